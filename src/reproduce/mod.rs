//! The papers' experiments, rerun and judged.
