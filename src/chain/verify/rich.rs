//! Picks and checks the one set of rich call data that a call may show.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::{Verdict, occasion, signalling};
use crate::cert::Coverage;
use crate::chain::{Call, Finding};
use crate::evidence::Check;
use crate::fetch;
use crate::number::{Number, Plan};
use crate::sip::{MAX_MESSAGE, Name};
use crate::stir::rcd::{Asset, Card, Checked, Checker, Claims, Dropped, RichData, Source, Why};
use crate::stir::{Identifier, Kind, Passport, Reason, Token, Verifier};

/// The most sets that are checked for one call, each after the one before has lost every item.
const MAX_SETS: usize = 3;

#[derive(Clone)]
pub struct RichCheck {
    pub checker: Checker,
    pub require_matching_name: bool,
    /// Asked when a verified call brings no rich call data.
    pub source: Option<Arc<Source>>,
}

/// The one set of rich call data that passed verification.
#[derive(Debug, Clone, Default)]
pub struct VerifiedRichData {
    /// Empty if everything was dropped.
    pub data: Arc<RichData>,
    pub source: Option<RichSource>,
    /// The icon's content, where it was checked.
    pub logo: Option<Arc<Asset>>,
    pub dropped: Vec<Dropped>,
    /// The signed name is not the one that the call came with (RFC 9795 12.2).
    pub renames: bool,
    pub lookup: Option<Lookup>,
}

/// Where rich call data came from. The source that sorts first is shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RichSource {
    RcdToken,
    /// Claims in a shaken or base token.
    CallerToken,
    Vvp,
    ThirdParty,
}

/// What came of asking the third-party source.
#[derive(Debug, Clone)]
pub enum Lookup {
    Nothing,
    Unavailable(fetch::Error),
    /// It was added to the call if it is valid.
    Token(Box<Token>),
}

impl RichCheck {
    /// None if the call has no rich call data, and none was asked for.
    pub(super) async fn choose(
        &self,
        call: &mut Call,
        verdict: &Verdict,
        verifier: &Verifier,
    ) -> Option<VerifiedRichData> {
        let mut found = VerifiedRichData::default();
        let mut sets = sets(verdict, verifier, &call.plan, &mut found.dropped);
        if let Some(source) = &self.source
            && sets.is_empty()
            && verdict.caller.is_some()
            && verdict.vouches_for_number()
        {
            found.lookup = Box::pin(Lookup::ask(source, verifier, call)).await;
        }
        let looked_up = found.lookup.as_ref().and_then(Lookup::valid).cloned();
        sets.extend(looked_up.as_ref().map(|token| (RichSource::ThirdParty, Some(token))));
        if sets.is_empty() && found.dropped.is_empty() && found.lookup.is_none() {
            return None;
        }
        for (source, token) in sets {
            if found.source.is_some() {
                let why = Why::Policy("a source that comes earlier in the order is shown");
                found.dropped.push(Dropped::new(source.describe(), why));
                continue;
            }
            let data = match token {
                Some(token) => Box::pin(self.check(token, call, &mut found)).await,
                None => verdict.vvp.card.clone().unwrap_or_default(),
            };
            if !data.is_empty() {
                (found.data, found.source) = (data, Some(source));
            }
        }
        Some(found)
    }

    async fn check(
        &self,
        token: &Token,
        call: &Call,
        found: &mut VerifiedRichData,
    ) -> Arc<RichData> {
        let claims = rich_claims(token);
        let Checked { mut data, dropped, logo } =
            self.checker.check(claims, &call.request, occasion(call)).await;
        found.dropped.extend(dropped);
        found.logo = logo;
        if data.number.take_if(|number| !may_show(token, *number)).is_some() {
            let why = Why::Policy("the signer's certificate does not list the number");
            found.dropped.push(Dropped::new("/apn", why));
        }
        found.renames = data.name.as_ref().is_some_and(|name| !has_name(call, name));
        if found.renames && self.require_matching_name {
            (data.name, found.renames) = (None, false);
            found.dropped.push(Dropped::new("/nam", Why::OtherName));
        }
        Arc::new(data)
    }
}

