//! The paths that AdvNet searches: steps of rate and delay, which lose nothing but to a full queue.

use toml::Value;

use super::Pins;
use super::sketch::{RIVAL, SUBJECT, Sketch, moment, packets, rate, table, time};
use crate::study::hunt::Goal;
use crate::study::hunt::choice::{Chooser, Range};

const RATE: Range = Range::new(1e6, 100e6);
const RTT_S: Range = Range::new(0.005, 0.1);
const STEP_S: Range = Range::new(0.5, 2.5);
const BUFFER: Range = Range::new(500.0, 10_000.0);
/// It is fixed, since the shortest run would win by being all slow start.
const LENGTH_S: f64 = 10.0;

pub fn sketch(choose: &mut Chooser<'_>, goal: Goal, pins: &Pins) -> Sketch {
    let (rates, rtts) = (pins.rate.unwrap_or(RATE), pins.rtt_s.unwrap_or(RTT_S));
    let buffer = choose.number("buffer", BUFFER, 1000.0);
    // The start, rate and round trip of each. A plain step is like the one before it.
    let mut steps = Vec::new();
    let (mut at, mut bps, mut rtt_s) = (0.0, 10e6, 0.04);
    while at < LENGTH_S - STEP_S.low / 2.0 {
        let name = |key| format!("step{}.{key}", steps.len());
        bps = choose.number(&name("rate"), rates, bps);
        rtt_s = choose.number(&name("rtt"), rtts, rtt_s);
        let length_s = choose.number(&name("length"), STEP_S, STEP_S.high);
        steps.push((at, bps, rtt_s));
        at += length_s;
    }

    let least_rtt_s = steps.iter().map(|step| step.2).fold(rtt_s, f64::min);
    let mut forward = table! { rate: rate(steps[0].1), buffer: packets(buffer) };
    let mut schedule = Vec::new();
    let mut before = (steps[0].1, least_rtt_s);
    for (at, bps, rtt_s) in steps {
        let mut step = table! { at: moment(at) };
        if bps != before.0 {
            step.extend(table! { rate: rate(bps) });
        }
        if rtt_s != before.1 {
            step.extend(table! { delay: time(rtt_s - least_rtt_s) });
        }
        schedule.extend((step.len() > 1).then_some(Value::from(step)));
        before = (bps, rtt_s);
    }
    if !schedule.is_empty() {
        forward.extend(table! { schedule: schedule });
    }
    let flow = |cc: &str| table! { cc: cc, rtt: time(least_rtt_s) };
    let rival = (goal == Goal::Harm).then(|| flow(RIVAL));
    Sketch {
        tcp: table! { profile: "linux" },
        forward,
        flows: [flow(SUBJECT)].into_iter().chain(rival).collect(),
        length_s: LENGTH_S,
        ..Sketch::default()
    }
}
