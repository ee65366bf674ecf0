//! Calls an algorithm as the kernel would, in the kernel's order.

#![allow(unsafe_code, reason = "calls the algorithms' C code")]

use crate::paper::Algorithm;

const ONE: f64 = (1u64 << 32) as f64;
pub const NO_THRESHOLD: u32 = 0x7fff_ffff;

/// `struct state` in `harness.c`.
#[repr(C)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub cwnd: u32,
    pub cwnd_cnt: u32,
    pub clamp: u32,
    pub ssthresh: u32,
    prior_cwnd: u32,
    snd_una: u32,
    delivered: u32,
    pub packets_out: u32,
    pub max_packets_out: u32,
    pub lost_out: u32,
    pub retrans_out: u32,
    pub mss: u32,
    pub srtt_eighths_us: u32,
    pub is_cwnd_limited: u32,
    prior_ssthresh: u32,
    pub sacked_out: u32,
    pub total_retrans: u32,
    ca_state: u32,
    pub restart_after_idle: u32,
    pub has_no_namespace: u32,
    pub idle_jiffies: u64,
    pub pacing_rate: u64,
    parameters: [u64; 5],
    private: [u64; 13],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub enum Callback {
    Init,
    OnAck,
    Control,
    Ssthresh,
    SetState,
    UndoCwnd,
    TxStart,
    /// As Linux delivers that event from 7.1.
    OwnTxStart,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CaState {
    Open = 0,
    Cwr = 2,
    Recovery = 3,
    Loss = 4,
}

macro_rules! entries {
    ($($library:literal $entry:ident),*) => {$(
        #[link(name = $library, kind = "static")]
        unsafe extern "C" {
            safe fn $entry(state: &mut State, callback: Callback, argument: u32) -> u32;
        }
    )*};
}
entries!("tahoe" call_tahoe, "reno" call_reno, "reno_classic" call_reno_classic, "bic" call_bic, "aimd" call_aimd, "hstcp" call_hstcp, "stcp" call_stcp);

#[derive(Clone, Debug)]
pub struct Socket {
    pub algorithm: Algorithm,
    pub state: State,
}

impl Socket {
    pub fn new(algorithm: Algorithm, cwnd: u32, ssthresh: u32) -> Self {
        let fixed = |value: f64| (value * ONE).round() as u64;
        let parameters = match algorithm {
            Algorithm::Tahoe { count_acks }
            | Algorithm::Reno { count_acks }
            | Algorithm::ClassicReno { count_acks } => [count_acks.into(), 0, 0, 0, 0],
            Algorithm::Bic(bic) => [
                fixed(bic.beta),
                fixed(bic.smax),
                fixed(bic.smin),
                bic.low_window.into(),
                bic.fast_convergence.into(),
            ],
            Algorithm::Aimd { alpha, beta } => [fixed(alpha), fixed(beta), 0, 0, 0],
            Algorithm::Hstcp | Algorithm::Stcp => [0; 5],
        };
        let state = State {
            cwnd,
            ssthresh,
            clamp: u32::MAX,
            is_cwnd_limited: 1,
            parameters,
            ..State::default()
        };
        let mut socket = Self { algorithm, state };
        socket.call(Callback::Init, 0);
        socket
    }

    pub fn call(&mut self, callback: Callback, argument: u32) -> u32 {
        let entry = match self.algorithm {
            Algorithm::Tahoe { .. } => call_tahoe,
            Algorithm::Reno { .. } => call_reno,
            Algorithm::ClassicReno { .. } => call_reno_classic,
            Algorithm::Bic(_) => call_bic,
            Algorithm::Aimd { .. } => call_aimd,
            Algorithm::Hstcp => call_hstcp,
            Algorithm::Stcp => call_stcp,
        };
        entry(&mut self.state, callback, argument)
    }

    /// With its fraction, for the algorithms that keep one.
    pub fn window(&self) -> f64 {
        let word = match self.algorithm {
            whole if !whole.is_fractional() => 0,
            Algorithm::Bic(_) => self.state.private[3],
            _ => self.state.private[0],
        };
        let [a, b, c, d, ..] = word.to_ne_bytes();
        f64::from(self.state.cwnd) + f64::from(u32::from_ne_bytes([a, b, c, d])) / ONE
    }

    pub fn w_max(&self) -> f64 {
        match self.algorithm {
            Algorithm::Bic(_) => self.state.private[1] as f64 / ONE,
            _ => 0.0,
        }
    }

    /// An ACK that covers this many new packets. 0 is a duplicate.
    pub fn ack(&mut self, packets: u32) {
        self.state.snd_una = self.state.snd_una.wrapping_add(packets);
        self.state.delivered = self.state.delivered.wrapping_add(packets.max(1));
        self.call(Callback::Control, 0);
        if packets > 0 {
            self.call(Callback::OnAck, packets);
        }
    }

    fn set_state(&mut self, state: CaState) {
        self.call(Callback::SetState, state as u32);
        self.state.ca_state = state as u32;
    }

    pub fn begin_cut(&mut self, state: CaState) {
        self.state.prior_cwnd = self.state.cwnd;
        self.state.prior_ssthresh = self.state.ssthresh.max(1);
        self.state.cwnd_cnt = 0;
        self.state.ssthresh = self.call(Callback::Ssthresh, 0);
        if state == CaState::Loss {
            self.state.cwnd = 1;
        }
        self.set_state(state);
    }

    /// All that is in flight proves too large for the path.
    pub fn lower_mtu(&mut self) {
        self.state.lost_out = self.state.packets_out;
        self.state.prior_ssthresh = 0;
        self.set_state(CaState::Loss);
    }

    /// A timeout within the window of a cut, for which the kernel asks no new threshold.
    pub fn time_out_again(&mut self) {
        self.state.lost_out = self.state.packets_out - 3;
        (self.state.prior_ssthresh, self.state.cwnd) = (0, 3 + 1);
        self.set_state(CaState::Loss);
    }

    pub fn end_cut(&mut self) {
        let controls_itself = matches!(
            self.algorithm,
            Algorithm::Tahoe { .. } | Algorithm::ClassicReno { .. }
        );
        if !controls_itself && self.state.ca_state != CaState::Loss as u32 {
            self.state.cwnd = self.state.ssthresh;
        }
        self.set_state(CaState::Open);
    }

    pub fn cut(&mut self, state: CaState) {
        self.begin_cut(state);
        self.end_cut();
    }

    /// A cut that turns out to have been for nothing.
    pub fn spurious(&mut self, state: CaState) {
        let ssthresh = self.state.ssthresh;
        self.begin_cut(state);
        self.state.cwnd = self.state.cwnd.min(self.state.ssthresh);
        self.state.cwnd = self.call(Callback::UndoCwnd, 0);
        self.state.ssthresh = self.state.ssthresh.max(ssthresh);
        self.set_state(CaState::Open);
    }
}
