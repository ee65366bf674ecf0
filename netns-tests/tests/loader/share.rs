//! `use --share`.

use std::collections::BTreeSet;
use std::net::TcpListener;
use std::{fs, thread};

use serde_json::json;

use crate::cgroup::Cgroup;
use crate::fixture;
use crate::hosts::{Host, Sandbox, assert_has, unique, unless_emulated};
use crate::service::{Service, algorithm, answer, join};

/// A service that talks to itself, in a namespace whose default is `reno`.
pub struct Setup {
    pub listener: TcpListener,
    pub service: Service,
    pub sandbox: Sandbox,
    pub host: Host,
    pub cgroup: Cgroup,
}

impl Setup {
    pub fn new(parent: Option<&Cgroup>) -> Self {
        let (cgroup, host) = (Cgroup::new(parent), Host::new());
        // Or they would pile up for a minute.
        host.set("tcp_max_tw_buckets", "0");
        let service = Service::start(&cgroup, &host);
        Self {
            listener: service.listen(),
            service,
            sandbox: Sandbox::new(),
            host,
            cgroup,
        }
    }

    /// `cwndlab use` for the service. Returns what it says.
    #[track_caller]
    pub fn select(&self, words: &str) -> String {
        let line = format!("use {words} {}", self.cgroup.flag());
        self.sandbox.call(&line).exits(0).stdout
    }

    /// Makes a connection, and returns the algorithms of its client and its server.
    pub fn exchange(&self, bytes: usize) -> [String; 2] {
        let ends = self.service.connect(&self.listener);
        let algorithms = ends.each_ref().map(algorithm);
        answer(ends, bytes);
        algorithms
    }

    /// Among 120 ends, one of three algorithms with a chance of a quarter is absent once in 10^14.
    #[track_caller]
    fn assert_gets(&self, expected: &[&str]) {
        let found = BTreeSet::from_iter((0..60).flat_map(|_| self.exchange(1)));
        assert_eq!(found, expected.iter().map(|&name| name.into()).collect());
    }
}

#[test]
fn connections_in_and_out_are_drawn_by_chance() {
    let (setup, count) = (Setup::new(None), unless_emulated(10_000, 1000));
    let ours = setup.sandbox.load("bic");
    for (name, percent) in [
        (&*ours, 0),
        (&ours, 1),
        (&ours, 5),
        ("cubic", 50),
        (&ours, 100),
    ] {
        setup.select(&format!("{name} --share {percent}%"));
        let draws = Vec::from_iter((0..count).map(|_| setup.exchange(1).map(|got| got == name)));
        let share = f64::from(percent) / 100.0;
        // The two ends are drawn apart, though their sockets are made one after the other.
        for (what, ends, chance) in [
            ("out", 0..1, share),
            ("in", 1..2, share),
            ("both", 0..2, share * share),
        ] {
            let won = draws
                .iter()
                .filter(|draw| !draw[ends.clone()].contains(&false))
                .count();
            let expected = f64::from(count) * chance;
            let deviation = (expected * (1.0 - chance)).sqrt();
            println!(
                "{percent}% {what}: {won} of {count}, for {expected:.0} with a deviation of {deviation:.1}"
            );
            // Five deviations are too few where only a handful are expected.
            if expected >= 10.0 || chance == 0.0 {
                assert!(
                    (won as f64 - expected).abs() <= 5.0 * deviation,
                    "{won} {what} at {percent}%"
                );
            }
        }
    }
}

#[test]
fn no_connection_fails_while_the_share_changes() {
    let setup = Setup::new(None);
    let name = setup.sandbox.load("bic");
    setup.select("cubic");
    thread::scope(|scope| {
        let operator = scope.spawn(|| {
            for share in ["5%", "50%", "100%", "0%", "90%"] {
                setup.select(&format!("{name} --share {share}"));
            }
            setup.select("--undo");
            setup.select(&format!("{name} --share 50%"));
            setup.sandbox.ok(&format!("unload {name}"));
        });
        let mut found = BTreeSet::new();
        while !operator.is_finished() {
            found.extend(setup.exchange(20_000));
        }
        // Never the namespace's default, which would show a moment without a selection.
        assert_eq!(found, BTreeSet::from([name.clone(), "cubic".into()]));
    });
    assert_eq!(setup.cgroup.programs(), 1);
}

