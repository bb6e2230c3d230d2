//! Checks each Identity value of a request (RFC 8224 6.2).

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::Value;

use super::compact::{self, Candidate};
use super::passport::{Header, unsupported_type};
use super::token::{age, listed};
use super::{
    Fault, Identifier, Identity, Kind, Occasion, Passport, Reason, Signalling, Stage, ThirdParty,
    Token, diversion, media_keys, priority,
};
use crate::cert::{self, Coverage, Failure, Signer};
use crate::jose::{Jws, SignatureError, VerifyingKey};

/// Room for the longest chain of diversions, beside a token of each other type.
pub const MAX_TOKENS: usize = 24;

#[derive(Clone)]
pub struct Verifier {
    pub certificates: cert::Verifier,
    /// How far `iat` may be from now, either way.
    pub max_age: Duration,
    /// The same for a token that a later div token follows.
    pub diverted_max_age: Duration,
    /// A Request-URI that is another number than `dest` leaves the call unverified.
    pub check_request_uri: bool,
    /// The SPCs that may sign rph tokens; any carrier if empty.
    pub priority_signers: Vec<String>,
    pub third_parties: Arc<[ThirdParty]>,
}

/// A token, with the other readings of a compact one.
struct Reading {
    token: Token,
    candidates: Vec<Candidate>,
}

impl Verifier {
    /// A token for each value, in order. Those of the kind [`Kind::Vvp`] are left unchecked.
    pub async fn verify(
        &self,
        values: &[&[u8]],
        signalling: &Signalling<'_>,
        occasion: Occasion<'_>,
    ) -> Vec<Token> {
        let mut readings: Vec<_> =
            values.iter().map(|value| Reading::of(value, signalling, occasion)).collect();
        let diverted = readings.iter().any(|reading| reading.token.kind == Some(Kind::Div));
        for reading in &mut readings {
            self.compare(&mut reading.token, signalling, diverted, occasion);
        }
        match &mut readings[..] {
            [only] => self.authenticate(only, signalling, occasion).await,
            // Side by side, so that one slow host does not use up the others' time.
            all => {
                join_all(all.iter_mut().map(|one| self.authenticate(one, signalling, occasion)))
                    .await;
            }
        }
        let mut tokens: Vec<_> = readings.into_iter().map(|reading| reading.token).collect();
        if diverted {
            let fresh = |passport: &Passport| freshness(passport, self.max_age, occasion);
            diversion::link(&mut tokens, signalling, fresh);
        }
        tokens
    }

    /// The checks that need no certificate. They come first, so that junk causes no fetch.
    fn compare(
        &self,
        token: &mut Token,
        signalling: &Signalling<'_>,
        diverted: bool,
        occasion: Occasion<'_>,
    ) {
        let Some(passport) = token.passport.take() else { return };
        token.record(Stage::Orig, orig(&passport, signalling));
        // A third party knows the number and not the call (RFC 9795 10.2).
        if !diverted && !passport.is_third_party() {
            token.record(Stage::Dest, self.dest(&passport, signalling));
        }
        let window = if diverted { self.diverted_max_age.max(self.max_age) } else { self.max_age };
        token.record(Stage::Freshness, freshness(&passport, window, occasion));
        match (passport.kind, passport.extension("mky")) {
            (Kind::Rph, _) => {
                token.record(Stage::Priority, priority::compare(&passport, signalling.request));
            }
            // SHAKEN calls cross networks that end the media's encryption.
            (Kind::Base | Kind::Rcd, Some(mky)) => {
                token.record(Stage::MediaKeys, compare_media_keys(mky, signalling));
            }
            _ => {}
        }
        token.passport = Some(passport);
    }

    fn dest(&self, passport: &Passport, signalling: &Signalling<'_>) -> Result<(), Fault> {
        let differs = |reason, place, party: &Option<Identifier>| {
            let (dest, party) = (listed(&passport.dest), listed(party));
            Err(Fault::new(reason, format!("the token has {dest}, and {place} has {party}")))
        };
        if !signalling.is_callee(&passport.dest) {
            return differs(Reason::DestMismatch, "To", &signalling.to);
        }
        if self.check_request_uri
            && signalling.has_public_target()
            && !signalling.is_target(&passport.dest)
        {
            return differs(Reason::Retargeted, "the Request-URI", &signalling.target);
        }
        Ok(())
    }

