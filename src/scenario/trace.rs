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
            let entry = line.split('#').next().unwrap_or_default().trim();
            if entry.is_empty() {
                continue;
            }
            let refuse = |cause: String, cure| {
                bad_input(format!("{}:{number}: {cause}", path.display()), cure)
            };
            let time: u32 = entry.parse().map_err(|_| {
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
