//! Namespaces, devices, host settings and netlink.
