//! What `verify` found, and how several tokens make one verdict (RFC 8224 6.2.1, 6.2.2).

use super::VvpOutcome;
use crate::cert::Coverage;
use crate::chain::Finding;
use crate::evidence::Check;
use crate::number::Number;
use crate::stir::{Attest, Identifier, Kind, Passport, Reason, Signalling, Token, Verstat};

/// The verdict on the caller.
#[derive(Debug, Clone, Default)]
pub struct Verdict {
    pub verstat: Verstat,
    pub reason: Reason,
    /// The type of the token that decided, valid or not.
    pub kind: Option<Kind>,
    /// That token's certificate URL.
    pub x5u: Option<String>,
    /// This, `origid` and `spc` are only ever taken from a valid token or a trusted peer.
    pub attest: Option<Attest>,
    pub origid: Option<String>,
    pub spc: Option<String>,
    /// The number that a valid token vouches for.
    pub caller: Option<Number>,
    /// Another call has used the token.
    pub replayed: bool,
    /// The call was refused.
    pub rejected: bool,
    /// Every Identity value, in the request's order.
    pub tokens: Vec<Token>,
    pub vvp: VvpOutcome,
    /// The values of Resource-Priority and Priority that no valid token backed.
    pub priority_removed: Vec<String>,
}

impl Verdict {
    /// All but the verstat. The order of the tokens makes no difference.
    pub(super) fn of(tokens: Vec<Token>, signalling: &Signalling<'_>) -> Self {
        let Some(token) = deciding(&tokens) else {
            let has_vvp = tokens.iter().any(|token| token.kind == Some(Kind::Vvp));
            let reason = if has_vvp { Reason::UnsupportedType } else { Reason::NoIdentity };
            return Self { reason, tokens, ..Self::default() };
        };
        let x5u = token.passport.as_ref().map(|passport| passport.x5u.clone());
        let mut verdict = Self { reason: token.reason(), kind: token.kind, x5u, ..Self::default() };
        if let (Some(passport), Some(signer)) = (token.valid(), token.signer()) {
            verdict.attest = attestation(token);
            verdict.origid = passport.origid().map(str::to_owned);
            verdict.spc = signer.provider().map(str::to_owned);
            verdict.caller = signalling.caller(&passport.orig).and_then(Identifier::number);
        }
        Self { tokens, ..verdict }
    }

    pub(super) fn weigh(&mut self, vvp: VvpOutcome, calling: Option<Number>) {
        let decides = match (self.reason, vvp.reason) {
            (Reason::Valid, _) | (_, Reason::NoIdentity) => false,
            (_, Reason::Valid) => true,
            (own, _) => !own.is_failure(),
        };
        if decides {
            (self.reason, self.verstat) = (vvp.reason, vvp.verstat);
            (self.kind, self.x5u) = (Some(Kind::Vvp), None);
            self.caller = calling.filter(|_| vvp.reason == Reason::Valid);
        }
        // A gateway's attestation C says less than the passport, and takes nothing from it.
        if vvp.reason == Reason::Valid {
            self.verstat = vvp.verstat;
        }
        self.vvp = vvp;
    }

    /// Whether the caller itself has proven its right to the number: by a VVP passport, or by a
    /// certificate that lists the number.
    pub fn proves_right_to(&self, number: &Number) -> bool {
        self.vvp.reason == Reason::Valid || self.signed_by_holder(number).next().is_some()
    }

    /// The valid tokens that claim the number under a certificate that lists it.
    pub fn signed_by_holder(&self, number: &Number) -> impl Iterator<Item = &Passport> {
        let lists = |token: &&Token| {
            token.signer().is_some_and(|by| by.coverage(number.as_str()) == Coverage::Listed)
        };
        let claiming = self.tokens.iter().filter(lists).filter_map(vouching);
        claiming.filter(|passport| passport.orig.number() == Some(*number))
    }

