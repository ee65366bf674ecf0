//! `cwndlab hunt`.

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Output;
use super::run::progress;
use super::scenario_args::preset;
use crate::base::error::{Status, bad_input};
use crate::base::host::folder::explain_full_disk;
use crate::results::report::table::printable;
use crate::rig::run::{KernelArg, KernelWish};
use crate::study::hunt::{self, Goal, Hunt, Pins, Request, SpaceKind, page};

const USUAL_OUT: &str = "cwndlab-hunts";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The algorithm: a name, a BPF object, or a kernel module's source or folder
    #[arg(value_name = "CC")]
    cc: String,

    /// What to look for; may be repeated
    #[arg(long = "for", value_name = "GOAL", default_value = "bugs")]
    #[arg(value_delimiter = ',', ignore_case = true)]
    goals: Vec<Goal>,

    /// Look for where it does worse than this algorithm does on the same path
    #[arg(long, value_name = "CC")]
    against: Option<String>,

    /// Set a parameter of the algorithm, as in smax=16, or settle a key of every scenario, as in tcp.ecn=true or forward.rate=1Mbit..1Gbit
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// The scenarios to search [default: wide, but steps for a figure without --against]
    #[arg(long, value_name = "SPACE", ignore_case = true)]
    space: Option<SpaceKind>,

    /// Lay a typical path under every scenario, and keep near its rate and round trip
    #[arg(long, value_name = "PRESET", value_parser = preset)]
    path: Option<&'static str>,

    /// Search with this many runs; a finding takes some more to shrink [default: 1000 for each goal]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    runs: Option<u32>,

    /// Decides which scenarios are tried
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// The virtual kernel, or one that `kernel list` names
    #[arg(long, value_name = "auto|virtual|NAME", default_value = "auto")]
    kernel: KernelArg,

    /// Keep the findings and the runs here; runs that are there already are not repeated [default: cwndlab-hunts/CC]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Make at most this many runs at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    if args.kernel.choose() == KernelWish::Host {
        return Err(bad_input(
            "a hunt cannot use `--kernel host`: it needs runs that repeat, and a kernel that may crash",
            "leave --kernel out, after `cwndlab kernel build`",
        ));
    }
    let mut goals = args.goals;
    goals.sort();
    goals.dedup();
    let (pinned, params): (Vec<_>, Vec<_>) = args.set.into_iter().partition(|it| Pins::takes(it));
    let against = args.against.map(|name| hunt::algorithm(&name, &[]));
    let request = Request {
        cc: hunt::algorithm(&args.cc, &params)?,
        against: against.transpose()?,
        runs: (args.runs).map_or(hunt::USUAL_RUNS * goals.len(), |runs| runs as usize),
        goals,
        space: args.space,
        pins: Pins::new(args.path, &pinned)?,
        seed: args.seed,
        most_at_once: args.jobs,
    };
    let dir = args.out.unwrap_or_else(|| {
        let name = Path::new(&request.cc.name).file_name();
        Path::new(USUAL_OUT).join(name.unwrap_or("algorithm".as_ref()))
    });

    let made =
        progress::of_stored_runs(&dir, output, |observe| hunt::make(&request, &dir, observe));
    let (hunt, page) = made.map_err(explain_full_disk)?;
    output.result(&hunt, || text(&hunt, &page))?;
    for warning in &hunt.warnings {
        output.warning(printable(warning));
    }
    Ok(match hunt.has_bug() {
        true => Status::Failed,
        false => Status::Done,
    })
}

fn text(hunt: &Hunt, page: &Path) -> String {
    let findings = hunt.findings.iter().map(|finding| {
        format!(
            "{}: {}\n  {}\n",
            page::tone(finding).paint(finding.kind),
            printable(&finding.what),
            printable(&finding.command)
        )
    });
    let findings = String::from_iter(findings);
    format!(
        "{findings}{}\nReport: {}",
        page::tally(hunt),
        page.display()
    )
}
