//! The command line: each command parses its arguments, calls the folders below, and prints.
//!
//! No other folder prints. With `--json`, standard output carries JSON alone.
//! Commands, flags and exit statuses that a release had keep working.

mod compare;
mod doctor;
mod example;
mod generate;
mod help;
mod hunt;
mod kernel;
mod load;
#[cfg(test)]
mod manual;
mod net;
mod output;
mod predict;
mod report;
mod reproduce;
mod run;
mod scenario_args;
mod scorecard;
mod select;
mod status;
mod unload;
mod watch;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::base::error::Status;
use output::Output;

/// See what a TCP congestion control does on real Linux: CUBIC, BBR, or your own
///
/// cwndlab runs Linux as an ordinary program on a virtual clock, so runs are fast, repeat to the
/// packet, and need no root. It also loads algorithms in eBPF safely on a server.
#[derive(Debug, Parser)]
#[command(name = "cwndlab", version)]
struct Cli {
    /// Print JSON alone on standard output, one object a line
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Register algorithms with the kernel
    Load(load::Args),
    /// Make an algorithm the default of a namespace or a cgroup
    Use(select::Args),
    /// Restore the defaults that an algorithm displaced, and unregister it
    Unload(unload::Args),
    /// Show what is registered, where it is the default, and who uses it
    Status(status::Args),
    /// Follow connections live, or say whether a share's algorithm helped
    Watch(watch::Args),
    /// Check what this machine offers, and say how to mend what it lacks
    Doctor(doctor::Args),
    /// Build or remove the virtual kernel: Linux on virtual time, without root
    Kernel(kernel::Args),
    /// List the example scenarios and the typical paths, or print one
    Example(example::Args),
    /// Measure a scenario on real kernel TCP
    Run(run::Args),
    /// Run your own client and server over a path, on virtual time
    Exec(run::exec::Args),
    /// Show what the papers' models expect of a scenario
    Predict(predict::Args),
    /// Keep a scenario's path up as named network namespaces
    Net(net::Args),
    /// Judge an algorithm on the criteria of RFC 9743, beside CUBIC
    Scorecard(scorecard::Args),
    /// Search for the scenarios that break an algorithm, or bring out its worst
    Hunt(hunt::Args),
    /// Rerun the papers' experiments
    Reproduce(reproduce::Args),
    /// Draw a report from stored results
    Report(report::Args),
    /// Say what changed between two stored results, and fail on a regression
    Compare(compare::Args),
    /// Write man pages, shell completions or JSON Schemas
    Generate(generate::Args),
}

impl Command {
    fn execute(self, output: Output) -> Result<Status> {
        match self {
            Self::Load(args) => load::execute(args, output),
            Self::Use(args) => select::execute(args, output),
            Self::Unload(args) => unload::execute(args, output),
            Self::Status(args) => status::execute(args, output),
            Self::Watch(args) => watch::execute(args, output),
            Self::Doctor(args) => doctor::execute(args, output),
            Self::Kernel(args) => kernel::execute(args, output),
            Self::Example(args) => example::execute(args, output),
            Self::Run(args) => run::execute(args, output),
            Self::Exec(args) => run::exec::execute(args, output),
            Self::Predict(args) => predict::execute(args, output),
            Self::Net(args) => net::execute(args, output),
            Self::Scorecard(args) => scorecard::execute(args, output),
            Self::Hunt(args) => hunt::execute(args, output),
            Self::Reproduce(args) => reproduce::execute(args, output),
            Self::Report(args) => report::execute(args, output),
            Self::Compare(args) => compare::execute(args, output),
            Self::Generate(args) => generate::execute(args, output),
        }
    }
}

/// Runs the `cwndlab` command with this process's arguments.
pub fn main() -> ExitCode {
    let args = Vec::from_iter(std::env::args_os());
    let cli = help::parse(&args).unwrap_or_else(|error| error.exit());
    let output = Output::new(cli.json);
    let prepared = match &cli.command {
        Command::Kernel(args) if args.is_guest() => Ok(()),
        _ => {
            crate::rig::lab::sweep();
            crate::base::interrupt::install()
        }
    };
    let status = prepared
        .and_then(|()| cli.command.execute(output))
        .unwrap_or_else(|error| {
            let status = Status::of(&error);
            if status != Status::OutputClosed {
                output.error(&error);
            }
            status
        });
    crate::rig::run::in_guest::end_idle_guests();
    ExitCode::from(status as u8)
}
