//! The virtual kernel beside ns-3, and how its cost grows.

use std::fs;
use std::process::Command;

use anyhow::Result;
use serde_json::Value;

use super::measure::{Measured, median};
use super::ns3::Simulator;
use super::rig::{Rig, Workload};
use crate::workspace;

/// The kernel that can trap programs' calls with seccomp.
const NEWEST: &str = "7.3";

/// 100 Mbit/s and 40 ms, with a buffer of one bandwidth-delay product.
const LINE: Workload = Workload {
    name: "",
    flows: 1,
    pps: 8333,
    rtt_ms: 40,
    buffer: 333,
    max_window: None,
    seconds: 60,
};

/// Each way, web traffic, 25 small flows and two large ones; and two BIC flows.
fn bic_papers_background() -> String {
    let kinds = [
        "kind = 'web', load = '25%', mean_size = '100kB', shape = 1.2",
        "kind = 'short', count = 25, max_window = 63, start = ['0s', '30s'], stop = ['30s', '60s']",
        "kind = 'short', count = 2, max_window = 50000",
    ];
    let entries = ["forward", "reverse"].into_iter().flat_map(|way| {
        kinds.map(|kind| {
            format!(
                "{{ {kind}, cc = 'bpf_reno', rtt = ['40ms', '200ms'], direction = '{way}' }},\n"
            )
        })
    });
    let link = "rate = '100Mbit', buffer = '167pkt', queue = 'red'";
    let flows = line(link, "cc = 'bpf_bic', count = 2", 60);
    format!(
        "{flows}\nreverse = {{ {link} }}\ntraffic = [{}]",
        String::from_iter(entries)
    )
}

struct Case {
    name: &'static str,
    scenario: String,
    /// ns-3's algorithm, whose speed on [`LINE`] is the yardstick.
    against: &'static str,
    kernel: &'static str,
}

fn line(rate: &str, flow: &str, seconds: u32) -> String {
    format!("duration = '{seconds}s'\nforward = {{ {rate} }}\nflow = {{ rtt = '40ms', {flow} }}")
}

const ANSWERS: &str = "cc = 'cubic', app = { kind = 'requests', size = '300kB' }";

/// One for each millisecond. Their memory must not grow with their number.
fn small_requests(seconds: u32) -> String {
    let flow = "cc = 'cubic', app = { kind = 'requests', size = '1kB' }";
    line("rate = '1Gbit'", flow, seconds).replace("40ms", "990us")
}

fn programs(rate: &str, server: &str, client: &str) -> String {
    format!(
        "duration = '2h'\nforward.rate = '{rate}'\ntcp.profile = 'stock'
program = [
  {{ host = 'server', rtt = '40ms', run = '{server}' }},
  {{ host = 'client', run = '{client}' }},
]"
    )
}

/// What the programs of [`cases`] read.
const PROGRAMS_FILES: &str = "head -c 20000000 /dev/zero > film && openssl req -x509 -newkey ec \
    -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=server 2>/dev/null";

fn cases() -> Vec<Case> {
    let (rate, cubic) = ("rate = '100Mbit'", "cc = 'cubic'");
    let case = |name, scenario| Case {
        name,
        scenario,
        against: "Cubic",
        kernel: "virtual",
    };
    let iperf = |seconds: u32| {
        programs(
            "100Mbit",
            "iperf3 -s",
            &format!("iperf3 -c server -R -t {seconds}"),
        )
    };
    let quic = programs(
        "20Mbit",
        "/usr/sbin/gtlsserver -q server 4433 key.pem cert.pem",
        "gtlsclient -q --exit-on-all-streams-close server 4433 https://server/film",
    );
    let on_newest = |name, scenario| Case {
        kernel: NEWEST,
        ..case(name, scenario)
    };
    vec![
        case("CUBIC", line(rate, cubic, 60)),
        Case {
            against: "Bbr",
            ..case("BBR", line(rate, "cc = 'bbr'", 60))
        },
        case(
            "CUBIC, `linux` profile",
            line(rate, cubic, 60) + "\ntcp.profile = 'linux'",
        ),
        case(
            "CUBIC, `stock` profile",
            line(rate, cubic, 60) + "\ntcp.profile = 'stock'",
        ),
        case(
            "requests of 300 kB",
            line(rate, ANSWERS, 300) + "\ntcp.profile = 'stock'",
        ),
        case(
            "`wifi` preset",
            "path = 'wifi'\nduration = '60s'\nflow.cc = 'cubic'".into(),
        ),
        case("a thousand requests", small_requests(1)),
        case("a million requests", small_requests(1000)),
        case("CUBIC, 600 s", line(rate, cubic, 600)),
        case("100 flows", line(rate, "cc = 'cubic', count = 100", 60)),
        case(
            "1,000 flows, 1 Gbit/s",
            line("rate = '1Gbit'", "cc = 'cubic', count = 1000", 60),
        ),
        case(
            "cellular trace",
            line("trace = 'cellular.trace'", cubic, 60),
        ),
        case("BIC paper's background", bic_papers_background()),
        case(
            "Reno, 5% loss, 1,000 s",
            line("rate = '10Mbit', loss = '5%'", "cc = 'bpf_reno'", 1000),
        ),
        case("one second", line(rate, cubic, 1)),
        case(
            "2.5 Gbit/s, 100 ms, 10 s",
            line("rate = '2.5Gbit'", cubic, 10).replace("40ms", "100ms"),
        ),
        case("iperf3, 10 s", iperf(10)),
        case("iperf3, 30 s", iperf(30)),
        on_newest("iperf3, 30 s, on 7.3", iperf(30)),
        case("ngtcp2, 20 MB", quic.clone()),
        on_newest("ngtcp2, 20 MB, on 7.3", quic),
        case(
            "an idle hour",
            programs("100Mbit", "iperf3 -s", "sleep 3600"),
        ),
    ]
}

