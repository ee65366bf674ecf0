//! Buffers for a run's series and capture that outlast the guest's process.
//!
//! A panic of the kernel ends that process at once, and the last rows before a crash
//! are those that its reader wants most. So they wait in memory that the user's process holds.

use std::fs::File;
use std::io::{self, Write};
use std::num::NonZero;
use std::os::unix::fs::FileExt;

use anyhow::Result;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mmap};

use crate::rig::measure::sink;

pub const BUFFERS: usize = sink::MOST;
/// Each starts with the number of bytes that follow.
const SIZE: usize = 1 << 16;
const COUNT: usize = size_of::<usize>();

pub struct Spool(pub File);

impl Spool {
    pub fn new() -> Result<Self> {
        let file = File::from(memfd_create("spool", MFdFlags::MFD_CLOEXEC)?);
        file.set_len((BUFFERS * SIZE) as u64)?;
        Ok(Self(file))
    }

    /// Takes what a run that has ended wrote to a buffer and never sent.
    pub fn unsent(&self, number: usize) -> io::Result<Vec<u8>> {
        let (start, mut count) = ((number * SIZE) as u64, [0; COUNT]);
        self.0.read_exact_at(&mut count, start)?;
        let mut content = vec![0; usize::from_ne_bytes(count).min(SIZE - COUNT)];
        if !content.is_empty() {
            self.0.read_exact_at(&mut content, start + COUNT as u64)?;
            self.0.write_all_at(&[0; COUNT], start)?;
        }
        Ok(content)
    }

    /// The guest's side. `onward` gives the place to which each buffer goes when it is full.
    #[allow(
        unsafe_code,
        reason = "only a mapping is written without a system call"
    )]
    pub fn buffers<W: Write>(self, onward: impl Fn(usize) -> W) -> Result<Vec<Buffer<W>>> {
        const LENGTH: NonZero<usize> = NonZero::new(BUFFERS * SIZE).unwrap();
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the mapping is new and lasts for good, and the other process reads it only once this one has ended.
        let memory = unsafe {
            let start = mmap(None, LENGTH, access, MapFlags::MAP_SHARED, &self.0, 0)?;
            std::slice::from_raw_parts_mut(start.cast().as_ptr(), LENGTH.get())
        };
        let buffer = |(number, memory)| Buffer {
            memory,
            onward: onward(number),
        };
        Ok(memory.chunks_mut(SIZE).enumerate().map(buffer).collect())
    }
}

fn content(memory: &[u8]) -> &[u8] {
    let split = memory.split_first_chunk::<COUNT>();
    let content = split.and_then(|(count, rest)| rest.get(..usize::from_ne_bytes(*count)));
    content.unwrap_or_default()
}

pub struct Buffer<W> {
    memory: &'static mut [u8],
    onward: W,
}

impl<W> Buffer<W> {
    fn set_count(&mut self, count: usize) {
        self.memory[..COUNT].copy_from_slice(&count.to_ne_bytes());
    }
}

impl<W: Write> Write for Buffer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if COUNT + content(self.memory).len() == SIZE {
            self.flush()?;
        }
        let count = content(self.memory).len();
        let added = (&mut self.memory[COUNT + count..]).write(bytes)?;
        self.set_count(count + added);
        Ok(added)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.onward.write_all(content(self.memory))?;
        self.set_count(0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_sent_and_what_was_not_make_up_the_whole() {
        let spool = Spool::new().unwrap();
        let guests = Spool(spool.0.try_clone().unwrap());
        let mut buffer = guests.buffers(|_| Vec::new()).unwrap().remove(1);
        let whole = Vec::from_iter((0..3 * SIZE).map(|at| (at % 251) as u8));
        for row in whole.chunks(1000) {
            buffer.write_all(row).unwrap();
        }
        assert_eq!([buffer.onward, spool.unsent(1).unwrap()].concat(), whole);
        assert!(
            spool.unsent(1).unwrap().is_empty(),
            "the next run starts afresh"
        );
        assert!(spool.unsent(0).unwrap().is_empty());
    }
}
