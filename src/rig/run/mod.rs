//! From a scenario to its outcome.

mod algorithm;
mod choice;
mod crash;
mod expect;
mod files;
mod host_kernel;
pub mod in_guest;
pub mod job;

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;

use crate::base::stats;
use crate::model;
pub use crate::rig::link::speed::estimate;
pub use crate::rig::link::{Kernel, Link, Options, Probes, Speed};
use crate::rig::link::{Measured, algorithms};
use crate::rig::measure::capacity;
use crate::rig::measure::fault::Fault;
use crate::scenario::outcome::{self, ConnectionStats, FlowStats, Outcome};
use crate::scenario::{Direction, Scenario};
pub use algorithm::{check_algorithm, prepare, sha256};
pub use choice::{KernelArg, KernelWish, Wishes};
pub use crash::Crash;
pub use job::{Job, Method, Planner};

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
    let image = options.kernel.image()?;
    if let Some((image, what)) = image.as_ref().zip(scenario.needs_l4s()) {
        image.require_l4s(what)?;
    }
    // Taken first, since a file may be rebuilt while a long run goes on.
    let prepared = algorithms::distinct(scenario).into_iter();
    let prepared = prepared.map(|cc| Ok((cc, prepare(cc, options.kernel, options.probes)?)));
    let prepared: BTreeMap<_, _> = prepared.collect::<Result<_>>()?;
    let mut files_sha256 = files::digests(scenario)?;
    for (index, traffic) in scenario.traffic.iter().enumerate() {
        let digest = traffic
            .kind
            .tcp()
            .and_then(|(cc, _)| prepared[cc].sha256.clone());
        files_sha256.extend(digest.map(|digest| (format!("traffic.{index}.cc"), digest)));
    }
    let kernel = match &image {
        Some(image) => image.manifest.version.clone(),
        None => nix::sys::utsname::uname()?.release().display().to_string(),
    };
    let labelled = |mut outcome: Outcome, speed: Speed| {
        for (stats, flow) in outcome.flows.iter_mut().zip(&scenario.flows) {
            stats.cc_sha256.clone_from(&prepared[&flow.cc].sha256);
            stats.cc_adapted.clone_from(&prepared[&flow.cc].adapted);
        }
        for stats in outcome
            .connections
            .iter_mut()
            .filter_map(ConnectionStats::tcp_mut)
        {
            if let Some((_, code)) = prepared.iter().find(|(cc, _)| cc.name == stats.cc) {
                stats.cc_sha256.clone_from(&code.sha256);
                stats.cc_adapted.clone_from(&code.adapted);
            }
        }
        for warning in prepared.values().flat_map(|code| &code.warnings) {
            if !outcome.warnings.contains(warning) {
                outcome.warnings.push(warning.clone());
            }
        }
        outcome
            .warnings
            .extend(image.as_ref().and_then(|image| image.untested()));
        Outcome {
            link: options.link.to_string(),
            kernel,
            virtual_kernel: image.is_some(),
            kernel_name: image.as_ref().map(|image| image.name.clone()),
            kernel_sha256: image.as_ref().map(|image| image.manifest.sha256.clone()),
            speed: speed.to_string(),
            files_sha256,
            wall_s: began.elapsed().as_secs_f64(),
            ..outcome
        }
    };

    let (measured, speed) = match &image {
        None => host_kernel::measure(scenario, options, progress)?,
        Some(image) => {
            let speed = Speed::Max;
            let report = &mut |fraction| progress(Progress { fraction, speed });
            match in_guest::measure(image, scenario, options, report) {
                Ok(measured) => (measured, speed),
                Err(mut error) => {
                    if let Some(crash) = error.downcast_mut::<Crash>() {
                        let bugs = std::mem::take(&mut crash.outcome.bugs);
                        let known = unmeasured(scenario, crash.summary());
                        *crash.outcome = labelled(Outcome { bugs, ..known }, speed);
                    }
                    return Err(error);
                }
            }
        }
    };
    let as_run = measured.ended.map(|end| scenario.cut_short(end));
    let mut outcome = labelled(
        conclude(as_run.as_ref().unwrap_or(scenario), measured),
        speed,
    );
    outcome.expectations = expect::judge(&scenario.expect, &outcome)?;
    outcome.warnings.extend(expect::warnings(scenario));
    Ok(outcome)
}

/// What can be said of a run that ended for this reason before anything was added up.
fn unmeasured(scenario: &Scenario, why: &str) -> Outcome {
    let flows = scenario.flows.iter().map(|flow| FlowStats {
        cc: flow.cc.name.clone(),
        params: flow.cc.params.clone(),
        direction: flow.direction,
        rtt_base_s: scenario.idle_round_trip(flow).as_secs_f64(),
        ..FlowStats::default()
    });
    Outcome {
        format: outcome::FORMAT,
        name: scenario.name.clone(),
        warnings: vec![why.into()],
        not_repeatable: Some("the run is invalid".into()),
        seed: scenario.seed,
        duration_s: scenario.duration.as_secs_f64(),
        flows: flows.collect(),
        ..Outcome::default()
    }
}

fn conclude(scenario: &Scenario, mut measured: Measured) -> Outcome {
    let forward = || {
        measured
            .flows
            .iter()
            .filter(|flow| flow.direction == Direction::Forward)
    };
    let valid = measured.validity.faults.is_empty();
    let invalid = (!valid).then(|| "the run is invalid".into());
    let not_repeatable = measured.validity.not_repeatable.take().or(invalid);
    let mut hops = std::mem::take(&mut measured.hops).into_iter();
    Outcome {
        format: outcome::FORMAT,
        name: scenario.name.clone(),
        valid,
        warnings: measured
            .validity
            .faults
            .iter()
            .map(Fault::to_string)
            .chain(measured.validity.warnings)
            .collect(),
        repeatable: not_repeatable.is_none(),
        not_repeatable,
        seed: scenario.seed,
        duration_s: scenario.duration.as_secs_f64(),
        utilization: capacity::utilization(scenario, &measured.flows, &measured.connections),
        bottleneck_utilization: capacity::bottleneck_utilization(scenario, &measured.flows),
        active_jain: measured.active_jain,
        jain: stats::jain(forward().map(|flow| flow.goodput_bps)),
        sync_ratio: measured.sync_ratio,
        forward: hops.next().unwrap_or_default(),
        hops: hops
            .by_ref()
            .take(scenario.forward_hops().len() - 1)
            .collect(),
        reverse: hops.next(),
        bugs: measured.bugs,
        coverage: measured.coverage,
        flows: measured.flows,
        traffic: measured.traffic,
        programs: measured.programs,
        connections: measured.connections,
        predictions: model::predict(scenario).predictions,
        ..Outcome::default()
    }
}
