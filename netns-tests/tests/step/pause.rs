//! The machine stops the rig for a moment, while a sender reads the clock.

use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use netns_tests::{Ran, cwndlab, number};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

#[test(needs(NativeSpeed, Algorithm("bbr")))]
fn bbr_comes_through_a_pause_or_the_run_is_invalid() {
    let _clock = crate::clock();
    let line =
        "run --json --kernel host --cc bbr --rate 20Mbit --rtt 40ms --warmup 1s --duration 5s";
    let child = cwndlab()
        .args(line.split(' '))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    for (after_ms, signal) in [(2000, Signal::SIGSTOP), (100, Signal::SIGCONT)] {
        sleep(Duration::from_millis(after_ms));
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
    }
    let result = Ran::from(child.wait_with_output().unwrap()).json();
    assert!(
        !result["warnings"].to_string().contains("cannot be"),
        "{result}"
    );
    assert!(
        number(&result, "utilization") > 0.9 || result["valid"] == false,
        "{result}"
    );
}
