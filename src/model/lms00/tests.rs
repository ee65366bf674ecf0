use proptest::prelude::*;

use super::*;
use crate::model::Variant::{Reno, Tahoe};
use crate::model::numeric::{assert_near, seeded};

/// The paper's running example.
fn example(asymmetry: f64) -> Path {
    Path {
        forward_rate: 1000.0 * asymmetry,
        ack_rate: 1000.0,
        forward_buffer: 8.0,
        ack_buffer: 5.0,
        delay: 0.002,
        timeout: 0.5,
        drop_front: false,
    }
}

fn throughput(path: Path, variant: Variant) -> f64 {
    path.cycle(variant).unwrap().throughput()
}

#[test]
fn matched_example() {
    let path = example(5.0);
    assert_near!(path.loaded_round_trip(), 0.0082, 1e-12);
    assert_near!(path.full_window(), 41.0, 1e-9);
    assert_near!(path.overflow_window(), 49.0, 1e-9);
    assert_near!(path.fixed_window_throughput(20.5), 2500.0, 1e-6);
    assert_near!(path.fixed_window_throughput(45.0), 5000.0, 1e-6);
    for (variant, packets, sending, throughput) in [
        (Tahoe, 4003.86, 0.900375, 4446.9),
        (Reno, 4592.33, 1.181742, 2730.7),
    ] {
        let cycle = path.cycle(variant).unwrap();
        assert_near!(cycle.peak, 49.0, 1e-9);
        assert_near!(cycle.packets, packets, 5e-3);
        assert_near!(cycle.sending, sending, 5e-7);
        assert_near!(cycle.throughput(), throughput, 0.05);
    }
}

#[test]
fn burst_limited_example() {
    let tahoe = example(10.0).cycle(Tahoe).unwrap();
    assert_near!(tahoe.peak, 54.524, 5e-4);
    assert_near!(tahoe.packets, 5836.66, 5e-3);
    assert_near!(tahoe.sending, 1.114824, 5e-7);
    assert_near!(tahoe.throughput(), 5235.5, 0.05);
    let reno = example(10.0).cycle(Reno).unwrap();
    assert_near!(reno.peak, 39.446, 5e-4);
    assert_near!(reno.throughput(), 1991.5, 0.05);
}

#[test]
fn burst_estimate_ends_at_a_buffer_of_40() {
    let cycle = |forward_buffer| {
        Path {
            forward_buffer,
            ..example(50.0)
        }
        .cycle(Tahoe)
    };
    assert!(cycle(39.0).is_some() && cycle(40.0).is_none());
}

#[test]
fn figure_2() {
    for (asymmetry, regime, tahoe, reno) in [
        (2.0, Regime::AckQueueFull, 616.0, 653.0),
        (3.0, Regime::Matched, 2795.0, 1272.0),
        (5.0, Regime::Matched, 4447.0, 2731.0),
        (8.0, Regime::Matched, 6849.0, 5012.0),
        (10.0, Regime::BurstLimited, 5235.0, 1991.0),
        (20.0, Regime::BurstLimited, 5268.0, 2004.0),
    ] {
        let path = example(asymmetry);
        assert_eq!(path.regime(), regime);
        assert_near!(throughput(path, Tahoe), tahoe, 0.5);
        assert_near!(throughput(path, Reno), reno, 0.5);
    }
}

#[test]
fn drop_from_front() {
    let path = Path {
        drop_front: true,
        ..example(2.0)
    };
    assert_near!(throughput(path, Tahoe), 1929.0, 0.5);
    assert_near!(path.overflow_window(), 25.0, 1e-9);
    for (asymmetry, peak) in [(2.0, 20.0), (3.0, 23.0), (5.0, 29.0), (8.0, 38.0)] {
        assert_near!(
            example(asymmetry).overflow_window_with_drop_front(),
            peak,
            1e-9
        );
    }
}

#[test]
fn figure_9() {
    for (asymmetry, delay, marked, critical, throughputs) in [
        (
            5.0,
            0.002,
            7.81e-4,
            2.12e-4,
            [4539.0, 4539.0, 2884.0, 1339.0],
        ),
        (
            7.0,
            0.002,
            2.95e-4,
            9.28e-5,
            [6167.0, 6075.0, 2898.0, 1345.0],
        ),
        (
            5.0,
            0.010,
            6.38e-5,
            7.37e-5,
            [4282.0, 3945.0, 1832.0, 850.0],
        ),
        (
            7.0,
            0.010,
            2.35e-5,
            2.97e-5,
            [5861.0, 3956.0, 1836.0, 852.0],
        ),
    ] {
        let path = Path {
            forward_buffer: 10.0,
            delay,
            ..example(asymmetry)
        };
        assert_near!(path.marked_loss() / marked, 1.0, 2.5e-3);
        assert_near!(path.critical_loss() / critical, 1.0, 2.5e-3);
        for (loss, wanted) in [0.0, 1e-4, 1e-3, 1e-2].into_iter().zip(throughputs) {
            assert_near!(path.lossy_cycle(loss).throughput(), wanted, 0.5);
        }
    }
    let path = Path {
        forward_buffer: 10.0,
        ..example(5.0)
    };
    assert_near!(path.lossy_cycle(1e-3).peak / 2.0, 15.20, 5e-3);
}

#[test]
fn figure_11() {
    let path = Path {
        forward_buffer: 10.0,
        ..example(5.0)
    };
    assert_near!(throughput(path, Tahoe) / 5000.0, 0.908, 5e-4);
    assert_near!(throughput(path, Reno) / 5000.0, 0.572, 5e-4);
}

#[test]
fn figure_14() {
    let whole = |asymmetry| Path {
        forward_buffer: 15.0,
        delay: 0.004,
        drop_front: true,
        ..example(asymmetry)
    };
    let half = |asymmetry| whole(asymmetry).with_reverse_share(0.5);
    for (asymmetry, wanted) in [
        (1.0, 999.0),
        (3.0, 2783.0),
        (5.0, 4426.0),
        (7.0, 6028.0),
        (8.0, 5192.0),
        (20.0, 5217.0),
    ] {
        assert_near!(throughput(half(asymmetry), Tahoe), wanted, 0.5);
    }
    assert_eq!(half(7.5).regime(), Regime::Matched);
    assert_eq!(half(7.6).regime(), Regime::BurstLimited);
    assert_near!(whole(3.0).buffer_for_reverse_packet(25.0), 75.0, 1e-9);
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn throughput_fits_the_link(
        asymmetry in 1.0..100.0,
        forward_buffer in 1..400u32,
        delay in 0.001..0.5,
        log_loss in -8.0..-1.0,
    ) {
        let path = Path { forward_buffer: forward_buffer.into(), delay, ..example(asymmetry) };
        let cycles = [path.cycle(Tahoe), path.cycle(Reno), Some(path.lossy_cycle(10f64.powf(log_loss)))];
        for cycle in cycles.into_iter().flatten() {
            prop_assert!(0.0 < cycle.throughput() && cycle.throughput() <= path.forward_rate * (1.0 + 1e-9));
        }
    }
}
