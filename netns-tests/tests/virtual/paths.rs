//! Several hops, paths that change, IPv6 and latency. What needs no qdisc runs on the host too.

use std::fs;
use std::process::Command;

use netns_tests::{capture, number};
use serde_json::Value;

use crate::{assert_near, valid};

const PARKING_LOT: &str = include_str!("../../../scenarios/examples/three-hops.toml");

/// A result, and these fields of the captured packets that pass `filter`, on each kernel.
fn captured(scenario: &str, filter: &str, fields: &[&str]) -> [(Value, Vec<Vec<f64>>); 2] {
    ["virtual", "host"].map(|kernel| {
        let dir = tempfile::tempdir().unwrap();
        let pcap = dir.path().join("run.pcap");
        // On the host, no machine is too slow for the greatest speed.
        let args = [
            "--kernel",
            kernel,
            "--speed",
            "max",
            "--pcap",
            pcap.to_str().unwrap(),
        ];
        let result = netns_tests::run(scenario, &args).json();
        assert!(result["valid"] == true || kernel == "host", "{result}");
        let mut tshark = Command::new("tshark");
        tshark
            .arg("-r")
            .arg(&pcap)
            .args(["-Y", filter, "-T", "fields"]);
        tshark.args(fields.iter().flat_map(|field| ["-e", field]));
        let value = |cell: &str| match cell.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).unwrap().into(),
            None => cell.parse::<f64>().unwrap(),
        };
        let row = |line: &str| line.split('\t').map(value).collect();
        (
            result,
            capture(&mut tshark)
                .exits(0)
                .stdout
                .lines()
                .map(row)
                .collect(),
        )
    })
}

#[test]
fn a_long_flow_gets_half_of_fair_queues_and_less_of_plain_ones() {
    let short = ["--duration", "20s"];
    let fair = valid(PARKING_LOT, &short);
    assert_near(&fair, "flows.0.share", 0.5, 0.05);
    let plain = valid(
        PARKING_LOT,
        &[
            &short[..],
            &["--queue", "droptail", "--set", "hop.queue=droptail"],
        ]
        .concat(),
    );
    assert!(number(&plain, "flows.0.share") < 0.4, "{plain}");
    for hop in ["forward", "hops.0", "hops.1"] {
        assert_near(&plain, &format!("{hop}.busy"), 1.0, 0.01);
    }
    assert_near(&plain, "utilization", 1.0, 0.01);
}

#[test]
fn each_of_the_most_hops_has_its_own_figures_and_series() {
    let hops = "[[hop]]\nrate = '12Mbit'\n".repeat(30);
    let scenario = format!(
        "duration = '3s'\nforward.rate = '12Mbit'\nreverse.rate = '12Mbit'
        traffic = [{{ kind = 'cbr', rate = '100pps', enter = 2, leave = 3 }}, {{ kind = 'cbr', rate = '200pps', enter = 31 }}]
        expect = {{ 'hops.30.dropped' = {{ min = 1 }} }}
        {hops}[[hop]]\nrate = '1.2Mbit'"
    );
    let dir = tempfile::tempdir().unwrap();
    let result = valid(&scenario, &["--out", dir.path().to_str().unwrap()]);
    let delivered = |hop: usize| number(&result, &format!("hops.{}.delivered", hop - 1));
    assert_eq!([1, 2, 3, 4].map(delivered), [0.0, 300.0, 300.0, 0.0]);
    assert_near(&result, "traffic.0.delay_p50_s", 0.002, 1e-5);
    assert_near(&result, "traffic.1.share", 1.0, 0.01);
    let queues = fs::read_to_string(dir.path().join("queue.csv")).unwrap();
    assert!(queues.contains(",forward,9,10,31\n") && queues.contains(",reverse,0,0,0\n"));
    assert!(
        fs::read_to_string(dir.path().join("report.html"))
            .unwrap()
            .contains("hop 31")
    );
}

#[test]
fn a_capture_shows_the_packets_that_were_held_back() {
    let scenario = "duration = '5s'\nforward.rate = '12Mbit'
        reverse = { rate = '12Mbit', buffer = '99pkt', reorder = { fraction = '5%', delay = '2500us' } }
        flow = { cc = 'reno', rtt = '20ms', direction = 'reverse', max_window = 30 }";
    for (result, packets) in captured(scenario, "tcp.len > 0", &["ip.id"]) {
        // The sender numbers all that it sends, and 2.5 ms is time for two or three to pass.
        let steps = packets
            .windows(2)
            .map(|pair| (pair[1][0] as u16).wrapping_sub(pair[0][0] as u16) as i16);
        let backwards = Vec::from_iter(steps.filter(|&step| step < 0));
        let fraction = backwards.len() as f64 / packets.len() as f64;
        assert!((0.035..0.06).contains(&fraction), "{fraction}");
        assert!(backwards.iter().all(|&step| step >= -3), "{backwards:?}");
        // A threshold of 1 would have resent every one of them.
        assert!(
            number(&result, "flows.0.retransmits") < backwards.len() as f64 / 10.0,
            "{result}"
        );
    }
}

