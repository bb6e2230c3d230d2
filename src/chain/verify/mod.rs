//! The `verify` step: RFC 8224's verification service.

mod marks;
mod rich;
mod verdict;
mod vvp;

pub use marks::mark_answer;
pub use rich::{Lookup, RichCheck, RichSource, VerifiedRichData};
pub use verdict::Verdict;
pub use vvp::{VvpOutcome, VvpVerifier};

use std::sync::Arc;

use jiff::Timestamp;

use super::emergency::urgency;
use super::{BoxFuture, Call, CallerOrder, EarlyMedia, Flow, Step};
use crate::sip::{Message, Name};
use crate::stir::settings::{self, FailedFor, PeerVerify, ReasonHeader, Replays};
use crate::stir::{
    Attest, Fault, Kind, MAX_TOKENS, Occasion, Reason, Signalling, Stage, Token, Verifier, Verstat,
    priority,
};
use crate::store::Store;

pub struct Verify {
    pub verifier: Verifier,
    pub settings: settings::Verify,
    /// The settings of the calling peer, and of the called one.
    pub from: PeerVerify,
    pub to: PeerVerify,
    pub vvp: Option<Arc<dyn VvpVerifier>>,
    pub store: Store,
    pub rich: RichCheck,
    /// A later step shows rich call data. Otherwise nothing is fetched for it (RFC 9795 8.2).
    pub shows_rich_data: bool,
    pub ignore_emergency_marks: bool,
}

impl Step for Verify {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        Box::pin(self.request(call))
    }

    fn wants(&self, call: &Call, _response: &Message) -> bool {
        self.from.reason_header != ReasonHeader::None
            && call.findings.get::<Verdict>().is_some_and(|found| found.failures().next().is_some())
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        if let Some(verdict) = call.findings.get() {
            marks::report_failures(response, verdict, self.from.reason_header);
        }
        Box::pin(std::future::ready(None))
    }
}

impl Verify {
    async fn request(&self, call: &mut Call) -> Flow {
        if !call.is_invite() && call.request.header(Name::Identity).is_none() {
            return Flow::Continue;
        }
        let mut verdict = self.judge(call).await;
        let has_rph = verdict.tokens.iter().any(|token| token.kind == Some(Kind::Rph));
        if has_rph || self.from.require_rph || verdict.reason == Reason::TooManyTokens {
            verdict.priority_removed = priority::strip_unproven(&mut call.request, &verdict.tokens);
        }
        let refusal = self.refusal(call, &verdict);
        verdict.rejected = refusal.is_some();
        let mut rich = None;
        if refusal.is_none() {
            marks::mark_request(call, &verdict, &self.to);
            if call.rehearsal || self.shows_rich_data && !call.is_private() {
                rich = self.rich.choose(call, &verdict, &self.verifier).await;
            }
        }
        call.findings.insert(verdict);
        rich.into_iter().for_each(|rich| call.findings.insert(rich));
        refusal.map_or(Flow::Continue, Flow::Answer)
    }

    /// The verdict on a request, which is left as it is.
    pub async fn judge(&self, call: &mut Call) -> Verdict {
        let values: Vec<&[u8]> = call.request.values(Name::Identity).take(MAX_TOKENS + 1).collect();
        let too_many = values.len() > MAX_TOKENS;
        let mut verdict = Verdict::default();
        let mut passports = Vec::new();
        if too_many {
            verdict.reason = Reason::TooManyTokens;
        } else if !values.is_empty() {
            let signalling = signalling(call);
            let mut tokens = self.verifier.verify(&values, &signalling, occasion(call)).await;
            let replayed = self.find_replays(&mut tokens, call).await;
            let is_vvp = |(token, _): &(&Token, _)| token.kind == Some(Kind::Vvp);
            let unfolded =
                |(_, value)| String::from_utf8_lossy(value).lines().map(str::trim).collect();
            passports = tokens.iter().zip(values).filter(is_vvp).map(unfolded).collect();
            verdict = Verdict { replayed, ..Verdict::of(tokens, &signalling) };
        }
        verdict.verstat = self.verstat(&verdict);
        if let Some(vvp) = &self.vvp {
            let outcome = vvp.verify(&passports, call).await;
            verdict.weigh(outcome, call.calling);
        }
        if call.from.trusted && verdict.reason == Reason::NoIdentity && verdict.tokens.is_empty() {
            marks::believe(call, &mut verdict);
        }
        // Of two asserted numbers, later steps should go by the proven one.
        call.calling = verdict.caller.or(call.calling);
        verdict
    }

