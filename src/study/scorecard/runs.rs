//! Makes a scorecard's runs, and bears with an algorithm that takes its guest down.
//!
//! One run that crashes settles a criterion, and each that hangs costs many seconds. So the
//! runs go in rounds that double in size, and a criterion leaves after a round with a bad
//! run. Unlike stopping at once, that blames the same run however the cores were shared.

use std::collections::{HashMap, HashSet};
use std::num::NonZero;
use std::path::Path;

use anyhow::Result;

use super::Request;
use super::attempt::Attempt;
use super::cache::Cache;
use super::cases::CriterionPlan;
use crate::base::error::Status;
use crate::results::store::Store;
use crate::rig::run::{self, Crash, Job, Kernel, KernelWish, Planner, Probes, Wishes, in_guest};
use crate::rig::virtual_kernel::Image;
use crate::rig::virtual_kernel::module::{self, Module, Sources};
use crate::study::batch::{self, Event, Progress};

pub struct Bench {
    wishes: Wishes,
    image: Option<Image>,
    most_at_once: Option<NonZero<usize>>,
    pub cc_sha256: Option<String>,
}

impl Bench {
    /// Finds now whatever would fail every run through no fault in the algorithm's behaviour.
    pub fn new<'a>(
        request: &Request,
        all: impl Iterator<Item = &'a CriterionPlan<'a>>,
    ) -> Result<Self> {
        let wishes = Wishes {
            // In real time a scorecard takes hours, so nobody gets that unasked.
            kernel: match request.kernel {
                KernelWish::Auto => KernelWish::Virtual,
                chosen => chosen,
            },
            probes: Probes {
                check: request.check,
                lines: request.check,
                ..Probes::default()
            },
            ..Wishes::default()
        };
        let kernel = wishes
            .method(all.flat_map(CriterionPlan::runs), true)?
            .kernel;
        let image = (kernel == Kernel::Virtual).then(Image::find).transpose()?;
        for algorithm in [&request.cc.algorithm, &request.against] {
            if let Some(image) = image.as_ref().filter(|_| module::is_module(algorithm)) {
                let sources = Sources::read(Path::new(&algorithm.name))?;
                Module::of(image, &sources, &algorithm.name, wishes.probes.build())?;
            }
        }
        Ok(Self {
            wishes,
            image,
            most_at_once: request.most_at_once,
            cc_sha256: run::sha256(&request.cc.algorithm)?,
        })
    }

    pub fn is_virtual(&self) -> bool {
        self.image.is_some()
    }

    pub fn kernel_version(&self) -> Result<String> {
        Ok(match &self.image {
            Some(image) => image.manifest.version.clone(),
            None => nix::sys::utsname::uname()?.release().display().to_string(),
        })
    }

    /// The algorithm's attempts, and the reference's.
    pub fn run<'a>(
        &self,
        [own, reference]: [Vec<CriterionPlan<'a>>; 2],
        store: &Store,
        observe: &mut dyn FnMut(Event),
    ) -> Result<[Vec<Attempt<'a>>; 2]> {
        let (count, mut planner) = (own.len(), Planner::default());
        let attempts = own.into_iter().chain(reference);
        let attempts = attempts.map(|plan| self.attempt(plan, &mut planner));
        let mut attempts: Vec<Attempt> = attempts.collect::<Result<_>>()?;
        let [of_own, of_reference] = [&attempts[..count], &attempts[count..]].map(names);
        // A run on the host depends on the hour.
        let cache = match self.is_virtual() {
            true => Cache::open(),
            false => Cache::none(),
        };
        // A criterion may set a socket option that only the algorithm knows.
        let may_be_refused = |job: &Job| {
            let mut flows = job.scenario.flows.iter();
            !of_own.contains(&job.name) && flows.any(|flow| !flow.sockopts.is_empty())
        };

        let (mut seen, mut missing) = (HashSet::new(), HashSet::new());
        let (mut size, mut done, mut failures) = (1, 0, HashMap::new());
        loop {
            let pending = attempts.iter().flat_map(Attempt::pending);
            let pending = Vec::from_iter(pending.map(|(_, job)| job));
            if pending.is_empty() {
                break;
            }
            for job in pending.iter().filter(|job| seen.insert(job.name.clone())) {
                if store.done(job)?.is_none() && !cache.fetch(job, store) {
                    missing.insert(job.name.clone());
                }
            }
            if size == 1 && missing.len() < seen.len() {
                let (stored, all) = (seen.len() - missing.len(), seen.len());
                let note = format!("{stored} of {all} runs are stored already");
                observe(Event::Note(note));
            }
            let round = attempts.iter().flat_map(|one| one.pending().take(size));
            let round = round.map(|(_, job)| job);
            let round = Vec::from_iter(round.filter(|job| missing.remove(&job.name)));
            let total = done + round.len() + missing.len();
            let mut as_part = |event| observe(part_of(event, done, total));
            self.make(&round, store, &may_be_refused, &mut failures, &mut as_part)?;
            done += round.len();
            for job in round.iter().filter(|job| of_reference.contains(&job.name)) {
                cache.keep(job, store);
            }
            for attempt in &mut attempts {
                attempt.review(size, store.folder.path(), &failures)?;
            }
            size = size.saturating_mul(2);
        }
        let reference = attempts.split_off(count);
        Ok([attempts, reference])
    }

    fn attempt<'a>(&self, plan: CriterionPlan<'a>, planner: &mut Planner) -> Result<Attempt<'a>> {
        let method = self.wishes.method(plan.runs(), true)?;
        let mut jobs = Vec::new();
        for case in &plan.cases {
            let seeded = case.runs.iter().map(|scenario| {
                let mut job = planner.job(scenario.clone(), method)?;
                job.point
                    .insert(plan.criterion.id.clone(), case.name.clone());
                Ok(job)
            });
            jobs.push(seeded.collect::<Result<_>>()?);
        }
        Ok(Attempt::new(plan, jobs))
    }

    /// Adds to `failures` the first line of each error that is an algorithm's doing. Any other,
    /// such as that of a guest that was killed, ends the command, which can then resume.
    fn make(
        &self,
        jobs: &[&Job],
        store: &Store,
        may_be_refused: &dyn Fn(&Job) -> bool,
        failures: &mut HashMap<String, String>,
        observe: &mut dyn FnMut(Event),
    ) -> Result<()> {
        let (doubtful, usual): (Vec<&Job>, _) = jobs.iter().partition(|job| may_be_refused(job));
        let is_crash = |error: &anyhow::Error| error.is::<Crash>();
        let or_refusal = |error: &_| is_crash(error) || Status::of(error) == Status::BadInput;
        let mut errors = batch::fill(&usual, store, self.most_at_once, &is_crash, observe)?;
        let mut as_rest = |event| observe(part_of(event, usual.len(), jobs.len()));
        let rest = batch::fill(
            &doubtful,
            store,
            self.most_at_once,
            &or_refusal,
            &mut as_rest,
        );
        errors.extend(rest?);

        let crash = errors.iter().find(|(_, error)| is_crash(error));
        if let Some((_, error)) = crash.filter(|_| failures.is_empty()) {
            // If the guest cannot carry any run here, the algorithm is not to blame.
            in_guest::try_a_run()?;
            observe(Event::Note("a run crashed:".into()));
            for line in format!("{error:#}").lines() {
                observe(Event::Note(format!("  {line}")));
            }
        }
        failures.extend(errors.into_iter().map(|(name, error)| {
            let text = format!("{error:#}");
            (name, text.lines().next().unwrap_or_default().into())
        }));
        Ok(())
    }
}

/// Of every run that they may come to need.
fn names(attempts: &[Attempt]) -> HashSet<String> {
    let cases = attempts.iter().flat_map(|attempt| &attempt.cases);
    let jobs = cases.flat_map(|case| &case.jobs);
    jobs.map(|job| job.name.clone()).collect()
}

/// A round's progress as that of the whole.
fn part_of(event: Event, before: usize, total: usize) -> Event {
    match event {
        Event::Progress(round) => Event::Progress(Progress {
            done: before + round.done,
            total,
            left: None,
            ..round
        }),
        note @ Event::Note(_) => note,
    }
}
