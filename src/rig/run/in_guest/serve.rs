//! `cwndlab kernel serve`: the process into which the kernel is loaded.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};

use super::debugger;
use super::observer::{Inspection, Observer};
use super::order::Order;
use super::spool::Spool;
use super::wire::{Frame, Line, Note};
use crate::rig::link::algorithms::Selected;
use crate::rig::link::{self, Link, Setup, algorithms};
use crate::rig::programs::{Event, processor};
use crate::rig::virtual_kernel::machine::{Machine, RUNNING, report};
use crate::rig::virtual_kernel::module;
use crate::rig::virtual_kernel::process::Outside;

/// The agent has failed, as this message of its own says.
#[derive(Debug)]
struct Refusal(Vec<u8>);

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the guest's first process has failed")
    }
}

/// Takes orders on standard input, and answers on standard output.
pub fn serve(linux: &Path, spool: &Path, command_line: &[String]) -> Result<()> {
    let outside = Arc::new(Outside::settle_in()?);
    let line = line_over(&outside);
    let spool = Spool(File::options().read(true).write(true).open(spool)?);
    fulfil(linux, spool, command_line, &outside).or_else(|error| match error.downcast() {
        Ok(Refusal(message)) => Ok(line.pass_on(&message)?),
        Err(error) => line.note(&Note::failed(&error)),
    })?;
    leave()
}

/// Without the libraries' handlers for an exit, which are the original's and take time.
#[allow(unsafe_code, reason = "std's exit runs those handlers")]
fn leave() -> ! {
    // SAFETY: all that this process had to say has been written.
    unsafe { libc::_exit(0) }
}

fn line_over(outside: &Arc<Outside>) -> Line {
    let outside = Arc::clone(outside);
    Line::new(move |message| outside.send(message))
}

fn fulfil(
    linux: &Path,
    spool: Spool,
    command_line: &[String],
    outside: &Arc<Outside>,
) -> Result<()> {
    let (line, first) = (line_over(outside), outside.next_order()?);
    let mut order: Order = serde_json::from_slice(&first)?;
    let core = (!order.scenario.programs.is_empty()).then(|| {
        let outside = Arc::clone(outside);
        processor::watch(&RUNNING, move |name| {
            // Nobody else could be told that the line is down.
            let _ = line_over(&outside).note(&Note::Program(0, Event::Spins(name)));
        })?;
        processor::dedicate()
    });
    let _core = core.transpose()?;
    observe(&line, &order, None);
    let machine = Machine::boot(linux, command_line)?;
    line.pass_on(&machine.message()?)?;
    let (selected, warnings) = resume_until_ready(machine)?;
    selected
        .iter()
        .try_for_each(|each| machine.watch(&each.kernel_name))?;
    if order.link == Link::Tc {
        // Either link starts from the same time and the same random state, however the set-up went.
        machine.drive(order.scenario.seed, false, false)?;
        // The user's process ends this one when it has heard enough.
        loop {
            line.pass_on(&machine.resume()?)?;
        }
    }
    if !order.needs_the_agent() {
        machine.freeze()?;
        order = serde_json::from_slice(&outside.copy_for_each_order(first)?)?;
        line.note(&Note::Booted)?;
    }
    run_step_link(machine, &order, (selected, warnings), outside, spool)
}

fn observe(line: &Line, order: &Order, inspection: Option<Inspection>) {
    report::listen(Observer {
        line: line.clone(),
        flows: order.scenario.flows.len(),
        inspection,
    });
}

fn resume_until_ready(machine: Machine) -> Result<(Vec<Selected>, Vec<String>)> {
    let message = machine.resume()?;
    match Frame::decode(&message)? {
        Frame::Note(Note::Ready { selected, warnings }) => Ok((selected, warnings)),
        _ => bail!(Refusal(message)),
    }
}

fn run_step_link(
    machine: Machine,
    order: &Order,
    (selected, warnings): (Vec<Selected>, Vec<String>),
    outside: &Arc<Outside>,
    spool: Spool,
) -> Result<()> {
    let line = &line_over(outside);
    let (scenario, has_programs) = (&order.scenario, !order.scenario.programs.is_empty());
    let ends = link::step::lay_out(machine, scenario)?;
    if has_programs {
        resume_until_ready(machine)?;
    }
    let mut sinks = line.spooled_sinks(order, spool)?;
    let inspection = sinks
        .inspection
        .take()
        .map(|sinks| Inspection::begin(scenario, &order.states, sinks));
    observe(line, order, inspection.transpose()?);
    if order.awaits_debugger {
        debugger::allow();
        line.note(&Note::AwaitsDebugger(debugger::modules(
            machine,
            selected.len(),
        )))?;
        outside.next_order()?;
    }
    let drive = machine.drive(scenario.seed, has_programs, order.wanted.inspection)?;
    let roster = algorithms::roster(scenario, selected);
    let setup = Setup::on_virtual_time(scenario, &roster);
    let report = |now, event| line.note(&Note::Program(now, event));
    let mut measured = link::step::drive(drive, &setup, sinks, &report, &mut |fraction| {
        line.progress(fraction)
    })?;
    measured.validity.faults.extend(ends.faults()?);
    measured.validity.warnings.extend(warnings);
    for &number in &order.counted {
        line.note(&Note::Counts(
            number,
            machine.counts(&module::name_in_guest(number))?,
        ))?;
    }
    machine.save_profile()?;
    line.note(&Note::Done(Box::new(measured)))
}
