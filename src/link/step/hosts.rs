//! The two hosts: a namespace, a TAP device and a listener each.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use anyhow::Result;

use crate::measure::fault::Fault;
use crate::net::counters::Counters;
use crate::net::netlink::{Netlink, Route};
use crate::net::tap::Tap;
use crate::net::{Namespace, settings};
use crate::scenario::{Direction, Scenario, Tcp};
use crate::traffic::{Listener, Sender};

/// Every receiver listens here, so a packet's other port names its connection.
pub const PORT: u16 = 5001;
const DEVICE: &str = "path0";

/// The address of the host that sends in `direction`.
pub fn address(direction: Direction) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, direction as u8 + 1)
}

pub struct Host {
    pub tap: Tap,
    pub listener: Listener,
    netlink: Netlink,
    pub namespace: Namespace,
}

impl Host {
    fn new(scenario: &Scenario, direction: Direction) -> Result<Self> {
        let namespace = Namespace::new()?;
        settings::configure(&namespace, scenario)?;
        let netlink = Netlink::open(&namespace)?;
        let tap = Tap::create(
            &namespace,
            &netlink,
            DEVICE,
            settings::device_attributes(&scenario.tcp, scenario.packet_size),
            scenario.packet_size,
        )?;
        netlink.add_address(tap.index(), address(direction), 32)?;
        let listener = namespace.enter(|| Listener::bind(PORT))?;
        Ok(Self {
            tap,
            listener,
            netlink,
            namespace,
        })
    }
}

pub struct Hosts {
    hosts: [Host; 2],
    home: Namespace,
}

impl Hosts {
    pub fn new(scenario: &Scenario, min_rto: Duration) -> Result<Self> {
        let hosts = [
            Host::new(scenario, Direction::Forward)?,
            Host::new(scenario, Direction::Reverse)?,
        ];
        let hosts = Self {
            hosts,
            home: Namespace::current()?,
        };
        hosts.set_routes(&scenario.tcp, min_rto)?;
        Ok(hosts)
    }

    /// Call before any connection opens.
    pub fn scale_max_rto(&self, speed: f64) -> Result<()> {
        self.hosts
            .iter()
            .try_for_each(|host| settings::scale_max_rto(&host.namespace, speed))
    }

    /// `min_rto` is wall time, and reaches live connections too.
    pub fn set_routes(&self, tcp: &Tcp, min_rto: Duration) -> Result<()> {
        Direction::BOTH.into_iter().try_for_each(|direction| {
            let host = self.sending(direction);
            let metrics = settings::route_metrics(tcp, min_rto);
            host.netlink.set_route(Route {
                to: address(direction.opposite()),
                prefix: 32,
                device: host.tap.index(),
                gateway: None,
                metrics,
            })
        })
    }

    /// The host whose packets travel in `direction`.
    pub fn sending(&self, direction: Direction) -> &Host {
        &self.hosts[direction as usize]
    }

    /// The host at the far end of `direction`.
    pub fn receiving(&mut self, direction: Direction) -> &mut Host {
        &mut self.hosts[direction.opposite() as usize]
    }

    pub fn devices(&self) -> [BorrowedFd<'_>; 2] {
        self.hosts.each_ref().map(|host| host.tap.as_fd())
    }

    pub fn connect(&self, direction: Direction, port: u16, cc: &str) -> Result<Sender> {
        let (from, to) = (
            SocketAddrV4::new(address(direction), port),
            SocketAddrV4::new(address(direction.opposite()), PORT),
        );
        self.sending(direction)
            .namespace
            .enter_from(&self.home, || Sender::connect(from, to, cc))
    }

    /// What the hosts' own counters say went wrong, and the outlet's.
    pub fn faults(&self, overflows: u64) -> Result<Vec<Fault>> {
        let mut places = vec![("the rig's ring", overflows)];
        for host in &self.hosts {
            places.extend(Counters::read(&host.namespace)?.discards());
            places.push(("a TAP device", host.netlink.drops(DEVICE)?));
        }
        let lossy = places.into_iter().filter(|&(_, packets)| packets > 0);
        Ok(lossy
            .map(|(place, packets)| Fault::Vanished {
                place: place.into(),
                packets,
            })
            .collect())
    }
}
