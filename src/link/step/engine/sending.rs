//! Puts what the hosts send on the path.

use anyhow::Result;

use super::Engine;
use super::wire::{Body, Frame};
use crate::link::Owner;
use crate::link::step::hosts::{self, PORT};
use crate::measure::meter::Sent;
use crate::net::segment::{self, Headers, Segment};
use crate::path::{Ecn, Fate, Packet};
use crate::scenario::Direction;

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
            route: self.scenario.route(direction),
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
                route: self.scenario.route(direction),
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
}
