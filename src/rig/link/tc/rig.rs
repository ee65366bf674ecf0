//! A row of namespaces: the sender, the routers, the receiver.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::Result;
use netlink_packet_route::link::LinkAttribute;
use serde::{Deserialize, Serialize};

use super::Plan;
use super::qdisc::Egress;
use super::veth::{self, End};
use crate::base::net::counters::Counters;
use crate::base::net::netlink::{Netlink, Route};
use crate::base::net::{Namespace, Stack};
use crate::rig::measure::fault::Fault;
use crate::rig::setup::settings;
use crate::scenario::{Direction, Scenario};

pub const HOST_DEVICE: &str = "eth0";

/// The address of the host that sends in `direction`.
pub fn address(direction: Direction) -> Ipv4Addr {
    let number = direction as u8 + 1;
    Ipv4Addr::new(10, 0, number, number)
}

/// What has become of the packets that went one way.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub delivered: u64,
    /// By a queue.
    pub dropped: u64,
    /// By the loss process.
    pub lost: u64,
    /// Waiting now.
    pub queue_pkt: u64,
}

struct Node {
    namespace: Namespace,
    netlink: Netlink,
}

pub struct Rig {
    nodes: Vec<Node>,
}

impl Rig {
    /// Takes the namespaces as they are, the sender's first.
    pub fn open(namespaces: Vec<Namespace>) -> Result<Self> {
        let node = |namespace| {
            Ok(Node {
                netlink: Netlink::open(&namespace)?,
                namespace,
            })
        };
        Ok(Self {
            nodes: namespaces.into_iter().map(node).collect::<Result<_>>()?,
        })
    }

    /// Joins empty namespaces, and sets the qdiscs. `min_rto` is wall time.
    /// Returns a warning if the kernel would not take the scenario's seed.
    pub fn build(
        &self,
        scenario: &Scenario,
        plan: &Plan,
        min_rto: Duration,
    ) -> Result<Option<String>> {
        for router in &self.nodes[1..self.last()] {
            router
                .namespace
                .sysctl_if_present("net.ipv6.conf.default.disable_ipv6", "1")?;
            router.namespace.sysctl("net.ipv4.ip_forward", "1")?;
        }
        for (place, pair) in self.nodes.windows(2).enumerate() {
            let (near, far) = (
                self.end(place, Direction::Forward),
                self.end(place + 1, Direction::Reverse),
            );
            veth::create(&pair[0].netlink, near, &pair[1].namespace, far)?;
        }
        for (place, direction) in self.devices() {
            self.connect(place, direction, scenario, min_rto)?;
        }
        for (place, direction) in self.devices() {
            veth::await_carrier(&self.nodes[place].netlink, self.end(place, direction))?;
        }
        let mut seeded = true;
        for direction in Direction::BOTH {
            for (stage, (_, tree)) in plan.way(direction).stages.iter().enumerate() {
                seeded &= self.stage(direction, stage).install(tree)?;
            }
        }
        Ok((!seeded).then(|| "this kernel's netem takes no seed, so its chances differ each time; Linux 6.6 and later take one".into()))
    }

    /// Brings up the device that faces `direction`, and routes the far host through it.
    fn connect(
        &self,
        place: usize,
        direction: Direction,
        scenario: &Scenario,
        min_rto: Duration,
    ) -> Result<()> {
        let (node, end) = (&self.nodes[place], self.end(place, direction));
        let (attributes, metrics) = if self.is_host(place) {
            (
                settings::device_attributes(&scenario.tcp, scenario.packet_size),
                settings::route_metrics(&scenario.tcp, min_rto),
            )
        } else {
            (vec![LinkAttribute::Mtu(scenario.packet_size)], Vec::new())
        };
        node.netlink.bring_up(end.index, attributes)?;
        if self.is_host(place) {
            veth::stop_segmentation_offload(&node.namespace, end)?;
        }
        let (pair, own, other) = match direction {
            Direction::Forward => (place, 1, 2),
            Direction::Reverse => (place - 1, 2, 1),
        };
        // The hosts' networks keep their numbers however many routers lie between.
        let network = match pair {
            0 => 1,
            _ if pair + 1 == self.last() => 2,
            _ => 100 + pair as u8,
        };
        node.netlink
            .add_address(end.index, Ipv4Addr::new(10, 0, network, own).into(), 24)?;
        let gateway = Some(Ipv4Addr::new(10, 0, network, other));
        // Going back by default lets `traceroute` hear from every router.
        let (to, prefix) = match direction {
            Direction::Forward if place > 0 => (address(Direction::Reverse), 32),
            _ => (Ipv4Addr::UNSPECIFIED, 0),
        };
        let gateway = gateway.filter(|&gateway| gateway != to);
        node.netlink.set_route(Route {
            to: to.into(),
            prefix,
            device: end.index,
            gateway: gateway.map(Into::into),
            metrics,
        })
    }

