//! The packets that are between the hosts.
//!
//! Nobody reads the payloads, so only headers are taken and kept, and a packet
//! is padded back to its size when it is delivered.

use std::path::Path;

use anyhow::Result;
use slab::Slab;

use crate::measure::pcap::Pcap;
use crate::net::segment::{Headers, Segment};
use crate::time::Nanos;

#[derive(Clone, Copy, Debug)]
pub enum Body {
    /// The packet's lane is its connection's slot.
    Segment { frame: u32 },
    /// No host sends or receives these.
    Datagram { source: u32 },
}

#[derive(Clone, Copy)]
pub struct Frame {
    pub bytes: Headers,
    pub segment: Segment,
    /// When a data packet was sent; in an ACK, when the packet that it answers was.
    pub stamp: Nanos,
}

impl Frame {
    pub fn headers(&self) -> &[u8] {
        &self.bytes[..self.segment.headers as usize]
    }
}

pub struct Wire {
    pub frames: Slab<Frame>,
    /// Senders that have used up some of their data.
    pub hungry: Vec<usize>,
    /// What the forward sender's device sees.
    pub pcap: Option<Pcap>,
}

impl Wire {
    pub fn new(pcap: Option<&Path>) -> Result<Self> {
        Ok(Self {
            frames: Slab::new(),
            hungry: Vec::new(),
            pcap: pcap.map(Pcap::create).transpose()?,
        })
    }

    pub fn capture(&mut self, now: Nanos, headers: &[u8], size: u32) -> Result<()> {
        self.pcap
            .as_mut()
            .map_or(Ok(()), |pcap| pcap.packet(now, headers, size))
    }

    pub fn finish(self) -> Result<()> {
        self.pcap.map_or(Ok(()), Pcap::finish)
    }
}
