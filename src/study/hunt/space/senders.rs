//! Who sends: the flow on trial with its application and its sockets, and its competitors.

use toml::Table;

use super::sketch::{RIVAL, SUBJECT, bytes, moment, packets, rate, table, time};
use super::wide::Draft;
use crate::study::hunt::Goal;
use crate::study::hunt::choice::rounded;

/// A slow reader wakes every 10 ms, which would soon cost more than the packets.
const LONGEST_READING_S: f64 = 200.0;

/// How the first flow spreads the run's packets over time.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// The time that it takes over them.
    pub span_s: f64,
    /// The time after which its application does the same again.
    pub cycle_s: f64,
    /// The part of the time in which it has something to send, if it gets nowhere.
    pub duty: f64,
    /// Whether its application makes up for lost time, so that an outage saves no packets.
    pub catches_up: bool,
}

#[derive(Clone, Copy)]
enum App {
    Bulk,
    OnOff,
    Requests,
    Steady,
    SlowReader,
}

pub fn add(draft: &mut Draft<'_, '_>) -> Demand {
    let mut flow = table! { cc: SUBJECT, rtt: time(draft.frame.rtt_s) };
    let demand = application(draft, &mut flow);
    sockets(draft, &mut flow);
    draft.sketch.flows.push(flow);
    if !draft.frame.is_vast {
        competitors(draft, demand.span_s);
    }
    demand
}

fn application(draft: &mut Draft<'_, '_>, flow: &mut Table) -> Demand {
    let (frame, choose) = (draft.frame, &mut *draft.choose);
    let bulk = Demand {
        span_s: frame.busy_s(),
        cycle_s: 0.0,
        duty: 1.0,
        catches_up: false,
    };
    // A rival that sent through all the pauses would cost too much.
    if draft.goal == Goal::Harm || frame.is_vast || draft.pins.has("flow.app") {
        return bulk;
    }
    let apps = [
        (App::Bulk, 0.5),
        (App::OnOff, 0.19),
        (App::Requests, 0.13),
        (App::Steady, 0.09),
        (App::SlowReader, 0.09),
    ];
    let turns_of = |count: f64, on_s: f64, off_s: f64| Demand {
        span_s: count * (on_s + off_s),
        cycle_s: on_s + off_s,
        duty: on_s / (on_s + off_s),
        ..bulk
    };
    let least_load = |longest_s: f64| (frame.busy_s() / longest_s).clamp(0.003, 0.5);
    let offered = apps.len() - usize::from(frame.busy_s() > LONGEST_READING_S / 2.0);
    match choose.pick("app", &apps[..offered]) {
        App::Bulk => bulk,
        App::OnOff => {
            let turns = choose.between("app.turns", 2.0, 20.0, 2.0);
            let on_s = rounded(frame.busy_s() / turns, 2).max(100e-6);
            let longest_s = frame.idle_s() / turns;
            let off_s = choose.between("app.off", frame.round_s().max(0.01), longest_s, 1.0);
            let app = table! { kind: "on-off", on: time(on_s), off: time(off_s) };
            flow.extend(table! { app: app });
            turns_of(turns, on_s, off_s)
        }
        App::Requests => {
            let size = choose.between("app.size", 0.01, frame.packets / 3.0, 100.0);
            let count = (frame.packets / size).min(200.0);
            let longest_s = frame.idle_s() / count;
            let think_s = choose.between("app.think", frame.round_s() / 4.0, longest_s, 1.0);
            let size_bytes = bytes(size * frame.packet_bytes);
            let app = table! { kind: "requests", size: size_bytes, think: time(think_s) };
            flow.extend(table! { app: app });
            turns_of(count, frame.round_s() + size / frame.pps(), think_s)
        }
        App::Steady => {
            let load = choose.between("app.load", least_load(frame.idle_s()), 1.0, 0.5);
            flow.extend(table! { app: table! { kind: "rate", rate: rate(load * frame.bps) } });
            Demand {
                span_s: frame.busy_s() / load,
                catches_up: true,
                ..bulk
            }
        }
        App::SlowReader => {
            let longest_s = frame.idle_s().min(LONGEST_READING_S);
            let load = choose.between("app.load", least_load(longest_s), 1.0, 0.5);
            let room = choose.between("app.buffer", 2.0, 200.0, 40.0) * frame.packet_bytes;
            flow.extend(table! {
                read_rate: rate(load * frame.bps),
                receiver_sockopts: vec![table! { name: "SO_RCVBUF", value: bytes(room) }],
            });
            Demand {
                span_s: frame.busy_s() / load,
                ..bulk
            }
        }
    }
}

