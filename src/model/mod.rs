//! The papers' models, as pure functions.
