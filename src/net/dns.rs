//! Turns a target's host name into addresses: NAPTR, then SRV, then A and AAAA (RFC 3263 4).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{RData, RecordType};
use serde::Deserialize;

use crate::sip::{Transport, Uri};

/// The most SRV records that are followed for one name.
const MAX_SERVERS: usize = 32;
const LONGEST_TTL: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// The name servers for peers' targets, in place of the system's.
    pub servers: Vec<SocketAddr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Server {
    pub transport: Transport,
    pub address: SocketAddr,
    pub priority: u16,
    pub weight: u16,
}

#[derive(Debug)]
pub struct Located {
    pub servers: Vec<Server>,
    pub valid_until: Instant,
}

pub struct Locator(TokioResolver);

impl Locator {
    pub fn new(settings: &Settings) -> Result<Self, NetError> {
        let server = |address: &SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            server
        };
        let mut builder = match settings.servers.is_empty() {
            true => TokioResolver::builder_tokio()?,
            false => {
                let config = ResolverConfig::from_name_servers(
                    settings.servers.iter().map(server).collect(),
                );
                TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
            }
        };
        builder.options_mut().ip_strategy = LookupIpStrategy::Ipv4AndIpv6;
        builder.build().map(Self)
    }

    /// Finds `uri`'s servers, among the `usable` transports.
    pub async fn locate(&self, uri: &Uri<'_>, usable: &[Transport]) -> Result<Located, NetError> {
        let mut found = Located { servers: Vec::new(), valid_until: Instant::now() + LONGEST_TTL };
        if uri.host.port.is_none() {
            for (transport, service) in self.services(uri, usable, &mut found).await? {
                self.follow_service(transport, &service, &mut found).await?;
                if !found.servers.is_empty() {
                    return Ok(found);
                }
            }
        }
        // With no UDP listener, a target that states no transport is reached over TCP.
        let has_udp = usable.contains(&Transport::Udp);
        let transport =
            uri.transport().unwrap_or(if has_udp { Transport::Udp } else { Transport::Tcp });
        let port = uri.host.port.unwrap_or(transport.default_port());
        self.add_host(uri.host.name, (transport, port), (0, 1), &mut found).await?;
        Ok(found)
    }

    /// The SRV names to try, best first (RFC 3263 4.1).
    async fn services(
        &self,
        uri: &Uri<'_>,
        usable: &[Transport],
        found: &mut Located,
    ) -> Result<Vec<(Transport, String)>, NetError> {
        let labels = |transport| match transport {
            Transport::Udp => ("SIP+D2U", "_sip._udp"),
            Transport::Tcp => ("SIP+D2T", "_sip._tcp"),
            Transport::Tls => ("SIPS+D2T", "_sips._tcp"),
        };
        let conventional =
            |transport| (transport, format!("{}.{}", labels(transport).1, uri.host.name));
        if let Some(stated) = uri.transport() {
            return Ok(vec![conventional(stated)]);
        }
        let mut offered = Vec::new();
        // Some name servers fail on NAPTR alone. What is found without it is not kept long.
        let records = self.records(uri.host.name, RecordType::NAPTR, found).await;
        if records.is_err() {
            found.valid_until = Instant::now();
        }
        for record in records.unwrap_or_default() {
            let RData::NAPTR(naptr) = record else { continue };
            let is_offered = |transport: &&Transport| {
                naptr.services.eq_ignore_ascii_case(labels(**transport).0.as_bytes())
            };
            if let Some(&transport) = usable.iter().find(is_offered) {
                offered.push((
                    (naptr.order, naptr.preference),
                    (transport, naptr.replacement.to_ascii()),
                ));
            }
        }
        offered.sort_by_key(|(rank, _)| *rank);
        Ok(match offered.is_empty() {
            true => usable.iter().copied().map(conventional).collect(),
            false => offered.into_iter().map(|(_, service)| service).collect(),
        })
    }

    async fn follow_service(
        &self,
        transport: Transport,
        service: &str,
        found: &mut Located,
    ) -> Result<(), NetError> {
        let mut failure = None;
        let records = self.records(service, RecordType::SRV, found).await?.into_iter();
        let mut servers: Vec<_> = records
            .filter_map(|record| match record {
                // A target of "." says that the service is not offered (RFC 2782).
                RData::SRV(srv) if !srv.target.is_root() => Some(srv),
                _ => None,
            })
            .collect();
        servers.sort_by_key(|srv| srv.priority);
        for srv in servers.into_iter().take(MAX_SERVERS) {
            let host = srv.target.to_ascii();
            let added = self
                .add_host(&host, (transport, srv.port), (srv.priority, srv.weight), found)
                .await;
            failure = added.err().or(failure);
        }
        failure.filter(|_| found.servers.is_empty()).map_or(Ok(()), Err)
    }

    async fn add_host(
        &self,
        host: &str,
        (transport, port): (Transport, u16),
        (priority, weight): (u16, u16),
        found: &mut Located,
    ) -> Result<(), NetError> {
        let addresses = self.0.lookup_ip(host).await?;
        found.valid_until = found.valid_until.min(addresses.valid_until());
        let server =
            |ip| Server { transport, address: SocketAddr::new(ip, port), priority, weight };
        found.servers.extend(addresses.iter().map(server));
        Ok(())
    }

    /// No such records is an answer; no answer is an error.
    async fn records(
        &self,
        name: &str,
        kind: RecordType,
        found: &mut Located,
    ) -> Result<Vec<RData>, NetError> {
        match self.0.lookup(name, kind).await {
            Ok(lookup) => {
                found.valid_until = found.valid_until.min(lookup.valid_until());
                Ok(lookup.answers().iter().map(|record| record.data.clone()).collect())
            }
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}
