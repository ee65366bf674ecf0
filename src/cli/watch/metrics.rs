//! The file of `watch --metrics`, in Prometheus's text format.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};

use crate::base::error::bad_input;
use crate::base::text::printable;
use crate::loader::watch::{Class, Histogram, Size, Tally, Totals};

/// A name, its help, and where its value is.
type Counter = (&'static str, &'static str, fn(&Totals) -> u64);

const COUNTERS: [Counter; 7] = [
    (
        "connections_closed",
        "Connections that have closed.",
        |totals| totals.connections,
    ),
    (
        "connections_aborted",
        "Those that closed with data unacknowledged.",
        |totals| totals.usage.aborted,
    ),
    (
        "sent_bytes",
        "Their payload that was acknowledged.",
        |totals| totals.usage.bytes,
    ),
    (
        "received_bytes",
        "The payload that they received.",
        |totals| totals.usage.bytes_received,
    ),
    (
        "sent_packets",
        "Their packets with data, retransmissions included.",
        |totals| totals.usage.packets,
    ),
    (
        "retransmitted_packets",
        "Their retransmissions.",
        |totals| totals.usage.retransmits,
    ),
    ("timeouts", "Their retransmission timeouts.", |totals| {
        totals.usage.timeouts
    }),
];

struct Distribution {
    name: &'static str,
    help: &'static str,
    of: fn(&Totals) -> &Histogram,
    /// From the histogram's unit to Prometheus's.
    scale: f64,
    bounds: &'static [f64],
}

const DISTRIBUTIONS: [Distribution; 3] = [
    Distribution {
        name: "goodput_bytes_per_second",
        help: "Each closed connection's rate while it had data to deliver.",
        of: |totals| &totals.goodput_bps,
        scale: 1.0 / 8.0,
        bounds: &[1e3, 1e4, 3e4, 1e5, 3e5, 1e6, 3e6, 1e7, 3e7, 1e8, 3e8, 1e9],
    },
    Distribution {
        name: "rtt_seconds",
        help: "Each connection's smoothed round trip when it closed.",
        of: |totals| &totals.rtt_s,
        scale: 1.0,
        bounds: &[
            0.0001, 0.0003, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0,
        ],
    },
    Distribution {
        name: "duration_seconds",
        help: "How long each closed connection lasted.",
        of: |totals| &totals.duration_s,
        scale: 1.0,
        bounds: &[
            0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0,
        ],
    },
];

pub struct MetricsFile {
    path: PathBuf,
    folder: PathBuf,
}

impl MetricsFile {
    pub fn at(given: &Path) -> Result<Self> {
        let refuse = |why: &str| {
            bad_input(
                printable(&format!(
                    "cannot keep metrics in {}: {why}",
                    given.display()
                )),
                "name a file in the folder of node_exporter's --collector.textfile.directory, such as cwndlab.prom",
            )
        };
        // A link is followed, since replacing it would leave its target stale.
        let path = given.canonicalize().or_else(|_| path::absolute(given));
        let path = path.map_err(|_| refuse("that is no path"))?;
        let is_other = fs::symlink_metadata(&path).is_ok_and(|found| !found.is_file());
        if is_other || given.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(refuse("it is not a regular file"));
        }
        let folder = path.parent().filter(|folder| folder.is_dir());
        let folder = folder
            .ok_or_else(|| refuse("its folder does not exist"))?
            .into();
        Ok(Self { path, folder })
    }

    /// A reader sees the old file or the new one. The draft has a name that the collector ignores.
    pub fn write(&self, tally: &Tally) -> Result<()> {
        let text = text(tally);
        let replace = || {
            let mut draft = tempfile::NamedTempFile::with_prefix_in(".cwndlab-", &self.folder)?;
            // The collector does not run as root.
            draft
                .as_file()
                .set_permissions(Permissions::from_mode(0o644))?;
            draft.write_all(text.as_bytes())?;
            draft.persist(&self.path).map_err(|error| error.error)
        };
        let written = replace().map(drop);
        written.with_context(|| printable(&format!("cannot write {}", self.path.display())))
    }
}

