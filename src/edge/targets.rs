//! Where a peer's calls go: its targets, what DNS makes of them, and the order to try them in.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::PeerSettings;
use super::listeners::Listeners;
use crate::input::Problem;
use crate::mutex::lock;
use crate::net::dns::Server;
use crate::net::{Flow, Hop, ServerIdentity};
use crate::sip::{Transport, Uri, syntax};

/// The most addresses that one request is tried at.
const MAX_ATTEMPTS: usize = 16;
/// Probes in a row that have to fail before a target is down.
const MISSES: u8 = 2;
/// How long large requests go straight to UDP after TCP failed.
const TCP_REST: Duration = Duration::from_secs(60);

/// One entry of `targets`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    pub uri: String,
    priority: u16,
    weight: u16,
}

/// One address that a request can be sent to.
#[derive(Debug, Clone)]
pub struct Destination {
    pub hop: Hop,
    /// What stands for it in a Request-URI.
    pub host: Arc<str>,
    /// Whether a large request tries TCP first.
    pub may_use_tcp: bool,
    pub health: Arc<Health>,
    /// Its target's priority, then its own in DNS.
    priority: (u16, u16),
    weight: f64,
    target: usize,
}

#[derive(Debug, Default)]
pub struct Health {
    misses: AtomicU8,
    tcp_failed: Mutex<Option<Instant>>,
}

#[derive(Debug)]
pub struct Targets {
    pub written: Vec<Target>,
    interface: Option<String>,
    strict_tls_names: bool,
    listeners: Listeners,
    destinations: ArcSwap<Vec<Destination>>,
}

impl Targets {
    pub fn new(peer: &PeerSettings, listeners: &Listeners) -> Result<Self, Problem> {
        let (written, interface) = (&peer.targets, peer.interface.as_deref());
        // With no priority or weight anywhere, the order of the list counts.
        let ranked = written.iter().any(|uri| uri.contains(";priority") || uri.contains(";weight"));
        let parse = |(position, text): (u16, &String)| {
            Target::parse(text.trim(), if ranked { 0 } else { position })
        };
        let targets = Self {
            written: (0..=u16::MAX).zip(written).map(parse).collect::<Result<_, _>>()?,
            interface: interface.map(str::to_owned),
            strict_tls_names: peer.strict_tls_names,
            listeners: listeners.clone(),
            destinations: ArcSwap::default(),
        };
        for (index, uri) in targets.uris() {
            let transport = uri.transport().unwrap_or(Transport::Udp);
            let Some(address) = uri.host.address(transport) else { continue };
            let server = |transport| [Server { transport, address, priority: 0, weight: 1 }];
            // With no UDP listener, a target that states no transport is reached over TCP.
            let reachable = targets.set(index, &server(transport))
                || (uri.transport().is_none() && targets.set(index, &server(Transport::Tcp)));
            if !reachable && !listeners.all().is_empty() {
                let family = if address.is_ipv4() { "IPv4" } else { "IPv6" };
                let on =
                    interface.map(|name| format!(" and interface {name:?}")).unwrap_or_default();
                let remedy = format!(
                    "add a [[listen]] with transport \"{transport}\", an {family} address{on}"
                );
                return Err(Problem::new(format!("no listener can send to {}", uri.text), remedy));
            }
        }
        Ok(targets)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.written == other.written
            && self.interface == other.interface
            && self.strict_tls_names == other.strict_tls_names
    }

    pub fn uris(&self) -> impl Iterator<Item = (usize, Uri<'_>)> {
        let uris = self.written.iter().map(|target| Uri::parse(&target.uri));
        uris.enumerate().filter_map(|(index, uri)| Some((index, uri?)))
    }

    /// Replaces the addresses of one target. False if no listener reaches any of them.
    pub fn set(&self, index: usize, servers: &[Server]) -> bool {
        let target = &self.written[index];
        let Some(uri) = Uri::parse(&target.uri) else { return false };
        let port = uri.host.port.map(|port| format!(":{port}")).unwrap_or_default();
        let host: Arc<str> = [uri.host.name, &port].concat().into();
        // The name that was looked up is the one to prove, not the SRV target (RFC 5922 4).
        let name = uri.host.ip().is_none().then(|| uri.host.name.into());
        let identity = ServerIdentity { name, strict: self.strict_tls_names };
        let known = self.all();
        let destination = |server: &Server| {
            let interface = self.interface.as_deref();
            let flow = self.listeners.flow(server.transport, server.address, interface)?;
            let health = known.iter().find(|known| known.hop.flow == flow);
            let peers = servers.iter().filter(|other| other.priority == server.priority);
            let total: f64 = peers.map(|other| share(other.weight)).sum();
            Some(Destination {
                hop: Hop { server: identity.clone(), needs_proof: true, ..flow.into() },
                host: host.clone(),
                may_use_tcp: flow.transport == Transport::Udp && uri.transport().is_none(),
                health: health.map(|known| known.health.clone()).unwrap_or_default(),
                priority: (target.priority, server.priority),
                weight: share(target.weight) * share(server.weight) / total,
                target: index,
            })
        };
        let found: Vec<Destination> = servers.iter().filter_map(destination).collect();
        self.destinations.rcu(|all| {
            let others = all.iter().filter(|destination| destination.target != index);
            others.chain(&found).cloned().collect::<Vec<_>>()
        });
        !found.is_empty()
    }

