//! Hosts on the virtual kernel, whose clock is link time.
//!
//! A process inside the guest lays the two ends out, and reads their counters
//! afterwards. In between, the engine calls the kernel from outside.

use anyhow::{Context, Result};
use netlink_packet_route::link::InfoKind;

use super::ends::{DEVICE, Ends};
use super::hosts::{self, Wait};
use super::native::Timing;
use crate::guest::machine::{Drive, Socket};
use crate::link::{Setup, Verdict};
use crate::measure::fault::Fault;
use crate::net::segment::Headers;
use crate::net::settings;
use crate::scenario::{Direction, Scenario};
use crate::time::Nanos;

/// The inside's part. The devices are the guest's first, so a [`Direction`] is a device's number.
pub fn lay_out(scenario: &Scenario) -> Result<Ends> {
    let made = Ends::new(scenario, scenario.tcp.min_rto, |_, netlink| {
        let index = netlink.add_device(DEVICE, InfoKind::Other("cwndlab".into()))?;
        let attributes = settings::device_attributes(&scenario.tcp, scenario.packet_size);
        netlink.bring_up(index, attributes)
    });
    Ok(made?.0)
}

pub struct Hosts(pub Drive);

impl hosts::Hosts for Hosts {
    type Socket = Socket;

    fn socket(&mut self, host: Direction) -> Result<Socket> {
        let socket = self.0.socket(host as usize, libc::AF_INET);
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

    fn verdict(&mut self, _: &Setup<'_>) -> Result<Verdict> {
        Ok(Verdict {
            faults: Vec::from_iter(Fault::vanished(("the rig's tray", self.0.overflows()))),
            ..Verdict::default()
        })
    }
}
