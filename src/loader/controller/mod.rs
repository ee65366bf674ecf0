//! Loads, selects and unloads algorithms, so that no namespace is left with a
//! default that the kernel no longer lists.
//!
//! A command can die at any instruction. So each one marks a name as unsettled
//! in the ledger before it touches the kernel, and ends by settling it: the
//! kernel says which code has the name, and every namespace's default is made
//! to agree. The next command begins by settling whatever is still marked.

mod configured;
mod defaults;
mod holders;
mod ledger;
mod load;
mod request;
mod selections;
mod selector;
mod status;
mod unload;

use anyhow::Result;

use super::kernel::pin;
use super::{name, netns, private};
use crate::base::host::requirements;
use crate::base::host::runtime_dir::Lock;
pub use defaults::Change;
pub use holders::{hold_for_lab, release_lab};
use ledger::Ledger;
pub use load::{Action, Loaded};
pub use request::{Plan, Request};
pub use selections::CgroupChange;
pub(super) use selections::refuse_unchoosable;
pub(super) use selector::probe;
pub use status::{Listed, Origin, overview};
pub use unload::Unloaded;

/// The right to change things, which one command has at a time.
#[derive(Debug)]
pub struct Controller {
    ledger: Ledger,
    lock: Lock,
    /// What the user should know, though it did not stop the command.
    pub warnings: Vec<String>,
}

impl Controller {
    pub fn open() -> Result<Self> {
        requirements::privileges()?;
        let lock = Lock::wait()?;
        private::sweep(&lock)?;
        let mut controller = Self {
            ledger: Ledger::read()?,
            lock,
            warnings: Vec::new(),
        };
        // Failing here would keep the user from the very command that mends things.
        match controller.settle() {
            Ok(changes) => controller.warnings.extend(changes.iter().map(|change| {
                format!(
                    "finished an interrupted change: {} now has {}",
                    change.namespace, change.default
                )
            })),
            Err(error) => {
                let warning = format!("cannot finish an interrupted change: {error:#}");
                controller.warnings.push(warning);
            }
        }
        Ok(controller)
    }

    fn save(&self) -> Result<()> {
        self.ledger.write(&self.lock)
    }

    /// Makes the ledger agree with the kernel's list, and the defaults with both.
    fn settle(&mut self) -> Result<Vec<Change>> {
        let (mut present, mut absent) = (Vec::new(), Vec::new());
        for (name, entry) in &mut self.ledger.algorithms {
            entry.reconcile()?;
            if entry.current.is_none() {
                entry.holders.clear();
            }
            if entry.unsettled {
                let side = if name::is_registered(name)? {
                    &mut present
                } else {
                    &mut absent
                };
                side.push(name.clone());
            }
        }
        let mut changes = Vec::new();
        if !(present.is_empty() && absent.is_empty()) {
            let namespaces = netns::all()?;
            changes = defaults::renew(&namespaces, &present)?;
            changes.extend(self.restore_defaults(&namespaces, &absent)?);
        }
        self.settle_cgroups(&absent)?;
        self.ledger.algorithms.retain(|_, entry| {
            entry.unsettled = false;
            entry.current.is_some() || !entry.retired.is_empty()
        });
        for token in pin::tokens() {
            let mut versions = self
                .ledger
                .algorithms
                .values()
                .flat_map(|entry| &entry.current);
            if !versions.any(|version| version.pin.as_ref() == Some(&token)) {
                pin::remove(&token)?;
            }
        }
        self.save()?;
        Ok(changes)
    }
}

/// Accepts a name that may become a default.
pub fn require_selectable(name: &str) -> Result<()> {
    name::refuse_private(name)?;
    name::require_registered(name)
}
