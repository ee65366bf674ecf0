//! Follows live connections with `bpf/watch.bpf.c`.
//!
//! A [`Watcher`] hands over each event, and a [`Counter`] lets the kernel add up connections.
//! Nothing is pinned, so the kernel removes it all when the process ends, however it does.

mod counter;
mod events;
mod fields;
mod filter;
mod histogram;
mod probes;
mod record;
mod summary;
mod tally;
mod totals;
mod usage;
mod verdict;

pub use counter::Counter;
pub use events::Watcher;
pub use filter::{Filter, Network};
pub use histogram::Histogram;
pub use probes::probe;
pub use record::{Close, Connection, Event, Record, Window};
pub use summary::{Percentiles, Summary};
pub use tally::{Class, Tally};
pub use totals::{Size, Totals};
pub use verdict::{CONFIDENCE, Change, Comparison, Figure, TOLERANCE, Verdict};
