//! Where cwndlab's CPU time goes, from sampled call stacks.

use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::measure::Measured;
use super::rig::{Rig, Workload};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Tcp,
    OtherKernel,
    Process,
}

/// Where TCP hands a packet down. What these call is IP's and the device's work.
const BELOW_TCP: [&str; 3] = ["ip_queue_xmit", "__ip_queue_xmit", "ip_local_out"];

impl Place {
    /// Classifies a stack of `address symbol` lines, innermost first.
    fn of(stack: &str) -> Self {
        let frames = stack.lines().filter_map(|line| line.trim().split_once(' '));
        let mut place = Self::Process;
        for (_, symbol) in frames.take_while(|(address, _)| is_kernel(address)) {
            if BELOW_TCP.contains(&symbol) {
                return Self::OtherKernel;
            }
            if symbol.trim_start_matches('_').starts_with("tcp_") {
                return Self::Tcp;
            }
            place = Self::OtherKernel;
        }
        place
    }
}

fn is_kernel(address: &str) -> bool {
    u64::from_str_radix(address, 16).is_ok_and(|address| address >> 63 == 1)
}

pub fn run(rig: &Rig) -> Result<()> {
    let workload = Workload::ONE_FLOW;
    match sample(rig, workload) {
        Ok(places) => {
            println!(
                "CPU time with {}, from {} samples:",
                workload.name,
                places.len()
            );
            for (place, name) in [
                (Place::Tcp, "kernel TCP, with the algorithm"),
                (Place::OtherKernel, "IP, TAP and system calls"),
                (Place::Process, "cwndlab itself"),
            ] {
                let count = places.iter().filter(|&&found| found == place).count();
                println!(
                    "  {name:<32}{:>4.0}%",
                    100.0 * count as f64 / places.len() as f64
                );
            }
        }
        Err(error) => {
            let run = rig.measure(workload)?;
            println!("The share of kernel TCP is skipped: {error:#}");
            println!(
                "The whole kernel takes {:.0}% of the CPU time.",
                100.0 * run.system_s / run.cpu_s()
            );
        }
    }
    Ok(())
}

fn sample(rig: &Rig, workload: Workload) -> Result<Vec<Place>> {
    let samples = rig.scratch().join("perf.data");
    Measured::run(
        Command::new("perf")
            .args([
                "record",
                "--quiet",
                "--no-buildid",
                "--event=cpu-clock",
                "--freq=2999",
                "-g",
                "--output",
            ])
            .arg(&samples)
            .args(rig.command_line(workload)?),
    )
    .context("it needs perf (Debian's linux-perf)")?;
    let script = Command::new("perf")
        .args(["script", "--fields=ip,sym", "--no-inline", "--input"])
        .arg(&samples)
        .output()?;
    let text = String::from_utf8_lossy(&script.stdout);
    let stacks = text.split("\n\n").filter(|stack| !stack.trim().is_empty());
    let places: Vec<Place> = stacks.map(Place::of).collect();
    ensure!(
        places.contains(&Place::Tcp),
        "perf cannot see this kernel's symbols"
    );
    Ok(places)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_innermost_layer_gets_the_sample() {
        let kernel = |symbols: &[&str]| {
            let frames = symbols
                .iter()
                .map(|symbol| format!("\tffffffff81000000 {symbol}\n"));
            Place::of(&(frames.collect::<String>() + "\t  f7a70 write\n"))
        };
        assert_eq!(
            kernel(&["kfree", "__tcp_transmit_skb", "tun_get_user"]),
            Place::Tcp
        );
        assert_eq!(
            kernel(&["tun_net_xmit", "__ip_queue_xmit", "tcp_write_xmit"]),
            Place::OtherKernel
        );
        assert_eq!(kernel(&["tun_get_user"]), Place::OtherKernel);
        assert_eq!(Place::of("\n\t  8e5a tcp_info_of_ours\n"), Place::Process);
    }
}
