//! Takes a passport through every check (section 12), for a live call or in hindsight.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use super::authority::Assessment;
use super::card::Cards;
use super::claim::Claim;
use super::dossier::Dossier;
use super::memory::Memory;
use super::resolver::{Caches, Resolver, Signatory, basic_key, unavailable};
use super::verdict::Stage;
use super::witnesses::Sources;
use super::{Binding, MAX_LIFETIME, Objection, Passport, Policy, Reason, Status, Verdict};
use crate::fetch::{self, Fetcher};
use crate::keri::{Fault, Key, KeyState, Node};

/// How many retired keys are tried. A live call tries one, only to name the fault better.
const MAX_RETIRED_KEYS: usize = 64;
/// Of keys that may each sign alone. Every one may cost a signature check on a call thread.
const MAX_SIGNING_KEYS: usize = 4;
/// Clocks differ, so that an undated change counts against a time this near to the present.
const NEAR: SignedDuration = SignedDuration::from_secs(60);

#[derive(Debug, Clone, Copy)]
pub struct Context<'a> {
    /// The time as of which the evidence is judged.
    pub now: Timestamp,
    /// When the passport first came, which its `iat` and `exp` must fit. A 200 repeats an 18x's.
    pub received_at: Timestamp,
    pub deadline: Instant,
    /// Whose share of fetching and reading is used.
    pub peer: &'a str,
    pub max_lifetime: Duration,
    /// The true time, if a call is being explained: `now` may then lie in the past.
    pub present: Option<Timestamp>,
}

pub struct Verifier {
    pub(super) resolver: Resolver,
    cards: Cards,
}

impl<'a> Context<'a> {
    pub fn live(now: Timestamp, deadline: Instant, peer: &'a str) -> Self {
        Self { now, received_at: now, deadline, peer, max_lifetime: MAX_LIFETIME, present: None }
    }

    /// Whether a change that the logs show came after `now`: then when, else None. `claimed` is
    /// when it is said to have happened.
    fn came_later(
        &self,
        claimed: Option<Timestamp>,
        what: &str,
    ) -> Result<Option<Timestamp>, Objection> {
        let Some(present) = self.present else { return Ok(None) };
        match claimed.filter(|time| *time <= present) {
            Some(time) => Ok(Some(time).filter(|time| *time > self.now)),
            None if present.duration_since(self.now) < NEAR => Ok(None),
            None => {
                Err(Objection::new(Reason::TimeUnknown, format!("{what}, and nothing says when")))
            }
        }
    }

    /// Whether `now` lies clearly before `time`. A time that has yet to come is a clock's error.
    fn is_well_before(&self, time: Timestamp) -> bool {
        self.present.is_some_and(|present| time <= present) && time.duration_since(self.now) > NEAR
    }

    pub(super) async fn within<T>(
        &self,
        work: impl Future<Output = Result<T, fetch::Error>>,
    ) -> Result<T, fetch::Error> {
        tokio::time::timeout_at(self.deadline.into(), work)
            .await
            .unwrap_or(Err(fetch::Error::Timeout))
    }
}

impl Verifier {
    /// What `previous` has learnt is kept, and its conclusions too if the policy is the same.
    pub fn new(policy: Policy, fetcher: Fetcher, previous: Option<&Self>) -> Self {
        let before = previous.map(|previous| &previous.resolver);
        let memory =
            before.map_or_else(|| Arc::new(Memory::new()), |before| before.sources.memory.clone());
        let same = before.filter(|before| *before.sources.policy == policy);
        let caches = same.map_or_else(|| Arc::new(Caches::new()), |same| same.caches.clone());
        let cards = Cards::new(fetcher.clone(), previous.map(|previous| &previous.cards));
        Self {
            resolver: Resolver { sources: Sources::new(Arc::new(policy), memory, fetcher), caches },
            cards,
        }
    }

