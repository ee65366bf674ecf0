//! The papers' Reno through whole recoveries, with the kernel's counting as it is without SACK.

use crate::paper::Algorithm;
use crate::socket::{CaState, Socket};

/// Sends what the window allows, holes first. Returns the packets resent and the new ones.
fn send(socket: &mut Socket) -> (u32, u32) {
    let state = &mut socket.state;
    let in_flight = state.packets_out - state.sacked_out - state.lost_out + state.retrans_out;
    let room = state.cwnd.saturating_sub(in_flight);
    let resent = room.min(state.lost_out - state.retrans_out);
    state.retrans_out += resent;
    state.total_retrans += resent;
    state.packets_out += room - resent;
    (resent, room - resent)
}

fn duplicates(socket: &mut Socket, count: u32) -> (u32, u32) {
    (0..count).fold((0, 0), |(resent, new), _| {
        socket.state.sacked_out += 1;
        socket.ack(0);
        let sent = send(socket);
        (resent + sent.0, new + sent.1)
    })
}

/// A window of 40 whose first packet was lost, just after its fast retransmit.
fn recovering() -> Socket {
    let mut socket = Socket::new(Algorithm::ClassicReno { count_acks: true }, 40, 20);
    (socket.state.packets_out, socket.state.sacked_out) = (40, 3);
    socket.ack(0);
    socket.ack(0);
    socket.state.lost_out = 1;
    socket.begin_cut(CaState::Recovery);
    socket.ack(0);
    assert_eq!(send(&mut socket), (1, 0));
    socket
}

/// The retransmission's ACK stops at a second hole, `packets` further on.
fn partial_ack(socket: &mut Socket, packets: u32) -> (u32, u32) {
    socket.state.packets_out -= packets;
    socket.state.sacked_out -= packets - 1;
    socket.state.retrans_out = 0;
    socket.ack(packets);
    send(socket)
}

#[test]
fn one_loss_is_silent_for_half_a_window_and_ends_at_half() {
    let mut socket = recovering();
    assert_eq!(duplicates(&mut socket, 17), (0, 0));
    assert_eq!(duplicates(&mut socket, 19), (0, 19));
    socket.end_cut();
    assert_eq!((socket.state.cwnd, socket.state.ssthresh), (20, 20));
}

#[test]
fn a_second_hole_waits_for_three_duplicates_and_costs_a_second_halving() {
    let mut socket = recovering();
    duplicates(&mut socket, 35);
    assert_eq!(partial_ack(&mut socket, 10), (0, 0));
    assert_eq!(duplicates(&mut socket, 2), (0, 0));
    assert_eq!(duplicates(&mut socket, 1), (1, 0));
    socket.end_cut();
    assert_eq!((socket.state.cwnd, socket.state.ssthresh), (10, 10));
}

#[test]
fn without_those_duplicates_a_timeout_halves_the_threshold_again() {
    let mut socket = recovering();
    duplicates(&mut socket, 12);
    assert_eq!(partial_ack(&mut socket, 10), (0, 0));
    (socket.state.sacked_out, socket.state.packets_out) = (0, 30);
    socket.time_out_again();
    assert_eq!((socket.state.cwnd, socket.state.ssthresh), (3 + 1, 10));
}
