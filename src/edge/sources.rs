//! Finds the peer behind an address, at a cost that does not grow with the number of peers.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;
use ipnet::IpNet;

use crate::input::Problem;

/// An address or a block, and a port if only that one counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Source {
    pub network: IpNet,
    pub port: Option<u16>,
}

impl Source {
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let network = |text: &str| {
            let text = text.replace(['[', ']'], "");
            let address = text.parse::<IpAddr>().map(|ip| IpNet::from(ip.to_canonical()));
            address.ok().or_else(|| text.parse::<IpNet>().ok()).map(|network| network.trunc())
        };
        let text = text.trim();
        let bracketed_port = text.contains("]:");
        let bare = network(text).filter(|_| !bracketed_port);
        let with_port = || {
            let (host, port) = text.rsplit_once(':')?;
            Some(Self { network: network(host)?, port: Some(port.parse().ok()?) })
        };
        bare.map(|network| Self { network, port: None }).or_else(with_port).ok_or_else(|| {
            Problem::new(
                format!("{text:?} is not an address or a block of them"),
                "write 192.0.2.1, 192.0.2.1:5060, 192.0.2.0/24 or [2001:db8::1]:5060; \
                 a name cannot be a source",
            )
        })
    }
}

#[derive(Debug, Default)]
pub struct Sources {
    owners: HashMap<Source, u32>,
    /// The prefix lengths in use, and whether each has a port.
    shapes: BTreeSet<(u8, bool)>,
}

impl Sources {
    /// Returns the peer that had this source already, if one did.
    pub fn insert(&mut self, source: Source, peer: u32) -> Option<u32> {
        self.shapes.insert((source.network.prefix_len(), source.port.is_some()));
        self.owners.insert(source, peer).filter(|earlier| *earlier != peer)
    }

    /// The longest prefix wins, and then a source with a port.
    pub fn owner(&self, address: SocketAddr) -> Option<u32> {
        self.shapes.iter().rev().find_map(|&(length, has_port)| {
            let network = IpNet::new(address.ip(), length).ok()?.trunc();
            let source = Source { network, port: has_port.then_some(address.port()) };
            self.owners.get(&source).copied()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_exact_source_wins() {
        let mut sources = Sources::default();
        let written = ["10.0.0.0/8", "10.1.2.3", "10.1.2.3:5070", "2001:db8::/32:5060", "[::1]:7"];
        for (peer, text) in (0..).zip(written) {
            assert_eq!(sources.insert(Source::parse(text).unwrap(), peer), None);
        }
        let owner = |address: &str| sources.owner(address.parse().unwrap());
        assert_eq!(owner("10.9.9.9:1"), Some(0));
        assert_eq!(owner("10.1.2.3:5060"), Some(1));
        assert_eq!(owner("10.1.2.3:5070"), Some(2));
        assert_eq!(owner("[2001:db8::9]:5060"), Some(3));
        assert_eq!(owner("[::1]:7"), Some(4));
        assert_eq!((owner("[2001:db8::9]:5061"), owner("11.0.0.1:5060")), (None, None));
        assert!(Source::parse("sbc.example.net").is_err());
    }
}
