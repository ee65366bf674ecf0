//! The algorithms side by side, as `watch --summary` shows them.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::usage::Limits;
use super::{Comparison, Histogram, Size, Tally, Totals, verdict};

#[derive(Debug, Serialize)]
pub struct Summary {
    /// Those that closed.
    pub connections: u64,
    pub open: u64,
    pub missed: u64,
    pub skipped: u64,
    pub algorithms: Vec<Algorithm>,
    pub comparisons: Vec<Comparison>,
}

/// All but `open` is about its closed connections, drawn or not.
#[derive(Debug, Serialize)]
pub struct Algorithm {
    pub cc: String,
    pub connections: u64,
    pub drawn: u64,
    pub open: u64,
    pub aborted: u64,
    pub bytes: u64,
    pub bytes_received: u64,
    pub packets: u64,
    pub retransmits: u64,
    pub timeouts: u64,
    /// Fractions of their time.
    pub limited_by: Option<Limits>,
    pub sizes: Vec<OfSize>,
}

#[derive(Debug, Serialize)]
pub struct OfSize {
    pub size: Size,
    pub connections: u64,
    pub goodput_bps: Option<Percentiles>,
    pub rtt_s: Option<Percentiles>,
    pub duration_s: Option<Percentiles>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Percentiles {
    pub p5: f64,
    pub p50: f64,
    pub p95: f64,
    pub p99: f64,
}

impl Percentiles {
    fn of(histogram: &Histogram) -> Option<Self> {
        Some(Self {
            p5: histogram.quantile(0.05)?,
            p50: histogram.quantile(0.5)?,
            p95: histogram.quantile(0.95)?,
            p99: histogram.quantile(0.99)?,
        })
    }
}

impl Summary {
    pub fn of(tally: &Tally) -> Self {
        let names = BTreeSet::from_iter(tally.open.keys().map(|class| &class.cc));
        let algorithms = Vec::from_iter(names.into_iter().map(|cc| Algorithm::of(cc, tally)));
        Self {
            connections: algorithms
                .iter()
                .map(|algorithm| algorithm.connections)
                .sum(),
            open: tally.open.values().sum(),
            missed: tally.missed,
            skipped: tally.skipped,
            algorithms,
            comparisons: verdict::compare(tally.trials.values()),
        }
    }
}

impl Algorithm {
    fn of(cc: &str, tally: &Tally) -> Self {
        let (mut all, mut drawn) = (Totals::default(), 0);
        let mut by_size = BTreeMap::<Size, Totals>::new();
        for ((class, size), totals) in tally.closed.iter().filter(|((class, _), _)| class.cc == cc)
        {
            all.add(totals);
            by_size.entry(*size).or_default().add(totals);
            drawn += if class.is_drawn {
                totals.connections
            } else {
                0
            };
        }
        let of_size = |(size, totals): (Size, Totals)| OfSize {
            size,
            connections: totals.connections,
            goodput_bps: Percentiles::of(&totals.goodput_bps),
            rtt_s: Percentiles::of(&totals.rtt_s),
            duration_s: Percentiles::of(&totals.duration_s),
        };
        let open = tally.open.iter().filter(|(class, _)| class.cc == cc);
        let usage = all.usage;
        Self {
            cc: cc.into(),
            connections: all.connections,
            drawn,
            open: open.map(|(_, count)| count).sum(),
            aborted: usage.aborted,
            bytes: usage.bytes,
            bytes_received: usage.bytes_received,
            packets: usage.packets,
            retransmits: usage.retransmits,
            timeouts: usage.timeouts,
            limited_by: (usage.duration_us > 0).then(|| usage.limits(usage.duration_us as f64)),
            sizes: by_size.into_iter().map(of_size).collect(),
        }
    }
}
