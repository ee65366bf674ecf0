//! The tc link. Whatever moves packets runs only in a guest, where there is
//! netem and where virtual time makes minutes of real time cheap and exact.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod debris;
mod features;
mod papers;
mod refusals;

use std::env;

use netns_tests::{number, run};
use serde_json::Value;

/// Whether a test may go on. If not, it says so past the harness's capture.
fn in_guest() -> bool {
    let inside = env::var_os("CWNDLAB_GUEST").is_some();
    if !inside {
        netns_tests::not_run_here("needs `cargo xtask vm --test tc`");
    }
    inside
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
