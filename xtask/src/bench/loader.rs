//! The controller with a ledger of its own, so that it unloads only what it loaded.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

use crate::workspace::{self, Profile};

pub struct Loader {
    binary: PathBuf,
    state: TempDir,
}

impl Loader {
    pub fn new() -> Result<Self> {
        Ok(Self {
            binary: workspace::binary(Profile::Release)?,
            state: tempfile::tempdir()?,
        })
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command.env("CWNDLAB_STATE_DIR", self.state.path());
        command.args(args.split(' ')).arg("--json");
        command
    }

    pub fn call(&self, args: &str) -> Result<Value> {
        json_from(&mut self.command(args))
    }
}

impl Drop for Loader {
    fn drop(&mut self) {
        if let Err(error) = self.call("unload --all") {
            eprintln!("warning: {error:#}");
        }
    }
}

/// The first line that a command prints, as JSON.
pub fn json_from(command: &mut Command) -> Result<Value> {
    let output = command
        .output()
        .with_context(|| format!("cannot start {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {complaint}");
    let line = output.stdout.split(|&byte| byte == b'\n').next();
    Ok(serde_json::from_slice(line.unwrap_or_default())?)
}
