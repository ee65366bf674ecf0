//! Says what held a flow back, and which setting to try.
//!
//! It reads only what was measured and what the scenario says, so it serves for any
//! algorithm. The causes are tried from the surest evidence to the weakest.

use std::ops::Range;

use super::capacity;
use super::limits::Limits;
use crate::base::number::{bit_rate, counted, seconds, short};
use crate::base::time::Nanos;
use crate::scenario::outcome::{FlowStats, LimitedBy, LinkStats, Why};
use crate::scenario::{App, Bottleneck, Flow, Scenario, SocketOption};

/// A link is full when this much of it is in use.
const FULL: f64 = 0.85;
/// With this much of the link, nothing else can have cost a flow much.
const BRIMFUL: f64 = 0.93;
/// A sender that waits for a buffer so much of its time is held back by it. Its window
/// then stops growing, and the rest of the time looks like waiting for the network.
const NOTABLE: f64 = 0.1;

pub struct Evidence<'a> {
    scenario: &'a Scenario,
    flow: &'a Flow,
    /// Whether it is a connection of the user's programs.
    is_programs: bool,
    stats: &'a FlowStats,
    hops: &'a [LinkStats],
    /// Its part of its slowest link while it ran.
    share: f64,
    limits: &'a Limits,
}

impl<'a> Evidence<'a> {
    /// For a flow that was `active` for that part of the measured time.
    pub fn of(
        (scenario, flow): (&'a Scenario, &'a Flow),
        stats: &'a FlowStats,
        limits: &'a Limits,
        active: Range<Nanos>,
        hops: &'a [LinkStats],
    ) -> Self {
        let packets = stats.goodput_pps * scenario.duration.as_secs_f64();
        let route = scenario.route(flow.direction, flow.stretch);
        let share = capacity::share_of_bottleneck(scenario, route, packets, active);
        Self {
            scenario,
            flow,
            is_programs: false,
            stats,
            hops,
            share,
            limits,
        }
    }

    pub fn of_a_program(self) -> Self {
        Self {
            is_programs: true,
            ..self
        }
    }
}

fn why(cause: &str, sentence: String) -> Why {
    let cause = cause.into();
    Why { cause, sentence }
}

fn percent(fraction: f64) -> String {
    format!("{}%", short(100.0 * fraction.min(1.0), 2))
}

