//! Requests to one namespace's routing subsystem.

use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_REPLACE, NLM_F_REQUEST, NetlinkHeader, NetlinkMessage,
    NetlinkPayload,
};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkMessage};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteMetric, RouteProtocol,
    RouteScope, RouteType,
};
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

use super::Namespace;

pub const CREATE_OR_REPLACE: u16 = NLM_F_CREATE | NLM_F_REPLACE;

/// A socket that is connected to a kernel's routing subsystem.
pub trait Channel {
    fn send(&self, request: &[u8]) -> io::Result<()>;

    fn receive(&self) -> io::Result<Vec<u8>>;

    /// Lets that kernel work for so long.
    fn pause(&self, time: Duration) -> io::Result<()>;
}

impl Channel for Socket {
    fn send(&self, request: &[u8]) -> io::Result<()> {
        Socket::send(self, request, 0).map(drop)
    }

    fn receive(&self) -> io::Result<Vec<u8>> {
        Ok(self.recv_from_full()?.0)
    }

    fn pause(&self, time: Duration) -> io::Result<()> {
        thread::sleep(time);
        Ok(())
    }
}

#[derive(Debug)]
pub struct Netlink<C = Socket>(C);

impl Netlink {
    pub fn open(namespace: &Namespace) -> Result<Self> {
        let mut socket = namespace
            .enter(|| Socket::new(NETLINK_ROUTE).context("cannot open a netlink socket"))?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self(socket))
    }
}

impl<C: Channel> Netlink<C> {
    pub fn over(channel: C) -> Self {
        Self(channel)
    }

