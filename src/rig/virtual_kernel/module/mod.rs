//! An algorithm that is a kernel module, from its source to a file that a guest loads.

pub mod adapt;
mod compiler;
mod coverage;
mod makefile;
mod sources;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;

use super::params::Declared;
use super::{Image, recipe};
use crate::base::host::folder::{Folder, Product};
use crate::base::host::{digest, user};
use crate::scenario::Algorithm;
use compiler::Compiler;
pub use compiler::require as require_compiler;
pub use sources::Sources;

/// The folder in a user's cache.
pub(super) const CACHE: &str = "modules";
/// The parameter that picks one of a module's algorithms.
pub const CHOICE: &str = "algorithm";
/// Every module is compiled under this name. Each copy in a guest gets other digits.
const NAME: &str = "algorithm_00000";

/// Whether the algorithm names a module's source or folder.
pub fn is_module(algorithm: &Algorithm) -> bool {
    algorithm.is_file() && is_source(Path::new(&algorithm.name))
}

pub fn is_source(path: &Path) -> bool {
    path.extension().is_some_and(|end| end == "c") || path.is_dir()
}

/// What a guest calls the module that is its algorithm with this number.
pub fn name_in_guest(number: usize) -> String {
    format!("algorithm_{number:05}")
}

/// The reverse.
pub fn number_in(name: &str) -> Option<usize> {
    name.strip_prefix("algorithm_")?.parse().ok()
}

/// What the compiler adds to a module. Each has all that the one before has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Build {
    Plain,
    /// It has the kernel check each access to memory, and reports undefined behaviour.
    Checked,
    /// It counts how often each line runs.
    Counted,
}

pub struct Module {
    /// The digest of all that went into it.
    identity: String,
    object: Vec<u8>,
    /// If it is [`Build::Counted`], what gcov needs to know of each of its files.
    flow_graphs: Vec<Vec<u8>>,
    /// What was done so that it runs on this version of Linux.
    pub adapted: Vec<String>,
    /// The compiler's.
    pub warnings: Vec<String>,
}

impl Module {
    /// Compiles it, unless that has been done before.
    pub fn of(image: &Image, sources: &Sources, label: &str, build: Build) -> Result<Arc<Self>> {
        /// Spares a sweep's runs the work, even where there is no cache to write in.
        static MADE: Mutex<BTreeMap<String, Arc<Module>>> = Mutex::new(BTreeMap::new());

        let bundle = sources.bundle();
        let release = env!("CARGO_PKG_VERSION").as_bytes();
        let kind = [build as u8];
        let mut inputs = vec![release, image.manifest.sha256.as_bytes(), &kind, &bundle];
        inputs.extend(recipe::folder("module").map(|(_, content)| content));
        let name = digest::short(&inputs.concat());
        let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(module) = made.get(&name) {
            return Ok(Arc::clone(module));
        }
        let cache = user::caches().first().map(|cache| cache.join(CACHE));
        let stored = cache.as_ref().map(|cache| fs::read(cache.join(&name)));
        let module = match stored.and_then(|stored| Self::from_stored(&stored.ok()?)) {
            Some(module) => module,
            None => {
                let module = Compiler::new(Some(image))
                    .and_then(|compiler| compiler.compile(image, sources, label, build))
                    .map_err(compiler::explain_full_scratch)?;
                // It replaces whatever is there, however damaged.
                let product = Product {
                    name: &name,
                    marks: &[],
                };
                // Without a cache, the next command merely compiles it again.
                let _ = cache.map(|cache| Folder::create(&cache)?.write(product, module.stored()));
                module
            }
        };
        let identity = name.clone();
        Ok(Arc::clone(
            made.entry(name)
                .or_insert(Arc::new(Self { identity, ..module })),
        ))
    }

    pub fn identity(&self) -> &str {
        &self.identity
    }

    pub fn object(&self) -> &[u8] {
        &self.object
    }

    /// A line with the digest of the rest, a line of JSON with the notes, and the object.
    fn stored(&self) -> Vec<u8> {
        let notes = serde_json::json!([self.adapted, self.warnings, self.flow_graphs]).to_string();
        let rest = [notes.as_bytes(), b"\n", &self.object].concat();
        [digest::sha256(&rest).as_bytes(), b"\n", &rest].concat()
    }

    /// `None` if it is damaged.
    fn from_stored(stored: &[u8]) -> Option<Self> {
        let mut parts = stored.splitn(3, |&byte| byte == b'\n').skip(1);
        let (adapted, warnings, flow_graphs) = serde_json::from_slice(parts.next()?).ok()?;
        let module = Self {
            identity: String::new(),
            object: parts.next()?.into(),
            flow_graphs,
            adapted,
            warnings,
        };
        (module.stored() == stored).then_some(module)
    }

    /// A copy under a name of its own, so that two flows can give it different parameters.
    pub fn copy(&self, number: usize) -> Vec<u8> {
        let (own, mut bytes) = (name_in_guest(number), self.object.clone());
        for at in memchr::memmem::find_iter(&self.object, NAME) {
            bytes[at..at + NAME.len()].copy_from_slice(own.as_bytes());
        }
        bytes
    }

    /// The parameters as the kernel takes them, and the algorithm that they choose.
    pub fn settings(&self, algorithm: &Algorithm) -> Result<(String, Option<String>)> {
        let declared = Declared::in_object(&self.object);
        let mut params = algorithm.params.clone();
        let choice = if declared.has(CHOICE) {
            None
        } else {
            params.remove(CHOICE)
        };
        let words = params
            .iter()
            .map(|(name, text)| declared.setting(&algorithm.name, name, text));
        Ok((words.collect::<Result<Vec<_>>>()?.join(" "), choice))
    }
}
