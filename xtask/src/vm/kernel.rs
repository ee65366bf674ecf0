//! A kernel and the modules that a rig can need, kept in the user's cache.

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, bail, ensure};

use super::Image;
use super::userland::{find, stdout};

/// Debian's names for the newest build of each series; the builds themselves come and go.
const SERIES: &[(&str, &[&str])] = &[
    ("6.1", &["linux-image-cloud-amd64"]),
    (
        "6.12",
        &["linux-image-6.12-cloud-amd64", "linux-image-cloud-amd64"],
    ),
];

/// Modules are kept if their name starts with one of these.
const MODULES: &[&str] = &[
    "act_mirred.",
    "cls_",
    "dummy.",
    "inet_diag.",
    "sch_",
    "tcp_",
    "tun.",
    "udp_diag.",
    "veth.",
    "virtio_console.",
    "virtio_pci.",
];

/// A folder that holds `vmlinuz` and, unless all is built in, `lib/modules`.
pub struct Kernel {
    folder: PathBuf,
}

impl Kernel {
    pub fn resolve(choice: &str) -> Result<Self> {
        if let Some((series, packages)) = SERIES.iter().find(|(series, _)| *series == choice) {
            return Self::cached(series, |scratch| {
                let package = download(series, packages, scratch)?;
                unpack(&package, scratch)
            });
        }
        let path = fs::canonicalize(choice).with_context(|| {
            format!("--kernel takes 6.1, 6.12, a .deb or a vmlinuz, and `{choice}` is none of them")
        })?;
        let metadata = fs::metadata(&path)?;
        let stamp = metadata.modified()?.duration_since(UNIX_EPOCH)?.as_nanos();
        Self::cached(&format!("file-{}-{stamp}", metadata.len()), |scratch| {
            if path.extension().is_some_and(|extension| extension == "deb") {
                unpack(&path, scratch)
            } else {
                Ok(path.clone())
            }
        })
    }

    /// Finds the kernel in the cache, or stores the vmlinuz that `fetch` names.
    fn cached(key: &str, fetch: impl FnOnce(&Path) -> Result<PathBuf>) -> Result<Self> {
        let cache = cache_dir()?;
        let kernel = Self {
            folder: cache.join(key),
        };
        if kernel.image().exists() {
            return Ok(kernel);
        }
        let scratch = tempfile::tempdir_in(&cache)?;
        let vmlinuz = fetch(scratch.path())?;
        let staged = scratch.path().join("staged");
        fs::create_dir(&staged)?;
        fs::copy(&vmlinuz, staged.join("vmlinuz"))
            .with_context(|| format!("cannot read {}", vmlinuz.display()))?;
        if let Some(modules) = modules_of(&vmlinuz)? {
            stage_modules(&modules, &staged)?;
        }
        // Losing the race to another guest that starts now is as good as winning it.
        match fs::rename(&staged, &kernel.folder) {
            Err(error) if !kernel.image().exists() => Err(error.into()),
            _ => Ok(kernel),
        }
    }

    pub fn image(&self) -> PathBuf {
        self.folder.join("vmlinuz")
    }

    pub fn add_modules(&self, image: &mut Image) -> Result<()> {
        let modules = self.folder.join("lib/modules");
        if modules.exists() {
            image.copy("/lib/modules", &modules)?;
            // Where kmod looks on a machine with a merged /usr.
            image.link("/usr/lib/modules", "/lib/modules");
        }
        Ok(())
    }
}

