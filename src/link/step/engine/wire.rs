//! The packets that are between the hosts.
//!
//! Nobody reads the payloads, so only headers are taken and kept, and a packet
//! is padded back to its size when it is delivered.

use crate::net::segment::{Headers, Segment};
use crate::time::Nanos;

#[derive(Clone, Copy, Debug)]
pub enum Body {
    /// The packet's lane is its connection's slot.
    Segment { frame: u32 },
    /// No host sends or receives these.
    Datagram { slot: u32 },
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

#[derive(Clone, Copy)]
pub struct Datagram {
    /// Its `[[traffic]]` entry.
    pub source: usize,
    /// In an answer, when the ping was sent.
    pub stamp: Nanos,
}
