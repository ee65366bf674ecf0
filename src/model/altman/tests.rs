use proptest::prelude::*;

use super::*;
use crate::model::numeric::{assert_near, seeded};

fn path([buffer, rate, cross_rate, tau1, tau2]: [f64; 5]) -> Path {
    Path {
        rate,
        cross_rate,
        buffer,
        delay: 2.0 * (tau1 + tau2),
        delay_to_queue: tau1,
    }
}

type Case = ([f64; 5], u32, [f64; 3], [f64; 2]);

/// Table 1's nine cases and Table 2's three: the path, the slow starts, the
/// computed peak, throughput and round trip, and the two printed figures.
#[rustfmt::skip]
const CASES: [Case; 12] = [
    ([5.0, 170.0, 10.0, 0.05, 0.05], 2, [39.71, 97.274, 0.2126], [82.1, 0.222]),
    ([15.0, 170.0, 40.0, 0.06, 0.04], 1, [40.47, 115.008, 0.2455], [122.9, 0.248]),
    ([10.0, 160.0, 10.0, 0.07, 0.08], 2, [57.38, 97.701, 0.3205], [82.7, 0.332]),
    ([10.0, 60.0, 22.0, 0.15, 0.15], 1, [32.13, 31.886, 0.6832], [34.9, 0.685]),
    ([10.0, 60.0, 22.0, 0.08, 0.15], 1, [26.81, 32.702, 0.5544], [36.1, 0.557]),
    ([5.0, 80.0, 10.0, 0.11, 0.11], 2, [38.18, 42.509, 0.4668], [36.2, 0.481]),
    ([5.0, 60.0, 20.0, 0.06, 0.06], 1, [15.93, 34.298, 0.3058], [36.7, 0.312]),
    ([10.0, 60.0, 20.0, 0.08, 0.05], 1, [20.07, 36.155, 0.3773], [39.3, 0.379]),
    ([5.0, 60.0, 5.0, 0.15, 0.10], 2, [35.08, 34.179, 0.5377], [28.9, 0.560]),
    ([20.0, 60.0, 10.0, 0.06, 0.06], 1, [31.67, 47.492, 0.4800], [54.9, 0.550]),
    ([10.0, 60.0, 50.0, 0.15, 0.15], 1, [10.67, 8.812, 0.7470], [8.9, 0.689]),
    ([5.0, 60.0, 22.0, 0.15, 0.15], 2, [28.97, 23.531, 0.6393], [18.2, 0.658]),
];

#[test]
fn tables_1_to_3() {
    for (case, (inputs, slow_starts, [peak, throughput, rtt], printed)) in
        CASES.into_iter().enumerate()
    {
        let cycle = path(inputs).cycle().unwrap();
        assert_eq!(cycle.slow_starts, slow_starts);
        assert_near!(cycle.peak, peak, 5.1e-3);
        assert_near!(cycle.throughput(), throughput, 5e-4);
        assert_near!(cycle.round_trip(), rtt, 5.1e-5);
        let residuals = if case < 9 {
            [0.1855, 0.0435]
        } else {
            [0.2935, 0.1275]
        };
        assert_near!(cycle.throughput() / printed[0], 1.0, residuals[0]);
        assert_near!(cycle.round_trip() / printed[1], 1.0, residuals[1]);
    }
}

fn assert_phases(cycle: &Cycle, wanted: &[[f64; 3]]) {
    assert_eq!(cycle.phases.len(), wanted.len());
    for (phase, &[time, packets, round_trip]) in cycle.phases.iter().zip(wanted) {
        assert_near!(phase.time, time, 5e-5);
        assert_near!(phase.packets, packets, 5e-4);
        assert_near!(phase.round_trip, round_trip, 5e-6);
    }
}

#[test]
fn example_with_one_slow_start() {
    let path = path(CASES[3].0);
    assert_near!(path.queueing_window(), 23.4333, 5e-5);
    assert_near!(path.overflow_window(), 16.3333, 5e-5);
    let cycle = path.cycle().unwrap();
    let phases = [
        [1.7123, 15.067, 0.61667],
        [4.5428, 145.492, 0.61667],
        [6.3609, 241.715, 0.72747],
    ];
    assert_phases(&cycle, &phases);
    assert_near!(
        cycle.throughput_with_timer(0.5),
        (402.273 + 32.1333) / 13.116,
        5e-4
    );
}

#[test]
fn example_with_two_slow_starts() {
    let path = path(CASES[0].0);
    assert_near!(path.queueing_window(), 32.9412, 5e-5);
    assert_near!(path.overflow_window(), 9.7059, 5e-5);
    let empty = 0.205882;
    let phases = [
        [0.4679, 8.706, empty],
        [0.3252, 3.853, empty],
        [5.7829, 530.785, empty],
        [1.5357, 245.718, 0.22731],
    ];
    assert_phases(&path.cycle().unwrap(), &phases);
}

#[test]
fn figures_4_and_5() {
    for (buffer, delay, forced, full) in [
        (20.0, 5.0, [0.982, 0.986, 1.003, 1.073], None),
        (20.0, 30.0, [0.926, 0.921, 0.914, 0.921], None),
        (
            20.0,
            200.0,
            [0.795, 0.792, 0.786, 0.777],
            Some([0.583, 0.587, 0.599, 0.777]),
        ),
        (
            2.0,
            30.0,
            [0.744, 0.748, 0.764, 0.840],
            Some([0.561, 0.572, 0.605, 0.721]),
        ),
        (40.0, 30.0, [0.964, 0.960, 0.954, 0.962], None),
    ] {
        for (column, cross_rate) in [0.0, 0.2, 0.5, 0.8].into_iter().enumerate() {
            let path = path([buffer, 1.0, cross_rate, 0.0, delay / 2.0]);
            let ratio = |cycle: Option<Cycle>| cycle.unwrap().throughput() / path.spare_rate();
            assert_near!(
                ratio(path.cycle_with_one_slow_start()),
                forced[column],
                5e-4
            );
            assert_near!(ratio(path.cycle()), full.unwrap_or(forced)[column], 5e-4);
        }
    }
}

#[test]
fn windows_below_one_packet_are_refused() {
    assert!(path([10.0, 60.0, 59.0, 0.1, 0.1]).cycle().is_none());
    assert!(path([0.0, 60.0, 10.0, 0.1, 0.1]).cycle().is_none());
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn advised_buffer_is_the_least_that_works(rate in 100.0..1e5, load in 0.0..0.8, delay in 0.2..1.0) {
        let path = path([0.0, rate, load * rate, 0.0, delay]);
        let cycle = |buffer| Path { buffer, ..path }.cycle().unwrap();
        let advised = path.buffer_for_one_slow_start();
        prop_assert_eq!((cycle(advised - 1.0).slow_starts, cycle(advised).slow_starts), (2, 1));
        prop_assert!(cycle(advised).throughput() > cycle(advised - 1.0).throughput());
        prop_assert!(cycle(advised).throughput() < path.spare_rate());
    }
}
