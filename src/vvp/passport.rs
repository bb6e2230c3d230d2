//! Reads a VVP passport, and makes the checks that need no evidence (sections 5 to 7).

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::policy::is_aid;
use super::{Objection, Reason, goal};
use crate::jose::{Jws, base64url, is_type, json};
use crate::keri::{Algorithm, primitive, said};
use crate::number::Number;

/// Section 7.
pub const MAX_LIFETIME: Duration = Duration::from_secs(60);
/// Of `kid` and `evd`, which become keys of caches.
const MAX_URL_BYTES: usize = 2048;
// These are compared with each brand and delegation of a dossier, on a call thread.
pub(super) const MAX_CARD_LINES: usize = 256;
pub(super) const MAX_GOAL_BYTES: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Caller,
    Callee,
}

/// What the signalling says, and a passport has to agree with.
#[derive(Debug, Clone)]
pub enum Binding<'a> {
    Caller {
        /// Every number in From and P-Asserted-Identity.
        callers: Vec<Number>,
        to: Option<Number>,
        /// The number in the Request-URI.
        target: Option<Number>,
    },
    Callee {
        call_id: &'a [u8],
        cseq: u32,
        called: Option<Number>,
        invited_at: Timestamp,
        caller_goal: Option<&'a str>,
    },
}

#[derive(Debug, Clone)]
pub struct Passport {
    pub algorithm: Algorithm,
    pub kid: String,
    /// The AID in `kid`.
    pub signer: String,
    pub evd: String,
    /// The SAID in `evd`.
    pub dossier: String,
    pub iat: i64,
    pub exp: Option<i64>,
    pub orig: Option<Number>,
    pub dest: Vec<Number>,
    pub call_id: Option<String>,
    pub cseq: Option<u32>,
    pub card: Vec<String>,
    pub goal: Option<String>,
    pub call_reason: Option<String>,
    /// Each reading of the third part.
    pub(super) signatures: Vec<Vec<u8>>,
}

impl Binding<'_> {
    pub fn direction(&self) -> Direction {
        match self {
            Self::Caller { .. } => Direction::Caller,
            Self::Callee { .. } => Direction::Callee,
        }
    }
}

impl Passport {
    /// Unknown claims are ignored (section 10), and a null claim is an absent one.
    pub fn parse(token: &str, direction: Direction) -> Result<Self, Objection> {
        let jws = Jws::split(token).map_err(|error| malformed(error.to_string()))?;
        let (mut header, mut claims) =
            (object(jws.header, "header")?, object(jws.payload, "payload")?);
        let algorithm = match header["alg"].as_str() {
            Some("EdDSA") => Algorithm::Ed25519,
            Some("FN-DSA-512") => Algorithm::FnDsa512,
            _ => {
                let detail = format!("alg is {}, which VVP forbids", header["alg"]);
                return Err(Objection::new(Reason::ForbiddenAlgorithm, detail));
            }
        };
        let typ = header["typ"].as_str().unwrap_or_default();
        require(is_type(typ, "passport"), "typ is not \"passport\"")?;
        require(header["ppt"] == "vvp", "ppt is not \"vvp\"")?;
        // RFC 7515 4.1.11.
        require(header.get("crit").is_none(), "crit names an extension that is not understood")?;
        let kid = text(&mut header, "kid")?.ok_or_else(|| malformed("kid is missing"))?;
        let evd = text(&mut claims, "evd")?.ok_or_else(|| malformed("evd is missing"))?;
        require(kid.len().max(evd.len()) <= MAX_URL_BYTES, "kid or evd is over 2048 bytes")?;
        let mut passport = Self {
            algorithm,
            signer: aid_in(&kid).ok_or_else(|| malformed("kid is not the OOBI of an AID"))?.into(),
            dossier: said_in(&evd).ok_or_else(|| malformed("evd does not name a SAID"))?.into(),
            kid,
            evd,
            iat: time(&claims, "iat")?.ok_or_else(|| malformed("iat is missing"))?,
            exp: time(&claims, "exp")?,
            orig: None,
            dest: Vec::new(),
            call_id: None,
            cseq: None,
            card: card(&mut claims)?,
            goal: text(&mut claims, "goal")?,
            call_reason: ["call-reason", "call_reason"]
                .into_iter()
                .find_map(|name| text(&mut claims, name).ok().flatten()),
            signatures: signatures(jws.signature, algorithm),
        };
        require(!passport.signatures.is_empty(), "the signature is not base64url or CESR")?;
        require(passport.card.len() <= MAX_CARD_LINES, "card has over 256 lines")?;
        let goal_bytes = passport.goal.as_ref().map_or(0, String::len);
        require(goal_bytes <= MAX_GOAL_BYTES, "goal is over 256 bytes")?;
        match direction {
            Direction::Caller => {
                require(passport.exp.is_some(), "exp is missing")?;
                let orig = numbers(&claims["orig"]["tn"]).filter(|numbers| numbers.len() == 1);
                passport.orig = Some(orig.ok_or_else(|| malformed("orig is not one number"))?[0]);
                passport.dest = numbers(&claims["dest"]["tn"]).unwrap_or_default();
                require(!passport.dest.is_empty(), "dest has no number")?;
            }
            Direction::Callee => {
                (passport.call_id, passport.cseq) =
                    (text(&mut claims, "call-id")?, cseq(&claims["cseq"]));
                require(passport.call_id.is_some(), "call-id is missing")?;
                require(passport.cseq.is_some(), "cseq is missing, or not that of an INVITE")?;
            }
        }
        Ok(passport)
    }

