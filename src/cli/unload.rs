//! `cwndlab unload`.

use anyhow::Result;

use super::load::{control, on_old_code, print_each};
use super::{Output, select};
use crate::base::error::Status;
use crate::loader::controller::Unloaded;
use crate::results::report::table::printable;

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
pub struct Args {
    /// Algorithms as `status` names them, such as bpf_bic; of the kernel's own, it ends the cgroups' selections
    #[arg(value_name = "NAME")]
    names: Vec<String>,

    /// Everything that cwndlab has loaded, and nothing else
    #[arg(long)]
    all: bool,

    /// What `load --config` has loaded and selected
    #[arg(long)]
    config: bool,
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    let (unloaded, mut cgroups) = control(output, |controller| match args {
        Args { all: true, .. } => controller.unload_all(),
        Args { config: true, .. } => controller.unload_configured(),
        Args { names, .. } => controller.unload(&names),
    })?;
    print_each(output, &unloaded, describe)?;
    // A cgroup may have lost both a share and a selection.
    cgroups.sort_by(|a, b| a.cgroup.cmp(&b.cgroup));
    cgroups.dedup_by(|a, b| a.cgroup == b.cgroup);
    print_each(output, &cgroups, select::describe_cgroup)?;
    if unloaded.is_empty() && cgroups.is_empty() {
        output.text("nothing to unload")?;
    }
    Ok(Status::Done)
}

pub fn describe(unloaded: &Unloaded) -> String {
    let mut text = format!("unloaded {}", unloaded.name);
    for change in &unloaded.restored {
        text += &format!("\n  {}", select::describe(change));
    }
    for cgroup in &unloaded.cgroups {
        text += &format!(
            "\n  {}: no longer selects it",
            printable(&cgroup.to_string_lossy())
        );
    }
    if let Some(sockets) = unloaded.sockets {
        text += &format!("\n  {}", on_old_code(sockets));
    }
    text
}
