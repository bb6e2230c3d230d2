//! Caches signers' logs, dossiers and what the witnesses say of them, and keeps those in use fresh.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use jiff::Timestamp;

use super::authority::Assessment;
use super::dossier::Dossier;
use super::witnesses::{Answer, Sources};
use super::{Context, Objection, Passport, Reason, Trust};
use crate::fetch::{self, Cache, Loaded};
use crate::keri::{Fault, FaultKind, Key, Log};

const DOSSIER_BYTES: u64 = 64 << 20;
const OTHER_BYTES: u64 = 16 << 20;
/// How long a flawed copy is remembered.
pub(super) const FLAW_MEMORY: Duration = Duration::from_secs(10);
/// A signer or a dossier is refreshed in the background for this long after its last valid call.
const KEEP_WARM: Duration = Duration::from_secs(3600);
const MAX_WARM: u64 = 10_000;

type Plain<V> = moka::sync::Cache<String, V>;

/// What a signer's passports are verified with.
#[derive(Debug, Clone)]
pub(super) enum Signatory {
    /// Its AID is its key.
    Basic(Arc<Key>),
    Logged(Arc<Log>),
}

#[derive(Clone)]
pub(super) struct Resolver {
    pub sources: Sources,
    pub caches: Arc<Caches>,
}

pub(super) struct Caches {
    /// By `kid`.
    pub signers: Cache<Result<Signatory, Fault>>,
    /// Holds back repeated second looks at a `kid`.
    second_looks: Cache<Result<Signatory, Fault>>,
    /// Of signers, by the delegator's AID.
    pub delegators: Cache<Result<Arc<Log>, Fault>>,
    /// By `evd`. Anyone can serve a bad copy under a true SAID, so only whole ones go by SAID.
    downloads: Cache<Result<Arc<Dossier>, Fault>>,
    dossiers: Plain<Arc<Dossier>>,
    pub assessments: Cache<Arc<Assessment>>,
    /// By AID, so that the dossiers of one issuer share a refresh.
    confirmed: Plain<(Arc<Log>, Timestamp)>,
    /// One `kid` for each signer's AID, and the dossier by its key, each with the peer that used it.
    warm_signers: Plain<Arc<(String, String)>>,
    warm_dossiers: Plain<Arc<(Arc<Dossier>, String)>>,
}

/// What each issuer's witnesses said, by AID.
pub(super) type Answers = BTreeMap<String, Result<Answer, Objection>>;

impl Caches {
    pub fn new() -> Self {
        fn weighed<V: Clone + Send + Sync + 'static>(
            most: u64,
            bytes: fn(&V) -> usize,
        ) -> Plain<V> {
            let weigh =
                move |_: &String, value: &V| u32::try_from(bytes(value)).unwrap_or(u32::MAX);
            Plain::builder().max_capacity(most).weigher(weigh).time_to_idle(KEEP_WARM).build()
        }
        Self {
            signers: Cache::new(OTHER_BYTES),
            second_looks: Cache::new(OTHER_BYTES),
            delegators: Cache::new(OTHER_BYTES),
            downloads: Cache::new(OTHER_BYTES),
            dossiers: weighed(DOSSIER_BYTES, |dossier| dossier.bytes),
            assessments: Cache::new(DOSSIER_BYTES),
            confirmed: weighed(OTHER_BYTES, |(log, _)| log.bytes()),
            warm_signers: Plain::builder().max_capacity(MAX_WARM).time_to_idle(KEEP_WARM).build(),
            warm_dossiers: weighed(DOSSIER_BYTES, |warm| warm.0.bytes),
        }
    }
}

impl Resolver {
    pub async fn signer(
        &self,
        kid: &str,
        aid: &str,
        context: &Context<'_>,
    ) -> Result<Signatory, Objection> {
        let load =
            || self.clone().load_signer(kid.to_owned(), aid.to_owned(), context.peer.to_owned());
        let found = self.caches.signers.get(kid, context.now, context.deadline, load).await;
        Ok(self.latest(found.map_err(|error| unavailable(Reason::KeyUnavailable, error))??))
    }

