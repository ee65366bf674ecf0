//! A namespace's protocol counters, as `nstat` shows them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

use super::Stack;

/// Counters of packets that a host received or built and then threw away.
const DISCARDS: &[&str] = &[
    "IpInHdrErrors",
    "IpInAddrErrors",
    "IpInDiscards",
    "IpOutDiscards",
    "TcpInErrs",
    "TcpExtListenDrops",
    "TcpExtTCPBacklogDrop",
    "TcpExtTCPAbortOnMemory",
];
/// The same, for want of room in a receive buffer.
const OVERFLOWS: &[&str] = &[
    "TcpExtRcvPruned",
    "TcpExtOfoPruned",
    "TcpExtTCPOFODrop",
    "TcpExtTCPRcvQDrop",
    "TcpExtTCPZeroWindowDrop",
];

#[derive(Debug)]
pub struct Counters(BTreeMap<String, u64>);

impl Counters {
    pub fn read(namespace: &impl Stack) -> Result<Self> {
        let read = |name: &str| {
            let path = format!("/proc/thread-self/net/{name}");
            namespace
                .read(Path::new(&path))
                .with_context(|| format!("cannot read {path}"))
        };
        Ok(Self::parse(&(read("snmp")? + &read("netstat")?)))
    }

    /// Each protocol has a line of names and then a line of values.
    fn parse(text: &str) -> Self {
        let lines: Vec<(&str, &str)> = text
            .lines()
            .filter_map(|line| line.split_once(':'))
            .collect();
        let counters = lines
            .as_chunks()
            .0
            .iter()
            .flat_map(|[(protocol, names), (_, values)]| {
                let pairs = names.split_whitespace().zip(values.split_whitespace());
                pairs.filter_map(move |(name, value)| {
                    Some((format!("{protocol}{name}"), value.parse().ok()?))
                })
            });
        Self(counters.collect())
    }

    fn get(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }

    /// Each way in which the host has discarded packets, with how many. Where
    /// receive buffers `may_fill`, what they had no room for is left out.
    pub fn discards(&self, may_fill: bool) -> impl Iterator<Item = (&'static str, u64)> {
        // A SYN that comes again after its handshake counts as an error too.
        let repeated_syns = self.get("TcpExtTCPSYNChallenge");
        let names = DISCARDS
            .iter()
            .chain(if may_fill { &[] } else { OVERFLOWS });
        names
            .map(move |&name| match name {
                "TcpInErrs" => (name, self.get(name).saturating_sub(repeated_syns)),
                _ => (name, self.get(name)),
            })
            .filter(|&(_, count)| count > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_names_with_values() {
        let counters = Counters::parse(
            "Tcp: MaxConn InErrs\nTcp: -1 3\nTcpExt: TCPOFODrop TCPTimeouts\nTcpExt: 0 7\n",
        );
        assert_eq!(counters.get("TcpExtTCPTimeouts"), 7);
        assert_eq!(
            counters.discards(false).collect::<Vec<_>>(),
            [("TcpInErrs", 3)]
        );
    }
}