    /// Sends a request and returns the answers. A refusal holds an [`std::io::Error`].
    pub fn request(&self, message: Message, flags: u16) -> Result<Vec<Message>> {
        let mut request =
            NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::from(message));
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.0.send(&bytes)?;
        let mut answers = Vec::new();
        loop {
            let datagram = self.0.receive()?;
            let mut rest = &datagram[..];
            while !rest.is_empty() {
                let answer = NetlinkMessage::<Message>::deserialize(rest)?;
                rest = rest
                    .get((answer.header.length as usize).next_multiple_of(4)..)
                    .unwrap_or_default();
                match answer.payload {
                    NetlinkPayload::InnerMessage(message) => answers.push(message),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io().into());
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }

    pub fn link(&self, name: &str) -> Result<LinkMessage> {
        let mut query = LinkMessage::default();
        query.attributes.push(LinkAttribute::IfName(name.into()));
        let answers = self
            .request(Message::GetLink(query), 0)
            .with_context(|| format!("cannot find the device {name}"))?;
        match answers.into_iter().next() {
            Some(Message::NewLink(link)) => Ok(link),
            _ => bail!("the kernel did not describe the device {name}"),
        }
    }

    pub fn index(&self, name: &str) -> Result<u32> {
        Ok(self.link(name)?.header.index)
    }

    /// Makes a device of a kind that takes no options, and returns its index.
    pub fn add_device(&self, name: &str, kind: InfoKind) -> Result<u32> {
        let mut link = LinkMessage::default();
        link.attributes = vec![
            LinkAttribute::IfName(name.into()),
            LinkAttribute::LinkInfo(vec![LinkInfo::Kind(kind)]),
        ];
        self.request(Message::NewLink(link), NLM_F_CREATE)
            .with_context(|| format!("cannot create the device {name}"))?;
        self.index(name)
    }

    /// Packets that a device has dropped, either way.
    pub fn drops(&self, name: &str) -> Result<u64> {
        let drops = self
            .link(name)?
            .attributes
            .into_iter()
            .find_map(|attribute| match attribute {
                LinkAttribute::Stats64(stats) => {
                    Some(stats.tx_dropped + stats.rx_dropped + stats.rx_errors)
                }
                _ => None,
            });
        drops.with_context(|| format!("the device {name} has no counters"))
    }

    /// Applies `attributes` to a device and brings it up.
    pub fn bring_up(&self, index: u32, attributes: Vec<LinkAttribute>) -> Result<()> {
        let mut link = LinkMessage::default();
        link.header.index = index;
        link.header.flags = LinkFlags::Up;
        link.header.change_mask = LinkFlags::Up;
        link.attributes = attributes;
        self.request(Message::SetLink(link), 0)
            .context("cannot bring a device up")
            .map(drop)
    }

    /// Has a device send to its own address, and never ask for a neighbour's.
    pub fn no_arp(&self, index: u32) -> Result<()> {
        let mut link = LinkMessage::default();
        link.header.index = index;
        link.header.flags = LinkFlags::Noarp;
        link.header.change_mask = LinkFlags::Noarp;
        self.request(Message::SetLink(link), 0)
            .context("cannot turn ARP off")
            .map(drop)
    }

    /// Has a device send each packet at once, with no queue to hide it in.
    pub fn no_queue(&self, index: u32) -> Result<()> {
        self.set_qdisc(index, "noqueue", None)
            .context("cannot remove a device's queue")
    }

    /// Replaces a device's root qdisc.
    pub fn set_qdisc(&self, index: u32, kind: &str, options: Option<TcAttribute>) -> Result<()> {
        let mut qdisc = TcMessage::default();
        qdisc.header.index = index as i32;
        qdisc.header.parent = TcHandle::ROOT;
        qdisc.attributes.push(TcAttribute::Kind(kind.into()));
        qdisc.attributes.extend(options);
        self.request(Message::NewQueueDiscipline(qdisc), CREATE_OR_REPLACE)
            .map(drop)
    }

    /// The address takes packets by the time this returns.
    pub fn add_address(&self, index: u32, address: IpAddr, prefix: u8) -> Result<()> {
        let mut message = AddressMessage::default();
        message.header.family = family(address);
        message.header.prefix_len = prefix;
        message.header.index = index;
        if address.is_ipv6() {
            message.header.flags = AddressHeaderFlags::Nodad;
        }
        message.attributes = vec![
            AddressAttribute::Local(address),
            AddressAttribute::Address(address),
        ];
        self.request(Message::NewAddress(message), CREATE_OR_REPLACE)
            .with_context(|| format!("cannot add the address {address}"))?;
        match address {
            IpAddr::V4(_) => Ok(()),
            IpAddr::V6(address) => self.await_local_route(address),
        }
    }

    /// IPv6 leaves it to a kernel worker to make an address the host's own.
    fn await_local_route(&self, address: Ipv6Addr) -> Result<()> {
        let mut query = RouteMessage::default();
        query.header.address_family = AddressFamily::Inet6;
        query.header.destination_prefix_length = 128;
        query.attributes = vec![RouteAttribute::Destination(RouteAddress::Inet6(address))];
        for _ in 0..5000 {
            let answers = self.request(Message::GetRoute(query.clone()), 0);
            if let Ok([Message::NewRoute(route)]) = answers.as_deref()
                && route.header.kind == RouteType::Local
            {
                return Ok(());
            }
            self.0.pause(Duration::from_millis(1))?;
        }
        bail!("the address {address} never came up")
    }

    /// Adds a route, or replaces the one to the same destination.
    pub fn set_route(&self, route: Route) -> Result<()> {
        let mut message = RouteMessage::default();
        message.header.address_family = family(route.to);
        message.header.destination_prefix_length = route.prefix;
        message.header.table = RouteHeader::RT_TABLE_MAIN;
        message.header.protocol = RouteProtocol::Static;
        message.header.scope = if route.gateway.is_some() {
            RouteScope::Universe
        } else {
            RouteScope::Link
        };
        message.header.kind = RouteType::Unicast;
        message.attributes = vec![
            RouteAttribute::Destination(route.to.into()),
            RouteAttribute::Oif(route.device),
        ];
        message.attributes.extend(
            route
                .gateway
                .map(|gateway| RouteAttribute::Gateway(gateway.into())),
        );
        message
            .attributes
            .extend((!route.metrics.is_empty()).then_some(RouteAttribute::Metrics(route.metrics)));
        self.request(Message::NewRoute(message), CREATE_OR_REPLACE)
            .with_context(|| format!("cannot add a route to {}", route.to))
            .map(drop)
    }
}

fn family(address: IpAddr) -> AddressFamily {
    match address {
        IpAddr::V4(_) => AddressFamily::Inet,
        IpAddr::V6(_) => AddressFamily::Inet6,
    }
}

#[derive(Clone, Debug)]
pub struct Route {
    pub to: IpAddr,
    pub prefix: u8,
    pub device: u32,
    pub gateway: Option<IpAddr>,
    pub metrics: Vec<RouteMetric>,
}
