//! Xu, Harfoush and Rhee, "Binary Increase Congestion Control (BIC) for Fast
//! Long-Distance Networks", 2004: response functions and RTT unfairness.
//!
//! Windows are in packets, and `loss` is loss events for each packet sent.
//! Numbers in brackets are the paper's equations.

mod ideal;
#[cfg(test)]
mod tests;

use std::f64::consts::LN_2;

pub use ideal::{Gaps, Pipe};

use super::numeric::{bisect, lambert_w};

/// HighSpeed TCP's corners: a window, and the loss at which it is sustained.
/// They give the paper's crossing at 31 and its exponent of 0.82, not RFC 3649's.
const HSTCP_LOW: (f64, f64) = (31.0, 0.0015);
const HSTCP_HIGH: (f64, f64) = (83_000.0, 1e-7);

const STCP_GAIN: f64 = 0.01;
const STCP_BETA: f64 = 0.125;
const STCP_LOW_WINDOW: f64 = 16.0;

/// A rule for the window in congestion avoidance. `beta` is the fraction given up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Tcp,
    Aimd { alpha: f64, beta: f64 },
    Hstcp,
    Stcp,
    Bic(Bic),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bic {
    pub beta: f64,
    pub smax: f64,
    pub smin: f64,
    pub low_window: f64,
    pub fast_convergence: bool,
}

impl Bic {
    /// The window at which losses come, if one comes every `1 / loss` packets.
    fn peak(&self, loss: f64) -> f64 {
        let Self {
            beta, smax, smin, ..
        } = *self;
        let argument = 4.0 * LN_2 * beta * (-2.0 * beta).exp2() / (loss * smin);
        let searching_only = LN_2 / (loss * lambert_w(argument));
        if searching_only * beta <= 2.0 * smax {
            return searching_only;
        }
        // (4)
        let a = beta * (2.0 - beta) / (2.0 * smax);
        let b = (smax / smin).log2() + (2.0 - beta) / 2.0;
        ((b * b + 4.0 * a * (smax - smin + 1.0 / loss)).sqrt() - b) / (2.0 * a)
    }

    /// `N1 + N2`: round trips from a loss at `peak` back up to it.
    fn rounds(&self, peak: f64) -> f64 {
        let gap = peak * self.beta;
        let searched = gap.min(2.0 * self.smax);
        (gap - searched) / self.smax + (searched / self.smin).log2() + 2.0
    }

    /// The inverse of [`Bic::rounds`].
    fn peak_after(&self, rounds: f64) -> f64 {
        let searching = rounds.min(self.rounds(2.0 * self.smax / self.beta));
        (self.smin * (searching - 2.0).exp2() + (rounds - searching) * self.smax) / self.beta
    }

    /// (5) for large windows and (7) for small ones.
    fn response(&self, loss: f64) -> f64 {
        1.0 / (loss * self.rounds(self.peak(loss)))
    }

    /// Each flow's throughput when all lose together and their peaks add up to `rate`.
    fn synchronized_rates(&self, round_trips: &[f64], rate: f64) -> Vec<f64> {
        // Below `low_window` a flow is standard TCP, which regains a packet a round.
        let peak = |rounds: f64| {
            let standard = (2.0 * rounds).min(self.low_window);
            self.peak_after(rounds).max(standard)
        };
        let epoch = bisect(-30.0, 30.0, |ln_epoch| {
            let peak_rate = |rtt: &f64| peak(ln_epoch.exp() / rtt) / rtt;
            round_trips.iter().map(peak_rate).sum::<f64>() >= rate
        })
        .exp();
        let throughput = |rtt: &f64| {
            let peak = peak(epoch / rtt);
            self.mean_window(peak) / rtt
        };
        round_trips.iter().map(throughput).collect()
    }

    /// `(Y1 + Y2) / (N1 + N2)` (2, 3), or standard TCP's mean below `low_window`.
    fn mean_window(&self, peak: f64) -> f64 {
        let gap = peak * self.beta;
        if peak <= self.low_window || gap <= self.smin {
            return 0.75 * peak;
        }
        let searched = gap.min(2.0 * self.smax);
        let additive_rounds = (gap - searched) / self.smax;
        let shortfall =
            additive_rounds * (gap + searched + self.smax) / 2.0 + 2.0 * searched - self.smin;
        peak - shortfall / self.rounds(peak)
    }
}

