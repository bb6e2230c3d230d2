//! One peer, ready for calls.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use super::codec::stable_id;
use super::listeners::Listeners;
use super::quota::Usage;
use super::settings::Credentials;
use super::targets::{Destination, Targets};
use super::{PeerSettings, PeerStatus, TargetStatus, rewrite};
use crate::chain::Party;
use crate::input::{Problem, Secret, text};
use crate::net::{Flow, ServerIdentity};
use crate::number::{Number, Plan};
use crate::sip::digest::Algorithm;
use crate::sip::{Host, Message, Name, Transport, syntax};

const FAILOVER_TIMEOUT: Duration = Duration::from_secs(4);
/// Headers without which a message cannot be routed or read.
const ESSENTIAL: [Name; 9] = [
    Name::Via,
    Name::From,
    Name::To,
    Name::CallId,
    Name::CSeq,
    Name::Contact,
    Name::RecordRoute,
    Name::ContentLength,
    Name::MaxForwards,
];

#[derive(Debug)]
pub struct Peer {
    pub id: u32,
    pub party: Arc<Party>,
    pub settings: PeerSettings,
    pub targets: Arc<Targets>,
    pub digest: Option<Account>,
    pub login: Option<Account>,
    pub usage: Arc<Usage>,
    /// Where it last registered from, and until when that holds.
    pub registration: Arc<ArcSwapOption<(Destination, Instant)>>,
}

#[derive(Debug, Clone)]
pub struct Account {
    pub username: String,
    pub password: Secret,
    pub algorithms: Vec<Algorithm>,
}

impl Peer {
    /// `earlier` is this peer before a reload.
    pub(super) fn new(
        name: &str,
        settings: &PeerSettings,
        (listeners, plan, dir): (&Listeners, &Plan, &Path),
        earlier: Option<&Self>,
    ) -> Result<Self, Problem> {
        let at = |key: &str| format!("peer.{name}.{key}");
        check(name, settings, listeners, plan)?;
        let targets =
            Targets::new(settings, listeners).map_err(|problem| problem.at(at("targets")))?;
        let kept = earlier.map(|peer| &peer.targets).filter(|kept| kept.is_same_as(&targets));
        let account = |credentials: &Option<Credentials>, key: &str| {
            let account = credentials.as_ref().map(|credentials| Account::new(credentials, dir));
            account.transpose().map_err(|problem| problem.at(at(key)))
        };
        Ok(Self {
            id: stable_id(name),
            party: Arc::new(settings.party(name)),
            settings: settings.clone(),
            targets: kept.cloned().unwrap_or_else(|| Arc::new(targets)),
            digest: account(&settings.digest, "digest")?,
            login: account(&settings.login, "login")?,
            usage: earlier.map(|peer| peer.usage.clone()).unwrap_or_default(),
            registration: earlier.map(|peer| peer.registration.clone()).unwrap_or_default(),
        })
    }

    pub fn name(&self) -> &str {
        &self.party.name
    }

    /// Whether only its password tells who it is.
    pub fn roams(&self) -> bool {
        self.digest.is_some()
            && self.settings.sources.is_empty()
            && self.settings.tls_names.is_empty()
    }

    /// Whether it tells us where its calls go.
    pub fn registers(&self) -> bool {
        self.digest.is_some() && self.settings.targets.is_empty()
    }

    /// The addresses to try for a call, the best last.
    pub(super) fn destinations(&self, call_key: u64, now: Instant) -> Vec<Destination> {
        match self.registers() {
            true => self.registered(now).into_iter().collect(),
            false => self.targets.order(call_key, self.settings.probe_interval.is_some()),
        }
    }

    /// Those that this request may go to: a `sips:` one leaves only over TLS (RFC 3261 26.2.2).
    pub(super) fn destinations_of(
        &self,
        request: &Message,
        call_key: u64,
        now: Instant,
    ) -> Vec<Destination> {
        let mut destinations = self.destinations(call_key, now);
        if rewrite::is_secure(request.uri_text()) {
            destinations.retain(|destination| destination.hop.flow.transport == Transport::Tls);
        }
        destinations
    }

    pub(super) fn registered(&self, now: Instant) -> Option<Destination> {
        let live = self.registration.load_full().filter(|registration| registration.1 > now);
        live.map(|registration| registration.0.clone())
    }

