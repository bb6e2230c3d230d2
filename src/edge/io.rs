//! What goes into a core and what comes out, so that a simulation can stand in for the world.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Peer;
use super::request::Arrival;
use super::targets::Destination;
use crate::chain::{BoxFuture, Call, EarlyMedia, Passage};
use crate::net::{Hop, Inbound, SendError, Ticket};
use crate::sip::Message;
use crate::store;

/// Timers run on the first clock, which never jumps.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Now {
    pub fn real() -> Self {
        Self { instant: Instant::now(), wall: Timestamp::now() }
    }

    pub(super) fn wall_at(self, instant: Instant) -> Timestamp {
        let ahead = instant.saturating_duration_since(self.instant);
        self.wall.checked_add(ahead).unwrap_or(Timestamp::MAX)
    }

    /// A time that has passed is now.
    pub(super) fn instant_at(self, wall: Timestamp) -> Instant {
        self.instant + Duration::try_from(wall.duration_since(self.wall)).unwrap_or_default()
    }
}

pub enum Event {
    Message {
        inbound: Inbound,
        /// From [`super::Secret::call_key`].
        key: u64,
        /// How long it waited for this core, and how many wait behind it.
        backlog: (Duration, usize),
    },
    Undelivered(Ticket),
    Finished(Finished),
    Probe(Box<Probe>),
}

pub struct Probe {
    pub peer: Arc<Peer>,
    pub destination: Destination,
    pub call_id: String,
}

/// The result of work that may have had to wait.
pub struct Finished(pub(super) Work);

pub(super) enum Work {
    /// There is no passage if a step panicked, or was stopped.
    Request {
        exchange: u64,
        call: Box<Call>,
        passage: Option<Passage>,
    },
    Response {
        exchange: u64,
        call: Box<Call>,
        response: Box<Message>,
        media: Option<EarlyMedia>,
        /// A step panicked, or was stopped.
        failed: bool,
    },
    Media {
        exchange: u64,
    },
    Recall {
        arrival: Box<Arrival>,
        found: Result<Option<Vec<u8>>, store::Error>,
    },
    Reread {
        group: u64,
        stored: Result<Option<Vec<u8>>, store::Error>,
    },
}

pub trait Io: Send + Sync {
    fn send(&self, hop: &Hop, wire: &[u8], ticket: Option<Ticket>) -> Result<(), SendError>;
    /// Runs `work`, and gives its result to this shard's core as [`Event::Finished`].
    fn spawn(&self, shard: u16, work: BoxFuture<'static, Finished>);
}
