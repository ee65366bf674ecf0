//! Random sequences of events, each checked against what the paper says it does.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::paper::{Algorithm, BIC, Bic};
use crate::socket::{CaState, NO_THRESHOLD, Socket};

const LARGEST_WINDOW: f64 = (1 << 30) as f64;
/// HSTCP's powers and logarithms are good to this fraction.
const PRECISION: f64 = 1e-4;

#[derive(Clone, Copy, Debug)]
enum Event {
    Ack(u32),
    /// One ACK for this fraction of the window.
    Stretch(f64),
    /// An ACK while the application or the receiver is the limit.
    Underused(u32),
    Cut(CaState),
    Spurious(CaState),
}

fn algorithm() -> impl Strategy<Value = Algorithm> {
    let bic = (
        0.001..0.999,
        1.0..10_000.0f64,
        0.0001..1.0,
        0..100u32,
        any::<bool>(),
    );
    prop_oneof![
        any::<bool>().prop_map(|count_acks| Algorithm::Tahoe { count_acks }),
        any::<bool>().prop_map(|count_acks| Algorithm::Reno { count_acks }),
        any::<bool>().prop_map(|count_acks| Algorithm::ClassicReno { count_acks }),
        Just(Algorithm::Bic(BIC)),
        bic.prop_map(|(beta, smax, smin, low_window, fast_convergence)| {
            Algorithm::Bic(Bic {
                beta,
                smax,
                smin,
                low_window,
                fast_convergence,
            })
        }),
        (0.01..10_000.0, 0.001..0.999).prop_map(|(alpha, beta)| Algorithm::Aimd { alpha, beta }),
        Just(Algorithm::Hstcp),
        Just(Algorithm::Stcp),
    ]
}

/// Even on a logarithmic scale, up to 2^30.
fn window() -> impl Strategy<Value = u32> {
    (1.0..30.0f64).prop_map(|exponent| exponent.exp2() as u32)
}

fn event() -> impl Strategy<Value = Event> {
    let loss = || prop_oneof![4 => Just(CaState::Recovery), 1 => Just(CaState::Loss)];
    prop_oneof![
        20 => (1..4u32).prop_map(Event::Ack),
        30 => (0.0..1.5).prop_map(Event::Stretch),
        1 => Just(Event::Ack(u32::MAX / 2)),
        3 => (1..100u32).prop_map(Event::Underused),
        3 => prop_oneof![loss(), Just(CaState::Cwr)].prop_map(Event::Cut),
        2 => loss().prop_map(Event::Spurious),
    ]
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, slack: f64, before: &Socket) {
    assert!(
        (actual - expected).abs() <= slack,
        "{actual} is not {expected}, after {before:?}"
    );
}

fn check_ack(socket: &mut Socket, packets: u32) {
    let before = socket.clone();
    socket.ack(packets);
    let (algorithm, state) = (before.algorithm, &before.state);
    let ceiling = f64::from(state.clamp).min(LARGEST_WINDOW);
    let counted = algorithm.counted(packets);
    let in_slow_start = counted.min(state.ssthresh.saturating_sub(state.cwnd));
    let left = f64::from(counted - in_slow_start);
    let whole = (f64::from(state.cwnd) + f64::from(in_slow_start)).min(ceiling);
    if !algorithm.is_fractional() {
        let credit = if left > 0.0 {
            f64::from(state.cwnd_cnt).min(whole) + left
        } else {
            0.0
        };
        let expected = (whole + (credit / whole).floor()).min(ceiling);
        assert_near(socket.window(), expected, 0.0, &before);
        if left > 0.0 {
            assert_eq!(f64::from(socket.state.cwnd_cnt), credit % whole);
        }
        return;
    }
    let w = whole + before.window().fract();
    let growth = algorithm.increase(w, before.w_max()) * left.min(whole) / whole;
    let expected = if left > 0.0 {
        (w + growth).min(ceiling)
    } else {
        w
    };
    // Each packet's step is rounded up to 2^-32, and a double holds 53 bits.
    let rounding = (left.min(whole) + 1.0) * 2.4e-10 + w * 1e-15;
    assert_near(
        socket.window(),
        expected,
        growth * PRECISION + 4.0 * rounding,
        &before,
    );
    assert_eq!(socket.w_max(), before.w_max());
}

fn check_cut(socket: &mut Socket, kind: CaState) {
    let before = socket.clone();
    socket.cut(kind);
    let (algorithm, w) = (before.algorithm, before.window());
    let mut kept = (w * (1.0 - algorithm.decrease(w))).max(2.0);
    let slack = if algorithm.is_fractional() {
        w * 2e-6
    } else {
        kept = kept.floor();
        0.0
    };
    assert_near(
        socket.state.ssthresh.into(),
        kept - 0.5,
        0.5 + slack,
        &before,
    );
    let (expected, w_max) = match (kind, algorithm) {
        (CaState::Loss, _) | (CaState::Recovery, Algorithm::Tahoe { .. }) => (1.0, 0.0),
        (_, Algorithm::Tahoe { .. } | Algorithm::ClassicReno { .. }) => (kept.min(w), 0.0),
        _ => (kept, algorithm.w_max_after_loss(w, before.w_max())),
    };
    assert_near(
        socket.window(),
        expected,
        slack.min(expected - 1.0),
        &before,
    );
    assert_near(socket.w_max(), w_max, w * 1e-9, &before);
}

fn check(socket: &mut Socket, event: Event) {
    let before = (socket.window(), socket.w_max());
    match event {
        Event::Ack(packets) => return check_ack(socket, packets),
        Event::Stretch(part) => return check_ack(socket, (before.0 * part) as u32 + 1),
        Event::Cut(kind) => return check_cut(socket, kind),
        Event::Spurious(kind) => socket.spurious(kind),
        Event::Underused(packets) => {
            socket.state.is_cwnd_limited = 0;
            socket.state.max_packets_out = socket.state.cwnd / 2;
            socket.ack(packets);
            socket.state.is_cwnd_limited = 1;
        }
    }
    assert_eq!((socket.window(), socket.w_max()), before, "{event:?}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(2004),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_event_does_what_the_paper_says(
        algorithm in algorithm(),
        cwnd in window(),
        ssthresh in prop_oneof![window(), Just(NO_THRESHOLD)],
        clamp in prop_oneof![window(), Just(u32::MAX)],
        events in prop::collection::vec(event(), 1..200),
    ) {
        let mut socket = Socket::new(algorithm, cwnd.min(clamp), ssthresh);
        socket.state.clamp = clamp;
        for event in events {
            check(&mut socket, event);
            prop_assert!((1..=clamp).contains(&socket.state.cwnd), "{socket:?}");
            prop_assert!(socket.state.ssthresh >= 2);
        }
    }

    #[test]
    fn tahoe_paces_a_window_a_round_trip_with_the_kernels_headroom(
        cwnd in 1..2_000_000u32,
        ssthresh in window(),
        mss in 536..65_000u32,
        rtt_us in 10..2_000_000u32,
    ) {
        let mut socket = Socket::new(Algorithm::Tahoe { count_acks: true }, cwnd, ssthresh);
        socket.state.mss = mss;
        socket.state.srtt_eighths_us = rtt_us * 8;
        socket.ack(0);
        let headroom = if cwnd < ssthresh / 2 { 2.0 } else { 1.2 };
        let expected = headroom * f64::from(cwnd) * f64::from(mss) / f64::from(rtt_us) * 1e6;
        prop_assert!((socket.state.pacing_rate as f64 - expected).abs() <= 1.0 + expected * 1e-12);
    }
}
