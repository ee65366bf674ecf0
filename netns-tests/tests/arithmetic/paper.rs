//! The papers' rules in floating point, with no code in common with the algorithms.

#[derive(Clone, Copy, Debug)]
pub enum Algorithm {
    Tahoe { count_acks: bool },
    Reno { count_acks: bool },
    ClassicReno { count_acks: bool },
    Bic(Bic),
    Aimd { alpha: f64, beta: f64 },
    Hstcp,
    Stcp,
}

#[derive(Clone, Copy, Debug)]
pub struct Bic {
    pub beta: f64,
    pub smax: f64,
    pub smin: f64,
    pub low_window: u32,
    pub fast_convergence: bool,
}

pub const BIC: Bic = Bic {
    beta: 0.125,
    smax: 32.0,
    smin: 0.01,
    low_window: 14,
    fast_convergence: true,
};

fn hstcp_b(w: f64) -> f64 {
    (0.5 - 0.4 * (w / 31.0).ln() / (83000.0f64 / 31.0).ln()).clamp(0.1, 0.5)
}

fn hstcp_a(w: f64) -> f64 {
    let d = (83000.0f64 / 31.0).ln() / (0.0015f64 / 1e-7).ln();
    let p = 0.0015 * (31.0 / w).powf(1.0 / d);
    (2.0 * w * w * p * hstcp_b(w) / (2.0 - hstcp_b(w))).max(1.0)
}

impl Algorithm {
    /// Packets per round trip in congestion avoidance.
    pub fn increase(self, w: f64, w_max: f64) -> f64 {
        match self {
            Self::Bic(bic) if w < bic.low_window.into() => 1.0,
            Self::Bic(bic) if w_max - w > 2.0 * bic.smax => bic.smax,
            Self::Bic(bic) if w < w_max => ((w_max - w) / 2.0).max(bic.smin),
            Self::Bic(bic) if w - w_max <= bic.smax => (w - w_max).max(bic.smin),
            Self::Bic(bic) => bic.smax,
            Self::Aimd { alpha, .. } => alpha,
            Self::Hstcp if w > 31.0 => hstcp_a(w),
            Self::Stcp if w >= 16.0 => 0.01 * w.floor(),
            _ => 1.0,
        }
    }

    /// The fraction of the window that a loss takes.
    pub fn decrease(self, w: f64) -> f64 {
        match self {
            Self::Bic(bic) if w >= bic.low_window.into() => bic.beta,
            Self::Aimd { beta, .. } => beta,
            Self::Hstcp => hstcp_b(w),
            Self::Stcp if w >= 16.0 => 0.125,
            _ => 0.5,
        }
    }

    pub fn w_max_after_loss(self, w: f64, w_max: f64) -> f64 {
        match self {
            Self::Bic(bic) if w < bic.low_window.into() => w_max,
            Self::Bic(bic) if bic.fast_convergence && w < w_max => w * (1.0 - bic.beta / 2.0),
            Self::Bic(_) => w,
            _ => 0.0,
        }
    }

    /// Tahoe and Reno count ACKs up to a whole packet instead.
    pub fn is_fractional(self) -> bool {
        !matches!(
            self,
            Self::Tahoe { .. } | Self::Reno { .. } | Self::ClassicReno { .. }
        )
    }

    pub fn counted(self, packets: u32) -> u32 {
        match self {
            Self::Tahoe { count_acks: true }
            | Self::Reno { count_acks: true }
            | Self::ClassicReno { count_acks: true } => 1,
            _ => packets,
        }
    }
}
