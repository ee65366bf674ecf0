//! What it takes to set a network namespace up, whichever kernel it belongs to.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::netlink::{Channel, Netlink};

/// Paths are in `/proc`, as a thread in the namespace sees it. A refusal holds an [`io::Error`].
pub trait Stack: Sized {
    type Channel: Channel;

    fn read(&self, path: &Path) -> Result<String>;

    fn write(&self, path: &Path, text: &str) -> Result<()>;

    /// The names of the plain files in a folder.
    fn files(&self, folder: &Path) -> Result<Vec<String>>;

    fn netlink(&self) -> Result<Netlink<Self::Channel>>;

    /// The namespace that has the settings of the whole machine.
    fn machine(&self) -> Result<Self>;

    /// Whether the whole machine is ours to change, as a guest is.
    fn is_in_a_guest(&self) -> bool;

    /// Sets sysctls by their dotted names.
    fn sysctls<V: AsRef<str>>(&self, settings: &[(&str, V)]) -> Result<()> {
        settings.iter().try_for_each(|(name, value)| {
            let value = value.as_ref();
            self.write(&sysctl_path(name), value)
                .with_context(|| format!("cannot set {name} to {value}"))
        })
    }

    fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        self.sysctls(&[(name, value)])
    }

    /// Sets a sysctl that some kernels lack, and then need not have set.
    fn sysctl_if_present(&self, name: &str, value: &str) -> Result<()> {
        match self.sysctl(name, value) {
            Err(error) if errno(&error) == Some(libc::ENOENT) => Ok(()),
            result => result,
        }
    }
}

pub fn sysctl_path(name: &str) -> PathBuf {
    Path::new("/proc/sys").join(name.replace('.', "/"))
}

pub fn errno(error: &anyhow::Error) -> Option<i32> {
    error.downcast_ref().and_then(io::Error::raw_os_error)
}