    /// What its TLS server at this flow's address has to prove.
    pub(super) fn server_identity(&self, flow: Flow) -> ServerIdentity {
        if flow.transport != Transport::Tls {
            return ServerIdentity::default();
        }
        self.targets.on_host_of(flow).map(|hop| hop.server).unwrap_or_else(|| {
            // A wildcard can be matched, but not asked for.
            let name = self.settings.tls_names.iter().find(|name| !name.starts_with('*'));
            let strict = self.settings.strict_tls_names;
            ServerIdentity { name: name.map(|name| name.as_str().into()), strict }
        })
    }

    pub(super) fn failover_timeout(&self) -> Duration {
        self.settings.failover_timeout.unwrap_or(FAILOVER_TIMEOUT)
    }

    pub fn status(&self) -> PeerStatus {
        let status = |destination: &Destination| TargetStatus {
            transport: destination.hop.flow.transport,
            address: destination.hop.flow.remote,
            up: self.settings.probe_interval.map(|_| destination.health.is_up()),
        };
        PeerStatus {
            name: self.name().to_owned(),
            side: self.party.side,
            calls: self.settings.max_calls.map(|_| self.usage.calls()),
            targets: self.targets.all().iter().map(status).collect(),
        }
    }
}

fn check(
    name: &str,
    settings: &PeerSettings,
    listeners: &Listeners,
    plan: &Plan,
) -> Result<(), Problem> {
    let fault = |key: &str, message: String, remedy: &str| {
        Err(Problem::new(message, remedy).at(format!("peer.{name}.{key}")))
    };
    if let Some(interface) = &settings.interface
        && !listeners.all().iter().any(|listener| listener.interface.as_ref() == Some(interface))
    {
        return fault(
            "interface",
            format!("no listener has interface {interface:?}"),
            "give that label to a [[listen]]",
        );
    }
    if let Some(domain) = settings.domain.as_ref().filter(|domain| Host::parse(domain).is_none()) {
        return fault(
            "domain",
            format!("{domain:?} is not a host"),
            "write a name such as sip.example.net",
        );
    }
    for name in &settings.strip_headers {
        let covers = |essential: &Name| rewrite::is_named(name, essential.as_str().as_bytes());
        if !syntax::is_token(name.as_bytes()) || ESSENTIAL.iter().any(covers) {
            let remedy = "name a header that calls can do without, such as User-Agent or X-*";
            return fault("strip_headers", format!("{name:?} cannot be stripped"), remedy);
        }
    }
    for number in settings.extensions.values() {
        if !plan.canonical(number).as_ref().is_some_and(Number::is_global) {
            let message = format!("{number:?} is not a whole telephone number");
            return fault("extensions", message, "write it with its country code: +12025550101");
        }
    }
    for (key, time) in [
        ("probe_interval", settings.probe_interval),
        ("failover_timeout", settings.failover_timeout),
    ] {
        if time.is_some_and(|time| time < Duration::from_millis(100)) {
            return fault(
                key,
                "this time is too short".into(),
                "write 100ms or more, or remove it",
            );
        }
    }
    let redirect = settings.redirect;
    if !(300..400).contains(&redirect.status) || !(300..700).contains(&redirect.nothing_to_add) {
        let remedy = "`status` is 300 to 399, and `nothing_to_add` is 300 to 699";
        return fault("redirect", "this is no status for a redirect".into(), remedy);
    }
    Ok(())
}

impl Account {
    fn new(credentials: &Credentials, dir: &Path) -> Result<Self, Problem> {
        let password = match (&credentials.password, &credentials.password_file) {
            (Some(password), None) => password.clone(),
            (None, Some(file)) => Secret::new(text::read(&dir.join(file))?.trim()),
            _ => {
                let remedy = "set either `password` or `password_file`";
                return Err(Problem::new("there has to be one password", remedy));
            }
        };
        // Older devices read only the first challenge, and know only MD5.
        let algorithms =
            credentials.algorithms.clone().unwrap_or(vec![Algorithm::Md5, Algorithm::Sha256]);
        if password.expose().is_empty() || algorithms.is_empty() {
            return Err(Problem::new("the password or `algorithms` is empty", "fill it in"));
        }
        Ok(Self { username: credentials.username.clone(), password, algorithms })
    }
}