    /// Refreshes the signers and dossiers in use, until the verifier is dropped.
    pub fn start(self: &Arc<Self>) {
        let (verifier, pause) = (Arc::downgrade(self), self.policy().freshness / 8);
        tokio::spawn(async move {
            while let Some(resolver) = verifier.upgrade().map(|verifier| verifier.resolver.clone())
            {
                resolver.refresh_warm(Timestamp::now()).await;
                drop(resolver);
                tokio::time::sleep(pause).await;
            }
        });
    }

    pub fn signer_stats(&self) -> fetch::Stats {
        self.resolver.caches.signers.stats()
    }

    pub fn dossier_stats(&self) -> fetch::Stats {
        self.resolver.caches.assessments.stats()
    }

    /// With warm caches this is ready when first polled, and checks one signature.
    pub async fn verify(
        &self,
        token: &str,
        binding: &Binding<'_>,
        context: &Context<'_>,
    ) -> Verdict {
        let mut verdict = Verdict::absent(binding.direction(), context.received_at);
        verdict.token = Some(token.to_owned());
        verdict.in_hindsight = context
            .present
            .is_some_and(|present| present.duration_since(context.now).as_secs() >= 1);
        let passport = match Passport::parse(token, verdict.direction) {
            Ok(passport) => passport,
            Err(objection) => {
                verdict.objections.push((Stage::Form, objection));
                return verdict;
            }
        };
        let limits = (self.policy().max_age, context.max_lifetime);
        verdict.record(Stage::Timing, passport.check_timing(binding, context.received_at, limits));
        verdict.record(Stage::Binding, passport.check_binding(binding));
        // An explanation goes on, to show all that is wrong. A call is spared the fetches.
        if verdict.status() != Status::Invalid || context.present.is_some() {
            let signed = token.rsplit_once('.').map_or("", |(signed, _)| signed);
            self.weigh(&mut verdict, (&passport, signed), binding, context).await;
        }
        verdict.passport = Some(passport);
        verdict
    }

    /// Whether an earlier verdict will do for the same passport, or its evidence must be looked at
    /// again (section 11).
    pub fn still_stands(&self, verdict: &Verdict, now: Timestamp) -> bool {
        match verdict.status() {
            Status::Valid => {
                now.duration_since(verdict.at).unsigned_abs() < self.policy().freshness / 2
            }
            Status::Undecidable => false,
            Status::Invalid | Status::Absent => true,
        }
    }

    pub(super) fn policy(&self) -> &Policy {
        &self.resolver.sources.policy
    }

    async fn weigh(
        &self,
        verdict: &mut Verdict,
        (passport, signed): (&Passport, &str),
        binding: &Binding<'_>,
        context: &Context<'_>,
    ) -> Option<()> {
        let signature = match context.present {
            None => self.signature(passport, signed, context).await,
            Some(_) => Box::pin(self.past_signature(passport, signed, context)).await,
        };
        let (signatory, key) = verdict.record(Stage::Signature, signature)?;
        verdict.key = Some(key);
        let dossier =
            verdict.record(Stage::Dossier, self.resolver.dossier(passport, context).await)?;
        // The dossier may have shown a rotation that the `kid` left out.
        if let (Signatory::Logged(log), None) = (self.resolver.latest(signatory.clone()), key.1)
            && log.state().since != key.0
        {
            let again =
                match_key(&Signatory::Logged(log), passport, signed, 1).and_then(require_current);
            verdict.record(Stage::Signature, again)?;
        }
        let assessment = match context.present {
            None => self.resolver.assessment_for(passport, &dossier, context).await,
            Some(_) => Arc::new(Box::pin(self.past_assessment(&dossier, context)).await),
        };
        verdict.assessment = Some(assessment.clone());
        verdict.record(Stage::Dossier, assessment.authority.as_ref().map_err(Objection::clone))?;
        let number = match binding {
            Binding::Caller { .. } => passport.orig,
            Binding::Callee { called, .. } => *called,
        };
        let no_number =
            || Objection::new(Reason::NoNumber, "the called party has no telephone number");
        let basis = number.ok_or_else(no_number).and_then(|number| {
            let (signer, card, goal) = (&passport.signer, &passport.card, passport.goal.as_deref());
            let claim = Claim {
                direction: verdict.direction,
                signer,
                number,
                card,
                goal,
                now: context.now,
            };
            assessment.authorize(&claim, self.policy())
        });
        verdict.basis = verdict.record(Stage::Authority, basis);
        // Only now: the dossier may bring the witnesses' addresses, and no stranger gets this far.
        if let Signatory::Logged(log) = &signatory
            && log.state().delegator.is_some()
            && verdict.basis.is_some()
        {
            let approval =
                Box::pin(self.resolver.approval_for(passport, (log, key.0), context)).await;
            verdict.record(Stage::Signature, approval);
        }
        verdict.record(Stage::Revocation, assessment.unconfirmed.clone().map_or(Ok(()), Err))?;
        (verdict.status() == Status::Valid).then_some(())?;
        if context.present.is_none() {
            self.resolver.keep_warm(passport, &dossier, context.peer);
        }
        verdict.shown = self.cards.show(passport, context).await;
        Some(())
    }

