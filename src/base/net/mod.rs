//! Namespaces, devices, sockets and netlink.

pub mod counters;
mod namespace;
pub mod netlink;
pub mod segment;
pub mod socket;
pub mod stack;
pub mod tcp_info;
pub mod tun;

pub use namespace::Namespace;
pub use stack::Stack;
