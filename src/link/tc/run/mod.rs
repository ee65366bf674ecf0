//! Drives a run on a rig. It wakes a few times in a round trip, catches up on
//! what the sniffers saw, and tops the senders up.

mod clock;
mod ending;
mod gauge;
mod packets;
mod senders;
mod sniffer;
mod trail;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque};
use std::os::fd::AsFd;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags};

use super::plan::Role;
use super::qdisc::Qdisc;
use super::{Plan, Rig};
use crate::interrupt;
use crate::link::punctual::Punctual;
use crate::link::{Measured, Setup};
use crate::measure::background::{Source, TrafficTally};
use crate::measure::pcap::Pcap;
use crate::measure::recorder::Recorder;
use crate::net::{Namespace, settings};
use crate::scenario::{Direction, Scenario};
use crate::time::{NEVER, Nanos, nanos};
use clock::{Clock, Pinned};
use ending::Tally;
use gauge::Gauge;
use packets::{Post, Sighting, Spot};
use senders::{Connection, Door, flow_port};

/// A recovery lasts a round trip, so this many looks in one miss none.
const TURNS_PER_ROUND_TRIP: u32 = 4;
const SHORTEST_TURN: Duration = Duration::from_micros(500);
const LONGEST_TURN: Duration = Duration::from_millis(50);
/// The kernel starts to stamp packets a moment after the first socket asks for it.
const STAMPS_BEGIN: Duration = Duration::from_millis(20);

/// Tasks that are due together run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    Sample,
    EndRateInterval,
    BeginMeasuring,
    End,
    ChangeRate { direction: usize, step: usize },
    Stop(u16),
    Start(u16),
}

pub struct Engine<'a> {
    setup: Setup<'a>,
    scenario: &'a Scenario,
    plan: &'a Plan,
    speed: f64,
    clock: Clock,
    agenda: BinaryHeap<Reverse<(Nanos, Task)>>,
    /// By the sender's port.
    connections: BTreeMap<u16, Connection>,
    last_port: u16,
    /// The connections that have sent or received since the last turn.
    stirred: BTreeSet<u16>,
    doors: Vec<Door>,
    sources: Vec<Source>,
    posts: Vec<Post>,
    sightings: VecDeque<Sighting>,
    rig: Rig,
    gauges: [Option<Gauge<'a>>; 2],
    recorder: Recorder<'a>,
    pcap: Option<Pcap>,
    tally: Tally,
    held_back: Option<String>,
    warnings: Vec<String>,
}

impl<'a> Engine<'a> {
    pub fn new(setup: Setup<'a>, plan: &'a Plan, speed: f64) -> Result<Self> {
        let scenario = setup.scenario;
        let rig = Rig::open(
            (0..plan.routers() + 2)
                .map(|_| Namespace::new())
                .collect::<Result<_>>()?,
        )?;
        for direction in Direction::BOTH {
            settings::configure(rig.host(direction), scenario)?;
            settings::scale_max_rto(rig.host(direction), speed)?;
        }
        let unseeded = rig.build(
            scenario,
            plan,
            settings::scaled_min_rto(scenario.tcp.min_rto, speed),
        )?;
        let flows = scenario.flows.iter().enumerate();
        let doors = plan
            .lanes
            .iter()
            .enumerate()
            .map(|(index, lane)| Door::open(&rig, index, lane));
        let gauge = |direction| {
            Some(Gauge::new(
                scenario,
                scenario.bottleneck(direction)?,
                plan.way(direction).steps.first()?,
                speed,
            ))
        };
        let mut engine = Self {
            setup,
            scenario,
            plan,
            speed,
            clock: Clock::start(speed),
            agenda: BinaryHeap::new(),
            connections: flows
                .map(|(index, flow)| (flow_port(index), Connection::new(index, flow.into())))
                .collect(),
            last_port: 0,
            stirred: BTreeSet::new(),
            doors: doors.collect::<Result<_>>()?,
            sources: Source::all(scenario),
            posts: Post::all(&rig, plan)?,
            sightings: VecDeque::new(),
            rig,
            gauges: Direction::BOTH.map(gauge),
            recorder: Recorder::new(scenario, setup.options.series_dir.as_deref())?,
            pcap: setup
                .options
                .pcap
                .as_deref()
                .map(Pcap::create)
                .transpose()?,
            tally: Tally::default(),
            held_back: None,
            warnings: plan.warnings.iter().cloned().chain(unseeded).collect(),
        };
        engine.schedule(0, Task::Sample);
        engine.schedule(nanos(scenario.rate_interval), Task::EndRateInterval);
        engine.schedule(nanos(scenario.warmup), Task::BeginMeasuring);
        engine.schedule(nanos(scenario.end()), Task::End);
        for (index, flow) in scenario.flows.iter().enumerate() {
            engine.schedule(nanos(flow.start), Task::Start(flow_port(index)));
        }
        for direction in Direction::BOTH {
            for (step, settings) in plan.way(direction).steps.iter().enumerate().skip(1) {
                engine.schedule(
                    nanos(settings.from),
                    Task::ChangeRate {
                        direction: direction as usize,
                        step,
                    },
                );
            }
        }
        Ok(engine)
    }

