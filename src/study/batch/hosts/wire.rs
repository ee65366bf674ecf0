//! What passes between a sweep and its workers.
//!
//! An order is one line of JSON on the worker's standard input, so no part of a
//! scenario ever reaches a shell. The answer is lines too: messages, and between
//! them the text of files. A run counts only once its last message has arrived,
//! so neither a lost connection nor a chatty login script can spoil a result.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::base::host::digest::hex;
use crate::rig::run::{Job, Kernel, Method, Planner, Probes};
use crate::rig::virtual_kernel::installed;
use crate::scenario::Document;
use crate::scenario::outcome::Outcome;

const PREFIX: &str = "@cwndlab ";

#[derive(Debug, Serialize, Deserialize)]
pub struct Order {
    pub run: String,
    scenario: String,
    #[serde(default)]
    kernel: Kernel,
    /// Which virtual kernel, and its digest if the sweep's own machine has it too.
    kernel_name: String,
    kernel_sha256: Option<String>,
    link: String,
    speed: String,
    series: bool,
    #[serde(default)]
    probes: Probes,
    /// Each input's content in hexadecimal, by its alias.
    files: BTreeMap<String, String>,
}

impl Order {
    pub fn of(job: &Job) -> Self {
        let files = job
            .inputs
            .iter()
            .map(|input| (input.alias.clone(), hex(&input.content)));
        Self {
            run: job.name.clone(),
            scenario: job.portable_scenario(),
            kernel: job.method.kernel,
            kernel_name: installed::chosen(),
            kernel_sha256: job.method.kernel_sha256(),
            link: job.method.link.to_string(),
            speed: job.method.speed.to_string(),
            series: job.method.series,
            probes: job.method.probes,
            files: files.collect(),
        }
    }

    /// The job again, with its inputs written into `dir`.
    pub fn unpack(&self, dir: &Path) -> Result<Job> {
        for (alias, digits) in &self.files {
            let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
            let content: Option<Vec<u8>> = digits.as_bytes().chunks(2).map(byte).collect();
            let (name, content) = Path::new(alias)
                .file_name()
                .zip(content)
                .context("a file arrived damaged")?;
            fs::write(dir.join(name), content)?;
        }
        let method = Method {
            kernel: self.kernel,
            link: self.link.parse().map_err(|cause: String| anyhow!(cause))?,
            speed: self.speed.parse().map_err(|cause: String| anyhow!(cause))?,
            series: self.series,
            probes: self.probes,
        };
        installed::choose(&self.kernel_name);
        if let Some((wanted, ours)) = self.kernel_sha256.as_ref().zip(method.kernel_sha256()) {
            anyhow::ensure!(
                *wanted == ours,
                "the worker's kernel `{}` was built from other source or patches; build the same on both sides, or copy its folder",
                self.kernel_name
            );
        }
        let scenario = Document::parse(dir.join("scenario.toml"), &self.scenario)?.scenario()?;
        let job = Planner::default().job(scenario, method)?;
        let job = job.named_for(self.kernel_sha256.as_deref());
        anyhow::ensure!(
            job.name == self.run,
            "the worker reads the scenario differently; install the same cwndlab on both sides"
        );
        Ok(job)
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Message {
    /// The first thing that a worker says, with or without an order.
    Hello {
        version: String,
        cores: usize,
    },
    /// The lines up to the next message are this file's.
    File {
        name: String,
    },
    /// Ends a run, whose files had `bytes` in all.
    Done {
        run: String,
        bytes: u64,
        outcome: Box<Outcome>,
    },
    Failed {
        run: String,
        error: String,
    },
}

impl Message {
    pub fn send(&self, out: &mut impl Write) -> Result<()> {
        // What came before a greeting may have been cut off in the middle of a line.
        let fresh_line = if matches!(self, Self::Hello { .. }) {
            "\n"
        } else {
            ""
        };
        writeln!(out, "{fresh_line}{PREFIX}{}", serde_json::to_string(self)?)?;
        Ok(out.flush()?)
    }

    pub fn parse(line: &[u8]) -> Option<Self> {
        serde_json::from_slice(line.strip_prefix(PREFIX.as_bytes())?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::run::job::tests::{METHOD, job_with_files};

    #[test]
    fn an_order_carries_its_files_to_another_folder() {
        let job = job_with_files("1\n5\n", "\0code\n", METHOD);
        let line = serde_json::to_string(&Order::of(&job)).unwrap();
        let dir = tempfile::tempdir().unwrap();
        let arrived = serde_json::from_str::<Order>(&line)
            .unwrap()
            .unpack(dir.path())
            .unwrap();
        assert_eq!(arrived.name, job.name);
        assert_eq!(
            fs::read(&arrived.scenario.flows[0].cc.name).unwrap(),
            b"\0code\n"
        );
    }
}
