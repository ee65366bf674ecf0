//! The wide space: all that a scenario can say, at any scale.
//!
//! Each ingredient is in a minority of the cases. One that is always there would hide what
//! happens only without it, as steady loss hides large windows.

use super::Pins;
use super::frame::Frame;
use super::sketch::{Sketch, bytes, rate, table};
use super::{events, hosts, links, senders};
use crate::study::hunt::Goal;
use crate::study::hunt::choice::Chooser;

/// A case in the making.
pub struct Draft<'a, 'b> {
    pub choose: &'a mut Chooser<'b>,
    pub goal: Goal,
    pub pins: &'a Pins,
    pub frame: Frame,
    pub sketch: Sketch,
}

impl Draft<'_, '_> {
    /// Whether to give the scenario this key, which the user may have set already.
    pub fn wants(&mut self, key: &str, chance: f64) -> bool {
        !self.frame.is_vast && !self.pins.has(key) && self.choose.maybe(key, chance)
    }
}

pub fn sketch(choose: &mut Chooser<'_>, goal: Goal, pins: &Pins) -> Sketch {
    let frame = Frame::choose(choose, goal, pins);
    let mut sketch = Sketch {
        forward: table! { rate: rate(frame.bps) },
        ..Sketch::default()
    };
    let seed = choose.between("seed", 1.0, 1e4, 1.0).round() as i64;
    if seed != 1 {
        sketch.top.extend(table! { seed: seed });
    }
    if frame.packet_bytes != 1500.0 {
        let size = bytes(frame.packet_bytes);
        sketch.top.extend(table! { packet_size: size });
    }
    let mut draft = Draft {
        choose,
        goal,
        pins,
        frame,
        sketch,
    };
    hosts::add(&mut draft);
    links::add(&mut draft);
    let demand = senders::add(&mut draft);
    events::add(&mut draft, demand);
    draft.sketch
}
