//! Hosts on the kernel that this process runs on: a TAP device each, and timers
//! that follow the wall clock.

mod clock;
mod outlet;
mod timeouts;
mod timing;

use anyhow::{Context, Result};

use super::ends::{self, DEVICE, Ends};
use super::hosts::{self, Wait};
use crate::base::net::Namespace;
use crate::base::net::segment::Headers;
use crate::base::net::socket::Native;
use crate::base::time::Nanos;
use crate::rig::link::{Setup, Validity};
use crate::rig::measure::fault::Fault;
use crate::rig::setup::settings;
use crate::rig::setup::tap::Tap;
use crate::scenario::Direction;
use outlet::Outlet;
pub use timeouts::Timer;
pub use timing::Timing;

pub struct Hosts {
    outlet: Outlet,
    taps: [Tap; 2],
    ends: Ends,
    home: Namespace,
    timing: Timing,
}

impl Hosts {
    pub fn new(setup: &Setup<'_>) -> Result<Self> {
        let scenario = setup.scenario;
        let (ends, taps) = Ends::new(
            scenario,
            settings::Writers::Rig,
            Timing::wall_min_rto(setup),
            Namespace::new,
            |namespace, netlink| {
                let attributes = settings::device_attributes(&scenario.tcp, scenario.packet_size);
                Tap::create(
                    namespace,
                    netlink,
                    DEVICE,
                    attributes,
                    scenario.packet_size,
                    scenario.ip,
                )
            },
        )?;
        for direction in Direction::BOTH {
            let namespace = &ends.sending(direction).namespace;
            settings::scale_max_rto(namespace, setup.speed.unwrap_or(1.0))?;
        }
        Ok(Self {
            outlet: Outlet::new(scenario, &ends),
            taps,
            ends,
            home: Namespace::current()?,
            timing: Timing::new(setup),
        })
    }
}

impl hosts::Hosts for Hosts {
    type Socket = Native;

    fn socket(&mut self, host: Direction) -> Result<Native> {
        let namespace = &self.ends.sending(host).namespace;
        namespace.enter_from(&self.home, || Native::open(ends::domain(self.ends.ip)))
    }

    #[inline]
    fn deliver(&mut self, host: Direction, headers: &Headers, size: u32) -> Result<()> {
        let sent = self.taps[host as usize].send(headers, size);
        sent.context("cannot write to a TAP device")
    }

    #[inline]
    fn next_sent(&mut self, host: Direction) -> Result<Option<Headers>> {
        self.outlet.next(&self.taps[host as usize])
    }

    fn wait(&mut self, now: Nanos, due: Nanos) -> Result<Wait> {
        if let Some(min_rto) = self.timing.new_min_rto() {
            self.ends.set_min_rto(min_rto)?;
        }
        let sleep = |timeout| self.outlet.sleep(&self.taps, timeout);
        self.timing.wait(now, due, sleep)
    }

    fn timing(&mut self) -> Option<&mut Timing> {
        Some(&mut self.timing)
    }

    fn validity(&mut self, setup: &Setup<'_>) -> Result<Validity> {
        let mut faults = self.timing.faults(setup);
        faults.extend(Fault::vanished(("the rig's ring", self.outlet.overflows())));
        faults.extend(self.ends.faults()?);
        Ok(Validity {
            faults,
            warnings: self.timing.warnings(setup),
            not_repeatable: self.timing.not_repeatable(setup),
        })
    }
}
