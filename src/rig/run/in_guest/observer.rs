//! Hears what the kernel reports of the algorithms, in the guest's process. It passes
//! bugs on, and writes the two files of `--inspect`.

use std::fmt::Write;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::wire::{Line, Note};
use crate::base::text::inert;
use crate::base::time::{Nanos, nanos};
use crate::rig::link::{algorithms, flow_of_port};
use crate::rig::measure::series;
use crate::rig::measure::sink::Sink;
use crate::rig::virtual_kernel::debug_info::Field;
use crate::rig::virtual_kernel::machine::report::{Listener, Report, SocketState, Subject};
use crate::scenario::Scenario;
use crate::scenario::outcome::BugKind;

/// `enum tcp_ca_state`.
const CA_STATES: [&str; 5] = ["open", "disorder", "cwr", "recovery", "loss"];
const INFINITE_THRESHOLD: u64 = 0x7fff_ffff;

/// A bug as the kernel knows it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Sighting {
    pub kind: BugKind,
    /// Its lines are the instruction, the callback, and what happened.
    pub text: String,
    pub time: Option<Nanos>,
    pub flow: Option<usize>,
}

pub struct Observer {
    pub line: Line,
    pub flows: usize,
    pub inspection: Option<Inspection>,
}

impl Listener for Observer {
    fn hear(&mut self, report: &Report) {
        let sender = flow_of_port(report.port, self.flows);
        let flow = sender.or(flow_of_port(report.peer_port, self.flows));
        let (subject, time) = (report.subject(), report.time());
        // If the line is down, the next note that matters will say so.
        if let Some((inspection, now)) = self.inspection.as_mut().zip(time) {
            let _ = match (subject, sender.zip(report.state())) {
                (Subject::Line, _) => inspection.log(now, flow, &report.text()),
                (_, Some((flow, state))) => inspection.sample(now, flow, &state, subject),
                (_, None) => Ok(()),
            };
        }
        if let Subject::Bug(kind) = subject {
            let text = report.text();
            let _ = self.line.note(&Note::Bug(Sighting {
                kind,
                text,
                time,
                flow,
            }));
        }
    }
}

pub struct Inspection {
    state: Sink,
    log: Sink,
    interval: Nanos,
    /// For each algorithm, what it has in each column of private state.
    columns: Vec<Vec<Column>>,
    flows: Vec<FlowRows>,
}

enum Column {
    Empty,
    Number(Field),
    Label(Field),
}

struct FlowRows {
    algorithm: usize,
    next_due: Nanos,
    /// The values that have names, as the last row has them.
    named: Vec<Option<i128>>,
}

impl Inspection {
    /// `states` has the fields of each of [`algorithms::distinct`].
    pub fn begin(
        scenario: &Scenario,
        states: &[Vec<Field>],
        [mut state, mut log]: [Sink; 2],
    ) -> Result<Self> {
        let all = algorithms::distinct(scenario);
        let flows = Vec::from_iter(scenario.flows.iter().map(|flow| FlowRows {
            algorithm: all.iter().position(|each| **each == flow.cc).unwrap_or(0),
            next_due: 0,
            named: Vec::new(),
        }));
        // Algorithms share the column of a name that they both have.
        let mut names: Vec<String> = Vec::new();
        for (name, _) in flows
            .iter()
            .flat_map(|flow| own_columns(&states[flow.algorithm]))
        {
            names.extend((!names.contains(&name)).then_some(name));
        }
        let columns = states.iter().map(|fields| {
            let column = |name| own_columns(fields).find(|(own, _)| own == name);
            Vec::from_iter(
                names
                    .iter()
                    .map(|name| column(name).map_or(Column::Empty, |found| found.1)),
            )
        });
        let header = names.iter().fold(series::STATE.1.to_owned(), |all, name| {
            all + "," + &cell(name)
        });
        state.line(format_args!("{header}"))?;
        log.line(format_args!("{}", series::LOG.1))?;
        Ok(Self {
            state,
            log,
            interval: nanos(scenario.sample_interval),
            columns: columns.collect(),
            flows,
        })
    }

    /// Writes a row once in each interval, at each change of a value that has a name, and at a bug.
    fn sample(
        &mut self,
        now: Nanos,
        flow: usize,
        state: &SocketState<'_>,
        why: Subject,
    ) -> Result<()> {
        let rows = &mut self.flows[flow];
        let columns = &self.columns[rows.algorithm];
        let named = columns.iter().filter_map(|column| match column {
            Column::Label(field) => Some(field.read(state.private)),
            _ => None,
        });
        let named = named.chain([Some(state.ca_state.into())]);
        if why == Subject::State
            && now < rows.next_due
            && named.clone().eq(rows.named.iter().copied())
        {
            return Ok(());
        }
        rows.named = named.collect();
        rows.next_due = (now / self.interval + 1) * self.interval;
        let unless = |is_unlimited: bool, value: u64| {
            if is_unlimited {
                String::new()
            } else {
                value.to_string()
            }
        };
        let mut row = format!(
            "{:.6},{flow},{},{},{},{},{},{:.6},{},{}",
            now as f64 / 1e9,
            state.window,
            unless(state.threshold >= INFINITE_THRESHOLD, state.threshold),
            state.in_flight,
            unless(
                state.pacing_rate == u64::MAX,
                state.pacing_rate.saturating_mul(8)
            ),
            state.delivery_rate.saturating_mul(8),
            state.srtt_us as f64 / 1e6,
            state.ca_state,
            CA_STATES.get(state.ca_state as usize).unwrap_or(&""),
        );
        for column in columns {
            row.push(',');
            match column {
                Column::Number(field) => field
                    .read(state.private)
                    .map_or(Ok(()), |value| write!(row, "{value}"))?,
                Column::Label(field) => {
                    let label = field
                        .read(state.private)
                        .and_then(|value| field.labels.get(&(value as i64)));
                    row.extend(label.map(|label| cell(label)));
                }
                Column::Empty => {}
            }
        }
        self.state.line(format_args!("{row}"))
    }

    fn log(&mut self, now: Nanos, flow: Option<usize>, text: &str) -> Result<()> {
        let (time_s, flow) = (
            now as f64 / 1e9,
            flow.map(|flow| flow.to_string()).unwrap_or_default(),
        );
        (text.lines()).try_for_each(|line| {
            self.log
                .line(format_args!("{time_s:.6},{flow},{}", cell(line)))
        })
    }
}

/// A field has a column, and a second for its label if it has any.
fn own_columns(fields: &[Field]) -> impl Iterator<Item = (String, Column)> {
    fields.iter().flat_map(|field| {
        let is_taken = series::STATE.1.split(',').any(|name| name == field.name);
        let name = format!("{}{}", if is_taken { "own." } else { "" }, field.name);
        let label = (!field.labels.is_empty()).then(|| {
            (
                format!("{name}{}", series::LABEL),
                Column::Label(field.clone()),
            )
        });
        [(name, Column::Number(field.clone()))]
            .into_iter()
            .chain(label)
    })
}

fn cell(text: &str) -> String {
    let text = inert(text);
    match text.contains([',', '"']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    }
}
