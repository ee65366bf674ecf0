//! The files that hold results, and reading them back.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::bad_input;
use crate::host::folder::{Draft, Product};
use crate::measure::series;
use crate::outcome::{FORMAT, Outcome};
use crate::scenario::Scenario;

/// Marks a page as ours, so that drawing it again destroys nobody's work.
pub const GENERATOR: &str = r#"<meta name="generator" content="cwndlab">"#;
const SCENARIO_NOTICE: &str =
    "# Stored by cwndlab: the next run into this folder replaces this file.\n";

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

pub const SERIES: [Product<'_>; 5] = [
    series_file!(series::WINDOW),
    series_file!(series::QUEUE),
    series_file!(series::RATE),
    series_file!(series::FAIRNESS),
    series_file!(series::EVENTS),
];

/// Every file of one run. The result comes last, since it marks the run as done.
pub fn run_files() -> Vec<Product<'static>> {
    SERIES
        .into_iter()
        .chain([SCENARIO, REPORT, RESULT])
        .collect()
}

pub fn run_file_names() -> Vec<&'static str> {
    run_files().iter().map(|file| file.name).collect()
}

/// Adds the result and its scenario to the series that a run wrote in `draft`.
pub fn write_run(draft: &Draft, scenario: &Scenario, outcome: &Outcome) -> Result<()> {
    draft.write(
        SCENARIO.name,
        format!("{SCENARIO_NOTICE}{}", scenario.to_toml()),
    )?;
    draft.write(RESULT.name, to_json(outcome)?)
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
        SERIES.iter().all(|file| self.dir.join(file.name).is_file())
    }

    /// The resolved scenario as text. It is not parsed as a scenario, because the
    /// files that it names may be long gone.
    pub fn scenario_text(&self) -> Option<String> {
        let text = fs::read_to_string(self.dir.join(SCENARIO.name)).ok()?;
        Some(
            text.strip_prefix(SCENARIO_NOTICE)
                .unwrap_or(&text)
                .to_owned(),
        )
    }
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
    let bytes = match fs::read(path) {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => {
            return Err(bad_input(
                format!("cannot read {name}: {error}"),
                "check the path and its permissions",
            ));
        }
    };
    let damaged = |error: serde_json::Error| {
        bad_input(
            format!("{name} is damaged: {error}"),
            "remove it, and repeat the command that made it; a sweep then redoes only what is missing",
        )
    };
    let Header { format } = serde_json::from_slice(&bytes).map_err(damaged)?;
    if format > FORMAT {
        let cause = format!("{name} has format {format}, and this version reads up to {FORMAT}");
        return Err(bad_input(cause, "upgrade cwndlab").context(NewerFormat));
    }
    serde_json::from_slice(&bytes).map(Some).map_err(damaged)
}
