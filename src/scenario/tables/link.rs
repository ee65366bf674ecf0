//! `[forward]` and `[reverse]`.

use std::time::Duration;

use anyhow::Result;

use super::{Resolver, loss, queue};
use crate::scenario::reader::{Field, Table};
use crate::scenario::units::{self, Amount};
use crate::scenario::write::{self, Entries};
use crate::scenario::{
    Bottleneck, Buffer, Capacity, Direction, Loss, Queue, Rate, Scenario, Trace, limits,
};

/// What stands in for no limit: an ACK takes less than a nanosecond.
const UNLIMITED: (Rate, Buffer) = (Rate::Bits(1e12), Buffer::Packets(100_000));

impl Resolver {
    /// The capacity and the loss; [`complete`] adds the buffer and the queue.
    pub(super) fn bare_bottleneck(
        &mut self,
        direction: Direction,
        field: Field<'_>,
    ) -> Result<Bottleneck> {
        let table = field.described("link")?;
        let only_loses = matches!(field.entries()?, [(key, _)] if key == "loss");
        let unlimited = direction == Direction::Reverse && only_loses;
        let (capacity, buffer) = match unlimited {
            true => (Capacity::Fixed(UNLIMITED.0), UNLIMITED.1),
            false => (self.capacity(direction, &table)?, Buffer::Packets(0)),
        };
        Ok(Bottleneck {
            direction,
            capacity,
            buffer,
            queue: Queue::DropTail,
            loss: table.read("loss", loss::read)?.unwrap_or(Loss::None),
            unlimited,
        })
    }

    fn capacity(&mut self, direction: Direction, table: &Table<'_>) -> Result<Capacity> {
        const RIVALS: [&str; 2] = ["rate", "schedule"];
        let stands = RIVALS.iter().all(|rival| !table.overrides(rival, "trace"));
        if let Some(field) = table.get("trace").filter(|_| stands) {
            for rival in RIVALS {
                if !table.overrides("trace", rival) {
                    table.forbid(rival, "the trace sets the rate")?;
                }
            }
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
        let cure = match direction {
            Direction::Forward => "add rate = \"100Mbit\", or pass --rate",
            Direction::Reverse => {
                "add rate = \"1Mbit\", or pass --set reverse.rate=1Mbit; only `loss` works without one"
            }
        };
        match table.get("schedule") {
            Some(field) => schedule(field, table),
            None => Ok(Capacity::Fixed(table.require("rate", cure)?.rate()?)),
        }
    }
}

fn schedule(field: Field<'_>, link: &Table<'_>) -> Result<Capacity> {
    const CURE: &str = "write it like schedule = [{ at = \"10s\", rate = \"5Mbit\" }], in rising order, after a first `rate`";
    let mut steps: Vec<(Duration, Rate)> = link
        .read("rate", Field::rate)?
        .map(|rate| (Duration::ZERO, rate))
        .into_iter()
        .collect();
    for (index, item) in field.items().into_iter().enumerate() {
        let step = item.described("step")?;
        let at = step.require("at", CURE)?.time()?;
        match steps.last() {
            _ if index == 0 && at.is_zero() && link.overrides("rate", "schedule") => {}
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

/// Adds the parts of a bottleneck that may depend on who uses it.
pub fn complete(field: Field<'_>, bare: &Bottleneck, scenario: &Scenario) -> Result<Bottleneck> {
    if bare.unlimited {
        return Ok(bare.clone());
    }
    let table = field.described("link")?;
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
    let queue = queue::read(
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
pub struct Scale {
    bdp: f64,
    packet_size: f64,
}

impl Scale {
    pub fn read(self, field: Field<'_>) -> Result<Amount> {
        match field.parse(|text| units::amount(text, "\"80pkt\", \"120kB\" or \"1bdp\""))? {
            Amount::Bdp(_) if self.bdp == 0.0 => Err(field.error(
                "no flow gives a round trip to size it by",
                "give it in packets, as \"80pkt\"",
            )),
            amount => Ok(amount),
        }
    }

    pub fn packets(self, amount: Amount) -> f64 {
        match amount {
            Amount::Packets(packets) => packets,
            Amount::Bytes(bytes) => bytes / self.packet_size,
            Amount::Bdp(times) => times * self.bdp,
        }
    }
}

pub fn written(link: &Bottleneck) -> Entries {
    let table = Entries::default();
    if link.unlimited {
        return table.with("loss", loss::written(link.loss).unwrap_or(0.into()));
    }
    let table = match &link.capacity {
        Capacity::Fixed(fixed) => table.with("rate", write::rate(*fixed)),
        Capacity::Schedule(steps) => table.list(
            "schedule",
            steps.iter().map(|&(at, step)| {
                Entries::default()
                    .with("at", write::time(at))
                    .with("rate", write::rate(step))
            }),
        ),
        Capacity::Trace(trace) => table.with("trace", write::absolute(&trace.path)),
    };
    let buffer = match link.buffer {
        Buffer::Packets(packets) => format!("{packets}pkt"),
        Buffer::Bytes(room) => write::bytes(room),
    };
    let table = table
        .with("buffer", buffer)
        .with("queue", link.queue.name())
        .maybe("loss", loss::written(link.loss));
    queue::written(table, &link.queue)
}
