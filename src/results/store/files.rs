//! The files that hold results, and reading them back.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::error::bad_input;
use crate::base::host::folder::{Draft, Product};
use crate::rig::measure::series;
use crate::scenario::outcome::{FORMAT, Outcome};
use crate::scenario::{Scenario, text, units};

/// Marks a page as ours, so that drawing it again destroys nobody's work.
pub const GENERATOR: &str = r#"<meta name="generator" content="cwndlab">"#;
const SCENARIO_NOTICE: &str =
    "# Stored by cwndlab: the next run into this folder replaces this file.\n";
/// Begins a comment that keeps what the user wrote for a key.
const AS_TYPED: &str = "# As typed: ";

/// Several times what the largest scenario or sweep leaves.
const SCENARIO_BYTES: u64 = 128 << 20;
const JSON_BYTES: u64 = 256 << 20;

pub const RESULT: Product<'_> = Product {
    name: "result.json",
    marks: &[b"{\n  \"format\":", b"\"valid\":"],
};
pub const SCENARIO: Product<'_> = Product {
    name: "scenario.toml",
    marks: &[b"# Stored by cwndlab"],
};
pub const REPORT: Product<'_> = Product {
    name: "report.html",
    marks: &[GENERATOR.as_bytes()],
};
pub const MANIFEST: Product<'_> = Product {
    name: "sweep.json",
    marks: &[b"{\n  \"format\":", b"\"keys\":"],
};
pub const TABLE: Product<'_> = Product {
    name: "results.csv",
    marks: &[b"run,", b",valid,passed,"],
};

macro_rules! series_file {
    ($layout:expr) => {
        Product {
            name: $layout.0,
            marks: &[$layout.1.as_bytes()],
        }
    };
}

pub const SERIES: [Product<'_>; 8] = [
    series_file!(series::WINDOW),
    // Earlier releases wrote no `hop`.
    Product {
        name: series::QUEUE.0,
        marks: &[b"time_s,direction,queue_pkt,queue_max_pkt"],
    },
    series_file!(series::RATE),
    series_file!(series::FAIRNESS),
    series_file!(series::EVENTS),
    series_file!(series::DELAY),
    series_file!(series::LATENCY),
    series_file!(series::REQUESTS),
];
pub const OUTPUT: Product<'_> = series_file!(series::OUTPUT);
pub const STATE: Product<'_> = series_file!(series::STATE);
pub const LOG: Product<'_> = series_file!(series::LOG);
/// So many of the series were there from the first release.
const FIRST_SERIES: usize = 5;
/// So many are there whether or not a flow has an application.
const USUAL_SERIES: usize = 7;

/// Every file of one run. The result comes last, since it marks the run as done.
pub fn run_files() -> Vec<Product<'static>> {
    SERIES
        .into_iter()
        .chain([OUTPUT, STATE, LOG, SCENARIO, REPORT, RESULT])
        .collect()
}

pub fn run_file_names() -> Vec<&'static str> {
    run_files().iter().map(|file| file.name).collect()
}

/// Adds the result and its scenario to the series that a run wrote in `draft`.
pub fn write_run(draft: &Draft, scenario: &Scenario, outcome: &Outcome) -> Result<()> {
    let text = format!("{SCENARIO_NOTICE}{}", written(scenario));
    draft.write(SCENARIO.name, text)?;
    draft.write(RESULT.name, to_json(outcome)?)
}

/// The resolved scenario as TOML, under comments that [`as_typed`] reads.
pub fn written(scenario: &Scenario) -> String {
    let comment = |(key, text): (&String, &String)| {
        format!(
            "{AS_TYPED}{key} = {}\n",
            text.replace(char::is_control, " ")
        )
    };
    String::from_iter(scenario.as_typed.0.iter().map(comment)) + &scenario.to_toml()
}

/// By their keys, the values that the user wrote and that resolving rewrote.
pub fn as_typed(written: &str) -> BTreeMap<String, String> {
    let comments = written.lines().take_while(|line| line.starts_with('#'));
    let pairs = comments.filter_map(|line| line.strip_prefix(AS_TYPED)?.split_once(" = "));
    pairs
        .map(|(key, text)| (key.into(), text.trim().into()))
        .collect()
}

pub fn to_json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(value)? + "\n")
}

