//! Our own part of the virtual kernel, which the binary carries as text.

use std::path::Path;
use std::sync::LazyLock;

use include_dir::{Dir, DirEntry, File, include_dir};

use super::version::{Series, Version};
use crate::base::host::digest;

/// What is built unless the user asks for another.
pub const USUAL: Series = Series(6, 12);
/// The first that has Accurate ECN and DualPI2, of those that we have patches for.
pub const NEWEST: Series = Series(7, 3);
/// For each series that has a folder in `patches/`, the release that was last tried.
pub const TESTED: [Version; 2] = [
    Version {
        series: USUAL,
        release: Some(122),
    },
    Version {
        series: NEWEST,
        release: Some(8),
    },
];
/// Goes up when `install` lays a kernel out in another way.
const LAYOUT: u8 = 3;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/kernel");

/// Tells the kernels that this binary can drive from those of other versions.
pub fn id() -> &'static str {
    static ID: LazyLock<String> = LazyLock::new(|| {
        let mut all = vec![LAYOUT];
        gather(&FILES, &mut all);
        digest::short(&all)
    });
    &ID
}

fn gather(dir: &Dir<'_>, all: &mut Vec<u8>) {
    let mut entries = Vec::from_iter(dir.entries());
    entries.sort_by_key(|entry| entry.path());
    for entry in entries {
        match entry {
            // These go into modules, and not into the kernel.
            DirEntry::Dir(dir) if dir.path() == Path::new("module") => {}
            DirEntry::Dir(dir) => gather(dir, all),
            DirEntry::File(file) if file.path().extension().is_some_and(|end| end == "md") => {}
            DirEntry::File(file) => all.extend(file.contents()),
        }
    }
}

/// The series whose patches are tried on this one.
pub fn nearest(series: Series) -> Series {
    let tested = TESTED.iter().map(|version| version.series);
    let nearest = tested.min_by_key(|tested| tested.distance(series));
    nearest.unwrap_or(USUAL)
}

/// The name and the content of each file in a folder.
pub fn folder(path: &str) -> impl Iterator<Item = (&'static str, &'static [u8])> + use<> {
    let files = FILES.get_dir(path).into_iter().flat_map(Dir::files);
    files.filter_map(|file| Some((file.path().file_name()?.to_str()?, file.contents())))
}

/// In the order in which they are applied, which is that of their names.
pub fn patches(series: Series) -> Vec<(&'static str, &'static [u8])> {
    let all = folder("patches").chain(folder(&format!("patches/{}", nearest(series))));
    let mut patches = Vec::from_iter(all.filter(|(name, _)| name.ends_with(".patch")));
    patches.sort();
    patches
}

/// The options, over `allnoconfig`.
pub fn config(series: Series) -> String {
    let text = |path: &str| FILES.get_file(path).and_then(File::contents_utf8);
    let own = text(&format!("patches/{}/config", nearest(series)));
    String::from_iter(text("config").into_iter().chain(own))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_series_gets_the_nearer_ones_patches() {
        let near = [(5, 15), (6, 17), (6, 18), (7, 0), (8, 1)].map(|(a, b)| nearest(Series(a, b)));
        assert_eq!(near, [USUAL, USUAL, NEWEST, NEWEST, NEWEST]);
        assert_eq!(patches(Series(7, 2)), patches(NEWEST));
        assert_ne!(patches(USUAL), patches(NEWEST));
    }
}
