//! The result of a run, as `--json` prints it and `result.json` stores it.
//!
//! Stored results must open in every later version: a new field needs
//! `#[serde(default)]`, and none may be renamed or removed.
//!
//! These types are also the one description of the figures: see [`super::figures`].
//! `cwndlab generate schema result` turns them into `schema/result.schema.json`.

mod bugs;
mod programs;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::scenario::Direction;
pub use bugs::{Bug, BugKind, Coverage};
pub use programs::{ConnectionStats, DatagramStats, ProgramStats, Transport};

pub const FORMAT: u32 = 1;

/// One run. Times are link time, and every figure covers the measured time
/// alone. Later versions may add fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(title = "cwndlab result")]
pub struct Outcome {
    /// The version of the result format.
    #[schemars(extend("x-kind" = "setting"))]
    pub format: u32,
    /// The scenario's name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The values that a sweep gave this run, by key.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub point: BTreeMap<String, String>,
    /// Whether the run can be trusted.
    pub valid: bool,
    /// Whether the kernel crashed or hung. The run is then invalid, and has its series up to that moment but no figures.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub crashed: bool,
    /// The crash, and whatever `--check` found. Any of them makes the run invalid.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bugs: Vec<Bug>,
    /// Under `--check`, one for each source file of each module.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub coverage: Vec<Coverage>,
    /// Why the run is invalid, first, and then whatever else deserves a look.
    pub warnings: Vec<String>,
    /// How the path was built: `step` or `tc`.
    pub link: String,
    /// The version of whichever kernel ran.
    pub kernel: String,
    /// Whether that was the virtual kernel.
    #[serde(default)]
    pub virtual_kernel: bool,
    /// Which virtual kernel, as `kernel list` calls it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kernel_name: Option<String>,
    /// The SHA-256 of all that went into that kernel: source, patches and options.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kernel_sha256: Option<String>,
    /// `max`, or link time over wall time.
    pub speed: String,
    /// Whether the same scenario gives the same figures to the packet.
    pub repeatable: bool,
    /// Why not, where it does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_repeatable: Option<String>,
    /// The scenario's seed.
    #[schemars(extend("x-kind" = "setting"))]
    pub seed: u64,
    /// The SHA-256 of each trace, log and distribution, and of the traffic's objects, by the
    /// scenario's key. A file's encoding and line ends do not count.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub files_sha256: BTreeMap<String, String>,
    /// The measured time.
    #[schemars(extend("x-kind" = "setting"))]
    pub duration_s: f64,
    /// The wall time that the run took.
    #[schemars(extend("x-kind" = "setting"))]
    pub wall_s: f64,
    /// The sum of the forward flows' and connections' shares; with several hops, their part of the one that they fill most.
    #[schemars(title = "utilization", extend("x-kind" = "fraction", "x-better" = "higher"))]
    pub utilization: f64,
    /// The same at whichever hop is the slowest at each moment, where schedules or traces move the bottleneck.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(title = "bottleneck's utilization")]
    #[schemars(extend("x-kind" = "fraction", "x-better" = "higher"))]
    pub bottleneck_utilization: Option<f64>,
    /// Jain's index over the forward flows' goodput.
    #[schemars(title = "Jain's index", extend("x-kind" = "fraction", "x-better" = "higher"))]
    pub jain: f64,
    /// The same for flows that come and go: over what each got while others ran, against an even share.
    #[serde(default)]
    #[schemars(title = "Jain's index while running")]
    #[schemars(extend("x-kind" = "fraction", "x-better" = "higher"))]
    pub active_jain: Option<f64>,
    /// How often the flows' loss events fall together; needs two flows with losses.
    #[schemars(extend("x-kind" = "fraction"))]
    pub sync_ratio: Option<f64>,
    /// The bottleneck.
    pub forward: LinkStats,
    /// One for each `[[hop]]`, so the first of them is hop 1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hops: Vec<LinkStats>,
    /// The way back, if the scenario has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reverse: Option<LinkStats>,
    /// One for each flow, in the scenario's order.
    pub flows: Vec<FlowStats>,
    /// One for each entry of background traffic.
    pub traffic: Vec<TrafficStats>,
    /// One for each program, in the scenario's order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<ProgramStats>,
    /// The programs' connections, in the order of their first packets.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub connections: Vec<ConnectionStats>,
    /// Each of the scenario's bounds against the figure measured.
    pub expectations: Vec<CheckedExpectation>,
    /// The models that apply, best first.
    pub predictions: Vec<Prediction>,
}

