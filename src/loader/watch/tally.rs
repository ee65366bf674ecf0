//! The kernel's groups put together. Its size does not depend on the number of connections.

use std::collections::BTreeMap;

use super::totals::{Group, Side};
use super::{Size, Totals};
use crate::base::stats::shift::Moments;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class {
    pub cc: String,
    pub is_drawn: bool,
}

/// The connections of one trial that were on one side and had one algorithm.
#[derive(Clone, Debug, Default)]
pub struct Arm {
    pub closed: u64,
    pub aborted: u64,
    pub open: u64,
    /// Of the logarithms.
    pub goodput: BTreeMap<Size, Moments>,
    pub rtt: BTreeMap<Size, Moments>,
}

pub type Trial = BTreeMap<(Side, String), Arm>;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub closed: BTreeMap<(Class, Size), Totals>,
    /// It has every class that `closed` has.
    pub open: BTreeMap<Class, u64>,
    pub(super) trials: BTreeMap<u64, Trial>,
    /// Closed connections for which the kernel had no room.
    pub missed: u64,
    /// Changes of any socket's state that went unseen.
    pub skipped: u64,
}

impl Tally {
    fn arm(&mut self, group: &Group) -> Option<&mut Arm> {
        let key = (group.side?, group.cc.clone());
        Some(
            self.trials
                .entry(group.trial)
                .or_default()
                .entry(key)
                .or_default(),
        )
    }

    pub(super) fn add_closed(&mut self, group: &Group, totals: &Totals) {
        let class = Class::of(group);
        self.open.entry(class.clone()).or_default();
        self.closed
            .entry((class, group.size))
            .or_default()
            .add(totals);
        let Some(arm) = self.arm(group) else {
            return;
        };
        arm.closed += totals.connections;
        arm.aborted += totals.usage.aborted;
        for (by_size, histogram) in [
            (&mut arm.goodput, &totals.goodput_bps),
            (&mut arm.rtt, &totals.rtt_s),
        ] {
            if histogram.count() > 0 {
                let moments = by_size.entry(group.size).or_default();
                *moments = moments.join(histogram.logarithms());
            }
        }
    }

    pub(super) fn add_open(&mut self, group: &Group, count: u64) {
        *self.open.entry(Class::of(group)).or_default() += count;
        if let Some(arm) = self.arm(group) {
            arm.open += count;
        }
    }
}

impl Class {
    fn of(group: &Group) -> Self {
        Self {
            cc: group.cc.clone(),
            is_drawn: group.side.is_some(),
        }
    }
}
