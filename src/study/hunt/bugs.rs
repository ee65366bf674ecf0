//! The search for bugs: cases drawn at random under `--check`, with one finding for each cause.

use anyhow::Result;

use super::choice::Answers;
use super::finding::Found;
use super::runner::Runner;
use super::shrink::shrink;
use super::space::{Case, Space};
use super::stall::{Examiner, Stall};
use super::{Goal, Request};
use crate::base::number::short;
use crate::scenario::outcome::{Bug, BugKind, Outcome};
use crate::scenario::{Algorithm, Rng};

/// Rounds double up to this size, so that an algorithm which always hangs is given up at once.
const LARGEST_ROUND: usize = 64;
const SHRINKING_TRIES: usize = 80;
/// About how many one try takes.
const RUNS_FOR_A_STALL: usize = 3;
/// A run that hangs takes as long as dozens of others, so the search ends after this many.
const MOST_HANGS: usize = 8;
const TRIES_FOR_A_HANG: usize = 20;

/// Spends `runs` runs, unless many hang. Returns a stall, and leaves the other bugs in `catch`.
pub fn hunt<'a>(
    request: &Request,
    space: Space<'a>,
    (runs, rng): (usize, &mut Rng),
    runner: &mut Runner<'_>,
    catch: &mut Catch<'a>,
) -> Result<Option<Found>> {
    let (cc, other) = (&request.cc, request.reference_for_stalls());
    let examiner = Examiner { cc, other: &other };
    let (mut done, mut stalled) = (0, None);
    while done < runs && !catch.hangs_often() {
        let size = done.clamp(2, LARGEST_ROUND).min(runs - done);
        let cases = (0..size).map(|_| space.draw(rng, |_| Answers::new()));
        let cases = cases.collect::<Result<Vec<_>>>()?;
        let outcomes = runner.search(&texts(&cases, cc), true)?;
        for (case, outcome) in cases.into_iter().zip(outcomes) {
            catch.add(space, &case, &outcome, runner);
            // Nothing tells one stall's cause from another's, so the first stands for all.
            if stalled.is_none()
                && let Some(stall) = examiner.examine(&case.sketch, &outcome, runner)?
            {
                runner.note("found: a stall".into());
                stalled = Some((case, stall));
            }
        }
        done += size;
    }
    let Some(stalled) = stalled else {
        return Ok(None);
    };
    runner.expect(SHRINKING_TRIES * RUNS_FOR_A_STALL);
    let (_, stall) = shrink(space, stalled, SHRINKING_TRIES, |cases| {
        let outcomes = runner.follow_up(&texts(cases, cc), true)?;
        let both = cases.iter().zip(&outcomes);
        both.map(|(case, outcome)| examiner.examine(&case.sketch, outcome, runner))
            .collect()
    })?;
    Ok(Some(found_stall(request, stall, other)))
}

fn found_stall(request: &Request, stall: Stall, other: Algorithm) -> Found {
    let what = format!(
        "it stays at {} of a calm link, with a window of {}, where {} gets {}",
        Goal::Bugs.show(stall.share),
        short(stall.cwnd, 3),
        request.name_of_other(&other),
        Goal::Bugs.show(stall.others_share),
    );
    Found {
        value: Some(stall.share),
        least_share: Some(stall.others_share / 2.0),
        against: Some((other, stall.others_share)),
        ..Found::new(Goal::Bugs, "stall", what, stall.sketch)
    }
}

fn texts(cases: &[Case], cc: &Algorithm) -> Vec<String> {
    cases.iter().map(|case| case.sketch.text(cc)).collect()
}

/// What makes two bugs one. A line may fail a check and then crash, and an endless loop
/// is caught at any of its lines.
#[derive(PartialEq)]
enum Cause {
    Line(Option<String>, u32),
    /// With what happened, less its numbers.
    Function(BugKind, Option<String>, String),
}

impl Cause {
    fn of(bug: &Bug) -> Self {
        match bug.line {
            Some(line) if bug.kind != BugKind::EndlessLoop => Self::Line(bug.file.clone(), line),
            _ => {
                let words = bug.what.split_whitespace();
                let words = words.filter(|word| !word.contains(|c: char| c.is_ascii_digit()));
                Self::Function(bug.kind, bug.function.clone(), words.collect())
            }
        }
    }
}

struct Caught<'a> {
    space: Space<'a>,
    /// The plainest of those that had the bug.
    case: Case,
    bug: Bug,
    runs: usize,
}

