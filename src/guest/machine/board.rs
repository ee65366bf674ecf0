//! `struct board`: the memory that the rig and the kernel use by turns.

use std::cell::Cell;

use crate::net::segment::{Headers, MAX_HEADERS};
use crate::scenario::limits;
use crate::time::Nanos;

/// A whole window may be sent or dropped at once. Only what is used takes memory.
const ROOM: usize = limits::PACKETS_IN_FLIGHT as usize;

#[repr(C)]
pub struct Board {
    now: Cell<Nanos>,
    next_timer: Cell<Nanos>,
    pub outbox: Tray<Headers>,
    pub victims: Tray<u32>,
}

impl Board {
    /// The kernel keeps its address, so it lasts as long as the process.
    pub fn new() -> &'static Self {
        let frames = vec![0_u8; ROOM * MAX_HEADERS].leak().as_chunks_mut().0;
        Box::leak(Box::new(Self {
            now: Cell::new(0),
            next_timer: Cell::new(0),
            outbox: Tray::new(frames),
            victims: Tray::new(vec![0; ROOM].leak()),
        }))
    }

    pub fn now(&self) -> Nanos {
        self.now.get()
    }

    pub fn next_timer(&self) -> Nanos {
        self.next_timer.get()
    }

    /// Moves the clock without a call, if no timer is in the way.
    #[inline]
    pub fn skip_to(&self, time: Nanos) -> bool {
        let is_clear = time < self.next_timer.get();
        if is_clear {
            self.now.set(time);
        }
        is_clear
    }
}

/// `struct tray`: the kernel adds, and the rig takes.
#[repr(C)]
pub struct Tray<T: 'static> {
    start: *mut T,
    room: usize,
    filled: Cell<usize>,
    overflows: Cell<u64>,
    taken: Cell<usize>,
}

impl<T: Copy> Tray<T> {
    fn new(items: &'static mut [T]) -> Self {
        Self {
            room: items.len(),
            start: items.as_mut_ptr(),
            filled: Cell::new(0),
            overflows: Cell::new(0),
            taken: Cell::new(0),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.filled.get() == 0
    }

    #[inline]
    #[allow(
        unsafe_code,
        reason = "the kernel writes the items through the same pointer"
    )]
    pub fn take(&self) -> Option<T> {
        let index = self.taken.get();
        if index >= self.filled.get().min(self.room) {
            return None;
        }
        self.taken.set(index + 1);
        // Starting over keeps the tray in the processor's cache.
        if self.taken == self.filled {
            self.taken.set(0);
            self.filled.set(0);
        }
        // SAFETY: the index is within the items, and the kernel writes only during a call.
        Some(unsafe { self.start.add(index).read() })
    }

    pub fn overflows(&self) -> u64 {
        self.overflows.get()
    }
}
