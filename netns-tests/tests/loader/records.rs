//! What `watch` says of a connection that closes, and of what limits it.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::time::{Duration, Instant};
use std::{fs, thread};

use netns_tests::number;
use serde_json::{Value, json};
use socket2::{SockRef, Socket};

use crate::cgroup::Cgroup;
use crate::hosts::{Connection, Host, Route, Sandbox, Watch, eventually};
use crate::service::{Service, answer};
use crate::share::Setup;
use crate::watch::of;

pub fn wait_until_all_have_closed(host: &Host) {
    eventually("all have closed", || {
        host.sh("ss -Htn state connected exclude time-wait | grep -v FIN-WAIT-2 || true")
            .is_empty()
    });
}

pub fn counter(host: &Host, name: &str) -> f64 {
    let line = host.sh(&format!("nstat -asz {name} | grep {name}"));
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

fn sum(records: &[&Value], field: &str) -> f64 {
    records.iter().map(|record| number(record, field)).sum()
}

#[test]
fn each_end_has_its_bytes_whoever_closes_first() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let older = host.connect();
    let watch = sandbox.watch(&format!("--netns {} --json", host.name));
    let mut expected = Vec::new();
    for (address, asked, answered) in [
        ("127.0.0.1", 0, 0),
        ("::1", 1, 3000),
        ("127.0.0.1", 200_000, 7),
    ] {
        for client_first in [true, false] {
            let mut connection = Connection::open(&host, &host, address, |_, _| {});
            connection.transfer(asked);
            let Connection {
                sender: mut client,
                receiver: mut server,
                ..
            } = connection;
            server.write_all(&vec![0; answered]).unwrap();
            client.read_exact(&mut vec![0; answered]).unwrap();
            let [near, far] = [&client, &server].map(|end| end.local_addr().unwrap());
            expected.extend([
                json!([near, far, asked, answered]),
                json!([far, near, answered, asked]),
            ]);
            drop(if client_first {
                [client, server]
            } else {
                [server, client]
            });
        }
    }
    // Neither of these is a connection.
    let listener = host
        .enter(|| std::net::TcpListener::bind("127.0.0.1:1"))
        .unwrap();
    drop(listener);
    host.enter(|| std::net::TcpStream::connect("127.0.0.1:2"))
        .unwrap_err();
    drop(older);
    wait_until_all_have_closed(&host);

    let events = watch.stop().lines();
    let (timed, untimed): (Vec<_>, Vec<_>) = of(&events, "close")
        .into_iter()
        .partition(|close| close["duration_s"].is_number());
    assert!(
        untimed.len() == 2 && timed.len() == expected.len(),
        "{events:?}"
    );
    for close in timed {
        let found = json!([
            close["local"],
            close["remote"],
            close["bytes"],
            close["bytes_received"]
        ]);
        assert!(
            expected.contains(&found),
            "{close} is not among {expected:?}"
        );
        assert!(
            close["cc"] == "reno" && close["drawn"] == false && close["aborted"] == false,
            "{close}"
        );
    }
}

#[test]
fn retransmissions_and_timeouts_are_those_of_the_namespace() {
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::SHALLOW));
    let filter = format!("--netns {} --json", route.sender.name);
    let [watch, summary] = ["", "--summary"].map(|mode| sandbox.watch(&format!("{filter} {mode}")));
    for is_cut_off in [false, true, false] {
        let mut connection = route.connect("reno");
        connection.transfer(500_000);
        if is_cut_off {
            let timeouts = counter(&route.sender, "TcpExtTCPTimeouts");
            connection.info();
            route.router.set("ip_forward", "0");
            connection.sender.write_all(&[0; 100]).unwrap();
            eventually("it times out", || {
                counter(&route.sender, "TcpExtTCPTimeouts") > timeouts
            });
            route.router.set("ip_forward", "1");
            connection.receiver.read_exact(&mut [0; 100]).unwrap();
        }
    }
    wait_until_all_have_closed(&route.sender);

    let events = watch.stop().lines();
    let closes = of(&events, "close");
    let totals = summary.stop().json();
    for (field, expected) in [
        ("bytes", 1_500_100.0),
        ("retransmits", counter(&route.sender, "TcpRetransSegs")),
        ("timeouts", counter(&route.sender, "TcpExtTCPTimeouts")),
    ] {
        assert!(expected > 0.0, "no {field}");
        assert_eq!(sum(&closes, field), expected, "{field} in {closes:?}");
        assert_eq!(
            number(&totals["algorithms"][0], field),
            expected,
            "{totals}"
        );
    }
    for close in closes {
        assert!(
            number(close, "min_rtt_s") <= number(close, "rtt_s"),
            "{close}"
        );
        assert!(number(close, "delivery_rate_bps") > 0.0, "{close}");
        // The bottleneck's 40 Mbit/s, its burst, and a jiffy of rounding.
        assert!(
            (1e4..50e6).contains(&number(close, "goodput_bps")),
            "{close}"
        );
    }
}

