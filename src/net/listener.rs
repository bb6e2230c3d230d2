//! The `[[listen]]` entries.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use crate::input::Problem;
use crate::sip::{Host, Transport};

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListenSettings {
    pub transport: Transport,
    pub address: SocketAddr,
    /// The host, with an optional port, that peers reach this listener at.
    pub advertise: Option<String>,
    /// A label by which a peer chooses this listener.
    pub interface: Option<String>,
    /// Our TLS certificate, followed by its intermediates.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// The roots that peers' TLS certificates must lead to.
    pub ca: Option<PathBuf>,
    pub client_certificates: Option<ClientCertificates>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ClientCertificates {
    Off,
    Optional,
    Required,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listener {
    pub transport: Transport,
    pub address: SocketAddr,
    /// `host:port`, as it stands in Via, Record-Route and Contact.
    pub advertised: String,
    /// `advertised` comes from the settings, and may be another host than `address`.
    pub is_translated: bool,
    pub interface: Option<String>,
}

impl Listener {
    pub fn new(settings: &ListenSettings, index: usize) -> Result<Self, Problem> {
        let at = |key: &str| format!("listen.{index}.{key}");
        let address = settings.address;
        if address.port() == 0 {
            return Err(Problem::new(
                "port 0 cannot be reached by peers",
                "use 5060, or 5061 for TLS",
            )
            .at(at("address")));
        }
        let advertised = match &settings.advertise {
            Some(text) => {
                let host = Host::parse(text).ok_or_else(|| {
                    let remedy = "write a name or an address, with an optional port: 192.0.2.1:5060 or [2001:db8::1]";
                    Problem::new(format!("{text:?} is not a host"), remedy).at(at("advertise"))
                })?;
                format!("{}:{}", host.name, host.port.unwrap_or(address.port()))
            }
            None if address.ip().is_unspecified() => {
                let message = format!("peers cannot be told to send to {address}");
                return Err(Problem::new(message, "listen on one address, or set `advertise`")
                    .at(at("address")));
            }
            None => address.to_string(),
        };
        Ok(Self {
            transport: settings.transport,
            address,
            advertised,
            is_translated: settings.advertise.is_some(),
            interface: settings.interface.clone(),
        })
    }

    /// Whether a URI's host and port name this listener.
    pub fn is_named_by(&self, host: Host<'_>) -> bool {
        let port = host.port.unwrap_or(self.transport.default_port());
        let ip = host.ip();
        let advertised = |ours: Host<'_>| {
            ours.port == Some(port)
                && (ours.name.eq_ignore_ascii_case(host.name) || (ip.is_some() && ip == ours.ip()))
        };
        (ip == Some(self.address.ip().to_canonical()) && port == self.address.port())
            || (self.is_translated && Host::parse(&self.advertised).is_some_and(advertised))
    }

    /// Our URI with this user part, which may be empty.
    pub fn uri(&self, secure: bool, user: &str) -> String {
        let at = if user.is_empty() { "" } else { "@" };
        let (scheme, transport) = match self.transport {
            Transport::Udp => ("sip:", ""),
            Transport::Tcp => ("sip:", ";transport=tcp"),
            Transport::Tls if secure => ("sips:", ""),
            Transport::Tls => ("sip:", ";transport=tls"),
        };
        [scheme, user, at, &self.advertised, transport].concat()
    }
}
