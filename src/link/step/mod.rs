//! The path as an event queue in link time, between two TAP devices.
//!
//! The kernel answers a packet before the write that delivers it returns. So
//! one thread delivers a packet, reads what the host sent in answer, and gives
//! the answers the link time of their cause. The machine's scheduling then
//! never reaches the queue, and nothing waits for the wall clock but the
//! kernel's own timers.

mod agenda;
mod clock;
mod connection;
mod engine;
mod hosts;
mod outlet;
mod timeouts;

use anyhow::Result;

use super::{Measured, Setup};

pub fn run(setup: &Setup<'_>, progress: &mut dyn FnMut(f64)) -> Result<Measured> {
    engine::Engine::new(*setup)?.run(progress)
}
