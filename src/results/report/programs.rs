//! The user's programs and their connections, as tables and as lines of a plot.

use super::column::{self, Column, json};
use super::flows;
use super::table::Table;
use crate::base::number::{ABSENT, counted, seconds};
use crate::scenario::figures::Part;
use crate::scenario::outcome::{ConnectionStats, Outcome};
use crate::scenario::{Direction, Program};

/// No more connections than this get a row, a line or a sentence.
const MOST_SHOWN: usize = 6;
/// One that carried less than this part of the largest is a program's bookkeeping.
const NOTABLE: f64 = 0.01;

pub const OF_A_CONNECTION: [&str; 10] = [
    "active_goodput_bps",
    "active_s",
    "share",
    "rtt_mean_s",
    "rtt_p95_s",
    "retransmits",
    "timeouts",
    "delay_p50_s",
    "delay_p95_s",
    "loss",
];

/// The connections that carried most, by their numbers and in that order.
pub fn notable(outcome: &Outcome) -> Vec<(usize, &ConnectionStats)> {
    let mut all = Vec::from_iter(outcome.connections.iter().enumerate());
    all.sort_by_key(|(_, connection)| std::cmp::Reverse(connection.bytes));
    let largest = all.first().map_or(0, |(_, connection)| connection.bytes);
    all.retain(|(_, connection)| connection.bytes as f64 >= NOTABLE * largest as f64);
    all.truncate(MOST_SHOWN);
    all.sort_by_key(|(number, _)| *number);
    all
}

/// Its algorithm or else its protocol, and the server's port.
pub fn kind(connection: &ConnectionStats) -> String {
    let name = match (connection.tcp(), connection.share().0) {
        (Some(flow), _) => flows::algorithm(flow),
        (None, Direction::Forward) => "UDP".into(),
        (None, Direction::Reverse) => "UDP (reverse)".into(),
    };
    format!("{name}, port {}", connection.server_port)
}

pub fn label((number, connection): (usize, &ConnectionStats)) -> String {
    format!("connection {number}: {}", kind(connection))
}

/// The notable connections with their labels, by their numbers in the series.
pub fn lines(outcome: &Outcome) -> impl Iterator<Item = (usize, String, &ConnectionStats)> {
    let line = |(number, connection)| {
        (
            outcome.flows.len() + number,
            label((number, connection)),
            connection,
        )
    };
    notable(outcome).into_iter().map(line)
}

pub fn table(outcome: &Outcome) -> Table {
    let mut table = Table::new(["program", "host", "command", "start", "elapsed", "exit"]);
    for (number, program) in outcome.programs.iter().enumerate() {
        let time = |time: Option<f64>| time.map_or(ABSENT.into(), seconds);
        table.row([
            number.to_string(),
            program.host.clone(),
            Program::abridged(&program.command),
            time(program.start_s),
            time(program.elapsed_s),
            program
                .exit
                .map_or(ABSENT.into(), |status| status.to_string()),
        ]);
    }
    table
}

pub fn connections(outcome: &Outcome) -> Table {
    let columns = Column::all(Part::Connection, &OF_A_CONNECTION);
    let names = columns.iter().map(|column| column.name.as_str());
    let mut table = Table::new(["connection", "kind", "bytes"].into_iter().chain(names));
    for (number, connection) in notable(outcome) {
        let names = [
            number.to_string(),
            kind(connection),
            connection.bytes.to_string(),
        ];
        table.row(
            names
                .into_iter()
                .chain(column::cells(&columns, &json(connection))),
        );
    }
    table.without_empty_columns()
}

/// Says that the table is not all, if it is not.
pub fn left_out(outcome: &Outcome) -> Option<String> {
    let more = outcome.connections.len() - notable(outcome).len();
    (more > 0).then(|| {
        format!(
            "The JSON also has {} that carried less.",
            counted(more, "connection")
        )
    })
}

/// What held each notable TCP connection back.
pub fn sentences(outcome: &Outcome) -> impl Iterator<Item = String> {
    notable(outcome)
        .into_iter()
        .filter_map(|(number, connection)| {
            let why = connection.tcp()?.why.as_ref()?;
            Some(format!(
                "Connection {number} ({}): {}",
                kind(connection),
                why.sentence
            ))
        })
}
