//! A verdict on one algorithm, criterion by criterion.

#[allow(dead_code, reason = "the command that makes scorecards is yet to come")]
pub mod card;