/// A rate that swings between nothing and 48 Mbit/s, served in bursts as a radio's scheduler does.
fn cellular_trace() -> String {
    let opportunities = |ms: u32| {
        let time = f64::from(ms) / 1e3;
        let per_ms = 2.0 + 1.3 * (time * 0.9).sin() + 0.9 * (time * 7.3).sin();
        let burst = if ms.is_multiple_of(4) {
            (4.0 * per_ms) as usize
        } else {
            0
        };
        format!("{ms}\n").repeat(burst)
    };
    (1..=30_000).map(opportunities).collect()
}

pub fn run(rig: &Rig, rounds: u32, simulator: Option<&Simulator>) -> Result<()> {
    fs::write(rig.scratch().join("cellular.trace"), cellular_trace())?;
    workspace::run(
        Command::new("sh")
            .args(["-c", PROGRAMS_FILES])
            .current_dir(rig.scratch()),
    )?;
    println!(
        "{:<26}{:>10}{:>13}{:>8}{:>15}{:>9}{:>14}",
        "scenario", "packets", "utilization", "wall s", "packets/CPU s", "peak MB", "against ns-3"
    );
    let mut yardsticks = Vec::new();
    for (simulator, cc) in simulator
        .iter()
        .flat_map(|simulator| ["Cubic", "Bbr"].map(|cc| (simulator, cc)))
    {
        let (text, speed) = row(&format!("ns-3, {cc}"), &[simulator.measure(LINE, cc)?])?;
        println!("{text}");
        yardsticks.push((cc, speed));
    }
    let status = ["kernel", "status", "--json", NEWEST];
    let status = Command::new(rig.binary()).args(status).output()?.stdout;
    let has_newest = serde_json::from_slice::<Value>(&status)?["path"].is_string();
    for case in cases() {
        if case.kernel == NEWEST && !has_newest {
            println!(
                "{:<26}is skipped: run `cwndlab kernel build --version {NEWEST}`",
                case.name
            );
            continue;
        }
        let file = rig.scratch().join("virtual.toml");
        fs::write(&file, &case.scenario)?;
        let mut command = Command::new(rig.binary());
        command
            .args(["run", "--json", "--kernel", case.kernel])
            .arg(file)
            .current_dir(rig.scratch());
        let runs = (0..rounds).map(|_| Measured::run(&mut command));
        let (text, speed) = row(case.name, &runs.collect::<Result<Vec<_>>>()?)?;
        let yardstick = yardsticks.iter().find(|(cc, _)| *cc == case.against);
        println!(
            "{text}{}",
            yardstick.map_or(String::new(), |(_, theirs)| format!(
                "{:>13.2}x",
                speed / theirs
            ))
        );
    }
    println!("Each figure covers the whole command, the guest and its boot included.");
    short_runs(rig, rounds, yardsticks.first().map(|(_, speed)| *speed))
}

/// What a run of a hundred packets costs within a sweep, and how many packets ns-3 makes for that.
fn short_runs(rig: &Rig, rounds: u32, ns3_speed: Option<f64>) -> Result<()> {
    const RUNS: u32 = 200;
    let file = rig.scratch().join("short.toml");
    for cc in ["cubic", "bpf_reno"] {
        let run = line("rate = '100pps'", &format!("cc = '{cc}'"), 1);
        fs::write(
            &file,
            format!("{run}\nwarmup = 0\nsweep.seed = '1..{RUNS}'"),
        )?;
        let mut command = Command::new(rig.binary());
        command
            .args(["run", "--json", "--kernel", "virtual"])
            .arg(&file);
        let sweeps = (0..rounds).map(|_| Ok(Measured::run(&mut command)?.cpu_s()));
        let each_s = median(sweeps.collect::<Result<Vec<_>>>()?) / f64::from(RUNS);
        let beside = ns3_speed.map_or(String::new(), |speed| {
            format!(", in which ns-3 makes {:.0} packets", each_s * speed)
        });
        let each_ms = each_s * 1e3;
        println!(
            "One second of {cc} at 100 packets a second, in a sweep of {RUNS}: {each_ms:.1} CPU ms{beside}."
        );
    }
    Ok(())
}

/// The line, and the packets for each CPU second. Runs differ only in what they cost.
fn row(name: &str, runs: &[Measured]) -> Result<(String, f64)> {
    let (packets, utilization) = (
        runs[0].number("/forward/delivered")?,
        runs[0].number("/utilization")?,
    );
    let middle = |of: fn(&Measured) -> f64| median(runs.iter().map(of));
    let (wall_s, speed, peak_mb) = (
        middle(|run| run.wall_s),
        packets / middle(Measured::cpu_s),
        middle(|run| run.peak_mb),
    );
    Ok((
        format!(
            "{name:<26}{packets:>10.0}{utilization:>13.3}{wall_s:>8.2}{speed:>15.0}{peak_mb:>9.1}"
        ),
        speed,
    ))
}
