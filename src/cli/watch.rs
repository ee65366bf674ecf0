//! `cwndlab watch`.

mod metrics;
mod summary;
mod table;

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::poll::ppoll;
use serde::Serialize;
use serde_json::json;

use super::Output;
use crate::base::error::Status;
use crate::base::interrupt;
use crate::base::number::counted;
use crate::loader::watch::{Counter, Filter, Network, Summary, Watcher};
use crate::loader::{Cgroup, Netns};
use crate::scenario::units;
use metrics::MetricsFile;
use table::LiveTable;

const READ_EVERY: Duration = Duration::from_millis(20);
const MAINTAIN_EVERY: Duration = Duration::from_millis(500);
const DRAW_AT_MOST_EVERY: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Only connections with this algorithm
    #[arg(long, value_name = "NAME")]
    cc: Option<String>,

    /// Only connections in this namespace [default: all of them]
    #[arg(long, value_name = "NS")]
    netns: Option<String>,

    /// Only connections of this cgroup and those below it
    #[arg(long, value_name = "PATH")]
    cgroup: Option<PathBuf>,

    /// Only connections with this port at either end
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,

    /// Only connections with either end at this address, or in a network such as 10.0.0.0/8
    #[arg(long)]
    address: Option<Network>,

    /// Loss events alone, with no samples or closed connections between them
    #[arg(long, conflicts_with_all = ["summary", "metrics"])]
    losses: bool,

    /// Show no events, and end with the algorithms side by side and a verdict on each share
    #[arg(long)]
    summary: bool,

    /// As --summary, and keep the totals in this file in Prometheus's text format
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,

    /// Time between two samples of a connection, 0s for every ACK; or between two writes of --metrics
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = time)]
    interval: Duration,

    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = time)]
    duration: Option<Duration>,

    /// Size of the ring buffer for events, in KiB
    #[arg(long, value_name = "KIB", default_value_t = 4096, value_parser = clap::value_parser!(u32).range(4..=1 << 20))]
    ring: u32,
}

fn time(text: &str) -> Result<Duration, String> {
    units::time(text).map_err(|complaint| format!("{}; {}", complaint.cause, complaint.cure))
}

impl Args {
    fn filter(&self) -> Result<Filter> {
        let netns = self.netns.as_deref().map(Netns::find).transpose()?;
        Ok(Filter {
            algorithm: self.cc.clone(),
            netns: netns.map(|netns| netns.identity),
            cgroup: self.cgroup.as_deref().map(Cgroup::find).transpose()?,
            port: self.port,
            network: self.address,
        })
    }

    fn is_over(&self, started: Instant) -> bool {
        interrupt::requested()
            || self
                .duration
                .is_some_and(|limit| started.elapsed() >= limit)
    }
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    let skipped = if args.summary || args.metrics.is_some() {
        add_up(&args, output)?
    } else {
        follow(&args, output)?
    };
    if skipped > 0 {
        output.warning(format_args!(
            "the kernel hid {} of a socket's state from the watch, so up to as many connections are missing",
            counted(skipped as usize, "change")
        ));
    }
    Ok(Status::Done)
}

/// Prints each event. Returns how often the kernel skipped the watch, as does [`add_up`].
fn follow(args: &Args, output: Output) -> Result<u64> {
    let interval = (!args.losses).then_some(args.interval);
    let mut watcher = Watcher::start(args.filter()?, interval, args.ring * 1024)?;
    output.note(
        "watching; a connection shows once it has sent data and an ACK arrives, and when it closes",
    );
    let mut table = LiveTable::new(args.interval.max(DRAW_AT_MOST_EVERY));
    let started = Instant::now();
    let (mut shown, mut missed) = (0, 0);
    loop {
        let stopping = args.is_over(started);
        if stopping {
            watcher.stop();
        }
        let records = watcher.read()?;
        let was_empty = records.is_empty();
        shown += records.len();
        for record in records {
            if output.json {
                output.result(&record, String::new)?;
            } else {
                table.add(record);
            }
        }
        let newly_missed = watcher.missed()? - missed;
        missed += newly_missed;
        if output.json && newly_missed > 0 {
            output.result(
                &json!({"event": "missed", "count": newly_missed}),
                String::new,
            )?;
        }
        let finished = stopping && was_empty;
        if !output.json && (finished || table.is_due()) {
            table.draw(output, missed)?;
        }
        if finished {
            break;
        }
        if !stopping {
            thread::sleep(READ_EVERY);
        }
    }
    let skipped = watcher.skipped()?;
    let summary = json!({"event": "summary", "format": 1, "events": shown, "missed": missed, "skipped": skipped});
    output.result(&summary, || {
        format!("{}, {missed} missed", counted(shown, "event"))
    })?;
    Ok(skipped)
}

/// Unlike a sleep, it ends at a signal, which is also the only way for it to fail.
fn pause(time: Duration) {
    let _ = ppoll(&mut [], Some(time.into()), None);
}

/// Leaves the events in the kernel, and prints their summary at the end.
fn add_up(args: &Args, output: Output) -> Result<u64> {
    #[derive(Serialize)]
    #[serde(tag = "event", rename = "summary")]
    struct Line<'a> {
        format: u32,
        events: u32,
        duration_s: f64,
        #[serde(flatten)]
        summary: &'a Summary,
    }

    let file = args.metrics.as_deref().map(MetricsFile::at).transpose()?;
    let mut counter = Counter::start(args.filter()?)?;
    let started = Instant::now();
    if let Some(file) = &file {
        file.write(&counter.tally()?)?;
    }
    output.note(match args.duration {
        Some(_) => "watching; the summary comes at the end, or at Ctrl-C",
        None => "watching; Ctrl-C gives the summary",
    });
    let (period, mut written) = (args.interval.max(DRAW_AT_MOST_EVERY), Instant::now());
    while !args.is_over(started) {
        let until_end = args
            .duration
            .map(|limit| limit.saturating_sub(started.elapsed()));
        let until_write = file
            .as_ref()
            .map(|_| period.saturating_sub(written.elapsed()));
        pause(
            until_end
                .into_iter()
                .chain(until_write)
                .fold(MAINTAIN_EVERY, Duration::min),
        );
        counter.maintain()?;
        if let Some(file) = file.as_ref().filter(|_| written.elapsed() >= period) {
            written = Instant::now();
            file.write(&counter.tally()?)?;
        }
    }
    let duration_s = started.elapsed().as_millis() as f64 / 1e3;
    let tally = counter.finish()?;
    file.map(|file| file.write(&tally)).transpose()?;
    let summary = Summary::of(&tally);
    let line = Line {
        format: 1,
        events: 0,
        duration_s,
        summary: &summary,
    };
    output.result(&line, || summary::text(&summary, duration_s))?;
    Ok(summary.skipped)
}
