use std::fs;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use netns_tests::{call, cwndlab};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::in_guest;

fn registered() -> String {
    fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control").unwrap()
}

/// The routers' qdiscs hold their modules for as long as any router exists.
fn netem_users() -> u32 {
    fs::read_to_string("/sys/module/sch_netem/refcnt")
        .map_or(0, |count| count.trim().parse().unwrap())
}

#[test]
fn a_run_that_is_interrupted_or_killed_leaves_nothing() {
    if !in_guest() {
        return;
    }
    let before = registered();
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let args = "run --link tc --cc bpf_bic --rate 100pps --rtt 50ms --duration 1000s";
        let mut run = cwndlab()
            .args(args.split(' '))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        sleep(Duration::from_secs(3));
        assert!(registered() != before && netem_users() > 0);
        kill(Pid::from_raw(run.id() as i32), signal).unwrap();
        assert_eq!(
            run.wait().unwrap().code(),
            (signal == Signal::SIGINT).then_some(130)
        );

        call(&["status"]).exits(0);
        sleep(Duration::from_secs(3));
        assert_eq!(
            (registered(), netem_users()),
            (before.clone(), 0),
            "after {signal}"
        );
    }
}
