//! What one connection did, or many together: `struct usage` in `bpf/usage.h`.

use std::ops::AddAssign;

use serde::Serialize;

use super::fields::Fields;

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub bytes: u64,
    pub bytes_received: u64,
    pub packets: u64,
    pub retransmits: u64,
    pub timeouts: u64,
    pub aborted: u64,
    /// 0 if the beginning was not seen.
    pub duration_us: u64,
    pub network_us: u64,
    pub receive_window_us: u64,
    pub send_buffer_us: u64,
}

/// A time, split by what the sender was waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Limits {
    /// It had nothing to send. Unknown without the duration.
    pub application: Option<f64>,
    pub send_buffer: f64,
    pub receive_window: f64,
    pub network: f64,
}

impl Usage {
    pub(super) fn read(fields: &mut Fields<'_>) -> Option<Self> {
        Some(Self {
            bytes: fields.long()?,
            bytes_received: fields.long()?,
            packets: fields.long()?,
            retransmits: fields.long()?,
            timeouts: fields.long()?,
            aborted: fields.long()?,
            duration_us: fields.long()?,
            network_us: fields.long()?,
            receive_window_us: fields.long()?,
            send_buffer_us: fields.long()?,
        })
    }

    /// In units of `unit_us`.
    pub(super) fn limits(&self, unit_us: f64) -> Limits {
        let is_whole = self.duration_us > 0;
        let mut left = if is_whole { self.duration_us } else { u64::MAX };
        // The kernel counts in jiffies, so the parts may add up to a little too much.
        let mut take = |time_us: u64| {
            let part = time_us.min(left);
            left -= part;
            part as f64 / unit_us
        };
        Limits {
            receive_window: take(self.receive_window_us),
            send_buffer: take(self.send_buffer_us),
            network: take(self.network_us),
            application: is_whole.then(|| take(u64::MAX)),
        }
    }
}

impl AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.bytes_received += other.bytes_received;
        self.packets += other.packets;
        self.retransmits += other.retransmits;
        self.timeouts += other.timeouts;
        self.aborted += other.aborted;
        self.duration_us += other.duration_us;
        self.network_us += other.network_us;
        self.receive_window_us += other.receive_window_us;
        self.send_buffer_us += other.send_buffer_us;
    }
}

impl Limits {
    /// The name of the greatest part, if all are known.
    pub fn greatest(&self) -> Option<&'static str> {
        let parts = [
            (self.application?, "application"),
            (self.send_buffer, "send_buffer"),
            (self.receive_window, "receive_window"),
        ];
        let greater = |most: (f64, _), part: (f64, _)| if part.0 > most.0 { part } else { most };
        Some(parts.into_iter().fold((self.network, "network"), greater).1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_add_up_to_the_duration_if_that_is_known() {
        let parts = |duration_us| {
            let usage = Usage {
                duration_us,
                network_us: 8,
                receive_window_us: 4,
                ..Usage::default()
            };
            let limits = usage.limits(1.0);
            (limits.receive_window, limits.network, limits.application)
        };
        assert_eq!(parts(20), (4.0, 8.0, Some(8.0)));
        assert_eq!(parts(10), (4.0, 6.0, Some(0.0)));
        assert_eq!(parts(0), (4.0, 8.0, None));
    }
}
