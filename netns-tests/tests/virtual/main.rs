//! `cwndlab run --kernel virtual`. These fail unless `cwndlab kernel build` has been run.

#![allow(
    clippy::unwrap_used,
    reason = "a panic is how a test's helper fails it"
)]

mod access;
mod agreement;
mod checks;
mod copies;
mod faults;
mod inside;
mod invariants;
mod modules;
mod outputs;
mod paths;
mod physics;
mod programs;
mod queues;
mod repeats;
mod response;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use netns_tests::{Ran, call, capture};
use serde_json::Value;
use tempfile::TempDir;

const NOBODY: u32 = 65534;

/// Ten seconds of an ordinary line.
const LINE: &str = "duration = '10s'
forward = { rate = '20Mbit' }
flow = { cc = 'cubic', rtt = '40ms' }
";

#[track_caller]
fn run(scenario: &str, args: &[&str]) -> Ran {
    netns_tests::run(scenario, &[&["--kernel", "virtual"], args].concat())
}

/// The one result of a run that must be valid.
#[track_caller]
fn valid(scenario: &str, args: &[&str]) -> Value {
    let result = run(scenario, args).exits(0).json();
    assert_eq!(result["virtual_kernel"], true);
    result
}

#[track_caller]
fn assert_near(result: &Value, path: &str, expected: f64, tolerance: f64) {
    let value = netns_tests::number(result, path);
    assert!(
        (value - expected).abs() <= tolerance,
        "{path} is {value}, not {expected} ± {tolerance}, in {result}"
    );
}

/// Makes an object of BPF source, and returns its path.
fn compile(dir: &Path, source: &str) -> String {
    let (file, object) = (dir.join("mine.bpf.c"), dir.join("mine.o"));
    fs::write(&file, source).unwrap();
    let flags = [
        "-O2", "-g", "-Wall", "-Werror", "-target", "bpf", "-c", "-o",
    ];
    capture(Command::new("clang").args(flags).args([&object, &file])).exits(0);
    object.to_str().unwrap().into()
}

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../examples/own-algorithm")
        .join(name)
}

/// A folder that anybody may use, with the program and the kernel laid out as the packages lay them out.
struct Installation(TempDir);

impl Installation {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        fs::set_permissions(&dir, fs::Permissions::from_mode(0o777)).unwrap();
        let status = call(&["kernel", "status", "--json"]).exits(0).json();
        let built = Path::new(
            status["path"]
                .as_str()
                .expect("run `cwndlab kernel build` first"),
        );
        let kernel = dir.path().join("lib/cwndlab/kernel");
        fs::create_dir_all(&kernel).unwrap();
        fs::create_dir(dir.path().join("bin")).unwrap();
        fs::copy(netns_tests::binary(), dir.path().join("bin/cwndlab")).unwrap();
        // Links cost nothing, but work only within a file system.
        let copy = |flags| {
            let mut cp = Command::new("cp");
            capture(
                cp.args([flags, "--remove-destination"])
                    .arg(built.join("."))
                    .arg(&kernel),
            )
        };
        if copy("-al").status != Some(0) {
            copy("-a").exits(0);
        }
        Self(dir)
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    /// Any program, as a user without rights or a cache of their own.
    fn as_nobody(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .uid(NOBODY)
            .gid(NOBODY)
            .current_dir(self.path())
            .env_clear();
        command.env("HOME", self.path()).env(
            "PATH",
            format!("{}/bin:/usr/bin:/bin", self.path().display()),
        );
        command
    }
}
