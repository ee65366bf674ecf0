//! Link time as a multiple of the wall clock, and a thread that keeps to it.

use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use nix::errno::Errno;
use nix::poll::{PollFd, ppoll};
use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;

use crate::link::time::{Nanos, seconds};

pub struct Clock {
    speed: f64,
    origin: Instant,
}

/// One instant on both clocks: the kernel stamps packets with the time of day, which can jump.
#[derive(Clone, Copy)]
pub struct Reading {
    pub link: Nanos,
    pub since_1970: Duration,
    speed: f64,
}

impl Reading {
    pub fn link_time_of(self, since_1970: Duration) -> Nanos {
        let later = since_1970.as_nanos() as i64 - self.since_1970.as_nanos() as i64;
        self.link
            .saturating_add_signed((later as f64 * self.speed) as i64)
    }
}

impl Clock {
    pub fn start(speed: f64) -> Self {
        Self {
            speed,
            origin: Instant::now(),
        }
    }

    /// The link time that passes in this much wall time.
    pub fn span(&self, wall: Duration) -> Nanos {
        (wall.as_nanos() as f64 * self.speed) as Nanos
    }

    pub fn now(&self) -> Nanos {
        self.span(self.origin.elapsed())
    }

    pub fn read(&self) -> Result<Reading> {
        loop {
            let before = self.origin.elapsed();
            let since_1970 = SystemTime::UNIX_EPOCH.elapsed()?;
            // An interruption between the two would shift every packet of this reading.
            if self.origin.elapsed() - before < Duration::from_micros(50) {
                return Ok(Reading {
                    link: self.span(before),
                    since_1970,
                    speed: self.speed,
                });
            }
        }
    }

    /// Returns whether one of `files` ended the wait early.
    pub fn wait(&self, until: Nanos, files: &mut [PollFd<'_>]) -> Result<bool> {
        let wall = Duration::from_secs_f64(seconds(until.saturating_sub(self.now())) / self.speed);
        match ppoll(files, Some(wall.into()), None) {
            Err(Errno::EINTR) => Ok(false),
            ready => Ok(ready? > 0),
        }
    }
}

/// Keeps this thread on its processor until dropped. Veth hands packets over in
/// a queue for each processor, and the qdiscs' timers fire where they were set,
/// so a path that is fed from one processor keeps its packets in order.
pub struct Pinned(CpuSet);

impl Pinned {
    const THIS_THREAD: Pid = Pid::from_raw(0);

    pub fn new() -> Result<Self> {
        let before = sched_getaffinity(Self::THIS_THREAD)?;
        let mut here = CpuSet::new();
        here.set(sched_getcpu()?)?;
        sched_setaffinity(Self::THIS_THREAD, &here)?;
        Ok(Self(before))
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        // A thread that stays pinned is slower at worst.
        let _ = sched_setaffinity(Self::THIS_THREAD, &self.0);
    }
}
