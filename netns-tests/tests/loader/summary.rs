//! `watch --summary` and `watch --metrics`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use netns_tests::{capture, number};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use socket2::SockRef;

use crate::hosts::{assert_has, eventually, sh, unique};
use crate::records::wait_until_all_have_closed;
use crate::service::{algorithm, answer, join};
use crate::share::Setup;

/// A program that is installed, or that `scripts/test` has unpacked from this package.
pub fn program(package: &str, path: &str) -> String {
    let unpacked = format!("{}/{package}{path}", env!("CARGO_TARGET_TMPDIR"));
    let mut places = [path.into(), unpacked].into_iter();
    let found = places.find(|place| Path::new(place).exists());
    found.unwrap_or_else(|| panic!("{path} is missing: run scripts/test"))
}

pub fn row<'a>(summary: &'a Value, cc: &str) -> &'a Value {
    let mut algorithms = summary["algorithms"].as_array().unwrap().iter();
    let found = algorithms.find(|algorithm| algorithm["cc"] == cc);
    found.unwrap_or_else(|| panic!("no {cc} in {summary}"))
}

#[test]
fn all_are_counted_and_only_those_drawn_are_compared() {
    let setup = Setup::new(None);
    let name = setup.sandbox.load("bic");
    let watch = |more| {
        setup
            .sandbox
            .watch(&format!("--summary {} {more}", setup.cgroup.flag()))
    };
    let connect = || setup.service.connect(&setup.listener);
    let (before, text) = (watch("--json"), watch(""));
    let undrawn = connect();
    setup.select(&format!("{name} --share 50%"));
    let early = connect();
    let after = watch("--json");
    // A reader that stalls misses nothing.
    before.signal(Signal::SIGSTOP);

    let mut drawn = BTreeMap::<String, u64>::new();
    let mut count = |ends: [String; 2]| {
        for cc in ends {
            *drawn.entry(cc).or_default() += 1;
        }
    };
    count(early.each_ref().map(algorithm));
    answer(early, 100);
    answer(undrawn, 100);
    for _ in 0..50 {
        count(setup.exchange(20_000));
    }
    // The application chooses for one end before the draw, and for the other after it.
    for _ in 0..10 {
        let socket = setup.service.socket();
        socket.set_tcp_congestion(name.as_bytes()).unwrap();
        let ends = join(socket, &setup.listener);
        SockRef::from(&ends[1])
            .set_tcp_congestion(b"cubic")
            .unwrap();
        answer(ends, 20_000);
    }
    setup.host.connect().transfer(100);
    wait_until_all_have_closed(&setup.host);
    let _open = [connect(), connect(), connect()];
    before.signal(Signal::SIGCONT);

    for watch in [before, after] {
        let summary = watch.stop().json();
        let totals = ["event", "connections", "open", "missed"].map(|field| &summary[field]);
        assert_eq!(json!(totals), json!(["summary", 124, 6, 0]), "{summary}");
        for (cc, drawn, others) in [
            (&*name, drawn[&name], 10),
            ("reno", drawn["reno"], 2),
            ("cubic", 0, 10),
        ] {
            let row = row(&summary, cc);
            assert_eq!(
                [&row["drawn"], &row["connections"]],
                [drawn, drawn + others],
                "{summary}"
            );
        }
        assert_eq!(row(&summary, "cubic")["bytes"], 200_000);
        assert_eq!(row(&summary, "cubic")["sizes"][0]["size"], "10-100kB");
        let [comparison] = &summary["comparisons"].as_array().unwrap()[..] else {
            panic!("{summary}");
        };
        assert_eq!([&comparison["cc"], &comparison["against"]], [&name, "reno"]);
        let mut figures = comparison["figures"].as_array().unwrap().iter();
        let goodput = figures.find(|figure| figure["size"] == "10-100kB").unwrap();
        assert_eq!(
            number(goodput, "connections.0") + number(goodput, "connections.1"),
            50.0
        );
    }
    let text = text.stop().stdout;
    for part in [
        "124 connections closed; 6 still open, 0 missed",
        "goodput at 10-100kB",
        "99% interval",
    ] {
        assert_has(&text, part);
    }
}

