//! Keeps link time and the kernel's timers together, and judges whether it did.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::Engine;
use crate::link::Setup;
use crate::link::step::agenda::{ConnectionId, Task};
use crate::link::step::clock::{Clock, Wait};
use crate::link::step::path::{Nanos, nanos};
use crate::link::step::timeouts::Timer;
use crate::net::host;
use crate::run::fault::Fault;
use crate::run::meter::{Cut, CutCause};
use crate::run::speed::{self, Clocking};

/// The minimum timeout at `max`: long enough that no pause of the machine sets
/// one off. Once a run is invalid anyway, the short one gets it over with.
const PATIENT_RTO: Duration = Duration::from_secs(2);
const HASTY_RTO: Duration = Duration::from_millis(20);
/// Timeouts worth waiting for in a warm-up at `max`, before a fixed speed is quicker.
const WARMUP_WAITS: u32 = 2;
/// Above the kernel's longest timeout.
const LONGEST_TIMER: Duration = Duration::from_secs(150);
/// Lateness spoils a run when it mistimes this fraction of the window cuts, or,
/// for senders that read the clock, lasts this fraction of the time.
const MISTIMED_ALLOWED: f64 = 0.05;
const LATE_ALLOWED: f64 = 0.1;

pub struct Timing {
    speed: Option<f64>,
    may_give_up: bool,
    /// Always there at a fixed speed; at `max`, only while a timeout is overdue.
    clock: Option<Clock>,
    /// The slots that should have timed out by now, at `max`.
    overdue: Vec<usize>,
    waits: u32,
    /// Timeouts that came when the machine chose, the warm-up's too.
    unplanned_timeouts: u64,
    /// The lag, in seconds, that a sender that reads the clock would notice.
    tolerance: f64,
    measuring: bool,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    cuts: u64,
    timeouts: u64,
    mistimed: u64,
    overdue: u64,
    late: Nanos,
}

impl Timing {
    pub fn wall_min_rto(setup: &Setup<'_>) -> Duration {
        let min_rto = setup.scenario.tcp.min_rto;
        setup
            .speed
            .map_or(PATIENT_RTO, |speed| host::scaled_min_rto(min_rto, speed))
    }

    pub fn new(setup: &Setup<'_>) -> Self {
        let lead = if *setup.clocking == Clocking::AcksAlone {
            host::tick() / 8
        } else {
            Duration::ZERO
        };
        let shortest_rtt = setup
            .scenario
            .tcp_sources()
            .map(|(_, rtt)| rtt.low)
            .min()
            .unwrap_or_default();
        Self {
            speed: setup.speed,
            may_give_up: setup.may_give_up,
            clock: setup.speed.map(|speed| Clock::new(speed, 0, lead)),
            overdue: Vec::new(),
            waits: 0,
            unplanned_timeouts: 0,
            tolerance: (shortest_rtt.as_secs_f64() / 4.0 / setup.speed.unwrap_or(1.0)).max(1e-3),
            measuring: false,
            tally: Tally::default(),
        }
    }

    pub fn wait(
        &mut self,
        now: Nanos,
        due: Nanos,
        sleep: impl FnOnce(Duration) -> Result<bool>,
    ) -> Result<Wait> {
        let Some(clock) = &mut self.clock else {
            return Ok(Wait::Due);
        };
        let wait = clock.wait(now, due, sleep)?;
        match wait {
            Wait::Due if clock.lag() > self.tolerance => self.tally.late += due - now,
            Wait::Woken(reached) if reached == now && self.speed.is_none() => {
                ensure!(
                    clock.age() < LONGEST_TIMER,
                    "a sender stopped for good; its algorithm may have set a window of zero"
                );
            }
            _ => {}
        }
        Ok(wait)
    }

