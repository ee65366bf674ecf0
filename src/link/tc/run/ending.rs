//! Adds a run up, and decides whether it can be trusted.

use anyhow::Result;

use super::{Engine, Gauge};
use crate::link::Measured;
use crate::link::speed;
use crate::measure::background;
use crate::measure::fault::Fault;
use crate::measure::pcap::Pcap;
use crate::scenario::Direction;
use crate::stats::ratio;
use crate::time::nanos;

/// The part of the capacity or of a round trip that late timers may cost, and
/// the part of the datagrams that may be late.
const SHORTFALL_ALLOWED: f64 = 0.03;
/// The part of the ACKs that may meet a shut window, or of the turns an empty sender.
const HOLDING_BACK_ALLOWED: f64 = 0.01;

/// Counts of the measured time that decide whether it can be trusted.
#[derive(Default)]
pub struct Tally {
    pub acks: u64,
    pub shut_windows: u64,
    pub feeds: u64,
    pub dry_feeds: u64,
    pub datagrams: u64,
    pub late_datagrams: u64,
    pub merged: u64,
    /// Packets that came after a later one of their lane.
    pub overtaken: u64,
    pub timeouts: u64,
}

impl Engine<'_> {
    pub(super) fn finish(mut self) -> Result<Measured> {
        let end = nanos(self.scenario.end());
        self.poll_queues(end)?;
        let link = |direction: Direction| {
            let gauge = self.gauges[direction as usize].as_ref();
            gauge
                .map(|gauge| self.rig.totals(direction).map(|totals| gauge.stats(totals)))
                .transpose()
        };
        let (forward, reverse) = (link(Direction::Forward)?, link(Direction::Reverse)?);
        let faults = self.faults()?;
        let flows = self
            .scenario
            .flows
            .iter()
            .zip(self.connections.values_mut())
            .map(|(flow, connection)| {
                connection.meter.stop(end);
                connection.meter.stats(self.scenario, flow)
            });
        self.pcap.map_or(Ok(()), Pcap::finish)?;
        Ok(Measured {
            forward: forward.unwrap_or_default(),
            reverse,
            flows: flows.collect(),
            traffic: background::stats(self.scenario, &self.sources),
            sync_ratio: self.recorder.finish()?,
            faults,
            warnings: self.warnings,
            repeatable: false,
        })
    }

    fn faults(&self) -> Result<Vec<Fault>> {
        let tally = &self.tally;
        let part = |part: u64, whole: u64| ratio(part as f64, whole as f64).unwrap_or(0.0);
        let mut faults = self.rig.faults()?;
        let late_datagrams = part(tally.late_datagrams, tally.datagrams);
        let mut shortfall = self
            .gauges
            .iter()
            .flatten()
            .map(Gauge::shortfall)
            .fold(late_datagrams, f64::max);
        for post in &self.posts {
            // With packets unseen, no figure of the run is whole.
            if post.sniffer.missed()? > 0 {
                shortfall = 1.0;
            }
        }
        faults
            .extend((shortfall > SHORTFALL_ALLOWED).then(|| Fault::FellBehind(shortfall.min(1.0))));
        faults
            .extend(speed::coarse_timers(self.scenario, self.speed).filter(|_| tally.timeouts > 0));
        faults.extend((tally.merged > 0).then_some(Fault::Merged(tally.merged)));
        let held_back = [
            (
                part(tally.shut_windows, tally.acks),
                "a receiver's socket buffer was full",
            ),
            (
                part(tally.dry_feeds, tally.feeds),
                "a sender ran out of data or of socket buffer",
            ),
        ];
        let held_back = held_back
            .into_iter()
            .filter(|&(part, _)| part > HOLDING_BACK_ALLOWED)
            .map(|(_, what)| what.into());
        let reordered = (tally.overtaken > 0)
            .then(|| format!("the machine reordered {} packets", tally.overtaken));
        faults.extend(
            held_back
                .chain(reordered)
                .chain(self.held_back.clone())
                .map(Fault::HeldBack),
        );
        Ok(faults)
    }
}
