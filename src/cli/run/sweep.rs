//! Many runs: plan, make what is missing, and sum up.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Args;
use super::progress::Meter;
use crate::batch::folder::Folder;
use crate::batch::hosts::Cluster;
use crate::batch::stored::{self, MANIFEST, StoredRun};
use crate::batch::sweep::{Manifest, Sweep};
use crate::batch::{self, Job, Method, Planner, Store};
use crate::cli::Output;
use crate::cli::report::{announce, open_for_sweep, show_sweep, write_sweep};
use crate::error::{Status, bad_input};
use crate::scenario::Point;

pub fn execute(points: Vec<Point>, args: &Args, output: Output) -> Result<Status> {
    if args.pcap.is_some() {
        return Err(bad_input(
            "--pcap captures one run, and this is a sweep",
            "give each swept key one value with --set KEY=VALUE",
        ));
    }
    let spread = &args.spread;
    let read_hosts = |path| Cluster::read(path, spread.remote_command.as_deref(), spread.jobs);
    let cluster = spread.hosts.as_deref().map(read_hosts).transpose()?;
    let jobs = plan(points, args)?;
    let whole = Manifest::of(&jobs);
    let jobs = match spread.shard {
        Some(shard) => shard.pick(&jobs),
        None => jobs,
    };
    let store = args
        .out
        .as_deref()
        .map(|dir| open(dir, &whole))
        .transpose()?;

    let outcomes = {
        let mut meter = Meter::new(output);
        let observe = &mut |event| meter.observe(event);
        match (cluster, &store) {
            (None, store) => batch::run(&jobs, store.as_ref(), spread.jobs, observe)?,
            (Some(cluster), Some(store)) => cluster.run(&jobs, store, observe)?,
            (Some(cluster), None) => {
                let scratch = Folder::create(&std::env::temp_dir())?.draft()?;
                cluster.run(
                    &jobs,
                    &Store::create(&scratch.path().join("store"))?,
                    observe,
                )?
            }
        }
    };

    // The files cover what other shards have put in the folder too.
    let report = store.map(|store| {
        write_sweep(
            &Sweep::gather(whole.clone(), &[store.folder.path()])?,
            &store.folder,
        )
    });
    let runs = jobs.iter().zip(outcomes).map(|(job, outcome)| {
        (
            job.name.clone(),
            StoredRun {
                dir: PathBuf::new(),
                outcome,
            },
        )
    });
    let manifest = Manifest {
        runs: Manifest::of(&jobs).runs,
        ..whole
    };
    let scenario = jobs
        .first()
        .map(|job| job.scenario.to_toml())
        .unwrap_or_default();
    let status = show_sweep(
        &Sweep {
            manifest,
            runs: runs.collect(),
        },
        &scenario,
        output,
    )?;
    if let Some(report) = report {
        announce(&report?, output)?;
    }
    Ok(status)
}

fn plan(points: Vec<Point>, args: &Args) -> Result<Vec<Job>> {
    let method = Method {
        link: args.link,
        speed: args.speed,
        series: args.out.is_some() && !args.no_series,
    };
    let mut planner = Planner::default();
    let job = |Point { settings, scenario }| {
        Ok(Job {
            point: settings,
            ..planner.job(scenario, method)?
        })
    };
    points.into_iter().map(job).collect()
}

/// The manifest goes in first, so that `report` can name what a killed sweep lacks.
fn open(dir: &Path, manifest: &Manifest) -> Result<Store> {
    let store = open_for_sweep(dir)?;
    if !Manifest::read(dir).is_ok_and(|stored| stored.as_ref() == Some(manifest)) {
        store.folder.write(MANIFEST, stored::to_json(manifest)?)?;
    }
    Ok(store)
}
