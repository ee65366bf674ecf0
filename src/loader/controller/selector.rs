//! The programs of `bpf/select.bpf.c`, for one selection on one cgroup.
//!
//! They are attached without links, so they need no pins: they stay until
//! they are detached or the cgroup is removed.

use std::os::fd::AsFd;

use anyhow::{Context, Result};
use libbpf_rs::{Object, Program};
use nix::time::{ClockId, clock_gettime};

use super::ledger::{CgroupChoice, Selection};
use crate::loader::catalogue::embedded;
use crate::loader::kernel::sys::Hook;
use crate::loader::object::{self, Variables};
use crate::loader::{Cgroup, Share, name, notes};

/// Whether this kernel takes the programs.
pub fn probe() -> Result<()> {
    load("reno", false, Share::parse("50%")?, 1).map(drop)
}

fn load(name: &str, needs_ecn: bool, share: Share, cgroup: u64) -> Result<Object> {
    let now: std::time::Duration = clock_gettime(ClockId::CLOCK_MONOTONIC)?.into();
    let (mut selector, btf) = object::open(embedded!("select"))?;
    let variables = Variables::of(&btf);
    let mut set = |name, bytes: &[u8]| variables.write(&mut selector, name, bytes);
    set("algorithm", name.as_bytes())?;
    set("needs_ecn", &[needs_ecn.into()])?;
    set("share", &share.threshold().to_ne_bytes())?;
    set("cgroup", &cgroup.to_ne_bytes())?;
    set("trial", &(now.as_nanos() as u64).to_ne_bytes())?;
    notes::share_with(&mut selector)?;
    object::verify(selector, "the cgroup's programs")
}

impl CgroupChoice {
    /// Verifies the programs. Until they are attached, only the object keeps them.
    pub(super) fn load(cgroup: &Cgroup, selection: &Selection) -> Result<(Self, Object)> {
        let needs_ecn = name::needs_ecn(&selection.algorithm)?;
        let share = selection.share.unwrap_or(Share::ALL);
        let selector = load(&selection.algorithm, needs_ecn, share, cgroup.id()?)?;
        let id = |name: &str| {
            let program = selector.progs().find(|program| program.name() == name);
            let program = program.context("libbpf lost a program")?;
            anyhow::Ok(Program::id_from_fd(program.as_fd())?)
        };
        let choice = Self {
            path: cgroup.path.clone(),
            selection: selection.clone(),
            program: id("cwndlab_select")?,
            outgoing: Some([id("cwndlab_out4")?, id("cwndlab_out6")?]),
            needs_ecn,
        };
        Ok((choice, selector))
    }

    /// Whether its programs do what new ones for `wanted` would.
    pub(super) fn serves(&self, wanted: &Selection) -> Result<bool> {
        Ok(self.selection.algorithm == wanted.algorithm
            && self.selection.share == wanted.share
            && self.outgoing.is_some()
            && self.needs_ecn == name::needs_ecn(&wanted.algorithm)?)
    }

    /// The programs for outgoing connections. They come after the sockops program, and go before it.
    pub(super) fn on_connect(&self) -> impl Iterator<Item = (Hook, u32)> + use<> {
        let programs = self.outgoing.into_iter().flatten();
        [Hook::Connect4, Hook::Connect6].into_iter().zip(programs)
    }

    /// Its cgroup, unless that was removed or the program detached.
    pub(super) fn cgroup(&self) -> Result<Option<Cgroup>> {
        match Cgroup::at(&self.path)? {
            Some(cgroup) if cgroup.has(Hook::SockOps, self.program)? => Ok(Some(cgroup)),
            _ => Ok(None),
        }
    }

    pub(super) fn detach(&self) -> Result<()> {
        let Some(cgroup) = Cgroup::at(&self.path)? else {
            return Ok(());
        };
        let mut programs = self.on_connect().chain([(Hook::SockOps, self.program)]);
        programs.try_for_each(|(hook, id)| cgroup.detach(hook, id))
    }
}
