//! The virtual kernel: User-mode Linux on virtual time. This builds it, finds
//! it, compiles modules for it, boots it and watches over it.
//!
//! `kernel/` has our additions to Linux. A guest is a process of its own, into
//! which the kernel is loaded as a library; see [`machine`].

pub mod build;
pub mod debug_info;
pub mod image;
pub mod init;
pub mod initramfs;
pub mod installed;
pub mod machine;
pub mod module;
pub mod params;
pub mod process;
pub mod recipe;
mod tools;
pub mod version;

pub use image::Image;
