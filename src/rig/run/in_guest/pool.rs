//! Guests that have booted, and wait to be copied for another run.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{mem, thread};

use super::spool::Spool;
use crate::rig::virtual_kernel::process::Guest;

/// So many are kept beyond one for each core. Each holds some tens of megabytes.
const SPARE: usize = 10;

/// The least recently used comes first.
static IDLE: Mutex<Vec<Booted>> = Mutex::new(Vec::new());

pub struct Booted {
    /// The digest of all that it was booted with.
    pub identity: String,
    pub guest: Guest,
    pub spool: Spool,
}

fn idle() -> MutexGuard<'static, Vec<Booted>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn take(identity: &str) -> Option<Booted> {
    let mut idle = idle();
    let found = idle
        .iter()
        .rposition(|booted| booted.identity == identity)?;
    let mut booted = idle.remove(found);
    booted.guest.is_idle().then_some(booted)
}

/// Ends it, unless it can take another order.
pub fn keep(mut booted: Booted) {
    if !booted.guest.is_idle() {
        return;
    }
    let most = SPARE + thread::available_parallelism().map_or(1, usize::from);
    let mut idle = idle();
    idle.push(booted);
    let oldest = (idle.len() > most).then(|| idle.remove(0));
    drop(idle);
    drop(oldest);
}

/// They would die with this process, but only a moment after it.
pub fn end_idle_guests() {
    drop(mem::take(&mut *idle()));
}
