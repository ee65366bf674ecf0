//! Opens, feeds and closes connections, and sends the streams.

use std::net::{SocketAddrV4, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Engine, Task};
use crate::link::Owner;
use crate::link::tc::plan::Lane;
use crate::link::tc::{Rig, address};
use crate::measure::meter::{CutCause, FlowMeter};
use crate::net::tcp_info::TcpInfo;
use crate::scenario::limits;
use crate::time::{Nanos, nanos};
use crate::traffic::{Arrival, Listener, Receiver, Sender, Transfer};

/// Flow `n` sends from this port plus `n`, and the background takes the rest in turn.
const FIRST_PORT: u16 = 10_000;
const UDP_HEADERS: usize = 28;
/// A sender has data for this long a pause of ours.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// A datagram sent later than this has missed its time.
const DATAGRAM_LATENESS: Duration = Duration::from_millis(5);

pub fn flow_port(flow: usize) -> u16 {
    FIRST_PORT + flow as u16
}

/// A flow's lasts the whole run, and any other as long as its sockets.
pub struct Connection {
    pub lane: usize,
    pub transfer: Transfer,
    pub meter: FlowMeter,
    pub sender: Option<Sender>,
    receiver: Option<Receiver>,
    opened_at: Nanos,
    pub written: u64,
    /// Where the receiver's window ends, in bytes from the start.
    pub window_end: u64,
    /// When the latest packet to reach the receiver was sent.
    pub delivered_stamp: Nanos,
}

impl Connection {
    pub fn new(lane: usize, transfer: Transfer) -> Self {
        Self {
            lane,
            transfer,
            meter: FlowMeter::default(),
            sender: None,
            receiver: None,
            opened_at: 0,
            written: 0,
            window_end: u64::MAX,
            delivered_stamp: 0,
        }
    }

    /// Whether it has nothing to send until we answer its next packet.
    pub fn waits_for_us(&self) -> bool {
        self.sender.is_some() && (self.written == 0 || self.transfer.max_window.is_some())
    }
}

/// The sockets that a lane keeps for the whole run.
pub enum Door {
    Listener(Listener),
    /// Nobody reads the receiver; it is there so that its host does not complain.
    Stream {
        sender: UdpSocket,
        _receiver: UdpSocket,
    },
}

impl Door {
    pub fn open(rig: &Rig, index: usize, lane: &Lane) -> Result<Self> {
        let (near, far) = (
            rig.host(lane.direction),
            rig.host(lane.direction.opposite()),
        );
        let to = SocketAddrV4::new(address(lane.direction.opposite()), Lane::port(index));
        if lane.datagram.is_none() {
            return far.enter(|| Listener::bind(to.port())).map(Self::Listener);
        }
        let sender = near.enter(|| Ok(UdpSocket::bind((address(lane.direction), 0))?))?;
        sender.connect(to)?;
        Ok(Self::Stream {
            sender,
            _receiver: far.enter(|| Ok(UdpSocket::bind(to)?))?,
        })
    }
}

impl<'a> Engine<'a> {
    /// Starts whatever of the background is due.
    pub(super) fn start_background(&mut self) -> Result<()> {
        static ZEROS: [u8; 1 << 16] = [0; 1 << 16];
        let now = self.clock.now();
        for index in 0..self.sources.len() {
            let is_due = |(at, _): &(Duration, Arrival)| nanos(*at) <= now;
            while let Some((at, arrival)) = self.sources[index].arrivals.next_if(is_due) {
                crate::interrupt::check()?;
                match arrival {
                    Arrival::Datagram(size) => {
                        if let Door::Stream { sender, .. } =
                            &self.doors[self.lane_for(index, Duration::ZERO)?]
                        {
                            sender
                                .send(&ZEROS[..size as usize - UDP_HEADERS])
                                .context("cannot send a datagram")?;
                        }
                        self.tally.datagrams += 1;
                        self.tally.late_datagrams +=
                            u64::from(now - nanos(at) > self.clock.span(DATAGRAM_LATENESS));
                    }
                    Arrival::Transfer(transfer) => self.start_transfer(index, transfer)?,
                }
            }
        }
        Ok(())
    }

    fn lane_for(&self, traffic: usize, rtt: Duration) -> Result<usize> {
        let lanes = self
            .plan
            .lanes
            .iter()
            .enumerate()
            .skip(self.scenario.flows.len());
        let own = lanes.filter(|(_, lane)| lane.owner == Owner::Traffic(traffic));
        Ok(own
            .min_by_key(|(_, lane)| lane.rtt.abs_diff(rtt))
            .context("traffic without a lane")?
            .0)
    }

    fn start_transfer(&mut self, traffic: usize, transfer: Transfer) -> Result<()> {
        if self.connections.len() >= limits::CONNECTIONS {
            self.held_back = Some(format!(
                "the background piled up past the limit of {} open connections",
                limits::CONNECTIONS
            ));
            return Ok(());
        }
        // There is always a free port, since connections are limited to far fewer.
        while self.last_port < FIRST_PORT || self.connections.contains_key(&self.last_port) {
            self.last_port = self.last_port.wrapping_add(1);
        }
        let port = self.last_port;
        self.last_port = port.wrapping_add(1);
        self.connections.insert(
            port,
            Connection::new(self.lane_for(traffic, transfer.rtt)?, transfer),
        );
        self.sources[traffic].tally.started += 1;
        self.open(port)
    }

