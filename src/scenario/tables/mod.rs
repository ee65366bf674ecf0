//! From the tree to a checked [`Scenario`] with every default filled in, and back
//! to a file that gives the same run again. Each table is read and written in one place.
//!
//! A stored run's name is a digest of the written text, so a new key is written
//! only where it departs from its default.

mod expect;
mod flow;
mod link;
mod loss;
mod queue;
mod sockopts;
mod sources;
mod tcp;
mod traffic;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::document::AlgorithmCheck;
use super::reader::{Field, Table};
use super::tree::Node;
use super::units::{self, Amount};
use super::write::{self, Entries};
use super::{Algorithm, Direction, Profile, Scenario, Tcp, Trace, limits};

/// The newest scenario format that this version reads.
pub const FORMAT: u32 = 1;

/// Remembers what is costly to read again for each point of a sweep.
pub struct Resolver {
    check: AlgorithmCheck,
    checked: BTreeSet<Algorithm>,
    traces: BTreeMap<PathBuf, Trace>,
}

impl Resolver {
    pub fn new(check: AlgorithmCheck) -> Self {
        Self {
            check,
            checked: BTreeSet::new(),
            traces: BTreeMap::new(),
        }
    }

    pub fn scenario(&mut self, node: &Node) -> Result<Scenario> {
        let root = Field {
            key: "the scenario",
            node,
        };
        check_format(root)?;
        let top = root.described("")?;
        let forward = top.require(
            "forward",
            "add a [forward] table with rate = \"100Mbit\", or pass --rate",
        )?;
        let mut scenario = Scenario {
            name: top.read("name", Field::text)?.map(str::to_owned),
            duration: top
                .read("duration", Field::positive_time)?
                .unwrap_or(Duration::from_secs(60)),
            warmup: top.read("warmup", Field::time)?.unwrap_or_default(),
            seed: top
                .read("seed", |field| field.whole(0..=i64::MAX as u64))?
                .unwrap_or(1),
            packet_size: top
                .read("packet_size", |field| bytes(field, 200, 9000))?
                .unwrap_or(1500),
            sample_interval: Duration::ZERO,
            rate_interval: Duration::ZERO,
            tcp: top
                .read("tcp", tcp::read)?
                .unwrap_or_else(|| Tcp::of(Profile::Lab)),
            hops: Vec::new(),
            flows: Vec::new(),
            traffic: Vec::new(),
            expect: Vec::new(),
        };
        let reverse = top.get("reverse").map(|field| (Direction::Reverse, field));
        let hops = Vec::from_iter([(Direction::Forward, forward)].into_iter().chain(reverse));
        for &(direction, field) in &hops {
            scenario.hops.push(self.bare_bottleneck(direction, field)?);
        }
        // Sources may be sized by the capacity, and buffers by the sources.
        self.sources(&top, &mut scenario)?;
        for (index, &(_, field)) in hops.iter().enumerate() {
            scenario.hops[index] = link::complete(field, &scenario.hops[index], &scenario)?;
        }
        intervals(&top, &mut scenario)?;
        scenario.expect = top
            .read("expect", |field| expect::read(field, &scenario))?
            .unwrap_or_default();
        Ok(scenario)
    }
}

impl Scenario {
    pub fn to_toml(&self) -> String {
        let file = Entries::default()
            .with("format", FORMAT)
            .maybe("name", self.name.clone())
            .with("duration", write::time(self.duration))
            .with("warmup", write::time(self.warmup))
            .with("seed", self.seed as i64)
            .with("packet_size", write::bytes(self.packet_size))
            .with("sample_interval", write::time(self.sample_interval))
            .with("rate_interval", write::time(self.rate_interval))
            .with("tcp", tcp::written(&self.tcp))
            .with("forward", link::written(self.forward()))
            .maybe("reverse", self.reverse().map(link::written))
            .list("flow", self.flows.iter().map(flow::written))
            .list("traffic", self.traffic.iter().map(traffic::written))
            .maybe(
                "expect",
                (!self.expect.is_empty()).then(|| expect::written(&self.expect)),
            );
        file.0.to_string()
    }
}

/// Comes before the check of keys, since a newer format has keys that we lack.
fn check_format(root: Field<'_>) -> Result<()> {
    let Some((key, node)) = root.entries()?.iter().find(|(key, _)| key == "format") else {
        return Ok(());
    };
    let field = Field { key, node };
    let format = field.whole(1..=u32::MAX)?;
    if format > FORMAT {
        return Err(field.error(
            format!("this version reads format {FORMAT}, not {format}"),
            "upgrade cwndlab",
        ));
    }
    Ok(())
}

fn intervals(top: &Table<'_>, scenario: &mut Scenario) -> Result<()> {
    let rtts = || scenario.flows.iter().map(|flow| flow.rtt);
    // Twice a round trip, unless sampling would then cost more than the packets.
    let packets = 10.0 * scenario.flows.len().max(1) as f64;
    let affordable =
        Duration::from_secs_f64(packets / scenario.peak_pps(Direction::Forward).max(1e-3));
    let sample = (rtts().min().unwrap_or_default() / 2)
        .max(affordable)
        .max(scenario.end() / 1_000_000)
        .max(Duration::from_micros(100));
    let rate = (rtts().max().unwrap_or_default() * 4)
        .max(scenario.end() / 200)
        .max(sample)
        .min(scenario.end());
    let longest_series = scenario.end() * scenario.flows.len().max(1) as u32;
    let least = longest_series
        .div_f64(limits::SAMPLES)
        .max(limits::SAMPLE_INTERVAL);
    let interval = |key, usual: Duration| {
        let read = |field: Field<'_>| match field.positive_time()? {
            time if time < least.min(usual) => Err(field.error(
                format!(
                    "that is past the limit: a series has at most {:e} rows, at least {:?} apart",
                    limits::SAMPLES,
                    limits::SAMPLE_INTERVAL
                ),
                format!("give at least \"{}\"", write::time(least.min(usual))),
            )),
            time => Ok(time),
        };
        anyhow::Ok(top.read(key, read)?.unwrap_or(usual))
    };
    scenario.sample_interval = interval("sample_interval", sample)?;
    scenario.rate_interval = interval("rate_interval", rate)?;
    Ok(())
}

/// A count that has only one possible unit, which may therefore be left out.
fn counted(
    field: Field<'_>,
    range: (u32, u32),
    unit: &str,
    pick: fn(Amount) -> Option<f64>,
) -> Result<u32> {
    let (low, high) = range;
    let text = field.text()?;
    let count = match units::number(text) {
        Ok(number) => Some(number),
        Err(_) => pick(field.parse(|text| units::amount(text, &format!("\"{high}{unit}\"")))?),
    };
    count
        .filter(|count| count.fract() == 0.0 && (f64::from(low)..=f64::from(high)).contains(count))
        .map(|count| count as u32)
        .ok_or_else(|| {
            field.error(
                format!("`{text}` is out of range"),
                format!("give a whole number from {low}{unit} to {high}{unit}"),
            )
        })
}

fn bytes(field: Field<'_>, low: u32, high: u32) -> Result<u32> {
    counted(field, (low, high), "B", |amount| match amount {
        Amount::Bytes(bytes) => Some(bytes),
        _ => None,
    })
}

fn packets(field: Field<'_>, low: u32, high: u32) -> Result<u32> {
    counted(field, (low, high), "pkt", |amount| match amount {
        Amount::Packets(packets) => Some(packets),
        _ => None,
    })
}
