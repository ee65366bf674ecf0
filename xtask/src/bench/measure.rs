//! What one child process cost.

use std::io::{self, Read, Seek};
use std::mem::MaybeUninit;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use nix::libc;
use serde_json::Value;

#[derive(Debug)]
pub struct Measured {
    pub wall_s: f64,
    pub user_s: f64,
    pub system_s: f64,
    /// The largest resident size, in millions of bytes.
    pub peak_mb: f64,
    /// The first thing that it printed.
    pub result: Value,
}

impl Measured {
    /// Runs a command that prints JSON, and fails if it does.
    pub fn run(command: &mut Command) -> Result<Self> {
        let (mut stdout, mut stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        command
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?);
        let started = Instant::now();
        let child = command
            .spawn()
            .with_context(|| format!("cannot start {command:?}"))?;
        let (status, usage) = reap(child)?;
        let wall_s = started.elapsed().as_secs_f64();

        let (mut printed, mut complaints) = (String::new(), String::new());
        for (file, text) in [(&mut stdout, &mut printed), (&mut stderr, &mut complaints)] {
            file.rewind()?;
            file.read_to_string(text)?;
        }
        ensure!(
            status.success(),
            "{command:?} failed ({status}):\n{complaints}"
        );
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        Ok(Self {
            wall_s,
            user_s: seconds(usage.ru_utime),
            system_s: seconds(usage.ru_stime),
            peak_mb: usage.ru_maxrss as f64 * 1024.0 / 1e6,
            result: (serde_json::Deserializer::from_str(&printed)
                .into_iter()
                .next())
            .and_then(Result::ok)
            .with_context(|| format!("{command:?} printed no JSON: {printed}"))?,
        })
    }

    pub fn cpu_s(&self) -> f64 {
        self.user_s + self.system_s
    }

    /// The number at a JSON pointer into the result.
    pub fn number(&self, pointer: &str) -> Result<f64> {
        let found = self.result.pointer(pointer).and_then(Value::as_f64);
        found.with_context(|| format!("no number at {pointer} in {}", self.result))
    }
}

#[allow(unsafe_code, reason = "only wait4 gives the peak memory of one child")]
fn reap(child: Child) -> io::Result<(ExitStatus, libc::rusage)> {
    let (mut status, mut usage) = (0, MaybeUninit::uninit());
    // SAFETY: both pointers are to live locals, and nothing else waits for this child.
    if unsafe {
        libc::wait4(
            child.id().cast_signed(),
            &raw mut status,
            0,
            usage.as_mut_ptr(),
        )
    } < 0
    {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: a successful wait4 has filled it in.
    Ok((ExitStatus::from_raw(status), unsafe { usage.assume_init() }))
}

/// The middle one of at least one value.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}
