//! The loop that moves link time forward.

mod delivery;
mod lifecycle;
mod sending;
mod timing;
mod wire;

use std::time::{Duration, Instant};

use anyhow::Result;
use slab::Slab;

use super::agenda::{Agenda, ConnectionId, Task};
use super::clock::Wait;
use super::connection::Connection;
use super::hosts::Hosts;
use super::outlet::Outlet;
use crate::interrupt;
use crate::link::{Measured, Owner, Setup};
use crate::measure::background::{self, Source, TrafficTally};
use crate::measure::fault::Fault;
use crate::measure::meter::CutCause;
use crate::measure::recorder::Recorder;
use crate::net::tcp_info::TcpInfo;
use crate::path::Path;
use crate::scenario::Scenario;
use crate::time::{Nanos, nanos};
use lifecycle::Ports;
use timing::Timing;
use wire::{Body, Wire};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// Events between looks at the wall clock and at signals.
const EVENTS_PER_LOOK: u32 = 2048;
/// A shut receive window matters once it meets this fraction of the ACKs.
const SHUT_WINDOWS_ALLOWED: f64 = 0.01;

pub struct Engine<'a> {
    setup: Setup<'a>,
    scenario: &'a Scenario,
    now: Nanos,
    agenda: Agenda,
    path: Path<Body>,
    wire: Wire,
    /// Declared before the hosts, so that the sockets close first.
    connections: Slab<Connection>,
    ports: Ports,
    sources: Vec<Source>,
    outlet: Outlet,
    hosts: Hosts,
    timing: Timing,
    recorder: Recorder<'a>,
    tally: Tally,
    /// The first thing, if any, that kept data from a sender.
    held_back: Option<String>,
}

/// Counts of the measured time that belong to no one flow.
#[derive(Default)]
struct Tally {
    acks: u64,
    shut_windows: u64,
    merged: u64,
    access_drops: [u64; 2],
}

impl<'a> Engine<'a> {
    pub fn new(setup: Setup<'a>) -> Result<Self> {
        let scenario = setup.scenario;
        let hosts = Hosts::new(scenario, Timing::wall_min_rto(&setup))?;
        hosts.scale_max_rto(setup.speed.unwrap_or(1.0))?;
        let mut engine = Self {
            setup,
            scenario,
            now: 0,
            agenda: Agenda::default(),
            path: Path::new(scenario),
            wire: Wire::new(setup.options.pcap.as_deref())?,
            connections: (0..scenario.flows.len())
                .map(|index| (index, Connection::of_flow(scenario, index)))
                .collect(),
            ports: Ports::new(scenario),
            sources: Source::all(scenario),
            outlet: Outlet::new(scenario, &hosts),
            hosts,
            recorder: Recorder::new(scenario, setup.options.series_dir.as_deref())?,
            timing: Timing::new(&setup),
            tally: Tally::default(),
            held_back: None,
        };
        engine
            .agenda
            .add(nanos(scenario.warmup), Task::BeginMeasuring);
        engine.agenda.add(nanos(scenario.end()), Task::End);
        engine.agenda.add(0, Task::Sample);
        engine
            .agenda
            .add(nanos(scenario.rate_interval), Task::EndRateInterval);
        engine.plan_starts();
        Ok(engine)
    }

    pub fn run(mut self, progress: &mut dyn FnMut(f64)) -> Result<Measured> {
        let mut reported = Instant::now();
        let mut until_look = 0;
        loop {
            if until_look == 0 {
                interrupt::check()?;
                if reported.elapsed() >= PROGRESS_INTERVAL {
                    progress(self.now as f64 / nanos(self.scenario.end()) as f64);
                    reported = Instant::now();
                }
                // A run on the clock has time to look often, and few events to count.
                until_look = if self.setup.speed.is_some() {
                    16
                } else {
                    EVENTS_PER_LOOK
                };
            }
            until_look -= 1;
            let on_path = self.path.next_time();
            let due = on_path.min(self.agenda.next_time());
            if let Wait::Woken(now) = self.timing.wait(self.now, due, |timeout| {
                self.outlet.sleep(&self.hosts, timeout)
            })? {
                self.now = now;
                self.collect_both()?;
                until_look = 0;
            } else if due == on_path {
                self.now = due;
                self.path.step(due);
            } else {
                self.now = due;
                match self.agenda.pop() {
                    None | Some(Task::End) => return self.finish(),
                    Some(task) => self.perform(task)?,
                }
            }
            self.settle()?;
            if self.timing.is_hopeless() {
                return Ok(Measured {
                    faults: self.timing.faults(&self.setup),
                    ..Measured::default()
                });
            }
        }
    }

