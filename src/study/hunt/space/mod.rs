//! The scenarios that a hunt may try.

mod events;
mod frame;
mod hosts;
mod links;
mod pins;
mod senders;
mod sketch;
mod steps;
mod wide;

use anyhow::Result;

use super::Goal;
use super::choice::{Answers, Choice, Chooser};
use crate::base::error::bad_input;
use crate::scenario::Rng;
pub use pins::Pins;
pub use sketch::{Calm, RIVAL, Sketch, named, resolve};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum SpaceKind {
    /// Any rate and round trip, with outages, impairments, competitors, applications and hosts
    Wide,
    /// One flow whose rate and round trip change every 0.5 to 2.5 s, behind a deep buffer
    Steps,
}

#[derive(Clone, Copy)]
pub struct Space<'a> {
    pub kind: SpaceKind,
    pub goal: Goal,
    pub pins: &'a Pins,
}

/// One scenario of a space, with the choices that made it.
#[derive(Clone, Debug)]
pub struct Case {
    pub choices: Vec<Choice>,
    pub sketch: Sketch,
}

impl Case {
    pub fn oddness(&self) -> f64 {
        self.choices.iter().map(Choice::oddness).sum()
    }

    pub fn answers(&self) -> Answers {
        let choices = self.choices.iter();
        Answers::from_iter(choices.map(|choice| (choice.name.clone(), choice.value)))
    }
}

impl Space<'_> {
    /// The case with these answers. Those that are missing are drawn, or else plain.
    /// It is an error only if what the user has pinned cannot stand beside them.
    pub fn case(&self, answers: &Answers, rng: Option<&mut Rng>) -> Result<Case> {
        let mut chooser = Chooser::new(answers, rng);
        let mut sketch = match self.kind {
            SpaceKind::Wide => wide::sketch(&mut chooser, self.goal, self.pins),
            SpaceKind::Steps => steps::sketch(&mut chooser, self.goal, self.pins),
        };
        self.pins.apply(&mut sketch);
        resolve(&sketch.text(&named("reno")))?;
        let choices = chooser.made;
        Ok(Case { choices, sketch })
    }

    /// The first case that stands beside the pins, of those that `propose` begins.
    pub fn draw(
        &self,
        rng: &mut Rng,
        mut propose: impl FnMut(&mut Rng) -> Answers,
    ) -> Result<Case> {
        const TRIES: usize = 200;
        let mut attempt = || self.case(&propose(rng), Some(rng));
        let mut case = attempt();
        for _ in 1..TRIES {
            case = case.or_else(|_| attempt());
        }
        case.map_err(|error| {
            let cause = format!("no scenario of the hunt fits what --set asks: {error:#}");
            bad_input(cause, "set fewer keys, or give a wider range")
        })
    }
}
