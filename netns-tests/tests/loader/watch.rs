//! `watch`. Every one here is confined to a namespace of the test's.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::hosts::{Connection, Host, Route, Sandbox, assert_has};

pub fn of<'a>(events: &'a [Value], kind: &str) -> Vec<&'a Value> {
    events
        .iter()
        .filter(|event| event["event"] == kind)
        .collect()
}

#[test]
fn shows_bics_window_maximum_regime_and_losses() {
    let (sandbox, route) = (Sandbox::new(), Route::new("burst 16k limit 100k"));
    let name = sandbox.load("bic");
    let filters = format!("--netns {} --cc {name}", route.sender.name);
    let lines = sandbox.watch(&format!("{filters} --interval 0s --json"));
    let losses = sandbox.watch(&format!("{filters} --losses --json"));
    let table = sandbox.watch(&format!("{filters} --interval 100ms"));
    let mut connection = route.connect(&name);
    connection.transfer(3_000_000);
    route.connect("reno").transfer(10_000);

    let events = lines.stop().lines();
    let (summary, events) = events.split_last().unwrap();
    assert_eq!([&summary["events"], &summary["missed"]], [events.len(), 0]);
    for event in events {
        assert_eq!(event["local"], format!("10.0.1.1:{}", connection.port()));
        assert_eq!(
            [&event["cc"], &event["netns"]],
            [&*name, &route.sender.name]
        );
    }
    let samples = of(events, "sample");
    assert_eq!(samples[0]["regime"], "slow_start");
    assert!(samples[0]["ssthresh"].is_null() && samples[0]["w_max"] == 0.0);
    assert!(
        samples
            .iter()
            .any(|sample| sample["regime"] == "binary_search")
    );

    let cut = of(events, "recovery")[0];
    let window = cut["cwnd"].as_u64().unwrap();
    assert_eq!(cut["w_max"], window as f64);
    assert_eq!(cut["ssthresh"], window * 7 / 8);

    let losses = losses.stop().lines();
    assert_eq!(of(&losses, "recovery").len(), of(events, "recovery").len());
    assert!(of(&losses, "sample").is_empty());
    let table = table.stop().stdout;
    for part in [
        "ssthresh",
        "w_max",
        "regime",
        "loss event",
        &name,
        "0 missed",
    ] {
        assert_has(&table, part);
    }
}

#[test]
fn a_file_gets_each_sample_once_and_in_order() {
    let (sandbox, route) = (Sandbox::new(), Route::new("burst 16k limit 100k"));
    let watch = sandbox.watch(&format!("--netns {} --interval 0s", route.sender.name));
    route.connect("reno").transfer(500_000);
    // The table is drawn several times more after the connection has closed.
    std::thread::sleep(std::time::Duration::from_millis(400));

    let text = watch.stop().stdout;
    let (table, summary) = text.trim_end().rsplit_once('\n').unwrap();
    let first_words = table
        .lines()
        .filter_map(|row| row.split_whitespace().next());
    let times = Vec::from_iter(first_words.filter_map(|word| word.parse::<f64>().ok()));
    assert!(times.len() > 10 && times.is_sorted(), "{text}");
    assert_eq!(summary, format!("{} events, 0 missed", times.len()));
}

#[test]
fn filters_by_port_and_address_and_keeps_to_its_interval() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let mut connections = ["127.0.0.1", "127.0.0.2", "::1"]
        .map(|address| Connection::open(&host, &host, address, |_, _| {}));
    let filters = [
        format!("--port {}", connections[0].port()),
        "--address 127.0.0.2".into(),
        "--address ::1".into(),
    ];
    let watch = |filter| {
        sandbox.watch(&format!(
            "--netns {} {filter} --interval 3600s --json",
            host.name
        ))
    };
    let watches = filters.map(watch);
    for connection in &mut connections {
        connection.transfer(300_000);
        connection.info();
    }
    for (watch, connection) in watches.into_iter().zip(&connections) {
        let events = watch.stop().lines();
        let [sample] = of(&events, "sample")[..] else {
            panic!("{events:?}");
        };
        assert_eq!(
            sample["remote"],
            connection.sender.peer_addr().unwrap().to_string()
        );
        assert!(sample["cc"] == "reno" && sample["w_max"].is_null() && sample["regime"].is_null());
    }
}

#[test]
fn counts_what_a_stalled_reader_misses() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let mut connection = host.connect();
    let watch = sandbox.watch(&format!(
        "--netns {} --interval 0s --ring 4 --json",
        host.name
    ));
    watch.signal(Signal::SIGSTOP);
    (0..2000).for_each(|_| connection.transfer(100));
    let acks = connection.info().number("segs_in");
    watch.signal(Signal::SIGCONT);

    let events = watch.stop().lines();
    let count = |event: &Value, name| event[name].as_f64().unwrap();
    let summary = events.last().unwrap();
    assert!(count(summary, "missed") > 0.0);
    // The SYN-ACK came before the watch.
    assert_eq!(
        count(summary, "events") + count(summary, "missed"),
        acks - 1.0
    );
    let reported = of(&events, "missed")
        .into_iter()
        .map(|event| count(event, "count"));
    assert_eq!(reported.sum::<f64>(), count(summary, "missed"));
}
