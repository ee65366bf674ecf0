//! `cwndlab hunt`. These fail unless `cwndlab kernel build` has been run.

#![allow(
    clippy::unwrap_used,
    reason = "a panic is how a test's helper fails it"
)]

#[allow(dead_code, reason = "the tests of reports use the rest")]
#[path = "../report/browser.rs"]
mod browser;

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use netns_tests::{Ran, capture, cwndlab, number};
use serde_json::Value;
use tempfile::TempDir;

const DLY: &str = include_str!("tcp_dly.c");

/// A folder with the modules in it.
struct Home(TempDir);

impl Home {
    fn new() -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        fs::write(home.path().join("tcp_dly.c"), DLY).unwrap();
        let freed = include_str!("use_after_free.c");
        fs::write(home.path().join("use_after_free.c"), freed).unwrap();
        home
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    /// `line` is as a shell would take it, after the program's name.
    fn call(&self, line: &str) -> Ran {
        let words = shlex::split(line).unwrap();
        capture(cwndlab().args(words).arg("--json").current_dir(self.path()))
    }

    fn repeat(&self, finding: &Value, more: &str) -> Ran {
        let command = finding["command"].as_str().unwrap();
        self.call(&format!(
            "{} {more}",
            command.strip_prefix("cwndlab").unwrap()
        ))
    }

    fn scenario(&self, finding: &Value) -> String {
        fs::read_to_string(self.path().join(finding["scenario"].as_str().unwrap())).unwrap()
    }
}

/// The one finding that passes `test`.
#[track_caller]
fn only(hunt: &Value, test: impl Fn(&Value) -> bool) -> &Value {
    let all = hunt["findings"].as_array().unwrap().iter();
    let found = Vec::from_iter(all.filter(|finding| test(finding)));
    assert_eq!(found.len(), 1, "{hunt:#}");
    found[0]
}

#[test]
fn a_crash_is_found_once_shrunk_and_repeated() {
    let home = Home::new();
    let line = DLY
        .lines()
        .position(|line| line.contains("d->sum, d->samples"));
    let line = line.unwrap() + 1;
    let ran = home.call(
        "hunt tcp_dly.c --set bug=7 --set forward.rate=1Mbit..20Mbit --runs 32 --out \"it's <b>\"",
    );
    let hunt = ran.exits(1).json();
    assert_eq!((&hunt["format"], &hunt["runs"]), (&1.into(), &32.into()));
    let finding = only(&hunt, |finding| finding["bug"]["line"] == line);
    assert!(finding["goal"] == "bugs" && number(finding, "seen") > 1.0);
    let scenario = home.scenario(finding);
    assert!(scenario.lines().count() <= 20, "{scenario}");

    let again = home.repeat(finding, "");
    assert_ne!(again.status, Some(0));
    let place = format!("tcp_dly.c:{line}");
    assert!(again.stderr.contains(&place), "{again:?}");
    home.repeat(finding, "--set flow.params.bug=0").exits(0);

    let moved = home.path().join("moved");
    fs::rename(home.path().join("it's <b>"), &moved).unwrap();
    let page = browser::visit(&moved.join("report.html")).quiet();
    assert!(page.text.contains(&place) && page.text.contains("<b>/findings/"));
    assert!(page.plots > 0);
}

#[test]
fn a_bug_that_does_not_crash_is_found_by_the_checks() {
    let hunt = Home::new().call("hunt use_after_free.c --runs 2");
    let hunt = hunt.exits(1).json();
    assert_eq!(only(&hunt, |_| true)["bug"]["kind"], "use_after_free");
}

#[test]
fn a_crash_before_the_first_packet_ends_the_hunt_early_with_a_page() {
    let home = Home::new();
    fs::write(home.path().join("early.c"), include_str!("crash_at_load.c")).unwrap();
    let hunt = home.call("hunt early.c --out found");
    let hunt = hunt.exits(1).json();
    assert_eq!(only(&hunt, |_| true)["bug"]["function"], "load");
    assert_eq!(hunt["runs"], 8);
    let page = browser::visit(&home.path().join("found/report.html")).quiet();
    assert!(page.text.contains("division by zero, in load at early.c"));
}

