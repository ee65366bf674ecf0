//! The programs of `bpf/watch.bpf.c` in the kernel.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::{Context, Result};
use libbpf_rs::{Link, Map, MapCore, MapFlags, Object};
use nix::time::{ClockId, clock_getres};

use super::Filter;
use super::fields::Fields;
use crate::base::error::unsupported;
use crate::base::host::requirements;
use crate::loader::catalogue::embedded;
use crate::loader::kernel::{Layout, sys};
use crate::loader::object::{self, Variables};
use crate::loader::{Cgroup, notes};

const CUTS: &str = "cwndlab_cut";
const CLOSES: &str = "cwndlab_state";
const SAMPLERS: [&str; 2] = ["cwndlab_sample", "cwndlab_closing"];
const OPEN_CONNECTIONS: &str = "cwndlab_open";

#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// Without an `interval` between samples, loss events alone.
    Events {
        interval: Option<Duration>,
        ring_bytes: u32,
    },
    Totals {
        groups: u32,
    },
}

impl Mode {
    fn runs(self, program: &str) -> bool {
        match self {
            Self::Events { interval: None, .. } => program == CUTS,
            Self::Events { .. } => program != OPEN_CONNECTIONS,
            // It would only count timeouts, and it runs for each accepted connection too.
            Self::Totals { .. } if program == CUTS => {
                !Layout::get().is_ok_and(|kernel| kernel.counts_timeouts)
            }
            Self::Totals { .. } => !SAMPLERS.contains(&program),
        }
    }
}

pub struct Probes {
    object: Object,
    tracepoints: Vec<Link>,
    pub filter: Filter,
}

/// Whether this kernel takes the programs, by attaching them for a moment.
pub fn probe() -> Result<()> {
    let events = Mode::Events {
        interval: Some(Duration::from_secs(1)),
        ring_bytes: 1,
    };
    let modes = [events, Mode::Totals { groups: 1 }];
    modes
        .into_iter()
        .try_for_each(|mode| Probes::load(Filter::default(), mode)?.attach())
}

impl Probes {
    pub fn load(filter: Filter, mode: Mode) -> Result<Self> {
        requirements::privileges()?;
        filter.check()?;
        let (mut object, btf) = object::open(embedded!("watch"))?;
        let variables = Variables::of(&btf);
        let mut set = |name: &str, bytes: &[u8]| variables.write(&mut object, name, bytes);
        filter.write(&mut set)?;
        // This clock moves once a jiffy.
        let tick: Duration = clock_getres(ClockId::CLOCK_MONOTONIC_COARSE)?.into();
        set("tick_us", &(tick.as_micros() as u32).to_ne_bytes())?;
        let (ring_bytes, groups) = match mode {
            Mode::Events {
                interval,
                ring_bytes,
            } => {
                let interval_ns = interval.unwrap_or_default().as_nanos() as u64;
                set("interval_ns", &interval_ns.to_ne_bytes())?;
                (ring_bytes, 1)
            }
            Mode::Totals { groups } => {
                set("adds_up", &[1])?;
                (1, groups)
            }
        };
        for mut map in object.maps_mut() {
            match map.name().to_str() {
                // libbpf rounds this up to a size that the kernel takes.
                Some("records") => map.set_max_entries(ring_bytes)?,
                Some("groups") => map.set_max_entries(groups)?,
                _ => {}
            }
        }
        for mut program in object.progs_mut() {
            let runs = mode.runs(&program.name().to_string_lossy());
            program.set_autoload(runs);
        }
        notes::share_with(&mut object)?;
        Ok(Self {
            object: object::verify(object, "the watcher's programs")?,
            tracepoints: Vec::new(),
            filter,
        })
    }

    fn link(&self, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<Link>> {
        let (links, _) = object::log::capture(|| {
            let programs = self.object.progs_mut().filter(|program| {
                program.autoload() && is_wanted(&program.name().to_string_lossy())
            });
            programs
                .map(|program| program.attach())
                .collect::<Result<_, _>>()
        });
        links.map_err(|error| {
            unsupported(
                format!("cannot attach to TCP's tracepoints: {error}"),
                "use a kernel built with CONFIG_BPF_EVENTS=y",
            )
        })
    }

    pub fn attach(&mut self) -> Result<()> {
        self.tracepoints = self.link(|name| name != OPEN_CONNECTIONS)?;
        Ok(())
    }

    /// What the programs have written can still be read.
    pub fn detach(&mut self) {
        self.tracepoints.clear();
    }

    /// The iterator over a namespace's open connections.
    pub fn open_connections(&self) -> Result<Link> {
        let link = self.link(|name| name == OPEN_CONNECTIONS)?.pop();
        link.context("libbpf lost a program")
    }

    /// By the end of its name, since libbpf puts the object's before that of a section.
    pub fn map(&self, name: &str) -> Result<Map<'_>> {
        let mut maps = self.object.maps();
        let map = maps.find(|map| map.name().as_encoded_bytes().ends_with(name.as_bytes()));
        map.context("libbpf lost a map")
    }

    /// Moves on to the new cgroup of a service that has restarted. Call it often.
    pub fn follow_cgroup(&mut self) -> Result<()> {
        if let Some(old) = self
            .filter
            .cgroup
            .as_ref()
            .filter(|cgroup| cgroup.is_removed())
            && let Some(new) = Cgroup::at(&old.path)?
        {
            let id = new.id()?.to_ne_bytes();
            self.map(".data.cgroup")?
                .update(&[0; 4], &id, MapFlags::ANY)?;
            self.filter.cgroup = Some(new);
        }
        Ok(())
    }

    /// How many records have found no room.
    pub fn missed(&self) -> Result<u64> {
        let globals = self.map(".bss")?.lookup(&[0; 4], MapFlags::ANY)?;
        let count = globals.and_then(|bytes| Fields(&bytes).long());
        count.context("cannot read the count of missed events")
    }

    /// How many changes of a socket's state went unseen, because they interrupted the program
    /// at another. Nobody can tell which of them were watched connections that closed.
    pub fn skipped(&self) -> Result<u64> {
        let mut programs = self.object.progs();
        match programs.find(|program| program.name() == CLOSES && program.autoload()) {
            Some(program) => Ok(sys::times_skipped(program.as_fd())?),
            None => Ok(0),
        }
    }
}
