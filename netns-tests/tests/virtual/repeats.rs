//! The scenario and the seed decide every figure.

use std::fs;
use std::thread;

use netns_tests::{capture, number};
use serde_json::Value;

use crate::{Installation, valid};

const RIVALS: &str = "duration = '10s'
tcp.profile = 'linux'
forward = { rate = '20Mbit', loss = '1%' }
flow = [{ cc = 'bbr', rtt = '40ms' }, { cc = 'cubic', rtt = '40ms' }]
";
const TIMEOUTS: &str = "duration = '60s'
forward = { rate = '5Mbit', buffer = '10pkt', loss = '15%' }
flow = { cc = 'bpf_reno', rtt = '40ms', count = 3 }
traffic = { kind = 'web', rate = '1Mbit' }
";

fn figures(mut result: Value) -> Value {
    assert_eq!(result["repeatable"], true, "{result}");
    result["wall_s"].take();
    result
}

/// Ten runs at once keep the machine busy. Half are another user's, in another folder, with series.
pub fn ten_agree(scenario: &str) -> Value {
    let installation = Installation::new();
    fs::write(installation.path().join("scenario.toml"), scenario).unwrap();
    let as_nobody = |out: usize| {
        let mut command = installation.as_nobody("cwndlab");
        command.args(["run", "--json", "scenario.toml", "--out", &out.to_string()]);
        capture(&mut command).exits(0).json()
    };
    let results = thread::scope(|scope| {
        let start = |turn| {
            scope.spawn(move || {
                if turn % 2 == 0 {
                    valid(scenario, &[])
                } else {
                    as_nobody(turn)
                }
            })
        };
        let threads = Vec::from_iter((0..10).map(start));
        Vec::from_iter(
            threads
                .into_iter()
                .map(|thread| figures(thread.join().unwrap())),
        )
    });
    results
        .iter()
        .for_each(|result| assert_eq!(result, &results[0]));
    results[0].clone()
}

#[test]
fn algorithms_that_read_the_clock_repeat() {
    ten_agree(RIVALS);
}

#[test]
fn timeouts_repeat() {
    assert!(number(&ten_agree(TIMEOUTS), "flows.0.timeouts") > 10.0);
}

#[test]
fn the_seed_reaches_the_kernels_own_chance() {
    // One flow and no loss: nothing here is random but BBR's first phase.
    let mean_rtt = |seed: u32| {
        let result = valid(
            crate::LINE,
            &[
                "--cc",
                "bbr",
                "--duration",
                "3s",
                "--seed",
                &seed.to_string(),
            ],
        );
        number(&result, "flows.0.rtt_mean_s")
    };
    let first = mean_rtt(1);
    assert!((2..8).any(|seed| mean_rtt(seed) != first));
}

#[test]
fn a_sweep_gives_what_its_runs_give_alone_however_many_run_at_once() {
    let sweep = |jobs| {
        let args = [
            "--set",
            "sweep.seed=[1,2,3]",
            "--duration",
            "2s",
            "--jobs",
            jobs,
        ];
        let results = crate::run(RIVALS, &args).exits(0).lines();
        Vec::from_iter(results.into_iter().map(|result| result["flows"].clone()))
    };
    let one_by_one = sweep("1");
    assert_eq!(one_by_one, sweep("3"));
    assert_eq!(
        one_by_one[1],
        valid(RIVALS, &["--duration", "2s", "--seed", "2"])["flows"]
    );
}

#[test]
fn the_tc_link_repeats_too() {
    let run = || {
        figures(valid(
            crate::LINE,
            &[
                "--link",
                "tc",
                "--rate",
                "2Mbit",
                "--duration",
                "3s",
                "--loss",
                "1%",
            ],
        ))
    };
    assert_eq!(run(), run());
}
