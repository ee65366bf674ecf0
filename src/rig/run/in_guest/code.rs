//! The code of a run's algorithms, and what its debug information says of a guest's reports.

use std::borrow::Cow;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::observer::Sighting;
use crate::loader;
use crate::rig::link::Probes;
use crate::rig::virtual_kernel::Image;
use crate::rig::virtual_kernel::debug_info::{DebugInfo, Field, Instruction};
use crate::rig::virtual_kernel::module::{self, Module, Sources};
use crate::scenario::Algorithm;
use crate::scenario::outcome::Bug;

pub enum Code {
    Module(Arc<Module>),
    /// A BPF object of the user's.
    Object(Vec<u8>),
    /// Linux's, or one of ours.
    BuiltIn,
}

impl Code {
    pub fn of(image: &Image, algorithm: &Algorithm, probes: Probes) -> Result<Self> {
        let path = Path::new(&algorithm.name);
        Ok(if module::is_module(algorithm) {
            let sources = Sources::read(path)?;
            Self::Module(Module::of(
                image,
                &sources,
                &algorithm.name,
                probes.build(),
            )?)
        } else if algorithm.is_file() {
            Self::Object(loader::read_object(path)?)
        } else {
            Self::BuiltIn
        })
    }

    /// The fields of its private state, or a warning that says why they are not known.
    pub fn state(&self, image: &Image, algorithm: &Algorithm) -> Result<Vec<Field>, String> {
        let name = &algorithm.name;
        let object: Cow<'_, [u8]> = match self {
            Self::Module(module) => module.object().into(),
            Self::Object(object) => object.into(),
            Self::BuiltIn if name == "reno" => return Ok(Vec::new()),
            Self::BuiltIn => match loader::with_debug_info(name, &algorithm.params) {
                Some(ours) => ours.into(),
                None => fs::read(image.object_of(name)).unwrap_or_default().into(),
            },
        };
        let cure = match self {
            Self::BuiltIn => format!("it is not in Linux's net/ipv4/tcp_{name}.c"),
            _ => "it has no DWARF; name the object as `clang -g` wrote it, before any strip".into(),
        };
        let info = DebugInfo::of(&object);
        info.map(|info| info.state())
            .ok_or_else(|| format!("the private state of {name} cannot be shown: {cure}"))
    }
}

/// Gives a bug its function and source line. `code` has each of the guest's algorithms.
pub fn locate(sighting: &Sighting, image: &Image, code: &[Code]) -> Bug {
    let mut lines = sighting.text.splitn(3, '\n');
    let [instruction, callback, what] = [(); 3].map(|()| lines.next().unwrap_or_default());
    let instruction = Instruction::parse(instruction);
    let place = instruction.as_ref().and_then(|instruction| {
        let object: Cow<'_, [u8]> = match &instruction.module {
            Some(name) => match code.get(module::number_in(name)?)? {
                Code::Module(module) => module.object().into(),
                _ => return None,
            },
            None => {
                let mut objects = image
                    .objects()
                    .into_iter()
                    .filter_map(|path| fs::read(path).ok());
                objects.find(|object| instruction.is_in(object))?.into()
            }
        };
        DebugInfo::of(&object)?.place(instruction)
    });
    // The compiler names a part or a variant of a function with a suffix.
    let symbol = instruction.and_then(|found| Some(found.function.split('.').next()?.to_owned()));
    // Of a BPF program, only the kernel's glue has a name.
    let symbol = symbol.filter(|name| !name.starts_with("bpf__"));
    let callback = (!callback.is_empty()).then(|| callback.to_owned());
    let (function, file, line) = match place {
        Some(place) => (place.function, Some(place.file), place.line),
        None => Default::default(),
    };
    Bug {
        kind: sighting.kind,
        what: what.trim().into(),
        function: function.or(symbol).or(callback),
        file,
        line,
        time_s: sighting.time.map(|time| time as f64 / 1e9),
        flow: sighting.flow,
    }
}
