//! What the path does to packets all the time, on the way out and on the way back.

use toml::{Table, Value};

use super::frame::Frame;
use super::sketch::{packets, percent, rate, table, time};
use super::wide::Draft;
use crate::study::hunt::choice::Range;

const ACK_BYTES: f64 = 52.0;

#[derive(Clone, Copy)]
enum Queue {
    DropTail,
    /// Marks above a threshold, as data centres do.
    Step,
    Red,
    Named(&'static str),
}

pub fn add(draft: &mut Draft<'_, '_>) {
    queue(draft);
    impairments(draft);
    way_back(draft);
}

fn queue(draft: &mut Draft<'_, '_>) {
    let (buffer, forward) = (draft.frame.buffer, &mut draft.sketch.forward);
    forward.extend(table! { buffer: packets(buffer) });
    if draft.pins.has("forward.queue") || draft.pins.has("forward.mark_above") {
        return;
    }
    let queues = [
        (Queue::DropTail, 0.66),
        (Queue::Step, 0.14),
        (Queue::Red, 0.05),
        (Queue::Named("codel"), 0.04),
        (Queue::Named("fq_codel"), 0.05),
        (Queue::Named("pie"), 0.03),
        (Queue::Named("dropfront"), 0.03),
    ];
    let marks = match draft.choose.pick("queue", &queues) {
        Queue::DropTail => false,
        Queue::Step => {
            let part = draft.choose.between("queue.mark", 0.02, 0.6, 0.2);
            forward.extend(table! { mark_above: packets(part * buffer) });
            true
        }
        Queue::Red => {
            forward.extend(table! { queue: "red" });
            let marks = draft.choose.maybe("queue.ecn", 0.6);
            if marks {
                forward.extend(table! { red: table! { ecn: true } });
            }
            marks
        }
        Queue::Named(name) => {
            forward.extend(table! { queue: name });
            draft.choose.maybe("queue.ecn", 0.5)
        }
    };
    if marks {
        draft.sketch.tcp.extend(table! { ecn: true });
    }
}

fn impairments(draft: &mut Draft<'_, '_>) {
    let frame = draft.frame;
    let mut link = Table::new();
    if draft.wants("forward.loss", 0.22) {
        link.extend(table! { loss: loss(draft, "forward.loss", Range::new(1e-4, 0.3)) });
    }
    if draft.wants("forward.reorder", 0.15) {
        let fraction = draft.choose.between("reorder.fraction", 1e-3, 0.4, 0.01);
        let delay_s = wait_s(draft, "reorder.delay", 5.0);
        let reorder = table! { fraction: percent(fraction), delay: time(delay_s) };
        link.extend(table! { reorder: reorder });
    }
    if draft.wants("forward.police", 0.08) {
        let part = draft.choose.between("police.rate", 0.03, 0.9, 0.5);
        let burst = draft.choose.between("police.burst", 2.0, 2000.0, 100.0);
        let police = table! { rate: rate(part * frame.bps), burst: packets(burst) };
        link.extend(table! { police: police });
    }
    if draft.wants("forward.duplicate", 0.05) {
        let fraction = draft.choose.between("duplicate", 1e-3, 0.5, 0.01);
        link.extend(table! { duplicate: percent(fraction) });
    }
    link.extend(uneven_delay(draft, "forward"));
    draft.sketch.forward.extend(link);
}

/// ACKs that are lost, thinned by a slow link or held back arrive as stretched ones do.
fn way_back(draft: &mut Draft<'_, '_>) {
    let Frame {
        bps, packet_bytes, ..
    } = draft.frame;
    let mut link = Table::new();
    if draft.wants("reverse.rate", 0.1) {
        let part = draft.choose.between("reverse.part", 0.03, 3.0, 1.0);
        let buffer = draft.choose.between("reverse.buffer", 2.0, 300.0, 10.0);
        let bps = part * bps * ACK_BYTES / packet_bytes;
        link.extend(table! { rate: rate(bps), buffer: packets(buffer) });
    }
    if draft.wants("reverse.loss", 0.12) {
        link.extend(table! { loss: loss(draft, "reverse.loss", Range::new(0.03, 0.95)) });
    }
    link.extend(uneven_delay(draft, "reverse"));
    draft.sketch.reverse.extend(link);
}

/// Jitter and slots.
fn uneven_delay(draft: &mut Draft<'_, '_>, way: &str) -> Table {
    let mut link = Table::new();
    if draft.wants(&format!("{way}.jitter"), 0.08) {
        let mean_s = wait_s(draft, &format!("{way}.jitter.mean"), 2.0);
        let mut jitter = table! { mean: time(mean_s), deviation: time(mean_s / 2.0) };
        if draft.choose.maybe(&format!("{way}.jitter.reorder"), 0.4) {
            jitter.extend(table! { reorder: true });
        }
        link.extend(table! { jitter: jitter });
    }
    if draft.wants(&format!("{way}.slot"), 0.1) {
        let every_s = wait_s(draft, &format!("{way}.slot.every"), 3.0).max(20e-6);
        link.extend(table! { slot: table! { every: time(every_s) } });
    }
    link
}

/// A time for which a packet is held, of at most so many round trips.
fn wait_s(draft: &mut Draft<'_, '_>, name: &str, most_rounds: f64) -> f64 {
    let rounds = draft.choose.between(name, 0.03, most_rounds, 0.5);
    (rounds * draft.frame.round_s()).clamp(1e-6, draft.frame.longest_delay_s())
}

fn loss(draft: &mut Draft<'_, '_>, key: &str, range: Range) -> Value {
    let choose = &mut *draft.choose;
    let fraction = choose.number(&format!("{key}.fraction"), range, 0.01);
    if fraction > 0.5 || !choose.maybe(&format!("{key}.bursts"), 0.3) {
        return percent(fraction).into();
    }
    let burst = choose.between(&format!("{key}.burst"), 2.0, 30.0, 5.0);
    let bursts = table! {
        kind: "gilbert-elliott",
        to_bad: percent(fraction / burst),
        to_good: percent(1.0 / burst),
    };
    bursts.into()
}
