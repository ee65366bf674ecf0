//! The same workloads in ns-3.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Result;

use super::measure::Measured;
use super::rig::Workload;
use crate::workspace;

const SOURCE: &str = include_str!("dumbbell.cc");
const LIBRARIES: [&str; 5] = [
    "applications",
    "internet",
    "point-to-point",
    "network",
    "core",
];
/// For flows without a limit. ns-3 3.37 crashes if a recovery drains the send buffer.
const AMPLE_WINDOW: u32 = 20_000;

#[derive(Debug)]
pub struct Simulator(PathBuf);

impl Simulator {
    /// Compiles the program in `folder`. `None` without ns-3 or a C++ compiler.
    pub fn build(folder: &Path) -> Result<Option<Self>> {
        let (source, program) = (folder.join("dumbbell.cc"), folder.join("dumbbell"));
        fs::write(&source, SOURCE)?;
        let finds_headers = Command::new("c++")
            .args(["-std=c++17", "-E"])
            .arg(&source)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status();
        if !finds_headers.is_ok_and(|status| status.success()) {
            return Ok(None);
        }
        workspace::run(
            Command::new("c++")
                .args(["-std=c++17", "-O2", "-DNDEBUG", "-o"])
                .args([&program, &source])
                .args(LIBRARIES.map(|name| format!("-lns3-{name}"))),
        )?;
        Ok(Some(Self(program)))
    }

    /// `cc` is ns-3's name for the algorithm, less its `Tcp`.
    pub fn measure(&self, workload: Workload, cc: &str) -> Result<Measured> {
        let options = [
            ("flows", workload.flows),
            ("pps", workload.pps),
            ("buffer", workload.buffer),
            ("window", workload.max_window.unwrap_or(AMPLE_WINDOW)),
            ("rtt_ms", workload.rtt_ms),
            ("seconds", workload.seconds),
        ];
        let options = options.map(|(name, value)| format!("--{name}={value}"));
        Measured::run(
            Command::new(&self.0)
                .args(options)
                .arg(format!("--cc={cc}")),
        )
    }
}
