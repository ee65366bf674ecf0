//! Reads `[[flow]]` and `[[traffic]]`.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;

use super::{Resolver, bytes, packets};
use crate::error::Problem;
use crate::scenario::reader::{Field, Table};
use crate::scenario::units::{self, Amount};
use crate::scenario::{
    Algorithm, Dice, Direction, Flow, Rate, Scenario, Span, Stream, Traffic, TrafficKind, limits,
};

const FLOW_KEYS: &[&str] = &[
    "cc",
    "params",
    "rtt",
    "count",
    "direction",
    "start",
    "stop",
    "size",
    "max_window",
    "jitter",
    "access_rate",
    "access_buffer",
    "weight",
];
const TRAFFIC_KEYS: &[&str] = &["kind", "direction", "start", "stop"];
const STREAM_KEYS: &[&str] = &["rate", "load", "packet_size"];
const WEB_KEYS: &[&str] = &["rate", "load", "mean_size", "shape", "cc", "params", "rtt"];
const SHORT_KEYS: &[&str] = &["count", "max_window", "size", "cc", "params", "rtt"];
/// Stands in until all the senders are known, on which the default depends.
const UNSET_JITTER: Duration = Duration::MAX;
const MAX_WINDOW: u32 = limits::PACKETS_IN_FLIGHT as u32;

impl Resolver {
    pub(super) fn sources(&mut self, top: &Table<'_>, scenario: &mut Scenario) -> Result<()> {
        let mut room = limits::FLOWS;
        for field in top.get("flow").map(Field::items).unwrap_or_default() {
            self.flows(field, scenario, &mut room)?;
        }
        for field in top.get("traffic").map(Field::items).unwrap_or_default() {
            if scenario.traffic.len() == limits::TRAFFIC_ENTRIES {
                return Err(field.error(
                    format!("past the limit of {} entries", limits::TRAFFIC_ENTRIES),
                    "join entries of one kind",
                ));
            }
            let traffic = self.traffic(field, scenario, &mut room)?;
            scenario.traffic.push(traffic);
        }
        if scenario.flows.is_empty() && scenario.traffic.is_empty() {
            const CURE: &str = "add a [[flow]] table with cc and rtt, or pass --cc and --rtt";
            return Err(top.require("flow", CURE)?.error("nobody sends", CURE));
        }
        let usual_jitter = Direction::BOTH.map(|direction| scenario.usual_jitter(direction));
        for flow in scenario
            .flows
            .iter_mut()
            .filter(|flow| flow.jitter == UNSET_JITTER)
        {
            flow.jitter = usual_jitter[flow.direction as usize];
        }
        Ok(())
    }

    fn flows(&mut self, field: Field<'_>, scenario: &mut Scenario, room: &mut u64) -> Result<()> {
        let table = field.table(FLOW_KEYS)?;
        let count = count(field, &table, room)?;
        let cc = self.algorithm(
            table.require("cc", "add cc = \"bpf_bic\", or pass --cc")?,
            &table,
        )?;
        let rtt = rtt(table.require("rtt", "add rtt = \"40ms\", or pass --rtt")?)?;
        let (start, stop) = lifetime(&table, scenario)?;
        let model = Flow {
            cc,
            rtt: rtt.low,
            direction: direction(&table)?,
            start: start.low,
            stop: None,
            size: table.read("size", |field| size(field, scenario))?,
            max_window: table.read("max_window", |field| packets(field, 1, MAX_WINDOW))?,
            jitter: table.read("jitter", Field::time)?.unwrap_or(UNSET_JITTER),
            access_rate: table.read("access_rate", Field::rate)?,
            access_buffer: table
                .read("access_buffer", |field| packets(field, 0, MAX_WINDOW))?
                .unwrap_or(1000),
            sockopts: Vec::new(),
            weight: table
                .read("weight", |field| field.number(0.001..=1000.0))?
                .unwrap_or(1.0),
        };
        if model.access_rate.is_none() {
            table.forbid("access_buffer", "there is no `access_rate`")?;
            let unbounded = model.size.is_none() && model.max_window.is_none();
            if unbounded && scenario.bottleneck(model.direction).is_none() {
                return Err(table.get("direction").unwrap_or(field).error(
                    "nothing would limit this flow",
                    "add a [reverse] table with a rate",
                ));
            }
        }
        for _ in 0..count {
            let mut rng = scenario.rng(Dice::FlowTimes, scenario.flows.len());
            let (rtt, start) = (rtt.draw(&mut rng), start.draw(&mut rng));
            let stop = stop.map(|stop| stop.draw_after(start, &mut rng));
            scenario.flows.push(Flow {
                rtt,
                start,
                stop,
                ..model.clone()
            });
        }
        Ok(())
    }

