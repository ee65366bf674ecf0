//! What `--inspect` has stored, as a section of a run's page.

use std::collections::{BTreeMap, VecDeque};

use anyhow::Result;

use super::csv_reader::{Column, CsvReader, TIME};
use super::flows;
use super::html::Page;
use super::plot::{Axis, Chart, Point, Series, Shape};
use super::setting::Setting;
use super::table::Table;
use super::trace::Thinner;
use crate::base::number::{counted, prefix, seconds};
use crate::results::store::files::StoredRun;
use crate::rig::measure::series::{LABEL, LOG, STATE};

/// The first flow of each algorithm is shown, up to this many.
const MOST_FLOWS: usize = 3;
const MOST_VARIABLES: usize = 48;
/// So many of the first lines are shown, and of the last.
const LOG_LINES: usize = 25;

/// One column of one flow.
struct Variable {
    name: String,
    column: Column,
    /// The column of its labels, if it has one.
    label: Option<Column>,
    samples: Thinner,
    /// The time and the value of the last row that had one.
    latest: Option<(f64, f64)>,
    changes: bool,
    /// For each value that has a label: that, and the seconds spent there.
    labels: BTreeMap<i64, (String, f64)>,
}

impl Variable {
    fn add(&mut self, time: f64, reader: &CsvReader) -> Result<()> {
        if reader.text(self.column).is_empty() {
            return Ok(());
        }
        let value = reader.signed_number(self.column)?;
        if let Some((then, was)) = self.latest.replace((time, value)) {
            self.changes |= value != was;
            if let Some((_, spent)) = self.labels.get_mut(&(was as i64)) {
                *spent += time - then;
                // Each change of it has a row, so it held until now.
                self.samples.add(time.next_down().max(then), was);
            }
        }
        if let Some(label) = self
            .label
            .map(|label| reader.text(label))
            .filter(|text| !text.is_empty())
        {
            self.labels
                .entry(value as i64)
                .or_insert_with(|| (label.into(), 0.0));
        }
        self.samples.add(time, value);
        Ok(())
    }

    fn line(&self, subject: &str, unit: f64) -> Series {
        let points = self
            .samples
            .line(self.latest.map_or(0.0, |(time, _)| time))
            .into_iter();
        let points = points.map(|point| Point {
            y: point.y / unit,
            ..point
        });
        Series::measured(subject, points).shape(Shape::Line)
    }

    fn chart(&self, title: &str) -> Chart {
        let mut chart = over_time(title, Axis::linear(&self.name)).with(self.line("", 1.0));
        let labelled = || {
            self.labels
                .iter()
                .map(|(&value, (label, spent))| (value as f64, label, spent))
        };
        if let Some((least, greatest)) = labelled().next().zip(labelled().next_back()) {
            chart.y = chart.y.min(least.0 - 0.5).max(greatest.0 + 0.5);
            chart.levels = labelled()
                .map(|(value, label, _)| (value, label.clone()))
                .collect();
            let times = labelled().map(|(_, label, &spent)| format!("{label} {}", seconds(spent)));
            chart.caption = format!("Time in each: {}.", Vec::from_iter(times).join(", "));
        }
        chart
    }
}

fn over_time(title: &str, y: Axis) -> Chart {
    Chart::new(title, Axis::linear("Link time (s)").min(0.0), y)
}

pub fn section(page: &mut Page, run: &StoredRun) -> Result<()> {
    let end_s = Setting::parse(&run.scenario_text()?).end_s();
    let Some(reader) = CsvReader::open(&run.dir.join(STATE.0), end_s)? else {
        return Ok(());
    };
    let (mut names, mut shown) = (Vec::new(), Vec::new());
    for (number, flow) in run.outcome.flows.iter().enumerate() {
        let name = flows::algorithm(flow);
        if !names.contains(&name) && names.len() < MOST_FLOWS {
            names.push(name);
            shown.push(number);
        }
    }
    page.section("inside", "Inside the algorithms");
    if shown.len() < run.outcome.flows.len() {
        page.paragraph("Only the first flow of an algorithm is plotted; state.csv has them all.");
    }
    for ((number, name), variables) in shown.iter().zip(names).zip(read(reader, &shown)?) {
        page.subheading(&format!("Flow {number}: {name}"));
        flow(page, &variables)?;
    }
    match CsvReader::open(&run.dir.join(LOG.0), end_s)? {
        Some(reader) => log(page, reader),
        None => Ok(()),
    }
}

