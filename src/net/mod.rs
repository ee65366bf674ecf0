//! Namespaces, devices, host settings and netlink.

pub mod counters;
pub mod host;
mod namespace;
pub mod netlink;
pub mod segment;
pub mod tap;
pub mod tcp_info;
pub mod tun;

pub use namespace::Namespace;
