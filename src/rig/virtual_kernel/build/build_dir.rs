//! The folder in which a source's kernels are compiled, and the programs that run there.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result};

use super::Progress;
use super::profile::Pass;
use crate::base::error::{Problem, Status, unsupported};
use crate::base::interrupt;
use crate::rig::virtual_kernel::process::{Group, dies_with_us};

/// What the last program has printed.
const LOG: &str = "build.log";
/// About how many files a build compiles.
const OBJECTS: f64 = 900.0;
const LINES_SHOWN: usize = 15;

pub struct BuildDir<'a> {
    pub dir: PathBuf,
    pub tree: PathBuf,
    /// Every program that we start holds it too, in case it outlives us.
    turn: &'a File,
}

impl<'a> BuildDir<'a> {
    pub fn open(dir: PathBuf, turn: &'a File) -> Result<Self> {
        if dir.to_string_lossy().contains([' ', ':']) {
            return Err(unsupported(
                format!(
                    "Linux cannot be built in {}, whose path has a space or a colon",
                    dir.display()
                ),
                "set XDG_CACHE_HOME to another folder; the finished kernel may then be moved anywhere",
            ));
        }
        fs::create_dir_all(&dir)?;
        let tree = dir.join("tree");
        Ok(Self { dir, tree, turn })
    }

    /// Returns how many files it compiled. `part` is its part of the whole build's progress.
    pub fn compile(&self, pass: Pass, part: Range<f64>, progress: Progress<'_>) -> Result<usize> {
        let mut compiled = 0;
        let jobs = thread::available_parallelism().map_or(1, usize::from);
        let mut make = self.make();
        make.args([&format!("--jobs={jobs}"), "vmlinux"])
            .args(pass.variables());
        self.run(&mut make, &mut |objects| {
            compiled = objects;
            let (stage, done) = match self.last_output().contains("  LD      vmlinux.o") {
                true => ("linking", 1.0),
                false => ("compiling", (objects as f64 / OBJECTS).min(1.0)),
            };
            progress(stage, part.start + done * (part.end - part.start));
        })?;
        Ok(compiled)
    }

    pub fn last_output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.dir.join(LOG)).unwrap_or_default()).into_owned()
    }

    /// None of the user's variables, such as CFLAGS or MAKEFLAGS, reaches the build.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(&self.tree)
            .env_clear()
            .env("LC_ALL", "C");
        command
            .env("TMPDIR", &self.dir)
            .envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command
    }

    pub fn make(&self) -> Command {
        let mut make = self.command("make");
        // These would put the builder's name and the date into the kernel.
        make.args([
            "ARCH=um",
            "KBUILD_BUILD_TIMESTAMP=@0",
            "KBUILD_BUILD_USER=cwndlab",
            "KBUILD_BUILD_HOST=cwndlab",
            "KBUILD_BUILD_VERSION=1",
            "LOCALVERSION=",
        ]);
        make
    }

    /// Runs a program to its end. `tick` is told how many files it has compiled.
    pub fn run(&self, command: &mut Command, tick: &mut dyn FnMut(usize)) -> Result<()> {
        let path = self.dir.join(LOG);
        fs::write(&path, "")?;
        let log = File::options().append(true).open(&path)?;
        let mut reader = BufReader::new(File::open(&path)?);
        command
            .stdin(self.turn.try_clone()?)
            .stdout(log.try_clone()?)
            .stderr(log);
        dies_with_us(command.process_group(0), nix::sys::signal::SIGTERM);
        let program = command.get_program().to_string_lossy().into_owned();
        let mut group = Group::start(command).with_context(|| format!("cannot start {program}"))?;
        let mut objects = 0;
        let status = loop {
            let lines = reader.by_ref().split(b'\n').map_while(Result::ok);
            objects += lines.filter(|line| line.starts_with(b"  CC ")).count();
            tick(objects);
            if interrupt::requested() {
                group.ask_to_end();
                interrupt::check()?;
            }
            if let Some(status) = group.leader.try_wait()? {
                break status;
            }
            thread::sleep(Duration::from_millis(100));
        };
        if status.success() {
            return Ok(());
        }
        let log = self.last_output();
        let last = lines_at_fault(&log).join("\n    ");
        let cure = "mend that, and run the command again; a build takes about 3 GB of disk";
        Err(unsupported(format!("{program} failed:\n    {last}"), cure))
    }
}

/// The end of a log, or of its part up to make's first complaint: its other jobs talk on.
fn lines_at_fault(log: &str) -> Vec<&str> {
    let mut lines = Vec::from_iter(log.lines().filter(|line| !line.starts_with("  CC ")));
    if let Some(complaint) = lines.iter().position(|line| line.contains(": *** ")) {
        lines.truncate(complaint + 1);
    }
    if let Some(first) = lines.iter().position(|line| line.contains(" error: ")) {
        lines.truncate(first + LINES_SHOWN - 1);
    }
    lines.split_off(lines.len().saturating_sub(LINES_SHOWN))
}

/// Reports a program's failure as a fault of its input, unless the disk is full.
pub fn blame(result: Result<()>, fault: impl FnOnce(&str) -> anyhow::Error) -> Result<()> {
    result.map_err(|error| match error.downcast_ref() {
        Some(Problem {
            status: Status::Unsupported,
            cause,
            ..
        }) if !cause.contains("No space") => fault(cause),
        _ => error,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_error_is_shown_though_other_jobs_followed_it() {
        let fault = ["a.c:1: error: no", "make[2]: *** [a.o] Error 1"];
        let log = fault.join("\n") + &"\n  CC      b.o".repeat(40) + "\nmake: *** Error 2";
        assert_eq!(super::lines_at_fault(&log), fault);
    }
}
