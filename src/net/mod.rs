//! SIP over UDP, TCP and TLS, and finding the next hop in DNS.

mod connection;
pub mod dns;
mod identity;
mod listener;
mod own_certificate;
mod pool;
mod sockets;
mod tls;

pub use identity::{ServerIdentity, TlsName, TlsNames};
pub use listener::{ClientCertificates, ListenSettings, Listener};
pub use own_certificate::OwnCertificate;
pub use pool::Limits;
pub use sockets::Sockets;
pub use tls::TlsContexts;

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

use crate::sip::{Malformed, Message, Transport};

/// A path between one of our listeners and one remote socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Flow {
    /// The index of the `[[listen]]` entry.
    pub listener: u8,
    pub transport: Transport,
    pub remote: SocketAddr,
}

impl Flow {
    /// Whether both lead to one host by one transport.
    pub fn is_like(self, other: Self) -> bool {
        (self.remote.ip(), self.transport) == (other.remote.ip(), other.transport)
    }
}

/// Where to send a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hop {
    pub flow: Flow,
    /// Where to connect if the flow's connection is gone, if anywhere.
    pub dial: Option<SocketAddr>,
    pub server: ServerIdentity,
    /// Over TLS, only a connection on which `server` was proved will do, and not any that the
    /// flow's address has opened (RFC 5922 7.3).
    pub needs_proof: bool,
}

impl From<Flow> for Hop {
    fn from(flow: Flow) -> Self {
        Self {
            flow,
            dial: Some(flow.remote),
            server: ServerIdentity::default(),
            needs_proof: false,
        }
    }
}

#[derive(Debug)]
pub struct Inbound {
    pub message: Result<Message, Malformed>,
    pub flow: Flow,
    /// The names that the remote end proved with its TLS certificate.
    pub names: Option<TlsNames>,
}

/// Tells the sender which of its requests could not be delivered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket {
    pub shard: u16,
    pub exchange: u64,
    pub branch: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("the message does not fit in a datagram")]
    TooLarge,
    #[error("the next hop cannot be reached")]
    Unreachable,
}

/// Whoever takes the messages that arrive.
pub trait Receiver: Send + Sync + 'static {
    /// Takes one message, on the thread that read it. `busy` says that more are waiting.
    ///
    /// A stream's message for which there is no room is given back: its sender will not repeat it.
    fn receive(&self, inbound: Inbound, busy: bool) -> Option<Box<Inbound>>;
    fn undelivered(&self, ticket: Ticket);
    /// Whether this address or name is a peer's. Strangers share a small allowance of connections.
    fn knows(&self, remote: SocketAddr, names: Option<&TlsNames>) -> bool;
    /// A panic cost a message while it was being read or handed over.
    fn panicked(&self) {}
    /// Whether any message that came now would have to wait for a millisecond or more.
    fn is_behind(&self) -> bool {
        false
    }
}

/// Keeps a panic in `read` from ending the thread or the task that reads every later message.
fn contained<T>(receiver: &dyn Receiver, read: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(read)).inspect_err(|_| receiver.panicked()).ok()
}