    fn verstat(&self, verdict: &Verdict) -> Verstat {
        // A token with no attestation counts as A only if its certificate lists the number.
        let proven = || verdict.caller.is_some_and(|number| verdict.proves_right_to(&number));
        let passes = |level| self.settings.passed_for.contains(&level);
        let passed = || match verdict.attest {
            Some(attest) => passes(attest) || passes(Attest::A) && proven(),
            None => passes(if proven() { Attest::A } else { Attest::C }),
        };
        let is_told = self.settings.failed_for == FailedFor::Any || verdict.reason.is_forgery();
        match verdict.reason {
            Reason::Valid if passed() => Verstat::Passed,
            reason if reason.is_failure() && is_told => Verstat::Failed,
            _ => Verstat::NoValidation,
        }
    }

    /// Whether another call has used a token that vouches for this one.
    async fn find_replays(&self, tokens: &mut [Token], call: &Call) -> bool {
        if self.settings.replays == Replays::Ignore || call.rehearsal {
            return false;
        }
        let tag = call.request.tag(Name::From).unwrap_or_default();
        let this_call = [call.request.call_id(), b" ", tag].concat();
        let mut replayed = false;
        for index in 0..tokens.len() {
            let token = &tokens[index];
            // A forwarded call brings the first token again, and only its last link is new.
            let last = token.diverted_by.map_or(token, |link| &tokens[link]);
            let counts = token.valid().is_some() && token.speaks_for_caller();
            let Some(passport) = last.valid().filter(|_| counts) else { continue };
            let lifetime = self.verifier.max_age.as_secs() as i64 + 1;
            let expires = Timestamp::from_second(passport.iat + lifetime).unwrap_or(call.now);
            // R alone: anyone can turn an ECDSA signature into a second one with another S.
            let r = last.signature().get(..42).unwrap_or_default().as_bytes();
            let seen = self.store.seen();
            if seen.is_replay(r, &this_call, call.now, expires, call.deadline).await {
                replayed = true;
                if self.settings.replays == Replays::Fail {
                    let fault =
                        Fault::new(Reason::Replayed, "it came before under another Call-ID");
                    tokens[index].record(Stage::Replay, Err(fault));
                }
            }
        }
        replayed
    }

    fn refusal(&self, call: &Call, verdict: &Verdict) -> Option<Box<Message>> {
        let own = verdict.reason.code().filter(|code| self.from.reject.contains(code));
        let code = own.or(verdict.vvp.reject)?;
        let is_ordinary = urgency(call, Some(verdict), self.ignore_emergency_marks).is_none();
        is_ordinary.then(|| call.response(code, Reason::phrase_of(code)))
    }
}

pub(super) fn signalling(call: &Call) -> Signalling<'_> {
    let order = match call.from.caller_order {
        CallerOrder::PaiFirst => [Name::PAssertedIdentity, Name::From],
        CallerOrder::FromFirst => [Name::From, Name::PAssertedIdentity],
    };
    Signalling::read(&call.request, &call.plan, order)
}

pub(super) fn occasion(call: &Call) -> Occasion<'_> {
    Occasion {
        peer: &call.from.name,
        now: call.now,
        deadline: call.deadline,
        thorough: call.rehearsal,
    }
}
