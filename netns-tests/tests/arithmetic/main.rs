//! The algorithms' own C code, compiled for the host, against the papers' rules.

mod classic;
mod examples;
mod paper;
mod properties;
mod socket;
