//! A crash and `--check` name a bug's kind and its line, and `--gdb` stops there.

use std::fs::{self, File};
use std::process::Command;

use netns_tests::{Ran, call, capture, cwndlab};
use serde_json::Value;

use crate::{compile, run};

pub const FAULTY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/virtual/tcp_faulty.c");

/// The number of the line that ends in this comment.
pub fn line_of(comment: &str) -> usize {
    let (mut lines, ending) = (
        include_str!("tcp_faulty.c").lines(),
        format!("/* {comment} */"),
    );
    lines.position(|line| line.ends_with(&ending)).unwrap() + 1
}

/// The second flow is the faulty one, and it meets a loss.
pub fn scenario(bug: &str) -> String {
    format!(
        "warmup = 0\nduration = '2s'\nforward.rate = '5Mbit'
        flow = [{{ cc = 'cubic', rtt = '20ms' }}, {{ cc = '{FAULTY}', rtt = '20ms', params.bug = '{bug}' }}]"
    )
}

/// Every flow's figures and the link's.
pub fn figures(result: &Value) -> [&Value; 2] {
    [&result["flows"], &result["forward"]]
}

#[track_caller]
fn assert_is_first_bug(result: &Value, bug: &str, kind: &str) {
    let found = &result["bugs"][0];
    assert_eq!(result["valid"], false);
    assert_eq!(
        (&found["kind"], &found["line"]),
        (&kind.into(), &line_of(bug).into()),
        "{bug}: {}",
        result["bugs"]
    );
    assert_eq!(
        (&found["file"], &found["flow"]),
        (&"tcp_faulty.c".into(), &1.into())
    );
    assert!(
        (0.02..2.0).contains(&found["time_s"].as_f64().unwrap()),
        "{found}"
    );
}

#[test]
fn a_crash_has_its_cause_and_the_modules_own_line() {
    for (bug, what) in [
        ("divide", "division by zero"),
        ("helper", "division by zero"),
        ("assert", "BUG_ON"),
    ] {
        let out = tempfile::tempdir().unwrap();
        let ran = run(&scenario(bug), &["--out", out.path().to_str().unwrap()]).exits(3);
        let place = format!("in misbehave at tcp_faulty.c:{}, after 0.", line_of(bug));
        assert!(
            ran.stderr.contains(what) && ran.stderr.contains(&place),
            "{ran:?}"
        );
        let stored = fs::read(out.path().join("result.json")).unwrap();
        assert_is_first_bug(&serde_json::from_slice(&stored).unwrap(), bug, "crash");
    }
}

#[test]
fn each_kind_of_bug_is_found_at_its_line() {
    let bugs = [
        ("index", "out_of_bounds"),
        ("beyond", "out_of_bounds"),
        ("handed", "out_of_bounds"),
        ("heap", "out_of_bounds"),
        ("memset", "out_of_bounds"),
        ("freed", "use_after_free"),
        ("twice", "use_after_free"),
        ("shift", "undefined_behaviour"),
        ("overflow", "undefined_behaviour"),
        ("gfp", "sleep"),
        ("mutex", "sleep"),
        ("window", "window"),
        ("pacing", "pacing_rate"),
    ];
    for (bug, kind) in bugs {
        assert_is_first_bug(
            &run(&scenario(bug), &["--check"]).exits(1).json(),
            bug,
            kind,
        );
    }
}

#[test]
fn sound_code_has_the_same_figures_and_its_unused_lines_are_named() {
    let [plain, checked] =
        [&[][..], &["--check"]].map(|args| run(&scenario(""), args).exits(0).json());
    assert_eq!(figures(&plain), figures(&checked));
    assert!(plain["coverage"].is_null() && checked["bugs"].is_null());
    let never_ran = checked["coverage"][0]["never_ran"].as_array().unwrap();
    let has = |comment| never_ran.contains(&line_of(comment).into());
    assert_eq!(
        ["shift", "handed", "at a loss", "always", "never"].map(has),
        [true, true, false, false, false]
    );
}

