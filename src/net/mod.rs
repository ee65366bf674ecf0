//! Namespaces, devices, host settings and netlink.

pub mod counters;
mod namespace;
pub mod netlink;
pub mod qdisc;
pub mod segment;
pub mod settings;
pub mod socket;
pub mod tap;
pub mod tcp_info;
pub mod tun;

pub use namespace::Namespace;