    pub fn run(mut self, progress: &mut dyn FnMut(f64)) -> Result<Measured> {
        let mut priority = Punctual::new();
        thread::sleep(STAMPS_BEGIN);
        let _processor = Pinned::new()?;
        self.clock = Clock::start(self.speed);
        let shortest_rtt = self.scenario.tcp_sources().map(|(_, rtt)| rtt.low).min();
        let turn = shortest_rtt.map_or(NEVER, |rtt| nanos(rtt / TURNS_PER_ROUND_TRIP));
        let turn = turn.clamp(
            self.clock.span(SHORTEST_TURN),
            self.clock.span(LONGEST_TURN),
        );
        let (mut next_turn, mut next_report) = (0, 0);
        loop {
            interrupt::check()?;
            let due = next_turn.min(self.next_task());
            if due > self.clock.now() {
                priority.slept();
            }
            priority.busy();
            let called = self.wait(due)?;
            let now = self.clock.now();
            if (called || now >= due) && self.catch_up()? {
                return self.finish();
            }
            self.start_background()?;
            if now >= next_turn {
                next_turn = now + turn;
                self.poll_queues(now)?;
            }
            if now >= next_report {
                next_report = now + self.clock.span(2 * LONGEST_TURN);
                progress((now as f64 / nanos(self.scenario.end()) as f64).min(1.0));
            }
        }
    }

    fn schedule(&mut self, at: Nanos, task: Task) {
        self.agenda.push(Reverse((at, task)));
    }

    fn next_task(&self) -> Nanos {
        self.agenda.peek().map_or(NEVER, |Reverse((at, _))| *at)
    }

    /// Sleeps until `due` or the background's next arrival. Returns early, with
    /// true, for a packet that a sender may be waiting for us to answer.
    fn wait(&mut self, due: Nanos) -> Result<bool> {
        let until = self
            .sources
            .iter_mut()
            .map(Source::next_time)
            .fold(due, Nanos::min);
        if !self.connections.values().any(Connection::waits_for_us) {
            return self.clock.wait(until, &mut []);
        }
        let receivers = self.posts.iter().filter(|post| post.spot == Spot::Receiver);
        let mut sniffers: Vec<_> = receivers
            .map(|post| PollFd::new(post.sniffer.as_fd(), PollFlags::POLLIN))
            .collect();
        Ok(!self.sightings.is_empty() || self.clock.wait(until, &mut sniffers)?)
    }

