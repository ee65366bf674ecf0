//! A network namespace, held by a file descriptor.

use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sched::{CloneFlags, setns, unshare};

use super::Stack;
use super::netlink::Netlink;
use crate::base::error::unsupported;

/// One made by [`Namespace::new`] has no name, so the kernel removes it with
/// all its devices when this process lets go of it, however that happens.
#[derive(Debug)]
pub struct Namespace(File);

impl Namespace {
    pub fn new() -> Result<Self> {
        let home = Self::current()?;
        unshare(CloneFlags::CLONE_NEWNET).map_err(|errno| refusal("create", errno))?;
        let _back = Return(&home);
        Self::current()
    }

    /// The calling thread's namespace.
    pub fn current() -> Result<Self> {
        Self::open(Path::new("/proc/thread-self/ns/net"))
    }

    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)
            .with_context(|| format!("cannot open the namespace {}", path.display()))?;
        Ok(Self(file))
    }

    /// Runs `work` with this thread inside. What it opens stays tied to this namespace.
    pub fn enter<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.enter_from(&Self::current()?, work)
    }

    /// [`Self::enter`] for a caller that does it often and holds its own namespace.
    pub fn enter_from<T>(&self, home: &Self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        setns(&self.0, CloneFlags::CLONE_NEWNET).map_err(|errno| refusal("enter", errno))?;
        let _back = Return(home);
        work()
    }
}

impl Stack for Namespace {
    type Channel = netlink_sys::Socket;

    fn read(&self, path: &Path) -> Result<String> {
        self.enter(|| Ok(fs::read_to_string(path)?))
    }

    fn write(&self, path: &Path, text: &str) -> Result<()> {
        self.enter(|| Ok(fs::write(path, text)?))
    }

    fn files(&self, folder: &Path) -> Result<Vec<String>> {
        self.enter(|| {
            let files = fs::read_dir(folder)?.flatten();
            let files = files.filter(|file| file.path().is_file());
            Ok(Vec::from_iter(
                files.map(|file| file.file_name().to_string_lossy().into()),
            ))
        })
    }

    fn netlink(&self) -> Result<Netlink> {
        Netlink::open(self)
    }

    fn machine(&self) -> Result<Self> {
        Self::current()
    }

    /// Only the virtual kernel has our module built in, and we are its first process.
    fn is_in_a_guest(&self) -> bool {
        std::process::id() == 1 && Path::new("/sys/module/cwndlab").exists()
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Takes the thread back to its own namespace.
struct Return<'a>(&'a Namespace);

impl Drop for Return<'_> {
    fn drop(&mut self) {
        // Going on would apply later settings to the wrong network.
        if setns(self.0, CloneFlags::CLONE_NEWNET).is_err() {
            std::process::abort();
        }
    }
}

fn refusal(verb: &str, errno: Errno) -> anyhow::Error {
    let cure = match errno {
        Errno::EPERM => {
            "run it as root, as with sudo; a container also needs CAP_SYS_ADMIN and CAP_NET_ADMIN"
        }
        Errno::ENOSPC => "raise the sysctl user.max_net_namespaces",
        _ => "`cwndlab doctor` shows what this machine lacks",
    };
    unsupported(
        format!("cannot {verb} a network namespace: {}", errno.desc()),
        cure,
    )
}