    /// Asks again, at most once a second, in case the signer has just rotated.
    pub async fn signer_anew(
        &self,
        kid: &str,
        aid: &str,
        context: &Context<'_>,
    ) -> Option<Signatory> {
        let load = || {
            let loading =
                self.clone().fetch_signer(kid.to_owned(), aid.to_owned(), context.peer.to_owned());
            async { Ok(Loaded::new(loading.await?, 1024, Duration::from_secs(1))) }
        };
        let found = self.caches.second_looks.get(kid, context.now, context.deadline, load).await;
        Some(self.latest(found.ok()?.ok()?))
    }

    /// A rotation counts wherever it was seen: at another URL, or in a dossier.
    pub fn latest(&self, signatory: Signatory) -> Signatory {
        match signatory {
            Signatory::Logged(log) => Signatory::Logged(self.sources.memory.latest(&log)),
            basic => basic,
        }
    }

    pub async fn dossier(
        &self,
        passport: &Passport,
        context: &Context<'_>,
    ) -> Result<Arc<Dossier>, Objection> {
        match self.caches.dossiers.get(&passport.dossier) {
            Some(dossier) => Ok(dossier),
            None => self.download(passport, context).await,
        }
    }

    async fn download(
        &self,
        passport: &Passport,
        context: &Context<'_>,
    ) -> Result<Arc<Dossier>, Objection> {
        let load = || {
            let (this, peer) = (self.clone(), context.peer.to_owned());
            let (evd, said) = (passport.evd.clone(), passport.dossier.clone());
            async move {
                let body = this.sources.download(&evd, fetch::Policy::OPEN, &peer).await?;
                let read = this.sources.dossier(body, Some(said.clone()), &peer).await?;
                if let Some(whole) = read.as_ref().ok().filter(|dossier| dossier.is_whole()) {
                    this.caches.dossiers.insert(said, whole.clone());
                }
                let bytes = read.as_ref().map_or(1024, |dossier| dossier.bytes);
                Ok(Loaded::new(read, bytes, FLAW_MEMORY))
            }
        };
        let found =
            self.caches.downloads.get(&passport.evd, context.now, context.deadline, load).await;
        Ok(found.map_err(|error| unavailable(Reason::DossierUnavailable, error))??)
    }

    /// A SAID does not cover the witnesses' addresses that come with a dossier, so the copy at hand
    /// may be an old one or a stranger's. This reads the passport's own, and tells whether that
    /// changed where `logs` are asked for.
    pub async fn finds_other_addresses(
        &self,
        logs: &[Arc<Log>],
        passport: &Passport,
        context: &Context<'_>,
    ) -> bool {
        let known = self.sources.witness_urls(logs);
        let _ = Box::pin(self.download(passport, context)).await;
        self.sources.witness_urls(logs) != known
    }

    pub async fn assessment_for(
        &self,
        passport: &Passport,
        dossier: &Arc<Dossier>,
        context: &Context<'_>,
    ) -> Arc<Assessment> {
        let first = self.assessment(dossier, context).await;
        if first.unconfirmed.is_none() || first.authority.is_err() {
            return first;
        }
        let logs: Vec<_> = self.sources.logs_behind(dossier).into_values().collect();
        if !self.finds_other_addresses(&logs, passport, context).await {
            return first;
        }
        self.caches.assessments.remove(&dossier.key);
        self.assessment(dossier, context).await
    }

    /// Waits for the witnesses unless they have spoken within the freshness setting.
    async fn assessment(&self, dossier: &Arc<Dossier>, context: &Context<'_>) -> Arc<Assessment> {
        let (cache, now) = (&self.caches.assessments, context.now);
        let load = || {
            let is_refresh = cache.peek(&dossier.key, now).is_some();
            self.clone().load_assessment(dossier.clone(), context.peer.to_owned(), now, is_refresh)
        };
        cache.get(&dossier.key, now, context.deadline, load).await.unwrap_or_else(|error| {
            let mut assessment =
                self.assess(dossier, &Answers::new(), Some(&self.sources.policy.trust));
            assessment.unconfirmed = Some(unavailable(Reason::RevocationUnchecked, error));
            Arc::new(assessment)
        })
    }

