//! Each sample, loss event and closed connection, through a ring buffer.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use libbpf_rs::{RingBuffer, RingBufferBuilder};
use nix::time::{ClockId, clock_gettime};

use super::probes::{Mode, Probes};
use super::{Filter, Record};
use crate::loader::netns::{self, Identity};

/// Ends one round of reading even if records arrive faster than they are read.
const MOST_AT_ONCE: usize = 1 << 16;

/// Attached to the kernel's tracepoints until it is stopped or dropped.
pub struct Watcher {
    ring: RingBuffer<'static>,
    probes: Probes,
    arrived: Rc<RefCell<Vec<Vec<u8>>>>,
    started: Duration,
    namespaces: HashMap<u64, Identity>,
}

impl Watcher {
    /// `interval` lies between two samples of one connection. Without it there are loss events alone.
    pub fn start(filter: Filter, interval: Option<Duration>, ring_bytes: u32) -> Result<Self> {
        let mut probes = Probes::load(
            filter,
            Mode::Events {
                interval,
                ring_bytes,
            },
        )?;
        let identities = netns::all()?.into_iter().map(|netns| netns.identity);
        let namespaces = identities
            .map(|identity| (identity.netns_inode, identity))
            .collect();
        let arrived = Rc::<RefCell<Vec<_>>>::default();
        let queue = Rc::clone(&arrived);
        let map = probes.map("records")?;
        let mut ring = RingBufferBuilder::new();
        ring.add(&map, move |bytes| {
            queue.borrow_mut().push(bytes.to_vec());
            0
        })?;
        let ring = ring.build()?;
        let started = clock_gettime(ClockId::CLOCK_MONOTONIC)?.into();
        probes.attach()?;
        Ok(Self {
            ring,
            probes,
            arrived,
            started,
            namespaces,
        })
    }

    /// Detaches. What is in the ring can still be read.
    pub fn stop(&mut self) {
        self.probes.detach();
    }

    /// The records that have arrived since the last call.
    pub fn read(&mut self) -> Result<Vec<Record>> {
        self.probes.follow_cgroup()?;
        let status = self.ring.consume_raw_n(MOST_AT_ONCE);
        anyhow::ensure!(status >= 0, "cannot read the ring buffer: error {status}");
        let identify = |inode| {
            let known = self.namespaces.get(&inode).cloned();
            known.unwrap_or_else(|| Identity::unnamed(inode))
        };
        let parse = |bytes: &Vec<u8>| Record::parse(bytes, self.started, identify);
        let records: Option<_> = self.arrived.take().iter().map(parse).collect();
        records.context("the kernel sent a record that is too short")
    }

    /// How many records have found the ring full.
    pub fn missed(&self) -> Result<u64> {
        self.probes.missed()
    }

    /// See [`Probes::skipped`].
    pub fn skipped(&self) -> Result<u64> {
        self.probes.skipped()
    }
}