#[test]
fn a_stall_is_found_and_its_scenario_fails_its_expectation() {
    let home = Home::new();
    let hunt = home.call("hunt tcp_dly.c --set bug=3 --set forward.rate=1Mbit..20Mbit --runs 48");
    let hunt = hunt.exits(1).json();
    let finding = only(&hunt, |finding| finding["kind"] == "stall");
    let again = home.repeat(finding, "").exits(1).json();
    assert_eq!(again["flows"][0]["share"], finding["value"]);
    assert_eq!(again["flows"][0]["cwnd_max"], 2);
    let mended = home.repeat(finding, "--set flow.params.bug=0").json();
    assert!(number(&mended, "flows.0.cwnd_max") > 2.0);
}

#[test]
fn a_sound_algorithm_has_no_bug_and_its_runs_are_made_once() {
    let home = Home::new();
    let hunt = || home.call("hunt bpf_bic --runs 12").exits(0).json();
    let written = || -> Vec<SystemTime> {
        let runs = fs::read_dir(home.path().join("cwndlab-hunts/bpf_bic/runs")).unwrap();
        let results = runs.map(|run| run.unwrap().path().join("result.json"));
        (results.map(|file| file.metadata().unwrap().modified().unwrap())).collect()
    };
    let (first, before) = (hunt(), written());
    assert_eq!(first["findings"], Value::Array(Vec::new()));
    assert!(before.len() >= 12);
    assert_eq!((hunt(), written()), (first, before));
}

#[test]
fn a_figure_is_worst_where_only_one_of_two_fails_whatever_the_jobs() {
    // The pacing rate overflows above 1.9 Gbit/s.
    let line = "hunt tcp_dly.c --set bug=1 --for utilization --against tcp_dly.c \
                --set forward.rate=1Gbit..10Gbit --set flow.rtt=50us..100us --runs 16";
    let home = Home::new();
    let hunt = home.call(&format!("{line} --jobs 1 --out one")).json();
    let other = home.call(&format!("{line} --jobs 2 --out two")).stdout;
    let other: Value = serde_json::from_str(&other.replace("two/", "one/")).unwrap();
    assert_eq!(other, hunt);

    let finding = only(&hunt, |finding| finding["goal"] == "utilization");
    let again = home.repeat(finding, "").exits(0).json();
    assert_eq!(again["utilization"], finding["value"]);
    let mended = home.repeat(finding, "--set flow.params.bug=0").json();
    assert_eq!(mended["utilization"], finding["against"]);
}

#[test]
fn a_path_that_defeats_both_is_no_finding() {
    let line = "hunt reno --for utilization,delay --for loss --against reno --runs 12";
    let hunt = Home::new().call(line).exits(0).json();
    assert_eq!(hunt["runs"], 12);
    assert_eq!(hunt["findings"], Value::Array(Vec::new()));
}

#[test]
fn bad_input_names_its_cure_and_leaves_nothing() {
    let home = Home::new();
    for (line, cure) in [
        ("cubbic", "cubic"),
        ("cubic --against absent.c", "absent.c"),
        ("cubic --for speed", "utilization"),
        ("cubic --runs 0", "1..="),
        ("cubic --kernel host", "kernel build"),
        ("cubic --set forward.rate=fast", "Mbit"),
        ("tcp_dly.c --set bgu=1", "bug"),
    ] {
        let ran = home.call(&format!("hunt {line}")).exits(2);
        assert!(ran.stderr.contains(cure), "{line}: {}", ran.stderr);
        assert!(!home.path().join("cwndlab-hunts").exists(), "{line}");
    }
    fs::write(home.path().join("report.html"), "mine").unwrap();
    home.call("hunt cubic --out .").exits(2);
    let kept = fs::read_to_string(home.path().join("report.html"));
    assert_eq!(kept.unwrap(), "mine");
}
