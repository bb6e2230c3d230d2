//! The listeners, peers and routes of one reading of the settings. A reload replaces it whole.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;

use super::codec::stable_id;
use super::listeners::Listeners;
use super::routes::{Route, Routes};
use super::sources::{Source, Sources};
use super::{ClusterSettings, Peer, PeerSettings, RouteSettings, Secret, Settings};
use crate::chain::{Chain, Mode};
use crate::input::Problem;
use crate::net::{self, Limits, ListenSettings, TlsContexts, TlsNames};
use crate::number::Plan;
use crate::sip::digest::Algorithm;

/// The sections of the settings file that make a border.
#[derive(Clone, Copy)]
pub struct Sections<'a> {
    pub listen: &'a [ListenSettings],
    pub edge: &'a Settings,
    pub cluster: &'a ClusterSettings,
    pub dns: &'a net::dns::Settings,
    pub peers: &'a BTreeMap<String, PeerSettings>,
    pub routes: &'a [RouteSettings],
    pub dir: &'a Path,
}

pub struct Border {
    pub settings: Settings,
    pub plan: Arc<Plan>,
    pub routes: Routes,
    /// The secret of `[cluster]`.
    pub shared_secret: Option<Secret>,
    pub(super) listeners: Listeners,
    pub(super) tls: TlsContexts,
    pub(super) dns: net::dns::Settings,
    /// What the peers with no fixed address are challenged with.
    pub(super) roaming_algorithms: Vec<Algorithm>,
    pub(super) has_b2bua: bool,
    peers: HashMap<u32, Arc<Peer>>,
    sources: Sources,
    tls_names: HashMap<String, u32>,
    usernames: HashMap<String, u32>,
    /// Stands in for a peer that was removed from the settings while it had calls.
    former: Arc<Peer>,
}

impl Border {
    /// `chains` has one for each route. `previous` is the border that this one is to replace.
    pub fn new(
        sections: Sections<'_>,
        plan: Arc<Plan>,
        chains: &[Chain],
        previous: Option<&Self>,
    ) -> Result<Self, Vec<Problem>> {
        let mut border = Self::empty(sections, plan).map_err(|problem| vec![problem])?;
        let peers = sections.peers.iter().filter_map(|(name, settings)| {
            let earlier = previous.and_then(|border| border.peers.get(&stable_id(name)));
            let context = (&border.listeners, &*border.plan, sections.dir);
            let peer = Peer::new(name, settings, context, earlier.map(Arc::as_ref));
            peer.and_then(|peer| border.add_peer(peer)).err()
        });
        let mut problems: Vec<Problem> = peers.collect();
        if problems.is_empty() {
            let routes = sections.routes.iter().zip(chains).enumerate();
            problems.extend(routes.filter_map(|(index, (settings, chain))| {
                border.add_route(index, settings, chain.clone()).err()
            }));
        }
        problems.extend(previous.and_then(|previous| border.check_replaces(previous).err()));
        if problems.is_empty() { Ok(border) } else { Err(problems) }
    }

    fn empty(sections: Sections<'_>, plan: Arc<Plan>) -> Result<Self, Problem> {
        sections.edge.check()?;
        let listeners = Listeners::new(sections.listen)?;
        let secret_file = sections.cluster.secret_file.as_ref();
        let shared_secret = secret_file.map(|file| Secret::shared(&sections.dir.join(file)));
        let context = (&listeners, &*plan, sections.dir);
        let former = Peer::new("(removed)", &PeerSettings::default(), context, None)?;
        Ok(Self {
            settings: sections.edge.clone(),
            plan,
            routes: Routes::default(),
            shared_secret: shared_secret.transpose().map_err(|p| p.at("cluster.secret_file"))?,
            listeners,
            tls: TlsContexts::load(sections.listen, sections.dir)?,
            dns: sections.dns.clone(),
            roaming_algorithms: Vec::new(),
            has_b2bua: sections.routes.iter().any(|route| route.mode == Mode::B2bua),
            peers: HashMap::default(),
            sources: Sources::default(),
            tls_names: HashMap::default(),
            usernames: HashMap::default(),
            former: Arc::new(former),
        })
    }

