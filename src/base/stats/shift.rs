//! Whether one sample lies above another by more than chance explains.
//!
//! Each function gives a *chance*: how often two samples of one population would differ as
//! much, and in that direction. The samples may be a few runs or thousands of connections.

use statrs::distribution::{ContinuousCDF, DiscreteCDF, Hypergeometric, StudentsT};
use statrs::function::factorial::ln_binomial;

/// Even a steady figure jumps now and then, as when a timeout strikes, and a few values cannot
/// show how often. We assume Student's t with two degrees of freedom and this scale: one value
/// in 40 is 9% higher than usual, one in 2,400 twice as high, and one in 40,000 sixteen times.
const JUMP_SCALE: f64 = 0.02;

/// The logarithms of a figure's values, or anything else in which 0.01 means 1%.
#[derive(Clone, Copy, Debug)]
pub struct Samples<'a> {
    pub before: &'a [f64],
    pub after: &'a [f64],
    /// So many values at the start of each are pairs, such as the runs of one seed.
    pub pairs: usize,
}

impl Samples<'_> {
    /// The chance of such a rise, in all of the values or in a few. `None` without scatter to
    /// judge by, which takes two values on one side.
    pub fn chance_of_rise(self) -> Option<f64> {
        let (before, after) = (Moments::of(self.before)?, Moments::of(self.after)?);
        let tests = [
            Some(of_means(before, after)?),
            self.of_pairs(),
            self.of_outliers(before),
        ];
        Some(best_of(&Vec::from_iter(tests.into_iter().flatten())))
    }

    /// The same by Student's t with two degrees of freedom and an assumed `scale`.
    pub fn guess_at_rise(self, scale: f64) -> Option<f64> {
        let distance = Moments::of(self.after)?.mean - Moments::of(self.before)?.mean;
        Some(tail(distance, scale.powi(2), 2.0))
    }

    /// Whether either side has enough different values to show how it scatters.
    pub fn shows_scatter(self) -> bool {
        [self.before, self.after].into_iter().any(|side| {
            let mut values = side.to_vec();
            values.sort_by(f64::total_cmp);
            values.dedup();
            values.len() > 2
        })
    }

    /// Whatever a pair has in common cancels.
    fn of_pairs(self) -> Option<f64> {
        let pairs = self.before.iter().zip(self.after).take(self.pairs);
        let steps = Moments::of(&Vec::from_iter(pairs.map(|(old, new)| new - old)))?;
        let variance = steps.variance()? / steps.count;
        Some(tail(steps.mean, variance, steps.count - 1.0))
    }

    /// A fault that strikes only some values makes its sample scatter, and so hides in the other
    /// tests. This holds the values beyond all earlier ones to the earlier scatter alone.
    fn of_outliers(self, before: Moments) -> Option<f64> {
        let variance = before.variance()? * (1.0 + 1.0 / before.count);
        let highest = self.before.iter().copied().fold(f64::MIN, f64::max);
        let mut outliers = Vec::from_iter(self.after.iter().filter(|&&value| value > highest));
        outliers.sort_by(|a, b| b.total_cmp(a));
        let all = self.after.len() as u64;
        // Either kind of chance might take `some` of the values this far.
        let chances = (1..).zip(outliers).map(|(some, value): (u64, _)| {
            let distance = value - before.mean;
            let scatter = tail(distance, variance, before.count - 1.0);
            let jump = tail(distance, JUMP_SCALE.powi(2), 2.0);
            let by_scatter = scatter * all as f64 / some as f64;
            let by_jumps = (ln_binomial(all, some) + some as f64 * jump.ln()).exp();
            by_scatter.max(by_jumps)
        });
        Some(chances.fold(1.0, f64::min))
    }
}

fn of_means(before: Moments, after: Moments) -> Option<f64> {
    Difference::between(before, after).map(Difference::chance_of_rise)
}

/// How far one sample's mean lies above another's, for Student's test.
#[derive(Clone, Copy, Debug)]
pub struct Difference {
    pub distance: f64,
    variance: f64,
    freedom: f64,
}

impl Difference {
    /// Where the samples' sizes differ, pooling their variances can hide the smaller one's,
    /// so Welch's variance counts if it is greater.
    fn between(before: Moments, after: Moments) -> Option<Self> {
        let freedom = before.count + after.count - 2.0;
        let pooled = super::ratio(before.squares + after.squares, freedom)?;
        let [apart, together] = [true, false].map(|is_apart| {
            let of_mean =
                |side: Moments| side.variance().filter(|_| is_apart).unwrap_or(pooled) / side.count;
            of_mean(before) + of_mean(after)
        });
        Some(Self {
            distance: after.mean - before.mean,
            variance: apart.max(together),
            freedom,
        })
    }

