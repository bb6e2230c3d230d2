//! Resource-Priority and the rph token that protects it (RFC 8443, RFC 9027).

use serde_json::{Map, Value, json};

use super::{Fault, Kind, Passport, Reason, Token};
use crate::sip::{Edit, Message, Name, syntax};

pub const PSAP_CALLBACK: &str = "psap-callback";

/// Whether the text is `namespace.priority` (RFC 4412 3.1).
pub fn is_r_value(text: &str) -> bool {
    let part = |part: &str| syntax::is_token(part.as_bytes()) && !part.contains('.');
    text.split_once('.').is_some_and(|(namespace, level)| part(namespace) && part(level))
}

/// The claims for those of the request's r-values that `grants` names, whole or by namespace.
pub fn claims_for(request: &Message, grants: &[String]) -> Option<Map<String, Value>> {
    let granted = |value: &&str| {
        let namespace = value.split('.').next().unwrap_or_default();
        is_r_value(value)
            && (grants.iter()).any(|grant| {
                grant.eq_ignore_ascii_case(value) || grant.eq_ignore_ascii_case(namespace)
            })
    };
    let values = request.values(Name::ResourcePriority);
    let auth: Vec<&str> =
        values.filter_map(|value| std::str::from_utf8(value).ok()).filter(granted).collect();
    let mut claims = Map::from_iter([("rph".to_owned(), json!({"auth": auth}))]);
    if is_callback(request) && auth.iter().copied().any(is_esnet) {
        claims.insert("sph".into(), PSAP_CALLBACK.into());
    }
    (!auth.is_empty()).then_some(claims)
}

/// Removes each r-value that no valid token has, and an unproven callback mark (RFC 8443 4.2).
/// Gives the values that were removed.
pub fn strip_unproven(request: &mut Message, tokens: &[Token]) -> Vec<String> {
    let valid =
        || tokens.iter().filter(|token| token.kind == Some(Kind::Rph)).filter_map(Token::valid);
    let mut removed = Vec::new();
    let mut keep_if = |proven: bool, value: &[u8]| {
        if proven {
            return Edit::Keep;
        }
        removed.push(String::from_utf8_lossy(value).into_owned());
        Edit::Remove
    };
    request.edit_values(Name::ResourcePriority, |value| {
        let mut signed = valid().flat_map(|passport| auth(passport.claims()));
        keep_if(signed.any(|signed| signed.as_bytes().eq_ignore_ascii_case(value)), value)
    });
    request.edit_values(Name::Priority, |value| {
        let claimed = value.eq_ignore_ascii_case(PSAP_CALLBACK.as_bytes());
        keep_if(!claimed || valid().any(|passport| passport.claims().contains_key("sph")), value)
    });
    removed
}

pub fn is_callback(request: &Message) -> bool {
    request.lists(Name::Priority, PSAP_CALLBACK)
}

/// The r-values in an rph token's claims.
pub fn auth(claims: &Map<String, Value>) -> impl Iterator<Item = &str> {
    auth_list(claims).iter().filter_map(Value::as_str)
}

pub fn check_claims(claims: &Map<String, Value>) -> Result<(), Fault> {
    let bad = |detail| Err(Fault::new(Reason::BadClaim, detail));
    let values = auth_list(claims);
    if values.is_empty() || !values.iter().all(|value| value.as_str().is_some_and(is_r_value)) {
        return bad("rph.auth must be a list of values such as \"ets.0\"");
    }
    match claims.get("sph") {
        Some(sph) if sph != PSAP_CALLBACK => bad("sph can only be \"psap-callback\""),
        Some(_) if !auth(claims).any(is_esnet) => bad("sph needs an esnet value in rph.auth"),
        _ => Ok(()),
    }
}

pub(super) fn compare(passport: &Passport, request: &Message) -> Result<(), Fault> {
    let differs = |detail| Err(Fault::new(Reason::PriorityMismatch, detail));
    if let Some(value) =
        auth(passport.claims()).find(|value| !request.lists(Name::ResourcePriority, value))
    {
        return differs(format!("the token has {value}, and Resource-Priority does not"));
    }
    if passport.claims().contains_key("sph") && !is_callback(request) {
        return differs("the token has sph, and Priority is not psap-callback".into());
    }
    Ok(())
}

fn auth_list(claims: &Map<String, Value>) -> &[Value] {
    claims.get("rph").and_then(|rph| rph["auth"].as_array()).map_or(&[], Vec::as_slice)
}

pub fn is_esnet(value: &str) -> bool {
    value.get(.."esnet.".len()).is_some_and(|start| start.eq_ignore_ascii_case("esnet."))
}