    pub fn all(&self) -> Arc<Vec<Destination>> {
        self.destinations.load_full()
    }

    /// The addresses to try, the best last. One call always draws the same order. Those that are
    /// down are tried too, after the others: a probe can be wrong.
    pub fn order(&self, call_key: u64, is_probed: bool) -> Vec<Destination> {
        let mut order = Vec::clone(&self.destinations.load());
        if order.len() > 1 {
            let mut random = fastrand::Rng::with_seed(call_key);
            order.sort_by_key(|destination| (destination.target, destination.hop.flow.remote));
            // The shortest of these draws falls to each in proportion to its weight.
            order.sort_by_cached_key(|destination| {
                let draw = (1.0 - random.f64()).ln().abs() / destination.weight;
                (is_probed && !destination.health.is_up(), destination.priority, draw.to_bits())
            });
            order.truncate(MAX_ATTEMPTS);
            order.reverse();
        }
        order
    }

    pub fn has(&self, address: SocketAddr) -> bool {
        self.destinations.load().iter().any(|destination| destination.hop.flow.remote == address)
    }

    /// The hop of a target on the same host and transport as `flow`.
    pub fn on_host_of(&self, flow: Flow) -> Option<Hop> {
        let all = self.destinations.load();
        let hops =
            all.iter().map(|destination| &destination.hop).filter(|hop| hop.flow.is_like(flow));
        hops.min_by_key(|hop| hop.flow.remote != flow.remote).cloned()
    }
}

/// Weight 0 has a very small chance (RFC 2782).
fn share(weight: u16) -> f64 {
    f64::from(weight).max(1e-6)
}

impl Target {
    fn parse(text: &str, position: u16) -> Result<Self, Problem> {
        let uri = Uri::parse(text).filter(Uri::is_sip).ok_or_else(|| {
            let remedy =
                "write sip:192.0.2.1:5060, sip:[2001:db8::1];transport=tcp or sips:sbc.example.net";
            Problem::new(format!("{text:?} is not a SIP URI"), remedy)
        })?;
        if uri.params.get("transport").is_some() && uri.transport().is_none() {
            let message = format!("the transport of {text} is unknown");
            return Err(Problem::new(message, "write transport=udp, tcp or tls"));
        }
        let number = |name: &str, default| match uri.params.get(name) {
            None => Ok(default),
            Some(value) => syntax::number(value).ok_or_else(|| {
                Problem::new(format!("the {name} of {text} is no number"), "write 0 to 65535")
            }),
        };
        let (priority, weight) = (number("priority", position)?, number("weight", 1)?);
        Ok(Self { uri: text.to_owned(), priority, weight })
    }
}

impl Destination {
    /// Where a peer with no fixed address registered from.
    pub fn registered(hop: Hop, host: &str) -> Self {
        let (host, health) = (host.into(), Arc::default());
        Self { hop, host, may_use_tcp: false, health, priority: (0, 0), weight: 1.0, target: 0 }
    }
}

impl Health {
    pub fn is_up(&self) -> bool {
        self.misses.load(Relaxed) < MISSES
    }

    /// Notes a probe's result, and returns whether the target went up or down by it.
    pub fn probed(&self, answered: bool) -> bool {
        let was_up = self.is_up();
        let misses = if answered { 0 } else { self.misses.load(Relaxed).saturating_add(1) };
        self.misses.store(misses, Relaxed);
        was_up != self.is_up()
    }

    pub fn note_tcp_failure(&self, now: Instant) {
        *lock(&self.tcp_failed) = Some(now);
    }

    pub fn takes_tcp(&self, now: Instant) -> bool {
        let failed = *lock(&self.tcp_failed);
        failed.is_none_or(|failed| now >= failed + TCP_REST)
    }
}
