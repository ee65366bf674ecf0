//! What a run is asked to do, as plain data. Nothing here talks to the kernel.

mod document;
pub mod limits;
mod path;
mod reader;
mod schema;
mod sources;
mod tables;
mod tcp;
#[cfg(test)]
mod tests;
pub mod text;
mod trace;
mod tree;
pub mod units;
mod write;

use std::time::Duration;

use rand::{Rng as _, SeedableRng};
use serde::{Deserialize, Serialize};

pub use document::{Document, Point, repeats};
pub use path::*;
pub use schema::{SCHEMA, Unit};
pub use sources::*;
pub use tcp::*;

/// A checked scenario with every default filled in and every `count` expanded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    /// The forward hops in order, of which there is at least one, and then the
    /// reverse one. Without that, the way back neither queues nor loses.
    pub hops: Vec<Bottleneck>,
    pub flows: Vec<Flow>,
    pub traffic: Vec<Traffic>,
    /// Stays behind when a scenario is handed to another process as JSON.
    #[serde(skip)]
    pub expect: Vec<Expectation>,
}

impl Scenario {
    /// When the run ends. Like `start` and `stop`, it counts the warm-up.
    pub fn end(&self) -> Duration {
        self.warmup + self.duration
    }

    /// The first hop in `direction`.
    pub fn bottleneck(&self, direction: Direction) -> Option<&Bottleneck> {
        self.hops.iter().find(|hop| hop.direction == direction)
    }

    /// The same, if it limits the rate.
    pub fn limit(&self, direction: Direction) -> Option<&Bottleneck> {
        self.bottleneck(direction).filter(|hop| !hop.unlimited)
    }

    pub fn forward(&self) -> &Bottleneck {
        &self.hops[0]
    }

    pub fn reverse(&self) -> Option<&Bottleneck> {
        self.bottleneck(Direction::Reverse)
    }

    /// Every hop in `direction`.
    pub fn route(&self, direction: Direction) -> Route {
        let forward = self
            .hops
            .partition_point(|hop| hop.direction == Direction::Forward);
        Route::over(match direction {
            Direction::Forward => 0..forward,
            Direction::Reverse => forward..self.hops.len(),
        })
    }

    /// Bytes in an ACK without SACK blocks, and in a data packet's headers.
    pub fn header_size(&self) -> u32 {
        if self.tcp.timestamps { 52 } else { 40 }
    }

    /// Payload bytes in a full data packet.
    pub fn mss(&self) -> u32 {
        self.packet_size - self.header_size()
    }

    /// The most full packets a second that data can move in `direction`. With
    /// no limit on the way back, that is taken to be the forward link's figure.
    pub fn peak_pps(&self, direction: Direction) -> f64 {
        self.limit(direction)
            .unwrap_or(self.forward())
            .capacity
            .peak_pps(self.packet_size)
    }

    /// The algorithm and the range of round trips of everything that speaks TCP.
    pub fn tcp_sources(&self) -> impl Iterator<Item = (&Algorithm, Span)> {
        let flows = self
            .flows
            .iter()
            .map(|flow| (&flow.cc, Span::exactly(flow.rtt)));
        flows.chain(self.traffic.iter().filter_map(|traffic| traffic.kind.tcp()))
    }

    pub fn longest_rtt(&self) -> Duration {
        self.tcp_sources()
            .map(|(_, rtt)| rtt.high)
            .max()
            .unwrap_or_default()
    }

    /// The full packets that fill the longest path and the buffer in `direction`.
    pub fn pipe(&self, direction: Direction) -> f64 {
        let buffer = self
            .limit(direction)
            .map_or(0, |link| link.buffer.packets(self.packet_size));
        self.peak_pps(direction) * self.longest_rtt().as_secs_f64() + f64::from(buffer)
    }

    pub fn largest_pipe(&self) -> f64 {
        self.pipe(Direction::Forward)
            .max(self.pipe(Direction::Reverse))
    }

    /// Whether one flow is the only thing that speaks TCP.
    pub fn is_lone_flow(&self) -> bool {
        self.flows.len() == 1
            && self
                .traffic
                .iter()
                .all(|traffic| traffic.kind.tcp().is_none())
    }

    /// Competing senders on an exact link lock into phases that decide who
    /// loses. A random delay of up to one packet's service time breaks them
    /// (Floyd and Jacobson, 1992); a lone sender needs none.
    pub fn usual_jitter(&self, direction: Direction) -> Duration {
        if self.is_lone_flow() {
            Duration::ZERO
        } else {
            Duration::from_secs_f64(1.0 / self.peak_pps(direction))
        }
    }

    /// A generator of its own for each use of chance, so that adding one use
    /// leaves the others' draws as they were.
    pub fn rng(&self, dice: Dice, index: usize) -> Rng {
        let stream = Rng::seed_from_u64((dice as u64) << 32 | index as u64).next_u64();
        Rng::seed_from_u64(self.seed ^ stream)
    }
}

pub type Rng = rand_pcg::Pcg64Mcg;

/// The uses of chance. Their numbers decide what a seed gives, so they never change.
#[derive(Clone, Copy, Debug)]
pub enum Dice {
    FlowTimes = 1,
    Traffic = 2,
    Jitter = 3,
    Queue = 4,
    Loss = 5,
}

/// Bounds on one figure of the result.
#[derive(Clone, Debug, PartialEq)]
pub struct Expectation {
    /// A dotted path into the result, such as `forward.dropped` or `flows.0.share`.
    pub metric: String,
    pub unit: Unit,
    pub min: Option<f64>,
    pub max: Option<f64>,
}
