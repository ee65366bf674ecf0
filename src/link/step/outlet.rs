//! Where the rig picks up the headers of what the hosts send.
//!
//! Reading them from the TUN devices takes four system calls for a packet and
//! its ACK, a fifth of the whole cost. So where it can, a BPF program on each
//! device puts them in a ring instead. The packets and their order are the same.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use libbpf_rs::{
    MapCore, MapFlags, MapHandle, ObjectBuilder, RingBuffer, RingBufferBuilder, TC_EGRESS, TcHook,
};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::hosts::Hosts;
use crate::net::segment::MAX_HEADERS;
use crate::net::tun::PREFIX;
use crate::scenario::{Direction, Profile, Scenario};

static OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/outlet.bpf.o"));

/// Set to anything, this has the rig read the devices, to rule the ring out as a cause.
const NO_RING: &str = "CWNDLAB_NO_RING";

/// The start of a packet: its headers, and whatever followed them.
pub type Headers = [u8; MAX_HEADERS];

pub enum Outlet {
    Devices,
    Ring(Ring),
}

impl Outlet {
    pub fn new(scenario: &Scenario, hosts: &Hosts) -> Self {
        // The program would see the `linux` profile's segments before they are cut up.
        if scenario.tcp.profile == Profile::Linux || std::env::var_os(NO_RING).is_some() {
            return Self::Devices;
        }
        // Any kernel that refuses the program still has the devices.
        let (ring, _log) = crate::cc::capture_libbpf_log(|| Ring::attach(scenario, hosts));
        ring.map_or(Self::Devices, Self::Ring)
    }

    /// The next packet that the host sending in `direction` has sent. The
    /// ring gives both hosts' packets, whichever is asked for.
    pub fn next(&self, hosts: &Hosts, direction: Direction) -> Result<Option<Headers>> {
        match self {
            Self::Ring(ring) => Ok(ring.next()),
            Self::Devices => {
                let mut frame = [0; PREFIX + MAX_HEADERS];
                let length = hosts
                    .sending(direction)
                    .tun
                    .receive(&mut frame)
                    .context("cannot read from a TUN device")?;
                Ok(length.and(frame.last_chunk().copied()))
            }
        }
    }

    /// Sleeps until a host has sent something, and says whether one has.
    pub fn sleep(&self, hosts: &Hosts, timeout: Duration) -> Result<bool> {
        match self {
            Self::Devices => poll(&hosts.devices(), timeout),
            Self::Ring(ring) => {
                ring.set_asleep(true)?;
                let readable = poll(&[ring.map.as_fd()], timeout);
                ring.set_asleep(false)?;
                readable
            }
        }
    }

    /// Packets for which there was no room. The devices count their own.
    pub fn overflows(&self) -> Result<u64> {
        let Self::Ring(ring) = self else { return Ok(0) };
        let value = ring
            .overflows
            .lookup(&[0; 4], MapFlags::ANY)?
            .unwrap_or_default();
        Ok(value
            .first_chunk()
            .map_or(0, |&bytes| u64::from_ne_bytes(bytes)))
    }
}

fn poll(descriptors: &[BorrowedFd<'_>], timeout: Duration) -> Result<bool> {
    let mut descriptors: Vec<PollFd<'_>> = descriptors
        .iter()
        .map(|&fd| PollFd::new(fd, PollFlags::POLLIN))
        .collect();
    match ppoll(&mut descriptors, Some(timeout.into()), None) {
        Err(Errno::EINTR) => Ok(false),
        result => Ok(result? > 0),
    }
}

pub struct Ring {
    reader: RingBuffer<'static>,
    received: Rc<RefCell<VecDeque<Headers>>>,
    map: MapHandle,
    asleep: MapHandle,
    overflows: MapHandle,
}

impl Ring {
    fn attach(scenario: &Scenario, hosts: &Hosts) -> Result<Self> {
        let mut object = ObjectBuilder::default().open_memory(OBJECT)?;
        object
            .maps_mut()
            .find(|map| map.name() == "ring")
            .context("no ring")?
            .set_max_entries(Self::bytes(scenario))?;
        let object = object.load()?;
        let handle = |name: &str| -> Result<MapHandle> {
            Ok(MapHandle::try_from(
                &object
                    .maps()
                    .find(|map| map.name() == name)
                    .context("no such map")?,
            )?)
        };
        let (map, asleep, overflows) = (
            handle("ring")?,
            handle(".data.asleep")?,
            handle(".data.overflows")?,
        );
        let received = Rc::new(RefCell::new(VecDeque::new()));
        let sink = Rc::clone(&received);
        let mut builder = RingBufferBuilder::new();
        builder.add(&map, move |record| {
            sink.borrow_mut().extend(record.first_chunk().copied());
            0
        })?;
        let reader = builder.build()?;
        let program = object.progs().next().context("no program")?;
        let mut attached: Vec<(Direction, TcHook)> = Vec::new();
        for direction in Direction::BOTH {
            let host = hosts.sending(direction);
            let mut hook = TcHook::new(program.as_fd());
            hook.ifindex(host.tun.index as i32).attach_point(TC_EGRESS);
            match host.namespace.enter(|| Ok(hook.create()?.attach()?)) {
                Ok(hook) => attached.push((direction, hook)),
                Err(error) => {
                    // Both hosts must use the same outlet.
                    for (direction, mut hook) in attached {
                        hosts
                            .sending(direction)
                            .namespace
                            .enter(|| Ok(hook.detach()?))?;
                    }
                    return Err(error);
                }
            }
        }
        Ok(Self {
            reader,
            received,
            map,
            asleep,
            overflows,
        })
    }

    /// Room for the longest burst, which is a whole window. A small ring stays in the cache.
    fn bytes(scenario: &Scenario) -> u32 {
        const RECORD: f64 = 8.0 + MAX_HEADERS as f64;
        ((4.0 * scenario.largest_pipe() * RECORD).clamp(256e3, 16e6) as u32).next_power_of_two()
    }

    fn next(&self) -> Option<Headers> {
        if self.received.borrow().is_empty() {
            self.reader.consume_raw();
        }
        self.received.borrow_mut().pop_front()
    }

    fn set_asleep(&self, asleep: bool) -> Result<()> {
        Ok(self
            .asleep
            .update(&[0; 4], &u32::from(asleep).to_ne_bytes(), MapFlags::ANY)?)
    }
}