/// The sources, best first; VVP's has no passport. Nothing counts unless the caller is verified.
fn sets<'a>(
    verdict: &'a Verdict,
    verifier: &Verifier,
    plan: &Plan,
    dropped: &mut Vec<Dropped>,
) -> Vec<(RichSource, Option<&'a Token>)> {
    let mut sets = Vec::new();
    for token in &verdict.tokens {
        let Some(source) = token.passport.as_ref().and_then(source_of) else { continue };
        match objection(token, verdict, verifier, plan) {
            Some(why) => dropped.push(Dropped::new(source.describe(), Why::Policy(why))),
            None => sets.push((source, Some(token))),
        }
    }
    if verdict.vvp.card.is_some() && verdict.vvp.reason == Reason::Valid {
        sets.push((RichSource::Vvp, None));
    }
    sets.sort_unstable_by_key(|&(source, token)| (source, token.map(|one| (one.kind, &one.text))));
    sets.truncate(MAX_SETS);
    sets
}

/// None for a token that has no rich call data, or is of a type that cannot carry any.
fn source_of(passport: &Passport) -> Option<RichSource> {
    match passport.kind {
        _ if !["rcd", "crn"].iter().any(|claim| passport.extension(claim).is_some()) => None,
        Kind::Div | Kind::Rph | Kind::Vvp => None,
        _ if passport.issuer().is_some() => Some(RichSource::ThirdParty),
        Kind::Rcd => Some(RichSource::RcdToken),
        Kind::Shaken | Kind::Base => Some(RichSource::CallerToken),
    }
}

/// Why a token's rich call data does not count in this call.
fn objection(
    token: &Token,
    verdict: &Verdict,
    verifier: &Verifier,
    plan: &Plan,
) -> Option<&'static str> {
    let Some(passport) = token.valid() else { return Some("its token is not valid") };
    let is_caller = |number| passport.orig.names(&Identifier::Number(number), plan);
    if verdict.reason != Reason::Valid {
        Some("no first-party token vouches for the caller")
    } else if !verdict.caller.is_some_and(is_caller) {
        Some("it is about another number than the verified one")
    } else if passport.is_third_party() {
        // It tells whose the number is, and not that this call is theirs (RFC 9795 10.2).
        let why = "attestation B or C does not say that the number is the caller's";
        (!verdict.vouches_for_number()).then_some(why)
    } else {
        let is_unknown = passport.issuer().is_some() && !verifier.trusts_issuer(token);
        is_unknown.then_some("its iss is not a trusted third party")
    }
}

fn rich_claims(token: &Token) -> Claims<'_> {
    let read = token.valid().and_then(|passport| Claims::read(passport.claims()).ok()?);
    let mut claims = read.unwrap_or_default();
    claims.is_fixed_by_digests =
        token.signer().is_some_and(|by| by.fixes_claim("rcdi") && !by.fixes_claim("rcd"));
    claims
}

/// An `apn` needs the same vetting as `orig` (RFC 9795 5.1.2).
fn may_show(token: &Token, number: Number) -> bool {
    token.signer().is_none_or(|signer| signer.coverage(number.as_str()) != Coverage::Outside)
}

impl Verdict {
    /// The claims of one of its tokens, if that is valid, less those that count for nothing here.
    pub fn proven_claims(
        &self,
        token: &Token,
        verifier: &Verifier,
        plan: &Plan,
    ) -> Option<Map<String, Value>> {
        let passport = token.valid()?;
        let mut claims = passport.claims().clone();
        if super::verdict::attestation(token).is_none() {
            claims.remove("attest");
        }
        // The signer's authority for these is checked only in a token of their own type.
        claims.retain(|name, _| match name.as_str() {
            "origid" => passport.kind == Kind::Shaken,
            "div" => passport.kind == Kind::Div,
            "rph" | "sph" => passport.kind == Kind::Rph,
            _ => true,
        });
        if source_of(passport).is_none() || objection(token, self, verifier, plan).is_some() {
            claims.retain(|name, _| !["rcd", "rcdi", "crn"].contains(&name.as_str()));
        } else if let Some(rcd) = claims.get_mut("rcd").and_then(Value::as_object_mut) {
            let rich = rich_claims(token);
            let foreign = rich.apn.filter(|number| !may_show(token, *number)).map(|_| "apn");
            for key in rich.unbacked().chain(foreign) {
                rcd.remove(key);
            }
        }
        Some(claims)
    }
}

