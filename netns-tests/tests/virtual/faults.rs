//! A guest that goes wrong ends in a clear error, and leaves nothing.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use netns_tests::{capture, cwndlab};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::modules::run_with;
use crate::{Installation, NOBODY};

const SHORT: [&str; 11] = [
    "run",
    "--kernel",
    "virtual",
    "--cc",
    "cubic",
    "--rate",
    "10Mbit",
    "--rtt",
    "40ms",
    "--duration",
    "1s",
];

#[track_caller]
fn assert_says(code: &str, words: &[&str]) {
    let ran = run_with(code).exits(3);
    assert!(
        words.iter().all(|word| ran.stderr.contains(word)),
        "{ran:?}"
    );
}

#[test]
fn a_panic_names_the_function() {
    assert_says(
        "*(volatile int *)8 = 1;",
        &[
            "panicked",
            "null pointer",
            "in gentle_ssthresh at ",
            "s of link time, on flow 0",
        ],
    );
}

#[test]
fn an_endless_loop_is_ended() {
    assert_says(
        "pr_err(\"here we go\\n\"); for (;;) barrier();",
        &["stuck", "here we go"],
    );
}

#[test]
fn a_leak_runs_out_of_memory() {
    assert_says(
        "while (alloc_pages(GFP_ATOMIC | __GFP_NOWARN, 6));",
        &["out of memory"],
    );
}

#[test]
fn it_needs_no_dev_shm_and_no_tmp() {
    let mount = "for place in /dev/shm /var/tmp; do mount -t tmpfs -o size=4k,noexec none $place; done; exec \"$@\"";
    let mut command = Command::new("unshare");
    command
        .args(["--mount", "sh", "-ec", mount, "sh"])
        .env("TMPDIR", "/dev/shm");
    capture(command.arg(netns_tests::binary()).args(SHORT)).exits(0);
}

#[test]
fn forbidden_ptrace_is_named() {
    // A process has one tracer at most, and strace follows every child.
    let mut command = Command::new("strace");
    command.args(["-f", "-e", "trace=none", "-o", "/dev/null"]);
    let ran = capture(command.arg(netns_tests::binary()).args(SHORT)).exits(3);
    assert!(ran.stderr.contains("needs ptrace"), "{ran:?}");
}

/// The living processes of a group, with the user of each.
fn members(group: &str) -> Vec<String> {
    let all = capture(Command::new("ps").args(["-eo", "pgid=,uid=,stat="])).stdout;
    let rows = all
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()));
    rows.filter(|row| row[0] == group && !row[2].starts_with('Z'))
        .map(|row| row[1].into())
        .collect()
}

fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    (0..3000)
        .find_map(|_| {
            attempt().or_else(|| {
                sleep(Duration::from_millis(10));
                None
            })
        })
        .expect("it never happened")
}

#[test]
fn under_sudo_the_guest_is_the_users_and_no_signal_leaves_any_of_it() {
    let installation = Installation::new();
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let scratch = tempfile::tempdir().unwrap();
        fs::set_permissions(&scratch, fs::Permissions::from_mode(0o777)).unwrap();
        let mut command = cwndlab();
        command
            .args(&SHORT[..9])
            .args(["--duration", "1000000s"])
            .stderr(Stdio::null());
        command
            .env("SUDO_UID", NOBODY.to_string())
            .env("HOME", scratch.path())
            .env("TMPDIR", scratch.path());
        let mut child = command
            .env(
                "CWNDLAB_KERNEL",
                installation.path().join("lib/cwndlab/kernel"),
            )
            .spawn()
            .unwrap();
        let guest = eventually(|| {
            let children = capture(Command::new("pgrep").args(["-P", &child.id().to_string()]));
            children.stdout.lines().next().map(String::from)
        });
        // The kernel's own process, and the one in which the guest's first process runs.
        let users = eventually(|| Some(members(&guest)).filter(|users| users.len() >= 2));
        assert!(
            users.iter().all(|user| *user == NOBODY.to_string()),
            "{users:?}"
        );

        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        assert_eq!(
            child.wait().unwrap().code(),
            (signal == Signal::SIGINT).then_some(130)
        );
        eventually(|| members(&guest).is_empty().then_some(()));
        assert_eq!(fs::read_dir(&scratch).unwrap().count(), 0);
    }
}

#[test]
fn a_limit_or_a_full_folder_is_named_as_the_cause() {
    let dir = tempfile::tempdir().unwrap();
    let module = crate::modules::write_with(dir.path(), "/* Never compiled before. */");
    for (script, cc, cause) in [
        ("ulimit -v 100000", "cubic", "`ulimit -v`"),
        ("ulimit -f 10000", "cubic", "`ulimit -f`"),
        ("ulimit -v 100000", &*module, "`ulimit -v`"),
        ("mount -t tmpfs -o size=4k none $TMPDIR", &*module, "TMPDIR"),
    ] {
        let (tmp, mut command) = (tempfile::tempdir().unwrap(), Command::new("unshare"));
        command.args([
            "--mount",
            "bash",
            "-ec",
            &format!("{script}; exec \"$@\""),
            "-",
        ]);
        command.env("TMPDIR", tmp.path()).arg(netns_tests::binary());
        let args = SHORT.map(|word| if word == "cubic" { cc } else { word });
        let ran = capture(command.args(args)).exits(3);
        assert!(ran.stderr.contains(cause), "{script}: {ran:?}");
    }
}

#[test]
fn without_root_the_doctor_can_be_asked_about_the_virtual_kernel_alone() {
    let installation = Installation::new();
    let doctor =
        |args: &[&str]| capture(installation.as_nobody("cwndlab").arg("doctor").args(args));
    assert!(doctor(&[]).exits(3).stdout.contains("--kernel virtual"));
    assert_eq!(
        doctor(&["--kernel", "virtual", "--json"]).exits(0).json()["ready"],
        true
    );
    doctor(&["--kernel", "absent"]).exits(3);
}
