//! `cwndlab predict`, and its best model against the kernel on paths that are in no paper.

#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

use netns_tests::{Ran, call, number};

/// Words with `=` and no dashes are settings.
fn command(name: &str, words: &str) -> Ran {
    let mut args = vec![name];
    for word in words.split_whitespace() {
        if !word.starts_with("--") {
            args.push("--set");
        }
        args.push(word);
    }
    call(&args)
}

#[test]
fn the_best_model_is_close_to_the_kernel() {
    // The long minimum timeout keeps a busy machine's pauses out of the runs.
    const RUN: &str = "--json --warmup=10s tcp.min_rto=2s";
    for (path, model, tolerance) in [
        (
            "--cc=bpf_tahoe --rate=1500pps --rtt=50ms --buffer=15pkt --duration=20s",
            "lm97-a",
            0.02,
        ),
        (
            "--cc=bpf_tahoe --rate=1500pps --rtt=50ms --buffer=16pkt --duration=20s",
            "lm97-a",
            0.02,
        ),
        (
            "--cc=bpf_reno --rate=1500pps --rtt=50ms --buffer=12pkt --duration=20s",
            "lm97-a",
            0.02,
        ),
        (
            "--cc=bpf_hstcp --rate=4000pps --rtt=50ms --buffer=20pkt --duration=10s",
            "bic04-ideal",
            0.02,
        ),
        (
            "--cc=bpf_reno --rate=2000pps --rtt=30ms,70ms --buffer=40pkt --duration=40s",
            "lm97-d",
            0.08,
        ),
        (
            "--cc=bpf_tahoe --rate=200pps --rtt=300ms --buffer=25pkt --duration=150s \
             traffic.kind=cbr traffic.rate=70pps",
            "altman",
            0.05,
        ),
    ] {
        let result = command("run", &format!("{RUN} {path}")).exits(0).json();
        let forecast = command("predict", &format!("{RUN} {path}"));
        assert_eq!(
            result["predictions"],
            forecast.exits(0).json()["predictions"]
        );
        assert_eq!(result["predictions"][0]["model"], model);
        for flow in 0..result["flows"].as_array().unwrap().len() {
            let measured = number(&result, &format!("flows.{flow}.share"));
            let predicted = number(&result, &format!("predictions.0.shares.{flow}"));
            assert!(
                (measured - predicted).abs() < tolerance,
                "{path}: {measured} against {predicted}"
            );
        }
    }
}

#[test]
fn a_sweep_gives_a_line_for_each_point() {
    let words = "--json --cc=bpf_tahoe --rate=100pps --rtt=1s sweep.forward.buffer=['31pkt','32pkt','3bdp']";
    let lines = command("predict", words).exits(0).lines();
    let buffers: Vec<_> = lines
        .iter()
        .map(|line| &line["point"]["forward.buffer"])
        .collect();
    assert_eq!(buffers, ["31pkt", "32pkt", "3bdp"]);
    let utilization = |line: usize| number(&lines[line], "predictions.0.utilization");
    assert!(utilization(0) < 0.72 && utilization(1) > 0.85);
    assert_eq!(lines[2]["predictions"].as_array().unwrap().len(), 0);
    assert!(
        lines[2]["not_applicable"]
            .to_string()
            .contains("bandwidth-delay product")
    );
}

#[test]
fn no_model_is_an_answer_and_a_typo_is_not() {
    let ran = command("predict", "--cc=cubic --rate=10Mbit --rtt=40ms").exits(0);
    assert!(ran.stdout.contains("No model applies") && ran.stdout.contains("not cubic"));
    let ran = command("predict", "--cc=bpf_tahoo --rate=10Mbit --rtt=40ms").exits(2);
    assert!(ran.stdout.is_empty() && ran.stderr.contains("bpf_tahoe"));
}
