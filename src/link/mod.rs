//! Two ways to build a scenario's path.

pub mod tc;
