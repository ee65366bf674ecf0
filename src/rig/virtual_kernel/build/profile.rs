//! Profile-guided optimization of the files that a packet passes through.
//!
//! They are compiled with counters, that kernel makes a few runs, and they are compiled
//! again for what it counted. The counts stay in the tree for its later builds, where gcc
//! passes over those of a function that has changed. Linux then takes a seventh less time.

use std::fs;

use anyhow::Result;

use super::build_dir::BuildDir;

/// Kbuild knows a file's own flags by its bare name.
const HOT: [&str; 30] = [
    "calls",
    "chip",
    "clock",
    "dev",
    "device",
    "dst",
    "handle",
    "hrtimer",
    "inet_hashtables",
    "iov_iter",
    "ip_input",
    "ip_output",
    "rbtree",
    "route",
    "skbuff",
    "slub",
    "sock",
    "softirq",
    "switch",
    "tcp",
    "tcp_bbr",
    "tcp_cubic",
    "tcp_input",
    "tcp_ipv4",
    "tcp_output",
    "tcp_rate",
    "time",
    "timekeeping",
    "timer",
    "timerqueue",
];
/// Marks a tree whose runs have been made.
const TRAINED: &str = "trained";

#[derive(Clone, Copy)]
pub enum Pass {
    Count,
    Optimize,
}

impl Pass {
    /// For make's command line.
    pub fn variables(self) -> impl Iterator<Item = String> {
        let (flags, link) = match self {
            // Linux and gcc's library each have a `mangle_path`, and the runs call neither.
            Self::Count => (
                "-fprofile-arcs",
                "-fprofile-arcs -Wl,-u,__gcov_dump,-z,muldefs",
            ),
            Self::Optimize => (
                "-fprofile-use -fno-profile-values -fprofile-correction -fprofile-partial-training \
                 -Wno-coverage-mismatch -Wno-missing-profile",
                "",
            ),
        };
        let files = HOT
            .iter()
            .map(move |name| format!("CFLAGS_{name}.o={flags}"));
        files.chain([format!("CWNDLAB_LINK={link}")])
    }
}

pub fn is_trained(build_dir: &BuildDir<'_>) -> bool {
    build_dir.dir.join(TRAINED).exists()
}

pub fn mark_trained(build_dir: &BuildDir<'_>) -> Result<()> {
    Ok(fs::write(build_dir.dir.join(TRAINED), "")?)
}
