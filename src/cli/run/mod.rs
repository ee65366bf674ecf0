//! `cwndlab run`.

mod earlier;
pub mod exec;
pub mod progress;
mod single;
mod sweep;

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::Result;

use super::Output;
use super::scenario_args::ScenarioArgs;
use crate::base::error::{Status, bad_input};
use crate::base::host::folder::explain_full_disk;
use crate::results::store::sweep::Shard;
use crate::rig::programs::Echo;
use crate::rig::run::{KernelArg, Link, Probes, Speed, Wishes};
use crate::rig::virtual_kernel::Image;
use crate::scenario::outcome::Outcome;
use crate::scenario::{Command, Host};
use crate::study::batch::hosts::worker;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// This machine's kernel, the virtual one, or one that `kernel list` names; auto is the host, unless only the virtual kernel can do it
    #[arg(long, value_name = KernelArg::VALUES, default_value = "auto")]
    kernel: KernelArg,

    /// How to build the path [default: the fastest that can express the scenario]
    #[arg(long, value_enum, ignore_case = true)]
    link: Option<Link>,

    /// On the host, link time against the wall clock; auto is the fastest that is sound
    #[arg(
        long,
        value_name = "auto|max|N",
        allow_hyphen_values = true,
        default_value_t
    )]
    speed: Speed,

    /// Store the results, their time series and report.html in this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Leave the time series out of what --out stores
    #[arg(long)]
    no_series: bool,

    /// Capture one run's packets, stamped in link time
    #[arg(long, value_name = "FILE", conflicts_with_all = ["hosts", "shard"])]
    pcap: Option<PathBuf>,

    /// Also store each flow's state, with the algorithm's own variables, and what it prints
    #[arg(long, requires = "out", conflicts_with = "no_series")]
    inspect: bool,

    /// Look for bugs in the algorithms' code, and say which lines of a module never ran
    #[arg(long)]
    check: bool,

    /// Attach gdb to the virtual kernel just before one run, with the algorithms' symbols
    #[arg(long, conflicts_with_all = ["hosts", "shard"])]
    gdb: bool,

    #[command(flatten)]
    scenario: ScenarioArgs,

    #[command(flatten)]
    spread: SweepArgs,

    /// Serve the sweep of another machine, as --hosts has each host do
    #[arg(long, hide = true)]
    worker: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Sweeps")]
struct SweepArgs {
    /// The most runs at once on a machine [default: as many as its cores carry]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,

    /// Make only part I of N, counted from 1; `report` joins the parts
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,

    /// Hand the runs to the ssh logins in this file, through GNU parallel
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,

    /// How to start cwndlab on the hosts, as in "sudo cwndlab"
    #[arg(long, value_name = "COMMAND", requires = "hosts")]
    remote_command: Option<String>,
}

impl Args {
    fn wishes(&self) -> Wishes {
        Wishes {
            kernel: self.kernel.choose(),
            link: self.link,
            speed: self.speed,
            elsewhere: self.spread.hosts.is_some(),
            probes: Probes {
                inspect: self.inspect,
                check: self.check,
                lines: self.check,
            },
            gdb: self.gdb,
        }
    }
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    if args.worker {
        return worker::serve();
    }
    measure(&args, &[], None, output)
}

/// `programs` are added to the scenario, each on behalf of an argument.
fn measure(
    args: &Args,
    programs: &[(String, Host, Command)],
    echo: Option<Echo>,
    output: Output,
) -> Result<Status> {
    args.kernel.choose();
    let points = args.scenario.read_with(programs, output)?.points()?;
    let spread = args.spread.shard.is_some() || args.spread.hosts.is_some();
    match &points[..] {
        [only] if only.settings.is_empty() && !spread => {
            single::execute(&only.scenario, args, echo, output)
        }
        _ if args.gdb => Err(bad_input(
            "`--gdb` follows one run, and this is a sweep",
            "give one value for each key, as with --set KEY=VALUE",
        )),
        _ => sweep::execute(points, args, output),
    }
    .map_err(explain_full_disk)
}

/// Says once that runs which had to wait for the wall clock need not.
fn mention_virtual_time<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>, output: Output) {
    if outcomes.into_iter().any(|outcome| outcome.speed != "max") {
        let first = if Image::find().is_ok() {
            ""
        } else {
            "after `cwndlab kernel build`, "
        };
        output.note(format_args!(
            "note: this followed the wall clock; {first}`--kernel virtual` is faster and repeats exactly"
        ));
    }
}