    fn perform(&mut self, task: Task) -> Result<()> {
        match task {
            Task::Sample => {
                self.agenda
                    .add(self.now + nanos(self.scenario.sample_interval), task);
                self.sample()?;
            }
            Task::EndRateInterval => {
                self.agenda
                    .add(self.now + nanos(self.scenario.rate_interval), task);
                let flows =
                    (0..self.scenario.flows.len()).map(|flow| &self.connections[flow].meter);
                self.recorder.rates(self.now, flows)?;
            }
            Task::BeginMeasuring => self.begin_measuring(),
            Task::StartFlow(index) => self.open(index)?,
            Task::Traffic(index) => self.next_arrival(index)?,
            Task::Stop(id) if self.is_open(id) => self.close(id.slot)?,
            Task::CheckTimeout(id) if self.is_open(id) => self.check_timeout(id)?,
            Task::Stop(_) | Task::CheckTimeout(_) | Task::End => {}
        }
        Ok(())
    }

    fn id(&self, slot: usize) -> ConnectionId {
        ConnectionId {
            slot,
            serial: self.connections[slot].serial,
        }
    }

    fn is_open(&self, id: ConnectionId) -> bool {
        self.connections.get(id.slot).is_some_and(|connection| {
            connection.serial == id.serial && connection.sockets.is_some()
        })
    }

    fn begin_measuring(&mut self) {
        self.path.begin_measuring(self.now);
        self.connections
            .iter_mut()
            .for_each(|(_, connection)| connection.meter.begin_measuring(self.now));
        self.sources
            .iter_mut()
            .for_each(|source| source.tally = TrafficTally::default());
        self.timing.begin_measuring();
        self.tally = Tally::default();
    }

    fn sample(&mut self) -> Result<()> {
        for flow in 0..self.scenario.flows.len() {
            if self.connections[flow].meter.is_running() {
                self.observe(flow)?;
                let meter = &mut self.connections[flow].meter;
                meter.sample_window();
                self.recorder.window(self.now, flow, meter)?;
            }
        }
        for (hop, (length, peak)) in self.scenario.hops.iter().zip(self.path.sample_queues()) {
            self.recorder.queue(self.now, hop.direction, length, peak)?;
        }
        Ok(())
    }

    /// Asks the kernel about a sender, and records any cut that this reveals.
    fn observe(&mut self, slot: usize) -> Result<()> {
        let connection = &mut self.connections[slot];
        let Some(sockets) = &connection.sockets else {
            return Ok(());
        };
        let Some(cut) = connection.meter.observe(TcpInfo::read(&sockets.sender)?) else {
            return Ok(());
        };
        self.timing.note_cut(cut, connection, self.now, slot);
        if cut.cause == CutCause::Timeout {
            connection.timer.back_off();
        }
        match connection.owner {
            Owner::Flow(flow) => self.recorder.cut(self.now, flow, cut, &connection.meter),
            Owner::Traffic(_) => Ok(()),
        }
    }

    fn finish(mut self) -> Result<Measured> {
        let mut faults = self.timing.faults(&self.setup);
        faults.extend(self.hosts.faults(self.outlet.overflows())?);
        faults.extend((self.tally.merged > 0).then_some(Fault::Merged(self.tally.merged)));
        faults.extend(self.held_back.map(Fault::HeldBack));
        if self.tally.shut_windows as f64 > SHUT_WINDOWS_ALLOWED * self.tally.acks as f64 {
            faults.push(Fault::HeldBack(
                "a receiver's socket buffer was full".into(),
            ));
        }
        let mut hops = self.path.stats(self.now);
        for (stats, drops) in hops.iter_mut().zip(self.tally.access_drops) {
            stats.dropped += drops;
        }
        let mut hops = hops.into_iter();
        let flows =
            self.scenario
                .flows
                .iter()
                .zip(&mut self.connections)
                .map(|(flow, (_, connection))| {
                    connection.meter.stop(self.now);
                    connection.meter.stats(self.scenario, flow)
                });
        let measured = Measured {
            forward: hops.next().unwrap_or_default(),
            reverse: hops.next(),
            flows: flows.collect(),
            traffic: background::stats(self.scenario, &self.sources),
            sync_ratio: self.recorder.finish()?,
            faults,
            warnings: self.timing.warnings(),
            repeatable: self.timing.is_repeatable(&self.setup),
        };
        self.wire.finish()?;
        Ok(measured)
    }
}