    async fn authenticate(
        &self,
        reading: &mut Reading,
        signalling: &Signalling<'_>,
        occasion: Occasion<'_>,
    ) {
        let token = &reading.token;
        let Some(passport) = &token.passport else { return };
        if token.fault().is_some() && !occasion.thorough {
            return;
        }
        if passport.is_third_party() {
            let named = || self.third_parties.iter().filter(|party| party.is_named_in(passport));
            if let Some(party) = named().find(|party| party.is_pinned()) {
                return reading.check_pinned(party, occasion);
            }
            if named().next().is_none() {
                let fault = ThirdParty::unknown(passport);
                return reading.token.record(Stage::Authority, Err(fault));
            }
        }
        let Occasion { peer, now, deadline, .. } = occasion;
        let certificate = self.certificates.signer(&passport.x5u, peer, now, deadline).await;
        match &certificate {
            Ok(signer) => {
                reading.token.record(Stage::Certificate, Ok(()));
                let matched = reading.check_signature(signer.key());
                self.authorize(&mut reading.token, signer, signalling);
                if let (false, Some(passport)) = (matched, &reading.token.passport) {
                    self.certificates.doubt(&passport.x5u, now);
                }
            }
            Err(failure) => {
                reading.token.record(Stage::Certificate, Err(certificate_fault(failure)));
                if let Some(key) = failure.key().filter(|_| occasion.thorough) {
                    reading.check_signature(&key);
                }
            }
        }
        reading.token.certificate = Some(certificate);
    }

    fn authorize(&self, token: &mut Token, signer: &Signer, signalling: &Signalling<'_>) {
        let Some(passport) = token.passport.take() else { return };
        token.record(Stage::Authority, self.authority(&passport, signer, signalling));
        if signer.has_constraints() {
            token.record(
                Stage::Constraints,
                signer.check_claims(passport.claims()).map_err(violated),
            );
        }
        token.passport = Some(passport);
    }

    fn authority(
        &self,
        passport: &Passport,
        signer: &Signer,
        signalling: &Signalling<'_>,
    ) -> Result<(), Fault> {
        let lacks = |what: String| Err(Fault::new(Reason::NoAuthority, what));
        if passport.is_third_party() {
            return ThirdParty::check_subject(passport, signer);
        }
        if passport.kind == Kind::Rph {
            let allowed = |spc: &str| {
                let codes = &self.priority_signers;
                codes.is_empty() || codes.iter().any(|code| code.eq_ignore_ascii_case(spc))
            };
            return match signer.spc() {
                Some(spc) if allowed(spc) && !signer.is_delegate() => Ok(()),
                _ => lacks(format!("{:?} may not grant priority", signer.name())),
            };
        }
        // The number as the call has it: the token's may lack its country code.
        let caller = || signalling.caller(&passport.orig).unwrap_or(&passport.orig);
        match passport.div.as_ref().unwrap_or_else(caller) {
            Identifier::Number(number) => match signer.coverage(number.as_str()) {
                Coverage::Outside => lacks(format!("its TNAuthList does not hold {number}")),
                Coverage::Listed | Coverage::ByCode => Ok(()),
            },
            Identifier::Uri(uri) => lacks(format!("a TNAuthList cannot hold the URI {uri}")),
        }
    }

    /// Whether a valid first-party token's signer is also trusted as the `iss` that it names.
    pub fn trusts_issuer(&self, token: &Token) -> bool {
        let (Some(passport), Some(signer)) = (token.valid(), token.signer()) else { return false };
        self.third_parties.iter().any(|party| party.is_named_in(passport) && !party.is_pinned())
            && ThirdParty::check_subject(passport, signer).is_ok()
    }
}

impl Reading {
    fn of(value: &[u8], signalling: &Signalling<'_>, occasion: Occasion<'_>) -> Self {
        let identity = Identity::parse(value);
        let token = Token::new(identity.token.to_string(), occasion.now.as_second());
        let mut reading = Self { token, candidates: Vec::new() };
        let form = reading.decode(&identity, signalling);
        reading.token.record(Stage::Form, form);
        reading
    }

    fn decode(
        &mut self,
        identity: &Identity<'_>,
        signalling: &Signalling<'_>,
    ) -> Result<(), Fault> {
        let token = &mut self.token;
        let declared = Kind::from_ppt(identity.ppt.as_deref()).ok_or_else(unsupported_type)?;
        token.kind = Some(declared).filter(|_| identity.ppt.is_some() || identity.is_compact());
        if declared == Kind::Vvp {
            return Ok(());
        }
        let jws = Jws::split(&identity.token)?;
        if identity.is_compact() {
            self.candidates = compact::rebuild(declared, identity, signalling)?;
            token.passport = self.candidates.first().map(|first| first.passport.clone());
            return Ok(());
        }
        let header = Header::read(&jws, identity)?;
        let kind = header.kind();
        if identity.ppt.is_none() {
            token.kind = Some(kind.ok_or_else(unsupported_type)?);
        }
        if token.kind == Some(Kind::Vvp) {
            return Ok(());
        }
        // A parameter cannot make a failed shaken token look like one that does not count.
        token.kind = kind.filter(|kind| *kind != Kind::Vvp).or(token.kind);
        let x5u = header.into_x5u(identity)?;
        token.passport = Some(Passport::decode(kind.ok_or_else(unsupported_type)?, x5u, &jws)?);
        Ok(())
    }