    /// Over several pairs of samples, whose values are compared only within a pair. So it does
    /// not matter if one side has more of the values that were taken under easy conditions.
    pub fn within(strata: &[[Moments; 2]]) -> Option<Self> {
        /// Student's t is as good as normal by then, and its functions lose precision beyond.
        const MOST_FREEDOM: f64 = 1000.0;
        let (mut weights, mut distance, mut variance, mut freedom) = (0.0, 0.0, 0.0, 0.0);
        for &[before, after] in strata {
            if let Some(part) = Self::between(before, after) {
                let weight = before.count * after.count / (before.count + after.count);
                weights += weight;
                distance += weight * part.distance;
                variance += weight * weight * part.variance;
                freedom += part.freedom;
            }
        }
        Some(Self {
            distance: super::ratio(distance, weights)?,
            variance: variance / (weights * weights),
            freedom: MOST_FREEDOM.min(freedom),
        })
    }

    pub fn chance_of_rise(self) -> f64 {
        tail(self.distance, self.variance, self.freedom)
    }

    pub fn chance_of_fall(self) -> f64 {
        tail(-self.distance, self.variance, self.freedom)
    }

    /// Half the width of the interval that holds the true distance with this `confidence`.
    pub fn margin(self, confidence: f64) -> f64 {
        let student = StudentsT::new(0.0, 1.0, self.freedom);
        let t = student.map_or(f64::INFINITY, |t| t.inverse_cdf(0.5 + confidence / 2.0));
        t * self.variance.sqrt()
    }
}

/// So many of all the trials failed.
#[derive(Clone, Copy, Debug)]
pub struct Failures {
    pub failed: u64,
    pub of: u64,
}

/// The chance that as many of the failures fall to `after`, by Fisher's exact test.
pub fn chance_of_more(before: Failures, after: Failures) -> f64 {
    let all = Hypergeometric::new(before.of + after.of, before.failed + after.failed, after.of);
    match (all, after.failed.checked_sub(1)) {
        (Ok(all), Some(fewer)) => all.sf(fewer),
        _ => 1.0,
    }
}

/// The chance that the best of several tests is as good as it is.
pub fn best_of(chances: &[f64]) -> f64 {
    let least = chances.iter().copied().fold(1.0, f64::min);
    (least * chances.len() as f64).min(1.0)
}

/// The greatest of `chances` that counts as a finding, if any does, by the method of Benjamini
/// and Hochberg. They are some of `tests` tests. If nothing has changed, there is then a finding
/// with at most the chance `risk`; and findings that would each be too weak support each other.
pub fn greatest_finding(mut chances: Vec<f64>, tests: usize, risk: f64) -> Option<f64> {
    chances.sort_by(f64::total_cmp);
    let tests = tests.max(chances.len()) as f64;
    let ranked = chances.into_iter().zip(1_u32..);
    let findings = ranked.filter(|&(chance, rank)| chance * tests <= risk * f64::from(rank));
    findings.last().map(|(chance, _)| chance)
}

/// All that the tests need of a sample, however large.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub count: f64,
    mean: f64,
    /// The sum of the squared distances from the mean.
    squares: f64,
}

impl Moments {
    fn of(values: &[f64]) -> Option<Self> {
        let count = values.len() as f64;
        let mean = super::ratio(values.iter().sum(), count)?;
        let squares = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self {
            count,
            mean,
            squares,
        })
    }

    /// A sample that has one value `count` times.
    pub fn repeated(value: f64, count: u64) -> Self {
        Self {
            count: count as f64,
            mean: value,
            squares: 0.0,
        }
    }

    /// Both samples as one, by the formula of Chan, Golub and LeVeque.
    pub fn join(self, other: Self) -> Self {
        let (count, step) = (self.count + other.count, other.mean - self.mean);
        let part = super::ratio(other.count, count).unwrap_or(0.0);
        Self {
            count,
            mean: self.mean + step * part,
            squares: self.squares + other.squares + step * step * self.count * part,
        }
    }

    fn variance(self) -> Option<f64> {
        super::ratio(self.squares, self.count - 1.0)
    }
}

