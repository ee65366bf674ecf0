//! `--gdb`: attaches gdb to a guest just before its run, with the algorithms' symbols.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::signal::SIGKILL;
use nix::unistd::Pid;
use object::{Object, ObjectSection, ObjectSymbol};

use super::code::Code;
use crate::base::error::unsupported;
use crate::base::host::folder::Draft;
use crate::base::net::Stack;
use crate::rig::virtual_kernel::machine::Machine;
use crate::rig::virtual_kernel::process::dies_with_us;
use crate::rig::virtual_kernel::{Image, module};
use crate::scenario::Algorithm;

/// The address of each section of an object, by its name.
pub type Sections = BTreeMap<String, u64>;

/// In the guest's process: where each of so many algorithms lies, if it is a module.
pub fn modules(machine: Machine, algorithms: usize) -> Vec<Sections> {
    let guest = machine.first_namespace();
    let sections = |number| {
        let folder = PathBuf::from(format!(
            "/sys/module/{}/sections",
            module::name_in_guest(number)
        ));
        let address = |name: String| {
            let text = guest.read(&folder.join(&name)).ok()?;
            Some((
                name,
                u64::from_str_radix(text.trim().strip_prefix("0x")?, 16).ok()?,
            ))
        };
        guest
            .files(&folder)
            .into_iter()
            .flatten()
            .filter_map(address)
            .collect()
    };
    (0..algorithms).map(sections).collect()
}

/// In the guest's process: lets gdb attach, though it is not its parent.
#[allow(unsafe_code, reason = "nix has no wrapper for this prctl")]
pub fn allow() {
    // SAFETY: it takes no address. It fails only where nothing forbids that anyway.
    unsafe { libc::prctl(libc::PR_SET_PTRACER, libc::PR_SET_PTRACER_ANY) };
}

/// Dropping it waits for the user to leave gdb.
pub struct Debugger {
    gdb: Child,
    _objects: Draft,
}

impl Debugger {
    /// `algorithms`, `code` and `modules` go together. It returns when gdb has stopped the process, or has ended.
    pub fn attach(
        process: Pid,
        image: &Image,
        algorithms: &[&Algorithm],
        code: &[Code],
        modules: &[Sections],
    ) -> Result<Self> {
        let scratch = Draft::temporary()?;
        let mut script =
            format!("set confirm off\nset print symbol-loading off\nattach {process}\n");
        for (number, ((algorithm, code), sections)) in
            algorithms.iter().zip(code).zip(modules).enumerate()
        {
            let (object, sections) = match code {
                Code::Module(module) => (module.object().to_vec(), sections.clone()),
                Code::Object(_) => continue,
                Code::BuiltIn => {
                    let Ok(object) = fs::read(image.object_of(&algorithm.name)) else {
                        continue;
                    };
                    let sections = within_linux(&object, &fs::read(image.linux())?)?;
                    (object, sections)
                }
            };
            let name = format!("{number}.o");
            scratch.write(&name, object)?;
            // Linux has freed these by now.
            let kept = sections
                .iter()
                .filter(|(name, _)| !name.starts_with(".init") && !name.ends_with("tab"));
            let places =
                kept.map(|(name, address)| format!(" -s {} {address:#x}", quoted(Path::new(name))));
            let file = quoted(&scratch.path().join(name));
            script += &format!("add-symbol-file {file}{}\n", String::from_iter(places));
            let source = Path::new(&algorithm.name);
            let folder = if source.is_dir() {
                Some(source)
            } else {
                source.parent()
            };
            if let Some(folder) = folder.filter(|_| algorithm.is_file()) {
                script += &format!("directory {}\n", quoted(&Path::new(".").join(folder)));
            }
        }
        script += "break panic\necho The run is about to begin. Set breakpoints, and then type `continue`.\\n\n";
        scratch.write("script", script)?;
        let mut gdb = Command::new("gdb");
        gdb.args(["--quiet", "--command"])
            .arg(scratch.path().join("script"));
        dies_with_us(&mut gdb, SIGKILL);
        let mut gdb = gdb.spawn().map_err(|error| {
            unsupported(
                format!("cannot start gdb: {error}"),
                "install it: apt install gdb",
            )
        })?;
        let status = format!("/proc/{process}/status");
        while gdb.try_wait()?.is_none()
            && fs::read_to_string(&status).is_ok_and(|text| !text.contains("(tracing stop)"))
        {
            thread::sleep(Duration::from_millis(20));
        }
        Ok(Self {
            gdb,
            _objects: scratch,
        })
    }
}

impl Drop for Debugger {
    fn drop(&mut self) {
        drop(self.gdb.wait());
    }
}

/// As gdb reads a file's name.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy().replace(char::is_control, "?");
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Where the linker has put an object's sections, by the symbols whose names Linux has only once.
fn within_linux(object: &[u8], linux: &[u8]) -> Result<Sections> {
    let (object, linux) = (
        object::File::parse(object)?,
        object::File::parse(linux).context("cannot read the kernel")?,
    );
    let mut addresses = BTreeMap::new();
    for symbol in linux.symbols() {
        (addresses.entry(symbol.name()?))
            .and_modify(|twice| *twice = None)
            .or_insert(Some(symbol.address()));
    }
    let start = |symbol: object::Symbol<'_, '_>| {
        let section = object.section_by_index(symbol.section_index()?).ok()?;
        let linked = (*addresses.get(symbol.name().ok()?)?)?;
        Some((
            section.name().ok()?.to_owned(),
            linked.checked_sub(symbol.address())?,
        ))
    };
    Ok(object
        .symbols()
        .filter(ObjectSymbol::is_definition)
        .filter_map(start)
        .collect())
}
