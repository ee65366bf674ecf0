//! What a result records of the files that its scenario names, beside the flows' own.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::algorithm;
use crate::host::digest;
use crate::scenario::{Capacity, Scenario};

pub fn digests(scenario: &Scenario) -> Result<BTreeMap<String, String>> {
    let name = |path: &Path| path.file_name().unwrap_or_default().display().to_string();
    let mut digests = BTreeMap::new();
    for hop in &scenario.hops {
        if let Capacity::Trace(trace) = &hop.capacity {
            digests.insert(name(&trace.path), digest::sha256(trace.text().as_bytes()));
        }
    }
    for (cc, _) in scenario
        .traffic
        .iter()
        .filter_map(|traffic| traffic.kind.tcp())
    {
        digests.extend(algorithm::sha256(cc)?.map(|digest| (name(cc.name.as_ref()), digest)));
    }
    Ok(digests)
}
