//! A run waiting to be made, and the name that its inputs give it.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;

use crate::base::error::bad_input;
use crate::base::host::digest;
use crate::rig::run::{Kernel, Link, Options, Probes, Speed};
use crate::rig::virtual_kernel::installed;
use crate::rig::virtual_kernel::module::{Sources, is_source};
use crate::scenario::outcome::Outcome;
use crate::scenario::{Scenario, TrafficKind};

/// How to make runs, apart from what their scenarios say.
#[derive(Clone, Copy, Debug)]
pub struct Method {
    pub kernel: Kernel,
    pub link: Link,
    pub speed: Speed,
    /// Whether to store the time series beside the result.
    pub series: bool,
    pub probes: Probes,
}

impl Method {
    /// `None` for the host's kernel, and for a virtual one that only other machines have.
    pub fn kernel_sha256(self) -> Option<String> {
        Some(self.kernel.image().ok()??.manifest.sha256)
    }
}

#[derive(Clone, Debug)]
pub struct Job {
    /// The same for the same inputs, on any machine and in any folder.
    pub name: String,
    /// What a sweep set for this run. It labels the outcome and any error.
    pub point: BTreeMap<String, String>,
    pub scenario: Scenario,
    pub method: Method,
    /// The objects and data files that the scenario names.
    pub inputs: Vec<Arc<Input>>,
}

/// A file that a run depends on, as it was when the run was named.
#[derive(Debug)]
pub struct Input {
    path: PathBuf,
    extension: &'static str,
    /// A file name that follows from the content alone.
    pub alias: String,
    pub content: Vec<u8>,
}

/// Makes jobs, reading each input file only once.
#[derive(Default)]
pub struct Planner {
    inputs: HashMap<(PathBuf, &'static str), Arc<Input>>,
}

impl Planner {
    pub fn job(&mut self, scenario: Scenario, method: Method) -> Result<Job> {
        let mut inputs = BTreeMap::new();
        let mut copy = scenario.clone();
        for path in objects(&mut copy) {
            let path = Path::new(path);
            let input = self.input(path, extension_of_object(path), || read(path))?;
            inputs.insert((input.path.clone(), input.extension), input);
        }
        for (_, file) in copy.data_files() {
            let (path, extension) = (file.path().clone(), file.extension());
            let input = self.input(&path, extension, || Ok(file.content().into_bytes()))?;
            inputs.insert((path, extension), input);
        }
        let job = Job {
            name: String::new(),
            point: BTreeMap::new(),
            scenario,
            method,
            inputs: inputs.into_values().collect(),
        };
        Ok(job.named_for(method.kernel_sha256().as_deref()))
    }

    fn input(
        &mut self,
        path: &Path,
        extension: &'static str,
        content: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<Arc<Input>> {
        let key = (path.to_owned(), extension);
        if let Some(input) = self.inputs.get(&key) {
            return Ok(Arc::clone(input));
        }
        let content = content()?;
        let input = Arc::new(Input {
            path: path.to_owned(),
            extension,
            alias: format!("{}.{extension}", digest::short(&content)),
            content,
        });
        self.inputs.insert(key, Arc::clone(&input));
        Ok(input)
    }
}

impl Job {
    /// Gives it the name that it has on the virtual kernel with this digest.
    pub fn named_for(mut self, kernel_sha256: Option<&str>) -> Self {
        // Another release may bring other algorithms, so it is an input too.
        let (version, Method { link, speed, .. }) = (env!("CARGO_PKG_VERSION"), self.method);
        let kernel = match self.method.kernel {
            Kernel::Host => String::new(),
            Kernel::Virtual => {
                let name = installed::chosen();
                format!("virtual {} ", kernel_sha256.unwrap_or(&name))
            }
        };
        // A run without them keeps the name that it had before there were any.
        let Probes {
            inspect,
            check,
            lines,
        } = self.method.probes;
        let probes = [(inspect, " inspect"), (check, " check"), (lines, " lines")];
        let probes = String::from_iter(probes.iter().filter(|probe| probe.0).map(|probe| probe.1));
        let identity = format!(
            "{version}\n{kernel}{link}{probes}\n{speed}\n{}",
            self.portable_scenario()
        );
        self.name = digest::short(identity.as_bytes());
        self
    }

