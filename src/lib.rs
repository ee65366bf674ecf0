//! TCP congestion control as eBPF programs, a loader for them, and rigs that
//! measure any congestion control on real kernel TCP.
//!
//! The supported interface is the `cwndlab` command and its files; this crate
//! exports only the entry point.

mod batch;
mod cc;
mod cli;
mod compare;
mod error;
mod guest;
mod host;
mod interrupt;
mod lab;
mod link;
mod measure;
mod model;
mod net;
mod number;
mod outcome;
mod path;
mod report;
mod reproduce;
mod run;
mod scenario;
mod scorecard;
mod stats;
mod store;
mod suggest;
mod time;
mod traffic;

#[cfg(test)]
mod layers;

pub use cli::main;
