//! Paths that stay up as named network namespaces.