    /// Asks the witnesses of every issuer and delegator, all at once.
    pub async fn ask_issuers(&self, dossier: &Dossier, peer: &str) -> Answers {
        let logs = self.sources.logs_behind(dossier);
        let asking: Vec<_> =
            logs.values().map(|log| self.sources.confirm(log, None, peer)).collect();
        let answers = join_all(asking).await;
        logs.into_keys().zip(answers).collect()
    }

    /// Judges by the latest logs that are known, whether or not the witnesses answered.
    pub fn assess(
        &self,
        dossier: &Arc<Dossier>,
        answers: &Answers,
        trust: Option<&Trust>,
    ) -> Assessment {
        let (standings, unconfirmed) = self.standings(dossier, answers);
        Assessment { unconfirmed, ..Assessment::new(dossier.clone(), standings, trust) }
    }

    /// Of each node, and the first doubt about any.
    pub fn standings(
        &self,
        dossier: &Dossier,
        answers: &Answers,
    ) -> (Vec<Result<(), Fault>>, Option<Objection>) {
        let mut unconfirmed = None;
        let latest = |own: &Arc<Log>| {
            let answer = answers.get(own.aid()).and_then(|answer| answer.as_ref().ok());
            self.sources.memory.latest(answer.map_or(own, |answer| &answer.log))
        };
        let standings = dossier.graph.nodes.iter().enumerate().map(|(index, node)| {
            let Ok((_, own)) = &node.proof else { return Ok(()) };
            for objection in own.lineage().filter_map(|log| answers.get(log.aid())?.as_ref().err())
            {
                if objection.is_certain() {
                    return Err(Fault::new(FaultKind::Duplicity, objection.detail.clone()));
                }
                unconfirmed.get_or_insert_with(|| objection.clone().at(index));
            }
            let log = latest(own);
            node.approval(&log, &latest).and_then(|()| node.standing(&log))
        });
        (standings.collect(), unconfirmed)
    }

    /// Marks what a valid call used, so that no stranger can have us poll a URL.
    pub fn keep_warm(&self, passport: &Passport, dossier: &Arc<Dossier>, peer: &str) {
        let Caches { warm_signers, warm_dossiers, .. } = &*self.caches;
        if warm_signers.get(&passport.signer).is_none() {
            warm_signers
                .insert(passport.signer.clone(), Arc::new((passport.kid.clone(), peer.to_owned())));
        }
        if warm_dossiers.get(&dossier.key).is_none() {
            warm_dossiers.insert(dossier.key.clone(), Arc::new((dossier.clone(), peer.to_owned())));
        }
    }

    /// Starts the refreshes that are due, and waits for none.
    pub async fn refresh_warm(&self, now: Timestamp) {
        let context = |peer| Context::live(now, Instant::now(), peer);
        let signers: Vec<_> = self.caches.warm_signers.iter().collect();
        for (aid, warm) in &signers {
            let context = context(&warm.1);
            if let Ok(Signatory::Logged(log)) = self.signer(&warm.0, aid, &context).await {
                let _ = self.approval(&log, log.state().since, &context).await;
            }
        }
        let dossiers: Vec<_> = self.caches.warm_dossiers.iter().collect();
        for (_, warm) in &dossiers {
            self.assessment(&warm.0, &context(&warm.1)).await;
        }
    }

    async fn fetch_signer(
        self,
        kid: String,
        aid: String,
        peer: String,
    ) -> Result<Result<Signatory, Fault>, fetch::Error> {
        if let Some(key) = basic_key(&aid) {
            self.sources.learn_locations(&kid, &peer).await;
            return Ok(Ok(Signatory::Basic(Arc::new(key))));
        }
        Ok(self
            .sources
            .signer(&kid, &aid, &peer)
            .await?
            .map(|answer| Signatory::Logged(answer.log)))
    }

