//! The six algorithms in the kernel: on the rig against their papers, and on
//! veth against what real traffic does to them.

#![allow(
    clippy::unwrap_used,
    reason = "a panic is how a test's helper fails it"
)]

#[macro_use]
extern crate netns_tests_macros;

mod bic;
#[path = "../hosts/mod.rs"]
mod hosts;
mod limits;
mod mtu;
mod rig;
mod traffic;

use std::process::ExitCode;

use hosts::Sandbox;

fn main() -> ExitCode {
    netns_tests::harness::side_by_side()
}

/// One algorithm, loaded under a name of the test's own.
#[derive(Debug)]
struct Loaded {
    kind: &'static str,
    name: String,
}

const KINDS: [&str; 6] = ["tahoe", "reno", "bic", "aimd", "hstcp", "stcp"];

fn load_all(sandbox: &Sandbox) -> [Loaded; 6] {
    let loaded = KINDS.map(|kind| Loaded {
        kind,
        name: hosts::unique(),
    });
    let table = |Loaded { kind, name }: &Loaded| {
        format!("[[load]]\nalgorithm = '{kind}'\nname = '{name}'\n")
    };
    std::fs::write(
        sandbox.dir().join("all.toml"),
        loaded.iter().map(table).collect::<String>(),
    )
    .unwrap();
    sandbox.ok("load --config all.toml");
    loaded
}
