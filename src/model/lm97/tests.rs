use proptest::prelude::*;

use super::*;
use crate::model::Variant::{Reno, Tahoe};
use crate::model::numeric::{assert_near, seeded};

fn path(rate: f64, delay: f64, beta: f64) -> Path {
    Path {
        rate,
        delay,
        buffer: beta * (rate * delay + 1.0),
    }
}

fn shared(rate: f64, buffer: f64, delays: &[f64]) -> SharedPath {
    SharedPath {
        rate,
        buffer,
        delays: delays.to_vec(),
    }
}

/// Loss, beta, and then the analysis and the simulation of Tahoe and of Reno.
const TABLE_3: [(f64, f64, [f64; 2], [f64; 2]); 14] = [
    (1e-1, 0.8, [0.021, 0.025], [0.035, 0.019]),
    (1e-1, 0.2, [0.021, 0.025], [0.035, 0.019]),
    (1e-2, 0.8, [0.079, 0.098], [0.116, 0.108]),
    (1e-2, 0.2, [0.079, 0.095], [0.116, 0.108]),
    (1e-3, 0.8, [0.291, 0.343], [0.369, 0.381]),
    (1e-3, 0.2, [0.291, 0.340], [0.369, 0.379]),
    (1e-4, 0.8, [0.829, 0.861], [0.952, 0.911]),
    (1e-4, 0.2, [0.548, 0.627], [0.820, 0.795]),
    (1e-5, 0.8, [0.940, 0.947], [0.994, 0.989]),
    (1e-5, 0.2, [0.647, 0.661], [0.865, 0.863]),
    (1e-6, 0.8, [0.952, 0.953], [0.996, 0.994]),
    (1e-6, 0.2, [0.659, 0.656], [0.870, 0.870]),
    (0.0, 0.8, [0.953, 0.954], [0.996, 0.994]),
    (0.0, 0.2, [0.660, 0.664], [0.871, 0.870]),
];

/// Slow start from a window of 1, packet by packet. For each ACK: the round trips
/// and further service times until it came, the window, and the queue with the
/// packet in service.
fn replay_slow_start() -> impl Iterator<Item = [usize; 4]> {
    const ROUND_TRIP: usize = 1000;
    let mut departures = vec![1];
    (0..).map(move |acked| {
        let now = departures[acked] + ROUND_TRIP - 1;
        for _ in 0..2 {
            departures.push(now.max(departures[departures.len() - 1]) + 1);
        }
        let queue = departures.iter().filter(|&&leaves| leaves > now).count();
        [now / ROUND_TRIP, now % ROUND_TRIP, acked + 2, queue]
    })
}

#[test]
fn table_1() {
    let rows = [
        [1, 0, 2, 2],
        [2, 0, 3, 2],
        [2, 1, 4, 3],
        [3, 0, 5, 2],
        [3, 1, 6, 3],
        [3, 2, 7, 4],
        [3, 3, 8, 5],
        [4, 0, 9, 2],
    ];
    assert_eq!(replay_slow_start().take(8).collect::<Vec<_>>(), rows);
}

#[test]
fn the_replay_first_drops_just_past_the_overflow_window() {
    for buffer in 1..=100 {
        let [_, _, window, _] = replay_slow_start().find(|row| row[3] > buffer + 1).unwrap();
        let path = Path {
            rate: 1000.0,
            delay: 1.0,
            buffer: buffer as f64,
        };
        assert_eq!(window as f64, path.overflow_window() + 1.0, "at {buffer}");
    }
}

#[test]
fn model_a_example() {
    let path = path(100.0, 1.0, 0.1);
    assert_near!(path.pipe(), 111.1, 1e-9);
    assert_near!(path.overflow_window(), 26.1, 1e-9);

    let tahoe = path.lossless_cycle(Tahoe);
    assert!(tahoe.overflows);
    assert_near!(tahoe.start, 25.1, 1e-9);
    assert_near!(tahoe.slow_start.time, 10.459, 5e-4);
    assert_near!(tahoe.slow_start.packets, 51.2, 1e-9);
    assert_near!(tahoe.filling.time, 76.659, 5e-4);
    assert_near!(tahoe.filling.packets, 4785.5, 0.05);
    assert_near!(tahoe.queueing.time, 10.711, 5e-4);
    assert_near!(tahoe.queueing.packets, 1071.1, 0.05);
    assert_near!(path.model_a(Tahoe), 0.6039, 5e-5);

    let reno = path.lossless_cycle(Reno);
    assert_near!(reno.start, 55.55, 1e-9);
    assert_near!(reno.filling.time, 45.905, 1e-3);
    assert_near!(reno.filling.packets, 3557.6, 0.05);
    assert_near!(path.model_a(Reno), 0.8176, 5e-5);
}

