//! Each feature of a scenario, on a path where arithmetic gives the answer.

use std::fs;

use netns_tests::{Need, number};
use serde_json::Value;

use crate::{assert_near, on};

#[test(needs(Qdisc("netem")))]
fn every_flow_has_its_own_round_trip_in_either_direction_and_at_any_speed() {
    // More than one prio qdisc has bands for.
    let rtts_ms: Vec<u32> = (0..18).map(|flow| 400 + 40 * flow).collect();
    let mut scenario =
        "warmup = '2s'\nduration = '4s'\nforward.rate = '2000pps'\nreverse.rate = '2000pps'\n"
            .to_owned();
    for (flow, rtt) in rtts_ms.iter().enumerate() {
        let direction = ["forward", "reverse"][flow % 2];
        scenario += &format!(
            "[[flow]]\ncc = 'reno'\nrtt = '{rtt}ms'\nmax_window = 2\ndirection = '{direction}'\n"
        );
    }
    let result = on("tc", &scenario, &["--speed", "2"]);
    assert_near(&result, "wall_s", 3.5, 0.5);
    for (flow, &rtt) in rtts_ms.iter().enumerate() {
        let rtt = f64::from(rtt) / 1e3;
        assert_near(
            &result,
            &format!("flows.{flow}.rtt_mean_s"),
            rtt + 0.003,
            0.003,
        );
        assert_near(
            &result,
            &format!("flows.{flow}.goodput_pps"),
            2.0 / rtt,
            0.55,
        );
    }
}

#[test(needs(QdiscForRuns("netem")))]
fn a_rate_counts_ip_bytes_and_follows_its_schedule() {
    // 100 and then 300 packets/s of 100 bytes; the Ethernet header would cost 12%.
    let scenario = "duration = '4s'
        [forward]\nrate = '80kbit'\nschedule = [{ at = '2s', rate = '240kbit' }]\nbuffer = '10pkt'
        [[traffic]]\nkind = 'cbr'\nrate = '400pps'\npacket_size = 100";
    let result = on("tc", scenario, &[]);
    assert_near(&result, "forward.delivered", 800.0, 6.0);
    assert_near(&result, "forward.dropped", 790.0, 6.0);
    assert_near(&result, "forward.busy", 1.0, 0.01);
    assert_near(&result, "forward.queue_mean_pkt", 9.6, 0.5);
    assert_near(&result, "traffic.0.loss", 0.5, 0.01);
}

#[test(needs(QdiscForRuns("netem")))]
fn dropping_from_the_front_shortens_the_wait() {
    let scenario = "warmup = '0.5s'\nduration = '1s'\n[forward]\nrate = '100pps'\nbuffer = '20pkt'
        [[traffic]]\nkind = 'cbr'\nrate = '400pps'";
    // A packet moves up one place at each departure, or else at each arrival.
    for (queue, wait_s) in [("droptail", 0.2), ("dropfront", 0.05)] {
        let result = on(
            "tc",
            scenario,
            &["--set", &format!("forward.queue={queue}")],
        );
        assert_near(&result, "forward.queue_delay_p50_s", wait_s, 0.005);
        assert_near(&result, "forward.queue_max_pkt", 20.0, 0.0);
        assert_near(&result, "forward.dropped", 300.0, 3.0);
    }
}

/// Independent loss one way, and bursts the other, for this many packets each.
fn lossy(packets: u32) -> Value {
    let stop_ms = packets / 2;
    let scenario = format!(
        "duration = '{}ms'
        [forward]\nrate = '5000pps'\nbuffer = '50pkt'\nloss = '20%'
        [reverse]\nrate = '5000pps'\nbuffer = '50pkt'
        loss = {{ kind = 'gilbert-elliott', to_bad = 0.1, to_good = 0.3, loss_good = 0.1, loss_bad = 0.7 }}
        [[traffic]]\nkind = 'poisson'\nrate = '2000pps'\nstop = '{stop_ms}ms'
        [[traffic]]\nkind = 'cbr'\nrate = '2000pps'\nstop = '{stop_ms}ms'\ndirection = 'reverse'",
        stop_ms + 500
    );
    on("tc", &scenario, &[])
}

