//! What the three processes of a run say to each other.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, LineWriter, Write};
use std::rc::Rc;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::debugger::Sections;
use super::observer::Sighting;
use super::order::Order;
use super::spool::Spool;
use crate::base::error::{Problem, Status};
use crate::base::time::Nanos;
use crate::rig::link::Measured;
use crate::rig::link::algorithms::Selected;
use crate::rig::measure::series;
use crate::rig::measure::sink::Sinks;
use crate::rig::programs::Event;

/// The first byte of a frame that holds a note. Any other is the number of a sink.
const NOTE: u8 = u8::MAX;
/// Room for a row of any series.
const ROW: usize = 1024;

pub enum Frame<'a> {
    Bytes(usize, &'a [u8]),
    Note(Note),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Note {
    /// The agent has started, or a copy of the guest. From here on, a crash is the algorithms' doing.
    Booted,
    /// The agent has done its part of the set-up.
    Ready {
        /// One for each of the brief's supplies.
        selected: Vec<Selected>,
        warnings: Vec<String>,
    },
    /// With the place of each algorithm that is a module.
    AwaitsDebugger(Vec<Sections>),
    Bug(Sighting),
    /// The counters of the algorithm with this number.
    Counts(usize, Vec<u8>),
    Progress(f64),
    /// With its link time.
    Program(Nanos, Event),
    Done(Box<Measured>),
    Failed {
        status: Status,
        cause: String,
        cure: String,
    },
}

impl<'a> Frame<'a> {
    pub fn decode(message: &'a [u8]) -> Result<Self> {
        Ok(
            match message
                .split_first()
                .context("the guest sent an empty message")?
            {
                (&NOTE, json) => Self::Note(serde_json::from_slice(json)?),
                (&sink, bytes) => Self::Bytes(sink.into(), bytes),
            },
        )
    }
}

impl Note {
    pub fn failed(error: &anyhow::Error) -> Self {
        let cure = error
            .downcast_ref::<Problem>()
            .map_or("", |problem| &problem.cure);
        let whole = format!("{error:#}");
        Self::Failed {
            status: Status::of(error),
            cause: whole.trim_end_matches(&format!("\n  help: {cure}")).into(),
            cure: cure.into(),
        }
    }
}

type Carrier = dyn Fn(&[u8]) -> io::Result<()>;

/// The way towards the user.
#[derive(Clone)]
pub struct Line(Rc<Carrier>);

impl Line {
    /// `carry` takes one whole message.
    pub fn new(carry: impl Fn(&[u8]) -> io::Result<()> + 'static) -> Self {
        Self(Rc::new(carry))
    }

    pub fn pass_on(&self, message: &[u8]) -> io::Result<()> {
        self.0(message)
    }

    pub fn note(&self, note: &Note) -> Result<()> {
        Ok(self.0(&[&[NOTE], &serde_json::to_vec(note)?[..]].concat())?)
    }

    pub fn progress(&self, fraction: f64) {
        // If the line is down, the next note that matters will say so.
        let _ = self.note(&Note::Progress(fraction));
    }

    /// Stand-ins for the files that the user's process holds. Inside the guest nothing
    /// outlasts a crash, so each row is sent at once.
    pub fn sinks(&self, order: &Order) -> Sinks {
        Sinks::over(order.wanted, |sink| {
            LineWriter::with_capacity(
                if sink < series::ALL.len() { ROW } else { 0 },
                self.tributary(sink),
            )
        })
    }

    /// The same outside the guest, where rows can wait in the spool.
    pub fn spooled_sinks(&self, order: &Order, spool: Spool) -> Result<Sinks> {
        let buffers = spool.buffers(|sink| self.tributary(sink))?;
        let buffers = RefCell::new(BTreeMap::from_iter(buffers.into_iter().enumerate()));
        Ok(Sinks::over(order.wanted, |sink| {
            let buffer = buffers.borrow_mut().remove(&sink);
            buffer.expect("each sink is made once")
        }))
    }

    fn tributary(&self, sink: usize) -> Tributary {
        Tributary(self.clone(), sink as u8)
    }
}

struct Tributary(Line, u8);

impl Write for Tributary {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .pass_on(&[&[self.1], bytes].concat())
            .map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
