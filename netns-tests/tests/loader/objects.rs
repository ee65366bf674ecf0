//! Other people's object files.

use std::fs;

use netns_tests::number;

use crate::fixture;
use crate::hosts::{Host, Sandbox, assert_has, sh};

/// The window that a new connection gets from a fixture.
fn window(host: &Host, name: &str) -> f64 {
    host.sh(&format!("sysctl -w net.ipv4.tcp_congestion_control={name}"));
    host.connect().info().number("cwnd")
}

#[test]
fn either_section_loads_on_any_kernel() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let (plain, link) = (fixture(&sandbox, "plain"), fixture(&sandbox, "link"));
    sandbox.ok(&format!("load {plain}.o ./{link}.o"));
    assert_eq!((window(&host, &plain), window(&host, &link)), (7.0, 7.0));

    let tuned = sandbox.load(&format!("{link}.o --set window=12"));
    assert_eq!(window(&host, &tuned), 12.0);
    assert_eq!(sandbox.status(&tuned)["params"]["window"], 12);
    assert_has(
        &sandbox.refused(&format!("load {link}.o --set window=256")),
        "from 0 to 255",
    );
}

#[test]
fn an_object_may_hold_several() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let both = fixture(&sandbox, "several");
    assert_eq!(sandbox.ok(&format!("load {both}.o")).len(), 2);
    assert_eq!(window(&host, &format!("{both}_a")), 7.0);
    sandbox.ok(&format!("unload {both}_a"));
    assert_eq!(window(&host, &format!("{both}_b")), 8.0);

    assert_has(
        &sandbox.refused(&format!("load {both}.o --name one")),
        "--set algorithm=",
    );
    let second = sandbox.load(&format!(
        "{both}.o --set algorithm={both}_b --set window=20"
    ));
    assert_eq!(window(&host, &second), 21.0);
}

#[test]
fn a_refusal_by_the_verifier_shows_the_guilty_line_and_little_else() {
    let sandbox = Sandbox::new();
    let message = sandbox.refused(&format!("load {}.o", fixture(&sandbox, "unsafe")));
    assert_has(&message, "the verifier refuses");
    assert_has(&message, "tp->snd_una = 0;");
    assert_has(&message, "no write support to tcp_sock");
    assert!(message.lines().count() <= 10, "{message}");
}

#[test]
fn what_is_no_algorithm_is_refused() {
    let sandbox = Sandbox::new();
    let name = fixture(&sandbox, "incomplete");
    assert_has(
        &sandbox.refused(&format!("load {name}.o")),
        "does not define undo_cwnd",
    );

    let object = fs::read(sandbox.dir().join(format!("{name}.o"))).unwrap();
    fs::write(sandbox.dir().join("cut.o"), &object[..object.len() / 2]).unwrap();
    fs::write(sandbox.dir().join("text.o"), "int main;").unwrap();
    for (file, why) in [
        ("cut.o", "is not a BPF congestion control"),
        ("text.o", "not an ELF object"),
        ("absent.o", "No such file"),
        ("/dev/zero", "not a regular file"),
    ] {
        assert_has(&sandbox.refused(&format!("load {file}")), why);
    }
}

#[test]
fn unload_all_spares_what_bpftool_registered() {
    struct Unregister(String);
    impl Drop for Unregister {
        fn drop(&mut self) {
            sh(&format!("bpftool struct_ops unregister name {}", self.0));
        }
    }
    let sandbox = Sandbox::new();
    let theirs = fixture(&sandbox, "plain");
    sh(&format!(
        "bpftool struct_ops register {}/{theirs}.o",
        sandbox.dir().display()
    ));
    let _cleanup = Unregister(theirs.clone());
    let ours = sandbox.load("reno");

    assert_has(
        &sandbox.refused(&format!("load {theirs}.o --replace")),
        "did not load",
    );
    assert_eq!(sandbox.status(&theirs)["origin"], "other");
    sandbox.ok("unload --all");
    assert!(Sandbox::is_registered(&theirs) && !Sandbox::is_registered(&ours));
}

#[test]
fn a_scenario_runs_an_object_file_without_loading_it() {
    let sandbox = Sandbox::new();
    let name = fixture(&sandbox, "link");
    let scenario = format!(
        "duration = '5s'\nwarmup = '1s'\n[forward]\nrate = '1000pps'\n\
         [[flow]]\ncc = '{name}.o'\nparams = {{ window = 20 }}\nrtt = '99ms'"
    );
    fs::write(sandbox.dir().join("own.toml"), scenario).unwrap();
    let result = sandbox.ok("run own.toml --speed max").remove(0);
    assert!(
        (number(&result, "flows.0.goodput_pps") - 200.0).abs() < 5.0,
        "{result}"
    );
    assert!(!Sandbox::is_registered(&name));
}

#[test(needs(Program("clang")))]
fn the_example_passes_its_check_and_fails_it_as_plain_reno() {
    let sandbox = Sandbox::new();
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/own-algorithm");
    sh(&format!("cp -r '{example}' {}/", sandbox.dir().display()));
    let check = |args: &[&str]| {
        let mut script = std::process::Command::new(sandbox.dir().join("own-algorithm/check.sh"));
        netns_tests::capture(script.env("CWNDLAB", netns_tests::binary()).args(args))
    };
    check(&[]).exits(0);
    check(&["--set", "flow.params.keep_percent=50"]).exits(1);
}
