//! Which connections a watch is about. `bpf/filter.h` applies it.

use std::net::IpAddr;
use std::str::FromStr;

use anyhow::Result;

use crate::loader::netns::Identity;
use crate::loader::{Cgroup, name, netns, sockets};

#[derive(Debug, Default)]
pub struct Filter {
    pub algorithm: Option<String>,
    pub netns: Option<Identity>,
    /// With those below it.
    pub cgroup: Option<Cgroup>,
    /// At either end, as is the network.
    pub port: Option<u16>,
    pub network: Option<Network>,
}

/// In IPv6's numbers, into which IPv4 is mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network {
    address: u128,
    mask: u128,
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (address, prefix) = match text.trim().split_once('/') {
            Some((address, prefix)) => (address, Some(prefix)),
            None => (text.trim(), None),
        };
        let (address, width) =
            match address.parse() {
                Ok(IpAddr::V4(address)) => (address.to_ipv6_mapped(), 32),
                Ok(IpAddr::V6(address)) => (address, 128),
                Err(_) => return Err(
                    "write an address or a network, such as 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32"
                        .into(),
                ),
            };
        let prefix = prefix.map_or(Some(width), |prefix| prefix.parse().ok());
        let free = prefix.and_then(|prefix| u32::checked_sub(width, prefix));
        let free =
            free.ok_or_else(|| format!("after the `/`, write a length from 0 to {width}"))?;
        let mask = u128::MAX.checked_shl(free).unwrap_or(0);
        Ok(Self {
            address: address.to_bits() & mask,
            mask,
        })
    }
}

impl Filter {
    /// Refuses an algorithm that no connection can have.
    pub(super) fn check(&self) -> Result<()> {
        let Some(name) = &self.algorithm else {
            return Ok(());
        };
        // Sockets keep the name of an algorithm that has been unloaded.
        if sockets::census(&netns::all()?).is_ok_and(|census| census.contains_key(name)) {
            return Ok(());
        }
        name::require_registered(name)
    }

    /// Gives `set` the name and value of each of the programs' variables.
    pub(super) fn write(&self, mut set: impl FnMut(&str, &[u8]) -> Result<()>) -> Result<()> {
        if let Some(name) = &self.algorithm {
            set("only_algorithm", name.as_bytes())?;
        }
        if let Some(netns) = &self.netns {
            set("only_netns", &(netns.netns_inode as u32).to_ne_bytes())?;
        }
        if let Some(cgroup) = &self.cgroup {
            set("only_cgroup", &cgroup.id()?.to_ne_bytes())?;
        }
        if let Some(port) = self.port {
            set("only_port", &port.to_be_bytes())?;
        }
        if let Some(network) = self.network {
            set("only_network", &network.address.to_be_bytes())?;
            set("only_network_mask", &network.mask.to_be_bytes())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use proptest::prelude::*;

    use super::*;

    fn contains(network: &str, address: &str) -> bool {
        let [network, one] = [network, address].map(|text| text.parse::<Network>().unwrap());
        one.address & network.mask == network.address
    }

    #[test]
    fn a_network_keeps_to_its_family() {
        assert!(contains("0.0.0.0/0", "192.0.2.7") && !contains("0.0.0.0/0", "::1"));
        assert!(
            contains("2001:db8::/32", "2001:db8:f::1") && !contains("2001:db8::/32", "2001:db9::")
        );
        assert!(contains("::/0", "::1"));
        for text in [
            "10.0.0.0/33",
            "::/129",
            "10.0.0.0/",
            "10.0.0/8",
            "10.0.0.0/-1",
            "web",
        ] {
            assert!(text.parse::<Network>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn only_the_bits_of_the_prefix_matter(address: u32, prefix in 0..=32_u32, bit in 0..32_u32) {
            let network = format!("{}/{prefix}", Ipv4Addr::from(address));
            let neighbour = Ipv4Addr::from(address ^ (1 << 31 >> bit));
            prop_assert_eq!(contains(&network, &neighbour.to_string()), bit >= prefix);
        }
    }
}
