//! Hands the hosts what comes off the path.

use anyhow::{Context, Result};

use super::Engine;
use super::wire::{Body, Frame};
use crate::link::Owner;
use crate::net::segment;
use crate::path::{Ecn, Fate, Packet};
use crate::scenario::Direction;

/// Packets that a receiver may hold before it is relieved of them.
const READ_BATCH: u32 = 64;

impl Engine<'_> {
    /// Deals with every packet that has left the path.
    pub(super) fn settle(&mut self) -> Result<()> {
        while let Some((fate, packet)) = self.path.take() {
            self.retire(fate, packet)?;
        }
        Ok(())
    }

    pub(super) fn retire(&mut self, fate: Fate, packet: Packet<Body>) -> Result<()> {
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
        let tap = &mut self.hosts.receiving(direction).tap;
        tap.send(&frame.bytes, frame.segment.size)
            .context("cannot write to a TAP device")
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
                    .receiving(direction)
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
