//! A scenario that lacks only its algorithm, and how it is written for people to read.

use anyhow::Result;
use toml::{Table, Value};

use crate::rig::virtual_kernel::params::tunes_the_kernel;
use crate::scenario::{Algorithm, Document, Scenario};
use crate::study::hunt::choice::rounded;

/// Stands for the algorithm on trial in a `cc`.
pub const SUBJECT: &str = "{cc}";
/// The established algorithm whose flow can come to harm.
pub const RIVAL: &str = "cubic";

/// Builds a table whose keys keep their order.
macro_rules! table {
    ($($key:ident: $value:expr),* $(,)?) => {
        toml::Table::from_iter([$((stringify!($key).to_owned(), toml::Value::from($value))),*])
    };
}
pub(super) use table;

#[derive(Clone, Debug, Default)]
pub struct Sketch {
    pub top: Table,
    pub tcp: Table,
    pub forward: Table,
    pub reverse: Table,
    /// The first is the one that is judged.
    pub flows: Vec<Table>,
    pub traffic: Vec<Table>,
    /// When the run ends, or the calm begins.
    pub length_s: f64,
    pub calm: Option<Calm>,
}

/// The end of a run, in which the path loses nothing and the first flow has it to itself.
/// Its second half is the measured time.
#[derive(Clone, Copy, Debug)]
pub struct Calm {
    pub length_s: f64,
    /// What the link can carry then.
    pub pps: f64,
    /// The time in which the flow can send for one round trip, with its application's pauses.
    pub round_s: f64,
    /// The most that a round trip should exceed the idle path's, without a queue.
    /// `None` if the path has jitter or slots, any of which can pass for one.
    pub slack_s: Option<f64>,
}

impl Sketch {
    pub fn with_calm_of(&self, length_s: f64) -> Self {
        let calm = self.calm.map(|calm| Calm { length_s, ..calm });
        Self {
            calm,
            ..self.clone()
        }
    }

    /// The scenario's file, with `cc` on trial.
    pub fn text(&self, cc: &Algorithm) -> String {
        let times = match self.calm {
            None => table! { duration: time(self.length_s) },
            Some(calm) => {
                let half_s = rounded(calm.length_s / 2.0, 2);
                table! { warmup: moment(self.length_s + half_s), duration: time(half_s) }
            }
        };
        let mut text = lines(&times) + &lines(&self.top);
        let mut section = |header: &str, table: &Table| {
            if !table.is_empty() {
                text += &format!("\n{header}\n{}", lines(table));
            }
        };
        section("[tcp]", &self.tcp);
        section("[forward]", &self.forward);
        section("[reverse]", &self.reverse);
        for (header, senders) in [("[[flow]]", &self.flows), ("[[traffic]]", &self.traffic)] {
            for sender in senders {
                section(header, &cast(sender, cc));
            }
        }
        text
    }
}

pub fn resolve(text: &str) -> Result<Scenario> {
    Document::parse("a scenario of the hunt", text)?.scenario()
}

pub fn named(name: &str) -> Algorithm {
    Algorithm {
        name: name.into(),
        params: [].into(),
    }
}

/// Puts `cc` where the sender asks for it. A kernel has one set of parameters for each of its
/// own algorithms, so a competitor of the same name gets them too.
fn cast(sender: &Table, cc: &Algorithm) -> Table {
    let name = sender.get("cc").and_then(Value::as_str);
    if name != Some(SUBJECT) && !(name == Some(&cc.name) && tunes_the_kernel(cc)) {
        return sender.clone();
    }
    let mut cast = table! { cc: cc.name.as_str() };
    if !cc.params.is_empty() {
        cast.insert("params".into(), cc.params.clone().into());
    }
    cast.extend(sender.clone().into_iter().filter(|(key, _)| key != "cc"));
    cast
}

fn lines(table: &Table) -> String {
    let line = |(key, value): (&String, &Value)| match value {
        Value::Array(items) if items.len() > 1 => {
            let items = items.iter().map(|item| format!("  {item},\n"));
            format!("{key} = [\n{}]\n", String::from_iter(items))
        }
        _ => format!("{key} = {value}\n"),
    };
    table.iter().map(line).collect()
}

/// A length of time, to three digits.
pub fn time(time_s: f64) -> String {
    moment(rounded(time_s, 3))
}

/// A time since the start, to the nanosecond, since the next may follow closely.
pub fn moment(time_s: f64) -> String {
    let nanos = (time_s * 1e9).round();
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "us")];
    let fitting = units.into_iter().find(|&(size, _)| nanos >= size);
    let (size, unit) = fitting.unwrap_or((1e9, "s"));
    format!("{}{unit}", nanos / size)
}

pub fn rate(bps: f64) -> String {
    let (size, prefix) = crate::base::number::prefix(bps);
    format!("{}{prefix}bit", rounded(bps / size, 3))
}

pub fn percent(fraction: f64) -> String {
    format!("{}%", rounded(100.0 * fraction, 2))
}

pub fn packets(count: f64) -> String {
    format!("{}pkt", rounded(count, 2).round().max(1.0))
}

pub fn bytes(count: f64) -> String {
    format!("{}B", rounded(count, 2).round().max(1.0))
}
