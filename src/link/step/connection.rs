//! One TCP connection as the rig sees it: its sockets, its way to the
//! bottleneck, and how much data it should be given.

use std::time::Duration;

use rand::RngExt;

use super::timeouts::Timer;
use crate::link::Owner;
use crate::measure::meter::FlowMeter;
use crate::scenario::{Dice, Direction, Flow, Profile, Rng, Scenario};
use crate::time::{Nanos, nanos};
use crate::traffic::{Receiver, Sender, Transfer};

/// Exists from the SYN until the connection is closed.
pub struct Sockets {
    pub port: u16,
    pub sender: Sender,
    pub receiver: Option<Receiver>,
}

pub struct Connection {
    /// The flows have the first slots, so a flow's index is also its slot.
    pub owner: Owner,
    pub serial: u64,
    pub direction: Direction,
    pub weight: f32,
    pub transfer: Transfer,
    pub sockets: Option<Sockets>,
    pub opened_at: Nanos,
    /// Whether a SYN has been sent in each direction.
    pub syn_sent: [bool; 2],
    pub meter: FlowMeter,
    pub timer: Timer,
    pub approach: Approach,
    /// Bytes given to the sender, and packets that the receiver has not been relieved of.
    pub written: u64,
    pub unread: u32,
    /// Where the receiver's window ends, in bytes from the start.
    pub window_end: u64,
    /// When the latest packet to reach the receiver was sent.
    pub delivered_stamp: Nanos,
    /// Its packets on the path; the slot is free only when there are none.
    pub on_path: u32,
    mss: u64,
    /// Packets that a host with offloads likes to have ready.
    burst: u64,
}

impl Connection {
    pub fn of_flow(scenario: &Scenario, index: usize) -> Self {
        let flow = &scenario.flows[index];
        let mut connection = Self::new(
            scenario,
            Owner::Flow(index),
            index as u64,
            flow.direction,
            flow.into(),
        );
        connection.weight = flow.weight as f32;
        connection.approach.jitter = nanos(flow.jitter);
        connection.approach.access = Access::of(flow);
        connection
    }

    pub fn new(
        scenario: &Scenario,
        owner: Owner,
        serial: u64,
        direction: Direction,
        transfer: Transfer,
    ) -> Self {
        let rng = scenario.rng(Dice::Jitter, serial as u32 as usize);
        Self {
            owner,
            serial,
            direction,
            weight: 1.0,
            sockets: None,
            opened_at: 0,
            syn_sent: [false; 2],
            meter: FlowMeter::default(),
            timer: Timer::new(nanos(transfer.rtt), nanos(scenario.tcp.min_rto)),
            approach: Approach {
                access: None,
                jitter: nanos(scenario.usual_jitter(direction)),
                rng,
                last_arrival: 0,
            },
            transfer,
            written: 0,
            unread: 0,
            window_end: 0,
            delivered_stamp: 0,
            on_path: 0,
            mss: scenario.mss().into(),
            burst: if scenario.tcp.profile == Profile::Linux {
                128
            } else {
                8
            },
        }
    }

    /// The propagation delay of its packets that travel in `direction`.
    pub fn delay(&self, direction: Direction) -> Nanos {
        let rtt = nanos(self.transfer.rtt);
        if direction == self.direction {
            rtt / 2
        } else {
            rtt - rtt / 2
        }
    }

    /// Bytes to write now: enough that the sender never runs dry, and few
    /// enough that thousands of flows fit in the kernel's memory.
    pub fn hunger(&self) -> u64 {
        let meter = &self.meter;
        let reserve = ((meter.sent - meter.acked) / 4).clamp(self.burst * self.mss, 256 * self.mss);
        if self.written - meter.sent > reserve || !meter.is_running() {
            return 0;
        }
        let wanted = (meter.sent + 2 * reserve + 16 * self.mss).next_multiple_of(self.mss);
        let allowed = self.transfer.max_window.map_or(u64::MAX, |window| {
            meter.acked + u64::from(window) * self.mss
        });
        wanted
            .min(allowed)
            .min(self.transfer.size.unwrap_or(u64::MAX))
            .saturating_sub(self.written)
    }

    /// Whether the receiver's window has no room for data that is ready.
    pub fn is_window_shut(&self) -> bool {
        self.written > self.meter.sent && self.meter.sent + self.mss > self.window_end
    }

    pub fn is_complete(&self) -> bool {
        self.transfer
            .size
            .is_some_and(|size| self.meter.acked >= size)
    }
}

/// What lies between a sender and the bottleneck. It keeps packets in order.
pub struct Approach {
    access: Option<Access>,
    jitter: Nanos,
    rng: Rng,
    last_arrival: Nanos,
}

impl Approach {
    pub fn is_direct(&self) -> bool {
        self.access.is_none() && self.jitter == 0
    }

    /// When a packet sent now reaches the bottleneck, unless the access link drops it.
    pub fn arrival(&mut self, now: Nanos, size: u32) -> Option<Nanos> {
        let mut at = self
            .access
            .as_mut()
            .map_or(Some(now), |access| access.departure(now, size))?;
        if self.jitter > 0 {
            at += self.rng.random_range(0..self.jitter);
        }
        self.last_arrival = self.last_arrival.max(at);
        Some(self.last_arrival)
    }
}

struct Access {
    rate: crate::scenario::Rate,
    buffer: u64,
    free_at: Nanos,
}

impl Access {
    fn of(flow: &Flow) -> Option<Self> {
        Some(Self {
            rate: flow.access_rate?,
            buffer: flow.access_buffer.into(),
            free_at: 0,
        })
    }

    fn departure(&mut self, now: Nanos, size: u32) -> Option<Nanos> {
        let service = nanos(Duration::from_secs_f64(1.0 / self.rate.pps(size)));
        // A flow's packets are of one size, so its backlog in time gives their number.
        if self.free_at.saturating_sub(now) > self.buffer.saturating_mul(service) {
            return None;
        }
        self.free_at = self.free_at.max(now).saturating_add(service);
        Some(self.free_at)
    }
}
