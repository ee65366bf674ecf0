//! What a report says about a run's scenario, from the text that was stored.
//!
//! Reading is lenient: the scenario may be an older release's, or be missing.

use toml::{Table, Value};

use crate::number::{seconds, short};
use crate::scenario::units;

#[derive(Debug, Default)]
pub struct Setting(Table);

impl Setting {
    pub fn parse(scenario: &str) -> Self {
        Self(scenario.parse().unwrap_or_default())
    }

    pub fn warmup_s(&self) -> f64 {
        let warmup = self
            .0
            .get("warmup")
            .and_then(Value::as_str)
            .map(units::time);
        warmup
            .and_then(Result::ok)
            .unwrap_or_default()
            .as_secs_f64()
    }

    /// The path and the time in a line, such as `20Mbit, buffer 67pkt, droptail; 60 s`.
    pub fn describe(&self, duration_s: f64) -> String {
        let forward = self.0.get("forward").map(link);
        let reverse = self
            .0
            .get("reverse")
            .map(|reverse| format!("back {}", link(reverse)));
        let mut time = format!("{} measured", seconds(duration_s));
        if self.warmup_s() > 0.0 {
            time = format!("{time} after {} of warm-up", seconds(self.warmup_s()));
        }
        [forward, reverse, Some(time)]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("; ")
    }
}

fn link(link: &Value) -> String {
    let text = |key| link.get(key).and_then(Value::as_str);
    let capacity = match (text("rate"), text("trace")) {
        (Some(rate), _) => rate.to_owned(),
        (None, Some(trace)) => format!("trace {}", trace.rsplit('/').next().unwrap_or(trace)),
        (None, None) => "a changing rate".into(),
    };
    let loss = link.get("loss").and_then(|loss| match loss.as_float() {
        Some(fraction) => Some(format!("{}% loss", short(100.0 * fraction, 4))),
        None => Some(format!(
            "{} loss",
            loss.get("kind").unwrap_or(loss).as_str()?
        )),
    });
    let buffer = text("buffer").map(|buffer| format!("buffer {buffer}"));
    let parts = [
        Some(capacity),
        buffer,
        text("queue").map(str::to_owned),
        loss,
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
