//! Different sweeps that are sent into one folder.

use crate::bench::{Bench, SCENARIO, assert_has, sweep};

#[test]
fn a_changed_sweep_sets_the_one_before_it_aside() {
    let bench = Bench::with(&sweep(1));
    bench.call("run sweep.toml --out out").exits(0);
    bench.write("sweep.toml", &sweep(2));
    bench.call("run sweep.toml --out out").exits(0);
    assert!(!bench.path("out/earlier").exists(), "it has only grown");
    let files = |dir: &str| {
        ["results.csv", "report.html", "sweep.json"]
            .map(|name| bench.read(&format!("{dir}/{name}")))
    };
    let before = files("out");

    let changed = "run sweep.toml --rate 110pps --out out";
    assert_has(&bench.call(changed).exits(0).stderr, "out/earlier/1");
    assert_eq!(files("out/earlier/1"), before);
    assert_ne!(files("out")[0], before[0]);
    assert_has(&bench.read("out/report.html"), "earlier/1/");
    assert_has(&bench.call("report out").exits(0).stderr, "out/earlier/1");
    let both = bench.call("report out/earlier/1 out --json").exits(0);
    assert_eq!(both.lines().len(), 8);

    // Going back and forth makes no run again, and keeps each sweep once.
    for args in ["run sweep.toml --out out", changed] {
        assert_has(&bench.call(args).exits(0).stderr, "4 of 4 runs are stored");
    }
    assert!(bench.path("out/earlier/2").exists() && !bench.path("out/earlier/3").exists());
    assert_eq!(files("out/earlier/1")[0], before[0]);
}

#[test]
fn a_second_writer_is_refused_until_the_first_has_gone() {
    let bench = Bench::with(&sweep(1));
    bench.write("single.toml", SCENARIO);
    // The first run is stored at once, and the second would take days.
    let endless = "run sweep.toml --set flow.rtt=200ms --set sweep.duration=[1s,99999999s] --no-series --jobs 2 --speed 10 --out out";
    let mut first = bench.start_until(endless, 1);
    let rivals = ["run sweep.toml", "run single.toml", "reproduce lm97-table2"];
    let refusals = rivals.map(|rival| bench.call(&format!("{rival} --out out")));
    first.kill().unwrap();
    first.wait().unwrap();
    for refusal in refusals {
        assert_has(&refusal.exits(2).stderr, "another cwndlab is writing");
    }
    bench.call("run sweep.toml --out out").exits(0);
    let kept = bench.call("report out/earlier/1 --json");
    assert_eq!(kept.lines().len(), 1);
}
