//! Guests on Debian's kernels, for what this machine's kernel cannot show.

mod image;
mod job;
mod kernel;
mod qemu;
mod userland;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use image::Image;
use job::Job;
use kernel::Kernel;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// 6.1, 6.12, a kernel package (.deb), or a vmlinuz with its modules in ../lib/modules
    #[arg(long, default_value = "6.12", value_name = "VERSION|PATH")]
    kernel: String,

    /// Run this test binary of netns-tests, and give ARGS to it
    #[arg(long = "test", value_name = "NAME")]
    tests: Vec<String>,

    /// Run every test binary whose subject differs between kernels, and give ARGS to each
    #[arg(long, conflicts_with_all = ["tests", "shell"])]
    kernel_tests: bool,

    /// Run this shell script, with cwndlab on its PATH and ARGS as its arguments
    #[arg(long, value_name = "SCRIPT", conflicts_with = "tests")]
    shell: Option<String>,

    /// Also pass in this file or folder
    #[arg(long = "file", value_name = "PATH")]
    files: Vec<PathBuf>,

    /// The guest's memory
    #[arg(long, default_value_t = 1024, value_name = "MIB")]
    memory: u32,

    /// Stop the guest after this much wall time
    #[arg(long, default_value_t = 1800, value_name = "SECONDS")]
    timeout: u64,

    /// Arguments for cwndlab; without any, the guest runs the kernel tests
    #[arg(last = true)]
    args: Vec<String>,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let machine = qemu::Machine::find(args.memory, Duration::from_secs(args.timeout))?;
    let kernel = Kernel::resolve(&args.kernel)?;
    let wants_tests = args.kernel_tests || !args.tests.is_empty() || args.args.is_empty();
    let mut job = match &args.shell {
        Some(script) => Job::shell(script, &args.args)?,
        None if wants_tests => Job::tests(&args.tests, &args.args)?,
        None => Job::cwndlab(&args.args)?,
    };
    job.inputs.extend(args.files);

    let mut image = Image::default();
    userland::add(&mut image)?;
    kernel.add_modules(&mut image)?;
    job.add_to(&mut image)?;

    let ending = machine.boot(&kernel, &image)?;
    job.collect(ending.archive)?;
    Ok(ExitCode::from(ending.status))
}
