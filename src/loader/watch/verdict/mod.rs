//! Whether a share's algorithm did better than what the other connections kept.
//!
//! Only drawn connections count, and each is held only against those of its own trial and
//! size. Otherwise a share that was widened for the rush hour would be blamed for the rush.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::Size;
use super::tally::{Arm, Trial};
use super::totals::Side;
use crate::base::stats::shift::{self, Difference, Moments};

/// Of the intervals. Equal algorithms are called different in at most the rest of all cases,
/// which is stricter than `compare`, because an operator may look more than once.
pub const CONFIDENCE: f64 = 0.99;
/// A smaller change does not count, as in `compare`.
pub const TOLERANCE: f64 = 0.05;
/// The same for a fraction of the connections, which `compare` allows the loss rate too.
const FRACTION_TOLERANCE: f64 = 0.005;
/// Fewer connections on a side do not show how it scatters.
const FEWEST: u64 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Better,
    Worse,
    /// Better in one respect, and worse in another.
    Mixed,
    /// The whole interval is within the tolerance.
    Same,
    TooEarly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Figure {
    Goodput,
    /// The fraction of the closed connections that did not deliver all of their data.
    Aborted,
    /// It is judged, but decides nothing.
    Rtt,
    /// The fraction of all that has not closed. It can only put a verdict off.
    Open,
}

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub cc: String,
    pub against: String,
    pub verdict: Verdict,
    pub figures: Vec<Change>,
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub name: Figure,
    /// Fractions are of all sizes together.
    pub size: Option<Size>,
    /// Those of `cc` and of `against` that could be compared.
    pub connections: [u64; 2],
    /// Of the geometric mean, where 0.1 is 10% more; or else the difference of the fractions.
    pub change: Option<f64>,
    pub interval: Option<[f64; 2]>,
    /// How often scatter alone would move it so far in that direction.
    pub chance: Option<f64>,
    pub verdict: Verdict,
}

/// A control and its candidate.
type Pair<'a> = [&'a Arm; 2];

/// One comparison for each two algorithms that met in a trial.
pub fn compare<'a>(trials: impl Iterator<Item = &'a Trial>) -> Vec<Comparison> {
    let mut meetings = BTreeMap::<_, Vec<Pair<'a>>>::new();
    for trial in trials {
        let on = |wanted| trial.iter().filter(move |((side, _), _)| *side == wanted);
        for ((_, cc), candidate) in on(Side::Candidate) {
            for ((_, against), control) in on(Side::Control).filter(|((_, other), _)| other != cc) {
                meetings
                    .entry((cc, against))
                    .or_default()
                    .push([control, candidate]);
            }
        }
    }
    let judge = |((cc, against), pairs): ((&String, &String), Vec<_>)| {
        let figures = changes(&pairs);
        Comparison {
            cc: cc.clone(),
            against: against.clone(),
            verdict: overall(&figures),
            figures,
        }
    };
    meetings.into_iter().map(judge).collect()
}

