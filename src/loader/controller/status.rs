//! What is registered, where it is the default, and who uses it.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Map, Value};

use super::ledger::{Entry, Ledger};
use crate::base::host::requirements;
use crate::base::host::runtime_dir::Lock;
use crate::loader::kernel::Mode;
use crate::loader::netns::{self, Identity, Netns};
use crate::loader::{Share, name, private, sockets};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Cwndlab,
    /// The kernel's own, or somebody else's BPF.
    Other,
    /// A copy that a run has made for itself.
    Run,
}

#[derive(Debug, Serialize)]
pub struct Listed {
    pub name: String,
    /// False for code that only old sockets, or a stranded default, keep alive.
    pub registered: bool,
    pub origin: Origin,
    pub default_in: Vec<Identity>,
    pub cgroups: Vec<PathBuf>,
    /// Those of the cgroups in which it has a share.
    pub shares: Vec<CgroupShare>,
    pub sockets: Option<u64>,
    #[serde(flatten)]
    pub ours: Option<Ours>,
}

#[derive(Debug, Serialize)]
pub struct CgroupShare {
    pub cgroup: PathBuf,
    pub share: Share,
}

#[derive(Debug, Serialize)]
pub struct Ours {
    pub source: String,
    pub sha256: String,
    pub params: Map<String, Value>,
    pub restricted: bool,
    pub held_by: Vec<String>,
    pub registration: Mode,
    pub map_id: u32,
    /// Those of its sockets that run a version from before a `--replace`.
    pub sockets_on_old_code: Option<u64>,
}

#[derive(Debug, Serialize)]
pub struct Overview {
    pub algorithms: Vec<Listed>,
    pub warnings: Vec<String>,
}

/// Changes no default and no loaded algorithm. Without root it sees one namespace.
pub fn overview() -> Result<Overview> {
    let mut warnings = Vec::new();
    let is_root = requirements::privileges().is_ok();
    let lock = is_root.then(Lock::wait).transpose()?;
    let mut ledger = Ledger::read()?;
    let namespaces = if let Some(lock) = &lock {
        private::sweep(lock)?;
        ledger
            .algorithms
            .values_mut()
            .try_for_each(Entry::reconcile)?;
        ledger
            .cgroups
            .retain(|choice| !matches!(choice.cgroup(), Ok(None)));
        netns::all()?
    } else {
        warnings.push("without root, this covers the current network namespace alone".into());
        vec![Netns::own()?]
    };
    let census = sockets::census(&namespaces);
    let census = census
        .inspect_err(|error| warnings.push(format!("{error:#}")))
        .ok();
    let mut defaults = Vec::new();
    for netns in &namespaces {
        defaults.push((netns.default_algorithm()?, &netns.identity));
    }

    let listed = name::listed();
    let mut names = ledger.loaded();
    names.extend(listed.iter().cloned());
    names.extend(defaults.iter().map(|(name, _)| name.clone()));
    names.extend(census.iter().flat_map(|census| census.keys().cloned()));
    names.sort();
    names.dedup();

    let mut algorithms = Vec::new();
    for name in names {
        let entry = ledger.algorithms.get(&name);
        let default_in = defaults.iter().filter(|(default, _)| *default == name);
        let cgroups = ledger
            .cgroups
            .iter()
            .filter(|choice| choice.selection.algorithm == name);
        let shares = cgroups.clone().filter_map(|choice| {
            Some(CgroupShare {
                cgroup: choice.path.clone(),
                share: choice.selection.share?,
            })
        });
        let registered = listed.contains(&name) || name::is_registered(&name)?;
        let origin = match entry {
            Some(entry) if entry.current.is_some() || !registered => Origin::Cwndlab,
            _ if name.starts_with(name::PRIVATE_PREFIX) => Origin::Run,
            _ => Origin::Other,
        };
        let algorithm = Listed {
            registered,
            origin,
            default_in: default_in.map(|&(_, identity)| identity.clone()).collect(),
            shares: shares.collect(),
            cgroups: cgroups.map(|choice| choice.path.clone()).collect(),
            sockets: census
                .as_ref()
                .map(|census| census.get(&name).copied().unwrap_or(0)),
            ours: entry.and_then(|entry| ours(entry, is_root)),
            name,
        };
        warnings.extend(trouble(&algorithm, entry));
        algorithms.push(algorithm);
    }
    algorithms.sort_by_key(|algorithm| algorithm.origin);
    Ok(Overview {
        algorithms,
        warnings,
    })
}

fn ours(entry: &Entry, is_root: bool) -> Option<Ours> {
    let version = entry.current.as_ref()?;
    Some(Ours {
        source: version.code.source.clone(),
        sha256: version.code.sha256.clone(),
        params: version.code.params.clone(),
        restricted: version.code.restricted,
        held_by: entry.holders.iter().cloned().collect(),
        registration: version.mode(),
        map_id: version.map,
        sockets_on_old_code: is_root.then(|| entry.sockets_on_old_code().ok()).flatten(),
    })
}

fn trouble(algorithm: &Listed, entry: Option<&Entry>) -> Option<String> {
    let name = &algorithm.name;
    let place = algorithm
        .default_in
        .first()
        .filter(|_| algorithm.origin != Origin::Run)?;
    let unsettled = entry.is_some_and(|entry| entry.unsettled);
    match (algorithm.registered, unsettled) {
        (true, false) => None,
        (true, true) => Some(format!(
            "a change to {name} was interrupted; the next load, use or unload finishes it"
        )),
        (false, _) => Some(format!(
            "{name} is not registered, yet new connections in {place} still run its code; \
             give that namespace another default with `cwndlab use NAME`"
        )),
    }
}
