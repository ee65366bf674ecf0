//! Makes the machine what the configuration file describes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;

use super::holders::CONFIG;
use super::ledger::{Entry, Selection};
use super::{CgroupChange, Change, Controller, Loaded, Unloaded};
use crate::base::error::Status;
use crate::base::text::printable;
use crate::loader::{Cgroup, Config, Netns};

#[derive(Debug)]
pub struct Applied {
    pub loaded: Vec<Loaded>,
    pub selected: Option<Change>,
    pub cgroups: Vec<CgroupChange>,
    pub unloaded: Vec<Unloaded>,
}

/// A cgroup with the selections that it has, and those that it should have.
struct Target {
    cgroup: Cgroup,
    before: Vec<Selection>,
    wanted: Vec<Selection>,
}

impl Controller {
    /// Also undoes what an earlier version of the file loaded or selected for a cgroup.
    pub fn apply(&mut self, config: &Config) -> Result<Applied> {
        let names = config.plan.names();
        let default = config.default.as_deref();
        let used = config.uses.iter().map(|entry| entry.algorithm.as_str());
        let selected = Vec::from_iter(default.into_iter().chain(used));
        for name in selected.iter().filter(|name| !names.contains(name)) {
            super::require_selectable(name)?;
        }
        let netns = Netns::own()?;
        let targets = self.targets(config)?;
        let held =
            |(name, entry): (&String, &Entry)| entry.holders.contains(CONFIG).then(|| name.clone());
        let before: Vec<_> = self.ledger.algorithms.iter().filter_map(held).collect();

        let loaded = self.load_for(CONFIG, &config.plan, true)?;
        let mut select_all = || {
            let set = |target: &Target| self.set_selections(&target.cgroup, &target.wanted);
            let cgroups = targets.iter().map(set).collect::<Result<_>>()?;
            let default = default.map(|name| self.select(&netns, name)).transpose()?;
            anyhow::Ok((cgroups, default))
        };
        match select_all() {
            Ok((cgroups, default)) => Ok(Applied {
                loaded,
                selected: default,
                cgroups,
                unloaded: self.release(CONFIG, &[names, selected].concat())?,
            }),
            Err(error) => {
                for target in &targets {
                    self.set_selections(&target.cgroup, &target.before)?;
                }
                self.release(CONFIG, &Vec::from_iter(before.iter().map(String::as_str)))?;
                Err(error)
            }
        }
    }

    /// The cgroups that the file names or used to name. What was selected by hand stays.
    fn targets(&mut self, config: &Config) -> Result<Vec<Target>> {
        let mut named = Vec::new();
        for entry in &config.uses {
            match Cgroup::find(&entry.cgroup) {
                Ok(cgroup) => named.push((cgroup, Some(entry))),
                // At boot the file is read before any service has started.
                Err(error) if Status::of(&error) == Status::BadInput => {
                    self.warnings.push(printable(&format!(
                        "{}: there is no cgroup {} now, so nothing is selected for it; \
                         a service has one only while it runs, so load this file again from its ExecStartPre=",
                        entry.place,
                        entry.cgroup.display()
                    )));
                }
                Err(error) => return Err(error),
            }
        }
        for choice in &self.ledger.cgroups {
            if choice.selection.is_configured {
                named.extend(choice.cgroup()?.map(|cgroup| (cgroup, None)));
            }
        }
        let mut targets: BTreeMap<PathBuf, Target> = BTreeMap::new();
        for (cgroup, entry) in named {
            let target = targets.entry(cgroup.path.clone()).or_insert_with(|| {
                let before = self.selections(&cgroup.path);
                let by_hand = before.iter().filter(|selection| !selection.is_configured);
                Target {
                    wanted: by_hand.cloned().collect(),
                    before,
                    cgroup,
                }
            });
            if let Some(entry) = entry {
                let selection = Selection {
                    algorithm: entry.algorithm.clone(),
                    share: entry.share,
                    is_configured: true,
                };
                selection.add_to(&mut target.wanted);
            }
        }
        Ok(targets.into_values().collect())
    }

    pub fn unload_configured(&mut self) -> Result<(Vec<Unloaded>, Vec<CgroupChange>)> {
        let unloaded = self.release(CONFIG, &[])?;
        let cgroups = self.detach_cgroups(|choice| choice.selection.is_configured)?;
        Ok((unloaded, cgroups))
    }
}
