//! Things that are due at known times, in order of time and then of entry.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use slab::Slab;

use crate::time::{NEVER, Nanos};

/// A time, and the entry's number.
type Key = (Nanos, u64);

/// Packets that share a delay fall due in the order they were sent, so most
/// entries can join the end of a sorted run. A heap takes those that cannot;
/// alone, it would miss the cache at every level once a window is large.
pub struct Calendar<T> {
    runs: [VecDeque<(Key, T)>; RUNS],
    heap: BinaryHeap<Reverse<(Key, usize)>>,
    in_heap: Slab<T>,
    entered: u64,
    /// The earliest entry, and its run; [`RUNS`] stands for the heap.
    first: (Key, usize),
}

const RUNS: usize = 6;
const NOTHING: (Key, usize) = ((NEVER, u64::MAX), RUNS);

impl<T> Calendar<T> {
    pub fn new() -> Self {
        Self {
            runs: Default::default(),
            heap: BinaryHeap::new(),
            in_heap: Slab::new(),
            entered: 0,
            first: NOTHING,
        }
    }

    pub fn add(&mut self, at: Nanos, item: T) {
        self.entered += 1;
        let key = (at, self.entered);
        let run = self
            .runs
            .iter()
            .position(|run| run.back().is_none_or(|(last, _)| *last < key));
        match run {
            Some(run) => self.runs[run].push_back((key, item)),
            None => self.heap.push(Reverse((key, self.in_heap.insert(item)))),
        }
        self.first = self.first.min((key, run.unwrap_or(RUNS)));
    }

    pub fn next_time(&self) -> Nanos {
        self.first.0.0
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = match self.runs.get_mut(self.first.1) {
            Some(run) => run.pop_front()?.1,
            None => self.in_heap.remove(self.heap.pop()?.0.1),
        };
        self.first = self
            .heap
            .peek()
            .map_or(NOTHING, |Reverse((key, _))| (*key, RUNS));
        for (index, run) in self.runs.iter().enumerate() {
            if let Some((key, _)) = run.front() {
                self.first = self.first.min((*key, index));
            }
        }
        Some(item)
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.heap.len() + self.runs.iter().map(VecDeque::len).sum::<usize>()
    }
}
