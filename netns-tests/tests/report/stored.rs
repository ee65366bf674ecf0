//! Results that were stored by the first release, which every later one must open.
//!
//! Never regenerate `format1`: add a folder beside it for a new format.

use std::fs;
use std::path::Path;
use std::process::Command;

use netns_tests::{capture, number};
use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::{assert_has, call_in, listing};

/// A folder with a copy of `format1/run`, `format1/sweep` and `format1/papers`.
fn format1() -> TempDir {
    let dir = tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/report/format1/.");
    capture(Command::new("cp").arg("-r").arg(fixture).arg(dir.path())).exits(0);
    dir
}

/// Whether `now` has every field of `then`, with the same value.
fn keeps(now: &Value, then: &Value) -> bool {
    match then {
        Value::Object(fields) => fields.iter().all(|(name, then)| keeps(&now[name], then)),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .all(|(index, then)| keeps(&now[index], then)),
        _ => now == then,
    }
}

#[test]
fn a_run_of_format_1_opens() {
    let dir = format1();
    let stored: Value =
        serde_json::from_slice(&fs::read(dir.path().join("run/result.json")).unwrap()).unwrap();
    let printed = call_in(dir.path(), "report run --json").exits(0).json();
    assert_eq!(number(&stored, "format"), 1.0);
    assert!(keeps(&printed, &stored), "{printed}");
    let html = fs::read_to_string(dir.path().join("run/report.html")).unwrap();
    assert_has(
        &html,
        &[
            "Congestion window",
            "Queue (packets)",
            "Goodput",
            "Fairness",
            "end of warm-up",
        ],
    );
}

#[test]
fn a_sweep_of_format_1_opens_and_gives_its_columns_again() {
    let dir = format1();
    let table = || {
        let text = fs::read_to_string(dir.path().join("sweep/results.csv")).unwrap();
        let (header, rows) = text.split_once('\n').unwrap();
        let cells = |row: &str| {
            header
                .split(',')
                .zip(row.split(','))
                .map(|(column, cell)| (column.to_owned(), Value::from(cell)))
                .collect()
        };
        Value::Array(rows.lines().map(|row| Value::Object(cells(row))).collect())
    };
    let stored = table();
    fs::remove_file(dir.path().join("sweep/results.csv")).unwrap();
    assert_eq!(
        call_in(dir.path(), "report sweep --json")
            .exits(0)
            .lines()
            .len(),
        2
    );
    assert!(keeps(&table(), &stored), "{}", table());
}

#[test]
fn a_reproduction_of_format_1_opens_and_gives_its_verdict_again() {
    let dir = format1();
    let finding = call_in(dir.path(), "report papers --json").exits(0).json();
    assert_eq!(finding["verdict"], "agrees");
    let kernel = number(&finding, "cases.0.measures.utilization.kernel.mean");
    assert_eq!(kernel, 1.0);
    let html = fs::read_to_string(dir.path().join("papers/report.html")).unwrap();
    assert_has(&html, &["The link is full.", "Window (packets)"]);
}

#[test]
fn a_newer_format_or_a_damaged_file_is_named() {
    let newer: fn(&str) -> String = |text| text.replace("\"format\": 1", "\"format\": 2");
    let cut: fn(&str) -> String = |text| text[..text.len() / 2].into();
    let garbled: fn(&str) -> String = |text| format!("{text}1,2\n");
    let escaping: fn(&str) -> String = |text| text.replace("\"run\": \"", "\"run\": \"../");
    for (file, spoil, complaint) in [
        ("run/result.json", newer, "upgrade cwndlab"),
        ("run/result.json", cut, "damaged"),
        ("run/window.csv", garbled, "damaged"),
        ("sweep/sweep.json", newer, "upgrade cwndlab"),
        ("sweep/sweep.json", cut, "damaged"),
        ("sweep/sweep.json", escaping, "damaged"),
    ] {
        let dir = format1();
        let path = dir.path().join(file);
        fs::write(&path, spoil(&fs::read_to_string(&path).unwrap())).unwrap();
        let folder = path.parent().unwrap();
        let before = listing(folder);
        let ran = call_in(dir.path(), &format!("report {}", folder.display())).exits(2);
        assert_has(&ran.stderr, &[file, complaint]);
        assert_eq!(listing(folder), before);
    }
}

#[test]
fn folders_that_cannot_be_reported_on_are_refused() {
    let dir = format1();
    fs::create_dir(dir.path().join("empty")).unwrap();
    for (args, complaint) in [
        ("absent", "cannot read absent"),
        ("empty", "holds no results"),
        ("run sweep", "is a sweep"),
    ] {
        assert_has(
            &call_in(dir.path(), &format!("report {args}"))
                .exits(2)
                .stderr,
            &[complaint],
        );
    }
    assert_eq!(listing(dir.path()), "empty papers run sweep");
}
