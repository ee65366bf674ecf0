//! What a hunt looks for, and how bad a figure is.

use serde::Serialize;

use super::space::RIVAL;
use crate::base::number::{seconds, short};
use crate::scenario::outcome::Outcome;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Goal {
    /// Crashes, failed checks and stalls
    Bugs,
    /// The least use of the link
    Utilization,
    /// The longest wait in the queue
    Delay,
    /// The most packets dropped
    Loss,
    /// The least share for a CUBIC flow beside it
    Harm,
}

/// A goal's figure in one run.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub value: f64,
    /// The round trip of the idle path.
    base_s: f64,
}

impl Goal {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bugs => "bugs",
            Self::Utilization => "utilization",
            Self::Delay => "delay",
            Self::Loss => "loss",
            Self::Harm => "harm",
        }
    }

    pub fn read(self, outcome: &Outcome) -> Option<Reading> {
        let link = &outcome.forward;
        // A few packets make no figure.
        let sent = link.delivered + link.dropped + link.lost;
        let value = match self {
            _ if !outcome.valid => return None,
            Self::Bugs => return None,
            Self::Utilization => outcome.utilization,
            Self::Delay => link.queue_delay_p95_s?,
            Self::Loss => link.dropped as f64 / sent.max(100) as f64,
            Self::Harm => outcome.flows.get(1)?.share,
        };
        let base_s = outcome.flows.first()?.rtt_base_s;
        Some(Reading { value, base_s })
    }

    /// How much worse `own` is than `other`, or than perfect; at most 1.
    pub fn badness(self, own: Reading, other: Option<Reading>) -> f64 {
        let other_or = |perfect| other.map_or(perfect, |other| other.value);
        match self {
            Self::Bugs => 0.0,
            Self::Utilization | Self::Harm => other_or(1.0) - own.value,
            Self::Loss => own.value - other_or(0.0),
            // The part of its round trip that the other does without.
            Self::Delay => (own.value - other_or(0.0)) / (own.value + own.base_s),
        }
    }

    /// The least badness that is worth a finding.
    pub fn notable(self) -> f64 {
        match self {
            Self::Loss => 0.01,
            _ => 0.05,
        }
    }

    pub fn show(self, value: f64) -> String {
        match self {
            Self::Delay => seconds(value),
            _ => format!("{}%", short(100.0 * value, 3)),
        }
    }

    /// The figure in words.
    pub fn describe(self, value: f64) -> String {
        let shown = self.show(value);
        match self {
            Self::Bugs | Self::Utilization => format!("it uses {shown} of the link"),
            Self::Delay => format!("one packet in 20 waits {shown} or more in the queue"),
            Self::Loss => format!("{shown} of the packets are dropped"),
            Self::Harm => format!("a flow of {RIVAL} beside it gets {shown} of the link"),
        }
    }
}
