//! Holds `hunt` to the figures of AdvNet (2026), and to a random search with as many runs.
//!
//! The random search shares no code with the hunt: it is a sweep that `cwndlab run` makes.

use std::fs;
use std::ops::RangeInclusive;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::Instant;

use anyhow::{Context, Result};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::Value;

use crate::workspace::{self, Profile};

/// The part of the link that the paper's worst path left unused.
const PUBLISHED: [(&str, f64); 4] = [
    ("bbr", 0.79),
    ("cubic", 0.46),
    ("vegas", 0.85),
    ("reno", 0.41),
];
const LENGTH_S: f64 = 10.0;
const LEAST_RTT_MS: f64 = 5.0;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The seeds of both searches
    #[arg(value_name = "SEED", default_values = ["1", "2", "3"])]
    seeds: Vec<u64>,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let binary = workspace::binary(Profile::Release)?;
    let mut wins = true;
    println!("| Algorithm | Seed | AdvNet | Hunt | Random | Runs | Hunt's CPU s | Wall s |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for seed in args.seeds {
        for (cc, published) in PUBLISHED {
            let dir = tempfile::tempdir()?;
            let (began, cpu_before_s) = (Instant::now(), children_cpu_s()?);
            let (hunted, runs) = hunt(&binary, cc, seed, dir.path())?;
            let (wall_s, cpu_s) = (began.elapsed().as_secs(), children_cpu_s()? - cpu_before_s);
            let drawn = random_search(&binary, cc, seed, runs, dir.path())?;
            wins &= hunted > published.max(drawn);
            let [published, hunted, drawn] = [published, hunted, drawn].map(|part| 100.0 * part);
            println!(
                "| `{cc}` | {seed} | {published:.0}% | {hunted:.1}% | {drawn:.1}% | {runs} | {cpu_s:.0} | {wall_s} |"
            );
        }
    }
    Ok(ExitCode::from(u8::from(!wins)))
}

/// The unused part of the link, and all the runs that it took.
fn hunt(binary: &Path, cc: &str, seed: u64, dir: &Path) -> Result<(f64, u64)> {
    let mut command = Command::new(binary);
    command.args(["hunt", cc, "--for", "utilization", "--space", "steps"]);
    command.args(["--seed", &seed.to_string(), "--out"]);
    let results = json_of(command.arg(dir.join("hunt")))?;
    let number = |pointer| {
        let found = results[0].pointer(pointer).and_then(Value::as_f64);
        found.with_context(|| format!("the hunt of {cc} gave no {pointer}"))
    };
    let runs = number("/runs")? + number("/follow_up_runs")?;
    Ok((1.0 - number("/findings/0/value")?, runs as u64))
}

fn random_search(binary: &Path, cc: &str, seed: u64, runs: u64, dir: &Path) -> Result<f64> {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let links = String::from_iter((0..runs).map(|_| link(&mut rng)));
    let file = dir.join("random.toml");
    let scenario = format!(
        "duration = '{LENGTH_S}s'\ntcp.profile = 'linux'\n\
         flow = [{{ cc = '{cc}', rtt = '{LEAST_RTT_MS}ms' }}]\nsweep.forward = [\n{links}]"
    );
    fs::write(&file, scenario)?;
    let results = json_of(
        Command::new(binary)
            .args(["run", "--kernel", "virtual"])
            .arg(file),
    )?;
    let valid = results.iter().filter(|run| run["valid"] == true);
    let used = valid.filter_map(|run| run["utilization"].as_f64());
    Ok(1.0 - used.fold(1.0, f64::min))
}

fn link(rng: &mut Pcg64Mcg) -> String {
    // As the hunt's first draws: evenly in the logarithm, and one in eleven at an end of the range.
    let mut draw = |range: RangeInclusive<f64>| {
        let position = rng.random_range(-0.05..1.05_f64).clamp(0.0, 1.0);
        range.start() * (range.end() / range.start()).powf(position)
    };
    let (mut at, mut steps) = (0.0, String::new());
    while at < LENGTH_S {
        let (rate, delay) = (draw(1.0..=100.0), draw(LEAST_RTT_MS..=100.0) - LEAST_RTT_MS);
        steps +=
            &format!("{{ at = '{at:.3}s', rate = '{rate:.2}Mbit', delay = '{delay:.2}ms' }}, ");
        at += draw(0.5..=2.5);
    }
    let buffer = draw(500.0..=10_000.0);
    format!("{{ buffer = '{buffer:.0}pkt', schedule = [{steps}] }},\n")
}

/// At least one object, whether or not the command likes what it found.
fn json_of(command: &mut Command) -> Result<Vec<Value>> {
    let output = command.arg("--json").output()?;
    let objects = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    let objects: Vec<Value> = objects.collect::<Result<_, _>>()?;
    let complaints = String::from_utf8_lossy(&output.stderr);
    anyhow::ensure!(!objects.is_empty(), "{command:?} failed:\n{complaints}");
    Ok(objects)
}

fn children_cpu_s() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_milliseconds() as f64 / 1e3)
}
