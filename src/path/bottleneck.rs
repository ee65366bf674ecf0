//! One hop's queue, server and loss process, and their statistics.

use std::time::Duration;

use super::loss::LossProcess;
use super::queue::{self, Discipline, Service, Waiting};
use super::server::Server;
use super::{Ecn, Fate, Packet};
use crate::outcome::LinkStats;
use crate::scenario::{Capacity, Dice, Scenario};
use crate::stats::Durations;
use crate::time::{NEVER, Nanos};

pub struct Bottleneck<T> {
    queue: Box<dyn Discipline<T>>,
    server: Server,
    loss: LossProcess,
    /// What the link is sending, and when it will be done.
    serving: Option<Service<T>>,
    departure: Nanos,
    capacity: Capacity,
    packet_size: u32,
    tally: Tally,
    peak_since_sample: u64,
}

#[derive(Default)]
struct Tally {
    since: Nanos,
    counts: LinkStats,
    /// In full packets.
    work: f64,
    waiting: u64,
    changed_at: Nanos,
    packet_nanos: u128,
    delays: Durations,
}

impl<T: 'static> Bottleneck<T> {
    pub fn new(scenario: &Scenario, hop: usize) -> Self {
        let settings = &scenario.hops[hop];
        let rng = |dice| scenario.rng(dice, hop);
        Self {
            queue: queue::new(settings, scenario.packet_size, rng(Dice::Queue)),
            server: Server::new(&settings.capacity),
            loss: LossProcess::new(settings.loss, rng(Dice::Loss)),
            serving: None,
            departure: NEVER,
            capacity: settings.capacity.clone(),
            packet_size: scenario.packet_size,
            tally: Tally::default(),
            peak_since_sample: 0,
        }
    }

    pub fn departure(&self) -> Nanos {
        self.departure
    }

    pub fn arrive(&mut self, now: Nanos, packet: Packet<T>, drop: &mut dyn FnMut(Packet<T>)) {
        let idle = self.serving.is_none();
        self.queue
            .enqueue(Waiting { since: now, packet }, idle, &mut |victim| {
                self.tally.counts.dropped += 1;
                drop(victim.packet);
            });
        if idle {
            self.serve_next(now);
        }
        self.note_length(now);
    }

    /// Ends the service that is due. A piece of a packet yields nothing.
    pub fn depart(&mut self) -> Option<(Fate, Packet<T>)> {
        let now = self.departure;
        let done = self.serving.take()?;
        self.tally.work += self.server.work(done.portion, self.packet_size);
        self.serve_next(now);
        self.note_length(now);
        let packet = done.completes?;
        if self.loss.strikes() {
            self.tally.counts.lost += 1;
            return Some((Fate::Lost, packet));
        }
        self.tally.counts.delivered += 1;
        self.tally.counts.marked += u64::from(packet.ecn == Ecn::Marked);
        Some((Fate::Delivered, packet))
    }

    fn serve_next(&mut self, now: Nanos) {
        self.serving = self.queue.dequeue(now);
        self.departure = self
            .serving
            .as_ref()
            .map_or(NEVER, |service| self.server.finish(now, service.portion));
        if let Some(since) = self
            .serving
            .as_ref()
            .and_then(|service| service.waited_since)
        {
            self.tally.delays.record(now - since);
        }
    }

    fn note_length(&mut self, now: Nanos) {
        let tally = &mut self.tally;
        tally.packet_nanos += u128::from(tally.waiting) * u128::from(now - tally.changed_at);
        tally.changed_at = now;
        tally.waiting = self.queue.waiting() as u64;
        tally.counts.queue_max_pkt = tally.counts.queue_max_pkt.max(tally.waiting);
        self.peak_since_sample = self.peak_since_sample.max(tally.waiting);
    }

    pub fn begin_measuring(&mut self, now: Nanos) {
        self.tally = Tally {
            since: now,
            changed_at: now,
            ..Tally::default()
        };
        self.note_length(now);
    }

    pub fn sample_queue(&mut self) -> (u64, u64) {
        (
            self.tally.waiting,
            std::mem::replace(&mut self.peak_since_sample, self.tally.waiting),
        )
    }

    pub fn stats(&self, now: Nanos) -> LinkStats {
        let tally = &self.tally;
        let packet_nanos = tally.packet_nanos
            + u128::from(tally.waiting) * u128::from(now.saturating_sub(tally.changed_at));
        let room = self.capacity.packets_between(
            Duration::from_nanos(tally.since),
            Duration::from_nanos(now),
            self.packet_size,
        );
        LinkStats {
            busy: if room > 0.0 { tally.work / room } else { 0.0 },
            queue_mean_pkt: packet_nanos as f64 / (now - tally.since).max(1) as f64,
            queue_delay_p50_s: tally.delays.quantile_s(0.5),
            queue_delay_p95_s: tally.delays.quantile_s(0.95),
            queue_delay_p99_s: tally.delays.quantile_s(0.99),
            ..tally.counts.clone()
        }
    }

    /// Packets waiting or in service.
    #[cfg(test)]
    pub fn held(&self) -> usize {
        let last_piece = self
            .serving
            .as_ref()
            .is_some_and(|service| service.completes.is_some());
        self.queue.waiting() + self.queue.partly_sent() + usize::from(last_piece)
    }
}
