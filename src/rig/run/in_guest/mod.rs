//! A run on the virtual kernel. It takes three processes:
//!
//! - this one writes the [`order`], watches the guest and keeps the files;
//! - [`serve`] holds the kernel, and is the `step` link;
//! - the [`agent`] is the guest's first process, and loads the algorithms.
//!
//! Unless the agent has a further part, the run takes place in a copy of the second,
//! and the original waits in a [`pool`] for the next run with the same algorithms.

pub mod agent;
mod checks;
mod code;
mod debugger;
mod observer;
mod order;
mod pool;
mod self_test;
pub mod serve;
mod spool;
mod training;
mod wire;

use anyhow::{Result, bail};

use super::Crash;
use crate::base::error::{Status, problem};
use crate::base::host::{limits, memory};
use crate::rig::link::{Measured, Options, algorithms};
use crate::rig::measure::fault::Fault;
use crate::rig::measure::sink::Sinks;
use crate::rig::programs::Log;
use crate::rig::virtual_kernel::Image;
use crate::rig::virtual_kernel::process::{Boot, Breakdown, Guest, OutOfMemory};
use crate::scenario::Scenario;
use crate::scenario::outcome::{Bug, Coverage};
pub use checks::{checks, try_a_run};
use code::Code;
use debugger::Debugger;
use order::GuestInputs;
use pool::Booted;
pub use pool::end_idle_guests;
pub use self_test::self_test;
use spool::Spool;
pub use training::train;
use wire::{Frame, Note};

/// A guest that ran out of memory is tried again with this many times as much.
const GROWTH: u64 = 8;
/// No guest gets more than this part of the machine's memory unless its scenario asks for it.
const MOST_OF_THE_MACHINE: f64 = 0.5;
/// In MiB. Linux touches a sixty-fourth of its memory while it boots.
const MOST_TO_ROUND: u64 = 4096;

pub fn measure(
    image: &Image,
    scenario: &Scenario,
    options: &Options,
    progress: &mut dyn FnMut(f64),
) -> Result<Measured> {
    let inputs = GuestInputs::pack(image, scenario, options)?;
    let first = match memory_mib(scenario) {
        // Runs share a boot only if they have the same memory.
        small @ ..MOST_TO_ROUND if !inputs.order.needs_the_agent() => small.next_power_of_two(),
        exact => exact,
    };
    let most = (memory::available_mib() as f64 * MOST_OF_THE_MACHINE) as u64;
    let result = match attempt(image, &inputs, first, options, progress) {
        // A program cannot be run again unseen, so it has its memory from the start.
        Err(error) if error.is::<OutOfMemory>() && most > first && scenario.programs.is_empty() => {
            attempt(image, &inputs, most.min(first * GROWTH), options, progress)
        }
        result => result,
    };
    result.map_err(|error| match error.is::<OutOfMemory>() {
        true => Crash::of(&error, Vec::new(), "").into(),
        false => error,
    })
}

/// Payloads take no room, so it is mostly the kernel's record of each packet in flight.
/// The machine gives only what the guest touches.
fn memory_mib(scenario: &Scenario) -> u64 {
    const KERNEL: f64 = 256.0;
    const BACKGROUND: f64 = 128.0;
    const PROGRAMS: f64 = 2048.0;
    const KIB_A_PACKET: f64 = 2.0;
    const KIB_A_FLOW: f64 = 256.0;
    /// Slow start doubles a window that fills the pipe, and a recovery may take several rounds.
    const PIPES: f64 = 8.0;

    let packets = PIPES * scenario.largest_pipe() * KIB_A_PACKET;
    let flows = scenario.flows.len() as f64 * KIB_A_FLOW;
    let has_background = scenario
        .traffic
        .iter()
        .any(|traffic| traffic.kind.tcp().is_some());
    let programs = if scenario.programs.is_empty() {
        0.0
    } else {
        PROGRAMS
    };
    let background = if has_background { BACKGROUND } else { 0.0 };
    (KERNEL + background + programs + (packets + flows) / 1024.0).ceil() as u64
}

fn attempt(
    image: &Image,
    inputs: &GuestInputs,
    memory_mib: u64,
    options: &Options,
    progress: &mut dyn FnMut(f64),
) -> Result<Measured> {
    limits::require_memory("the virtual kernel", memory_mib)?;
    let mut sinks = options.sinks()?;
    let log = Log::new(
        &inputs.order.scenario,
        options.series_dir.as_deref(),
        options.echo,
    )?;
    let mut booted = boot_or_reuse(image, inputs, memory_mib)?;
    booted.guest.give(&serde_json::to_vec(&inputs.order)?);
    let mut run = Run {
        guest: &mut booted.guest,
        image,
        inputs,
        has_booted: false,
        bugs: Vec::new(),
        coverage: Vec::new(),
        debugger: None,
    };
    let result = run.follow((&mut sinks, log), progress);
    run.guest.abandon_the_order();
    // A bug from before link time would not be seen again in the next copy.
    let is_reusable = !options.gdb && run.bugs.iter().all(|bug| bug.time_s.is_some());
    drop(run);
    for number in 0..spool::BUFFERS {
        let unsent = booted.spool.unsent(number)?;
        if !unsent.is_empty() {
            sinks.nth(number)?.write(&unsent)?;
        }
    }
    if is_reusable {
        pool::keep(booted);
    }
    let finished = sinks.finish();
    result.and_then(|measured| finished.map(|()| measured))
}

