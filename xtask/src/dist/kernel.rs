//! The package `cwndlab-kernel`: a virtual kernel that is built already.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use super::{Tree, VERSION, maintainer, output};
use crate::workspace;

/// Where `cwndlab` looks, from the folder above its `bin`.
const PLACE: &str = "usr/lib/cwndlab/kernel";
const DOCS: &str = "usr/share/doc/cwndlab-kernel";

/// Builds the kernel first, unless this user has one that suits `cwndlab`.
pub fn package(cwndlab: &Path, out: &Path) -> Result<PathBuf> {
    let ask = |verb| -> Result<Value> {
        Ok(serde_json::from_str(&output(
            Command::new(cwndlab).args(["kernel", verb, "--json"]),
        )?)?)
    };
    let status = ask("status")?;
    let status = if status["built"] == true {
        status
    } else {
        ask("build")?
    };
    let text = |key: &str| {
        status[key]
            .as_str()
            .with_context(|| format!("the kernel has no {key}"))
    };
    let (linux, source) = (text("version")?, text("source")?);

    let scratch = tempfile::tempdir()?;
    let tree = Tree::new(scratch.path().join("root"));
    tree.copy(Path::new(text("path")?), Path::new(PLACE))?;
    tree.copy(
        &workspace::root().join("kernel"),
        &Path::new(DOCS).join("source"),
    )?;
    let copyright = format!(
        "This is Linux {linux}, built from {source} with the files in source/ by `cwndlab kernel build`.\n\
         It is under the GNU General Public License, version 2: see /usr/share/common-licenses/GPL-2.\n\
         Whoever passes this package on must offer that source of Linux with it.\n"
    );
    tree.write(Path::new(DOCS).join("copyright"), copyright, 0o644)?;
    tree.seal(
        "cwndlab-kernel",
        &format!(
            "Maintainer: {}
Depends: cwndlab (= {VERSION})
Recommends: gcc
Section: net
Priority: optional
Description: virtual kernel for cwndlab
 User-mode Linux {linux} on virtual time. With it cwndlab runs any congestion
 control faster than real time, repeatably, and without root. It is an ordinary
 file that cwndlab loads, and has nothing to do with booting this machine.
",
            maintainer()
        ),
        out,
    )
}