    fn traffic(
        &mut self,
        field: Field<'_>,
        scenario: &Scenario,
        room: &mut u64,
    ) -> Result<Traffic> {
        let mut any_key = [TRAFFIC_KEYS, STREAM_KEYS, WEB_KEYS, SHORT_KEYS].concat();
        any_key.sort_unstable();
        any_key.dedup();
        let kinds = [
            ("cbr", STREAM_KEYS),
            ("poisson", STREAM_KEYS),
            ("web", WEB_KEYS),
            ("short", SHORT_KEYS),
        ];
        let kind = field.table(&any_key)?.require(
            "kind",
            "add kind = \"cbr\", \"poisson\", \"web\" or \"short\"",
        )?;
        let (name, keys) = kind.choice(&kinds.map(|kind| (kind.0, kind)))?;
        let table = field.table(&[TRAFFIC_KEYS, keys].concat())?;
        let direction = direction(&table)?;
        let stream = || -> Result<Stream> {
            let packet_size = table
                .read("packet_size", |field| {
                    bytes(field, 28, scenario.packet_size)
                })?
                .unwrap_or(scenario.packet_size);
            Ok(Stream {
                rate: offered(&table, scenario, direction, packet_size)?,
                packet_size,
            })
        };
        let kind = match name {
            "cbr" => TrafficKind::Cbr(stream()?),
            "poisson" => TrafficKind::Poisson(stream()?),
            "web" => TrafficKind::Web {
                rate: offered(&table, scenario, direction, scenario.packet_size)?,
                mean_size: table
                    .read("mean_size", |field| size(field, scenario))?
                    .unwrap_or(50_000),
                shape: table
                    .read("shape", |field| field.number(1.01..=100.0))?
                    .unwrap_or(1.5),
                cc: self.background_algorithm(&table)?,
                rtt: background_rtt(&table, scenario)?,
            },
            _ => TrafficKind::Short {
                count: count(field, &table, room)?,
                max_window: table
                    .read("max_window", |field| packets(field, 1, MAX_WINDOW))?
                    .unwrap_or(64),
                size: table.read("size", |field| size(field, scenario))?,
                cc: self.background_algorithm(&table)?,
                rtt: background_rtt(&table, scenario)?,
            },
        };
        let (start, stop) = lifetime(&table, scenario)?;
        Ok(Traffic {
            kind,
            direction,
            start,
            stop,
        })
    }

    fn background_algorithm(&mut self, table: &Table<'_>) -> Result<Algorithm> {
        match table.get("cc") {
            Some(field) => self.algorithm(field, table),
            None => {
                table.forbid("params", "there is no `cc` to take them")?;
                Ok(Algorithm {
                    name: "reno".into(),
                    params: BTreeMap::new(),
                })
            }
        }
    }

    fn algorithm(&mut self, cc: Field<'_>, table: &Table<'_>) -> Result<Algorithm> {
        let typed = cc.text()?;
        let named = |name: String| Algorithm {
            name,
            params: BTreeMap::new(),
        };
        let mut algorithm = if named(typed.to_owned()).is_file() {
            named(cc.node.origin.resolve(typed).to_string_lossy().into_owned())
        } else {
            // The kernel allows capitals, but few names have them.
            let lower = named(typed.to_lowercase());
            if self.check(cc, &lower).is_ok() {
                lower
            } else {
                named(typed.to_owned())
            }
        };
        self.check(cc, &algorithm)?;
        if let Some(params) = table.get("params") {
            for (key, node) in params.entries()? {
                algorithm
                    .params
                    .insert(key.clone(), Field { key, node }.text()?.to_owned());
            }
            self.check(params, &algorithm)?;
        }
        Ok(algorithm)
    }

