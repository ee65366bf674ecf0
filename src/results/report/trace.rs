//! Reads a run's series back for plotting, in one pass and in flat memory.
//!
//! Time is cut into at least as many slices as a chart has pixels, and each slice
//! keeps its least and its greatest sample, so no peak is ever lost.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;

use super::csv_reader::{CsvReader, TIME};
use super::plot::Point;
use super::setting::Setting;
use crate::results::store::files;
use crate::rig::measure::series::{self, Layout};
use crate::scenario::Direction;

const SLICES: usize = 550;
/// A chart of few lines has room for this many times more, which a reader can zoom into.
pub const MOST_DETAIL: usize = 4;
/// The slices that hold a series while its length is not yet known.
const FINE_SLICES: usize = 1 << 13;

/// A column of one of the stored series.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// Packets, for each flow.
    Window,
    /// The slow-start threshold in packets, for each flow.
    Threshold,
    /// Seconds, for each flow.
    RoundTrip,
    /// Bits a second, for each flow.
    Goodput,
    /// Packets: 0 is the forward queue, 1 the reverse one, and 2 that of hop 1.
    Queue,
    /// Seconds, for each entry of traffic.
    Delay,
    /// Jain's index, as number 0.
    Fairness,
    /// The window before each cut, for each flow.
    Cuts,
    /// The seconds that each request or chunk of a flow took, at the time that it began.
    RequestTime,
    /// Their bytes.
    RequestSize,
}

impl Quantity {
    /// The file, and the columns that hold samples.
    fn source(self) -> (Layout, &'static [&'static str]) {
        match self {
            Self::Window => (series::WINDOW, &["cwnd_pkt"]),
            Self::Threshold => (series::WINDOW, &["ssthresh_pkt"]),
            Self::RoundTrip => (series::WINDOW, &["rtt_s"]),
            Self::Goodput => (series::RATE, &["goodput_bps"]),
            Self::Queue => (series::QUEUE, &["queue_max_pkt", "queue_pkt"]),
            Self::Delay => (series::DELAY, &["delay_s"]),
            Self::Fairness => (series::FAIRNESS, &["jain"]),
            Self::Cuts => (series::EVENTS, &["cwnd_pkt"]),
            Self::RequestTime => (series::REQUESTS, &[TIME]),
            Self::RequestSize => (series::REQUESTS, &["bytes"]),
        }
    }
}

/// The samples in a slice of time. Its extremes are a time and a value.
#[derive(Clone, Copy, Debug)]
struct Slice {
    least: (f64, f64),
    greatest: (f64, f64),
    sums: (f64, f64),
    samples: f64,
}

impl Slice {
    fn of(time: f64, value: f64) -> Self {
        Self {
            least: (time, value),
            greatest: (time, value),
            sums: (time, value),
            samples: 1.0,
        }
    }

    fn add_to(self, place: &mut Option<Self>) {
        *place = Some(place.map_or(self, |slice| slice.join(self)));
    }

    /// Of equal extremes the earlier stays, in whichever order the rows come.
    fn join(self, later: Self) -> Self {
        let extreme = |a: (f64, f64), b: (f64, f64), sign: f64| {
            if (sign * b.1, b.0) < (sign * a.1, a.0) {
                b
            } else {
                a
            }
        };
        Self {
            least: extreme(self.least, later.least, 1.0),
            greatest: extreme(self.greatest, later.greatest, -1.0),
            sums: (self.sums.0 + later.sums.0, self.sums.1 + later.sums.1),
            samples: self.samples + later.samples,
        }
    }
}

/// Slices that double in width whenever a sample lies past the last.
pub(super) struct Thinner {
    start: f64,
    width: f64,
    slices: Vec<Option<Slice>>,
}

impl Thinner {
    pub fn new(start: f64) -> Self {
        Self {
            start,
            width: 1e-9,
            slices: vec![None; FINE_SLICES],
        }
    }

    pub fn add(&mut self, time: f64, value: f64) {
        while (time - self.start) / self.width >= FINE_SLICES as f64 {
            self.width *= 2.0;
            for index in 1..FINE_SLICES {
                if let Some(slice) = self.slices[index].take() {
                    slice.add_to(&mut self.slices[index / 2]);
                }
            }
        }
        let index = ((time - self.start) / self.width) as usize;
        Slice::of(time, value).add_to(&mut self.slices[index]);
    }

