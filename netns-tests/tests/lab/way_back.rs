//! Traffic from the receiver to the sender.

use netns_tests::number;

use crate::Bench;
use crate::traffic::{iperf3, ping};

#[test]
fn net_up_says_how_to_limit_the_way_back_and_that_works() {
    const PATH: &str = "--cc reno --rate 4Mbit --rtt 40ms";
    let bench = Bench::new();
    let welcome = bench.net(&format!("up --name LAB {PATH}")).exits(0).stdout;
    let advice = welcome.lines().find(|line| line.contains("is unlimited"));
    let (_, flag) = advice.and_then(|line| line.split_once("add ")).unwrap();
    assert!(bench.listed()["reverse_rate_bps"].is_null());
    bench.net("down LAB").exits(0);

    assert_eq!(bench.up(&format!("{PATH} {flag}"))["reverse_rate_bps"], 4e6);
    let rate = number(
        &iperf3(&bench, "-R -n 500k"),
        "end.sum_received.bits_per_second",
    );
    assert!(rate < 4.2e6, "{rate}");
}

/// Whether it has to shed depends on the machine. Either way nothing may pile up.
#[test(needs(NativeSpeed))]
fn a_flooded_relay_recovers() {
    let bench = Bench::new();
    bench.up("--link step --cc reno --rate 20Mbit --rtt 40ms");
    iperf3(&bench, "-R -t 3");
    let flooded = bench.listed();
    assert!(number(&flooded, "shed") == 0.0 || flooded["state"] == "behind");
    let (rtt_ms, _) = ping(&bench, "-c 20 -i 0.02");
    assert!((38.0..42.0).contains(&rtt_ms), "{rtt_ms}");
}