    fn check(&mut self, field: Field<'_>, algorithm: &Algorithm) -> Result<()> {
        if !self.checked.contains(algorithm) {
            (self.check)(algorithm).map_err(|error| match error.downcast_ref::<Problem>() {
                Some(problem) if problem.status == crate::error::Status::BadInput => {
                    field.error(&problem.cause, problem.cure.clone())
                }
                _ => error,
            })?;
            self.checked.insert(algorithm.clone());
        }
        Ok(())
    }
}

fn count(entry: Field<'_>, table: &Table<'_>, room: &mut u64) -> Result<u32> {
    let count = table
        .read("count", |field| field.whole(0..=u64::MAX))?
        .unwrap_or(1);
    *room = room.checked_sub(count).ok_or_else(|| {
        let field = table.get("count").unwrap_or(entry);
        field.error(
            format!("that is past the limit of {} flows", limits::FLOWS),
            "use fewer flows",
        )
    })?;
    Ok(count as u32)
}

fn direction(table: &Table<'_>) -> Result<Direction> {
    let options = Direction::BOTH.map(|direction| (direction.name(), direction));
    Ok(table
        .read("direction", |field| field.choice(&options))?
        .unwrap_or(Direction::Forward))
}

fn rtt(field: Field<'_>) -> Result<Span> {
    let span = field.span()?;
    if span.low < Duration::from_micros(1) || span.high > Duration::from_secs(60) {
        return Err(field.error(
            "the round trip is out of range",
            "give a time from \"1us\" to \"60s\"",
        ));
    }
    Ok(span)
}

/// Unless it has its own, background traffic spans the flows' round trips.
fn background_rtt(table: &Table<'_>, scenario: &Scenario) -> Result<Span> {
    let rtts = || scenario.flows.iter().map(|flow| flow.rtt);
    match rtts().min().zip(rtts().max()) {
        Some((low, high)) if table.get("rtt").is_none() => Ok(Span { low, high }),
        _ => rtt(table.require("rtt", "add rtt = \"40ms\"")?),
    }
}

fn lifetime(table: &Table<'_>, scenario: &Scenario) -> Result<(Span, Option<Span>)> {
    let start = table.read("start", |field| match field.span()? {
        span if span.high >= scenario.end() => Err(field.error(
            format!("the run is over after {:?}", scenario.end()),
            "start earlier or lengthen the duration; times count from the start of the warm-up",
        )),
        span => Ok(span),
    })?;
    let start = start.unwrap_or(Span::exactly(Duration::ZERO));
    let stop = table.read("stop", |field| match field.span()? {
        span if span.high <= start.high => Err(field.error(
            "it may have to stop before it starts",
            "make `stop` later than `start`",
        )),
        span => Ok(span),
    })?;
    Ok((start, stop))
}

/// Payload bytes.
fn size(field: Field<'_>, scenario: &Scenario) -> Result<u64> {
    const EXAMPLE: &str = "\"10MB\" or \"100pkt\"";
    let bytes = match field.parse(|text| units::amount(text, EXAMPLE))? {
        Amount::Bytes(bytes) => bytes,
        Amount::Packets(packets) => packets * f64::from(scenario.mss()),
        Amount::Bdp(_) => 0.0,
    };
    if !(1.0..=1e15).contains(&bytes) {
        return Err(field.error(
            "the size is out of range",
            format!("write it like {EXAMPLE}"),
        ));
    }
    Ok(bytes.round() as u64)
}

/// The rate that traffic offers: given outright, or as a fraction of its link.
fn offered(
    table: &Table<'_>,
    scenario: &Scenario,
    direction: Direction,
    packet_size: u32,
) -> Result<Rate> {
    let link = scenario.bottleneck(direction).unwrap_or(scenario.forward());
    let link_pps = link.capacity.peak_pps(packet_size);
    let Some(field) = table.get("load") else {
        let field = table.require("rate", "add rate = \"20Mbit\" or load = \"20%\"")?;
        let rate = field.rate()?;
        if rate.pps(packet_size) > 1000.0 * link_pps {
            return Err(field.error(
                "that is past the limit of 1000 times the link's rate",
                "lower it",
            ));
        }
        return Ok(rate);
    };
    table.forbid("rate", "`load` already sets the rate")?;
    match field.fraction()? {
        0.0 => Err(field.error(
            "this cannot be zero",
            "give a load such as \"20%\", or remove the entry",
        )),
        load => Ok(Rate::Packets(load * link_pps)),
    }
}
