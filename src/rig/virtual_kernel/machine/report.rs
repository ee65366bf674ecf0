//! `struct report`: what the kernel says of an algorithm in the middle of a call.

use std::cell::RefCell;
use std::slice;

use super::layout::*;
use super::shared::same_layout;
use crate::base::time::Nanos;
use crate::scenario::outcome::BugKind;

#[repr(C)]
pub struct Report {
    kind: u32,
    /// Of the socket whose callback is running. It is 0 if there is none, or if that is a program's.
    pub port: u16,
    pub peer_port: u16,
    time: Nanos,
    text: *const u8,
    text_size: usize,
    private: *const u8,
    private_size: usize,
    figures: [u64; FIGURES],
}

same_layout!(Report, REPORT_SIZE,
    kind: REPORT_KIND_AT, REPORT_KIND_SIZE;
    port: REPORT_PORT_AT, REPORT_PORT_SIZE;
    peer_port: REPORT_PEER_AT, REPORT_PEER_SIZE;
    time: REPORT_TIME_AT, REPORT_TIME_SIZE;
    text: REPORT_TEXT_AT, REPORT_TEXT_SIZE;
    text_size: REPORT_TEXT_LENGTH_AT, REPORT_TEXT_LENGTH_SIZE;
    private: REPORT_PRIVATE_AT, REPORT_PRIVATE_SIZE;
    private_size: REPORT_PRIVATE_LENGTH_AT, REPORT_PRIVATE_LENGTH_SIZE;
    figures: REPORT_FIGURES_AT, REPORT_FIGURES_SIZE;
);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    /// A callback has returned.
    State,
    /// The text has been printed.
    Line,
    /// The text's lines are its place, the callback, and what happened.
    Bug(BugKind),
}

/// What TCP holds for a socket. Windows are in packets, and rates in bytes a second.
pub struct SocketState<'a> {
    pub window: u64,
    pub threshold: u64,
    pub in_flight: u64,
    pub pacing_rate: u64,
    pub delivery_rate: u64,
    pub srtt_us: u64,
    pub ca_state: u64,
    pub private: &'a [u8],
}

#[allow(
    unsafe_code,
    reason = "the kernel lends the text and the state with their sizes"
)]
impl Report {
    pub fn subject(&self) -> Subject {
        Subject::Bug(match self.kind as usize {
            REPORT_STATE => return Subject::State,
            REPORT_LINE => return Subject::Line,
            REPORT_LOOP => BugKind::EndlessLoop,
            REPORT_UNDEFINED => BugKind::UndefinedBehaviour,
            REPORT_BOUNDS => BugKind::OutOfBounds,
            REPORT_FREED => BugKind::UseAfterFree,
            REPORT_SLEEP => BugKind::Sleep,
            REPORT_WINDOW => BugKind::Window,
            REPORT_PACING => BugKind::PacingRate,
            _ => BugKind::Crash,
        })
    }

    /// `None` before link time has begun.
    pub fn time(&self) -> Option<Nanos> {
        (self.time != Nanos::MAX).then_some(self.time)
    }

    pub fn text(&self) -> String {
        // SAFETY: the kernel waits for as long as the report is lent.
        String::from_utf8_lossy(unsafe { slice::from_raw_parts(self.text, self.text_size) }).into()
    }

    pub fn state(&self) -> Option<SocketState<'_>> {
        (!self.private.is_null()).then(|| SocketState {
            window: self.figures[FIGURE_WINDOW],
            threshold: self.figures[FIGURE_THRESHOLD],
            in_flight: self.figures[FIGURE_IN_FLIGHT],
            pacing_rate: self.figures[FIGURE_PACING_RATE],
            delivery_rate: self.figures[FIGURE_DELIVERY_RATE],
            srtt_us: self.figures[FIGURE_SRTT_US],
            ca_state: self.figures[FIGURE_CA_STATE],
            // SAFETY: as for the text.
            private: unsafe { slice::from_raw_parts(self.private, self.private_size) },
        })
    }
}

/// It must not call the kernel.
pub trait Listener {
    fn hear(&mut self, report: &Report);
}

thread_local! {
    static LISTENER: RefCell<Option<Box<dyn Listener>>> = const { RefCell::new(None) };
}

/// Has this listener hear the reports from now on.
pub fn listen(listener: impl Listener + 'static) {
    LISTENER.set(Some(Box::new(listener)));
}

pub(super) extern "C" fn hear(report: &Report) {
    LISTENER.with_borrow_mut(|listener| listener.iter_mut().for_each(|each| each.hear(report)));
}