    /// A line through every peak and trough up to `end`.
    pub fn line(&self, end: f64) -> Vec<Point> {
        self.finish(end, 1, SLICES).line()
    }

    fn finish(&self, end: f64, members: usize, count: usize) -> Trace {
        let mut slices = vec![None; count];
        for (index, slice) in self.slices.iter().enumerate() {
            let place = index as f64 * self.width / (end - self.start) * count as f64;
            if let Some(slice) = slice {
                slice.add_to(&mut slices[(place as usize).min(count - 1)]);
            }
        }
        Trace { members, slices }
    }
}

/// The samples of one flow, of several together, or of a queue.
#[derive(Clone, Debug)]
pub struct Trace {
    members: usize,
    slices: Vec<Option<Slice>>,
}

impl Trace {
    /// A line through every peak and trough.
    pub fn line(&self) -> Vec<Point> {
        let extremes = self.slices.iter().flatten().flat_map(|slice| {
            if slice.least.0 < slice.greatest.0 {
                [slice.least, slice.greatest]
            } else {
                [slice.greatest, slice.least]
            }
        });
        let mut points: Vec<Point> = extremes.map(Point::from).collect();
        points.dedup();
        points
    }

    /// The mean, with the range from the least sample to the greatest.
    pub fn band(&self) -> Vec<Point> {
        let point = |slice: &Slice| Point {
            x: slice.sums.0 / slice.samples,
            y: slice.sums.1 / slice.samples,
            range: Some((slice.least.1, slice.greatest.1)),
        };
        // Between the regular samples of all flows lie single flows' losses, which
        // must not pass for the whole group.
        let mut joined: Vec<Slice> = Vec::new();
        for &slice in self.slices.iter().flatten() {
            match joined.last_mut() {
                Some(last) if last.samples < self.members as f64 => *last = last.join(slice),
                _ => joined.push(slice),
            }
        }
        joined.iter().map(point).collect()
    }
}

/// Reads `quantity` from the series in `dir`, over `span` or else the whole run.
///
/// There is one trace for each of `groups`, which lists the flows (or queues)
/// that go into it. A series that was not stored gives empty traces.
pub fn read(
    dir: &Path,
    quantity: Quantity,
    groups: &[Vec<usize>],
    span: Option<Range<f64>>,
) -> Result<Vec<Trace>> {
    read_in_detail(dir, quantity, groups, span, 1)
}

/// The same, with `detail` times as many slices for each trace of one member.
pub fn read_in_detail(
    dir: &Path,
    quantity: Quantity,
    groups: &[Vec<usize>],
    span: Option<Range<f64>>,
    detail: usize,
) -> Result<Vec<Trace>> {
    let Range { start, end } = span.unwrap_or(0.0..f64::INFINITY);
    let members = groups.iter().flatten().max().map_or(0, |last| last + 1);
    let mut group_of = vec![None; members];
    for (group, members) in groups.iter().enumerate() {
        for &member in members {
            group_of[member] = Some(group);
        }
    }
    let mut thinners = Vec::from_iter(groups.iter().map(|_| Thinner::new(start)));
    let mut latest = start;
    for_each_sample(dir, quantity, |time, member, value| {
        if let Some(&Some(group)) = group_of.get(member)
            && (start..=end).contains(&time)
        {
            latest = latest.max(time);
            thinners[group].add(time, value);
        }
    })?;
    let finish = |(thinner, group): (Thinner, &Vec<usize>)| {
        let detail = if group.len() == 1 { detail } else { 1 };
        thinner.finish(latest, group.len(), detail * SLICES)
    };
    Ok(thinners.into_iter().zip(groups).map(finish).collect())
}

/// The name of the file that holds `quantity`, if it is there and has no rows.
pub fn emptied(dir: &Path, quantity: Quantity) -> Result<Option<&'static str>> {
    let ((name, _), _) = quantity.source();
    let reader = CsvReader::open(&dir.join(name), f64::INFINITY)?;
    let has_rows = reader.map(|mut reader| reader.advance()).transpose()?;
    Ok((has_rows == Some(false)).then_some(name))
}

