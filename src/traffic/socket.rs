//! The ends of a bulk transfer. None of them ever blocks, and each belongs to
//! the namespace that its thread was in when it was made.

use std::io;
use std::mem::MaybeUninit;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};

const CHUNK: usize = 256 << 10;

static ZEROS: [u8; CHUNK] = [0; CHUNK];

/// Allows as many open files as this process may have; a flow takes two.
pub fn raise_file_limit() -> Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    // Root may go past the hard limit, except in some containers.
    let wanted = hard.max(1 << 18);
    setrlimit(Resource::RLIMIT_NOFILE, wanted, wanted)
        .or_else(|_| setrlimit(Resource::RLIMIT_NOFILE, hard, hard))?;
    Ok(())
}

/// Closing it resets the connection, so that nothing lingers in the namespace.
fn stream() -> Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None)
        .context("cannot open a socket; is `ulimit -n` too low?")?;
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(socket)
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

#[derive(Debug)]
pub struct Listener(Socket);

impl Listener {
    pub fn bind(port: u16) -> Result<Self> {
        let socket = stream()?;
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, port).into())?;
        socket.listen(i32::MAX)?;
        Ok(Self(socket))
    }

    /// A connection that has finished its handshake, with its sender's port.
    pub fn accept(&self) -> Result<Option<(Receiver, u16)>> {
        let accepted = unless_blocked(self.0.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC))
            .context("cannot accept a connection")?;
        Ok(accepted.map(|(socket, peer)| {
            (
                Receiver(socket),
                peer.as_socket().map_or(0, |peer| peer.port()),
            )
        }))
    }
}

#[derive(Debug)]
pub struct Sender(Socket);

impl Sender {
    /// Starts a handshake, under the algorithm that the kernel knows as `cc`.
    pub fn connect(from: SocketAddrV4, to: SocketAddrV4, cc: &str) -> Result<Self> {
        let socket = stream()?;
        socket
            .set_tcp_congestion(cc.as_bytes())
            .with_context(|| format!("cannot select the algorithm {cc}"))?;
        socket.set_tcp_nodelay(true)?;
        socket.set_reuse_address(true)?;
        socket
            .bind(&from.into())
            .with_context(|| format!("cannot bind to {from}"))?;
        match socket.connect(&to.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => {
                Err(error).with_context(|| format!("cannot connect to {to}"))
            }
            _ => Ok(Self(socket)),
        }
    }

    /// Fails unless the socket still runs `cc`: a route or a cgroup's program can replace it.
    pub fn confirm(&self, cc: &str) -> Result<()> {
        let name = self.0.tcp_congestion()?;
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        ensure!(
            name == cc.as_bytes(),
            "the socket runs {} instead of {cc}; leave the cgroup that selects it",
            name.escape_ascii()
        );
        Ok(())
    }

    /// Queues up to `bytes`, and returns how many the socket took.
    pub fn write(&self, bytes: u64) -> io::Result<u64> {
        let mut written = 0;
        while written < bytes {
            let chunk = &ZEROS[..(bytes - written).min(CHUNK as u64) as usize];
            // Without MSG_MORE, the ragged end of a chunk could leave as a short packet.
            let more = if written + (chunk.len() as u64) < bytes {
                libc::MSG_MORE
            } else {
                0
            };
            let Some(taken) =
                unless_blocked(self.0.send_with_flags(chunk, libc::MSG_NOSIGNAL | more))?
            else {
                break;
            };
            written += taken as u64;
        }
        Ok(written)
    }
}

impl AsFd for Sender {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[derive(Debug)]
pub struct Receiver(Socket);

impl Receiver {
    /// Throws away all that has arrived, without copying it.
    pub fn discard(&self) -> io::Result<()> {
        let mut untouched = [MaybeUninit::uninit(); CHUNK];
        while unless_blocked(self.0.recv_with_flags(&mut untouched, libc::MSG_TRUNC))?
            == Some(CHUNK)
        {}
        Ok(())
    }
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
