//! `[[traffic]]`.

use std::collections::BTreeMap;

use anyhow::Result;

use super::sources::{MAX_WINDOW, count, direction, lifetime, rtt, size};
use super::{Resolver, bytes, packets};
use crate::scenario::reader::{Field, Table};
use crate::scenario::write::{self, Entries};
use crate::scenario::{Algorithm, Direction, Rate, Scenario, Span, Stream, Traffic, TrafficKind};

const TRAFFIC_KEYS: &[&str] = &["kind", "direction", "start", "stop"];
const STREAM_KEYS: &[&str] = &["rate", "load", "packet_size"];
const WEB_KEYS: &[&str] = &["rate", "load", "mean_size", "shape", "cc", "params", "rtt"];
const SHORT_KEYS: &[&str] = &["count", "max_window", "size", "cc", "params", "rtt"];

impl Resolver {
    pub(super) fn traffic(
        &mut self,
        field: Field<'_>,
        scenario: &Scenario,
        room: &mut u64,
    ) -> Result<Traffic> {
        let kinds = [
            ("cbr", STREAM_KEYS),
            ("poisson", STREAM_KEYS),
            ("web", WEB_KEYS),
            ("short", SHORT_KEYS),
        ];
        let kind = field.described("traffic")?.require(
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
}

/// Unless it has its own, background traffic spans the flows' round trips.
fn background_rtt(table: &Table<'_>, scenario: &Scenario) -> Result<Span> {
    let rtts = || scenario.flows.iter().map(|flow| flow.rtt);
    match rtts().min().zip(rtts().max()) {
        Some((low, high)) if table.get("rtt").is_none() => Ok(Span { low, high }),
        _ => rtt(table.require("rtt", "add rtt = \"40ms\"")?),
    }
}

/// The rate that traffic offers: given outright, or as a fraction of its link.
fn offered(
    table: &Table<'_>,
    scenario: &Scenario,
    direction: Direction,
    packet_size: u32,
) -> Result<Rate> {
    let link = scenario.limit(direction).unwrap_or(scenario.forward());
    let link_pps = link.capacity.peak_pps(packet_size);
    let Some(field) = table
        .get("load")
        .filter(|_| !table.overrides("rate", "load"))
    else {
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
    if !table.overrides("load", "rate") {
        table.forbid("rate", "`load` already sets the rate")?;
    }
    match field.fraction()? {
        0.0 => Err(field.error(
            "this cannot be zero",
            "give a load such as \"20%\", or remove the entry",
        )),
        load => Ok(Rate::Packets(load * link_pps)),
    }
}

pub fn written(traffic: &Traffic) -> Entries {
    let table = Entries::default()
        .with("kind", traffic.kind.name())
        .with("direction", traffic.direction.name())
        .with("start", write::span(traffic.start))
        .maybe("stop", traffic.stop.map(write::span));
    match &traffic.kind {
        TrafficKind::Cbr(stream) | TrafficKind::Poisson(stream) => table
            .with("rate", write::rate(stream.rate))
            .with("packet_size", write::bytes(stream.packet_size)),
        TrafficKind::Web {
            rate: offered,
            mean_size,
            shape,
            cc,
            rtt,
        } => table
            .with("rate", write::rate(*offered))
            .with("mean_size", write::bytes(*mean_size))
            .with("shape", *shape)
            .with("rtt", write::span(*rtt))
            .algorithm(cc),
        TrafficKind::Short {
            count,
            max_window,
            size,
            cc,
            rtt,
        } => table
            .with("count", *count)
            .with("max_window", *max_window)
            .maybe("size", size.map(write::bytes))
            .with("rtt", write::span(*rtt))
            .algorithm(cc),
    }
}
