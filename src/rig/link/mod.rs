//! Two ways to build a scenario's path. Each takes a [`Setup`] and returns what it [`Measured`].

mod account;
mod accounting;
mod agenda;
pub mod algorithms;
mod connections;
mod options;
mod ports;
pub mod punctual;
pub mod speed;
pub mod step;
pub mod tc;

use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::rig::measure::fault::Fault;
use crate::scenario::outcome::{
    Bug, ConnectionStats, Coverage, FlowStats, LinkStats, ProgramStats, TrafficStats,
};
use crate::scenario::{Flow, Scenario};
use algorithms::{Roster, Selected};
pub use options::{Kernel, Link, Options, Probes, Speed};
pub use ports::flow_of_port;
use speed::Clocking;

/// Whose connection it is: an index into the scenario's flows or its traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Flow(usize),
    Traffic(usize),
}

impl Owner {
    pub fn flow(self, scenario: &Scenario) -> Option<&Flow> {
        match self {
            Self::Flow(index) => Some(&scenario.flows[index]),
            Self::Traffic(_) => None,
        }
    }
}

/// One attempt at a run.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub scenario: &'a Scenario,
    pub algorithms: &'a Roster,
    pub kernel: Kernel,
    pub clocking: &'a Clocking,
    /// Link time over the kernel's time, or `None` for as fast as possible.
    pub speed: Option<f64>,
    /// Whether a slower attempt will follow a fault that wants less speed, so
    /// that this one may as well end there.
    pub may_give_up: bool,
}

impl<'a> Setup<'a> {
    /// On the virtual kernel no sender can tell link time from its own.
    pub fn on_virtual_time(scenario: &'a Scenario, algorithms: &'a Roster) -> Self {
        Self {
            scenario,
            algorithms,
            kernel: Kernel::Virtual,
            clocking: &Clocking::AcksAlone,
            speed: Some(1.0),
            may_give_up: false,
        }
    }

    /// Whether the times that the senders measure are meant to be the path's.
    fn senders_keep_link_time(&self) -> bool {
        self.kernel == Kernel::Virtual
            || (self.speed == Some(1.0) && *self.clocking != Clocking::AcksAlone)
    }

    /// The algorithm of `owner`'s sockets.
    fn selected(&self, owner: Owner) -> Result<&'a Selected> {
        let algorithm = match owner {
            Owner::Flow(index) => Some(&self.scenario.flows[index].cc),
            Owner::Traffic(index) => self.scenario.traffic[index].kind.tcp().map(|(cc, _)| cc),
        };
        Ok(&self.algorithms[algorithm.context("a stream has no connections")?])
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Measured {
    /// In the scenario's order.
    pub hops: Vec<LinkStats>,
    pub flows: Vec<FlowStats>,
    pub traffic: Vec<TrafficStats>,
    pub programs: Vec<ProgramStats>,
    pub connections: Vec<ConnectionStats>,
    /// When the programs ended the run, if they did.
    pub ended: Option<Duration>,
    pub sync_ratio: Option<f64>,
    pub active_jain: Option<f64>,
    pub validity: Validity,
    pub bugs: Vec<Bug>,
    pub coverage: Vec<Coverage>,
}

/// How far a run can be trusted.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Validity {
    pub faults: Vec<Fault>,
    pub warnings: Vec<String>,
    /// Why another run might give other figures.
    pub not_repeatable: Option<String>,
}
