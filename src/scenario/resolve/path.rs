//! Reads `[forward]` and `[reverse]`.

use std::time::Duration;

use anyhow::Result;

use super::{Resolver, bytes, packets};
use crate::scenario::reader::{Field, Table};
use crate::scenario::units::{self, Amount};
use crate::scenario::{
    Bottleneck, Buffer, Capacity, Direction, Loss, Queue, Rate, Red, Scenario, Trace, limits,
};

const KEYS: &[&str] = &[
    "rate",
    "schedule",
    "trace",
    "buffer",
    "queue",
    "loss",
    "drop_among",
    "piece",
    "red",
];

impl Resolver {
    /// The capacity and the loss; [`complete`] adds the buffer and the queue.
    pub(super) fn bare_bottleneck(
        &mut self,
        direction: Direction,
        field: Field<'_>,
    ) -> Result<Bottleneck> {
        let table = field.table(KEYS)?;
        Ok(Bottleneck {
            direction,
            capacity: self.capacity(&table)?,
            buffer: Buffer::Packets(0),
            queue: Queue::DropTail,
            loss: table.read("loss", loss)?.unwrap_or(Loss::None),
        })
    }

    fn capacity(&mut self, table: &Table<'_>) -> Result<Capacity> {
        if let Some(field) = table.get("trace") {
            table.forbid("rate", "the trace sets the rate")?;
            table.forbid("schedule", "the trace sets the rate")?;
            let path = field.node.origin.resolve(field.text()?);
            if !self.traces.contains_key(&path) {
                if !path.exists() {
                    return Err(field.error(
                        format!("there is no file {}", path.display()),
                        "a relative path starts from the scenario's folder",
                    ));
                }
                self.traces.insert(path.clone(), Trace::read(&path)?);
            }
            return Ok(Capacity::Trace(self.traces[&path].clone()));
        }
        match table.get("schedule") {
            Some(field) => schedule(field, table.read("rate", Field::rate)?),
            None => Ok(Capacity::Fixed(
                table
                    .require("rate", "add rate = \"100Mbit\", or pass --rate")?
                    .rate()?,
            )),
        }
    }
}

fn schedule(field: Field<'_>, first: Option<Rate>) -> Result<Capacity> {
    const CURE: &str = "write it like schedule = [{ at = \"10s\", rate = \"5Mbit\" }], in rising order, after a first `rate`";
    let mut steps: Vec<(Duration, Rate)> = first
        .map(|rate| (Duration::ZERO, rate))
        .into_iter()
        .collect();
    for item in field.items() {
        let step = item.table(&["at", "rate"])?;
        let at = step.require("at", CURE)?.time()?;
        match steps.last() {
            Some(&(before, _)) if at <= before => {
                return Err(item.error("each step must come after the one before", CURE));
            }
            None if !at.is_zero() => {
                return Err(item.error("nothing gives the rate before the first step", CURE));
            }
            _ => steps.push((at, step.require("rate", CURE)?.parse(units::rate)?)),
        }
    }
    if steps.iter().all(|(_, rate)| rate.pps(1) == 0.0) {
        return Err(field.error("the link never runs", CURE));
    }
    Ok(Capacity::Schedule(steps))
}

