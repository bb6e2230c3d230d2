//! What the edge tells the rest of the program.

use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;

use crate::chain::{Call, Side};
use crate::sip::{Message, Transport};

/// Is called on the SIP threads, so it must never block.
pub trait Observer: Send + Sync + 'static {
    /// A request outside a dialog that had a route got its final response.
    fn answered(&self, _report: Report) {}
    /// A request was refused before it reached a chain.
    fn refused(&self, _refused: &Refused<'_>) {}
    fn hung_up(&self, _hangup: &Hangup<'_>) {}
    /// Every message that is received or sent.
    fn packet(&self, _packet: &Packet<'_>) {}
}

/// An observer that keeps nothing.
impl Observer for () {}

#[derive(Debug)]
pub struct Report {
    /// The same for every message of a call, on both sides.
    pub key: u64,
    /// With the request as it left the chain, and the steps' findings.
    pub call: Box<Call>,
    pub started: Timestamp,
    pub status: u16,
    /// The last target that was tried. None if the edge answered without trying one.
    pub target: Option<SocketAddr>,
    /// From the request's arrival until its chain was done.
    pub delay: Duration,
    /// From the request's arrival until its final response.
    pub elapsed: Duration,
}

#[derive(Debug, Clone, Copy)]
pub struct Refused<'a> {
    pub key: u64,
    pub at: Timestamp,
    pub peer: Option<&'a str>,
    pub source: SocketAddr,
    pub why: Refusal,
    /// None if it got no answer.
    pub status: Option<u16>,
    /// As much of it as could be read.
    pub request: &'a Message,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Refusal {
    Malformed,
    Stranger,
    BadCredentials,
    NoRoute,
    NoDialog,
    Loop,
    Unsupported,
    CallRate,
    CallLimit,
    Overload,
    Draining,
}

impl Refusal {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Stranger => "stranger",
            Self::BadCredentials => "bad_credentials",
            Self::NoRoute => "no_route",
            Self::NoDialog => "no_dialog",
            Self::Loop => "loop",
            Self::Unsupported => "unsupported",
            Self::CallRate => "call_rate",
            Self::CallLimit => "call_limit",
            Self::Overload => "overload",
            Self::Draining => "draining",
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Hangup<'a> {
    pub key: u64,
    /// As the caller knows it.
    pub call_id: &'a [u8],
    pub by: EndedBy,
    pub at: Timestamp,
    /// Known only in B2BUA mode.
    pub answered_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum EndedBy {
    Caller,
    Callee,
    SessionTimer,
    MaxAge,
}

#[derive(Debug, Clone, Copy)]
pub struct Packet<'a> {
    pub key: u64,
    pub at: Timestamp,
    pub inbound: bool,
    pub transport: Transport,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub wire: &'a [u8],
}

/// The sizes of the tables, and counts since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stats {
    pub transactions: usize,
    /// Transactions with no final response yet.
    pub pending: usize,
    /// Calls in B2BUA mode.
    pub dialogs: usize,
    /// Calls that count toward a peer's `max_calls`.
    pub counted_calls: usize,
    /// What transactions and dialogs keep of messages.
    pub table_bytes: usize,
    pub timers: usize,
    pub connections: usize,
    /// Messages that wait for a worker.
    pub queued: usize,
    pub received: u64,
    pub sent: u64,
    pub retransmitted: u64,
    pub failovers: u64,
    /// Messages lost to a full queue, or to full tables.
    pub dropped: u64,
    pub panics: u64,
}

#[derive(Debug, Clone)]
pub struct PeerStatus {
    pub name: String,
    pub side: Side,
    /// Calls in progress; counted only for a peer with `max_calls`.
    pub calls: Option<u32>,
    pub targets: Vec<TargetStatus>,
}

#[derive(Debug, Clone, Copy)]
pub struct TargetStatus {
    pub transport: Transport,
    pub address: SocketAddr,
    /// None if it is not probed.
    pub up: Option<bool>,
}