/// Calls `visit` with the time, the flow or queue, and the value of each sample.
/// They come in the file's order, and somebody may have sorted that.
pub fn for_each_sample(
    dir: &Path,
    quantity: Quantity,
    mut visit: impl FnMut(f64, usize, f64),
) -> Result<()> {
    let ((name, header), values) = quantity.source();
    let end_s = Setting::parse(&files::scenario_text(dir)?).end_s();
    let Some(mut reader) = CsvReader::open(&dir.join(name), end_s)? else {
        return Ok(());
    };
    let time = reader.column(if name == series::REQUESTS.0 {
        "start_s"
    } else {
        TIME
    })?;
    let column_if_written = |name| header.contains(name).then(|| reader.column(name));
    let flow = column_if_written("flow")
        .or_else(|| column_if_written("traffic"))
        .transpose()?;
    // Earlier releases had one hop, and no such column.
    let hop = column_if_written("hop").and_then(Result::ok);
    let direction = column_if_written("direction").transpose()?;
    let values = values.iter().map(|name| reader.column(name));
    let values: Vec<_> = values.collect::<Result<_>>()?;
    let may_be_empty = matches!(quantity, Quantity::Threshold | Quantity::RoundTrip);

    while reader.advance()? {
        let member = match (flow, direction) {
            (Some(flow), _) => reader.number(flow)? as usize,
            (_, Some(column)) => Direction::BOTH
                .iter()
                .position(|way| way.name().eq_ignore_ascii_case(reader.text(column)))
                .ok_or_else(|| reader.bad_cell(column, "is no direction"))?,
            _ => 0,
        };
        let member = match hop.map(|hop| reader.number(hop)).transpose()? {
            Some(hop @ 1.0..) => (hop as usize).saturating_add(1),
            _ => member,
        };
        let time = reader.number(time)?;
        for &column in &values {
            if !(may_be_empty && reader.text(column).is_empty()) {
                visit(time, member, reader.number(column)?);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::rig::measure::series::Series;

    #[test]
    fn thinning_keeps_a_peak_and_a_trough_of_one_sample() {
        let dir = tempfile::tempdir().unwrap();
        let mut series = Series::begin(
            crate::rig::measure::sink::Sinks::create(Some(dir.path()), None, false)
                .unwrap()
                .series,
        )
        .unwrap()
        .unwrap();
        for step in 0..50_000 {
            let cwnd = match step {
                12_345 => 9000,
                49_999 => 1,
                _ => 100 + step % 7,
            };
            let time = f64::from(step) / 100.0;
            series.window(time, 0, cwnd, None, None).unwrap();
            series.window(time, 1, 50, None, None).unwrap();
        }
        series.finish().unwrap();

        let traces = read(dir.path(), Quantity::Window, &[vec![0], vec![1]], None).unwrap();
        let line = traces[0].line();
        assert!(line.len() <= 2 * SLICES);
        assert!(line.is_sorted_by_key(|point| point.x));
        assert!(line.contains(&(123.45, 9000.0).into()));
        assert!(line.contains(&(499.99, 1.0).into()));
        assert!(traces[1].line().iter().all(|point| point.y == 50.0));

        let both = read(
            dir.path(),
            Quantity::Window,
            &[vec![0, 1]],
            Some(0.0..100.0),
        )
        .unwrap();
        assert!(
            both[0]
                .band()
                .iter()
                .all(|point| point.range == Some((50.0, 106.0)))
        );
        let unsampled = read(dir.path(), Quantity::RoundTrip, &[vec![0]], None).unwrap();
        assert!(unsampled[0].line().is_empty());
    }

    #[test]
    fn a_damaged_row_is_named() {
        let dir = tempfile::tempdir().unwrap();
        for bad_row in ["2", "2,high", "nan,1"] {
            let text = format!("time_s,jain\n1,0.5\n{bad_row}\n");
            fs::write(dir.path().join("fairness.csv"), text).unwrap();
            let error = read(dir.path(), Quantity::Fairness, &[vec![0]], None).unwrap_err();
            assert!(error.to_string().contains("fairness.csv:3"), "{error}");
        }
    }
}