fn loss(field: Field<'_>) -> Result<Loss> {
    if !field.is_table() {
        return independent(field);
    }
    type Read = fn(Field<'_>) -> Result<Loss>;
    let kinds: [(&str, Read); 3] = [
        ("independent", |field| {
            independent(field.table(&["kind", "p"])?.require("p", "add p = 0.001")?)
        }),
        ("periodic", |field| {
            let every = field
                .table(&["kind", "every"])?
                .require("every", "add every = 100, to lose each hundredth packet")?;
            Ok(Loss::Periodic {
                every: packets(every, 2, 1_000_000_000)?.into(),
            })
        }),
        ("gilbert-elliott", gilbert_elliott),
    ];
    let table = field.table(&[
        "kind",
        "p",
        "every",
        "to_bad",
        "to_good",
        "loss_good",
        "loss_bad",
    ])?;
    table
        .require(
            "kind",
            "add kind = \"independent\", \"periodic\" or \"gilbert-elliott\"",
        )?
        .choice(&kinds)?(field)
}

fn independent(field: Field<'_>) -> Result<Loss> {
    match field.fraction()? {
        0.0 => Ok(Loss::None),
        1.0 if !field.text()?.contains('%') => Err(field.error(
            "1 could mean 1% or every packet",
            "write \"1%\" or \"100%\"",
        )),
        p => Ok(Loss::Independent(p)),
    }
}

fn gilbert_elliott(field: Field<'_>) -> Result<Loss> {
    let table = field.table(&["kind", "to_bad", "to_good", "loss_good", "loss_bad"])?;
    let chance = |key| {
        table
            .require(
                key,
                "give to_bad and to_good, the chances at each packet of changing state",
            )?
            .fraction()
    };
    let (to_bad, to_good) = (chance("to_bad")?, chance("to_good")?);
    if to_good == 0.0 {
        return Err(field.error(
            "the bad state would never end",
            "give to_good a value above 0",
        ));
    }
    Ok(Loss::GilbertElliott {
        to_bad,
        to_good,
        loss_good: table.read("loss_good", Field::fraction)?.unwrap_or(0.0),
        loss_bad: table.read("loss_bad", Field::fraction)?.unwrap_or(1.0),
    })
}

/// Adds the parts of a bottleneck that may depend on who uses it.
pub fn complete(field: Field<'_>, bare: &Bottleneck, scenario: &Scenario) -> Result<Bottleneck> {
    let table = field.table(KEYS)?;
    let pps = bare.capacity.peak_pps(scenario.packet_size);
    let bdp = pps * scenario.longest_rtt().as_secs_f64();
    let scale = Scale {
        bdp,
        packet_size: f64::from(scenario.packet_size),
    };
    // An ACK is far smaller than the packets that a BDP counts, so a way back
    // with no buffer of its own gets room for as many as the way out holds.
    let usual = Amount::Packets(
        bdp.max(
            scenario
                .forward()
                .buffer
                .packets(scenario.packet_size)
                .into(),
        )
        .round()
        .max(10.0),
    );
    let amount = table
        .read("buffer", |field| scale.read(field))?
        .unwrap_or(usual);
    let in_flight = bdp + scale.packets(amount);
    if in_flight > limits::PACKETS_IN_FLIGHT as f64 {
        let culprit = table
            .get(if bdp < in_flight / 2.0 {
                "buffer"
            } else {
                "rate"
            })
            .unwrap_or(field);
        return Err(culprit.error(
            format!("the path and its buffer hold {in_flight:.0} packets, past the limit of {} in flight", limits::PACKETS_IN_FLIGHT),
            "lower the rate, the round trip or the buffer",
        ));
    }
    let buffer = match amount {
        Amount::Bytes(bytes) => Buffer::Bytes(bytes.round() as u64),
        _ => Buffer::Packets(scale.packets(amount).round() as u32),
    };
    let queue = queue(
        &table,
        scenario,
        scale,
        f64::from(buffer.packets(scenario.packet_size)),
        pps,
    )?;
    Ok(Bottleneck {
        buffer,
        queue,
        ..bare.clone()
    })
}

/// Turns any amount into full packets.
#[derive(Clone, Copy)]
struct Scale {
    bdp: f64,
    packet_size: f64,
}

impl Scale {
    fn read(self, field: Field<'_>) -> Result<Amount> {
        match field.parse(|text| units::amount(text, "\"80pkt\", \"120kB\" or \"1bdp\""))? {
            Amount::Bdp(_) if self.bdp == 0.0 => Err(field.error(
                "no flow gives a round trip to size it by",
                "give it in packets, as \"80pkt\"",
            )),
            amount => Ok(amount),
        }
    }

    fn packets(self, amount: Amount) -> f64 {
        match amount {
            Amount::Packets(packets) => packets,
            Amount::Bytes(bytes) => bytes / self.packet_size,
            Amount::Bdp(times) => times * self.bdp,
        }
    }
}

fn queue(
    table: &Table<'_>,
    scenario: &Scenario,
    scale: Scale,
    buffer: f64,
    pps: f64,
) -> Result<Queue> {
    let names = Queue::NAMES.map(|name| (name, name));
    let name = table
        .read("queue", |field| field.choice(&names))?
        .unwrap_or("droptail");
    for (key, owner) in [
        ("drop_among", "droprandom"),
        ("piece", "roundrobin"),
        ("red", "red"),
    ] {
        if name != owner {
            table.forbid(
                key,
                &format!("this belongs to queue = \"{owner}\", and the queue is {name}"),
            )?;
        }
    }
    Ok(match name {
        "dropfront" => Queue::DropFront,
        "droprandom" => {
            let among = table.read("drop_among", |field| packets(field, 1, 1_000_000))?;
            Queue::DropRandom {
                among: among.unwrap_or(scenario.flows.len().max(1) as u32),
            }
        }
        "roundrobin" => Queue::RoundRobin {
            piece: table.read("piece", |field| bytes(field, 8, 9000))?,
        },
        "red" => {
            // Floyd, Gummadi and Shenker's advice: average over about a second.
            let min = (buffer / 6.0).max(buffer.min(15.0) / 3.0).max(0.25);
            let usual = Red {
                min,
                max: 3.0 * min,
                max_p: 0.1,
                floor: 0.01,
                weight: -(-1.0 / pps).exp_m1(),
                gentle: true,
                adaptive: false,
                ecn: false,
            };
            Queue::Red(
                table
                    .read("red", |field| red(field, &usual, scale))?
                    .unwrap_or(usual),
            )
        }
        _ => Queue::DropTail,
    })
}

fn red(field: Field<'_>, usual: &Red, scale: Scale) -> Result<Red> {
    let table = field.table(&[
        "min", "max", "max_p", "floor", "weight", "gentle", "adaptive", "ecn",
    ])?;
    let threshold = |key| table.read(key, |field| Ok(scale.packets(scale.read(field)?)));
    let (min, max) = match (threshold("min")?, threshold("max")?) {
        (Some(min), max) => (min, max.unwrap_or(3.0 * min)),
        (None, Some(max)) => (max / 3.0, max),
        (None, None) => (usual.min, usual.max),
    };
    if min >= max {
        return Err(field.error(
            format!("min ({min} packets) is not below max ({max})"),
            "make max about three times min",
        ));
    }
    let positive = |field: Field<'_>| match field.fraction()? {
        0.0 => Err(field.error(
            "this cannot be zero",
            "give a fraction above 0, such as 0.01",
        )),
        fraction => Ok(fraction),
    };
    Ok(Red {
        min,
        max,
        max_p: table.read("max_p", positive)?.unwrap_or(usual.max_p),
        floor: table.read("floor", positive)?.unwrap_or(usual.floor),
        weight: table.read("weight", positive)?.unwrap_or(usual.weight),
        gentle: table.read("gentle", Field::flag)?.unwrap_or(usual.gentle),
        adaptive: table
            .read("adaptive", Field::flag)?
            .unwrap_or(usual.adaptive),
        ecn: table.read("ecn", Field::flag)?.unwrap_or(usual.ecn),
    })
}
