//! Settles what the user has left open about how to run a scenario.

use std::collections::BTreeSet;
use std::str::FromStr;

use anyhow::Result;

use super::{Kernel, Link, Method, Probes, Speed};
use crate::base::error::bad_input;
use crate::base::host::requirements;
use crate::loader;
use crate::rig::link::{algorithms, tc};
use crate::rig::virtual_kernel::{Image, installed, module, params};
use crate::scenario::Scenario;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KernelWish {
    /// Whichever suits the command and this machine.
    #[default]
    Auto,
    Host,
    /// The one that [`Image::find`] gives.
    Virtual,
}

impl KernelWish {
    pub fn is_virtual(self) -> bool {
        self == Self::Virtual
    }
}

/// The value of `--kernel`.
#[derive(Clone, Debug)]
pub struct KernelArg(String);

impl KernelArg {
    pub const VALUES: &str = "auto|host|virtual|NAME";

    /// Makes this the command's kernel. That must come before scenarios are read,
    /// since a kernel may have algorithms and parameters of its own.
    pub fn choose(&self) -> KernelWish {
        match self.0.to_lowercase().as_str() {
            "auto" => return KernelWish::Auto,
            "host" => return KernelWish::Host,
            installed::DEFAULT => installed::choose(installed::DEFAULT),
            _ => installed::choose(&self.0),
        }
        KernelWish::Virtual
    }
}

impl FromStr for KernelArg {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        installed::parse_name(text).map(Self)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Wishes {
    pub kernel: KernelWish,
    pub link: Option<Link>,
    pub speed: Speed,
    /// Whether other machines will make the runs, so that this one's lacks do not count.
    pub elsewhere: bool,
    pub probes: Probes,
    pub gdb: bool,
}

impl Wishes {
    /// A flag that was given, and that needs the virtual kernel's `step` link.
    fn looks_inside(self) -> Option<&'static str> {
        let flags = [
            (self.probes.inspect, "`--inspect`"),
            (self.probes.check, "`--check`"),
            (self.gdb, "`--gdb`"),
        ];
        flags
            .into_iter()
            .find_map(|(is_given, flag)| is_given.then_some(flag))
    }

    fn kernel(self, scenarios: &[&Scenario], host_link: Link) -> Result<Kernel> {
        // Trying a qdisc takes a namespace, so each set of queues is tried once.
        let mut tried = BTreeSet::new();
        let needs = scenarios
            .iter()
            .filter_map(|scenario| self.need(scenario, host_link, &mut tried));
        let need = needs.max_by_key(|need| matches!(need, Need::Always(_)));
        let is_built = || Image::find().is_ok();
        let lacks_root = || !self.elsewhere && requirements::privileges().is_err();
        let kernel = match (self.kernel, &need) {
            (KernelWish::Host, Some(Need::Always(what))) => return Err(refusal(what)),
            (KernelWish::Host, _) => Kernel::Host,
            (KernelWish::Virtual, _) | (KernelWish::Auto, Some(Need::Always(_))) => Kernel::Virtual,
            (KernelWish::Auto, _) if (need.is_some() || lacks_root()) && is_built() => {
                Kernel::Virtual
            }
            // What the host lacks shows when a run starts. There may be none left to make.
            (KernelWish::Auto, _) => Kernel::Host,
        };
        if kernel == Kernel::Virtual && !self.elsewhere {
            Image::find().map_err(|error| match need {
                Some(Need::Always(what)) => {
                    error.context(format!("{what} needs the virtual kernel"))
                }
                _ => error,
            })?;
        }
        Ok(kernel)
    }

    /// For commands that make many runs: `auto` is the virtual kernel wherever it is built.
    pub fn preferring_virtual(mut self) -> Self {
        if self.kernel == KernelWish::Auto && Image::find().is_ok() {
            self.kernel = KernelWish::Virtual;
        }
        self
    }