#[test(needs(QdiscForRuns("netem")))]
fn random_loss_has_its_mean() {
    let result = lossy(10_000);
    let five_deviations = |variance: f64| 5.0 * (variance / 10_000.0).sqrt();
    assert_near(&result, "traffic.0.loss", 0.2, five_deviations(0.2 * 0.8));
    // The link is bad for a quarter of the packets, and then loses 0.6 more of them. Its state
    // has a correlation of 0.6 from one packet to the next, which adds the second term.
    let variance = 0.25 * 0.75 + 2.0 * (0.25 * 0.75 * 0.6 * 0.6) * 0.6 / (1.0 - 0.6);
    assert_near(&result, "traffic.1.loss", 0.25, five_deviations(variance));
    let missing = number(&result, "traffic.0.lost");
    assert_near(&result, "forward.lost", missing, 10.0);
    assert_near(&result, "forward.dropped", 0.0, 0.0);
    assert_eq!(
        result["warnings"].to_string().contains("no seed"),
        !Need::Linux(6, 6).is_met()
    );
}

#[test(needs(QdiscForRuns("netem"), Linux(6, 6)))]
fn random_loss_follows_the_seed() {
    let (first, again) = (lossy(1000), lossy(1000));
    for figure in ["forward.lost", "reverse.lost"] {
        assert!(number(&first, figure) > 0.0);
        assert_near(&again, figure, number(&first, figure), 0.0);
    }
}

#[test(needs(QdiscForRuns("netem"), QdiscForRuns("drr")))]
fn round_robin_shares_by_weight() {
    let scenario = "warmup = '1s'\nduration = '2s'
        [forward]\nrate = '300pps'\nbuffer = '30pkt'\nqueue = 'roundrobin'
        [[flow]]\ncc = 'reno'\nrtt = '10ms'\nmax_window = 20
        [[flow]]\ncc = 'reno'\nrtt = '30ms'\nmax_window = 20\nweight = 2";
    let result = on("tc", scenario, &[]);
    assert_near(&result, "flows.0.share", 1.0 / 3.0, 0.01);
    assert_near(&result, "flows.1.share", 2.0 / 3.0, 0.01);
}

#[test(needs(QdiscForRuns("netem"), QdiscForRuns("drr")))]
fn round_robin_shares_a_link_of_acks_by_weight() {
    let scenario = "warmup = '4s'\nduration = '8s'\nforward.rate = '1000pps'
        [reverse]\nrate = '200pps'\nbuffer = '100pkt'\nqueue = 'roundrobin'
        [[flow]]\ncc = 'reno'\nrtt = '10ms'\nmax_window = 10
        [[flow]]\ncc = 'reno'\nrtt = '10ms'\nmax_window = 30\nweight = 3";
    let result = on("tc", scenario, &[]);
    assert_near(&result, "flows.0.goodput_pps", 50.0, 3.0);
    assert_near(&result, "flows.1.goodput_pps", 150.0, 3.0);
}

#[test(needs(QdiscForRuns("netem"), QdiscForRuns("red")))]
fn red_settles_where_its_slope_sheds_the_overload() {
    let scenario = "warmup = '1s'\nduration = '10s'
        [forward]\nrate = '1000pps'\nbuffer = '100pkt'\nqueue = 'red'
        red = { min = '5pkt', max = '40pkt', max_p = 0.2, weight = 0.125, gentle = false }
        [[traffic]]\nkind = 'cbr'\nrate = '1250pps'";
    // One packet in 5 must go. Drops are 1 to 1/p packets apart, so p is 1/9.
    let expected = 5.0 + (40.0 - 5.0) / 9.0 / 0.2;
    // The mean of 2,500 such gaps gives the queue a standard deviation of 0.23. An arrival
    // sees half of a packet less than the mean over time.
    for link in ["step", "tc"] {
        let result = on(link, scenario, &[]);
        assert_near(
            &result,
            "forward.queue_mean_pkt",
            expected,
            5.0 * 0.23 + 0.5,
        );
    }
}

#[test(needs(QdiscForRuns("netem"), QdiscForRuns("red")))]
fn red_marks_in_place_of_dropping_and_keeps_the_queue_short() {
    let scenario = "warmup = '1s'\nduration = '15s'\ntcp.ecn = true
        [forward]\nrate = '300pps'\nbuffer = '100pkt'\nqueue = 'red'
        red = { min = '5pkt', max = '40pkt', max_p = 0.2, weight = 0.125, gentle = false, ecn = true }
        [[flow]]\ncc = 'reno'\nrtt = '20ms'";
    let result = on("tc", scenario, &[]);
    // Reno's window, √(3/2p), is the path's 7 packets and the queue q. RED spaces its marks
    // evenly, so p is twice 0.2 (q - 5)/35. Both hold at q = 5.8. The margin is a packet for
    // whole windows, and half of one for tbf's bucket.
    assert_near(&result, "forward.queue_mean_pkt", 5.8, 1.5);
    // A sawtooth with that mean peaks at 16.4 and carries 101 packets, 45 times in this run.
    // The count goes with the window's square, and that may be off by a fifth.
    let marked = number(&result, "forward.marked");
    assert!((45.0 / 1.44..45.0 / 0.64).contains(&marked), "{result}");
    assert_near(&result, "flows.0.retransmits", 0.0, 0.0);
    assert!(
        result["warnings"].to_string().contains("Linux's RED"),
        "{result}"
    );
}

