//! `cwndlab run` on the tc link, which needs netem: the host's, or else the virtual kernel's.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[macro_use]
extern crate netns_tests_macros;

mod debris;
mod features;
mod papers;
mod refusals;

use std::process::ExitCode;

use netns_tests::{number, run};
use serde_json::Value;

fn main() -> ExitCode {
    netns_tests::harness::one_at_a_time()
}

/// The result of a run that must be valid.
#[track_caller]
fn on(link: &str, scenario: &str, args: &[&str]) -> Value {
    let result = run(scenario, &[&["--link", link], args].concat())
        .exits(0)
        .json();
    assert_eq!(result["link"], link);
    result
}

#[track_caller]
fn assert_near(result: &Value, path: &str, expected: f64, margin: f64) {
    let found = number(result, path);
    assert!(
        (found - expected).abs() <= margin,
        "{path} is {found}, not {expected} ± {margin}, in {result}"
    );
}
