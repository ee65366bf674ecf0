//! What is known about each lab between commands.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::cc::runtime_dir;
use crate::error::bad_input;
use crate::interrupt;

const LABS: &str = "labs";
const RECORD: &str = "lab.json";
/// Exists from the end of `net up` to the start of `net down`.
const FINISHED: &str = "up";
const LONGEST_NAME: usize = 40;

#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    pub link: String,
    /// From the sender's to the receiver's.
    pub namespaces: Vec<String>,
    /// By their names in the kernel, the sender's default first.
    pub algorithms: Vec<String>,
    pub rate_bps: f64,
    pub rtt_s: f64,
}

/// One lab's files.
pub struct Folder {
    pub name: String,
}

impl Folder {
    pub fn named(name: &str) -> Result<Self> {
        let is_plain = name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        if !is_plain || !name.starts_with(char::is_alphanumeric) || name.len() > LONGEST_NAME {
            return Err(bad_input(
                format!("`{}` cannot name a lab", name.escape_debug()),
                format!(
                    "use up to {LONGEST_NAME} letters, digits, `-`, `_` and `.`, starting with a letter or digit"
                ),
            ));
        }
        Ok(Self { name: name.into() })
    }

    pub fn all() -> Vec<Self> {
        let entries = fs::read_dir(runtime_dir::path().join(LABS))
            .into_iter()
            .flatten()
            .flatten();
        let mut folders: Vec<_> = entries
            .filter_map(|entry| Self::named(entry.file_name().to_str()?).ok())
            .collect();
        folders.sort_by(|a, b| a.name.cmp(&b.name));
        folders
    }

    pub fn path(&self) -> PathBuf {
        runtime_dir::path().join(LABS).join(&self.name)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    pub fn exists(&self) -> bool {
        self.path().exists()
    }

    pub fn read(&self) -> Option<Record> {
        serde_json::from_slice(&fs::read(self.file(RECORD)).ok()?).ok()
    }

    pub fn write(&self, record: &Record) -> Result<()> {
        runtime_dir::create(&format!("{LABS}/{}", self.name))?;
        let draft = self.file("draft");
        fs::write(&draft, serde_json::to_vec(record)?)
            .and_then(|()| fs::rename(&draft, self.file(RECORD)))
            .with_context(|| format!("cannot write in {}", self.path().display()))
    }

    pub fn is_unfinished(&self) -> bool {
        !self.file(FINISHED).exists()
    }

    pub fn set_finished(&self, finished: bool) -> Result<()> {
        let path = self.file(FINISHED);
        if finished {
            fs::write(&path, "").with_context(|| format!("cannot write {}", path.display()))
        } else {
            remove_file(&path)
        }
    }

    pub fn remove(&self) -> Result<()> {
        fs::remove_dir_all(self.path())
            .with_context(|| format!("cannot remove {}", self.path().display()))
    }
}

/// Removes a file that may be gone already.
pub fn remove_file(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", path.display())),
    }
}

/// Opens a file for locking. Whoever can open it can hold it, so only root may.
pub fn lockable(path: &Path) -> Result<File> {
    let file = File::options()
        .create(true)
        .append(true)
        .mode(0o600)
        .open(path);
    file.with_context(|| format!("cannot open {}", path.display()))
}

/// The right to make and remove labs. It ends with its process, however that ends.
pub struct Lock {
    _file: File,
}

impl Lock {
    pub fn wait() -> Result<Self> {
        loop {
            if let Some(lock) = Self::attempt()? {
                return Ok(lock);
            }
            interrupt::check()?;
            thread::sleep(Duration::from_millis(10));
        }
    }

    pub fn if_free() -> Option<Self> {
        Self::attempt().ok().flatten()
    }

    fn attempt() -> Result<Option<Self>> {
        let file = lockable(&runtime_dir::create("")?.join("labs.lock"))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { _file: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).context("cannot lock the list of labs"),
        }
    }
}