/// One run's folder, with its result read.
#[derive(Clone, Debug)]
pub struct StoredRun {
    pub dir: PathBuf,
    pub outcome: Outcome,
}

impl StoredRun {
    /// `None` if `dir` holds no finished run.
    pub fn read(dir: &Path) -> Result<Option<Self>> {
        let outcome = read_json(&dir.join(RESULT.name))?;
        Ok(outcome.map(|outcome| Self {
            dir: dir.to_owned(),
            outcome,
        }))
    }

    pub fn has_series(&self) -> bool {
        self.missing_series().is_empty()
    }

    pub fn missing_series(&self) -> Vec<&'static str> {
        // Only a release that writes the later ones gives this figure.
        let is_recent = self.outcome.forward.queue_delay_mean_s.is_some();
        let mut flows = self.outcome.flows.iter();
        let written = match is_recent {
            false => FIRST_SERIES,
            _ if flows.any(|flow| flow.requests.is_some() || flow.video.is_some()) => SERIES.len(),
            _ => USUAL_SERIES,
        };
        let names = SERIES[..written].iter().map(|file| file.name);
        names
            .filter(|name| !self.dir.join(name).is_file())
            .collect()
    }

    pub fn scenario_text(&self) -> Result<String> {
        scenario_text(&self.dir)
    }
}

/// The resolved scenario of the run in `dir` as TOML, which is empty if the file is absent.
/// It is not resolved again, because the files that it names may be long gone.
pub fn scenario_text(dir: &Path) -> Result<String> {
    let path = dir.join(SCENARIO.name);
    let Some(text) = read_text(&path, SCENARIO_BYTES)? else {
        return Ok(String::new());
    };
    let text = text::as_toml(&text);
    let damaged = |line: usize, cause: &str| {
        bad_input(
            format!(
                "{}:{line}: this scenario is damaged: {cause}",
                path.display()
            ),
            "restore the file, or remove it to draw the report without it",
        )
    };
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        damaged(
            before.filter(|&byte| byte == b'\n').count() + 1,
            error.message(),
        )
    })?;
    for key in ["duration", "warmup"] {
        let time = table
            .get(key)
            .map(|time| time.to_string().replace(['"', '\''], ""));
        if time.is_none_or(|time| units::time(&time).is_err()) {
            return Err(damaged(1, &format!("it gives no time as `{key}`")));
        }
    }
    Ok(text.strip_prefix(SCENARIO_NOTICE).unwrap_or(&text).into())
}

/// A stored file, however an editor has saved it since; `None` if it is absent.
fn read_text(path: &Path, limit: u64) -> Result<Option<String>> {
    let name = path.display();
    match path.try_exists() {
        Ok(false) => return Ok(None),
        // A pipe might never end.
        Ok(true) if !path.is_file() => {
            return Err(bad_input(format!("{name} is not a file"), "remove it"));
        }
        _ => {}
    }
    let bytes = text::bytes(path, limit)?;
    let text = text::decode(&bytes);
    if text.contains(char::REPLACEMENT_CHARACTER) && str::from_utf8(&bytes).is_err() {
        let cause = format!("{name} is in an encoding that it does not declare");
        return Err(bad_input(cause, "save the file as UTF-8"));
    }
    Ok(Some(text))
}

/// Marks the error for a file that a later release wrote, which must be kept.
#[derive(Debug)]
pub struct NewerFormat;

impl std::fmt::Display for NewerFormat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("these results come from a newer cwndlab")
    }
}

/// Reads a stored JSON file of any format up to ours; `None` if it is absent.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    #[derive(serde::Deserialize)]
    struct Header {
        format: u32,
    }

    let name = path.display();
    let Some(text) = read_text(path, JSON_BYTES)? else {
        return Ok(None);
    };
    let damaged = |error: serde_json::Error| {
        bad_input(
            format!("{name} is damaged: {error}"),
            "restore it; or remove it, and repeat the command that made it; a sweep then redoes only what is missing",
        )
    };
    let Header { format } = serde_json::from_str(&text).map_err(damaged)?;
    if format > FORMAT {
        let cause = format!("{name} has format {format}, and this version reads up to {FORMAT}");
        return Err(bad_input(cause, "upgrade cwndlab").context(NewerFormat));
    }
    serde_json::from_str(&text).map(Some).map_err(damaged)
}
