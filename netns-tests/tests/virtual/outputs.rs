//! Series, captures and choices of kernel.

use std::fs;
use std::process::Command;

use netns_tests::{call, capture, cwndlab, number};

use crate::{LINE, valid};

#[test]
fn the_series_the_page_and_the_capture_come_out_of_the_guest_whole() {
    let dir = tempfile::tempdir().unwrap();
    let (out, pcap) = (dir.path().join("out"), dir.path().join("run.pcap"));
    let result = valid(
        LINE,
        &[
            "--out",
            out.to_str().unwrap(),
            "--pcap",
            pcap.to_str().unwrap(),
            "--set",
            "tcp.profile=linux",
        ],
    );
    let window = fs::read_to_string(out.join("window.csv")).unwrap();
    assert!(
        window.lines().last().unwrap().starts_with("10"),
        "the last sample is at the end"
    );
    assert!(
        fs::read_to_string(out.join("report.html"))
            .unwrap()
            .contains("<svg")
    );

    let data = capture(
        Command::new("tshark")
            .args(["-Y", "tcp.len > 0", "-r"])
            .arg(&pcap),
    )
    .exits(0);
    let left_the_link = number(&result, "forward.delivered") + number(&result, "forward.dropped");
    let still_queued = data.stdout.lines().count() as f64 - left_the_link;
    assert!((0.0..=68.0).contains(&still_queued), "{still_queued}");
}

#[test]
fn without_a_kernel_the_error_names_the_build() {
    let empty = tempfile::tempdir().unwrap();
    let without = |args: &[&str]| capture(cwndlab().env("CWNDLAB_KERNEL", empty.path()).args(args));
    let ran = without(&[
        "run", "--kernel", "virtual", "--cc", "cubic", "--rate", "1Mbit", "--rtt", "9ms",
    ])
    .exits(3);
    assert!(ran.stderr.contains("cwndlab kernel build"), "{ran:?}");
    assert_eq!(
        without(&["kernel", "status", "--json"]).exits(0).json()["built"],
        false
    );
}

#[test]
fn doctor_boots_it() {
    let report = call(&["doctor", "--json"]).json();
    let checks = report["checks"].as_array().unwrap();
    assert_eq!(
        checks
            .iter()
            .find(|check| check["name"] == "virtual kernel")
            .unwrap()["met"],
        true
    );
}

#[test]
fn a_run_on_the_wall_clock_mentions_it_once() {
    let mentions = |cc| {
        let ran = netns_tests::run(
            LINE,
            &[
                "--cc",
                cc,
                "--rate",
                "1Mbit",
                "--duration",
                "300ms",
                "--set",
                "sweep.seed=[1,2]",
            ],
        );
        ran.stderr.matches("`--kernel virtual` is faster").count()
    };
    assert_eq!((mentions("cubic"), mentions("bpf_reno")), (1, 0));
}

#[test]
fn what_is_no_source_of_linux_is_refused_before_any_build() {
    let dir = tempfile::tempdir().unwrap();
    let source = dir.path().join("linux.tar.xz");
    fs::write(&source, "not an archive").unwrap();
    let mut build = cwndlab();
    build
        .env("XDG_CACHE_HOME", dir.path())
        .env_remove("SUDO_UID");
    let ran = capture(build.args(["kernel", "build", "--source"]).arg(&source)).exits(2);
    assert!(ran.stderr.contains("linux.tar.xz"), "{ran:?}");
    let left = fs::read_dir(dir.path().join("cwndlab/virtual-kernel")).unwrap();
    let left = Vec::from_iter(left.map(|entry| entry.unwrap().file_name()));
    assert_eq!(left, ["lock"]);
}