#[test]
fn the_limit_is_whatever_the_sender_waits_for() {
    const LONG: Duration = Duration::from_millis(600);
    const PAUSE: Duration = Duration::from_millis(30);
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::SHALLOW));
    for limit in ["network", "application", "receive_window", "send_buffer"] {
        if limit == "send_buffer" {
            // A slow link keeps the little that fits the buffer in flight, and the window is no limit.
            route.route_options("initcwnd 100");
            route
                .router
                .sh("tc qdisc replace dev forth root tbf rate 1mbit burst 2k limit 1m");
        }
        let prepare = |sender: &Socket, listener: &Socket| match limit {
            "receive_window" => listener.set_recv_buffer_size(10_000).unwrap(),
            "send_buffer" => sender.set_send_buffer_size(8000).unwrap(),
            _ => {}
        };
        let watch = sandbox.watch(&format!(
            "--netns {} --interval 50ms --json",
            route.sender.name
        ));
        let started = Instant::now();
        let Connection {
            mut sender,
            mut receiver,
            ..
        } = Connection::open(&route.sender, &route.receiver, Route::V4, prepare);
        thread::scope(|scope| {
            scope.spawn(move || {
                while receiver.read(&mut [0; 100_000]).unwrap() > 0 {
                    if limit == "receive_window" {
                        thread::sleep(PAUSE);
                    }
                }
            });
            match limit {
                "application" => (0..LONG.div_duration_f32(PAUSE) as u32).for_each(|_| {
                    sender.write_all(&[0; 1000]).unwrap();
                    thread::sleep(PAUSE);
                }),
                "network" => sender.write_all(&vec![0; 3_000_000]).unwrap(),
                "receive_window" => sender.write_all(&vec![0; 300_000]).unwrap(),
                _ => sender.write_all(&vec![0; 100_000]).unwrap(),
            }
            drop(sender);
        });
        wait_until_all_have_closed(&route.sender);
        let elapsed_s = started.elapsed().as_secs_f64();

        let events = watch.stop().lines();
        let (samples, close) = (of(&events, "sample"), of(&events, "close")[0]);
        let limited = samples.iter().filter(|sample| sample["limit"] == limit);
        assert!(2 * limited.count() > samples.len(), "{limit}: {samples:?}");
        let duration_s = number(close, "duration_s");
        assert!(
            (LONG.as_secs_f64() / 2.0..elapsed_s).contains(&duration_s),
            "{close}"
        );
        assert!(
            number(close, &format!("limited_s.{limit}")) > duration_s / 2.0,
            "{limit}: {close}"
        );

        // The samples' throughputs add up to what was delivered, but for the two ends.
        let bytes = |pair: &[&Value]| {
            number(pair[1], "throughput_bps") / 8.0
                * (number(pair[1], "time_s") - number(pair[0], "time_s"))
        };
        let part = samples.windows(2).map(bytes).sum::<f64>() / number(close, "bytes");
        assert!(
            (0.4..1.05).contains(&part),
            "{limit}: {part} in {samples:?}"
        );
    }
}

#[test]
fn a_reset_with_data_undelivered_is_an_abort() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let watch = sandbox.watch(&format!("--netns {} --json", host.name));
    let connection = host.connect();
    let port = connection.port();
    connection.sender.set_nonblocking(true).unwrap();
    let error = io::copy(&mut io::repeat(0), &mut &connection.sender).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::WouldBlock);
    connection.sender.shutdown(Shutdown::Write).unwrap();
    SockRef::from(&connection.receiver)
        .set_linger(Some(Duration::ZERO))
        .unwrap();
    drop(connection);
    wait_until_all_have_closed(&host);

    let events = watch.stop().lines();
    let closes = of(&events, "close");
    assert_eq!(closes.len(), 2);
    for close in closes {
        assert_eq!(
            close["aborted"],
            close["local"] == format!("127.0.0.1:{port}"),
            "{close}"
        );
    }
}

#[test]
fn filters_by_network_and_by_cgroup_across_a_restart() {
    let slice = Cgroup::new(None);
    let Setup {
        listener,
        service,
        sandbox,
        host,
        cgroup,
    } = Setup::new(Some(&slice));
    let filters = [
        slice.flag(),
        cgroup.flag(),
        "--address 127.8.0.0/13".into(),
        "--address ::/120".into(),
    ];
    let watches =
        filters.map(|filter| sandbox.watch(&format!("--netns {} {filter} --json", host.name)));
    answer(service.connect(&listener), 1);
    for address in [
        "127.7.255.255",
        "127.8.0.1",
        "127.15.0.1",
        "127.16.0.1",
        "::1",
    ] {
        Connection::open(&host, &host, address, |_, _| {}).transfer(1);
    }
    drop((listener, service));
    wait_until_all_have_closed(&host);
    eventually("the cgroup is empty", || fs::remove_dir(&cgroup.0).is_ok());
    fs::create_dir(&cgroup.0).unwrap();

    let service = Service::start(&cgroup, &host);
    let (listener, mut made) = (service.listen(), 1);
    let heard = |watch: &Watch| watch.so_far().matches(r#""close""#).count();
    eventually("the watch follows", || {
        answer(service.connect(&listener), 1);
        made += 1;
        heard(&watches[1]) > 2
    });
    wait_until_all_have_closed(&host);
    let [in_slice, _, in_v4, in_v6] = watches.map(|watch| of(&watch.stop().lines(), "close").len());
    assert_eq!([in_slice, in_v4, in_v6], [2 * made, 4, 2]);
}