impl Outcome {
    /// The kernel's version, whether it was a virtual one, and any name beyond its series.
    pub fn kernel_label(&self) -> String {
        let is_own = |name: &&String| !self.kernel.starts_with(&format!("{name}."));
        match self.kernel_name.as_ref().filter(is_own) {
            Some(name) if name != "virtual" => format!("{} (virtual, {name})", self.kernel),
            _ if self.virtual_kernel => format!("{} (virtual)", self.kernel),
            _ => self.kernel.clone(),
        }
    }

    /// The forward hops in order and then the way back, each with what a reader calls it.
    pub fn links(&self) -> impl Iterator<Item = (String, &LinkStats)> {
        let first = if self.hops.is_empty() {
            "forward"
        } else {
            "hop 0"
        };
        let hops = (1..)
            .zip(&self.hops)
            .map(|(hop, link)| (format!("hop {hop}"), link));
        let reverse = self.reverse.iter().map(|link| ("reverse".into(), link));
        [(first.into(), &self.forward)]
            .into_iter()
            .chain(hops)
            .chain(reverse)
    }

    /// Whether the run is valid and met every expectation.
    pub fn passed(&self) -> bool {
        self.valid && self.expectations.iter().all(|verdict| verdict.met)
    }
}

/// One hop, or the way back. A figure that a link cannot measure is absent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "link")]
pub struct LinkStats {
    /// Packets that crossed the link.
    pub delivered: u64,
    /// Packets that the queue or the policer dropped.
    pub dropped: u64,
    /// Those of them that the policer dropped.
    #[serde(default)]
    pub policed: u64,
    /// Packets that the loss process took.
    pub lost: u64,
    /// Packets marked with ECN instead of being dropped.
    pub marked: u64,
    /// The fraction of the capacity spent on any packet at all.
    #[schemars(title = "busy", extend("x-kind" = "fraction"))]
    pub busy: f64,
    /// The mean number of packets waiting.
    #[schemars(title = "mean queue", extend("x-shown" = "pkt"))]
    pub queue_mean_pkt: f64,
    /// The most packets waiting.
    pub queue_max_pkt: u64,
    /// The mean wait in the queue.
    #[serde(default)]
    pub queue_delay_mean_s: Option<f64>,
    /// The median wait in the queue.
    pub queue_delay_p50_s: Option<f64>,
    /// The 95th percentile of the wait.
    #[schemars(title = "p95 wait")]
    pub queue_delay_p95_s: Option<f64>,
    /// The 99th percentile of the wait.
    pub queue_delay_p99_s: Option<f64>,
}

