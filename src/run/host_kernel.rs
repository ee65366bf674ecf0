//! A run on this machine's own kernel, whose timers follow the wall clock.

use anyhow::Result;

use super::{Link, Options, Progress, Speed};
use crate::cc::Private;
use crate::error::unsupported;
use crate::host::requirements;
use crate::link::speed::{self, Clocking};
use crate::link::{self, Measured, Setup, Verdict};
use crate::measure::fault::Fault;
use crate::scenario::Scenario;

/// How often `auto` may start again more slowly.
const RETRIES: usize = 5;

/// Also returns the speed that it settled on.
pub fn measure(
    scenario: &Scenario,
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Measured, Speed)> {
    requirements::privileges().map_err(|error| {
        match error.downcast::<crate::error::Problem>() {
            Ok(problem) => unsupported(
                problem.cause,
                format!(
                    "{}; or run `cwndlab kernel build` once, and then runs need no root",
                    problem.cure
                ),
            ),
            Err(error) => error,
        }
    })?;
    crate::traffic::raise_file_limit()?;
    let (algorithms, registered) = link::algorithms::register(scenario)?;
    let clocking = Clocking::of(scenario);
    let (mut speed, mut retries) = match options.speed {
        Speed::Auto if clocking == Clocking::AcksAlone => {
            (speed::first_choice(scenario, options.link), RETRIES)
        }
        Speed::Auto => (speed::first_choice(scenario, options.link), 0),
        speed => (speed, 0),
    };
    let mut measured = loop {
        let setup = Setup {
            scenario,
            algorithms: &algorithms,
            kernel: options.kernel,
            clocking: &clocking,
            speed: match speed {
                Speed::Fixed(factor) => Some(factor),
                _ => None,
            },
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
    if speed != Speed::Fixed(1.0) {
        doubt(&mut measured.verdict, clocking);
    }
    measured
        .verdict
        .warnings
        .extend(registered.iter().flat_map(Private::warnings));
    Ok((measured, speed))
}

/// What it means for a run that link time did not follow the wall clock.
fn doubt(verdict: &mut Verdict, clocking: Clocking) {
    match clocking {
        Clocking::AcksAlone => {}
        Clocking::Wall(what) => verdict.faults.insert(0, Fault::ReadsClock(what)),
        Clocking::Unknown(name) => verdict.warnings.push(format!(
            "the result holds only if `{name}` takes no decision from a time or a delay"
        )),
    }
}
