//! Selects an algorithm for one cgroup's new connections, with `bpf/select.bpf.c`.
//!
//! The program is attached without a link, so it needs no pin: it stays until
//! it is detached or the cgroup is removed.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use libbpf_rs::Program;
use nix::sys::statfs::{CGROUP2_SUPER_MAGIC, fstatfs, statfs};
use serde::Serialize;

use super::Controller;
use super::ledger::CgroupChoice;
use crate::cc::catalogue::embedded;
use crate::cc::kernel::sys;
use crate::cc::object::{self, Variables};
use crate::error::{bad_input, unsupported};
use crate::host::mounts;

#[derive(Debug, Serialize)]
pub struct CgroupChange {
    pub cgroup: PathBuf,
    pub previous: Option<String>,
    pub default: Option<String>,
}

#[derive(Debug)]
pub struct Cgroup {
    path: PathBuf,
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
                format!("{} is not a cgroup of version 2", path.display()),
                "give a folder such as /sys/fs/cgroup/system.slice/nginx.service, \
                 or the path that `systemctl show -P ControlGroup UNIT` prints",
            )
        })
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
}

impl CgroupChoice {
    /// Its cgroup, unless that was removed or the program detached.
    pub(super) fn cgroup(&self) -> Result<Option<Cgroup>> {
        let Some(cgroup) = Cgroup::among_cgroups(|_| Cgroup::open(&self.path))? else {
            return Ok(None);
        };
        let attached = sys::attached_sockops(cgroup.dir.as_fd());
        let attached =
            attached.with_context(|| format!("cannot inspect {}", self.path.display()))?;
        Ok(attached.contains(&self.program).then_some(cgroup))
    }

    fn detach(&self) -> Result<()> {
        if let Some(cgroup) = self.cgroup()? {
            let program = Program::fd_from_id(self.program)?;
            let detached = sys::detach_sockops(program.as_fd(), cgroup.dir.as_fd());
            detached.with_context(|| format!("cannot detach from {}", self.path.display()))?;
        }
        Ok(())
    }
}

impl Controller {
    pub fn select_for_cgroup(&mut self, cgroup: &Cgroup, name: &str) -> Result<CgroupChange> {
        super::require_selectable(name)?;
        let previous = self
            .ledger
            .cgroups
            .iter()
            .find(|choice| choice.path == cgroup.path);
        let change = CgroupChange {
            cgroup: cgroup.path.clone(),
            previous: previous.map(|choice| choice.algorithm.clone()),
            default: Some(name.into()),
        };
        if change.previous == change.default {
            return Ok(change);
        }
        if cgroup.path.to_str().is_none() {
            return Err(bad_input(
                "the cgroup's path is not UTF-8",
                "rename the cgroup",
            ));
        }
        let (mut selector, btf) = object::open(embedded!("select"))?;
        Variables::of(&btf).write(&mut selector, "algorithm", name.as_bytes())?;
        let selector = object::verify(selector, "the cgroup's program")?;
        let program = selector.progs().next().context("libbpf lost a program")?;
        self.ledger.cgroups.push(CgroupChoice {
            path: cgroup.path.clone(),
            algorithm: name.into(),
            program: Program::id_from_fd(program.as_fd())?,
        });
        self.save()?;
        // The old program goes only once the new one is there, so no connection misses both.
        let attached = sys::attach_sockops(program.as_fd(), cgroup.dir.as_fd());
        self.settle()?;
        attached.map_err(|error| {
            unsupported(
                format!("cannot attach a program to {}: {error}", cgroup.path.display()),
                "`bpftool cgroup tree` shows whether a sock_ops program there or above excludes others",
            )
        })?;
        Ok(change)
    }

    pub fn undo_for_cgroup(&mut self, cgroup: &Cgroup) -> Result<CgroupChange> {
        let change = self
            .detach_cgroups(|choice| choice.path == cgroup.path)?
            .pop();
        self.save()?;
        change.ok_or_else(|| {
            bad_input(
                format!("cwndlab selects no algorithm for {}", cgroup.path.display()),
                "`cwndlab status` lists the cgroups for which it does",
            )
        })
    }

    pub(super) fn detach_cgroups(
        &mut self,
        matches: impl Fn(&CgroupChoice) -> bool,
    ) -> Result<Vec<CgroupChange>> {
        let choices = &mut self.ledger.cgroups;
        choices
            .iter()
            .filter(|choice| matches(choice))
            .try_for_each(CgroupChoice::detach)?;
        let ended = choices.extract_if(.., |choice| matches(choice));
        let change = |choice: CgroupChoice| CgroupChange {
            cgroup: choice.path,
            previous: Some(choice.algorithm),
            default: None,
        };
        Ok(ended.map(change).collect())
    }

    /// Keeps the newest attached program of each cgroup, unless its algorithm is `absent`.
    pub(super) fn settle_cgroups(&mut self, absent: &[String]) -> Result<()> {
        let mut kept: Vec<CgroupChoice> = Vec::new();
        for choice in self.ledger.cgroups.iter().rev() {
            if absent.contains(&choice.algorithm)
                || kept.iter().any(|newer| newer.path == choice.path)
            {
                choice.detach()?;
            // One that is out of sight from here may be in force all the same.
            } else if !matches!(choice.cgroup(), Ok(None)) {
                kept.insert(0, choice.clone());
            }
        }
        self.ledger.cgroups = kept;
        Ok(())
    }
}