/// The bugs that any of a hunt's searches has met, one for each cause.
pub struct Catch<'a> {
    cc: &'a Algorithm,
    caught: Vec<Caught<'a>>,
}

impl<'a> Catch<'a> {
    pub fn new(cc: &'a Algorithm) -> Self {
        let caught = Vec::new();
        Self { cc, caught }
    }

    pub fn hangs_often(&self) -> bool {
        let hangs = self.caught.iter().filter(|it| counts_as_hang(&it.bug));
        hangs.map(|caught| caught.runs).sum::<usize>() >= MOST_HANGS
    }

    pub fn add(
        &mut self,
        space: Space<'a>,
        case: &Case,
        outcome: &Outcome,
        runner: &mut Runner<'_>,
    ) {
        for bug in own_bugs(outcome, self.cc) {
            let mut known = self.caught.iter_mut();
            match known.find(|known| Cause::of(&known.bug) == Cause::of(&bug)) {
                Some(known) => {
                    known.runs += 1;
                    if case.oddness() < known.case.oddness() {
                        (known.space, known.case, known.bug) = (space, case.clone(), bug);
                    }
                }
                None => {
                    runner.note(format!("found: {}", describe(&bug)));
                    self.caught.push(Caught {
                        space,
                        case: case.clone(),
                        bug,
                        runs: 1,
                    });
                }
            }
        }
    }

    pub fn shrink(self, runner: &mut Runner<'_>) -> Result<Vec<Found>> {
        runner.expect(SHRINKING_TRIES * self.caught.len());
        let found = |caught: Caught<'_>| {
            let most = match counts_as_hang(&caught.bug) {
                true => TRIES_FOR_A_HANG,
                false => SHRINKING_TRIES,
            };
            let cause = Cause::of(&caught.bug);
            let same = |outcome: &Outcome| {
                let mut bugs = own_bugs(outcome, self.cc).into_iter();
                bugs.find(|bug| Cause::of(bug) == cause)
            };
            let (case, bug) = shrink(caught.space, (caught.case, caught.bug), most, |cases| {
                let outcomes = runner.follow_up(&texts(cases, self.cc), true)?;
                Ok(outcomes.iter().map(same).collect())
            })?;
            let mut found = Found::new(Goal::Bugs, label(bug.kind), describe(&bug), case.sketch);
            (found.bug, found.seen) = (Some(bug), Some(caught.runs));
            Ok(found)
        };
        self.caught.into_iter().map(found).collect()
    }
}

/// A crash has no link time if the module does not load, which no other scenario will change,
/// or if the guest is stuck or out of memory, which takes as long as a hang.
fn counts_as_hang(bug: &Bug) -> bool {
    bug.kind == BugKind::EndlessLoop || bug.kind == BugKind::Crash && bug.time_s.is_none()
}

/// One for each cause, without those of its competitors.
fn own_bugs(outcome: &Outcome, cc: &Algorithm) -> Vec<Bug> {
    let mut own: Vec<Bug> = Vec::new();
    for bug in &outcome.bugs {
        let flow = bug.flow.and_then(|flow| outcome.flows.get(flow));
        let is_known = own.iter().any(|earlier| follows_from(bug, earlier));
        if flow.is_none_or(|flow| flow.cc == cc.name) && !is_known {
            own.push(bug.clone());
        }
    }
    // A guest can also go down without naming a place, as when its memory is used up.
    if outcome.crashed && outcome.bugs.is_empty() {
        own.push(Bug {
            kind: BugKind::Crash,
            what: outcome.warnings.first().cloned().unwrap_or_default(),
            function: None,
            file: None,
            line: None,
            time_s: None,
            flow: None,
        });
    }
    own
}

/// A senseless window or pacing rate is put down to a bug that the same ACK has met.
fn follows_from(bug: &Bug, earlier: &Bug) -> bool {
    let is_symptom = matches!(bug.kind, BugKind::Window | BugKind::PacingRate);
    let is_at_once = (bug.time_s, bug.flow) == (earlier.time_s, earlier.flow);
    Cause::of(bug) == Cause::of(earlier) || is_symptom && is_at_once
}

fn describe(bug: &Bug) -> String {
    match bug.place() {
        Some(place) => format!("{}, in {place}", bug.what),
        None => bug.what.clone(),
    }
}

fn label(kind: BugKind) -> &'static str {
    match kind {
        BugKind::Crash => "crash",
        BugKind::EndlessLoop => "hang",
        _ => "check",
    }
}
