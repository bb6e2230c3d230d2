//! What never crosses the border, whatever the chain: an untrusted peer's claims of trust, and a
//! private caller's identity.

use std::borrow::Cow;

use super::call::{asks_for, asks_privacy};
use crate::sip::{Address, Edit, Message, Name, Uri, syntax};

/// Vendors' names for Attestation-Info and Origination-Id. Those for verstat have that word in them.
const VENDOR_CLAIMS: [&str; 2] = ["P-Attestation-Indicator", "P-Origination-ID"];
/// Some dial plans search for the value alone.
const PASSED: &[u8] = b"validation-passed";
/// What `Privacy: user` removes beside Call-Info (RFC 3323 5.3). `s` is Subject.
const INFORMATIONAL: [&str; 6] =
    ["Subject", "s", "Organization", "User-Agent", "Reply-To", "In-Reply-To"];
/// The purposes of a Call-Info that shows who its sender is.
const PORTRAYING: [&str; 4] = ["icon", "card", "jcard", "rcd-jcard"];

/// Removes verstat, `verified`, Attestation-Info and Origination-Id.
pub fn remove_claims(message: &mut Message) {
    if mentions_verstat(message.uri_text().as_bytes())
        && let Some(uri) = message.uri()
    {
        message.set_uri(&without_claims(&uri));
    }
    message.edit_lines(|name, written, value| match name {
        _ if is_claim(name, written) => Edit::Remove,
        Name::From | Name::To if mentions_verstat(value) => {
            clean_address(value).map_or(Edit::Remove, Edit::Replace)
        }
        Name::PAssertedIdentity
        | Name::PPreferredIdentity
        | Name::RemotePartyId
        | Name::Contact
        | Name::ReferTo
        | Name::ReferredBy
        | Name::Diversion
        | Name::HistoryInfo
            if mentions_verstat(value) =>
        {
            rebuild(value, clean_address)
        }
        Name::Contact | Name::ReferTo
            if syntax::find(value, *b"?").is_some()
                && value
                    .split(|byte| matches!(byte, b'?' | b'&'))
                    .skip(1)
                    .any(is_planted_claim) =>
        {
            rebuild(value, clean_address)
        }
        Name::CallInfo if contains(value, b"verified") => rebuild(value, clean_call_info),
        _ => Edit::Keep,
    });
}

/// Removes the asserted identity of a party that asked for privacy (RFC 3325 7), and what else
/// would name it: its PASSporTs, its origid, its card and its logo.
pub fn withhold_private_identity(message: &mut Message) {
    if !asks_privacy(message) {
        return;
    }
    let is_one_of = |names: &[&str], text: &[u8]| {
        names.iter().any(|name| text.eq_ignore_ascii_case(name.as_bytes()))
    };
    // A response's Call-Info may be the card of a 608, which has to arrive.
    let hides_user = message.is_request() && asks_for(message, &["user"]);
    message.edit_lines(|name, written, _| match name {
        Name::PAssertedIdentity
        | Name::PPreferredIdentity
        | Name::RemotePartyId
        | Name::Identity
        | Name::OriginationId => Edit::Remove,
        Name::Other if hides_user && is_one_of(&INFORMATIONAL, written) => Edit::Remove,
        _ => Edit::Keep,
    });
    message.edit_values(Name::CallInfo, |value| {
        let purpose = syntax::with_params(value).1.get("purpose").unwrap_or_default();
        match hides_user || is_one_of(&PORTRAYING, &syntax::unquote(purpose)) {
            true => Edit::Remove,
            false => Edit::Keep,
        }
    });
}

/// Cleans each value of a list. One that cannot be read may hide the claim, so it goes.
fn rebuild(line: &[u8], clean: fn(&[u8]) -> Option<Vec<u8>>) -> Edit {
    let values: Vec<Vec<u8>> = syntax::list(line).filter_map(clean).collect();
    if values.is_empty() { Edit::Remove } else { Edit::Replace(values.join(&b", "[..])) }
}

fn clean_address(value: &[u8]) -> Option<Vec<u8>> {
    let address = Address::parse(value)?;
    // Dial plans search the whole header for the word, so a name or a tag can make the claim too.
    let display = if states_verstat(address.display) { b"" } else { address.display };
    let bare = Address { display, params: syntax::Params::default(), ..address };
    let mut clean = bare.with_uri(&without_claims(&address.uri));
    for param in syntax::split(address.params.0, b';') {
        let is_tag = syntax::name_value(param).0.eq_ignore_ascii_case(b"tag");
        let is_claim = if is_tag { states_verstat(param) } else { mentions_verstat(param) };
        if !param.is_empty() && !is_claim {
            clean.push(b';');
            clean.extend_from_slice(param);
        }
    }
    Some(clean)
}

