//! The result of a run, as `--json` prints it and `result.json` stores it.
//!
//! Stored results must open in every later version: a new field needs
//! `#[serde(default)]`, and none may be renamed or removed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::scenario::Direction;

pub const FORMAT: u32 = 1;

/// Times are link time, and every figure covers the measured time alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub format: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The values that a sweep gave this run, by key.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub point: BTreeMap<String, String>,
    pub valid: bool,
    /// Why the run is invalid, first, and then whatever else deserves a look.
    pub warnings: Vec<String>,
    pub link: String,
    /// The version of whichever kernel ran.
    pub kernel: String,
    /// Whether that was the virtual kernel.
    #[serde(default)]
    pub virtual_kernel: bool,
    /// `max`, or link time over wall time.
    pub speed: String,
    /// Whether the same scenario gives the same figures to the packet.
    pub repeatable: bool,
    /// Why not, where it does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_repeatable: Option<String>,
    pub seed: u64,
    pub duration_s: f64,
    pub wall_s: f64,
    pub utilization: f64,
    /// Jain's index over the forward flows' goodput.
    pub jain: f64,
    /// How often the flows' loss events fall together; needs two flows with losses.
    pub sync_ratio: Option<f64>,
    pub forward: LinkStats,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reverse: Option<LinkStats>,
    pub flows: Vec<FlowStats>,
    pub traffic: Vec<TrafficStats>,
    pub expectations: Vec<Verdict>,
    /// The models that apply, best first.
    pub predictions: Vec<Prediction>,
}

impl Outcome {
    /// Whether the run is valid and met every expectation.
    pub fn passed(&self) -> bool {
        self.valid && self.expectations.iter().all(|verdict| verdict.met)
    }
}

/// One direction of the bottleneck. A figure that a link cannot measure is `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkStats {
    pub delivered: u64,
    /// By the queue.
    pub dropped: u64,
    /// By the loss process.
    pub lost: u64,
    /// With ECN, instead of being dropped.
    pub marked: u64,
    /// The fraction of the capacity spent on any packet at all.
    pub busy: f64,
    pub queue_mean_pkt: f64,
    pub queue_max_pkt: u64,
    pub queue_delay_p50_s: Option<f64>,
    pub queue_delay_p95_s: Option<f64>,
    pub queue_delay_p99_s: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowStats {
    pub cc: String,
    /// Of the object or the source, where `cc` is a file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cc_sha256: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub params: BTreeMap<String, String>,
    pub direction: Direction,
    /// The scenario's propagation delay.
    pub rtt_base_s: f64,
    /// The fraction of its link's time that newly acknowledged packets took.
    pub share: f64,
    pub goodput_pps: f64,
    /// Payload only.
    pub goodput_bps: f64,
    /// Absent if no ACK arrived.
    pub rtt_mean_s: Option<f64>,
    pub cwnd_mean: f64,
    pub cwnd_max: u32,
    pub retransmits: u64,
    pub timeouts: u64,
    /// Episodes in which the sender cut its window, for loss or for ECN.
    pub loss_events: Option<u64>,
    /// Slow starts for each loss in congestion avoidance.
    pub slow_starts_per_cycle: Option<f64>,
    /// The fraction of its ACKs that never arrived.
    pub ack_loss: Option<f64>,
    /// The longest wait for an ACK of new data.
    pub longest_stall_s: f64,
    /// From its start until the last byte of a finite transfer was acknowledged.
    pub completion_s: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrafficStats {
    pub kind: String,
    pub direction: Direction,
    /// Data packets, as are the next three.
    pub sent: u64,
    pub delivered: u64,
    pub dropped: u64,
    pub lost: u64,
    /// The fraction of packets that were dropped or lost.
    pub loss: f64,
    pub share: f64,
    pub goodput_bps: f64,
    /// Connections opened, and finite transfers finished.
    pub started: u64,
    pub completed: u64,
    pub completion_mean_s: Option<f64>,
    pub completion_p95_s: Option<f64>,
}

/// One of the scenario's expectations against the figure measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub metric: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub value: Option<f64>,
    pub met: bool,
}

/// What one model expects of a scenario.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Prediction {
    pub model: String,
    pub utilization: f64,
    /// One for each flow.
    pub shares: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rtt_mean_s: Option<f64>,
    /// The regime, in a sentence.
    pub explanation: String,
}
