//! A scenario's algorithms, whichever kernel they are for.

use std::path::Path;

use anyhow::Result;

use super::{Kernel, Probes};
use crate::base::host::digest;
use crate::loader;
use crate::rig::virtual_kernel::module::{self, Module, Sources, adapt};
use crate::rig::virtual_kernel::{Image, installed, params};
use crate::scenario::Algorithm;

/// Checks a name and its parameters, as far as that takes neither root nor a compiler.
pub fn check_algorithm(algorithm: &Algorithm) -> Result<()> {
    if module::is_module(algorithm) {
        return Sources::check(Path::new(&algorithm.name));
    }
    let name = &algorithm.name;
    let is_known = algorithm.is_file() || loader::is_in_every_guest(name);
    let is_tuned = params::tunes_the_kernel(algorithm);
    if is_known && !is_tuned {
        return loader::check(algorithm);
    }
    match Image::find() {
        // A guest will say whether a patch has added it.
        Ok(image) if is_known || image.may_have_other_algorithms() && !Path::new(name).is_dir() => {
            params::for_boot(&image, algorithm).map(drop)
        }
        Err(error) if installed::chosen() != installed::DEFAULT => Err(error),
        // Without the virtual kernel, such parameters are as wrong as they ever were.
        _ => loader::check(algorithm),
    }
}

/// What a result says of an algorithm's code.
#[derive(Clone, Debug, Default)]
pub struct Prepared {
    /// Of the object or the source, if the algorithm is a file.
    pub sha256: Option<String>,
    /// What was changed so that code for another version of Linux could run.
    pub adapted: Vec<String>,
    /// The compiler's.
    pub warnings: Vec<String>,
}

/// Reads the algorithm's files, and compiles it if it is a module. That is done once in a command.
pub fn prepare(algorithm: &Algorithm, kernel: Kernel, probes: Probes) -> Result<Prepared> {
    let mut prepared = Prepared {
        sha256: sha256(algorithm)?,
        ..Prepared::default()
    };
    let path = Path::new(&algorithm.name);
    match kernel.image()? {
        Some(image) if module::is_module(algorithm) => {
            let module = Module::of(
                &image,
                &*Sources::read(path)?,
                &algorithm.name,
                probes.build(),
            )?;
            prepared.adapted.clone_from(&module.adapted);
            prepared.warnings.clone_from(&module.warnings);
        }
        Some(image) if algorithm.is_file() => {
            let needs = loader::Needs::of(algorithm)?;
            if needs.accurate_ecn {
                image.require_l4s(&format!("{}'s flag for Accurate ECN", algorithm.name))?;
            }
            let forwards = needs.tx_start_in_cwnd_event && image.series() >= adapt::OWN_TX_START;
            prepared.adapted.extend(needs.control_adapted(4));
            (prepared.adapted).extend(forwards.then(|| adapt::FORWARDED_TX_START.into()));
        }
        None if algorithm.is_file() => {
            let needs = loader::Needs::of(algorithm)?;
            prepared.adapted.extend(needs.control_adapted_here());
        }
        _ => {}
    }
    Ok(prepared)
}

/// Of the object or the source, if the algorithm is a file.
pub fn sha256(algorithm: &Algorithm) -> Result<Option<String>> {
    let path = Path::new(&algorithm.name);
    Ok(if module::is_module(algorithm) {
        Some(Sources::read(path)?.sha256())
    } else if algorithm.is_file() {
        Some(digest::sha256(&loader::read_object(path)?))
    } else {
        None
    })
}
