//! Makes a guest's memory private to its process, so that `fork` copies it.
//!
//! Linux keeps that memory in a file, which it shares with its own processes. Afterwards
//! none of those can run, but the kernel can.

#![allow(
    unsafe_code,
    reason = "it maps the kernel's memory anew, with the same content"
)]

use std::fs;
use std::ops::Range;
use std::os::fd::{BorrowedFd, RawFd};

use anyhow::{Context, Result};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, mmap_anonymous};
use nix::sys::stat::fstat;
use nix::unistd::{Whence, lseek};

/// One line of `/proc/self/maps`.
#[derive(Debug, PartialEq)]
struct Mapping {
    addresses: Range<usize>,
    offset: usize,
    inode: u64,
    name: String,
}

impl Mapping {
    fn parse(line: &str) -> Option<Self> {
        let hex = |digits| usize::from_str_radix(digits, 16).ok();
        let mut words = line.split_whitespace();
        let (start, end) = words.next()?.split_once('-')?;
        Some(Self {
            addresses: hex(start)?..hex(end)?,
            offset: hex(words.nth(1)?)?,
            inode: words.nth(1)?.parse().ok()?,
            name: words.next()?.into(),
        })
    }
}

/// # Safety
/// `file` must be the guest's memory, and the kernel must not be running.
pub unsafe fn make_private(file: RawFd) -> Result<()> {
    // SAFETY: the kernel never closes it.
    let file = unsafe { BorrowedFd::borrow_raw(file) };
    let inode = fstat(file)?.st_ino;
    let maps = fs::read_to_string("/proc/self/maps")?;
    let mappings = maps.lines().filter_map(Mapping::parse);
    for mapping in mappings.filter(|each| each.inode == inode && each.name.contains("memfd:")) {
        let (mut at, end) = (mapping.offset, mapping.offset + mapping.addresses.len());
        while at < end {
            let next =
                |whence| lseek(file, at as i64, whence).map_or(end, |to| end.min(to as usize));
            // A write to a hole through the file would fill it in there as well.
            let is_hole = next(Whence::SeekData) > at;
            let to = next(if is_hole {
                Whence::SeekData
            } else {
                Whence::SeekHole
            });
            let address = mapping.addresses.start + at - mapping.offset;
            // SAFETY: the new pages hold what the old did.
            unsafe { remap(address, to - at, (!is_hole).then_some((file, at))) }
                .context("cannot make the guest's memory private")?;
            at = to;
        }
    }
    Ok(())
}

unsafe fn remap(
    address: usize,
    length: usize,
    from: Option<(BorrowedFd<'_>, usize)>,
) -> Result<()> {
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE | ProtFlags::PROT_EXEC;
    let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_FIXED | MapFlags::MAP_NORESERVE;
    let (address, size) = (Some(address.try_into()?), length.try_into()?);
    // SAFETY: the caller vouches for the addresses.
    unsafe {
        match from {
            Some((file, offset)) => mmap(address, size, access, flags, file, offset as i64)?,
            None => mmap_anonymous(address, size, access, flags)?,
        };
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_of_the_maps_is_read() {
        let line = "60c00000-70000000 rwxs 00c00000 00:01 2049      /memfd:memory (deleted)";
        let expected = Mapping {
            addresses: 0x60c0_0000..0x7000_0000,
            offset: 0xc0_0000,
            inode: 2049,
            name: "/memfd:memory".into(),
        };
        assert_eq!(Mapping::parse(line), Some(expected));
    }
}
