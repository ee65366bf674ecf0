//! Progress on standard error: a bar on a terminal, and elsewhere a line now and then.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use crate::base::error::Status;
use crate::cli::Output;
use crate::results::report::table::printable;
use crate::study::batch::{Event, Progress};

const STEPS: u64 = 1000;
/// Often enough to show that a job in CI is alive.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// Shows the progress of runs that are stored in `dir`, and how to go on if they are cut short.
pub fn of_stored_runs<T>(
    dir: &Path,
    output: Output,
    make: impl FnOnce(&mut dyn FnMut(Event)) -> Result<T>,
) -> Result<T> {
    let mut meter = Meter::new(output);
    let made = make(&mut |event| meter.observe(event));
    drop(meter);
    let is_cut_short =
        |error| [Status::Interrupted, Status::Unsupported].contains(&Status::of(error));
    if made.as_ref().is_err_and(is_cut_short) && dir.exists() {
        output.note(format_args!(
            "The finished runs are in {}; the same command resumes from them.",
            dir.display()
        ));
    }
    made
}

/// It leaves the screen when dropped.
pub struct Meter {
    bar: ProgressBar,
    output: Output,
    began: Instant,
    logged: Instant,
}

impl Meter {
    pub fn new(output: Output) -> Self {
        let style = ProgressStyle::with_template("{bar:24.cyan/dim} {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            bar: ProgressBar::new(STEPS).with_style(style),
            output,
            began: Instant::now(),
            logged: Instant::now(),
        }
    }

    /// Shows how much of a single run is done.
    pub fn advance(&mut self, fraction: f64) {
        let elapsed = self.began.elapsed().as_secs_f64();
        let left = Duration::try_from_secs_f64(elapsed * (1.0 - fraction) / fraction);
        let left = left.ok().filter(|_| elapsed > 1.0);
        self.show(fraction, format!("{:.0}%", 100.0 * fraction), left);
    }

    /// Shows a stage of a long piece of work, and how much of the whole is done.
    pub fn stage(&mut self, stage: &str, fraction: f64) {
        self.show(fraction, format!("{stage}, {:.0}%", 100.0 * fraction), None);
    }

    /// Shows what a batch reports.
    pub fn observe(&mut self, event: Event) {
        match event {
            Event::Note(note) => self.bar.suspend(|| self.output.note(printable(&note))),
            Event::Progress(Progress {
                done,
                total,
                running,
                left,
            }) => {
                let running = running.map_or(String::new(), |count| format!(", {count} under way"));
                // Runs differ so much in length that time says more than their count.
                let elapsed = self.began.elapsed();
                let fraction = left.map_or(done as f64 / total as f64, |left| {
                    elapsed.div_duration_f64(elapsed.saturating_add(left))
                });
                self.show(fraction, format!("{done} of {total} runs{running}"), left);
            }
        }
    }

    fn show(&mut self, fraction: f64, mut message: String, left: Option<Duration>) {
        if let Some(left) = left {
            message = format!("{message}, about {} left", roughly(left));
        }
        if !self.bar.is_hidden() {
            self.bar.set_position((fraction * STEPS as f64) as u64);
            self.bar.set_message(message);
        } else if self.logged.elapsed() >= LOG_INTERVAL {
            self.logged = Instant::now();
            self.output.note(message);
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

fn roughly(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 100.0 => format!("{} s", seconds.ceil()),
        seconds if seconds < 6000.0 => format!("{:.0} min", seconds / 60.0),
        seconds => format!("{:.1} h", seconds / 3600.0),
    }
}
