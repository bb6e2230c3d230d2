//! The `sign` step: RFC 8224's authentication service.

mod branding;
pub(super) mod complaints;
mod signing;

pub use branding::Branding;
pub use signing::{Complaint, Signing, Unsigned};

use std::slice;
use std::sync::Arc;

use serde_json::{Map, Value};

use super::verify::{self, Verdict, Verify};
use super::vvp::CallerVerdict;
use super::{BoxFuture, Call, EarlyMedia, Flow, Side, Step};
use crate::jose::SigningFailed;
use crate::number::{Number, NumberList};
use crate::sip::{MAX_MESSAGE, Message, Name};
use crate::stir::rcd::{Dropped, Why, call_info};
use crate::stir::settings::{Diversions, FRESHNESS, PeerSign};
use crate::stir::{
    self, Attest, Credential, Identifier, Identity, Kind, MAX_TOKENS, Passport, PlainShaken,
    base_claims, priority,
};

/// Left free for the headers that the edge and later hops add.
const HEADROOM: usize = 2048;

pub struct Sign {
    pub credential: Arc<Credential>,
    pub priority_credential: Arc<Credential>,
    /// The numbers that the peer may present.
    pub numbers: Option<Arc<NumberList>>,
    /// For any other number.
    pub fallback: Attest,
    pub origid: String,
    pub settings: PeerSign,
    pub branding: Branding,
    /// Judges the tokens of a call that no `verify` step has seen.
    pub verify: Option<Verify>,
}

/// What each of a call's tokens says of it.
struct Parties {
    orig: Number,
    dest: Identifier,
}

impl Step for Sign {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        Box::pin(async {
            if call.is_invite() {
                let signing = self.sign(call).await;
                call.findings.insert(signing);
            }
            Flow::Continue
        })
    }

    fn wants(&self, call: &Call, response: &Message) -> bool {
        response.header(Name::Reason).is_some()
            && call.findings.get::<Signing>().is_some_and(|signing| !signing.added.is_empty())
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        if let Some(Signing { added, complaints, .. }) = call.findings.get_mut() {
            let signatures: Vec<_> = added.iter().map(|(_, signature)| &**signature).collect();
            complaints::take(response, &call.request, &signatures, complaints);
        }
        Box::pin(std::future::ready(None))
    }
}

impl Sign {
    async fn sign(&self, call: &mut Call) -> Signing {
        let identities =
            || call.request.values(Name::Identity).take(MAX_TOKENS).map(Identity::parse);
        let mut passports: Vec<_> =
            identities().filter_map(|value| Passport::read(&value).ok()).collect();
        let has_shaken = passports.iter().any(|passport| passport.kind == Kind::Shaken)
            || identities().any(|value| Kind::from_ppt(value.ppt.as_deref()) == Some(Kind::Shaken));
        let mut signing = Signing::default();
        if let Err(why) = self.check_time(call) {
            signing.unsigned = Some(why).filter(|_| !has_shaken);
            return signing;
        }
        let parties = parties(call);
        if !has_shaken {
            signing.unsigned = match &parties {
                Ok(parties) => self.shaken(call, parties, &mut signing).await.err(),
                Err(why) => Some(*why),
            };
        }
        if let Ok(parties) = &parties {
            self.priority(call, parties, &passports, &mut signing);
        }
        if call.called.is_some_and(|called| called.is_global()) && !call.emergency {
            let retargeted = |parties: &&Parties| parties.dest.number() != call.called;
            if let Some(parties) =
                parties.iter().find(retargeted).filter(|_| signing.attest.is_some())
            {
                let claims = parties.claims(call);
                passports.extend(Passport::new(Kind::Base, String::new(), claims).ok());
            }
            self.diversions(call, &passports, &mut signing);
        }
        if !signing.added.is_empty() && !has_fresh_date(call) {
            stir::format_date(call.now)
                .into_iter()
                .for_each(|date| call.request.set(Name::Date, date));
        }
        signing
    }

    /// RFC 8224 6.1, step 3.
    fn check_time(&self, call: &Call) -> Result<(), Unsigned> {
        let is_stale = stir::date(&call.request).is_some() && !has_fresh_date(call);
        if is_stale && !self.settings.replace_date {
            return Err(Unsigned::StaleDate);
        }
        self.credential.is_valid_at(call.now).then_some(()).ok_or(Unsigned::CertificateExpired)
    }

