//! A network namespace of the virtual kernel, set up from outside.

use std::ffi::CString;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::library::{Call, FileUse, Handle, Library, Net};
use crate::base::net::netlink::{Channel, Netlink};
use crate::base::net::stack::Stack;
use crate::base::time::nanos;

/// For a file of `/proc`, a folder's names, or an answer of netlink's.
const ROOM: usize = 16 << 10;

/// It lasts as long as the guest.
pub struct Namespace(pub(super) Library, pub(super) Net);

impl Namespace {
    fn use_file(&self, path: &Path, how: FileUse<'_>) -> Result<usize> {
        let path = CString::new(path.as_os_str().as_bytes())?;
        Ok(self.0.call(Call::File(self.1, &path, how))?)
    }

    fn text(&self, path: &Path, how: fn(&mut [u8]) -> FileUse<'_>) -> Result<String> {
        let mut room = [0; ROOM];
        let length = self.use_file(path, how(&mut room))?;
        Ok(String::from_utf8_lossy(&room[..length]).into())
    }
}

impl Stack for Namespace {
    type Channel = RouteSocket;

    fn read(&self, path: &Path) -> Result<String> {
        self.text(path, |room| FileUse::Read(room))
    }

    fn write(&self, path: &Path, text: &str) -> Result<()> {
        let how = FileUse::Write(text.as_bytes());
        self.use_file(path, how).map(drop)
    }

    fn files(&self, folder: &Path) -> Result<Vec<String>> {
        let names = self.text(folder, |room| FileUse::List(room))?;
        Ok(names.lines().map(String::from).collect())
    }

    fn netlink(&self) -> Result<Netlink<RouteSocket>> {
        Ok(Netlink::over(RouteSocket(self.0, self.0.netlink(self.1)?)))
    }

    fn machine(&self) -> Result<Self> {
        Ok(Self(self.0, Net::FIRST))
    }

    fn is_in_a_guest(&self) -> bool {
        true
    }
}

/// It lasts as long as the guest, too.
pub struct RouteSocket(Library, Handle);

impl Channel for RouteSocket {
    fn send(&self, request: &[u8]) -> io::Result<()> {
        self.0.call(Call::Request(&self.1, request)).map(drop)
    }

    fn receive(&self) -> io::Result<Vec<u8>> {
        let mut room = [0; ROOM];
        let length = self.0.call(Call::Answer(&self.1, &mut room))?;
        Ok(room[..length].into())
    }

    fn pause(&self, time: Duration) -> io::Result<()> {
        let uptime = self.0.call(Call::Sleep(0))? as u64;
        self.0.call(Call::Sleep(uptime + nanos(time))).map(drop)
    }
}
