//! Time series, streamed to CSV as a run goes so that memory stays flat.
//!
//! Times are link seconds from the start of the warm-up. `flow` counts from 0
//! in the order of the result's `flows`.

use std::fmt;

use anyhow::Result;

use super::sink::Sink;
use crate::scenario::Direction;

/// A series' file name and header line.
pub type Layout = (&'static str, &'static str);

/// `ssthresh_pkt` is empty until the first loss, and `rtt_s` until the first sample.
pub const WINDOW: Layout = ("window.csv", "time_s,flow,cwnd_pkt,ssthresh_pkt,rtt_s");
/// The length at that time, and the greatest since the row before.
pub const QUEUE: Layout = ("queue.csv", "time_s,direction,queue_pkt,queue_max_pkt");
/// Means over the interval that ends at `time_s`.
pub const RATE: Layout = ("rate.csv", "time_s,flow,goodput_bps,share");
/// Jain's index over the forward flows that were running in that interval.
pub const FAIRNESS: Layout = ("fairness.csv", "time_s,jain");
/// `event` is `recovery`, `timeout` or `ecn`; `cwnd_pkt` is the window before it.
pub const EVENTS: Layout = ("events.csv", "time_s,flow,event,cwnd_pkt");

pub const ALL: [Layout; 5] = [WINDOW, QUEUE, RATE, FAIRNESS, EVENTS];

/// A cell that is empty when there is no value.
struct Cell<T>(Option<T>);

impl<T: fmt::Display> fmt::Display for Cell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().map_or(Ok(()), |value| value.fmt(f))
    }
}

pub struct Series {
    window: Sink,
    queue: Sink,
    rate: Sink,
    fairness: Sink,
    events: Sink,
}

impl Series {
    /// `sinks` are those of [`ALL`], or none if no series are wanted.
    pub fn begin(mut sinks: Vec<Sink>) -> Result<Option<Self>> {
        for (sink, (_, header)) in sinks.iter_mut().zip(ALL) {
            sink.line(format_args!("{header}"))?;
        }
        let series = |[window, queue, rate, fairness, events]: [Sink; 5]| Self {
            window,
            queue,
            rate,
            fairness,
            events,
        };
        Ok(sinks.try_into().ok().map(series))
    }

    pub fn window(
        &mut self,
        time_s: f64,
        flow: usize,
        cwnd: u32,
        ssthresh: Option<u32>,
        rtt_s: Option<f64>,
    ) -> Result<()> {
        let (ssthresh, rtt_s) = (Cell(ssthresh), Cell(rtt_s));
        self.window.line(format_args!(
            "{time_s:.6},{flow},{cwnd},{ssthresh},{rtt_s:.6}"
        ))
    }

    pub fn queue(
        &mut self,
        time_s: f64,
        direction: Direction,
        length: u64,
        peak: u64,
    ) -> Result<()> {
        self.queue.line(format_args!(
            "{time_s:.6},{},{length},{peak}",
            direction.name()
        ))
    }

    pub fn rate(&mut self, time_s: f64, flow: usize, goodput_bps: f64, share: f64) -> Result<()> {
        self.rate.line(format_args!(
            "{time_s:.6},{flow},{goodput_bps:.0},{share:.6}"
        ))
    }

    pub fn fairness(&mut self, time_s: f64, jain: f64) -> Result<()> {
        self.fairness.line(format_args!("{time_s:.6},{jain:.6}"))
    }

    pub fn event(&mut self, time_s: f64, flow: usize, event: &str, cwnd: u32) -> Result<()> {
        self.events
            .line(format_args!("{time_s:.6},{flow},{event},{cwnd}"))
    }

    pub fn finish(self) -> Result<()> {
        [
            self.window,
            self.queue,
            self.rate,
            self.fairness,
            self.events,
        ]
        .into_iter()
        .try_for_each(Sink::finish)
    }
}
