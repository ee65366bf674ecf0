//! `cwndlab run` on the step link.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[macro_use]
extern crate netns_tests_macros;

mod asymmetry;
mod cleanup;
mod exactness;
mod features;
mod papers;
mod pause;
mod speed;

use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::Value;

fn main() -> ExitCode {
    netns_tests::harness::side_by_side()
}

/// The one result of a run that must be valid.
#[track_caller]
fn valid(scenario: &str, args: &[&str]) -> Value {
    netns_tests::run(scenario, args).exits(0).json()
}

#[track_caller]
fn assert_near(result: &Value, path: &str, expected: f64, tolerance: f64) {
    let value = netns_tests::number(result, path);
    assert!(
        (value - expected).abs() <= tolerance,
        "{path} is {value}, not {expected} ± {tolerance}, in {result}"
    );
}

/// Held by a test whose run follows the wall clock, so that no two compete.
fn clock() -> MutexGuard<'static, ()> {
    static CLOCK: Mutex<()> = Mutex::new(());
    CLOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lakshman and Madhow's path.
const LONG_PATH: &str = "duration = '1000s'
warmup = '200s'
forward = { rate = '100pps', buffer = '80pkt' }
flow = { cc = 'bpf_reno', rtt = '1s' }
";
