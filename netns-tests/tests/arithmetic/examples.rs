//! Whole traces, and the cases that random events do not reach.

use crate::paper::{Algorithm, BIC};
use crate::socket::{CaState, Callback, NO_THRESHOLD, Socket};

const TAHOE: Algorithm = Algorithm::Tahoe { count_acks: true };

/// The window at the start of each round, with one step a round as in the paper's analysis.
fn rounds(socket: &mut Socket, count: usize) -> Vec<f64> {
    let round = |_| {
        let window = socket.window();
        socket.ack(socket.state.cwnd);
        (window * 1000.0).round() / 1000.0
    };
    (0..count).map(round).collect()
}

#[test]
fn bic_searches_for_its_maximum_and_then_probes_past_it() {
    let mut socket = Socket::new(Algorithm::Bic(BIC), 1024, NO_THRESHOLD);
    socket.cut(CaState::Recovery);
    let trace = rounds(&mut socket, 33);
    assert_eq!(
        trace[..8],
        [896.0, 928.0, 960.0, 992.0, 1008.0, 1016.0, 1020.0, 1022.0]
    );
    assert_eq!(trace.iter().position(|&w| w >= 1024.0), Some(16));
    assert_eq!(trace.iter().position(|&w| w > 1024.0 + 32.0), Some(16 + 13));
    assert!((trace[32] - trace[31] - 32.0).abs() < 0.002);
}

#[test]
fn bic_aims_lower_after_a_loss_below_its_maximum() {
    let mut socket = Socket::new(Algorithm::Bic(BIC), 1024, NO_THRESHOLD);
    socket.cut(CaState::Recovery);
    socket.state.cwnd = 1000;
    socket.cut(CaState::Recovery);
    assert_eq!((socket.w_max(), socket.window()), (937.5, 875.0));
}

#[test]
fn bics_smallest_step_still_moves_a_window_of_a_million() {
    let mut socket = Socket::new(Algorithm::Bic(BIC), 1_000_000, NO_THRESHOLD);
    socket.cut(CaState::Recovery);
    socket.state.cwnd = 1_000_000;
    (0..100_000).for_each(|_| socket.ack(1));
    assert!(
        (socket.window() - 1_000_000.001).abs() < 1e-5,
        "{}",
        socket.window()
    );
}

#[test]
fn hstcp_at_a_thousand_packets_adds_8_42_and_gives_up_0_324() {
    let mut socket = Socket::new(Algorithm::Hstcp, 1000, 2);
    assert!((rounds(&mut socket.clone(), 2)[1] - 1008.42).abs() < 0.005);
    socket.cut(CaState::Recovery);
    assert!((socket.window() - 676.0).abs() < 0.5);
}

#[test]
fn tahoe_lets_each_retransmission_out_and_nothing_else() {
    let mut socket = Socket::new(TAHOE, 40, 20);
    (socket.state.packets_out, socket.state.lost_out) = (40, 1);
    socket.begin_cut(CaState::Recovery);
    socket.ack(0);
    assert_eq!((socket.state.cwnd, socket.state.ssthresh), (39 + 1, 20));

    socket.state.retrans_out = 1;
    socket.ack(0);
    assert_eq!(socket.state.cwnd, 1);

    // A partial ACK: one more hole is known, and five packets still count as in flight.
    (socket.state.packets_out, socket.state.retrans_out) = (6, 0);
    socket.ack(34);
    assert_eq!(socket.state.cwnd, 5 + 1);

    (socket.state.packets_out, socket.state.lost_out) = (0, 0);
    socket.ack(6);
    assert_eq!(socket.state.cwnd, 3);
}

#[test]
fn tahoe_halves_its_window_for_each_timeout_spent_idle_if_the_sysctl_says_so() {
    let after = |idle_jiffies, sysctl| {
        let mut socket = Socket::new(TAHOE, 4, 100);
        socket.state.cwnd = 200;
        (socket.state.idle_jiffies, socket.state.restart_after_idle) = (idle_jiffies, sysctl);
        let mut from_7_1 = socket.clone();
        socket.call(Callback::TxStart, 0);
        from_7_1.call(Callback::OwnTxStart, 0);
        assert_eq!(from_7_1.state, socket.state);
        (socket.state.cwnd, socket.state.ssthresh)
    };
    // The harness's timeout is 50 jiffies.
    assert_eq!(after(50, 1), (200, 100));
    assert_eq!(after(120, 1), (50, 150));
    assert_eq!(after(1_000_000, 1), (4, 150));
    assert_eq!(after(1_000_000, 0), (200, 100));
}

#[test]
fn a_lower_mtu_is_no_loss_but_a_timeout_during_a_cut_is() {
    for algorithm in [TAHOE, Algorithm::Bic(BIC), Algorithm::Stcp] {
        let mut socket = Socket::new(algorithm, 115, 50);
        socket.cut(CaState::Cwr);
        socket.ack(1);
        socket.state.packets_out = 40;
        let before = (socket.window(), socket.w_max());
        let mut cutting = socket.clone();
        socket.lower_mtu();
        assert_eq!((socket.window(), socket.w_max()), before);

        cutting.begin_cut(CaState::Cwr);
        cutting.time_out_again();
        assert_eq!((cutting.window(), cutting.w_max()), (4.0, 0.0));
        cutting.state.lost_out = 0;
        cutting.ack(0);
        let is_tahoe = matches!(algorithm, Algorithm::Tahoe { .. });
        assert_eq!(cutting.state.cwnd, if is_tahoe { 1 } else { 4 });
    }
}

/// The verifier of a kernel built with clang demands as much.
#[test]
fn tahoe_checks_the_pointer_to_its_namespace() {
    let mut socket = Socket::new(TAHOE, 4, 100);
    (socket.state.has_no_namespace, socket.state.idle_jiffies) = (1, 1000);
    (socket.state.mss, socket.state.srtt_eighths_us) = (1448, 8000);
    socket.ack(1);
    socket.call(Callback::TxStart, 0);
    assert_eq!((socket.state.cwnd, socket.state.pacing_rate), (5, 0));
}
