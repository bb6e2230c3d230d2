//! The Verifiable Voice Protocol: passports, and the dossiers that give them their meaning.

mod allocation;
mod audit;
mod authority;
mod calendar;
mod card;
mod claim;
mod delegation;
mod delegators;
mod dossier;
mod goal;
pub mod identity;
mod memory;
mod passport;
mod policy;
mod report;
mod resolver;
pub mod schema;
pub mod sdp;
mod settings;
mod signer;
pub mod vcon;
mod verdict;
mod verifier;
mod witnesses;

pub use audit::Origin;
pub use passport::{Binding, Direction, MAX_LIFETIME, Passport};
pub use policy::Policy;
pub use settings::{
    CalleeAction, CallerAction, NumberForm, PeerSettings, Settings, SignerSettings, Trust,
};
pub use signer::{Signer, Signers};
pub use verdict::{Objection, Reason, Status, Verdict};
pub use verifier::{Context, Verifier};
