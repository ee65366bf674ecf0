//! `cwndlab use`.

use std::path::PathBuf;

use anyhow::Result;

use super::Output;
use super::load::{control, print_each};
use crate::base::error::{Status, bad_input};
use crate::loader::controller::{self, CgroupChange, Change};
use crate::loader::{Cgroup, Netns, Share};
use crate::results::report::table::printable;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A registered algorithm, such as bpf_bic or cubic
    #[arg(required_unless_present = "undo")]
    name: Option<String>,

    /// A name from `ip netns`, or a path such as /proc/PID/ns/net [default: this namespace]
    #[arg(long, value_name = "NS")]
    netns: Option<String>,

    /// Select it only for the new connections of this cgroup and those below it
    #[arg(long, value_name = "PATH", conflicts_with = "netns")]
    cgroup: Option<PathBuf>,

    /// Give it only to so many of the cgroup's new connections, drawn by chance, such as 5%
    #[arg(
        long,
        value_name = "PERCENT",
        conflicts_with = "undo",
        allow_hyphen_values = true
    )]
    share: Option<String>,

    /// Go back to what the latest `use` displaced, or end a cgroup's share or else its selection
    #[arg(long, conflicts_with = "name")]
    undo: bool,
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    let share = args.share.as_deref().map(Share::parse).transpose()?;
    if share.is_some() && args.cgroup.is_none() {
        return Err(bad_input(
            "--share needs --cgroup, since a namespace has one default for all connections",
            "name the service, as in --cgroup /system.slice/nginx.service, or the whole machine with --cgroup /",
        ));
    }
    let name = args.name.as_deref();
    name.map(controller::require_selectable).transpose()?;
    if let Some(path) = &args.cgroup {
        let cgroup = Cgroup::find(path)?;
        let change = control(output, |controller| match name {
            Some(name) => controller.select_for_cgroup(&cgroup, name, share),
            None => controller.undo_for_cgroup(&cgroup),
        })?;
        print_each(output, &[change], describe_cgroup)?;
    } else {
        let netns = args.netns.as_deref().map_or_else(Netns::own, Netns::find)?;
        let change = control(output, |controller| match name {
            Some(name) => controller.select(&netns, name),
            None => controller.undo_select(&netns),
        })?;
        print_each(output, &[change], describe)?;
    }
    Ok(Status::Done)
}

pub fn describe(change: &Change) -> String {
    let Change {
        namespace,
        previous,
        default,
    } = change;
    if previous == default {
        return format!("{namespace}: the default is {default} already");
    }
    format!("{namespace}: the default is now {default} (was {previous})")
}

pub fn describe_cgroup(change: &CgroupChange) -> String {
    let cgroup = printable(&change.cgroup.to_string_lossy());
    match (&change.default, change.share, &change.rest) {
        (None, ..) => format!("{cgroup}: new connections get their namespace's default"),
        (Some(name), None, _) => format!("{cgroup}: new connections get {name}"),
        (Some(name), Some(share), None) => {
            format!("{cgroup}: {share} of new connections get {name}")
        }
        (Some(name), Some(share), Some(rest)) => {
            format!("{cgroup}: {share} of new connections get {name}, and the rest {rest}")
        }
    }
}
