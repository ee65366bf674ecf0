//! Lakshman and Madhow, "The Performance of TCP/IP for Networks with High
//! Bandwidth-Delay Products and Random Loss", 1997.
//!
//! Models A and B are here, C is in [`chain`] and D in [`shared`]. Numbers in
//! brackets are the paper's equations. Units are packets and seconds.

mod chain;
mod shared;
#[cfg(test)]
mod tests;

pub use shared::SharedPath;

use super::Variant;
use super::numeric::{bisect, integrate, survival};

/// A loss is all but certain to come within this many mean gaps between losses.
const LONGEST_GAP: f64 = 25.0;

/// One connection's path. The models need a buffer of at most [`Path::bdp`].
#[derive(Clone, Copy, Debug)]
pub struct Path {
    /// `mu`.
    pub rate: f64,
    /// `tau`: there and back, without service and queueing.
    pub delay: f64,
    /// `B`: without the packet in service.
    pub buffer: f64,
}

/// The length of one part of a cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Phase {
    pub time: f64,
    pub packets: f64,
}

/// From one buffer overflow in congestion avoidance to the next.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    /// `W0`: the window at which congestion avoidance begins.
    pub start: f64,
    /// Whether slow start overflows the buffer and has to run again.
    pub overflows: bool,
    pub slow_start: Phase,
    /// Avoidance while the link is not yet full.
    pub filling: Phase,
    /// Avoidance while the queue grows.
    pub queueing: Phase,
}

impl Cycle {
    pub fn time(&self) -> f64 {
        self.slow_start.time + self.filling.time + self.queueing.time
    }

    pub fn packets(&self) -> f64 {
        self.slow_start.packets + self.filling.packets + self.queueing.packets
    }
}

impl Path {
    /// `T`: the round trip with an empty queue.
    pub fn round_trip(&self) -> f64 {
        self.delay + 1.0 / self.rate
    }

    /// `P`: the window that fills the link.
    pub fn bdp(&self) -> f64 {
        self.rate * self.round_trip()
    }

    /// `Wpipe`: the largest window that fits (1).
    pub fn pipe(&self) -> f64 {
        self.bdp() + self.buffer
    }

    /// `Wb`: the window at which slow start overflows the buffer (4). The paper
    /// prints the exponent as `ceil(log2(B - 1))`, which its own tables contradict.
    pub fn overflow_window(&self) -> f64 {
        (self.buffer.log2().floor() + 1.0).exp2() + self.buffer
    }

    /// The least whole buffer that Tahoe's slow start does not overflow.
    pub fn buffer_for_one_slow_start(&self) -> f64 {
        let enough = |buffer: f64| {
            let buffer = buffer.floor();
            let path = Self { buffer, ..*self };
            path.overflow_window() > path.pipe() / 2.0
        };
        bisect(1.0, self.bdp() + 1.0, enough).floor()
    }

    /// The cycle that follows a loss which left the threshold at `threshold`.
    pub fn cycle(&self, variant: Variant, threshold: f64) -> Cycle {
        let (round, bdp, overflow) = (self.round_trip(), self.bdp(), self.overflow_window());
        let overflows = variant == Variant::Tahoe && overflow <= threshold;
        let (start, rounds, packets) = match variant {
            Variant::Reno => (threshold, 0.0, 0.0),
            Variant::Tahoe if overflows => {
                let start = (overflow - 1.0).min(threshold / 2.0);
                let rounds = overflow.log2() + 1.0 + start.log2();
                (start, rounds, overflow + start)
            }
            Variant::Tahoe => (threshold, threshold.log2(), threshold),
        };
        let queued = (self.pipe().powi(2) - bdp.powi(2)) / 2.0;
        Cycle {
            start,
            overflows,
            slow_start: Phase {
                time: round * rounds,
                packets,
            },
            // (12, 13)
            filling: Phase {
                time: round * (bdp - start),
                packets: (bdp.powi(2) - start.powi(2)) / 2.0,
            },
            // (14, 15)
            queueing: Phase {
                time: queued / self.rate,
                packets: queued,
            },
        }
    }

    /// The cycle that repeats when only the buffer loses packets.
    pub fn lossless_cycle(&self, variant: Variant) -> Cycle {
        self.cycle(variant, self.pipe() / 2.0)
    }

    /// Utilization without random loss (16, 17).
    pub fn model_a(&self, variant: Variant) -> f64 {
        let cycle = self.lossless_cycle(variant);
        cycle.packets() / (self.rate * cycle.time())
    }

    /// The loss probability from which random loss, not the buffer, caps the window.
    pub fn critical_loss(&self) -> f64 {
        8.0 / (3.0 * self.pipe().powi(2))
    }

    /// The threshold that a typical cycle starts from (25, 26).
    pub fn typical_threshold(&self, loss: f64) -> f64 {
        (self.pipe() / 2.0).min((2.0 / (3.0 * loss)).sqrt())
    }

    /// Utilization under random loss, were every cycle to start alike (45, 46).
    pub fn model_b(&self, variant: Variant, loss: f64) -> f64 {
        let cycle = self.cycle(variant, self.typical_threshold(loss));
        let (round, start, before) = (self.round_trip(), cycle.start, cycle.slow_start);
        // A loss at `time` after slow start, weighted by its cycle's throughput.
        let term = |time: f64, packets: f64, rate: f64| {
            let elapsed = before.time + time;
            let throughput = if elapsed > 0.0 {
                packets / elapsed
            } else {
                rate
            };
            loss * survival(loss, packets) * throughput * rate
        };

        // Stopping where no cycle gets to keeps the steps fine on the longest paths.
        let horizon = LONGEST_GAP / loss;
        let last_round = (start.powi(2) + 2.0 * horizon).sqrt() - start;
        let filling = integrate(0.0, cycle.filling.time.min(last_round * round), |time| {
            let rounds = time / round;
            let packets = before.packets + start * rounds + rounds.powi(2) / 2.0;
            term(time, packets, (start + rounds) / round)
        });
        let queueing = integrate(0.0, cycle.queueing.packets.min(horizon), |queued| {
            let packets = before.packets + cycle.filling.packets + queued;
            term(cycle.filling.time + queued / self.rate, packets, 1.0)
        });
        let whole = survival(loss, cycle.packets()) * cycle.packets() / cycle.time();
        (filling + queueing + whole) / self.rate
    }
}
