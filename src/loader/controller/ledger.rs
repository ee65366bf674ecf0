//! What `cwndlab` has done to the kernel since boot.
//!
//! Every change is written here before it is made. The kernel remains the judge
//! of what is registered; the ledger says what to ask it about.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::base::error::unsupported;
use crate::base::host::file;
use crate::base::host::runtime_dir::{self, Lock};
use crate::loader::Share;
use crate::loader::kernel::{Mode, OpsMap};

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    boot: String,
    pub algorithms: BTreeMap<String, Entry>,
    /// For each namespace's cookie, the defaults that `use` displaced, oldest first.
    pub displaced: BTreeMap<u64, Vec<String>>,
    /// The machine's latest default that was not ours: the way back from a
    /// default that somebody set with sysctl.
    pub machine_default: Option<String>,
    pub cgroups: Vec<CgroupChoice>,
}

/// One name on the kernel's list.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub current: Option<Version>,
    /// What a command was about to register.
    pub incoming: Option<Version>,
    /// Maps that are no longer registered, and that sockets may still use.
    pub retired: Vec<u32>,
    /// Who wants it loaded: `load`, `config` or `lab:NAME`.
    pub holders: BTreeSet<String>,
    /// Namespaces' defaults may not have followed the latest change yet.
    pub unsettled: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Version {
    pub code: Code,
    pub map: u32,
    /// The token of the pin that holds its link, unless it is a plain map.
    pub pin: Option<String>,
}

/// All that makes one loaded algorithm differ from another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Code {
    /// A built-in algorithm's name, or an object file's path.
    pub source: String,
    pub sha256: String,
    /// Its name within the object.
    pub algorithm: String,
    pub params: Map<String, Value>,
    pub restricted: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CgroupChoice {
    pub path: PathBuf,
    #[serde(flatten)]
    pub selection: Selection,
    /// The sockops program, whose presence says that the choice is in force.
    pub program: u32,
    /// The programs for outgoing IPv4 and IPv6 connections.
    #[serde(default)]
    pub outgoing: Option<[u32; 2]>,
    #[serde(default)]
    pub needs_ecn: bool,
}

/// What a cgroup's new connections get.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Selection {
    pub algorithm: String,
    /// Without one, it is for all that no share takes.
    #[serde(default)]
    pub share: Option<Share>,
    /// Whether the configuration file asked for it, so that it ends when the file no longer does.
    #[serde(default)]
    pub is_configured: bool,
}

impl Code {
    /// Where the file lies makes no difference.
    pub fn same_as(&self, other: &Self) -> bool {
        (&self.sha256, &self.algorithm, &self.params, self.restricted)
            == (
                &other.sha256,
                &other.algorithm,
                &other.params,
                other.restricted,
            )
    }
}

impl Version {
    pub fn mode(&self) -> Mode {
        self.pin.as_ref().map_or(Mode::Plain, |_| Mode::Link)
    }

    pub fn is_registered(&self) -> Result<bool> {
        OpsMap::open(self.map)?.map_or(Ok(false), |map| map.is_registered(self.mode()))
    }
}

impl Entry {
    /// Takes the kernel's word for which version is registered, if any.
    pub fn reconcile(&mut self) -> Result<()> {
        let known = [self.current.clone(), self.incoming.clone()];
        let mut registered = None;
        for version in known.into_iter().flatten() {
            if version.is_registered()? {
                registered = Some(version);
            } else {
                self.retired.push(version.map);
                self.unsettled = true;
            }
        }
        self.current = registered;
        self.incoming = None;
        self.retired
            .retain(|&map| !matches!(OpsMap::open(map), Ok(None)));
        Ok(())
    }

    /// The kernel counts each socket that holds a map, whatever its state or namespace.
    pub fn sockets_on_old_code(&self) -> Result<u64> {
        let mut sockets = 0;
        for &id in &self.retired {
            if let Some(map) = OpsMap::open(id)? {
                sockets += u64::from(map.references()?);
            }
        }
        Ok(sockets)
    }
}

fn path() -> PathBuf {
    runtime_dir::path().join("ledger.json")
}

impl Ledger {
    pub fn read() -> Result<Self> {
        let (path, boot) = (path(), runtime_dir::boot_id()?);
        let text = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            read => read.with_context(|| format!("cannot read {}", path.display()))?,
        };
        // A file from before a reboot describes nothing, and a power cut may have torn it.
        if !String::from_utf8_lossy(&text).contains(&boot) {
            return Ok(Self {
                boot,
                ..Self::default()
            });
        }
        serde_json::from_slice(&text).map_err(|error| {
            unsupported(
                format!("{} is damaged: {error}", path.display()),
                "mend it, or set each default with sysctl, delete the file and run `cwndlab unload --all`",
            )
        })
    }

    pub fn write(&self, _lock: &Lock) -> Result<()> {
        file::replace(&path(), &serde_json::to_vec_pretty(self)?)
    }

    pub fn current(&self, name: &str) -> Option<&Version> {
        self.algorithms.get(name)?.current.as_ref()
    }

    pub fn entry(&mut self, name: &str) -> &mut Entry {
        self.algorithms.entry(name.into()).or_default()
    }

    pub fn loaded(&self) -> Vec<String> {
        let names = self.algorithms.keys();
        names
            .filter(|name| self.current(name).is_some())
            .cloned()
            .collect()
    }
}
