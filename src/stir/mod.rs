//! PASSporTs in SIP (RFC 8224, RFC 8225) and their extensions: shaken, div, rph and rcd.

mod claims;
mod compact;
mod credential;
mod diversion;
mod identity;
mod passport;
mod plain;
pub mod priority;
pub mod rcd;
mod reason;
pub mod settings;
mod signalling;
mod third_party;
mod token;
mod verifier;

pub use claims::{Attest, Identifier, Kind};
pub use credential::{Credential, base_claims};
pub use diversion::{MAX_DIVERSIONS, missing_diversions};
pub use identity::Identity;
pub use passport::Passport;
pub use plain::PlainShaken;
pub use reason::{Reason, Verstat};
pub use signalling::{Signalling, date, format_date, media_keys};
pub use third_party::ThirdParty;
pub use token::{Fault, Stage, Token};
pub use verifier::{MAX_TOKENS, Verifier};

use std::time::Instant;

use jiff::Timestamp;

/// The call on whose behalf something is checked or fetched.
#[derive(Debug, Clone, Copy)]
pub struct Occasion<'a> {
    /// Whose share of the fetches is used.
    pub peer: &'a str,
    pub now: Timestamp,
    pub deadline: Instant,
    /// Go on after a failure, so that every check can be shown.
    pub thorough: bool,
}