    fn drift(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, Clock::drift)
    }

    pub fn begin_measuring(&mut self) {
        self.measuring = true;
        self.tally = Tally {
            overdue: self.overdue.len() as u64,
            ..Tally::default()
        };
    }

    pub fn note_cut(&mut self, cut: Cut, timer: &Timer, now: Nanos, slot: usize) {
        self.tally.cuts += 1;
        if cut.cause == CutCause::Timeout {
            self.tally.timeouts += 1;
            self.unplanned_timeouts += u64::from(!self.overdue.contains(&slot));
            self.tally.mistimed += u64::from(
                self.speed
                    .is_some_and(|speed| timer.was_mistimed(now, self.drift(), speed)),
            );
        }
    }

    /// The slot no longer waits for a timer. Returns whether it did.
    pub fn forget(&mut self, slot: usize) -> bool {
        let Some(index) = self.overdue.iter().position(|&overdue| overdue == slot) else {
            return false;
        };
        self.overdue.swap_remove(index);
        if self.overdue.is_empty() {
            self.clock = None;
        }
        true
    }

    fn timer_acted_at_max(&self) -> bool {
        self.speed.is_none()
            && ((self.measuring && self.tally.overdue + self.tally.timeouts > 0)
                || (self.may_give_up && self.waits > WARMUP_WAITS))
    }

    fn mistimed_too_often(&self) -> bool {
        self.tally.mistimed as f64 > MISTIMED_ALLOWED * self.tally.cuts as f64
    }

    /// Whether a slower attempt will follow whatever else happens in this one.
    pub fn is_hopeless(&self) -> bool {
        self.may_give_up
            && (self.timer_acted_at_max()
                || (self.tally.mistimed >= 50 && self.tally.mistimed * 5 > self.tally.cuts))
    }

    pub fn faults(&self, setup: &Setup<'_>) -> Vec<Fault> {
        let Tally {
            cuts,
            timeouts,
            mistimed,
            late,
            ..
        } = self.tally;
        let Some(speed) = self.speed else {
            return self
                .timer_acted_at_max()
                .then_some(Fault::TimerAtMax)
                .into_iter()
                .collect();
        };
        let late = late as f64 / nanos(setup.scenario.duration) as f64;
        let faults = [
            speed::coarse_timers(setup.scenario, speed).filter(|_| timeouts > 0),
            self.mistimed_too_often()
                .then_some(Fault::MistimedTimeouts { mistimed, cuts }),
            (*setup.clocking != Clocking::AcksAlone && late > LATE_ALLOWED)
                .then_some(Fault::FellBehind(late)),
        ];
        faults.into_iter().flatten().collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let Tally { cuts, mistimed, .. } = self.tally;
        let few = mistimed > 0 && !self.mistimed_too_often();
        few.then(|| format!("the machine was late for {mistimed} timeouts, which is few among {cuts} window cuts")).into_iter().collect()
    }

    pub fn is_repeatable(&self, setup: &Setup<'_>) -> bool {
        let tcp = &setup.scenario.tcp;
        let ignores_clock = match setup.clocking {
            Clocking::AcksAlone => true,
            // Whoever chose `max` for it has said so.
            Clocking::Unknown(_) => self.speed.is_none(),
            Clocking::Wall(_) => false,
        };
        let timers_were_exact =
            self.unplanned_timeouts == 0 && (self.waits == 0 || setup.scenario.is_lone_flow());
        ignores_clock && timers_were_exact && (!tcp.sack || tcp.dupack_threshold == 1)
    }
}

impl Engine<'_> {
    /// Follows the kernel, which has just restarted a sender's timer.
    pub(super) fn rearm(&mut self, slot: usize) {
        self.connections[slot]
            .timer
            .arm(self.now, self.timing.drift());
        if self.timing.forget(slot) {
            self.plan_timeout_check(self.id(slot));
        }
    }

    /// At a fixed speed the kernel's timers need no help.
    pub(super) fn plan_timeout_check(&mut self, id: ConnectionId) {
        if self.timing.speed.is_none() {
            self.agenda.add(
                self.connections[id.slot].timer.deadline(),
                Task::CheckTimeout(id),
            );
        }
    }

    /// At `max`, link time would leave a stalled sender far behind, so it
    /// waits for that sender's timer.
    pub(super) fn check_timeout(&mut self, id: ConnectionId) -> Result<()> {
        if self.now < self.connections[id.slot].timer.deadline() {
            self.plan_timeout_check(id);
            return Ok(());
        }
        let (timing, scenario) = (&mut self.timing, self.scenario);
        if timing.measuring && timing.tally.overdue == 0 {
            self.hosts.set_routes(&scenario.tcp, HASTY_RTO)?;
        }
        timing.overdue.push(id.slot);
        timing.waits += 1;
        timing.tally.overdue += 1;
        // Other senders need their ACKs meanwhile, or they would time out too.
        let wall_rto = if timing.measuring {
            HASTY_RTO
        } else {
            PATIENT_RTO
        };
        let crawl =
            (4 * (scenario.longest_rtt() + scenario.tcp.min_rto)).div_duration_f64(wall_rto);
        timing.clock = Some(Clock::new(
            if scenario.is_lone_flow() { 0.0 } else { crawl },
            self.now,
            Duration::ZERO,
        ));
        Ok(())
    }
}
