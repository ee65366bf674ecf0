//! Takes from a compiled tree what runs and modules need.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::build_dir::BuildDir;
use super::{file_name, remove_all};
use crate::rig::virtual_kernel::image::{HEADERS, LINUX, MANIFEST, Manifest, OBJECTS};
use crate::rig::virtual_kernel::params::Declared;

/// The folders whose headers an algorithm's module may need.
const HEADER_FOLDERS: [&str; 5] = [
    "include",
    "arch/um/include",
    "arch/x86/include",
    "arch/x86/um",
    "net/ipv4",
];
/// Over half of Linux's headers are in these, and are for hardware.
const FOR_DRIVERS: [&str; 8] = [
    "include/drm",
    "include/dt-bindings",
    "include/linux/mfd",
    "include/linux/mlx5",
    "include/media",
    "include/soc",
    "include/sound",
    "include/video",
];
/// Modules are compiled as this was.
const MODEL: &str = "net/ipv4/.tcp_cong.o.cmd";

/// Returns the folder, which is whole and on the disk.
pub fn install(build_dir: &BuildDir<'_>, mut manifest: Manifest) -> Result<PathBuf> {
    let (tree, out) = (&build_dir.tree, build_dir.dir.join("finished"));
    remove_all(&out)?;
    for folder in HEADER_FOLDERS {
        copy_headers(tree, Path::new(folder), &out.join(HEADERS))?;
    }
    let mut strip = build_dir.command("objcopy");
    strip
        .args(["--strip-debug", "vmlinux"])
        .arg(out.join(LINUX));
    build_dir.run(&mut strip, &mut |_| {})?;
    make_loadable(&out.join(LINUX))?;
    manifest.flags = flags(&fs::read_to_string(tree.join(MODEL))?);
    fs::create_dir(out.join(OBJECTS))?;
    for entry in fs::read_dir(tree.join("net/ipv4"))? {
        let path = entry?.path();
        if let Some(module) = file_name(&path).strip_suffix(".o")
            && module.starts_with("tcp_")
        {
            fs::copy(&path, out.join(OBJECTS).join(file_name(&path)))?;
            let declared = Declared::in_object(&fs::read(&path)?);
            (manifest.tunables).extend((!declared.is_empty()).then(|| (module.into(), declared)));
        }
    }
    fs::write(out.join(MANIFEST), serde_json::to_vec_pretty(&manifest)?)?;
    nix::unistd::syncfs(File::open(&out)?)?;
    Ok(out)
}

fn copy_headers(tree: &Path, folder: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to.join(folder))?;
    for entry in fs::read_dir(tree.join(folder))? {
        let path = folder.join(entry?.file_name());
        if tree.join(&path).is_dir() {
            if !FOR_DRIVERS
                .iter()
                .any(|unwanted| path == Path::new(unwanted))
            {
                copy_headers(tree, &path, to)?;
            }
        } else if path.extension().is_some_and(|end| end == "h") {
            fs::copy(tree.join(&path), to.join(&path))
                .with_context(|| format!("cannot copy {}", path.display()))?;
        }
    }
    Ok(())
}

/// The dynamic loader opens no file that calls itself a program. Called a library,
/// the same file is put at the address that it was linked for, and needs no more.
fn make_loadable(linux: &Path) -> Result<()> {
    const TYPE_AT: u64 = 16;
    let file = File::options().write(true).open(linux)?;
    Ok(file.write_all_at(&libc::ET_DYN.to_le_bytes(), TYPE_AT)?)
}

/// Picks the flags out of the command that kbuild saved, less those for that one file.
fn flags(saved: &str) -> Vec<String> {
    let words = saved
        .split_whitespace()
        .skip_while(|word| !word.starts_with('-'));
    let is_general = |word: &&str| {
        !["-Wp,", "-g", "-DKBUILD_", "-D__KBUILD_"]
            .iter()
            .any(|own| word.starts_with(own))
    };
    words
        .take_while(|&word| word != "-c")
        .filter(is_general)
        .map(String::from)
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn keeps_only_the_flags_that_suit_any_file() {
        let saved = "savedcmd_a.o := gcc -Wp,-MMD,a.d -I./include -include ./k.h -g -O2 -DKBUILD_MODNAME='\"a\"' -c -o a.o a.c\n\ndeps := -x";
        assert_eq!(
            super::flags(saved),
            ["-I./include", "-include", "./k.h", "-O2"]
        );
    }
}
