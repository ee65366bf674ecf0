//! The guest's own side: its messages, and the copies that it makes of itself.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use anyhow::{Context, Result, bail};
use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SIGKILL, SigSet, SigmaskHow, raise};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid};

use super::console::A_COPY_BEGINS;

/// What passes from a guest's processes to the user's.
pub(super) enum Packet {
    Message(Vec<u8>),
    CopyBegan(Pid),
    CopyEnded(ExitStatus),
}

const MESSAGE: u8 = 0;
const COPY_BEGAN: u8 = 1;
const COPY_ENDED: u8 = 2;

impl Packet {
    pub fn read(from: &mut impl Read) -> Result<Self> {
        let mut bytes = read_whole(from)?;
        let kind = bytes.pop();
        let number = || anyhow::Ok(i32::from_le_bytes(bytes[..].try_into()?));
        Ok(match kind {
            Some(MESSAGE) => Self::Message(bytes),
            Some(COPY_BEGAN) => Self::CopyBegan(Pid::from_raw(number()?)),
            Some(COPY_ENDED) => Self::CopyEnded(ExitStatus::from_raw(number()?)),
            _ => bail!("the guest's message is damaged"),
        })
    }
}

/// Writes the parts as one, with their length in front.
pub(super) fn write_whole(to: &mut impl Write, parts: [&[u8]; 2]) -> io::Result<()> {
    let length = (parts[0].len() + parts[1].len()) as u32;
    to.write_all(&[&length.to_le_bytes(), parts[0], parts[1]].concat())
}

fn read_whole(from: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let mut bytes = vec![0; u32::from_le_bytes(length) as usize];
    from.read_exact(&mut bytes).map(|()| bytes)
}

/// The way between a guest's process and the user's, where [`super::Guest`] is.
pub struct Outside {
    orders: File,
    messages: File,
}

impl Outside {
    /// Readies this process for the kernel.
    pub fn settle_in() -> Result<Self> {
        prctl::set_name(c"cwndlab-guest")?;
        // A panic ends in an abort, which would dump the guest's memory.
        setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
        let outside = Self {
            orders: io::stdin().as_fd().try_clone_to_owned()?.into(),
            messages: io::stdout().as_fd().try_clone_to_owned()?.into(),
        };
        nix::unistd::dup2_stdout(io::stderr())?;
        Ok(outside)
    }

    pub fn next_order(&self) -> io::Result<Vec<u8>> {
        read_whole(&mut &self.orders)
    }

    pub fn send(&self, message: &[u8]) -> io::Result<()> {
        write_whole(&mut &self.messages, [message, &[MESSAGE]])
    }

    fn send_number(&self, kind: u8, number: i32) -> io::Result<()> {
        write_whole(&mut &self.messages, [&number.to_le_bytes(), &[kind]])
    }

    /// Makes a copy of this process for the first order and for each that follows, one
    /// at a time. It returns in each copy, with its order, and in the original only on an error.
    #[allow(
        unsafe_code,
        reason = "fork is unsafe in a process with several threads, and this has one"
    )]
    pub fn copy_for_each_order(&self, first: Vec<u8>) -> Result<Vec<u8>> {
        // The kernel's handlers must not run in the original, and a copy that panics signals its whole group.
        let usual = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let (original, mut order) = (getpid(), first);
        loop {
            writeln!(io::stderr(), "{A_COPY_BEGINS}")?;
            // SAFETY: only a guest with programs has a second thread, and that is not copied.
            match unsafe { fork() }.context("cannot copy the guest")? {
                ForkResult::Parent { child } => self.send_number(COPY_ENDED, await_end(child)?)?,
                ForkResult::Child => {
                    prctl::set_pdeathsig(SIGKILL)?;
                    if getppid() != original {
                        raise(SIGKILL)?;
                    }
                    usual.thread_set_mask()?;
                    self.send_number(COPY_BEGAN, getpid().as_raw())?;
                    return Ok(order);
                }
            }
            order = self.next_order()?;
        }
    }
}

/// Returns the status as `wait` gives it.
fn await_end(copy: Pid) -> Result<i32> {
    loop {
        match waitpid(copy, None) {
            Ok(WaitStatus::Exited(_, code)) => return Ok(code << 8),
            // It may have been in the middle of a message, so nothing after it could be read.
            Ok(WaitStatus::Signaled(_, SIGKILL, _)) => raise(SIGKILL)?,
            Ok(WaitStatus::Signaled(_, signal, _)) => return Ok(signal as i32),
            Ok(_) | Err(Errno::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
    }
}
