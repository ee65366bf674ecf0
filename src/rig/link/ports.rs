//! Which connection has which port. Flow `n` has `FIRST + n`, so that a
//! capture is easy to read, and the background takes the rest in turn.

use super::Owner;
use crate::scenario::Scenario;

pub const FIRST: u16 = 10_000;

/// The flow whose sender has this port, of so many.
pub fn flow_of_port(port: u16, flows: usize) -> Option<usize> {
    Some(port.checked_sub(FIRST)?.into()).filter(|&flow| flow < flows)
}

/// Tells a connection from the later ones that reuse its slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId {
    pub slot: usize,
    pub serial: u64,
}

pub struct Ports {
    slots: Vec<Option<u32>>,
    first_shared: u16,
    latest: u16,
}

impl Ports {
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            slots: vec![None; 1 << 16],
            first_shared: FIRST + scenario.flows.len() as u16,
            latest: u16::MAX,
        }
    }

    pub fn slot(&self, port: u16) -> Option<usize> {
        self.slots[usize::from(port)].map(|slot| slot as usize)
    }

    pub fn assign(&mut self, owner: Owner, slot: usize) -> u16 {
        let port = match owner {
            Owner::Flow(index) => FIRST + index as u16,
            Owner::Traffic(_) => self.next_free(),
        };
        self.slots[usize::from(port)] = Some(slot as u32);
        port
    }

    pub fn release(&mut self, port: u16) {
        self.slots[usize::from(port)] = None;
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