    pub(super) fn check_timing(
        &self,
        binding: &Binding<'_>,
        now: Timestamp,
        (max_age, max_lifetime): (Duration, Duration),
    ) -> Result<(), Objection> {
        let (now, tolerance) = (now.as_second(), max_age.as_secs() as i64);
        if let Some(exp) = self.exp {
            let (lifetime, most) = (exp - self.iat, max_lifetime.as_secs() as i64);
            if !(1..=most).contains(&lifetime) {
                let detail = format!("exp is {lifetime} s after iat; 1 to {most} s are allowed");
                return Err(Objection::new(Reason::Lifetime, detail));
            }
            if exp <= now {
                return Err(Objection::new(
                    Reason::Stale,
                    format!("it expired {} s ago", now - exp),
                ));
            }
        }
        // A callee may have signed when it began to ring.
        let earliest = match binding {
            Binding::Caller { .. } => now,
            Binding::Callee { invited_at, .. } => invited_at.as_second().min(now),
        };
        let (distance, side) = match self.iat {
            iat if iat < earliest - tolerance => (earliest - iat, "before the call"),
            iat if iat > now + tolerance => (iat - now, "in the future"),
            _ => return Ok(()),
        };
        let detail = format!("iat is {distance} s {side}; {tolerance} s are allowed");
        Err(Objection::new(Reason::Stale, detail))
    }

    pub(super) fn check_binding(&self, binding: &Binding<'_>) -> Result<(), Objection> {
        let wrong = |detail| Err(Objection::new(Reason::WrongCall, detail));
        match binding {
            Binding::Caller { callers, to, target } => {
                // Section 14.2: both headers count, as either may be the one that is shown.
                if callers.is_empty() || callers.iter().any(|number| Some(*number) != self.orig) {
                    let orig = self.orig.map(|number| number.e164()).unwrap_or_default();
                    return wrong(format!(
                        "orig is {orig}; From and P-Asserted-Identity have {callers:?}"
                    ));
                }
                let signed =
                    |number: &Option<Number>| number.is_some_and(|n| self.dest.contains(&n));
                let rerouted = target.filter(Number::is_global);
                match (signed(target), signed(to), rerouted) {
                    (true, ..) | (_, true, None) => Ok(()),
                    (_, true, Some(target)) => {
                        let detail = format!("dest is in To, but the call goes to {target:?}");
                        Err(Objection::new(Reason::Retargeted, detail))
                    }
                    _ => {
                        let called = target.or(*to).map_or("no number".into(), |n| n.e164());
                        wrong(format!("dest is {:?}; the call goes to {called}", self.dest))
                    }
                }
            }
            Binding::Callee { call_id, cseq, caller_goal, .. } => {
                let claimed =
                    (self.call_id.as_deref().unwrap_or_default(), self.cseq.unwrap_or_default());
                if (claimed.0.as_bytes(), claimed.1) != (*call_id, *cseq) {
                    let actual = (String::from_utf8_lossy(call_id), cseq);
                    return wrong(format!(
                        "call-id and cseq are {claimed:?}; the INVITE has {actual:?}"
                    ));
                }
                match (self.goal.as_deref(), *caller_goal) {
                    (Some(ours), Some(theirs)) if !goal::are_aligned(ours, theirs) => {
                        let detail =
                            format!("its goal is {ours:?}, and the caller's is {theirs:?}");
                        Err(Objection::new(Reason::GoalConflict, detail))
                    }
                    _ => Ok(()),
                }
            }
        }
    }
}

