//! Loading the kernel, and the one function through which it is called.

#![allow(
    unsafe_code,
    reason = "this is the wrapper around the kernel's two functions"
)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io;
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;

use anyhow::{Result, ensure};
use socket2::SockAddr;

use super::layout::*;
use super::report::{self, Report};
use super::shared::Shared;
use crate::base::error::unsupported;
use crate::base::net::segment::Headers;
use crate::base::time::Nanos;

/// Where Linux links itself. It would not survive being moved.
const HOME: std::ops::Range<usize> = 0x6000_0000..0x7000_0000;

type Boot = unsafe extern "C" fn(c_int, *const *mut c_char, extern "C" fn(&Report));
type Entry = unsafe extern "C" fn(c_int, *const [usize; CALL_ARGUMENTS]) -> isize;

/// A kernel's `struct socket`, open until it is given to [`Library::close`].
pub struct Handle(usize);

/// A kernel's `struct sock`, which lasts until it is given to [`Library::release`].
pub struct Held(usize);

impl Held {
    /// Takes over the hold that came with a parcel, if any did.
    pub(super) fn of(address: u64) -> Option<Self> {
        (address != 0).then_some(Self(address as usize))
    }
}

/// A kernel's `struct nsproxy`, which lasts for good.
#[derive(Clone, Copy)]
pub struct Net(usize);

impl Net {
    pub const FIRST: Self = Self(0);
}

