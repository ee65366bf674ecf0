//! `cwndlab load`.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Map, Value};

use super::{Output, select, unload};
use crate::base::error::{Status, bad_input};
use crate::base::number::counted;
use crate::loader::controller::{Action, Controller, Loaded, Plan, Request};
use crate::loader::{Config, Settings};
use crate::results::report::table::printable;

const USUAL: [&str; 3] = ["tahoe", "reno", "bic"];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// tahoe, reno, bic, aimd, hstcp, stcp, or an object file [default: tahoe reno bic]
    #[arg(value_name = "ALGORITHM|FILE.o")]
    algorithms: Vec<String>,

    /// Register it under this name, beside any other variant
    #[arg(long)]
    name: Option<String>,

    /// Set a parameter, or an object file's variable or map entry, such as gains[2]=5
    #[arg(long, value_name = "PARAM=VALUE")]
    set: Vec<String>,

    /// Swap the code or parameters of an algorithm that is loaded already
    #[arg(long)]
    replace: bool,

    /// Let only root choose it, and only the host make it a default
    #[arg(long)]
    restricted: bool,

    /// Load and select what this file says, as the systemd unit does
    #[arg(long, value_name = "FILE", conflicts_with_all = ["algorithms", "name", "set", "replace", "restricted"])]
    config: Option<PathBuf>,
}

impl Args {
    fn plan(&self) -> Result<Plan> {
        if self.name.is_some() && self.algorithms.len() != 1 {
            return Err(bad_input(
                "--name needs exactly one algorithm",
                "for example: cwndlab load bic --name bic_gentle --set smax=16",
            ));
        }
        let mut settings = Settings::new();
        for setting in &self.set {
            let Some((name, value)) = setting.split_once('=') else {
                let cause = format!("--set {setting} gives no value");
                return Err(bad_input(cause, "write it as PARAM=VALUE, such as smax=16"));
            };
            settings.insert(name.trim().into(), value.into());
        }
        let mut algorithms: Vec<_> = self.algorithms.iter().map(String::as_str).collect();
        if algorithms.is_empty() {
            algorithms.extend(USUAL);
        }
        let mut plan = Plan::default();
        for algorithm in algorithms {
            let mut request = Request::new(algorithm)?;
            request.settings.clone_from(&settings);
            request.name.clone_from(&self.name);
            request.restricted = self.restricted;
            plan.add(request)?;
        }
        Ok(plan)
    }
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    if let Some(path) = &args.config {
        let config = Config::read(path)?;
        let applied = control(output, |controller| controller.apply(&config))?;
        print_each(output, &applied.loaded, describe)?;
        print_each(output, applied.selected.as_slice(), select::describe)?;
        print_each(output, &applied.cgroups, select::describe_cgroup)?;
        print_each(output, &applied.unloaded, unload::describe)?;
    } else {
        let plan = args.plan()?;
        let loaded = control(output, |controller| controller.load(&plan, args.replace))?;
        print_each(output, &loaded, describe)?;
    }
    Ok(Status::Done)
}

/// Takes one turn at the controller. Printing waits, so a slow reader holds up no other command.
pub fn control<T>(output: Output, work: impl FnOnce(&mut Controller) -> Result<T>) -> Result<T> {
    let mut controller = Controller::open()?;
    let result = work(&mut controller);
    let warnings = std::mem::take(&mut controller.warnings);
    drop(controller);
    warnings.iter().for_each(|warning| output.warning(warning));
    result
}

pub fn print_each<T: Serialize>(
    output: Output,
    results: &[T],
    describe: fn(&T) -> String,
) -> Result<()> {
    #[derive(Serialize)]
    struct Line<T> {
        format: u32,
        #[serde(flatten)]
        result: T,
    }
    let print = |result| output.result(&Line { format: 1, result }, || describe(result));
    results.iter().try_for_each(print)
}

/// As `--set` takes them.
pub fn params_text(params: &Map<String, Value>) -> String {
    let pair = |(name, value): (&String, &Value)| match value {
        Value::String(word) => format!("{name}={word}"),
        _ => format!("{name}={value}"),
    };
    printable(&params.iter().map(pair).collect::<Vec<_>>().join(" "))
}

pub fn on_old_code(sockets: u64) -> String {
    match sockets {
        0 => "no socket remains on the old code".into(),
        1 => "1 socket remains on the old code until it closes".into(),
        _ => format!(
            "{} remain on the old code until they close",
            counted(sockets as usize, "socket")
        ),
    }
}

fn describe(loaded: &Loaded) -> String {
    let name = &loaded.name;
    let mut text = match (loaded.action, loaded.atomic) {
        (Action::Loaded, _) => format!("loaded {name}"),
        (Action::Unchanged, _) => format!("{name} is loaded already"),
        (Action::Replaced, Some(true)) => format!("replaced {name} atomically"),
        (Action::Replaced, _) => format!("replaced {name}, in two steps"),
    };
    if !loaded.params.is_empty() {
        text += &format!(" ({})", params_text(&loaded.params));
    }
    for namespace in &loaded.moved {
        text += &format!("\n  {namespace}: the default moved to the new code");
    }
    if let Some(sockets) = loaded.sockets {
        text += &format!("\n  {}", on_old_code(sockets));
    }
    text
}