impl Protocol {
    /// The response function `R(p)`: mean packets a round trip, with evenly spaced
    /// losses. It is the bare formula, also where the protocol would act as TCP.
    pub fn response(&self, loss: f64) -> f64 {
        match *self {
            Self::Tcp => (1.5 / loss).sqrt(),
            Self::Aimd { alpha, beta } => (alpha * (2.0 - beta) / (2.0 * beta * loss)).sqrt(),
            Self::Hstcp => 0.15 / loss.powf(0.82),
            Self::Stcp => STCP_GAIN / (-(-STCP_BETA).ln_1p() * loss),
            Self::Bic(bic) => bic.response(loss),
        }
    }

    /// [`Protocol::response`], or TCP's at the small windows where the protocol is TCP.
    pub fn response_with_fallback(&self, loss: f64) -> f64 {
        let (own, standard) = (self.response(loss), Self::Tcp.response(loss));
        match *self {
            Self::Tcp | Self::Aimd { .. } => own,
            Self::Hstcp | Self::Stcp => own.max(standard),
            Self::Bic(bic) if own >= bic.low_window => own,
            Self::Bic(bic) => standard.min(bic.low_window),
        }
    }

    /// `d` in `R = c / p^d`, near `loss`. Only BIC's varies.
    pub fn exponent(&self, loss: f64) -> f64 {
        const STEP: f64 = 1.001;
        (self.response(loss / STEP) / self.response(loss * STEP)).ln() / (2.0 * STEP.ln())
    }

    /// Each flow's fraction of the total throughput when all lose together: in
    /// proportion to `RTT^(-1 / (1 - d))`, from (1). This is the worst case.
    pub fn synchronized_shares(&self, round_trips: &[f64], rate: f64) -> Vec<f64> {
        let shortest = round_trips.iter().copied().fold(f64::INFINITY, f64::min);
        let by_power = |power: f64| -> Vec<f64> {
            let weight = |rtt: &f64| (shortest / rtt).powf(power);
            round_trips.iter().map(weight).collect()
        };
        let weights = match self {
            Self::Bic(bic) => bic.synchronized_rates(round_trips, rate),
            Self::Stcp => by_power(f64::INFINITY),
            Self::Tcp | Self::Aimd { .. } | Self::Hstcp => {
                by_power(1.0 / (1.0 - self.exponent(1e-6)))
            }
        };
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / total).collect()
    }

    /// The fraction of `window` that a loss takes.
    pub fn decrease(&self, window: f64) -> f64 {
        match *self {
            Self::Aimd { beta, .. } => beta,
            Self::Hstcp if window > HSTCP_LOW.0 => 0.5 - 0.4 * hstcp_position(window).min(1.0),
            Self::Stcp if window >= STCP_LOW_WINDOW => STCP_BETA,
            Self::Bic(bic) if window >= bic.low_window => bic.beta,
            _ => 0.5,
        }
    }

    /// Packets gained in a round trip at `window`. `target` is BIC's `Wmax`.
    fn increase(&self, window: f64, target: f64) -> f64 {
        match *self {
            Self::Aimd { alpha, .. } => alpha,
            Self::Hstcp if window > HSTCP_LOW.0 => {
                let loss = HSTCP_LOW.1 * (HSTCP_HIGH.1 / HSTCP_LOW.1).powf(hstcp_position(window));
                let beta = self.decrease(window);
                (2.0 * window.powi(2) * loss * beta / (2.0 - beta)).max(1.0)
            }
            Self::Stcp if window >= STCP_LOW_WINDOW => STCP_GAIN * window,
            Self::Bic(bic) if window >= bic.low_window => {
                let step = ((target - window) / 2.0).max(window - target);
                step.max(bic.smin).min(bic.smax)
            }
            _ => 1.0,
        }
    }

    /// BIC's `Wmax` after a loss at `window`.
    fn next_target(&self, window: f64, target: f64) -> f64 {
        match *self {
            Self::Bic(bic) if window < bic.low_window => target,
            Self::Bic(bic) if window < target && bic.fast_convergence => {
                window * (1.0 - bic.beta / 2.0)
            }
            _ => window,
        }
    }
}

/// Where `window` lies between HighSpeed TCP's corners, from 0 to 1 on a log scale.
fn hstcp_position(window: f64) -> f64 {
    (window / HSTCP_LOW.0).ln() / (HSTCP_HIGH.0 / HSTCP_LOW.0).ln()
}