/// One TCP connection that is measured on its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "flow")]
pub struct FlowStats {
    /// The algorithm, as the scenario names it.
    pub cc: String,
    /// The SHA-256 of the object or the source, where `cc` is a file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cc_sha256: Option<String>,
    /// What was adapted so that code for another version of Linux could run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cc_adapted: Vec<String>,
    /// The parameters that the scenario sets.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub params: BTreeMap<String, String>,
    /// Which way the data goes.
    pub direction: Direction,
    /// The round trip on an idle path: the scenario's `rtt`, and the least that its links add.
    #[schemars(extend("x-kind" = "setting"))]
    pub rtt_base_s: f64,
    /// The fraction of its slowest link's time that its new data took.
    #[schemars(extend("x-kind" = "fraction"))]
    pub share: f64,
    /// New data, in full packets a second.
    pub goodput_pps: f64,
    /// New payload, in bits a second.
    #[schemars(title = "goodput", extend("x-better" = "higher"))]
    pub goodput_bps: f64,
    /// The part of the measured time between its start and its end.
    #[serde(default)]
    #[schemars(extend("x-shown" = "s"))]
    pub active_s: Option<f64>,
    /// New payload, in bits a second of that time; absent if it never ran then.
    #[serde(default)]
    #[schemars(title = "goodput while running", extend("x-better" = "higher"))]
    pub active_goodput_bps: Option<f64>,
    /// What its sender was waiting for in that time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limited_by: Option<LimitedBy>,
    /// What held it back most, and the setting to try.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub why: Option<Why>,
    /// The answers that its application waited for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub requests: Option<RequestStats>,
    /// What the viewer of its video saw.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub video: Option<VideoStats>,
    /// The mean round trip; absent if no ACK arrived.
    #[schemars(title = "mean rtt", extend("x-better" = "lower", "x-needed" = true))]
    pub rtt_mean_s: Option<f64>,
    /// The median round trip.
    #[serde(default)]
    pub rtt_p50_s: Option<f64>,
    /// The 95th percentile of the round trip.
    #[serde(default)]
    #[schemars(title = "p95 rtt", extend("x-better" = "lower"))]
    pub rtt_p95_s: Option<f64>,
    /// The 99th percentile of the round trip.
    #[serde(default)]
    pub rtt_p99_s: Option<f64>,
    /// The mean congestion window, in packets.
    #[schemars(title = "mean cwnd", extend("x-shown" = "pkt"))]
    pub cwnd_mean: f64,
    /// The largest congestion window.
    pub cwnd_max: u32,
    /// Packets sent again.
    #[schemars(title = "resent", extend("x-shown" = "pkt"))]
    pub retransmits: u64,
    /// Retransmission timeouts.
    #[schemars(title = "timeouts", extend("x-better" = "lower", "x-floor" = 20))]
    pub timeouts: u64,
    /// Episodes in which the sender cut its window, for loss or for ECN.
    pub loss_events: Option<u64>,
    /// Slow starts for each loss in congestion avoidance.
    pub slow_starts_per_cycle: Option<f64>,
    /// The fraction of its ACKs that the path dropped or lost.
    #[schemars(extend("x-kind" = "fraction"))]
    pub ack_loss: Option<f64>,
    /// The longest wait for an ACK of new data, while there was any to send.
    #[schemars(title = "longest stall", extend("x-better" = "lower", "x-floor" = 10))]
    pub longest_stall_s: f64,
    /// From its start until the last byte of a finite transfer was acknowledged.
    #[schemars(title = "completion")]
    #[schemars(extend("x-better" = "lower", "x-needed" = true, "x-shown" = "s"))]
    pub completion_s: Option<f64>,
    /// From its start until the kernel gave the connection up, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-shown" = "s"))]
    pub gave_up_s: Option<f64>,
}

/// Fractions of the time that a flow ran. They add up to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "limited_by")]
pub struct LimitedBy {
    /// The application had nothing to send.
    #[schemars(extend("x-kind" = "fraction"))]
    pub application: f64,
    /// All of a full send buffer was in flight.
    #[schemars(extend("x-kind" = "fraction"))]
    pub send_buffer: f64,
    /// The receiver's window was full.
    #[schemars(extend("x-kind" = "fraction"))]
    pub receive_window: f64,
    /// The congestion control was waiting for the network.
    #[schemars(extend("x-kind" = "fraction"))]
    pub network: f64,
}

/// The main reason that a flow was no faster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "why")]
pub struct Why {
    /// A word for it, such as `send_buffer` or `random_loss`.
    pub cause: String,
    /// The evidence and the setting to try, in a sentence.
    pub sentence: String,
}

/// The requests that were answered in the measured time, each from asking to the last byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "requests")]
pub struct RequestStats {
    /// How many there were.
    #[schemars(title = "requests", extend("x-better" = "higher"))]
    pub count: u64,
    /// Their median time.
    #[schemars(title = "median request", extend("x-better" = "lower", "x-needed" = true))]
    pub p50_s: Option<f64>,
    /// The 95th percentile of their times.
    #[schemars(title = "p95 request", extend("x-better" = "lower"))]
    pub p95_s: Option<f64>,
    /// The 99th percentile of their times.
    #[schemars(title = "p99 request", extend("x-better" = "lower"))]
    pub p99_s: Option<f64>,
}

