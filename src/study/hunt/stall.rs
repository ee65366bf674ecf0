//! Tells a flow that is stuck from one that is slow for a reason.
//!
//! A flow has stalled if it leaves most of the link unused long after the path has become calm,
//! though nothing is lost, marked or delayed, and another algorithm does far better there.
//! Most runs are cleared by their own outcome. Only a suspect costs further runs.

use anyhow::Result;

use super::runner::Runner;
use super::space::{Calm, Sketch};
use crate::scenario::Algorithm;
use crate::scenario::outcome::{FlowStats, Outcome};

/// A stalled flow uses less of the link than this, while it has something to send.
const MOST_USED: f64 = 0.2;
/// The other algorithm carries this many times as much, at first sight and in the end.
const FIRST_LEAD: f64 = 1.5;
const LEAD: f64 = 5.0;
/// The calm must last for both. BBR needs about 120 round trips to speed up 25 times,
/// and rests for 200 ms at a time.
const ROUNDS: f64 = 400.0;
const SECONDS: f64 = 4.0;
/// Linux's longest timeout.
const LONGEST_TIMEOUT_S: f64 = 120.0;
/// The calm grows by this factor, so that a flow which does recover is soon cleared.
const GROWTH: f64 = 8.0;
/// The packets that the link could carry in the longest calm that is tried for the suspect.
const MOST_PACKETS: f64 = 4e6;
/// The other algorithm does send them, so its calm may be shorter.
const MOST_OF_THE_OTHER: f64 = 100e3;

pub struct Stall {
    /// With a calm that is long enough to be sure.
    pub sketch: Sketch,
    pub share: f64,
    pub cwnd: f64,
    pub others_share: f64,
}

pub struct Examiner<'a> {
    pub cc: &'a Algorithm,
    pub other: &'a Algorithm,
}

impl Examiner<'_> {
    /// `outcome` is that of `sketch` as it is.
    pub fn examine(
        &self,
        sketch: &Sketch,
        outcome: &Outcome,
        runner: &mut Runner<'_>,
    ) -> Result<Option<Stall>> {
        let Some((calm, flow)) = sketch.calm.and_then(|it| Some((it, suspect(outcome, it)?)))
        else {
            return Ok(None);
        };
        // A silent flow may only be waiting for its timer, and would then fill a long calm.
        let is_silent = flow.rtt_mean_s.is_none();
        if is_silent && enough_s(sketch, calm, flow) > GROWTH * calm.length_s {
            return Ok(None);
        }
        let mut run = |cc, length_s, check| {
            let text = sketch.with_calm_of(length_s).text(cc);
            anyhow::Ok(runner.follow_up(&[text], check)?.remove(0))
        };
        let lead = |other: &Outcome, own: &FlowStats, factor: f64| {
            let share = other.flows.first().filter(|_| other.valid)?.share;
            (share > factor * own.share).then_some(share)
        };
        if lead(&run(self.other, calm.length_s, false)?, flow, FIRST_LEAD).is_none() {
            return Ok(None);
        }
        let (mut length_s, mut flow) = (calm.length_s, flow.clone());
        while length_s < enough_s(sketch, calm, &flow) {
            let needed_s = enough_s(sketch, calm, &flow);
            if needed_s * calm.pps > MOST_PACKETS {
                return Ok(None);
            }
            // Half as much again spares a further run when the flow's pace wavers.
            length_s = (GROWTH * length_s).min(1.5 * needed_s);
            match suspect(&run(self.cc, length_s, true)?, calm) {
                Some(still) => flow = still.clone(),
                None => return Ok(None),
            }
        }
        let others_s = (MOST_OF_THE_OTHER / calm.pps).clamp(calm.length_s, length_s);
        let other = run(self.other, others_s, false)?;
        Ok(lead(&other, &flow, LEAD).map(|others_share| Stall {
            sketch: sketch.with_calm_of(length_s),
            share: flow.share,
            cwnd: flow.cwnd_mean,
            others_share,
        }))
    }
}

/// The calm after which a flow that goes at this pace should have recovered.
fn enough_s(sketch: &Sketch, calm: Calm, flow: &FlowStats) -> f64 {
    let wait_s = match flow.rtt_mean_s {
        // Slow pacing makes the rounds that an algorithm counts longer than the path's.
        Some(_) => ROUNDS * flow.cwnd_mean / flow.goodput_pps,
        // Its timer may have doubled throughout the trouble.
        None => 4.0 * sketch.length_s + 2.0,
    };
    let least_s = (ROUNDS * calm.round_s).max(SECONDS);
    least_s.max(wait_s.min(2.0 * LONGEST_TIMEOUT_S))
}

/// The first flow, if it was slow in the calm and the path gave it no cause.
fn suspect(outcome: &Outcome, calm: Calm) -> Option<&FlowStats> {
    /// A window that grows by one each round trip is soon beyond this.
    const FEW_PACKETS: f64 = 8.0;
    let flow = outcome.flows.first().filter(|_| outcome.valid)?;
    let waiting = flow.limited_by?.network;
    let is_slow = flow.share < MOST_USED * waiting && flow.gave_up_s.is_none();
    let is_steady = f64::from(flow.cwnd_max) <= 1.1 * flow.cwnd_mean
        || flow.goodput_pps * flow.rtt_base_s <= FEW_PACKETS * waiting;
    let is_cut = flow.timeouts > 0 || flow.loss_events.is_some_and(|count| count > 0);
    let longest_s = flow.rtt_base_s + calm.slack_s?;
    let is_delayed = flow.rtt_p50_s.is_some_and(|rtt_s| rtt_s > longest_s);
    (is_slow && is_steady && !is_cut && !is_delayed).then_some(flow)
}
