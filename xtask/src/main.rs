//! The project's chores, one command each: `cargo xtask --help`.

mod advnet;
mod bench;
mod dist;
mod tally;
mod verdicts;
mod vm;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run cwndlab, or the kernel tests, in a QEMU guest on virtual time
    Vm(vm::Args),
    /// Measure the rig against ns-3, and the algorithms against the kernel's Reno
    Bench(bench::Args),
    /// Measure how often `compare` is wrong, and hold the papers' verdicts to the manual
    Verdicts(verdicts::Args),
    /// Hold `hunt` to AdvNet's figures, and to a random search
    Advnet(advnet::Args),
    /// Build the Debian package
    Dist(dist::Args),
    /// Add up the logs of scripts/test
    Tally(tally::Args),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Vm(args) => vm::execute(args),
        Task::Bench(args) => bench::execute(args),
        Task::Verdicts(args) => verdicts::execute(args),
        Task::Advnet(args) => advnet::execute(args),
        Task::Dist(args) => dist::execute(args),
        Task::Tally(args) => tally::execute(args),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(3)
    })
}
