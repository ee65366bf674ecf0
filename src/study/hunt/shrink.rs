//! Makes a finding's scenario as plain as it can be while the finding stays.

use std::collections::HashSet;

use anyhow::Result;

use super::choice::{Choice, rounded};
use super::space::{Case, Space, named};

/// So many changes are tried side by side. It is fixed, so that `--jobs` decides nothing.
const WIDTH: usize = 4;

/// The ways to make one choice plainer, the boldest first.
const MOVES: [fn(&Choice) -> Option<f64>; 6] = [
    |choice| (!choice.is_number()).then_some(choice.plain),
    |choice| Some(choice.plain),
    |choice| towards_plain(choice, 0.5),
    |choice| towards_plain(choice, 0.5),
    |choice| towards_plain(choice, 0.25),
    // What stood in the way may have gone by now.
    |choice| Some(choice.plain),
];

fn towards_plain(choice: &Choice, part: f64) -> Option<f64> {
    let value = choice.value * (choice.plain / choice.value).powf(part);
    choice.is_number().then(|| rounded(value, 1))
}

/// Asks `holds` about at most `most` cases, and returns the last one that did with its evidence.
pub fn shrink<T>(
    space: Space<'_>,
    found: (Case, T),
    most: usize,
    holds: impl FnMut(&[Case]) -> Result<Vec<Option<T>>>,
) -> Result<(Case, T)> {
    let mut shrinker = Shrinker {
        space,
        tried: HashSet::from([identity(&found.0)]),
        best: found,
        left: most,
        holds,
    };
    for plainer in MOVES {
        let choices = shrinker.best.0.choices.iter();
        let mut names = Vec::from_iter(choices.rev().map(|choice| choice.name.clone()));
        while !names.is_empty() && shrinker.left > 0 {
            shrinker.try_next(&mut names, plainer)?;
        }
    }
    Ok(shrinker.best)
}

type Change = (String, f64);

struct Shrinker<'a, T, F> {
    space: Space<'a>,
    best: (Case, T),
    tried: HashSet<String>,
    left: usize,
    holds: F,
}

impl<T, F: FnMut(&[Case]) -> Result<Vec<Option<T>>>> Shrinker<'_, T, F> {
    /// Tries the last few of `names` one by one, and then those that held all together.
    fn try_next(
        &mut self,
        names: &mut Vec<String>,
        plainer: fn(&Choice) -> Option<f64>,
    ) -> Result<()> {
        let (mut changes, mut cases) = (Vec::new(), Vec::new());
        while cases.len() < WIDTH
            && let Some(name) = names.pop()
        {
            let choice = self.best.0.choices.iter().find(|it| it.name == name);
            let choice = choice.filter(|choice| choice.value != choice.plain);
            if let Some(change) = choice.and_then(plainer).map(|value| (name, value))
                && let Some(case) = self.untried(std::slice::from_ref(&change))
            {
                changes.push(change);
                cases.push(case);
            }
        }
        let verdicts = (self.holds)(&cases)?;
        let held = changes.into_iter().zip(cases).zip(verdicts);
        let held = held.filter_map(|((change, case), evidence)| Some((change, (case, evidence?))));
        let (changes, held): (Vec<_>, Vec<_>) = held.unzip();
        let Some(first) = held.into_iter().next() else {
            return Ok(());
        };
        if let Some(case) = self.untried(&changes)
            && let Some(Some(evidence)) = (self.holds)(std::slice::from_ref(&case))?.pop()
        {
            self.best = (case, evidence);
        } else {
            self.best = first;
            names.extend(changes.into_iter().skip(1).map(|(name, _)| name).rev());
        }
        Ok(())
    }

    /// The best case with these changes, if that is a new scenario and there are tries left.
    fn untried(&mut self, changes: &[Change]) -> Option<Case> {
        let mut answers = self.best.0.answers();
        answers.extend(changes.iter().cloned());
        let case = self.space.case(&answers, None).ok()?;
        let is_new = self.left > 0 && self.tried.insert(identity(&case));
        self.left -= usize::from(is_new);
        is_new.then_some(case)
    }
}

fn identity(case: &Case) -> String {
    case.sketch.text(&named("any"))
}
