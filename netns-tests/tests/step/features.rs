//! Each part of the scenario language has its effect on real connections.

use std::fs;
use std::process::Command;

use netns_tests::{capture, number, run};

use crate::{LONG_PATH, assert_near, clock, valid};

const CLEAN: &str = "duration = '20s'
forward = { rate = '1000pps', buffer = '200pkt' }
flow = { cc = 'bpf_reno', rtt = '100ms', max_window = 20 }
";

#[test]
fn a_window_limit_and_an_access_link_each_set_the_rate() {
    let limited = valid(CLEAN, &["--warmup", "2s"]);
    assert_near(&limited, "flows.0.goodput_pps", 20.0 / 0.101, 1.0);
    assert_near(&limited, "flows.0.rtt_mean_s", 0.101, 1e-6);
    assert_near(
        &valid(
            CLEAN,
            &["--warmup", "2s", "--set", "flow.access_rate=50pps"],
        ),
        "flows.0.goodput_pps",
        50.0,
        0.1,
    );
}

#[test]
fn flows_start_stop_and_finish() {
    let part = valid(CLEAN, &["--set", "flow.start=5s", "--set", "flow.stop=15s"]);
    assert_near(&part, "flows.0.goodput_pps", 10.0 / 0.101, 3.0);
    // A handshake, then one round trip for the initial window and its ten service times.
    let finite = valid(
        CLEAN,
        &["--set", "flow.start=5s", "--set", "flow.size=10pkt"],
    );
    assert_near(&finite, "flows.0.completion_s", 0.21, 1e-6);
    assert_eq!(finite["forward"]["delivered"], 10);
}

#[test]
fn a_flow_follows_a_trace() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("link.trace");
    fs::write(&trace, "\u{feff}1\r\n2\r\n10\r\n").unwrap();
    let scenario = format!(
        "warmup = '2s'\nforward = {{ trace = {trace:?}, buffer = '99pkt' }}\nflow = {{ cc = 'reno', rtt = '20ms', max_window = 50 }}"
    );
    let result = valid(&scenario, &[]);
    assert_near(&result, "flows.0.goodput_pps", 300.0, 0.1);
    assert_near(&result, "utilization", 1.0, 0.001);
}

#[test(needs(NativeSpeed))]
fn ecn_cuts_the_window_without_a_loss() {
    let scenario = "duration = '100s'\nwarmup = '20s'\ntcp.ecn = true\nflow = { cc = 'bpf_reno', rtt = '100ms' }
        forward = { rate = '1000pps', buffer = '400pkt', queue = 'red', red = { min = '20pkt', max = '200pkt', ecn = true } }";
    let result = valid(scenario, &[]);
    assert!(
        number(&result, "forward.marked") >= number(&result, "flows.0.loss_events")
            && number(&result, "flows.0.loss_events") > 5.0
    );
    assert_eq!(
        (
            &result["forward"]["dropped"],
            &result["flows"][0]["retransmits"]
        ),
        (&0.into(), &0.into())
    );
}

#[test(needs(NativeSpeed))]
fn background_traffic_offers_what_it_was_asked_to() {
    let scenario = "duration = '60s'\nwarmup = '2s'
        forward = { rate = '2000pps', buffer = '5000pkt' }\nreverse = { rate = '2000pps', buffer = '5000pkt' }
        traffic = [
            { kind = 'web', load = '20%', mean_size = '10kB', shape = 3, rtt = '20ms..80ms' },
            { kind = 'poisson', rate = '300pps', direction = 'reverse' },
            { kind = 'short', count = 4, max_window = 5, rtt = '100ms' },
        ]";
    let result = valid(scenario, &[]);
    assert_near(
        &result,
        "traffic.0.goodput_bps",
        0.2 * 2000.0 * 1448.0 * 8.0,
        250e3,
    );
    assert_near(
        &result,
        "traffic.0.completed",
        number(&result, "traffic.0.started"),
        30.0,
    );
    assert_near(&result, "traffic.1.share", 0.15, 0.005);
    assert_near(&result, "traffic.2.share", 0.1, 0.005);
}

#[test(needs(NativeSpeed))]
fn a_thousand_flows_fill_the_link() {
    let _clock = clock();
    let scenario = "duration = '6s'\nwarmup = '4s'\nforward.rate = '5000pps'\nflow = { cc = 'bpf_reno', rtt = '400ms', count = 1000, start = '0s..2s' }";
    let result = valid(scenario, &[]);
    assert_eq!(result["flows"].as_array().unwrap().len(), 1000);
    assert_near(&result, "forward.busy", 1.0, 0.02);
}

#[test(needs(Program("tshark")))]
fn tshark_reads_the_capture_in_link_time() {
    let folder = tempfile::tempdir().unwrap();
    let pcap = folder.path().join("run.pcap");
    let result = valid(
        LONG_PATH,
        &[
            "--warmup",
            "0s",
            "--duration",
            "60s",
            "--pcap",
            pcap.to_str().unwrap(),
        ],
    );
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(&pcap).args([
        "-Y",
        "tcp.len > 0",
        "-T",
        "fields",
        "-e",
        "frame.time_epoch",
        "-e",
        "tcp.seq",
    ]);
    let rows = capture(&mut tshark).exits(0).stdout;
    let (times, mut sequence): (Vec<f64>, Vec<&str>) = rows
        .lines()
        .map(|row| row.split_once('\t').unwrap())
        .map(|(time, seq)| (time.parse::<f64>().unwrap(), seq))
        .unzip();
    assert!(times[0] == 1.0 && (59.0..=60.0).contains(times.last().unwrap()));
    sequence.sort_unstable();
    sequence.dedup();
    assert_eq!(
        (times.len() - sequence.len()) as f64,
        number(&result, "flows.0.retransmits")
    );
}

#[test]
fn an_unmet_expectation_fails_a_valid_run() {
    let result = run(
        &format!("{CLEAN}expect = {{ utilization.min = 0.9, timeouts.max = 0 }}"),
        &[],
    )
    .exits(1)
    .json();
    assert_eq!(result["valid"], true);
    assert_eq!(
        (
            &result["expectations"][0]["met"],
            &result["expectations"][1]["met"]
        ),
        (&false.into(), &true.into())
    );
}
