//! The reasons why a run cannot be trusted.

use std::fmt;

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Fault {
    /// At `max`, something waited for a kernel timer in the measured time.
    TimerAtMax,
    /// This reads the wall clock, and link time did not follow it.
    ReadsClock(String),
    /// Timeouts happened, and lasted too few of the kernel's ticks.
    CoarseTimers {
        fastest: f64,
    },
    /// The rig's lateness changed what this many timeouts cost, among this many cuts.
    MistimedTimeouts {
        mistimed: u64,
        cuts: u64,
    },
    /// The rig was late for this fraction of the measured time.
    FellBehind(f64),
    Vanished {
        place: String,
        packets: u64,
    },
    Merged(u64),
    /// What held a flow back, other than its window or the path.
    HeldBack(String),
    /// Something that no real path could have done.
    Impossible(String),
    /// One of the user's programs failed, as this says.
    Program(String),
    /// What `--check` found in an algorithm.
    Bug(String),
}

impl Fault {
    /// The fault of a place that has lost this many packets, if it has lost any.
    pub fn vanished((place, packets): (&str, u64)) -> Option<Self> {
        let place = place.into();
        (packets > 0).then_some(Self::Vanished { place, packets })
    }

    /// Whether a lower speed would avoid it.
    pub fn wants_less_speed(&self) -> bool {
        matches!(
            self,
            Self::TimerAtMax
                | Self::CoarseTimers { .. }
                | Self::MistimedTimeouts { .. }
                | Self::FellBehind(_)
        )
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TimerAtMax => write!(
                f,
                "a timeout or another kernel timer fell in the measured time, and at `--speed max` timers do not follow link time; use `--speed auto`"
            ),
            Self::ReadsClock(what) => write!(
                f,
                "{what} depends on the wall clock, so only real time is sound; use `--speed auto` or `--speed 1`"
            ),
            Self::CoarseTimers { fastest } => {
                write!(
                    f,
                    "at this speed a timeout lasts too few ticks of the kernel's timer to be right; use `--speed {fastest}` or less"
                )
            }
            Self::MistimedTimeouts { mistimed, cuts } => write!(
                f,
                "the machine fell behind and so mistimed {mistimed} timeouts, among {cuts} window cuts; use a lower `--speed` or a quieter machine"
            ),
            Self::FellBehind(fraction) => write!(
                f,
                "the machine fell behind the clock for {:.0}% of the measured time; lower the rate or use a quieter machine",
                fraction * 100.0
            ),
            Self::Vanished { place, packets } => write!(
                f,
                "{packets} packets vanished outside the scenario's queues ({place})"
            ),
            Self::Merged(count) => write!(
                f,
                "{count} segments were merged into more than one packet's size"
            ),
            Self::Impossible(what) => write!(
                f,
                "{what}, which cannot be: the rig is at fault, and `--kernel virtual` may do better"
            ),
            Self::Program(what) => f.write_str(what),
            Self::Bug(what) => write!(f, "a bug: {what}"),
            Self::HeldBack(what) => write!(f, "{what}, which held a flow back"),
        }
    }
}
