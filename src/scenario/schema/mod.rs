//! What the files in `schema/` know: a scenario's keys, and a result's figures.

#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use serde_json::Value;

/// The one list of the keys that each table may have.
pub const SCHEMA: &str = include_str!("../../../schema/scenario.schema.json");
/// Generated from the types in `outcome`, which lies in the layer above.
const RESULT_SCHEMA: &str = include_str!("../../../schema/result.schema.json");

static SCENARIO: LazyLock<Value> = LazyLock::new(|| parse(SCHEMA));
static RESULT: LazyLock<Value> = LazyLock::new(|| parse(RESULT_SCHEMA));

fn parse(text: &str) -> Value {
    serde_json::from_str(text).expect("a file in schema/ is not JSON")
}

/// The definition called `name`, or the top level if that is empty.
fn definition(schema: &'static Value, name: &str) -> &'static Value {
    match name {
        "" => schema,
        name => &schema["$defs"][name],
    }
}

/// The name of the definition of `property`, or of its items, if that has properties.
fn table_in(schema: &'static Value, property: &'static Value) -> Option<&'static str> {
    if let Some(reference) = property["$ref"].as_str() {
        let name = reference.strip_prefix("#/$defs/")?;
        return definition(schema, name).get("properties").map(|_| name);
    }
    let options = property["anyOf"].as_array().into_iter().flatten();
    let mut inner = options.chain(property.get("items"));
    inner.find_map(|inner| table_in(schema, inner))
}

fn properties(of: &'static Value) -> impl Iterator<Item = (&'static str, &'static Value)> {
    let entries = of["properties"].as_object().into_iter().flatten();
    entries.map(|(name, property)| (name.as_str(), property))
}

pub fn keys(table: &str) -> Vec<&'static str> {
    let entries = properties(definition(&SCENARIO, table));
    entries.map(|(key, _)| key).collect()
}

/// What a figure of the result is measured in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Seconds,
    BitsPerSecond,
    PacketsPerSecond,
    Fraction,
    Count,
}

/// A number in the result that `[expect]` can bound.
pub struct Figure {
    pub name: &'static str,
    pub unit: Unit,
}

/// The figures in the result's field `part`, or at its top level if that is empty.
pub fn figures(part: &str) -> Vec<Figure> {
    let table = match part {
        "" => Some(""),
        part => table_in(&RESULT, &RESULT["properties"][part]),
    };
    let figure = |(name, property): (&'static str, &Value)| {
        // The type of an optional figure is a list that ends in `null`.
        let kind = property["type"].get(0).unwrap_or(&property["type"]);
        let unit = match name.rsplit('_').next() {
            _ if (kind != "number" && kind != "integer") || property["x-kind"] == "setting" => {
                return None;
            }
            _ if property["x-kind"] == "fraction" => Unit::Fraction,
            Some("s") => Unit::Seconds,
            Some("bps") => Unit::BitsPerSecond,
            Some("pps") => Unit::PacketsPerSecond,
            _ => Unit::Count,
        };
        Some(Figure { name, unit })
    };
    let fields = table.map(|table| properties(definition(&RESULT, table)));
    fields.into_iter().flatten().filter_map(figure).collect()
}
