//! A program and all that it starts, none of which outlives us.

use std::io;
use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::sync::{LazyLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::prctl;
use nix::sys::signal::{SIGKILL, SIGTERM, Signal, killpg};
use nix::sys::wait::waitpid;
use nix::unistd::{Pid, getpid, getppid};

/// How long a program that was asked to end may take to tidy up.
const GRACE: Duration = Duration::from_secs(5);

pub struct Group {
    pub leader: Child,
    has_ended: bool,
}

impl Group {
    /// `command` must ask for a process group of its own.
    pub fn start(command: &mut Command) -> io::Result<Self> {
        // Its orphans come to us. In a container nobody else might bury them.
        prctl::set_child_subreaper(true)?;
        let leader = command.spawn()?;
        Ok(Self {
            leader,
            has_ended: false,
        })
    }

    /// The same from a thread that lasts as long as this process, for a program
    /// that [`dies_with_us`] and is to outlive the caller's thread.
    pub fn start_lasting(command: Command) -> io::Result<Self> {
        type Request = (Command, mpsc::Sender<io::Result<Group>>);
        static STARTER: LazyLock<io::Result<mpsc::Sender<Request>>> = LazyLock::new(|| {
            let (sender, requests) = mpsc::channel::<Request>();
            thread::Builder::new().spawn(move || {
                for (mut command, answer) in requests {
                    let started = Group::start(&mut command);
                    // It holds the program's ends of its pipes.
                    drop(command);
                    drop(answer.send(started));
                }
            })?;
            Ok(sender)
        });
        let (answer, started) = mpsc::channel();
        let starter = STARTER.as_ref().map_err(io::Error::kind)?;
        starter
            .send((command, answer))
            .map_err(|_| io::ErrorKind::BrokenPipe)?;
        started.recv().map_err(io::Error::other)?
    }

    pub fn id(&self) -> Pid {
        Pid::from_raw(self.leader.id() as i32)
    }

    pub fn ask_to_end(&mut self) {
        let deadline = Instant::now() + GRACE;
        // It may be gone already.
        let _ = killpg(self.id(), SIGTERM);
        while matches!(self.leader.try_wait(), Ok(None)) && Instant::now() < deadline {
            thread::sleep(GRACE / 500);
        }
    }

    /// Kills what is left of it, and says how the leader ended.
    pub fn end(&mut self) -> Option<ExitStatus> {
        if std::mem::replace(&mut self.has_ended, true) {
            return self.leader.wait().ok();
        }
        let _ = killpg(self.id(), SIGKILL);
        let status = self.leader.wait().ok();
        while waitpid(Pid::from_raw(-self.id().as_raw()), None).is_ok() {}
        status
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.end();
    }
}

/// Has the program get `signal` when the thread that starts it ends, even by SIGKILL.
#[allow(
    unsafe_code,
    reason = "only the child can ask for that, between fork and exec"
)]
pub fn dies_with_us(command: &mut Command, signal: Signal) {
    let us = getpid();
    let ask = move || match prctl::set_pdeathsig(signal) {
        Ok(()) if getppid() == us => Ok(()),
        _ => Err(io::ErrorKind::Interrupted.into()),
    };
    // SAFETY: it makes two system calls, and allocates nothing.
    unsafe { command.pre_exec(ask) };
}

/// Leaves these open in the program, and in no other that starts meanwhile.
#[allow(
    unsafe_code,
    reason = "only the child can ask for that, between fork and exec"
)]
pub fn inherits(command: &mut Command, descriptors: [RawFd; 3]) {
    // SAFETY: clearing a descriptor's flags touches no memory.
    let keep = |descriptor| match unsafe { libc::fcntl(descriptor, libc::F_SETFD, 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    };
    // SAFETY: it makes system calls, and allocates nothing.
    unsafe { command.pre_exec(move || descriptors.into_iter().try_for_each(keep)) };
}
