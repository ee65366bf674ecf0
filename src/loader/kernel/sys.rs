//! The few system calls that libbpf-rs and nix do not offer on bare descriptors.

#![allow(unsafe_code, reason = "thin wrappers of C functions")]

use std::ffi::{CStr, OsStr};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr;

use libbpf_rs::{AsRawLibbpf, OpenMapMut, OpenProgramMut, libbpf_sys as c};

/// Where on a cgroup a program runs.
#[derive(Clone, Copy, Debug)]
#[repr(u32)]
pub enum Hook {
    SockOps = c::BPF_CGROUP_SOCK_OPS,
    Connect4 = c::BPF_CGROUP_INET4_CONNECT,
    Connect6 = c::BPF_CGROUP_INET6_CONNECT,
}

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

/// Makes a link register `map` in place of the one it has, in one step.
pub fn update_link(link: BorrowedFd<'_>, map: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: the options may be null.
    check(unsafe { c::bpf_link_update(link.as_raw_fd(), map.as_raw_fd(), ptr::null()) }).map(drop)
}

pub fn detach_link(link: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: takes no pointer.
    check(unsafe { c::bpf_link_detach(link.as_raw_fd()) }).map(drop)
}

pub fn pin(object: BorrowedFd<'_>, path: &CStr) -> io::Result<()> {
    // SAFETY: the path is a C string that outlives the call.
    check(unsafe { c::bpf_obj_pin(object.as_raw_fd(), path.as_ptr()) }).map(drop)
}

/// Keeps libbpf from pinning a map or reusing a pinned one. Returns where it would have.
pub fn take_pin_path(map: &mut OpenMapMut<'_>) -> io::Result<Option<PathBuf>> {
    let map = map.as_libbpf_object().as_ptr();
    // SAFETY: the map is alive, and its path is null or a C string, which is copied at once.
    let path = unsafe {
        let path = c::bpf_map__pin_path(map);
        (!path.is_null()).then(|| OsStr::from_bytes(CStr::from_ptr(path).to_bytes()).into())
    };
    // SAFETY: the map is alive and borrowed mutably, and the path may be null.
    check(unsafe { c::bpf_map__set_pin_path(map, ptr::null()) }).map(|_| path)
}

/// Every link on the machine, each open only until the next is asked for.
pub fn links() -> impl Iterator<Item = OwnedFd> {
    let next_id = |&previous: &u32| {
        let mut id = 0;
        // SAFETY: `id` outlives the call.
        (unsafe { c::bpf_link_get_next_id(previous, &raw mut id) } == 0).then_some(id)
    };
    // SAFETY: the result is a new descriptor.
    let open = |id| unsafe { own(c::bpf_link_get_fd_by_id(id)) }.ok();
    std::iter::successors(Some(0), next_id)
        .skip(1)
        .filter_map(open)
}

/// Attaches beside any programs that others have put on the cgroup.
pub fn attach(program: BorrowedFd<'_>, cgroup: BorrowedFd<'_>, hook: Hook) -> io::Result<()> {
    let (program, cgroup) = (program.as_raw_fd(), cgroup.as_raw_fd());
    // SAFETY: takes no pointer.
    check(unsafe { c::bpf_prog_attach(program, cgroup, hook as u32, c::BPF_F_ALLOW_MULTI) })
        .map(drop)
}

pub fn detach(program: BorrowedFd<'_>, cgroup: BorrowedFd<'_>, hook: Hook) -> io::Result<()> {
    // SAFETY: takes no pointer.
    check(unsafe { c::bpf_prog_detach2(program.as_raw_fd(), cgroup.as_raw_fd(), hook as u32) })
        .map(drop)
}

/// The ids of the programs at one hook of a cgroup itself.
pub fn attached(cgroup: BorrowedFd<'_>, hook: Hook) -> io::Result<Vec<u32>> {
    const MOST_PER_CGROUP: u32 = 64;
    let mut ids = vec![0; MOST_PER_CGROUP as usize];
    let (mut count, mut flags) = (MOST_PER_CGROUP, 0);
    // SAFETY: `ids` has room for `count` entries, and all three outlive the call.
    check(unsafe {
        c::bpf_prog_query(
            cgroup.as_raw_fd(),
            hook as u32,
            0,
            &raw mut flags,
            ids.as_mut_ptr(),
            &raw mut count,
        )
    })?;
    ids.truncate(count as usize);
    Ok(ids)
}

/// How often the kernel has skipped a program, because it was running on that processor already.
pub fn times_skipped(program: BorrowedFd<'_>) -> io::Result<u64> {
    let mut info = c::bpf_prog_info::default();
    let mut size = size_of_val(&info) as u32;
    // SAFETY: `info` has room for `size` bytes, its pointers are null, and both outlive the call.
    check(unsafe {
        c::bpf_prog_get_info_by_fd(program.as_raw_fd(), &raw mut info, &raw mut size)
    })?;
    Ok(info.recursion_misses)
}

/// A number for the socket's network namespace that, unlike its inode's, is never reused.
pub fn netns_cookie(socket: BorrowedFd<'_>) -> io::Result<u64> {
    const SO_NETNS_COOKIE: i32 = 71;
    let mut cookie = 0u64;
    let mut size = size_of::<u64>() as libc::socklen_t;
    // SAFETY: `cookie` has room for `size` bytes, and both outlive the call.
    let result = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            SO_NETNS_COOKIE,
            (&raw mut cookie).cast(),
            &raw mut size,
        )
    };
    if result != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(cookie)
}

/// The device of the file that a path leads to, without asking any file server.
pub fn device_of(path: &CStr) -> Option<u64> {
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    // SAFETY: the path is a C string, and zeroes are a valid `statx` for the call to fill.
    let status = unsafe {
        let result = libc::statx(
            libc::AT_FDCWD,
            path.as_ptr(),
            libc::AT_STATX_DONT_SYNC,
            0,
            status.as_mut_ptr(),
        );
        (result == 0).then(|| status.assume_init())
    }?;
    Some(libc::makedev(status.stx_dev_major, status.stx_dev_minor))
}

/// Replaces a program's instructions. Its relocations go by position, so none may move.
pub fn set_instructions(
    program: &mut OpenProgramMut<'_>,
    mut instructions: Vec<c::bpf_insn>,
) -> io::Result<()> {
    let (program, count) = (program.as_libbpf_object().as_ptr(), instructions.len());
    // SAFETY: the program is open, and libbpf copies `count` instructions.
    check(unsafe { c::bpf_program__set_insns(program, instructions.as_mut_ptr(), count as _) })
        .map(drop)
}
