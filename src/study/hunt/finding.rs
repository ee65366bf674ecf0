//! What a hunt has found, as `--json` prints it, and the files that go with it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Serialize;

use super::runner::Runner;
use super::space::Sketch;
use super::{Goal, Request};
use crate::base::host::digest;
use crate::base::host::folder::{Folder, Product};
use crate::base::text::printable;
use crate::results::report::pages;
use crate::results::store::files::{REPORT, StoredRun};
use crate::results::store::run_dir;
use crate::rig::virtual_kernel::installed;
use crate::scenario::Algorithm;
use crate::scenario::outcome::Bug;
use crate::study::scorecard::for_shell;

pub const FILE: Product<'_> = Product {
    name: "hunt.json",
    marks: &[b"{\n  \"format\":", b"\"findings\":"],
};
const FOLDER: &str = "findings";
const NOTICE: &str = "# Found by cwndlab hunt";

#[derive(Debug, Serialize)]
pub struct Hunt {
    pub format: u32,
    /// Those of the search.
    pub runs: usize,
    /// Those that confirmed, shrank and recorded what it found.
    pub follow_up_runs: usize,
    pub cc: String,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub params: BTreeMap<String, String>,
    pub goals: Vec<Goal>,
    pub seed: u64,
    pub kernel: String,
    pub findings: Vec<Finding>,
    pub warnings: Vec<String>,
}

impl Hunt {
    pub fn has_bug(&self) -> bool {
        (self.findings.iter()).any(|finding| finding.goal == Goal::Bugs)
    }
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub goal: Goal,
    pub what: String,
    /// The goal's figure, or a stalled flow's share.
    pub value: Option<f64>,
    pub scenario: PathBuf,
    /// One word for it, such as `crash` or `stall`.
    pub kind: &'static str,
    /// The same figure with the other algorithm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub against: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bug: Option<Bug>,
    /// How many of the search's runs had the bug.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seen: Option<usize>,
    /// What repeats it.
    pub command: String,
    #[serde(skip)]
    pub text: String,
    /// The algorithm's run and then the other's, each with its label and its name in the store.
    #[serde(skip)]
    pub runs: Vec<(String, String)>,
}

/// A finding that has no files yet.
pub struct Found {
    pub goal: Goal,
    pub kind: &'static str,
    pub what: String,
    pub sketch: Sketch,
    pub value: Option<f64>,
    pub against: Option<(Algorithm, f64)>,
    pub bug: Option<Bug>,
    pub seen: Option<usize>,
    /// What its scenario expects, so that `run` fails for as long as a stall is there.
    pub least_share: Option<f64>,
}

impl Found {
    pub fn new(goal: Goal, kind: &'static str, what: String, sketch: Sketch) -> Self {
        Self {
            goal,
            kind,
            what,
            sketch,
            value: None,
            against: None,
            bug: None,
            seen: None,
            least_share: None,
        }
    }

    /// Writes its scenario, and runs that again to look inside the algorithm.
    pub fn keep(self, request: &Request, runner: &mut Runner<'_>) -> Result<Finding> {
        let mut text = self.sketch.text(&request.cc);
        let check = self.bug.is_some();
        let mut runs = vec![(request.name(), record(text.clone(), check, runner)?)];
        if let Some((other, _)) = &self.against {
            let name = record(self.sketch.text(other), false, runner)?;
            runs.push((request.name_of_other(other), name));
        }
        if let Some(share) = self.least_share {
            text += &format!("\n[expect]\n\"flows.0.share\" = {{ min = {share:.3} }}\n");
        }

        // Its name follows from its content, so a later hunt replaces no earlier finding.
        let content = format!("{NOTICE}: {}\n{text}", printable(&self.what));
        let digest = digest::short(content.as_bytes());
        let file = Product {
            name: &format!("{}-{}.toml", self.kind, &digest[..6]),
            marks: &[NOTICE.as_bytes()],
        };
        let scenario = Folder::create(&runner.dir().join(FOLDER))?.write(file, content)?;
        let command = format!(
            "cwndlab run {} --kernel {}{}",
            for_shell(&scenario.to_string_lossy()),
            for_shell(&installed::chosen()),
            if check { " --check" } else { "" }
        );
        Ok(Finding {
            goal: self.goal,
            what: self.what,
            value: self.value,
            scenario,
            kind: self.kind,
            against: self.against.map(|(_, value)| value),
            bug: self.bug,
            seen: self.seen,
            command,
            text,
            runs,
        })
    }
}

fn record(text: String, check: bool, runner: &mut Runner<'_>) -> Result<String> {
    let name = runner.record(text, check)?;
    let dir = run_dir(runner.dir(), &name);
    let run = StoredRun::read(&dir)?.with_context(|| format!("{} has gone", dir.display()))?;
    Folder::create(&dir)?.write(REPORT, pages::run(&run)?)?;
    Ok(name)
}
