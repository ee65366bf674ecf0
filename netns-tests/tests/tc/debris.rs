use std::fs;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use netns_tests::{call, cwndlab};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

fn registered() -> String {
    fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control").unwrap()
}

/// The routers' qdiscs hold their modules for as long as any router exists.
fn netem_users() -> u32 {
    let count = fs::read_to_string("/sys/module/sch_netem/refcnt").unwrap();
    count.trim().parse().unwrap()
}

#[test(needs(Qdisc("netem"), Module("sch_netem")))]
fn a_run_that_is_interrupted_or_killed_leaves_nothing() {
    // The namespace in which the harness probed for netem takes a moment to go.
    sleep(Duration::from_secs(3));
    let (algorithms, users) = (registered(), netem_users());
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let args = "run --link tc --cc bpf_bic --rate 100pps --rtt 50ms --duration 1000s";
        let mut run = cwndlab()
            .args(args.split(' '))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        sleep(Duration::from_secs(3));
        assert!(registered() != algorithms && netem_users() > users);
        kill(Pid::from_raw(run.id() as i32), signal).unwrap();
        assert_eq!(
            run.wait().unwrap().code(),
            (signal == Signal::SIGINT).then_some(130)
        );

        call(&["status"]).exits(0);
        sleep(Duration::from_secs(3));
        assert_eq!(
            (registered(), netem_users()),
            (algorithms.clone(), users),
            "after {signal}"
        );
    }
}
