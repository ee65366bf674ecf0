//! From a scenario to its outcome.

mod choice;
mod expect;
pub mod job;

use std::time::Instant;

use anyhow::Result;

pub use crate::link::speed::estimate;
use crate::link::speed::{self, Clocking};
use crate::link::{self, Measured, Setup};
pub use crate::link::{Kernel, Link, Options, Speed};
use crate::measure::fault::Fault;
use crate::model;
use crate::outcome::{self, Outcome};
use crate::scenario::{Direction, Scenario};
use crate::stats;
pub use choice::{KernelWish, Wishes};
pub use job::{Job, Method, Planner};

/// How often `auto` may start again more slowly.
const RETRIES: usize = 5;

#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// Of the link time. It falls back to zero when `auto` starts again.
    pub fraction: f64,
    pub speed: Speed,
}

/// Runs a scenario on this thread. Any number of threads may do so at once.
pub fn execute(
    scenario: &Scenario,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<Outcome> {
    let began = Instant::now();
    crate::traffic::raise_file_limit()?;
    let (algorithms, registered) = link::algorithms::register(scenario)?;
    let clocking = Clocking::of(scenario);
    let (mut speed, mut retries) = match options.speed {
        Speed::Auto => (
            speed::first_choice(scenario, options.link),
            if clocking == Clocking::AcksAlone {
                RETRIES
            } else {
                0
            },
        ),
        speed => (speed, 0),
    };
    let measured = loop {
        let factor = match speed {
            Speed::Fixed(factor) => Some(factor),
            _ => None,
        };
        let setup = Setup {
            scenario,
            algorithms: &algorithms,
            clocking: &clocking,
            speed: factor,
            may_give_up: retries > 0,
        };
        let sinks = options.sinks()?;
        let report = &mut |fraction| progress(Progress { fraction, speed });
        let measured = match options.link {
            Link::Step => link::step::run(&setup, sinks, report)?,
            Link::Tc => link::tc::run(&setup, sinks, report)?,
        };
        if retries == 0 || !measured.verdict.faults.iter().any(Fault::wants_less_speed) {
            break measured;
        }
        retries -= 1;
        speed = Speed::Fixed(speed::slower(scenario, speed));
    };
    drop(registered);
    let mut outcome = conclude(scenario, options.link, speed, &clocking, measured)?;
    outcome.wall_s = began.elapsed().as_secs_f64();
    outcome.expectations = expect::judge(&scenario.expect, &outcome)?;
    outcome.warnings.extend(expect::warnings(scenario));
    Ok(outcome)
}

fn conclude(
    scenario: &Scenario,
    link: Link,
    speed: Speed,
    clocking: &Clocking,
    mut measured: Measured,
) -> Result<Outcome> {
    match clocking {
        _ if speed == Speed::Fixed(1.0) => {}
        Clocking::AcksAlone => {}
        Clocking::Wall(what) => measured
            .verdict
            .faults
            .insert(0, Fault::ReadsClock(what.clone())),
        Clocking::Unknown(name) => measured.verdict.warnings.push(format!(
            "the result holds only if `{name}` takes no decision from a time or a delay"
        )),
    }
    let forward = || {
        measured
            .flows
            .iter()
            .filter(|flow| flow.direction == Direction::Forward)
    };
    let valid = measured.verdict.faults.is_empty();
    let invalid = (!valid).then(|| "the run is invalid".into());
    let not_repeatable = measured.verdict.not_repeatable.take().or(invalid);
    let mut hops = std::mem::take(&mut measured.hops).into_iter();
    Ok(Outcome {
        format: outcome::FORMAT,
        name: scenario.name.clone(),
        valid,
        warnings: measured
            .verdict
            .faults
            .iter()
            .map(Fault::to_string)
            .chain(measured.verdict.warnings)
            .collect(),
        link: link.to_string(),
        kernel: nix::sys::utsname::uname()?
            .release()
            .to_string_lossy()
            .into_owned(),
        speed: speed.to_string(),
        repeatable: not_repeatable.is_none(),
        not_repeatable,
        seed: scenario.seed,
        duration_s: scenario.duration.as_secs_f64(),
        utilization: forward().fold(0.0, |sum, flow| sum + flow.share),
        jain: stats::jain(forward().map(|flow| flow.goodput_bps)),
        sync_ratio: measured.sync_ratio,
        forward: hops.next().unwrap_or_default(),
        reverse: hops.next(),
        flows: measured.flows,
        traffic: measured.traffic,
        predictions: model::predict(scenario).predictions,
        ..Outcome::default()
    })
}
