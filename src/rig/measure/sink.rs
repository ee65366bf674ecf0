//! The files that a run writes as it goes. They are opened before it starts,
//! since it may then lose the right to, or run where they are out of reach.

use std::fmt;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::series;
use crate::base::error::bad_input;

pub struct Sink {
    /// What an error calls it.
    name: String,
    writer: BufWriter<Box<dyn Write>>,
    /// What it ends with if nothing is written, as when a module crashes while it is loaded.
    bare_header: Option<&'static str>,
}

impl Sink {
    pub fn new(name: impl fmt::Display, writer: impl Write + 'static) -> Self {
        Self::with_buffer(1 << 16, name, writer)
    }

    fn with_buffer(bytes: usize, name: impl fmt::Display, writer: impl Write + 'static) -> Self {
        Self {
            name: name.to_string(),
            writer: BufWriter::with_capacity(bytes, Box::new(writer)),
            bare_header: None,
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bare_header = None;
        self.writer.write_all(bytes).with_context(|| self.failure())
    }

    pub fn line(&mut self, text: fmt::Arguments<'_>) -> Result<()> {
        self.bare_header = None;
        writeln!(self.writer, "{text}").with_context(|| self.failure())
    }

    pub fn finish(mut self) -> Result<()> {
        if let Some(header) = self.bare_header {
            self.line(format_args!("{header}"))?;
        }
        self.writer.flush().with_context(|| self.failure())
    }

    fn failure(&self) -> String {
        format!("cannot write {}", self.name)
    }
}

/// The sinks are numbered: the series, the capture, and the two of `--inspect`.
const PCAP: usize = series::ALL.len();
pub const MOST: usize = PCAP + 3;

/// Which files a run writes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Wanted {
    pub series: bool,
    pub pcap: bool,
    pub inspection: bool,
}

#[derive(Default)]
pub struct Sinks {
    /// One for each of [`series::ALL`], or none.
    pub series: Vec<Sink>,
    pub pcap: Option<Sink>,
    /// For [`series::STATE`] and [`series::LOG`].
    pub inspection: Option<[Sink; 2]>,
}

impl Sinks {
    pub fn create(series_dir: Option<&Path>, pcap: Option<&Path>, inspects: bool) -> Result<Self> {
        let create = |dir: &Path, (name, header): series::Layout| {
            let path = dir.join(name);
            let file = File::create(&path);
            let file = file.with_context(|| format!("cannot create {}", path.display()))?;
            anyhow::Ok(Sink {
                bare_header: Some(header),
                ..Sink::new(path.display(), file)
            })
        };
        let series = series_dir
            .into_iter()
            .flat_map(|dir| series::ALL.map(|each| create(dir, each)));
        let inspection = series_dir
            .filter(|_| inspects)
            .map(|dir| anyhow::Ok([create(dir, series::STATE)?, create(dir, series::LOG)?]));
        let pcap = pcap.map(|path| match File::create(path) {
            Ok(file) => Ok(Sink::new(path.display(), file)),
            Err(error) => Err(bad_input(
                format!("cannot create {}: {error}", path.display()),
                "give --pcap a file in a folder that exists",
            )),
        });
        Ok(Self {
            series: series.collect::<Result<_>>()?,
            pcap: pcap.transpose()?,
            inspection: inspection.transpose()?,
        })
    }

    /// Sinks that write elsewhere, each to the writer for its number. They hold nothing
    /// back, since a crash would lose it.
    pub fn over<W: Write + 'static>(wanted: Wanted, writer: impl Fn(usize) -> W) -> Self {
        let sink = |number, name| Sink::with_buffer(0, name, writer(number));
        let names = series::ALL.iter().map(|(name, _)| *name).enumerate();
        Self {
            series: names
                .filter(|_| wanted.series)
                .map(|(number, name)| sink(number, name))
                .collect(),
            pcap: wanted.pcap.then(|| sink(PCAP, "the capture")),
            inspection: wanted.inspection.then(|| {
                [
                    sink(PCAP + 1, series::STATE.0),
                    sink(PCAP + 2, series::LOG.0),
                ]
            }),
        }
    }

    /// The one that [`Self::over`] gives this number.
    pub fn nth(&mut self, number: usize) -> Result<&mut Sink> {
        let sink = match number {
            ..PCAP => self.series.get_mut(number),
            PCAP => self.pcap.as_mut(),
            _ => self
                .inspection
                .as_mut()
                .and_then(|both| both.get_mut(number - PCAP - 1)),
        };
        sink.context("there is no such file to write")
    }

    pub fn finish(self) -> Result<()> {
        let others = self
            .pcap
            .into_iter()
            .chain(self.inspection.into_iter().flatten());
        self.series
            .into_iter()
            .chain(others)
            .try_for_each(Sink::finish)
    }
}
