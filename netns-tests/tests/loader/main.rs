//! `load`, `use`, `unload`, `status`, `watch` and `doctor`, as real clients see them.

#![allow(
    clippy::unwrap_used,
    reason = "a panic is how a test's helper fails it"
)]

#[macro_use]
extern crate netns_tests_macros;

mod boot;
mod cgroup;
mod defaults;
mod doctor;
mod habits;
mod half_closed;
mod handshake;
#[path = "../hosts/mod.rs"]
mod hosts;
mod load;
mod objects;
mod records;
mod replace;
mod service;
mod share;
mod stress;
mod summary;
mod trial;
mod watch;

use std::process::ExitCode;
use std::{env, fs};

use hosts::{Sandbox, unique};
use netns_tests::Need;

fn main() -> ExitCode {
    if env::var_os(service::ROLE).is_some() {
        return service::make_sockets();
    }
    netns_tests::harness::side_by_side()
}

/// Writes a variant of a `.bpf.c` here to `NAME.o` in the sandbox, and returns that fresh name.
fn fixture(sandbox: &Sandbox, variant: &str) -> String {
    let mut object = fs::read(format!("{}/{variant}.o", env!("OUT_DIR"))).unwrap();
    let name = unique();
    for at in 0..object.len() {
        if object[at..].starts_with(b"fixture0") {
            object[at..at + 8].copy_from_slice(name.as_bytes());
        }
    }
    fs::write(sandbox.dir().join(format!("{name}.o")), object).unwrap();
    name
}

/// Whether the kernel can register through a link, by its release.
fn has_links() -> bool {
    Need::Linux(6, 4).is_met()
}
