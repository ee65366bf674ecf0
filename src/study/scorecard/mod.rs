//! A verdict on one algorithm, criterion by criterion.
//!
//! A criterion's file becomes runs by way of `plan`, once for
//! the algorithm and once for the reference. The runs become a [`card::Scorecard`],
//! and that becomes a table and a page. No code here knows any one criterion.

mod attempt;
mod cache;
pub mod card;
mod cases;
pub mod catalog;
mod criterion;
mod judge;
pub mod lineup;
mod page;
mod runs;
mod seeds;
mod subject;
pub mod tables;
#[cfg(test)]
mod tests;

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::base::error::bad_input;
use crate::base::host::folder::Folder;
use crate::results::store::Store;
use crate::results::store::files::{self, MANIFEST, REPORT, RESULT};
use crate::rig::run::KernelWish;
use crate::rig::virtual_kernel::installed;
use crate::scenario::Algorithm;
use crate::scenario::outcome::{Coverage, FORMAT};
use crate::study::batch::Event;
use crate::study::reproduce::holds_reproduction;
use card::Scorecard;
pub use cases::CriterionPlan;
pub use criterion::Criterion;
use runs::Bench;
pub use seeds::Effort;
pub use subject::Subject;

/// What to judge, and how.
pub struct Request {
    pub cc: Subject,
    pub against: Algorithm,
    pub criteria: Vec<Criterion>,
    pub effort: Effort,
    pub kernel: KernelWish,
    /// Whether each run is made under `--check`.
    pub check: bool,
    pub most_at_once: Option<NonZero<usize>>,
}

/// Makes the runs that `dir` lacks, and stores the scorecard beside them.
pub fn make(request: &Request, dir: &Path, observe: &mut dyn FnMut(Event)) -> Result<Scorecard> {
    let plan = |subject: &Subject| -> Result<Vec<CriterionPlan>> {
        let criteria = request.criteria.iter();
        criteria
            .map(|criterion| CriterionPlan::new(criterion, subject, request.effort))
            .collect()
    };
    let mut against = Subject::from(request.against.clone());
    against.path = request.cc.path;
    let plans = [plan(&request.cc)?, plan(&against)?];
    let bench = Bench::new(request, plans.iter().flatten())?;
    let store = open(dir)?;
    let [own, reference] = bench.run(plans, &store, observe)?;

    let criteria = own.iter().zip(&reference).map(|(own, reference)| {
        judge::criterion(own, reference, command(request, own.plan.criterion))
    });
    let cases = own.iter().chain(&reference).flat_map(|one| &one.cases);
    let mut runs = cases.filter_map(|case| store.done(case.jobs.first()?).ok()?);
    let any_run = runs.next().unwrap_or_default();
    let mut coverage = Vec::new();
    for attempt in &own {
        Coverage::merge(&mut coverage, &attempt.coverage);
    }
    let card = Scorecard {
        format: FORMAT,
        cc: request.cc.algorithm.name.clone(),
        cc_sha256: bench.cc_sha256.clone(),
        params: request.cc.algorithm.params.clone(),
        sockopts: request.cc.sockopts.clone(),
        path: request.cc.path.map(Into::into),
        against: request.against.name.clone(),
        quick: request.effort.quick,
        kernel: bench.kernel_version()?,
        virtual_kernel: bench.is_virtual(),
        kernel_name: any_run.kernel_name,
        kernel_sha256: any_run.kernel_sha256,
        checked: request.check,
        coverage,
        criteria: criteria.collect(),
    };
    store.folder.write(card::FILE, files::to_json(&card)?)?;
    Ok(card)
}

/// Writes the page of the scorecard in `dir`, and returns its path.
pub fn draw(card: &Scorecard, dir: &Path) -> Result<PathBuf> {
    Folder::create(dir)?.write(REPORT, page::draw(card, dir)?)
}

fn open(dir: &Path) -> Result<Store> {
    let is_there = |name: &str| dir.join(name).exists();
    if is_there(MANIFEST.name) || is_there(RESULT.name) || holds_reproduction(dir) {
        return Err(bad_input(
            format!("{} holds the results of another command", dir.display()),
            "name another folder with --out",
        ));
    }
    let store = Store::exclusive(dir)?;
    // Better now than after the runs.
    store.folder.check_replaceable(&[card::FILE, REPORT])?;
    Ok(store)
}

/// The command that judges one criterion alone.
fn command(request: &Request, criterion: &Criterion) -> String {
    let Algorithm { name, params } = &request.cc.algorithm;
    let mut words = vec![name.clone()];
    let params = params.iter().map(|(name, value)| (name.as_str(), value));
    let sockopts = request.cc.sockopts.iter();
    for (name, value) in params.chain(sockopts.map(|text| (subject::SOCKOPTS, text))) {
        words.extend(["--set".into(), format!("{name}={value}")]);
    }
    if let Some(path) = request.cc.path {
        words.extend(["--path", path].map(String::from));
    }
    if request.against.name != catalog::USUAL_REFERENCE {
        words.extend(["--against".into(), request.against.name.clone()]);
    }
    if request.kernel == KernelWish::Host {
        words.extend(["--kernel", "host"].map(String::from));
    } else if installed::chosen() != installed::DEFAULT {
        words.extend(["--kernel".into(), installed::chosen()]);
    }
    words.extend(request.effort.quick.then(|| "--quick".into()));
    words.extend(request.check.then(|| "--check".into()));
    if let Some(seeds) = request.effort.seeds {
        words.extend(["--seeds".into(), seeds.to_string()]);
    }
    words.extend(["--only".into(), criterion.name.clone()]);
    let words = words.iter().map(|word| for_shell(word));
    format!("cwndlab scorecard {}", Vec::from_iter(words).join(" "))
}

pub fn for_shell(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./=%,:+".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