fn boot_or_reuse(image: &Image, inputs: &GuestInputs, memory_mib: u64) -> Result<Booted> {
    let identity = inputs.identity(image, memory_mib)?;
    if let Some(booted) = pool::take(&identity) {
        return Ok(booted);
    }
    let spool = Spool::new()?;
    let guest = Guest::start(&Boot {
        image,
        initramfs: inputs.initramfs()?,
        spool: &spool.0,
        memory_mib,
        settings: &inputs.boot_settings,
    })?;
    Ok(Booted {
        identity,
        guest,
        spool,
    })
}

/// A run under way, with what has been heard of it so far.
struct Run<'a> {
    guest: &'a mut Guest,
    image: &'a Image,
    inputs: &'a GuestInputs,
    has_booted: bool,
    bugs: Vec<Bug>,
    coverage: Vec<Coverage>,
    debugger: Option<Debugger>,
}

impl Run<'_> {
    /// Listens to the guest until the run has ended.
    fn follow(
        &mut self,
        (sinks, mut log): (&mut Sinks, Log<'_>),
        progress: &mut dyn FnMut(f64),
    ) -> Result<Measured> {
        let (inputs, algorithms) = (
            self.inputs,
            algorithms::distinct(&self.inputs.order.scenario),
        );
        loop {
            let message = self.guest.next().map_err(|error| match error.downcast() {
                Ok(Breakdown(error)) => self.blame(error),
                Err(error) => error,
            })?;
            match Frame::decode(&message)? {
                Frame::Bytes(sink, bytes) => sinks.nth(sink)?.write(bytes)?,
                Frame::Note(Note::Booted) => self.has_booted = true,
                Frame::Note(Note::Progress(fraction)) => progress(fraction),
                Frame::Note(Note::Bug(sighting)) => {
                    self.add(code::locate(&sighting, self.image, &inputs.code))
                }
                Frame::Note(Note::Counts(number, counts)) => {
                    if let Some(Code::Module(module)) = inputs.code.get(number) {
                        let coverage = module.coverage(&counts, &algorithms[number].name)?;
                        Coverage::merge(&mut self.coverage, &coverage);
                    }
                }
                Frame::Note(Note::AwaitsDebugger(modules)) => {
                    self.guest.is_debugged = true;
                    let process = self.guest.worker();
                    self.debugger = Some(Debugger::attach(
                        process,
                        self.image,
                        &algorithms,
                        &inputs.code,
                        &modules,
                    )?);
                    self.guest.let_go_on();
                }
                Frame::Note(Note::Program(now, event)) => {
                    log.take(now, event)?;
                    if log.is_stuck() {
                        return with_programs(Measured::default(), log);
                    }
                }
                Frame::Note(Note::Done(measured)) => {
                    return with_programs(self.complete(*measured), log);
                }
                Frame::Note(Note::Failed {
                    status,
                    cause,
                    cure,
                }) => {
                    let (cause, cure) = (inputs.as_outside(&cause), inputs.as_outside(&cure));
                    let last_words = self.guest.last_words();
                    return Err(match status {
                        Status::BadInput => problem(status, cause, cure),
                        _ => self.blame(problem(status, cause + &last_words, cure)),
                    });
                }
                Frame::Note(note) => bail!("the guest said {note:?} out of turn"),
            }
        }
    }

    /// The compiler may make several instructions of one line.
    fn add(&mut self, bug: Bug) {
        if !self
            .bugs
            .iter()
            .any(|known| known.kind == bug.kind && known.place() == bug.place())
        {
            self.bugs.push(bug);
        }
    }

    fn complete(&mut self, mut measured: Measured) -> Measured {
        let validity = &mut measured.validity;
        validity.warnings.extend(self.guest.finish());
        for text in &mut validity.warnings {
            *text = self.inputs.as_outside(text);
        }
        validity.warnings.extend_from_slice(&self.inputs.warnings);
        let faults = self.bugs.iter().map(|bug| Fault::Bug(bug.to_string()));
        validity.faults.splice(..0, faults);
        Measured {
            bugs: self.bugs.clone(),
            coverage: self.coverage.clone(),
            ..measured
        }
    }

    /// Makes a [`Crash`] of an error, once the algorithms' code may have run.
    fn blame(&mut self, error: anyhow::Error) -> anyhow::Error {
        match self.has_booted {
            true => Crash::of(
                &error,
                self.bugs.clone(),
                &self.guest.lines_before_the_panic(),
            )
            .into(),
            false => error,
        }
    }
}

/// Adds the programs' part to what the link has measured.
fn with_programs(mut measured: Measured, log: Log<'_>) -> Result<Measured> {
    let (conclusion, validity) = (log.conclude()?, &mut measured.validity);
    let faults = conclusion.failures.into_iter().map(Fault::Program);
    validity.faults.splice(..0, faults);
    validity.not_repeatable = validity.not_repeatable.take().or(conclusion.not_repeatable);
    measured.programs = conclusion.programs;
    Ok(measured)
}
