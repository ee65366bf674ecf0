//! What must hold a window back, and what must not.

use std::thread;
use std::time::Duration;

use crate::hosts::{Connection, Route, Sandbox};
use crate::load_all;

/// About 280 packets.
const BULK: usize = 400_000;

fn quiet_route() -> Route {
    let route = Route::new(Route::DEEP);
    route.sender.set("tcp_slow_start_after_idle", "0");
    // A busy machine must not pass for a lossy path.
    route.sender.set("tcp_early_retrans", "0");
    route.route_options("rto_min 10s");
    route
}

#[test]
fn no_growth_while_the_application_or_the_receiver_is_the_limit() {
    let (sandbox, route) = (Sandbox::new(), quiet_route());
    for algorithm in load_all(&sandbox) {
        let mut connection = route.connect(&algorithm.name);
        for _ in 0..50 {
            connection.transfer(1000);
            // The answer carries the ACK, so one packet at most is ever in flight.
            std::io::Write::write_all(&mut connection.receiver, b"!").unwrap();
            std::io::Read::read_exact(&mut connection.sender, &mut [0]).unwrap();
        }
        assert_eq!(connection.info().number("cwnd"), 10.0, "{algorithm:?}");
        connection.transfer(BULK);
        assert!(connection.info().number("cwnd") > 25.0, "{algorithm:?}");

        let mut connection = Connection::open(
            &route.sender,
            &route.receiver,
            Route::V4,
            |sender, listener| {
                sender
                    .set_tcp_congestion(algorithm.name.as_bytes())
                    .unwrap();
                listener.set_recv_buffer_size(8000).unwrap();
            },
        );
        connection.transfer(BULK);
        // The receiver takes 11 packets at most. Slow start may reach twice that, plus one ACK's worth.
        let info = connection.info();
        assert!(info.number("cwnd") <= 33.0, "{algorithm:?} {info:?}");
    }
}

#[test]
fn the_routes_clamp_holds() {
    let (sandbox, route) = (Sandbox::new(), quiet_route());
    route.route_options("rto_min 10s cwnd lock 16");
    // Recent kernels read the clamp from the metrics that an earlier connection saved.
    route.sender.set("tcp_no_metrics_save", "0");
    route.connect("reno").transfer(10_000);
    crate::hosts::eventually("the metrics are saved", || {
        !route.sender.sh("ip tcp_metrics").is_empty()
    });
    for algorithm in load_all(&sandbox) {
        let mut connection = route.connect(&algorithm.name);
        connection.transfer(BULK / 2);
        assert_eq!(connection.info().number("cwnd"), 16.0, "{algorithm:?}");
    }
}

#[test]
fn stretched_acks_count_for_all_that_they_cover_and_pacing_follows() {
    let (sandbox, route) = (Sandbox::new(), quiet_route());
    for algorithm in load_all(&sandbox) {
        let mut connection = route.connect(&algorithm.name);
        connection.transfer(BULK);
        let info = connection.info();
        let (acks, cwnd) = (info.number("segs_in"), info.number("cwnd"));
        assert!(
            info.number("data_segs_out") > 2.0 * acks,
            "no offload: {info:?}"
        );
        // Tahoe counts ACKs, as its paper does.
        assert_eq!(
            cwnd > 10.0 + acks,
            algorithm.kind != "tahoe",
            "{algorithm:?} {info:?}"
        );

        let window_per_round_trip = cwnd * info.number("mss") * 8.0 / (info.number("rtt") / 1e3);
        let headroom = info.number("pacing_rate") / window_per_round_trip;
        assert!((headroom - 2.0).abs() < 0.05, "{algorithm:?} {info:?}");
    }
}

#[test]
fn an_idle_connection_restarts_unless_the_sysctl_says_not_to() {
    let (sandbox, route) = (Sandbox::new(), quiet_route());
    route.route_options("rto_min 500ms");
    let algorithms = load_all(&sandbox);
    let grown = |name| {
        let mut connection = route.connect(name);
        connection.transfer(BULK);
        (connection.info(), connection)
    };
    let mut pairs = algorithms
        .each_ref()
        .map(|algorithm| [grown(&algorithm.name), grown(&algorithm.name)]);
    let longest = pairs
        .iter()
        .flatten()
        .map(|(info, _)| info.number("rto"))
        .fold(0.0, f64::max);
    thread::sleep(Duration::from_millis(longest as u64 * 5 / 2));

    for (restarts, which) in [(false, 0), (true, 1)] {
        route.sender.set(
            "tcp_slow_start_after_idle",
            if restarts { "1" } else { "0" },
        );
        for (algorithm, pair) in algorithms.iter().zip(&mut pairs) {
            let (before, connection) = &mut pair[which];
            connection.transfer(1);
            let (before, after) = (before.number("cwnd"), connection.info().number("cwnd"));
            // The one ACK may add a packet. At least two timeouts have passed.
            let halved_twice = after <= (before / 4.0).max(10.0) + 1.0;
            assert!(
                before > 20.0 && halved_twice == restarts,
                "{algorithm:?}: {before} to {after}"
            );
        }
    }
}
