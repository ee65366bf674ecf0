//! Loading the built-in algorithms, and refusing to.

use netns_tests::{capture, exclusive};
use serde_json::json;

use crate::fixture;
use crate::hosts::{Host, Sandbox, assert_has, eventually, sh, unique};

#[test]
fn a_namespace_selects_bic_by_sysctl_and_ss_shows_it() {
    let (_alone, sandbox, host) = (exclusive(), Sandbox::new(), Host::new());
    assert_eq!(sandbox.ok("load bic")[0]["name"], "bpf_bic");
    host.sh("sysctl -w net.ipv4.tcp_congestion_control=bpf_bic");
    let _server = host.iperf3_server();
    let _client = host.start("iperf3 -c 127.0.0.1 -t 60 -b 1M");
    eventually("ss shows bpf_bic on a transfer", || {
        let sockets = host.sh("ss -Htin dport = :5201");
        sockets
            .lines()
            .filter(|line| line.contains("bpf_bic") && line.contains("bytes_sent"))
            .count()
            == 2
    });
}

#[test]
fn plain_load_takes_three_and_the_others_follow() {
    let (_alone, sandbox) = (exclusive(), Sandbox::new());
    let summary = |args| {
        let lines = sandbox.ok(args);
        let pairs = lines
            .iter()
            .map(|line| format!("{} {}", line["name"], line["action"]));
        pairs.collect::<Vec<_>>().join(", ").replace('"', "")
    };
    assert_eq!(
        summary("load"),
        "bpf_tahoe loaded, bpf_reno loaded, bpf_bic loaded"
    );
    assert_eq!(
        summary("load aimd BPF_HSTCP bpf_stcp bic stcp"),
        "bpf_aimd loaded, bpf_hstcp loaded, bpf_stcp loaded, bpf_bic unchanged"
    );
    let listed = || sh("sysctl -n net.ipv4.tcp_available_congestion_control");
    assert_has(&listed(), "bpf_hstcp");
    assert_has(&sandbox.refused("unload bic"), "did you mean `bpf_bic`?");
    assert_eq!(sandbox.ok("unload --all").len(), 6);
    assert!(!listed().contains("bpf_"));
    assert_has(
        &sandbox.refused("use bpf_bic --netns none"),
        "cwndlab load bpf_bic",
    );
}

#[test]
fn variants_sit_side_by_side_and_loading_one_again_changes_nothing() {
    let sandbox = Sandbox::new();
    let (usual, tuned) = (
        sandbox.load("bic"),
        sandbox.load("bic --set smax=16 --set fast_convergence=off"),
    );
    assert_eq!(sandbox.status(&usual)["params"]["smax"], 32);
    let before = sandbox.status(&tuned);
    assert_eq!(
        before["params"],
        json!({"beta": 0.125, "smax": 16, "smin": 0.01, "low_window": 14, "fast_convergence": false})
    );
    for flag in ["", "--replace"] {
        let again =
            format!("load bic --name {tuned} --set fast_convergence=false --set smax=16.0 {flag}");
        assert_eq!(sandbox.ok(&again)[0]["action"], "unchanged");
    }
    assert_has(
        &sandbox.refused(&format!("load bic --name {tuned}")),
        "--replace",
    );
    assert_eq!(sandbox.status(&tuned), before);
    assert_has(&sandbox.call("status").exits(0).stdout, "smax=16");
}

#[test]
fn a_mistake_gets_its_cure() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let name = sandbox.load("reno");
    let netns = format!("--netns {}", host.name);
    for (args, cure) in [
        ("load bci".into(), "did you mean `bpf_bic`?".into()),
        ("load cubic".into(), "cwndlab use cubic".into()),
        (
            "load bic --set beta=1.5".into(),
            "from 0.001 to 0.999".into(),
        ),
        (
            "load bic --set smaxx=3".into(),
            "did you mean `smax`?".into(),
        ),
        ("load bic --set smax".into(), "PARAM=VALUE".into()),
        (
            "load reno --set count=bytes".into(),
            "packets or acks".into(),
        ),
        ("load bic --name sixteen_letters_".into(), "1 to 15".into()),
        ("load bic --name a-b".into(), "1 to 15".into()),
        (
            "load bic --name cubic --replace".into(),
            "did not load".into(),
        ),
        ("load bic reno --name both".into(), "exactly one".into()),
        ("unload cubic".into(), "leaves it alone".into()),
        (
            format!("unload {name} {name}x"),
            format!("did you mean `{name}`?"),
        ),
        (
            format!("use {name}x {netns}"),
            format!("did you mean `{name}`?"),
        ),
        (
            format!("use {name} {netns}x"),
            format!("did you mean `{}`?", host.name),
        ),
        (
            format!("use {name} --netns /proc/self/ns/uts"),
            "not a network namespace".to_owned(),
        ),
    ] as [(String, String); _]
    {
        assert_has(&sandbox.refused(&args), &cure);
    }
    assert!(Sandbox::is_registered(&name));
    assert_eq!(host.default_algorithm(), "reno");
}

#[test]
fn one_bad_object_keeps_the_good_ones_out_too() {
    let sandbox = Sandbox::new();
    let good = fixture(&sandbox, "plain");
    for variant in ["unsafe", "unregistrable"] {
        sandbox.refused(&format!("load {good}.o {}.o", fixture(&sandbox, variant)));
        assert!(!Sandbox::is_registered(&good));
        assert!(sandbox.pins().is_empty());
    }
    assert!(sandbox.ok("unload --all").is_empty());
}

#[test]
fn without_root_or_btf_the_machine_is_to_blame() {
    let (sandbox, name) = (Sandbox::new(), unique());
    let load = format!("load bic --name {name}");
    let powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"];
    assert_has(
        &capture(&mut sandbox.command_under(&powerless, &load))
            .exits(3)
            .stderr,
        "sudo",
    );
    let status = capture(&mut sandbox.command_under(&powerless, "status")).exits(0);
    assert_has(&status.stdout, "reno");

    let hidden = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        "mount -t tmpfs none /sys/kernel/btf && exec \"$@\"",
        "sh",
    ];
    let ran = capture(&mut sandbox.command_under(&hidden, &load)).exits(3);
    assert_has(&ran.stderr, "CONFIG_DEBUG_INFO_BTF");
    assert!(!Sandbox::is_registered(&name));
}