fn labels(class: &Class, size: Option<Size>) -> String {
    let cc = class
        .cc
        .replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n");
    let size = size
        .map(|size| format!(r#",size="{size}""#))
        .unwrap_or_default();
    format!(r#"cc="{cc}",drawn="{}"{size}"#, class.is_drawn)
}

fn heading(name: &str, kind: &str, help: &str) -> String {
    format!("# HELP cwndlab_{name} {help}\n# TYPE cwndlab_{name} {kind}\n")
}

fn text(tally: &Tally) -> String {
    let closed = tally.closed.iter();
    let closed =
        Vec::from_iter(closed.map(|((class, size), totals)| (labels(class, Some(*size)), totals)));

    let mut text = heading(
        "connections_open",
        "gauge",
        "Connections that are open now.",
    );
    for (class, count) in &tally.open {
        text += &format!(
            "cwndlab_connections_open{{{}}} {count}\n",
            labels(class, None)
        );
    }
    for (name, help, value) in COUNTERS {
        text += &heading(&format!("{name}_total"), "counter", help);
        for (labels, totals) in &closed {
            text += &format!("cwndlab_{name}_total{{{labels}}} {}\n", value(totals));
        }
    }
    text += &heading(
        "sending_seconds_total",
        "counter",
        "Their time with data to deliver, by what limited them. The rest of their duration is the application's.",
    );
    for (labels, Totals { usage, .. }) in &closed {
        for (limit, time_us) in [
            ("network", usage.network_us),
            ("receive_window", usage.receive_window_us),
            ("send_buffer", usage.send_buffer_us),
        ] {
            let time_s = time_us as f64 / 1e6;
            text +=
                &format!("cwndlab_sending_seconds_total{{{labels},limit=\"{limit}\"}} {time_s}\n");
        }
    }
    for distribution in DISTRIBUTIONS {
        text += &heading(distribution.name, "histogram", distribution.help);
        text.extend(
            closed
                .iter()
                .map(|(labels, totals)| distribution.lines(labels, totals)),
        );
    }
    for (name, help, count) in [
        (
            "connections_missed_total",
            "Closed connections that could not be counted.",
            tally.missed,
        ),
        (
            "state_changes_skipped_total",
            "Changes of a socket's state that the kernel hid from the watch.",
            tally.skipped,
        ),
    ] {
        text += &format!("{}cwndlab_{name} {count}\n", heading(name, "counter", help));
    }
    text
}

impl Distribution {
    fn lines(&self, labels: &str, totals: &Totals) -> String {
        let (name, histogram) = (self.name, (self.of)(totals));
        let values = || {
            histogram
                .values()
                .map(|(value, count)| (value * self.scale, count))
        };
        let mut text = String::new();
        for bound in self.bounds {
            let within = values().filter(|(value, _)| value <= bound);
            let count: u64 = within.map(|(_, count)| count).sum();
            text += &format!("cwndlab_{name}_bucket{{{labels},le=\"{bound}\"}} {count}\n");
        }
        let sum = values().fold(0.0, |sum, (value, count)| sum + value * count as f64);
        let count = histogram.count();
        text += &format!("cwndlab_{name}_bucket{{{labels},le=\"+Inf\"}} {count}\n");
        text + &format!(
            "cwndlab_{name}_sum{{{labels}}} {sum}\ncwndlab_{name}_count{{{labels}}} {count}\n"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A kernel module may call its algorithm anything.
    #[test]
    fn a_name_stays_inside_its_label() {
        let class = Class {
            cc: "a\"} 1\nb\\".into(),
            is_drawn: true,
        };
        assert_eq!(labels(&class, None), r#"cc="a\"} 1\nb\\",drawn="true""#);
    }

    #[test]
    fn buckets_count_all_that_is_below_them() {
        let totals = Totals {
            goodput_bps: Histogram::of([16e3, 16e3, 16e6], 100.0),
            ..Totals::default()
        };
        let text = DISTRIBUTIONS[0].lines("x", &totals);
        for (bound, count) in [
            ("1000", 0),
            ("10000", 2),
            ("1000000", 2),
            ("3000000", 3),
            ("+Inf", 3),
        ] {
            assert!(
                text.contains(&format!("le=\"{bound}\"}} {count}\n")),
                "{text}"
            );
        }
    }

    #[test]
    fn only_a_regular_file_is_replaced() {
        let dir = tempfile::tempdir().unwrap();
        let at = |name| MetricsFile::at(&dir.path().join(name));
        nix::unistd::mkfifo(&dir.path().join("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        for name in ["pipe", ".", "new/", "absent/a.prom"] {
            assert!(at(name).is_err(), "{name}");
        }
        at("a.prom").unwrap().write(&Tally::default()).unwrap();
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);
    }
}
