//! What the user has settled for every scenario, with `--set` and `--path`.

use anyhow::Result;
use toml::{Table, Value};

use super::sketch::{SUBJECT, Sketch, resolve};
use crate::base::error::bad_input;
use crate::scenario::{Document, Scenario};
use crate::study::hunt::choice::Range;

const TABLES: [&str; 4] = ["tcp", "forward", "reverse", "flow"];
const TOP_KEYS: [&str; 2] = ["packet_size", "ip"];
/// The hunt needs these to plan a run, or to tell whose figure it reads.
const RESERVED: [&str; 11] = [
    "schedule",
    "repeat",
    "trace",
    "delay_trace",
    "cc",
    "count",
    "start",
    "stop",
    "direction",
    "enter",
    "leave",
];
const PLAIN: &str = "forward.rate = '10Mbit'\nflow = [{ cc = 'reno', rtt = '40ms' }]";

#[derive(Clone, Debug, Default)]
pub struct Pins {
    /// In bits a second.
    pub rate: Option<Range>,
    pub rtt_s: Option<Range>,
    pub packet_bytes: Option<f64>,
    /// By their dotted keys.
    values: Vec<(String, Value)>,
}

impl Pins {
    /// Whether what follows a `--set` is for the scenario, and not a parameter of the algorithm.
    pub fn takes(setting: &str) -> bool {
        let key = setting.split('=').next().unwrap_or_default().trim();
        match key.split_once('.') {
            Some((table, rest)) => TABLES.contains(&table) && !rest.starts_with("params."),
            None => TOP_KEYS.contains(&key) || key == "sockopts",
        }
    }

    /// A preset lies under the hunt's own keys, and gives the rates and round trips their ranges.
    pub fn new(preset: Option<&str>, settings: &[String]) -> Result<Self> {
        let mut pins = Self::default();
        if let Some(preset) = preset {
            let path = resolve(&format!("path = '{preset}'\nflow = [{{ cc = 'reno' }}]"))?;
            let (bps, rtt_s) = (bps(&path), rtt_s(&path));
            pins.rate = Some(Range::new(bps / 8.0, bps));
            pins.rtt_s = Some(Range::new(rtt_s, 2.0 * rtt_s));
            pins.values.push(("path".into(), preset.into()));
        }
        // Reading them as `run` does gives its messages for a mistake.
        let mut plain = Document::parse("scenario", PLAIN)?;
        for setting in settings {
            let argument = format!("--set {setting}");
            let (key, text) = split(setting)?;
            match key.as_str() {
                "forward.rate" => pins.rate = Some(range(&argument, &key, text, bps)?),
                "flow.rtt" => pins.rtt_s = Some(range(&argument, &key, text, rtt_s)?),
                _ => {
                    plain.set_by(&argument, &key, text)?;
                    pins.values.push((key, value(&argument, text)?));
                }
            }
        }
        let packet_size = plain.scenario()?.packet_size;
        pins.packet_bytes = pins.has("packet_size").then_some(packet_size.into());
        Ok(pins)
    }

    /// Whether this key is settled, or one inside it.
    pub fn has(&self, key: &str) -> bool {
        let mut rests = (self.values.iter()).filter_map(|(pinned, _)| pinned.strip_prefix(key));
        rests.any(|rest| rest.is_empty() || rest.starts_with('.'))
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        let last = self.values.iter().rfind(|(pinned, _)| pinned == key);
        last.map(|(_, value)| value)
    }

    pub fn apply(&self, sketch: &mut Sketch) {
        for (key, value) in &self.values {
            match key.split_once('.') {
                Some(("tcp", key)) => insert(&mut sketch.tcp, key, value),
                Some(("forward", key)) => insert(&mut sketch.forward, key, value),
                Some(("reverse", key)) => insert(&mut sketch.reverse, key, value),
                Some((_, key)) => (sketch.flows.iter_mut())
                    .filter(|flow| flow["cc"].as_str() == Some(SUBJECT))
                    .for_each(|flow| insert(flow, key, value)),
                None => insert(&mut sketch.top, key, value),
            }
        }
    }
}

fn split(setting: &str) -> Result<(String, &str)> {
    let Some((key, text)) = setting.split_once('=') else {
        let cause = format!("--set {setting} gives no value");
        return Err(bad_input(cause, "write it like --set tcp.ecn=true"));
    };
    let key = match key.trim() {
        "sockopts" => "flow.sockopts",
        key => key,
    };
    let is_reserved = |part: &str| RESERVED.contains(&part) || part.parse::<usize>().is_ok();
    if key.split('.').nth(1).is_some_and(is_reserved) {
        return Err(bad_input(
            format!("--set {setting}: a hunt chooses `{key}` itself"),
            "leave it out; forward.rate and flow.rtt take a range, such as 1Mbit..100Mbit",
        ));
    }
    Ok((key.into(), text.trim()))
}

/// Reads `LOW..HIGH`, or one value.
fn range(argument: &str, key: &str, text: &str, figure: fn(&Scenario) -> f64) -> Result<Range> {
    let read = |text: &str| {
        let mut plain = Document::parse("scenario", PLAIN)?;
        plain.set_by(argument, key, text)?;
        anyhow::Ok(figure(&plain.scenario()?))
    };
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    match Range::new(read(low)?, read(high)?) {
        range if range.low <= range.high => Ok(range),
        _ => Err(bad_input(
            format!("{argument}: the range ends below its start"),
            format!("write it as {high}..{low}"),
        )),
    }
}

fn bps(scenario: &Scenario) -> f64 {
    let bytes = scenario.packet_size;
    (scenario.forward().capacity.peak_pps(bytes) * 8.0 * f64::from(bytes)).round()
}

fn rtt_s(scenario: &Scenario) -> f64 {
    scenario.longest_rtt().as_secs_f64()
}

fn value(argument: &str, text: &str) -> Result<Value> {
    match text.parse() {
        Ok(value) => Ok(value),
        Err(_) if !text.starts_with(['[', '{']) => Ok(text.into()),
        Err(_) => Err(bad_input(
            format!("{argument}: this list or table is not TOML"),
            "put its texts in quotes, as in { mean = \"10ms\" }",
        )),
    }
}

fn insert(table: &mut Table, key: &str, value: &Value) {
    let Some((outer, rest)) = key.split_once('.') else {
        table.insert(key.into(), value.clone());
        return;
    };
    let mut inner = match table.remove(outer) {
        Some(Value::Table(inner)) => inner,
        _ => Table::new(),
    };
    insert(&mut inner, rest, value);
    table.insert(outer.into(), inner.into());
}
