//! The process that holds a guest, watched from outside: a kernel that has
//! panicked, or is stuck in a loop, can say nothing for itself.
//!
//! A boot costs as much as tens of thousands of packets. So a guest may make a copy of
//! itself for each order, and stay as it was for the next.

mod console;
mod copies;
mod group;

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{SIGILL, SIGKILL, kill};
use nix::time::ClockId;
use nix::unistd::Pid;

use super::Image;
use super::initramfs::{INIT, LIBRARIES};
use crate::base::host::user;
use crate::base::interrupt;
use console::Console;
pub use console::{Breakdown, OutOfMemory};
pub use copies::Outside;
use copies::Packet;
pub use group::{Group, dies_with_us};

/// A guest that uses this much processor time without a word is stuck. Unlike
/// wall time, it does not run while the machine is busy or the guest is stopped.
const SILENCE_ALLOWED: Duration = Duration::from_secs(15);
/// So often a silent copy is asked whether it is still in the same callback. If it is, it panics.
const SILENCE_A_QUESTION: Duration = Duration::from_millis(500);
const POLL_MS: u8 = 100;

/// What a guest is booted with.
pub struct Boot<'a> {
    pub image: &'a Image,
    pub initramfs: File,
    /// Memory that the guest's process shares with this one.
    pub spool: &'a File,
    pub memory_mib: u64,
    /// More for the kernel's command line.
    pub settings: &'a [String],
}

impl Boot<'_> {
    fn command_line(&self) -> Vec<String> {
        let fixed = [
            "time-travel=inf-cpu",
            "time-travel-start=0",
            "con=null",
            "stderr=1",
            "console=stderr",
            "root=none",
            if console::is_shown() {
                "loglevel=8"
            } else {
                "loglevel=7"
            },
            "printk.devkmsg=on",
            "oops=panic",
            "sysctl.vm.panic_on_oom=1",
        ];
        let chosen = [
            format!("mem={}M", self.memory_mib),
            format!("cwndlab.initramfs={}", path_of(&self.initramfs)),
            format!("rdinit={INIT}"),
            format!("LD_LIBRARY_PATH={LIBRARIES}"),
        ];
        let for_init = ["--", "kernel", "init"].map(String::from);
        let words = fixed.map(String::from).into_iter().chain(chosen);
        words
            .chain(self.settings.iter().cloned())
            .chain(for_init)
            .collect()
    }
}

