//! The experiments that the binary carries.

use std::fs;

use netns_tests::number;

use crate::{Desk, browser};

#[test]
fn listing_runs_nothing_and_stores_nothing() {
    let desk = Desk::new();
    let all = desk.call("reproduce --list --json").exits(0).lines();
    let listed = |id| all.iter().find(|line| line["id"] == id).unwrap();
    assert_eq!(listed("lm97-table2")["runs"], 15);
    assert!(listed("altman-table1")["scaled"].is_null());
    assert!(listed("bic04-fig10")["scaled"].is_string());
    assert_eq!(listed("lms00-fig12")["quick"], true);

    let paper = desk.call("reproduce --list --quick LM97").exits(0).stdout;
    assert!(paper.contains("lm97-table2"), "{paper}");
    assert!(!paper.contains("lm97-table4") && !paper.contains("altman"));
    assert!(desk.is_empty());
}

#[test]
fn a_mistyped_id_gets_the_nearest_before_anything_runs() {
    let desk = Desk::new();
    let ran = desk.call("reproduce lm97-fig1 lm97-tabel2").exits(2);
    assert!(ran.stderr.contains("did you mean `lm97-table2`"), "{ran:?}");
    desk.call("reproduce --quick --full").exits(2);
    assert!(desk.is_empty());
}

#[test]
fn experiments_gather_in_one_report_that_redraws_and_loads_offline() {
    let desk = Desk::new();
    let first = desk.call("reproduce lm97-table1 lm97-fig1").exits(0);
    assert!(
        first.stdout.contains("2 experiments: 2 agree."),
        "{first:?}"
    );

    let table = desk.call("reproduce lm97-table2 --json").exits(0).json();
    assert_eq!(table["verdict"], "agrees", "{table}");
    assert_eq!(table["cases"][3]["point"]["buffer"], 32);
    let cell = |source| number(&table, &format!("cases.3.measures.utilization.{source}"));
    assert_eq!(cell("published"), 0.858);
    assert!((cell("theory.lm97-a") - 0.856).abs() < 0.002);
    let run = table["cases"][3]["runs"][0].as_str().unwrap();
    let stored = fs::read(desk.path(&format!("cwndlab-papers/{run}/result.json"))).unwrap();
    let stored = serde_json::from_slice(&stored).unwrap();
    assert_eq!(cell("kernel.mean"), number(&stored, "utilization"));

    let drawn = desk.report();
    fs::remove_file(desk.path("cwndlab-papers/report.html")).unwrap();
    let redrawn = desk.call("report cwndlab-papers --json").exits(0).lines();
    assert_eq!(redrawn.len(), 3);
    assert_eq!(redrawn[1], table);
    assert_eq!(desk.report(), drawn);

    let page = browser::visit(&desk.path("cwndlab-papers/report.html")).quiet();
    assert_eq!(page.plots, 6);
    for text in ["Buffer (packets)", "Link time (s)", "Model A", "published"] {
        assert!(page.text.contains(text), "{text}");
    }
}

#[test]
fn without_the_virtual_kernel_its_experiments_are_listed_and_name_the_cure() {
    let desk = Desk::new();
    let without = |args| netns_tests::capture(desk.command(args).env("CWNDLAB_KERNEL", "absent"));
    assert!(
        without("reproduce --list")
            .exits(0)
            .stdout
            .contains("cubic-response")
    );
    let refused = without("reproduce cubic-response").exits(3);
    assert!(
        refused.stderr.contains("cwndlab kernel build"),
        "{refused:?}"
    );
    assert!(desk.is_empty());
}