#[test(needs(QdiscForRuns("netem")))]
fn flows_start_stop_finish_and_keep_to_their_access_links() {
    let scenario = "duration = '4s'\nforward.rate = '2000pps'\nforward.buffer = '100pkt'
        [[flow]]\ncc = 'reno'\nrtt = '20ms'\naccess_rate = '100pps'\nstart = '1s'\nstop = '3s'
        [[flow]]\ncc = 'reno'\nrtt = '100ms'\nsize = '40kB'";
    let result = on("tc", scenario, &[]);
    assert_near(&result, "flows.0.goodput_pps", 49.0, 1.5);
    // The handshake, and then windows of 10 and 18 packets.
    assert_near(&result, "flows.1.completion_s", 0.31, 0.01);
    assert_near(&result, "flows.1.goodput_bps", 80_000.0, 0.0);
}

#[test(needs(QdiscForRuns("netem")))]
fn background_connections_come_and_go() {
    let scenario = "duration = '4s'\nforward.rate = '20Mbit'\nforward.buffer = '200pkt'
        [[traffic]]\nkind = 'web'\nrate = '1Mbit'\nmean_size = '10kB'\nshape = 3\nrtt = '20ms..80ms'\ncc = 'reno'\nstop = '3s'
        [[traffic]]\nkind = 'short'\ncount = 3\nmax_window = 4\nrtt = '100ms'\ncc = 'reno'\nstart = '0s'\nstop = '2s'";
    let (tc, step) = (on("tc", scenario, &[]), on("step", scenario, &[]));
    for (figure, margin) in [
        ("0.started", 0.0),
        ("0.completed", 0.0),
        ("0.goodput_bps", 0.0),
        ("0.completion_mean_s", 0.05),
        ("1.goodput_bps", 0.06),
    ] {
        let figure = format!("traffic.{figure}");
        assert!(number(&step, &figure) > 0.0);
        assert_near(
            &tc,
            &figure,
            number(&step, &figure),
            margin * number(&step, &figure),
        );
    }
    assert!(
        tc["warnings"].to_string().contains("15 evenly spaced"),
        "{tc}"
    );
}

#[test(needs(QdiscForRuns("netem")))]
fn the_linux_profile_sends_single_packets_and_series_and_captures_are_stored() {
    let folder = tempfile::tempdir().unwrap();
    let [out, pcap] =
        ["out", "run.pcap"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let scenario =
        "warmup = '1s'\nduration = '2s'\ntcp.profile = 'linux'\nforward.rate = '5Mbit'\nforward.buffer = '20pkt'
        [[flow]]\ncc = 'cubic'\nrtt = '20ms'";
    let result = on("tc", scenario, &["--out", &out, "--pcap", &pcap]);
    // The path and the buffer hold 28 packets, and 0.7 of that is still twice what the path holds.
    assert_near(&result, "forward.busy", 1.0, 0.01);
    for series in ["window", "queue", "rate", "events"] {
        assert!(
            fs::read_to_string(format!("{out}/{series}.csv"))
                .unwrap()
                .lines()
                .count()
                > 1,
            "{series}"
        );
    }
    // A record is 16 bytes and the headers; there are ACKs as well as data.
    let records = fs::metadata(&pcap).unwrap().len() as f64 / 68.0;
    assert!(records > number(&result, "forward.delivered"), "{records}");
}

#[test(needs(Qdisc("netem"), BusyClock))]
fn a_run_that_the_machine_cannot_keep_up_with_is_invalid() {
    // This link allows 1 µs for a packet, and no processor crosses three routers in that.
    let scenario = "duration = '0.1s'\nforward.rate = '10Gbit'\nforward.buffer = '100pkt'\n[[flow]]\ncc = 'reno'\nrtt = '0.1ms'";
    let result = netns_tests::run(scenario, &["--link", "tc", "--speed", "1"])
        .exits(1)
        .json();
    assert_eq!(result["valid"], false);
    assert!(
        result["warnings"].to_string().contains("fell behind"),
        "{result}"
    );
}
