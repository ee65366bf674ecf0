//! A TCP connection whose every byte is checked, and what `ss` says of it.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::thread;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};

use super::{Host, eventually};

#[derive(Debug)]
pub struct Connection<'a> {
    host: &'a Host,
    pub sender: TcpStream,
    pub receiver: TcpStream,
    pub sent: u64,
}

/// The stream's byte at each position. A lost, repeated or changed byte shows.
fn pattern(from: u64, length: usize) -> Vec<u8> {
    let byte = |position: u64| (position.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8;
    (from..).take(length).map(byte).collect()
}

impl<'a> Connection<'a> {
    /// `prepare` gets the sending and the listening socket before they connect.
    pub fn open(
        from: &'a Host,
        to: &Host,
        address: &str,
        prepare: impl FnOnce(&Socket, &Socket),
    ) -> Self {
        let address = SocketAddr::new(address.parse::<IpAddr>().unwrap(), 0);
        let socket = || Socket::new(Domain::for_address(address), Type::STREAM, None).unwrap();
        let (sender, listener) = (from.enter(socket), to.enter(socket));
        prepare(&sender, &listener);
        listener.bind(&address.into()).unwrap();
        listener.listen(1).unwrap();
        sender.connect(&listener.local_addr().unwrap()).unwrap();
        let (receiver, _) = listener.accept().unwrap();
        sender.set_tcp_nodelay(true).unwrap();
        sender
            .set_write_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        receiver
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        Self {
            host: from,
            sender: sender.into(),
            receiver: receiver.into(),
            sent: 0,
        }
    }

    /// Returns once the receiver has all of it.
    pub fn transfer(&mut self, bytes: usize) {
        const FITS_ANY_BUFFER: usize = 4096;
        let data = pattern(self.sent, bytes);
        let mut received = vec![0; bytes];
        let write = || (&self.sender).write_all(&data).unwrap();
        thread::scope(|scope| {
            if bytes <= FITS_ANY_BUFFER {
                write();
            } else {
                scope.spawn(write);
            }
            (&self.receiver).read_exact(&mut received).unwrap();
        });
        assert!(
            data == received,
            "the stream is corrupt after byte {}",
            self.sent
        );
        self.sent += bytes as u64;
    }

    pub fn port(&self) -> u16 {
        self.sender.local_addr().unwrap().port()
    }

    pub fn algorithm(&self) -> String {
        let name = SockRef::from(&self.sender).tcp_congestion().unwrap();
        String::from_utf8(name)
            .unwrap()
            .trim_end_matches('\0')
            .into()
    }

    /// The sender, once all that it sent has been acknowledged.
    pub fn info(&self) -> Info {
        let mut info = String::new();
        eventually("everything is acknowledged", || {
            let peer = self.sender.peer_addr().unwrap().port();
            info = self.host.sh(&format!(
                "ss -Htin sport = :{} dport = :{peer}",
                self.port()
            ));
            !info.contains("unacked:")
        });
        Info(info)
    }
}

#[derive(Debug)]
pub struct Info(pub String);

impl Info {
    /// The number that follows `name:` or `name `.
    pub fn get(&self, name: &str) -> Option<f64> {
        let mut words = self.0.split([' ', '\t', '\n', ':']);
        let value = words.by_ref().skip_while(|word| *word != name).nth(1)?;
        value.split(['/', 'b']).next()?.parse().ok()
    }

    #[track_caller]
    pub fn number(&self, name: &str) -> f64 {
        self.get(name)
            .unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }
}
