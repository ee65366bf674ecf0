//! How the hosts' TCP behaves, whatever the algorithm.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Profile {
    Lab,
    Classic,
    Linux,
}

impl Profile {
    pub const ALL: [Self; 3] = [Self::Lab, Self::Classic, Self::Linux];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lab => "lab",
            Self::Classic => "classic",
            Self::Linux => "linux",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tcp {
    pub profile: Profile,
    pub sack: bool,
    pub timestamps: bool,
    pub delayed_acks: bool,
    pub ecn: bool,
    /// Whether Linux spaces every sender's packets, and not only those of algorithms that ask.
    pub pacing: bool,
    /// Packets.
    pub initial_window: u32,
    /// Duplicate ACKs that start a recovery.
    pub dupack_threshold: u32,
    /// In link time.
    pub min_rto: Duration,
}

impl Tcp {
    pub fn of(profile: Profile, reorders: bool) -> Self {
        let classic = profile == Profile::Classic;
        let sack = !classic;
        Self {
            profile,
            sack,
            timestamps: true,
            delayed_acks: profile == Profile::Linux,
            ecn: false,
            pacing: false,
            initial_window: if classic { 1 } else { 10 },
            dupack_threshold: Self::usual_dupack_threshold(profile, sack, reorders),
            min_rto: Duration::from_millis(if classic { 500 } else { 200 }),
        }
    }

    /// With SACK, Linux waits for a third duplicate ACK or for a reordering
    /// window of wall time, whichever ends first. On a path that never reorders,
    /// acting on the first loses nothing and keeps the wall clock out.
    pub fn usual_dupack_threshold(profile: Profile, sack: bool, reorders: bool) -> u32 {
        if sack && profile != Profile::Linux && !reorders {
            1
        } else {
            3
        }
    }
}
