//! A guest's whole file system: this program, its libraries, and a run's inputs.
//! It is in memory, so nothing of the user's folders shows in the guest.

use std::collections::BTreeSet;
use std::ffi::{CStr, OsStr, c_int, c_void};
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cpio::NewcBuilder;
use nix::sys::memfd::{MFdFlags, memfd_create};

pub const INIT: &str = "/init";
pub const LIBRARIES: &str = "/lib";
/// The kernel's log, which is its console.
pub const LOG: &str = "/dev/kmsg";
/// What a process writes to it goes to the rig.
pub const RIG_DEVICE: &str = "/dev/cwndlab";

/// Few system calls, and still within the processor's cache.
const CHUNK_BYTES: usize = 128 << 10;

/// Each with its major and minor number.
const DEVICES: [(&str, (u32, u32)); 3] = [
    (LOG, (1, 11)),
    ("/dev/null", (1, 3)),
    (RIG_DEVICE, (10, 240)),
];

/// An archive in cpio's `newc` format.
pub struct Initramfs {
    archive: File,
    folders: BTreeSet<PathBuf>,
}

impl Initramfs {
    pub fn new() -> Result<Self> {
        let mut initramfs = Self {
            archive: memfd_create("initramfs", MFdFlags::MFD_CLOEXEC)?.into(),
            folders: BTreeSet::new(),
        };
        for (path, numbers) in DEVICES {
            initramfs.entry(Path::new(path), libc::S_IFCHR, numbers, 0, io::empty())?;
        }
        for (path, length) in loaded_files() {
            let name = path.file_name().unwrap_or_default();
            let (from, to) = match name.as_bytes() {
                [] => (Path::new("/proc/self/exe"), INIT.into()),
                // The kernel's own has no file.
                _ if path.parent() == Some(Path::new("")) => continue,
                // The program names its loader by its whole path.
                [b'l', b'd', b'-', ..] => (&*path, path.clone()),
                _ => (&*path, Path::new(LIBRARIES).join(name)),
            };
            let file =
                File::open(from).with_context(|| format!("cannot read {}", from.display()))?;
            initramfs.entry(&to, libc::S_IFREG, (0, 0), length, file)?;
        }
        Ok(initramfs)
    }

    pub fn add(&mut self, path: impl AsRef<Path>, content: &[u8]) -> Result<()> {
        self.entry(
            path.as_ref(),
            libc::S_IFREG,
            (0, 0),
            content.len() as u64,
            content,
        )
    }

    pub fn finish(self) -> Result<File> {
        Ok(cpio::newc::trailer(self.archive)?)
    }

    fn entry(
        &mut self,
        path: &Path,
        kind: u32,
        device: (u32, u32),
        length: u64,
        content: impl Read,
    ) -> Result<()> {
        if let Some(parent) = path.parent().filter(|parent| parent.parent().is_some())
            && self.folders.insert(parent.to_owned())
        {
            self.entry(parent, libc::S_IFDIR, (0, 0), 0, io::empty())?;
        }
        let mut entry = NewcBuilder::new(&path.to_string_lossy())
            .mode(kind | 0o755)
            .rdev_major(device.0)
            .rdev_minor(device.1)
            .write(&mut self.archive, u32::try_from(length)?);
        let mut content = BufReader::with_capacity(CHUNK_BYTES, content.take(length));
        io::copy(&mut content, &mut entry)?;
        entry.finish()?;
        Ok(())
    }
}

/// This program, which has no name, and its libraries, each with how much of it is ever loaded.
#[allow(
    unsafe_code,
    reason = "only the dynamic loader knows the names under which it opened them"
)]
fn loaded_files() -> Vec<(PathBuf, u64)> {
    unsafe extern "C" fn note(info: *mut libc::dl_phdr_info, _: usize, list: *mut c_void) -> c_int {
        // SAFETY: the loader gives a name and `dlpi_phnum` headers, and `list` is the one below.
        let (name, segments, list) = unsafe {
            let info = &*info;
            (
                CStr::from_ptr(info.dlpi_name),
                std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()),
                &mut *list.cast::<Vec<(PathBuf, u64)>>(),
            )
        };
        let ends = segments
            .iter()
            .map(|segment| segment.p_offset + segment.p_filesz);
        list.push((
            OsStr::from_bytes(name.to_bytes()).into(),
            ends.max().unwrap_or(0),
        ));
        0
    }
    let mut list: Vec<(PathBuf, u64)> = Vec::new();
    // SAFETY: `note` is called only until this returns.
    unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut list).cast()) };
    list
}
