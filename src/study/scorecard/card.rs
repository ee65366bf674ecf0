//! A scorecard, as `--json` prints it and `scorecard.json` stores it.
//!
//! Beside that file, `runs/NAME/` holds each run that it names, as a sweep's folder does.
//! It holds no wall time and no folder, so the same inputs give the same bytes. Stored
//! scorecards must open in every later version: a new field needs `#[serde(default)]`.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::base::host::folder::Product;
use crate::base::number::{ABSENT, seconds, short};
use crate::results::store::files::{self, StoredRun};
use crate::results::store::run_dir;
use crate::scenario::figures::Shown;
use crate::scenario::outcome::Coverage;

pub const FILE: Product<'_> = Product {
    name: "scorecard.json",
    marks: &[b"{\n  \"format\":", b"\"against\":"],
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scorecard {
    pub format: u32,
    /// The algorithm, as the user named it.
    pub cc: String,
    /// Of the object or the source, where `cc` is a file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cc_sha256: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub params: BTreeMap<String, String>,
    /// The socket options of its flows, as the user wrote them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sockopts: Option<String>,
    /// The preset that gave each criterion's path whatever that does not set itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The reference, whose figures stand beside the algorithm's. No verdict depends on it.
    pub against: String,
    pub quick: bool,
    /// The version of the kernel that made the runs.
    pub kernel: String,
    pub virtual_kernel: bool,
    /// Which virtual kernel, as in a run's result.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kernel_name: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kernel_sha256: Option<String>,
    /// Whether its runs were made under `--check`. A bug then fails the criterion that met it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub checked: bool,
    /// If so, and the algorithm is a module, the lines that none of its runs reached.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub coverage: Vec<Coverage>,
    pub criteria: Vec<Judgement>,
}

impl Scorecard {
    /// `None` if `dir` holds no scorecard.
    pub fn read(dir: &Path) -> Result<Option<Self>> {
        files::read_json(&dir.join(FILE.name))
    }
}

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Grade {
    Pass,
    Warn,
    Fail,
}

impl Grade {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Warn => "warn",
            Self::Fail => "fail",
        }
    }
}

/// What one criterion found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Judgement {
    pub id: String,
    /// The worst of its figures' verdicts.
    pub verdict: Grade,
    pub reference_verdict: Grade,
    pub question: String,
    /// Who asks it, such as a section of RFC 9743.
    pub source: String,
    /// The run that crashed or was invalid, and why. The algorithm then has no figures.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reference_problem: Option<String>,
    /// Where the runs were not quite what the user asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// What judges this criterion alone.
    pub command: String,
    pub figures: Vec<Score>,
}

impl Judgement {
    /// The first of its figures with the worst verdict.
    pub fn decisive(&self) -> Option<&Score> {
        self.figures.iter().rev().max_by_key(|score| score.verdict)
    }
}

/// One figure of a criterion, over all its cases.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Score {
    /// Unique within the criterion.
    pub name: String,
    pub label: String,
    pub verdict: Grade,
    /// That of the worst case; absent if any case has none.
    pub value: Option<f64>,
    /// The same for the reference, whose worst case may be another.
    pub reference: Option<f64>,
    pub unit: Unit,
    pub better: Better,
    /// A value at least this good passes.
    pub pass: f64,
    /// One that is worse than this fails.
    pub warn: f64,
    /// The reason for the marks.
    pub why: String,
    /// The path and the flows, in a sentence.
    pub setting: String,
    /// The arithmetic that gave its values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub formula: Option<String>,
    /// The same for the same scenario and grid.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scenario_digest: Option<String>,
    /// The series that explains the figure.
    pub plot: Plot,
    pub cases: Vec<CaseScore>,
}

impl Score {
    /// No value is no pass.
    pub fn judge(&self, value: Option<f64>) -> Grade {
        match value {
            Some(value) if self.better.reaches(value, self.pass) => Grade::Pass,
            Some(value) if self.better.reaches(value, self.warn) => Grade::Warn,
            _ => Grade::Fail,
        }
    }

    /// The case in which one side did worst, which is any that has no value.
    pub fn worst(&self, side: fn(&CaseScore) -> &Sample) -> Option<&CaseScore> {
        let merit = |case| self.better.merit(side(case).value);
        let cases = self.cases.iter();
        cases.min_by(|&a, &b| merit(a).total_cmp(&merit(b)))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CaseScore {
    /// Unique within the figure, such as `10Mbit, 80ms, 1bdp`.
    pub case: String,
    #[serde(flatten)]
    pub own: Sample,
    pub reference: Sample,
}

/// One algorithm in one case.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// The mean over the seeds; absent if any of them has none.
    pub value: Option<f64>,
    /// For seeds 1, 2 and so on.
    pub values: Vec<Option<f64>>,
    /// The name of each seed's folder in `runs/`.
    pub runs: Vec<String>,
}

impl Sample {
    /// The run of the seed that did worst, from the scorecard in `dir`. `None` if only
    /// `scorecard.json` was kept, or if that was edited to name another folder.
    pub fn worst_run(&self, better: Better, dir: &Path) -> Result<Option<StoredRun>> {
        let runs = self.values.iter().zip(&self.runs);
        match runs.min_by(|a, b| better.merit(*a.0).total_cmp(&better.merit(*b.0))) {
            Some((_, name)) if name.chars().all(|c| c.is_ascii_hexdigit()) => {
                StoredRun::read(&run_dir(dir, name))
            }
            _ => Ok(None),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Better {
    Higher,
    Lower,
}

impl Better {
    /// Greater for a better value, and least for none.
    fn merit(self, value: Option<f64>) -> f64 {
        match (value, self) {
            (None, _) => f64::NEG_INFINITY,
            (Some(value), Self::Higher) => value,
            (Some(value), Self::Lower) => -value,
        }
    }

    /// Whether `value` is at least as good as `mark`.
    pub fn reaches(self, value: f64, mark: f64) -> bool {
        match self {
            Self::Higher => value >= mark,
            Self::Lower => value <= mark,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    #[default]
    Number,
    /// Of 1, and shown in percent.
    Fraction,
    Seconds,
}

impl Unit {
    pub fn shown(self) -> Shown {
        Shown::of(match self {
            Self::Number => "",
            Self::Fraction => "%",
            Self::Seconds => "ms",
        })
    }

    pub fn show(self, value: Option<f64>) -> String {
        match (self, value) {
            (_, None) => ABSENT.into(),
            (Self::Number, Some(value)) => short(value, 3),
            (Self::Fraction, Some(value)) => format!("{}%", short((1e4 * value).round() / 1e2, 3)),
            (Self::Seconds, Some(value)) => seconds(value),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Plot {
    #[default]
    Goodput,
    Window,
    Queue,
}
