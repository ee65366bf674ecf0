//! What a guest runs, the files that go in, and the files that come back.
//!
//! Files keep their paths and the guest starts in this working directory, so
//! arguments mean the same on both sides.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{Image, userland};
use crate::workspace::{self, Profile};

/// The tests whose subject differs between kernels.
const KERNEL_TESTS: [&str; 5] = ["loader", "algorithms", "step", "tc", "lab"];
/// Folders of the checkout that tests read as they run.
const TEST_DATA: [&str; 4] = ["examples", "netns-tests", "packaging", "scenarios"];

pub struct Job {
    script: String,
    programs: Vec<PathBuf>,
    pub inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl Job {
    pub fn cwndlab(args: &[String]) -> Result<Self> {
        Self::with_arguments(format!("exec cwndlab {}", quote_all(args)), args)
    }

    pub fn shell(script: &str, args: &[String]) -> Result<Self> {
        let script = format!("exec sh -c {} sh {}", quote(script), quote_all(args));
        Self::with_arguments(script, args)
    }

    fn with_arguments(script: String, args: &[String]) -> Result<Self> {
        let outputs = out_folders(args).map(std::path::absolute);
        Ok(Self {
            script,
            programs: Vec::new(),
            inputs: args.iter().flat_map(|arg| named_by(arg)).collect(),
            outputs: outputs.collect::<Result<_, _>>()?,
        })
    }

    pub fn tests(names: &[String], args: &[String]) -> Result<Self> {
        let mut build = workspace::cargo();
        build.args(["test", "--quiet", "--workspace", "--no-run"]);
        build.arg("--message-format=json-render-diagnostics");
        let usual = KERNEL_TESTS.map(String::from);
        for name in if names.is_empty() { &usual } else { names } {
            build.args(["--test", name]);
        }
        let output = build.stderr(Stdio::inherit()).output()?;
        ensure!(output.status.success(), "the tests do not build");

        let data = TEST_DATA.map(|folder| workspace::root().join(folder));
        let mut job = Self {
            script: "status=0\n".into(),
            programs: Vec::new(),
            inputs: data.into_iter().filter(|folder| folder.exists()).collect(),
            outputs: Vec::new(),
        };
        for message in serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>() {
            let message = message?;
            let package = message["package_id"].as_str().unwrap_or_default();
            if !package.contains("netns-tests") {
                continue;
            }
            job.inputs
                .extend(message["out_dir"].as_str().map(PathBuf::from));
            if let Some(program) = message["executable"].as_str() {
                let name = quote(message["target"]["name"].as_str().unwrap_or_default());
                job.script += &format!(
                    "echo Running {name} on \"$(uname -r)\"\n{} {} || status=1\n",
                    quote(program),
                    quote_all(args)
                );
                job.programs.push(program.into());
            }
        }
        job.script += "exit $status";
        Ok(job)
    }

    pub fn add_to(&self, image: &mut Image) -> Result<()> {
        let cwndlab = workspace::binary(Profile::Debug)?;
        userland::add_program(image, Path::new("/usr/bin/cwndlab"), &cwndlab)?;
        for program in &self.programs {
            userland::add_program(image, program, program)?;
        }
        let here = env::current_dir()?;
        image.folder(&here);
        for input in &self.inputs {
            image.copy(here.join(input), input)?;
        }
        let here = quote(&here.to_string_lossy());
        image.script("/job", format!("#!/bin/sh\ncd {here}\n{}\n", self.script));

        // Each output travels under its number, so the archive can write nowhere else.
        let mut collect = String::from("#!/bin/sh\nmkdir /outputs && cd /outputs\n");
        for (index, output) in self.outputs.iter().enumerate() {
            image.folder(output.parent().unwrap_or(output));
            let output = quote(&output.to_string_lossy());
            collect += &format!("[ ! -d {output} ] || ln -s {output} {index}\n");
        }
        image.script("/collect", collect + "exec tar -chf - .\n");
        Ok(())
    }

    /// Copies what the guest wrote to the places that the arguments named.
    pub fn collect(&self, archive: File) -> Result<()> {
        if self.outputs.is_empty() {
            return Ok(());
        }
        let unpacked = tempfile::tempdir()?;
        let mut tar = Command::new("tar");
        tar.args(["-xmf", "-", "--no-same-owner", "-C"]);
        workspace::run(tar.arg(unpacked.path()).stdin(archive))?;
        for (index, output) in self.outputs.iter().enumerate() {
            let written = unpacked.path().join(index.to_string());
            if written.exists() {
                fs::create_dir_all(output)
                    .with_context(|| format!("cannot create {}", output.display()))?;
                workspace::run(Command::new("cp").arg("-RT").args([&written, output]))?;
            }
        }
        Ok(())
    }
}

fn out_folders(args: &[String]) -> impl Iterator<Item = &str> {
    let apart = args.windows(2).filter(|pair| pair[0] == "--out");
    let joined = args.iter().filter_map(|arg| arg.strip_prefix("--out="));
    apart.map(|pair| pair[1].as_str()).chain(joined)
}

/// The files behind an argument: `a.toml` with those that it names in turn, or
/// the objects in `--cc=a.o,b.o`.
fn named_by(arg: &str) -> Vec<PathBuf> {
    let whole = Path::new(arg);
    if whole.is_dir() && !out_of_bounds(whole) {
        return vec![whole.into()];
    }
    let parts = arg.split(['=', ',', '"', '\'']).chain([arg]);
    let mut files: Vec<PathBuf> = parts
        .map(PathBuf::from)
        .filter(|path| path.is_file())
        .collect();
    if whole
        .extension()
        .is_some_and(|extension| extension == "toml")
    {
        let bytes = fs::read(whole).unwrap_or_default();
        // Dropping the zeros reads the paths of a UTF-16 file too.
        let text = String::from_utf8_lossy(&bytes).replace('\0', "");
        let beside = text
            .split(['"', '\''])
            .map(|name| whole.with_file_name(name));
        files.extend(beside.filter(|path| path.is_file()));
    }
    files
}

/// Whether a folder holds the checkout, as `--out .` may: far too much to pass in.
fn out_of_bounds(folder: &Path) -> bool {
    fs::canonicalize(folder).is_ok_and(|folder| workspace::root().starts_with(folder))
}

fn quote(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn quote_all(words: &[String]) -> String {
    let quoted: Vec<_> = words.iter().map(|word| quote(word)).collect();
    quoted.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arguments_reach_the_shell_as_text() {
        let words = ["it's $(id) `id`", "", "a b\n*"].map(String::from);
        let script = format!("printf '[%s]' {}", quote_all(&words));
        let printed = userland::stdout(Command::new("sh").args(["-c", &script])).unwrap();
        assert_eq!(printed, "[it's $(id) `id`][][a b\n*]");
    }

    #[test]
    fn a_scenario_brings_the_files_that_it_names() {
        let folder = tempfile::tempdir().unwrap();
        let [scenario, object] = ["a.toml", "mine.o"].map(|name| folder.path().join(name));
        fs::write(&scenario, "[[flow]]\ncc = \"mine.o\"\nrtt = \"1s\"").unwrap();
        fs::write(&object, "").unwrap();
        let files = named_by(scenario.to_str().unwrap());
        assert!(files.contains(&scenario) && files.contains(&object));
        assert_eq!(
            named_by(&format!("--cc=reno,{}", object.display())),
            [object]
        );
    }
}
