//! Opens, feeds and closes connections, and starts the background traffic.

use anyhow::Result;

use super::Engine;
use crate::link::Owner;
use crate::link::step::agenda::Task;
use crate::link::step::connection::{Connection, Sockets};
use crate::scenario::{Scenario, limits};
use crate::time::nanos;
use crate::traffic::Arrival;

const FIRST_PORT: u16 = 10_000;

/// Which connection has which port. Flow `n` has `FIRST_PORT + n`, so that a
/// capture is easy to read, and the background takes the rest in turn.
pub struct Ports {
    slots: Vec<Option<u32>>,
    first_shared: u16,
    latest: u16,
    opened: u64,
}

impl Ports {
    pub fn new(scenario: &Scenario) -> Self {
        let flows = scenario.flows.len();
        Self {
            slots: vec![None; 1 << 16],
            first_shared: FIRST_PORT + flows as u16,
            latest: u16::MAX,
            opened: flows as u64,
        }
    }

    pub fn slot(&self, port: u16) -> Option<usize> {
        self.slots[usize::from(port)].map(|slot| slot as usize)
    }

    /// There is always one, since connections are limited to far fewer.
    fn next_free(&mut self) -> u16 {
        loop {
            self.latest = self.latest.checked_add(1).unwrap_or(self.first_shared);
            if self.slot(self.latest).is_none() {
                return self.latest;
            }
        }
    }
}

impl Engine<'_> {
    pub(super) fn plan_starts(&mut self) {
        for (index, flow) in self.scenario.flows.iter().enumerate() {
            self.agenda.add(nanos(flow.start), Task::StartFlow(index));
        }
        (0..self.sources.len()).for_each(|index| self.plan_arrival(index));
    }

    fn plan_arrival(&mut self, index: usize) {
        if let Some((at, _)) = self.sources[index].arrivals.peek() {
            self.agenda.add(nanos(*at), Task::Traffic(index));
        }
    }

    pub(super) fn next_arrival(&mut self, index: usize) -> Result<()> {
        let arrival = self.sources[index].arrivals.next();
        self.plan_arrival(index);
        match arrival {
            None => Ok(()),
            Some((_, Arrival::Datagram(size))) => self.send_datagram(index, size),
            Some(_) if self.connections.len() >= limits::CONNECTIONS => {
                self.held_back = Some(format!(
                    "the background piled up past the limit of {} open connections",
                    limits::CONNECTIONS
                ));
                Ok(())
            }
            Some((_, Arrival::Transfer(transfer))) => {
                let direction = self.scenario.traffic[index].direction;
                let connection = Connection::new(
                    self.scenario,
                    Owner::Traffic(index),
                    self.ports.opened,
                    direction,
                    transfer,
                );
                self.ports.opened += 1;
                self.sources[index].tally.started += 1;
                let slot = self.connections.insert(connection);
                self.open(slot)
            }
        }
    }

    /// Sends the SYN.
    pub(super) fn open(&mut self, slot: usize) -> Result<()> {
        let id = self.id(slot);
        let connection = &mut self.connections[slot];
        let cc = self.setup.kernel_name(connection.owner)?;
        let port = match connection.owner {
            Owner::Flow(index) => FIRST_PORT + index as u16,
            Owner::Traffic(_) => self.ports.next_free(),
        };
        let direction = connection.direction;
        connection.sockets = Some(Sockets {
            port,
            sender: self.hosts.connect(direction, port, cc)?,
            receiver: None,
        });
        connection.opened_at = self.now;
        self.ports.slots[usize::from(port)] = Some(slot as u32);
        if let Some(stop) = connection.transfer.stop {
            self.agenda.add(nanos(stop), Task::Stop(id));
        }
        self.collect(direction)
    }

    /// The sender has had its SYN answered.
    pub(super) fn establish(&mut self, slot: usize, first_seq: u32) -> Result<()> {
        let connection = &mut self.connections[slot];
        if let Some(sockets) = &connection.sockets {
            sockets
                .sender
                .confirm(self.setup.kernel_name(connection.owner)?)?;
        }
        connection.meter.start(self.now, first_seq);
        self.observe(slot)?;
        self.rearm(slot);
        self.plan_timeout_check(self.id(slot));
        Ok(())
    }

    /// Gives a sender what it is short of. Returns whether it got anything.
    pub(super) fn feed(&mut self, slot: usize) -> bool {
        let connection = &mut self.connections[slot];
        let (wanted @ 1.., Some(sockets)) = (connection.hunger(), &connection.sockets) else {
            return false;
        };
        let written = sockets.sender.write(wanted).unwrap_or_else(|error| {
            self.held_back
                .get_or_insert_with(|| format!("a connection failed ({error})"));
            0
        });
        if written < wanted {
            self.held_back.get_or_insert_with(|| {
                "a sender's socket buffer, or the memory that net.ipv4.tcp_mem allows, ran out"
                    .into()
            });
        }
        connection.written += written;
        written > 0
    }

    pub(super) fn complete(&mut self, slot: usize) -> Result<()> {
        let connection = &mut self.connections[slot];
        let took = self.now - connection.opened_at;
        connection.meter.completion = Some(took);
        if let Owner::Traffic(index) = connection.owner {
            let tally = &mut self.sources[index].tally;
            tally.completed += 1;
            tally.completions.record(took);
        }
        self.close(slot)
    }

    /// Ends a connection at once. Its packets on the path still take their time.
    pub(super) fn close(&mut self, slot: usize) -> Result<()> {
        self.observe(slot)?;
        let connection = &mut self.connections[slot];
        connection.meter.stop(self.now);
        if let Some(sockets) = connection.sockets.take() {
            self.ports.slots[usize::from(sockets.port)] = None;
        }
        self.timing.forget(slot);
        self.release_if_done(slot);
        // The resets belong to no connection now, so this throws them away.
        self.collect_both()
    }

    pub(super) fn release_if_done(&mut self, slot: usize) {
        let connection = &self.connections[slot];
        if connection.on_path == 0
            && connection.sockets.is_none()
            && matches!(connection.owner, Owner::Traffic(_))
        {
            self.connections.remove(slot);
        }
    }
}