/// The first segment of an OOBI's path that is an AID. A later one names an agent or a witness.
pub(super) fn aid_in(kid: &str) -> Option<&str> {
    segments(kid).find(|segment| is_aid(segment))
}

/// The last SAID in a URL's path, as in `/SAID.cesr` and `/SAID/dossier.cesr`.
pub(super) fn said_in(evd: &str) -> Option<&str> {
    let stems = segments(evd).filter_map(|segment| segment.split('.').next());
    stems.filter(|stem| said::is_digest(stem)).last()
}

fn segments(url: &str) -> impl Iterator<Item = &str> {
    let rest = url.strip_prefix("https://").or(url.strip_prefix("http://")).unwrap_or_default();
    rest.split(['?', '#']).next().unwrap_or_default().split('/').skip(1)
}

/// Plain JWS, true CESR, or the CESR code put before plain JWS: signers send all three.
fn signatures(text: &str, algorithm: Algorithm) -> Vec<Vec<u8>> {
    let length = if algorithm == Algorithm::Ed25519 { 64 } else { 666 };
    let plain = |text: &str| base64url::decode(text).filter(|bytes| bytes.len() == length);
    if let Some(bytes) = plain(text) {
        return vec![bytes];
    }
    let Some(rest) = text.strip_prefix(algorithm.signature_code()) else { return Vec::new() };
    let mut readings: Vec<_> =
        primitive::decode(text).map(|(_, bytes)| bytes).into_iter().collect();
    readings.extend(plain(rest));
    readings.dedup();
    readings
}

fn object(part: &str, name: &str) -> Result<Value, Objection> {
    let parsed = base64url::decode(part).and_then(|bytes| json::parse(&bytes).ok());
    parsed
        .filter(Value::is_object)
        .ok_or_else(|| malformed(format!("its {name} is not a JSON object")))
}

fn text(object: &mut Value, name: &str) -> Result<Option<String>, Objection> {
    match object.get_mut(name).map(Value::take) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text).filter(|text| !text.is_empty())),
        Some(_) => Err(malformed(format!("{name} is not text"))),
    }
}

fn time(claims: &Value, name: &str) -> Result<Option<i64>, Objection> {
    let seconds = claims[name].as_f64().filter(|seconds| (0.0..1e15).contains(seconds));
    match seconds {
        None if !claims[name].is_null() => Err(malformed(format!("{name} is not a time"))),
        _ => Ok(seconds.map(|seconds| seconds as i64)),
    }
}

fn card(claims: &mut Value) -> Result<Vec<String>, Objection> {
    let lines = claims.get_mut("card").map(Value::take).unwrap_or_default();
    let lines: Result<Option<Vec<String>>, _> = serde_json::from_value(lines);
    Ok(lines.map_err(|_| malformed("card is not a list of vCard lines"))?.unwrap_or_default())
}

/// One number or a list of them, with or without a plus.
fn numbers(value: &Value) -> Option<Vec<Number>> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items.iter().map(|item| Number::parse(item.as_str()?)).collect()
}

/// The number alone, or the header's whole value.
fn cseq(value: &Value) -> Option<u32> {
    let Some(text) = value.as_str() else { return value.as_u64()?.try_into().ok() };
    text.strip_suffix("INVITE").unwrap_or(text).trim().parse().ok()
}

fn malformed(detail: impl Into<String>) -> Objection {
    Objection::new(Reason::Malformed, detail)
}

fn require(holds: bool, otherwise: &str) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err(malformed(otherwise)) }
}
