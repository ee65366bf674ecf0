//! The guest's programs: this machine's own, with their libraries, and BusyBox
//! for the rest.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::Image;

/// Programs that the tests need in their real form, with their Debian packages.
const PROGRAMS: &[(&str, &str)] = &[
    ("bash", "bash"),
    ("bpftool", "bpftool"),
    ("busybox", "busybox-static"),
    ("curl", "curl"),
    ("dash", "dash"),
    ("ip", "iproute2"),
    ("iperf3", "iperf3"),
    ("modprobe", "kmod"),
    ("mount", "mount"),
    ("nsenter", "util-linux"),
    ("nstat", "iproute2"),
    ("ping", "iputils-ping"),
    ("setpriv", "util-linux"),
    ("ss", "iproute2"),
    ("sysctl", "procps"),
    ("tc", "iproute2"),
    ("unshare", "util-linux"),
];

pub fn add(image: &mut Image) -> Result<()> {
    for folder in ["/dev", "/proc", "/run", "/sys", "/tmp", "/root", "/var/tmp"] {
        image.folder(folder);
    }
    image.link("/var/run", "/run");
    image.script(
        "/etc/passwd",
        "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n",
    );
    image.script("/etc/group", "root:x:0:\nnogroup:x:65534:\n");
    image.script("/init", include_str!("init.sh"));

    for (name, package) in PROGRAMS {
        add_program(
            image,
            &Path::new("/usr/bin").join(name),
            &find(name, package)?,
        )?;
        alias(image, name, name);
    }
    // BusyBox's own shell would prefer its applets to the programs above.
    alias(image, "sh", "dash");
    let applets = stdout(Command::new(find("busybox", "busybox-static")?).arg("--list"))?;
    for applet in applets.lines() {
        alias(image, applet, "busybox");
    }
    Ok(())
}

/// Offers `program` as `name` wherever something may look for it.
fn alias(image: &mut Image, name: &str, program: &str) {
    for folder in ["/bin", "/sbin", "/usr/bin", "/usr/sbin"] {
        let at = Path::new(folder).join(name);
        if !image.contains(&at) {
            image.link(at, Path::new("/usr/bin").join(program));
        }
    }
}

/// Copies a program and the shared libraries that it loads.
pub fn add_program(image: &mut Image, at: &Path, program: &Path) -> Result<()> {
    image.copy(at, program)?;
    // ldd fails on a static program, which needs nothing more.
    let listing = Command::new("ldd").arg(program).output();
    let listing = listing.context("cannot start ldd")?.stdout;
    for word in String::from_utf8_lossy(&listing).split_whitespace() {
        let library = Path::new(word);
        if library.is_absolute() && library.is_file() {
            image.copy(library, library)?;
        }
    }
    Ok(())
}

/// Looks on `PATH`, and in the folders that only root has there.
pub fn find(name: &str, package: &str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    // Ubuntu's bpftool on PATH is a script that picks one of these by kernel version.
    let by_kernel = std::fs::read_dir("/usr/lib/linux-tools").into_iter();
    let by_kernel = by_kernel.flatten().flatten().map(|entry| entry.path());
    by_kernel
        .chain(env::split_paths(&path))
        .chain(["/usr/sbin".into(), "/sbin".into()])
        .map(|folder| folder.join(name))
        .find(|candidate| candidate.is_file())
        .with_context(|| format!("{name} is missing\n  help: sudo apt-get install {package}"))
}

/// What a command prints, or what it complains of.
pub fn stdout(command: &mut Command) -> Result<String> {
    let output = command
        .env("LC_ALL", "C")
        .output()
        .with_context(|| format!("cannot start {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        complaint.trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
