//! The `[edge]`, `[cluster]`, `[peer.NAME]` and `[[route]]` sections.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use crate::chain::{CallerOrder, Mode, Party, Side, StepName};
use crate::input::{self, Problem, Secret};
use crate::number::Format;
use crate::sip::digest::Algorithm;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// Threads that carry calls; one for each core if absent.
    pub workers: Option<u16>,
    pub strangers: Strangers,
    /// How long the steps may wait for the network, for one request or response.
    #[serde(deserialize_with = "input::duration")]
    pub deadline: Duration,
    /// Timer C.
    #[serde(deserialize_with = "input::duration")]
    pub ring_timeout: Duration,
    #[serde(deserialize_with = "input::duration")]
    pub max_call_age: Duration,
    /// New calls are refused once messages wait this long for a worker.
    #[serde(deserialize_with = "input::duration")]
    pub shed_after: Duration,
    #[serde(deserialize_with = "input::duration")]
    pub drain_timeout: Duration,
    #[serde(deserialize_with = "input::duration")]
    pub stream_timeout: Duration,
    pub max_transactions: usize,
    pub max_dialogs: usize,
    /// For the messages and headers that transactions and B2BUA calls keep.
    pub table_megabytes: usize,
    pub max_connections: usize,
    pub max_connections_per_source: usize,
    /// The realm of our digest challenges.
    pub realm: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            workers: None,
            strangers: Strangers::Refuse,
            deadline: Duration::from_secs(3),
            // RFC 3261 16.6 asks for more than three minutes.
            ring_timeout: Duration::from_secs(185),
            max_call_age: Duration::from_secs(12 * 3600),
            shed_after: Duration::from_millis(100),
            drain_timeout: Duration::from_secs(30),
            stream_timeout: Duration::from_secs(10),
            max_transactions: 2_000_000,
            max_dialogs: 1_000_000,
            table_megabytes: 2048,
            max_connections: 10_000,
            max_connections_per_source: 1_000,
            realm: "callgate".into(),
        }
    }
}

impl Settings {
    pub(super) fn workers(&self) -> u16 {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        self.workers.unwrap_or(u16::try_from(cores).unwrap_or(u16::MAX))
    }