    pub fn options(&self, dir: Option<&Path>) -> Options {
        Options {
            kernel: self.method.kernel,
            link: self.method.link,
            speed: self.method.speed,
            probes: self.method.probes,
            series_dir: dir.filter(|_| self.method.series).map(Path::to_owned),
            pcap: None,
            echo: None,
            gdb: false,
        }
    }

    /// The scenario as a file that finds its inputs beside it, by their aliases.
    pub fn portable_scenario(&self) -> String {
        // Scenarios are written with absolute paths, so each gets a root for now.
        let rooted = |path: &Path, extension| {
            let mut inputs = self.inputs.iter();
            let input = inputs.find(|input| input.path == path && input.extension == extension);
            format!("/{}", input.map_or("", |input| &input.alias))
        };
        let mut scenario = self.scenario.clone();
        for path in objects(&mut scenario) {
            *path = rooted(Path::new(path), extension_of_object(Path::new(path)));
        }
        for (_, file) in scenario.data_files() {
            let extension = file.extension();
            *file.path() = rooted(file.path(), extension).into();
        }
        let aliases = self.inputs.iter().map(|input| &input.alias);
        aliases.fold(scenario.to_toml(), |text, alias| {
            text.replace(&format!("/{alias}"), alias)
        })
    }

    /// Fails if an object was rebuilt, since the job's name would then lie.
    pub fn check_inputs(&self) -> Result<()> {
        // The contents of data files travel with the scenario.
        let is_object = |input: &&Arc<Input>| matches!(input.extension, "c" | "o");
        for input in self.inputs.iter().filter(is_object) {
            if read(&input.path)? != input.content {
                return Err(bad_input(
                    format!(
                        "{} changed while the runs were being made",
                        input.path.display()
                    ),
                    "run the command again to measure the new file",
                ));
            }
        }
        Ok(())
    }

    /// An outcome of these inputs as this job calls things. Another sweep or
    /// another machine may have had other names for the same values and files.
    pub fn claim(&self, mut outcome: Outcome) -> Outcome {
        outcome.point = self.point.clone();
        if let Ok(Some(image)) = self.method.kernel.image()
            && outcome.kernel_sha256 == Some(image.manifest.sha256)
        {
            outcome.kernel_name = Some(image.name);
        }
        for (stats, flow) in outcome.flows.iter_mut().zip(&self.scenario.flows) {
            stats.cc.clone_from(&flow.cc.name);
        }
        outcome
    }

    /// What a message calls this run.
    pub fn label(&self) -> String {
        match &self.scenario.name {
            _ if !self.point.is_empty() => describe(&self.point),
            Some(name) => name.clone(),
            None => self.name.clone(),
        }
    }
}

/// A point's settings on one line.
pub fn describe(point: &BTreeMap<String, String>) -> String {
    let settings: Vec<String> = point
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    settings.join(", ")
}

/// The algorithm names in `scenario` that are paths.
fn objects(scenario: &mut Scenario) -> impl Iterator<Item = &mut String> {
    let flows = scenario.flows.iter_mut().map(|flow| &mut flow.cc);
    let traffic = scenario
        .traffic
        .iter_mut()
        .filter_map(|traffic| match &mut traffic.kind {
            TrafficKind::Web { cc, .. } | TrafficKind::Short { cc, .. } => Some(cc),
            TrafficKind::Cbr(_) | TrafficKind::Poisson(_) | TrafficKind::Ping { .. } => None,
        });
    let programs = scenario.programs.iter_mut().map(|program| &mut program.cc);
    flows
        .chain(traffic)
        .chain(programs)
        .filter(|cc| cc.is_file())
        .map(|cc| &mut cc.name)
}

fn extension_of_object(path: &Path) -> &'static str {
    if is_source(path) { "c" } else { "o" }
}

/// An object's bytes, or all of a module's sources as one file.
fn read(path: &Path) -> Result<Vec<u8>> {
    if is_source(path) {
        return Ok(Sources::read(path)?.bundle());
    }
    let unreadable = |cause: String| {
        bad_input(
            format!("cannot read {}: {cause}", path.display()),
            "check the path and its permissions",
        )
    };
    // A device or a pipe might never end.
    if path.exists() && !path.is_file() {
        return Err(unreadable("it is not a file".into()));
    }
    fs::read(path).map_err(|error| unreadable(error.to_string()))
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::scenario::Document;

    pub const METHOD: Method = Method {
        kernel: Kernel::Host,
        link: Link::Step,
        speed: Speed::Auto,
        series: false,
        probes: Probes {
            inspect: false,
            check: false,
            lines: false,
        },
    };

    /// A job for a scenario in a new folder, beside a trace and an object.
    pub fn job_with_files(trace: &str, object: &str, method: Method) -> Job {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("link.trace"), trace).unwrap();
        fs::write(dir.path().join("mine.o"), object).unwrap();
        let text = "[forward]\ntrace = 'link.trace'\n[[flow]]\ncc = 'mine.o'\nrtt = '40ms'";
        let document = Document::parse(dir.path().join("scenario.toml"), text).unwrap();
        Planner::default()
            .job(document.scenario().unwrap(), method)
            .unwrap()
    }

