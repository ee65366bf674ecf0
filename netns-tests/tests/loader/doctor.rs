//! `doctor`.

use netns_tests::capture;
use serde_json::Value;

use crate::has_links;
use crate::hosts::{Host, Sandbox, assert_has};

fn check<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut checks = report["checks"].as_array().unwrap().iter();
    checks.find(|check| check["name"] == name).unwrap()
}

#[test]
fn agrees_with_tc_and_gives_a_cure_for_all_that_is_missing() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let report = sandbox.ok("doctor").remove(0);
    for name in [
        "kernel",
        "btf",
        "jit",
        "capabilities",
        "struct_ops",
        "tun",
        "tracepoints",
    ] {
        assert_eq!(check(&report, name)["met"], true, "{report}");
    }
    let tried = check(&report, "struct_ops").to_string();
    for builtin in ["tahoe", "reno", "bic", "aimd", "hstcp", "stcp"] {
        assert_has(&tried, builtin);
    }
    for (kind, options) in [
        ("netem", "delay 1ms"),
        ("tbf", "rate 1mbit burst 4k limit 9k"),
    ] {
        let works = host.sh(&format!(
            "tc qdisc replace dev lo root {kind} {options} && echo true || echo false"
        ));
        assert_eq!(check(&report, kind)["met"].to_string(), works);
    }
    assert_eq!(check(&report, "links")["met"], has_links());
    for check in report["checks"].as_array().unwrap() {
        assert_eq!(check["met"] == false, check["cure"].is_string(), "{check}");
    }
}

#[test]
fn exits_3_when_something_required_is_missing() {
    let sandbox = Sandbox::new();
    let powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"];
    let report = capture(&mut sandbox.command_under(&powerless, "doctor --json"))
        .exits(3)
        .json();
    assert_has(
        check(&report, "capabilities")["cure"].as_str().unwrap(),
        "sudo",
    );
    assert!(check(&report, "netem")["met"].is_null());

    let no_tun = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        "mount -t tmpfs none /dev/net && exec \"$@\"",
        "sh",
    ];
    let ran = capture(&mut sandbox.command_under(&no_tun, "doctor")).exits(3);
    assert_has(&ran.stdout, "modprobe tun");
}
