//! The binary alone is a whole install.

#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use netns_tests::{binary, capture, number};

const NOBODY: u32 = 65534;

#[test]
fn a_copy_works_from_an_empty_folder_without_any_tools() {
    let (bin, empty) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    fs::set_permissions(bin.path(), fs::Permissions::from_mode(0o755)).unwrap();
    let copy = bin.path().join("cwndlab");
    fs::copy(binary(), &copy).unwrap();
    let alone = |args: &str| {
        let mut command = Command::new(&copy);
        command
            .env_clear()
            .env("PATH", bin.path())
            .args(args.split(' '));
        command
    };
    let path = "--json --cc bpf_bic --rate 1000pps --rtt 50ms --warmup 5s --duration 10s";

    let result = capture(alone(&format!("run {path}")).current_dir(&empty))
        .exits(0)
        .json();
    assert!(number(&result, "utilization") > 0.95);

    for (args, expected) in [
        (&*format!("predict {path}"), "bic04-ideal"),
        ("reproduce --list", "lm97-table2"),
        ("generate schema scenario", "droptail"),
    ] {
        let ran = capture(alone(args).uid(NOBODY).gid(NOBODY).current_dir("/")).exits(0);
        assert!(ran.stdout.contains(expected), "{args}: {ran:?}");
    }
}
