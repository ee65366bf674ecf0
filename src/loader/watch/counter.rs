//! Lets the kernel add up connections as they close, and counts those that are open.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufReader, ErrorKind, Read};
use std::time::Instant;

use anyhow::{Context, Result};
use libbpf_rs::{Iter, Link, MapCore, MapFlags};

use super::probes::{Mode, Probes};
use super::totals::Group;
use super::{Filter, Tally, Totals};
use crate::loader::{name, netns};

/// Each takes 21 kB of the kernel's memory from the start. A share needs at most ten.
const GROUPS: u32 = 256;
/// Later ones are lumped together, so that metrics have a bounded number of labels.
const MOST_ALGORITHMS: usize = 16;
/// Finding every namespace is slow on a large machine. Count again only after so many times as long.
const REST: u32 = 100;

const TOO_SHORT: &str = "the kernel's totals are too short";

/// Attached to the kernel's tracepoints until it is finished or dropped.
pub struct Counter {
    probes: Probes,
    open_connections: Link,
    names: Names,
    /// The groups that have been taken out of the kernel to make room.
    retired: Tally,
    /// The connections in each of the kernel's groups, when room was last short.
    earlier: BTreeMap<Vec<u8>, u64>,
    open: BTreeMap<Group, u64>,
    count_open_at: Instant,
}

impl Counter {
    pub fn start(filter: Filter) -> Result<Self> {
        let mut probes = Probes::load(filter, Mode::Totals { groups: GROUPS })?;
        probes.attach()?;
        Ok(Self {
            open_connections: probes.open_connections()?,
            probes,
            names: Names::default(),
            retired: Tally::default(),
            earlier: BTreeMap::new(),
            open: BTreeMap::new(),
            count_open_at: Instant::now(),
        })
    }

    /// Call it once or twice a second.
    pub fn maintain(&mut self) -> Result<()> {
        self.probes.follow_cgroup()?;
        self.make_room()
    }

    /// Each change of a share starts new groups. Only one that has stood still is taken out,
    /// since the kernel might be adding to any other.
    fn make_room(&mut self) -> Result<()> {
        let groups = self.probes.map("groups")?;
        let keys = Vec::from_iter(groups.keys());
        let earlier = std::mem::take(&mut self.earlier);
        if keys.len() <= GROUPS as usize / 2 {
            return Ok(());
        }
        let parse = |bytes: Option<Vec<u8>>| Totals::parse(&bytes?);
        for key in keys {
            let totals = parse(groups.lookup(&key, MapFlags::ANY)?).context(TOO_SHORT)?;
            if earlier.get(&key) == Some(&totals.connections) {
                let totals = parse(groups.lookup_and_delete(&key)?).context(TOO_SHORT)?;
                self.retired.add_closed(&self.names.group(&key)?, &totals);
            } else {
                self.earlier.insert(key, totals.connections);
            }
        }
        Ok(())
    }

    /// Everything since the start. The count of open connections may be a little older.
    pub fn tally(&mut self) -> Result<Tally> {
        if Instant::now() >= self.count_open_at {
            self.count_open()?;
        }
        let mut tally = self.retired.clone();
        let groups = self.probes.map("groups")?;
        for key in groups.keys() {
            let totals = groups.lookup(&key, MapFlags::ANY)?;
            let totals = totals.and_then(|bytes| Totals::parse(&bytes));
            tally.add_closed(&self.names.group(&key)?, &totals.context(TOO_SHORT)?);
        }
        for (group, &count) in &self.open {
            tally.add_open(group, count);
        }
        tally.missed = self.probes.missed()?;
        tally.skipped = self.probes.skipped()?;
        Ok(tally)
    }

    pub fn finish(mut self) -> Result<Tally> {
        self.probes.detach();
        self.count_open_at = Instant::now();
        self.tally()
    }

    fn count_open(&mut self) -> Result<()> {
        let started = Instant::now();
        let mut namespaces = netns::all()?;
        if let Some(only) = &self.probes.filter.netns {
            namespaces.retain(|netns| netns.identity.netns_inode == only.netns_inode);
        }
        self.open.clear();
        let link = &self.open_connections;
        for netns in namespaces {
            let counts = netns.enter(|| open_here(link));
            let counts = counts
                .with_context(|| format!("cannot count the connections of {}", netns.identity))?;
            for (key, count) in counts {
                *self.open.entry(self.names.group(&key)?).or_default() += count;
            }
        }
        self.count_open_at = Instant::now() + REST * started.elapsed();
        Ok(())
    }
}

/// How many connections of each group this thread's namespace has.
fn open_here(link: &Link) -> io::Result<BTreeMap<[u8; Group::BYTES], u64>> {
    let mut keys = BufReader::new(Iter::new(link).map_err(io::Error::other)?);
    let (mut key, mut counts) = ([0; Group::BYTES], BTreeMap::new());
    loop {
        match keys.read_exact(&mut key) {
            Ok(()) => *counts.entry(key).or_default() += 1,
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(counts),
            // The kernel pauses after a million sockets that gave nothing.
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
}

/// The algorithms that are counted under their own names.
#[derive(Default)]
struct Names(BTreeSet<String>);

impl Names {
    fn group(&mut self, key: &[u8]) -> Result<Group> {
        let group = Group::parse(key).context(TOO_SHORT)?;
        Ok(Group {
            cc: self.admit(group.cc),
            ..group
        })
    }

    fn admit(&mut self, cc: String) -> String {
        // Each run has a name of its own, and they would soon take all the places.
        if cc.starts_with(name::PRIVATE_PREFIX) {
            return "(runs)".into();
        }
        if self.0.len() < MOST_ALGORITHMS {
            self.0.insert(cc.clone());
        }
        if self.0.contains(&cc) {
            cc
        } else {
            "(others)".into()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_bounded_and_the_first_keep_theirs() {
        let mut names = Names::default();
        let many = (0..100).flat_map(|n| [format!("cwl.{n}"), format!("cc{n}")]);
        let labels = BTreeSet::from_iter(many.map(|cc| names.admit(cc)));
        assert_eq!(labels.len(), MOST_ALGORITHMS + 2);
        assert_eq!(names.admit("cc0".into()), "cc0");
    }
}
