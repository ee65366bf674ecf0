//! Time inside an algorithm's BPF programs, by the kernel's own accounting.

use std::io;
use std::os::fd::{FromRawFd, OwnedFd};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::libc;
use serde_json::Value;

use super::{Loader, json_from};

/// On the rig the window is the limit, so every ACK runs the whole increase rule.
const PATH: &str = "--speed max --rate 2000pps --rtt 500ms --buffer 1bdp --duration 40s";

/// Makes the kernel time every BPF program, for as long as the result is open.
#[allow(unsafe_code, reason = "nix has no bpf(2)")]
fn enable_statistics() -> Result<OwnedFd> {
    const BPF_ENABLE_STATS: libc::c_long = 32;
    let run_time = 0u32;
    // SAFETY: the kernel reads the four bytes given, and the result is a new descriptor.
    unsafe {
        match libc::syscall(
            libc::SYS_bpf,
            BPF_ENABLE_STATS,
            &raw const run_time,
            size_of::<u32>(),
        ) {
            ..0 => Err(io::Error::last_os_error()).context("cannot have BPF programs timed"),
            fd => Ok(OwnedFd::from_raw_fd(fd as i32)),
        }
    }
}

fn bpftool(args: &str) -> Result<Value> {
    json_from(Command::new("bpftool").arg("--json").args(args.split(' ')))
}

/// Nanoseconds for each ACK, including the clock readings that the accounting adds.
pub fn measure(loader: &Loader, names: &[String]) -> Result<Vec<f64>> {
    let _timing = enable_statistics()?;
    let status = loader.call("status")?;
    let cost = |name: &String| {
        let result = loader.call(&format!("run --cc {name} {PATH}"))?;
        // The rig's receiver acknowledges every packet.
        let acks = result["forward"]["delivered"]
            .as_f64()
            .context("the run gave no count")?;

        let mut listed = status["algorithms"].as_array().into_iter().flatten();
        let listed = listed
            .find(|listed| listed["name"] == **name)
            .context("it is not loaded")?;
        // An object's maps and programs share its BTF.
        let btf = bpftool(&format!("map show id {}", listed["map_id"]))?["btf_id"].take();
        let programs = bpftool("prog show")?;
        let ours = programs
            .as_array()
            .into_iter()
            .flatten()
            .filter(|program| program["btf_id"] == btf);
        let time_ns: f64 = ours
            .filter_map(|program| program["run_time_ns"].as_f64())
            .sum();
        ensure!(time_ns > 0.0, "the kernel did not time {name}");
        Ok(time_ns / acks)
    };
    names.iter().map(cost).collect()
}
