//! Sockets that belong to a cgroup, for a test that does not.
//!
//! A socket stays in the cgroup where it was made. So a copy of this program makes them there,
//! and passes them on.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, ExitCode};
use std::{env, fs};

use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use socket2::{Domain, SockRef, Socket, Type};

use crate::cgroup::Cgroup;
use crate::hosts::{Background, Host};

/// Set for the copy.
pub const ROLE: &str = "CWNDLAB_TEST_MAKES_SOCKETS";

/// Answers each byte on standard input with a socket.
pub fn make_sockets() -> ExitCode {
    for _ in io::stdin().lock().bytes() {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        let rights = [ControlMessage::ScmRights(&[socket.as_raw_fd()])];
        sendmsg::<()>(0, &[IoSlice::new(&[0])], &rights, MsgFlags::empty(), None).unwrap();
    }
    ExitCode::SUCCESS
}

pub struct Service {
    _maker: Background,
    line: UnixStream,
}

impl Service {
    pub fn start(cgroup: &Cgroup, host: &Host) -> Self {
        let (line, far_end) = UnixStream::pair().unwrap();
        let mut command = Command::new(env::current_exe().unwrap());
        command.env(ROLE, "1").stdin(OwnedFd::from(far_end));
        let maker = host.enter(|| Background::start(&mut command));
        fs::write(cgroup.0.join("cgroup.procs"), maker.0.id().to_string()).unwrap();
        Self {
            _maker: maker,
            line,
        }
    }

    #[allow(unsafe_code, reason = "nix hands over a bare descriptor")]
    pub fn socket(&self) -> Socket {
        (&self.line).write_all(&[0]).unwrap();
        let (mut byte, mut space) = ([0], nix::cmsg_space!(i32));
        let mut data = [IoSliceMut::new(&mut byte)];
        let flags = MsgFlags::MSG_CMSG_CLOEXEC;
        let message =
            recvmsg::<()>(self.line.as_raw_fd(), &mut data, Some(&mut space), flags).unwrap();
        let Some(ControlMessageOwned::ScmRights(sockets)) = message.cmsgs().unwrap().next() else {
            panic!("no socket came");
        };
        // SAFETY: the kernel has just made this descriptor for us.
        unsafe { Socket::from_raw_fd(sockets[0]) }
    }

    /// On loopback.
    pub fn listen(&self) -> TcpListener {
        let socket = self.socket();
        socket
            .bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
            .unwrap();
        socket.listen(16).unwrap();
        socket.into()
    }

    /// The client's end and the server's.
    pub fn connect(&self, listener: &TcpListener) -> [TcpStream; 2] {
        join(self.socket(), listener)
    }
}

pub fn join(client: Socket, listener: &TcpListener) -> [TcpStream; 2] {
    client
        .connect(&listener.local_addr().unwrap().into())
        .unwrap();
    [client.into(), listener.accept().unwrap().0]
}

pub fn algorithm(end: &TcpStream) -> String {
    let name = SockRef::from(end).tcp_congestion().unwrap();
    String::from_utf8(name)
        .unwrap()
        .trim_end_matches('\0')
        .into()
}

/// The server sends so many bytes, which must fit its buffer, and both close.
pub fn answer([mut client, mut server]: [TcpStream; 2], bytes: usize) {
    server.write_all(&vec![7; bytes]).unwrap();
    drop(server);
    let mut received = Vec::new();
    client.read_to_end(&mut received).unwrap();
    assert!(received == vec![7; bytes], "the answer is corrupt");
}