    /// Takes packets and tasks in the order of their times. Returns whether the run is over.
    fn catch_up(&mut self) -> Result<bool> {
        let now = self.clock.read()?;
        self.gather(now)?;
        loop {
            let until = self.next_task().min(now.link);
            let ready = self
                .sightings
                .partition_point(|sighting| sighting.at <= until);
            for _ in 0..ready {
                if let Some(sighting) = self.sightings.pop_front() {
                    self.follow(sighting)?;
                }
            }
            if self.next_task() > now.link {
                break;
            }
            match self.agenda.pop() {
                None | Some(Reverse((_, Task::End))) => return Ok(true),
                Some(Reverse((at, task))) => self.perform(at, task)?,
            }
            interrupt::check()?;
        }
        while let Some(port) = self.stirred.pop_first() {
            self.attend(now.link, port)?;
        }
        Ok(false)
    }

    fn perform(&mut self, now: Nanos, task: Task) -> Result<()> {
        match task {
            Task::Sample => {
                self.schedule(now + nanos(self.scenario.sample_interval), task);
                self.sample(now)
            }
            Task::EndRateInterval => {
                self.schedule(now + nanos(self.scenario.rate_interval), task);
                // The flows have the lowest ports.
                self.recorder.rates(
                    now,
                    self.connections
                        .values()
                        .map(|connection| &connection.meter),
                )
            }
            Task::BeginMeasuring => self.begin_measuring(now),
            Task::ChangeRate { direction, step } => {
                self.change_rate(Direction::BOTH[direction], step)
            }
            Task::Start(port) => self.open(port),
            Task::Stop(port) => {
                // By now another connection may have the port.
                let stop = self
                    .connections
                    .get(&port)
                    .and_then(|connection| connection.transfer.stop);
                if stop.map(nanos) == Some(now) {
                    self.close(now, port)
                } else {
                    Ok(())
                }
            }
            Task::End => Ok(()),
        }
    }

    fn begin_measuring(&mut self, now: Nanos) -> Result<()> {
        self.poll_queues(now)?;
        for (direction, gauge) in Direction::BOTH.into_iter().zip(&mut self.gauges) {
            if let Some(gauge) = gauge {
                gauge.begin_measuring(now, self.rig.totals(direction)?);
            }
        }
        self.connections
            .values_mut()
            .for_each(|connection| connection.meter.begin_measuring(now));
        self.sources
            .iter_mut()
            .for_each(|source| source.tally = TrafficTally::default());
        self.tally = Tally::default();
        Ok(())
    }

    fn change_rate(&mut self, direction: Direction, step: usize) -> Result<()> {
        let way = self.plan.way(direction);
        if let (Some(queue), Some(gauge)) = (
            way.position(Role::Queue),
            &mut self.gauges[direction as usize],
        ) {
            gauge.step = &way.steps[step];
            self.rig
                .stage(direction, queue + 1)
                .change(&Qdisc::Netem(gauge.step.wire.clone()))?;
            self.rig
                .stage(direction, queue)
                .change(&Qdisc::Tbf(gauge.step.tbf.clone()))?;
        }
        Ok(())
    }

    fn poll_queues(&mut self, now: Nanos) -> Result<()> {
        for (direction, gauge) in Direction::BOTH.into_iter().zip(&mut self.gauges) {
            if let (Some(queue), Some(gauge)) =
                (self.plan.way(direction).position(Role::Queue), gauge)
            {
                gauge.poll(now, self.rig.stage(direction, queue).counts()?);
            }
        }
        Ok(())
    }

    fn sample(&mut self, now: Nanos) -> Result<()> {
        for flow in 0..self.scenario.flows.len() {
            self.observe(now, flow_port(flow))?;
            if let Some(Connection { meter, .. }) = self.connections.get_mut(&flow_port(flow))
                && meter.is_running()
            {
                meter.sample_window();
                self.recorder.window(now, flow, meter)?;
            }
        }
        for (direction, gauge) in Direction::BOTH.into_iter().zip(&mut self.gauges) {
            if let Some((length, peak)) = gauge.as_mut().map(Gauge::sample) {
                self.recorder.queue(now, direction, length, peak)?;
            }
        }
        Ok(())
    }
}
