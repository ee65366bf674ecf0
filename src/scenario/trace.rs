//! Mahimahi trace files: one line for each millisecond at which a packet may leave.

use std::path::Path;

use anyhow::Result;

use super::{Trace, limits, text};
use crate::error::bad_input;

impl Trace {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path, limits::TRACE_BYTES)?)
    }

    pub(super) fn parse(path: &Path, text: &str) -> Result<Self> {
        let mut times: Vec<u32> = Vec::new();
        for (line, number) in text.lines().zip(1..) {
            let entry = cell(line);
            if entry.is_empty() {
                continue;
            }
            let refuse = |cause: String, cure| {
                bad_input(format!("{}:{number}: {cause}", path.display()), cure)
            };
            let time: u32 = milliseconds(entry).ok_or_else(|| {
                let shown: String = entry.escape_debug().take(40).collect();
                refuse(
                    format!("`{shown}` is not a whole number of milliseconds"),
                    "write one time a line, in digits alone, with no header",
                )
            })?;
            if let Some(last) = times.last().filter(|&&last| time < last) {
                return Err(refuse(
                    format!("the time falls from {last} to {time}"),
                    "times count from the start of the trace, so sort them",
                ));
            }
            times.push(time);
        }
        if times.last().is_none_or(|&last| last == 0) {
            return Err(bad_input(
                format!("{}: the trace has no time above 0", path.display()),
                "its last line gives its length in milliseconds; a file with the one line `1` is 12 Mbit/s",
            ));
        }
        Ok(Self {
            path: path.to_owned(),
            opportunities_ms: times.into(),
        })
    }
}

/// A line without its comment, and without what a spreadsheet puts around a cell.
fn cell(line: &str) -> &str {
    let line = line
        .trim()
        .trim_end_matches([',', ';'])
        .trim_matches('"')
        .trim();
    // `#N/A` and `#REF!` are cells that have lost their value, not comments.
    let is_error = line == "#N/A"
        || (line.starts_with('#') && line.ends_with(['!', '?']) && !line.contains(' '));
    if is_error {
        line
    } else {
        line.split('#').next().unwrap_or_default().trim()
    }
}

/// Takes `12.0` and `1.2e+01` as well, but not `12.000`, which may mean thousands.
fn milliseconds(text: &str) -> Option<u32> {
    text.parse().ok().or_else(|| {
        let number: f64 = text.parse().ok().filter(|_| !text.ends_with(".000"))?;
        (number == f64::from(number as u32)).then_some(number as u32)
    })
}
