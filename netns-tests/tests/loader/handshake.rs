//! What an algorithm asks of the handshake, it gets through a cgroup as through the sysctl.

use std::fs;

use crate::cgroup::Cgroup;
use crate::fixture;
use crate::hosts::{Host, Sandbox, assert_has, eventually};

/// What `ss` says of the client and of the server, once iperf3's first connection is up.
fn ends(host: &Host, address: &str, [client, server]: [&Cgroup; 2]) -> [String; 2] {
    let _server = host.start(&server.around("iperf3 --server 2>/dev/null"));
    eventually("iperf3 listens", || !host.sh("ss -Hltn").is_empty());
    let _client =
        host.start(&client.around(&format!("iperf3 -c {address} -u -b 1k -t 600 2>/dev/null")));
    ["dport", "sport"].map(|side| {
        let mut info = String::new();
        eventually("the connection is up", || {
            info = host.sh(&format!("ss -Htino state established {side} = :5201"));
            info.contains("bytes_received")
        });
        info
    })
}

#[test]
fn the_threshold_that_init_sets_survives_in_both_directions() {
    let (service, sandbox) = (Cgroup::new(None), Sandbox::new());
    let name = sandbox.load(&format!("{}.o", fixture(&sandbox, "threshold")));
    sandbox.ok(&format!("use {name} {}", service.flag()));
    for address in ["127.0.0.1", "::1", "::ffff:127.0.0.1"] {
        for info in ends(&Host::new(), address, [&service; 2]) {
            assert_has(&info, &name);
            assert_has(&info, "ssthresh:77 ");
        }
    }
}

#[test]
fn ecn_is_agreed_for_as_long_as_the_code_under_the_name_needs_it() {
    let (service, other, sandbox) = (Cgroup::new(None), Cgroup::new(None), Sandbox::new());
    let has_ecn = |cgroups, sysctl| {
        let host = Host::new();
        host.set("tcp_ecn", sysctl);
        ends(&host, "127.0.0.1", cgroups).map(|info| info.contains(" ecn "))
    };
    let needy = fixture(&sandbox, "needs_ecn");
    let name = sandbox.load(&format!("{needy}.o"));
    sandbox.ok(&format!("use {name} {}", service.flag()));
    assert_eq!(has_ecn([&service, &service], "0"), [true; 2]);
    assert_eq!(has_ecn([&service, &other], "0"), [false; 2]);

    sandbox.ok(&format!("load reno --name {name} --replace"));
    assert_eq!(has_ecn([&service, &service], "0"), [false; 2]);
    assert_eq!(has_ecn([&service, &service], "1"), [true; 2]);
    sandbox.ok(&format!("load {needy}.o --name {name} --replace"));
    assert_eq!(has_ecn([&service, &service], "0"), [true; 2]);
}

#[test]
fn a_selection_by_an_earlier_release_is_undone_all_the_same() {
    let (service, sandbox) = (Cgroup::new(None), Sandbox::new());
    sandbox.ok(&format!("use reno {}", service.flag()));
    let path = sandbox.dir().join("state/ledger.json");
    let mut ledger: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    let choice = ledger["cgroups"][0].as_object_mut().unwrap();
    choice.remove("outgoing").unwrap();
    choice.remove("needs_ecn").unwrap();
    fs::write(path, ledger.to_string()).unwrap();
    sandbox.ok(&format!("use --undo {}", service.flag()));
    assert_eq!(service.programs(), 0);
}
