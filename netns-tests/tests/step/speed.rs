//! Kernel timers follow the wall clock, and a run must know when that matters.

use netns_tests::{number, run};
use serde_json::Value;

use crate::{LONG_PATH, assert_near, clock, valid};

/// The link stops for five seconds, so the sender times out after 0.6, 1.8 and 4.2 s.
const OUTAGE: &str = "duration = '8s'
tcp.min_rto = '500ms'
flow = { cc = 'bpf_reno', rtt = '100ms', max_window = 5 }
[forward]
rate = '1000pps'
buffer = '50pkt'
schedule = [{ at = '2s', rate = '0pps' }, { at = '7s', rate = '1000pps' }]
";

#[track_caller]
fn invalid(scenario: &str, args: &[&str], reason: &str) -> Value {
    let result = run(scenario, args).exits(1).json();
    assert_eq!(result["valid"], false);
    assert!(
        result["warnings"][0].to_string().contains(reason),
        "{result}"
    );
    result
}

#[test]
fn a_timeout_at_max_is_invalid_and_auto_slows_down() {
    let _clock = clock();
    assert!(
        number(
            &invalid(OUTAGE, &["--speed", "max"], "timeout"),
            "flows.0.timeouts"
        ) > 0.0
    );
    let result = valid(OUTAGE, &[]);
    assert_ne!(result["speed"], "max");
    assert_eq!(result["flows"][0]["timeouts"], 3);
}

#[test]
fn backoff_takes_the_same_link_time_at_two_speeds() {
    let _clock = clock();
    for speed in ["1", "2"] {
        let out = tempfile::tempdir().unwrap();
        valid(
            OUTAGE,
            &["--speed", speed, "--out", out.path().to_str().unwrap()],
        );
        let events = std::fs::read_to_string(out.path().join("events.csv")).unwrap();
        let times: Vec<f64> = events
            .lines()
            .filter(|row| row.contains("timeout"))
            .map(|row| row.split(',').next().unwrap().parse().unwrap())
            .collect();
        // The kernel's timer wheel may add an eighth, and rounding to ticks a little either way.
        for (gap, expected) in [(times[1] - times[0], 1.2), (times[2] - times[1], 2.4)] {
            assert!(
                (0.9..1.3).contains(&(gap / expected)),
                "{times:?} at speed {speed}"
            );
        }
    }
}

#[test]
fn a_rare_timeout_does_not_slow_a_long_run() {
    let brief = "forward.schedule=[{ at = '2s', rate = '0pps' }, { at = '3s', rate = '1000pps' }]";
    let result = valid(OUTAGE, &["--duration", "200s", "--set", brief]);
    assert_eq!(
        (&result["speed"], &result["flows"][0]["timeouts"]),
        (&"max".into(), &1.into())
    );
    assert!(result["warnings"][0].as_str().unwrap().contains("estimate"));
}

#[test]
fn a_speed_too_high_for_the_kernels_tick_is_invalid() {
    let _clock = clock();
    invalid(
        LONG_PATH,
        &["--loss", "10%", "--duration", "200s", "--speed", "400"],
        "ticks",
    );
}

#[test]
fn cubic_runs_in_real_time_and_only_so() {
    let _clock = clock();
    let path = "duration = '4s'\nwarmup = '1s'\nforward.rate = '20Mbit'\nflow = { cc = 'cubic', rtt = '40ms' }";
    let result = valid(path, &["--cc", "cubic,bpf_bic"]);
    assert_eq!(
        (&result["speed"], &result["repeatable"]),
        (&"1".into(), &false.into())
    );
    assert_near(&result, "forward.busy", 1.0, 0.05);
    invalid(path, &["--speed", "max"], "wall clock");
}

#[test]
fn the_linux_profile_delays_its_acks() {
    let _clock = clock();
    let path = "duration = '2s'\nwarmup = '1s'\ntcp.profile = 'linux'
        forward.rate = '10Mbit'\nreverse.rate = '10Mbit'\nflow = { cc = 'bpf_reno', rtt = '40ms' }";
    let result = valid(path, &[]);
    assert!(number(&result, "forward.busy") > 0.9);
    assert!(
        number(&result, "reverse.delivered") < 0.8 * number(&result, "forward.delivered"),
        "{result}"
    );
}
