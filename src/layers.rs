//! Holds the modules to their layers, which `docs/architecture.md` draws.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// From the top. A module may use only the rows below its own, so no circle can form.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["compare"],
    &["scorecard"],
    &["reproduce"],
    &["batch", "lab", "report"],
    &["store"],
    &["run"],
    &["link"],
    &["guest", "measure", "model", "path"],
    &["cc", "traffic"],
    &["net", "outcome"],
    &["host", "scenario"],
    &["interrupt"],
    &["error", "number", "stats", "suggest", "time"],
];
const OUTSIDE: [&str; 3] = ["layers", "lib", "main"];

fn row(module: &str) -> Option<usize> {
    LAYERS.iter().position(|row| row.contains(&module))
}

fn sources(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| match path.is_dir() {
            true => sources(&path),
            false => vec![path],
        })
        .filter(|path| path.extension().is_some_and(|extension| extension == "rs"))
        .collect()
}

fn first_word(text: &str) -> &str {
    let mut words = text
        .trim_start()
        .split(|c: char| !c.is_alphanumeric() && c != '_');
    words.next().unwrap_or_default()
}

/// The first name of each path in `a::b` or `{a::{b, c}, d}`.
fn heads(tree: &str) -> Vec<&str> {
    if !tree.starts_with('{') {
        return vec![first_word(tree)];
    }
    let (mut depth, mut found) = (0, Vec::new());
    for (at, c) in tree.char_indices() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        match (depth, c) {
            (0, _) => break,
            (1, '{' | ',') => found.push(first_word(&tree[at + 1..])),
            _ => {}
        }
    }
    found
}

/// The top-level modules that `code` names, in a file `depth` modules below the root.
fn used(code: &str, depth: usize) -> BTreeSet<&str> {
    // A file's own tests lie one module deeper, and `super` there is the file.
    let (outer, _) = code.split_once("mod tests {").unwrap_or((code, ""));
    let upwards = "super::".repeat(depth);
    let absolute = code.split("crate::").skip(1);
    let relative = outer
        .match_indices(&upwards)
        .map(|(at, _)| &outer[at + upwards.len()..]);
    let names = absolute.chain(relative).flat_map(heads);
    names.filter(|name| row(name).is_some()).collect()
}

/// What is wrong with the file at `path`, which starts from `src`.
fn breaches(path: &Path, code: &str) -> Vec<String> {
    let stem = path.with_extension("");
    let mut modules: Vec<&str> = stem.iter().map(|part| part.to_str().unwrap()).collect();
    modules.pop_if(|last| *last == "mod");
    let own = modules[0];
    let Some(own_row) = row(own) else {
        let unplaced = format!("`{own}` is in no layer");
        return Vec::from_iter((!OUTSIDE.contains(&own)).then_some(unplaced));
    };
    used(code, modules.len())
        .into_iter()
        .filter(|&other| other != own && row(other) <= Some(own_row))
        .map(|other| {
            format!(
                "{} uses `{other}`, which is not below `{own}`",
                path.display()
            )
        })
        .collect()
}

#[test]
fn every_module_uses_only_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let check = |file: &PathBuf| {
        breaches(
            file.strip_prefix(&root).unwrap(),
            &fs::read_to_string(file).unwrap(),
        )
    };
    let files = sources(&root);
    assert!(files.len() > LAYERS.concat().len());
    let found: Vec<String> = files.iter().flat_map(check).collect();
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn an_import_that_goes_up_or_sideways_is_found_however_it_is_written() {
    let count = |path: &str, code: &str| breaches(Path::new(path), code).len();
    assert_eq!(count("link/mod.rs", "use crate::path::Path;"), 0);
    assert_eq!(count("link/tc/mod.rs", "use super::run;"), 0);
    assert_eq!(count("link/mod.rs", "use crate::run::Job;"), 1);
    assert_eq!(count("link/mod.rs", "use super::run::Job;"), 1);
    assert_eq!(
        count("link/tc/rig.rs", "super::super::super::cli::main()"),
        1
    );
    assert_eq!(
        count("batch/mod.rs", "use crate::{time::{a, cli}, report, lab};"),
        2
    );
    assert_eq!(count("newcomer.rs", ""), 1);
}
