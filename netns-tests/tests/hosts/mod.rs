//! What the loader's and the algorithms' tests share: namespaces, connections
//! and a controller, each of which cleans up after itself.

#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]

mod connection;
mod host;
mod sandbox;

use std::hash::{BuildHasher, RandomState};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

pub use connection::{Connection, Info};
pub use host::{Host, Route};
use netns_tests::{Need, Ran, capture};
pub use sandbox::{Sandbox, Watch};

/// How much of something a test should do: `usual`, or less where each step costs ten times more.
pub fn unless_emulated<T>(usual: T, emulated: T) -> T {
    if Need::NativeSpeed.is_met() {
        usual
    } else {
        emulated
    }
}

/// Eight characters that no other test has.
pub fn unique() -> String {
    format!("t{:07x}", RandomState::new().hash_one(0) >> 36)
}

/// Runs a shell command that must succeed, and returns its output.
#[track_caller]
pub fn sh(script: &str) -> String {
    let ran = capture(Command::new("sh").args(["-ec", script])).exits(0);
    ran.stdout.trim().into()
}

/// Waits for something that the kernel or another process does in its own time.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}

/// A process that does not outlive the test.
#[derive(Debug)]
pub struct Background(pub Child);

impl Background {
    pub fn start(command: &mut Command) -> Self {
        Self(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")),
        )
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