    pub(super) fn table_bytes(&self) -> usize {
        self.table_megabytes.saturating_mul(1 << 20)
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        let zeros = [
            ("workers", self.workers == Some(0)),
            ("deadline", self.deadline.is_zero()),
            ("ring_timeout", self.ring_timeout.is_zero()),
            ("max_call_age", self.max_call_age.is_zero()),
            ("shed_after", self.shed_after.is_zero()),
            ("stream_timeout", self.stream_timeout.is_zero()),
            ("max_transactions", self.max_transactions == 0),
            ("max_dialogs", self.max_dialogs == 0),
            ("table_megabytes", self.table_megabytes == 0),
            ("max_connections", self.max_connections == 0),
            ("max_connections_per_source", self.max_connections_per_source == 0),
        ];
        if let Some((key, _)) = zeros.iter().find(|(_, is_zero)| *is_zero) {
            let remedy = "write a larger value, or remove the line; zero does not mean unlimited";
            return Err(
                Problem::new("no call could pass with zero", remedy).at(format!("edge.{key}"))
            );
        }
        if self.realm.contains(|c: char| c.is_control() || matches!(c, '"' | '\\')) {
            return Err(
                Problem::new("a realm cannot hold quotes", "write your domain").at("edge.realm")
            );
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Strangers {
    Refuse,
    Ignore,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ClusterSettings {
    /// The secret that all nodes share. Without it a node makes its own in `state_dir`.
    pub secret_file: Option<PathBuf>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PeerSettings {
    pub side: Side,
    #[serde(default, deserialize_with = "input::one_or_many")]
    pub sources: Vec<String>,
    #[serde(default, deserialize_with = "input::one_or_many")]
    pub tls_names: Vec<String>,
    /// Read its certificate by RFC 5922 alone: `sip:` URIs first, and no wildcards.
    #[serde(default)]
    pub strict_tls_names: bool,
    /// SIP URIs, which may have `priority` and `weight` parameters.
    #[serde(default, deserialize_with = "input::one_or_many")]
    pub targets: Vec<String>,
    /// The `interface` of the listeners that calls to this peer leave by.
    pub interface: Option<String>,
    /// The host to put in the Request-URI.
    pub domain: Option<String>,
    /// Send only to where the peer's messages come from, whatever its headers say.
    #[serde(default)]
    pub nat: bool,
    #[serde(default)]
    pub trusted: bool,
    pub sees_private: Option<bool>,
    #[serde(default)]
    pub caller_order: CallerOrder,
    /// The list of numbers that it may present.
    pub numbers: Option<PathBuf>,
    /// Calling extensions, and the number that each stands for.
    #[serde(default)]
    pub extensions: BTreeMap<String, String>,
    pub number_format: Option<Format>,
    #[serde(default, deserialize_with = "input::one_or_many")]
    pub strip_headers: Vec<String>,
    pub max_calls: Option<u32>,
    pub max_calls_per_second: Option<u32>,
    #[serde(default, deserialize_with = "input::optional_duration")]
    pub probe_interval: Option<Duration>,
    #[serde(default, deserialize_with = "input::optional_duration")]
    pub failover_timeout: Option<Duration>,
    /// Give it the 503 of a next hop, which otherwise becomes 500 (RFC 3261 16.7).
    #[serde(default)]
    pub pass_503: bool,
    /// What it has to prove to us.
    pub digest: Option<Credentials>,
    /// What we prove to it when it challenges us, in B2BUA mode.
    pub login: Option<Credentials>,
    #[serde(default)]
    pub redirect: RedirectSettings,
    #[serde(default)]
    pub verify: crate::stir::settings::PeerVerify,
    #[serde(default)]
    pub sign: crate::stir::settings::PeerSign,
    #[serde(default)]
    pub call_info: crate::stir::settings::PeerCallInfo,
    #[serde(default)]
    pub vvp: crate::vvp::PeerSettings,
    #[serde(default)]
    pub screen: crate::redress::settings::PeerScreen,
    #[serde(default)]
    pub announce: crate::redress::settings::PeerAnnounce,
}

impl PeerSettings {
    pub fn party(&self, name: &str) -> Party {
        Party {
            name: name.to_owned(),
            side: self.side,
            trusted: self.trusted,
            sees_private: self.sees_private.unwrap_or(self.trusted),
            caller_order: self.caller_order,
        }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Credentials {
    pub username: String,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    /// In the order of preference.
    pub algorithms: Option<Vec<Algorithm>>,
}

/// How a peer is answered in redirect mode.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct RedirectSettings {
    pub status: u16,
    pub nothing_to_add: u16,
    /// Escape the headers inside the Contact URI.
    pub in_contact: bool,
}

impl Default for RedirectSettings {
    fn default() -> Self {
        Self { status: 302, nothing_to_add: 503, in_contact: false }
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouteSettings {
    pub from: String,
    /// Only redirect mode can do without it.
    pub to: Option<String>,
    #[serde(default)]
    pub mode: Mode,
    #[serde(default)]
    pub chain: Vec<StepName>,
    /// Prefixes of the calling number; any number if empty.
    #[serde(default, deserialize_with = "input::one_or_many")]
    pub calling: Vec<String>,
    #[serde(default, deserialize_with = "input::one_or_many")]
    pub called: Vec<String>,
    /// In B2BUA mode, give the callee a Call-ID that shows nothing of the caller's.
    #[serde(default)]
    pub replace_call_id: bool,
}

impl RouteSettings {
    /// The peer whose settings count on the callee's side.
    pub fn callee(&self) -> &str {
        self.to.as_deref().unwrap_or(&self.from)
    }
}
