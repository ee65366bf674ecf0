//! Figures that the papers, or independent simulations of them, fix in advance.

use netns_tests::number;

use crate::{LONG_PATH, assert_near, valid};

#[test(needs(NativeSpeed))]
fn lakshman_and_madhow_table_2() {
    let published = [
        (10, 0.604, 0.818),
        (20, 0.664, 0.870),
        (31, 0.718, 0.911),
        (32, 0.858, 0.916),
        (80, 0.954, 0.994),
    ];
    for (buffer, tahoe, reno) in published {
        for (cc, utilization) in [("bpf_tahoe", tahoe), ("bpf_reno", reno)] {
            let result = valid(
                LONG_PATH,
                &[
                    "--cc",
                    cc,
                    "--buffer",
                    &format!("{buffer}pkt"),
                    "--duration",
                    "3000s",
                ],
            );
            assert_near(&result, "utilization", utilization, 0.015);
            assert_eq!(result["speed"], "max");
        }
    }
}

#[test(needs(NativeSpeed))]
fn altman_periodic_cases() {
    // Buffer, access rate, link rate, stream rate, round trip; goodput, mean round trip, slow starts.
    // Case 6 times out and so runs on the clock: `reproduce altman-table1` covers it.
    let cases = [
        (5, 300, 170, 10, 200, 91.3, 0.215, 2.0),
        (15, 300, 170, 40, 200, 107.6, 0.244, 1.0),
        (10, 290, 160, 10, 300, 94.1, 0.323, 2.0),
        (10, 150, 60, 22, 600, 29.6, 0.682, 1.0),
        (10, 150, 60, 22, 460, 30.4, 0.553, 1.0),
        (5, 100, 60, 20, 240, 30.8, 0.303, 1.0),
        (10, 100, 60, 20, 260, 33.4, 0.367, 1.0),
        (5, 100, 60, 5, 500, 32.0, 0.549, 2.0),
    ];
    for (buffer, access, rate, stream, rtt, goodput, mean_rtt, slow_starts) in cases {
        let scenario = format!(
            "duration = '200s'\nwarmup = '20s'\ntcp.profile = 'classic'
            forward = {{ rate = '{rate}pps', buffer = '{buffer}pkt' }}
            flow = {{ cc = 'bpf_tahoe', rtt = '{rtt}ms', access_rate = '{access}pps' }}
            traffic = {{ kind = 'cbr', rate = '{stream}pps' }}"
        );
        let result = valid(&scenario, &[]);
        assert_near(&result, "flows.0.goodput_pps", goodput, 0.08 * goodput);
        assert_near(&result, "flows.0.rtt_mean_s", mean_rtt, 0.05 * mean_rtt);
        assert_near(&result, "flows.0.slow_starts_per_cycle", slow_starts, 0.25);
        assert_eq!(number(&result, "traffic.0.sent"), 200.0 * f64::from(stream));
    }
}
