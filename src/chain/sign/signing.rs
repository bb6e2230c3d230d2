//! What `sign` did.

use serde_json::{Map, Value};

use crate::chain::Finding;
use crate::chain::verify::Lookup;
use crate::evidence::Check;
use crate::stir::rcd::Dropped;
use crate::stir::{Attest, Kind};

#[derive(Debug, Clone, Default)]
pub struct Signing {
    /// Why the call leaves with no shaken token, if it does.
    pub unsigned: Option<Unsigned>,
    /// Of the shaken token that was added; None if the call kept its own, or has none.
    pub attest: Option<Attest>,
    pub origid: Option<String>,
    /// The tokens that were added, each with its signature.
    pub added: Vec<(Kind, String)>,
    /// The div and rph tokens that were due, and could not be added.
    pub omitted: Vec<(Kind, Unsigned)>,
    /// The claims of rich call data that were signed.
    pub brand: Map<String, Value>,
    pub dropped: Vec<Dropped>,
    pub lookup: Option<Lookup>,
    /// What verifiers further on said against those tokens.
    pub complaints: Vec<Complaint>,
}

/// A Reason header about one of our tokens (RFC 9410 7).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Complaint {
    pub cause: u16,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unsigned {
    NoCallingNumber,
    NoCalledNumber,
    StaleDate,
    CertificateExpired,
    NoAuthority,
    TooLarge,
    SignatureFailed,
}

impl Complaint {
    pub fn check(&self) -> Check {
        let remedy = "run callgate explain on the INVITE as it left, with the far side's anchors";
        Check::failed("the far side's verdict", format!("{} {}", self.cause, self.text), remedy)
    }
}

impl Unsigned {
    pub fn label(self) -> &'static str {
        match self {
            Self::NoCallingNumber => "no_calling_number",
            Self::NoCalledNumber => "no_called_number",
            Self::StaleDate => "stale_date",
            Self::CertificateExpired => "certificate_expired",
            Self::NoAuthority => "no_authority",
            Self::TooLarge => "too_large",
            Self::SignatureFailed => "signature_failed",
        }
    }

    fn check(self, name: String) -> Check {
        let (detail, remedy) = match self {
            Self::NoCallingNumber => (
                "the call has no whole calling number",
                "have the peer send one, or give its extensions numbers in [peer.NAME] extensions",
            ),
            Self::NoCalledNumber => {
                ("neither To nor the Request-URI has a number", "have the peer call a number")
            }
            Self::StaleDate => (
                "its Date is more than 60 s from now",
                "correct the peer's clock, or set [peer.NAME.sign] replace_date",
            ),
            Self::CertificateExpired => {
                ("our certificate is expired or not yet valid", "renew it, and reload")
            }
            Self::NoAuthority => (
                "the peer's list or our certificate does not hold the number",
                "add the number to the peer's list, or see [peer.NAME.sign] diversions",
            ),
            Self::TooLarge => {
                ("the request would outgrow 64 KiB", "have the peer send a smaller body")
            }
            Self::SignatureFailed => ("the signature could not be made", "report this as a fault"),
        };
        Check::failed(name, format!("not added: {detail}"), remedy)
    }
}

impl Signing {
    pub fn note_added(&mut self, kind: Kind, identity: &str) {
        let token = identity.split(';').next().unwrap_or_default();
        self.added.push((kind, token.rsplit('.').next().unwrap_or_default().to_owned()));
    }

    /// `signed`, `already_signed`, or the label of why the call is unsigned.
    pub fn label(&self) -> &'static str {
        match (self.unsigned, self.attest) {
            (Some(why), _) => why.label(),
            (None, Some(_)) => "signed",
            (None, None) => "already_signed",
        }
    }
}

impl Finding for Signing {
    fn checks(&self) -> Vec<Check> {
        let mut parts: Vec<_> = (self.added.iter().filter(|(kind, _)| *kind != Kind::Shaken))
            .map(|(kind, _)| Check::note(format!("{kind} token"), "added"))
            .collect();
        parts.extend(self.omitted.iter().map(|(kind, why)| why.check(format!("{kind} token"))));
        parts.extend(self.brand.iter().map(|(claim, value)| Check::note(claim, value.to_string())));
        parts.extend(self.dropped.iter().map(Dropped::check));
        parts.extend(self.lookup.as_ref().map(Lookup::check));
        parts.extend(self.complaints.iter().map(Complaint::check));
        let origid = self.origid.as_deref().unwrap_or_default();
        let whole = match (self.unsigned, self.attest) {
            (Some(why), _) => why.check("signing".into()),
            (None, Some(attest)) => {
                Check::note("signing", format!("attestation {attest}, origid {origid}"))
            }
            (None, None) => Check::note("signing", "the call keeps its own shaken token"),
        };
        vec![whole.with_parts(parts)]
    }
}
