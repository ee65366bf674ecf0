//! Selects algorithms for a cgroup's new connections.
//!
//! A cgroup has at most two selections: one for a share of its connections, and one for all
//! the rest. The kernel runs programs in the order in which they were attached, and the first
//! to choose wins. So a share is attached first, and the ledger keeps that order.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use super::Controller;
use super::ledger::{CgroupChoice, Selection};
use crate::base::error::{bad_input, unsupported};
use crate::loader::kernel::sys::Hook;
use crate::loader::{Cgroup, Share};

#[derive(Debug, Serialize)]
pub struct CgroupChange {
    pub cgroup: PathBuf,
    pub previous: Option<String>,
    pub default: Option<String>,
    /// The part of the connections that gets `default`, unless that is all of them.
    pub share: Option<Share>,
    /// What the cgroup selects for the others.
    pub rest: Option<String>,
}

impl Selection {
    /// Puts it among a cgroup's selections, in place of any that it would make pointless.
    pub(super) fn add_to(self, selections: &mut Vec<Self>) {
        selections.retain(|other| {
            other.share.is_some() != self.share.is_some() && other.algorithm != self.algorithm
        });
        selections.push(self);
        selections.sort_by_key(|selection| selection.share.is_none());
    }
}

/// Accepts a name that a cgroup's programs can choose.
pub(in crate::loader) fn refuse_unchoosable(name: &str) -> Result<()> {
    if name == "cdg" {
        return Err(unsupported(
            "the kernel lets no BPF program choose `cdg`, so a cgroup cannot have it",
            "make it a namespace's default: cwndlab use cdg",
        ));
    }
    Ok(())
}

impl Controller {
    /// Without a share, it replaces all that the cgroup has.
    pub fn select_for_cgroup(
        &mut self,
        cgroup: &Cgroup,
        name: &str,
        share: Option<Share>,
    ) -> Result<CgroupChange> {
        super::require_selectable(name)?;
        refuse_unchoosable(name)?;
        let mut wanted = self.selections(&cgroup.path);
        if share.is_none() {
            wanted.clear();
        }
        let selection = Selection {
            algorithm: name.into(),
            share,
            is_configured: false,
        };
        selection.add_to(&mut wanted);
        self.set_selections(cgroup, &wanted)
    }

    /// Ends the cgroup's share, or else its selection.
    pub fn undo_for_cgroup(&mut self, cgroup: &Cgroup) -> Result<CgroupChange> {
        match self.selections(&cgroup.path).split_first() {
            Some((_, rest)) => self.set_selections(cgroup, rest),
            None => Err(bad_input(
                format!("cwndlab selects no algorithm for {}", cgroup.path.display()),
                "`cwndlab status` lists the cgroups for which it does",
            )),
        }
    }

    /// New code under a name may want ECN where the old did not, or the reverse.
    pub(super) fn renew_cgroups(&mut self, name: &str) -> Result<()> {
        for choice in self.ledger.cgroups.clone() {
            if choice.selection.algorithm == name
                && let Ok(Some(cgroup)) = choice.cgroup()
            {
                self.set_selections(&cgroup, &self.selections(&cgroup.path))?;
            }
        }
        Ok(())
    }

    /// The share comes first.
    pub(super) fn selections(&self, cgroup: &Path) -> Vec<Selection> {
        let choices = self.ledger.cgroups.iter();
        let choices = choices.filter(|choice| choice.path == cgroup);
        let mut selections = Vec::from_iter(choices.map(|choice| choice.selection.clone()));
        selections.sort_by_key(|selection| selection.share.is_none());
        selections
    }

    fn change(&self, cgroup: PathBuf, previous: Option<Selection>) -> CgroupChange {
        let mut now = self.selections(&cgroup).into_iter();
        let (first, rest) = (now.next(), now.next());
        CgroupChange {
            cgroup,
            previous: previous.map(|selection| selection.algorithm),
            share: first.as_ref().and_then(|selection| selection.share),
            default: first.map(|selection| selection.algorithm),
            rest: rest.map(|selection| selection.algorithm),
        }
    }