/// The chance of `distance` or more, by Student's t.
fn tail(distance: f64, variance: f64, freedom: f64) -> f64 {
    let t = distance / variance.sqrt();
    match StudentsT::new(0.0, 1.0, freedom) {
        Ok(student) if t.is_finite() => student.sf(t),
        _ if t == f64::INFINITY => 0.0,
        _ => 1.0,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;

    fn chance(before: &[f64], after: &[f64], pairs: usize) -> Option<f64> {
        let samples = Samples {
            before,
            after,
            pairs,
        };
        samples.chance_of_rise()
    }

    /// Nearly normal, with a standard deviation of `scale`.
    fn noise(rng: &mut Pcg64Mcg, count: usize, scale: f64) -> Vec<f64> {
        let mut one = |_| scale * ((0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0);
        (0..count).map(&mut one).collect()
    }

    #[test]
    fn a_worked_example_has_the_tables_chance() {
        // The difference has a standard error of 1, and t(8) is above 2.306 once in 40.
        let before = [1.0, 2.0, 3.0, 4.0, 5.0];
        let [before, after] =
            [before, before.map(|value| value + 2.306)].map(|values| Moments::of(&values).unwrap());
        assert!((of_means(before, after).unwrap() - 0.025).abs() < 1e-5);
    }

    #[test]
    fn one_stratum_has_the_tables_interval() {
        let sample = |first: u32| {
            let values = (first..first + 5).map(|value| Moments::repeated(value.into(), 1));
            values.fold(Moments::default(), Moments::join)
        };
        let difference = Difference::within(&[[sample(1), sample(4)]]).unwrap();
        assert!((difference.distance - 3.0).abs() < 1e-12);
        assert!((difference.margin(0.95) - 2.306).abs() < 1e-3);
    }

    #[test]
    fn single_values_cannot_tell() {
        assert_eq!(chance(&[0.0], &[9.0], 1), None);
        assert!(chance(&[0.0], &[9.0, 9.1], 1).is_some());
    }

    #[test]
    fn a_faults_own_scatter_does_not_excuse_it_but_one_small_jump_is_chance() {
        let steady = [0.0, 0.001, -0.001, 0.002, 0.0];
        let with = |jumps: &[f64]| {
            let after = [jumps, &steady[jumps.len()..]].concat();
            chance(&steady, &after, 5).unwrap()
        };
        assert!(with(&[16_f64.ln()]) < 0.001);
        assert!(with(&[0.2, 0.2, 0.2]) < 0.001);
        assert!(with(&[0.3]) > 0.02);
    }

    #[test]
    fn chance_alone_gives_no_more_findings_than_the_risk() {
        let mut rng = Pcg64Mcg::seed_from_u64(1);
        for (seeds, figures) in [(2, 30), (3, 100), (5, 1), (5, 30)] {
            let mut has_finding = |_: &u32| {
                let chances = (0..figures).filter_map(|_| {
                    let [before, after] = [(); 2].map(|()| noise(&mut rng, seeds, 0.2));
                    chance(&before, &after, seeds)
                });
                greatest_finding(chances.collect(), figures, 0.02).is_some()
            };
            // At the full risk, 500 trials have 10 findings and a deviation of 3.1.
            let findings = (0..500).filter(&mut has_finding).count();
            assert!(findings <= 25, "{findings} with {seeds} seeds");
        }
    }

    #[test]
    fn large_unpaired_samples_of_unequal_size_show_a_small_rise() {
        let mut rng = Pcg64Mcg::seed_from_u64(1);
        let (before, same) = (noise(&mut rng, 20_000, 1.0), noise(&mut rng, 1000, 1.0));
        // Ten standard errors.
        let higher = Vec::from_iter(same.iter().map(|value| value + 0.33));
        assert!(chance(&before, &same, 0).unwrap() > 1e-6);
        assert!(chance(&before, &higher, 0).unwrap() < 1e-6);
    }

    #[test]
    fn failures_are_counted_exactly() {
        let of_five = |failed| Failures { failed, of: 5 };
        assert!((chance_of_more(of_five(0), of_five(5)) - 1.0 / 252.0).abs() < 1e-12);
        assert!((chance_of_more(of_five(0), of_five(1)) - 0.5).abs() < 1e-12);
        assert_eq!(chance_of_more(of_five(3), of_five(0)), 1.0);
    }

    #[test]
    fn findings_support_each_other_and_more_tests_ask_for_more() {
        let finding = |tests| greatest_finding(vec![0.9, 0.02, 0.016], tests, 0.05);
        assert_eq!((finding(4), finding(6)), (Some(0.02), None));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_chance_is_a_fraction_and_a_sample_does_not_rise_above_itself(
            before in prop::collection::vec(-1e3..1e3, 2..8),
            after in prop::collection::vec(-1e3..1e3, 1..8),
            pairs in 0..9_usize,
        ) {
            prop_assert!((0.0..=1.0).contains(&chance(&before, &after, pairs).unwrap()));
            prop_assert!(chance(&before, &before, pairs).unwrap() > 0.999);
        }
    }
}
