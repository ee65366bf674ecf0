//! Registers congestion controls with the kernel, selects them, and watches their connections.
//!
//! A change either happens whole or is rolled back. Every default that we displace
//! is recorded first, so that `unload` can restore it even after a crash.

mod catalogue;
mod cgroup;
mod config;
pub mod controller;
pub mod doctor;
mod kernel;
mod name;
mod netns;
mod notes;
mod object;
mod params;
mod private;
mod share;
mod sockets;
mod source;
pub mod watch;

use anyhow::Result;

pub use catalogue::with_debug_info;
pub use cgroup::Cgroup;
pub use config::Config;
pub use controller::{hold_for_lab, release_lab};
pub use name::needs_ecn;
pub use netns::{Netns, set_default_here};
pub use object::log::capture as capture_libbpf_log;
pub use object::{Needs, TX_START_MOVED};
pub use params::{Params, Settings};
pub use private::Private;
pub use share::Share;

use crate::scenario::Algorithm;
use source::Source;

/// Checks an algorithm's name and parameters as far as that is possible without root.
pub fn check(algorithm: &Algorithm) -> Result<()> {
    match Source::in_scenario(algorithm)? {
        // A name is checked before its parameters are read, and they may pick one of several.
        Some(source) if algorithm.params.is_empty() => source.open(&algorithm.params).map(drop),
        Some(source) => source.open(&algorithm.params)?.only_algorithm().map(drop),
        None => name::check_known(&algorithm.name),
    }
}

/// Whether the name is one of ours or of Linux's own, and not something registered here.
pub fn is_in_every_guest(name: &str) -> bool {
    name::IN_LINUX.contains(&name) || catalogue::find(name).is_some()
}

/// Whether the name is that of an algorithm that this binary carries.
pub fn is_ours(name: &str) -> bool {
    catalogue::find(name).is_some()
}

/// Whether the name is one of Linux's own that this machine's kernel lacks.
pub fn is_missing_here(name: &str) -> bool {
    name::IN_LINUX.contains(&name) && matches!(name::is_registered(name), Ok(false))
}

/// The bytes of somebody's object file.
pub fn read_object(path: &std::path::Path) -> Result<Vec<u8>> {
    Ok(Source::read(path)?.bytes().into())
}

/// Whether the algorithm is known to set its window without reading the clock.
pub fn is_ack_clocked(algorithm: &Algorithm) -> bool {
    algorithm.name == "reno" || catalogue::find(&algorithm.name).is_some()
}

/// A built-in algorithm's parameters with the defaults filled in; none for any other.
pub fn params(algorithm: &Algorithm) -> Result<Params> {
    catalogue::find(&algorithm.name).map_or_else(
        || Ok(Params::default()),
        |builtin| Params::resolve(builtin, &algorithm.params),
    )
}
