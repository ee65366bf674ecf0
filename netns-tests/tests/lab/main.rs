//! Labs, with the programs that users run in them.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[macro_use]
extern crate netns_tests_macros;

mod lifecycle;
mod paths;
mod traffic;
mod way_back;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{self, Command, ExitCode};

use netns_tests::{Need, Ran, capture, cwndlab, exclusive};
use serde_json::Value;
use tempfile::TempDir;

fn main() -> ExitCode {
    netns_tests::harness::one_at_a_time()
}

/// A lab's name and a state folder of its own. Whatever is up goes down with it.
struct Bench {
    name: String,
    state: TempDir,
    /// Labs register the algorithms under their usual names, and keep real time.
    _alone: File,
}

impl Bench {
    fn new() -> Self {
        Self {
            _alone: exclusive(),
            name: format!("t{}", process::id()),
            state: tempfile::tempdir().unwrap(),
        }
    }

    /// `cwndlab net` with these words, in which LAB stands for the name.
    fn command(&self, words: &str) -> Command {
        let mut command = cwndlab();
        command
            .env("CWNDLAB_STATE_DIR", self.state.path())
            .arg("net");
        command.args(words.replace("LAB", &self.name).split(' '));
        command
    }

    fn net(&self, words: &str) -> Ran {
        capture(&mut self.command(words))
    }

    #[track_caller]
    fn up(&self, flags: &str) -> Value {
        self.net(&format!("up --json --name LAB {flags}"))
            .exits(0)
            .json()
    }

    #[track_caller]
    fn listed(&self) -> Value {
        self.net("list --json").exits(0).json()
    }

    /// A program in the namespace of `role`, which is `snd` or `rcv`.
    fn inside(&self, role: &str, words: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &format!("{}-{role}", self.name)])
            .args(words.split(' '));
        command
    }

    #[track_caller]
    fn sender(&self, words: &str) -> String {
        capture(&mut self.inside("snd", words)).exits(0).stdout
    }

    fn folder(&self) -> PathBuf {
        self.state.path().join("labs").join(&self.name)
    }

    fn relay(&self) -> nix::unistd::Pid {
        let id = fs::read_to_string(self.folder().join("relay.pid")).unwrap();
        nix::unistd::Pid::from_raw(id.parse().unwrap())
    }

    /// Whatever of the lab is still on the machine.
    fn remains(&self) -> Vec<PathBuf> {
        let entries = |folder| {
            fs::read_dir(folder)
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path())
        };
        let prefix = format!("/run/netns/{}-", self.name);
        let namespaces =
            entries("/run/netns").filter(|path| path.to_string_lossy().starts_with(&prefix));
        let is_relay = |process: &Path| {
            let words = fs::read_to_string(process.join("cmdline")).unwrap_or_default();
            words.ends_with(&format!("relay\0{}\0", self.name))
        };
        let relays = entries("/proc").filter(|process| is_relay(process));
        namespaces
            .chain(relays)
            .chain(Some(self.folder()).filter(|folder| folder.exists()))
            .collect()
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.net("down --all");
    }
}

/// The link that a lab should choose by itself, as `tc` sees the kernel.
fn usual_link() -> &'static str {
    if Need::Qdisc("netem").is_met() {
        "tc"
    } else {
        "step"
    }
}

/// The algorithms on offer, without the private copies of other tests' runs.
fn registered() -> Vec<String> {
    let list = fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control").unwrap();
    list.split_whitespace()
        .filter(|name| name.starts_with("bpf_"))
        .map(String::from)
        .collect()
}
