//! Algorithms that labs and the configuration file keep loaded. Each stays
//! until the last of its holders lets go, or until `unload` names it.

use anyhow::Result;
use sha2::{Digest, Sha256};

use super::ledger::{Code, Ledger};
use super::{Controller, Plan, Request, Unloaded};
use crate::loader::name;
use crate::loader::source::Source;
use crate::scenario::Algorithm;

pub const USER: &str = "load";
pub const LAB: &str = "lab:";
pub const CONFIG: &str = "config";

/// Keeps algorithms registered until [`release_lab`], and returns their kernel
/// names. Each has its usual name unless it is tuned or that name is taken.
pub fn hold_for_lab(
    lab: &str,
    algorithms: &[Algorithm],
    warnings: &mut Vec<String>,
) -> Result<Vec<String>> {
    let mut controller = Controller::open()?;
    let holder = format!("{LAB}{lab}");
    let hold = |algorithm: &Algorithm| {
        let Some(source) = Source::in_scenario(algorithm)? else {
            return super::require_selectable(&algorithm.name).map(|()| algorithm.name.clone());
        };
        let mut request = Request::of(source);
        request.settings = algorithm.params.clone();
        let name = controller.name_for_lab(&request)?;
        request.name = Some(name.clone());
        let mut plan = Plan::default();
        plan.add(request)?;
        controller.load_for(&holder, &plan, false)?;
        Ok(name)
    };
    let names = algorithms.iter().map(hold).collect();
    warnings.append(&mut controller.warnings);
    names
}

pub fn release_lab(lab: &str) -> Result<()> {
    let holder = format!("{LAB}{lab}");
    // An unfinished `hold_for_lab` has put its holder on record before anything else.
    if Ledger::read()?
        .algorithms
        .values()
        .any(|entry| entry.holders.contains(&holder))
    {
        Controller::open()?.release(&holder, &[])?;
    }
    Ok(())
}

/// The same code always gets the same name, so that labs can share it.
fn variant_name(code: &Code) -> Result<String> {
    let digest = Sha256::digest(serde_json::to_vec(&(
        &code.sha256,
        &code.algorithm,
        &code.params,
    ))?);
    let stem = code.algorithm.trim_start_matches("bpf_").chars();
    let stem: String = stem.filter(char::is_ascii_alphanumeric).take(7).collect();
    Ok(format!(
        "{stem}_{:02x}{:02x}{:02x}",
        digest[0], digest[1], digest[2]
    ))
}

impl Controller {
    fn name_for_lab(&self, request: &Request) -> Result<String> {
        let usual = request.source.open(&request.settings)?.only_algorithm()?;
        let code = request.items()?.remove(0).code;
        let is_free = match self.ledger.current(&usual) {
            Some(current) => current.code.same_as(&code),
            None => {
                request.settings.is_empty()
                    && name::check_new(&usual).is_ok()
                    && !name::is_registered(&usual)?
            }
        };
        if is_free {
            Ok(usual)
        } else {
            variant_name(&code)
        }
    }

    /// Lets go of all that `holder` holds but `keep`, and unloads what nobody else wants.
    pub(super) fn release(&mut self, holder: &str, keep: &[&str]) -> Result<Vec<Unloaded>> {
        let mut unwanted = Vec::new();
        for (name, entry) in &mut self.ledger.algorithms {
            if keep.contains(&name.as_str()) || !entry.holders.contains(holder) {
                continue;
            }
            // The last holder stays on record, so that a release that dies can be repeated.
            if entry.holders.len() == 1 {
                unwanted.push(name.clone());
            } else {
                entry.holders.remove(holder);
            }
        }
        self.save()?;
        self.remove(&unwanted)
    }
}
