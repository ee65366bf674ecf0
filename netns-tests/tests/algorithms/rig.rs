//! Response functions, Tahoe's recovery and ECN, on the step link.

use netns_tests::{number, run};
use serde_json::Value;

use crate::KINDS;

/// One flow with a round trip of a second, on a path that it cannot fill, so
/// that packets a second are packets a round trip.
pub fn on_an_open_path(flow: &str, loss: &str, warmup: f64, duration: f64, args: &[&str]) -> Value {
    let scenario = format!(
        "warmup = '{warmup:.0}s'\nduration = '{duration:.0}s'\n\
         [forward]\nrate = '20000pps'\nbuffer = '20000pkt'\nloss = {loss}\n\
         [[flow]]\nrtt = '1s'\n{flow}"
    );
    run(&scenario, &[&["--speed", "max"], args].concat())
        .exits(0)
        .json()
}

/// Loses one packet in `period`, as the response functions assume.
///
/// They also assume that every ACK grows the window, while in Linux none does
/// during the round trip that a recovery takes. That round is R of the 1/p
/// packets in a cycle. So the formula with 1/p less by R must hold to 4%, which
/// allows for whole packets and a cycle cut short; the plain one is then too
/// high by up to 10% at these rates.
fn follows(cc: &str, response: fn(f64) -> f64, periods: [f64; 2]) {
    for period in periods {
        let plain = response(1.0 / period);
        let with_recovery = response(1.0 / (period - plain));
        let cycle_s = period / plain;
        // The cap ends the first slow start, which would take many cycles to wear off.
        let capped = format!("cc = '{cc}'\nmax_window = {:.0}", 1.4 * plain);
        let loss = format!("{{ kind = 'periodic', every = {period} }}");
        let result = on_an_open_path(&capped, &loss, 20.0 * cycle_s, 4.0 * cycle_s, &[]);
        let measured = number(&result, "flows.0.goodput_pps");
        let story = format!(
            "{cc} at 1 in {period}: {measured:.1}, against {with_recovery:.1} and {plain:.1}"
        );
        assert!((measured / with_recovery - 1.0).abs() < 0.04, "{story}");
        assert!((measured / plain - 1.0).abs() < 0.10, "{story}");
    }
}

#[test(needs(NativeSpeed))]
fn aimd_follows_its_response_function() {
    follows(
        "bpf_aimd",
        |p| (32.0 * 1.875 / (0.25 * p)).sqrt(),
        [1e4, 3e4],
    );
}

#[test(needs(NativeSpeed))]
fn hstcp_follows_its_response_function() {
    follows("bpf_hstcp", |p| 0.15 / p.powf(0.82), [1e3, 1e4]);
}

#[test(needs(NativeSpeed))]
fn stcp_follows_its_response_function() {
    follows("bpf_stcp", |p| 0.0749 / p, [1e3, 1e4]);
}

#[test]
fn each_answers_ecn_marks_with_nothing_lost() {
    for kind in KINDS {
        let params = if kind == "aimd" {
            "params = { alpha = 1 }"
        } else {
            ""
        };
        let scenario = format!(
            "warmup = '3s'\nduration = '3s'\n[tcp]\necn = true\n\
             [forward]\nrate = '500pps'\nbuffer = '2000pkt'\nqueue = 'red'\n\
             red = {{ min = '5pkt', max = '200pkt', max_p = 1.0, weight = 0.2, ecn = true }}\n\
             [[flow]]\ncc = 'bpf_{kind}'\nrtt = '40ms'\n{params}"
        );
        let result = run(&scenario, &["--speed", "max"]).exits(0).json();
        assert!(number(&result, "forward.marked") > 0.0, "{result}");
        assert_eq!(number(&result, "flows.0.retransmits"), 0.0, "{result}");
        // Deaf to marks, the window would pass a thousand by now.
        assert!(number(&result, "flows.0.cwnd_max") < 80.0, "{result}");
        assert!(number(&result, "utilization") > 0.6, "{result}");
    }
}

#[test]
fn tahoe_repairs_an_overflowed_slow_start_without_sack_or_a_timeout() {
    let scenario = "warmup = '20s'\nduration = '40s'\n[tcp]\nprofile = 'classic'\n\
                    [forward]\nrate = '170pps'\nbuffer = '5pkt'\n[[flow]]\ncc = 'bpf_tahoe'\nrtt = '200ms'";
    let result = run(scenario, &["--speed", "max"]).exits(0).json();
    assert_eq!(number(&result, "flows.0.timeouts"), 0.0, "{result}");
    assert!(
        (number(&result, "flows.0.slow_starts_per_cycle") - 2.0).abs() < 0.3,
        "{result}"
    );
}

#[test]
fn reno_delivers_exactly_what_the_kernels_does() {
    let delivered = ["bpf_reno", "reno"].map(|cc| {
        let result = on_an_open_path(
            &format!("cc = '{cc}'\nmax_window = 100"),
            "0.001",
            0.0,
            200.0,
            &[],
        );
        assert!(number(&result, "forward.lost") >= 5.0);
        number(&result, "forward.delivered")
    });
    assert_eq!(delivered[0], delivered[1]);
}
