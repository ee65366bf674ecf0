//! What the kernel says about a connection's sender.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

/// The kernel's congestion state, in its order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum CaState {
    #[default]
    Open,
    Disorder,
    /// The window is falling because of ECN.
    Cwr,
    Recovery,
    /// After a timeout.
    Loss,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcpInfo {
    pub state: CaState,
    /// Timeouts since the last ACK of new data.
    pub timeouts_in_a_row: u8,
    /// The shift that applies to the windows that the peer advertises.
    pub peer_window_scale: u8,
    /// Packets, as is the threshold, which has no value until the first loss.
    pub cwnd: u32,
    pub ssthresh: Option<u32>,
}

/// The start of the kernel's `struct tcp_info`, which only ever grows.
#[repr(C)]
#[derive(Default)]
struct Raw {
    state: u8,
    ca_state: u8,
    retransmits: u8,
    probes_backoff_options: [u8; 3],
    window_scales: u8,
    flags: u8,
    rto_to_rttvar: [u32; 17],
    snd_ssthresh: u32,
    snd_cwnd: u32,
}

impl TcpInfo {
    #[allow(unsafe_code, reason = "no safe wrapper offers TCP_INFO")]
    pub fn read(socket: &impl AsFd) -> io::Result<Self> {
        const INFINITE_SSTHRESH: u32 = 0x7fff_ffff;
        let mut raw = Raw::default();
        let mut length = size_of::<Raw>() as libc::socklen_t;
        let fd = socket.as_fd().as_raw_fd();
        // SAFETY: the kernel writes at most `length` bytes, and any bytes are a valid `Raw`.
        if unsafe {
            libc::getsockopt(
                fd,
                libc::IPPROTO_TCP,
                libc::TCP_INFO,
                (&raw mut raw).cast(),
                &raw mut length,
            )
        } != 0
        {
            return Err(io::Error::last_os_error());
        }
        Ok(Self {
            state: match raw.ca_state {
                0 => CaState::Open,
                1 => CaState::Disorder,
                2 => CaState::Cwr,
                3 => CaState::Recovery,
                _ => CaState::Loss,
            },
            timeouts_in_a_row: raw.retransmits,
            peer_window_scale: if cfg!(target_endian = "little") {
                raw.window_scales & 0xf
            } else {
                raw.window_scales >> 4
            },
            cwnd: raw.snd_cwnd,
            ssthresh: (raw.snd_ssthresh < INFINITE_SSTHRESH).then_some(raw.snd_ssthresh),
        })
    }
}
