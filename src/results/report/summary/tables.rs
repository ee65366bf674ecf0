//! The tables of one run's flows, traffic and links.

use super::{FLOW_ROWS, or_absent};
use crate::base::number::counted;
use crate::results::report::column::{self, Column, cells, json};
use crate::results::report::flows::{self, Group};
use crate::results::report::interval::Estimate;
use crate::results::report::programs;
use crate::results::report::table::Table;
use crate::scenario::figures::Part;
use crate::scenario::outcome::Outcome;

/// Flows whose figures lie further apart than this factor are too unlike for a mean.
const ALIKE: f64 = 1.5;
/// The key under which a model's figure joins the measured ones.
const PREDICTED: &str = "predicted";

const OF_A_FLOW: [&str; 7] = [
    "rtt_mean_s",
    "rtt_p95_s",
    "cwnd_max",
    "retransmits",
    "timeouts",
    "completion_s",
    "gave_up_s",
];
const MORE_OF_A_FLOW: [&str; 5] = [
    "cwnd_mean",
    "loss_events",
    "slow_starts_per_cycle",
    "ack_loss",
    "longest_stall_s",
];
const OF_A_LINK: [&str; 9] = [
    "busy",
    "delivered",
    "dropped",
    "policed",
    "lost",
    "marked",
    "queue_mean_pkt",
    "queue_max_pkt",
    "queue_delay_p95_s",
];
const OF_TRAFFIC: [&str; 5] = ["goodput_bps", "share", "sent", "loss", "overdue"];

/// A page has room for more columns than a terminal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Room {
    Terminal,
    Page,
}

/// Who sent what. The applications come first, and transfers are applications too.
pub fn sources(outcome: &Outcome, room: Room) -> [Table; 5] {
    let mut tables = [
        programs::table(outcome),
        programs::connections(outcome),
        applications(outcome),
        flows(outcome, room),
        traffic(outcome),
    ];
    if outcome.traffic.iter().any(|entry| entry.started > 0) {
        tables.swap(3, 4);
    }
    tables
}

fn applications(outcome: &Outcome) -> Table {
    let columns = Column::all(Part::Flow, &column::OF_AN_APPLICATION);
    by_flow(outcome, &columns)
}

pub(super) fn flows(outcome: &Outcome, room: Room) -> Table {
    let share = Column::of(Part::Flow, "share");
    let rtt = Column::of(Part::Flow, "rtt_mean_s");
    let mut columns = vec![rtt.at("rtt_base_s").named("rtt")];
    columns.extend(column::goodput(column::has_part_time_flow(outcome)));
    columns.extend([share.clone(), share.at(PREDICTED).named(PREDICTED)]);
    columns.extend(Column::all(Part::Flow, &OF_A_FLOW));
    if room == Room::Page {
        columns.extend(Column::all(Part::Flow, &MORE_OF_A_FLOW));
    }
    by_flow(outcome, &columns)
}

/// The parts of its time for which each flow waited for each thing.
pub fn limits(outcome: &Outcome) -> Table {
    by_flow(outcome, &column::limits())
}

/// A row for each flow, or group of flows, that has any of these figures.
fn by_flow(outcome: &Outcome, columns: &[Column]) -> Table {
    let is_grouped = outcome.flows.len() > FLOW_ROWS;
    let first_heading = if is_grouped { "flows" } else { "flow" };
    let mut table = Table::new([first_heading, "cc"].into_iter().chain(names(columns)));
    let best = outcome.predictions.first();
    for Group { kind, members } in flows::groups(&outcome.flows, FLOW_ROWS) {
        let mut values = vec![Vec::new(); columns.len()];
        for &index in &members {
            let mut flow = json(&outcome.flows[index]);
            flow[PREDICTED] = json(&best.and_then(|best| best.shares.get(index)));
            for (column, values) in columns.iter().zip(&mut values) {
                values.extend(column.read(&flow));
            }
        }
        let names = match members[..] {
            [flow] if !is_grouped => [flow.to_string(), flows::algorithm(&outcome.flows[flow])],
            _ => [counted(members.len(), "flow"), kind],
        };
        if values.iter().any(|values| !values.is_empty()) {
            let cells = columns.iter().zip(&values);
            let cells =
                cells.map(|(column, values)| of_group(values, |value| column.with_unit(value)));
            table.row(names.into_iter().chain(cells));
        }
    }
    table.without_empty_columns()
}

/// The mean of flows that are alike, and otherwise the range.
pub fn of_group(values: &[f64], show: impl Fn(f64) -> String) -> String {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let greatest = values.iter().copied().fold(0.0, f64::max);
    match Estimate::of(values.iter().copied()) {
        Some(_) if greatest > ALIKE * least => format!("{} to {}", show(least), show(greatest)),
        estimate => or_absent(estimate, |estimate| show(estimate.mean)),
    }
}

fn names(columns: &[Column]) -> impl Iterator<Item = &str> {
    columns.iter().map(|column| column.name.as_str())
}

pub fn links(outcome: &Outcome) -> Table {
    let utilization = Column::of(Part::Run, "utilization");
    let by_flows = format!("{} by flows", utilization.name);
    let predicted = utilization.at("predictions.0.utilization").named(PREDICTED);
    let of_the_run = [utilization.named(by_flows), predicted];
    let columns = Column::all(Part::Link, &OF_A_LINK);
    let headings = names(&of_the_run).chain(names(&columns));
    let mut table = Table::new(["link"].into_iter().chain(headings));

    // With several hops the utilization is no one link's, and a remark gives it.
    let is_this_links =
        outcome.hops.is_empty() && outcome.flows.len() + outcome.connections.len() > 0;
    let mut run = serde_json::json!({
        "utilization": is_this_links.then_some(outcome.utilization),
        "predictions": outcome.predictions,
    });
    for (name, link) in outcome.links() {
        let figures = [
            cells(&of_the_run, &run.take()),
            cells(&columns, &json(link)),
        ];
        table.row([name].into_iter().chain(figures.concat()));
    }
    table.without_empty_columns()
}

fn traffic(outcome: &Outcome) -> Table {
    let times = Column::all(Part::Traffic, &column::OF_TRANSFERS);
    let others = Column::all(Part::Traffic, &OF_TRAFFIC);
    let headings = names(&times).chain(["finished"]).chain(names(&others));
    let mut table = Table::new(["traffic", "direction"].into_iter().chain(headings));
    for source in &outcome.traffic {
        let started = Some(source.started).filter(|&started| started > 0);
        let finished = or_absent(started, |all| format!("{} of {all}", source.completed));
        let figures = json(source);
        let row = [
            vec![source.kind.clone(), source.direction.name().into()],
            cells(&times, &figures),
            vec![finished],
            cells(&others, &figures),
        ];
        table.row(row.concat());
    }
    table.without_empty_columns()
}