    async fn load_signer(
        self,
        kid: String,
        aid: String,
        peer: String,
    ) -> Result<Loaded<Result<Signatory, Fault>>, fetch::Error> {
        Ok(match self.clone().fetch_signer(kid, aid, peer).await? {
            Ok(Signatory::Logged(log)) => {
                self.fresh(Ok(Signatory::Logged(log.clone())), log.bytes())
            }
            Ok(basic) => self.fresh(Ok(basic), 4096),
            Err(fault) if fault.is_certain() => Loaded::new(Err(fault), 1024, FLAW_MEMORY),
            // As an error, it leaves an earlier answer in place while that is fresh.
            Err(fault) => return Err(fetch::Error::Content(fault.text)),
        })
    }

    async fn load_assessment(
        self,
        dossier: Arc<Dossier>,
        peer: String,
        now: Timestamp,
        is_refresh: bool,
    ) -> Result<Loaded<Arc<Assessment>>, fetch::Error> {
        let trust = Some(&self.sources.policy.trust);
        let offline = self.assess(&dossier, &Answers::new(), trust);
        let hopeless = offline.authority.as_ref().is_err_and(|objection| {
            matches!(objection.reason, Reason::UntrustedRoot | Reason::Borrowed)
                || !dossier.is_whole() && objection.is_certain()
        });
        if hopeless {
            return Ok(self.fresh(Arc::new(offline), dossier.bytes));
        }
        let logs = self.sources.logs_behind(&dossier);
        let asking: Vec<_> =
            logs.values().map(|log| self.confirm(log, &peer, now, is_refresh)).collect();
        let (answers, times): (Vec<_>, Vec<_>) = join_all(asking).await.into_iter().unzip();
        let answers: Answers = logs.keys().cloned().zip(answers).collect();
        let assessment = self.assess(&dossier, &answers, trust);
        let is_settled = assessment.authority.as_ref().is_err_and(Objection::is_certain);
        match assessment.unconfirmed.as_ref().filter(|_| !is_settled) {
            None => {
                let oldest = times.into_iter().min().unwrap_or(now);
                Ok(self.fresh(Arc::new(assessment), dossier.bytes).since(oldest))
            }
            // The next call's OOBI may bring the address, so this is hardly remembered.
            Some(_) if !is_refresh && logs.values().any(|log| !self.sources.can_ask(log)) => {
                Ok(Loaded::new(Arc::new(assessment), dossier.bytes, Duration::from_secs(1)))
            }
            Some(objection) => Err(fetch::Error::Content(objection.detail.clone())),
        }
    }

    /// A dossier's first use always asks. A refresh may share a very recent answer.
    async fn confirm(
        &self,
        log: &Arc<Log>,
        peer: &str,
        now: Timestamp,
        is_refresh: bool,
    ) -> (Result<Answer, Objection>, Timestamp) {
        let recent = self.caches.confirmed.get(log.aid()).filter(|(known, at)| {
            let age = now.duration_since(*at).unsigned_abs();
            is_refresh && age < self.sources.policy.freshness / 8 && !log.is_ahead_of(known)
        });
        if let Some((log, at)) = recent {
            return (Ok(Answer::remembered(log)), at);
        }
        let answer = self.sources.confirm(log, None, peer).await;
        if let Ok(answer) = &answer {
            self.caches.confirmed.insert(log.aid().to_owned(), (answer.log.clone(), now));
        }
        (answer, now)
    }

    /// Refreshed from half of the freshness setting on, and never used beyond the whole.
    pub fn fresh<V>(&self, value: V, bytes: usize) -> Loaded<V> {
        let whole = self.sources.policy.freshness.as_secs();
        Loaded::new(value, bytes, Duration::from_secs(whole / 2))
            .stale_for(Duration::from_secs(whole - whole / 2))
    }
}

/// The key of an AID that has no other. CESR has one code for an FN-DSA key, so it counts as one.
pub(super) fn basic_key(aid: &str) -> Option<Key> {
    Key::parse(aid).ok().filter(|key| key.is_final() || aid.starts_with("1AAQ"))
}

pub(super) fn unavailable(reason: Reason, error: fetch::Error) -> Objection {
    match error {
        fetch::Error::Content(detail) => Objection::new(reason, detail),
        other => Objection::new(reason, other.to_string()),
    }
}

#[cfg(test)]
mod tests;
