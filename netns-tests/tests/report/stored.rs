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
    let respelled: fn(&str) -> String =
        |text| text.replacen("\"keys\": [\n    \"", "\"keys\": [\"X", 1);
    for (file, spoil, complaint) in [
        ("run/result.json", newer, "upgrade cwndlab"),
        ("run/result.json", cut, "damaged"),
        ("run/window.csv", garbled, "damaged"),
        ("run/scenario.toml", garbled, "damaged"),
        ("sweep/sweep.json", newer, "upgrade cwndlab"),
        ("sweep/sweep.json", cut, "damaged"),
        ("sweep/sweep.json", respelled, "no value for"),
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

/// Every table and plot of a page, without the scenario's text.
fn page(dir: &Path, folder: &str) -> String {
    call_in(dir, &format!("report {folder}")).exits(0);
    let html = fs::read_to_string(dir.join(folder).join("report.html")).unwrap();
    html.split("<pre").next().unwrap().to_owned()
}

fn resave(dir: &Path, extension: &str, save: fn(&str) -> Vec<u8>) {
    for path in fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            resave(&path, extension, save);
        } else if path.extension().unwrap() == extension && !path.ends_with("results.csv") {
            fs::write(&path, save(&fs::read_to_string(&path).unwrap())).unwrap();
        }
    }
}

#[test]
fn files_that_were_saved_again_give_the_same_pages() {
    fn cells(text: &str, row: fn(Vec<&str>) -> String) -> Vec<u8> {
        String::from_iter(text.lines().map(|line| row(line.split(',').collect()))).into()
    }
    let quoted: fn(&str) -> _ = |text| cells(text, |row| format!("\"{}\"\n", row.join("\",\"")));
    let mirrored: fn(&str) -> _ = |text| {
        cells(text, |row| {
            Vec::from_iter(row.into_iter().rev()).join(",") + "\r"
        })
    };
    let german: fn(&str) -> _ = |text| cells(text, |row| row.join(";").replace('.', ",") + "\r\n");
    let upside_down: fn(&str) -> _ = |text| {
        let mut lines = Vec::from_iter(text.lines());
        lines[1..].reverse();
        lines.join("\n").into()
    };
    let notepad: fn(&str) -> _ = |text| {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let pages = |dir: &TempDir| ["run", "sweep", "papers"].map(|folder| page(dir.path(), folder));
    let usual = pages(&format1());
    let tables = [quoted, mirrored, german, upside_down, notepad].map(|save| ("csv", save));
    let ways = tables
        .into_iter()
        .chain([("json", notepad), ("toml", notepad)]);
    for (index, (extension, save)) in ways.enumerate() {
        let dir = format1();
        resave(dir.path(), extension, save);
        assert!(pages(&dir) == usual, "way {index}");
    }
}

#[test]
fn a_stored_file_of_gigabytes_is_refused_unread() {
    for file in [
        "run/window.csv",
        "run/result.json",
        "run/scenario.toml",
        "sweep/sweep.json",
    ] {
        let dir = format1();
        let swollen = fs::File::options().append(true).open(dir.path().join(file));
        swollen.unwrap().set_len(3 << 30).unwrap();
        let mut capped = Command::new("prlimit");
        capped.arg("--as=2000000000").arg(netns_tests::binary());
        capped.current_dir(dir.path()).arg("report");
        let ran = capture(capped.arg(Path::new(file).parent().unwrap())).exits(2);
        assert_has(&ran.stderr, &[file]);
    }
}

#[test]
fn a_scenario_of_format_1_runs_again() {
    let dir = format1();
    let stored = call_in(dir.path(), "report run --json").exits(0).json();
    let again = call_in(dir.path(), "run run/scenario.toml --json").json();
    for path in [
        "duration_s",
        "seed",
        "flows.1.rtt_base_s",
        "expectations.0.min",
    ] {
        assert_eq!(number(&again, path), number(&stored, path), "{path}");
    }
}

#[test]
fn a_series_that_is_gone_or_has_no_rows_is_named() {
    let dir = format1();
    fs::write(dir.path().join("run/fairness.csv"), "time_s,jain\n").unwrap();
    fs::remove_file(dir.path().join("run/rate.csv")).unwrap();
    assert_has(
        &page(dir.path(), "run"),
        &["folder: rate.csv", "fairness.csv of this run has no rows"],
    );
}
