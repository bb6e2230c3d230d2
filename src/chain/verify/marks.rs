//! The verdict in SIP: verstat and its companions on the request, Reason on the responses.

use super::Verdict;
use crate::chain::Call;
use crate::number::Number;
use crate::sip::syntax::{self, Params};
use crate::sip::{Address, Edit, Message, Name, Uri};
use crate::stir::settings::{PeerVerify, ReasonHeader};
use crate::stir::{Attest, Reason, Verstat};

const VERSTAT: &str = "verstat";
/// Of an origid or a signature that is repeated in a header.
const MAX_ECHO_BYTES: usize = 256;
/// What carriers write where RFC 3323 has "anonymous".
const WITHHELD: [&str; 5] = ["private", "restricted", "unavailable", "unknown", "withheld"];

pub fn mark_request(call: &mut Call, verdict: &Verdict, to: &PeerVerify) {
    let (private, withheld) = (call.is_private(), call.withholds_identity());
    // A trusted peer's "Passed" comes with no token, and is about the calling number alone.
    let caller = verdict.caller.or(call.calling.filter(|_| verdict.verstat == Verstat::Passed));
    let Call { request, plan, from: peer, .. } = call;
    let suffixed =
        (verdict.attest.filter(|_| to.verstat_suffix && verdict.verstat == Verstat::Passed))
            .map(|attest| format!("{}-{attest}", verdict.verstat));
    let verstat = suffixed.as_deref().unwrap_or(verdict.verstat.as_str());
    let number_in = |uri: &Uri<'_>| uri.subscriber().and_then(|_| plan.canonical(uri.user));
    let is_proven = |number: Option<Number>| number.is_some() && number == caller;
    let marked = |address: &Address<'_>| {
        let number = number_in(&address.uri);
        // "Passed" never stands on another number than the verified one, or on a look-alike.
        let verstat = match number {
            _ if caller.is_none() || is_proven(number) => Some(verstat),
            Some(_) => Some(Verstat::NoValidation.as_str()),
            None => Some(verstat).filter(|_| is_anonymous(&address.uri, private)),
        };
        with_verstat(address, verstat, number.is_some())
    };
    let proven_in = |request: &Message, name| {
        request.addresses(name).any(|address| is_proven(number_in(&address.uri)))
    };
    if verdict.reason != Reason::Believed {
        mark_asserted(request, Name::From, marked);
        request.remove(Name::AttestationInfo);
        request.remove(Name::OriginationId);
    }
    // These two headers name nobody, so the next hop takes them to be about any asserted identity.
    let is_covered = |uri: Uri<'_>| is_proven(number_in(&uri)) || is_anonymous(&uri, private);
    if verdict.reason == Reason::Valid
        && request.addresses(Name::PAssertedIdentity).all(|address| is_covered(address.uri))
    {
        if let Some(attest) = verdict.attest {
            request.push(Name::AttestationInfo, attest.as_str());
        }
        // An origid may stand for one customer, and so tell who a private caller is.
        let fits =
            |origid: &&str| origid.len() <= MAX_ECHO_BYTES && syntax::is_token(origid.as_bytes());
        if let Some(origid) = verdict.origid.as_deref().filter(fits).filter(|_| !withheld) {
            request.push(Name::OriginationId, origid);
        }
    }
    let only_from_is_proven =
        || verdict.caller.is_some() && !proven_in(request, Name::PAssertedIdentity);
    let from = match request.address(Name::From) {
        Some(from) if to.verstat_in_from || private || only_from_is_proven() => marked(&from),
        // An earlier hop's verdict gives way to ours.
        Some(from)
            if peer.trusted
                && verdict.reason != Reason::Believed
                && verstat_of(&from).is_some() =>
        {
            with_verstat(&from, None, false)
        }
        _ => return,
    };
    request.set(Name::From, from);
}

fn is_anonymous(uri: &Uri<'_>, private: bool) -> bool {
    match uri.subscriber() {
        Some(user) => {
            let is = |word: &str| user.eq_ignore_ascii_case(word);
            is("anonymous") || private && WITHHELD.into_iter().any(is)
        }
        None => uri.host.name.eq_ignore_ascii_case("anonymous.invalid"),
    }
}

/// Gives the verdict on whoever answered, on P-Asserted-Identity, made from To if there is none.
pub fn mark_answer(response: &mut Message, verstat: Verstat) {
    mark_asserted(response, Name::To, |address| {
        let is_number = address.uri.subscriber().and_then(Number::parse).is_some();
        with_verstat(address, Some(verstat.as_str()), is_number)
    });
}

