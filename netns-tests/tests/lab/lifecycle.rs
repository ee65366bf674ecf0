use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use netns_tests::{binary, capture, cwndlab};
use nix::sys::signal::{Signal, kill};

use crate::{Bench, registered, usual_link};

const PATH: &str = "--cc bpf_bic --rate 1Mbit --rtt 10ms";
const NOTHING: [PathBuf; 0] = [];

#[test]
fn down_removes_a_lab_whole_and_names_who_is_still_inside() {
    let bench = Bench::new();
    let before = registered();
    bench.up(PATH);
    assert!(registered().iter().any(|name| name == "bpf_bic"));
    assert!(
        bench
            .net(&format!("up --name LAB {PATH}"))
            .exits(2)
            .stderr
            .contains("exists already")
    );
    assert!(
        bench
            .net("down LABx")
            .exits(2)
            .stderr
            .contains(&format!("`{}`", bench.name))
    );

    let mut guest = bench
        .inside("snd", "cat")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let program = format!("/proc/{}/cmdline", guest.id());
    while !std::fs::read(&program).unwrap().starts_with(b"cat") {
        sleep(Duration::from_millis(5));
    }
    let removed = bench.net("down LAB --json").exits(0).json();
    assert_eq!(removed["processes"][0], guest.id());
    assert!(guest.wait().unwrap().success());
    assert_eq!((bench.remains(), registered()), (Vec::new(), before));
    assert_eq!(bench.net("list --json").exits(0).stdout, "");
}

#[test]
fn the_next_command_removes_what_a_killed_up_left() {
    let bench = Bench::new();
    let before = registered();
    let sender = PathBuf::from(format!("/run/netns/{}-snd", bench.name));
    let moments = [
        (usual_link(), bench.folder().join("lab.json")),
        (usual_link(), sender),
        ("step", bench.folder().join("relay.pid")),
    ];
    for (link, sign) in moments {
        let mut up = bench
            .command(&format!("up --name LAB --link {link} {PATH}"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        while !sign.exists() {
            assert!(up.try_wait().unwrap().is_none_or(|status| status.success()));
            sleep(Duration::from_millis(1));
        }
        up.kill().unwrap();
        up.wait().unwrap();
        // It may have won the race, and then the lab is whole.
        for lab in bench.net("list --json").exits(0).lines() {
            assert_eq!(lab["state"], "up");
            bench.net("down LAB").exits(0);
        }
        assert_eq!(
            (bench.remains(), registered()),
            (Vec::new(), before.clone()),
            "{sign:?}"
        );
    }
}

#[test]
fn a_lab_that_has_lost_a_part_is_listed_as_broken_and_can_be_removed() {
    let bench = Bench::new();
    bench.up(&format!("--link step {PATH}"));
    kill(bench.relay(), Signal::SIGKILL).unwrap();
    assert_eq!(bench.listed()["state"], "broken");
    capture(Command::new("ip").args(["netns", "delete", &format!("{}-rcv", bench.name)])).exits(0);
    assert!(bench.net("list").exits(0).stderr.contains("-rcv is gone"));
    bench.net("down LAB").exits(0);
    assert_eq!(bench.remains(), NOTHING);
}

#[test]
fn a_lab_takes_the_step_link_for_what_tc_cannot_express() {
    let bench = Bench::new();
    let flags = format!("{PATH} --set forward.queue=droprandom");
    assert!(
        bench
            .net(&format!("up --link tc {flags}"))
            .exits(2)
            .stderr
            .contains("droprandom")
    );
    assert_eq!(bench.up(&flags)["link"], "step");
}

#[test]
fn a_refused_default_leaves_the_kernel_free_to_drop_the_algorithm() {
    let bench = Bench::new();
    let call = |words: &str| {
        let mut command = cwndlab();
        command.env("CWNDLAB_STATE_DIR", bench.state.path());
        capture(command.args(words.replace("NAME", &bench.name).split(' ')))
    };
    call("load bic --name NAME --restricted").exits(0);
    let status = call("status --json").json();
    let refusal = bench.net("up --name LAB --cc LAB --rate 1Mbit --rtt 10ms");
    call("unload NAME").exits(0);
    let refusal = refusal.exits(3).stderr;
    assert!(refusal.contains("tcp_allowed_congestion"), "{refusal}");
    assert_eq!(bench.remains(), NOTHING);

    let mut algorithms = status["algorithms"].as_array().unwrap().iter();
    let ours = algorithms.find(|algorithm| algorithm["name"] == *bench.name);
    let id = ours.unwrap()["map_id"].to_string();
    let is_freed = |_| {
        sleep(Duration::from_millis(100));
        capture(Command::new("bpftool").args(["map", "show", "id", &id])).status != Some(0)
    };
    assert!((0..600).any(is_freed), "map {id} is still held");
}

#[test]
fn bad_requests_change_nothing() {
    let bench = Bench::new();
    for name in ["../escape", "a;b", "", ".hidden"] {
        assert!(
            bench
                .net(&format!("up --name={name} {PATH}"))
                .exits(2)
                .stderr
                .contains("cannot name a lab")
        );
    }
    bench
        .net("up --name LAB --cc bpf_bix --rate 1Mbit --rtt 10ms")
        .exits(2);

    let taken = format!("{}-rcv", bench.name);
    capture(Command::new("ip").args(["netns", "add", &taken])).exits(0);
    let clash = bench.net(&format!("up --name LAB {PATH}"));
    let survived = Path::new("/run/netns").join(&taken).exists();
    capture(Command::new("ip").args(["netns", "delete", &taken]));
    assert!(clash.exits(2).stderr.contains(&taken) && survived);

    let mut powerless = Command::new("setpriv");
    powerless
        .args(["--bounding-set=-all", "--inh-caps=-all"])
        .arg(binary());
    powerless.env("CWNDLAB_STATE_DIR", bench.state.path());
    let refused = capture(
        powerless
            .args(["net", "up", "--name", &bench.name])
            .args(PATH.split(' ')),
    );
    assert!(refused.exits(3).stderr.contains("root"));
    assert_eq!(bench.remains(), NOTHING);
}
