//! The figures by which runs are compared, and a table of their means.

use crate::number::ABSENT;
use crate::outcome::Outcome;
use crate::report::interval::Estimate;
use crate::report::table::{Cell, Table, Tone};
use crate::scenario::Direction;

pub struct Metric {
    /// A chart's title.
    pub title: &'static str,
    /// A column's heading, and an axis' label.
    pub label: &'static str,
    pub measured: fn(&Outcome) -> Option<f64>,
    pub predicted: fn(&Outcome) -> Option<f64>,
}

pub const METRICS: [Metric; 7] = [
    Metric {
        title: "Utilization",
        label: "utilization",
        measured: |outcome| Some(outcome.utilization),
        predicted: |outcome| Some(outcome.predictions.first()?.utilization),
    },
    Metric {
        title: "Goodput of all forward flows",
        label: "goodput (Mbit/s)",
        measured: |outcome| {
            let forward = outcome
                .flows
                .iter()
                .filter(|flow| flow.direction == Direction::Forward);
            forward
                .map(|flow| flow.goodput_bps / 1e6)
                .reduce(|sum, goodput| sum + goodput)
        },
        predicted: |_| None,
    },
    Metric {
        title: "Mean round trip",
        label: "rtt (ms)",
        measured: |outcome| {
            let sampled = outcome.flows.iter().filter_map(|flow| flow.rtt_mean_s);
            // Results of the first release have 0 for none.
            Some(Estimate::of(sampled.filter(|&rtt| rtt > 0.0).map(|rtt| rtt * 1e3))?.mean)
        },
        predicted: |outcome| Some(outcome.predictions.first()?.rtt_mean_s? * 1e3),
    },
    Metric {
        title: "Mean forward queue",
        label: "queue (pkt)",
        measured: |outcome| Some(outcome.forward.queue_mean_pkt),
        predicted: |_| None,
    },
    Metric {
        title: "Forward packets dropped or lost",
        label: "loss (%)",
        measured: |outcome| {
            let gone = outcome.forward.dropped as f64 + outcome.forward.lost as f64;
            Some(100.0 * gone / (gone + outcome.forward.delivered as f64).max(1.0))
        },
        predicted: |_| None,
    },
    Metric {
        title: "Fairness",
        label: "Jain's index",
        measured: |outcome| (outcome.flows.len() > 1).then_some(outcome.jain),
        predicted: |_| None,
    },
    Metric {
        title: "Mean completion time",
        label: "completion (s)",
        measured: |outcome| {
            Some(Estimate::of(outcome.flows.iter().filter_map(|flow| flow.completion_s))?.mean)
        },
        predicted: |_| None,
    },
];

/// The mean over the valid ones of `outcomes`: an invalid run's figures mean nothing.
pub fn estimate(
    outcomes: &[&Outcome],
    figure: impl Fn(&Outcome) -> Option<f64>,
) -> Option<Estimate> {
    Estimate::of(
        outcomes
            .iter()
            .filter(|outcome| outcome.valid)
            .filter_map(|outcome| figure(outcome)),
    )
}

/// A row for each set of repetitions, led by its values of `keys`.
pub fn table<'a>(
    keys: &[String],
    rows: impl Iterator<Item = (Vec<String>, Vec<&'a Outcome>)>,
) -> Table {
    let [utilization, others @ ..] = &METRICS;
    let mut header = keys.to_vec();
    header.extend([utilization.label, "predicted"].map(String::from));
    header.extend(others.iter().map(|metric| metric.label.into()));
    header.push("verdict".into());

    let mut table = Table::new(header);
    for (mut row, outcomes) in rows {
        let predicted = estimate(&outcomes, utilization.predicted);
        let predicted = predicted.map(|estimate| Estimate {
            margin: None,
            ..estimate
        });
        let others = others
            .iter()
            .map(|metric| estimate(&outcomes, metric.measured));
        let figures = [estimate(&outcomes, utilization.measured), predicted]
            .into_iter()
            .chain(others);
        row.extend(figures.map(|figure| figure.map_or(ABSENT.into(), |figure| figure.to_string())));
        table.row(row.into_iter().map(Cell::from).chain([verdict(&outcomes)]));
    }
    table.without_empty_columns()
}

fn verdict(outcomes: &[&Outcome]) -> Cell {
    let invalid = outcomes.iter().filter(|outcome| !outcome.valid).count();
    let failed = outcomes
        .iter()
        .filter(|outcome| outcome.valid && !outcome.passed())
        .count();
    let (count, word, tone) = match (invalid, failed) {
        _ if outcomes.is_empty() => (0, "missing", Tone::Warning),
        (0, 0) => (outcomes.len(), "valid", Tone::Good),
        (0, _) => (failed, "failed", Tone::Bad),
        _ => (invalid, "invalid", Tone::Bad),
    };
    match outcomes.len() {
        0 | 1 => Cell::toned(word, tone),
        runs => Cell::toned(format!("{word}: {count} of {runs}"), tone),
    }
}