    /// The namespace that is `hops` from the host that sends in `direction`.
    pub fn namespace(&self, direction: Direction, hops: usize) -> &Namespace {
        &self.nodes[self.place(direction, hops)].namespace
    }

    pub fn host(&self, direction: Direction) -> &Namespace {
        self.namespace(direction, 0)
    }

    /// The index, in any namespace, of the device by which packets leave in `direction`.
    pub fn device(direction: Direction) -> u32 {
        // Below these are the devices that some kernels put in every namespace.
        100 + direction as u32
    }

    pub(super) fn stage(&self, direction: Direction, stage: usize) -> Egress<'_> {
        Egress {
            netlink: &self.nodes[self.place(direction, stage + 1)].netlink,
            device: Self::device(direction),
        }
    }

    /// Reads the counters by what the qdiscs are, so it needs no plan.
    pub fn totals(&self, direction: Direction) -> Result<Totals> {
        let mut totals = Totals::default();
        let (mut served, mut after_queue) = (None, false);
        for stage in 0..self.last() - 1 {
            let counts = self.stage(direction, stage).any_counts()?;
            if after_queue {
                totals.lost = counts.dropped;
            } else {
                totals.dropped += counts.dropped;
            }
            after_queue = counts.kind == "tbf";
            if after_queue {
                (served, totals.queue_pkt) = (Some(counts.sent), counts.waiting);
            }
            totals.delivered = totals.delivered.max(counts.sent);
        }
        if let Some(served) = served {
            totals.delivered = served.saturating_sub(totals.lost);
        }
        Ok(totals)
    }

    /// What the namespaces' own counters say went wrong.
    pub fn faults(&self, scenario: &Scenario) -> Result<Vec<Fault>> {
        let mut places = Vec::new();
        for direction in Direction::BOTH {
            let counters = Counters::read(self.host(direction))?;
            places.extend(counters.discards(scenario.may_fill_receive_buffers()));
        }
        let mut drops = 0;
        for (place, node) in self.nodes[..self.last()].iter().enumerate() {
            // A veth device counts what it could not hand over, and its peer counts it too.
            drops += node
                .netlink
                .drops(self.end(place, Direction::Forward).name)?;
        }
        places.push(("a veth device; raise net.core.netdev_max_backlog", drops));
        let vanished = places.into_iter().filter(|&(_, packets)| packets > 0);
        Ok(vanished
            .map(|(place, packets)| Fault::Vanished {
                place: place.into(),
                packets,
            })
            .collect())
    }

    fn devices(&self) -> impl Iterator<Item = (usize, Direction)> {
        (0..self.last())
            .flat_map(|place| [(place, Direction::Forward), (place + 1, Direction::Reverse)])
    }

    fn end(&self, place: usize, direction: Direction) -> End {
        End {
            name: if self.is_host(place) {
                HOST_DEVICE
            } else {
                direction.name()
            },
            index: Self::device(direction),
        }
    }

    fn place(&self, direction: Direction, hops: usize) -> usize {
        match direction {
            Direction::Forward => hops,
            Direction::Reverse => self.last() - hops,
        }
    }

    fn is_host(&self, place: usize) -> bool {
        place == 0 || place == self.last()
    }

    fn last(&self) -> usize {
        self.nodes.len() - 1
    }
}