fn has_name(call: &Call, name: &str) -> bool {
    let addresses = call.request.address(Name::From).into_iter();
    let mut addresses = addresses.chain(call.request.addresses(Name::PAssertedIdentity));
    addresses.any(|address| *address.name() == *name.as_bytes())
}

impl Lookup {
    /// Asks about the calling number, and adds the token to the request if it is valid.
    pub async fn ask(source: &Source, verifier: &Verifier, call: &mut Call) -> Option<Self> {
        let calling = call.calling.filter(|_| !call.rehearsal)?;
        let identity = match source.ask(calling, call.called, occasion(call)).await {
            Ok(Some(identity)) if call.request.wire_len() + identity.len() < MAX_MESSAGE / 2 => {
                identity
            }
            Ok(_) => return Some(Self::Nothing),
            Err(error) => return Some(Self::Unavailable(error)),
        };
        let values = [identity.as_bytes()];
        let token = verifier.verify(&values, &signalling(call), occasion(call)).await.pop()?;
        let lookup = Self::Token(Box::new(token));
        if lookup.valid().is_some() {
            call.request.push(Name::Identity, identity);
        }
        Some(lookup)
    }

    /// A token with no `iss` would speak for the caller, which a source may not.
    pub fn valid(&self) -> Option<&Token> {
        match self {
            Self::Token(token) => {
                token.valid().is_some_and(Passport::is_third_party).then_some(token)
            }
            Self::Nothing | Self::Unavailable(_) => None,
        }
    }

    pub fn check(&self) -> Check {
        const NAME: &str = "third-party source";
        match self {
            Self::Nothing => Check::note(NAME, "it has nothing on this number"),
            Self::Unavailable(error) => Check::failed(NAME, error.to_string(), error.remedy()),
            Self::Token(token) if self.valid().is_some() => {
                Check::passed(NAME, "its token was added").with_parts(vec![token.check()])
            }
            Self::Token(token) => {
                let remedy = "it must give a valid rcd token with the iss of a [[rcd.third_party]]";
                Check::failed(NAME, "its token was not added", remedy)
                    .with_parts(vec![token.check()])
            }
        }
    }
}

impl RichSource {
    fn describe(self) -> &'static str {
        match self {
            Self::RcdToken => "the rcd token's data",
            Self::CallerToken => "the data in the caller's token",
            Self::Vvp => "the VVP card",
            Self::ThirdParty => "a third party's data",
        }
    }
}

impl Finding for VerifiedRichData {
    fn checks(&self) -> Vec<Check> {
        let data = &self.data;
        let link = |item: &str, uri: &str| {
            let shown = &uri[..uri.floor_char_boundary(200)];
            match data.digest(uri) {
                Some(digest) => Check::passed(item, format!("{shown}, {digest}")),
                None if uri.starts_with("data:") => Check::passed(item, "inline"),
                None => Check::unchecked(item, format!("{shown} is signed, but not its content")),
            }
        };
        let renames = if self.renames { ", which is not the call's own display name" } else { "" };
        let items = [
            data.name.as_ref().map(|name| Check::passed("name", format!("{name}{renames}"))),
            data.number.map(|number| Check::passed("number to show", number.e164())),
            data.reason.as_ref().map(|reason| Check::passed("reason", reason)),
            data.icon.as_ref().map(|uri| link("icon", uri)),
            data.card.as_ref().map(|card| match card {
                Card::Linked(uri) => link("card", uri),
                Card::Inline(card) => Check::passed("card", card.to_string()),
            }),
        ];
        let mut parts: Vec<_> = items.into_iter().flatten().collect();
        parts.extend(self.dropped.iter().map(Dropped::check));
        parts.extend(self.lookup.as_ref().map(Lookup::check));
        let whole = match self.source {
            Some(source) => Check::passed("rich call data", source.describe()),
            None => Check::unchecked("rich call data", "there is nothing to show"),
        };
        vec![whole.with_parts(parts)]
    }
}
