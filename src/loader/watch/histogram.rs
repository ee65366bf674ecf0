//! A histogram of `bpf/totals.h`, whose buckets are at most 3% wide.

use std::collections::BTreeMap;

use super::fields::Fields;
use crate::base::stats::shift::Moments;

const FINE_BITS: u32 = 5;
const BUCKETS: u32 = (32 - FINE_BITS + 1) << FINE_BITS;

#[derive(Clone, Debug, Default)]
pub struct Histogram {
    /// By bucket, for those that are not empty.
    counts: BTreeMap<u32, u64>,
    /// The kernel's units in one of ours.
    scale: f64,
}

/// The middle of a bucket. The kernel rounds each value down to a whole unit first.
fn middle(bucket: u32) -> f64 {
    let shift = (bucket >> FINE_BITS).saturating_sub(1);
    (f64::from(bucket - (shift << FINE_BITS)) + 0.5) * f64::from(1 << shift)
}

impl Histogram {
    pub(super) fn read(fields: &mut Fields<'_>, scale: f64) -> Option<Self> {
        let mut counts = BTreeMap::new();
        for bucket in 0..BUCKETS {
            if let count @ 1.. = fields.long()? {
                counts.insert(bucket, count);
            }
        }
        Some(Self { counts, scale })
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.scale = other.scale;
        for (&bucket, count) in &other.counts {
            *self.counts.entry(bucket).or_default() += count;
        }
    }

    /// Each value with how often it occurred, from the least.
    pub fn values(&self) -> impl Iterator<Item = (f64, u64)> {
        let counts = self.counts.iter();
        counts.map(|(&bucket, &count)| (middle(bucket) / self.scale, count))
    }

    pub fn count(&self) -> u64 {
        self.counts.values().sum()
    }

    /// The least value that this `fraction` of them does not exceed.
    pub(super) fn quantile(&self, fraction: f64) -> Option<f64> {
        let (rank, mut seen) = (fraction * self.count() as f64, 0);
        self.values().find_map(|(value, count)| {
            seen += count;
            (seen as f64 >= rank).then_some(value)
        })
    }

    /// Rates and times scatter by factors, so the tests work on logarithms.
    pub(super) fn logarithms(&self) -> Moments {
        let each = self
            .values()
            .map(|(value, count)| Moments::repeated(value.ln(), count));
        each.fold(Moments::default(), Moments::join)
    }
}

#[cfg(test)]
impl Histogram {
    /// Counts as the kernel does.
    pub fn of(values: impl IntoIterator<Item = f64>, unit: f64) -> Self {
        let mut counts = BTreeMap::new();
        for value in values {
            let whole = (value / unit) as u32;
            let shift = (whole >> FINE_BITS).checked_ilog2().unwrap_or(0);
            *counts
                .entry((shift << FINE_BITS) + (whole >> shift))
                .or_default() += 1;
        }
        Self {
            counts,
            scale: unit.recip(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_quantile_is_within_half_a_bucket_of_the_true_one(
            powers in prop::collection::vec(5.0..32.0_f64, 1..50),
            fraction in 0.01..1.0_f64,
        ) {
            let mut values = Vec::from_iter(powers.into_iter().map(f64::exp2));
            values.sort_by(f64::total_cmp);
            let truth = values[(fraction * values.len() as f64).ceil() as usize - 1];
            let histogram = Histogram::of(values, 1.0);
            prop_assert!(histogram.counts.keys().all(|&bucket| bucket < BUCKETS));
            prop_assert!((histogram.quantile(fraction).unwrap() / truth - 1.0).abs() <= 1.0 / 64.0);
        }
    }
}