fn changes(pairs: &[Pair<'_>]) -> Vec<Change> {
    let change = |name, size, sample: &dyn Fn(&Arm) -> Option<Moments>| {
        let both = |&[control, candidate]: &Pair<'_>| Some([sample(control)?, sample(candidate)?]);
        Change::of(name, size, &Vec::from_iter(pairs.iter().filter_map(both)))
    };
    let sizes = pairs
        .iter()
        .flatten()
        .flat_map(|arm| arm.goodput.keys().copied());
    let (mut deciding, mut rtts) = (Vec::new(), Vec::new());
    for size in BTreeSet::from_iter(sizes) {
        deciding.push(change(Figure::Goodput, Some(size), &|arm| {
            arm.goodput.get(&size).copied()
        }));
        rtts.push(change(Figure::Rtt, Some(size), &|arm| {
            arm.rtt.get(&size).copied()
        }));
    }
    deciding.push(change(Figure::Aborted, None, &|arm| {
        fraction(arm.aborted, arm.closed)
    }));
    let open = change(Figure::Open, None, &|arm| {
        fraction(arm.open, arm.open + arm.closed)
    });
    [deciding, rtts, vec![open]]
        .into_iter()
        .flat_map(settle)
        .collect()
}

/// A sample of `some` ones among `all` ones and zeroes.
fn fraction(some: u64, all: u64) -> Option<Moments> {
    let others = Moments::repeated(0.0, all.saturating_sub(some));
    (all > 0).then(|| Moments::repeated(1.0, some).join(others))
}

impl Change {
    /// It is better or worse if it moved beyond the tolerance, until [`settle`] has seen its chance.
    fn of(name: Figure, size: Option<Size>, strata: &[[Moments; 2]]) -> Self {
        let connections =
            [1, 0].map(|side| strata.iter().map(|pair| pair[side].count as u64).sum());
        let mut figure = Self {
            name,
            size,
            connections,
            change: None,
            interval: None,
            chance: None,
            verdict: Verdict::TooEarly,
        };
        let has_enough = connections.iter().all(|&count| count >= FEWEST);
        let Some(difference) = Difference::within(strata).filter(|_| has_enough) else {
            return figure;
        };
        let (shown, tolerance): (fn(f64) -> f64, _) = match name {
            Figure::Goodput | Figure::Rtt => (f64::exp_m1, TOLERANCE),
            Figure::Aborted | Figure::Open => (|distance| distance, FRACTION_TOLERANCE),
        };
        let margin = difference.margin(CONFIDENCE);
        let change = shown(difference.distance);
        let interval = [-margin, margin].map(|step| shown(difference.distance + step));
        figure.change = Some(change);
        figure.interval = Some(interval);
        figure.chance = Some(difference.chance_of_rise().min(difference.chance_of_fall()));
        figure.verdict = if interval.iter().all(|end| end.abs() <= tolerance) {
            Verdict::Same
        } else if change.abs() <= tolerance {
            Verdict::TooEarly
        } else if (change > 0.0) == (name == Figure::Goodput) {
            Verdict::Better
        } else {
            Verdict::Worse
        };
        figure
    }
}

/// Takes back the moves that chance explains. The more figures there are, the more each has to show.
fn settle(mut changes: Vec<Change>) -> Vec<Change> {
    let tests = changes
        .iter()
        .filter(|change| change.chance.is_some())
        .count();
    for direction in [Verdict::Better, Verdict::Worse] {
        let moves = changes
            .iter_mut()
            .filter(|change| change.verdict == direction);
        let moves = Vec::from_iter(moves);
        let chances = moves.iter().filter_map(|change| change.chance).collect();
        let greatest = shift::greatest_finding(chances, tests, (1.0 - CONFIDENCE) / 2.0);
        for change in moves {
            if greatest.is_none() || change.chance > greatest {
                change.verdict = Verdict::TooEarly;
            }
        }
    }
    changes
}

fn overall(changes: &[Change]) -> Verdict {
    let of = |name| {
        changes
            .iter()
            .filter(move |change| change.name == name)
            .map(|change| change.verdict)
    };
    let found = |verdict| {
        of(Figure::Goodput)
            .chain(of(Figure::Aborted))
            .any(|one| one == verdict)
    };
    let is_same =
        of(Figure::Goodput).count() > 0 && of(Figure::Goodput).all(|one| one == Verdict::Same);
    let verdict = match (found(Verdict::Better), found(Verdict::Worse)) {
        (true, true) => Verdict::Mixed,
        (true, false) => Verdict::Better,
        (false, true) => Verdict::Worse,
        (false, false) if is_same => Verdict::Same,
        (false, false) => Verdict::TooEarly,
    };
    // An algorithm whose slow connections are stuck would look good by those that closed.
    match (verdict, of(Figure::Open).next()) {
        (Verdict::Better | Verdict::Same, Some(Verdict::Worse))
        | (Verdict::Worse | Verdict::Same, Some(Verdict::Better)) => Verdict::TooEarly,
        _ => verdict,
    }
}
