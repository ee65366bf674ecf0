//! Works a run's results out, and says what is wrong with them.

use anyhow::Result;

use super::{Account, Accounting, OVERRUN_PIPES, Owner};
use crate::base::net::socket::Socket;
use crate::base::number::{counted, seconds, short};
use crate::base::time::Nanos;
use crate::rig::link::{Measured, Validity};
use crate::rig::measure::fault::Fault;
use crate::rig::measure::pcap::Pcap;
use crate::rig::measure::why::Evidence;
use crate::rig::measure::{background, capacity};
use crate::rig::setup::settings::STOCK_SEND_BUFFER;
use crate::scenario::outcome::{FlowStats, LinkStats, RequestStats, VideoStats};
use crate::scenario::{App, Profile, Scenario};

/// A shut receive window matters once it meets this fraction of the ACKs.
const SHUT_WINDOWS_ALLOWED: f64 = 0.01;
/// Linux wakes a writer when a third of its buffer is free, so this much stays in flight for sure.
const STOCK_WINDOW: f64 = STOCK_SEND_BUFFER as f64 * 2.0 / 3.0;

impl Accounting<'_> {
    /// `validity` has what the link itself found, and `videos` what the flows' viewers saw.
    pub fn finish<'b, S: Socket + 'b>(
        mut self,
        now: Nanos,
        accounts: impl Iterator<Item = &'b mut Account<S>>,
        mut hops: Vec<LinkStats>,
        videos: &[Option<VideoStats>],
        mut validity: Validity,
    ) -> Result<Measured> {
        let scenario = self.scenario;
        let mut flows = Vec::new();
        let mut unfinished = vec![Vec::new(); scenario.traffic.len()];
        for account in accounts {
            self.confirm(account)?;
            match account.owner {
                Owner::Flow(index) => {
                    let video = videos.get(index).copied().flatten();
                    flows.push(self.flow_stats(now, index, account, video, &hops)?);
                }
                Owner::Traffic(index) if account.is_open() && account.transfer.size.is_some() => {
                    let age = now.saturating_sub(account.opened_at);
                    let is_running = account.meter.is_running();
                    let stalled = if is_running {
                        account.meter.stalled_for(now)
                    } else {
                        age
                    };
                    unfinished[index].push((age, stalled));
                }
                Owner::Traffic(_) => {}
            }
        }
        for (source, transfers) in self.sources.iter_mut().zip(unfinished) {
            source.end_with_transfers(&transfers);
        }
        validity.faults.extend(self.faults());
        validity.faults.extend(self.physics.faults(scenario, &hops));
        // Short of a fault, only a packet that straddles the start can have made it more.
        hops.iter_mut().for_each(|hop| hop.busy = hop.busy.min(1.0));
        capacity::hold_to_capacity(scenario, &mut flows);
        validity.warnings.extend(self.warnings(&flows));
        validity
            .warnings
            .extend(self.physics.warnings(scenario, &hops, &flows));
        self.pcap.map_or(Ok(()), Pcap::finish)?;
        self.recorder.latencies("flow", self.rtts.iter())?;
        let delays = self.sources.iter().map(|source| &source.delays);
        self.recorder.latencies("traffic", delays)?;
        Ok(Measured {
            hops,
            flows,
            traffic: background::stats(scenario, &self.sources),
            sync_ratio: self.recorder.finish()?,
            active_jain: self.sharing.jain(),
            validity,
            ..Measured::default()
        })
    }

    fn flow_stats<S: Socket>(
        &self,
        now: Nanos,
        index: usize,
        account: &mut Account<S>,
        video: Option<VideoStats>,
        hops: &[LinkStats],
    ) -> Result<FlowStats> {
        let (scenario, flow) = (self.scenario, &self.scenario.flows[index]);
        account.stop(now);
        let active = account.active(scenario);
        let length = active.end - active.start;
        let (times, count) = &self.requests[index];
        let requests = RequestStats {
            count: *count,
            p50_s: times.quantile_s(0.5),
            p95_s: times.quantile_s(0.95),
            p99_s: times.quantile_s(0.99),
        };
        let mut stats = FlowStats {
            limited_by: account.limits.split(length, account.latest_info()?.waits),
            requests: matches!(flow.app, Some(App::Requests { .. })).then_some(requests),
            video,
            ..account
                .meter
                .stats(scenario, flow, length, &self.rtts[index])
        };
        stats.why = Evidence::of((scenario, flow), &stats, &account.limits, active, hops).explain();
        Ok(stats)
    }

    fn faults(&self) -> impl Iterator<Item = Fault> {
        let tally = &self.tally;
        let is_shut = tally.shut_windows as f64 > SHUT_WINDOWS_ALLOWED * tally.acks as f64;
        let full = (is_shut && !self.scenario.may_fill_receive_buffers())
            .then(|| "a receiver's socket buffer was full".into());
        let merged = (tally.merged > 0).then_some(Fault::Merged(tally.merged));
        let held_back = self.held_back.clone().into_iter().chain(full);
        merged.into_iter().chain(held_back.map(Fault::HeldBack))
    }

    fn warnings(&self, flows: &[FlowStats]) -> impl Iterator<Item = String> {
        let tally = &self.tally;
        let overran = (tally.overruns as f64 > SHUT_WINDOWS_ALLOWED * tally.acks as f64).then(|| {
            format!("a sender had over {OVERRUN_PIPES} times what the path holds outstanding, and then waited for its receiver's window")
        });
        let gave_up = first_of(flows, |flow| flow.gave_up_s).map(|(who, after_s)| {
            format!("the kernel gave {who} up after {}, for want of an answer, and nothing was sent from then on", seconds(after_s))
        });
        let abandoned = (self.abandoned > 0).then(|| {
            let connections = counted(self.abandoned as usize, "connection");
            format!("the kernel gave up {connections} of the background, for want of an answer")
        });
        let unmeasured = first_of(flows, |flow| flow.active_s.filter(|&time| time == 0.0)).map(|(who, _)| {
            format!("{who} ended in the warm-up, so no rate was measured; shorten `warmup`, or start later")
        });
        let without_ecn = self.lost_ecn.then(|| {
            "a DCTCP connection ran as Reno, since Linux repeats a lost SYN without asking for ECN; to prevent that, set the sysctl `tcp_ecn_fallback = 0`".into()
        });
        let beyond_stock = beyond_stock(self.scenario, flows);
        [
            overran,
            gave_up,
            abandoned,
            without_ecn,
            unmeasured,
            beyond_stock,
        ]
        .into_iter()
        .flatten()
    }
}

/// What to call the flows that have a `figure`, and the first one's.
fn first_of(
    flows: &[FlowStats],
    figure: impl Fn(&FlowStats) -> Option<f64>,
) -> Option<(String, f64)> {
    let numbered = flows.iter().enumerate();
    let mut found = numbered.filter_map(|(index, flow)| Some((index, figure(flow)?)));
    let (first, value) = found.next()?;
    Some(match found.count() {
        0 => (format!("flow {first}"), value),
        more => (format!("flow {first} and {more} more"), value),
    })
}

fn beyond_stock(scenario: &Scenario, flows: &[FlowStats]) -> Option<String> {
    if scenario.tcp.profile != Profile::Linux || scenario.tcp.sets("tcp_wmem") {
        return None;
    }
    let (who, bytes) = first_of(flows, |flow| {
        let needed = flow.active_goodput_bps? / 8.0 * flow.rtt_base_s;
        (needed > STOCK_WINDOW).then_some(needed)
    })?;
    Some(format!(
        "{who} needed {} MB in flight for this rate, and Linux's default buffers are sure of only {} MB; `--set tcp.profile=stock` shows what stock hosts get",
        short(bytes / 1e6, 2),
        short(STOCK_WINDOW / 1e6, 2),
    ))
}