    fn kernel_name(&self, lane: usize) -> Result<&'a str> {
        self.setup.kernel_name(self.plan.lanes[lane].owner)
    }

    pub(super) fn open(&mut self, port: u16) -> Result<()> {
        let lane = self.connections[&port].lane;
        let (cc, direction) = (self.kernel_name(lane)?, self.plan.lanes[lane].direction);
        let from = SocketAddrV4::new(address(direction), port);
        let to = SocketAddrV4::new(address(direction.opposite()), Lane::port(lane));
        let Some(connection) = self.connections.get_mut(&port) else {
            return Ok(());
        };
        connection.opened_at = self.clock.now();
        connection.sender = Some(
            self.rig
                .host(direction)
                .enter(|| Sender::connect(from, to, cc))?,
        );
        if let Some(stop) = connection.transfer.stop {
            self.schedule(nanos(stop), Task::Stop(port));
        }
        Ok(())
    }

    /// Does for a connection whatever its latest packets call for.
    pub(super) fn attend(&mut self, now: Nanos, port: u16) -> Result<()> {
        let Some(connection) = self
            .connections
            .get(&port)
            .filter(|connection| connection.meter.is_running())
        else {
            return Ok(());
        };
        let lane = connection.lane;
        if let (0, Some(sender)) = (connection.written, &connection.sender) {
            sender.confirm(self.kernel_name(lane)?)?;
        }
        if let Some(receiver) = &connection.receiver {
            receiver
                .discard()
                .context("cannot read from a connection")?;
        } else if let Door::Listener(listener) = &self.doors[lane] {
            while let Some((receiver, port)) = listener.accept()? {
                if let Some(owner) = self
                    .connections
                    .get_mut(&port)
                    .filter(|owner| owner.sender.is_some())
                {
                    owner.receiver = Some(receiver);
                }
            }
        }
        self.observe(now, port)?;
        self.feed(port);
        Ok(())
    }

    /// Asks the kernel about a sender, and records any cut that this reveals.
    pub(super) fn observe(&mut self, now: Nanos, port: u16) -> Result<()> {
        let Some(Connection {
            sender: Some(sender),
            meter,
            lane,
            ..
        }) = self.connections.get_mut(&port)
        else {
            return Ok(());
        };
        let Some(cut) = meter.observe(TcpInfo::read(sender)?) else {
            return Ok(());
        };
        self.tally.timeouts += u64::from(cut.cause == CutCause::Timeout);
        match self.plan.lanes[*lane].owner {
            Owner::Flow(flow) => self.recorder.cut(now, flow, cut, meter),
            Owner::Traffic(_) => Ok(()),
        }
    }

    /// Gives a sender enough to last through a pause of ours, with its window doubling.
    fn feed(&mut self, port: u16) {
        let Some(Connection {
            sender: Some(sender),
            meter,
            transfer,
            written,
            lane,
            ..
        }) = self.connections.get_mut(&port)
        else {
            return;
        };
        let mss = u64::from(self.scenario.mss());
        let window =
            (meter.sent.saturating_sub(meter.acked) / mss).max(meter.info.cwnd.into()) as f64;
        let fastest_pps = self.scenario.peak_pps(self.plan.lanes[*lane].direction);
        let pps = fastest_pps.min(4.0 * window / transfer.rtt.as_secs_f64());
        let reserve =
            (2.0 * window + 16.0 + pps * self.clock.span(LONGEST_PAUSE) as f64 / 1e9) as u64 * mss;

        let size = transfer.size.unwrap_or(u64::MAX);
        if transfer.max_window.is_none() && (1..size).contains(written) {
            self.tally.feeds += 1;
            self.tally.dry_feeds += u64::from(meter.sent >= *written);
        }
        let allowed = transfer
            .max_window
            .map_or(u64::MAX, |window| meter.acked + u64::from(window) * mss);
        let wanted = (meter.sent + reserve)
            .next_multiple_of(mss)
            .min(allowed)
            .min(size)
            .saturating_sub(*written);
        match sender.write(wanted) {
            // The reserve is generous, so a short write is a fault only if the sender runs dry.
            Ok(taken) => *written += taken,
            Err(error) => self.held_back = Some(format!("a connection failed ({error})")),
        }
    }

    pub(super) fn complete(&mut self, now: Nanos, port: u16) -> Result<()> {
        if let Some(connection) = self.connections.get_mut(&port) {
            let took = now.saturating_sub(connection.opened_at);
            connection.meter.completion = Some(took);
            if let Owner::Traffic(index) = self.plan.lanes[connection.lane].owner {
                let tally = &mut self.sources[index].tally;
                tally.completed += 1;
                tally.completions.record(took);
            }
        }
        self.close(now, port)
    }

    /// Resets a connection. Its packets on the path still take their time.
    pub(super) fn close(&mut self, now: Nanos, port: u16) -> Result<()> {
        self.observe(now, port)?;
        let Some(connection) = self.connections.get_mut(&port) else {
            return Ok(());
        };
        connection.meter.stop(now);
        (connection.sender, connection.receiver) = (None, None);
        if let Owner::Traffic(_) = self.plan.lanes[connection.lane].owner {
            self.connections.remove(&port);
        }
        Ok(())
    }
}
