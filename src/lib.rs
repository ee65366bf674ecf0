//! TCP congestion control as eBPF programs, a loader for them, and rigs that
//! measure any congestion control on real kernel TCP.
//!
//! The supported interface is the `cwndlab` command and its files; this crate
//! exports only the entry point.

mod batch;
mod cc;
mod cli;
mod error;
mod interrupt;
mod lab;
mod link;
mod model;
mod net;
mod report;
mod reproduce;
mod run;
mod scenario;
mod suggest;
mod traffic;

pub use cli::main;
