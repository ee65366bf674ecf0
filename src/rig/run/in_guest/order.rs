//! All that a guest is told and given. Unless it has programs, no path of the user's is in it,
//! so none can sway a result.

use std::collections::BTreeMap;
use std::fs::File;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::code::Code;
use crate::base::error::bad_input;
use crate::base::host::digest;
use crate::loader;
use crate::rig::link::{Link, Options, algorithms};
use crate::rig::measure::sink::Wanted;
use crate::rig::programs::Surroundings;
use crate::rig::virtual_kernel::debug_info::Field;
use crate::rig::virtual_kernel::initramfs::Initramfs;
use crate::rig::virtual_kernel::{Image, params};
use crate::scenario::{Algorithm, Scenario};

/// Where the guest's first process finds its [`Brief`].
pub const BRIEF: &str = "/brief.json";
/// About how many a busy background keeps open.
const BACKGROUND_SOCKETS: usize = 8192;
/// The red zones give a write just beyond an allocation a place where nothing else lives.
const FOR_CHECKS: [&str; 2] = ["cwndlab_checks=1", "slub_debug=Z,kmalloc-*"];

/// One run.
#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub scenario: Scenario,
    pub link: Link,
    pub wanted: Wanted,
    /// Under `--inspect`, the private state of each of [`algorithms::distinct`].
    pub states: Vec<Vec<Field>>,
    /// The numbers of those of them whose lines are counted.
    pub counted: Vec<usize>,
    pub awaits_debugger: bool,
}

impl Order {
    /// Whether the guest's first process has a part in it. If not, it runs in a copy of the guest.
    pub fn needs_the_agent(&self) -> bool {
        self.link == Link::Tc || !self.scenario.programs.is_empty()
    }
}

/// What the guest's first process is told.
#[derive(Serialize, Deserialize)]
pub struct Brief {
    /// Each of [`algorithms::distinct`].
    pub supplies: Vec<(Algorithm, Supply)>,
    /// There if it has a part in the run.
    pub order: Option<Order>,
    /// There if the scenario has programs.
    pub surroundings: Option<Surroundings>,
}

/// How a guest comes by an algorithm.
#[derive(Serialize, Deserialize)]
pub enum Supply {
    /// As a run on the host would: the kernel's own, ours, or an object file.
    Registered(Algorithm),
    Module {
        path: String,
        parameters: String,
        /// Which of its algorithms, if it has several.
        choice: Option<String>,
    },
}

pub struct GuestInputs {
    pub order: Order,
    pub boot_settings: Vec<String>,
    /// Of each of [`algorithms::distinct`].
    pub code: Vec<Code>,
    pub warnings: Vec<String>,
    brief: Brief,
}

impl GuestInputs {
    pub fn pack(image: &Image, scenario: &Scenario, options: &Options) -> Result<Self> {
        let (all, wanted) = (algorithms::distinct(scenario), options.wanted());
        let code = all.iter().map(|each| Code::of(image, each, options.probes));
        let code = code.collect::<Result<Vec<_>>>()?;
        let (mut supplies, mut states, mut counted, mut warnings) =
            (vec![], vec![], vec![], vec![]);
        for (number, (&algorithm, code)) in all.iter().zip(&code).enumerate() {
            supplies.push((algorithm.clone(), supply(image, number, algorithm, code)?));
            if wanted.inspection {
                let state = code
                    .state(image, algorithm)
                    .map_err(|warning| warnings.push(warning));
                states.push(state.unwrap_or_default());
            }
            counted.extend(
                (options.probes.lines && matches!(code, Code::Module(_))).then_some(number),
            );
        }
        let order = Order {
            scenario: scenario.clone(),
            link: options.link,
            wanted,
            states,
            counted,
            awaits_debugger: options.gdb,
        };
        let mut boot_settings = parameters(image, scenario)?;
        // Linux would size its table of connections by the guest's memory.
        let has_background = !scenario.traffic.is_empty() || !scenario.programs.is_empty();
        let sockets = 2 * scenario.flows.len() + usize::from(has_background) * BACKGROUND_SOCKETS;
        let entries = (2 * sockets.max(1024)).next_power_of_two();
        boot_settings.push(format!("thash_entries={entries}"));
        if !scenario.programs.is_empty() {
            // A kernel that has seccomp uses it in place of ptrace, and another passes the word over.
            boot_settings.extend(["cwndlab.programs=1", "seccomp=auto"].map(String::from));
        }
        if options.probes.check {
            boot_settings.extend(FOR_CHECKS.map(String::from));
        }
        let brief = Brief {
            supplies,
            order: order.needs_the_agent().then(|| order.clone()),
            surroundings: (!scenario.programs.is_empty())
                .then(Surroundings::of_this_process)
                .transpose()?,
        };
        Ok(Self {
            order,
            boot_settings,
            code,
            warnings,
            brief,
        })
    }

