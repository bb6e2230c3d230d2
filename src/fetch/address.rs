//! Which addresses a stranger's URL may lead to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, OnceLock};

use hickory_resolver::TokioResolver;
use hickory_resolver::config::LookupIpStrategy;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use super::Error;

const fn v4(a: u8, b: u8, c: u8, prefix: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), prefix)
}

const fn v6(a: u16, b: u16, prefix: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), prefix)
}

/// RFC 6890's special-purpose blocks, and multicast.
const SPECIAL_V4: [Ipv4Net; 14] = [
    v4(0, 0, 0, 8),
    v4(10, 0, 0, 8),
    v4(100, 64, 0, 10),
    v4(127, 0, 0, 8),
    v4(169, 254, 0, 16),
    v4(172, 16, 0, 12),
    v4(192, 0, 0, 24),
    v4(192, 0, 2, 24),
    v4(192, 88, 99, 24),
    v4(192, 168, 0, 16),
    v4(198, 18, 0, 15),
    v4(198, 51, 100, 24),
    v4(203, 0, 113, 24),
    v4(224, 0, 0, 3),
];
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Within the global block: protocol assignments with Teredo, documentation, and 6to4.
const SPECIAL_V6: [Ipv6Net; 4] =
    [v6(0x2001, 0, 23), v6(0x2001, 0xdb8, 32), v6(0x2002, 0, 16), v6(0x3fff, 0, 20)];
/// An IPv6-only host reaches IPv4 through this prefix (RFC 6052).
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);

pub fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => !SPECIAL_V4.iter().any(|block| block.contains(&v4)),
        IpAddr::V6(v6) if NAT64.contains(&v6) => {
            is_public(Ipv4Addr::from_bits(v6.to_bits() as u32).into())
        }
        IpAddr::V6(v6) => {
            GLOBAL_V6.contains(&v6) && !SPECIAL_V6.iter().any(|block| block.contains(&v6))
        }
    }
}

/// Resolves names for the client, and gives it only addresses that pass. The client connects to
/// those very addresses, so a name cannot change its answer between the check and the connection.
#[derive(Clone)]
pub(super) struct Guard {
    allowed: Arc<[IpNet]>,
    /// Not the C library's, where each slow name would hold a thread that all peers share.
    resolver: Arc<OnceLock<Result<TokioResolver, Error>>>,
}

impl Guard {
    pub fn new(allowed: &[IpNet]) -> Self {
        Self { allowed: allowed.into(), resolver: Arc::default() }
    }

    pub fn check(&self, address: IpAddr) -> Result<(), Error> {
        let address = address.to_canonical();
        let passes = is_public(address) || self.allowed.iter().any(|net| net.contains(&address));
        passes.then_some(()).ok_or(Error::Address(address))
    }

    fn sift(&self, found: impl Iterator<Item = IpAddr>) -> Result<Vec<IpAddr>, Error> {
        let (passed, refused): (Vec<_>, Vec<_>) = found.partition(|ip| self.check(*ip).is_ok());
        match refused.iter().min() {
            Some(address) if passed.is_empty() => Err(Error::Address(*address)),
            _ => Ok(passed),
        }
    }

    async fn look_up(&self, name: &str) -> Result<Vec<IpAddr>, Error> {
        let failed = |error| Error::Connect(format!("the name was not resolved: {error}"));
        let resolver = self.resolver.get_or_init(|| {
            let mut builder = TokioResolver::builder_tokio().map_err(failed)?;
            builder.options_mut().ip_strategy = LookupIpStrategy::Ipv4thenIpv6;
            builder.build().map_err(failed)
        });
        let found = resolver.as_ref().map_err(Error::clone)?.lookup_ip(name).await;
        self.sift(found.map_err(failed)?.iter())
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let addresses = guard.look_up(name.as_str()).await?;
            Ok(Box::new(addresses.into_iter().map(|ip| SocketAddr::new(ip, 0))) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(list: &str) -> impl Iterator<Item = IpAddr> {
        list.split_whitespace().map(|text| text.parse().unwrap())
    }

    #[test]
    fn special_purpose_addresses_are_not_public() {
        let special = "0.0.0.0 0.255.255.255 10.0.0.1 100.64.0.0 100.127.255.255 127.0.0.1 \
            169.254.0.1 172.16.0.0 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1 192.168.1.1 \
            198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255 \
            :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 100::1 2001::1 \
            2001:db8::1 2002:a00:1:: 3fff::1 fc00::1 fd00::1 fe80::1 fec0::1 ff02::1";
        addresses(special).for_each(|address| assert!(!is_public(address), "{address}"));
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 \
            172.32.0.0 198.20.0.0 223.255.255.255 ::ffff:11.0.0.0 64:ff9b::11.0.0.0 2001:200:: 2600::";
        addresses(public).for_each(|address| assert!(is_public(address), "{address}"));
    }

    #[test]
    fn a_name_yields_only_its_public_or_allowed_addresses() {
        let guard = Guard::new(&["10.1.0.0/16".parse().unwrap()]);
        let sifted = guard.sift(addresses("10.2.0.1 11.0.0.1 ::1 10.1.0.1 ::ffff:10.1.0.2"));
        assert_eq!(sifted, Ok(addresses("11.0.0.1 10.1.0.1 ::ffff:10.1.0.2").collect()));
        assert_eq!(guard.sift(addresses("10.2.0.1")), Err(Error::Address([10, 2, 0, 1].into())));
    }
}
