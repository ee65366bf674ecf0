//! A virtual kernel that has been built: a folder that may be copied anywhere.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::params::Declared;
use super::recipe;
use super::version::{Series, Version};
use crate::base::error::unsupported;

pub(super) const LINUX: &str = "linux";
pub(super) const MANIFEST: &str = "kernel.json";
/// What compiling a module takes.
pub(super) const HEADERS: &str = "headers";
/// TCP's object files, for their debug information.
pub(super) const OBJECTS: &str = "objects";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    pub recipe: String,
    /// What it was first called. A link in the cache may call it something else.
    pub(super) name: String,
    /// Of all that went into it.
    pub sha256: String,
    pub version: String,
    /// The file name of the tarball or tree.
    pub source: String,
    pub(super) is_from_tree: bool,
    /// The file names of the user's patches.
    pub patches: Vec<String>,
    /// The user's options, as `CONFIG_NAME=value`.
    pub options: Vec<String>,
    /// Those of our patches that only add speed, and did not fit.
    pub left_out: Vec<String>,
    /// The compiler's, for a module, with paths from [`HEADERS`].
    pub(super) flags: Vec<String>,
    /// The parameters of Linux's own algorithms, by their modules' names.
    pub(super) tunables: BTreeMap<String, Declared>,
}

#[derive(Clone, Debug)]
pub struct Image {
    /// What `--kernel` calls it.
    pub name: String,
    pub dir: PathBuf,
    pub manifest: Manifest,
    /// Locked, so that a rebuild leaves this one alone while runs use it.
    _in_use: Arc<File>,
}

impl Image {
    /// `None` unless `dir` holds a whole kernel.
    pub(super) fn read(dir: &Path) -> Option<Self> {
        let dir = dir.canonicalize().ok()?;
        let file = File::open(dir.join(MANIFEST)).ok()?;
        // A file system without locks loses only that protection.
        let _ = file.try_lock_shared();
        let manifest: Manifest = serde_json::from_str(&io::read_to_string(&file).ok()?).ok()?;
        dir.join(LINUX).is_file().then(|| Self {
            name: manifest.name.clone(),
            dir,
            manifest,
            _in_use: Arc::new(file),
        })
    }

    /// Whether this version of cwndlab can drive it.
    pub(super) fn suits(&self) -> bool {
        self.manifest.recipe == recipe::id()
    }

    pub fn linux(&self) -> PathBuf {
        self.dir.join(LINUX)
    }

    pub fn objects(&self) -> Vec<PathBuf> {
        let entries = self.dir.join(OBJECTS).read_dir().into_iter().flatten();
        let mut paths = Vec::from_iter(entries.flatten().map(|entry| entry.path()));
        paths.sort();
        paths
    }

    /// Where the object file of one of Linux's algorithms would be.
    pub fn object_of(&self, algorithm: &str) -> PathBuf {
        self.dir.join(OBJECTS).join(format!("tcp_{algorithm}.o"))
    }

    pub fn series(&self) -> Series {
        let version = self.manifest.version.parse::<Version>();
        version.map_or(recipe::USUAL, |version| version.series)
    }

    pub fn is_patched(&self) -> bool {
        !self.manifest.patches.is_empty() || !self.manifest.options.is_empty()
    }

    /// Whether it may have algorithms that we know nothing of.
    pub fn may_have_other_algorithms(&self) -> bool {
        self.is_patched() || self.manifest.is_from_tree || self.untested().is_some()
    }

    /// Fails, with the kernel to use instead, unless it has Accurate ECN and DualPI2.
    pub fn require_l4s(&self, what: &str) -> Result<()> {
        let (newest, version) = (recipe::NEWEST, &self.manifest.version);
        // A patch may have brought them, and the guest will say if not.
        if self.series() >= newest || self.may_have_other_algorithms() {
            return Ok(());
        }
        Err(unsupported(
            format!("{what} needs a newer Linux than {version}"),
            format!(
                "run `cwndlab kernel build --version {newest}` once, and then use `--kernel {newest}`"
            ),
        ))
    }

    /// A warning, if we have no patches of its own series.
    pub fn untested(&self) -> Option<String> {
        let (series, nearest) = (self.series(), recipe::nearest(self.series()));
        (series != nearest).then(|| {
            format!(
                "Linux {series} is untested as the virtual kernel: it was built with our patches for {nearest}"
            )
        })
    }
}
