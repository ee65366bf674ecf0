//! The benchmark's scenarios, and cwndlab running them.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use super::measure::Measured;

/// Reno flows with one round trip over a drop-tail link, measured from the start.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub name: &'static str,
    pub flows: u32,
    pub pps: u32,
    pub rtt_ms: u32,
    pub buffer: u32,
    pub max_window: Option<u32>,
    pub seconds: u32,
}

impl Workload {
    pub const ONE_FLOW: Self = Self {
        name: "one flow",
        flows: 1,
        pps: 100,
        rtt_ms: 1000,
        buffer: 80,
        max_window: None,
        seconds: 1500,
    };

    /// Each flow has as much of the link and the buffer as [`Workload::ONE_FLOW`].
    pub const MANY_FLOWS: Self = Self {
        name: "100 flows",
        flows: 100,
        pps: 10_000,
        buffer: 8000,
        seconds: 25,
        ..Self::ONE_FLOW
    };

    pub const LARGE_WINDOW: Self = Self::held_at("window of 10,000", 10_000, 20);

    /// One flow whose window rises to `window` and stays there, without a loss.
    pub const fn held_at(name: &'static str, window: u32, seconds: u32) -> Self {
        Self {
            name,
            flows: 1,
            pps: window,
            rtt_ms: 900,
            buffer: window,
            max_window: Some(window),
            seconds,
        }
    }

    fn to_toml(self) -> String {
        let Self {
            flows,
            pps,
            rtt_ms,
            buffer,
            seconds,
            ..
        } = self;
        let limit = self
            .max_window
            .map(|window| format!("max_window = {window}\n"));
        format!(
            "duration = \"{seconds}s\"\nwarmup = \"0s\"\n\
             [tcp]\nmin_rto = \"10s\"\n\
             [forward]\nrate = \"{pps}pps\"\nbuffer = \"{buffer}pkt\"\n\
             [[flow]]\ncc = \"bpf_reno\"\nrtt = \"{rtt_ms}ms\"\ncount = {flows}\n{}",
            limit.unwrap_or_default()
        )
    }
}

/// The binary under test, and a folder for what the benchmarks write.
#[derive(Debug)]
pub struct Rig {
    binary: PathBuf,
    scratch: TempDir,
}

impl Rig {
    pub fn new(binary: PathBuf) -> Result<Self> {
        Ok(Self {
            binary,
            scratch: tempfile::tempdir()?,
        })
    }

    pub fn binary(&self) -> &Path {
        &self.binary
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// The program and the arguments that run `workload`.
    pub fn command_line(&self, workload: Workload) -> Result<Vec<OsString>> {
        let file = self.scratch().join("scenario.toml");
        fs::write(&file, workload.to_toml())?;
        let mut words = vec![self.binary.clone().into(), "run".into(), file.into()];
        words.extend(["--json", "--kernel", "host", "--speed", "max"].map(OsString::from));
        Ok(words)
    }

    /// An invalid run fails, since its speed would mean nothing.
    pub fn measure(&self, workload: Workload) -> Result<Measured> {
        let words = self.command_line(workload)?;
        Measured::run(Command::new(&words[0]).args(&words[1..]))
    }
}
