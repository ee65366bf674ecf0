//! What must hold on either kernel, for a result to be called valid.

use std::fs;

use netns_tests::number;
use serde_json::Value;

use crate::{LINE, example, valid};

/// The result on each kernel. The host's runs are short, and their figures need no punctual machine.
fn on_both(scenario: &str, args: &[&str]) -> [Value; 2] {
    let host = netns_tests::run(scenario, &[args, &["--kernel", "host"]].concat()).json();
    [valid(scenario, args), host]
}

/// The example object, with these fields added to its table.
fn object_with_flags(dir: &std::path::Path, flags: u32) -> String {
    let source = fs::read_to_string(example("gentle.bpf.c")).unwrap();
    let source = source.replace("\tchar name[16];", "\tu32 flags;\n\tchar name[16];");
    crate::compile(
        dir,
        &source.replace("\t.name =", &format!("\t.flags = {flags},\n\t.name =")),
    )
}

#[test]
fn an_algorithm_that_needs_ecn_gets_it() {
    const NEEDS_ECN: u32 = 2;
    let dir = tempfile::tempdir().unwrap();
    let object = object_with_flags(dir.path(), NEEDS_ECN);
    let scenario = "duration = '20s'\nwarmup = '5s'
        forward = { rate = '1000pps', buffer = '1000pkt', queue = 'red', red = { min = '10pkt', max = '100pkt', ecn = true } }
        flow = { cc = 'reno', rtt = '40ms' }";
    for ecn in ["tcp.ecn=true", "tcp.ecn=false"] {
        for result in on_both(scenario, &["--cc", &object, "--set", ecn, "--speed", "max"]) {
            assert!(
                number(&result, "forward.marked") > 0.0
                    && number(&result, "flows.0.loss_events") > 0.0,
                "{result}"
            );
            assert_eq!(result["flows"][0]["retransmits"], 0, "{result}");
        }
    }
}

#[test]
fn somebody_elses_algorithm_is_called_repeatable_only_on_virtual_time() {
    let dir = tempfile::tempdir().unwrap();
    let [guest, host] = on_both(
        LINE,
        &["--cc", &object_with_flags(dir.path(), 0), "--speed", "max"],
    );
    assert_eq!(
        (&guest["repeatable"], &host["repeatable"]),
        (&true.into(), &false.into())
    );
    assert!(
        host["not_repeatable"]
            .as_str()
            .unwrap()
            .contains("wall clock")
    );
}

#[test]
fn the_first_round_has_the_initial_window() {
    for (window, size) in [(100, 1500), (10, 9000), (1000, 1500), (44, 1500)] {
        let scenario = format!(
            "duration = '1900ms'\npacket_size = {size}\ntcp.initial_window = {window}\ntcp.min_rto = '5s'
            forward = {{ rate = '1Gbit' }}\nflow = {{ cc = 'bpf_reno', rtt = '1s' }}"
        );
        for result in on_both(&scenario, &[]) {
            assert_eq!(result["forward"]["delivered"], window, "{result}");
            crate::assert_near(
                &result,
                "flows.0.goodput_pps",
                f64::from(window) / 1.9,
                1e-6,
            );
        }
    }
}

#[test]
fn a_path_that_carries_nothing_has_no_round_trip() {
    let scenario = format!("{LINE}expect = {{ 'flows.0.rtt_mean_s' = {{ max = 1 }} }}");
    let result = crate::run(&scenario, &["--loss", "100%"]).exits(1).json();
    assert_eq!(
        (
            &result["flows"][0]["rtt_mean_s"],
            &result["expectations"][0]["met"]
        ),
        (&Value::Null, &false.into())
    );
    assert!(
        result["warnings"]
            .to_string()
            .contains("nothing got through"),
        "{result}"
    );
}

#[test]
fn goodput_never_passes_the_links_rate() {
    let dir = tempfile::tempdir().unwrap();
    let args = [
        "--cc",
        "bpf_bic",
        "--buffer",
        "4bdp",
        "--set",
        "rate_interval=100ms",
        "--out",
        dir.path().to_str().unwrap(),
    ];
    assert!(number(&valid(LINE, &args), "flows.0.retransmits") > 100.0);
    let rates = fs::read_to_string(dir.path().join("rate.csv")).unwrap();
    let shares = rates
        .lines()
        .skip(1)
        .map(|line| line.rsplit(',').next().unwrap().parse::<f64>().unwrap());
    // An interval holds 166.7 packets, so it may see 167.
    assert!((0.99..=1.003).contains(&shares.fold(0.0, f64::max)));
}
