//! Two ways to build a scenario's path. Each takes a [`Setup`] and returns what it [`Measured`].

mod options;
pub mod punctual;
pub mod speed;
pub mod step;
pub mod tc;

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use crate::cc::Private;
use crate::link::speed::Clocking;
use crate::measure::fault::Fault;
use crate::outcome::{FlowStats, LinkStats, TrafficStats};
use crate::scenario::{Algorithm, Scenario};
pub use options::{Kernel, Link, Options, Speed};

/// Whose connection it is: an index into the scenario's flows or its traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Flow(usize),
    Traffic(usize),
}

/// One attempt at a run.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub scenario: &'a Scenario,
    pub options: &'a Options,
    pub algorithms: &'a Algorithms,
    pub clocking: &'a Clocking,
    /// Link time over wall time, or `None` for as fast as possible.
    pub speed: Option<f64>,
    /// Whether a slower attempt will follow a fault that wants less speed, so
    /// that this one may as well end there.
    pub may_give_up: bool,
}

impl<'a> Setup<'a> {
    /// The name by which `owner`'s sockets select their algorithm.
    pub fn kernel_name(&self, owner: Owner) -> Result<&'a str> {
        let algorithm = match owner {
            Owner::Flow(index) => Some(&self.scenario.flows[index].cc),
            Owner::Traffic(index) => self.scenario.traffic[index].kind.tcp().map(|(cc, _)| cc),
        };
        let algorithm = algorithm.context("a stream has no connections")?;
        Ok(self.algorithms.0[algorithm].kernel_name())
    }
}

#[derive(Debug, Default)]
pub struct Measured {
    pub forward: LinkStats,
    pub reverse: Option<LinkStats>,
    pub flows: Vec<FlowStats>,
    pub traffic: Vec<TrafficStats>,
    pub sync_ratio: Option<f64>,
    pub faults: Vec<Fault>,
    pub warnings: Vec<String>,
    pub repeatable: bool,
}

/// The algorithms of one run, registered for as long as this lives.
pub struct Algorithms(BTreeMap<Algorithm, Private>);

impl Algorithms {
    pub fn register(scenario: &Scenario) -> Result<Self> {
        let mut registered = BTreeMap::new();
        for (algorithm, _) in scenario.tcp_sources() {
            if !registered.contains_key(algorithm) {
                registered.insert(algorithm.clone(), Private::register(algorithm)?);
            }
        }
        Ok(Self(registered))
    }
}