pub enum FileUse<'a> {
    Read(&'a mut [u8]),
    Write(&'a [u8]),
    /// Gives a line for each plain file in a folder.
    List(&'a mut [u8]),
}

/// `enum call`, with the arguments of each.
pub enum Call<'a> {
    Message(&'a mut [u8]),
    Resume,
    /// With the seed, and whether to report each state and each line printed.
    Start(&'static Shared, u64, bool),
    Wait(Nanos),
    Deliver(usize, &'a Headers, u32),
    SetOption(&'a Handle, i32, i32, &'a [u8]),
    TcpOption(&'a Handle, i32, &'a mut [u8]),
    Bind(&'a Handle, &'a SockAddr),
    Connect(&'a Handle, &'a SockAddr),
    Listen(&'a Handle),
    Send(&'a Handle, usize, i32),
    /// Reads at most this many bytes.
    Discard(&'a Handle, usize),
    Poll(&'a Handle),
    /// A device, a packet with its size, its tag, and the memory that it is charged.
    Enqueue(usize, &'a Headers, u32, u32, u32),
    Dequeue(usize),
    DeliverWhole(usize, &'a [u8]),
    SenderOption(&'a Held, i32, &'a mut [u8]),
    HidesRdrand,
    Freeze,
    SaveProfile,
    /// An algorithm's name.
    Watch(&'a CStr),
    /// A module's name.
    Counts(&'a CStr, &'a mut [u8]),
    File(Net, &'a CStr, FileUse<'a>),
    Request(&'a Handle, &'a [u8]),
    Answer(&'a Handle, &'a mut [u8]),
    /// Until this uptime.
    Sleep(Nanos),
}

/// It stays on the thread that booted it.
#[derive(Clone, Copy)]
pub struct Library(Entry, PhantomData<*const ()>);

impl Library {
    pub fn boot(linux: &Path, arguments: &[String]) -> Result<Self> {
        // A debugger opens the library by this path, and would take `self` for itself.
        let path = match linux.strip_prefix("/proc/self") {
            Ok(rest) => Path::new("/proc/self").canonicalize()?.join(rest),
            Err(_) => linux.into(),
        };
        let path = CString::new(path.as_os_str().as_bytes())?;
        // SAFETY: this process exists to run that file's code.
        let library = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
        if library.is_null() {
            // SAFETY: after a failure there is a message, and no other thread to replace it.
            let why = unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy();
            return Err(unsupported(
                format!("cannot load the virtual kernel: {why}"),
                "keep it on a file system that allows execution; if it is damaged, run `cwndlab kernel remove` and `cwndlab kernel build`",
            ));
        }
        let symbol = |name: &CStr| {
            // SAFETY: the library is open for good.
            let address = unsafe { libc::dlsym(library, name.as_ptr()) };
            ensure!(
                HOME.contains(&address.addr()),
                "the virtual kernel's address is taken"
            );
            Ok(address)
        };
        let (boot, entry) = (symbol(c"cwndlab_boot")?, symbol(c"cwndlab_call")?);
        // Linux keeps these, and writes in them.
        let words = ["linux"]
            .into_iter()
            .chain(arguments.iter().map(String::as_str));
        let words = words.map(|word| CString::new(word).map(CString::into_raw));
        let mut words = words.collect::<Result<Vec<_>, _>>()?;
        let count = words.len() as c_int;
        words.push(ptr::null_mut());
        // SAFETY: rig.h declares them so, and the manifest says that it is our rig.h.
        unsafe {
            std::mem::transmute::<*mut c_void, Boot>(boot)(
                count,
                words.leak().as_ptr(),
                report::hear,
            );
            Ok(Self(
                std::mem::transmute::<*mut c_void, Entry>(entry),
                PhantomData,
            ))
        }
    }

    #[inline]
    pub fn call(self, call: Call<'_>) -> io::Result<usize> {
        fn at<T: ?Sized>(place: *const T) -> usize {
            place.cast::<()>().expose_provenance()
        }
        let address =
            |socket: &Handle, to: &SockAddr| [socket.0, at(to.as_ptr()), to.len() as usize, 0, 0];
        let (number, arguments) = match call {
            Call::Message(buffer) => (
                CALL_MESSAGE,
                [at(buffer.as_mut_ptr()), buffer.len(), 0, 0, 0],
            ),
            Call::Resume => (CALL_RESUME, [0; 5]),
            Call::Start(shared, seed, inspects) => (
                CALL_START,
                [at(shared), seed as usize, inspects.into(), 0, 0],
            ),
            Call::Wait(until) => (CALL_WAIT, [until as usize, 0, 0, 0, 0]),
            Call::Deliver(device, headers, size) => {
                (CALL_DELIVER, [device, at(headers), size as usize, 0, 0])
            }
            Call::SetOption(socket, level, name, value) => (
                CALL_SET_OPTION,
                [
                    socket.0,
                    level as usize,
                    name as usize,
                    at(value),
                    value.len(),
                ],
            ),
            Call::TcpOption(socket, name, value) => (
                CALL_TCP_OPTION,
                [
                    socket.0,
                    name as usize,
                    at(value.as_mut_ptr()),
                    value.len(),
                    0,
                ],
            ),
            Call::Bind(socket, to) => (CALL_BIND, address(socket, to)),
            Call::Connect(socket, to) => (CALL_CONNECT, address(socket, to)),
            Call::Listen(socket) => (CALL_LISTEN, [socket.0, i32::MAX as usize, 0, 0, 0]),
            Call::Send(socket, bytes, flags) => {
                (CALL_SEND, [socket.0, bytes, flags as usize, 0, 0])
            }
            Call::Discard(socket, most) => (CALL_DISCARD, [socket.0, most, 0, 0, 0]),
            Call::Poll(socket) => (CALL_POLL, [socket.0, 0, 0, 0, 0]),
            Call::Enqueue(device, headers, size, tag, truesize) => (
                CALL_ENQUEUE,
                [
                    device,
                    at(headers),
                    size as usize,
                    tag as usize,
                    truesize as usize,
                ],
            ),
            Call::DeliverWhole(device, bytes) => {
                (CALL_DELIVER_WHOLE, [device, at(bytes), bytes.len(), 0, 0])
            }
            Call::SenderOption(socket, name, value) => (
                CALL_SENDER_OPTION,
                [
                    socket.0,
                    name as usize,
                    at(value.as_mut_ptr()),
                    value.len(),
                    0,
                ],
            ),
            Call::HidesRdrand => (CALL_HIDES_RDRAND, [0; 5]),
            Call::SaveProfile => (CALL_SAVE_PROFILE, [0; 5]),
            Call::Freeze => (CALL_FREEZE, [0; 5]),
            Call::Watch(name) => (CALL_WATCH, [at(name.as_ptr()), 0, 0, 0, 0]),
            Call::Counts(name, room) => (
                CALL_COUNTS,
                [at(name.as_ptr()), at(room.as_mut_ptr()), room.len(), 0, 0],
            ),
            Call::File(net, path, how) => {
                let (number, bytes, length) = match how {
                    FileUse::Read(room) => (CALL_READ, at(room.as_mut_ptr()), room.len()),
                    FileUse::Write(text) => (CALL_WRITE, at(text), text.len()),
                    FileUse::List(room) => (CALL_LIST, at(room.as_mut_ptr()), room.len()),
                };
                (number, [net.0, at(path.as_ptr()), bytes, length, 0])
            }
            Call::Request(socket, bytes) => {
                (CALL_REQUEST, [socket.0, at(bytes), bytes.len(), 0, 0])
            }
            Call::Answer(socket, room) => (
                CALL_ANSWER,
                [socket.0, at(room.as_mut_ptr()), room.len(), 0, 0],
            ),
            Call::Sleep(until) => (CALL_SLEEP, [until as usize, 0, 0, 0, 0]),
            Call::Dequeue(device) => (CALL_DEQUEUE, [device, 0, 0, 0, 0]),
        };
        // SAFETY: each address is of an open socket, or borrowed with its length for the call.
        unsafe { self.enter(number, arguments) }
    }

    pub fn socket(self, device: usize, family: i32) -> io::Result<Handle> {
        // SAFETY: it takes no address.
        unsafe { self.enter(CALL_SOCKET, [device, family as usize, 0, 0, 0]) }.map(Handle)
    }

    pub fn namespace(self) -> io::Result<Net> {
        // SAFETY: it takes no address.
        unsafe { self.enter(CALL_NAMESPACE, [0; 5]) }.map(Net)
    }

    pub fn netlink(self, net: Net) -> io::Result<Handle> {
        // SAFETY: the namespace lasts for good.
        unsafe { self.enter(CALL_NETLINK, [net.0, 0, 0, 0, 0]) }.map(Handle)
    }

    pub fn accept(self, listener: &Handle) -> io::Result<Handle> {
        // SAFETY: the socket is open.
        unsafe { self.enter(CALL_ACCEPT, [listener.0, 0, 0, 0, 0]) }.map(Handle)
    }

    /// # Safety
    /// The handle must not be used again.
    pub unsafe fn close(self, socket: &Handle) {
        // SAFETY: the socket is open until now. Closing cannot fail.
        let _ = unsafe { self.enter(CALL_CLOSE, [socket.0, 0, 0, 0, 0]) };
    }

    /// # Safety
    /// The socket must not be used again.
    pub unsafe fn release(self, socket: &Held) {
        // SAFETY: the socket is held until now. Letting it go cannot fail.
        let _ = unsafe { self.enter(CALL_RELEASE, [socket.0, 0, 0, 0, 0]) };
    }

    #[inline]
    unsafe fn enter(self, number: usize, arguments: [usize; CALL_ARGUMENTS]) -> io::Result<usize> {
        // SAFETY: the caller vouches for the arguments.
        let result = unsafe { self.0(number as c_int, &raw const arguments) };
        usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result as i32))
    }
}
