//! The signed jCard that a 608 points to (RFC 8688 3.2).

use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use super::Contact;
use crate::evidence::Check;
use crate::jose::{Jws, SigningFailed, VerifyingKey, is_type, json};
use crate::mutex::lock;
use crate::stir::Credential;

/// One URL for every call, so that it tells nothing about any (RFC 8688 6).
pub const CARD_PATH: &str = "/redress/card";
const TYPE: &str = "vcard+json";

/// Signs our own card when it is asked for.
pub struct Issuer {
    credential: Arc<Credential>,
    header: String,
    jcard: String,
    /// By its `iat`: however many ask, a second costs one signature.
    latest: Mutex<Option<(i64, String)>>,
}

impl Issuer {
    pub fn new(credential: Arc<Credential>, contact: &Contact) -> Self {
        let x5u = &credential.x5u;
        let header = json::canonical(&json!({"alg": "ES256", "typ": TYPE, "x5u": x5u}));
        Self {
            credential,
            header,
            jcard: json::canonical(&contact.to_jcard()),
            latest: Mutex::default(),
        }
    }

    pub fn card(&self, now: Timestamp) -> Result<String, SigningFailed> {
        let iat = now.as_second();
        let mut latest = lock(&self.latest);
        if let Some((_, token)) = latest.as_ref().filter(|(second, _)| *second == iat) {
            return Ok(token.clone());
        }
        let payload = format!(r#"{{"iat":{iat},"jcard":{}}}"#, self.jcard);
        let token = self.credential.key.sign(&self.header, &payload)?;
        *latest = Some((iat, token.clone()));
        Ok(token)
    }
}

/// A card that is well formed. Nothing in it is to be believed yet.
#[derive(Debug, Clone)]
pub struct Card {
    pub x5u: String,
    pub issued: Timestamp,
    pub contact: Contact,
    signing_input: String,
    signature: Vec<u8>,
}

impl Card {
    /// The error says what is wrong with it.
    pub fn parse(body: &[u8]) -> Result<Self, String> {
        let token = std::str::from_utf8(body.trim_ascii()).map_err(|_| "it is not text")?;
        if token.starts_with(['[', '{']) {
            return Err("it is JSON with no signature, as in the draft before RFC 8688".into());
        }
        let jws = Jws::split(token).map_err(|error| error.to_string())?;
        let read = |part: Result<Vec<u8>, _>, name| {
            let bytes = part.map_err(|error: crate::jose::JwsError| error.to_string())?;
            json::parse(&bytes).map_err(|error| format!("its {name} is not JSON: {error}"))
        };
        let header = read(jws.decode_header(), "header")?;
        let payload = read(jws.decode_payload(), "payload")?;
        if !is_type(header["typ"].as_str().unwrap_or_default(), TYPE) {
            return Err(format!("its typ is not {TYPE}"));
        }
        if header["alg"] != "ES256" {
            return Err("its alg is not ES256".into());
        }
        if header.get("crit").is_some() {
            return Err("it has a critical extension (RFC 7515 4.1.11)".into());
        }
        let issued =
            payload["iat"].as_f64().and_then(|iat| Timestamp::from_second(iat as i64).ok());
        Ok(Self {
            x5u: header["x5u"].as_str().ok_or("it has no x5u")?.to_owned(),
            issued: issued.ok_or("it has no iat that is a number of seconds")?,
            contact: Contact::from_jcard(&payload["jcard"])
                .ok_or("it has no jcard with a url, email, tel or adr")?,
            signing_input: jws.signing_input.to_owned(),
            signature: jws.decode_signature().map_err(|error| error.to_string())?,
        })
    }

    pub fn check_signature(&self, key: &VerifyingKey) -> Check {
        match key.verify(self.signing_input.as_bytes(), &self.signature) {
            Ok(()) => Check::passed("signature", "ES256, by the signer's key"),
            Err(error) => Check::failed(
                "signature",
                format!("the card is badly signed: {error}"),
                "do not use its contact details; whoever serves it must sign with the key of x5u",
            ),
        }
    }

    /// RFC 8688 3.3. A card from the future could be replayed for as long as it is ahead.
    pub fn check_age(&self, now: Timestamp, max_age: Duration) -> Check {
        let (age, limit) = (now.as_second() - self.issued.as_second(), max_age.as_secs());
        let side = if age < 0 { "after" } else { "before" };
        let (issued, gap) = (self.issued, age.unsigned_abs());
        let detail = format!("{issued} is {gap} s {side} {now:.0}; the limit is {limit} s");
        if gap <= limit {
            return Check::passed("iat", detail);
        }
        let remedy = "a card must be signed when it is asked for; check both clocks too";
        Check::failed("iat", detail, remedy)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::evidence::Outcome::{Failed, Passed};
    use crate::jose::SigningKey;

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(second).unwrap()
    }

    fn issuer() -> Issuer {
        let contact = Contact { email: Some("desk@example.net".into()), ..Contact::default() };
        let (key, x5u) = (SigningKey::generate().unwrap(), "https://example.net/c");
        Issuer::new(Arc::new(Credential::new(key, x5u)), &contact)
    }

    #[test]
    fn a_second_costs_one_signature_and_the_next_has_its_own_iat() {
        // ECDSA is randomized, so equal tokens are one signature.
        let issuer = issuer();
        assert_eq!(issuer.card(at(1000)), issuer.card(at(1000)));
        let card = Card::parse(issuer.card(at(1001)).unwrap().as_bytes()).unwrap();
        assert_eq!(card.issued, at(1001));
        assert_eq!(card.check_signature(issuer.credential.key.verifying_key()).outcome, Passed);
        let ages =
            [940, 941, 1061, 1062].map(|now| card.check_age(at(now), Duration::from_secs(60)));
        assert_eq!(ages.map(|check| check.outcome), [Failed, Passed, Passed, Failed]);
    }

    #[test]
    fn each_missing_part_is_named() {
        let key = SigningKey::generate().unwrap();
        let header = r#"{ "alg":"ES256", "typ":"vcard+json", "x5u":"https://example.net/c" }"#;
        let payload = r#"{"iat":1,"jcard":["vcard",[["url",{},"uri","https://example.net"]]]}"#;
        for (old, new, fault) in [
            ("vcard+json", "passport", "typ"),
            ("ES256", "none", "alg"),
            ("x5u", "x5c", "x5u"),
            ("{ ", r#"{"crit":["b64"],"#, "critical"),
            (":1,", r#":"1","#, "iat"),
            ("url", "note", "jcard"),
        ] {
            let token = key.sign(&header.replace(old, new), &payload.replace(old, new)).unwrap();
            assert!(Card::parse(token.as_bytes()).unwrap_err().contains(fault), "{fault}");
        }
        assert!(Card::parse(payload.as_bytes()).unwrap_err().contains("no signature"));
        assert!(Card::parse((key.sign(header, payload).unwrap() + "\r\n").as_bytes()).is_ok());
    }

    proptest! {
        #[test]
        fn no_change_to_a_card_verifies(place: prop::sample::Index, byte: u8) {
            let issuer = issuer();
            let mut token = issuer.card(at(1000)).unwrap().into_bytes();
            prop_assume!(std::mem::replace(place.get_mut(&mut token), byte) != byte);
            let check = Card::parse(&token).map(|card| card.check_signature(issuer.credential.key.verifying_key()));
            prop_assert!(!check.is_ok_and(|check| check.outcome == Passed));
        }
    }
}
