//! Links from a page to the files that it was drawn from.

use std::path::{Path, PathBuf};

use super::html::Page;
use crate::results::store::files::{LOG, MANIFEST, OUTPUT, RESULT, SCENARIO, SERIES, STATE, TABLE};

/// Links to the results in `dir`, for a page that will lie in the folder `home`.
pub fn links(page: &mut Page, lead: &str, dir: &Path, home: &Path) {
    let files = [RESULT, SCENARIO, TABLE, MANIFEST]
        .into_iter()
        .chain(SERIES)
        .chain([OUTPUT, STATE, LOG]);
    let names = files.map(|file| file.name).chain(["runs/"]);
    links_to(page, lead, names, dir, home);
}

/// The same for those of `names` that are in `dir`.
pub fn links_to<'a>(
    page: &mut Page,
    lead: &str,
    names: impl IntoIterator<Item = &'a str>,
    dir: &Path,
    home: &Path,
) {
    let Some(way) = way(home, dir) else {
        return;
    };
    let present = names.into_iter().filter(|name| dir.join(name).exists());
    page.links(
        lead,
        present.map(|name| (name, way.join(name).display().to_string())),
    );
}

/// A relative path, so that the folders can move together.
fn way(from: &Path, to: &Path) -> Option<PathBuf> {
    let (from, to) = (from.canonicalize().ok()?, to.canonicalize().ok()?);
    let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
    let up = from.iter().skip(shared).map(|_| "..".as_ref());
    Some(up.chain(to.iter().skip(shared)).collect())
}
