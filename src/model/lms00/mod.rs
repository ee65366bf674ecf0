//! Lakshman, Madhow and Suter, "TCP/IP Performance with Random Loss and
//! Bidirectional Congestion", 2000: a fast link whose ACKs return over a slow one.
//!
//! The window grows for each ACK that survives, however many packets it covers.
//! Units are packets and seconds.

#[cfg(test)]
mod tests;

use super::Variant;
use super::numeric::bisect;

/// Duplicate ACKs that start a recovery.
pub const DUPLICATE_ACKS: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub struct Path {
    /// `mu_f`, in data packets.
    pub forward_rate: f64,
    /// `mu_r`, in ACKs. It is the lower of the two.
    pub ack_rate: f64,
    /// `B_f` and `B_r`: without the packet in service.
    pub forward_buffer: f64,
    pub ack_buffer: f64,
    /// `tau`: propagation, there and back.
    pub delay: f64,
    /// `t_o`.
    pub timeout: f64,
    /// Whether a full ACK queue drops its oldest ACK instead of the newest.
    pub drop_front: bool,
}

/// How the forward buffer compares with the asymmetry `k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Regime {
    /// Case 1, `k <= B_f <= 3k`: fast retransmit works.
    Matched,
    /// Case 2, `B_f < k`: the burst that one ACK releases overflows the buffer.
    BurstLimited,
    /// Case 3, `B_f > 3k`: the retransmission's ACK meets a full ACK queue.
    AckQueueFull,
}

/// Congestion avoidance from one loss to the next. Slow start is left out.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    /// `W_final`.
    pub peak: f64,
    pub packets: f64,
    pub sending: f64,
    /// Spent waiting for a timeout.
    pub idle: f64,
}

impl Cycle {
    pub fn throughput(&self) -> f64 {
        self.packets / (self.sending + self.idle)
    }
}

impl Path {
    /// `k`: data packets for each ACK that the two links can carry.
    pub fn asymmetry(&self) -> f64 {
        self.forward_rate / self.ack_rate
    }

    /// `T`: the least round trip.
    fn round_trip(&self) -> f64 {
        self.delay + 1.0 / self.ack_rate + 1.0 / self.forward_rate
    }

    /// `D`: the round trip with the ACK queue full.
    pub fn loaded_round_trip(&self) -> f64 {
        self.round_trip() + self.ack_buffer / self.ack_rate
    }

    /// The throughput of a constant window that saturates the reverse link.
    pub fn fixed_window_throughput(&self, window: f64) -> f64 {
        (window / self.loaded_round_trip()).min(self.forward_rate)
    }

    /// `W_full`: the window that fills the forward link.
    pub fn full_window(&self) -> f64 {
        self.forward_rate * self.loaded_round_trip()
    }

    /// `W_max`: the window that overflows the forward buffer.
    pub fn overflow_window(&self) -> f64 {
        self.full_window() + self.forward_buffer
    }

    /// `W_max` under drop-from-front, where the ACKs that survive hardly wait.
    /// The paper overlooks this, and [`Path::cycle`] follows the paper.
    pub fn overflow_window_with_drop_front(&self) -> f64 {
        self.forward_rate * self.round_trip() + self.ack_buffer + self.forward_buffer
    }

    pub fn regime(&self) -> Regime {
        // Rates given in bits must not miss a whole `k` by a rounding error.
        let bursts = self.forward_buffer / self.asymmetry();
        if bursts < 1.0 - 1e-9 {
            Regime::BurstLimited
        } else if bursts > DUPLICATE_ACKS + 1e-9 {
            Regime::AckQueueFull
        } else {
            Regime::Matched
        }
    }

