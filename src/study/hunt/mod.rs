//! A search for the scenarios that break an algorithm, or that bring out its worst.
//!
//! A `space` makes a scenario from named choices. `bugs` draws those at random, and `figures`
//! breeds them; `shrink` then makes each finding plain. No code here knows any one algorithm.
//! Runs are asked for in rounds of fixed sizes, so the seed and their number alone decide the
//! result, and a hunt resumes by doing the same again with the runs that are stored.

mod bugs;
mod choice;
mod evolve;
mod figures;
mod finding;
mod goal;
pub mod page;
mod runner;
mod shrink;
mod space;
mod stall;
#[cfg(test)]
mod tests;

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rand::SeedableRng;

use crate::base::error::bad_input;
use crate::base::number::counted;
use crate::results::store::files::{self, MANIFEST, REPORT, RESULT};
use crate::results::store::{Store, run_dir};
use crate::rig::run::{self, Kernel, KernelWish, Probes, Wishes};
use crate::rig::virtual_kernel::Image;
use crate::scenario::outcome::FORMAT;
use crate::scenario::{Algorithm, Rng};
use crate::study::batch::Event;
use crate::study::reproduce::holds_reproduction;
use crate::study::scorecard::{Subject, card};
use bugs::Catch;
pub use finding::Hunt;
pub use goal::Goal;
use runner::Runner;
pub use space::{Pins, SpaceKind};
use space::{RIVAL, Space, named};

/// For each goal.
pub const USUAL_RUNS: usize = 1000;

/// What to hunt, and how.
pub struct Request {
    pub cc: Algorithm,
    pub against: Option<Algorithm>,
    pub goals: Vec<Goal>,
    pub space: Option<SpaceKind>,
    pub pins: Pins,
    /// The goals share them evenly.
    pub runs: usize,
    pub seed: u64,
    pub most_at_once: Option<NonZero<usize>>,
}

/// Checks an algorithm, and names it so that a scenario finds it from any folder.
pub fn algorithm(name: &str, settings: &[String]) -> Result<Algorithm> {
    let mut algorithm = Subject::new(name, settings)?.algorithm;
    if algorithm.is_file() {
        algorithm.name = std::path::absolute(name)?.to_string_lossy().into_owned();
    }
    Ok(algorithm)
}

impl Request {
    /// Without another algorithm to show what is possible, the wide space's worst path would
    /// be one that defeats everybody.
    fn space_for(&self, goal: Goal) -> Space<'_> {
        let usual = match goal == Goal::Bugs || self.against.is_some() {
            true => SpaceKind::Wide,
            false => SpaceKind::Steps,
        };
        Space {
            kind: self.space.unwrap_or(usual),
            goal,
            pins: &self.pins,
        }
    }

    /// The harm that a flow suffers from its own kind is accepted already.
    fn reference_for(&self, goal: Goal) -> Option<Algorithm> {
        let usual = (goal == Goal::Harm).then(|| named(RIVAL));
        self.against.clone().or(usual)
    }

    /// Every algorithm should find its way back as fast as Reno does.
    fn reference_for_stalls(&self) -> Algorithm {
        self.against.clone().unwrap_or_else(|| named("reno"))
    }

    fn name(&self) -> String {
        let params = self.cc.params.iter();
        let params = params.map(|(name, value)| format!(" {name}={value}"));
        file_name(&self.cc) + &String::from_iter(params)
    }

    /// Two versions of an algorithm may differ only in their folders.
    fn name_of_other(&self, other: &Algorithm) -> String {
        match file_name(other) {
            name if name == self.name() => other.name.clone(),
            name => name,
        }
    }
}

fn file_name(cc: &Algorithm) -> String {
    let name = Path::new(&cc.name).file_name();
    name.map_or(cc.name.clone(), |name| name.display().to_string())
}

/// Makes the runs that `dir` lacks, and stores the findings beside them. Returns the page too.
pub fn make(
    request: &Request,
    dir: &Path,
    observe: &mut dyn FnMut(Event),
) -> Result<(Hunt, PathBuf)> {
    let image = Image::find().map_err(|error| error.context("a hunt needs the virtual kernel"))?;
    let wishes = Wishes {
        kernel: KernelWish::Virtual,
        ..Wishes::default()
    };
    let method = wishes.method([], false)?;
    // A module that does not compile is better found now than as the fault of some run.
    let probes = Probes {
        check: request.goals.contains(&Goal::Bugs),
        ..Probes::default()
    };
    run::prepare(&request.cc, Kernel::Virtual, probes)?;
    if let Some(other) = &request.against {
        run::prepare(other, Kernel::Virtual, Probes::default())?;
    }
    let store = open(dir)?;
    let mut runner = Runner::new(request, method, &store, observe);

    let (mut catch, mut found) = (Catch::new(&request.cc), Vec::new());
    for (index, &goal) in request.goals.iter().enumerate() {
        let runs = (request.runs + index) / request.goals.len();
        let rng = &mut Rng::seed_from_u64(request.seed);
        let search = if goal == Goal::Bugs {
            bugs::hunt
        } else {
            figures::hunt
        };
        let space = request.space_for(goal);
        found.extend(search(
            request,
            space,
            (runs, rng),
            &mut runner,
            &mut catch,
        )?);
    }
    let mut warnings = Vec::from_iter(catch.hangs_often().then(|| {
        "the hunt stopped early, since runs hang or cannot start; mend that, and hunt again".into()
    }));
    found.splice(..0, catch.shrink(&mut runner)?);
    found.sort_by_key(|found| found.goal != Goal::Bugs);
    let findings = found.into_iter().map(|it| it.keep(request, &mut runner));
    let findings = findings.collect::<Result<_>>()?;
    warnings.extend(runner.invalid.first().map(|(name, why)| {
        format!(
            "left out as invalid: {}, such as {}, where {why}",
            counted(runner.invalid.len(), "run"),
            run_dir(dir, name).display()
        )
    }));

    let hunt = Hunt {
        format: FORMAT,
        runs: runner.searched(),
        follow_up_runs: runner.follow_ups,
        cc: request.cc.name.clone(),
        params: request.cc.params.clone(),
        goals: request.goals.clone(),
        seed: request.seed,
        kernel: image.manifest.version,
        findings,
        warnings,
    };
    store.folder.write(finding::FILE, files::to_json(&hunt)?)?;
    let page = store
        .folder
        .write(REPORT, page::draw(request, &hunt, dir)?)?;
    Ok((hunt, page))
}

fn open(dir: &Path) -> Result<Store> {
    let is_there = |name: &str| dir.join(name).exists();
    if [MANIFEST.name, RESULT.name, card::FILE.name]
        .into_iter()
        .any(is_there)
        || holds_reproduction(dir)
    {
        return Err(bad_input(
            format!("{} holds the results of another command", dir.display()),
            "name another folder with --out",
        ));
    }
    let store = Store::exclusive(dir)?;
    // Better now than after the runs.
    store.folder.check_replaceable(&[finding::FILE, REPORT])?;
    Ok(store)
}