    #[test]
    fn names_follow_contents_and_not_places() {
        let name = |trace, object, method| job_with_files(trace, object, method).name;
        let usual = name("1\n2\n", "code", METHOD);
        assert_eq!(
            usual,
            name(
                "1\r\n2\r\n",
                "code",
                Method {
                    series: true,
                    ..METHOD
                }
            )
        );
        for other in [
            name("1\n3\n", "code", METHOD),
            name("1\n2\n", "new code", METHOD),
            name(
                "1\n2\n",
                "code",
                Method {
                    link: Link::Tc,
                    ..METHOD
                },
            ),
            name(
                "1\n2\n",
                "code",
                Method {
                    speed: Speed::Max,
                    ..METHOD
                },
            ),
        ] {
            assert_ne!(usual, other);
        }
    }

    #[test]
    fn every_data_file_names_the_run_and_travels_with_it() {
        const FILES: [&str; 4] = ["rates", "delays", "answers", "transfers"];
        let text = "[forward]\ntrace = { file = 'rates', rate = 'Mbit' }
            delay_trace = { file = 'delays' }
            [[flow]]\ncc = 'reno'\nrtt = '40ms'\napp = { kind = 'requests', size.cdf = 'answers' }
            [[traffic]]\nkind = 'web'\nload = 0.1\nsize.cdf = 'transfers'";
        let job_in = |dir: &Path, text: &str| {
            let document = Document::parse(dir.join("scenario.toml"), text).unwrap();
            let scenario = document.scenario().unwrap();
            Planner::default().job(scenario, METHOD).unwrap()
        };
        let job = |changed: &str| {
            let dir = tempfile::tempdir().unwrap();
            for name in FILES {
                let first = if name == changed { 40 } else { 50 };
                fs::write(dir.path().join(name), format!("1 {first}\n9 100\n")).unwrap();
            }
            job_in(dir.path(), text)
        };
        let usual = job("");
        assert!(FILES.iter().all(|file| job(file).name != usual.name));
        let elsewhere = tempfile::tempdir().unwrap();
        for input in &usual.inputs {
            fs::write(elsewhere.path().join(&input.alias), &input.content).unwrap();
        }
        let there = job_in(elsewhere.path(), &usual.portable_scenario());
        assert_eq!(there.name, usual.name);
        let digests = |job: &Job| crate::rig::run::files::digests(&job.scenario).unwrap();
        assert_eq!(digests(&there), digests(&usual));
        assert_eq!(digests(&usual).len(), FILES.len());
    }

    #[test]
    fn an_object_that_changes_is_noticed() {
        let job = job_with_files("1\n", "code", METHOD);
        assert!(job.check_inputs().is_err(), "its folder is gone");
    }
}