    /// The cycle without random loss. `None` where the paper's estimate of the
    /// burst-limited window has no solution.
    pub fn cycle(&self, variant: Variant) -> Option<Cycle> {
        let regime = self.regime();
        let peak = match regime {
            Regime::BurstLimited => self.burst_window(variant)?,
            Regime::Matched | Regime::AckQueueFull => self.overflow_window(),
        };
        Some(match variant {
            // Recovery ends in a burst: a second halving, and a third at the timeout.
            Variant::Reno => self.climb(peak / 8.0, peak, self.timeout),
            Variant::Tahoe if regime == Regime::AckQueueFull && !self.drop_front => {
                self.climb(peak / 2.0, peak, self.timeout)
            }
            Variant::Tahoe => self.climb(peak / 2.0, peak, 0.0),
        })
    }

    /// (11), with the knee clamped: as printed it turns negative in case 2.
    fn climb(&self, start: f64, peak: f64, idle: f64) -> Cycle {
        let knee = self.full_window().clamp(start, peak);
        let filling =
            (knee.powi(3) - start.powi(3)) / (3.0 * self.ack_rate * self.loaded_round_trip());
        Cycle {
            peak,
            packets: filling + self.asymmetry() * (peak.powi(2) - knee.powi(2)) / 2.0,
            sending: (peak.powi(2) - start.powi(2)) / (2.0 * self.ack_rate),
            idle,
        }
    }

    /// The median window at which one of the circulating bursts outgrows the
    /// forward buffer, when each increment joins a burst at random.
    fn burst_window(&self, variant: Variant) -> Option<f64> {
        let bursts = self.ack_rate * self.delay + 1.0 + self.ack_buffer;
        let fatal = self.forward_buffer + 1.0;
        // Stirling's series, so that no buffer is too large.
        let ln_factorial = fatal * fatal.ln() - fatal
            + (std::f64::consts::TAU * fatal).ln() / 2.0
            + 1.0 / (12.0 * fatal)
            - 1.0 / (360.0 * fatal.powi(3));
        let chance_of_fatal = |mean: f64| (fatal * mean.ln() - mean - ln_factorial).exp();

        // Reno restarts from an eighth of its peak, so each burst gains 7 packets.
        let reno_bursts = 0.5 / chance_of_fatal(7.0);
        if variant == Variant::Reno && reno_bursts <= bursts {
            return Some(8.0 * reno_bursts);
        }
        let likely = |mean| bursts * chance_of_fatal(mean) >= 0.5;
        likely(fatal).then(|| bursts * (1.0 + bisect(0.0, fatal, likely)))
    }

    /// `q_crit`: random loss below this does Tahoe no harm.
    pub fn critical_loss(&self) -> f64 {
        24.0 / 7.0 * self.acks_in_flight() / self.overflow_window().powi(3)
    }

    /// The paper's rule of thumb: throughput suffers well above this loss.
    pub fn marked_loss(&self) -> f64 {
        1.0 / (self.asymmetry() * (self.forward_rate * self.round_trip()).powi(2))
    }

    /// Tahoe's typical cycle in case 1 under random loss. The paper stops at the
    /// thresholds; this puts its typical window `w_q` into the cycle formula.
    pub fn lossy_cycle(&self, loss: f64) -> Cycle {
        let typical = (3.0 * self.acks_in_flight() / (7.0 * loss)).cbrt();
        let start = typical.min(self.overflow_window() / 2.0);
        self.climb(start, 2.0 * start, 0.0)
    }

    fn acks_in_flight(&self) -> f64 {
        self.ack_rate * self.loaded_round_trip()
    }

    /// The path as a connection sees it whose ACKs get `share` of the reverse link.
    pub fn with_reverse_share(&self, share: f64) -> Self {
        Self {
            ack_rate: self.ack_rate * share,
            ..*self
        }
    }

    /// The forward buffer that rides out the gap in the ACKs while the reverse
    /// link sends a data packet as large as `size_in_acks` of them.
    pub fn buffer_for_reverse_packet(&self, size_in_acks: f64) -> f64 {
        self.asymmetry() * size_in_acks
    }
}
