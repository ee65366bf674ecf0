//! `cwndlab status`.

use anyhow::Result;
use serde_json::json;

use super::Output;
use super::load::params_text;
use crate::base::error::Status;
use crate::base::number::ABSENT;
use crate::loader::controller::{self, Listed, Origin};
use crate::results::report::table::Table;

/// A host of containers has hundreds. `--json` lists them all.
const MOST_PLACES: usize = 4;

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn execute(_args: Args, output: Output) -> Result<Status> {
    let overview = controller::overview()?;
    let result =
        json!({"format": 1, "algorithms": overview.algorithms, "warnings": overview.warnings});
    output.result(&result, || table(&overview.algorithms))?;
    overview
        .warnings
        .iter()
        .for_each(|warning| output.warning(warning));
    Ok(Status::Done)
}

fn table(algorithms: &[Listed]) -> Table {
    let mut table = Table::new([
        "algorithm",
        "from",
        "sockets",
        "on old code",
        "default in",
        "parameters",
    ]);
    for algorithm in algorithms {
        let ours = algorithm.ours.as_ref();
        let old = ours
            .and_then(|ours| ours.sockets_on_old_code)
            .filter(|&old| old > 0);
        table.row([
            algorithm.name.clone(),
            origin(algorithm),
            algorithm
                .sockets
                .map_or(ABSENT.into(), |count| count.to_string()),
            old.map(|count| count.to_string()).unwrap_or_default(),
            places(algorithm),
            ours.map(|ours| params_text(&ours.params))
                .unwrap_or_default(),
        ]);
    }
    table.without_empty_columns()
}

fn origin(algorithm: &Listed) -> String {
    match (&algorithm.ours, algorithm.origin) {
        _ if !algorithm.registered => "unloaded".into(),
        (Some(ours), _) => format!("cwndlab: {}", ours.source),
        (None, Origin::Run) => "a run".into(),
        (None, _) => "kernel or other".into(),
    }
}

fn places(algorithm: &Listed) -> String {
    let namespaces = algorithm.default_in.iter().map(ToString::to_string);
    let shares = algorithm.shares.iter();
    let whole = algorithm.cgroups.iter();
    let whole = whole.filter(|&path| shares.clone().all(|part| part.cgroup != *path));
    let whole = whole.map(|path| path.display().to_string());
    let parts = shares
        .clone()
        .map(|part| format!("{} ({})", part.cgroup.display(), part.share));
    let mut places: Vec<_> = parts.chain(namespaces).chain(whole).collect();
    if places.len() > MOST_PLACES {
        let others = places.drain(MOST_PLACES - 1..).count();
        places.push(format!("{others} more"));
    }
    places.join(", ")
}