fn cache_dir() -> Result<PathBuf> {
    let set = |name| env::var_os(name).filter(|value| !value.is_empty());
    let base = set("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(env::home_dir()?.join(".cache")))
        .context("there is nowhere to keep kernels\n  help: set XDG_CACHE_HOME")?;
    let folder = base.join("cwndlab/kernels");
    fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(folder)
}

fn download(series: &str, packages: &[&str], into: &Path) -> Result<PathBuf> {
    let prefix = format!("linux-image-{series}.");
    let build = packages.iter().find_map(|package| {
        let relations = stdout(Command::new("apt-cache").args(["depends", package])).ok()?;
        let mut words = relations.split_whitespace();
        words
            .find(|word| word.starts_with(&prefix))
            .map(String::from)
    });
    let Some(build) = build else {
        bail!(
            "this machine's package lists have no Debian cloud kernel {series}\n  \
             help: on Debian 12, run `sudo apt-get update`; elsewhere, download \
             {prefix}*-cloud-amd64 from packages.debian.org and give the .deb to --kernel"
        );
    };
    eprintln!("fetching {build}");
    stdout(
        Command::new("apt-get")
            .args(["download", &build])
            .current_dir(into),
    )
    .context("cannot fetch the kernel; if it has been superseded, run `sudo apt-get update`")?;
    file_in(into, "linux-image")
}

fn unpack(package: &Path, into: &Path) -> Result<PathBuf> {
    let tree = into.join("tree");
    stdout(
        Command::new(find("dpkg-deb", "dpkg")?)
            .arg("-x")
            .args([package, &tree]),
    )?;
    file_in(&tree.join("boot"), "vmlinuz")
        .with_context(|| format!("{} holds no kernel", package.display()))
}

fn file_in(folder: &Path, prefix: &str) -> Result<PathBuf> {
    let mut entries = fs::read_dir(folder)?.flatten();
    let found = entries.find(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    Ok(found.with_context(|| format!("no {prefix} file"))?.path())
}

/// The modules of the release that the image's boot header names, in the tree around it.
fn modules_of(vmlinuz: &Path) -> Result<Option<PathBuf>> {
    let image = fs::read(vmlinuz)?;
    ensure!(
        image.get(0x202..0x206) == Some(b"HdrS") && image.len() > 0x10200,
        "{} is not an x86 kernel image",
        vmlinuz.display()
    );
    let banner = &image[0x200 + usize::from(u16::from_le_bytes([image[0x20e], image[0x20f]]))..];
    let release = banner.split(|&byte| byte == b' ' || byte == 0).next();
    let release = String::from_utf8_lossy(release.unwrap_or_default());
    let root = vmlinuz.ancestors().nth(2).unwrap_or(Path::new("/"));
    let places = ["lib/modules", "usr/lib/modules"].map(|place| root.join(place).join(&*release));
    Ok(places
        .into_iter()
        .find(|place| place.join("kernel").is_dir()))
}

/// Copies the wanted modules and those that they depend on, inflated and indexed.
fn stage_modules(modules: &Path, staged: &Path) -> Result<()> {
    let release = modules.file_name().unwrap_or_default();
    let target = staged.join("lib/modules").join(release);
    fs::create_dir_all(&target)?;
    let mut all = BTreeMap::new();
    list_modules(&modules.join("kernel"), &mut all)?;
    let wanted = |name: &&String| {
        MODULES
            .iter()
            .any(|start| format!("{name}.").starts_with(start))
    };
    let mut pending: Vec<String> = all.keys().filter(wanted).cloned().collect();
    let mut done = BTreeSet::new();
    let modinfo = find("modinfo", "kmod")?;
    while let Some(name) = pending.pop() {
        let Some(source) = all.get(&name).filter(|_| done.insert(name.clone())) else {
            continue;
        };
        let copy = target.join(source.file_name().unwrap_or_default());
        fs::copy(source, &copy)?;
        let needs = stdout(Command::new(&modinfo).args(["-F", "depends"]).arg(&copy))?;
        pending.extend(needs.trim().split(',').map(|need| need.replace('-', "_")));
        match copy.extension().and_then(|extension| extension.to_str()) {
            Some("xz") => stdout(Command::new(find("xz", "xz-utils")?).arg("-d").arg(&copy))?,
            Some("zst") => stdout(
                Command::new(find("zstd", "zstd")?)
                    .args(["-d", "--rm"])
                    .arg(&copy),
            )?,
            _ => continue,
        };
    }
    for index in [
        "modules.builtin",
        "modules.builtin.modinfo",
        "modules.order",
    ] {
        fs::write(
            target.join(index),
            fs::read(modules.join(index)).unwrap_or_default(),
        )?;
    }
    // A kmod built for a merged /usr looks there instead.
    std::os::unix::fs::symlink(".", staged.join("usr"))?;
    stdout(
        Command::new(find("depmod", "kmod")?)
            .arg("-b")
            .arg(staged)
            .arg(release),
    )?;
    Ok(())
}

fn list_modules(folder: &Path, found: &mut BTreeMap<String, PathBuf>) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            list_modules(&entry.path(), found)?;
        } else if let Some((name, _)) = entry.file_name().to_string_lossy().split_once(".ko") {
            found.insert(name.replace('-', "_"), entry.path());
        }
    }
    Ok(())
}