    /// The same for two runs if a guest that was booted for one can serve the other.
    pub fn identity(&self, image: &Image, memory_mib: u64) -> Result<String> {
        let files = self.code.iter().map(|code| match code {
            Code::Module(module) => module.identity().into(),
            Code::Object(object) => digest::sha256(object),
            Code::BuiltIn => String::new(),
        });
        let all = (
            &image.dir,
            memory_mib,
            &self.boot_settings,
            &self.brief,
            Vec::from_iter(files),
        );
        Ok(digest::sha256(&serde_json::to_vec(&all)?))
    }

    pub fn initramfs(&self) -> Result<File> {
        let mut initramfs = Initramfs::new()?;
        initramfs.add(BRIEF, &serde_json::to_vec(&self.brief)?)?;
        for (number, code) in self.code.iter().enumerate() {
            match code {
                Code::Module(module) => {
                    initramfs.add(inside(number, code), &module.copy(number))?
                }
                Code::Object(object) => initramfs.add(inside(number, code), object)?,
                Code::BuiltIn => {}
            }
        }
        initramfs.finish()
    }

    /// A guest's words, with its files called as the user calls them.
    pub fn as_outside(&self, text: &str) -> String {
        let all = self.brief.supplies.iter().zip(&self.code).enumerate();
        all.fold(text.into(), |text, (number, ((algorithm, _), code))| {
            text.replace(&inside(number, code), &algorithm.name)
        })
    }
}

/// Where a guest finds an algorithm's file.
fn inside(number: usize, code: &Code) -> String {
    let extension = if matches!(code, Code::Module(_)) {
        "ko"
    } else {
        "o"
    };
    format!("/algorithms/{number}.{extension}")
}

fn supply(image: &Image, number: usize, algorithm: &Algorithm, code: &Code) -> Result<Supply> {
    let mut registered = algorithm.clone();
    match code {
        Code::Module(module) => {
            let (parameters, choice) = module.settings(algorithm)?;
            return Ok(Supply::Module {
                path: inside(number, code),
                parameters,
                choice,
            });
        }
        Code::Object(_) => registered.name = inside(number, code),
        Code::BuiltIn if params::tunes_the_kernel(algorithm) => registered.params.clear(),
        Code::BuiltIn
            if loader::is_in_every_guest(&algorithm.name) || image.may_have_other_algorithms() => {}
        Code::BuiltIn => {
            return Err(bad_input(
                format!(
                    "`{}` is registered with this machine's kernel, and the virtual kernel has no such algorithm",
                    algorithm.name
                ),
                "name its `.o` or its module's `.c` instead, or use `--kernel host`",
            ));
        }
    }
    Ok(Supply::Registered(registered))
}

/// The parameters of Linux's own algorithms, each of which has one set for a whole kernel.
fn parameters(image: &Image, scenario: &Scenario) -> Result<Vec<String>> {
    let all = algorithms::distinct(scenario);
    let tuned = all
        .iter()
        .filter(|algorithm| params::tunes_the_kernel(algorithm));
    let tuned = BTreeMap::from_iter(tuned.map(|&algorithm| (&algorithm.name, algorithm)));
    if let Some(Algorithm { name, .. }) = all
        .iter()
        .find(|each| tuned.get(&each.name).is_some_and(|other| other != *each))
    {
        return Err(bad_input(
            format!(
                "`{name}` is given different `params` in one scenario, and a kernel has only one set for it"
            ),
            format!(
                "give them all the same; or name a copy of Linux's net/ipv4/tcp_{name}.c as `cc`, since each use of a module has its own"
            ),
        ));
    }
    let settings = tuned
        .values()
        .map(|algorithm| params::for_boot(image, algorithm));
    Ok(settings.collect::<Result<Vec<_>>>()?.concat())
}