impl Evidence<'_> {
    /// `None` for a flow that did not run in the measured time.
    pub fn explain(&self) -> Option<Why> {
        self.stats.limited_by?;
        let causes = [
            Self::dead_path,
            Self::satisfied,
            Self::nagle,
            Self::idle_restart,
            Self::own_cap,
            Self::socket_buffer,
            Self::policer,
            Self::random_loss,
            Self::competition,
            Self::pauses,
            Self::full_link,
            Self::way_back,
            Self::slow_start,
            Self::shallow_queue,
        ];
        let found = causes.iter().find_map(|cause| cause(self));
        Some(found.unwrap_or_else(|| self.algorithm()))
    }

    fn limits(&self) -> LimitedBy {
        self.stats.limited_by.unwrap_or_default()
    }

    fn goodput_bps(&self) -> f64 {
        self.stats.active_goodput_bps.unwrap_or(0.0)
    }

    /// The part of its time in which it had data to send.
    fn eager(&self) -> f64 {
        (1.0 - self.limits().application).max(1e-9)
    }

    /// Whether it took this much of the link whenever it had data.
    fn fills(&self, part: f64) -> bool {
        self.share / self.eager() >= part
    }

    /// The hops that its data crosses, each with its key in the scenario.
    fn route(&self) -> impl Iterator<Item = (String, &Bottleneck, &LinkStats)> {
        let route = self.scenario.route(self.flow.direction, self.flow.stretch);
        let hop = |hop| {
            Some((
                self.scenario.key_of_hop(hop),
                &self.scenario.hops[hop],
                self.hops.get(hop)?,
            ))
        };
        route.hops().filter_map(hop)
    }

    /// The hop where `count` is greatest, with the part of that hop's packets that it is.
    fn worst(&self, count: impl Fn(&LinkStats) -> u64) -> Option<(String, u64, f64)> {
        let (key, _, hop) = self.route().max_by_key(|(_, _, hop)| count(hop))?;
        let all = hop.delivered + hop.dropped + hop.lost;
        (count(hop) > 0).then(|| (key, count(hop), count(hop) as f64 / all.max(1) as f64))
    }

    fn overflows(&self) -> u64 {
        self.route()
            .map(|(_, _, hop)| hop.dropped.saturating_sub(hop.policed))
            .sum()
    }

    fn dead_path(&self) -> Option<Why> {
        let stall_s = self.stats.longest_stall_s;
        let is_most =
            stall_s > 0.5 * self.stats.active_s? && stall_s > 1.0 + 2.0 * self.stats.rtt_base_s;
        let is_cut_off = self.stats.timeouts > 0 && is_most
            || self.stats.rtt_mean_s.is_none() && self.limits().network > 0.5;
        (self.stats.gave_up_s.is_some() || is_cut_off).then(|| {
            let sentence = "For most of its time none of its packets was answered; look for an outage in the path's `schedule`, a high `loss`, or a queue that others keep full.";
            why("no_answer", sentence.into())
        })
    }

    /// An application that got all that it asked for.
    fn satisfied(&self) -> Option<Why> {
        let sentence = match self.flow.app.as_ref()? {
            App::Rate { bps } if self.goodput_bps() >= 0.95 * bps => format!(
                "Its application offered only {}, and the network carried that; raise `app.rate` to find the next limit.",
                bit_rate(*bps)
            ),
            App::Video { ladder, .. } => {
                let video = self.stats.video?;
                // The first chunks are always small.
                let is_content = video.stall_s == 0.0
                    && self.limits().application >= NOTABLE
                    && video.bitrate_bps? >= 0.75 * ladder.last()?;
                is_content.then_some("Its application is a player that reached its highest rates without a stall, and then paused; extend `app.ladder` to find the next limit.")?.into()
            }
            _ => return None,
        };
        Some(why("application", sentence))
    }

    fn nagle(&self) -> Option<Why> {
        /// A little under Linux's shortest delay of an ACK.
        const DELAYED_ACK_S: f64 = 0.035;
        let waited_s = self.stats.requests?.p50_s? - self.stats.rtt_base_s;
        let is_split = matches!(
            self.flow.app,
            Some(App::Requests {
                nagle: true,
                request_writes: 2..,
                ..
            })
        );
        (is_split && waited_s > DELAYED_ACK_S && self.eager() < 0.5).then(|| {
            why("nagle", "Nagle's algorithm held each request's second write until the first was acknowledged; write a request at once, or set TCP_NODELAY (`app.nagle = false`).".into())
        })
    }

    fn idle_restart(&self) -> Option<Why> {
        let is_usual =
            self.limits.idle_restarts > 0 && 2 * self.limits.idle_restarts >= self.limits.pauses;
        // Where the link is full or loses packets, the first round trips matter little.
        let is_clear = self.share < FULL * self.eager() || self.stats.loss_events == Some(0);
        let is_brief = self.stats.loss_events.unwrap_or(0) < self.limits.idle_restarts;
        // Behind others' queue it is their packets that it waits for.
        let has_room = self.competition().is_none();
        (is_usual && is_clear && is_brief && has_room && self.buffer_waits() < 0.5).then(|| {
            why("idle_restart", format!(
                "Idle restart made it begin again from a small window after {} of {}; try the sysctl `tcp_slow_start_after_idle = 0`.",
                self.limits.idle_restarts,
                counted(self.limits.pauses as usize, "pause")
            ))
        })
    }

    /// A limit that the flow's own keys set.
    fn own_cap(&self) -> Option<Why> {
        let (flow, goodput) = (self.flow, self.goodput_bps());
        let payload = 8.0 * f64::from(self.scenario.mss());
        let reaches = |bps: f64| goodput >= FULL * bps && self.share < BRIMFUL;
        let is_cap =
            |option: &&SocketOption| option.is(libc::SOL_SOCKET, &[libc::SO_MAX_PACING_RATE]);
        let pacing = flow
            .sockopts
            .iter()
            .rfind(is_cap)
            .and_then(|option| option.number());
        if pacing.is_some_and(|bytes| reaches(8.0 * bytes as f64)) {
            return Some(why(
                "pacing_rate",
                "It sent at its socket's greatest pacing rate; raise SO_MAX_PACING_RATE.".into(),
            ));
        }
        if flow
            .access_rate
            .is_some_and(|rate| reaches(rate.pps(self.scenario.packet_size) * payload))
        {
            return Some(why(
                "access_link",
                "It filled its own access link; raise `access_rate`.".into(),
            ));
        }
        let mut slots = self
            .route()
            .filter_map(|(key, hop, _)| Some((key, hop.slot?)));
        if let Some((key, _)) = slots.find(|(_, slot)| reaches(slot.most_pps() * payload)) {
            let sentence = format!(
                "It filled the link's slots, which carry less than its rate; raise `{key}.slot.packets`."
            );
            return Some(why("full_link", sentence));
        }
        let window = flow.max_window?;
        reaches(f64::from(window) * payload / self.stats.rtt_mean_s?).then(|| {
            why(
                "max_window",
                format!(
                    "Its application kept at most {window} packets in flight; raise `max_window`."
                ),
            )
        })
    }

    /// The part of the time with data to send in which it waited for either buffer.
    fn buffer_waits(&self) -> f64 {
        (self.limits().send_buffer + self.limits().receive_window) / self.eager()
    }

    fn socket_buffer(&self) -> Option<Why> {
        let LimitedBy {
            send_buffer,
            receive_window,
            ..
        } = self.limits();
        let is_link_full = self.route().any(|(_, _, hop)| hop.busy >= BRIMFUL);
        let is_reader = self
            .flow
            .read_rate
            .filter(|bps| self.goodput_bps() >= FULL * bps);
        let is_notable = self.buffer_waits() >= NOTABLE
            && !(self.share >= BRIMFUL || is_link_full && self.buffer_waits() < 0.5);
        if let Some(bps) = is_reader {
            return Some(why(
                "slow_reader",
                format!(
                    "Its receiver read only {}, and the receive window was full {} of the time; raise `read_rate`.",
                    bit_rate(bps),
                    percent(receive_window)
                ),
            ));
        }
        if !is_notable {
            return None;
        }
        let sets = |options: &[SocketOption], names: [i32; 2]| {
            options
                .iter()
                .any(|option| option.is(libc::SOL_SOCKET, &names))
        };
        Some(if send_buffer > receive_window {
            let cure = match sets(&self.flow.sockopts, [libc::SO_SNDBUF, libc::SO_SNDBUFFORCE]) {
                true => "remove SO_SNDBUF, or raise it and the sysctl net.core.wmem_max",
                false => "raise the last number of the sysctl tcp_wmem",
            };
            why(
                "send_buffer",
                format!(
                    "Its send buffer was too small for the path, and ran empty {} of the time; {cure}.",
                    percent(send_buffer)
                ),
            )
        } else {
            let cure = match sets(
                &self.flow.receiver_sockopts,
                [libc::SO_RCVBUF, libc::SO_RCVBUFFORCE],
            ) {
                true => "remove SO_RCVBUF, or raise it and the sysctl net.core.rmem_max",
                false => "raise the receive buffer with the sysctl tcp_rmem",
            };
            why(
                "receive_window",
                format!(
                    "The receive window was full {} of the time; {cure}.",
                    percent(receive_window)
                ),
            )
        })
    }

    fn policer(&self) -> Option<Why> {
        let (key, count, part) = self.worst(|hop| hop.policed)?;
        let is_main = count >= self.overflows() && self.stats.retransmits > 0;
        (is_main && self.share < FULL).then(|| {
            why("policer", format!(
                "A policer dropped {} of the packets; raise the rate or the burst of `{key}.police`, or pace below it with SO_MAX_PACING_RATE.",
                percent(part)
            ))
        })
    }

    fn random_loss(&self) -> Option<Why> {
        let (key, count, part) = self.worst(|hop| hop.lost)?;
        let is_main = count >= self.overflows() && self.stats.retransmits > 0;
        let has_room = self.route().all(|(_, _, hop)| hop.busy < FULL);
        (is_main && has_room && !self.fills(FULL)).then(|| {
            why("random_loss", format!(
                "Random loss took {} of the packets and kept its window small; lower `{key}.loss`, or try an algorithm that does not take every loss for congestion.",
                percent(part)
            ))
        })
    }

    fn competition(&self) -> Option<Why> {
        let Scenario {
            flows,
            traffic,
            programs,
            ..
        } = self.scenario;
        let is_alone = flows.len() == 1 && traffic.is_empty() && programs.is_empty();
        let (key, _, hop) = self.route().max_by(|a, b| a.2.busy.total_cmp(&b.2.busy))?;
        let is_crowded =
            hop.busy >= FULL && hop.busy - self.share.min(self.stats.share) > 1.0 - FULL;
        (!is_alone && is_crowded && self.share < FULL).then(|| {
            why("other_flows", format!(
                "Other flows or traffic shared its full link, of which it got {}; raise `{key}.rate`, or change the split with `{key}.queue`.",
                percent(self.share)
            ))
        })
    }

    fn pauses(&self) -> Option<Why> {
        let idle = self.limits().application;
        let may_pause = self.is_programs || self.flow.app.is_some();
        if !may_pause || self.share >= FULL || idle < 1.0 - FULL {
            return None;
        }
        Some(match &self.flow.app {
            None => why(
                "application",
                format!(
                    "Its program had nothing to send {} of the time, so the network was not the limit then.",
                    percent(idle)
                ),
            ),
            Some(App::Requests { think, .. }) if think.high < self.flow.rtt => why(
                "round_trip",
                format!(
                    "It asks once a round trip, so the sender had nothing to send {} of the time; only a shorter `rtt` or larger answers would help.",
                    percent(idle)
                ),
            ),
            _ => why(
                "application",
                format!(
                    "Its application had nothing to send {} of the time; change `app` to ask for more.",
                    percent(idle)
                ),
            ),
        })
    }

    fn full_link(&self) -> Option<Why> {
        let (key, _, hop) = self.route().max_by(|a, b| a.2.busy.total_cmp(&b.2.busy))?;
        let used = self.share.max(hop.busy);
        (used >= FULL).then(|| {
            why(
                "full_link",
                format!(
                    "The link was full, at {} of its rate; only a higher `{key}.rate` would help.",
                    percent(used)
                ),
            )
        })
    }

    fn way_back(&self) -> Option<Why> {
        let route = self
            .scenario
            .route(self.flow.direction.opposite(), self.flow.stretch);
        let hop = route
            .hops()
            .find(|&hop| self.hops.get(hop).is_some_and(|stats| stats.busy >= FULL))?;
        let key = self.scenario.key_of_hop(hop);
        Some(why(
            "ack_path",
            format!("The link that carries its ACKs was full; raise `{key}.rate`."),
        ))
    }

    fn slow_start(&self) -> Option<Why> {
        /// A window that doubles for so many round trips fills any path.
        const ROUND_TRIPS: f64 = 40.0;
        let took_s = self.stats.active_s?;
        let is_new = self.flow.start >= self.scenario.warmup || self.stats.completion_s.is_some();
        (is_new && took_s < ROUND_TRIPS * self.stats.rtt_base_s && self.stats.loss_events == Some(0)).then(|| {
            why("slow_start", format!(
                "It ran for only {}, and spent that opening its window; a larger `tcp.initial_window` or a shorter `rtt` would help.",
                seconds(took_s)
            ))
        })
    }

    fn shallow_queue(&self) -> Option<Why> {
        let (key, _, part) =
            self.worst(|hop| hop.dropped.saturating_sub(hop.policed) + hop.marked)?;
        (self.stats.loss_events? > 0).then(|| {
            why("link_buffer", format!(
                "The link's queue dropped or marked {} of the packets, and ran empty while the window grew back; try a larger `{key}.buffer`.",
                percent(part)
            ))
        })
    }

    fn algorithm(&self) -> Why {
        let used = percent(self.share);
        if self.route().any(|(_, hop, _)| hop.reorders()) && self.stats.retransmits > 0 {
            return why(
                "reordering",
                format!(
                    "It took reordered packets for lost ones, and used {used} of the link; lower `reorder`, or try another algorithm."
                ),
            );
        }
        why(
            "algorithm",
            format!(
                "Its algorithm used {used} of the link, though no buffer, loss or rival explains that; try another `cc`, or a longer run."
            ),
        )
    }
}
