//! Support for the tests that drive the `cwndlab` binary on real kernel TCP.

#![allow(
    clippy::unwrap_used,
    reason = "a panic is how test support fails a test"
)]

pub mod harness;
mod need;

use std::env;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Output};

pub use need::Need;
use serde_json::Value;

/// The binary under test: `CWNDLAB`, or the one built beside this test.
pub fn binary() -> PathBuf {
    let path = env::var_os("CWNDLAB").map_or_else(
        || {
            env::current_exe()
                .unwrap()
                .ancestors()
                .nth(2)
                .unwrap()
                .join("cwndlab")
        },
        PathBuf::from,
    );
    assert!(
        path.exists(),
        "{} is missing: run `cargo build` first",
        path.display()
    );
    path
}

/// Fails without root, so that no test passes unrun.
fn assert_root() {
    assert!(
        nix::unistd::geteuid().is_root(),
        "these tests need root: run scripts/test"
    );
}

/// A command for the binary.
pub fn cwndlab() -> Command {
    assert_root();
    Command::new(binary())
}

/// What a finished command left.
#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "stdout:\n{}\nstderr:\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// Standard output as one JSON value a line.
    #[track_caller]
    pub fn lines(&self) -> Vec<Value> {
        let parse =
            |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"));
        self.stdout.lines().map(parse).collect()
    }

    /// Standard output as a single line of JSON.
    #[track_caller]
    pub fn json(&self) -> Value {
        let mut lines = self.lines();
        assert_eq!(lines.len(), 1, "{self:?}");
        lines.remove(0)
    }
}

#[track_caller]
pub fn capture(command: &mut Command) -> Ran {
    command
        .output()
        .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"))
        .into()
}

/// Runs the binary with these arguments.
#[track_caller]
pub fn call<S: AsRef<OsStr>>(args: &[S]) -> Ran {
    capture(cwndlab().args(args))
}

/// Runs `cwndlab run --json` on a scenario given as text.
#[track_caller]
pub fn run(scenario: &str, args: &[&str]) -> Ran {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("scenario.toml");
    fs::write(&file, scenario).unwrap();
    capture(cwndlab().args(["run", "--json"]).arg(&file).args(args))
}

/// The number at a dotted path such as `flows.0.share`.
#[track_caller]
pub fn number(result: &Value, path: &str) -> f64 {
    let found = result.pointer(&format!("/{}", path.replace('.', "/")));
    found
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no number at {path} in {result}"))
}

/// Held by a test that changes or inspects the machine's one list of algorithms.
pub fn exclusive() -> File {
    let file = File::create(env::temp_dir().join("cwndlab-tests.lock")).unwrap();
    file.lock().unwrap();
    file
}
