//! KERI version 1 as it is found on the wire: CESR text streams of JSON messages, key event logs,
//! credential registries and ACDC graphs. It has no sockets and no clock.

mod attachments;
mod controller;
mod credential;
mod event;
mod fault;
mod graph;
mod key;
mod log;
mod logs;
pub mod primitive;
mod registry;
pub mod said;
mod stream;
mod threshold;

pub use controller::{Controller, Keys, location_reply};
pub use credential::{Credential, Edge};
pub use event::{KeyState, Seal};
pub use fault::{Fault, FaultKind};
pub use graph::{Failure, Graph, Judgement, Link, MAX_CREDENTIALS, MAX_DEPTH, Node};
pub use key::{Algorithm, Key, SigningKey, signature_checks};
pub use log::Log;
pub use logs::Logs;
pub use stream::{Location, MAX_STREAM_BYTES, Stream};

#[cfg(test)]
mod tests;
