//! Published figures, and the step link, as references.

use netns_tests::number;

use crate::{assert_near, on};

/// Lakshman and Madhow's Table II. One whole cycle gives the long-run mean.
fn table2(cc: &str, buffer: u32, warmup_s: u32, cycle_s: u32) -> f64 {
    let scenario = format!(
        "warmup = '{warmup_s}s'\nduration = '{cycle_s}s'\nsample_interval = '1s'
         [forward]\nrate = '100pps'\nbuffer = '{buffer}pkt'
         [[flow]]\ncc = '{cc}'\nrtt = '1s'"
    );
    number(&on("tc", &scenario, &[]), "utilization")
}

#[test(needs(QdiscForRuns("netem"), NativeSpeed))]
fn reno_matches_table_2() {
    // With a buffer of 10 the first loss can leave a window of 9, which takes 47
    // round trips to reach the steady cycle. The warm-up must outlast that.
    let measured = [
        table2("bpf_reno", 10, 70, 60),
        table2("bpf_reno", 80, 20, 128),
    ];
    assert!(
        (measured[0] - 0.818).abs() < 0.02 && (measured[1] - 0.994).abs() < 0.02,
        "{measured:?}"
    );
}

#[test(needs(QdiscForRuns("netem"), NativeSpeed))]
fn tahoe_steps_up_within_two_packets_of_32() {
    // The paper's Model A, which steps from 0.707 at 31 to 0.855 at 32.
    let measured = [
        table2("bpf_tahoe", 29, 20, 120),
        table2("bpf_tahoe", 34, 20, 84),
    ];
    assert!(
        (measured[0] - 0.698).abs() < 0.02 && (measured[1] - 0.862).abs() < 0.02,
        "{measured:?}"
    );
}

/// Compares the links on a path of 500 packets/s and 40 ms, for Reno and BIC.
fn links_agree(path: &str) {
    for cc in ["bpf_reno", "bpf_bic"] {
        let scenario = format!(
            "warmup = '1s'\nduration = '4s'\nforward.rate = '6Mbit'\n{path}
             [[flow]]\ncc = '{cc}'\nrtt = '40ms'"
        );
        let (tc, step) = (
            on("tc", &scenario, &[]),
            on("step", &scenario, &["--speed", "1"]),
        );
        // A window can peak one packet lower on tc, and a packet in this queue is 2 ms.
        for (figure, one_packet) in [("utilization", 0.0), ("flows.0.rtt_mean_s", 0.002)] {
            let expected = number(&step, figure);
            assert_near(&tc, figure, expected, 0.05 * expected + one_packet);
        }
    }
}

#[test(needs(QdiscForRuns("netem")))]
fn the_links_agree_on_a_clean_path() {
    links_agree("forward.buffer = '6pkt'");
}

#[test(needs(QdiscForRuns("netem"), NativeSpeed))]
fn the_links_agree_on_an_asymmetric_path() {
    links_agree("forward.buffer = '20pkt'\nreverse.rate = '200pps'\nreverse.buffer = '5pkt'");
}

/// The links lose different packets, so the path is one where a few more or
/// fewer losses matter little: half of the usual window still fills it.
#[test(needs(QdiscForRuns("netem"), NativeSpeed))]
fn the_links_agree_on_a_lossy_path() {
    let scenario = "warmup = '3s'\nduration = '10s'
        [forward]\nrate = '200pps'\nbuffer = '40pkt'\nloss = '0.5%'
        [[flow]]\ncc = 'bpf_bic'\nrtt = '10ms'\nmax_window = 30";
    let (tc, step) = (
        on("tc", scenario, &[]),
        on("step", scenario, &["--speed", "1"]),
    );
    assert_near(&tc, "utilization", number(&step, "utilization"), 0.05);
    for result in [&tc, &step] {
        assert_near(result, "forward.dropped", 0.0, 0.0);
        assert_near(
            result,
            "flows.0.retransmits",
            number(result, "forward.lost"),
            2.0,
        );
    }
}

#[test(needs(Qdisc("netem"), Algorithm("bic")))]
fn the_papers_bic_runs_beside_the_kernels() {
    let scenario = "warmup = '5s'\nduration = '10s'\n[forward]\nrate = '500pps'\nbuffer = '30pkt'
        [[flow]]\ncc = 'bpf_bic'\nrtt = '100ms'\n[[flow]]\ncc = 'bic'\nrtt = '100ms'";
    let result = on("tc", scenario, &[]);
    assert_eq!(
        [&result["flows"][0]["cc"], &result["flows"][1]["cc"]],
        ["bpf_bic", "bic"]
    );
    // The path holds 50 packets and the buffer 30, and neither gives up more than a fifth.
    assert_near(&result, "utilization", 1.0, 0.02);
    // Over so few losses chance decides who leads, but below 14 packets both are standard TCP.
    let [ours, kernels] = [0, 1].map(|flow| number(&result, &format!("flows.{flow}.share")));
    assert!(ours.min(kernels) > 0.1, "{result}");
}
