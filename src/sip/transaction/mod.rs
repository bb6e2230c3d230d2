//! The four transaction state machines of RFC 3261 17, as RFC 6026 corrects them.
//!
//! Each takes events and the time, returns what to send, and has one next deadline.

mod client;
mod server;

pub use client::{Client, Received};
pub use server::Server;

use std::time::{Duration, Instant};

use super::Message;
use super::message::Field;

/// The estimate of a round trip.
pub const T1: Duration = Duration::from_millis(500);
/// The longest gap between retransmissions, except those of an INVITE.
pub const T2: Duration = Duration::from_secs(4);
/// How long a message may stay in the network.
pub const T4: Duration = Duration::from_secs(5);
/// 64 * T1: timers B, D, F, H, J, L and M.
pub const TIMEOUT: Duration = Duration::from_secs(32);

/// What a deadline led to.
#[derive(Debug, PartialEq, Eq)]
pub enum Due<'a> {
    Nothing,
    Retransmit(&'a [u8]),
    /// The other side never answered: timer B, F or H.
    TimedOut,
}

/// A doubling retransmission timer: A, E or G.
#[derive(Debug, Clone, Copy)]
pub struct Backoff {
    pub at: Instant,
    interval: Duration,
}

impl Backoff {
    pub fn start(now: Instant) -> Self {
        Self { at: now + T1, interval: T1 }
    }

    /// Whether it is due; if so, it is set again for twice as long, up to `longest`.
    pub fn fire(&mut self, now: Instant, longest: Duration) -> bool {
        let due = self.at <= now;
        if due {
            self.interval = (self.interval * 2).min(longest);
            self.at = now + self.interval;
        }
        due
    }
}

impl Message {
    /// The memory that keeping it for a transaction takes.
    pub fn weight(&self) -> usize {
        self.bytes.capacity() + self.fields.capacity() * size_of::<Field>()
    }
}

/// The earlier of two optional deadlines.
pub fn earlier(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    a.into_iter().chain(b).min()
}

/// A wait that only absorbs retransmissions is zero on a reliable transport.
fn linger(reliable: bool, wait: Duration) -> Duration {
    if reliable { Duration::ZERO } else { wait }
}
