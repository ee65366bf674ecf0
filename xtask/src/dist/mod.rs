//! The Debian package.

mod notices;
#[cfg(test)]
mod tests;

use std::env;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, ensure};

use crate::workspace::{self, Profile};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Files and folders of the checkout, and where the package puts them.
const FILES: [(&str, &str); 7] = [
    (
        "packaging/cwndlab.service",
        "lib/systemd/system/cwndlab.service",
    ),
    ("packaging/config.toml", CONFIG),
    ("README.md", "usr/share/doc/cwndlab/README.md"),
    ("docs", "usr/share/doc/cwndlab/docs"),
    ("examples", "usr/share/doc/cwndlab/examples"),
    ("scenarios", "usr/share/doc/cwndlab/scenarios"),
    ("schema", "usr/share/cwndlab/schema"),
];
const CONFIG: &str = "etc/cwndlab/config.toml";

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "usr/share/bash-completion/completions/cwndlab"),
    ("zsh", "usr/share/zsh/vendor-completions/_cwndlab"),
    ("fish", "usr/share/fish/vendor_completions.d/cwndlab.fish"),
];

const SCRIPTS: [(&str, &str); 3] = [
    ("DEBIAN/postinst", include_str!("postinst.sh")),
    ("DEBIAN/prerm", include_str!("prerm.sh")),
    ("DEBIAN/postrm", include_str!("postrm.sh")),
];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The folder for the package [default: target/dist]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// The package's files, laid out as they will be installed.
struct Tree(PathBuf);

impl Tree {
    fn write(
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

    fn copy(&self, from: &Path, to: &Path) -> Result<()> {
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
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let out = args
        .out
        .unwrap_or_else(|| workspace::target_dir().join("dist"));
    let package = package(&workspace::binary(Profile::Release)?, &out)?;
    println!("{}", package.display());
    Ok(ExitCode::SUCCESS)
}

fn package(built: &Path, out: &Path) -> Result<PathBuf> {
    let architecture = output(Command::new("dpkg").arg("--print-architecture"))
        .context("the package is built on Debian or Ubuntu, with dpkg-dev")?;
    // The package's folders must be open to all, whatever the builder's habits.
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    let scratch = tempfile::tempdir()?;
    let tree = Tree(scratch.path().join("debian/cwndlab"));

    let binary = tree.write("usr/bin/cwndlab", fs::read(built)?, 0o755)?;
    workspace::run(Command::new("strip").arg(&binary))?;
    for (from, to) in FILES {
        tree.copy(&workspace::root().join(from), Path::new(to))?;
    }
    add_generated(&tree, built)?;
    tree.write(
        "usr/share/doc/cwndlab/copyright",
        notices::copyright()?,
        0o644,
    )?;
    add_control(&tree, scratch.path(), &binary, &architecture)?;

    fs::create_dir_all(out).with_context(|| format!("cannot make {}", out.display()))?;
    let package = out.join(format!("cwndlab_{VERSION}_{architecture}.deb"));
    output(
        Command::new("dpkg-deb")
            .args(["--root-owner-group", "-Zxz", "-z2", "--build"])
            .args([&tree.0, &package]),
    )?;
    Ok(package)
}

fn add_generated(tree: &Tree, binary: &Path) -> Result<()> {
    for (shell, path) in COMPLETIONS {
        let script = output(Command::new(binary).args(["generate", "completions", shell]))?;
        tree.write(path, script + "\n", 0o644)?;
    }
    let folder = tree.0.join("usr/share/man/man1");
    output(Command::new(binary).args(["generate", "man"]).arg(&folder))?;
    workspace::run(
        Command::new("gzip")
            .args(["-9", "--no-name", "--recursive"])
            .arg(folder),
    )
}

fn add_control(tree: &Tree, scratch: &Path, binary: &Path, architecture: &str) -> Result<()> {
    let in_tree = |program| {
        let mut command = Command::new(program);
        command.current_dir(&tree.0);
        command
    };
    let size = output(in_tree("du").args(["--summarize", "--apparent-size", "-k"]))?;
    let checksummed = ["usr", "lib", "-type", "f", "-exec", "md5sum", "{}", "+"];
    let checksums = output(in_tree("find").args(checksummed))?;
    tree.write("DEBIAN/md5sums", checksums + "\n", 0o644)?;
    tree.write("DEBIAN/conffiles", format!("/{CONFIG}\n"), 0o644)?;
    for (path, script) in SCRIPTS {
        tree.write(path, script, 0o755)?;
    }

    // dpkg-shlibdeps insists on a source package around the binary.
    fs::write(
        scratch.join("debian/control"),
        "Source: cwndlab\n\nPackage: cwndlab\nArchitecture: any\n",
    )?;
    let libraries = output(
        Command::new("dpkg-shlibdeps")
            .current_dir(scratch)
            .arg("-O")
            .arg(binary),
    )
    .context("cannot list the libraries that cwndlab needs; this takes dpkg-dev")?;
    let libraries = libraries.trim_start_matches("shlibs:Depends=");
    let maintainer = match (env::var("DEBFULLNAME"), env::var("DEBEMAIL")) {
        (Ok(name), Ok(email)) => format!("{name} <{email}>"),
        _ => "The cwndlab contributors".to_owned(),
    };
    let control = format!(
        "Package: cwndlab
Version: {VERSION}
Architecture: {architecture}
Maintainer: {maintainer}
Installed-Size: {}
Depends: {libraries}
Recommends: iproute2
Suggests: parallel, openssh-client
Section: net
Priority: optional
Description: TCP congestion control in eBPF, measured on real kernel TCP
 Loads Tahoe, Reno, BIC and other congestion controls into a running kernel,
 selects them for a machine, a namespace or a service, and takes them out
 again safely. Measures any congestion control over a bottleneck that a
 scenario describes, beside what the papers' models predict.
",
        size.split_whitespace().next().unwrap_or("0")
    );
    tree.write("DEBIAN/control", control, 0o644).map(drop)
}

/// What a command prints, without the last line break.
fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start {command:?}"))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        output.status
    );
    Ok(String::from_utf8(output.stdout)?.trim_end().to_owned())
}
