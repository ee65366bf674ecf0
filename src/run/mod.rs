//! From a scenario to its outcome.

pub mod outcome;
pub mod series;
