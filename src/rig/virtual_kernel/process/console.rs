//! What a guest's kernel prints, and what that says of its end.

use std::collections::{BTreeSet, VecDeque};
use std::io::{self, PipeReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;
use std::{env, fmt};

use nix::poll::{PollFd, PollFlags, poll};

use crate::base::error::{bad_input, unsupported};
use crate::base::host::limits;

/// Set to anything, this copies the whole console to standard error.
const SHOW: &str = "CWNDLAB_CONSOLE";
/// What comes before this line explains nothing that happens after it.
const BOOTED: &str = "as init process";
/// One of these starts what Linux prints when it crashes.
const DUMP: [&str; 2] = ["Modules linked in", "Kernel panic"];
/// The guest prints this before each copy of itself, whose console goes on from the boot's.
pub const A_COPY_BEGINS: &str = "cwndlab: a copy of the guest begins";
const LINES_KEPT: usize = 400;
const LINES_SHOWN: usize = 20;
const LONGEST_LINE: usize = 300;

pub fn is_shown() -> bool {
    env::var_os(SHOW).is_some()
}

/// Marks the error of a guest that might get further with more memory.
#[derive(Debug)]
pub struct OutOfMemory;

impl fmt::Display for OutOfMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the guest ran out of memory")
    }
}

/// Holds the error of a kernel that panicked or is stuck. The code that it ran is to blame.
#[derive(Debug)]
pub struct Breakdown(pub anyhow::Error);

impl fmt::Display for Breakdown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn breakdown(cause: String, cure: impl Into<String>) -> anyhow::Error {
    anyhow::Error::msg(Breakdown(unsupported(cause, cure)))
}

pub struct Console {
    pipe: PipeReader,
    log: Log,
}

impl Console {
    pub fn new(pipe: PipeReader) -> Self {
        Self {
            pipe,
            log: Log::default(),
        }
    }

    /// Waits for more, and says whether there was any.
    pub fn read(&mut self) -> bool {
        let mut block = [0; 1 << 14];
        let length = self.pipe.read(&mut block).unwrap_or(0);
        if is_shown() {
            // With standard error gone there is nobody left to tell.
            let _ = io::stderr().write_all(&block[..length]);
        }
        self.log.add(&block[..length]);
        length > 0
    }

    fn has_more(&self) -> bool {
        poll(&mut [PollFd::new(self.as_fd(), PollFlags::POLLIN)], 0_u8) == Ok(1)
    }

    /// The guest, or its copy, must have ended.
    fn whole(&mut self) -> &Log {
        while self.has_more() && self.read() {}
        self.log.add(b"\n");
        &self.log
    }

    pub fn warnings(&mut self) -> Vec<String> {
        let sentence = |place| format!("the kernel warned in {place}; set {SHOW}=1 to see more");
        self.whole().warned_in.iter().map(sentence).collect()
    }

    pub fn last_lines(&mut self) -> String {
        self.whole().last_lines()
    }

    pub fn lines_before_the_panic(&mut self) -> String {
        let mut log = self.whole().clone();
        let is_of_the_dump = |line: &String| DUMP.iter().any(|words| line.starts_with(words));
        if let Some(first) = log.lines.iter().position(is_of_the_dump) {
            log.lines.truncate(first);
        }
        log.last_lines()
    }

    pub fn explain_silence(&mut self, allowed: Duration) -> anyhow::Error {
        breakdown(
            format!(
                "the virtual kernel is stuck: it got nowhere in {} s of processor time{}",
                allowed.as_secs(),
                self.last_lines()
            ),
            "look for a loop that never ends in the algorithm; the guest's clock stands still while code runs",
        )
    }

    pub fn explain_end(&mut self, status: Option<ExitStatus>) -> anyhow::Error {
        self.whole().explain_end(status)
    }
}

impl AsFd for Console {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.pipe.as_fd()
    }
}

#[derive(Clone, Default)]
struct Log {
    lines: VecDeque<String>,
    partial: Vec<u8>,
    has_booted: bool,
    warned_in: BTreeSet<String>,
    /// A value on the command line that Linux would not take, with its parameter.
    refused: Option<String>,
    /// As it was before the first copy.
    of_boot: Option<Box<Log>>,
}

