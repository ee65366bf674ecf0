//! A scorecard's folder, its page and the cache, by way of a small criterion of a user's.

use std::fs;
use std::path::PathBuf;

use netns_tests::{Ran, capture, cwndlab};
use tempfile::TempDir;

use crate::{browser, scorecard_in};

const CRITERION: &str = r#"
question = "Does it fill <my> line?"

[[trial]]
seeds = 2
scenario.duration = "3s"
scenario.forward = { rate = "5Mbit", loss = "0.1%" }
scenario.flow = [{ cc = "{cc}", rtt = "20ms" }]

[[trial.figure]]
name = "full"
label = "Link in use"
value = "utilization"
unit = "fraction"
better = "higher"
pass = 0.5
warn = 0.2
why = "I pay for it."
"#;

struct Home(TempDir);

impl Home {
    fn new() -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        fs::write(home.path("mine.toml"), CRITERION).unwrap();
        home
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn judge(&self, cache: &str, args: &[&str]) -> Ran {
        let args = [args, &["--only", "mine.toml"]].concat();
        scorecard_in(self.0.path(), &self.path(cache), &args)
    }
}

#[test]
fn it_repeats_resumes_and_keeps_the_references_runs() {
    let home = Home::new();
    let judge = |cache, out| home.judge(cache, &["bbr", "--json", "--out", out]).exits(0);
    let first = judge("cache", "first");
    assert_eq!(first.stderr, "");
    assert_eq!(first.json()["against"], "cubic");
    let stored = fs::read(home.path("first/scorecard.json")).unwrap();
    assert_eq!(
        first.json(),
        serde_json::from_slice::<serde_json::Value>(&stored).unwrap()
    );

    let afresh = judge("another cache", "second");
    assert_eq!((&afresh.stdout, &*afresh.stderr), (&first.stdout, ""));

    let cached = judge("cache", "third");
    assert!(
        cached.stderr.contains("2 of 4 runs are stored"),
        "{cached:?}"
    );
    assert_eq!(cached.stdout, first.stdout);

    let run = &first.json()["criteria"][0]["figures"][0]["cases"][0]["runs"][1];
    fs::remove_dir_all(home.path("first/runs").join(run.as_str().unwrap())).unwrap();
    let resumed = judge("cache", "first");
    assert!(
        resumed.stderr.contains("3 of 4 runs are stored"),
        "{resumed:?}"
    );
    assert_eq!(resumed.stdout, first.stdout);
}

#[test]
fn the_page_is_whole_offline_and_can_be_drawn_again() {
    let home = Home::new();
    let printed = home.judge("cache", &["bpf_bic", "--set", "smax=16", "--out", "card"]);
    let page = home.path("card/report.html");
    fs::remove_file(&page).unwrap();
    let again = capture(cwndlab().args(["report", "card"]).current_dir(&home.0));
    assert_eq!(again.exits(0).stdout, printed.exits(0).stdout);

    let visit = browser::visit(&page).quiet();
    for words in [
        "Does it fill <my> line?",
        "Throughput against delay",
        "Pass ≥ 50%, warn ≥ 20%. I pay for it.",
        "cwndlab scorecard bpf_bic --set smax=16 --only mine.toml",
    ] {
        assert!(visit.text.contains(words), "{words}: {}", visit.text);
    }
}

#[test]
fn several_stand_side_by_side() {
    let home = Home::new();
    home.judge("cache", &["bbr"]).exits(0);
    home.judge("cache", &["reno", "--quick"]).exits(0);
    let mut report = cwndlab();
    report.args(["report", "cwndlab-scorecards"]);
    let ran = capture(report.current_dir(&home.0)).exits(0);
    let words = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    let lines = Vec::from_iter(ran.stdout.lines().take(2).map(words));
    assert_eq!(lines, ["Criterion bbr reno", "mine pass pass"]);
    assert!(ran.stderr.contains("only some"), "{ran:?}");
    assert!(home.path("cwndlab-scorecards/report.html").exists());
}

#[test]
fn a_fall_from_pass_to_fail_is_a_regression_however_the_seeds_scatter() {
    let home = Home::new();
    let mut card = home
        .judge("cache", &["bbr", "--json", "--out", "before"])
        .exits(0)
        .json();
    let case = &mut card["criteria"][0]["figures"][0]["cases"][0];
    (case["value"], case["values"]) = (0.19.into(), [0.0, 0.38].into());
    fs::create_dir(home.path("after")).unwrap();
    fs::write(home.path("after/scorecard.json"), card.to_string()).unwrap();
    let mut compare = cwndlab();
    let ran = capture(
        compare
            .args(["compare", "before", "after"])
            .current_dir(&home.0),
    );
    assert!(ran.exits(1).stdout.contains("Link in use"));
}

#[test]
fn bad_input_gets_no_verdict_and_leaves_nothing() {
    let home = Home::new();
    fs::write(home.path("tcp_wrong.c"), "this is no C").unwrap();
    for (args, words) in [
        (&["vegsa"][..], "did you mean `vegas`"),
        (&["tcp_wrong.c"], "does not compile"),
        (&["absent.o"], "absent.o"),
        (&["bpf_bic", "--set", "smix=1"], "smax"),
        (&["bbr", "--only", "harn"], "did you mean `harm`"),
    ] {
        let ran = home.judge("cache", args).exits(2);
        assert!(ran.stderr.contains(words), "{ran:?}");
        assert!(!home.path("cwndlab-scorecards").exists(), "{ran:?}");
    }
}

#[test]
fn without_the_virtual_kernel_it_says_how_to_get_one() {
    let home = Home::new();
    let mut command = cwndlab();
    command.args(["scorecard", "bbr"]).current_dir(&home.0);
    let ran = capture(command.env("CWNDLAB_KERNEL", home.path("absent"))).exits(3);
    assert!(ran.stderr.contains("cwndlab kernel build"), "{ran:?}");
}
