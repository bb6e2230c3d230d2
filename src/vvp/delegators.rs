//! Asks whether the delegators of a signer's AID still approve of its key.
//!
//! A delegator whose key was stolen takes the thief's approvals back by a recovery. Neither the
//! `kid` nor the signer's own witnesses need show that; only the delegator's witnesses do.

use std::sync::Arc;

use futures_util::future::join_all;

use super::resolver::{FLAW_MEMORY, Resolver, unavailable};
use super::witnesses::Answer;
use super::{Context, Objection, Passport, Reason};
use crate::fetch::{self, Loaded};
use crate::keri::{Fault, Log};

impl Resolver {
    /// As `approval`, with a second try if the passport's dossier has other addresses to ask at.
    pub async fn approval_for(
        &self,
        passport: &Passport,
        (signer, event): (&Arc<Log>, usize),
        context: &Context<'_>,
    ) -> Result<(), Objection> {
        let first = self.approval(signer, event, context).await;
        if first.as_ref().err().is_none_or(Objection::is_certain) {
            return first;
        }
        let logs: Vec<_> = self.sources.delegators(signer).cloned().collect();
        if !self.finds_other_addresses(&logs, passport, context).await {
            return first;
        }
        logs.iter().for_each(|log| self.caches.delegators.remove(log.aid()));
        self.approval(signer, event, context).await
    }

    /// Whether the key that `event` of the signer's log set is still approved.
    pub async fn approval(
        &self,
        signer: &Arc<Log>,
        event: usize,
        context: &Context<'_>,
    ) -> Result<(), Objection> {
        let asking = self.sources.delegators(signer).map(|log| self.delegator(log, context));
        let answers = join_all(asking).await;
        let latest = |own: &Arc<Log>| {
            let answer = answers.iter().flatten().find(|log| log.aid() == own.aid());
            // An answer from the cache may be older than an honest approval.
            self.sources.memory.latest(answer.filter(|log| !own.is_ahead_of(log)).unwrap_or(own))
        };
        if event >= signer.approved_events(&latest) {
            let detail = "the signer's delegator has recovered from approving this key";
            return Err(Objection::new(Reason::RetiredKey, detail));
        }
        let doubts = answers.into_iter().filter_map(Result::err);
        doubts.min_by_key(|doubt| !doubt.is_certain()).map_or(Ok(()), Err)
    }

    /// A delegator's log, as its witnesses had it within the freshness setting.
    async fn delegator(
        &self,
        log: &Arc<Log>,
        context: &Context<'_>,
    ) -> Result<Arc<Log>, Objection> {
        let load = || self.clone().load_delegator(log.clone(), context.peer.to_owned());
        let found = match context.present {
            None => {
                self.caches.delegators.get(log.aid(), context.now, context.deadline, load).await
            }
            // The cache's times are those of live calls.
            Some(_) => context.within(self.ask_delegator(log, context.peer)).await,
        };
        Ok(found.map_err(|error| unavailable(Reason::RevocationUnchecked, error))??)
    }

    async fn load_delegator(
        self,
        log: Arc<Log>,
        peer: String,
    ) -> Result<Loaded<Result<Arc<Log>, Fault>>, fetch::Error> {
        Ok(match self.ask_delegator(&log, &peer).await? {
            Ok(log) => self.fresh(Ok(log.clone()), log.bytes()),
            Err(fault) => Loaded::new(Err(fault), 1024, FLAW_MEMORY),
        })
    }

    async fn ask_delegator(
        &self,
        log: &Arc<Log>,
        peer: &str,
    ) -> Result<Result<Arc<Log>, Fault>, fetch::Error> {
        let known = Answer::remembered(self.sources.memory.latest(log));
        Ok(self.sources.confirm_served(known, None, peer).await?.map(|answer| answer.log))
    }
}
