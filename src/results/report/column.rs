//! A figure as a column of a table. Its name, its unit and its place in a result all come
//! from [`crate::scenario::figures`].

use serde::Serialize;
use serde_json::Value;

use crate::base::number::{ABSENT, bit_rate, seconds, short, significant};
use crate::scenario::figures::{Figure, Part, Unit};
use crate::scenario::outcome::Outcome;

/// What a flow's application saw, which tables give before anything else.
pub const OF_AN_APPLICATION: [&str; 8] = [
    "requests.p50_s",
    "requests.p95_s",
    "requests.p99_s",
    "requests.count",
    "video.bitrate_bps",
    "video.stall_s",
    "video.startup_s",
    "video.switches",
];
/// The same for the transfers of `web` and `short` traffic.
pub const OF_TRANSFERS: [&str; 3] = ["completion_p50_s", "completion_p95_s", "completion_mean_s"];

const LIMITED_BY: &str = "limited_by.";
/// Figures that are 0 in most runs, and worth a column only in the others.
const RARE: [&str; 4] = ["ack_loss", "policed", "marked", "overdue"];
/// A flow that ran for less than this part of the measured time has a rate of its own to show.
const ALL_THE_TIME: f64 = 0.99;

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    figure: Figure,
}

impl Column {
    /// # Panics
    /// If `part` has no such figure. Keys are constants, so any test that draws the table shows it.
    pub fn of(part: Part, key: &str) -> Self {
        let Some(figure) = part.figure(key) else {
            panic!("a {part:?} has no figure `{key}`");
        };
        Self {
            name: figure.title.map_or_else(|| spelt_out(key), str::to_owned),
            figure: figure.clone(),
        }
    }

    pub fn all(part: Part, keys: &[&str]) -> Vec<Self> {
        keys.iter().map(|key| Self::of(part, key)).collect()
    }

    /// A column in the same unit, for the number at `path`.
    pub fn at(&self, path: impl Into<String>) -> Self {
        let mut column = self.clone();
        column.figure.key = path.into();
        column
    }

    pub fn named(self, name: impl Into<String>) -> Self {
        let name = name.into();
        Self { name, ..self }
    }

    /// The stored value in `part`, which [`json`] gave.
    pub fn read(&self, part: &Value) -> Option<f64> {
        let is_worth_showing = |&value: &f64| value != 0.0 || !RARE.contains(&&*self.figure.key);
        let value = self.figure.read(part).filter(is_worth_showing)?;
        // Every flow waits for a moment now and then, which explains nothing.
        let is_noise = self.figure.key.starts_with(LIMITED_BY) && value < 0.0005;
        Some(if is_noise { 0.0 } else { value })
    }

    /// The name with the unit of [`Self::scale`], for cells and axes of bare numbers.
    pub fn heading(&self) -> String {
        match self.figure.shown.unit {
            "" => self.name.clone(),
            unit => format!("{} ({unit})", self.name),
        }
    }

    pub fn scale(&self) -> f64 {
        self.figure.shown.scale
    }

    /// A stored value with the unit that suits its size, for a column under the bare name.
    pub fn with_unit(&self, value: f64) -> String {
        match self.figure.unit {
            Unit::Seconds => seconds(value),
            Unit::BitsPerSecond => bit_rate(value),
            Unit::Fraction => fraction(value),
            _ if self.figure.key.ends_with("mean_pkt") => format!("{value:.1} pkt"),
            _ if self.figure.key.ends_with("_pkt") => format!("{value:.0} pkt"),
            _ => short(value, 3),
        }
    }
}

/// The name of a figure that has no title: `queue_max_pkt` is the max queue.
fn spelt_out(key: &str) -> String {
    let mut words = Vec::from_iter(key.rsplit('.').next().unwrap_or(key).split('_'));
    words.pop_if(|last| ["s", "bps", "pps", "pkt"].contains(last));
    if let Some(statistic) = words.pop_if(|last| ["mean", "max", "p50", "p99"].contains(last)) {
        words.insert(0, statistic);
    }
    words
        .join(" ")
        .replace("p50", "median")
        .replace("ack ", "ACK ")
}

/// A result, or a part of one, in the form that columns read.
pub fn json(part: &impl Serialize) -> Value {
    serde_json::to_value(part).unwrap_or_default()
}

/// Each column's figure in `part`, with its unit.
pub fn cells(columns: &[Column], part: &Value) -> Vec<String> {
    let cell = |column: &Column| {
        column
            .read(part)
            .map_or(ABSENT.into(), |value| column.with_unit(value))
    };
    columns.iter().map(cell).collect()
}

pub fn fraction(value: f64) -> String {
    if value == 0.0 || value >= 0.01 {
        format!("{value:.3}")
    } else {
        significant(value, 2)
    }
}

/// Whether some flow started late or ended early, so that a mean over the whole run would mislead.
pub fn has_part_time_flow(outcome: &Outcome) -> bool {
    let mut times = outcome.flows.iter().filter_map(|flow| flow.active_s);
    times.any(|time_s| time_s < ALL_THE_TIME * outcome.duration_s)
}

/// A flow's goodput, and where that is not the whole run's, the time that it covers.
pub fn goodput(is_part_time: bool) -> Vec<Column> {
    match is_part_time {
        true => Column::all(Part::Flow, &["active_goodput_bps", "active_s"]),
        false => Column::all(Part::Flow, &["goodput_bps"]),
    }
}

/// The parts of a flow's time for which it waited for each thing, to be read in a row.
pub fn limits() -> Vec<Column> {
    let keys = Part::Flow.figures().iter().map(|figure| &figure.key);
    let keys = keys.filter(|key| key.starts_with(LIMITED_BY));
    let column = |(index, key): (usize, &String)| {
        let column = Column::of(Part::Flow, key);
        let lead = if index == 0 { "limited by" } else { "by" };
        let name = format!("{lead} {}", column.name);
        column.named(name)
    };
    keys.enumerate().map(column).collect()
}

pub fn jain(is_part_time: bool) -> Column {
    Column::of(Part::Run, if is_part_time { "active_jain" } else { "jain" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_the_figures_title_or_else_its_key_spelt_out() {
        for (part, key, heading) in [
            (Part::Flow, "rtt_mean_s", "mean rtt (ms)"),
            (Part::Flow, "cwnd_max", "max cwnd"),
            (Part::Flow, "ack_loss", "ACK loss"),
            (Part::Flow, "limited_by.send_buffer", "send buffer"),
            (Part::Link, "loss", "loss (%)"),
        ] {
            assert_eq!(Column::of(part, key).heading(), heading);
        }
    }
}
