//! Benchmarks. Speeds are compared as ratios of figures taken in one run.

mod algorithms;
mod footprint;
mod loader;
mod measure;
mod ns3;
mod profile;
mod rig;
mod share;
mod speed;
mod virtual_time;

use std::env;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use clap::ValueEnum;

use crate::workspace::{self, Profile};
use ns3::Simulator;
use rig::Rig;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// What to measure; everything if none is named
    #[arg(value_name = "PART")]
    parts: Vec<Part>,

    /// Times that each scenario of `virtual` and `speed` runs; the median is reported
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,

    /// Leave ns-3 out
    #[arg(long)]
    no_ns3: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Part {
    /// The virtual kernel's packets for each CPU second, against ns-3; it alone needs no root
    Virtual,
    /// On the host, packets for each CPU second and peak memory, against ns-3
    Speed,
    /// The share of the time that is spent inside kernel TCP
    Profile,
    /// Peak memory with 50,000 packets in flight
    Memory,
    /// The time to set up and tear down a run
    Setup,
    /// Each algorithm's cost for an ACK, and its throughput against the kernel's Reno
    Algorithms,
    /// What `use --share` and `watch --summary` cost in connections, throughput and memory
    Share,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let binary = workspace::binary(Profile::Release)?;
    if args.parts != [Part::Virtual] && !nix::unistd::geteuid().is_root() {
        eprintln!("The benchmarks need root, so they continue under sudo.");
        let status = Command::new("sudo")
            .arg("--preserve-env=CWNDLAB")
            .env("CWNDLAB", &binary)
            .arg(env::current_exe()?)
            .args(env::args_os().skip(1))
            .status()
            .context("cannot start sudo; run this as root")?;
        return Ok(ExitCode::from(status.code().unwrap_or(3) as u8));
    }

    let rig = Rig::new(binary)?;
    let parts = match args.parts.as_slice() {
        [] => Part::value_variants(),
        chosen => chosen,
    };
    let wants_ns3 =
        !args.no_ns3 && (parts.contains(&Part::Virtual) || parts.contains(&Part::Speed));
    let simulator = if wants_ns3 {
        Simulator::build(rig.scratch())?
    } else {
        None
    };
    if wants_ns3 && simulator.is_none() {
        println!("ns-3 is skipped: install libns3-dev and g++ to compare with it.");
    }
    for part in parts {
        match part {
            Part::Virtual => virtual_time::run(&rig, args.rounds, simulator.as_ref())?,
            Part::Speed => speed::run(&rig, args.rounds, simulator.as_ref())?,
            Part::Profile => profile::run(&rig)?,
            Part::Memory => footprint::memory(&rig)?,
            Part::Setup => footprint::setup(&rig)?,
            Part::Algorithms => algorithms::run()?,
            Part::Share => share::run()?,
        }
        println!();
    }
    Ok(ExitCode::SUCCESS)
}