impl Log {
    fn add(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if byte != b'\n' {
                self.partial
                    .extend((self.partial.len() < LONGEST_LINE).then_some(byte));
                continue;
            }
            let line = String::from_utf8_lossy(&std::mem::take(&mut self.partial))
                .replace(char::is_control, "");
            if line.ends_with(A_COPY_BEGINS) {
                let of_boot = self
                    .of_boot
                    .take()
                    .unwrap_or_else(|| Box::new(self.clone()));
                *self = Self {
                    of_boot: Some(of_boot.clone()),
                    ..*of_boot
                };
                continue;
            }
            self.warned_in
                .extend(warning_place(&line).map(String::from));
            if let Some(refusal) = line.strip_prefix("Booting kernel: ") {
                self.refused = Some(refusal.replace('\'', "`"));
            }
            if line.ends_with(BOOTED) {
                self.has_booted = true;
                self.lines.clear();
                continue;
            }
            if self.lines.len() == LINES_KEPT {
                self.lines.pop_front();
            }
            self.lines.extend((!line.trim().is_empty()).then_some(line));
        }
    }

    fn find(&self, words: &str) -> Option<&str> {
        self.lines
            .iter()
            .map(String::as_str)
            .find(|line| line.contains(words))
    }

    fn last_lines(&self) -> String {
        // Registers, raw stack and guesses at frames would crowd out what can be read.
        let is_noise = |line: &&String| {
            let is_words = line
                .split_whitespace()
                .all(|word| word.len() >= 8 && word.chars().all(|c| c.is_ascii_hexdigit()));
            let is_registers =
                line.starts_with('R') && line.get(3..5) == Some(": ") && !line.starts_with("RIP");
            is_words || is_registers || line.contains("] ? ")
        };
        let lines = Vec::from_iter(self.lines.iter().filter(|line| !is_noise(line)));
        let last = &lines[lines.len().saturating_sub(LINES_SHOWN)..];
        let heading = if last.is_empty() {
            ""
        } else {
            "\n  the console's last lines:"
        };
        last.iter()
            .fold(heading.into(), |text: String, line| text + "\n    " + line)
    }

    fn explain_end(&self, status: Option<ExitStatus>) -> anyhow::Error {
        let lines = self.last_lines();
        let signal = status.and_then(|status| status.signal());
        if let Some(refusal) = &self.refused {
            let cure = "the algorithm's source, in Linux's net/ipv4, says which values it takes";
            return bad_input(format!("the kernel refuses a value: {refusal}"), cure);
        }
        if self
            .find("Out of memory")
            .or(self.find("deadlocked on memory"))
            .is_some()
        {
            let cure = "look for a leak or an endless window in the algorithm, or lower the rate, the buffer or the number of flows";
            return unsupported(format!("it has no more{lines}"), cure).context(OutOfMemory);
        }
        // The first process dies only if somebody kills it, which is no fault of the algorithm.
        let panic = self.find("Kernel panic");
        let panic = panic.filter(|line| !line.contains("Attempted to kill init"));
        // Short of memory while it boots, Linux panics or blames ptrace.
        if let Some(limits) = limits::in_force().filter(|_| panic.is_none() || !self.has_booted) {
            return unsupported(
                format!("the virtual kernel ended, under the limits of {limits}{lines}"),
                "run it in a shell without those limits",
            );
        }
        if let Some((_, why)) = panic.and_then(|line| line.split_once("syncing: ")) {
            let place = self.find("RIP: ").and_then(|line| line.split_once("0033:"));
            let place = place.map_or(String::new(), |(_, place)| format!(", in {place}"));
            let cure = format!(
                "if the algorithm is a module, look for the fault there; set {SHOW}=1 to see the whole console"
            );
            return breakdown(
                format!("the virtual kernel panicked: {why}{place}{lines}"),
                cure,
            );
        }
        if self.find("ptrace").is_some() || signal == Some(libc::SIGSYS) {
            return unsupported(
                format!("the virtual kernel needs ptrace, which is forbidden here{lines}"),
                "in a container, add `--cap-add SYS_PTRACE` or allow ptrace in its seccomp profile; elsewhere set kernel.yama.ptrace_scope to 0 or 1, and run it outside a debugger",
            );
        }
        let how = status.map_or("ended".into(), |status| format!("ended with {status}"));
        let cause = format!("the guest's process {how}{lines}");
        match signal {
            // What a stack that overflowed, or memory that was overwritten, ends in.
            Some(libc::SIGSEGV | libc::SIGBUS | libc::SIGILL | libc::SIGFPE) => breakdown(
                cause,
                "look for a wild write or an endless recursion in the algorithm",
            ),
            Some(libc::SIGKILL) => unsupported(
                cause,
                "unless somebody killed it, this machine ran out of memory: use fewer `--jobs`",
            ),
            _ => unsupported(cause, "unless somebody ended it, try `cwndlab doctor`"),
        }
    }
}

/// The file and line in a `WARN`'s first line, where later kernels put them first.
fn warning_place(line: &str) -> Option<&str> {
    let (before, after) = line.strip_prefix("WARNING: ")?.split_once(" at ")?;
    match before.starts_with("CPU: ") {
        true => after.split_whitespace().next(),
        false => before.split_whitespace().next_back(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(text: &str) -> Log {
        let mut log = Log::default();
        text.as_bytes().chunks(7).for_each(|chunk| log.add(chunk));
        log
    }

    #[test]
    fn a_panic_is_named_with_its_place_and_without_its_registers() {
        let text = "RIP: 0033:grow+0x5/0x9 [mine]\nRAX: 0000000000000000 RBX: 01\nKernel panic - not syncing: Kernel mode fault\n 6001aa00 00000000\n";
        let message = log(text).explain_end(None).to_string();
        assert!(
            message.contains("panicked: Kernel mode fault, in grow+0x5"),
            "{message}"
        );
        assert!(!message.contains("RAX") && !message.contains("6001aa00"));
    }

    #[test]
    fn a_copy_has_the_boots_warnings_and_none_of_another_copys() {
        let [boot, first, second] =
            ["a", "b", "c"].map(|file| format!("WARNING: {file}.c:1 at f\n"));
        let log = log(&[boot, first, second].join(&format!("{A_COPY_BEGINS}\n")));
        assert_eq!(Vec::from_iter(log.warned_in), ["a.c:1", "c.c:1"]);
    }

    #[test]
    fn a_flood_takes_no_more_room_and_a_warning_is_not_lost_in_it() {
        let log = log(&format!(
            "WARNING: CPU: 0 PID: 1 at net/a.c:7 f+0x1\nWARNING: b.c:9 at g+0x1, CPU#0: init/1\n{}",
            "x\n".repeat(5000)
        ));
        assert_eq!(log.lines.len(), LINES_KEPT);
        assert_eq!(Vec::from_iter(log.warned_in), ["b.c:9", "net/a.c:7"]);
    }
}
