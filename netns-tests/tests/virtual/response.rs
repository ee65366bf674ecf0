//! What CUBIC and BBR are known to do under loss that is not congestion.
//! `docs/papers.md` explains where Linux departs from the formulas.

use netns_tests::number;
use serde_json::Value;

use crate::{assert_near, valid};

const RTT_S: f64 = 0.1;

/// RFC 9438, section 5: the mean window with one loss in `every` packets.
fn cubic_formula(every: f64) -> f64 {
    (1.2 * every.sqrt()).max(1.054 * (RTT_S * every).powf(0.75))
}

/// Slow start overshoots, so CUBIC settles from above, unless the loss eases slowly.
fn cubic(every: f64, from_below: bool) -> Value {
    let loss = |every: f64| format!("{{ kind = 'periodic', every = {} }}", every.round());
    let eased = |step: i32| every * 10f64.powf(f64::from(step - 13) / 10.0);
    let steps = (0..=13).map(|step| {
        format!(
            "{{ at = '{}s', loss = {} }}",
            4 + 5 * step,
            loss(eased(step))
        )
    });
    let path = match from_below {
        true => format!(
            "loss = {}, schedule = [{}]",
            loss(50.0),
            Vec::from_iter(steps).join(", ")
        ),
        false => format!("loss = {}", loss(every)),
    };
    let scenario = format!(
        "warmup = '75s'\nduration = '25s'\nforward = {{ rate = '1Gbit', {path} }}
        flow = {{ cc = 'cubic', rtt = '100ms', params.fast_convergence = 0 }}"
    );
    valid(&scenario, &[])
}

fn window(result: &Value) -> f64 {
    number(result, "flows.0.goodput_pps") * RTT_S
}

#[test]
fn cubic_keeps_up_with_reno_where_loss_is_frequent() {
    let window = window(&cubic(1e3, true));
    assert!((window / cubic_formula(1e3) - 1.0).abs() < 0.1, "{window}");
}

#[test]
fn cubics_formula_lies_between_where_it_settles_from_either_side() {
    let [below, above] = [true, false].map(|from_below| window(&cubic(1e4, from_below)));
    assert!(
        (below..above).contains(&cubic_formula(1e4)),
        "{below} to {above}"
    );
}

/// Each cycle lowers the peak by what the curve still lacked of the last one.
#[test]
fn cubic_stops_settling_when_a_cycle_would_move_it_by_less_than_a_packet() {
    let result = cubic(1e3, false);
    let plateau_s = (number(&result, "flows.0.cwnd_max") * 0.3 / 0.4).cbrt();
    let cycle_s = 1e3 / number(&result, "flows.0.goodput_pps");
    let lacking = 0.4 * (plateau_s - cycle_s).powi(3);
    assert!((0.0..1.0).contains(&lacking), "{lacking} in {result}");
}

/// The measured time lies between BBR's start and its first pause, at 10 s.
const LOSSY: &str = "warmup = '3s'\nduration = '6s'\nflow = { cc = 'bbr', rtt = '100ms' }\n";

#[test]
fn bbr_delivers_all_that_loss_ahead_of_the_bottleneck_leaves() {
    let scenario = format!("{LOSSY}forward.rate = '1Gbit'\nhop = {{ rate = '100Mbit' }}");
    for (loss, tolerance) in [(0.01, 0.02), (0.05, 0.02), (0.15, 0.05)] {
        let result = valid(&scenario, &["--loss", &loss.to_string()]);
        assert_near(&result, "utilization", 1.0 - loss, tolerance);
    }
}

/// BBR sends at the rate that it sees arrive, and loses the same part of that again.
#[test]
fn bbr_pays_twice_for_loss_after_the_bottleneck() {
    let result = valid(LOSSY, &["--rate", "100Mbit", "--loss", "5%"]);
    assert_near(&result, "forward.busy", 0.95, 0.02);
    assert_near(&result, "utilization", 0.95 * 0.95, 0.02);
}

#[test]
fn cubic_is_down_tenfold_at_a_loss_of_one_in_a_thousand() {
    let result = valid(
        LOSSY,
        &[
            "--cc",
            "cubic",
            "--rate",
            "100Mbit",
            "--loss",
            "0.1%",
            "--duration",
            "60s",
        ],
    );
    assert!(number(&result, "utilization") < 0.1, "{result}");
}
