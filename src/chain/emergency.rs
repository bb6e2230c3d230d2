//! Which requests no step may refuse.

use super::Call;
use super::verify::Verdict;
use crate::number::is_emergency_urn;
use crate::sip::Name;
use crate::stir::priority::{self, PSAP_CALLBACK};
use crate::stir::{Kind, Token};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Emergency,
    PsapCallback,
}

/// The Request-URI says where a call goes, and an rph token is a carrier's word. The other marks
/// are only the caller's.
pub(super) fn urgency(
    call: &Call,
    verdict: Option<&Verdict>,
    ignore_marks: bool,
) -> Option<Urgency> {
    if call.emergency {
        return Some(Urgency::Emergency);
    }
    verdict.and_then(proven).or_else(|| marked(call, verdict).filter(|_| !ignore_marks))
}

/// RFC 9027 3 and 4.
fn proven(verdict: &Verdict) -> Option<Urgency> {
    let valid = verdict.tokens.iter().filter_map(Token::valid);
    let mut all = valid.filter(|passport| passport.kind == Kind::Rph).map(|rph| rph.claims());
    if all.clone().any(|claims| claims.contains_key("sph")) {
        return Some(Urgency::PsapCallback);
    }
    all.any(|claims| priority::auth(claims).any(priority::is_esnet)).then_some(Urgency::Emergency)
}

fn marked(call: &Call, verdict: Option<&Verdict>) -> Option<Urgency> {
    // A token that fails costs a call its priority, and must not leave it worse off than none.
    let removed = || verdict.iter().flat_map(|found| &found.priority_removed).map(String::as_str);
    // RFC 7090 4.3
    if priority::is_callback(&call.request)
        || removed().any(|value| value.eq_ignore_ascii_case(PSAP_CALLBACK))
    {
        return Some(Urgency::PsapCallback);
    }
    // Once a call is routed to a PSAP, only To and Resource-Priority (RFC 7135) tell what it is.
    let dialled = call.request.address(Name::To).is_some_and(|to| {
        is_emergency_urn(to.uri.text)
            || call.number(&to.uri).is_some_and(|number| call.plan.is_emergency(&number))
    });
    let kept = call.request.values(Name::ResourcePriority).flat_map(str::from_utf8);
    (dialled || kept.chain(removed()).any(priority::is_esnet)).then_some(Urgency::Emergency)
}
