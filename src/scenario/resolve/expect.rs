//! Reads `[expect]`.

use anyhow::Result;

use crate::scenario::reader::Field;
use crate::scenario::tree::Value;
use crate::scenario::units;
use crate::scenario::{Expectation, Scenario};
use crate::suggest;

const RUN: &[&str] = &["utilization", "jain", "sync_ratio"];
const LINK: &[&str] = &[
    "delivered",
    "dropped",
    "lost",
    "marked",
    "busy",
    "queue_mean_pkt",
    "queue_max_pkt",
    "queue_delay_p50_s",
    "queue_delay_p95_s",
    "queue_delay_p99_s",
];
const FLOW: &[&str] = &[
    "share",
    "goodput_pps",
    "goodput_bps",
    "rtt_mean_s",
    "cwnd_mean",
    "cwnd_max",
    "retransmits",
    "timeouts",
    "loss_events",
    "slow_starts_per_cycle",
    "ack_loss",
    "longest_stall_s",
    "completion_s",
];
const TRAFFIC: &[&str] = &[
    "sent",
    "delivered",
    "dropped",
    "lost",
    "loss",
    "share",
    "goodput_bps",
    "started",
    "completed",
    "completion_mean_s",
    "completion_p95_s",
];

pub fn read(field: Field<'_>, scenario: &Scenario) -> Result<Vec<Expectation>> {
    field.entries()?;
    let is_bounds =
        |entries: &[(String, _)]| entries.iter().any(|(key, _)| key == "min" || key == "max");
    let mut expectations: Vec<Expectation> = Vec::new();
    for (key, node) in field.node.flatten(is_bounds) {
        let entry = Field { key: &key, node };
        if !matches!(&node.value, Value::Table(entries) if !entries.is_empty()) {
            return Err(entry.error(
                "an expectation needs a min or a max",
                "write it like utilization = { min = 0.95 }",
            ));
        }
        let metrics = metrics(entry, scenario)?;
        let bounds = entry.table(&["min", "max"])?;
        let bound = |name| bounds.read(name, |field| bound(field, &key));
        let (min, max) = (bound("min")?, bound("max")?);
        if min.zip(max).is_some_and(|(min, max)| min > max) {
            return Err(entry.error("min is above max", "swap them"));
        }
        for metric in metrics {
            // A later entry, such as one from `--set`, refines an earlier one.
            match expectations
                .iter_mut()
                .find(|earlier| earlier.metric == metric)
            {
                Some(earlier) => {
                    (earlier.min, earlier.max) = (min.or(earlier.min), max.or(earlier.max))
                }
                None => expectations.push(Expectation { metric, min, max }),
            }
        }
    }
    Ok(expectations)
}

/// The paths into the result that a key stands for. Without a number, a
/// flow's figure is expected of every flow.
fn metrics(entry: Field<'_>, scenario: &Scenario) -> Result<Vec<String>> {
    let key = entry.key.replace('[', ".").replace(']', "");
    let parts: Vec<&str> = key.split('.').collect();
    let known = |name: &str, names: &[&str]| {
        if names.contains(&name) {
            return Ok(());
        }
        Err(entry.error(
            format!("the result has no figure `{name}` there"),
            suggest::choices(name, names),
        ))
    };
    let each = |list: &str, count: usize, index: Option<&str>, name: &str| -> Result<Vec<String>> {
        let indices = match index.map(str::parse::<usize>) {
            None if count > 0 => 0..count,
            Some(Ok(index)) if index < count => index..index + 1,
            _ => {
                return Err(entry.error(
                    format!("`{list}` has {count} entries"),
                    "entries count from 0",
                ));
            }
        };
        Ok(indices
            .map(|index| format!("{list}.{index}.{name}"))
            .collect())
    };
    let flows = |index, name| {
        known(name, FLOW).and_then(|()| each("flows", scenario.flows.len(), index, name))
    };
    let traffic = |index, name| {
        known(name, TRAFFIC).and_then(|()| each("traffic", scenario.traffic.len(), index, name))
    };
    match parts[..] {
        [name] if FLOW.contains(&name) => flows(None, name),
        [name] => known(name, &[RUN, FLOW].concat()).map(|()| vec![key.clone()]),
        ["reverse", _] if scenario.reverse().is_none() => {
            Err(entry.error("the scenario has no reverse link", "add a [reverse] table"))
        }
        ["forward" | "reverse", name] => known(name, LINK).map(|()| vec![key.clone()]),
        ["flow" | "flows", name] => flows(None, name),
        ["flow" | "flows", index, name] => flows(Some(index), name),
        ["traffic", name] => traffic(None, name),
        ["traffic", index, name] => traffic(Some(index), name),
        _ => Err(entry.error(
            "the result has no such figure",
            "name one like utilization, forward.dropped or flows.0.share",
        )),
    }
}

/// A plain number, a percentage, or a quantity in the figure's kind of unit.
fn bound(field: Field<'_>, metric: &str) -> Result<f64> {
    field.parse(|text| match (units::number(text), text.strip_suffix('%')) {
        (Ok(number), _) => Ok(number),
        (_, Some(number)) => units::number(number).map(units::percent),
        _ if metric.ends_with("_s") => units::time(text).map(|time| time.as_secs_f64()),
        (Err(complaint), _) => match units::rate(text) {
            Ok(crate::scenario::Rate::Bits(bps)) if metric.ends_with("_bps") => Ok(bps),
            Ok(crate::scenario::Rate::Packets(pps)) if metric.ends_with("_pps") => Ok(pps),
            _ => Err(complaint),
        },
    })
}
