//! `cwndlab reproduce`, from the command line to the page in a browser.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[allow(dead_code, reason = "the tests of reports use the rest")]
#[path = "../report/browser.rs"]
mod browser;
mod built_in;
mod own_files;
mod wrong;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use netns_tests::{Ran, capture, cwndlab};
use tempfile::TempDir;

/// An empty folder that commands run in.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, args: &str) -> Command {
        let mut command = cwndlab();
        command.current_dir(&self.0).args(args.split(' '));
        command
    }

    #[track_caller]
    fn call(&self, args: &str) -> Ran {
        capture(&mut self.command(args))
    }

    fn report(&self) -> String {
        fs::read_to_string(self.path("cwndlab-papers/report.html")).unwrap()
    }

    /// The result file of each finished run.
    fn results(&self) -> Vec<PathBuf> {
        let runs = fs::read_dir(self.path("cwndlab-papers/runs")).into_iter();
        let runs = runs.flatten().map(|entry| entry.unwrap());
        runs.filter(|run| !run.file_name().to_string_lossy().starts_with('.'))
            .map(|run| run.path().join("result.json"))
            .collect()
    }

    fn is_empty(&self) -> bool {
        fs::read_dir(&self.0).unwrap().next().is_none()
    }
}
