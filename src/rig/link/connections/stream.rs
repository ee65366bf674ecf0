//! One direction of a program's TCP connection, measured with a flow's meters.

use std::io;
use std::ops::Range;

use crate::base::net::segment::Segment;
use crate::base::time::Nanos;
use crate::rig::link::algorithms::Roster;
use crate::rig::measure::latency::Latencies;
use crate::rig::measure::limits::{Dry, Limits};
use crate::rig::measure::meter::{Cut, FlowMeter, Sent};
use crate::rig::measure::why::Evidence;
use crate::rig::virtual_kernel::machine::{Sender, Supply};
use crate::scenario::outcome::{FlowStats, LinkStats};
use crate::scenario::{Algorithm, Flow, Scenario};

pub struct Stream {
    sender: Sender,
    /// The kernel's name for its algorithm, which its program may have chosen.
    algorithm: String,
    pub meter: FlowMeter,
    limits: Limits,
    rtt: Nanos,
    /// What it had left after its latest new data, and when that was.
    supply: (Supply, Nanos),
    pub rtts: Latencies,
    /// When the latest packet to arrive was sent, until the receiver has answered it.
    pub unanswered: Option<Nanos>,
}

impl Stream {
    /// Its first byte is being sent.
    pub fn new(now: Nanos, rtt: Nanos, first_seq: u32, sender: Sender) -> io::Result<Self> {
        let mut meter = FlowMeter::default();
        meter.start(now, first_seq);
        meter.observe(sender.info()?);
        Ok(Self {
            algorithm: sender.algorithm()?,
            sender,
            meter,
            limits: Limits::default(),
            rtt,
            supply: (Supply::More, now),
            rtts: Latencies::above(rtt),
            unanswered: None,
        })
    }

    pub fn is_idle(&self) -> bool {
        self.meter.acked >= self.meter.sent
    }

    pub fn begin_measuring(&mut self, now: Nanos) {
        self.meter.begin_measuring(now);
        self.limits.begin_measuring(now, self.meter.info.waits);
        self.rtts.clear();
    }

    fn observe(&mut self) -> io::Result<Option<Cut>> {
        let info = self.sender.info()?;
        // A closed socket has forgotten its window.
        let cut = (!info.is_closed)
            .then(|| self.meter.observe(info))
            .flatten();
        if cut.is_some() {
            self.limits.blame_network();
        }
        Ok(cut)
    }

    pub fn data_sent(
        &mut self,
        now: Nanos,
        segment: Segment,
        supply: Supply,
    ) -> io::Result<Option<Cut>> {
        let was_idle = self.is_idle();
        if was_idle {
            self.meter.end_pause(now);
        }
        match self.meter.data_sent(segment.seq, segment.payload()) {
            Sent::Oldest => return self.observe(),
            Sent::Again => return Ok(None),
            Sent::New => {}
        }
        let dry = match supply {
            _ if self.meter.in_episode() => None,
            Supply::More => None,
            Supply::Nothing => Some(Dry::Application),
            Supply::Blocked => Some(Dry::Blocked),
        };
        self.limits.set_dry(now, dry);
        self.supply = (supply, now);
        if !was_idle || self.meter.acked == 0 {
            return Ok(None);
        }
        // Linux restarts the window in the first write after a pause.
        let before = self.meter.info.cwnd;
        let cut = self.observe()?;
        if supply == Supply::More {
            self.limits.pauses += 1;
            self.limits.idle_restarts += u64::from(self.meter.info.cwnd < before);
        }
        Ok(cut)
    }

    pub fn data_arrived(&mut self, segment: Segment, sent_at: Nanos) {
        if segment.payload() > 0 {
            self.meter.data_arrived(segment.seq, segment.payload());
            self.unanswered = Some(sent_at);
        }
    }

    /// The kernel is asked after every ACK. Beside a program's system calls that costs nothing.
    pub fn ack_arrived(
        &mut self,
        now: Nanos,
        segment: Segment,
        rtt: Option<Nanos>,
    ) -> io::Result<Option<Cut>> {
        if let Some(rtt) = rtt {
            self.meter.rtt_sample(rtt);
            self.rtts.record(rtt);
        }
        let was_idle = self.is_idle();
        if was_idle {
            self.meter.end_pause(now);
        }
        self.meter.ack_arrived(now, segment.ack);
        if self.is_idle() && !was_idle {
            self.limits.set_dry(now, Some(Dry::Application));
        } else if let (Supply::Nothing, since) = self.supply
            && !was_idle
            && now > since + self.rtt
        {
            // Its last data is late, so it is a queue that keeps everybody waiting.
            self.limits.set_dry(now, None);
        }
        self.observe()
    }
}

/// The figures of a connection that was `active` for that part of the measured time.
/// It has no stream if it never carried data.
pub fn stats(
    stream: Option<Box<Stream>>,
    roster: &Roster,
    (scenario, mut flow): (&Scenario, Flow),
    active: Range<Nanos>,
    hops: &[LinkStats],
) -> FlowStats {
    let length = active.end - active.start;
    let Some(mut stream) = stream else {
        return FlowMeter::default().stats(scenario, &flow, length, &Latencies::above(0));
    };
    let mut known = roster.iter();
    flow.cc = match known.find(|(_, selected)| selected.kernel_name == stream.algorithm) {
        Some((algorithm, _)) => algorithm.clone(),
        None => Algorithm {
            name: stream.algorithm.clone(),
            params: Default::default(),
        },
    };
    if stream.is_idle() {
        stream.meter.end_pause(active.end);
    }
    stream.meter.stop(active.end);
    stream.limits.set_dry(active.end, None);
    let mut stats = FlowStats {
        limited_by: stream.limits.split(length, stream.meter.info.waits),
        ..stream.meter.stats(scenario, &flow, length, &stream.rtts)
    };
    let evidence = Evidence::of((scenario, &flow), &stats, &stream.limits, active, hops);
    stats.why = evidence.of_a_program().explain();
    stats
}