    /// One kernel and one link for all of a command's runs, so that their figures can be compared.
    pub fn method<'a>(
        self,
        scenarios: impl IntoIterator<Item = &'a Scenario>,
        series: bool,
    ) -> Result<Method> {
        let scenarios = Vec::from_iter(scenarios);
        if let Some(flag) = self.looks_inside() {
            let refuse = |what| {
                Err(bad_input(
                    format!("{flag} does not work with {what}"),
                    "leave one of the two out",
                ))
            };
            if self.kernel == KernelWish::Host {
                return refuse(
                    "`--kernel host`, since only the virtual kernel lets us look inside",
                );
            }
            if self.link == Some(Link::Tc) {
                return refuse("`--link tc`");
            }
        }
        if let Some(program) = scenarios
            .iter()
            .find_map(|scenario| scenario.programs.first())
        {
            let refuse = |what| {
                Err(program
                    .place
                    .error(format!("programs cannot run with {what}"), "leave that out"))
            };
            match self {
                Self {
                    kernel: KernelWish::Host,
                    ..
                } => {
                    return refuse(
                        "`--kernel host`; a lab (`cwndlab net up`) has them on this machine's kernel",
                    );
                }
                Self {
                    link: Some(Link::Tc),
                    ..
                } => return refuse("`--link tc`"),
                Self {
                    elsewhere: true, ..
                } => return refuse("`--hosts`, since their files are on this machine"),
                _ => {}
            }
        }
        // Only the virtual kernel lets the step link use its qdiscs.
        let has_qdisc = scenarios
            .iter()
            .any(|scenario| scenario.first_qdisc().is_some());
        let host_link = self
            .link
            .unwrap_or(if has_qdisc { Link::Tc } else { Link::Step });
        let kernel = self.kernel(&scenarios, host_link)?;
        Ok(Method {
            kernel,
            link: match kernel {
                Kernel::Host => host_link,
                Kernel::Virtual => self.link.unwrap_or_default(),
            },
            // Virtual time has no wall clock to keep pace with.
            speed: if kernel == Kernel::Virtual {
                Speed::Auto
            } else {
                self.speed
            },
            series,
            probes: self.probes,
        })
    }

    fn need(
        self,
        scenario: &Scenario,
        link: Link,
        tried: &mut BTreeSet<Vec<&'static str>>,
    ) -> Option<Need> {
        let algorithms = algorithms::distinct(scenario);
        let mut lacks = || {
            let is_missing = algorithms
                .iter()
                .any(|algorithm| loader::is_missing_here(&algorithm.name));
            let queues = scenario.hops.iter().map(|hop| hop.queue.name());
            let is_beyond_tc = || match self.speed {
                Speed::Auto | Speed::Fixed(1.0) => tc::Plan::for_run(scenario, 1.0).is_err(),
                _ => true,
            };
            is_missing
                || match link {
                    Link::Step => scenario.first_qdisc().is_some(),
                    Link::Tc => {
                        (self.link.is_none() && is_beyond_tc())
                            || (tried.insert(queues.collect())
                                && tc::require_shaping(scenario).is_err())
                    }
                }
        };
        match only_virtual(scenario).or(self.looks_inside().map(String::from)) {
            Some(what) => Some(Need::Always(what)),
            None => (!self.elsewhere && self.kernel == KernelWish::Auto && lacks())
                .then_some(Need::Here),
        }
    }
}

/// Why a scenario wants the virtual kernel.
enum Need {
    /// No host could run this part of it.
    Always(String),
    /// This machine's kernel lacks an algorithm or a qdisc.
    Here,
}

fn only_virtual(scenario: &Scenario) -> Option<String> {
    if !scenario.programs.is_empty() {
        return Some("a program".into());
    }
    scenario.tcp_sources().find_map(|(algorithm, _)| {
        let name = &algorithm.name;
        let tuned =
            || params::tunes_the_kernel(algorithm).then(|| format!("`{name}` with `params`"));
        module::is_module(algorithm)
            .then(|| format!("the module {name}"))
            .or_else(tuned)
    })
}

fn refusal(what: &str) -> anyhow::Error {
    bad_input(
        format!("{what} would change this machine's kernel for everybody"),
        "use `--kernel virtual`",
    )
}
