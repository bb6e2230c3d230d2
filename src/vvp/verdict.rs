//! The outcome of checking a passport, and the one table of its reasons.

use std::sync::Arc;

use jiff::Timestamp;

use super::authority::Assessment;
use super::card::Shown;
use super::claim::Basis;
use super::{Direction, Passport};
use crate::keri::{Fault, FaultKind};
use crate::stir::Verstat;
use crate::stir::rcd::{Asset, RichData};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Status {
    Valid,
    Invalid,
    Undecidable,
    Absent,
}

impl Status {
    pub fn label(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::Invalid => "invalid",
            Self::Undecidable => "undecidable",
            Self::Absent => "absent",
        }
    }

    pub fn verstat(self) -> Verstat {
        match self {
            Self::Valid => Verstat::Passed,
            Self::Invalid => Verstat::Failed,
            Self::Undecidable | Self::Absent => Verstat::NoValidation,
        }
    }
}

macro_rules! reasons {
    ($($variant:ident $label:literal $status:ident $code:literal $remedy:literal,)*) => {
        /// Why a passport is not valid.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Reason { $($variant,)* }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// For metrics, logs and records.
            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }

            pub fn status(self) -> Status {
                match self { $(Self::$variant => Status::$status,)* }
            }

            /// The response code of RFC 8224 6.2.2.
            pub fn code(self) -> u16 {
                match self { $(Self::$variant => $code,)* }
            }

            pub fn remedy(self) -> &'static str {
                match self { $(Self::$variant => $remedy,)* }
            }
        }
    };
}

reasons! {
    Absent "absent" Absent 428
        "if one was sent, look for a hop that drops Identity or rewrites SDP",
    Malformed "malformed" Invalid 438
        "the signer must correct the passport, unless a hop has cut it",
    ForbiddenAlgorithm "forbidden_algorithm" Invalid 437
        "the signer must use EdDSA or FN-DSA-512",
    Lifetime "lifetime" Invalid 438
        "the signer must shorten it, or raise [peer.NAME.vvp] max_lifetime",
    Stale "stale" Invalid 403
        "check both clocks; for a call from the past, give explain its time with --at",
    WrongCall "wrong_call" Invalid 438
        "if the call is genuine, a hop changed a number, the Call-ID or the CSeq; check [numbers] too",
    Retargeted "retargeted" Undecidable 438
        "a passport speaks only for the number that was dialled; nothing to do for a forwarded call",
    GoalConflict "goal_conflict" Invalid 438
        "the callee must state a goal that contains the caller's, lies within it, or none",
    KeyUnavailable "key_unavailable" Undecidable 436
        "try the kid URL from this machine; see [fetch] allow_networks and [vvp.witnesses]",
    NotSingleSignature "not_single_signature" Invalid 437
        "the signer must use an AID that one key can sign for",
    BadSignature "bad_signature" Invalid 438
        "the passport was altered, or the signer uses a key that its log does not have",
    RetiredKey "retired_key" Invalid 437
        "the signer must use the key that it rotated to",
    DossierUnavailable "dossier_unavailable" Undecidable 436
        "try the evd URL from this machine; see [fetch] allow_networks",
    BadEvidence "bad_evidence" Invalid 437
        "its owner must publish the log or the dossier again, unaltered",
    Duplicity "duplicity" Invalid 437
        "the AID's keys have signed two histories; its owner must recover it or start a new one",
    MissingEvidence "missing_evidence" Undecidable 436
        "its owner must publish it whole; a root's log may be given in [vvp] logs",
    Unsupported "unsupported" Undecidable 437
        "for a schema, name its role in [vvp.schemas]; otherwise the issuer must use what docs/vvp.md lists",
    Revoked "revoked" Invalid 437
        "its holder must get a new credential and issue a new dossier",
    RevocationUnchecked "revocation_unchecked" Undecidable 436
        "check that this machine reaches the issuer's or delegator's witnesses, or give their addresses in [vvp.witnesses]",
    UntrustedRoot "untrusted_root" Invalid 437
        "if you trust that issuer for this kind of claim, add it to [vvp.trust]",
    Borrowed "borrowed" Invalid 437
        "a dossier may cite only what was issued to its accountable party",
    SignerNotAuthorized "signer_not_authorized" Invalid 437
        "the accountable party must delegate to this signer, for this time and role",
    UnprovableLimit "unprovable_limit" Undecidable 437
        "the delegator must drop the limit; see also [vvp] frameworks and strict_places",
    NumberNotAllocated "number_not_allocated" Invalid 437
        "the dossier must cite a current voice allocation of the number",
    NoNumber "no_number" Undecidable 438
        "a dossier proves numbers only; give explain the INVITE with its answer",
    DoNotOriginate "do_not_originate" Invalid 437
        "the number may receive calls, and must not make any",
    CardNotBacked "card_not_backed" Invalid 437
        "the signer must send only lines of the brand credential that the dossier lets it show",
    GoalNotAuthorized "goal_not_authorized" Invalid 437
        "the signer must state a goal that its delegation and the brand allow",
    TimeUnknown "time_unknown" Undecidable 436
        "only a record made at the time can settle it",
}

