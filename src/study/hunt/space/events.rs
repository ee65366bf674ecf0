//! What befalls the path for a while, and the calm at the end in which a stall shows.

use toml::{Table, Value};

use super::senders::Demand;
use super::sketch::{Calm, moment, percent, rate, table, time};
use super::wide::Draft;
use crate::study::hunt::Goal;
use crate::study::hunt::choice::rounded;

const MOST_EVENTS: usize = 4;
/// Linux gives a connection up after about 15 minutes.
const LONGEST_OUTAGE_S: f64 = 1200.0;
/// A little more than Linux's least timeout.
const TIMEOUT_S: f64 = 0.25;
/// A window that is stuck shows on a path that holds this many packets.
const CALM_WINDOW: f64 = 80.0;
const CALM_ROUNDS: f64 = 24.0;

#[derive(Clone, Copy, PartialEq)]
enum Event {
    None,
    /// The link holds its packets, so a timeout may prove needless.
    Outage,
    /// The link loses all that it carries.
    Blackout,
    AckBlackout,
    Loss,
    Rate,
    Delay,
    /// Both the rate and the delay change.
    Route,
}

/// The steps of the two links, and the time up to which they are planned.
#[derive(Default)]
struct Schedules {
    forward: Vec<Value>,
    reverse: Vec<Value>,
    now_s: f64,
    fastest_bps: f64,
}

impl Schedules {
    fn wait(&mut self, time_s: f64) {
        self.now_s += rounded(time_s, 2).max(1e-6);
    }

    fn step(&mut self, is_reverse: bool, changes: Table) {
        let mut step = table! { at: moment(self.now_s) };
        step.extend(changes);
        match is_reverse {
            true => self.reverse.push(step.into()),
            false => self.forward.push(step.into()),
        }
    }
}

pub fn add(draft: &mut Draft<'_, '_>, demand: Demand) {
    let events = [
        (Event::None, 0.68),
        (Event::Outage, 0.07),
        (Event::Blackout, 0.05),
        (Event::AckBlackout, 0.02),
        (Event::Loss, 0.04),
        (Event::Rate, 0.06),
        (Event::Delay, 0.05),
        (Event::Route, 0.03),
    ];
    let (mut schedules, mut spent_s) = (Schedules::default(), 0.0);
    for number in 0..MOST_EVENTS {
        let name = format!("event{number}");
        let event = draft.choose.pick(&name, &events);
        if event != Event::None {
            let part = |key| (format!("{name}.{key}"), 0.01, 0.5, 0.2);
            let [gap_s, length_s] =
                [part("gap"), part("length")].map(|(name, low, high, plain)| {
                    demand.span_s * draft.choose.between(&name, low, high, plain)
                });
            schedules.wait(gap_s);
            plan(draft, &name, event, (length_s, demand), &mut schedules);
            spent_s += gap_s + length_s;
        }
    }
    let rest_s = (demand.span_s - spent_s).max(demand.span_s / 4.0);
    schedules.wait(rest_s.max(demand.span_s - schedules.now_s));
    draft.sketch.length_s = schedules.now_s;
    // Shrinking leaves the calm out where the finding does not need it.
    if draft.goal == Goal::Bugs && draft.choose.maybe("calm", 1.0) {
        calm(draft, demand, &mut schedules);
    }
    let sketch = &mut draft.sketch;
    for (link, steps) in [
        (&mut sketch.forward, schedules.forward),
        (&mut sketch.reverse, schedules.reverse),
    ] {
        if !steps.is_empty() {
            link.extend(table! { schedule: steps });
        }
    }
}

