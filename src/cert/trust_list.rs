//! The policy administrator's list of approved CAs: a JWT, bare or as `{"caList": "..."}`.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;

use super::certificate::Usage;
use super::{Certificate, chain};
use crate::input::pem::Contents;
use crate::input::text;
use crate::jose::{Jws, json};

pub struct TrustList {
    pub anchors: Vec<Arc<Certificate>>,
    /// Entries that are no certificates. One of them must not cost the other CAs their place.
    pub unreadable: usize,
    pub sequence: i64,
    pub expires: Timestamp,
    pub signer_url: Option<String>,
    signing_input: String,
    signature: Vec<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    ca_list: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Claims {
    sequence: i64,
    exp: i64,
    trust_list: Vec<String>,
}

impl TrustList {
    /// Nothing in it is trusted before [`Self::is_signed_by`] says so.
    pub fn parse(body: &[u8]) -> Result<Self, String> {
        let body = text::decode(body);
        let envelope = serde_json::from_str::<Envelope>(&body);
        let token = envelope.as_ref().map_or(&*body, |envelope| &envelope.ca_list).trim();
        let fault = |error: &dyn std::fmt::Display| {
            format!("it is not a signed trust list: {}", text::printable(&error.to_string()))
        };
        let jws = Jws::split(token).map_err(|error| fault(&error))?;
        let header = jws.decode_header().map_err(|error| fault(&error))?;
        let claims = jws.decode_payload().map_err(|error| fault(&error))?;
        let header = json::parse(&header).map_err(|error| fault(&error))?;
        let claims: Claims = serde_json::from_slice(&claims).map_err(|error| fault(&error))?;
        if header["alg"] != "ES256" || header.get("crit").is_some() {
            return Err(fault(&"its alg is not ES256, or it has critical parameters"));
        }
        let read = |pem: &String| chain::certificates(&Contents::parse(pem.as_bytes()).ok()?).ok();
        let entries: Vec<_> = claims.trust_list.iter().filter_map(read).collect();
        if entries.is_empty() {
            return Err(fault(&"it holds no certificate"));
        }
        Ok(Self {
            unreadable: claims.trust_list.len() - entries.len(),
            anchors: entries.concat(),
            sequence: claims.sequence,
            expires: Timestamp::from_second(claims.exp).map_err(|error| fault(&error))?,
            signer_url: header["x5u"].as_str().map(str::to_owned),
            signing_input: jws.signing_input.to_owned(),
            signature: jws.decode_signature().map_err(|error| fault(&error))?,
        })
    }

    pub fn is_signed_by(&self, signer: &Certificate) -> bool {
        // Under a root that also issues to carriers, none of them may choose the anchors.
        let may_sign = signer.may(Usage::DigitalSignature) && !signer.has_scope();
        let key = signer.signing_key().filter(|_| may_sign);
        key.is_some_and(|key| key.verify(self.signing_input.as_bytes(), &self.signature).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_is_an_object_with_es256_and_nothing_critical() {
        for (header, fault) in [
            (r#"{"alg":"ES256","other":1}"#, "no certificate"),
            (r#"{"alg":"none"}"#, "not ES256"),
            (r#"["ES256",null,null]"#, "not ES256"),
            (r#"{"alg":"ES256","crit":["b64"]}"#, "critical"),
            (r#"{"alg":"ES256","crit":null}"#, "critical"),
            (r#"{"alg":"ES256","other":1,"other":2}"#, "repeated"),
        ] {
            let claims = r#"{"sequence":1,"exp":1,"trustList":[]}"#;
            let token = Jws::signing_input_of(header, claims) + ".AQ";
            let why = TrustList::parse(token.as_bytes()).err().unwrap();
            assert!(why.contains(fault), "{header}: {why}");
        }
    }
}
