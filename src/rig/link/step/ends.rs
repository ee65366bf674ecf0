//! The two ends of the path: a namespace with one device and one route each.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use socket2::Domain;

use crate::base::net::counters::Counters;
use crate::base::net::netlink::{Netlink, Route};
use crate::base::net::segment;
use crate::base::net::{Namespace, Stack};
use crate::rig::measure::fault::Fault;
use crate::rig::setup::settings::{self, Writers};
use crate::scenario::{Direction, Ip, Scenario, Tcp};

/// Receivers listen from here up to the senders' ports, so a packet's other port names its connection.
pub const PORT: u16 = 5001;
pub const DEVICE: &str = "path0";

/// The address of the host that sends in `direction`. The programs have a pair of their own.
fn address(ip: Ip, writers: Writers, direction: Direction) -> IpAddr {
    let (network, number) = (u8::from(writers == Writers::Programs), direction as u8 + 1);
    match ip {
        Ip::V4 => Ipv4Addr::new(10, 0, network, number).into(),
        Ip::V6 => Ipv6Addr::new(0xfd00, 0, 0, network.into(), 0, 0, 0, number.into()).into(),
    }
}

pub fn endpoint(ip: Ip, direction: Direction, port: u16) -> SocketAddr {
    (address(ip, Writers::Rig, direction), port).into()
}

/// The way of a program's packet, unless it is for neither host.
pub fn programs_direction(ip: Ip, packet: &[u8]) -> Option<Direction> {
    let to = segment::destination(packet)?;
    let is_its = |way: &Direction| address(ip, Writers::Programs, way.opposite()) == to;
    Direction::BOTH.into_iter().find(is_its)
}

pub fn domain(ip: Ip) -> Domain {
    Domain::for_address(endpoint(ip, Direction::Forward, PORT))
}

/// Of one address alone.
fn prefix(ip: Ip) -> u8 {
    match ip {
        Ip::V4 => 32,
        Ip::V6 => 128,
    }
}

pub struct End<S: Stack = Namespace> {
    pub device: u32,
    pub netlink: Netlink<S::Channel>,
    pub namespace: S,
}

pub struct Ends<S: Stack = Namespace> {
    ends: [End<S>; 2],
    tcp: Tcp,
    writers: Writers,
    may_fill_buffers: bool,
    pub ip: Ip,
}

impl<S: Stack> Ends<S> {
    /// `make_device` makes [`DEVICE`] in a namespace, first for the forward sender.
    pub fn new<D>(
        scenario: &Scenario,
        writers: Writers,
        min_rto: Duration,
        make_namespace: impl Fn() -> Result<S>,
        mut make_device: impl FnMut(&S, &Netlink<S::Channel>) -> Result<D>,
    ) -> Result<(Self, [D; 2])> {
        let mut end = |direction: Direction| -> Result<(End<S>, D)> {
            let namespace = make_namespace()?;
            settings::configure(&namespace, scenario, writers)?;
            let netlink = namespace.netlink()?;
            let made = make_device(&namespace, &netlink)?;
            let device = netlink.index(DEVICE)?;
            netlink.add_address(
                device,
                address(scenario.ip, writers, direction),
                prefix(scenario.ip),
            )?;
            let end = End {
                device,
                netlink,
                namespace,
            };
            Ok((end, made))
        };
        let (near, far) = (end(Direction::Forward)?, end(Direction::Reverse)?);
        let ends = Self {
            ends: [near.0, far.0],
            tcp: scenario.tcp.clone(),
            writers,
            may_fill_buffers: scenario.may_fill_receive_buffers(),
            ip: scenario.ip,
        };
        ends.set_min_rto(min_rto)?;
        Ok((ends, [near.1, far.1]))
    }

    /// The end whose packets travel in `direction`.
    pub fn sending(&self, direction: Direction) -> &End<S> {
        &self.ends[direction as usize]
    }

    pub fn address(&self, direction: Direction) -> IpAddr {
        address(self.ip, self.writers, direction)
    }

    /// `min_rto` is by the kernel's clock, and reaches live connections too.
    pub fn set_min_rto(&self, min_rto: Duration) -> Result<()> {
        Direction::BOTH.into_iter().try_for_each(|direction| {
            let end = self.sending(direction);
            end.netlink.set_route(Route {
                to: self.address(direction.opposite()),
                prefix: prefix(self.ip),
                device: end.device,
                gateway: None,
                metrics: settings::route_metrics(&self.tcp, min_rto),
            })
        })
    }

    /// What the hosts' own counters say went wrong.
    pub fn faults(&self) -> Result<Vec<Fault>> {
        let mut faults = Vec::new();
        for end in &self.ends {
            let counters = Counters::read(&end.namespace)?;
            let device = ("a host's device", end.netlink.drops(DEVICE)?);
            faults.extend(
                counters
                    .discards(self.may_fill_buffers)
                    .chain([device])
                    .filter_map(Fault::vanished),
            );
        }
        Ok(faults)
    }
}
