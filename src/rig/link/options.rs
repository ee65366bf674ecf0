//! How a scenario is to be run, as opposed to what it describes.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use crate::rig::measure::sink::{Sinks, Wanted};
use crate::rig::programs::Echo;
use crate::rig::virtual_kernel::Image;
use crate::rig::virtual_kernel::module::Build;

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub kernel: Kernel,
    pub link: Link,
    pub speed: Speed,
    pub probes: Probes,
    /// An existing folder for the CSV series.
    pub series_dir: Option<PathBuf>,
    pub pcap: Option<PathBuf>,
    /// Shows the clients' output.
    pub echo: Option<Echo>,
    /// Whether to attach gdb to the virtual kernel.
    pub gdb: bool,
}

impl Options {
    pub fn sinks(&self) -> anyhow::Result<Sinks> {
        Sinks::create(
            self.series_dir.as_deref(),
            self.pcap.as_deref(),
            self.probes.inspect,
        )
    }

    pub fn wanted(&self) -> Wanted {
        Wanted {
            series: self.series_dir.is_some(),
            pcap: self.pcap.is_some(),
            inspection: self.series_dir.is_some() && self.probes.inspect,
        }
    }
}

/// How closely the virtual kernel watches the algorithms. None of it changes a figure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Probes {
    /// Stores their state and what they print, with the series.
    pub inspect: bool,
    /// Looks for their bugs.
    pub check: bool,
    /// With `check`, also finds the lines of a module that never ran.
    pub lines: bool,
}

impl Probes {
    /// How a module is compiled for them.
    pub fn build(self) -> Build {
        match (self.check, self.lines) {
            (false, _) => Build::Plain,
            (true, false) => Build::Checked,
            (true, true) => Build::Counted,
        }
    }
}

/// Whose TCP carries a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kernel {
    #[default]
    Host,
    Virtual,
}

impl Kernel {
    pub fn is_virtual(self) -> bool {
        self != Self::Host
    }

    /// `None` for the host's.
    pub fn image(self) -> anyhow::Result<Option<Image>> {
        self.is_virtual().then(Image::find).transpose()
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
pub enum Link {
    /// An event queue in link time between the two hosts: exact and fast
    #[default]
    Step,
    /// Router namespaces with tbf and netem, on the kernel's clock
    Tc,
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Step => "step",
            Self::Tc => "tc",
        })
    }
}

impl FromStr for Link {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        clap::ValueEnum::from_str(text, true).map_err(|_| "the links are `step` and `tc`".into())
    }
}

/// Link time against the wall clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Speed {
    /// The fastest that is sound.
    #[default]
    Auto,
    Max,
    Fixed(f64),
}

impl fmt::Display for Speed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Max => f.write_str("max"),
            Self::Fixed(factor) => write!(f, "{factor}"),
        }
    }
}

impl FromStr for Speed {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "max" => Ok(Self::Max),
            factor => match factor.trim_end_matches('x').parse() {
                Ok(factor) if (1e-3..=1e6).contains(&factor) => Ok(Self::Fixed(factor)),
                _ => Err(
                    "give `auto`, `max`, or a number from 0.001 to 1000000; 1 is real time".into(),
                ),
            },
        }
    }
}
