//! Turns what the sniffers saw into the figures of flows, streams and bottlenecks.

use anyhow::Result;

use super::Engine;
use super::clock::Reading;
use super::sniffer::{Headers, Sniffer};
use super::trail::{Leg, Packet, Traveller};
use crate::link::Owner;
use crate::link::tc::plan::Role;
use crate::link::tc::{Plan, Rig};
use crate::net::segment::Segment;
use crate::scenario::Direction;
use crate::time::{Nanos, nanos};

/// Where a sniffer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spot {
    Sender,
    AfterAccess,
    AfterQueue,
    Receiver,
}

/// A sniffer, and the packets on their way to it from the one before.
pub struct Post {
    pub sniffer: Sniffer,
    pub spot: Spot,
    direction: Direction,
    leg: Leg,
}

impl Post {
    /// Each direction's posts in the order that a packet passes them.
    pub fn all(rig: &Rig, plan: &Plan) -> Result<Vec<Self>> {
        let mut posts = Vec::new();
        for direction in Direction::BOTH {
            let after = |role| plan.way(direction).position(role).map(|stage| stage + 1);
            let senders = [
                (Spot::Sender, Some(0)),
                (Spot::AfterAccess, after(Role::Access)),
                (Spot::AfterQueue, after(Role::Queue)),
            ];
            let post = |spot, sniffer| Self {
                sniffer,
                spot,
                direction,
                leg: Leg::new(plan.lanes.len()),
            };
            for (spot, hops) in senders {
                if let Some(hops) = hops {
                    posts.push(post(
                        spot,
                        Sniffer::open(
                            rig.namespace(direction, hops),
                            Rig::device(direction),
                            true,
                        )?,
                    ));
                }
            }
            let back = direction.opposite();
            posts.push(post(
                Spot::Receiver,
                Sniffer::open(rig.host(back), Rig::device(back), false)?,
            ));
        }
        Ok(posts)
    }
}

pub struct Sighting {
    pub at: Nanos,
    post: usize,
    headers: Headers,
}

