//! An object's read-only globals, which a loader may set before the verifier runs.

use std::ops::{Range, RangeInclusive};

use anyhow::{Context, Result};
use libbpf_rs::btf::types::{DataSec, Int, IntEncoding, Linkage, Var};
use libbpf_rs::{Btf, OpenObject, ReferencesType};
use serde_json::{Map, Value};

use crate::cc::params;
use crate::error::bad_input;

#[derive(Debug)]
struct Constant {
    name: String,
    bytes: Range<usize>,
    /// The values that it can take, if it is an integer or a boolean.
    range: Option<RangeInclusive<i128>>,
}

#[derive(Debug)]
pub struct Constants(Vec<Constant>);

fn range_of(int: &Int<'_>) -> Option<RangeInclusive<i128>> {
    let bits = u32::from(int.bits);
    if !(1..=64).contains(&bits) {
        return None;
    }
    Some(match int.encoding {
        IntEncoding::Bool => 0..=1,
        IntEncoding::Signed => -(1 << (bits - 1))..=(1 << (bits - 1)) - 1,
        _ => 0..=(1 << bits) - 1,
    })
}

fn is_rodata(name: &std::ffi::OsStr) -> bool {
    name.as_encoded_bytes().ends_with(b".rodata")
}

impl Constants {
    pub fn of(btf: &Btf<'_>) -> Self {
        let Some(section) = btf.type_by_name::<DataSec<'_>>(".rodata") else {
            return Self(Vec::new());
        };
        let constants = section.iter().filter_map(|entry| {
            let variable = btf.type_by_id::<Var<'_>>(entry.ty)?;
            // The compiler may have folded a plain `const` into the code.
            let settable = variable.linkage() != Linkage::Static && is_volatile(&variable);
            let int = Int::try_from(variable.referenced_type().skip_mods_and_typedefs());
            let start = entry.offset as usize;
            settable.then_some(Constant {
                name: variable.name()?.to_str()?.into(),
                bytes: start..start + entry.size,
                range: int
                    .ok()
                    .as_ref()
                    .and_then(range_of)
                    .filter(|_| entry.size <= 8),
            })
        });
        Self(constants.collect())
    }

    fn find(&self, name: &str) -> Option<&Constant> {
        self.0.iter().find(|constant| constant.name == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// Overwrites the first bytes of a constant.
    pub fn write(&self, object: &mut OpenObject, name: &str, bytes: &[u8]) -> Result<()> {
        let mut write = || {
            let mut map = object.maps_mut().find(|map| is_rodata(map.name()))?;
            let place = map
                .initial_value_mut()?
                .get_mut(self.find(name)?.bytes.clone())?;
            place.get_mut(..bytes.len())?.copy_from_slice(bytes);
            Some(())
        };
        write().with_context(|| format!("the object has no room for `{name}`"))
    }

    /// Sets an integer from the user's text.
    pub fn set(&self, object: &mut OpenObject, owner: &str, name: &str, text: &str) -> Result<()> {
        let Some(Constant {
            range: Some(range),
            bytes,
            ..
        }) = self.find(name)
        else {
            let integers = self.0.iter().filter(|constant| constant.range.is_some());
            let known: Vec<_> = integers.map(|constant| &*constant.name).collect();
            return Err(params::unknown(owner, name, &known));
        };
        let text = text.trim();
        let value = text.parse().ok();
        let value = value.or_else(|| params::parse_flag(text).map(i128::from));
        let value = value.filter(|value| range.contains(value)).ok_or_else(|| {
            bad_input(
                format!("{owner}'s {name} cannot be `{text}`"),
                format!(
                    "{name} is a whole number from {} to {}",
                    range.start(),
                    range.end()
                ),
            )
        })?;
        let mut encoded = value.to_le_bytes();
        let encoded = &mut encoded[..bytes.len()];
        if cfg!(target_endian = "big") {
            encoded.reverse();
        }
        self.write(object, name, encoded)
    }

    /// Each integer with the value that it has now.
    pub fn values(&self, object: &OpenObject) -> Map<String, Value> {
        let map = object.maps().find(|map| is_rodata(map.name()));
        let data = map.as_ref().and_then(|map| map.initial_value());
        let value = |constant: &Constant| {
            let range = constant.range.as_ref()?;
            let mut bytes = data?.get(constant.bytes.clone())?.to_vec();
            if cfg!(target_endian = "little") {
                bytes.reverse();
            }
            let mut value = bytes
                .iter()
                .fold(0, |sum, &byte| sum << 8 | i128::from(byte));
            if *range.start() < 0 && value > *range.end() {
                value -= 1 << (8 * bytes.len());
            }
            Some((
                constant.name.clone(),
                serde_json::Number::from_i128(value)?.into(),
            ))
        };
        self.0.iter().filter_map(value).collect()
    }
}

fn is_volatile(variable: &Var<'_>) -> bool {
    use libbpf_rs::btf::BtfKind;
    use libbpf_rs::btf::types::Array;

    let inner = |kind: &libbpf_rs::btf::BtfType<'_>| kind.kind() == BtfKind::Volatile;
    let first = variable.referenced_type();
    let first = Array::try_from(first).map_or(first, |array| array.contained_type());
    // A damaged object could link its types in a circle.
    let chain = std::iter::successors(Some(first), |kind| kind.next_type());
    chain.take(16).any(|kind| inner(&kind))
}
