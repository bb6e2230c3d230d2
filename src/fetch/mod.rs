//! The one HTTP client, and its cache.
//!
//! URLs in a call are chosen by strangers, so the client checks the address that it really
//! connects to, and bounds size, time and each peer's share.

mod address;
mod cache;
mod client;
mod error;
mod policy;
mod quota;

pub use address::is_public;
pub use cache::{Cache, Loaded, Stats};
pub use client::{Fetcher, Request, Response};
pub use error::Error;
pub use policy::Policy;

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use crate::input;

/// `[fetch]`
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// CA certificates for HTTPS, beside the system's.
    pub extra_roots: Vec<PathBuf>,
    /// Private networks that a stranger's URL may lead to.
    #[serde(deserialize_with = "networks")]
    pub allow_networks: Vec<IpNet>,
    /// For one fetch, from the name look-up to the last byte. A call stops waiting sooner.
    #[serde(deserialize_with = "input::duration")]
    pub timeout: Duration,
    /// Fetches under way for the calls of one peer. One host may have a quarter of them.
    pub max_per_peer: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            extra_roots: Vec::new(),
            allow_networks: Vec::new(),
            timeout: Duration::from_secs(10),
            max_per_peer: 256,
        }
    }
}

fn networks<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<IpNet>, D::Error> {
    let network = |text: &String| {
        let text = text.trim();
        text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
            D::Error::custom(format!("{text:?} is not an address or a block such as 10.1.0.0/16"))
        })
    };
    Vec::<String>::deserialize(source)?.iter().map(network).collect()
}
