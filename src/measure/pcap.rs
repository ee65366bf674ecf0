//! A packet capture of raw IP headers, stamped in link time.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::error::bad_input;
use crate::net::segment::MAX_HEADERS;
use crate::time::Nanos;

const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
const VERSION: [u16; 2] = [2, 4];
const LINKTYPE_RAW: u32 = 101;

pub struct Pcap {
    path: PathBuf,
    writer: BufWriter<File>,
}

impl Pcap {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create(path).map_err(|error| {
            bad_input(
                format!("cannot create {}: {error}", path.display()),
                "give --pcap a file in a folder that exists",
            )
        })?;
        let mut pcap = Self {
            path: path.to_owned(),
            writer: BufWriter::with_capacity(1 << 16, file),
        };
        pcap.write(&NANOSECOND_MAGIC.to_le_bytes())?;
        pcap.write(VERSION.map(u16::to_le_bytes).as_flattened())?;
        pcap.write(
            [0, 0, MAX_HEADERS as u32, LINKTYPE_RAW]
                .map(u32::to_le_bytes)
                .as_flattened(),
        )?;
        Ok(pcap)
    }

    /// Records the `headers` of a packet of `size` bytes.
    pub fn packet(&mut self, now: Nanos, headers: &[u8], size: u32) -> Result<()> {
        let record = [
            (now / 1_000_000_000) as u32,
            (now % 1_000_000_000) as u32,
            headers.len() as u32,
            size,
        ];
        self.write(record.map(u32::to_le_bytes).as_flattened())?;
        self.write(headers)
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().with_context(|| self.failure())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).with_context(|| self.failure())
    }

    fn failure(&self) -> String {
        format!("cannot write {}", self.path.display())
    }
}