/// A video as its player saw it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "video")]
pub struct VideoStats {
    /// The mean rate of the chunks that arrived in the measured time.
    #[schemars(title = "video rate", extend("x-better" = "higher", "x-needed" = true))]
    pub bitrate_bps: Option<f64>,
    /// From the flow's start until the first chunk had arrived, even in the warm-up.
    #[schemars(title = "video start")]
    #[schemars(extend("x-better" = "lower", "x-needed" = true, "x-shown" = "s"))]
    pub startup_s: Option<f64>,
    /// The time for which the picture stood still after that, or all of it if there never was one.
    #[schemars(title = "video stalls")]
    #[schemars(extend("x-better" = "lower", "x-floor" = 10, "x-shown" = "s"))]
    pub stall_s: f64,
    /// Changes of the rate from one chunk to the next.
    #[schemars(title = "video switches")]
    pub switches: u64,
}

/// One entry of background traffic, measured as a whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "traffic")]
pub struct TrafficStats {
    /// The kind of traffic.
    pub kind: String,
    /// Which way the data goes.
    pub direction: Direction,
    /// Data packets sent.
    pub sent: u64,
    /// Data packets delivered.
    pub delivered: u64,
    /// Data packets that the queue dropped.
    pub dropped: u64,
    /// Data packets that the loss process took.
    pub lost: u64,
    /// Packets of a stream or a ping, or whole transfers, that were long overdue when the run ended.
    #[serde(default)]
    pub overdue: u64,
    /// The fraction of packets that were dropped, lost or overdue.
    #[schemars(title = "loss")]
    #[schemars(extend("x-kind" = "fraction", "x-better" = "lower", "x-floor" = 0.1, "x-shown" = "%"))]
    pub loss: f64,
    /// The fraction of its slowest link's time that it took.
    #[schemars(extend("x-kind" = "fraction"))]
    pub share: f64,
    /// Payload delivered, in bits a second.
    #[schemars(title = "goodput", extend("x-better" = "higher"))]
    pub goodput_bps: f64,
    /// Connections opened.
    pub started: u64,
    /// Finite transfers finished.
    pub completed: u64,
    /// The mean time that they took.
    #[schemars(title = "mean completion")]
    #[schemars(extend("x-better" = "lower", "x-needed" = true, "x-shown" = "s"))]
    pub completion_mean_s: Option<f64>,
    /// The median of that time.
    #[serde(default)]
    #[schemars(extend("x-shown" = "s"))]
    pub completion_p50_s: Option<f64>,
    /// The 95th percentile of that time.
    #[schemars(title = "p95 completion", extend("x-better" = "lower", "x-shown" = "s"))]
    pub completion_p95_s: Option<f64>,
    /// The delay on an idle path, with what its links add: one way, or for `ping` there and back.
    #[serde(default)]
    #[schemars(extend("x-kind" = "setting"))]
    pub delay_base_s: Option<f64>,
    /// The median of its packets' delays, propagation included.
    #[serde(default)]
    #[schemars(title = "median delay", extend("x-better" = "lower"))]
    pub delay_p50_s: Option<f64>,
    /// The 95th percentile of the delay.
    #[serde(default)]
    #[schemars(title = "p95 delay", extend("x-better" = "lower"))]
    pub delay_p95_s: Option<f64>,
    /// The 99th percentile of the delay.
    #[serde(default)]
    pub delay_p99_s: Option<f64>,
    /// The mean change of the delay from one packet to the next.
    #[serde(default)]
    #[schemars(title = "jitter", extend("x-better" = "lower", "x-floor" = 0.02))]
    pub jitter_s: Option<f64>,
}

/// One of the scenario's expectations against the figure measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "expectation")]
pub struct CheckedExpectation {
    /// A dotted path into the result.
    pub metric: String,
    /// The lower bound.
    pub min: Option<f64>,
    /// The upper bound.
    pub max: Option<f64>,
    /// The figure measured.
    pub value: Option<f64>,
    /// Whether the figure is within the bounds.
    pub met: bool,
}

/// What one model expects of a scenario.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "prediction")]
pub struct Prediction {
    /// The model's name.
    pub model: String,
    /// The sum of the forward flows' shares.
    pub utilization: f64,
    /// One for each flow.
    pub shares: Vec<f64>,
    /// The mean round trip, if the model gives one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rtt_mean_s: Option<f64>,
    /// The regime, in a sentence.
    pub explanation: String,
}
