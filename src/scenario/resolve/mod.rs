//! From the tree to a checked [`Scenario`], with every default filled in.

mod expect;
mod path;
mod sources;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::document::AlgorithmCheck;
use super::reader::{Field, Table};
use super::tree::Node;
use super::units::{self, Amount};
use super::{Algorithm, Direction, Profile, Scenario, Tcp, Trace, limits};

const KEYS: &[&str] = &[
    "format",
    "name",
    "duration",
    "warmup",
    "seed",
    "packet_size",
    "sample_interval",
    "rate_interval",
    "tcp",
    "forward",
    "reverse",
    "flow",
    "traffic",
    "expect",
    "sweep",
];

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
        let top = root.table(KEYS)?;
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
                .read("tcp", tcp)?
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
            scenario.hops[index] = path::complete(field, &scenario.hops[index], &scenario)?;
        }
        intervals(&top, &mut scenario)?;
        scenario.expect = top
            .read("expect", |field| expect::read(field, &scenario))?
            .unwrap_or_default();
        Ok(scenario)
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

fn tcp(field: Field<'_>) -> Result<Tcp> {
    let table = field.table(&[
        "profile",
        "sack",
        "timestamps",
        "delayed_acks",
        "ecn",
        "initial_window",
        "dupack_threshold",
        "min_rto",
    ])?;
    let profiles = Profile::ALL.map(|profile| (profile.name(), profile));
    let profile = table
        .read("profile", |field| field.choice(&profiles))?
        .unwrap_or(Profile::Lab);
    let usual = Tcp::of(profile);
    let sack = table.read("sack", Field::flag)?.unwrap_or(usual.sack);
    let min_rto = table.read("min_rto", |field| match field.positive_time()? {
        time if time > Duration::from_secs(60) => {
            Err(field.error("Linux allows no such timeout", "give at most \"60s\""))
        }
        time => Ok(time),
    })?;
    Ok(Tcp {
        profile,
        sack,
        timestamps: table
            .read("timestamps", Field::flag)?
            .unwrap_or(usual.timestamps),
        delayed_acks: table
            .read("delayed_acks", Field::flag)?
            .unwrap_or(usual.delayed_acks),
        ecn: table.read("ecn", Field::flag)?.unwrap_or(usual.ecn),
        initial_window: table
            .read("initial_window", |field| packets(field, 1, 1000))?
            .unwrap_or(usual.initial_window),
        dupack_threshold: table
            .read("dupack_threshold", |field| field.whole(1..=300))?
            .unwrap_or(Tcp::usual_dupack_threshold(profile, sack)),
        min_rto: min_rto.unwrap_or(usual.min_rto),
    })
}

fn intervals(top: &Table<'_>, scenario: &mut Scenario) -> Result<()> {
    let interval = |field: Field<'_>| match field.positive_time()? {
        time if scenario.end().div_duration_f64(time) > limits::SAMPLES => Err(field.error(
            format!("that is past the limit of {:e} samples", limits::SAMPLES),
            "use a longer interval",
        )),
        time => Ok(time),
    };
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
    let (sample, rate) = (
        top.read("sample_interval", interval)?.unwrap_or(sample),
        top.read("rate_interval", interval)?.unwrap_or(rate),
    );
    (scenario.sample_interval, scenario.rate_interval) = (sample, rate);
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
