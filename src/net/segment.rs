//! The fields of IPv4 and TCP headers that a rig needs.

use std::net::Ipv4Addr;

/// Room for the longest headers that our hosts send, in whole words.
pub const MAX_HEADERS: usize = 104;
pub const IP_HEADER: usize = 20;

/// The start of a packet: its headers, and whatever followed them.
pub type Headers = [u8; MAX_HEADERS];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    /// Bytes in the whole IP packet.
    pub size: u32,
    /// Bytes of IP and TCP headers.
    pub headers: u32,
    pub source_port: u16,
    pub destination_port: u16,
    pub seq: u32,
    pub ack: u32,
    flags: u8,
    /// Not yet scaled.
    pub window: u16,
}

impl Segment {
    /// Reads the start of an IP packet; `None` unless it is TCP over IPv4.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let bytes: &[u8; 40] = packet.first_chunk()?;
        let short = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let long = |at: usize| u32::from(short(at)) << 16 | u32::from(short(at + 2));
        let segment = Self {
            size: short(2).into(),
            headers: IP_HEADER as u32 + u32::from(bytes[32] >> 4) * 4,
            source_port: short(20),
            destination_port: short(22),
            seq: long(24),
            ack: long(28),
            flags: bytes[33],
            window: short(34),
        };
        (bytes[0] == 0x45 && bytes[9] == libc::IPPROTO_TCP as u8 && segment.headers <= segment.size)
            .then_some(segment)
    }

    pub fn payload(&self) -> u32 {
        self.size - self.headers
    }

    pub fn is_syn(&self) -> bool {
        self.flags & 0x02 != 0
    }

    pub fn is_reset(&self) -> bool {
        self.flags & 0x04 != 0
    }

    pub fn echoes_congestion(&self) -> bool {
        self.flags & 0x40 != 0
    }
}

/// Whether the sender of an IPv4 packet would understand an ECN mark.
pub fn is_ecn_capable(packet: &[u8]) -> bool {
    packet[1] & 0b11 != 0
}

/// Sets "congestion experienced" in an IPv4 packet.
pub fn mark_congested(packet: &mut [u8]) {
    packet[1] |= 0b11;
    update_checksum(packet);
}

fn update_checksum(packet: &mut [u8]) {
    let length = usize::from(packet[0] & 0xf) * 4;
    packet[10..12].fill(0);
    let sum: u32 = packet[..length]
        .as_chunks()
        .0
        .iter()
        .map(|&pair| u32::from(u16::from_be_bytes(pair)))
        .sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    let checksum = !((folded + (folded >> 16)) as u16);
    packet[10..12].copy_from_slice(&checksum.to_be_bytes());
}

/// The IP and UDP headers of a datagram of `size` bytes to the discard port.
pub fn datagram_headers(from: Ipv4Addr, to: Ipv4Addr, stream: u16, size: u32) -> [u8; 28] {
    const FIRST_PORT: u16 = 8000;
    const DISCARD: u16 = 9;
    let mut headers = [0; 28];
    headers[0] = 0x45;
    headers[2..4].copy_from_slice(&(size as u16).to_be_bytes());
    headers[8..10].copy_from_slice(&[64, libc::IPPROTO_UDP as u8]);
    headers[12..20].copy_from_slice([from.octets(), to.octets()].as_flattened());
    let udp = [
        FIRST_PORT + stream,
        DISCARD,
        (size as usize - IP_HEADER) as u16,
    ];
    headers[20..26].copy_from_slice(udp.map(u16::to_be_bytes).as_flattened());
    update_checksum(&mut headers);
    headers
}
