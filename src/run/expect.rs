//! Holds a result against the scenario's expectations.

use anyhow::Result;

use crate::outcome::{Outcome, Verdict};
use crate::scenario::Expectation;

/// A figure that the run did not produce meets no expectation.
pub fn judge(expectations: &[Expectation], outcome: &Outcome) -> Result<Vec<Verdict>> {
    let figures = serde_json::to_value(outcome)?;
    let verdict = |Expectation { metric, min, max }: Expectation| {
        let value = figures
            .pointer(&format!("/{}", metric.replace('.', "/")))
            .and_then(serde_json::Value::as_f64);
        let met = value.is_some_and(|value| {
            min.is_none_or(|min| value >= min) && max.is_none_or(|max| value <= max)
        });
        Verdict {
            metric,
            min,
            max,
            value,
            met,
        }
    };
    Ok(expectations.iter().cloned().map(verdict).collect())
}
