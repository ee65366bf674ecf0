//! The schemas are written by us, not derived, so these hold them to the code.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde::de::{self, DeserializeOwned, Visitor};
use serde_json::Value;

use super::Schema;
use crate::outcome::{FlowStats, LinkStats, Outcome, Prediction, TrafficStats, Verdict};
use crate::scenario::Document;

const SMALLEST: &str = "forward.rate = '10Mbit'\nflow = [{ cc = 'reno', rtt = '40ms' }]\n";

fn definition(schema: Schema, name: &str) -> Value {
    let whole: Value = serde_json::from_str(schema.text()).unwrap();
    if name.is_empty() {
        whole
    } else {
        whole["$defs"][name].clone()
    }
}

fn properties(schema: Schema, name: &str) -> BTreeSet<String> {
    let definition = definition(schema, name);
    definition["properties"]
        .as_object()
        .unwrap()
        .keys()
        .cloned()
        .collect()
}

fn validate(schema: Schema, instance: &Value) -> Result<(), String> {
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler
        .add_resource("urn:schema", definition(schema, ""))
        .unwrap();
    let index = compiler.compile("urn:schema", &mut schemas).unwrap();
    schemas
        .validate(instance, index)
        .map_err(|error| format!("{error:#}"))
}

fn validate_scenario(text: &str) -> Result<(), String> {
    validate(Schema::Scenario, &toml::from_str(text).unwrap())
}

/// What the parser offers instead of the unknown key or value that `setting` gives.
fn choices(settings: &[(&str, &str)]) -> BTreeSet<String> {
    let mut document = Document::parse("test.toml", SMALLEST).unwrap();
    for (key, value) in settings {
        document.set(key, value).unwrap();
    }
    let error = document.points().unwrap_err().to_string();
    let (_, list) = error.rsplit_once("choices are: ").expect(&error);
    list.split(", ")
        .map(|name| name.trim().to_owned())
        .collect()
}

#[test]
fn the_scenario_schema_has_the_parsers_keys() {
    for (name, settings) in [
        ("", &[("unknown", "1")][..]),
        ("tcp", &[("tcp.unknown", "1")]),
        ("link", &[("forward.unknown", "1")]),
        ("step", &[("forward.schedule", "[{ unknown = 1 }]")]),
        ("loss", &[("forward.loss.unknown", "1")]),
        (
            "red",
            &[("forward.queue", "red"), ("forward.red.unknown", "1")],
        ),
        ("flow", &[("flow.unknown", "1")]),
        ("traffic", &[("traffic", "[{ unknown = 1 }]")]),
        ("bounds", &[("expect.jain", "{ min = 1, unknown = 1 }")]),
    ] {
        assert_eq!(
            properties(Schema::Scenario, name),
            choices(settings),
            "in `{name}`"
        );
    }
}

#[test]
fn the_scenario_schema_has_the_parsers_words() {
    for (name, key, setting) in [
        ("tcp", "profile", ("tcp.profile", "unknown")),
        ("link", "queue", ("forward.queue", "unknown")),
        ("loss", "kind", ("forward.loss.kind", "unknown")),
        ("flow", "direction", ("flow.direction", "unknown")),
        ("traffic", "kind", ("traffic", "[{ kind = 'unknown' }]")),
    ] {
        let words = definition(Schema::Scenario, name)["properties"][key]["enum"].clone();
        let words: BTreeSet<String> = serde_json::from_value(words).unwrap();
        assert_eq!(words, choices(&[setting]), "for {name}.{key}");
    }
}

#[test]
fn the_examples_and_their_resolved_forms_fit_the_schema() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios/examples");
    let paths = fs::read_dir(examples)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let scenarios: Vec<_> = paths
        .filter(|path| path.extension() == Some("toml".as_ref()))
        .collect();
    assert!(!scenarios.is_empty());
    for path in scenarios {
        let resolved = Document::read(&path).unwrap().points().unwrap()[0]
            .scenario
            .to_toml();
        for text in [fs::read_to_string(&path).unwrap(), resolved] {
            assert_eq!(validate_scenario(&text), Ok(()), "{}", path.display());
        }
    }
}

#[test]
fn schema_and_parser_agree_on_what_people_type() {
    for (line, sound) in [
        ("reverse.rate = '100 Mbit/s'", true),
        ("reverse.rate = '12.5MB/s'", true),
        ("reverse.rate = '1e3pps'", true),
        ("reverse.rate = 100", false),
        ("reverse.rate = '100'", false),
        ("forward.loss = '0.1 %'", true),
        ("forward.loss = 5", false),
        ("forward.buffer = '0.5bdp'", true),
        ("forward.buffer = 80", false),
        ("warmup = 0", true),
        ("duration = '40 ms'", true),
        ("duration = '1,500ms'", false),
        ("duration = 60", false),
        ("packet_size = 100", false),
        ("durration = '60s'", false),
        ("expect.flows.0.share = { min = '50%' }", true),
        ("expect.utilization = 0.95", false),
        ("sweep.'flow.cc' = ['reno', 'cubic']", true),
        ("sweep.seed = '1..3'", true),
        ("sweep.seed = []", false),
    ] {
        let text = format!("{SMALLEST}{line}");
        let parsed = Document::parse("test.toml", &text).and_then(|document| document.points());
        assert_eq!(
            (parsed.is_ok(), validate_scenario(&text).is_ok()),
            (sound, sound),
            "{line}"
        );
    }
}

/// A deserializer that only notes which fields a struct asks for.
struct FieldNames<'a>(&'a mut BTreeSet<String>);

impl<'de> de::Deserializer<'de> for FieldNames<'_> {
    type Error = de::value::Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
        Err(de::Error::custom("only the names are wanted"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        self.0.extend(fields.iter().map(|&field| field.to_owned()));
        self.deserialize_any(visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

fn fields<T: DeserializeOwned>() -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    let _ = T::deserialize(FieldNames(&mut names));
    names
}

#[test]
fn the_result_schema_has_the_outcomes_fields() {
    for (name, fields) in [
        ("", fields::<Outcome>()),
        ("link", fields::<LinkStats>()),
        ("flow", fields::<FlowStats>()),
        ("traffic", fields::<TrafficStats>()),
        ("expectation", fields::<Verdict>()),
        ("prediction", fields::<Prediction>()),
    ] {
        assert_eq!(properties(Schema::Result, name), fields, "in `{name}`");
    }
}

/// The file is a real run's, so it also shows that stored results still open.
#[test]
fn a_stored_result_fits_the_schema() {
    let outcome: Outcome = serde_json::from_str(include_str!("result.json")).unwrap();
    let mut written = serde_json::to_value(outcome).unwrap();
    assert_eq!(validate(Schema::Result, &written), Ok(()));
    written["flows"][0]["share"] = "half".into();
    assert!(validate(Schema::Result, &written).is_err());
}