impl Engine<'_> {
    /// Gathers all that the sniffers saw by `now`, in order.
    pub(super) fn gather(&mut self, now: Reading) -> Result<()> {
        for (post, Post { sniffer, .. }) in self.posts.iter_mut().enumerate() {
            sniffer.read(now.since_1970, |time, headers| {
                self.sightings.push_back(Sighting {
                    at: now.link_time_of(time),
                    post,
                    headers,
                });
            })?;
        }
        // Each post's are in order already, which this sort makes use of.
        self.sightings
            .make_contiguous()
            .sort_by_key(|sighting| sighting.at);
        Ok(())
    }

    pub(super) fn follow(&mut self, Sighting { at, post, headers }: Sighting) -> Result<()> {
        let Some(packet) =
            Packet::parse(&headers).filter(|packet| packet.lane < self.plan.lanes.len())
        else {
            return Ok(());
        };
        let Post {
            spot, direction, ..
        } = self.posts[post];
        // A capture shows what the forward sender's device sees.
        if let (
            Some(pcap),
            (Direction::Forward, Spot::Sender) | (Direction::Reverse, Spot::Receiver),
        ) = (&mut self.pcap, (direction, spot))
        {
            pcap.packet(at, &headers[..packet.headers as usize], packet.size)?;
        }
        let traveller = if spot == Spot::Sender {
            Some(Traveller {
                packet,
                since: at,
                stamp: self.sent(at, &packet),
            })
        } else {
            let mut gone = Vec::new();
            let traveller = self.posts[post].leg.leave(&packet, &mut gone);
            gone.iter().for_each(|packet| self.gone(spot, packet));
            traveller
        };
        let lane = &self.plan.lanes[packet.lane];
        match (spot, traveller, &mut self.gauges[direction as usize]) {
            (Spot::AfterQueue, Some(traveller), Some(gauge)) => {
                gauge.served(at, traveller.since, &packet)
            }
            (Spot::Receiver, Some(traveller), Some(gauge)) if lane.datagram.is_none() => {
                gauge.delivered(
                    at.saturating_sub(traveller.since + nanos(lane.delay(direction))),
                    nanos(lane.rtt),
                );
            }
            (_, None, _) => self.tally.overtaken += 1,
            _ => {}
        }
        if spot == Spot::Receiver {
            return self.delivered(at, &packet, traveller.map(|traveller| traveller.stamp));
        }
        if let Some(traveller) = traveller {
            self.posts[post + 1].leg.enter(Traveller {
                since: at,
                ..traveller
            });
        }
        Ok(())
    }

    fn background(&self, packet: &Packet) -> Option<usize> {
        match self.plan.lanes[packet.lane].owner {
            Owner::Traffic(index) if packet.is_data() => Some(index),
            _ => None,
        }
    }

    /// Returns the packet's stamp.
    fn sent(&mut self, now: Nanos, packet: &Packet) -> Nanos {
        self.tally.merged += u64::from(packet.size > self.scenario.packet_size);
        if let Some(index) = self.background(packet) {
            self.sources[index].tally.sent += 1;
        }
        let (Some(segment), Some(connection)) =
            (packet.segment, self.connections.get_mut(&packet.port))
        else {
            return now;
        };
        if packet.is_ack() {
            connection.meter.tally.acks_sent += 1;
            return connection.delivered_stamp;
        }
        if packet.is_data() && connection.meter.is_running() {
            connection.meter.data_sent(segment.seq, segment.payload());
            self.stirred.insert(packet.port);
        }
        now
    }

    /// A packet never reached the sniffer at `spot`.
    fn gone(&mut self, spot: Spot, packet: &Packet) {
        if let Some(index) = self.background(packet) {
            let tally = &mut self.sources[index].tally;
            *if spot == Spot::Receiver {
                &mut tally.lost
            } else {
                &mut tally.dropped
            } += 1;
        } else if let Some(connection) = self.connections.get_mut(&packet.port) {
            connection.meter.tally.acks_missing += u64::from(packet.is_ack());
        }
    }

    fn delivered(&mut self, now: Nanos, packet: &Packet, stamp: Option<Nanos>) -> Result<()> {
        if let Some(index) = self.background(packet) {
            self.sources[index].tally.delivered += 1;
        }
        let connection = self
            .connections
            .get_mut(&packet.port)
            .filter(|connection| connection.sender.is_some());
        let (Some(segment), Some(connection)) = (packet.segment, connection) else {
            return Ok(());
        };
        self.stirred.insert(packet.port);
        if !packet.is_answer {
            connection.delivered_stamp = stamp.unwrap_or(connection.delivered_stamp);
        } else if segment.is_syn() && !connection.meter.is_running() {
            connection.meter.start(now, segment.ack);
        } else if packet.is_ack() && connection.meter.is_running() {
            return self.ack_arrived(now, packet.port, segment, stamp);
        }
        Ok(())
    }

    fn ack_arrived(
        &mut self,
        now: Nanos,
        port: u16,
        segment: Segment,
        stamp: Option<Nanos>,
    ) -> Result<()> {
        let Some(connection) = self.connections.get_mut(&port) else {
            return Ok(());
        };
        let meter = &mut connection.meter;
        let is_shut = connection.written > meter.sent
            && meter.sent + u64::from(self.scenario.mss()) > connection.window_end;
        self.tally.acks += 1;
        self.tally.shut_windows += u64::from(is_shut);
        if let Some(stamp) = stamp {
            meter.rtt_sample(now.saturating_sub(stamp));
        }
        let advance = meter.ack_arrived(now, segment.ack);
        connection.window_end =
            meter.acked + (u64::from(segment.window) << meter.info.peer_window_scale);
        if let Owner::Traffic(index) = self.plan.lanes[connection.lane].owner {
            self.sources[index].tally.acked += advance;
        }
        if connection
            .transfer
            .size
            .is_some_and(|size| meter.acked >= size)
        {
            self.complete(now, port)?;
        }
        Ok(())
    }
}
