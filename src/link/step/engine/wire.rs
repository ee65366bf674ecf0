//! Moves packets between the hosts' devices and the path.
//!
//! Nobody reads the payloads, so only headers are taken and kept, and a packet
//! is padded back to its size when it is delivered.

use std::path::Path;

use anyhow::{Context, Result};
use slab::Slab;

use super::Engine;
use crate::link::step::connection::Owner;
use crate::link::step::hosts::{self, PORT};
use crate::link::step::outlet::Headers;
use crate::link::step::path::{Ecn, Fate, Nanos, Packet};
use crate::net::segment::{self, MAX_HEADERS, Segment};
use crate::net::tun::{PREFIX, TCP_UNSUMMED};
use crate::run::meter::Sent;
use crate::run::pcap::Pcap;
use crate::scenario::{Direction, Scenario};

/// Packets that a receiver may hold before it is relieved of them.
const READ_BATCH: u32 = 64;

#[derive(Clone, Copy, Debug)]
pub enum Body {
    /// The packet's lane is its connection's slot.
    Segment { frame: u32 },
    /// No host sends or receives these.
    Datagram { source: u32 },
}

#[derive(Clone, Copy)]
struct Frame {
    bytes: Headers,
    segment: Segment,
    /// When a data packet was sent; in an ACK, when the packet that it answers was.
    stamp: Nanos,
}

impl Frame {
    fn headers(&self) -> &[u8] {
        &self.bytes[..self.segment.headers as usize]
    }
}

pub struct Wire {
    frames: Slab<Frame>,
    /// Room for one whole packet.
    outgoing: Vec<u8>,
    /// Senders that have used up some of their data.
    hungry: Vec<usize>,
    /// What the forward sender's device sees.
    pcap: Option<Pcap>,
}

impl Wire {
    pub fn new(scenario: &Scenario, pcap: Option<&Path>) -> Result<Self> {
        let mut outgoing = vec![0; PREFIX + scenario.packet_size as usize];
        outgoing[..PREFIX].copy_from_slice(TCP_UNSUMMED.as_flattened());
        Ok(Self {
            frames: Slab::new(),
            outgoing,
            hungry: Vec::new(),
            pcap: pcap.map(Pcap::create).transpose()?,
        })
    }

    fn capture(&mut self, now: Nanos, headers: &[u8], size: u32) -> Result<()> {
        self.pcap
            .as_mut()
            .map_or(Ok(()), |pcap| pcap.packet(now, headers, size))
    }

    pub fn finish(self) -> Result<()> {
        self.pcap.map_or(Ok(()), Pcap::finish)
    }
}

