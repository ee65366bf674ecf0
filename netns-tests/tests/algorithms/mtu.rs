//! A path that turns out to carry smaller packets than the sender began with.

use crate::hosts::{Route, Sandbox};
use crate::load_all;

#[test]
fn finding_the_paths_mtu_is_no_loss() {
    let (sandbox, route) = (Sandbox::new(), Route::new(Route::DEEP));
    route.sender.set("tcp_slow_start_after_idle", "0");
    route.sender.set("tcp_early_retrans", "0");
    route.route_options("rto_min 10s initcwnd 100");
    let algorithms = load_all(&sandbox);
    let watch = sandbox.watch(&format!("--netns {} --losses --json", route.sender.name));
    // Each gets a smaller one, since the sender remembers the last.
    for (algorithm, mtu) in algorithms.iter().zip([1450, 1420, 1390, 1360, 1330, 1300]) {
        let mut connection = route.connect(&algorithm.name);
        route.router.sh(&format!("ip link set forth mtu {mtu}"));
        connection.transfer(3000);
        let info = connection.info();
        assert_eq!(info.number("pmtu"), f64::from(mtu), "{info:?}");
        assert!(info.number("bytes_retrans") > 0.0, "{info:?}");
        assert!(info.number("cwnd") >= 100.0, "{algorithm:?} {info:?}");
    }
    let events = watch.stop().lines();
    assert_eq!(events.len(), 1, "more than the summary: {events:?}");
}
