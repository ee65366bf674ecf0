//! What a run is asked to do, as plain data. Nothing here talks to the kernel.

mod path;
mod sources;
mod tcp;

use std::time::Duration;

pub use path::*;
pub use sources::*;
pub use tcp::*;

/// A checked scenario with every default filled in and every `count` expanded.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub name: Option<String>,
    /// The measured time, which follows the warm-up.
    pub duration: Duration,
    pub warmup: Duration,
    pub seed: u64,
    /// Bytes in a full data packet, IP header included.
    pub packet_size: u32,
    /// Link time between samples of windows and queues.
    pub sample_interval: Duration,
    /// Link time over which rates and fairness are averaged in the series.
    pub rate_interval: Duration,
    pub tcp: Tcp,
    pub forward: Bottleneck,
    /// Without one, the way back neither queues nor loses.
    pub reverse: Option<Bottleneck>,
    pub flows: Vec<Flow>,
    pub traffic: Vec<Traffic>,
    pub expect: Vec<Expectation>,
}

impl Scenario {
    /// When the run ends. Like `start` and `stop`, it counts the warm-up.
    pub fn end(&self) -> Duration {
        self.warmup + self.duration
    }

    pub fn bottleneck(&self, direction: Direction) -> Option<&Bottleneck> {
        match direction {
            Direction::Forward => Some(&self.forward),
            Direction::Reverse => self.reverse.as_ref(),
        }
    }

    /// Bytes in an ACK without SACK blocks, and in a data packet's headers.
    pub fn header_size(&self) -> u32 {
        if self.tcp.timestamps { 52 } else { 40 }
    }

    /// Payload bytes in a full data packet.
    pub fn mss(&self) -> u32 {
        self.packet_size - self.header_size()
    }
}

/// Bounds on one figure of the result.
#[derive(Clone, Debug, PartialEq)]
pub struct Expectation {
    /// A dotted path into the result, such as `forward.dropped` or `flows.0.share`.
    pub metric: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
}
