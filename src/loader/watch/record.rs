//! One sample, loss event or closed connection, as `bpf/watch.bpf.c` lays it out.

use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use serde::Serialize;

use super::fields::Fields;
use super::usage::{Limits, Usage};
use crate::base::stats::ratio;
use crate::loader::netns::Identity;

/// `enum tcp_ca_state`.
const STATES: [&str; 5] = ["open", "disorder", "cwr", "recovery", "loss"];
/// `enum regime` in `bpf/bic.h`.
const REGIMES: [&str; 5] = [
    "standard",
    "additive_increase",
    "binary_search",
    "max_probing",
    "additive_probing",
];
/// `enum limit`.
const LIMITS: [&str; 4] = ["network", "application", "send_buffer", "receive_window"];
/// `enum kind`.
const SAMPLE: u32 = 0;
const CLOSE: u32 = 2;
const NO_THRESHOLD: u32 = 0x7fff_ffff;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Sample,
    /// A cut with nothing to retransmit: an ECN mark, or a full queue on the host.
    Cwr,
    Recovery,
    Timeout,
}

impl Event {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sample => "sample",
            Self::Cwr => "cwr",
            Self::Recovery => "recovery",
            Self::Timeout => "timeout",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Record {
    Window(Window),
    Close(Close),
}

#[derive(Clone, Debug, Serialize)]
pub struct Connection {
    /// Since the watch began.
    pub time_s: f64,
    #[serde(flatten)]
    pub namespace: Identity,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub cc: String,
}

/// A sample or a loss event.
#[derive(Clone, Debug, Serialize)]
pub struct Window {
    pub event: Event,
    #[serde(flatten)]
    pub connection: Connection,
    pub state: &'static str,
    /// For a loss event, the window before the cut.
    pub cwnd: u32,
    pub ssthresh: Option<u32>,
    pub rtt_s: f64,
    pub retransmits: u32,
    /// BIC's alone.
    pub w_max: Option<f64>,
    pub regime: Option<&'static str>,
    /// A sample's alone, and since the one before.
    pub throughput_bps: Option<f64>,
    pub limit: Option<&'static str>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename = "close")]
pub struct Close {
    #[serde(flatten)]
    pub connection: Connection,
    /// Whether a share's draw decided its algorithm, either way.
    pub drawn: bool,
    pub duration_s: Option<f64>,
    /// The payload that the peer acknowledged.
    pub bytes: u64,
    pub bytes_received: u64,
    /// Whether some of its data never was.
    pub aborted: bool,
    pub retransmits: u64,
    pub timeouts: u64,
    pub min_rtt_s: Option<f64>,
    pub rtt_s: f64,
    pub goodput_bps: Option<u64>,
    pub delivery_rate_bps: Option<f64>,
    pub limited_s: Limits,
}

fn seconds(micros: u32) -> f64 {
    f64::from(micros) / 1e6
}

impl Record {
    pub(super) fn parse(
        bytes: &[u8],
        started: Duration,
        identify: impl Fn(u64) -> Identity,
    ) -> Option<Self> {
        let mut fields = Fields(bytes);
        let time = Duration::from_nanos(fields.long()?);
        let (local, remote) = (fields.take()?, fields.take()?);
        let (cc, netns) = (fields.algorithm()?, fields.word()?);
        let mut endpoint = |address: [u8; 16]| {
            let port = u16::from_be_bytes(fields.take()?);
            Some((Ipv6Addr::from(address).to_canonical(), port).into())
        };
        let connection = Connection {
            time_s: time.saturating_sub(started).as_micros() as f64 / 1e6,
            namespace: identify(netns.into()),
            local: endpoint(local)?,
            remote: endpoint(remote)?,
            cc,
        };
        let (rtt_s, kind) = (seconds(fields.word()?), fields.word()?);
        match kind {
            CLOSE => Close::parse(fields, connection, rtt_s).map(Self::Close),
            _ => Window::parse(fields, connection, rtt_s, kind == SAMPLE).map(Self::Window),
        }
    }
}

impl Window {
    fn parse(
        mut fields: Fields<'_>,
        connection: Connection,
        rtt_s: f64,
        is_sample: bool,
    ) -> Option<Self> {
        let w_max = fields.long()? as f64 / (1u64 << 32) as f64;
        let (bytes, elapsed_ns) = (fields.long()?, fields.long()?);
        let (cwnd, ssthresh, retransmits) = (fields.word()?, fields.word()?, fields.word()?);
        let [state, is_bic, regime, limit] = fields.take()?;

        let state = STATES.get(usize::from(state)).copied().unwrap_or("unknown");
        let event = match state {
            _ if is_sample => Event::Sample,
            "cwr" => Event::Cwr,
            "recovery" => Event::Recovery,
            _ => Event::Timeout,
        };
        // BIC's own rules rest while the kernel cuts the window, and in slow start.
        let regime = match (event, state) {
            (Event::Sample, "cwr" | "recovery") => Some("recovery"),
            (Event::Sample, _) if cwnd < ssthresh => Some("slow_start"),
            _ => REGIMES.get(usize::from(regime)).copied(),
        };
        Some(Self {
            event,
            connection,
            state,
            cwnd,
            ssthresh: (ssthresh < NO_THRESHOLD).then_some(ssthresh),
            rtt_s,
            retransmits,
            w_max: (is_bic != 0).then_some((w_max * 1e3).round() / 1e3),
            regime: regime.filter(|_| is_bic != 0),
            throughput_bps: ratio(bytes as f64 * 8e9, elapsed_ns as f64).map(f64::round),
            limit: LIMITS
                .get(usize::from(limit))
                .copied()
                .filter(|_| is_sample),
        })
    }
}

impl Close {
    fn parse(mut fields: Fields<'_>, connection: Connection, rtt_s: f64) -> Option<Self> {
        let usage = Usage::read(&mut fields)?;
        let (goodput_bps, rate_bytes) = (fields.long()?, fields.long()?);
        let (rate_interval_us, min_rtt_us) = (fields.word()?, fields.word()?);
        let [is_drawn] = fields.take()?;
        let delivery_rate = ratio(rate_bytes as f64 * 8.0, seconds(rate_interval_us));
        let has_sent = usage.bytes > 0;
        Some(Self {
            connection,
            drawn: is_drawn != 0,
            duration_s: (usage.duration_us > 0).then_some(usage.duration_us as f64 / 1e6),
            bytes: usage.bytes,
            bytes_received: usage.bytes_received,
            aborted: usage.aborted > 0,
            retransmits: usage.retransmits,
            timeouts: usage.timeouts,
            min_rtt_s: (min_rtt_us < u32::MAX).then_some(seconds(min_rtt_us)),
            rtt_s,
            goodput_bps: has_sent.then_some(goodput_bps),
            delivery_rate_bps: delivery_rate.filter(|_| has_sent).map(f64::round),
            limited_s: usage.limits(1e6),
        })
    }
}
