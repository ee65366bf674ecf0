//! The search for a goal's worst figure, alone or beside another algorithm's on the same path.

use anyhow::Result;

use super::bugs::Catch;
use super::finding::Found;
use super::goal::Reading;
use super::runner::Runner;
use super::shrink::shrink;
use super::space::{Case, Space};
use super::{Request, evolve};
use crate::scenario::outcome::Outcome;
use crate::scenario::{Algorithm, Rng};

const SHRINKING_TRIES: usize = 48;

/// The algorithm's figure, and the other's.
type Readings = (Reading, Option<Reading>);

/// Spends about `runs` runs. A crash on the way goes to `catch`.
pub fn hunt<'a>(
    request: &Request,
    space: Space<'a>,
    (runs, rng): (usize, &mut Rng),
    runner: &mut Runner<'_>,
    catch: &mut Catch<'a>,
) -> Result<Option<Found>> {
    let (goal, against) = (space.goal, request.reference_for(space.goal));
    let algorithms = Vec::from_iter([&request.cc].into_iter().chain(&against));
    let texts = |cases: &[Case]| {
        let both = |case: &Case| Vec::from_iter(algorithms.iter().map(|cc| case.sketch.text(cc)));
        Vec::from_iter(cases.iter().flat_map(both))
    };
    let score = |outcomes: &[Outcome]| -> Option<(f64, Readings)> {
        let own = goal.read(&outcomes[0])?;
        let other = match outcomes.get(1) {
            Some(outcome) => Some(goal.read(outcome)?),
            None => None,
        };
        Some((goal.badness(own, other), (own, other)))
    };

    let count = (runs / algorithms.len()).max(1);
    let worst = evolve::best(space, count, rng, |cases| {
        if catch.hangs_often() {
            return Ok(Vec::new());
        }
        let outcomes = runner.search(&texts(cases), false)?;
        let each = outcomes.chunks(algorithms.len());
        for (case, outcomes) in cases.iter().zip(each.clone()) {
            catch.add(space, case, &outcomes[0], runner);
        }
        Ok(each.map(score).collect())
    })?;
    let Some(worst) = worst.filter(|(_, (badness, _))| *badness >= goal.notable()) else {
        return Ok(None);
    };

    // A plainer scenario is worth a little of the figure, and less of an extreme one.
    let badness = worst.1.0;
    let least = badness - 0.1 * badness.min(1.0 - badness);
    runner.expect(SHRINKING_TRIES * algorithms.len());
    let (case, (_, readings)) = shrink(space, worst, SHRINKING_TRIES, |cases| {
        let outcomes = runner.follow_up(&texts(cases), false)?;
        let scores = outcomes.chunks(algorithms.len()).map(score);
        Ok(Vec::from_iter(
            scores.map(|it| it.filter(|(badness, _)| *badness >= least)),
        ))
    })?;
    Ok(Some(found(request, space, case, readings, against)))
}

fn found(
    request: &Request,
    Space { goal, .. }: Space<'_>,
    case: Case,
    (own, other): Readings,
    against: Option<Algorithm>,
) -> Found {
    let mut what = goal.describe(own.value);
    if let Some((against, other)) = against.as_ref().zip(other) {
        let name = request.name_of_other(against);
        what += &format!(", against {} with {name}", goal.show(other.value));
    }
    Found {
        value: Some(own.value),
        against: against.zip(other.map(|other| other.value)),
        ..Found::new(goal, goal.name(), what, case.sketch)
    }
}