#[test]
fn a_scorecard_fails_on_a_bug_and_adds_up_the_lines() {
    let card = |bug: &str| -> Ran {
        let out = tempfile::tempdir().unwrap();
        let set = format!("bug={bug}");
        let mut command = cwndlab();
        command.args([
            "scorecard",
            FAULTY,
            "--set",
            &set,
            "--check",
            "--quick",
            "--only",
            "loss",
            "--json",
        ]);
        capture(command.arg("--out").arg(out.path()))
    };
    let sound = card("none").exits(0).json();
    let never_ran = sound["coverage"][0]["never_ran"].as_array().unwrap();
    assert!(
        never_ran.contains(&line_of("shift").into())
            && !never_ran.contains(&line_of("at a loss").into())
    );
    let problem = &card("shift").exits(1).json()["criteria"][0]["problem"];
    assert!(
        problem
            .to_string()
            .contains(&format!("tcp_faulty.c:{}", line_of("shift"))),
        "{problem}"
    );
}

#[test]
fn a_bpf_objects_senseless_threshold_names_its_callback() {
    let dir = tempfile::tempdir().unwrap();
    let source = fs::read_to_string(crate::example("gentle.bpf.c")).unwrap();
    let broken = source.replace("kept > 2 ? kept : 2", "kept - kept");
    assert_ne!(source, broken);
    let object = compile(dir.path(), &broken);
    // Linux later divides by it, and the crash must not hide its cause.
    let ran = run(crate::LINE, &["--cc", &object, "--check"]).exits(3);
    let cause = "before that: a threshold of 0 packets, in ssthresh, after";
    assert!(ran.stderr.contains(cause), "{ran:?}");
}

#[test]
fn looking_inside_is_refused_where_it_cannot_work() {
    for (args, words) in [
        (
            &["--check", "--kernel", "host"][..],
            "only the virtual kernel",
        ),
        (&["--check", "--link", "tc"], "`--link tc`"),
        (&["--inspect"], "--out"),
        (&["--gdb", "--set", "sweep.seed=1..2"], "one run"),
    ] {
        let usual = ["run", "--cc", "cubic", "--rate", "1Mbit", "--rtt", "10ms"];
        let ran = call(&[&usual, args].concat()).exits(2);
        assert!(ran.stderr.contains(words), "{ran:?}");
    }
}

fn under_gdb(scenario: &str, commands: &str) -> Ran {
    let dir = tempfile::tempdir().unwrap();
    let [file, input] = ["scenario.toml", "input"].map(|name| dir.path().join(name));
    fs::write(&file, scenario).unwrap();
    fs::write(&input, commands).unwrap();
    let mut command = Command::new(netns_tests::binary());
    command.args(["run", "--gdb"]).arg(file);
    let output = command.stdin(File::open(input).unwrap()).output();
    output.unwrap().into()
}

#[test]
fn gdb_stops_at_a_crash_with_the_modules_variables() {
    let ran = under_gdb(
        &scenario("divide"),
        "continue\nbacktrace 4\nprint large\ncontinue\ncontinue\n",
    )
    .exits(3);
    let place = format!("tcp_faulty.c:{}", line_of("divide"));
    for words in ["SIGFPE", &place, "= 2147483647"] {
        assert!(ran.stdout.contains(words), "{words}: {ran:?}");
    }
}

#[test]
fn gdb_knows_linuxs_own_algorithms_and_leaving_it_lets_the_run_end() {
    let ran = under_gdb(
        &scenario(""),
        "break cubictcp_recalc_ssthresh\ncontinue\nprint beta\nquit\n",
    )
    .exits(0);
    for words in ["tcp_cubic.c:", "= 717", "valid"] {
        assert!(ran.stdout.contains(words), "{words}: {ran:?}");
    }
}
