//! How `verify` hands VVP passports to their own verifier.

use std::sync::Arc;

use crate::chain::{BoxFuture, Call};
use crate::stir::rcd::RichData;
use crate::stir::{Reason, Verstat};

/// Judges the Identity values whose `ppt` is `vvp`.
pub trait VvpVerifier: Send + Sync {
    /// Sees every call that is verified, with its whole vvp values, unfolded: there may be none.
    /// The evidence goes into the call's findings.
    fn verify<'a>(
        &'a self,
        identities: &'a [String],
        call: &'a mut Call,
    ) -> BoxFuture<'a, VvpOutcome>;
}

/// The default is that of a call with no vvp token.
#[derive(Debug, Clone, Default)]
pub struct VvpOutcome {
    pub reason: Reason,
    /// Of each value in order, as far as they were judged.
    pub each: Vec<Reason>,
    /// Counts if a passport is valid, or if no STIR token is valid or has failed.
    pub verstat: Verstat,
    /// VVP's own policy refuses the call with this code, whatever its other tokens prove.
    pub reject: Option<u16>,
    /// The card that a valid passport's dossier backs.
    pub card: Option<Arc<RichData>>,
}
