//! Where the checkout is, and how to build what is in it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

pub fn root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask)
}

pub fn target_dir() -> PathBuf {
    env::var_os("CARGO_TARGET_DIR").map_or_else(|| root().join("target"), PathBuf::from)
}

pub fn cargo() -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(root());
    command
}

/// Runs a command to its end, and fails if it does.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed: {status}");
    Ok(())
}

#[derive(Clone, Copy, Debug)]
pub enum Profile {
    Debug,
    Release,
}

/// Builds `cwndlab` and returns its path. `CWNDLAB` names one to use instead.
pub fn binary(profile: Profile) -> Result<PathBuf> {
    if let Some(path) = env::var_os("CWNDLAB") {
        return Ok(path.into());
    }
    let (name, folder) = match profile {
        Profile::Debug => ("dev", "debug"),
        Profile::Release => ("release", "release"),
    };
    run(cargo().args([
        "build",
        "--quiet",
        "--workspace",
        "--bin",
        "cwndlab",
        "--profile",
        name,
    ]))?;
    Ok(target_dir().join(folder).join("cwndlab"))
}
