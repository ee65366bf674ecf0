//! Turns scenarios into outcomes, by way of the batch machinery and the hunt's store.

use std::collections::HashMap;
use std::num::NonZero;
use std::path::Path;

use anyhow::Result;

use super::Request;
use super::space::resolve;
use crate::results::store::Store;
use crate::rig::run::{Job, Method, Planner, Probes, in_guest};
use crate::scenario::outcome::Outcome;
use crate::study::batch::{self, Event, Progress};

pub struct Runner<'a> {
    store: &'a Store,
    method: Method,
    most_at_once: Option<NonZero<usize>>,
    observe: &'a mut dyn FnMut(Event),
    planner: Planner,
    /// By the job's name. The store would make a run that has a bug again.
    known: HashMap<String, Outcome>,
    /// The runs that the search has asked for, and those that it will.
    searched: usize,
    planned: usize,
    /// Those that confirm, shrink and record the findings.
    pub follow_ups: usize,
    /// How many of those the progress reckons with.
    expected: usize,
    /// The name and the first warning of each run that was invalid without a bug.
    pub invalid: Vec<(String, String)>,
    has_tried_guest: bool,
}

impl<'a> Runner<'a> {
    pub fn new(
        request: &Request,
        method: Method,
        store: &'a Store,
        observe: &'a mut dyn FnMut(Event),
    ) -> Self {
        Self {
            store,
            method,
            most_at_once: request.most_at_once,
            observe,
            planner: Planner::default(),
            known: HashMap::new(),
            searched: 0,
            planned: request.runs,
            follow_ups: 0,
            expected: 0,
            invalid: Vec::new(),
            has_tried_guest: false,
        }
    }

    pub fn searched(&self) -> usize {
        self.searched
    }

    pub fn dir(&self) -> &Path {
        self.store.folder.path()
    }

    pub fn note(&mut self, text: String) {
        (self.observe)(Event::Note(text));
    }

    /// Tells the progress that about so many more will follow.
    pub fn expect(&mut self, follow_ups: usize) {
        self.expected = self.follow_ups + follow_ups;
    }

    /// Makes runs that count towards `--runs`.
    pub fn search(&mut self, texts: &[String], check: bool) -> Result<Vec<Outcome>> {
        let jobs = self.jobs(texts, self.method_with(check, false))?;
        let outcomes = self.make(&jobs)?;
        self.searched += texts.len();
        Ok(outcomes)
    }

    /// Makes runs that look into what the search has found.
    pub fn follow_up(&mut self, texts: &[String], check: bool) -> Result<Vec<Outcome>> {
        let jobs = self.jobs(texts, self.method_with(check, false))?;
        let outcomes = self.make(&jobs)?;
        self.follow_ups += texts.len();
        Ok(outcomes)
    }

    /// Makes a run with its series and the algorithm's state, and returns its name in the store.
    pub fn record(&mut self, text: String, check: bool) -> Result<String> {
        let mut jobs = self.jobs(&[text], self.method_with(check, true))?;
        self.make(&jobs)?;
        self.follow_ups += 1;
        Ok(jobs.remove(0).name)
    }

    fn method_with(&self, check: bool, series: bool) -> Method {
        let probes = Probes {
            check,
            inspect: series,
            ..Probes::default()
        };
        Method {
            probes,
            series,
            ..self.method
        }
    }

    fn jobs(&mut self, texts: &[String], method: Method) -> Result<Vec<Job>> {
        let job = |text: &String| self.planner.job(resolve(text)?, method);
        texts.iter().map(job).collect()
    }

    fn make(&mut self, jobs: &[Job]) -> Result<Vec<Outcome>> {
        let is_new = |job: &&Job| !self.known.contains_key(&job.name);
        let new = Vec::from_iter(jobs.iter().filter(is_new).cloned());
        let before = self.searched + self.follow_ups + jobs.len() - new.len();
        let total = (self.planned + self.follow_ups.max(self.expected)).max(before + new.len());
        // The notes are of crashes and stored runs, which are a hunt's daily fare.
        let mut as_part = |event| {
            if let Event::Progress(round) = event {
                (self.observe)(Event::Progress(Progress {
                    done: before + round.done,
                    total,
                    running: None,
                    left: None,
                }));
            }
        };
        let outcomes = batch::run(&new, Some(self.store), self.most_at_once, &mut as_part)?;
        for (job, outcome) in new.into_iter().zip(outcomes) {
            if outcome.crashed && !std::mem::replace(&mut self.has_tried_guest, true) {
                // If the guest cannot carry any run here, the algorithm is not to blame.
                in_guest::try_a_run()?;
            }
            if !outcome.valid && !outcome.crashed && outcome.bugs.is_empty() {
                let why = outcome.warnings.first().cloned().unwrap_or_default();
                self.invalid.push((job.name.clone(), why));
            }
            self.known.insert(job.name, outcome);
        }
        let outcome = |job: &Job| self.known[&job.name].clone();
        Ok(jobs.iter().map(outcome).collect())
    }
}