#[test]
fn table_2() {
    for (beta, tahoe, reno) in [
        (0.1, 0.604, 0.818),
        (0.2, 0.660, 0.871),
        (0.31, 0.708, 0.915),
        (0.32, 0.856, 0.919),
        (0.8, 0.953, 0.996),
    ] {
        assert_near!(path(100.0, 1.0, beta).model_a(Tahoe), tahoe, 4.5e-4);
        assert_near!(path(100.0, 1.0, beta).model_a(Reno), reno, 4.5e-4);
    }
    assert_eq!(path(100.0, 1.0, 0.1).buffer_for_one_slow_start(), 32.0);
}

#[test]
fn models_b_and_c_example() {
    let path = path(100.0, 1.0, 0.8);
    let cycle = path.cycle(Tahoe, path.typical_threshold(0.001));
    assert_near!(cycle.start, 25.820, 5e-4);
    assert_near!(cycle.slow_start.time, 4.737, 5e-4);
    assert_near!(cycle.filling.time, 75.932, 5e-4);
    assert_near!(cycle.filling.packets, 4767.2, 0.05);
    assert_near!(cycle.queueing.time, 114.251, 5e-4);
    assert_near!(path.model_b(Reno, 0.001), 0.3688, 5e-5);
    assert_near!(path.model_b(Tahoe, 0.001), 0.2912, 5e-5);
    assert_near!(path.model_c(Tahoe, 0.001), 0.350, 5e-4);
    assert_near!(path.model_c(Reno, 0.001), 0.410, 5e-4);
}

#[test]
fn table_3() {
    for (loss, beta, tahoe, reno) in TABLE_3 {
        let path = path(100.0, 1.0, beta);
        for (variant, [analysis, simulation], residual) in
            [(Tahoe, tahoe, 0.0085), (Reno, reno, 0.0315)]
        {
            assert_near!(path.model_b(variant, loss), analysis, 5.5e-4);
            assert_near!(path.model_c(variant, loss), simulation, residual);
        }
    }
}

#[test]
fn table_4() {
    for (product, rate, delay, tahoe, reno) in [
        (10.0, 100.0, 1.0, 0.343, Some(0.381)),
        (10.0, 200.0, 1.0, 0.363, Some(0.398)),
        (10.0, 200.0, 2.0, 0.377, Some(0.406)),
        (1.0, 100.0, 1.0, 0.861, Some(0.911)),
        (1.0, 200.0, 1.0, 0.887, Some(0.914)),
        // The printed 0.995 is out of line with its row.
        (1.0, 200.0, 2.0, 0.906, None),
        (0.0, 100.0, 1.0, 0.954, Some(0.994)),
        (0.0, 200.0, 1.0, 0.969, Some(0.995)),
        (0.0, 200.0, 2.0, 0.981, Some(0.998)),
    ] {
        let path = path(rate, delay, 0.8);
        let loss = product / (rate * delay).powi(2);
        let residual = if loss == 0.0 { 0.0025 } else { 0.0525 };
        assert_near!(path.model_b(Tahoe, loss), tahoe, residual);
        if let Some(reno) = reno {
            assert_near!(path.model_b(Reno, loss), reno, residual);
        }
        if product == 1.0 {
            assert_near!(path.model_c(Reno, loss), 0.92, 0.01);
        }
    }
}

#[test]
fn model_d_examples() {
    let small = shared(100.0, 80.0, &[2.0, 1.0]).model_d(Tahoe, 1);
    assert_near!(small.filling, 12.773, 5e-4);
    assert_near!(small.queueing, 75.536, 5e-4);
    assert_near!(small.windows[0], 37.697, 5e-4);
    assert_near!(small.windows[1], 66.218, 5e-4);
    assert_near!(small.shares[0], 0.2195, 5e-5);
    assert_near!(small.shares[1], 0.7036, 5e-5);

    let large = shared(96000.0, 23040.0, &[0.08, 0.04]).model_d(Reno, 2);
    assert_near!(large.standing_delay, 0.020999, 5e-7);
    assert_near!(large.queueing, 2011.8, 0.05);
    assert_near!(large.windows[0], 3185.6, 0.05);
    assert_near!(large.windows[1], 3932.9, 0.05);
}

