//! Cgroups of version 2 that already exist, and the programs on them.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use libbpf_rs::Program;
use nix::fcntl::AtFlags;
use nix::sys::stat::fstatat;
use nix::sys::statfs::{CGROUP2_SUPER_MAGIC, fstatfs, statfs};

use super::kernel::sys::{self, Hook};
use crate::base::error::{bad_input, unsupported};
use crate::base::host::mounts;
use crate::base::text::printable;

#[derive(Debug)]
pub struct Cgroup {
    pub(super) path: PathBuf,
    dir: File,
}

/// Where the cgroup v2 hierarchy is mounted, as this thread sees it.
fn root() -> Option<PathBuf> {
    let mounts = mounts::seen_by("/proc/thread-self").into_iter();
    let mut points = mounts
        .filter(|mount| mount.kind == "cgroup2")
        .map(|mount| mount.point);
    points.find(|point| statfs(point).is_ok_and(|fs| fs.filesystem_type() == CGROUP2_SUPER_MAGIC))
}

impl Cgroup {
    /// By its folder, or by its path within the hierarchy as `/proc/PID/cgroup` gives it.
    pub fn find(path: &Path) -> Result<Self> {
        let absolute = path::absolute(path).unwrap_or_default();
        Self::among_cgroups(|root| {
            let within = root.join(path.strip_prefix("/").unwrap_or(path));
            Self::open(&absolute).or_else(|| Self::open(&within))
        })?
        .filter(|_| !path.as_os_str().is_empty())
        .ok_or_else(|| {
            bad_input(
                printable(&format!("{} is not a cgroup of version 2", path.display())),
                "give a folder such as /sys/fs/cgroup/system.slice/nginx.service, \
                 or the path that `systemctl show -P ControlGroup UNIT` prints",
            )
        })
    }

    /// The cgroup that is now at a path which [`Self::find`] gave, if any is.
    pub(super) fn at(path: &Path) -> Result<Option<Self>> {
        Self::among_cgroups(|_| Self::open(path))
    }

    pub fn hierarchy() -> Result<PathBuf> {
        Self::among_cgroups(Path::to_path_buf)
    }

    fn among_cgroups<T: Send>(work: impl Fn(&Path) -> T + Sync) -> Result<T> {
        let attempt = || root().map(|root| work(&root));
        let result = attempt().or_else(|| mounts::in_lasting_namespace(attempt)?);
        result.ok_or_else(|| {
            unsupported(
                "no cgroup v2 hierarchy is mounted",
                "mount one: mount -t cgroup2 none /sys/fs/cgroup",
            )
        })
    }

    fn open(path: &Path) -> Option<Self> {
        let path = path.canonicalize().ok().filter(|path| path.is_dir())?;
        let dir = File::open(&path).ok()?;
        (fstatfs(&dir).ok()?.filesystem_type() == CGROUP2_SUPER_MAGIC).then_some(Self { path, dir })
    }

    /// The kernel's number for it, which a later cgroup of the same name does not get.
    pub(super) fn id(&self) -> Result<u64> {
        Ok(self.dir.metadata()?.ino())
    }

    pub(super) fn is_removed(&self) -> bool {
        fstatat(&self.dir, "cgroup.procs", AtFlags::empty()).is_err()
    }

    pub(super) fn attach(&self, hook: Hook, program: u32) -> Result<()> {
        let program = Program::fd_from_id(program)?;
        Ok(sys::attach(program.as_fd(), self.dir.as_fd(), hook)?)
    }

    /// Does nothing if the program is not there.
    pub(super) fn detach(&self, hook: Hook, program: u32) -> Result<()> {
        if !self.has(hook, program)? {
            return Ok(());
        }
        let program = Program::fd_from_id(program)?;
        sys::detach(program.as_fd(), self.dir.as_fd(), hook)
            .with_context(|| format!("cannot detach from {}", self.path.display()))
    }

    pub(super) fn has(&self, hook: Hook, program: u32) -> Result<bool> {
        let attached = sys::attached(self.dir.as_fd(), hook);
        let attached =
            attached.with_context(|| format!("cannot inspect {}", self.path.display()))?;
        Ok(attached.contains(&program))
    }
}
