//! Results as people read them: tables, plots and pages.

mod flows;
pub mod html;
pub mod number;
pub mod pages;
pub mod plot;
mod setting;
pub mod stats;
pub mod summary;
pub mod sweep;
pub mod table;
pub mod timeline;
pub mod trace;
