//! What the VVP steps share: their findings, and the check of a caller that `verify` calls on.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use jiff::Timestamp;

use super::verify::{VvpOutcome, VvpVerifier};
use super::{BoxFuture, Call, Finding};
use crate::evidence::Check;
use crate::sip::{MAX_MESSAGE, Message, Name, syntax};
use crate::stir;
use crate::vvp::{
    Binding, CallerAction, Context, Direction, Passport, PeerSettings, Status, Verdict, Verifier,
};

/// The most passports that are tried for one call.
const MAX_PASSPORTS: usize = 4;
/// Left free for what the edge and later hops add.
const HEADROOM: usize = 2048;

/// Of the caller's passport, or the best of several.
#[derive(Debug, Clone)]
pub struct CallerVerdict(pub Verdict);

/// Of the passport in the answer, or before that in the latest provisional response.
#[derive(Debug, Clone)]
pub struct CalleeVerdict(pub Verdict);

#[derive(Debug, Clone)]
pub struct CallerSigning(pub Signing);

#[derive(Debug, Clone)]
pub struct CalleeSigning(pub Signing);

#[derive(Debug, Clone)]
pub enum Signing {
    Signed {
        token: String,
        at: Timestamp,
    },
    /// The party had put this passport there itself.
    Kept(String),
    NoSigner,
    /// The peer's `numbers` do not have the calling number.
    NotThePeers,
    /// From and P-Asserted-Identity differ, so that no `orig` could match both.
    TwoCallers,
    NoNumber,
    /// The answer has no description that can be edited.
    NoSdp,
    TooLarge,
}

impl Signing {
    pub fn label(&self) -> &'static str {
        match self {
            Self::Signed { .. } => "signed",
            Self::Kept(_) => "already_signed",
            Self::NoSigner => "no_signer",
            Self::NotThePeers => "number_not_the_peers",
            Self::TwoCallers => "two_calling_numbers",
            Self::NoNumber => "no_number",
            Self::NoSdp => "no_sdp",
            Self::TooLarge => "too_large",
        }
    }

    pub fn token(&self) -> Option<&str> {
        match self {
            Self::Signed { token, .. } | Self::Kept(token) => Some(token),
            _ => None,
        }
    }

    fn check(&self, step: &str) -> Check {
        let why = match self {
            Self::Signed { .. } => return Check::note(step, "a passport was added"),
            Self::Kept(_) => "there is one already",
            Self::NoSigner => "no [[vvp.signer]] covers the number",
            Self::NotThePeers => "the peer's numbers do not have the calling number",
            Self::TwoCallers => "From and P-Asserted-Identity have different numbers",
            Self::NoNumber => "a party has no telephone number",
            Self::NoSdp => "the answer has no SDP that can be edited",
            Self::TooLarge => "the message would outgrow 64 KiB",
        };
        Check::note(step, format!("no passport was added: {why}"))
    }
}

macro_rules! findings {
    ($($finding:ident($inner:ident) $check:expr;)*) => {$(
        impl Deref for $finding {
            type Target = $inner;

            fn deref(&self) -> &$inner {
                &self.0
            }
        }

        impl Finding for $finding {
            fn checks(&self) -> Vec<Check> {
                vec![$check(&self.0)]
            }
        }
    )*};
}

findings! {
    CallerVerdict(Verdict) Verdict::check;
    CalleeVerdict(Verdict) Verdict::check;
    CallerSigning(Signing) |signing: &Signing| signing.check("sign-vvp");
    CalleeSigning(Signing) |signing: &Signing| signing.check("callee-passport");
}

/// Verifies callers' passports for every route.
pub struct VerifyCaller {
    pub verifier: Arc<Verifier>,
    pub peers: HashMap<String, PeerSettings>,
}

