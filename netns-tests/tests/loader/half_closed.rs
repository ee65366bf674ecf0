//! `watch` on connections that one end has closed while the data still flows.

use std::io::{Read, Write};
use std::net::Shutdown;

use crate::hosts::{Route, Sandbox};

#[test]
fn a_sender_is_sampled_whichever_end_has_closed() {
    const BYTES: usize = 300_000;
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::DEEP));
    let name = sandbox.load("bic");
    for (receiver_closes, sender_closes) in [(true, false), (false, true), (true, true)] {
        let mut connection = route.connect(&name);
        // Nothing leaves until the sender has closed.
        route.sender.sh("tc qdisc add dev eth0 root pfifo limit 0");
        if receiver_closes {
            connection.receiver.shutdown(Shutdown::Write).unwrap();
            assert_eq!(connection.sender.read(&mut [0]).unwrap(), 0);
        }
        connection.sender.write_all(&[0; BYTES]).unwrap();
        if sender_closes {
            connection.sender.shutdown(Shutdown::Write).unwrap();
        }
        let filters = format!("--netns {} --port {}", route.sender.name, connection.port());
        let watch = sandbox.watch(&format!("{filters} --interval 0s --json"));
        route.sender.sh("tc qdisc del dev eth0 root");
        connection.receiver.read_exact(&mut vec![0; BYTES]).unwrap();

        let events = watch.stop().lines();
        let samples = events.iter().filter(|event| event["event"] == "sample");
        let samples: Vec<_> = samples.collect();
        let last = samples.last().unwrap_or_else(|| panic!("{events:?}"));
        assert!(last["cc"] == *name && last["w_max"].is_number(), "{last}");
        assert!(
            last["cwnd"].as_u64() > samples[0]["cwnd"].as_u64(),
            "{events:?}"
        );
    }
}
