//! `load --replace`.

use std::thread;

use crate::hosts::{Host, Sandbox, unless_emulated};
use crate::{fixture, has_links};

#[test]
fn defaults_move_to_the_new_code_and_live_sockets_stay() {
    let (sandbox, by_use, by_hand) = (Sandbox::new(), Host::new(), Host::new());
    let name = fixture(&sandbox, "plain");
    // `ip netns exec` takes its mounts with it, and that must not take the algorithm.
    sandbox.call_in(&by_use, &format!("load {name}.o")).exits(0);
    sandbox.ok(&format!("use {name} --netns {}", by_use.name));
    by_hand.set("tcp_congestion_control", &name);
    let mut old = by_use.connect();

    let replace = format!("load {name}.o --set window=9 --replace --json");
    let replaced = sandbox.call_in(&by_hand, &replace).exits(0).json();
    assert_eq!(replaced["action"], "replaced");
    assert_eq!(replaced["atomic"], has_links());
    assert_eq!(replaced["moved"].as_array().unwrap().len(), 2);
    assert_eq!(replaced["sockets"], 2);

    let new = [by_use.connect(), by_hand.connect()];
    assert_eq!(
        new.each_ref()
            .map(|connection| connection.info().number("cwnd")),
        [9.0; 2]
    );
    old.transfer(100_000);
    assert_eq!(old.info().number("cwnd"), 7.0);
    let status = sandbox.status(&name);
    assert_eq!([&status["sockets"], &status["sockets_on_old_code"]], [6, 2]);

    sandbox.call_in(&by_use, &format!("unload {name}")).exits(0);
    assert_eq!(by_use.default_algorithm(), "reno");
    assert!(sandbox.pins().is_empty());
}

#[test]
fn a_failed_replacement_leaves_the_old_code_in_place() {
    let sandbox = Sandbox::new();
    let name = sandbox.load("bic");
    let before = sandbox.status(&name);
    for variant in ["unsafe", "unregistrable"] {
        sandbox.refused(&format!(
            "load {}.o --name {name} --replace",
            fixture(&sandbox, variant)
        ));
        assert_eq!(sandbox.status(&name), before);
    }
}

#[test(needs(Linux(6, 4)))]
fn with_links_the_name_is_never_off_the_list() {
    let sandbox = Sandbox::new();
    let name = sandbox.load("bic");
    let mut gaps = 0;
    thread::scope(|scope| {
        let replacer = scope.spawn(|| {
            for smax in 1..=unless_emulated(10, 2) {
                sandbox.ok(&format!(
                    "load bic --name {name} --set smax={smax} --replace"
                ));
            }
        });
        // Unregistering waits for a grace period, which is longer than this pause.
        while !replacer.is_finished() {
            gaps += u32::from(!Sandbox::is_registered(&name));
            thread::sleep(std::time::Duration::from_micros(500));
        }
    });
    assert_eq!(gaps, 0, "the name went missing");
    assert!(Sandbox::is_registered(&name));
}
