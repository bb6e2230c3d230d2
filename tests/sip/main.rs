//! The SIP core: on a simulated network, and through the real binary.

#[path = "../support/mod.rs"]
mod support;

mod agent;
mod sim;

mod access;
mod b2bua;
mod bounds;
mod calls;
mod chain;
mod logins;
mod lossy;
mod privacy;
mod properties;
mod proxy;
mod torture;
mod trunks;

mod daemon;
mod streams;
mod tls_names;
mod with_kamailio;
mod with_sipp;

/// The lines of a route that give each in-path mode.
const MODES: [&str; 3] = [PROXY, B2BUA, MASKED];
const PROXY: &str = "mode = \"proxy\"";
const B2BUA: &str = "mode = \"b2bua\"";
const MASKED: &str = "mode = \"b2bua\"\nreplace_call_id = true";
