//! Results as people read them: tables, plots and pages.

pub mod html;
pub mod number;
pub mod plot;
pub mod stats;
pub mod table;
pub mod trace;
