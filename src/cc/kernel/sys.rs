//! The few BPF system calls that libbpf-rs does not offer on bare descriptors.

#![allow(unsafe_code, reason = "thin wrappers of libbpf's C functions")]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::ptr;

use libbpf_rs::libbpf_sys as c;

fn check(result: i32) -> io::Result<i32> {
    if result < 0 {
        return Err(io::Error::from_raw_os_error(-result));
    }
    Ok(result)
}

/// # Safety
/// `result` comes straight from a call that returns a new descriptor.
unsafe fn own(result: i32) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches that nothing else owns it.
    check(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}

pub fn create_link(map: BorrowedFd<'_>) -> io::Result<OwnedFd> {
    let map = map.as_raw_fd();
    // SAFETY: the options may be null, and the result is a new descriptor.
    unsafe { own(c::bpf_link_create(map, 0, c::BPF_STRUCT_OPS, ptr::null())) }
}
