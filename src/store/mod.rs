//! Many runs in one folder, each under the name of its inputs.

pub mod files;
pub mod merge;
pub mod sweep;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;

use crate::host::folder::{Draft, Folder};
use crate::outcome::Outcome;
use crate::run::Job;
use files::{MANIFEST, NewerFormat, StoredRun};
use sweep::Manifest;

/// Where the run called `name` is, in the store at `dir`.
pub fn run_dir(dir: &Path, name: &str) -> PathBuf {
    dir.join("runs").join(name)
}

#[derive(Debug)]
pub struct Store {
    /// Dropped first, so that an unused store leaves no folder at all.
    runs: Folder,
    /// For the files that describe the runs as a whole.
    pub folder: Folder,
    /// The text of a manifest that is yet to be written.
    manifest: Mutex<Option<String>>,
}

impl Store {
    pub fn create(dir: &Path) -> Result<Self> {
        let folder = Folder::create(dir)?;
        let runs = Folder::create(&run_dir(dir, ""))?;
        Ok(Self {
            runs,
            folder,
            manifest: Mutex::default(),
        })
    }

    /// Makes this the store of a sweep. The manifest is written with the first
    /// run, so that a sweep which cannot even start leaves the folder as it was.
    pub fn dedicate(&mut self, manifest: &Manifest) -> Result<()> {
        match Manifest::read(self.folder.path()) {
            Ok(Some(stored)) if stored == *manifest => {}
            Err(error) if error.is::<NewerFormat>() => return Err(error),
            _ => self.manifest = Some(files::to_json(manifest)?).into(),
        }
        Ok(())
    }

    /// Writes the manifest now, if no run has brought that about.
    pub fn write_manifest(&self) -> Result<()> {
        let mut manifest = self.manifest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(text) = &*manifest {
            self.folder.write(MANIFEST, text)?;
        }
        *manifest = None;
        Ok(())
    }

    /// The outcome of `job`, if it need not be made again. An invalid run must,
    /// since a busy machine may have spoiled it, and so must a damaged one.
    pub fn done(&self, job: &Job) -> Result<Option<Outcome>> {
        let run = match StoredRun::read(&self.runs.path().join(&job.name)) {
            Err(error) if error.is::<NewerFormat>() => return Err(error),
            run => run.ok().flatten(),
        };
        let suffices =
            |run: &StoredRun| run.outcome.valid && (run.has_series() || !job.method.series);
        Ok(run.filter(suffices).map(|run| run.outcome))
    }

    pub fn draft(&self) -> Result<Draft> {
        self.runs.draft()
    }

    /// Stores `job`'s outcome, with the series in `draft`.
    pub fn keep(&self, job: &Job, outcome: &Outcome, draft: Draft) -> Result<()> {
        files::write_run(&draft, &job.scenario, outcome)?;
        self.publish(&job.name, draft)
    }

    /// Makes the files in `draft` the run called `name`.
    pub fn publish(&self, name: &str, draft: Draft) -> Result<()> {
        self.write_manifest()?;
        let dir = self.runs.path().join(name);
        match draft.become_folder(&dir)? {
            None => Ok(()),
            Some(draft) => Folder::create(&dir)?.publish(draft, &files::run_file_names()),
        }
    }
}
