//! An ideal sender: a window rule applied at every ACK, as a fluid, with no
//! recovery time and no timeouts.
//!
//! The paper's response functions space losses evenly, move the window once a
//! round trip and leave out BIC's probing, which puts them up to 40% below what
//! its own rules give under random loss. This follows the rules themselves.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::Protocol;

const EPOCHS: usize = 4000;
/// Epochs that are left out while the window finds its level.
const SETTLING: usize = 200;
const LEAST_WINDOW: f64 = 2.0;

/// The packets between one loss and the next, apart from buffer overflows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gaps {
    Endless,
    Even(f64),
    /// Exponential, with this mean.
    Random(f64),
}

/// The windows at which the link is full and at which its buffer overflows.
#[derive(Clone, Copy, Debug)]
pub struct Pipe {
    pub full: f64,
    pub overflow: f64,
}

impl Pipe {
    pub const UNLIMITED: Self = Self {
        full: f64::INFINITY,
        overflow: f64::INFINITY,
    };
}

/// Time is counted in round trips of the empty path.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub packets: f64,
    pub time: f64,
    pub epochs: f64,
}

impl Totals {
    /// Packets delivered in a round trip of the empty path.
    pub fn throughput(&self) -> f64 {
        self.packets / self.time
    }
}

impl Gaps {
    /// The exponential's quantiles in a fixed shuffle: they have far less
    /// sampling error than independent draws, and never vary between calls.
    fn sample(self) -> Vec<f64> {
        match self {
            Self::Endless => vec![f64::INFINITY; 2 * SETTLING],
            Self::Even(gap) => vec![gap; 2 * SETTLING],
            Self::Random(mean) => {
                let quantile = |i| -mean * ((i as f64 + 0.5) / EPOCHS as f64).ln();
                let mut gaps: Vec<f64> = (0..EPOCHS).map(quantile).collect();
                gaps.shuffle(&mut Pcg64Mcg::seed_from_u64(0));
                gaps.extend_from_within(..SETTLING);
                gaps
            }
        }
    }
}

impl Protocol {
    /// Follows the window through many losses. The gaps or the pipe must be finite.
    pub fn follow(&self, gaps: Gaps, pipe: Pipe) -> Totals {
        self.follow_resting(gaps, pipe, 0.0)
    }

    /// The same if the window stands still for `rounds` after each cut, as it does in a recovery.
    pub fn follow_resting(&self, gaps: Gaps, pipe: Pipe, rounds: f64) -> Totals {
        let mut window = match gaps {
            Gaps::Endless => pipe.overflow,
            Gaps::Even(gap) | Gaps::Random(gap) => {
                self.response_with_fallback(1.0 / gap).min(pipe.overflow)
            }
        };
        let (mut target, mut totals) = (0.0, Totals::default());
        let (samples, mut left_over) = (gaps.sample(), 0.0);
        for (epoch, gap) in samples.into_iter().enumerate() {
            if epoch == SETTLING {
                totals = Totals::default();
            }
            target = self.next_target(window, target);
            window = (window * (1.0 - self.decrease(window))).max(LEAST_WINDOW);
            // An overflow does not restart the count towards a periodic loss.
            let resumed = matches!(gaps, Gaps::Even(_)) && left_over > 0.0;
            let gap = if resumed { left_over } else { gap };
            let rested = (rounds * window).min(gap);
            totals.packets += rested;
            totals.time += rested / window.min(pipe.full);
            (window, left_over) = self.climb(window, target, gap - rested, pipe, &mut totals);
            totals.epochs += 1.0;
        }
        totals
    }

    /// Grows `window` until `packets` are sent or the buffer overflows. Returns
    /// the window reached and the packets not sent.
    pub(super) fn climb(
        &self,
        mut window: f64,
        target: f64,
        mut packets: f64,
        pipe: Pipe,
        totals: &mut Totals,
    ) -> (f64, f64) {
        while packets > 0.0 && window < pipe.overflow {
            let next = (window + self.stride(window, target)).min(pipe.overflow);
            let middle = window.midpoint(next);
            let needed = middle * (next - window) / self.increase(middle, target);
            let sent = needed.min(packets);
            let reached = if sent < needed {
                window + (next - window) * sent / needed
            } else {
                next
            };
            totals.packets += sent;
            totals.time += sent / window.midpoint(reached).min(pipe.full);
            (window, packets) = (reached, packets - sent);
        }
        (window, packets)
    }

    /// A growth of the window over which the increase is nearly constant. Being
    /// relative, it makes an epoch cost the same at any window.
    fn stride(&self, window: f64, target: f64) -> f64 {
        let coarse = 0.03 * window;
        match self {
            Self::Bic(bic) if window >= bic.low_window => {
                let distance = (target - window).abs().max(bic.smin);
                (0.2 * distance).clamp(1e-12 * window, coarse)
            }
            _ => coarse,
        }
    }
}
