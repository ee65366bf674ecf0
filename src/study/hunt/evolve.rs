//! An evolution strategy over a space's choices: the best cases so far are varied and crossed.
//!
//! The optimization libraries work on vectors of one length. A case has choices that exist only
//! if another was made, and many that are no numbers, so none of them fits.

use anyhow::Result;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::choice::Answers;
use super::space::{Case, Space};
use crate::scenario::Rng;

const GENERATION: usize = 16;
const PARENTS: usize = 8;
/// The part of the cases at the start that are drawn at random.
const SURVEY: f64 = 0.25;
/// The part of the later ones, which may find another hill.
const NEWCOMERS: f64 = 0.1;
const CROSSED: f64 = 0.25;

/// Asks `score` about `count` cases, and returns the one with the highest score above zero.
pub fn best<T>(
    space: Space<'_>,
    count: usize,
    rng: &mut Rng,
    mut score: impl FnMut(&[Case]) -> Result<Vec<Option<(f64, T)>>>,
) -> Result<Option<(Case, (f64, T))>> {
    // The best comes first.
    let mut parents: Vec<(Case, (f64, T))> = Vec::new();
    for first in (0..count).step_by(GENERATION) {
        let case = |number| {
            let is_survey = (number as f64) < SURVEY * count as f64 || parents.is_empty();
            space.draw(rng, |rng| match is_survey || rng.random_bool(NEWCOMERS) {
                true => Answers::new(),
                false => child(&Vec::from_iter(parents.iter().map(|it| &it.0)), rng),
            })
        };
        let cases = (first..count.min(first + GENERATION)).map(case);
        let cases = cases.collect::<Result<Vec<_>>>()?;
        let scores = score(&cases)?;
        let scored = cases.into_iter().zip(scores);
        parents.extend(scored.filter_map(|(case, score)| Some((case, score?))));
        parents.retain(|(_, (score, _))| *score > 0.0);
        parents.sort_by(|(_, (a, _)), (_, (b, _))| b.total_cmp(a));
        // An equal score means a change that did nothing, and such twins would crowd out the rest.
        parents.dedup_by_key(|(_, (score, _))| *score);
        parents.truncate(PARENTS);
    }
    Ok(parents.into_iter().next())
}

fn child(parents: &[&Case], rng: &mut Rng) -> Answers {
    let mut better_of_two = || {
        let [a, b] = [(); 2].map(|()| rng.random_range(0..parents.len()));
        parents[a.min(b)]
    };
    let (parent, other) = (better_of_two(), better_of_two());
    let mut answers = parent.answers();
    if rng.random_bool(CROSSED) {
        let rest = &other.choices[rng.random_range(0..other.choices.len())..];
        answers.extend(rest.iter().map(|it| (it.name.clone(), it.value)));
    }
    let count = rng.random_range(2..=6);
    for choice in parent.choices.sample(rng, count).collect::<Vec<_>>() {
        // An answer that is missing is drawn anew.
        match choice.nudged(rng).filter(|_| rng.random_bool(0.7)) {
            Some(value) => answers.insert(choice.name.clone(), value),
            None => answers.remove(&choice.name),
        };
    }
    answers
}