fn mark_asserted(message: &mut Message, fallback: Name, marked: impl Fn(&Address<'_>) -> Vec<u8>) {
    // RFC 3325 9.1 allows two values, and only two were compared with the token.
    let mut count = 0;
    message.edit_values(Name::PAssertedIdentity, |value| match Address::parse(value) {
        Some(address) if count < 2 => {
            count += 1;
            Edit::Replace(marked(&address))
        }
        _ => Edit::Remove,
    });
    if let Some(address) = message.address(fallback).filter(|_| count == 0) {
        let asserted = marked(&Address { params: Params::default(), ..address });
        message.set(Name::PAssertedIdentity, asserted);
    }
}

/// verstat is a tel parameter, so in a SIP URI with a number it stands before the `@`.
fn with_verstat(address: &Address<'_>, verstat: Option<&str>, is_number: bool) -> Vec<u8> {
    let is_bare = address.uri.user_params().0.is_empty()
        && address.params.0.is_empty()
        && matches!(address.uri.params.0, b"" | b";user=phone");
    let (clean, mut params);
    let mut address = *address;
    if !is_bare {
        (clean, params) = (address.uri.without_param(VERSTAT), Vec::new());
        address.params.write_without(VERSTAT, &mut params);
        address.params = Params(&params);
        let Some(uri) = Uri::parse(&clean) else { return address.with_uri(&clean) };
        address.uri = uri;
    }
    let Uri { text, scheme, user, params, headers, .. } = address.uri;
    let Some(verstat) = verstat else { return address.with_uri(text) };
    let end = text.len() - headers.map_or(0, |headers| headers.len() + 1);
    let in_user = is_number && address.uri.is_sip();
    let at = if in_user { scheme.len() + 1 + user.len() } else { end };
    let phone = if in_user && params.get("user").is_none() { ";user=phone" } else { "" };
    let pieces = [&text[..at], ";", VERSTAT, "=", verstat, &text[at..end], phone, &text[end..]];
    address.with_uri(&pieces.concat())
}

fn verstat_of(address: &Address<'_>) -> Option<Verstat> {
    let places = [address.uri.user_params(), address.uri.params, address.params];
    places.into_iter().find_map(|params| Verstat::parse(params.get(VERSTAT)?))
}

/// Takes over the verdict that a trusted peer gives in place of a token.
pub fn believe(call: &Call, verdict: &mut Verdict) {
    let request = &call.request;
    let is_caller = |address: &Address<'_>| {
        call.number(&address.uri).is_none_or(|number| Some(number) == call.calling)
    };
    let addresses = request.addresses(Name::PAssertedIdentity).chain(request.address(Name::From));
    let mut addresses = addresses.filter(is_caller);
    let Some(verstat) = addresses.find_map(|address| verstat_of(&address)) else { return };
    (verdict.reason, verdict.verstat) = (Reason::Believed, verstat);
    if verstat == Verstat::Passed {
        let origid = request.header(Name::OriginationId);
        verdict.attest = request.header(Name::AttestationInfo).and_then(Attest::parse);
        verdict.origid = origid.map(|origid| String::from_utf8_lossy(origid).into_owned());
    }
}

/// Adds a Reason for each token that failed (RFC 9410 4 to 6).
pub fn report_failures(response: &mut Message, verdict: &Verdict, style: ReasonHeader) {
    let has_sip_reason = (response.values(Name::Reason))
        .any(|reason| syntax::with_params(reason).0.eq_ignore_ascii_case(b"SIP"));
    let (protocol, most) = match style {
        // A notice of blocking goes back exactly as it was given.
        _ if response.status() == Some(603) && response.header(Name::Reason).is_some() => return,
        ReasonHeader::Stir => ("STIR", usize::MAX),
        // Only STIR may repeat (RFC 9366).
        ReasonHeader::Sip if !has_sip_reason => ("SIP", 1),
        ReasonHeader::Sip | ReasonHeader::None => return,
    };
    let mut failures: Vec<_> = verdict.failures().collect();
    failures.sort_by_key(|(reason, _)| *reason != verdict.reason);
    for (reason, signature) in failures.into_iter().take(most) {
        let (cause, text) = (reason.code().unwrap_or_default(), reason.phrase());
        let mut value = format!("{protocol};cause={cause};text=\"{text}\"");
        if style == ReasonHeader::Stir {
            if signature.len() <= MAX_ECHO_BYTES && syntax::is_token(signature.as_bytes()) {
                value.extend([";ppi=\"..", signature, "\""]);
            }
            value.extend([";detail=\"", reason.sentence(), "\""]);
        }
        response.push(Name::Reason, value);
    }
}