/// The variables of each of these flows.
fn read(mut reader: CsvReader, flows: &[usize]) -> Result<Vec<Vec<Variable>>> {
    let (time, flow) = (reader.column(TIME)?, reader.column("flow")?);
    let columns = Vec::from_iter(
        reader
            .columns()
            .map(|(name, column)| (name.to_owned(), column)),
    );
    let find = |wanted: &str| {
        columns
            .iter()
            .find(|(name, _)| name == wanted)
            .map(|found| found.1)
    };
    let is_a_label = |name: &str| name.strip_suffix(LABEL).and_then(find).is_some();
    let variables = || {
        let numbers = columns
            .iter()
            .filter(|(name, _)| name != TIME && name != "flow" && !is_a_label(name));
        Vec::from_iter(numbers.map(|(name, column)| Variable {
            name: name.clone(),
            column: *column,
            label: find(&format!("{name}{LABEL}")),
            samples: Thinner::new(0.0),
            latest: None,
            changes: false,
            labels: BTreeMap::new(),
        }))
    };
    let mut all = Vec::from_iter(flows.iter().map(|_| variables()));
    while reader.advance()? {
        let (now, number) = (reader.number(time)?, reader.number(flow)? as usize);
        if let Some(place) = flows.iter().position(|&shown| shown == number) {
            all[place]
                .iter_mut()
                .try_for_each(|each| each.add(now, &reader))?;
        }
    }
    Ok(all)
}

fn flow(page: &mut Page, variables: &[Variable]) -> Result<()> {
    let named = |wanted: &str| variables.iter().find(|each| each.name == wanted);
    let together = |title, label: String, unit, lines: [(&str, &str); 2]| {
        let mut chart = over_time(title, Axis::linear(label).min(0.0));
        let line = |(name, subject)| Some(named(name)?.line(subject, unit));
        chart.series.extend(lines.into_iter().filter_map(line));
        chart
    };
    let is_own = |each: &&Variable| {
        each.latest.is_some() && STATE.1.split(',').all(|ours| ours != each.name)
    };
    let own = variables.iter().filter(is_own);
    let (changing, constant): (Vec<_>, Vec<_>) = own.partition(|each| each.changes);
    let (phases, numbers): (Vec<&Variable>, Vec<_>) =
        changing.iter().partition(|each| !each.labels.is_empty());

    let delivered = named("delivery_rate_bps").map(|rate| rate.line("", 1.0).points);
    let (unit, prefix) = prefix(
        delivered
            .iter()
            .flatten()
            .fold(0.0, |most, point| point.y.max(most)),
    );
    let rates = [
        ("pacing_rate_bps", "pacing rate"),
        ("delivery_rate_bps", "delivery rate"),
    ];
    let packets = [("cwnd_pkt", "window"), ("in_flight_pkt", "in flight")];
    let mut charts = Vec::from_iter(
        phases
            .iter()
            .map(|each| each.chart(&format!("Phases: {}", each.name))),
    );
    charts.push(together(
        "Pacing and delivery",
        format!("Rate ({prefix}bit/s)"),
        unit,
        rates,
    ));
    charts.push(together(
        "Packets in flight",
        "Packets".into(),
        1.0,
        packets,
    ));
    charts.extend(named("ca_state").map(|state| state.chart("State of the connection")));
    page.charts(&charts)?;

    if !numbers.is_empty() {
        let charts = Vec::from_iter(
            numbers
                .iter()
                .take(MOST_VARIABLES)
                .map(|each| each.chart(&each.name)),
        );
        let more = if numbers.len() > charts.len() {
            "; state.csv has more"
        } else {
            ""
        };
        let summary = format!(
            "{} of its private state{more}",
            counted(charts.len(), "variable")
        );
        page.folded(&summary, |page| page.charts(&charts))?;
    }
    let constant = constant
        .iter()
        .filter_map(|each| Some(format!("{} = {}", each.name, each.latest?.1)));
    let constant = Vec::from_iter(constant).join(", ");
    if !constant.is_empty() {
        page.paragraph(&format!("The same in every row: {constant}."));
    }
    Ok(())
}

fn log(page: &mut Page, mut reader: CsvReader) -> Result<()> {
    let columns = [
        reader.column(TIME)?,
        reader.column("flow")?,
        reader.column("text")?,
    ];
    let (mut rows, mut count) = (VecDeque::new(), 0);
    while reader.advance()? {
        count += 1;
        rows.push_back(columns.map(|column| reader.text(column).to_owned()));
        if rows.len() > 2 * LOG_LINES {
            rows.remove(LOG_LINES);
        }
    }
    if count == 0 {
        return Ok(());
    }
    page.subheading("What they printed");
    if count > rows.len() {
        page.paragraph(&format!(
            "These are the first and the last {LOG_LINES} of the {count} lines in log.csv."
        ));
    }
    let mut table = Table::new(["link time (s)", "flow", "text"]);
    rows.into_iter().for_each(|row| table.row(row));
    page.table(&table);
    Ok(())
}