#[test]
fn the_rest_keep_what_they_would_have_had() {
    let slice = Cgroup::new(None);
    let setup = Setup::new(Some(&slice));
    let [tried, outer] = ["bic", "stcp"].map(|what| setup.sandbox.load(what));
    assert_has(
        &setup.select(&format!("{tried} --share 50%")),
        "50% of new connections get",
    );
    setup.assert_gets(&[&tried, "reno"]);
    setup
        .sandbox
        .ok(&format!("use {outer} {} --share 50%", slice.flag()));
    setup.assert_gets(&[&tried, &outer, "reno"]);

    let chosen = |_| {
        let socket = setup.service.socket();
        socket.set_tcp_congestion(b"cubic").unwrap();
        algorithm(&join(socket, &setup.listener)[0])
    };
    assert_eq!(Vec::from_iter((0..30).map(chosen)), ["cubic"; 30]);

    setup.select("cubic");
    setup.assert_gets(&["cubic"]);
    assert_has(
        &setup.select(&format!("{tried} --share 50%")),
        "and the rest cubic",
    );
    setup.assert_gets(&[&tried, "cubic"]);
    assert_has(&setup.select("--undo"), "new connections get cubic");
    setup.assert_gets(&["cubic"]);
    // Narrowed from all to half.
    setup.select("cubic --share 50%");
    setup.assert_gets(&["cubic", &outer, "reno"]);
}

#[test(needs(NativeSpeed))]
fn status_shows_it_and_unload_ends_it_for_the_kernels_algorithms_too() {
    let setup = Setup::new(None);
    setup.select("cubic --share 2.5%");
    let shares = json!([{"cgroup": setup.cgroup.0, "share": 0.025}]);
    assert_eq!(setup.sandbox.status("cubic")["shares"], shares);
    let shown = format!("{} (2.5%)", setup.cgroup.0.display());
    assert_has(&setup.sandbox.call("status").stdout, &shown);

    for (words, cure) in [
        ("105%", "from 0% to 100%"),
        ("-5%", "from 0% to 100%"),
        ("5", "such as 5%"),
    ] {
        let line = format!("use cubic {} --share {words}", setup.cgroup.flag());
        assert_has(&setup.sandbox.refused(&line), cure);
    }
    let alone = setup.sandbox.call_in(&setup.host, "use reno --share 5%");
    assert_has(&alone.exits(2).stderr, "--cgroup /system.slice");
    assert_eq!(setup.sandbox.status("cubic")["shares"], shares);

    setup.sandbox.ok("unload cubic");
    assert_eq!(setup.cgroup.programs(), 0);
    assert_has(&setup.sandbox.refused("unload cubic"), "did not load");
}

#[test]
fn only_those_that_win_the_draw_agree_to_ecn() {
    let setup = Setup::new(None);
    let needy = setup
        .sandbox
        .load(&format!("{}.o", fixture(&setup.sandbox, "needs_ecn")));
    setup.host.set("tcp_ecn", "0");
    setup.select(&format!("{needy} --share 50%"));
    let connections = Vec::from_iter((0..80).map(|_| setup.service.connect(&setup.listener)));
    let sockets = setup.host.sh(&format!(
        "ss -HtinoO state established sport = :{}",
        setup.listener.local_addr().unwrap().port()
    ));
    for [client, server] in &connections {
        let peer = format!("{} ", client.local_addr().unwrap());
        let line = sockets.lines().find(|line| line.contains(&peer)).unwrap();
        let both_won = [client, server].map(algorithm) == [&*needy; 2];
        assert_eq!(line.contains(" ecn "), both_won, "{line}");
    }
}

#[test(needs(NativeSpeed))]
fn the_configuration_file_holds_it() {
    let (setup, name) = (Setup::new(None), unique());
    let reload = |uses: &[(&str, &str)]| {
        let mut text = format!("[[load]]\nalgorithm = 'bic'\nname = '{name}'\n");
        text += "[[use]]\nalgorithm = 'reno'\ncgroup = '/not/started'\n";
        for (algorithm, share) in uses {
            let cgroup = setup.cgroup.0.display();
            text += &format!("[[use]]\nalgorithm = '{algorithm}'\ncgroup = '{cgroup}'\n{share}\n");
        }
        fs::write(setup.sandbox.dir().join("config.toml"), text).unwrap();
        setup.sandbox.call("load --config config.toml")
    };
    let first = reload(&[("cubic", ""), (&name, "share = '50%'")]).exits(0);
    assert_has(
        &first.stderr,
        "config.toml:6: there is no cgroup /not/started",
    );
    setup.assert_gets(&[&name, "cubic"]);
    assert_has(
        &reload(&[(&name, "share = '500%'")]).exits(2).stderr,
        "config.toml:10:",
    );
    setup.assert_gets(&[&name, "cubic"]);
    reload(&[("cubic", "share = 0.5")]).exits(0);
    setup.assert_gets(&["cubic", "reno"]);
    reload(&[]).exits(0);
    assert_eq!(setup.cgroup.programs(), 0);

    // What was selected by hand outlasts the file's.
    setup.select("reno --share 50%");
    reload(&[("cubic", "")]).exits(0);
    setup.assert_gets(&["cubic", "reno"]);
    setup.sandbox.ok("unload --config");
    setup.assert_gets(&["reno"]);
    assert_eq!(setup.cgroup.programs(), 1);
}
