//! From files to a Debian package.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::{VERSION, output};

/// A package's files, laid out as they will be installed.
pub struct Tree(pub PathBuf);

impl Tree {
    pub fn new(root: PathBuf) -> Self {
        // The package's folders must be open to all, whatever the builder's habits.
        nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
        Self(root)
    }

    pub fn write(
        &self,
        path: impl AsRef<Path>,
        content: impl AsRef<[u8]>,
        mode: u32,
    ) -> Result<PathBuf> {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().unwrap_or(&self.0))?;
        fs::write(&path, content).with_context(|| format!("cannot write {}", path.display()))?;
        fs::set_permissions(&path, Permissions::from_mode(mode))?;
        Ok(path)
    }

    pub fn copy(&self, from: &Path, to: &Path) -> Result<()> {
        let cannot_read = || format!("cannot read {}", from.display());
        if from.is_dir() {
            for entry in fs::read_dir(from).with_context(cannot_read)? {
                let entry = entry?;
                self.copy(&entry.path(), &to.join(entry.file_name()))?;
            }
        } else {
            let content = fs::read(from).with_context(cannot_read)?;
            let mode = if content.starts_with(b"#!") {
                0o755
            } else {
                0o644
            };
            self.write(to, content, mode)?;
        }
        Ok(())
    }

    /// Makes the package in `out`. `fields` are those of its control file that no tool can work out.
    pub fn seal(&self, name: &str, fields: &str, out: &Path) -> Result<PathBuf> {
        let architecture = output(Command::new("dpkg").arg("--print-architecture"))
            .context("the package is built on Debian or Ubuntu, with dpkg-dev")?;
        let in_tree =
            |program, args: &[&str]| output(Command::new(program).current_dir(&self.0).args(args));
        let size = in_tree("du", &["--summarize", "--apparent-size", "-k"])?;
        let size = size.split_whitespace().next().unwrap_or("0");
        let checksummed = "( -path ./DEBIAN -o -path ./etc ) -prune -o -type f -exec md5sum {} +";
        let checksums = in_tree("find", &Vec::from_iter(checksummed.split(' ')))?;
        self.write(
            "DEBIAN/md5sums",
            checksums.replace("  ./", "  ") + "\n",
            0o644,
        )?;
        let control = format!(
            "Package: {name}\nVersion: {VERSION}\nArchitecture: {architecture}\nInstalled-Size: {size}\n{fields}"
        );
        self.write("DEBIAN/control", control, 0o644)?;

        fs::create_dir_all(out).with_context(|| format!("cannot make {}", out.display()))?;
        let package = out.join(format!("{name}_{VERSION}_{architecture}.deb"));
        let mut dpkg = Command::new("dpkg-deb");
        output(
            dpkg.args(["--root-owner-group", "-Zxz", "-z2", "--build"])
                .args([&self.0, &package]),
        )?;
        Ok(package)
    }
}
