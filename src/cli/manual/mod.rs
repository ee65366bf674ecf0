//! Holds every example in the manual to the parsers. `netns-tests` runs those that it can.

mod pages;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use clap::error::ErrorKind;
use clap::{CommandFactory, FromArgMatches};
use toml::{Table, Value, toml};

use super::Cli;
use super::scenario_args::ScenarioArgs;
use crate::loader::{self, Config};
use crate::scenario::{Algorithm, BuiltIn, Document};
use crate::study::reproduce::{Plan, Size, catalog};
use pages::Page;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Which other algorithms there are depends on the machine, and objects are not built yet.
fn check_built_in(algorithm: &Algorithm) -> Result<()> {
    match algorithm.name.starts_with("bpf_") && !algorithm.is_file() {
        true => loader::check(algorithm),
        false => Ok(()),
    }
}

/// Fails with all that `check` finds wrong, or if it has looked at fewer than `least` examples.
fn check_pages(least: usize, check: impl Fn(&Page, &Path) -> Vec<Result<()>>) {
    let (mut checked, mut faults) = (0, Vec::new());
    for page in pages::read(Path::new(ROOT)) {
        let dir = tempfile::tempdir().unwrap();
        page.write_files(dir.path());
        for result in check(&page, dir.path()) {
            checked += 1;
            faults.extend(
                result
                    .err()
                    .map(|error| format!("{}: {error:#}", page.name)),
            );
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
    assert!(checked >= least, "only {checked} examples were found");
}

#[test]
fn every_toml_block_is_a_file_that_we_read() {
    check_pages(8, |page, dir| {
        let blocks = page.blocks.iter().filter(|block| block.language == "toml");
        let check = |text: &String| check_toml(text, dir).with_context(|| format!("in\n{text}"));
        blocks.map(|block| check(&block.text)).collect()
    });
}

fn check_toml(text: &str, dir: &Path) -> Result<()> {
    let (table, path): (Table, _) = (text.parse()?, dir.join("example.toml"));
    fs::write(&path, text)?;
    if table.contains_key("load") {
        return Config::read(&path).map(drop);
    }
    if table.contains_key("claim") {
        return check_experiments(&[path.display().to_string()]);
    }
    if table.contains_key("question") {
        return crate::study::scorecard::catalog::select(&[path.display().to_string()], &[])
            .map(drop);
    }
    let document = Document::parse(path, &completed(table).to_string())?;
    document
        .checking_algorithms(check_built_in)
        .points()
        .map(drop)
}

/// A part of a scenario, with a link and two flows where it has none.
fn completed(mut part: Table) -> Table {
    let flow = Value::from(toml! { cc = "bpf_reno" rtt = "40ms" });
    part.entry("flow").or_insert(vec![flow; 2].into());
    let forward = part.entry("forward").or_insert(Table::new().into());
    if let Some(link) = forward
        .as_table_mut()
        .filter(|link| !link.contains_key("trace"))
    {
        link.entry("rate").or_insert("10Mbit".into());
    }
    part
}

fn check_experiments(names: &[String]) -> Result<()> {
    let mut experiments = catalog::select(names, Size::Default)?.into_iter();
    experiments.try_for_each(|experiment| Plan::new(experiment, Size::Default).map(drop))
}

#[test]
fn every_command_line_is_accepted_and_what_it_names_is_resolved() {
    check_pages(40, |page, dir| {
        let (mut folder, mut results) = (PathBuf::from(ROOT), Vec::new());
        for line in page.lines() {
            let words = Vec::from_iter(line.words.iter().map(String::as_str));
            let args = match words[..] {
                ["cd", to] => {
                    folder.push(to);
                    continue;
                }
                ["cwndlab", "example", name] => {
                    results.push(save_example(
                        name,
                        line.file.as_ref().map(|file| dir.join(file)),
                    ));
                    continue;
                }
                ["cwndlab", ref args @ ..] => args,
                // A guest starts at the top of the checkout.
                ["cargo", "xtask", "vm", ..] if !words.contains(&"--test") => {
                    match words.iter().position(|&word| word == "--") {
                        Some(dashes) => &words[dashes + 1..],
                        None => continue,
                    }
                }
                _ => continue,
            };
            let result = check_command(args, &[dir, &folder, Path::new(ROOT)]);
            results.push(result.with_context(|| format!("in `{}`", words.join(" "))));
        }
        results
    });
}

fn save_example(name: &str, to: Option<PathBuf>) -> Result<()> {
    let mut all = BuiltIn::examples().into_iter().chain(BuiltIn::presets());
    let example = all.find(|example| example.name == name);
    let text = example
        .with_context(|| format!("there is no example {name}"))?
        .text;
    Ok(to.map_or(Ok(()), |path| fs::write(path, text))?)
}

fn check_command(args: &[&str], folders: &[&Path]) -> Result<()> {
    let locate = |name: &Path| {
        let mut paths = folders.iter().map(|folder| folder.join(name));
        paths.find(|path| path.exists()).unwrap_or(name.into())
    };
    let all = match Cli::command().try_get_matches_from(["cwndlab"].iter().chain(args)) {
        Err(shown) if !shown.use_stderr() => return Ok(()),
        all => all?,
    };
    let mut matches = &all;
    while let Some((_, inner)) = matches.subcommand() {
        matches = inner;
    }
    match args {
        // An earlier command makes that file.
        ["run", pattern, ..] if pattern.contains('*') => Ok(()),
        ["run" | "predict", ..] | ["net", "up", ..] => {
            let mut scenario = ScenarioArgs::from_arg_matches(matches)?;
            scenario.file = scenario.file.as_deref().map(locate);
            let mut document = scenario.document(&[])?.checking_algorithms(check_built_in);
            if args[0] == "net" {
                document.default_algorithm("reno");
            }
            document.points().map(drop)
        }
        ["reproduce", ..] => match matches.get_many::<String>("ids") {
            Some(ids) => {
                let names = ids.map(|id| locate(id.as_ref()).display().to_string());
                check_experiments(&Vec::from_iter(names))
            }
            None => Ok(()),
        },
        _ => Ok(()),
    }
}

/// Prose may leave out values, or have capitals stand for them.
#[test]
fn every_command_and_flag_that_the_prose_names_exists() {
    let check = |words: &Vec<String>| {
        let is_placeholder =
            |word: &&String| word.starts_with(char::is_uppercase) || word.contains('…');
        let written = words.iter().take_while(|word| !is_placeholder(word));
        match Cli::command()
            .try_get_matches_from(written)
            .map_err(|error| error.kind())
        {
            Err(ErrorKind::UnknownArgument | ErrorKind::InvalidSubcommand) => {
                Err(anyhow!("there is no `{}`", words.join(" ")))
            }
            _ => Ok(()),
        }
    };
    check_pages(10, |page, _| page.mentions.iter().map(check).collect());
}

#[test]
fn a_wrong_example_is_found() {
    let dir = tempfile::tempdir().unwrap();
    for text in [
        "[forward]\nbufer = '1bdp'",
        "expect.goodput_bps.min = '90%'",
        "claim = ''",
    ] {
        assert!(check_toml(text, dir.path()).is_err(), "{text}");
    }
    for line in [
        "run --cc bpf_bic --rate 20 --rtt 40ms",
        "run absent.toml",
        "reproduce lm98",
        "status --none",
    ] {
        assert!(
            check_command(&Vec::from_iter(line.split(' ')), &[]).is_err(),
            "{line}"
        );
    }
}
