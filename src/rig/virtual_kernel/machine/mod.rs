//! The virtual kernel, loaded into this process and called like a library.
//!
//! A system call inside a guest goes through ptrace, and costs as much as twenty
//! packets. So the rig stays outside: it calls the kernel's own functions, on
//! its own thread, and moves the kernel's clock itself. `kernel/cwndlab/rig.h`
//! is the other side. A process that has booted the kernel is good for nothing
//! else, since the kernel takes its signals and may end it.

mod shared;
mod layout {
    //! The numbers, sizes and offsets of `rig.h`, from `build.rs`.
    include!(concat!(env!("OUT_DIR"), "/rig_layout.rs"));
}
mod library;
mod memory;
mod namespace;
mod parcel;
mod qdisc;
pub mod report;
mod socket;

use std::ffi::CString;
use std::io;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::base::net::segment::Headers;
use crate::base::time::{Nanos, nanos};
use library::{Call, Library, Net};
pub use namespace::Namespace;
pub use parcel::{Parcel, RUNNING, Running, Sender, Sent, Supply};
pub use qdisc::Qdisc;
use shared::Shared;
pub use socket::Socket;

/// A guest whose first process is waiting, in a write to the rig's device.
#[derive(Clone, Copy)]
pub struct Machine(Library);

impl Machine {
    /// Returns when the guest has its first message.
    pub fn boot(linux: &Path, arguments: &[String]) -> Result<Self> {
        Library::boot(linux, arguments).map(Self)
    }

    /// What the waiting process wrote.
    pub fn message(self) -> Result<Vec<u8>> {
        let mut message = vec![0; self.0.call(Call::Message(&mut []))?];
        self.0.call(Call::Message(&mut message))?;
        Ok(message)
    }

    /// Lets the guest go on until its next message. That ends any [`Drive`].
    pub fn resume(self) -> Result<Vec<u8>> {
        self.0.call(Call::Resume)?;
        self.message()
    }

    /// Has the kernel keep track of this algorithm's callbacks, for its [`report`]s.
    pub fn watch(self, algorithm: &str) -> Result<()> {
        let watched = self.0.call(Call::Watch(&CString::new(algorithm)?));
        watched
            .map(drop)
            .with_context(|| format!("cannot watch {algorithm}"))
    }

    /// Readies it to be copied by `fork`. It must not be resumed afterwards.
    #[allow(
        unsafe_code,
        reason = "the file is the one that the kernel has just named"
    )]
    pub fn freeze(self) -> Result<()> {
        let file = self.0.call(Call::Freeze)?;
        // SAFETY: that is the guest's memory, and the kernel runs only during a call.
        unsafe { memory::make_private(file.try_into()?) }
    }

    pub fn namespace(self) -> Result<Namespace> {
        let made = self.0.namespace().context("cannot create a namespace")?;
        Ok(Namespace(self.0, made))
    }

    pub fn first_namespace(self) -> Namespace {
        Namespace(self.0, Net::FIRST)
    }

    pub fn uptime(self) -> Result<Duration> {
        Ok(Duration::from_nanos(self.0.call(Call::Sleep(0))? as u64))
    }

    pub fn sleep_until(self, uptime: Duration) -> Result<()> {
        Ok(self.0.call(Call::Sleep(nanos(uptime))).map(drop)?)
    }

    /// The counters of a module that was compiled for coverage, as `kernel/module/counts.c` writes them.
    pub fn counts(self, module: &str) -> Result<Vec<u8>> {
        let name = CString::new(module)?;
        let mut counts = vec![0; self.0.call(Call::Counts(&name, &mut []))?];
        self.0.call(Call::Counts(&name, &mut counts))?;
        Ok(counts)
    }

    /// Has a kernel that was compiled to count its own branches write the counts. Any other does nothing.
    pub fn save_profile(self) -> Result<()> {
        Ok(self.0.call(Call::SaveProfile).map(drop)?)
    }

    /// Takes the clock over, at link time 0. If it `inspects`, each state and line printed is reported.
    pub fn drive(self, seed: u64, has_programs: bool, inspects: bool) -> Result<Drive> {
        let shared = Shared::new(has_programs);
        self.0.call(Call::Start(shared, seed, inspects))?;
        Ok(Drive {
            library: self.0,
            shared,
        })
    }
}

/// A guest under the rig's control. Its `cwndlab` devices count from 0, in the order of their making.
#[derive(Clone, Copy)]
pub struct Drive {
    library: Library,
    shared: &'static Shared,
}

impl Drive {
    /// Moves the clock to `due`, unless a host sends something first: then it says when.
    #[inline]
    pub fn wait(self, due: Nanos) -> io::Result<Option<Nanos>> {
        let shared = self.shared;
        let has_news = || !shared.outbox.is_empty() || !shared.parcels.is_empty();
        if !has_news() && !shared.skip_to(due) {
            self.library.call(Call::Wait(due))?;
        }
        // Busy programs wake the rig with nothing to say, and its alarm may be a nanosecond late.
        Ok((has_news() || shared.now() < due).then(|| shared.now().min(due)))
    }

    /// Has a device receive a packet. Its host has answered by the time this returns.
    #[inline]
    pub fn deliver(self, device: usize, headers: &Headers, size: u32) -> io::Result<()> {
        self.library
            .call(Call::Deliver(device, headers, size))
            .map(drop)
    }

    /// The next packet that any device has sent.
    #[inline]
    pub fn next_sent(self) -> Option<Headers> {
        self.shared.outbox.take()
    }

    /// The same as [`Self::deliver`], for a device of the programs.
    pub fn deliver_whole(self, device: usize, packet: &[u8]) -> io::Result<()> {
        self.library
            .call(Call::DeliverWhole(device, packet))
            .map(drop)
    }

    pub fn next_parcel(self) -> Option<Parcel> {
        let (header, bytes) = self.shared.parcels.take_parcel()?;
        Some(Parcel::new(self.library, header, bytes))
    }

    /// Whether the processor denies having `rdrand` to a program that asks.
    pub fn hides_rdrand(self) -> io::Result<bool> {
        Ok(self.library.call(Call::HidesRdrand)? != 0)
    }

    /// Packets for which there was no room.
    pub fn overflows(self) -> u64 {
        self.shared.outbox.overflows() + self.shared.parcels.overflows()
    }

    pub fn qdisc(self, device: usize) -> Qdisc {
        Qdisc {
            drive: self,
            device,
        }
    }

    /// A socket in a device's namespace.
    pub fn socket(self, device: usize, family: i32) -> io::Result<Socket> {
        Socket::open(self.library, device, family)
    }
}