impl VvpVerifier for VerifyCaller {
    fn verify<'a>(
        &'a self,
        identities: &'a [String],
        call: &'a mut Call,
    ) -> BoxFuture<'a, VvpOutcome> {
        Box::pin(async move {
            // A passport is bound to an INVITE (section 6.1), and its allocation to voice.
            if !call.is_invite() {
                return VvpOutcome::default();
            }
            let settings = self.peers.get(&call.from.name).copied().unwrap_or_default();
            let (mut verdict, mut each) =
                (Verdict::absent(Direction::Caller, call.now), Vec::new());
            if !identities.is_empty() {
                verdict = Box::pin(self.best(identities, call, &settings, &mut each)).await;
            }
            let status = verdict.status();
            let code = verdict.reason().map(|reason| reason.code());
            let outcome = VvpOutcome {
                reason: stir_reason(&verdict),
                each,
                verstat: status.verstat(),
                reject: code.filter(|_| settings.for_caller(status) == CallerAction::Reject),
                card: verdict.card().cloned(),
            };
            call.findings.insert(CallerVerdict(verdict));
            outcome
        })
    }
}

impl VerifyCaller {
    /// A valid passport stands, whatever was added beside it. Failing that, an invalid one does.
    async fn best(
        &self,
        identities: &[String],
        call: &Call,
        settings: &PeerSettings,
        each: &mut Vec<stir::Reason>,
    ) -> Verdict {
        let to = call.request.address(Name::To).and_then(|to| call.number(&to.uri));
        let binding = Binding::Caller { callers: callers(call).collect(), to, target: call.called };
        let context = context(call, &call.from.name, settings);
        let mut best = Verdict::absent(Direction::Caller, call.now);
        for identity in identities.iter().take(MAX_PASSPORTS) {
            let token = identity.split(';').next().unwrap_or_default().trim();
            let verdict = self.verifier.verify(token, &binding, &context).await;
            each.push(stir_reason(&verdict));
            match (verdict.status(), best.status()) {
                (Status::Valid, _) => return verdict,
                (_, Status::Invalid) => {}
                _ => best = verdict,
            }
        }
        best
    }
}

fn stir_reason(verdict: &Verdict) -> stir::Reason {
    match (verdict.status(), verdict.reason().map(|reason| reason.code())) {
        (Status::Valid, _) => stir::Reason::Valid,
        (Status::Absent, _) => stir::Reason::NoIdentity,
        (Status::Undecidable, _) => stir::Reason::VvpUnavailable,
        (Status::Invalid, Some(437)) => stir::Reason::VvpUntrusted,
        (Status::Invalid, _) => stir::Reason::VvpInvalid,
    }
}

/// A message that outgrew the limit would cost the call.
pub(super) fn has_room(message: &Message, passport: &str) -> bool {
    message.wire_len() + passport.len() + HEADROOM <= MAX_MESSAGE
}

pub(super) fn context<'a>(call: &Call, peer: &'a str, settings: &PeerSettings) -> Context<'a> {
    Context {
        max_lifetime: settings.max_lifetime,
        present: call.rehearsal.then(Timestamp::now),
        ..Context::live(call.now, call.deadline, peer)
    }
}

/// Every number in From and P-Asserted-Identity.
pub(super) fn callers(call: &Call) -> impl Iterator<Item = crate::number::Number> {
    let addresses = call.request.address(Name::From).into_iter();
    let addresses = addresses.chain(call.request.addresses(Name::PAssertedIdentity));
    addresses.filter_map(|address| call.number(&address.uri))
}

/// The first caller's passport that a request has, unverified.
pub fn passport_in(request: &Message) -> Option<(&str, Passport)> {
    request.values(Name::Identity).find_map(|value| {
        let token = std::str::from_utf8(syntax::with_params(value).0).ok()?;
        Some((token, Passport::parse(token, Direction::Caller).ok()?))
    })
}

/// What the caller says that the call is for.
pub(super) fn caller_goal(call: &Call) -> Option<String> {
    match call.findings.get::<CallerVerdict>().and_then(|verdict| verdict.passport.as_ref()) {
        Some(passport) => passport.goal.clone(),
        None => passport_in(&call.request)?.1.goal,
    }
}

/// A response that may carry the callee's passport (section 8.2).
pub(super) fn is_answer(call: &Call, response: &Message) -> bool {
    call.is_invite() && matches!(response.status(), Some(180..=189 | 200..=299))
}