/// The printed share of the long connection needs the short one's round trip in
/// its slow start, which is probably a slip.
#[test]
fn table_5() {
    for (delay, formula, printed) in [(2.0, 0.2195, [0.232, 0.704]), (3.0, 0.1214, [0.133, 0.809])]
    {
        let cycle = shared(100.0, 80.0, &[delay, 1.0]).model_d(Tahoe, 1);
        assert_near!(cycle.shares[0], formula, 5e-5);
        assert_near!(cycle.shares[1], printed[1], 5e-4);
        let time = |rtt: f64| rtt * cycle.windows[0].log2() + cycle.filling + cycle.queueing;
        assert_near!(
            cycle.shares[0] * time(delay + 0.01) / time(1.01),
            printed[0],
            5e-4
        );
    }
}

#[test]
fn table_6() {
    for (cells, printed, one_halving) in [
        (256.0, [0.1324, 0.5285], [0.159, 0.633]),
        (2304.0, [0.1862, 0.6639], [0.221, 0.745]),
        (5760.0, [0.2539, 0.7042], [0.294, 0.703]),
        (8064.0, [0.2876, 0.6918], [0.324, 0.673]),
        (14400.0, [0.3520, 0.6389], [0.376, 0.622]),
        (23040.0, [0.3941, 0.6007], [0.412, 0.587]),
    ] {
        let in_cells = shared(96000.0, cells, &[0.08, 0.04]);
        let in_packets = shared(8000.0, cells / 12.0, &[0.08, 0.04]);
        for flow in 0..2 {
            assert_near!(
                in_cells.model_d(Reno, 2).shares[flow],
                printed[flow],
                1.5e-4
            );
            assert_near!(
                in_packets.model_d(Reno, 2).shares[flow],
                printed[flow],
                7.5e-4
            );
            assert_near!(
                in_packets.model_d(Reno, 1).shares[flow],
                one_halving[flow],
                5.5e-4
            );
        }
    }
}

/// Where the link never fills, Reno's mean window under independent loss is known
/// to be `1.31 / sqrt(q)` (Ott, Kemperman and Mathis).
#[test]
fn chain_stays_accurate_at_huge_windows() {
    let path = path(1e7, 0.1, 1.0);
    for loss in [1e-6, 1e-8, 1e-10] {
        assert_near!(
            path.model_c(Reno, loss) * path.bdp() * loss.sqrt(),
            1.31,
            0.01
        );
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn loss_only_harms(log_bdp in 1.0..6.0, beta in 0.1..1.0, log_loss in -10.0..-1.3) {
        let (path, loss) = (path(10f64.powf(log_bdp), 1.0, beta), 10f64.powf(log_loss));
        let (less, more) = (path.model_c(Reno, loss), path.model_c(Reno, 2.0 * loss));
        prop_assert!(0.0 < more && more <= less + 1e-4 && less <= path.model_a(Reno) + 1e-3);
        prop_assert!(path.model_c(Tahoe, loss) <= less + 1e-3);
        prop_assert!((path.model_b(Reno, loss) - less).abs() < 0.1);
    }

    #[test]
    fn time_has_no_unit(rate in 20.0..2000.0, beta in 0.1..1.0, scale in 0.01..100.0) {
        let (one, other) = (path(rate, 1.0, beta), path(rate * scale, 1.0 / scale, beta));
        prop_assert!((one.model_b(Tahoe, 1e-4) - other.model_b(Tahoe, 1e-4)).abs() < 1e-9);
    }

    #[test]
    fn advised_buffer_is_the_least_that_works(rate in 20.0..1e6) {
        let path = path(rate, 1.0, 0.1);
        let overflows = |buffer| Path { buffer, ..path }.lossless_cycle(Tahoe).overflows;
        let advised = path.buffer_for_one_slow_start();
        prop_assert!(!overflows(advised) && overflows(advised - 1.0));
    }

    #[test]
    fn shorter_delays_get_more(
        mut delays in prop::collection::vec(0.01..0.5, 2..20),
        buffer in 0..20_000u32,
        halvings in 1..=2,
    ) {
        delays.sort_by(f64::total_cmp);
        let shares = shared(1e4, buffer.into(), &delays).model_d(Reno, halvings).shares;
        prop_assert!(shares.is_sorted_by(|a, b| a >= b));
        prop_assert!((0.6..=1.0 + 1e-9).contains(&shares.iter().sum::<f64>()));
    }
}