/// By this the guest's process finds a file that it may have no right to look up.
fn path_of(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// Dropping it ends the guest.
pub struct Guest {
    group: Group,
    orders: PipeWriter,
    messages: PipeReader,
    console: Console,
    copy: CopyState,
    /// Whether a debugger has it, so that it may take its time and Ctrl-C is not for us.
    pub is_debugged: bool,
}

/// What has become of the copy for the latest order.
#[derive(Clone, Copy, PartialEq)]
enum CopyState {
    NotMade,
    Running(Pid),
    Ended,
}

impl Guest {
    /// Starts `cwndlab kernel serve`, which boots when it has its first order.
    pub fn start(boot: &Boot<'_>) -> Result<Self> {
        let path = boot.image.linux();
        let linux = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let ((messages, stdout), (console, stderr)) = (io::pipe()?, io::pipe()?);
        let (stdin, orders) = io::pipe()?;
        let mut command = Command::new("/proc/self/exe");
        command.arg0("cwndlab").args([
            "kernel",
            "serve",
            &path_of(&linux),
            &path_of(boot.spool),
            "--",
        ]);
        command
            .args(boot.command_line())
            .current_dir("/")
            .process_group(0);
        command.stdin(stdin).stdout(stdout).stderr(stderr);
        // With large windows, a tenth of the time would go on looking up small pages.
        command.env("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1");
        if let Some((user, group)) = user::behind_sudo() {
            command.uid(user).gid(group);
        }
        group::inherits(
            &mut command,
            [&linux, &boot.initramfs, boot.spool].map(File::as_raw_fd),
        );
        dies_with_us(&mut command, SIGKILL);
        Ok(Self {
            group: Group::start_lasting(command).context("cannot start the guest's process")?,
            orders,
            copy: CopyState::NotMade,
            is_debugged: false,
            messages,
            console: Console::new(console),
        })
    }

    pub fn give(&mut self, order: &[u8]) {
        self.copy = CopyState::NotMade;
        // If it has ended, `next` will say why.
        let _ = copies::write_whole(&mut self.orders, [order, &[]]);
    }

    /// Sends the worker an empty order, for which it has said that it waits.
    pub fn let_go_on(&mut self) {
        // If it has ended, `next` will say why.
        let _ = copies::write_whole(&mut self.orders, [&[], &[]]);
    }

    /// The process that is working on the order.
    pub fn worker(&self) -> Pid {
        match self.copy {
            CopyState::Running(copy) => copy,
            CopyState::NotMade | CopyState::Ended => self.group.id(),
        }
    }

    /// Whether it could take another order.
    pub fn is_idle(&mut self) -> bool {
        self.copy == CopyState::Ended && matches!(self.group.leader.try_wait(), Ok(None))
    }

    /// Its next message. The error says what became of a guest that sends none.
    pub fn next(&mut self) -> Result<Vec<u8>> {
        loop {
            match self.next_packet()? {
                Packet::Message(message) => return Ok(message),
                Packet::CopyBegan(copy) => self.copy = CopyState::Running(copy),
                Packet::CopyEnded(status) => {
                    self.copy = CopyState::Ended;
                    return Err(self.console.explain_end(Some(status)));
                }
            }
        }
    }

    fn next_packet(&mut self) -> Result<Packet> {
        let (began, mut questions) = (self.processor_time(), 0);
        loop {
            if !self.is_debugged {
                interrupt::check()?;
            }
            let mut pipes = [self.messages.as_fd(), self.console.as_fd()]
                .map(|pipe| PollFd::new(pipe, PollFlags::POLLIN));
            match poll(&mut pipes, POLL_MS) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(errno) => return Err(errno.into()),
            }
            let [has_message, has_lines] = pipes.map(|pipe| pipe.any() == Some(true));
            if has_lines {
                self.console.read();
            }
            if has_message && let Ok(packet) = Packet::read(&mut self.messages) {
                return Ok(packet);
            }
            // What it has started may keep the pipe open.
            if has_message || self.group.leader.try_wait()?.is_some() && !self.has_message() {
                let status = self.end();
                return Err(self.console.explain_end(status));
            }
            if self.is_debugged {
                continue;
            }
            let silence = self.processor_time().saturating_sub(began);
            if silence > SILENCE_ALLOWED {
                self.end();
                return Err(self.console.explain_silence(SILENCE_ALLOWED));
            }
            if let CopyState::Running(copy) = self.copy
                && silence > SILENCE_A_QUESTION * (questions + 1)
            {
                questions = silence.div_duration_f64(SILENCE_A_QUESTION) as u32;
                // It may have ended just now.
                let _ = kill(copy, SIGILL);
            }
        }
    }

    fn processor_time(&self) -> Duration {
        let time = ClockId::pid_cpu_clock_id(self.worker()).and_then(ClockId::now);
        time.map(Duration::from).unwrap_or_default()
    }

    fn has_message(&self) -> bool {
        poll(
            &mut [PollFd::new(self.messages.as_fd(), PollFlags::POLLIN)],
            0_u8,
        ) == Ok(1)
    }

    fn end(&mut self) -> Option<ExitStatus> {
        self.copy = CopyState::NotMade;
        self.group.end()
    }

    /// After the order's last message: sees a copy out, or else ends the guest.
    fn end_the_order(&mut self) {
        if matches!(self.copy, CopyState::Running(_))
            && let Ok(Packet::CopyEnded(_)) = self.next_packet()
        {
            self.copy = CopyState::Ended;
        } else {
            self.end();
        }
    }

    /// Ends the order, and returns a sentence for each place at which the kernel warned.
    pub fn finish(&mut self) -> Vec<String> {
        self.end_the_order();
        self.console.warnings()
    }

    /// Ends the order, and returns the console's last lines, for an error that the guest reported.
    pub fn last_words(&mut self) -> String {
        self.end_the_order();
        self.console.last_lines()
    }

    /// The order must have ended.
    pub fn lines_before_the_panic(&mut self) -> String {
        self.console.lines_before_the_panic()
    }

    /// Ends it, unless it is idle.
    pub fn abandon_the_order(&mut self) {
        if self.copy != CopyState::Ended {
            self.end();
        }
    }
}
