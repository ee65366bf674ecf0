//! One criterion for one algorithm: the runs that it still needs, and what the others showed.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result};

use super::cases::CriterionPlan;
use super::catalog;
use crate::results::store::files::StoredRun;
use crate::results::store::run_dir;
use crate::rig::run::Job;
use crate::scenario::outcome::Coverage;
use crate::study::plan::figure::Figure;
use crate::study::plan::traces::Traces;

pub struct Attempt<'a> {
    pub plan: CriterionPlan<'a>,
    /// For each of the plan's cases.
    pub cases: Vec<Tried>,
    /// The first run that crashed or was invalid, and why.
    pub problem: Option<String>,
    /// Over the runs that have given figures.
    pub coverage: Vec<Coverage>,
}

pub struct Tried {
    /// One for each seed that the case may come to need.
    pub jobs: Vec<Job>,
    /// So many of them are needed, by what is known so far.
    wanted: usize,
    /// For each seed that has run, each of its trial's figures; NaN where there is none.
    values: Vec<Vec<f64>>,
}

impl Tried {
    /// What each seed gave for the trial's figure at `place`.
    pub fn values(&self, place: usize) -> Vec<f64> {
        self.values.iter().map(|run| run[place]).collect()
    }
}

impl<'a> Attempt<'a> {
    /// `jobs` has one for each run of each case.
    pub fn new(plan: CriterionPlan<'a>, jobs: Vec<Vec<Job>>) -> Self {
        let cases = plan.cases.iter().zip(jobs).map(|(case, jobs)| Tried {
            jobs,
            wanted: case.seeds.first,
            values: Vec::new(),
        });
        Self {
            cases: cases.collect(),
            plan,
            problem: None,
            coverage: Vec::new(),
        }
    }

    /// The runs that it is waiting for, each with the index of its case.
    pub fn pending(&self) -> impl Iterator<Item = (usize, &Job)> {
        let cases = self.cases.iter().enumerate();
        let cases = cases.filter(|_| self.problem.is_none());
        cases.flat_map(|(index, case)| {
            let jobs = case.jobs[case.values.len()..case.wanted].iter();
            jobs.map(move |job| (index, job))
        })
    }

    /// Takes in the first `count` pending runs. They are in the store at `dir`, or among `failures`.
    pub fn review(
        &mut self,
        count: usize,
        dir: &Path,
        failures: &HashMap<String, String>,
    ) -> Result<()> {
        for index in Vec::from_iter(self.pending().take(count).map(|(index, _)| index)) {
            let (case, tried) = (&self.plan.cases[index], &mut self.cases[index]);
            let job = &tried.jobs[tried.values.len()];
            let run = match valid_run(job, dir, failures)? {
                Ok(run) => run,
                Err(why) => {
                    let comma = if case.name.is_empty() { "" } else { ", " };
                    let seed = job.scenario.seed;
                    self.problem = Some(format!("{}{comma}seed {seed}: {why}", case.name));
                    return Ok(());
                }
            };
            Coverage::merge(&mut self.coverage, &run.outcome.coverage);
            let criterion = self.plan.criterion;
            let values = measure(&case.figures, job, &run);
            let faulty = |error| catalog::CRITERIA.faulty(&criterion.name, &error);
            tried.values.push(values.map_err(faulty)?);
            if tried.values.len() == tried.wanted {
                let figures = criterion.trials[case.trial].figures.iter().enumerate();
                let wanted =
                    figures.map(|(place, figure)| case.seeds.wanted(&tried.values(place), figure));
                tried.wanted = wanted.fold(tried.wanted, usize::max);
            }
        }
        Ok(())
    }
}

/// The run, or else why it has no figures.
fn valid_run(
    job: &Job,
    dir: &Path,
    failures: &HashMap<String, String>,
) -> Result<Result<StoredRun, String>> {
    if let Some(why) = failures.get(&job.name) {
        return Ok(Err(why.clone()));
    }
    let dir = run_dir(dir, &job.name);
    let run = StoredRun::read(&dir)?.with_context(|| format!("{} has gone", dir.display()))?;
    if run.outcome.valid {
        return Ok(Ok(run));
    }
    let why = run.outcome.warnings.first().map_or("", String::as_str);
    Ok(Err(format!("the run is invalid: {why}")))
}

fn measure(figures: &[Option<Figure>], job: &Job, run: &StoredRun) -> Result<Vec<f64>> {
    let result = serde_json::to_value(&run.outcome)?;
    let traces = Traces {
        dir: &run.dir,
        scenario: &job.scenario,
    };
    let value = |figure: &Option<Figure>| match figure {
        Some(figure) => figure.of(&result, Some(&traces)),
        None => Ok(f64::NAN),
    };
    figures.iter().map(value).collect()
}
