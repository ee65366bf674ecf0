//! `cwndlab kernel build` and `remove`.
//!
//! Each source has one folder in which all of its kernels are compiled. So a build that
//! was interrupted goes on where it stopped, and one after an edit compiles only what
//! changed. The finished kernel appears in one step, once it has passed its test.

mod build_dir;
mod cache;
mod config;
mod download;
mod install;
mod patches;
mod profile;
mod source;
mod tree;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::image::{Image, Manifest};
use super::version::Version;
use super::{installed, recipe, tools};
use crate::base::error::{bad_input, unsupported};
use crate::base::host::{digest, user};
use crate::base::interrupt;
use build_dir::BuildDir;
use cache::Cache;
pub use cache::{kept_trees, remove};
use config::Options;
use patches::Patch;
use profile::Pass;
use source::Source;

/// What a build is doing, and how much of all its work is done.
pub type Progress<'a> = &'a mut dyn FnMut(&str, f64);

#[derive(Debug, clap::Args)]
pub struct Request {
    /// The series of Linux, or one release; 6.12 and 7.3 are tested [default: that of --source, or 6.12]
    #[arg(long, value_name = "6.12|7.3")]
    version: Option<Version>,

    /// Linux's source, as a tarball or a tree [default: the one in /usr/src, or else kernel.org's]
    #[arg(long, value_name = "TARBALL|DIR")]
    source: Option<PathBuf>,

    /// Apply this patch to it; several are applied in their order
    #[arg(long = "patch", value_name = "FILE")]
    patches: Vec<PathBuf>,

    /// More options, as lines such as CONFIG_NET_SCH_SFQ=y
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// What --kernel will call it [default: its series]
    #[arg(long, value_parser = installed::parse_name)]
    name: Option<String>,
}

pub struct Built {
    pub image: Image,
    /// How many files that took; `None` if the kernel was there already.
    pub compiled: Option<usize>,
}

/// All that the user's request puts into a kernel, read once.
struct Inputs {
    source: Source,
    patches: Vec<Patch>,
    options: Options,
}

impl Inputs {
    fn sha256(&self) -> String {
        let patches = self.patches.iter().map(|patch| digest::sha256(&patch.text));
        let parts = [recipe::id().into(), self.source.digest.clone()].into_iter();
        let parts = Vec::from_iter(parts.chain(patches).chain(self.options.lines()));
        digest::sha256(parts.join("\n").as_bytes())
    }

    /// Whether this looks like somebody's work in progress, and so will be built again.
    fn are_edited(&self) -> bool {
        self.source.is_tree() || !self.patches.is_empty() || !self.options.is_empty()
    }
}

/// `train` makes typical runs on a kernel. One that `test` refuses is not installed.
pub fn build(
    request: &Request,
    train: impl Fn(&Image) -> Result<()>,
    test: impl Fn(&Image) -> Result<()>,
    progress: Progress<'_>,
) -> Result<Built> {
    if !cfg!(target_arch = "x86_64") {
        let cause = "the virtual kernel runs on x86-64 only";
        return Err(unsupported(cause, "use `--kernel host`"));
    }
    if let Some(name) = &request.name
        && ["auto", "host", installed::DEFAULT].contains(&&*name.to_lowercase())
    {
        let cause = format!("`--kernel {name}` has a meaning of its own");
        return Err(bad_input(cause, "give the kernel another --name"));
    }
    let root = user::caches().into_iter().next();
    let root = root.ok_or_else(|| unsupported("this user has no home", "set XDG_CACHE_HOME"))?;
    user::leave_sudo()?;
    let patches = request.patches.iter().map(|path| Patch::read(path));
    let patches = patches.collect::<Result<_>>()?;
    let options = request.config.as_deref().map(Options::read).transpose()?;
    let given = request.source.as_deref();
    let given = given.map(|path| Source::open(path, request.version));
    let given = given.transpose()?;

    let cache = Cache::open(&root, progress)?;
    let inputs = Inputs {
        source: match given {
            Some(source) => source,
            None => Source::obtain(request.version, &cache.downloads(), progress)?,
        },
        patches,
        options: options.unwrap_or_default(),
    };
    let (dir, tree) = (cache.kernel(&inputs.sha256()), cache.tree(&inputs.source));
    let mut compiled = None;
    if Image::read(&dir).is_none() {
        require_tools([])?;
        let build_dir = BuildDir::open(tree.clone(), &cache.turn)?;
        let manifest = prepare(&build_dir, &inputs, request, progress)?;
        let (mut files, mut part) = (0, 0.08..0.95);
        if !profile::is_trained(&build_dir) {
            files += build_dir.compile(Pass::Count, 0.08..0.8, progress)?;
            let counting = install::install(&build_dir, manifest.clone())?;
            progress("profiling", 0.85);
            // The test will say what is wrong with a kernel that cannot run.
            if train(&Image::read(&counting).context("the kernel is incomplete")?).is_ok() {
                profile::mark_trained(&build_dir)?;
            }
            interrupt::check()?;
            part = 0.87..0.95;
        }
        compiled = Some(files + build_dir.compile(Pass::Optimize, part, progress)?);
        let finished = install::install(&build_dir, manifest)?;
        progress("testing", 0.98);
        test(&Image::read(&finished).context("the kernel is incomplete")?)?;
        remove_all(&dir)?;
        fs::rename(finished, &dir).with_context(|| format!("cannot create {}", dir.display()))?;
    }
    let mut image = Image::read(&dir).context("the kernel is incomplete")?;
    inputs.source.require(image.manifest.version.parse().ok())?;
    image.name = (request.name.clone()).unwrap_or_else(|| image.series().to_string());
    let keeps_tree = inputs.are_edited() || request.name.is_some();
    cache.publish(&image, keeps_tree.then_some(&tree))?;
    Ok(Built { image, compiled })
}

/// Brings the tree to where it can be compiled.
fn prepare(
    build_dir: &BuildDir<'_>,
    inputs: &Inputs,
    request: &Request,
    progress: Progress<'_>,
) -> Result<Manifest> {
    let earlier = patches::undo(build_dir)?;
    tree::update(build_dir, &inputs.source, progress)?;
    let version = inputs.source.version(&build_dir.tree)?;
    let left_out = patches::apply(build_dir, &inputs.source, version, &inputs.patches);
    earlier.keep_times()?;
    let left_out = left_out?;
    config::configure(build_dir, version.series, &inputs.options, progress)?;
    Ok(Manifest {
        recipe: recipe::id().into(),
        name: (request.name.clone()).unwrap_or_else(|| version.series.to_string()),
        sha256: inputs.sha256(),
        version: version.to_string(),
        source: file_name(&inputs.source.path),
        is_from_tree: inputs.source.is_tree(),
        patches: Vec::from_iter(request.patches.iter().map(|path| file_name(path))),
        options: inputs.options.lines().collect(),
        left_out,
        ..Manifest::default()
    })
}

fn require_tools(more: impl IntoIterator<Item = tools::Need>) -> Result<()> {
    let needs = tools::FOR_KERNELS.iter().copied().chain(more);
    tools::require("building the virtual kernel", needs)
}

fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

fn remove_all(dir: &Path) -> Result<()> {
    match fs::remove_dir_all(dir) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", dir.display())),
    }
}
