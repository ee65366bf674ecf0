//! Parts of a sweep, and `report` joining them.

use std::fs;

use crate::bench::{Bench, assert_has, sweep};

#[test]
fn shards_merge_into_the_whole_and_a_missing_one_is_named() {
    let bench = Bench::with(&sweep(4));
    bench.call("run sweep.toml --out whole").exits(0);
    let shard = |index| {
        bench
            .call(&format!(
                "run sweep.toml --shard {index}/3 --out part{index} --json"
            ))
            .exits(0)
            .lines()
    };
    let shards = [1, 2, 3].map(shard);
    assert_eq!(shards.each_ref().map(Vec::len), [3, 3, 2]);

    let partial = bench
        .call("report part1 part3 --out merged --json")
        .exits(0);
    assert_eq!(partial.lines().len(), 5);
    assert_has(&partial.stderr, "lacks 3 runs");
    for result in &shards[1] {
        let point = format!(
            "flow.rtt={}, seed={} ",
            result["point"]["flow.rtt"].as_str().unwrap(),
            result["seed"]
        );
        assert_has(&partial.stderr, &point);
        assert_has(&bench.read("merged/report.html"), &point);
    }

    assert_eq!(
        bench
            .call("report merged part2 --out merged")
            .exits(0)
            .stderr,
        ""
    );
    bench
        .contents("merged")
        .assert_same(&bench.contents("whole"));
}

#[test]
fn shards_can_fill_one_folder_at_the_same_time() {
    let bench = Bench::with(&sweep(4));
    std::thread::scope(|scope| {
        for index in 1..=4 {
            let bench = &bench;
            scope.spawn(move || {
                bench
                    .call(&format!("run sweep.toml --shard {index}/4 --out out"))
                    .exits(0)
            });
        }
    });
    assert_eq!(bench.call("report out --json").exits(0).lines().len(), 8);
}

#[test]
fn a_mix_of_kernels_is_named() {
    let bench = Bench::with(&sweep(2));
    let kernel = bench
        .call("run sweep.toml --out out --json")
        .exits(0)
        .lines()[0]["kernel"]
        .take();
    let result = bench.runs("out")[0].join("result.json");
    let elsewhere = fs::read_to_string(&result)
        .unwrap()
        .replace(&kernel.to_string(), "\"4.4.0-other\"");
    fs::write(result, elsewhere).unwrap();

    let ran = bench.call("report out").exits(0);
    for text in [ran.stderr, bench.read("out/report.html")] {
        assert_has(&text, "4.4.0-other (1 run)");
        assert_has(&text, &format!("{} (3 runs)", kernel.as_str().unwrap()));
    }
}

#[test]
fn sweeps_of_different_scenarios_are_compared_and_not_mixed() {
    let bench = Bench::with(&sweep(1));
    bench.call("run sweep.toml --out slow").exits(0);
    bench
        .call("run sweep.toml --rate 110pps --out fast")
        .exits(0);
    let results = bench.call("report slow fast --json").exits(0).lines();
    let folders: Vec<_> = results
        .iter()
        .map(|result| &result["point"]["folder"])
        .collect();
    assert_eq!(folders, ["slow", "slow", "fast", "fast"]);

    bench
        .call("run sweep.toml --seed 1 --out unseeded")
        .exits(0);
    assert_has(
        &bench.call("report slow unseeded").exits(2).stderr,
        "the same keys",
    );
}
