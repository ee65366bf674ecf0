//! A run that cannot start or is stopped says why, and leaves nothing.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use netns_tests::{binary, capture, cwndlab};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const ENDLESS: [&str; 11] = [
    "run",
    "--cc",
    "bpf_bic",
    "--rate",
    "1Mbit",
    "--rtt",
    "40ms",
    "--duration",
    "9000s",
    "--speed",
    "1",
];

/// The ids of the BPF maps that a process holds, once it has its two devices.
fn maps_of_running(pid: u32) -> Option<Vec<String>> {
    let files = fs::read_dir(format!("/proc/{pid}/fdinfo")).ok()?;
    let info: String = files
        .filter_map(|file| fs::read_to_string(file.ok()?.path()).ok())
        .collect();
    let ids = info
        .lines()
        .filter_map(|line| line.strip_prefix("map_id:"))
        .map(|id| id.trim().to_owned());
    (info.matches("iff:").count() == 2).then(|| ids.collect())
}

fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let found = (0..600).find_map(|_| {
        sleep(Duration::from_millis(100));
        attempt()
    });
    found.unwrap_or_else(|| panic!("{what} never happened"))
}

#[test]
fn ctrl_c_leaves_nothing() {
    let mut child = cwndlab()
        .args(ENDLESS)
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let maps = eventually("the start", || maps_of_running(child.id()));
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(!maps.is_empty());
    let is_gone = |id: &String| {
        capture(Command::new("bpftool").args(["map", "show", "id", id]))
            .stderr
            .contains("No such file")
    };
    eventually("the release of every map", || {
        maps.iter().all(is_gone).then_some(())
    });
}

#[test]
fn without_root_it_says_so() {
    const NOBODY: u32 = 65534;
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755)).unwrap();
    let copy = folder.path().join("cwndlab");
    // Copied by another process, so that no thread of ours holds it open for writing.
    capture(Command::new("cp").arg(binary()).arg(&copy)).exits(0);
    for cc in ["bpf_bic", "reno"] {
        let mut command = Command::new(&copy);
        command
            .uid(NOBODY)
            .gid(NOBODY)
            .env("CWNDLAB_KERNEL", folder.path())
            .args(["run", "--cc", cc, "--rate", "1Mbit", "--rtt", "40ms"]);
        let ran = capture(&mut command).exits(3);
        assert!(ran.stderr.contains("sudo"), "{}", ran.stderr);
    }
}