#[test]
fn a_capture_shows_a_scheduled_delay_and_loss() {
    let scenario = "duration = '4s'\ntraffic = { kind = 'ping', rtt = '20ms' }
        [forward]\nrate = '1Gbit'
        schedule = [{ at = '1s', delay = '30ms' }, { at = '2s', loss = '100%' }, { at = '3s', delay = '0s', loss = 0 }]";
    for (result, answers) in captured(scenario, "udp.srcport == 7", &["frame.time_epoch"]) {
        let seen = Vec::from_iter(
            answers
                .iter()
                .map(|answer| (answer[0] * 1e3).round() as u32),
        );
        let second = |from: u32, rtt: u32| (0..10).map(move |ping| from + 100 * ping + rtt);
        let due = second(0, 20)
            .chain(second(1000, 50))
            .chain(second(3000, 20));
        assert_eq!(seen, Vec::from_iter(due));
        assert_near(&result, "traffic.0.loss", 0.25, 0.0);
        assert_near(&result, "traffic.0.delay_p50_s", 0.020, 1e-4);
        assert_near(&result, "traffic.0.delay_p95_s", 0.050, 2e-4);
        assert_near(&result, "traffic.0.jitter_s", 0.060 / 29.0, 1e-6);
    }
}

#[test]
fn a_capture_shows_the_policers_burst_and_then_its_rate() {
    let scenario = "duration = '2s'\ntraffic = { kind = 'ping', interval = '1ms', packet_size = 1000, rtt = '1ms' }
        forward = { rate = '1Gbit', police = { rate = '800kbit', burst = '90kB' } }";
    for (result, answers) in captured(scenario, "udp.srcport == 7", &["frame.time_epoch"]) {
        let between = |from, to| {
            answers
                .iter()
                .filter(|answer| (from..to).contains(&answer[0]))
                .count()
        };
        // The bucket loses 900 bytes with each ping, so it lasts for 100 of them.
        assert!((99..=100).contains(&between(0.0, 0.1015)));
        assert!((99..=101).contains(&between(1.0, 2.0)));
        assert_eq!(
            result["forward"]["policed"],
            result["traffic"][0]["dropped"]
        );
        assert_eq!(result["forward"]["queue_max_pkt"], 0);
    }
}

#[test]
fn a_capture_shows_ipv6_with_its_headers_and_its_marks() {
    let scenario = "duration = '4s'\nwarmup = '1s'\nip = 6\ntcp.ecn = true
        forward.rate = '12Mbit'\nreverse = { rate = '12Mbit', buffer = '200pkt', mark_above = '30pkt' }
        flow = { cc = 'reno', rtt = '20ms', direction = 'reverse' }\ntraffic = { kind = 'ping' }";
    let filter = "ipv6.src == fd00::2 && ipv6.dst == fd00::1 && tcp.len > 0";
    for (result, packets) in captured(
        scenario,
        filter,
        &["frame.len", "tcp.len", "ipv6.tclass.ecn"],
    ) {
        assert!(
            packets.len() > 4000 && packets.iter().all(|packet| packet[..2] == [1500.0, 1428.0])
        );
        assert!(packets.iter().any(|packet| packet[2] == 3.0));
        assert_near(&result, "flows.0.goodput_bps", 1428.0 * 8e3, 3e4);
        assert!(
            result["flows"][0]["retransmits"] == 0 && result["flows"][0]["loss_events"] != 0,
            "{result}"
        );
        assert_eq!(
            (&result["valid"], &result["traffic"][0]["loss"]),
            (&true.into(), &0.0.into())
        );
    }
}

#[test]
fn ipv6_carries_the_linux_profiles_large_segments() {
    let result = valid(
        crate::LINE,
        &[
            "--set",
            "ip=6",
            "--set",
            "tcp.profile=linux",
            "--duration",
            "3s",
            "--warmup",
            "1s",
        ],
    );
    assert_near(&result, "utilization", 1.0, 0.02);
}

/// A window of 50 on a path that holds 21 keeps a round trip at exactly 50 packets' time.
#[test]
fn every_source_sees_a_standing_queue() {
    let scenario = "duration = '5s'\nwarmup = '1s'\nforward = { rate = '12Mbit', buffer = '100ms' }
        flow = { cc = 'reno', rtt = '20ms', max_window = 50, jitter = '0s' }
        traffic = [{ kind = 'ping' }, { kind = 'cbr', rate = '10pps', packet_size = 100 }, { kind = 'short', size = '1kB', start = '3s' }]
        expect = { 'traffic.0.delay_p99_s' = { max = '52ms' }, rtt_p95_s = { min = '49ms' } }";
    let dir = tempfile::tempdir().unwrap();
    let result = valid(scenario, &["--out", dir.path().to_str().unwrap()]);
    for (figure, expected_s) in [
        ("flows.0.rtt_p50_s", 0.050),
        ("traffic.0.delay_p50_s", 0.050),
        ("traffic.1.delay_p50_s", 0.040),
        ("traffic.2.delay_p50_s", 0.040),
    ] {
        assert_near(&result, figure, expected_s, 0.0015);
    }
    let page = fs::read_to_string(dir.path().join("report.html")).unwrap();
    assert!(page.contains("added at p95") && page.contains("Distribution of the traffic"));
}

/// Slow start sends two packets for each ACK, so half of a round's train has to wait.
#[test]
fn pacing_spreads_the_bursts_of_flows_and_of_traffic() {
    let sources = [
        "flow = { cc = 'bpf_reno', rtt = '100ms', max_window = 40 }",
        "traffic = { kind = 'short', rtt = '100ms', max_window = 40 }",
    ];
    for source in sources {
        let scenario =
            format!("warmup = '150ms'\nduration = '1s'\nforward.rate = '100Mbit'\n{source}");
        let longest = |pacing| {
            number(
                &valid(&scenario, &["--set", pacing]),
                "forward.queue_max_pkt",
            )
        };
        assert!(longest("tcp.pacing=false") >= 10.0, "{source}");
        assert!(longest("tcp.pacing=true") <= 2.0, "{source}");
    }
}
