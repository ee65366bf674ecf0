//! The costs of a run that do not grow with its length.

use anyhow::{Result, ensure};

use super::measure::median;
use super::rig::{Rig, Workload};

pub fn memory(rig: &Rig) -> Result<()> {
    const IN_FLIGHT: u32 = 50_000;
    let run = rig.measure(Workload::held_at("memory", IN_FLIGHT, 18))?;
    let window = run.number("/flows/0/cwnd_max")?;
    ensure!(
        window >= IN_FLIGHT.into(),
        "the window reached only {window} packets"
    );
    println!(
        "Peak memory with {IN_FLIGHT} packets in flight: {:.1} MB",
        run.peak_mb
    );
    Ok(())
}

pub fn setup(rig: &Rig) -> Result<()> {
    const RUNS: usize = 11;
    let hundred_packets = Workload {
        rtt_ms: 10,
        max_window: Some(10),
        seconds: 1,
        ..Workload::ONE_FLOW
    };
    let times = (0..RUNS).map(|_| Ok(rig.measure(hundred_packets)?.wall_s));
    let times: Vec<f64> = times.collect::<Result<_>>()?;
    let slowest = times.iter().copied().fold(0.0, f64::max);
    println!(
        "Set-up and tear-down, from start to exit: {:.3} s (median of {RUNS}; slowest {slowest:.3} s)",
        median(times)
    );
    Ok(())
}
