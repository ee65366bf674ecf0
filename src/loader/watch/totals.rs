//! A group of connections and its totals, as `bpf/totals.h` lays them out.

use std::fmt;

use serde::{Serialize, Serializer};

use super::Histogram;
use super::fields::Fields;
use super::usage::Usage;

/// The kernel's units in a bit a second, or in a second.
const GOODPUT_SCALE: f64 = 0.01;
const RTT_SCALE: f64 = 1e6;
const DURATION_SCALE: f64 = 1e5;

/// How a share's draw went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    /// It kept what it would have had.
    Control,
    /// It got the share's algorithm.
    Candidate,
}

/// How much a connection sent, by powers of ten.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub(super) u32);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0 => "0-10kB",
            1 => "10-100kB",
            2 => "100kB-1MB",
            3 => "1-10MB",
            _ => "10MB+",
        })
    }
}

impl Serialize for Size {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group {
    /// One setting of one cgroup's share. It means nothing without a side.
    pub trial: u64,
    pub cc: String,
    pub side: Option<Side>,
    pub size: Size,
}

impl Group {
    pub const BYTES: usize = 32;

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        Some(Self {
            trial: fields.long()?,
            cc: fields.algorithm()?,
            side: match fields.word()? {
                0 => None,
                1 => Some(Side::Control),
                _ => Some(Side::Candidate),
            },
            size: Size(fields.word()?),
        })
    }
}

/// Of closed connections. The waits in `usage` are of those whose duration is known.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub connections: u64,
    pub usage: Usage,
    /// These two are of the connections that delivered something.
    pub goodput_bps: Histogram,
    pub rtt_s: Histogram,
    pub duration_s: Histogram,
}

impl Totals {
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        Some(Self {
            usage: Usage::read(&mut fields)?,
            goodput_bps: Histogram::read(&mut fields, GOODPUT_SCALE)?,
            rtt_s: Histogram::read(&mut fields, RTT_SCALE)?,
            duration_s: Histogram::read(&mut fields, DURATION_SCALE)?,
            connections: fields.long()?,
        })
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.connections += other.connections;
        self.usage += other.usage;
        self.goodput_bps.add(&other.goodput_bps);
        self.rtt_s.add(&other.rtt_s);
        self.duration_s.add(&other.duration_s);
    }
}
