//! Holds the modules to their layers, which `docs/architecture.md` draws.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// From the top. A module may use only the rows below its own, so no circle can form.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["study::compare", "study::hunt"],
    &["study::scorecard"],
    &["study::reproduce"],
    &["study::batch", "study::plan"],
    &["results::report"],
    &["results::store"],
    &["rig::lab"],
    &["rig::run"],
    &["rig::link"],
    &["rig::programs"],
    &["rig::measure", "rig::path", "rig::virtual_kernel"],
    &["rig::traffic"],
    &["rig::setup"],
    &["model"],
    &["loader"],
    &["scenario"],
    &["base::net"],
    &["base::host"],
    &["base::interrupt"],
    &[
        "base::error",
        "base::number",
        "base::stats",
        "base::suggest",
        "base::text",
        "base::time",
    ],
];
/// These only name their modules.
const OUTSIDE: [&str; 7] = ["layers", "lib", "main", "study", "results", "rig", "base"];

/// The entry of [`LAYERS`] that `path` lies in, and its row.
fn layer(path: &str) -> Option<(&'static str, usize)> {
    let rows = LAYERS.iter().enumerate();
    rows.flat_map(|(row, modules)| modules.iter().map(move |&module| (module, row)))
        .find(|(module, _)| format!("{path}::").starts_with(&format!("{module}::")))
}

fn sources(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| match path.is_dir() {
            true => sources(&path),
            false => vec![path],
        })
        .filter(|path| path.extension().is_some_and(|extension| extension == "rs"))
        .collect()
}

/// Each path in `a::b` or `a::{b::{c, d}, e}`, written out, and the text that follows.
fn paths(tree: &str) -> (Vec<String>, &str) {
    let tree = tree.trim_start();
    let end = tree.find(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
    let (stem, mut rest) = tree.split_at(end.unwrap_or(tree.len()));
    if !rest.starts_with('{') {
        return (vec![stem.to_owned()], rest);
    }
    let mut found = Vec::new();
    while rest.starts_with(['{', ',']) {
        let (inner, after) = paths(&rest[1..]);
        found.extend(inner.iter().map(|path| format!("{stem}{path}")));
        rest = after.trim_start_matches(|c| !",}".contains(c));
    }
    (found, rest.get(1..).unwrap_or_default())
}

/// The paths from the crate's root that `code` names, in the module `own`.
fn used(code: &str, own: &[&str]) -> Vec<String> {
    let absolute = code.split("crate::").skip(1);
    let mut found = Vec::from_iter(absolute.flat_map(|rest| paths(rest).0));
    // A file's own tests lie one module deeper, and `super` there is the file.
    let (outer, _) = code.split_once("mod tests {").unwrap_or((code, ""));
    for (at, _) in outer.match_indices("super::") {
        if outer[..at].ends_with("super::") {
            continue;
        }
        for path in paths(&outer[at..]).0 {
            let base = &own[..own.len().saturating_sub(path.matches("super::").count())];
            found.push([base, &[&path.replace("super::", "")]].concat().join("::"));
        }
    }
    found
}

/// What is wrong with the file at `path`, which starts from `src`.
fn breaches(path: &Path, code: &str) -> Vec<String> {
    let stem = path.with_extension("");
    let mut modules: Vec<&str> = stem.iter().map(|part| part.to_str().unwrap()).collect();
    modules.pop_if(|last| *last == "mod");
    let name = modules.join("::");
    let Some((own, own_row)) = layer(&name) else {
        let unplaced = format!("`{name}` is in no layer");
        return Vec::from_iter((!OUTSIDE.contains(&&*name)).then_some(unplaced));
    };
    let others = BTreeSet::from_iter(used(code, &modules).iter().filter_map(|path| layer(path)));
    let wrong = others
        .into_iter()
        .filter(|&(other, row)| other != own && row <= own_row);
    let file = path.display();
    wrong
        .map(|(other, _)| format!("{file} uses `{other}`, which is not below `{own}`"))
        .collect()
}

#[test]
fn every_module_uses_only_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let check = |file: &PathBuf| {
        breaches(
            file.strip_prefix(&root).unwrap(),
            &fs::read_to_string(file).unwrap(),
        )
    };
    let files = sources(&root);
    assert!(files.len() > LAYERS.concat().len());
    let found: Vec<String> = files.iter().flat_map(check).collect();
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn an_import_that_goes_up_or_sideways_is_found_however_it_is_written() {
    let count = |path: &str, code: &str| breaches(Path::new(path), code).len();
    assert_eq!(count("rig/link/mod.rs", "use crate::rig::path::Path;"), 0);
    assert_eq!(count("rig/link/tc/mod.rs", "use super::run;"), 0);
    assert_eq!(count("rig/link/mod.rs", "use crate::rig::run::Job;"), 1);
    assert_eq!(count("rig/link/mod.rs", "use super::run::Job;"), 1);
    assert_eq!(count("rig/link/mod.rs", "super::super::cli::main()"), 1);
    let nested = "use crate::{base::time::{a, cli}, rig::{path as p, measure::{self, b}, run}};";
    assert_eq!(count("rig/path/mod.rs", nested), 2);
    assert_eq!(count("newcomer.rs", ""), 1);
    assert_eq!(count("rig/newcomer.rs", ""), 1);
}
