//! Settles what the user has left open about how to run a scenario.

use anyhow::Result;

use super::{Kernel, Link, Method, Speed};
use crate::scenario::Scenario;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum KernelWish {
    /// The host, unless only the virtual kernel can do it
    #[default]
    Auto,
    /// This machine's own, which takes root
    Host,
    /// Linux on virtual time, from `cwndlab kernel build`: fast, repeatable, and without root
    Virtual,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Wishes {
    pub kernel: KernelWish,
    pub link: Option<Link>,
    pub speed: Speed,
    /// Whether other machines will make the runs, so that this one's lacks do not count.
    pub elsewhere: bool,
}

impl Wishes {
    pub fn method(self, _scenario: &Scenario, series: bool) -> Result<Method> {
        Ok(Method {
            kernel: Kernel::Host,
            link: self.link.unwrap_or_default(),
            speed: self.speed,
            series,
        })
    }
}
