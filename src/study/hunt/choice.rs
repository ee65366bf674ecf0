//! The named choices from which a scenario is made.
//!
//! A space is a function that asks for each choice by name. To draw a case, answer at random;
//! to vary or shrink one, change some of its answers and call the function again. So the
//! search needs to know nothing of scenarios, and never makes one that the space would not.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::scenario::Rng;

/// Faults gather at the ends of a range, so this part of the draws goes there.
const AT_THE_ENDS: f64 = 0.1;

/// The answers that are settled before a space is asked.
pub type Answers = BTreeMap<String, f64>;

/// The numbers from `low` to `high`. Both are positive, and every order of magnitude between
/// them is as likely.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub low: f64,
    pub high: f64,
}

impl Range {
    pub const fn new(low: f64, high: f64) -> Self {
        Self { low, high }
    }

    pub fn nearest(self, value: f64) -> f64 {
        value.min(self.high).max(self.low)
    }

    /// Its part between `low` and `high`, or else its number that is nearest to that.
    pub fn within(self, low: f64, high: f64) -> Self {
        Self::new(self.nearest(low.min(high)), self.nearest(high))
    }

    fn at(self, position: f64) -> f64 {
        self.low * (self.high / self.low).powf(position.clamp(0.0, 1.0))
    }
}

#[derive(Clone, Debug)]
pub struct Choice {
    pub name: String,
    pub value: f64,
    /// The value that needs the least explaining, towards which a finding is shrunk.
    pub plain: f64,
    /// `None` where the value is an index among alternatives.
    range: Option<Range>,
}

impl Choice {
    pub fn is_number(&self) -> bool {
        self.range.is_some()
    }

    /// How far it is from plain. Another alternative counts as much as a factor of ten.
    pub fn oddness(&self) -> f64 {
        match self.range {
            Some(_) => (self.value / self.plain).log10().abs(),
            None => f64::from(self.value != self.plain),
        }
    }

    /// A value close to this one, if it is a number.
    pub fn nudged(&self, rng: &mut Rng) -> Option<f64> {
        let Range { low, high } = self.range?;
        let reach = Range::new(0.03, 0.5).at(rng.random());
        let step: f64 = rng.sample(StandardNormal);
        Some(self.value * (high / low).powf(reach * step))
    }
}

/// Gives the answers that it has, and else a random one or, without a generator, the plain one.
pub struct Chooser<'a> {
    answers: &'a Answers,
    rng: Option<&'a mut Rng>,
    pub made: Vec<Choice>,
}

impl<'a> Chooser<'a> {
    pub fn new(answers: &'a Answers, rng: Option<&'a mut Rng>) -> Self {
        let made = Vec::new();
        Self { answers, rng, made }
    }

    /// A number of two digits, unless it is an end of the range.
    pub fn number(&mut self, name: &str, range: Range, plain: f64) -> f64 {
        let range = Range::new(range.low.min(range.high), range.high);
        let settle = |value| range.nearest(rounded(value, 2));
        let draw =
            |rng: &mut Rng| range.at(rng.random_range(-AT_THE_ENDS / 2.0..1.0 + AT_THE_ENDS / 2.0));
        let value = settle(self.answer(name, draw).unwrap_or(plain));
        self.record(name, value, settle(plain), Some(range));
        value
    }

    pub fn between(&mut self, name: &str, low: f64, high: f64, plain: f64) -> f64 {
        self.number(name, Range::new(low, high), plain)
    }

    /// One of the alternatives, each as likely as its weight. The first is the plain one.
    pub fn pick<T: Copy>(&mut self, name: &str, alternatives: &[(T, f64)]) -> T {
        let draw = |rng: &mut Rng| {
            let weights = alternatives.iter().map(|&(_, weight)| weight);
            let mut rest = rng.random::<f64>() * weights.clone().sum::<f64>();
            let passed = weights.take_while(|weight| {
                rest -= weight;
                rest >= 0.0
            });
            passed.count() as f64
        };
        let index = self.answer(name, draw).unwrap_or(0.0) as usize;
        let index = index.min(alternatives.len() - 1);
        self.record(name, index as f64, 0.0, None);
        alternatives[index].0
    }

    /// Whether a case has something that a plain one lacks.
    pub fn maybe(&mut self, name: &str, chance: f64) -> bool {
        self.pick(name, &[(false, 1.0 - chance), (true, chance)])
    }

    fn answer(&mut self, name: &str, draw: impl FnOnce(&mut Rng) -> f64) -> Option<f64> {
        let given = self.answers.get(name).copied();
        given.or_else(|| self.rng.as_deref_mut().map(draw))
    }

    fn record(&mut self, name: &str, value: f64, plain: f64, range: Option<Range>) {
        let name = name.to_owned();
        self.made.push(Choice {
            name,
            value,
            plain,
            range,
        });
    }
}

/// Goes by way of decimals, so that the result prints as briefly as it should.
pub fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}