impl Engine<'_> {
    pub(super) fn collect_both(&mut self) -> Result<()> {
        Direction::BOTH
            .into_iter()
            .try_for_each(|direction| self.collect(direction))
    }

    /// Puts on the path all that one host has to send at this link time.
    pub(super) fn collect(&mut self, direction: Direction) -> Result<()> {
        loop {
            while let Some(headers) = self.outlet.next(&self.hosts, direction)? {
                self.take_in(headers)?;
            }
            let mut fed = false;
            while let Some(slot) = self.wire.hungry.pop() {
                fed |= self.feed(slot);
            }
            if !fed {
                return Ok(());
            }
        }
    }

    fn take_in(&mut self, bytes: Headers) -> Result<()> {
        let Some(segment) = Segment::parse(&bytes) else {
            return Ok(());
        };
        let is_ack = segment.source_port == PORT;
        let Some(slot) = self.ports.slot(if is_ack {
            segment.destination_port
        } else {
            segment.source_port
        }) else {
            return Ok(());
        };
        let data_direction = self.connections[slot].direction;
        let direction = if is_ack {
            data_direction.opposite()
        } else {
            data_direction
        };
        if segment.is_reset() {
            self.held_back
                .get_or_insert_with(|| "a host reset a connection".into());
        } else if segment.size > self.scenario.packet_size {
            self.tally.merged += 1;
        } else if segment.is_syn()
            && std::mem::replace(
                &mut self.connections[slot].syn_sent[direction as usize],
                true,
            )
        {
            // The first is on its way; a timer of one wall second lost patience.
        } else {
            let stamp = if is_ack {
                self.connections[slot].delivered_stamp
            } else {
                self.now
            };
            self.launch(
                direction,
                slot,
                is_ack,
                Frame {
                    bytes,
                    segment,
                    stamp,
                },
            )?;
        }
        Ok(())
    }

    fn launch(
        &mut self,
        direction: Direction,
        slot: usize,
        is_ack: bool,
        frame: Frame,
    ) -> Result<()> {
        let segment = frame.segment;
        if direction == Direction::Forward {
            self.wire.capture(self.now, frame.headers(), segment.size)?;
        }
        let connection = &mut self.connections[slot];
        connection.on_path += 1;
        let packet = Packet {
            direction,
            size: segment.size,
            delay: connection.delay(direction),
            lane: slot as u32,
            weight: connection.weight,
            is_ack,
            ecn: if segment::is_ecn_capable(frame.headers()) {
                Ecn::Capable
            } else {
                Ecn::NotCapable
            },
            body: Body::Segment {
                frame: self.wire.frames.insert(frame) as u32,
            },
        };
        if segment.is_syn() || (!is_ack && segment.payload() == 0) {
            // A lost handshake would wait for a timer that no setting scales.
            self.path.bypass(self.now, packet);
        } else if is_ack {
            connection.meter.tally.acks_sent += 1;
            self.path.send(self.now, packet);
        } else {
            self.launch_data(slot, segment, packet)?;
        }
        Ok(())
    }

    fn launch_data(&mut self, slot: usize, segment: Segment, packet: Packet<Body>) -> Result<()> {
        let connection = &mut self.connections[slot];
        let was_idle = connection.meter.sent == connection.meter.acked;
        let sent = connection.meter.data_sent(segment.seq, segment.payload());
        if let Owner::Traffic(index) = connection.owner {
            self.sources[index].tally.sent += 1;
        }
        if self.wire.hungry.last() != Some(&slot) {
            self.wire.hungry.push(slot);
        }
        match connection.approach.arrival(self.now, segment.size) {
            Some(at) if connection.approach.is_direct() => self.path.send(at, packet),
            Some(at) => self.path.send_at(at, packet),
            None => {
                self.tally.access_drops[packet.direction as usize] += 1;
                self.retire(Fate::Dropped, packet)?;
            }
        }
        if sent == Sent::Oldest {
            self.observe(slot)?;
        }
        if sent == Sent::Oldest || was_idle {
            self.rearm(slot);
        }
        Ok(())
    }

    pub(super) fn send_datagram(&mut self, source: usize, size: u32) -> Result<()> {
        let direction = self.scenario.traffic[source].direction;
        if self.wire.pcap.is_some() && direction == Direction::Forward {
            let (from, to) = (
                hosts::address(direction),
                hosts::address(direction.opposite()),
            );
            self.wire.capture(
                self.now,
                &segment::datagram_headers(from, to, source as u16, size),
                size,
            )?;
        }
        self.sources[source].tally.sent += 1;
        let body = Body::Datagram {
            source: source as u32,
        };
        let lane = u32::MAX - source as u32;
        self.path.send(
            self.now,
            Packet {
                direction,
                size,
                delay: 0,
                lane,
                weight: 1.0,
                is_ack: false,
                ecn: Ecn::NotCapable,
                body,
            },
        );
        Ok(())
    }

    /// Deals with every packet that has left the path.
    pub(super) fn settle(&mut self) -> Result<()> {
        while let Some((fate, packet)) = self.path.take() {
            self.retire(fate, packet)?;
        }
        Ok(())
    }

    fn retire(&mut self, fate: Fate, packet: Packet<Body>) -> Result<()> {
        let (slot, mut frame) = match packet.body {
            Body::Segment { frame } => (
                packet.lane as usize,
                self.wire.frames.remove(frame as usize),
            ),
            Body::Datagram { source } => {
                self.count_background(source as usize, fate);
                return Ok(());
            }
        };
        let connection = &mut self.connections[slot];
        connection.on_path -= 1;
        connection.meter.tally.acks_missing += u64::from(packet.is_ack && fate != Fate::Delivered);
        let is_open = connection.sockets.is_some();
        if let (Owner::Traffic(index), 1..) = (connection.owner, frame.segment.payload()) {
            self.count_background(index, fate);
        }
        if fate != Fate::Delivered || !is_open {
            self.release_if_done(slot);
            return Ok(());
        }
        if packet.ecn == Ecn::Marked {
            segment::mark_congested(&mut frame.bytes);
        }
        if packet.is_ack {
            self.deliver_ack(slot, packet.direction, &frame)
        } else {
            self.deliver_data(slot, packet.direction, &frame)
        }
    }

    fn count_background(&mut self, source: usize, fate: Fate) {
        let tally = &mut self.sources[source].tally;
        *match fate {
            Fate::Delivered => &mut tally.delivered,
            Fate::Dropped => &mut tally.dropped,
            Fate::Lost => &mut tally.lost,
        } += 1;
    }

    /// Hands a packet to the host at the end of its `direction`.
    fn inject(&mut self, direction: Direction, frame: &Frame) -> Result<()> {
        if direction == Direction::Reverse {
            self.wire
                .capture(self.now, frame.headers(), frame.segment.size)?;
        }
        let outgoing = &mut self.wire.outgoing;
        outgoing[PREFIX..PREFIX + MAX_HEADERS].copy_from_slice(&frame.bytes);
        let host = self.hosts.sending(direction.opposite());
        host.tun
            .send(&outgoing[..PREFIX + frame.segment.size as usize])
            .context("cannot write to a TUN device")
    }

    fn deliver_data(&mut self, slot: usize, direction: Direction, frame: &Frame) -> Result<()> {
        self.inject(direction, frame)?;
        let connection = &mut self.connections[slot];
        connection.delivered_stamp = frame.stamp;
        connection.unread += 1;
        let Some(sockets) = &mut connection.sockets else {
            return Ok(());
        };
        // With delayed ACKs, how soon the application reads decides how soon they go.
        let batch = if self.scenario.tcp.delayed_acks {
            1
        } else {
            READ_BATCH
        };
        match &sockets.receiver {
            None => {
                sockets.receiver = self
                    .hosts
                    .sending(direction.opposite())
                    .listener
                    .accept()?
                    .map(|(receiver, _)| receiver)
            }
            Some(receiver) if connection.unread >= batch => {
                connection.unread = 0;
                receiver
                    .discard()
                    .context("cannot read from a connection")?;
            }
            Some(_) => {}
        }
        self.collect(direction.opposite())
    }

    fn deliver_ack(&mut self, slot: usize, direction: Direction, frame: &Frame) -> Result<()> {
        let segment = frame.segment;
        let meter = &self.connections[slot].meter;
        if segment.is_syn() {
            self.inject(direction, frame)?;
            self.establish(slot, segment.ack)?;
        } else {
            let is_plain = meter.past_acked(segment.ack) > 0
                && segment.headers == self.scenario.header_size()
                && !segment.echoes_congestion();
            let may_cut = !is_plain && !meter.in_episode();
            if may_cut || meter.is_settling(segment.ack) {
                self.observe(slot)?;
            }
            self.inject(direction, frame)?;
            self.note_ack(slot, frame);
            if may_cut {
                self.observe(slot)?;
            }
        }
        self.wire.hungry.push(slot);
        self.collect(direction.opposite())?;
        let connection = &self.connections[slot];
        self.tally.shut_windows += u64::from(!segment.is_syn() && connection.is_window_shut());
        if connection.is_complete() {
            self.complete(slot)
        } else {
            Ok(())
        }
    }

    fn note_ack(&mut self, slot: usize, frame: &Frame) {
        self.tally.acks += 1;
        let connection = &mut self.connections[slot];
        let meter = &mut connection.meter;
        let rtt = self.now - frame.stamp;
        meter.rtt_sample(rtt);
        let advance = meter.ack_arrived(self.now, frame.segment.ack);
        connection.window_end =
            meter.acked + (u64::from(frame.segment.window) << meter.info.peer_window_scale);
        if let Owner::Traffic(index) = connection.owner {
            self.sources[index].tally.acked += advance;
        }
        if advance > 0 {
            connection.timer.sample(rtt);
            self.rearm(slot);
        }
    }
}
