//! `cwndlab kernel`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::Output;
use super::run::progress::Meter;
use crate::base::error::{Status, bad_input};
use crate::base::suggest;
use crate::results::report::table::Table;
use crate::rig::run::in_guest::{agent, self_test, serve, train};
use crate::rig::virtual_kernel::build::{self, Built, Request};
use crate::rig::virtual_kernel::{Image, installed};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Debug, clap::Subcommand)]
enum Verb {
    /// Compile one into your cache and test it; the first time takes some minutes, and no root
    Build(Request),
    /// Name those that are built
    List,
    /// Say whether one is built, and where
    Status {
        /// Which one [default: the one that `--kernel virtual` means]
        #[arg(value_parser = installed::parse_name)]
        name: Option<String>,
    },
    /// Delete one, or all that `build` made and the compiled modules
    Remove {
        /// Which one [default: all]
        #[arg(value_parser = installed::parse_name)]
        name: Option<String>,
    },
    #[command(hide = true)]
    Serve {
        linux: PathBuf,
        spool: PathBuf,
        #[arg(last = true)]
        command_line: Vec<String>,
    },
    #[command(hide = true)]
    Init,
}

impl Args {
    /// Whether this process is part of a guest, and so must leave signals and the machine alone.
    pub fn is_guest(&self) -> bool {
        matches!(self.verb, Verb::Serve { .. } | Verb::Init)
    }
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    match args.verb {
        Verb::Build(request) => build(&request, output)?,
        Verb::List => list(output)?,
        Verb::Status { name } => {
            let image = installed::named(name.as_deref().unwrap_or(installed::DEFAULT));
            output.result(&facts(image.as_ref().ok()), || match &image {
                Ok(image) => format!("The virtual kernel {}", describe(image, "is")),
                Err(error) => error.to_string(),
            })?;
        }
        Verb::Remove { name } => remove(name.as_deref(), output)?,
        Verb::Serve {
            linux,
            spool,
            command_line,
        } => serve::serve(&linux, &spool, &command_line)?,
        Verb::Init => agent::run()?,
    }
    Ok(Status::Done)
}

fn build(request: &Request, output: Output) -> Result<()> {
    let mut meter = Meter::new(output);
    let progress = &mut |stage: &str, done| meter.stage(stage, done);
    let Built { image, compiled } = build::build(request, train, self_test, progress)?;
    drop(meter);
    if let Some(warning) = image.untested() {
        output.note(format_args!("warning: {warning}"));
    }
    if !image.manifest.left_out.is_empty() {
        output.note(format_args!(
            "note: runs will be slower, since these patches of ours do not fit: {}",
            image.manifest.left_out.join(", ")
        ));
    }
    let mut result = facts(Some(&image));
    result["files_compiled"] = compiled.unwrap_or(0).into();
    output.result(&result, || {
        let done = match compiled {
            Some(files) => format!("Compiled {files} files, and the self-test passed."),
            None => "Already built.".into(),
        };
        format!(
            "{done}\nThe kernel {}\nTry it: cwndlab run --kernel {} --cc bbr,cubic --rate 100Mbit --rtt 40ms",
            describe(&image, "is"),
            image.name
        )
    })
}

fn list(output: Output) -> Result<()> {
    let (images, trees) = (installed::all(), build::kept_trees());
    let default = installed::named(installed::DEFAULT).ok();
    let default = default.map(|image| image.name);
    let kernels = Vec::from_iter(images.iter().map(|image| facts(Some(image))));
    let result = json!({"format": 1, "default": default, "kernels": kernels, "trees": trees});
    output.result(&result, || {
        let Some(default) = &default else {
            return "No virtual kernel is in use; `cwndlab kernel build` makes one.".into();
        };
        let mut table = Table::new(["name", "Linux", "source", "changes", "sha256"]);
        for image in &images {
            let manifest = &image.manifest;
            let digest: String = manifest.sha256.chars().take(12).collect();
            let (version, source) = (&manifest.version, &manifest.source);
            let cells = [&image.name, version, source, &changes(image), &digest];
            table.row(cells.map(String::as_str));
        }
        let trees = trees.iter().map(|tree| {
            let tree = tree.display();
            format!("\nAbout 2 GB are kept for the next build in {tree}")
        });
        format!(
            "{}\n\n`--kernel virtual` means {default}.{}",
            table.to_string().trim_end(),
            String::from_iter(trees)
        )
    })
}

fn remove(name: Option<&str>, output: Output) -> Result<()> {
    let mut meter = Meter::new(output);
    let removed = build::remove(name, &mut |stage, done| meter.stage(stage, done))?;
    drop(meter);
    let mut staying = installed::all();
    staying.retain(|image| name.is_none_or(|name| name == image.name));
    if let Some(name) = name.filter(|_| removed.is_empty() && staying.is_empty()) {
        let names = Vec::from_iter(installed::all().into_iter().map(|image| image.name));
        let cure = match names.is_empty() {
            true => "none is built".into(),
            false => suggest::choices(name, &names),
        };
        return Err(bad_input(format!("no kernel is named `{name}`"), cure));
    }
    output.result(&json!({"format": 1, "removed": removed}), || {
        let lines = removed
            .iter()
            .map(|dir| format!("Removed {}\n", dir.display()));
        match removed.is_empty() {
            true => "There is nothing to remove.".into(),
            false => String::from_iter(lines),
        }
    })?;
    for image in &staying {
        let kernel = describe(image, "is not in your cache, and stays:");
        output.note(format_args!("The kernel {kernel}"));
    }
    Ok(())
}

fn facts(image: Option<&Image>) -> Value {
    let manifest = image.map(|image| &image.manifest);
    json!({
        "format": 1,
        "built": image.is_some(),
        "name": image.map(|image| &image.name),
        "version": manifest.map(|manifest| &manifest.version),
        "tested": image.map(|image| image.untested().is_none()),
        "sha256": manifest.map(|manifest| &manifest.sha256),
        "path": image.map(|image| image.dir.to_string_lossy()),
        "source": manifest.map(|manifest| &manifest.source),
        "patches": manifest.map(|manifest| &manifest.patches),
        "options": manifest.map(|manifest| &manifest.options),
    })
}

/// The user's patches and options.
fn changes(image: &Image) -> String {
    let mut changes = image.manifest.patches.clone();
    match &image.manifest.options[..] {
        few @ ([] | [_] | [_, _]) => changes.extend_from_slice(few),
        many => changes.push(format!("{} options", many.len())),
    }
    changes.join(", ")
}

fn describe(image: &Image, verb: &str) -> String {
    let with = match changes(image) {
        none if none.is_empty() => none,
        changes => format!(" with {changes}"),
    };
    format!(
        "`{}` {verb} Linux {}, from {}{with}, in {}",
        image.name,
        image.manifest.version,
        image.manifest.source,
        image.dir.display()
    )
}
