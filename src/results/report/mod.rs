//! Results as people read them: tables, plots and pages.

pub mod annotations;
mod column;
mod csv_reader;
pub mod data;
mod flows;
pub mod html;
mod inside;
pub mod interval;
mod latency;
pub mod markdown;
pub mod pages;
pub mod plot;
pub mod programs;
pub mod setting;
pub mod summary;
pub mod sweep;
pub mod table;
pub mod timeline;
pub mod trace;
mod why;