    fn add_peer(&mut self, peer: Peer) -> Result<(), Problem> {
        let peer = Arc::new(peer);
        let at = |key: &str| format!("peer.{}.{key}", peer.name());
        if let Some(other) = self.peers.insert(peer.id, peer.clone()) {
            let message = format!("this name has the same hash as {:?}", other.name());
            return Err(Problem::new(message, "rename one of the two").at(at("side")));
        }
        let taken = |other: Option<u32>, what: &str, key: &str| match other {
            Some(other) if other != peer.id => {
                let message = format!("{what} belongs to peer {:?} too", self.peers[&other].name());
                Err(Problem::new(message, "keep it in one peer; a source may have a port")
                    .at(at(key)))
            }
            _ => Ok(()),
        };
        for text in &peer.settings.sources {
            let source = Source::parse(text).map_err(|problem| problem.at(at("sources")))?;
            taken(self.sources.insert(source, peer.id), text, "sources")?;
        }
        for name in &peer.settings.tls_names {
            taken(self.tls_names.insert(name.to_ascii_lowercase(), peer.id), name, "tls_names")?;
        }
        if let Some(account) = peer.digest.as_ref().filter(|_| peer.roams()) {
            let name = &account.username;
            taken(self.usernames.insert(name.clone(), peer.id), name, "digest")?;
            for algorithm in &account.algorithms {
                if !self.roaming_algorithms.contains(algorithm) {
                    self.roaming_algorithms.push(*algorithm);
                }
            }
        }
        Ok(())
    }

    fn add_route(
        &mut self,
        index: usize,
        settings: &RouteSettings,
        chain: Chain,
    ) -> Result<(), Problem> {
        let peer = |name| self.peer(stable_id(name)).clone();
        let ends = (peer(&settings.from), peer(settings.callee()));
        let route = Route::new(index, settings, ends, chain)?;
        // A file with no listener serves only `explain` or the API.
        if !self.listeners.all().is_empty() {
            let (from, to) = (&route.from, &route.to);
            if from.settings.sources.is_empty()
                && from.settings.tls_names.is_empty()
                && !from.roams()
            {
                let message = format!("no request can be known to come from {:?}", from.name());
                return Err(Problem::new(
                    message,
                    "give that peer `sources`, `tls_names` or `digest`",
                )
                .at(format!("route.{index}.from")));
            }
            if route.mode != Mode::Redirect && to.settings.targets.is_empty() && !to.registers() {
                let message = format!("peer {:?} has no address to send to", to.name());
                return Err(Problem::new(message, "give that peer `targets`")
                    .at(format!("route.{index}.to")));
            }
        }
        self.routes.push(route);
        Ok(())
    }

    /// Sockets, threads and the secret last as long as the process.
    fn check_replaces(&self, previous: &Self) -> Result<(), Problem> {
        let changes = [
            ("listen", self.listeners != previous.listeners),
            ("edge.workers", self.settings.workers != previous.settings.workers),
            ("cluster.secret_file", self.shared_secret != previous.shared_secret),
        ];
        changes.iter().find(|(_, changed)| *changed).map_or(Ok(()), |(setting, _)| {
            let remedy = "restart callgate, or undo this change";
            Err(Problem::new("a reload cannot change this", remedy).at(*setting))
        })
    }

    /// What is legal, and probably not meant.
    pub fn warnings(&self) -> Vec<Problem> {
        let mut catch_alls = HashMap::default();
        let shadowed = self.routes.all.iter().enumerate().filter_map(|(index, route)| {
            let earlier = catch_alls.get(&route.from.id).copied();
            if route.takes_all() {
                catch_alls.entry(route.from.id).or_insert(index + 1);
            }
            let message = format!("route {} takes all these calls first", earlier?);
            Some(Problem::new(message, "move this route above it").at(format!("route.{index}")))
        });
        shadowed.collect()
    }

    pub fn peers(&self) -> impl Iterator<Item = &Arc<Peer>> {
        self.peers.values()
    }

    pub(super) fn peer(&self, id: u32) -> &Arc<Peer> {
        self.peers.get(&id).unwrap_or(&self.former)
    }

    /// The peer that proved one of these TLS names, or else that has this address.
    pub fn sender(&self, remote: SocketAddr, names: Option<&TlsNames>) -> Option<&Arc<Peer>> {
        let named = names.into_iter().flat_map(|names| names.iter()).find_map(|proved| {
            let peer = self.peers.get(self.tls_names.get(&proved.name)?)?;
            (proved.is_sip_domain || !peer.settings.strict_tls_names).then_some(peer)
        });
        named.or_else(|| self.peers.get(&self.sources.owner(remote)?))
    }

    pub(super) fn roaming_peer(&self, username: &str) -> Option<&Arc<Peer>> {
        self.peers.get(self.usernames.get(username)?)
    }

    /// Whether the settings give this address to `peer`.
    pub(super) fn belongs_to(&self, address: SocketAddr, peer: &Peer) -> bool {
        self.sources.owner(address) == Some(peer.id) || peer.targets.has(address)
    }

    pub(super) fn limits(&self) -> Limits {
        Limits {
            connections: self.settings.max_connections,
            connections_per_source: self.settings.max_connections_per_source,
            stream_timeout: self.settings.stream_timeout,
        }
    }
}
