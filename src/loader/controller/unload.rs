//! Takes algorithms off the kernel's list, once nothing has them as a default.

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

use super::defaults::Change;
use super::ledger::Version;
use super::{CgroupChange, Controller};
use crate::base::error::{bad_input, unsupported};
use crate::base::suggest;
use crate::loader::kernel::{OpsMap, pin, sys};
use crate::loader::{catalogue, name, netns, sockets};

/// The kernel releases a link, and frees a map, only after a grace period.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Serialize)]
pub struct Unloaded {
    pub name: String,
    pub restored: Vec<Change>,
    /// The cgroups that no longer select it.
    pub cgroups: Vec<PathBuf>,
    /// Those that keep the code until they close, if they could be counted.
    pub sockets: Option<u64>,
}

impl Controller {
    /// Of an algorithm that is not ours it only ends the cgroups' selections, and returns those.
    pub fn unload(&mut self, names: &[String]) -> Result<(Vec<Unloaded>, Vec<CgroupChange>)> {
        let loaded = self.ledger.loaded();
        let is_selected = |name: &String| {
            let mut choices = self.ledger.cgroups.iter();
            choices.any(|choice| choice.selection.algorithm == *name)
        };
        let is_unknown = |name: &&String| !loaded.contains(name) && !is_selected(name);
        if let Some(name) = names.iter().find(is_unknown) {
            return Err(not_ours(name, &loaded));
        }
        let chosen: Vec<_> = loaded
            .into_iter()
            .filter(|name| names.contains(name))
            .collect();
        let unloaded = self.remove(&chosen)?;
        let cgroups = self.detach_cgroups(|choice| names.contains(&choice.selection.algorithm))?;
        Ok((unloaded, cgroups))
    }

    /// Also ends the cgroups' selections of the kernel's own algorithms, and returns those.
    pub fn unload_all(&mut self) -> Result<(Vec<Unloaded>, Vec<CgroupChange>)> {
        let unloaded = self.remove(&self.ledger.loaded())?;
        Ok((unloaded, self.detach_cgroups(|_| true)?))
    }

    pub(super) fn remove(&mut self, names: &[String]) -> Result<Vec<Unloaded>> {
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let mut versions = Vec::new();
        for name in names {
            let entry = self.ledger.entry(name);
            entry.unsettled = true;
            versions.extend(entry.current.clone().map(|version| (name, version)));
            for lab in entry
                .holders
                .iter()
                .filter_map(|holder| holder.strip_prefix(super::holders::LAB))
            {
                self.warnings
                    .push(format!("the lab {lab} was using {name}"));
            }
        }
        self.save()?;

        let cgroups = self.detach_cgroups(|choice| names.contains(&choice.selection.algorithm))?;
        let namespaces = netns::all()?;
        let mut restored = self.restore_defaults(&namespaces, names)?;
        let census = sockets::census(&namespaces);
        drop(namespaces);
        unregister(&versions)?;
        // A namespace that was born or set meanwhile may have it again.
        restored.extend(self.settle()?);

        let census = census
            .inspect_err(|error| self.warnings.push(format!("{error:#}")))
            .ok();
        let report = |name: &String| Unloaded {
            name: name.clone(),
            restored: restored
                .extract_if(.., |change| change.previous == *name)
                .collect(),
            cgroups: cgroups
                .iter()
                .filter(|change| change.previous.as_ref() == Some(name))
                .map(|change| change.cgroup.clone())
                .collect(),
            sockets: census
                .as_ref()
                .map(|census| census.get(name).copied().unwrap_or(0)),
        };
        Ok(names.iter().map(report).collect())
    }
}

/// Returns once the names are free and the maps that nothing uses are gone.
fn unregister(versions: &[(&String, Version)]) -> Result<()> {
    let mut unused = Vec::new();
    for (_, version) in versions {
        let Some(map) = OpsMap::open(version.map)? else {
            continue;
        };
        if map.references()? <= 1 {
            unused.push(map.id);
        }
        let Some(token) = &version.pin else {
            map.unregister_plain()?;
            continue;
        };
        // From Linux 6.11 this works at once, whoever else has the link open.
        let _ = map.link().map(|link| sys::detach_link(link.as_fd()));
        pin::remove(token)?;
    }
    for (name, _) in versions {
        if !eventually(PATIENCE, || Ok(!name::is_registered(name)?))? {
            return Err(unsupported(
                format!(
                    "`{name}` is no longer any default, but something else keeps its link open"
                ),
                "`bpftool link show` names the process or the pin; unload it again when that is gone",
            ));
        }
    }
    for id in unused {
        eventually(PATIENCE / 10, || Ok(OpsMap::open(id)?.is_none()))?;
    }
    Ok(())
}

fn eventually(patience: Duration, mut holds: impl FnMut() -> Result<bool>) -> Result<bool> {
    let deadline = Instant::now() + patience;
    while !holds()? {
        if Instant::now() > deadline {
            return Ok(false);
        }
        thread::sleep(Duration::from_millis(2));
    }
    Ok(true)
}

fn not_ours(name: &str, loaded: &[String]) -> anyhow::Error {
    let cure = if loaded.is_empty() {
        "cwndlab has nothing loaded".into()
    } else {
        suggest::choices(name, loaded)
    };
    // Asking the kernel about a name would load the module of that name.
    let cause = if name::listed().iter().any(|listed| listed == name) {
        format!("cwndlab did not load `{name}`, so it leaves it alone")
    } else if catalogue::find(name).is_some() {
        format!("`{name}` is not loaded")
    } else {
        format!("nothing named `{}` is loaded", name.escape_debug())
    };
    bad_input(cause, cure)
}