fn sockets(draft: &mut Draft<'_, '_>, flow: &mut Table) {
    let frame = draft.frame;
    let most = match draft.wants("flow.max_window", 0.04) {
        true => draft.choose.between("max_window", 0.03, 2.0, 1.0) * frame.window(),
        false => frame.most_outstanding(),
    };
    flow.extend(table! { max_window: packets(most) });
    if !draft.wants("flow.sockopts", 0.08) {
        return;
    }
    let part = draft.choose.between("sockopts.part", 0.03, 2.0, 1.0);
    let option = if draft.choose.maybe("sockopts.pacing", 0.5) {
        // The option has 32 bits of bytes a second.
        table! { name: "SO_MAX_PACING_RATE", value: rate((part * frame.bps).min(16e9)) }
    } else {
        table! { name: "SO_SNDBUF", value: bytes(part * frame.window() * frame.packet_bytes) }
    };
    flow.extend(table! { sockopts: vec![option] });
}

/// Only a bug is the algorithm's own among other algorithms' flows, which sway the figures.
fn competitors(draft: &mut Draft<'_, '_>, span_s: f64) {
    let frame = draft.frame;
    let rtt = |draft: &mut Draft<'_, '_>, name: &str| {
        time((frame.rtt_s * draft.choose.between(name, 0.2, 5.0, 1.0)).max(1e-6))
    };
    if draft.goal == Goal::Harm {
        let rival = table! { cc: RIVAL, rtt: rtt(draft, "rival.rtt") };
        return draft.sketch.flows.push(rival);
    }
    if draft.choose.maybe("copies", 0.18) {
        let count = draft.choose.between("copies.count", 1.0, 64.0, 1.0).round() as i64;
        let most = packets((frame.most_outstanding() / count as f64).max(8.0));
        let mut copies = table! { cc: SUBJECT, rtt: rtt(draft, "copies.rtt"), max_window: most };
        if count > 1 {
            copies.extend(table! { count: count });
        }
        copies.extend(lifetime(draft, "copies", span_s));
        draft.sketch.flows.push(copies);
    }
    if draft.choose.maybe("stream", 0.08) {
        let load = draft.choose.between("stream.load", 0.1, 2.0, 0.5);
        let mut stream = table! { kind: "poisson", rate: rate(load * frame.bps) };
        stream.extend(lifetime(draft, "stream", span_s));
        draft.sketch.traffic.push(stream);
    }
    if draft.goal != Goal::Bugs {
        return;
    }
    let rivals = [(None, 0.84), (Some(RIVAL), 0.1), (Some("bbr"), 0.06)];
    if let Some(cc) = draft.choose.pick("rival", &rivals) {
        let mut rival = table! { cc: cc, rtt: rtt(draft, "rival.rtt") };
        rival.extend(lifetime(draft, "rival", span_s));
        draft.sketch.flows.push(rival);
    }
    // Connections that open and close all the time.
    if draft.choose.maybe("web", 0.08) {
        let count = draft.choose.between("web.count", 3.0, 80.0, 3.0);
        let size = (frame.packets / 2.0 / count).min(frame.most_outstanding());
        let bps = frame.bps * count * size / frame.packets;
        let size = bytes(size * frame.packet_bytes);
        let mut web = table! { cc: SUBJECT, kind: "web", rate: rate(bps), size: size };
        web.extend(lifetime(draft, "web", span_s));
        draft.sketch.traffic.push(web);
    }
}

/// A competitor sends for no longer than the run's packets take, and has left by `span_s`.
fn lifetime(draft: &mut Draft<'_, '_>, name: &str, span_s: f64) -> Table {
    let choose = &mut *draft.choose;
    let part = choose.between(&format!("{name}.length"), 0.1, 0.9, 0.5);
    let length_s = rounded(part * draft.frame.busy_s().min(span_s), 2);
    if !choose.maybe(&format!("{name}.late"), 0.6) {
        return table! { stop: time(length_s) };
    }
    let part = choose.between(&format!("{name}.start"), 0.05, 0.9, 0.5);
    let start_s = rounded(part * (span_s - length_s), 2);
    table! { start: moment(start_s), stop: moment(start_s + length_s) }
}
