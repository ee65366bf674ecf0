//! One `[[traffic]]` entry during a run: what comes next, and what became of the rest.

use std::iter::Peekable;

use super::meter::share;
use crate::outcome::TrafficStats;
use crate::scenario::{Rate, Scenario, Traffic, TrafficKind};
use crate::stats::{Durations, ratio};
use crate::time::{NEVER, Nanos, nanos};
use crate::traffic::Arrivals;

const UDP_HEADERS: u32 = 28;

pub struct Source {
    pub arrivals: Peekable<Arrivals>,
    pub tally: TrafficTally,
}

impl Source {
    /// One for each of the scenario's entries.
    pub fn all(scenario: &Scenario) -> Vec<Self> {
        let source = |index| Self {
            arrivals: Arrivals::new(scenario, index).peekable(),
            tally: TrafficTally::default(),
        };
        (0..scenario.traffic.len()).map(source).collect()
    }

    pub fn next_time(&mut self) -> Nanos {
        self.arrivals.peek().map_or(NEVER, |(at, _)| nanos(*at))
    }
}

pub fn stats(scenario: &Scenario, sources: &[Source]) -> Vec<TrafficStats> {
    let entries = scenario.traffic.iter().zip(sources);
    entries
        .map(|(traffic, source)| source.tally.stats(scenario, traffic))
        .collect()
}

/// Counts data packets, in the measured time.
#[derive(Default)]
pub struct TrafficTally {
    pub sent: u64,
    pub delivered: u64,
    pub dropped: u64,
    pub lost: u64,
    /// Payload bytes of its TCP connections.
    pub received: u64,
    pub started: u64,
    pub completed: u64,
    pub completions: Durations,
}

impl TrafficTally {
    fn stats(&self, scenario: &Scenario, traffic: &Traffic) -> TrafficStats {
        let (payload, full_packets) = match &traffic.kind {
            TrafficKind::Cbr(stream) | TrafficKind::Poisson(stream) => {
                let rate = scenario
                    .bottleneck(traffic.direction)
                    .and_then(|link| link.capacity.fixed());
                let cost = if matches!(rate, Some(Rate::Packets(_))) {
                    1.0
                } else {
                    f64::from(stream.packet_size) / f64::from(scenario.packet_size)
                };
                (
                    self.delivered * u64::from(stream.packet_size - UDP_HEADERS),
                    self.delivered as f64 * cost,
                )
            }
            _ => (
                self.received,
                self.received as f64 / f64::from(scenario.mss()),
            ),
        };
        let missing = (self.dropped + self.lost) as f64;
        TrafficStats {
            kind: traffic.kind.name().into(),
            direction: traffic.direction,
            sent: self.sent,
            delivered: self.delivered,
            dropped: self.dropped,
            lost: self.lost,
            loss: ratio(missing, missing + self.delivered as f64).unwrap_or(0.0),
            share: share(
                scenario,
                traffic.direction,
                full_packets,
                nanos(scenario.warmup),
                nanos(scenario.end()),
            ),
            goodput_bps: payload as f64 * 8.0 / scenario.duration.as_secs_f64(),
            started: self.started,
            completed: self.completed,
            completion_mean_s: self.completions.mean_s(),
            completion_p95_s: self.completions.quantile_s(0.95),
        }
    }
}
