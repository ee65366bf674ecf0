//! Questions that take many runs: sweeps, the papers, scorecards, comparisons and hunts.
//!
//! An experiment or a criterion is a data file, and no code here knows any one of
//! them. Seeds are counted from 1 and never chosen. Work that was interrupted resumes.

pub mod batch;
pub mod compare;
pub mod hunt;
pub mod plan;
pub mod reproduce;
pub mod scorecard;