    async fn shaken(
        &self,
        call: &mut Call,
        parties: &Parties,
        signing: &mut Signing,
    ) -> Result<(), Unsigned> {
        if !self.credential.may_sign_for(&parties.orig) {
            return Err(Unsigned::NoAuthority);
        }
        let unjudged = call.findings.get::<Verdict>().is_none()
            && call.request.header(Name::Identity).is_some();
        if let Some(verify) = self.verify.as_ref().filter(|_| unjudged) {
            let verdict = Box::pin(verify.judge(call)).await;
            call.findings.insert(verdict);
        }
        let is_entitled = self.lists(&parties.orig) || parties.are_proven(call);
        let attest = if is_entitled { Attest::A } else { self.fallback };

        let usual = call.from.trusted && attest != Attest::C;
        let from_headers = self.settings.brand_from_headers.unwrap_or(usual);
        let brand = self
            .branding
            .claims(call, parties.orig, attest, from_headers, &mut signing.dropped)
            .await;
        let keys = stir::media_keys(&call.request);
        if let Some(dest) = parties.dest.number().filter(|_| brand.is_empty() && keys.is_empty()) {
            let (iat, orig, origid) = (call.now.as_second(), parties.orig, &self.origid);
            let payload = PlainShaken { attest, dest, iat, orig, origid }.payload();
            let identity = self.credential.identity_of(Kind::Shaken, payload.as_bytes());
            attach(call, signing, Kind::Shaken, identity)?;
        } else {
            let mut claims = parties.claims(call);
            claims.insert("attest".into(), attest.as_str().into());
            claims.insert("origid".into(), self.origid.as_str().into());
            if !keys.is_empty() {
                claims.insert("mky".into(), keys.into());
            }
            self.add_with_brand(call, parties, claims, brand, signing)?;
        }
        (signing.attest, signing.origid) = (Some(attest), Some(self.origid.clone()));
        if signing.brand.is_empty() && attest == Attest::A {
            signing.lookup = self.branding.ask_third_party(call).await;
        }
        Ok(())
    }

    /// A brand that does not fit is left out, and the call is signed all the same.
    fn add_with_brand(
        &self,
        call: &mut Call,
        parties: &Parties,
        claims: Map<String, Value>,
        brand: Map<String, Value>,
        signing: &mut Signing,
    ) -> Result<(), Unsigned> {
        if brand.is_empty() {
            return add(call, signing, &self.credential, Kind::Shaken, claims);
        }
        let branded = if self.branding.own_token {
            add(call, signing, &self.credential, Kind::Shaken, claims)?;
            self.rich_token(call, parties, brand.clone(), signing).is_ok()
        } else {
            let both = claims.clone().into_iter().chain(brand.clone()).collect();
            let fits = add(call, signing, &self.credential, Kind::Shaken, both).is_ok();
            if !fits {
                add(call, signing, &self.credential, Kind::Shaken, claims)?;
            }
            fits
        };
        match branded {
            true => signing.brand = brand,
            false => signing
                .dropped
                .push(Dropped::new("rcd", Why::Policy("the request has no room for it"))),
        }
        Ok(())
    }

    fn rich_token(
        &self,
        call: &mut Call,
        parties: &Parties,
        mut rich: Map<String, Value>,
        signing: &mut Signing,
    ) -> Result<(), Unsigned> {
        let usable =
            |own: &&Arc<Credential>| own.is_valid_at(call.now) && own.may_sign_for(&parties.orig);
        let credential =
            self.branding.credential.as_ref().filter(usable).unwrap_or(&self.credential);
        let name = rich.get("rcd").and_then(|rcd| rcd["nam"].as_str()).map(str::to_owned);
        rich.extend(parties.claims(call));
        add(call, signing, credential, Kind::Rcd, rich)?;
        // A verifier compares this token's name with the display name (RFC 9795 12.2).
        if let Some(name) = name.filter(|name| !name.is_empty()) {
            call_info::set_display_name(&mut call.request, &name);
        }
        Ok(())
    }

    fn priority(
        &self,
        call: &mut Call,
        parties: &Parties,
        present: &[Passport],
        signing: &mut Signing,
    ) {
        if self.settings.priority.is_empty() || !self.priority_credential.is_valid_at(call.now) {
            return;
        }
        let Some(mut claims) = priority::claims_for(&call.request, &self.settings.priority) else {
            return;
        };
        let same = |other: &Passport| {
            other.kind == Kind::Rph && other.claims().get("rph") == claims.get("rph")
        };
        if !present.iter().any(same) {
            claims.extend(parties.claims(call));
            if let Err(why) = add(call, signing, &self.priority_credential, Kind::Rph, claims) {
                signing.omitted.push((Kind::Rph, why));
            }
        }
    }

