//! Where an algorithm's code comes from: the binary, or somebody's object file.

use std::fs::File;
use std::io::Read;
use std::path::{self, Path};

use anyhow::Result;
use sha2::{Digest, Sha256};

use super::catalogue::{self, Builtin};
use super::object::Opened;
use super::params::{Params, Settings};
use crate::base::error::bad_input;
use crate::scenario::Algorithm;

/// Far above any real object, debugging information included.
const LARGEST_OBJECT: u64 = 64 << 20;

#[derive(Debug)]
pub enum Source {
    Builtin(&'static Builtin),
    File { path: String, bytes: Vec<u8> },
}

/// Whether a name stands for an object file.
pub fn is_file(name: &str) -> bool {
    name.ends_with(".o") || name.contains('/')
}

impl Source {
    /// The code that a scenario names, or nothing if it means a registered algorithm.
    pub fn in_scenario(algorithm: &Algorithm) -> Result<Option<Self>> {
        let name = &algorithm.name;
        if let Some(builtin) = catalogue::find(name) {
            return Ok(Some(Self::Builtin(builtin)));
        }
        if is_file(name) {
            return Self::read(Path::new(name)).map(Some);
        }
        if algorithm.params.is_empty() {
            return Ok(None);
        }
        super::name::check_known(name)?;
        let cure = match catalogue::find_loosely(name) {
            Some(ours) => format!("did you mean `{}`? `{name}` is the kernel's own", ours.name),
            None => "the built-in algorithms, object files and modules take parameters; Linux's own take theirs on the virtual kernel, which `cwndlab kernel build` makes".into(),
        };
        Err(bad_input(format!("`{name}` takes no parameters"), cure))
    }

    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            bad_input(
                format!("cannot read {}: {why}", path.display()),
                "name an object file made by `clang -O2 -g -target bpf -c`",
            )
        };
        // Opening a FIFO would wait for ever, so look first.
        let metadata = path.metadata().map_err(|error| refuse(&error))?;
        if !metadata.is_file() {
            return Err(refuse(&"it is not a regular file"));
        }
        if metadata.len() > LARGEST_OBJECT {
            return Err(refuse(&"it is larger than 64 MiB"));
        }
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LARGEST_OBJECT).read_to_end(&mut bytes))
            .map_err(|error| refuse(&error))?;
        if !bytes.starts_with(b"\x7fELF") {
            return Err(refuse(&"it is not an ELF object"));
        }
        let path = path::absolute(path)?.display().to_string();
        Ok(Self::File { path, bytes })
    }

    /// The built-in algorithm's name, or the file's absolute path.
    pub fn label(&self) -> &str {
        match self {
            Self::Builtin(builtin) => builtin.name,
            Self::File { path, .. } => path,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Builtin(builtin) => builtin.object.stripped,
            Self::File { bytes, .. } => bytes,
        }
    }

    /// The object to load with these settings.
    pub(super) fn bytes_for(&self, settings: &Settings) -> Result<&[u8]> {
        Ok(match self {
            Self::Builtin(builtin) => builtin.object_for(&Params::resolve(builtin, settings)?),
            Self::File { bytes, .. } => bytes,
        })
    }

    pub fn sha256(&self) -> String {
        let digest = Sha256::digest(self.bytes());
        digest.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// Opens the object and sets its parameters. The kernel sees nothing yet.
    pub fn open(&self, settings: &Settings) -> Result<Opened<'_>> {
        let mut opened = Opened::new(self, settings)?;
        match self {
            Self::Builtin(builtin) => opened.set_params(&Params::resolve(builtin, settings)?)?,
            Self::File { .. } => opened.set_variables()?,
        }
        Ok(opened)
    }
}
