//! Model D: connections with different delays that all lose together.

use super::{Variant, bisect};

#[derive(Clone, Debug)]
pub struct SharedPath {
    pub rate: f64,
    pub buffer: f64,
    /// Each connection's `tau`.
    pub delays: Vec<f64>,
}

/// The cycle that all connections go through in step.
#[derive(Clone, Debug)]
pub struct SharedCycle {
    /// `t_A`: avoidance while the link is not full. Zero with a large buffer.
    pub filling: f64,
    /// `t_B`: avoidance while the queue grows.
    pub queueing: f64,
    /// `D`: the least queueing delay. Zero with a small buffer.
    pub standing_delay: f64,
    /// Each connection's window when avoidance begins.
    pub windows: Vec<f64>,
    pub shares: Vec<f64>,
}

impl SharedPath {
    /// Each congestion episode halves every window `halvings` times: once for
    /// Tahoe and for Linux's Reno, twice for the paper's Reno.
    pub fn model_d(&self, variant: Variant, halvings: i32) -> SharedCycle {
        let cut = 2f64.powi(halvings);
        let (filling, queueing, standing_delay) = match self.small_buffer(cut) {
            (filling, queueing) if filling >= 0.0 => (filling, queueing, 0.0),
            _ => {
                let (queueing, standing_delay) = self.large_buffer(cut);
                (0.0, queueing, standing_delay)
            }
        };
        let connection = |empty: f64| {
            let mean = self.mean_round_trip(empty, standing_delay);
            let start = (filling / empty + queueing / mean) / (cut - 1.0);
            let full = start + filling / empty;
            let packets = filling * (start + full) / (2.0 * empty)
                + queueing * (full + cut * start) / (2.0 * mean);
            let (early_packets, early_time) = match variant {
                Variant::Reno => (0.0, 0.0),
                Variant::Tahoe => (start, empty * start.log2()),
            };
            let throughput = (early_packets + packets) / (early_time + filling + queueing);
            (start, throughput / self.rate)
        };
        let (windows, shares) = self.round_trips().map(connection).unzip();
        SharedCycle {
            filling,
            queueing,
            standing_delay,
            windows,
            shares,
        }
    }

    /// Each connection's `T`.
    fn round_trips(&self) -> impl Iterator<Item = f64> {
        self.delays.iter().map(|delay| delay + 1.0 / self.rate)
    }

    /// The sum over connections of one over a product of round trips.
    fn sum_inverse(&self, product: impl Fn(f64) -> f64) -> f64 {
        self.round_trips().map(|empty| 1.0 / product(empty)).sum()
    }

    /// `F`: the round trip with a full queue.
    fn full_round_trip(&self, empty: f64) -> f64 {
        empty + self.buffer / self.rate
    }

    /// `H`: the mean round trip while the queue grows.
    fn mean_round_trip(&self, empty: f64, standing_delay: f64) -> f64 {
        (empty + standing_delay).midpoint(self.full_round_trip(empty))
    }

    /// `t_A` and `t_B` if the queue empties in every cycle (33-37).
    fn small_buffer(&self, cut: f64) -> (f64, f64) {
        if self.buffer == 0.0 {
            // The two equations below coincide, and no time is spent queueing.
            let filling = (cut - 1.0) * self.rate / (cut * self.sum_inverse(|t| t * t));
            return (filling, 0.0);
        }
        let (mean, full) = (
            |t| self.mean_round_trip(t, 0.0),
            |t| self.full_round_trip(t),
        );
        let a = cut * self.sum_inverse(|t| t * t);
        let b = self.sum_inverse(|t| t * mean(t));
        let c = self.sum_inverse(|t| t * full(t));
        let d = self.sum_inverse(|t| mean(t) * full(t));
        let scale = (cut - 1.0) * self.rate / (a * d - b * c);
        (scale * (d - b / cut), scale * (a / cut - c))
    }

    /// `t_B` and `D` if the queue never empties (38-42).
    fn large_buffer(&self, cut: f64) -> (f64, f64) {
        let scale = |delay| {
            let product = |t| self.mean_round_trip(t, delay) * self.full_round_trip(t);
            self.rate / (cut * self.sum_inverse(product))
        };
        let delay = bisect(0.0, self.buffer / self.rate, |delay| {
            let product = |t| self.mean_round_trip(t, delay) * (t + delay);
            scale(delay) * self.sum_inverse(product) <= self.rate
        });
        ((cut - 1.0) * scale(delay), delay)
    }
}
