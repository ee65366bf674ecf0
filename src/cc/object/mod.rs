//! A BPF object with one or more algorithms in it, on its way through the verifier.

mod constants;
pub mod log;
mod table;

use std::rc::Rc;

use anyhow::{Context, Result};
use libbpf_rs::{Btf, MapCore, MapHandle, MapType, Object, ObjectBuilder, OpenObject};
use serde_json::{Map, Value};

use super::kernel::{Candidate, Layout, Mode, OpsMap};
use super::params::{Params, Settings};
use super::source::Source;
use crate::error::{bad_input, unsupported};
use crate::host::requirements;
use crate::suggest;
pub use constants::Constants;
use table::Table;

/// The setting that picks one of the algorithms in an object file.
const CHOICE: &str = "algorithm";

/// How to register one of an object's algorithms.
#[derive(Debug)]
pub struct Wanted<'a> {
    /// Its position in [`Opened::names`].
    pub index: usize,
    pub name: &'a str,
    pub mode: Mode,
    /// Only root may choose it, and only the first namespace make it its default.
    pub restricted: bool,
}

#[derive(Debug)]
pub struct Opened<'a> {
    source: &'a Source,
    object: OpenObject,
    tables: Vec<Table>,
    constants: Constants,
    /// The parameters, as `status` shows them.
    pub params: Map<String, Value>,
}

/// Hands an object to libbpf, and reads the types that it describes.
pub fn open<'a>(name: &'a str, bytes: &'a [u8]) -> Result<(OpenObject, Btf<'a>)> {
    let (opened, log) = log::capture(|| {
        let object = ObjectBuilder::default().name(name)?.open_memory(bytes)?;
        Ok::<_, libbpf_rs::Error>((object, Btf::from_raw(name, bytes)?))
    });
    match opened {
        Ok((object, Some(btf))) => Ok((object, btf)),
        Ok((_, None)) => anyhow::bail!("it has no BTF"),
        Err(error) => anyhow::bail!("{error}{}", log::excerpt(&log)),
    }
}

/// Passes an object through the verifier. The error quotes the lines that matter.
pub fn verify(object: OpenObject, label: &str, ours: bool) -> Result<Object> {
    requirements::privileges()?;
    requirements::btf()?;
    let (loaded, log) = log::capture(|| object.load());
    loaded.map_err(|error| {
        let denied = error.kind() == libbpf_rs::ErrorKind::PermissionDenied;
        let excerpt = log::excerpt(&log);
        if denied && !log::has_verdict(&log) {
            unsupported(
                format!("the kernel does not let this process load {label}: {error}"),
                "run it as root outside any user namespace, and outside any sandbox that forbids bpf(2)",
            )
        } else if ours {
            unsupported(
                format!("this kernel refuses {label}: {error}{excerpt}"),
                "`cwndlab doctor` shows what the machine lacks",
            )
        } else {
            let who = if log::has_verdict(&log) { "verifier" } else { "kernel" };
            bad_input(
                format!("the {who} refuses {label}:{excerpt}"),
                "mend the program and compile it again",
            )
        }
    })
}

impl<'a> Opened<'a> {
    pub fn new(source: &'a Source) -> Result<Self> {
        let refuse = |why: String| {
            bad_input(
                format!("{} is not a BPF congestion control: {why}", source.label()),
                "define a `struct tcp_congestion_ops` in SEC(\".struct_ops\") or SEC(\".struct_ops.link\"), \
                 and compile with `clang -O2 -g -target bpf -c`",
            )
        };
        let (object, btf) =
            open("cwndlab", source.bytes()).map_err(|error| refuse(error.to_string()))?;
        let tables = Table::all(&object, &btf);
        if tables.is_empty() {
            return Err(refuse("it has no tcp_congestion_ops".into()));
        }
        Ok(Self {
            source,
            constants: Constants::of(&btf),
            object,
            tables,
            params: Map::new(),
        })
    }

    /// The names that the author gave the algorithms.
    pub fn names(&self) -> Vec<&str> {
        self.tables.iter().map(|table| &*table.name).collect()
    }

    /// The name of the object's algorithm, when there must be just one.
    pub fn only_algorithm(&self) -> Result<String> {
        match self.names()[..] {
            [name] => Ok(name.into()),
            ref names => Err(bad_input(
                format!(
                    "{} holds several algorithms: {}",
                    self.source.label(),
                    names.join(", ")
                ),
                format!(
                    "pick one with `--set {CHOICE}={0}`, or in a scenario with `params = {{ {CHOICE} = \"{0}\" }}`",
                    names[0]
                ),
            )),
        }
    }

    pub fn set_params(&mut self, params: &Params) -> Result<()> {
        for (variable, value) in params.stored() {
            self.constants
                .write(&mut self.object, variable, &value.to_ne_bytes())?;
        }
        self.params = params.shown().collect();
        Ok(())
    }

    /// Sets the `const volatile` integers of somebody else's object.
    pub fn set_constants(&mut self, settings: &Settings) -> Result<()> {
        let label = self.source.label();
        for (name, text) in settings {
            if name == CHOICE && !self.constants.has(CHOICE) {
                self.choose(text)?;
            } else {
                self.constants.set(&mut self.object, label, name, text)?;
            }
        }
        self.params = self.constants.values(&self.object);
        Ok(())
    }

    fn choose(&mut self, name: &str) -> Result<()> {
        if !self.names().contains(&name) {
            return Err(bad_input(
                format!("{} has no algorithm `{name}`", self.source.label()),
                suggest::choices(name, &self.names()),
            ));
        }
        self.tables.retain(|table| table.name == name);
        Ok(())
    }

    /// Verifies the code of the wanted algorithms, and of no others.
    pub fn load(mut self, wanted: &[Wanted<'_>]) -> Result<Vec<Candidate>> {
        requirements::privileges()?;
        let layout = Layout::get()?;
        let tables = &self.tables;
        for want in wanted {
            tables[want.index].check_complete()?;
        }
        for mut map in self.object.maps_mut() {
            if map.map_type() != MapType::StructOps {
                continue;
            }
            let want = wanted
                .iter()
                .find(|want| tables[want.index].map == map.name());
            map.set_autocreate(want.is_some())?;
            // Either section will do: the choice between the two is ours.
            let linked = want.is_some_and(|want| want.mode == Mode::Link);
            map.set_map_flags(if linked {
                libbpf_rs::libbpf_sys::BPF_F_LINK
            } else {
                0
            })?;
        }
        let ours = matches!(self.source, Source::Builtin(_));
        let object = Rc::new(verify(self.object, self.source.label(), ours)?);
        let candidate = |want: &Wanted<'_>| {
            let table = &tables[want.index];
            let map = object.maps().find(|map| map.name() == table.map);
            let map = MapHandle::try_from(&map.context("libbpf lost a map")?)?;
            let value = table.kernel_value(layout, &object, want)?;
            let map = OpsMap::new(map)?;
            Candidate::new(want.name, want.mode, map, value, Rc::clone(&object))
        };
        wanted.iter().map(candidate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::catalogue::BUILTINS;
    use super::*;

    #[test]
    fn the_catalogue_and_the_sources_agree_on_names_and_defaults() {
        for builtin in BUILTINS {
            let source = Source::Builtin(builtin);
            let untouched = Opened::new(&source).unwrap();
            let defaulted = source.open(&Settings::new()).unwrap();
            let values = untouched.constants.values(&untouched.object);
            assert_eq!(values, defaulted.constants.values(&defaulted.object));
            assert_eq!(values.len(), builtin.parameters.len());
            assert_eq!(untouched.names(), [builtin.name]);
        }
    }
}