    /// Gives the cgroup these selections and no others, or leaves it as it was.
    pub(super) fn set_selections(
        &mut self,
        cgroup: &Cgroup,
        wanted: &[Selection],
    ) -> Result<CgroupChange> {
        if cgroup.path.to_str().is_none() {
            return Err(bad_input(
                "the cgroup's path is not UTF-8",
                "rename the cgroup",
            ));
        }
        let previous = self.selections(&cgroup.path).into_iter().next();
        let before = self.ledger.cgroups.clone();
        let mut old = Vec::from_iter(before.iter().filter(|choice| choice.path == cgroup.path));

        // Programs that serve, and are in the right order, stay. A share then goes on as one trial.
        let mut missing = wanted.iter().peekable();
        let mut kept = Vec::new();
        for choice in &old {
            if let Some(&selection) = missing.peek()
                && choice.serves(selection)?
            {
                kept.push((choice.program, selection));
                missing.next();
            }
        }
        old.retain(|choice| kept.iter().all(|&(program, _)| program != choice.program));

        // The old programs go only once the new ones are there, so no connection misses both.
        if let Err(error) = missing.try_for_each(|selection| self.attach(cgroup, selection)) {
            self.detach_cgroups(|choice| before.iter().all(|old| old.program != choice.program))?;
            return Err(error);
        }
        for choice in &mut self.ledger.cgroups {
            if let Some(&(_, selection)) = kept.iter().find(|(id, _)| *id == choice.program) {
                choice.selection.clone_from(selection);
            }
        }
        self.detach_cgroups(|choice| old.iter().any(|old| old.program == choice.program))?;
        Ok(self.change(cgroup.path.clone(), previous))
    }

    fn attach(&mut self, cgroup: &Cgroup, selection: &Selection) -> Result<()> {
        let (choice, _programs) = CgroupChoice::load(cgroup, selection)?;
        self.ledger.cgroups.push(choice.clone());
        self.save()?;
        let path = cgroup.path.display();
        cgroup.attach(Hook::SockOps, choice.program).map_err(|error| {
            unsupported(
                format!("cannot attach a program to {path}: {error}"),
                "`bpftool cgroup tree` shows whether a sock_ops program there or above excludes others",
            )
        })?;
        if let Err(error) = choice
            .on_connect()
            .try_for_each(|(hook, id)| cgroup.attach(hook, id))
        {
            self.warnings.push(format!(
                "cannot attach to the connect hooks of {path} ({error}), so outgoing connections get {} only as their handshake ends",
                selection.algorithm
            ));
        }
        Ok(())
    }

    /// Ends the selections that match, and gives a change for each.
    pub(super) fn detach_cgroups(
        &mut self,
        matches: impl Fn(&CgroupChoice) -> bool,
    ) -> Result<Vec<CgroupChange>> {
        let choices = &mut self.ledger.cgroups;
        choices
            .iter()
            .filter(|choice| matches(choice))
            .try_for_each(CgroupChoice::detach)?;
        let ended = Vec::from_iter(choices.extract_if(.., |choice| matches(choice)));
        self.save()?;
        let change = |choice: CgroupChoice| self.change(choice.path, Some(choice.selection));
        Ok(ended.into_iter().map(change).collect())
    }

    /// Keeps each cgroup's newest share and newest selection that are attached, unless their
    /// algorithm is `absent`.
    pub(super) fn settle_cgroups(&mut self, absent: &[String]) -> Result<()> {
        let mut kept: Vec<CgroupChoice> = Vec::new();
        for choice in self.ledger.cgroups.iter().rev() {
            let replaces = |newer: &CgroupChoice| {
                newer.path == choice.path
                    && newer.selection.share.is_some() == choice.selection.share.is_some()
            };
            // One that is out of sight from here may be in force all the same.
            if absent.contains(&choice.selection.algorithm)
                || matches!(choice.cgroup(), Ok(None))
                || kept.iter().any(replaces)
            {
                choice.detach()?;
            } else {
                kept.insert(0, choice.clone());
            }
        }
        self.ledger.cgroups = kept;
        Ok(())
    }
}