/// The checks of a passport, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Form,
    Timing,
    Binding,
    Signature,
    Dossier,
    Authority,
    Revocation,
}

/// One thing that is wrong. Its text may come from a stranger.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct Objection {
    pub reason: Reason,
    pub detail: String,
    /// The credential at fault, by its place in the dossier's graph.
    pub(super) node: Option<usize>,
}

impl Objection {
    pub(super) fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into(), node: None }
    }

    #[must_use]
    pub(super) fn at(self, node: usize) -> Self {
        Self { node: self.node.or(Some(node)), ..self }
    }

    pub(super) fn is_certain(&self) -> bool {
        self.reason.status() == Status::Invalid
    }
}

impl From<Fault> for Objection {
    fn from(fault: Fault) -> Self {
        let reason = match fault.kind {
            FaultKind::Invalid => Reason::BadEvidence,
            FaultKind::Duplicity => Reason::Duplicity,
            FaultKind::Revoked => Reason::Revoked,
            FaultKind::Missing => Reason::MissingEvidence,
            FaultKind::Unsupported => Reason::Unsupported,
        };
        Self::new(reason, fault.text)
    }
}

/// What was found, as far as the checks got.
#[derive(Debug, Clone)]
pub struct Verdict {
    pub direction: Direction,
    /// None if there was no passport.
    pub token: Option<String>,
    /// Its claims are proven only if the verdict is valid.
    pub passport: Option<Passport>,
    /// The time as of which it was judged.
    pub at: Timestamp,
    /// Whether that was the past, and not the time of a live call.
    pub(super) in_hindsight: bool,
    /// The last check that was made.
    pub(super) reached: Stage,
    pub(super) objections: Vec<(Stage, Objection)>,
    /// The event that set the signer's key, and when a later one retired it.
    pub(super) key: Option<(usize, Option<Timestamp>)>,
    pub(super) assessment: Option<Arc<Assessment>>,
    pub(super) basis: Option<Basis>,
    pub(super) shown: Option<Shown>,
}

impl Verdict {
    pub fn absent(direction: Direction, at: Timestamp) -> Self {
        Self {
            direction,
            token: None,
            passport: None,
            at,
            in_hindsight: false,
            reached: Stage::Form,
            objections: Vec::new(),
            key: None,
            assessment: None,
            basis: None,
            shown: None,
        }
    }

    pub fn status(&self) -> Status {
        self.reason().map_or(Status::Valid, Reason::status)
    }

    /// None if it is valid.
    pub fn reason(&self) -> Option<Reason> {
        let found = self.objection().map(|objection| objection.reason);
        if self.token.is_none() { Some(Reason::Absent) } else { found }
    }

    /// `valid`, or the reason's label.
    pub fn label(&self) -> &'static str {
        self.reason().map_or("valid", Reason::label)
    }

    /// The first that is certain, or else the first.
    pub fn objection(&self) -> Option<&Objection> {
        self.objections.iter().map(|(_, found)| found).min_by_key(|found| !found.is_certain())
    }

    /// The AID that the passport names as its signer.
    pub fn signer(&self) -> Option<&str> {
        self.passport.as_ref().map(|passport| passport.signer.as_str())
    }

    /// The SAID of the dossier that the passport cites.
    pub fn dossier(&self) -> Option<&str> {
        self.passport.as_ref().map(|passport| passport.dossier.as_str())
    }

    /// The address and size of the dossier that this verdict keeps in memory, and shares with others.
    pub fn dossier_memory(&self) -> Option<(usize, usize)> {
        let dossier = &self.assessment.as_ref()?.dossier;
        Some((Arc::as_ptr(dossier).addr(), dossier.bytes))
    }

    /// The card of a valid passport.
    pub fn card(&self) -> Option<&Arc<RichData>> {
        self.shown.as_ref().map(|shown| &shown.data)
    }

    /// That card's logo, if its content passed.
    pub fn logo(&self) -> Option<&Arc<Asset>> {
        self.shown.as_ref()?.logo.as_ref().ok()?.as_ref()
    }
}
