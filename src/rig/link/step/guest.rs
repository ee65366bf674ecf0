//! Hosts on the virtual kernel, whose clock is link time.

use std::time::Duration;

use anyhow::{Context, Result};
use netlink_packet_route::link::InfoKind;
use netlink_packet_route::link::LinkAttribute;

use super::ends::{self, DEVICE, End, Ends};
use super::hosts::{self, Wait};
use super::native::Timing;
use crate::base::net::netlink::{Channel, Netlink};
use crate::base::net::segment::Headers;
use crate::base::net::{Namespace, Stack};
use crate::base::time::Nanos;
use crate::rig::link::{Setup, Validity};
use crate::rig::measure::fault::Fault;
use crate::rig::setup::qdisc::Fitted;
use crate::rig::setup::settings::{self, Writers};
use crate::rig::virtual_kernel::machine::{self, Drive, Machine, Qdisc, Socket};
use crate::scenario::{Direction, Ip, Scenario};

/// The devices are the guest's first, so a [`Direction`] is a device's number.
pub fn lay_out(machine: Machine, scenario: &Scenario) -> Result<Ends<machine::Namespace>> {
    let ends = make_ends(scenario, Writers::Rig, || machine.namespace(), kind)?;
    if scenario.first_qdisc().is_some() {
        add_qdiscs(machine, scenario, &ends.sending(Direction::Forward).netlink)?;
    }
    Ok(ends)
}

/// The programs' hosts, made inside the guest. Their devices come last, so call [`lay_out`] first.
pub fn lay_out_for_programs(scenario: &Scenario) -> Result<Ends> {
    let ends = make_ends(scenario, Writers::Programs, Namespace::new, || {
        InfoKind::Other("cwndlab-whole".into())
    })?;
    for direction in Direction::BOTH {
        let End {
            netlink, namespace, ..
        } = ends.sending(direction);
        netlink.bring_up(netlink.index("lo")?, Vec::new())?;
        // They have no root, and nobody else is there.
        namespace.sysctls(&[
            ("net.ipv4.ip_unprivileged_port_start", "0"),
            ("net.ipv4.ping_group_range", "0 2147483647"),
        ])?;
    }
    Ok(ends)
}

/// The number of the device by which the programs send in `direction`.
pub fn programs_device(scenario: &Scenario, direction: Direction) -> usize {
    let qdiscs = scenario.hops.iter().filter_map(|hop| hop.qdisc());
    Direction::BOTH.len() + qdiscs.count() + direction as usize
}

fn make_ends<S: Stack>(
    scenario: &Scenario,
    writers: Writers,
    make_namespace: impl Fn() -> Result<S>,
    kind: fn() -> InfoKind,
) -> Result<Ends<S>> {
    let made = Ends::new(
        scenario,
        writers,
        scenario.tcp.min_rto,
        make_namespace,
        |_, netlink| {
            let index = netlink.add_device(DEVICE, kind())?;
            let attributes = settings::device_attributes(&scenario.tcp, scenario.packet_size);
            netlink.bring_up(index, attributes)
        },
    );
    Ok(made?.0)
}

fn kind() -> InfoKind {
    InfoKind::Other("cwndlab".into())
}

/// One more device for each queue that is Linux's, only to hold that qdisc.
fn add_qdiscs(
    machine: Machine,
    scenario: &Scenario,
    netlink: &Netlink<impl Channel>,
) -> Result<()> {
    // PIE's timer beats from its making, which must not depend on how long the set-up took.
    let minute = (machine.uptime()?.as_secs() + 1).next_multiple_of(60);
    machine.sleep_until(Duration::from_secs(minute) + Duration::from_micros(100))?;
    for (number, qdisc) in Fitted::all(scenario).enumerate() {
        let index = netlink.add_device(&format!("queue{number}"), kind())?;
        netlink.bring_up(index, vec![LinkAttribute::Mtu(scenario.packet_size)])?;
        netlink
            .set_qdisc(index, qdisc.name(), Some(qdisc.options()))
            .with_context(|| format!("cannot set up the {} qdisc", qdisc.name()))?;
    }
    Ok(())
}

pub struct Hosts(pub Drive, pub Ip);

impl hosts::Hosts for Hosts {
    type Socket = Socket;

    fn socket(&mut self, host: Direction) -> Result<Socket> {
        let socket = self.0.socket(host as usize, ends::domain(self.1).into());
        socket.context("cannot open a socket")
    }

    #[inline]
    fn deliver(&mut self, host: Direction, headers: &Headers, size: u32) -> Result<()> {
        Ok(self.0.deliver(host as usize, headers, size)?)
    }

    #[inline]
    fn next_sent(&mut self, _: Direction) -> Result<Option<Headers>> {
        Ok(self.0.next_sent())
    }

    #[inline]
    fn wait(&mut self, _: Nanos, due: Nanos) -> Result<Wait> {
        Ok(self.0.wait(due)?.map_or(Wait::Due, Wait::Woken))
    }

    fn timing(&mut self) -> Option<&mut Timing> {
        None
    }

    fn qdisc(&self, nth: usize) -> Option<Qdisc> {
        Some(self.0.qdisc(Direction::BOTH.len() + nth))
    }

    fn validity(&mut self, _: &Setup<'_>) -> Result<Validity> {
        Ok(Validity {
            faults: Vec::from_iter(Fault::vanished(("the rig's buffer", self.0.overflows()))),
            ..Validity::default()
        })
    }
}
