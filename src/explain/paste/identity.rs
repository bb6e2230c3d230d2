//! Makes up the INVITE that a bare Identity value would have come in.

use serde_json::Value;

use super::lines::Line;
use crate::evidence::Check;
use crate::explain::Sighting;
use crate::input::Problem;
use crate::jose::{Jws, json};
use crate::sip::{Message, Name};

/// `{"` in base64url, with which every JOSE header begins.
const TOKEN_START: &str = "eyJ";
/// Enough for the longest chain of diversions that is verified.
const MAX_VALUES: usize = 32;
const MAX_VALUE_BYTES: usize = crate::sip::MAX_MESSAGE;

/// Whether a line could be the next piece of an Identity value.
pub(super) fn continues(text: &str) -> bool {
    let is_part = |c: char| c.is_ascii_alphanumeric() || "-_.;=<>:/\"%~+?&".contains(c);
    let is_rule = !text.contains(|c: char| c.is_ascii_alphanumeric()) && text.len() > 2;
    !text.is_empty() && !is_rule && text.split(';').all(|piece| piece.trim().chars().all(is_part))
}

pub(super) fn invent_request(lines: &[Line<'_>]) -> Result<Sighting, Problem> {
    let values = values(lines);
    let claims: Vec<_> = values.iter().map(|value| read(value).unwrap_or_default()).collect();
    let is_diversion = |(_, payload): &&(Value, Value)| payload.get("div").is_some();
    let Some((_, first)) = claims.iter().find(|token| !is_diversion(token)).or(claims.first())
    else {
        let is_compact =
            lines.iter().any(|line| line.text.contains("..") && line.text.contains("info="));
        return Err(match is_compact {
            true => Problem::new(
                "holds an Identity in compact form, which is made from the call's other headers",
                "paste the whole INVITE",
            ),
            false => Problem::new(
                "holds no SIP message, Identity value, card or capture",
                "paste an INVITE or a 608 from its first line on, or give a pcap or pcapng file",
            ),
        });
    };
    let last = claims.iter().rfind(is_diversion).map_or(first, |(_, payload)| payload);
    let mut request = Message::request("INVITE", &uri(&last["dest"]));
    request.push(Name::From, format!("<{}>", uri(&first["orig"])));
    request.push(Name::To, format!("<{}>", uri(&first["dest"])));
    // An rcd token is compared with the name in From.
    if let Some(name) = claims.iter().find_map(|(_, payload)| payload["rcd"]["nam"].as_str())
        && let Some(from) = request.address(Name::From)
    {
        request.set(Name::From, from.with_name(name.as_bytes()));
    }
    let priorities = claims.iter().filter_map(|(_, payload)| payload["rph"]["auth"].as_array());
    for priority in priorities.flatten().filter_map(Value::as_str) {
        request.push(Name::ResourcePriority, priority);
    }
    for (value, (header, _)) in values.iter().zip(&claims) {
        request.push(Name::Identity, with_parameters(value, header));
    }
    let detail =
        "there is none, so nothing shows that the token came with a call between its numbers";
    let remarks = vec![Check::unchecked("INVITE", detail)];
    Ok(Sighting { remarks, invented: true, ..Sighting::new(request) })
}

/// Each token with its parameters, joined up where it was wrapped.
fn values(lines: &[Line<'_>]) -> Vec<String> {
    let (mut values, mut is_open) = (Vec::<String>::new(), false);
    for line in lines {
        let text = line.text.trim_start_matches([' ', '\t']).trim_start_matches("> ");
        let whole =
            |value: &String| value.split(';').next().is_some_and(|t| t.matches('.').count() > 1);
        let start = text.find(TOKEN_START).filter(|_| !is_open || values.last().is_some_and(whole));
        match (start, values.last_mut()) {
            (Some(start), _) => values.push(text[start..].to_owned()),
            (None, Some(last)) if is_open && is_next_piece(last, text) => last.push_str(text),
            _ => {
                is_open = false;
                continue;
            }
        }
        is_open = true;
    }
    values.iter().take(MAX_VALUES).map(|value| without_surroundings(value)).collect()
}

fn is_next_piece(value: &str, text: &str) -> bool {
    value.len() < MAX_VALUE_BYTES && continues(text) && super::header_name(text).is_none()
}

/// A value that was cut from JSON or from a sentence drags the rest of its line along.
fn without_surroundings(value: &str) -> String {
    let value = value.replace("\\\"", "\"").replace("\\/", "/");
    let pieces = value.split(';').map(str::trim).map(|piece| {
        let quoted =
            piece.split_once("=\"").and_then(|(name, rest)| Some(name.len() + 3 + rest.find('"')?));
        let end = quoted.or_else(|| piece.find(['"', '\'', '`', ' ', ','])).unwrap_or(piece.len());
        (&piece[..end], end == piece.len())
    });
    let mut kept = Vec::new();
    for (piece, is_whole) in pieces {
        kept.push(piece);
        if !is_whole {
            break;
        }
    }
    kept.join(";")
}

/// The header and the payload, unchecked.
fn read(value: &str) -> Option<(Value, Value)> {
    let jws = Jws::split(value.split(';').next()?).ok()?;
    let header = json::parse(&jws.decode_header().ok()?).ok()?;
    Some((header, json::parse(&jws.decode_payload().ok()?).ok()?))
}

/// A PASSporT alone gets the parameters that its own header implies.
fn with_parameters(value: &str, header: &Value) -> String {
    let info = header["x5u"].as_str().map(|x5u| format!(";info=<{x5u}>"));
    let ppt = header["ppt"].as_str().map(|ppt| format!(";ppt={ppt}"));
    let implied = info.into_iter().chain(ppt).filter(|_| !value.contains(';'));
    [value.to_owned()].into_iter().chain(implied).collect()
}

/// From `orig` or `dest`.
fn uri(claim: &Value) -> String {
    let first = |key: &str| claim[key].as_str().or(claim[key][0].as_str());
    match (first("tn").and_then(crate::number::Number::parse), first("uri")) {
        (Some(number), _) => format!("tel:{}", number.e164()),
        (None, uri) => uri.unwrap_or("sip:unknown@unknown.invalid").to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::lines::split;
    use super::*;

    #[test]
    fn a_value_is_found_in_whatever_surrounds_it() {
        let header = r#"{"ppt":"shaken","x5u":"https://a.net/c"}"#;
        let payload = r#"{"dest":{"tn":["12025550102"]},"orig":{"tn":"12025550101"}}"#;
        let token = Jws::signing_input_of(header, payload) + ".c2ln";
        let value = format!("{token};info=<https://a.net/c>;ppt=shaken");
        for text in [
            token.clone(),
            format!("  Identity: {value}\r\nDate:today"),
            format!("10:00 got '{value}' from a peer; fine\nnext line"),
            serde_json::json!({"identity": value, "next": "a;b"}).to_string(),
            value.replace(".ey", ".\n  ey").replace(";", "\n  ;"),
        ] {
            let request = invent_request(&split(&text)).unwrap().message;
            assert_eq!(request.header(Name::Identity), Some(value.as_bytes()), "{text}");
            assert_eq!(request.header(Name::From), Some(&b"<tel:+12025550101>"[..]));
            assert_eq!(request.uri_text(), "tel:+12025550102");
        }
        let compact = invent_request(&split("..c2ln;info=<https://a.net/c>")).unwrap_err();
        assert_eq!(compact.remedy, "paste the whole INVITE");
    }

    #[test]
    fn only_so_many_values_are_taken() {
        let text = "eyJh.eyJi.c2ln;info=<https://a.net/c>\n".repeat(MAX_VALUES + 1);
        assert_eq!(values(&split(&text)).len(), MAX_VALUES);
        // So no call passes for the lack of those that were left out.
        const { assert!(MAX_VALUES > crate::stir::MAX_TOKENS) };
    }
}