    fn diversions(&self, call: &mut Call, passports: &[Passport], signing: &mut Signing) {
        let Some(target) = call.called.map(Identifier::Number).filter(|_| !passports.is_empty())
        else {
            return;
        };
        // A customer with no list is taken at its word here, as it is for attestation B.
        let is_believed =
            call.from.trusted || call.from.side == Side::Uni && self.numbers.is_none();
        let rule = if is_believed { Diversions::Any } else { Diversions::Listed };
        let may_divert = |number: &Number| match self.settings.diversions.unwrap_or(rule) {
            Diversions::Listed => self.lists(number),
            other => other == Diversions::Any,
        };
        let now = call.now.as_second();
        for (first, from) in stir::missing_diversions(passports, &verify::signalling(call)) {
            let mut numbers = from.iter().filter_map(Identifier::number);
            let div =
                numbers.find(|number| may_divert(number) && self.credential.may_sign_for(number));
            // RFC 8946 3 keeps the first iat, but a link that is stale when made helps nobody.
            let iat = if first.iat.abs_diff(now) < FRESHNESS.as_secs() { first.iat } else { now };
            let mut claims = base_claims(&first.orig, slice::from_ref(&target), iat);
            let added = div.ok_or(Unsigned::NoAuthority).and_then(|div| {
                claims.insert("div".into(), Identifier::Number(div).to_claim());
                add(call, signing, &self.credential, Kind::Div, claims)
            });
            signing.omitted.extend(added.err().map(|why| (Kind::Div, why)));
        }
    }

    fn lists(&self, number: &Number) -> bool {
        self.numbers.as_ref().is_some_and(|numbers| numbers.contains(number))
    }
}

impl Parties {
    /// Whether the number's holder has signed a call between these two. A token can pass with
    /// another number in To, and whoever it was made for could then have us attest a call to anyone.
    fn are_proven(&self, call: &Call) -> bool {
        let is_dest = |claimed: &Identifier| {
            claimed.names(&self.dest, &call.plan)
                || claimed.is_emergency(&call.plan) && self.dest.is_emergency(&call.plan)
        };
        let vvp = call.findings.get::<CallerVerdict>().filter(|found| found.reason().is_none());
        let by_passport = vvp.and_then(|found| found.passport.as_ref()).is_some_and(|passport| {
            passport.orig == Some(self.orig)
                && passport.dest.iter().any(|dest| is_dest(&Identifier::Number(*dest)))
        });
        let verdict = call.findings.get::<Verdict>().into_iter();
        let mut tokens = verdict.flat_map(|verdict| verdict.signed_by_holder(&self.orig));
        by_passport || tokens.any(|token| token.dest.iter().any(is_dest))
    }

    fn claims(&self, call: &Call) -> Map<String, Value> {
        base_claims(
            &Identifier::Number(self.orig),
            slice::from_ref(&self.dest),
            call.now.as_second(),
        )
    }
}

/// The callee is To, or the Request-URI where To has no number.
fn parties(call: &Call) -> Result<Parties, Unsigned> {
    let orig = call.calling.filter(Number::is_global).ok_or(Unsigned::NoCallingNumber)?;
    let to = call.request.address(Name::To).map(|to| to.uri);
    let mut callees =
        to.into_iter().chain(call.request.uri()).map(|uri| Identifier::of_uri(&uri, &call.plan));
    let dest = callees.find(|callee| callee.number().is_some() || callee.is_emergency(&call.plan));
    Ok(Parties { orig, dest: dest.ok_or(Unsigned::NoCalledNumber)? })
}

fn has_fresh_date(call: &Call) -> bool {
    let off_by = |date: jiff::Timestamp| date.as_second().abs_diff(call.now.as_second());
    stir::date(&call.request).is_some_and(|date| off_by(date) <= FRESHNESS.as_secs())
}

fn add(
    call: &mut Call,
    signing: &mut Signing,
    credential: &Credential,
    kind: Kind,
    claims: Map<String, Value>,
) -> Result<(), Unsigned> {
    attach(call, signing, kind, credential.identity(kind, claims))
}

fn attach(
    call: &mut Call,
    signing: &mut Signing,
    kind: Kind,
    identity: Result<String, SigningFailed>,
) -> Result<(), Unsigned> {
    let identity = identity.map_err(|_| Unsigned::SignatureFailed)?;
    if call.request.wire_len() + identity.len() > MAX_MESSAGE - HEADROOM {
        return Err(Unsigned::TooLarge);
    }
    signing.note_added(kind, &identity);
    call.request.push(Name::Identity, identity);
    Ok(())
}