    /// False if the signature is well formed and another key's.
    fn check_signature(&mut self, key: &VerifyingKey) -> bool {
        let result = self.signed_by(key);
        let matched = result != Ok(Err(SignatureError::Mismatch));
        let fault = |error: SignatureError| match error {
            SignatureError::Der => Fault::new(Reason::DerSignature, error.to_string()),
            _ => Fault::new(Reason::BadSignature, error.to_string()),
        };
        self.token.record(Stage::Signature, result.and_then(|checked| checked.map_err(fault)));
        matched
    }

    fn signed_by(&mut self, key: &VerifyingKey) -> Result<Result<(), SignatureError>, Fault> {
        let jws = Jws::split(&self.token.text)?;
        let signature = jws.decode_signature()?;
        if self.candidates.is_empty() {
            return Ok(key.verify(jws.signing_input.as_bytes(), &signature));
        }
        let mut result = Err(SignatureError::Mismatch);
        for candidate in &self.candidates {
            result = key.verify(candidate.signing_input.as_bytes(), &signature);
            if result.is_ok() {
                self.token.passport = Some(candidate.passport.clone());
                break;
            }
        }
        Ok(result)
    }

    /// A third party may have several certificates in its file, while it changes keys.
    fn check_pinned(&mut self, party: &ThirdParty, occasion: Occasion<'_>) {
        let current: Vec<_> = party.valid_at(occasion.now).collect();
        let signer = current.iter().find(|pinned| self.signed_by(&pinned.key) == Ok(Ok(())));
        let Some(pinned) = signer.or(current.first()) else {
            let detail = "no certificate in the third party's file is valid now";
            let fault = Fault::new(Reason::CertificateExpired, detail);
            return self.token.record(Stage::Certificate, Err(fault));
        };
        self.token.record(Stage::Certificate, Ok(()));
        self.check_signature(&pinned.key);
        self.token.record(Stage::Authority, Ok(()));
        if let (Some(constraints), Some(passport)) = (&pinned.constraints, &self.token.passport) {
            let result = constraints.check(passport.claims()).map_err(violated);
            self.token.record(Stage::Constraints, result);
        }
    }
}

fn orig(passport: &Passport, signalling: &Signalling<'_>) -> Result<(), Fault> {
    signalling.caller(&passport.orig).map(drop).ok_or_else(|| {
        let callers = listed(&signalling.callers);
        let detail = format!("the token has {}, and the call is from {callers}", passport.orig);
        Fault::new(Reason::OrigMismatch, detail)
    })
}

fn freshness(passport: &Passport, window: Duration, occasion: Occasion<'_>) -> Result<(), Fault> {
    let (iat, now) = (passport.iat, occasion.now.as_second());
    if iat.abs_diff(now) <= window.as_secs() {
        return Ok(());
    }
    let reason = if iat < now { Reason::Stale } else { Reason::FromFuture };
    Err(Fault::new(reason, format!("{}, and {} s are allowed", age(iat, now), window.as_secs())))
}

fn compare_media_keys(mky: &Value, signalling: &Signalling<'_>) -> Result<(), Fault> {
    let text =
        |key: &Value, name| key[name].as_str().map(|text| text.replace(':', "").to_lowercase());
    let plain = |key: &Value| (text(key, "alg"), text(key, "dig"));
    let signed: std::collections::HashSet<_> =
        mky.as_array().into_iter().flatten().map(plain).collect();
    match media_keys(signalling.request).iter().find(|key| !signed.contains(&plain(key))) {
        Some(key) => Err(Fault::new(Reason::MediaKeyMismatch, format!("mky lacks {key}"))),
        None => Ok(()),
    }
}

fn certificate_fault(failure: &Failure) -> Fault {
    let reason = match failure.fault() {
        None => Reason::CertificateUnavailable,
        Some(cert::Fault::Revoked { .. }) => Reason::CertificateRevoked,
        Some(cert::Fault::Expired(_) | cert::Fault::NotYetValid(_)) => Reason::CertificateExpired,
        Some(_) => Reason::CertificateUntrusted,
    };
    Fault::new(reason, failure.to_string())
}

fn violated(violation: cert::Violation) -> Fault {
    Fault::new(Reason::ConstraintViolated, violation.to_string())
}
