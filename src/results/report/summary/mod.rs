//! One run's outcome as tables and sentences, for the terminal and for a page.

mod tables;
#[cfg(test)]
pub mod tests;

use std::collections::BTreeSet;

use super::column::{self, fraction};
use super::setting::Setting;
use super::table::{Cell, Table, Tone, printable};
use super::{flows as flow_names, latency, programs, why};
use crate::base::number::{ABSENT, seconds, short};
use crate::scenario::outcome::{CheckedExpectation, Outcome};
pub use tables::{Room, limits, links, of_group, sources};

/// Beyond this many flows, a row stands for a group of them.
pub const FLOW_ROWS: usize = 16;

/// The whole summary, as the terminal shows it.
pub fn text(outcome: &Outcome, scenario: &str) -> String {
    let lines =
        |texts: Vec<String>| String::from_iter(texts.iter().map(|text| printable(text) + "\n"));
    let mut heading = Vec::from_iter(outcome.name.clone());
    heading.extend(Setting::parse(scenario).header(outcome.duration_s));
    let (tone, verdict) = verdict(outcome);
    let circumstances = printable(&circumstances(outcome));
    let last_line = format!("{}: {circumstances}", tone.paint(verdict));
    if outcome.crashed {
        return format!("{}\n{last_line}", lines(heading));
    }

    let tables = [
        why::has_limit_in_a_host(outcome).then(|| limits(outcome)),
        Some(latency::of_traffic(outcome)),
        Some(links(outcome)),
        Some(expectations(outcome)),
    ];
    let sources = sources(outcome, Room::Terminal);
    let tables = sources.iter().chain(tables.iter().flatten());
    let tables = tables.filter(|table| !table.is_empty());
    let mut ending = [why::sentences(outcome), remarks(outcome)].concat();
    let best = outcome.predictions.first();
    ending.extend(best.map(|best| format!("{}: {}", best.model, best.explanation)));

    let mut blocks = vec![lines(heading)];
    blocks.extend(tables.map(Table::to_string));
    blocks.push(lines(ending) + &last_line);
    blocks.join("\n")
}

pub fn verdict(outcome: &Outcome) -> (Tone, &'static str) {
    match (outcome.valid, outcome.passed()) {
        _ if outcome.crashed => (Tone::Bad, "crashed"),
        (false, _) => (Tone::Bad, "invalid"),
        (true, false) => (Tone::Bad, "valid, but an expectation failed"),
        (true, true) => (Tone::Good, "valid"),
    }
}

/// The kernel's version, and the name of a virtual one where that says more.
pub fn kernel(outcome: &Outcome) -> String {
    let label = outcome.kernel_label();
    match &outcome.kernel_name {
        Some(name) if !outcome.kernel.starts_with(name) => {
            format!("{} (virtual: {name})", outcome.kernel)
        }
        _ => label,
    }
}

/// How the run was made.
pub fn circumstances(outcome: &Outcome) -> String {
    let Outcome {
        link, speed, seed, ..
    } = outcome;
    let repeats = match (outcome.repeatable, &outcome.not_repeatable) {
        (true, _) => "repeats exactly".into(),
        (false, None) => "may vary when repeated".into(),
        (false, Some(reason)) => format!("may vary when repeated ({reason})"),
    };
    format!(
        "{link} link at speed {speed}, Linux {}, seed {seed}, took {}; {repeats}",
        kernel(outcome),
        seconds(outcome.wall_s)
    )
}

/// The figures and facts that belong to no table.
pub fn remarks(outcome: &Outcome) -> Vec<String> {
    let mut remarks = Vec::from_iter(programs::left_out(outcome));
    if outcome.flows.len() > FLOW_ROWS {
        let groups =
            "A group of flows has their mean where they are alike, and otherwise their range.";
        remarks.push(groups.into());
    }
    let utilization = match outcome.bottleneck_utilization {
        Some(moving) => Some(("whichever hop is the slowest at each moment", moving)),
        None if outcome.hops.is_empty() => None,
        None => Some(("the hop that they fill most", outcome.utilization)),
    };
    if let Some((hop, value)) = utilization {
        let value = fraction(value);
        remarks.push(format!("Utilization by the flows, on {hop}: {value}"));
    }
    let is_part_time = column::has_part_time_flow(outcome);
    let jain = match is_part_time {
        true => outcome.active_jain,
        false => (outcome.flows.len() > 1).then_some(outcome.jain),
    };
    let name = column::jain(is_part_time).name;
    remarks.extend(jain.map(|jain| format!("{name}: {jain:.3}")));
    let sync = outcome.sync_ratio;
    remarks.extend(sync.map(|ratio| format!("Loss synchronization ratio: {ratio:.2}")));
    remarks.extend(adaptations([outcome]));
    remarks.extend(outcome.coverage.iter().map(ToString::to_string));
    remarks
}

/// A sentence for each algorithm whose code had to be adapted to the kernel.
pub fn adaptations<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> BTreeSet<String> {
    let flows = outcomes.into_iter().flat_map(|outcome| {
        let connections = outcome.connections.iter().filter_map(|each| each.tcp());
        outcome.flows.iter().chain(connections)
    });
    let adapted = flows.filter(|flow| !flow.cc_adapted.is_empty());
    let sentences = adapted.map(|flow| {
        let (name, what) = (flow_names::file_name(flow), flow.cc_adapted.join("; "));
        format!("{name} was adapted to this kernel: {what}")
    });
    sentences.collect()
}

fn or_absent<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| ABSENT.into(), show)
}

pub fn expectations(outcome: &Outcome) -> Table {
    let mut table = Table::new(["expectation", "wanted", "measured", "verdict"]);
    for expectation in &outcome.expectations {
        table.row([
            expectation.metric.as_str().into(),
            wanted(expectation).into(),
            or_absent(expectation.value, |value| short(value, 5)).into(),
            match expectation.met {
                true => Cell::toned("met", Tone::Good),
                false => Cell::toned("failed", Tone::Bad),
            },
        ]);
    }
    table
}

fn wanted(expectation: &CheckedExpectation) -> String {
    match (expectation.min, expectation.max) {
        (Some(min), Some(max)) => format!("from {min} to {max}"),
        (Some(min), None) => format!("at least {min}"),
        (None, Some(max)) => format!("at most {max}"),
        (None, None) => "anything".into(),
    }
}

/// Why a run did not pass, a sentence for each reason.
pub fn failures(outcome: &Outcome) -> Vec<String> {
    let reason = outcome
        .warnings
        .first()
        .map_or("no reason was given", String::as_str);
    let invalid = (!outcome.valid).then(|| format!("{}: {reason}", verdict(outcome).1));
    let unmet = outcome
        .expectations
        .iter()
        .filter(|expectation| !expectation.met)
        .map(|expectation| {
            let value = expectation
                .value
                .map_or("not measured".into(), |value| short(value, 5));
            format!(
                "{} is {value}, but should be {}",
                expectation.metric,
                wanted(expectation)
            )
        });
    invalid.into_iter().chain(unmet).collect()
}

pub fn predictions(outcome: &Outcome) -> Table {
    let mut table = Table::new(["model", "utilization", "measured", "mean rtt", "regime"]);
    for prediction in &outcome.predictions {
        table.row([
            prediction.model.clone(),
            fraction(prediction.utilization),
            fraction(outcome.utilization),
            or_absent(prediction.rtt_mean_s, seconds),
            prediction.explanation.clone(),
        ]);
    }
    table.without_empty_columns()
}
