//! The tutorial, word for word, in an empty folder.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use netns_tests::{binary, capture};

use crate::{pages, shared_cache, with_cache};

/// The words of a line that stay the same with another release of the kernel.
fn outline(line: &str) -> Vec<&str> {
    let is_figure = |word: &&str| word.contains(|c: char| c.is_ascii_digit());
    let words = line.split_whitespace();
    words.filter(|word| !is_figure(word)).collect()
}

#[test]
fn each_command_prints_what_is_shown() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut all = pages::read(&root).into_iter();
    let page = all.find(|page| page.name == "tutorial.md").unwrap();
    let (home, programs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(binary(), programs.path().join("cwndlab")).unwrap();
    let path = format!(
        "{}:{}",
        programs.path().display(),
        env::var("PATH").unwrap()
    );
    page.write_files(home.path());

    let with_output = page
        .lines()
        .into_iter()
        .filter(|line| !line.shown.is_empty());
    assert!(with_output.count() >= 4);
    for line in page.lines() {
        // Only a pattern for files is left to the shell.
        let is_pattern = |word: &String| word.contains("/*");
        let quoted = |word: &String| match is_pattern(word) {
            true => word.clone(),
            false => shlex::try_quote(word).unwrap().into(),
        };
        let script = Vec::from_iter(line.words.iter().map(quoted)).join(" ");
        let mut command = Command::new("sh");
        command
            .args(["-c", &script])
            .env("PATH", &path)
            .current_dir(&home);
        let ran = capture(with_cache(&mut command, shared_cache()));
        let shows = |words| line.shown.contains(words);
        let ran = ran.exits(match shows("panicked") {
            true => 3,
            false => (shows("Regression") || shows("a threshold of 0")).into(),
        });
        if let Some(file) = &line.file {
            fs::write(home.path().join(file), &ran.stdout).unwrap();
        }
        let mut printed = ran.stdout.lines().chain(ran.stderr.lines()).map(outline);
        for shown in line.shown.lines().filter(|&shown| shown != "...") {
            let found = printed.any(|printed| printed == outline(shown));
            assert!(found, "{:?} does not print `{shown}`: {ran:?}", line.words);
        }
    }
    assert!(fs::exists(home.path().join("cwndlab-compare/compare.html")).unwrap());
}
