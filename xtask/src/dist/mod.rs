//! The Debian packages.

mod kernel;
mod notices;
#[cfg(test)]
mod tests;
mod tree;

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, ensure};

use crate::workspace::{self, Profile};
use tree::Tree;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Files and folders of the checkout, and where the package puts them.
const FILES: [(&str, &str); 8] = [
    (
        "packaging/cwndlab.service",
        "lib/systemd/system/cwndlab.service",
    ),
    (
        "packaging/cwndlab-metrics.service",
        "lib/systemd/system/cwndlab-metrics.service",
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
    /// The folder for the packages [default: target/dist]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Leave out cwndlab-kernel, whose first build takes some minutes
    #[arg(long)]
    no_kernel: bool,

    /// Also package the virtual kernel of this series, such as 7.3
    #[arg(long = "kernel", value_name = "SERIES", conflicts_with = "no_kernel")]
    kernels: Vec<String>,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let out = args
        .out
        .unwrap_or_else(|| workspace::target_dir().join("dist"));
    let built = workspace::binary(Profile::Release)?;
    println!("{}", package(&built, &out)?.display());
    if !args.no_kernel && cfg!(target_arch = "x86_64") {
        let others = args.kernels.iter().map(String::as_str);
        for name in [kernel::USUAL].into_iter().chain(others) {
            println!("{}", kernel::package(&built, name, &out)?.display());
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn package(built: &Path, out: &Path) -> Result<PathBuf> {
    let scratch = tempfile::tempdir()?;
    let tree = Tree::new(scratch.path().join("debian/cwndlab"));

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
    tree.write("DEBIAN/conffiles", format!("/{CONFIG}\n"), 0o644)?;
    for (path, script) in SCRIPTS {
        tree.write(path, script, 0o755)?;
    }
    tree.seal("cwndlab", &fields(scratch.path(), &binary)?, out)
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

fn fields(scratch: &Path, binary: &Path) -> Result<String> {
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
    Ok(format!(
        "Maintainer: {}
Depends: {libraries}
Recommends: iproute2
Suggests: cwndlab-kernel, parallel, openssh-client, prometheus-node-exporter
Section: net
Priority: optional
Description: TCP congestion control in eBPF, measured on real kernel TCP
 Loads Tahoe, Reno, BIC and other congestion controls into a running kernel,
 selects them for a machine, a namespace or a service, and takes them out
 again safely. Measures any congestion control over a bottleneck that a
 scenario describes, beside what the papers' models predict.
",
        maintainer()
    ))
}

fn maintainer() -> String {
    match (env::var("DEBFULLNAME"), env::var("DEBEMAIL")) {
        (Ok(name), Ok(email)) => format!("{name} <{email}>"),
        _ => "The cwndlab contributors".to_owned(),
    }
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
