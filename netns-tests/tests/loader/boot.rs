//! The systemd unit, and the file that it loads.

use std::fs;
use std::process::Command;

use netns_tests::capture;

use crate::fixture;
use crate::hosts::{Host, Sandbox, assert_has, unique};

const UNIT: &str = include_str!("../../../packaging/cwndlab.service");
const METRICS_UNIT: &str = include_str!("../../../packaging/cwndlab-metrics.service");

#[test(needs(Program("systemd-analyze")))]
fn systemd_accepts_the_units() {
    let dir = tempfile::tempdir().unwrap();
    for (name, unit) in [
        ("cwndlab.service", UNIT),
        ("cwndlab-metrics.service", METRICS_UNIT),
    ] {
        let path = dir.path().join(name);
        // It checks that the program exists.
        let binary = format!("\"{}\"", netns_tests::binary().display());
        fs::write(&path, unit.replace("/usr/bin/cwndlab", &binary)).unwrap();
        let ran = capture(Command::new("systemd-analyze").arg("verify").arg(&path)).exits(0);
        assert!(!ran.stderr.contains("cwndlab"), "{}", ran.stderr);
    }
}

#[test]
fn the_units_commands_start_reload_and_stop() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let systemd = |key: &str| {
        let line = UNIT
            .lines()
            .find_map(|line| line.strip_prefix(key))
            .unwrap();
        sandbox.call_in(
            &host,
            &line
                .replace("=/usr/bin/cwndlab", "")
                .replace("/etc/cwndlab/", ""),
        )
    };
    let write = |text: String| fs::write(sandbox.dir().join("config.toml"), text).unwrap();
    let (tuned, own, by_hand) = (unique(), fixture(&sandbox, "link"), sandbox.load("reno"));
    let bic = |smax| {
        format!(
            "default = '{tuned}'\n[[load]]\nalgorithm = 'bic'\nname = '{tuned}'\nparams = {{ smax = {smax} }}\n"
        )
    };

    write(format!("{}[[load]]\nalgorithm = '{own}.o'", bic(16)));
    systemd("ExecStart").exits(0);
    assert_eq!(host.default_algorithm(), tuned);
    assert!(Sandbox::is_registered(&own));

    write(bic(0));
    assert_has(&systemd("ExecReload").exits(2).stderr, "config.toml:2:");
    assert!(Sandbox::is_registered(&own));

    write(bic(8));
    systemd("ExecReload").exits(0);
    assert_eq!(sandbox.status(&tuned)["params"]["smax"], 8);
    assert!(!Sandbox::is_registered(&own));

    systemd("ExecStop").exits(0);
    assert_eq!(host.default_algorithm(), "reno");
    assert!(!Sandbox::is_registered(&tuned) && Sandbox::is_registered(&by_hand));
}
