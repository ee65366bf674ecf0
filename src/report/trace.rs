//! Reads a run's series back for plotting, in one pass and in flat memory.
//!
//! Time is cut into about as many slices as a chart has pixels, and each slice
//! keeps its least and its greatest sample, so no peak is ever lost.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::plot::Point;
use crate::error::bad_input;
use crate::measure::series::{self, Layout};

const SLICES: usize = 550;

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
    /// Packets: 0 is the forward queue and 1 the reverse one.
    Queue,
    /// Jain's index, as number 0.
    Fairness,
    /// The window before each cut, for each flow.
    Cuts,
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
            Self::Fairness => (series::FAIRNESS, &["jain"]),
            Self::Cuts => (series::EVENTS, &["cwnd_pkt"]),
        }
    }

    fn path(self, dir: &Path) -> PathBuf {
        let ((name, _), _) = self.source();
        dir.join(name)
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
    fn join(self, later: Self) -> Self {
        Self {
            least: if later.least.1 < self.least.1 {
                later.least
            } else {
                self.least
            },
            greatest: if later.greatest.1 > self.greatest.1 {
                later.greatest
            } else {
                self.greatest
            },
            sums: (self.sums.0 + later.sums.0, self.sums.1 + later.sums.1),
            samples: self.samples + later.samples,
        }
    }
}

/// The samples of one flow, of several together, or of a queue.
#[derive(Clone, Debug)]
pub struct Trace {
    span: Range<f64>,
    members: usize,
    slices: Vec<Option<Slice>>,
}

impl Trace {
    fn new(span: Range<f64>, members: usize) -> Self {
        Self {
            span,
            members,
            slices: vec![None; SLICES],
        }
    }

    fn add(&mut self, time: f64, value: f64) {
        let Range { start, end } = self.span;
        if time < start || time > end {
            return;
        }
        let index = ((time - start) / (end - start) * SLICES as f64) as usize;
        let sample = Slice {
            least: (time, value),
            greatest: (time, value),
            sums: (time, value),
            samples: 1.0,
        };
        let slice = &mut self.slices[index.min(SLICES - 1)];
        *slice = Some(slice.map_or(sample, |slice| slice.join(sample)));
    }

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
    let span = match span {
        Some(span) => span,
        // Flows are sampled in turn, so the last row need not be quite the latest.
        None => 0.0..last_time(dir, quantity)?.unwrap_or(0.0) * 1.001,
    };
    let members = groups.iter().flatten().max().map_or(0, |last| last + 1);
    let mut group_of = vec![None; members];
    for (group, members) in groups.iter().enumerate() {
        for &member in members {
            group_of[member] = Some(group);
        }
    }
    let mut traces: Vec<Trace> = groups
        .iter()
        .map(|group| Trace::new(span.clone(), group.len()))
        .collect();
    for_each_sample(dir, quantity, |time, member, value| {
        if let Some(&Some(group)) = group_of.get(member) {
            traces[group].add(time, value);
        }
    })?;
    Ok(traces)
}

fn open(path: &Path) -> Result<Option<File>> {
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        file => {
            Ok(Some(file.with_context(|| {
                format!("cannot read {}", path.display())
            })?))
        }
    }
}

/// The time of the last row, found without reading the others.
pub fn last_time(dir: &Path, quantity: Quantity) -> Result<Option<f64>> {
    const TAIL: u64 = 4096;
    let Some(mut file) = open(&quantity.path(dir))? else {
        return Ok(None);
    };
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL)))?;
    let mut tail = Vec::new();
    file.take(TAIL).read_to_end(&mut tail)?;
    let rows = tail.rsplit(|&byte| byte == b'\n');
    Ok(rows
        .filter_map(|row| number(row.split(|&byte| byte == b',').next()?))
        .next())
}

fn number(cell: &[u8]) -> Option<f64> {
    let value: f64 = str::from_utf8(cell).ok()?.trim().parse().ok()?;
    value.is_finite().then_some(value)
}

/// Calls `visit` with the time, the flow or queue, and the value of each sample.
pub fn for_each_sample(
    dir: &Path,
    quantity: Quantity,
    mut visit: impl FnMut(f64, usize, f64),
) -> Result<()> {
    let path = quantity.path(dir);
    let Some(file) = open(&path)? else {
        return Ok(());
    };
    let damaged = |line: u64| {
        bad_input(
            format!("{}:{line}: this series is damaged", path.display()),
            "run the scenario again, or remove the file to draw the report without it",
        )
    };
    let mut reader = csv::Reader::from_reader(file);
    let header = reader.byte_headers().map_err(|_| damaged(1))?;
    let find = |name: &&str| header.iter().position(|cell| cell == name.as_bytes());
    let time_column = find(&"time_s").ok_or_else(|| damaged(1))?;
    let member_column = ["flow", "direction"].iter().find_map(find);
    let value_columns: Option<Vec<usize>> = quantity.source().1.iter().map(find).collect();
    let value_columns = value_columns.ok_or_else(|| damaged(1))?;

    let mut row = csv::ByteRecord::new();
    for line in 2.. {
        if !reader
            .read_byte_record(&mut row)
            .map_err(|_| damaged(line))?
        {
            break;
        }
        crate::interrupt::check()?;
        let cell = |column: usize| number(&row[column]).ok_or_else(|| damaged(line));
        let member = match member_column {
            None => 0,
            Some(column) if &row[column] == b"forward" => 0,
            Some(column) if &row[column] == b"reverse" => 1,
            Some(column) => cell(column)? as usize,
        };
        let time = cell(time_column)?;
        for &column in value_columns
            .iter()
            .filter(|&&column| !row[column].is_empty())
        {
            visit(time, member, cell(column)?);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::measure::series::Series;

    #[test]
    fn thinning_keeps_a_peak_and_a_trough_of_one_sample() {
        let dir = tempfile::tempdir().unwrap();
        let mut series = Series::begin(
            crate::measure::sink::Sinks::create(Some(dir.path()), None)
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
