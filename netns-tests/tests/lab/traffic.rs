use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use netns_tests::{capture, number};
use nix::sched::{CloneFlags, setns};
use nix::sys::signal::{Signal, kill};
use serde_json::Value;

use crate::{Bench, usual_link};

/// The shortest round trip in ms, which a busy machine does not change, and the answers.
pub fn ping(bench: &Bench, flags: &str) -> (f64, f64) {
    let report = bench.sender(&format!("ping -q {flags} 10.0.2.2"));
    let shortest = report
        .split(" = ")
        .nth(1)
        .unwrap()
        .split('/')
        .next()
        .unwrap();
    let received = report
        .split(" received")
        .next()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap();
    (shortest.parse().unwrap(), received.parse().unwrap())
}

pub fn iperf3(bench: &Bench, flags: &str) -> Value {
    let mut server = bench
        .inside("rcv", "iperf3 -s -1 --forceflush")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
    let is_listening = lines.any(|line| line.unwrap().contains("listening"));
    let client = capture(&mut bench.inside("snd", &format!("iperf3 -J -c 10.0.2.2 {flags}")));
    server.kill().unwrap();
    server.wait().unwrap();
    assert!(is_listening);
    serde_json::from_str(&client.exits(0).stdout).unwrap()
}

/// Serves `body` once from the sender, and returns what curl stored at the receiver.
fn download(bench: &Bench, body: Vec<u8>) -> Vec<u8> {
    let namespace = File::open(format!("/run/netns/{}-snd", bench.name)).unwrap();
    let listen = move || {
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
        TcpListener::bind("10.0.1.1:80").unwrap()
    };
    let listener = thread::spawn(listen).join().unwrap();
    thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        assert!(
            BufReader::new(&stream)
                .lines()
                .any(|line| line.unwrap().is_empty())
        );
        write!(
            stream,
            "HTTP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n",
            body.len()
        )
        .unwrap();
        stream.write_all(&body).unwrap();
    });
    let file = bench.state.path().join("download");
    capture(
        bench
            .inside(
                "rcv",
                "curl -sSf --noproxy * --max-time 60 http://10.0.1.1/ -o",
            )
            .arg(&file),
    )
    .exits(0);
    fs::read(file).unwrap()
}

#[test]
fn a_lab_has_the_scenarios_round_trip_rate_and_algorithm() {
    let bench = Bench::new();
    let lab = bench.up("--cc bpf_bic --rate 4Mbit --rtt 40ms");
    assert_eq!(lab["link"], usual_link());
    assert_eq!(
        [&lab["sender_address"], &lab["receiver_address"]],
        ["10.0.1.1", "10.0.2.2"]
    );

    let (rtt_ms, _) = ping(&bench, "-c 20 -i 0.02");
    assert!((38.0..42.0).contains(&rtt_ms), "{rtt_ms}");

    let tcp = iperf3(&bench, "-t 3 -O 1");
    assert_eq!(tcp["end"]["sender_tcp_congestion"], lab["cc"]);
    // The rate counts headers, and iperf3 does not.
    let rate = number(&tcp, "end.sum_received.bits_per_second") * 1500.0 / 1448.0;
    assert!((rate / 4e6 - 1.0).abs() < 0.05, "{rate}");
    assert!(number(&bench.listed(), "forward.dropped") > 0.0);

    let other = lab["algorithms"][1].as_str().unwrap();
    bench.sender(&format!("sysctl net.ipv4.tcp_congestion_control={other}"));
    assert_eq!(
        iperf3(&bench, "-n 10k -l 10k")["end"]["sender_tcp_congestion"],
        other
    );
}

#[test]
fn a_lossy_lab_loses_its_share_and_spoils_no_download() {
    let mut links = vec!["step", usual_link()];
    links.dedup();
    for link in links {
        let bench = Bench::new();
        bench.up(&format!(
            "--link {link} --cc reno --rate 10Mbit --rtt 4ms --buffer 200pkt --loss 10%"
        ));
        let (_, answered) = ping(&bench, "-c 2500 -i 0.001 -l 10");
        // Five standard deviations.
        assert!((answered - 2250.0).abs() < 75.0, "{answered} on {link}");
        let counted = bench.listed();
        assert_eq!(
            number(&counted, "forward.lost") + number(&counted, "forward.delivered"),
            2500.0
        );
        assert_eq!(
            counted["forward"]["delivered"],
            counted["reverse"]["delivered"]
        );

        let body: Vec<u8> = (0..30_000u32)
            .flat_map(|word| word.wrapping_mul(2_654_435_761).to_le_bytes())
            .collect();
        assert!(download(&bench, body.clone()) == body, "on {link}");
    }
}

#[test]
fn a_relay_that_falls_behind_says_so() {
    let bench = Bench::new();
    assert_eq!(
        bench.up("--link step --cc reno --rate 10Mbit --rtt 1s")["state"],
        "up"
    );
    let mut ping = bench
        .inside("snd", "ping -q -c 1 10.0.2.2")
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    while number(&bench.listed(), "forward.delivered") == 0.0 {
        assert!(ping.try_wait().unwrap().is_none());
        thread::sleep(Duration::from_millis(50));
    }
    // The answer is on its way, and due in half a second at most.
    kill(bench.relay(), Signal::SIGSTOP).unwrap();
    thread::sleep(Duration::from_secs(1));
    kill(bench.relay(), Signal::SIGCONT).unwrap();
    assert!(ping.wait().unwrap().success());

    let listed = bench.listed();
    assert_eq!(
        (&listed["state"], &listed["behind"]),
        (&"behind".into(), &true.into())
    );
    assert!(number(&listed, "max_lag_s") >= 0.5);
    let table = bench.net("list").exits(0);
    assert!(
        table.stdout.contains("behind") && table.stderr.contains("fell behind"),
        "{table:?}"
    );
}

#[test]
fn an_algorithm_that_needs_ecn_gets_it() {
    let bench = Bench::new();
    let object = bench.state.path().join("needy.o");
    fs::copy(concat!(env!("OUT_DIR"), "/needs_ecn.o"), &object).unwrap();
    bench.up(&format!("--cc {} --rate 4Mbit --rtt 4ms", object.display()));
    let inside = |role: &str| {
        let namespace = File::open(format!("/run/netns/{}-{role}", bench.name)).unwrap();
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
    };
    let connect = || {
        inside("rcv");
        let listener = TcpListener::bind("10.0.2.2:80").unwrap();
        inside("snd");
        (TcpStream::connect("10.0.2.2:80").unwrap(), listener)
    };
    let _open = thread::scope(|scope| scope.spawn(connect).join().unwrap());
    let info = bench.sender("ss -Htino");
    assert!(info.contains(" ecn "), "{info}");
}
