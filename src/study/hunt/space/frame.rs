//! The size of a case: its rate, round trip and length, which all else is measured by.
//!
//! A run costs what its packets cost, so its length is drawn in packets. A slow link then runs
//! for hours and a fast one for milliseconds, and pauses come almost free.

use super::Pins;
use crate::study::hunt::Goal;
use crate::study::hunt::choice::{Chooser, Range};

const RATE: Range = Range::new(8e3, 100e9);
const RTT_S: Range = Range::new(10e-6, 4.0);
const BUFFER: Range = Range::new(2.0, 100e3);
const USUAL_PACKETS: Range = Range::new(300.0, 7e3);
const MANY_PACKETS: Range = Range::new(7e3, 100e3);
/// Windows that outgrow 16 bits, and whose squares outgrow 32.
const VAST_WINDOW: Range = Range::new(40e3, 70e3);
/// Even idle time costs a little. In this much, 32 bits of microseconds wrap twice.
const LONGEST_S: f64 = 10e3;
/// Whatever the user pins, a run has no more than this.
const MOST_PACKETS: f64 = 2e6;

#[derive(Clone, Copy, PartialEq)]
enum Size {
    Usual,
    Long,
    Vast,
}

#[derive(Clone, Copy, Debug)]
pub struct Frame {
    pub packet_bytes: f64,
    pub bps: f64,
    /// What the rate may change to.
    pub rates: Range,
    pub rtt_s: f64,
    /// The packets that may wait for the link.
    pub buffer: f64,
    /// About how many the run carries.
    pub packets: f64,
    /// Such a window is costly to reach, so nothing may stand in its way.
    pub is_vast: bool,
}

impl Frame {
    pub fn choose(choose: &mut Chooser<'_>, goal: Goal, pins: &Pins) -> Self {
        // A bug can show at once, but a figure needs time to settle.
        let (size, rounds) = if goal == Goal::Bugs {
            let sizes = [
                (Size::Usual, 0.96),
                (Size::Long, 0.032),
                (Size::Vast, 0.008),
            ];
            (choose.pick("size", &sizes), 16.0)
        } else {
            let sizes = [(Size::Usual, 0.9), (Size::Long, 0.1)];
            (choose.pick("size", &sizes), 60.0)
        };
        let (lengths, rounds) = match size {
            Size::Usual => (USUAL_PACKETS, rounds),
            Size::Long => (MANY_PACKETS, rounds),
            Size::Vast => (Range::new(0.0, 2.0 * VAST_WINDOW.high), 2.0),
        };
        let packet_bytes = match pins.packet_bytes {
            None if choose.maybe("packet_size", 0.2) => {
                choose.between("packet_size.bytes", 200.0, 9000.0, 1500.0)
            }
            pinned => pinned.unwrap_or(1500.0),
        };
        let bits = 8.0 * packet_bytes;
        let most_window = lengths.high / rounds;
        let least_window = match size {
            Size::Vast => VAST_WINDOW.low,
            // Paths that hold less than a packet are half of all, and much alike.
            _ if choose.maybe("thin", 0.15) => 0.0,
            _ => 2.0,
        };

        let (rates, rtts) = (pins.rate.unwrap_or(RATE), pins.rtt_s.unwrap_or(RTT_S));
        let fitting = rates.within(
            least_window * bits / rtts.high,
            most_window * bits / rtts.low,
        );
        let bps = choose.number("rate", fitting, 10e6);
        let fitting = rtts.within(least_window * bits / bps, most_window * bits / bps);
        let mut frame = Self {
            packet_bytes,
            bps,
            rates,
            rtt_s: choose.number("rtt", fitting, 0.04),
            buffer: 0.0,
            packets: 0.0,
            is_vast: size == Size::Vast,
        };
        let windows = choose.between("buffer", 0.03, 50.0, 1.0);
        frame.buffer = BUFFER.nearest(windows * frame.window());
        let least = (rounds * frame.window()).clamp(lengths.low, MOST_PACKETS);
        let most = lengths.high.min(LONGEST_S * frame.pps()).max(least);
        frame.packets = choose.between("packets", least, most, least);
        frame
    }

    pub fn pps(&self) -> f64 {
        self.bps / (8.0 * self.packet_bytes)
    }

    /// A round trip on the idle path, with the time that a packet takes to send.
    pub fn round_s(&self) -> f64 {
        self.rtt_s + 1.0 / self.pps()
    }

    /// The packets that fill the path.
    pub fn window(&self) -> f64 {
        self.pps() * self.round_s()
    }

    /// The most packets that the algorithm on trial may have outstanding. A sound one needs no
    /// more, and one whose window runs away would send a million in each round trip.
    pub fn most_outstanding(&self) -> f64 {
        (4.0 * (self.window() + self.buffer)).clamp(64.0, 1e6)
    }

    /// The time that a flow needs for the run's packets, with its slow start.
    pub fn busy_s(&self) -> f64 {
        let doublings = (self.window() / 10.0).log2().max(0.0);
        self.packets / self.pps() + doublings * self.round_s()
    }

    /// How long the link may be idle. That costs only the samples that the rig takes.
    pub fn idle_s(&self) -> f64 {
        const SAMPLES: f64 = 50e3;
        let interval_s = (self.rtt_s / 2.0).max(10.0 / self.pps()).max(100e-6);
        (SAMPLES * interval_s).min(LONGEST_S)
    }

    /// The longest delay that may be added, since the guest needs memory for all that it holds.
    pub fn longest_delay_s(&self) -> f64 {
        const HELD_PACKETS: f64 = 20e3;
        let wanted_s = (10.0 * self.rtt_s).clamp(2.0, 10.0);
        wanted_s.min(self.rtt_s.max(HELD_PACKETS / self.pps()))
    }
}
