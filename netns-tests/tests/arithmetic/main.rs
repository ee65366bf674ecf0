//! The algorithms' own C code, compiled for the host, against the papers' rules.

mod examples;
mod paper;
mod properties;
mod socket;
