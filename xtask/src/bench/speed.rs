//! cwndlab and ns-3 in turn on the same workloads.

use anyhow::Result;

use super::measure::{Measured, median};
use super::ns3::Simulator;
use super::rig::{Rig, Workload};

const WORKLOADS: [Workload; 3] = [
    Workload::ONE_FLOW,
    Workload::MANY_FLOWS,
    Workload::LARGE_WINDOW,
];
/// ns-3 sits out further rounds of a workload once a single run takes this long.
const PATIENCE_S: f64 = 15.0;

/// One program's runs of one workload.
#[derive(Debug, Default)]
struct Runs(Vec<Measured>);

struct Summary {
    packets: f64,
    packets_per_cpu_s: f64,
    peak_mb: f64,
    utilization: f64,
}

impl Runs {
    fn summary(&self) -> Result<Summary> {
        let middle = |of: &dyn Fn(&Measured) -> Result<f64>| -> Result<f64> {
            Ok(median(self.0.iter().map(of).collect::<Result<Vec<_>>>()?))
        };
        let packets = |run: &Measured| run.number("/forward/delivered");
        Ok(Summary {
            packets: middle(&packets)?,
            packets_per_cpu_s: middle(&|run| Ok(packets(run)? / run.cpu_s()))?,
            peak_mb: middle(&|run| Ok(run.peak_mb))?,
            utilization: middle(&|run| run.number("/utilization"))?,
        })
    }
}

pub fn run(rig: &Rig, rounds: u32, simulator: Option<&Simulator>) -> Result<()> {
    let mut runs = WORKLOADS.map(|_| (Runs::default(), Runs::default()));
    for round in 1..=rounds {
        eprintln!("speed: round {round} of {rounds}");
        for (workload, (ours, theirs)) in WORKLOADS.into_iter().zip(&mut runs) {
            ours.0.push(rig.measure(workload)?);
            if let Some(simulator) = simulator
                && theirs.0.iter().all(|run| run.cpu_s() < PATIENCE_S)
            {
                theirs.0.push(simulator.measure(workload, "LinuxReno")?);
            }
        }
    }

    println!(
        "{:<18}{:<9}{:>5}{:>9}{:>13}{:>15}{:>9}{:>12}{:>13}",
        "scenario",
        "program",
        "runs",
        "packets",
        "utilization",
        "packets/CPU s",
        "peak MB",
        "cost/packet",
        "against ns-3"
    );
    for (workload, (ours, theirs)) in WORKLOADS.into_iter().zip(&runs) {
        let mut line = row(workload.name, "cwndlab", ours, &runs[0].0)?;
        if simulator.is_some() {
            let ratio = ours.summary()?.packets_per_cpu_s / theirs.summary()?.packets_per_cpu_s;
            line += &format!("{ratio:>12.2}x\n{}", row("", "ns-3", theirs, &runs[0].1)?);
        }
        println!("{line}");
    }
    println!("cost/packet is against the same program's cost with one flow.");
    Ok(())
}

fn row(workload: &str, program: &str, runs: &Runs, baseline: &Runs) -> Result<String> {
    let Summary {
        packets,
        packets_per_cpu_s,
        peak_mb,
        utilization,
    } = runs.summary()?;
    let cost = baseline.summary()?.packets_per_cpu_s / packets_per_cpu_s;
    Ok(format!(
        "{workload:<18}{program:<9}{:>5}{packets:>9.0}{utilization:>13.3}{packets_per_cpu_s:>15.0}\
         {peak_mb:>9.1}{cost:>11.2}x",
        runs.0.len()
    ))
}
