//! The numerical methods that the models share.

/// The point in `low..=high` at which `reached` turns true and stays so.
pub fn bisect(mut low: f64, mut high: f64, reached: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..64 {
        let middle = low.midpoint(high);
        if reached(middle) {
            high = middle;
        } else {
            low = middle;
        }
    }
    high
}

/// The integral of `f` over `from..=to`, by Simpson's rule.
pub fn integrate(from: f64, to: f64, f: impl Fn(f64) -> f64) -> f64 {
    const STEPS: u32 = 2000;
    if to <= from {
        return 0.0;
    }
    let step = (to - from) / f64::from(STEPS);
    let inner: f64 = (1..STEPS)
        .map(|i| f(from + f64::from(i) * step) * if i % 2 == 1 { 4.0 } else { 2.0 })
        .sum();
    (f(from) + inner + f(to)) * step / 3.0
}

/// The `x` with `x * exp(x) = y`, for a positive `y`.
pub fn lambert_w(y: f64) -> f64 {
    bisect(0.0, y.ln_1p(), |x| x * x.exp() >= y)
}

/// `(1 - loss)^packets`, accurate for the smallest probabilities.
pub fn survival(loss: f64, packets: f64) -> f64 {
    (packets * (-loss).ln_1p()).exp()
}

/// Asserts that two numbers differ by at most a tolerance.
#[cfg(test)]
macro_rules! assert_near {
    ($found:expr, $wanted:expr, $tolerance:expr) => {{
        let (found, wanted, tolerance): (f64, f64, f64) = ($found, $wanted, $tolerance);
        assert!(
            (found - wanted).abs() <= tolerance,
            "{} is {found}, not within {tolerance} of {wanted}",
            stringify!($found)
        );
    }};
}
#[cfg(test)]
pub(super) use assert_near;

/// Settings under which a property test draws the same cases every time.
#[cfg(test)]
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1997),
        failure_persistence: None,
        ..Default::default()
    }
}
