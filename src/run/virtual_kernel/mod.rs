//! A run on the virtual kernel. It takes three processes:
//!
//! - this one writes the [`order`], watches the guest and keeps the files;
//! - [`serve`] holds the kernel, and is the `step` link;
//! - the [`agent`] is the guest's first process, and does what takes system calls.

pub mod agent;
mod checks;
mod order;
pub mod serve;
mod wire;

use anyhow::{Result, bail};

use crate::error::{Status, problem};
use crate::guest::Image;
use crate::guest::process::{Boot, Guest, OutOfMemory};
use crate::host::memory;
use crate::link::{Measured, Options};
use crate::scenario::Scenario;
pub use checks::{checks, try_a_run};
use order::Cargo;
use wire::{Frame, Note};

/// A guest that ran out of memory is tried again with this many times as much.
const GROWTH: u64 = 8;
/// No guest gets more than this part of the machine's memory unless its scenario asks for it.
const MOST_OF_THE_MACHINE: f64 = 0.5;

pub fn measure(
    image: &Image,
    scenario: &Scenario,
    options: &Options,
    progress: &mut dyn FnMut(f64),
) -> Result<Measured> {
    let cargo = Cargo::pack(image, scenario, options)?;
    let first = memory_mib(scenario);
    let most = (memory::available_mib() as f64 * MOST_OF_THE_MACHINE) as u64;
    match attempt(image, &cargo, first, options, progress) {
        Err(error) if error.is::<OutOfMemory>() && most > first => {
            attempt(image, &cargo, most.min(first * GROWTH), options, progress)
        }
        result => result,
    }
}

/// Payloads take no room, so it is mostly the kernel's record of each packet in flight.
/// The machine gives only what the guest touches.
fn memory_mib(scenario: &Scenario) -> u64 {
    const KERNEL: f64 = 256.0;
    const BACKGROUND: f64 = 128.0;
    const KIB_A_PACKET: f64 = 2.0;
    const KIB_A_FLOW: f64 = 256.0;
    /// Slow start doubles a window that fills the pipe, and a recovery may take several rounds.
    const PIPES: f64 = 8.0;

    let packets = PIPES * scenario.largest_pipe() * KIB_A_PACKET;
    let flows = scenario.flows.len() as f64 * KIB_A_FLOW;
    let has_background = scenario.tcp_sources().count() > scenario.flows.len();
    let background = if has_background { BACKGROUND } else { 0.0 };
    (KERNEL + background + (packets + flows) / 1024.0) as u64
}

fn attempt(
    image: &Image,
    cargo: &Cargo,
    memory_mib: u64,
    options: &Options,
    progress: &mut dyn FnMut(f64),
) -> Result<Measured> {
    let mut sinks = options.sinks()?;
    let boot = Boot {
        image,
        initramfs: cargo.initramfs()?,
        memory_mib,
        seed: cargo.order.scenario.seed,
        settings: &cargo.boot_settings,
    };
    let mut guest = Guest::start(&boot, cargo.order.to_file()?)?;
    loop {
        match Frame::decode(&guest.next()?)? {
            Frame::Bytes(sink, bytes) => sinks.nth(sink)?.write(bytes)?,
            Frame::Note(Note::Progress(fraction)) => progress(fraction),
            Frame::Note(Note::Done(mut measured)) => {
                let warnings = &mut measured.verdict.warnings;
                warnings.extend(guest.finish());
                warnings
                    .iter_mut()
                    .for_each(|text| *text = cargo.as_outside(text));
                sinks.finish()?;
                return Ok(*measured);
            }
            Frame::Note(Note::Failed {
                status,
                cause,
                cure,
            }) => {
                let console = if status == Status::BadInput {
                    String::new()
                } else {
                    guest.last_words()
                };
                let cause = cargo.as_outside(&cause) + &console;
                return Err(problem(status, cause, cargo.as_outside(&cure)));
            }
            Frame::Note(note) => bail!("the guest said {note:?} out of turn"),
        }
    }
}
