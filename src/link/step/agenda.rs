//! What the rig itself has to do, in link time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::time::{NEVER, Nanos};

/// Tells a connection from the later ones that reuse its slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId {
    pub slot: usize,
    pub serial: u64,
}

/// Tasks that are due together run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Task {
    Sample,
    EndRateInterval,
    BeginMeasuring,
    End,
    Stop(ConnectionId),
    StartFlow(usize),
    /// The next arrival of this `[[traffic]]` entry.
    Traffic(usize),
    /// See whether the connection should have timed out by now.
    CheckTimeout(ConnectionId),
}

#[derive(Default)]
pub struct Agenda(BinaryHeap<Reverse<(Nanos, Task)>>);

impl Agenda {
    pub fn add(&mut self, at: Nanos, task: Task) {
        self.0.push(Reverse((at, task)));
    }

    pub fn next_time(&self) -> Nanos {
        self.0.peek().map_or(NEVER, |Reverse((at, _))| *at)
    }

    pub fn pop(&mut self) -> Option<Task> {
        self.0.pop().map(|Reverse((_, task))| task)
    }
}
