//! Losses real and spurious, switching, IPv6 and huge windows, on veth.

use std::io::Write;
use std::thread;
use std::time::Duration;

use serde_json::Value;
use socket2::SockRef;

use crate::hosts::{Route, Sandbox, eventually};
use crate::load_all;

#[test]
fn iperf3_runs_each_over_ipv6_through_losses() {
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::SHALLOW));
    for algorithm in load_all(&sandbox) {
        let _server = route.receiver.iperf3_server();
        let line = format!(
            "iperf3 -c {} -C {} -n 600k -l 8k -w 100k -i 0.1 --json",
            Route::V6,
            algorithm.name
        );
        let report: Value = serde_json::from_str(&route.sender.sh(&line)).unwrap();
        assert_eq!(
            report["end"]["sender_tcp_congestion"], *algorithm.name,
            "{report}"
        );
        assert!(
            report["end"]["sum_sent"]["retransmits"].as_u64() > Some(0),
            "{report}"
        );
        assert!(
            report["end"]["sum_received"]["bytes"].as_u64() > Some(300_000),
            "{report}"
        );
    }
}

#[test]
fn a_live_socket_switches_among_them_in_any_state() {
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::SHALLOW));
    let algorithms = load_all(&sandbox);
    let names: Vec<_> = algorithms
        .iter()
        .map(|algorithm| &*algorithm.name)
        .chain(["cubic"])
        .collect();
    let mut connection = route.connect("cubic");
    let socket = connection.sender.try_clone().unwrap();
    let mut switches = 0;
    thread::scope(|scope| {
        let transfer = scope.spawn(|| connection.transfer(3_000_000));
        while !transfer.is_finished() {
            // In an order that brings every pair together.
            let name = names[(switches * (1 + switches / 7 % 6)) % 7];
            SockRef::from(&socket)
                .set_tcp_congestion(name.as_bytes())
                .unwrap();
            switches += 1;
            thread::sleep(Duration::from_millis(3));
        }
    });
    let info = connection.info();
    assert!(
        switches >= 14 && info.number("bytes_retrans") > 0.0,
        "{switches} {info:?}"
    );
    assert!(
        info.get("cwnd")
            .is_some_and(|cwnd| (1.0..1000.0).contains(&cwnd)),
        "{info:?}"
    );
}

#[test]
fn a_spurious_timeout_is_undone() {
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::DEEP));
    route.sender.set("tcp_slow_start_after_idle", "0");
    route.sender.set("tcp_early_retrans", "0");
    let algorithms = load_all(&sandbox);
    let mut connections = algorithms
        .each_ref()
        .map(|algorithm| route.connect(&algorithm.name));
    let before = connections.each_mut().map(|connection| {
        connection.transfer(200_000);
        connection.info().number("cwnd")
    });

    // Hold the ACKs up, losing none, until every sender has timed out.
    let acks = |rate| {
        route.router.sh(&format!(
            "tc qdisc replace dev back root tbf rate {rate} burst 1600 limit 1m"
        ))
    };
    acks("8bit");
    connections[0].receiver.write_all(&[0; 1448]).unwrap();
    connections[0].receiver.write_all(&[0; 1448]).unwrap();
    connections
        .iter_mut()
        .for_each(|connection| connection.transfer(4000));
    eventually("all have timed out", || {
        route.sender.sh("ss -Htin").matches("backoff:").count() == 6
    });
    let watch = sandbox.watch(&format!(
        "--netns {} --cc {} --interval 0s --json",
        route.sender.name, algorithms[2].name
    ));
    acks("1gbit");
    connections[0].receiver.write_all(&[0]).unwrap();

    for ((algorithm, connection), before) in algorithms.iter().zip(&mut connections).zip(before) {
        let info = connection.info();
        assert!(
            before > 15.0 && info.number("cwnd") >= before,
            "{algorithm:?} from {before}: {info:?}"
        );
        assert!(
            info.number("bytes_retrans") > 0.0 && info.get("ssthresh").is_none(),
            "{info:?}"
        );
    }
    let events = watch.stop().lines();
    assert!(
        events
            .iter()
            .any(|event| event["state"] == "loss" && event["cwnd"] == 1),
        "{events:?}"
    );
}

#[test]
fn a_window_of_a_million_packets_is_cut_by_the_right_fraction() {
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::SHALLOW));
    route.sender.set("tcp_slow_start_after_idle", "0");
    route.route_options("initcwnd 1000000");
    let algorithms = load_all(&sandbox);
    let watch = sandbox.watch(&format!("--netns {} --losses --json", route.sender.name));
    for algorithm in &algorithms {
        route.connect(&algorithm.name).transfer(100_000);
    }
    let events = watch.stop().lines();
    for (algorithm, kept) in algorithms.iter().zip([0.5, 0.5, 0.875, 0.875, 0.9, 0.875]) {
        let cut = events
            .iter()
            .find(|event| event["cc"] == *algorithm.name)
            .unwrap();
        assert_eq!(cut["cwnd"], 1_000_000);
        assert!(
            (cut["ssthresh"].as_f64().unwrap() - kept * 1e6).abs() <= 1.0,
            "{algorithm:?} {cut}"
        );
    }
}