    async fn signature(
        &self,
        passport: &Passport,
        signed: &str,
        context: &Context<'_>,
    ) -> Result<(Signatory, KeyUse), Objection> {
        let Passport { kid, signer, .. } = passport;
        let mut signatory = self.resolver.signer(kid, signer, context).await?;
        let mut found = match_key(&signatory, passport, signed, 1).and_then(require_current);
        if let (Err(_), Signatory::Logged(old)) = (&found, &signatory)
            && let Some(Signatory::Logged(new)) =
                Box::pin(self.resolver.signer_anew(kid, signer, context)).await
            && new.is_ahead_of(old)
        {
            signatory = Signatory::Logged(new);
            found = match_key(&signatory, passport, signed, 1).and_then(require_current);
        }
        Ok((signatory, (found?, None)))
    }

    async fn past_signature(
        &self,
        passport: &Passport,
        signed: &str,
        context: &Context<'_>,
    ) -> Result<(Signatory, KeyUse), Objection> {
        if basic_key(&passport.signer).is_some() {
            return self.signature(passport, signed, context).await;
        }
        let asking = self.resolver.sources.signer(&passport.kid, &passport.signer, context.peer);
        let answer = context
            .within(asking)
            .await
            .map_err(|error| unavailable(Reason::KeyUnavailable, error))??;
        let signatory = Signatory::Logged(answer.log.clone());
        let (since, retired_by) = match_key(&signatory, passport, signed, MAX_RETIRED_KEYS)?;
        let set_at = answer.log.said(since).and_then(|event| answer.first_seen.get(event).copied());
        // The credentials that name the AID date its first key, but not a later one.
        if let Some(seen) = set_at.filter(|time| since > 0 && context.is_well_before(*time)) {
            let detail = format!("the key is known only from {seen:.0} on");
            return Err(Objection::new(Reason::TimeUnknown, detail));
        }
        let Some(rotation) = retired_by else { return Ok((signatory, (since, None))) };
        match context
            .came_later(answer.first_seen.get(&rotation).copied(), "the key has been retired")?
        {
            Some(time) => Ok((signatory, (since, Some(time)))),
            None => Err(retired()),
        }
    }

