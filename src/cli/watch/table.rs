//! The table of `cwndlab watch`: redrawn on a terminal, and a log of every record anywhere else.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use console::Term;

use crate::base::number::{bit_rate, bytes, counted, seconds};
use crate::cli::Output;
use crate::loader::watch::{Close, Connection, Event, Record, Window};
use crate::results::report::table::Table;

/// A connection leaves the table after this many drawings without news.
const PATIENCE: u32 = 3;
const LOSSES_ON_A_SCREEN: usize = 5;
const CLOSES_ON_A_SCREEN: usize = 5;
const MOST_UNWRITTEN: usize = 10_000;

struct Sender {
    latest: Window,
    silent_for: u32,
}

pub struct LiveTable {
    view: View,
    period: Duration,
    drawn: Instant,
}

enum View {
    /// The present state, drawn over the one before.
    Screen(Screen),
    /// Each record once: those that are not written yet.
    Log(Vec<Window>, Vec<Close>),
}

struct Screen {
    terminal: Term,
    connections: BTreeMap<(u64, SocketAddr, SocketAddr), Sender>,
    losses: VecDeque<Window>,
    closes: VecDeque<Close>,
}

impl LiveTable {
    pub fn new(period: Duration) -> Self {
        let view = match Term::stdout() {
            terminal if terminal.is_term() => View::Screen(Screen {
                terminal,
                connections: BTreeMap::new(),
                losses: VecDeque::new(),
                closes: VecDeque::new(),
            }),
            _ => View::Log(Vec::new(), Vec::new()),
        };
        Self {
            view,
            period,
            drawn: Instant::now(),
        }
    }

    pub fn add(&mut self, record: Record) {
        match (&mut self.view, record) {
            (View::Screen(screen), record) => screen.add(record),
            (View::Log(windows, _), Record::Window(window)) => windows.push(window),
            (View::Log(_, closes), Record::Close(close)) => closes.push(close),
        }
    }

    /// A log is written before it can pile up.
    pub fn is_due(&self) -> bool {
        self.drawn.elapsed() >= self.period
            || matches!(&self.view, View::Log(windows, closes) if windows.len() + closes.len() > MOST_UNWRITTEN)
    }

    pub fn draw(&mut self, output: Output, missed: u64) -> Result<()> {
        self.drawn = Instant::now();
        let tables = match &mut self.view {
            View::Screen(screen) => {
                let count = counted(screen.connections.len(), "connection");
                let tables = screen.start_afresh()?;
                output.text(format_args!("{count}, {missed} events missed"))?;
                output.text("")?;
                tables
            }
            View::Log(windows, closes) => {
                // Processors may hand their records over out of turn.
                windows.sort_by(|a, b| a.connection.time_s.total_cmp(&b.connection.time_s));
                closes.sort_by(|a, b| a.connection.time_s.total_cmp(&b.connection.time_s));
                vec![of_windows(&take(windows)), of_closes(&take(closes))]
            }
        };
        for table in tables.into_iter().filter(|table| !table.is_empty()) {
            output.text(table.without_empty_columns())?;
            output.text("")?;
        }
        Ok(())
    }
}

fn key(connection: &Connection) -> (u64, SocketAddr, SocketAddr) {
    (
        connection.namespace.netns_inode,
        connection.local,
        connection.remote,
    )
}

fn keep_latest<T>(latest: &mut VecDeque<T>, most: usize, record: T) {
    if latest.len() == most {
        latest.pop_front();
    }
    latest.push_back(record);
}

impl Screen {
    fn add(&mut self, record: Record) {
        match record {
            Record::Window(latest) if latest.event == Event::Sample => {
                let key = key(&latest.connection);
                self.connections.insert(
                    key,
                    Sender {
                        latest,
                        silent_for: 0,
                    },
                );
            }
            Record::Window(loss) => keep_latest(&mut self.losses, LOSSES_ON_A_SCREEN, loss),
            Record::Close(close) => {
                self.connections.remove(&key(&close.connection));
                keep_latest(&mut self.closes, CLOSES_ON_A_SCREEN, close);
            }
        }
    }

    /// Clears the terminal, and returns what to put on it.
    fn start_afresh(&mut self) -> Result<Vec<Table>> {
        let mut rows = Vec::from_iter(self.connections.values().map(|known| &known.latest));
        rows.sort_by_key(|record| Reverse(record.cwnd));
        let height = usize::from(self.terminal.size().0);
        let others = LOSSES_ON_A_SCREEN + CLOSES_ON_A_SCREEN + 10;
        rows.truncate(height.saturating_sub(others).max(1));
        let tables = vec![
            of_windows(rows),
            of_windows(&self.losses),
            of_closes(&self.closes),
        ];
        self.connections.retain(|_, connection| {
            connection.silent_for += 1;
            connection.silent_for < PATIENCE
        });
        self.terminal.clear_screen()?;
        Ok(tables)
    }
}

/// A table whose rows begin with [`identity`].
fn table<const N: usize>(time: &str, header: [&str; N]) -> Table {
    Table::new(
        [time, "netns", "local", "remote", "cc"]
            .into_iter()
            .chain(header),
    )
}

fn identity(connection: &Connection) -> impl Iterator<Item = String> {
    [
        format!("{:.3}", connection.time_s),
        connection.namespace.to_string(),
        connection.local.to_string(),
        connection.remote.to_string(),
        connection.cc.clone(),
    ]
    .into_iter()
}

fn of_windows<'a>(records: impl IntoIterator<Item = &'a Window>) -> Table {
    let header = [
        "state",
        "loss event",
        "cwnd",
        "ssthresh",
        "rtt",
        "retrans",
        "throughput",
        "limit",
        "w_max",
        "regime",
    ];
    let mut table = table("time", header);
    for record in records {
        let (state, loss) = match record.event {
            Event::Sample => (record.state, ""),
            loss => ("", loss.name()),
        };
        table.row(
            identity(&record.connection).chain([
                state.into(),
                loss.into(),
                record.cwnd.to_string(),
                record
                    .ssthresh
                    .map(|packets| packets.to_string())
                    .unwrap_or_default(),
                seconds(record.rtt_s),
                record.retransmits.to_string(),
                record.throughput_bps.map(bit_rate).unwrap_or_default(),
                record.limit.unwrap_or_default().into(),
                record
                    .w_max
                    .map(|packets| format!("{packets:.1}"))
                    .unwrap_or_default(),
                record.regime.unwrap_or_default().into(),
            ]),
        );
    }
    table
}

fn of_closes<'a>(records: impl IntoIterator<Item = &'a Close>) -> Table {
    let header = [
        "drawn",
        "duration",
        "sent",
        "received",
        "goodput",
        "delivery rate",
        "min rtt",
        "rtt",
        "retrans",
        "timeouts",
        "limit",
        "aborted",
    ];
    let mut table = table("closed", header);
    let flag = |is_set| if is_set { "yes" } else { "" }.into();
    for record in records {
        table.row(
            identity(&record.connection).chain([
                flag(record.drawn),
                record.duration_s.map(seconds).unwrap_or_default(),
                bytes(record.bytes),
                bytes(record.bytes_received),
                record
                    .goodput_bps
                    .map(|bps| bit_rate(bps as f64))
                    .unwrap_or_default(),
                record.delivery_rate_bps.map(bit_rate).unwrap_or_default(),
                record.min_rtt_s.map(seconds).unwrap_or_default(),
                seconds(record.rtt_s),
                record.retransmits.to_string(),
                record.timeouts.to_string(),
                record.limited_s.greatest().unwrap_or_default().into(),
                flag(record.aborted),
            ]),
        );
    }
    table
}
