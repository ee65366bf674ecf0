//! `cwndlab kernel init`: the guest's first process.

use std::fs;
use std::io::Write;
use std::os::fd::AsFd;

use anyhow::{Context, Result};

use super::order::{BRIEF, Brief, Supply};
use super::wire::{Line, Note};
use crate::base::error::{bad_input, unsupported};
use crate::base::suggest;
use crate::loader::{Private, TX_START_MOVED};
use crate::rig::link::algorithms::{self, Roster, Selected};
use crate::rig::link::{self, Setup};
use crate::rig::programs::{Surroundings, supervisor};
use crate::rig::virtual_kernel::{init, module};
use crate::scenario::{Host, Program, Scenario};

/// Each note stops the guest until the rig lets it go on, and the last stops it for good.
pub fn run() -> Result<()> {
    let rig = init::start()?;
    let line = Line::new(move |message| (&rig).write_all(message));
    fulfil(&line).or_else(|error| line.note(&Note::failed(&error)))
}

fn fulfil(line: &Line) -> Result<()> {
    line.note(&Note::Booted)?;
    let brief: Brief = serde_json::from_slice(&fs::read(BRIEF)?)?;
    crate::rig::traffic::raise_file_limit()?;
    let (mut selected, mut registered) = (Vec::new(), Vec::new());
    for (algorithm, supply) in &brief.supplies {
        let kernel_name = match supply {
            Supply::Registered(inside) => {
                let private = Private::register(inside)?;
                if inside.is_file() {
                    init::forward_tx_start(private.kernel_name())?;
                }
                private.attach_helpers(init::cgroup()?.as_fd())?;
                let name = private.kernel_name().to_owned();
                registered.push(private);
                name
            }
            Supply::Module {
                path,
                parameters,
                choice,
            } => {
                let name = load(path, parameters, choice.as_deref())?;
                init::forward_tx_start(&name)?;
                name
            }
        };
        selected.push(Selected::new(algorithm, &kernel_name)?);
    }
    let mut warnings = Vec::from_iter(registered.iter().flat_map(Private::warnings));
    // Here the event is forwarded.
    warnings.retain(|warning| !warning.starts_with(TX_START_MOVED));
    let ready = Note::Ready {
        selected: selected.clone(),
        warnings: warnings.clone(),
    };
    line.note(&ready)?;
    let order = brief
        .order
        .context("the rig has gone on without an order")?;
    let (scenario, roster) = (
        &order.scenario,
        algorithms::roster(&order.scenario, selected),
    );
    if let Some(surroundings) = brief.surroundings {
        start_programs(scenario, surroundings, &roster)?;
        return line.note(&ready);
    }
    let setup = Setup::on_virtual_time(scenario, &roster);
    let mut measured = link::tc::run(&setup, line.sinks(&order), &mut |fraction| {
        line.progress(fraction)
    })?;
    // The clock that it followed is ours.
    measured.validity.not_repeatable = None;
    measured.validity.warnings.extend(warnings);
    line.note(&Note::Done(Box::new(measured)))
}

fn start_programs(scenario: &Scenario, surroundings: Surroundings, roster: &Roster) -> Result<()> {
    let ends = link::step::lay_out_for_programs(scenario)?;
    let ways = Host::BOTH.map(Host::sends);
    let [server, client] = ways.map(|way| ends.sending(way).namespace.as_fd().try_clone_to_owned());
    let algorithm = |program: &Program| roster[&program.cc].kernel_name.clone();
    supervisor::start(supervisor::Plan {
        scenario: scenario.clone(),
        surroundings,
        algorithms: scenario.programs.iter().map(algorithm).collect(),
        networks: [server?, client?],
        addresses: ways.map(|way| ends.address(way)),
    })
}

/// Loads a module, and returns the kernel's name for its algorithm.
fn load(path: &str, parameters: &str, choice: Option<&str>) -> Result<String> {
    let offered = init::load_module(&fs::read(path)?, parameters).map_err(|error| {
        let cure = match error.raw_os_error() {
            Some(libc::ENOENT) => "it uses a symbol that this kernel does not export to it; GPL-only ones need MODULE_LICENSE(\"GPL\"), and for a patched kernel's there is `cwndlab kernel build --patch`",
            _ => "its init function failed, or it refused a parameter",
        };
        unsupported(format!("the virtual kernel cannot load {path}: {error}"), cure)
    })?;
    let names = Vec::from_iter(offered.iter().map(|(_, theirs)| theirs.as_str()));
    let (cause, cure) = match (choice, &offered[..]) {
        (None, [(ours, _)]) => return Ok(ours.clone()),
        (_, []) => (
            "registers no algorithm".into(),
            "call tcp_register_congestion_control() in its module_init function".into(),
        ),
        (None, _) => (
            format!("has several algorithms: {}", names.join(", ")),
            format!(
                "pick one with params = {{ {} = \"{}\" }}",
                module::CHOICE,
                names[0]
            ),
        ),
        (Some(choice), _) => match offered.iter().find(|(_, theirs)| theirs == choice) {
            Some((ours, _)) => return Ok(ours.clone()),
            None => (
                format!("has no algorithm `{choice}`"),
                suggest::choices(choice, &names),
            ),
        },
    };
    Err(bad_input(format!("{path} {cause}"), cure))
}
