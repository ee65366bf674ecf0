//! Time series, streamed to CSV as a run goes so that memory stays flat.
//!
//! Times are link seconds from the start of the warm-up. `flow` counts from 0
//! in the order of the result's `flows`, and then goes on with its `connections`.

use std::fmt;

use anyhow::Result;

use super::sink::Sink;
use crate::scenario::Direction;

/// A series' file name and header line.
pub type Layout = (&'static str, &'static str);

/// `ssthresh_pkt` is empty until the first loss, and `rtt_s` until the first sample.
pub const WINDOW: Layout = ("window.csv", "time_s,flow,cwnd_pkt,ssthresh_pkt,rtt_s");
/// The length at that time, and the greatest since the row before. `hop`
/// is 0 for `[forward]` and `[reverse]`.
pub const QUEUE: Layout = ("queue.csv", "time_s,direction,queue_pkt,queue_max_pkt,hop");
/// Means over the interval that ends at `time_s`.
pub const RATE: Layout = ("rate.csv", "time_s,flow,goodput_bps,share");
/// Jain's index over the forward flows that were running in that interval.
pub const FAIRNESS: Layout = ("fairness.csv", "time_s,jain");
/// `event` is `recovery`, `timeout` or `ecn`; `cwnd_pkt` is the window before it.
pub const EVENTS: Layout = ("events.csv", "time_s,flow,event,cwnd_pkt");
/// The longest delay among a `[[traffic]]` entry's packets that arrived since its row before.
pub const DELAY: Layout = ("delay.csv", "time_s,traffic,delay_s");
/// The delay that so many in a thousand packets did not exceed, in the measured
/// time that ends at `time_s`. `source` is `flow` or `traffic`.
pub const LATENCY: Layout = ("latency.csv", "time_s,source,index,per_mille,delay_s");
/// Each answer or video chunk: when it was asked for, and how long its last byte then took.
pub const REQUESTS: Layout = ("requests.csv", "flow,start_s,bytes,time_s");

/// The programs' output, a line to a row. Only a run with programs writes it.
pub const OUTPUT: Layout = ("output.csv", "time_s,program,stream,text");

/// What `--inspect` stores. A column follows for each field of the algorithms' private state.
/// `ssthresh_pkt` and `pacing_rate_bps` are empty while they are unlimited.
pub const STATE: Layout = (
    "state.csv",
    "time_s,flow,cwnd_pkt,ssthresh_pkt,in_flight_pkt,pacing_rate_bps,delivery_rate_bps,srtt_s,ca_state,ca_state_name",
);
/// Ends the name of the column that has an enum's label for the number before it.
pub const LABEL: &str = "_name";
/// What the algorithms print. `flow` is empty for a line of no flow's.
pub const LOG: Layout = ("log.csv", "time_s,flow,text");

pub const ALL: [Layout; 8] = [
    WINDOW, QUEUE, RATE, FAIRNESS, EVENTS, DELAY, LATENCY, REQUESTS,
];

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
    delay: Sink,
    latency: Sink,
    requests: Sink,
}

impl Series {
    /// `sinks` are those of [`ALL`], or none if no series are wanted.
    pub fn begin(mut sinks: Vec<Sink>) -> Result<Option<Self>> {
        for (sink, (_, header)) in sinks.iter_mut().zip(ALL) {
            sink.line(format_args!("{header}"))?;
        }
        let series = |[
            window,
            queue,
            rate,
            fairness,
            events,
            delay,
            latency,
            requests,
        ]: [Sink; 8]| Self {
            window,
            queue,
            rate,
            fairness,
            events,
            delay,
            latency,
            requests,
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
        (direction, hop): (Direction, usize),
        length: u64,
        peak: u64,
    ) -> Result<()> {
        self.queue.line(format_args!(
            "{time_s:.6},{},{length},{peak},{hop}",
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

    pub fn delay(&mut self, time_s: f64, traffic: usize, delay_s: f64) -> Result<()> {
        self.delay
            .line(format_args!("{time_s:.6},{traffic},{delay_s:.6}"))
    }

    pub fn latency(
        &mut self,
        time_s: f64,
        (source, index): (&str, usize),
        (per_mille, delay_s): (u32, f64),
    ) -> Result<()> {
        self.latency.line(format_args!(
            "{time_s:.6},{source},{index},{per_mille},{delay_s:.6}"
        ))
    }

    pub fn request(&mut self, flow: usize, start_s: f64, bytes: u64, time_s: f64) -> Result<()> {
        self.requests
            .line(format_args!("{flow},{start_s:.6},{bytes},{time_s:.6}"))
    }

    pub fn finish(self) -> Result<()> {
        [
            self.window,
            self.queue,
            self.rate,
            self.fairness,
            self.events,
            self.delay,
            self.latency,
            self.requests,
        ]
        .into_iter()
        .try_for_each(Sink::finish)
    }
}
