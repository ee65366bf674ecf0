//! The criteria that are built in, and those that users bring as files.

use std::path::Path;

use anyhow::Result;
use include_dir::{Dir, include_dir};

use super::Criterion;
use crate::error::{Problem, bad_input};
use crate::scenario::{limits, text};
use crate::suggest;

static CRITERIA: Dir = include_dir!("$CARGO_MANIFEST_DIR/scenarios/criteria");

pub const USUAL_REFERENCE: &str = "cubic";

pub fn built_in() -> Result<Vec<Criterion>> {
    let parsed = CRITERIA.files().map(|file| {
        let criterion = parse(file.path(), file.contents_utf8().unwrap_or_default())?;
        Ok(Criterion {
            name: criterion.id.clone(),
            ..criterion
        })
    });
    let mut all: Vec<Criterion> = parsed.collect::<Result<_>>()?;
    all.sort_by_key(|criterion| criterion.order);
    Ok(all)
}

/// The criteria that `only` names, or else all that are built in; and then those of `more`.
/// A name is an id or the path of a file.
pub fn select(only: &[String], more: &[String]) -> Result<Vec<Criterion>> {
    let all = built_in()?;
    let mut chosen = if only.is_empty() { all.clone() } else { vec![] };
    for name in only.iter().chain(more) {
        let criterion = lookup(name, &all)?;
        match chosen.iter().find(|other| other.id == criterion.id) {
            None => chosen.push(criterion),
            Some(other) if other.name == criterion.name => {}
            Some(_) => {
                return Err(bad_input(
                    format!("two criteria would be called `{}`", criterion.id),
                    "a criterion is called as its file is, so rename yours",
                ));
            }
        }
    }
    Ok(chosen)
}

fn lookup(name: &str, all: &[Criterion]) -> Result<Criterion> {
    if name.ends_with(".toml") || name.contains('/') {
        let path = Path::new(name);
        return parse(path, &text::read(path, limits::SCENARIO_BYTES)?);
    }
    let found = all.iter().find(|other| other.id.eq_ignore_ascii_case(name));
    found.cloned().ok_or_else(|| {
        let ids = Vec::from_iter(all.iter().map(|other| &other.id));
        bad_input(
            format!("there is no criterion `{name}`"),
            suggest::choices(name, &ids),
        )
    })
}

pub(super) fn parse(path: &Path, source: &str) -> Result<Criterion> {
    let name = path.display().to_string();
    let read = || {
        let criterion = Criterion {
            id: path.file_stem().unwrap_or_default().display().to_string(),
            name: name.clone(),
            ..toml::from_str(&text::as_toml(source))?
        };
        criterion.validate().map(|()| criterion)
    };
    read().map_err(|error| faulty(&name, &error))
}

/// Any fault in a criterion's file is the input's, and has the same cure.
pub(super) fn faulty(name: &str, error: &anyhow::Error) -> anyhow::Error {
    // A plan's own cure is about experiments.
    let words = error
        .chain()
        .map(|link| match link.downcast_ref::<Problem>() {
            Some(problem) => problem.cause.clone(),
            None => link.to_string(),
        });
    bad_input(
        format!("{name}: {}", Vec::from_iter(words).join(": ").trim_end()),
        "docs/scorecard.md describes a criterion's file",
    )
}
