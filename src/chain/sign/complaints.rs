//! Takes the Reason headers about our own tokens out of a response (RFC 9410 7).

use super::Complaint;
use crate::sip::{Edit, Message, Name, syntax};

const MAX_COMPLAINTS: usize = 8;
const MAX_TEXT_BYTES: usize = 200;

/// `signatures` are those of our tokens in the `request`, as it left.
pub fn take(
    response: &mut Message,
    request: &Message,
    signatures: &[&str],
    complaints: &mut Vec<Complaint>,
) {
    response.edit_values(Name::Reason, |value| {
        let (protocol, params) = syntax::with_params(value);
        let Some(cause) = params.get("cause").and_then(syntax::number) else { return Edit::Keep };
        // Before RFC 9410 the protocol was SIP, which a 403 or a 603+ notice has too.
        let is_about_identity = protocol.eq_ignore_ascii_case(b"STIR")
            || protocol.eq_ignore_ascii_case(b"SIP") && (436..=438).contains(&cause);
        let is_ours = match params.get("ppi").map(syntax::unquote) {
            Some(ppi) => signatures.iter().any(|signature| ppi.ends_with(signature.as_bytes())),
            None => signatures.len() == request.values(Name::Identity).count(),
        };
        if !is_about_identity || !is_ours {
            return Edit::Keep;
        }
        let text =
            params.get("detail").or(params.get("text")).map(syntax::unquote).unwrap_or_default();
        let text = String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT_BYTES)]).into_owned();
        let complaint = Complaint { cause, text };
        if complaints.len() < MAX_COMPLAINTS && !complaints.contains(&complaint) {
            complaints.push(complaint);
        }
        Edit::Remove
    });
}