/// Adds the steps of one event, which costs about as many packets as `share_s` of the plain path.
fn plan(
    draft: &mut Draft<'_, '_>,
    name: &str,
    event: Event,
    (share_s, demand): (f64, Demand),
    schedules: &mut Schedules,
) {
    let (frame, is_reverse) = (draft.frame, event == Event::AckBlackout);
    let (key, link) = match is_reverse {
        true => ("reverse.loss", &draft.sketch.reverse),
        false => ("forward.loss", &draft.sketch.forward),
    };
    let usual_loss = draft.pins.get(key).or(link.get("loss")).cloned();
    let mut between = |key: &str, low, high, plain| {
        (draft.choose).between(&format!("{name}.{key}"), low, high, plain)
    };
    let (mut during, mut after) = (Table::new(), Table::new());
    let (mut length_s, mut wait_s) = (share_s, 0.0);
    if matches!(event, Event::Rate | Event::Route) {
        let bps = frame.bps * between("factor", 0.003, 10.0, 0.1);
        let bps = frame.rates.nearest(rounded(bps, 2));
        length_s = (share_s * frame.bps / bps).min(share_s.max(frame.idle_s()));
        if demand.catches_up {
            length_s = length_s.min(share_s);
        }
        schedules.fastest_bps = schedules.fastest_bps.max(bps);
        during.extend(table! { rate: rate(bps) });
        after.extend(table! { rate: rate(frame.bps) });
    }
    if matches!(event, Event::Delay | Event::Route) {
        let longest_s = frame.longest_delay_s();
        let delay_s = between("delay", frame.rtt_s / 10.0, longest_s, frame.rtt_s);
        (length_s, wait_s) = (length_s + delay_s, delay_s.min(share_s));
        during.extend(table! { delay: time(delay_s.max(1e-6)) });
        after.extend(table! { delay: "0s" });
    }
    if event == Event::Outage {
        let longest_s = match demand.catches_up {
            true => demand.span_s,
            false => frame.idle_s().min(LONGEST_OUTAGE_S),
        };
        length_s = between("time", frame.round_s().max(0.05), longest_s, 1.0);
        during.extend(table! { rate: "0bit" });
        after.extend(table! { rate: rate(frame.bps) });
    }
    if matches!(event, Event::Loss | Event::Blackout | Event::AckBlackout) {
        let loss = match event {
            Event::Loss => between("loss", 0.01, 0.7, 0.1),
            _ => 1.0,
        };
        // The timer that doubles finds the path again within the blackout's own length.
        wait_s = loss * (length_s + TIMEOUT_S).min(demand.span_s);
        during.extend(table! { loss: percent(loss) });
        after.extend(table! { loss: usual_loss.unwrap_or("0%".into()) });
    }
    schedules.step(is_reverse, during);
    schedules.wait(length_s);
    schedules.step(is_reverse, after);
    schedules.now_s += rounded(wait_s, 2);
}

fn calm(draft: &mut Draft<'_, '_>, demand: Demand, schedules: &mut Schedules) {
    let frame = draft.frame;
    let round_s = frame.round_s() / demand.duty;
    let length_s = (CALM_ROUNDS * round_s).max(2.0 * demand.cycle_s);
    // On a link that has been faster, the longer round trip could pass for a queue.
    let least_leap = (schedules.fastest_bps / frame.bps).max(1.0);
    let affordable = (2.0 * frame.packets).max(CALM_ROUNDS * CALM_WINDOW);
    let room = affordable / (length_s * demand.duty * frame.pps());
    if room < least_leap || length_s > 2.0 * frame.idle_s() {
        return;
    }
    // A sound algorithm may need many round trips for a greater leap.
    let leap = (CALM_WINDOW / frame.window()).min(room).min(8.0);
    let leap = leap.max(least_leap);
    let bps = frame.rates.nearest(rounded(leap * frame.bps, 2));
    let mut changes = Table::new();
    if bps > frame.bps {
        changes.extend(table! { rate: rate(bps) });
    }
    if draft.sketch.forward.contains_key("loss") {
        changes.extend(table! { loss: "0%" });
    }
    if !changes.is_empty() {
        schedules.step(false, changes);
    }
    if draft.sketch.reverse.contains_key("loss") {
        schedules.step(true, table! { loss: "0%" });
    }
    let pps = frame.pps() * bps / frame.bps;
    let has = |way: &str, link: &Table, key: &str| {
        link.contains_key(key) || draft.pins.has(&format!("{way}.{key}"))
    };
    let is_uneven = |way, link| has(way, link, "jitter") || has(way, link, "slot");
    // Most presets have one or the other.
    let is_even = !draft.pins.has("path")
        && !is_uneven("forward", &draft.sketch.forward)
        && !is_uneven("reverse", &draft.sketch.reverse);
    draft.sketch.calm = Some(Calm {
        length_s,
        pps,
        round_s,
        slack_s: is_even.then_some(0.02 * frame.rtt_s + 4.0 / pps),
    });
}