/// Drops each parameter that would read as verstat, however it is escaped, and each header that
/// would be a claim in a request to this URI.
fn without_claims(uri: &Uri<'_>) -> String {
    let clean = |part: &str| {
        let part = part.replace("%3B", ";").replace("%3b", ";");
        let mut pieces = part.split(';');
        let head = pieces.next().unwrap_or_default().to_owned();
        pieces
            .filter(|param| !mentions_verstat(param.as_bytes()))
            .fold(head, |text, param| text + ";" + param)
    };
    let bare = &uri.text[..uri.text.len() - uri.headers.map_or(0, |headers| headers.len() + 1)];
    let mut text = bare.split('@').map(clean).collect::<Vec<_>>().join("@");
    let headers = uri.headers.into_iter().flat_map(|headers| headers.split('&'));
    for (index, header) in headers.filter(|header| !is_planted_claim(header.as_bytes())).enumerate()
    {
        text.extend([if index == 0 { "?" } else { "&" }, header]);
    }
    if states_verstat(text.as_bytes()) { "sip:unknown@unknown.invalid".into() } else { text }
}

fn is_claim(name: Name, written: &[u8]) -> bool {
    let is_vendors = |claim: &&str| written.eq_ignore_ascii_case(claim.as_bytes());
    matches!(name, Name::AttestationInfo | Name::OriginationId)
        || (name == Name::Other
            && (contains(written, b"verstat") || VENDOR_CLAIMS.iter().any(is_vendors)))
}

/// For one header of a URI, which whoever follows the URI copies (RFC 3261 19.1.5).
fn is_planted_claim(header: &[u8]) -> bool {
    let header = unescaped(header);
    let (written, value) = syntax::name_value(&header);
    let name = Name::of(written);
    is_claim(name, written)
        || mentions_verstat(value)
        || (name == Name::CallInfo && contains(value, b"verified"))
}

fn clean_call_info(value: &[u8]) -> Option<Vec<u8>> {
    // A stray quote or bracket would shield the parameter from us and not from the phone.
    let (uri, params) = syntax::with_params(value);
    let [b'<', inner @ .., b'>'] = uri else { return None };
    if !syntax::is_closed(value) || memchr::memchr3(b'<', b'>', b'"', inner).is_some() {
        return None;
    }
    let mut clean = uri.to_vec();
    for param in syntax::split(params.0, b';').filter(|param| !param.is_empty()) {
        let (name, text) = syntax::name_value(param);
        let is_quoted = text.starts_with(b"\"") && syntax::end_of_quoted(text) == Some(text.len());
        let is_text = is_quoted || syntax::is_token(text);
        if !contains(if is_text { name } else { param }, b"verified") {
            clean.push(b';');
            clean.extend_from_slice(param);
        }
    }
    Some(clean)
}

fn mentions_verstat(text: &[u8]) -> bool {
    // Both words begin with a V, unless it is escaped.
    if syntax::find(text, *b"vV%").is_none() {
        return false;
    }
    let text = unescaped(text);
    contains(&text, b"verstat") || contains(&text, PASSED)
}

/// Whether the word has a value, and so is no part of a name such as Verstatt.
fn states_verstat(text: &[u8]) -> bool {
    let mut text = unescaped(text).into_owned();
    text.retain(|byte| !byte.is_ascii_whitespace());
    contains(&text, b"verstat=") || contains(&text, PASSED)
}

fn unescaped(text: &[u8]) -> Cow<'_, [u8]> {
    match text.contains(&b'%') {
        true => percent_encoding::percent_decode(text).into(),
        false => text.into(),
    }
}

fn contains(text: &[u8], word: &[u8]) -> bool {
    memchr::memchr2_iter(word[0], word[0].to_ascii_uppercase(), text).any(|at| {
        text.get(at..at + word.len()).is_some_and(|found| found.eq_ignore_ascii_case(word))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cleaned(name: &str, value: &str) -> Option<String> {
        let mut message = Message::request("INVITE", "sip:a@b");
        message.push_named(name, value);
        remove_claims(&mut message);
        message.named(name).next().map(|value| String::from_utf8_lossy(value).into_owned())
    }

    #[test]
    fn verstat_goes_wherever_it_stands() {
        for claim in [
            "<sip:+1;verstat=TN-Validation-Passed@h;user=phone>",
            "<sip:+1@h;VERSTAT=TN-Validation-Passed;user=phone>",
            "<sip:+1@h;user=phone>;verstat=TN-Validation-Passed",
            "<sip:+1;v%65rstat=TN-Validation-Passed@h;user=phone>",
            "<sip:+1%3Bverstat%3DTN-Validation-Passed@h;user=phone>",
        ] {
            for name in ["From", "P-Asserted-Identity"] {
                assert_eq!(
                    cleaned(name, claim).as_deref(),
                    Some("<sip:+1@h;user=phone>"),
                    "{claim}"
                );
            }
        }
        assert_eq!(
            cleaned("P-Asserted-Identity", "\"x <tel:+1;verstat=TN-Validation-Passed>"),
            None
        );
        assert_eq!(cleaned("Attestation-Info", "A"), None);
    }

    #[test]
    fn verified_goes_and_the_rest_of_call_info_stays() {
        let claim = "<data:>;purpose=jcard;Verified=\"true\", <https://h/verified>;purpose=icon";
        assert_eq!(
            cleaned("Call-Info", claim).unwrap(),
            "<data:>;purpose=jcard, <https://h/verified>;purpose=icon"
        );
        assert_eq!(cleaned("Call-Info", "<data:>;a=\";verified=true"), None);
    }
}