#[test(needs(NativeSpeed))]
fn a_long_watch_outlasts_more_shares_than_the_kernel_has_room_for() {
    const SHARES: u64 = 70;
    let setup = Setup::new(None);
    let watch = setup
        .sandbox
        .watch(&format!("--summary {} --json", setup.cgroup.flag()));
    // Each has four groups, of two sizes and two sides, and there is room for 256.
    for share in 0..SHARES {
        setup.select(&format!("cubic --share 50.{share:02}%"));
        (0..10).for_each(|_| drop(setup.exchange(10_000)));
    }
    wait_until_all_have_closed(&setup.host);
    let summary = watch.stop().json();
    assert_eq!(
        [&summary["connections"], &summary["missed"]],
        [SHARES * 20, 0]
    );
    let bytes = ["cubic", "reno"].map(|cc| number(row(&summary, cc), "bytes"));
    assert_eq!(bytes[0] + bytes[1], SHARES as f64 * 100_000.0);
}

#[test(needs(NativeSpeed))]
fn the_draw_is_remembered_for_more_open_connections_than_the_table_has_slots() {
    // `bpf/note.h` has 16,384.
    const ENDS: u64 = 17_000;
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(
        Resource::RLIMIT_NOFILE,
        most.max(ENDS + 1000),
        most.max(ENDS + 1000),
    )
    .unwrap();
    let setup = Setup::new(None);
    setup.select("cubic --share 50%");
    let open = Vec::from_iter((0..ENDS / 2).map(|_| setup.service.connect(&setup.listener)));
    let won = open
        .iter()
        .flatten()
        .filter(|end| algorithm(end) == "cubic")
        .count() as u64;
    let watch = setup
        .sandbox
        .watch(&format!("--summary {} --json", setup.cgroup.flag()));
    drop(open);
    wait_until_all_have_closed(&setup.host);
    let summary = watch.stop().json();
    let drawn = ["cubic", "reno"].map(|cc| &row(&summary, cc)["drawn"]);
    assert_eq!(drawn, [won, ENDS - won], "{summary}");
}

#[test(needs(NativeSpeed))]
fn prometheus_accepts_the_metrics_at_any_moment() {
    let setup = Setup::new(None);
    let odd = format!("9._.{}", unique());
    setup.sandbox.ok(&format!("load bic --name {odd}"));
    setup.select(&format!("{odd} --share 50%"));
    let folder = setup.sandbox.dir().join("\"odd\"\\{folder}");
    fs::create_dir(&folder).unwrap();
    let file = folder.join("cwndlab.prom");
    let words = format!(
        "{} --interval 0s --metrics {}",
        setup.cgroup.flag(),
        file.display()
    );
    let watch = setup.sandbox.watch(&words);
    let check = || {
        let mut promtool = Command::new(program("prometheus", "/usr/bin/promtool"));
        capture(
            promtool
                .args(["check", "metrics"])
                .stdin(File::open(&file).unwrap()),
        )
        .exits(0);
    };
    let total = |name: &str| -> f64 {
        let text = fs::read_to_string(&file).unwrap();
        assert!(
            text.contains("\ncwndlab_state_changes_skipped_total ") && !text.contains("127.0"),
            "{text}"
        );
        let lines = text
            .lines()
            .filter(|line| line.starts_with(&format!("cwndlab_{name}{{")));
        lines
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    };
    check();
    let _open = setup.service.connect(&setup.listener);
    (0..40).for_each(|_| drop(setup.exchange(20_000)));
    eventually("the file has them all", || {
        total("connections_closed_total") == 80.0
    });
    check();
    watch.stop();

    let totals = [
        "connections_open",
        "sent_bytes_total",
        "goodput_bytes_per_second_count",
    ]
    .map(total);
    assert_eq!(totals, [2.0, 800_000.0, 40.0]);
    assert_has(
        &fs::read_to_string(&file).unwrap(),
        &format!("cc=\"{odd}\",drawn=\"true\""),
    );
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o644);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    assert_has(
        &setup.sandbox.refused("watch --metrics absent/a.prom"),
        "its folder does not exist",
    );
}

#[test]
fn a_killed_watch_leaves_no_program() {
    let setup = Setup::new(None);
    let watch = setup
        .sandbox
        .watch(&format!("--summary {}", setup.cgroup.flag()));
    let _open = setup.service.connect(&setup.listener);
    let ids = sh(&format!(
        "cat /proc/{}/fdinfo/* | grep ^prog_id | cut -f2 | sort -u",
        watch.id()
    ));
    assert!(ids.lines().count() >= 2, "{ids}");
    watch.signal(Signal::SIGKILL);
    for id in ids.lines() {
        eventually("the program is gone", || {
            capture(Command::new("bpftool").args(["prog", "show", "id", id])).status != Some(0)
        });
    }
}