    /// The dossier as it stood at `context.now`, by the times that issuers and witnesses give.
    async fn past_assessment(&self, dossier: &Arc<Dossier>, context: &Context<'_>) -> Assessment {
        let asking = async { Ok(self.resolver.ask_issuers(dossier, context.peer).await) };
        let (answers, silence) = match context.within(asking).await {
            Ok(answers) => (answers, None),
            Err(error) => {
                (Default::default(), Some(unavailable(Reason::RevocationUnchecked, error)))
            }
        };
        let (mut standings, unconfirmed) = self.resolver.standings(dossier, &answers);
        let (mut unconfirmed, mut revoked_later) = (unconfirmed.or(silence), Vec::new());
        for (index, node) in dossier.graph.nodes.iter().enumerate() {
            let Ok((issuance, own)) = &node.proof else { continue };
            if let Some(issued) = issuance.issued_at.filter(|time| context.is_well_before(*time)) {
                standings[index] =
                    Err(Fault::invalid(format!("it was issued only at {issued:.0}")));
                continue;
            }
            if standings[index] != Err(Node::revoked()) {
                continue;
            }
            let answer = answers.get(own.aid()).and_then(|answer| answer.as_ref().ok());
            let log = answer.map_or(own, |answer| &answer.log);
            let Some(event) = log.revocation(&node.said) else { continue };
            let witnessed = answer.and_then(|answer| answer.first_seen.get(event)).copied();
            match context.came_later(
                witnessed.into_iter().chain(issuance.revoked_at).min(),
                "it has been revoked",
            ) {
                Ok(None) => continue,
                Ok(Some(time)) => revoked_later.push((index, time)),
                Err(objection) => unconfirmed = Some(objection.at(index)),
            }
            standings[index] = Ok(());
        }
        let assessment = Assessment::new(dossier.clone(), standings, Some(&self.policy().trust));
        Assessment { unconfirmed, revoked_later, ..assessment }
    }
}

impl Verdict {
    fn record<T>(&mut self, stage: Stage, outcome: Result<T, Objection>) -> Option<T> {
        self.reached = self.reached.max(stage);
        outcome.map_err(|objection| self.objections.push((stage, objection))).ok()
    }
}

/// The event that set the key that signed, and when the key was retired.
type KeyUse = (usize, Option<Timestamp>);

/// The event that set the key that signed, and the SAID of the one that retired it.
fn match_key(
    signatory: &Signatory,
    passport: &Passport,
    signed: &str,
    retired_states: usize,
) -> Result<(usize, Option<String>), Objection> {
    let verifies = |key: &Key| {
        key.algorithm() == passport.algorithm
            && passport
                .signatures
                .iter()
                .any(|signature| key.verifies(signed.as_bytes(), signature))
    };
    let mismatch = || Objection::new(Reason::BadSignature, "it is not by the signer's key");
    let log = match signatory {
        Signatory::Basic(key) => return verifies(key).then_some((0, None)).ok_or_else(mismatch),
        Signatory::Logged(log) => log,
    };
    let signs = |state: &KeyState| state.sole_signers().take(MAX_SIGNING_KEYS).any(verifies);
    if log.state().sole_signers().nth(MAX_SIGNING_KEYS).is_some() {
        let detail =
            format!("more than {MAX_SIGNING_KEYS} keys may each sign for the signer's AID");
        return Err(Objection::new(Reason::Unsupported, detail));
    }
    // With no next keys, a rotation abandons the AID.
    let is_abandoned = log.state().next.is_empty() && log.state().since > 0;
    if !is_abandoned && signs(log.state()) {
        return Ok((log.state().since, None));
    }
    let mut pairs = log.states().zip(log.states().skip(1)).take(retired_states);
    match pairs.find(|(_, (_, state))| signs(state)) {
        Some(((rotation, _), (_, state))) => Ok((state.since, Some(rotation.to_owned()))),
        None if is_abandoned => {
            Err(Objection::new(Reason::RetiredKey, "the signer's AID has been abandoned"))
        }
        None if log.state().sole_signers().next().is_none() => Err(Objection::new(
            Reason::NotSingleSignature,
            "the signer's AID needs more than one signature",
        )),
        None => Err(mismatch()),
    }
}

fn require_current((since, retired_by): (usize, Option<String>)) -> Result<usize, Objection> {
    retired_by.map_or(Ok(since), |_| Err(retired()))
}

fn retired() -> Objection {
    Objection::new(Reason::RetiredKey, "it is by a key that the signer had rotated away from")
}