    /// Whether anyone says that the number is the caller's. Attestations B and C say only where the
    /// call came from, and are what a forged number gets (RFC 8588 4).
    pub fn vouches_for_number(&self) -> bool {
        match (self.reason, self.attest) {
            (_, Some(Attest::A)) => true,
            (Reason::Valid, None) if self.tokens.iter().any(|one| vouching(one).is_some()) => true,
            _ => self.caller.is_some_and(|number| self.proves_right_to(&number)),
        }
    }

    /// Each token, with its own result.
    pub fn results(&self) -> impl Iterator<Item = (&Token, Reason)> {
        let mut passports = self.vvp.each.iter().copied();
        self.tokens.iter().map(move |token| {
            let judged = (token.kind == Some(Kind::Vvp)).then(|| passports.next()).flatten();
            (token, judged.unwrap_or_else(|| token.reason()))
        })
    }

    /// Each failure, with the signature of its token.
    pub fn failures(&self) -> impl Iterator<Item = (Reason, &str)> {
        let failed = self.results().filter(|(_, reason)| reason.is_failure());
        let each = failed.map(|(token, reason)| (reason, token.signature()));
        let whole = Some((self.reason, "")).filter(|_| self.reason == Reason::TooManyTokens);
        each.chain(whole)
    }
}

/// The best valid token; or else the most telling failure, as 436 is for when all failed so.
fn deciding(tokens: &[Token]) -> Option<&Token> {
    let counts = |token: &&Token| {
        token.speaks_for_caller() || token.kind == Some(Kind::Div) && token.reason().is_failure()
    };
    tokens.iter().filter(counts).min_by_key(|token| {
        let rank = match token.reason().code() {
            None => 0,
            _ if token.kind == Some(Kind::Div) => 4,
            _ if token.reason().is_forgery() => 1,
            Some(436) => 3,
            Some(428) => 5,
            Some(_) => 2,
        };
        let attest = attestation(token);
        (rank, token.kind.is_none(), token.kind, attest.is_none(), attest, &token.text)
    })
}

/// The claims of a valid token whose signer says that the number is the caller's.
fn vouching(token: &Token) -> Option<&Passport> {
    let passport = token.valid().filter(|_| token.speaks_for_caller())?;
    passport.attest.is_none_or(|attest| attest == Attest::A).then_some(passport)
}

/// Only a carrier attests: a delegate's shaken token counts as a base one.
pub(super) fn attestation(token: &Token) -> Option<Attest> {
    token.valid()?.attest.filter(|_| token.signer().is_some_and(|signer| signer.spc().is_some()))
}

impl Finding for Verdict {
    fn checks(&self) -> Vec<Check> {
        let judged_here =
            |token: &&Token| token.kind != Some(Kind::Vvp) || self.vvp.reason == Reason::NoIdentity;
        let mut checks: Vec<_> = self.tokens.iter().filter(judged_here).map(Token::check).collect();
        if self.replayed {
            checks.push(Check::note("replay", "another call has used the same token"));
        }
        if !self.priority_removed.is_empty() {
            let detail = format!(
                "removed, as no valid rph token has it: {}",
                self.priority_removed.join(", ")
            );
            checks.push(Check::note("priority", detail));
        }
        let attest =
            self.attest.map(|attest| format!(", attestation {attest}")).unwrap_or_default();
        let refused = if self.rejected { "; the call is refused" } else { "" };
        let detail = format!("{}{attest}: {}{refused}", self.verstat, self.reason.sentence());
        checks.push(match self.reason {
            Reason::Valid => Check::passed("verdict", detail),
            Reason::Believed => Check::note("verdict", detail),
            reason if reason.is_failure() => Check::failed("verdict", detail, reason.remedy()),
            reason => Check {
                remedy: Some(reason.remedy().into()),
                ..Check::unchecked("verdict", detail)
            },
        });
        checks
    }
}
