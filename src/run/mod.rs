//! From a scenario to its outcome.

mod options;
pub mod outcome;
pub mod series;

pub use options::{Link, Options, Speed};
