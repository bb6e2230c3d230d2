//! Fetches logs and dossiers, and asks an AID's witnesses whether its log has grown.
//!
//! A log proves itself, but not that it is complete. Only its witnesses can say that.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use jiff::Timestamp;

use super::dossier::Dossier;
use super::memory::Memory;
use super::{Objection, Policy, Reason};
use crate::fetch::{self, Fetcher, Request};
use crate::keri::{Fault, FaultKind, Key, KeyState, Log, Logs, MAX_STREAM_BYTES, Stream};

/// How many changes of witnesses are followed in one go, forwards and backwards each.
const MAX_ROUNDS: usize = 3;

/// Each URL to ask, with the rules for fetching it and the number of witnesses behind it.
type Addresses = BTreeMap<String, (fetch::Policy, usize)>;

/// Where evidence comes from. Nothing here is cached.
#[derive(Clone)]
pub(super) struct Sources {
    pub policy: Arc<Policy>,
    pub memory: Arc<Memory>,
    pinned: Arc<Logs>,
    pub fetcher: Fetcher,
}

/// A log, as one or more servers gave it.
#[derive(Debug, Clone)]
pub(super) struct Answer {
    pub log: Arc<Log>,
    /// False if the server has less than was known already.
    is_current: bool,
    /// By the SAID of the event. The server's own word, which nobody signs.
    pub first_seen: HashMap<String, Timestamp>,
}

impl Answer {
    pub fn remembered(log: Arc<Log>) -> Self {
        Self { log, is_current: true, first_seen: HashMap::new() }
    }
}

impl Sources {
    pub fn new(policy: Arc<Policy>, memory: Arc<Memory>, fetcher: Fetcher) -> Self {
        let pinned =
            Stream::parse(policy.logs.as_bytes()).map(|stream| Logs::judge(&stream, &|_| None));
        Self { policy, memory, pinned: Arc::new(pinned.unwrap_or_default()), fetcher }
    }

    pub async fn download(
        &self,
        url: &str,
        rules: fetch::Policy,
        peer: &str,
    ) -> Result<Vec<u8>, fetch::Error> {
        let request = Request::get(url, rules.max_bytes(MAX_STREAM_BYTES)).by(peer);
        Ok(self.fetcher.send(request).await?.body)
    }

    /// With no `said`, the dossier is the one credential that no other cites.
    pub async fn dossier(
        &self,
        body: Vec<u8>,
        said: Option<String>,
        peer: &str,
    ) -> Result<Result<Arc<Dossier>, Fault>, fetch::Error> {
        let policy = self.policy.clone();
        self.read(body, peer, move |body, stream, logs| {
            let said = match (&said, &stream.roots()[..]) {
                (Some(said), _) => said.as_str(),
                (None, [only]) => only,
                (None, roots) => {
                    return Err(Fault::invalid(format!("it has {} top credentials", roots.len())));
                }
            };
            Dossier::read(said, (body, stream, logs), &policy.schemas).map(Arc::new)
        })
        .await
    }

    pub async fn log(
        &self,
        body: Vec<u8>,
        aid: &str,
        peer: &str,
    ) -> Result<Result<Answer, Fault>, fetch::Error> {
        let aid = aid.to_owned();
        self.read(body, peer, move |_, stream, logs| {
            let log = logs.get(&aid)?.clone();
            // An answer about something else must not pass on the strength of what we remember.
            if !stream.holds(&log, 0) {
                return Err(Fault::missing(format!("it does not hold the log of {aid}")));
            }
            let first_seen = stream.first_seen().map(|(said, at)| (said.to_owned(), at)).collect();
            Ok(Answer { is_current: stream.holds(&log, log.last()), log, first_seen })
        })
        .await
    }

    /// The signer's log: from the `kid` OOBI, and then from its witnesses, as whoever holds a
    /// retired key could serve the log without its last rotation.
    pub async fn signer(
        &self,
        kid: &str,
        aid: &str,
        peer: &str,
    ) -> Result<Result<Answer, Fault>, fetch::Error> {
        let served = match self
            .log(self.download(kid, fetch::Policy::OPEN, peer).await?, aid, peer)
            .await?
        {
            Ok(served) => served,
            fault => return Ok(fault),
        };
        self.confirm_served(served, Some(kid), peer).await
    }

    /// Confirms a log that a `kid` has served. With no witnesses, that is all there is to go by.
    pub async fn confirm_served(
        &self,
        served: Answer,
        served_at: Option<&str>,
        peer: &str,
    ) -> Result<Result<Answer, Fault>, fetch::Error> {
        let confirmed = match self.has_sources(&served.log) {
            true => self.confirm(&served.log, served_at.map(|url| (url, &served)), peer).await,
            false => self.ask_former(&served.log, peer).await.map(|()| served.clone()),
        };
        match confirmed {
            Err(objection) if objection.is_certain() => {
                Ok(Err(Fault::new(FaultKind::Duplicity, objection.detail)))
            }
            outcome => outcome.map(Ok).map_err(|objection| fetch::Error::Content(objection.detail)),
        }
    }

    /// For a signer that is its own key, the OOBI adds only the addresses of witnesses.
    pub async fn learn_locations(&self, kid: &str, peer: &str) {
        let request =
            Request::get(kid, fetch::Policy::OPEN).by(peer).timeout(Duration::from_secs(1));
        if let Ok(response) = self.fetcher.send(request).await {
            let _ = self.read(response.body, peer, |_, _, _| Ok(())).await;
        }
    }

    /// The log as its witnesses have it now. `heard` is an answer that a URL has just given.
    pub async fn confirm(
        &self,
        log: &Arc<Log>,
        heard: Option<(&str, &Answer)>,
        peer: &str,
    ) -> Result<Answer, Objection> {
        let mut log = self.memory.latest(log);
        for _ in 0..MAX_ROUNDS {
            let answer = self.ask_round(&log, log.state(), heard, peer).await?;
            let (before, after) = (log.state(), answer.log.state());
            if before.witnesses == after.witnesses
                && before.receipts_needed <= after.receipts_needed
            {
                return self.ask_former(&answer.log, peer).await.map(|()| answer);
            }
            log = answer.log;
        }
        Err(unchecked(&log, "its witnesses keep changing"))
    }

    /// Whether enough addresses are known at which to ask about this log.
    pub fn can_ask(&self, log: &Log) -> bool {
        let (addresses, needed) = self.addresses(log, log.state());
        addresses.values().map(|(_, weight)| weight).sum::<usize>() >= needed
    }

    /// Where these logs would be asked for.
    pub fn witness_urls(&self, logs: &[Arc<Log>]) -> Vec<String> {
        let logs = logs.iter().map(|log| self.memory.latest(log));
        logs.flat_map(|log| self.addresses(&log, log.state()).0.into_keys()).collect()
    }

    /// The logs to confirm for a dossier, by AID: its issuers', and those of their delegators.
    pub fn logs_behind(&self, dossier: &Dossier) -> BTreeMap<String, Arc<Log>> {
        let mut logs = BTreeMap::new();
        for issuer in dossier.issuer_logs() {
            for delegator in self.delegators(issuer) {
                logs.entry(delegator.aid().to_owned()).or_insert_with(|| delegator.clone());
            }
            logs.insert(issuer.aid().to_owned(), issuer.clone());
        }
        logs
    }

    /// The logs of the delegators above an AID who may have recovered from an approval.
    pub fn delegators<'a>(&'a self, log: &'a Arc<Log>) -> impl Iterator<Item = &'a Arc<Log>> {
        let pairs = log.lineage().zip(log.lineage().skip(1));
        pairs.filter(|(one, above)| !self.is_approved_for_good(one, above)).map(|(_, above)| above)
    }

    /// As by GLEIF's root: in a log from the settings, by a rotation that nothing can displace.
    fn is_approved_for_good(&self, delegate: &Log, delegator: &Log) -> bool {
        self.pinned.get(delegator.aid()).is_ok_and(|pinned| {
            let state = pinned.state();
            state.establishment_only && state.delegator.is_none() && delegate.is_approved_in(pinned)
        })
    }

    /// Whoever holds a retired key can sign a rival rotation that names witnesses of their own, or
    /// none. Only the witnesses from before it can tell.
    async fn ask_former(&self, log: &Log, peer: &str) -> Result<(), Objection> {
        let pinned = self.pinned.get(log.aid()).ok();
        let mut former = Vec::new();
        for ((said, after), (_, before)) in log.states().zip(log.states().skip(1)) {
            let is_pinned = pinned.is_some_and(|pinned| pinned.said(after.since) == Some(said));
            former.extend((after.left_witnesses && !is_pinned).then_some(before));
        }
        if former.len() > MAX_ROUNDS {
            return Err(unchecked(log, "it has changed its witnesses too often"));
        }
        for state in former {
            self.ask_round(log, state, None, peer).await?;
        }
        Ok(())
    }

    fn has_sources(&self, log: &Log) -> bool {
        !log.state().witnesses.is_empty() || self.policy.witnesses.contains_key(log.aid())
    }

    /// Asks the witnesses of one of the log's key states.
    async fn ask_round(
        &self,
        log: &Log,
        state: &KeyState,
        heard: Option<(&str, &Answer)>,
        peer: &str,
    ) -> Result<Answer, Objection> {
        let (addresses, needed) = self.addresses(log, state);
        let are_former = state.since != log.state().since;
        let mut asking = FuturesUnordered::new();
        for (url, (rules, weight)) in addresses {
            asking.push(async move {
                let answer = match heard.filter(|(from, _)| *from == url) {
                    Some((_, answer)) => Ok(Ok(answer.clone())),
                    None => self.ask(&url, rules, log.aid(), peer).await,
                };
                (weight, answer)
            });
        }
        let (mut answered, mut best, mut trouble) =
            (0, None::<Answer>, no_address(state).to_owned());
        while let Some((weight, answer)) = asking.next().await {
            match answer {
                Ok(Ok(answer)) if are_former && !has_keys_of(log, &answer.log) => {
                    trouble = "a witness has other keys for it".into();
                    best = None;
                    break;
                }
                Ok(Ok(answer)) => {
                    answered += weight;
                    trouble = "its witnesses have less of its log than is known".into();
                    if (answer.is_current || are_former)
                        && best.as_ref().is_none_or(|best| answer.log.is_ahead_of(&best.log))
                    {
                        best = Some(answer);
                    }
                }
                Ok(Err(fault)) if fault.kind == FaultKind::Duplicity => return Err(fault.into()),
                Ok(Err(fault)) => trouble = format!("a witness's answer is unusable: {fault}"),
                Err(error) => trouble = format!("a witness could not be asked: {error}"),
            }
            if let Some(best) = best.take_if(|_| answered >= needed) {
                return Ok(best);
            }
        }
        if best.is_some() {
            trouble = format!("{answered} of the {needed} witnesses that are needed answered");
        }
        if are_former {
            trouble =
                format!("of its witnesses at event {}, since replaced: {trouble}", state.since);
        }
        Err(unchecked(log, &trouble))
    }

    async fn ask(
        &self,
        url: &str,
        rules: fetch::Policy,
        aid: &str,
        peer: &str,
    ) -> Result<Result<Answer, Fault>, fetch::Error> {
        self.log(self.download(url, rules, peer).await?, aid, peer).await
    }

    /// Where to ask, and how many witnesses must answer. Only the settings can make that fewer than
    /// a quorum, since an OOBI could leave out every address but that of a witness that is behind.
    fn addresses(&self, log: &Log, state: &KeyState) -> (Addresses, usize) {
        let (mut found, mut is_configured) = (Addresses::new(), false);
        let witnesses = state.witnesses.iter().map(Key::as_str);
        for aid in witnesses.chain([log.aid()]) {
            let configured =
                self.policy.witnesses.get(aid).map(|url| (url.clone(), fetch::Policy::CONFIGURED));
            is_configured |= configured.is_some();
            let learnt = || {
                Some((self.memory.location(aid).filter(|_| aid != log.aid())?, fetch::Policy::OPEN))
            };
            if let Some((base, rules)) = configured.or_else(learnt) {
                let url = format!("{}/oobi/{}/witness", base.trim_end_matches('/'), log.aid());
                found.entry(url).or_insert((rules, 0)).1 += 1;
            }
        }
        let known: usize = found.values().map(|(_, weight)| weight).sum();
        (found, if is_configured { known.min(state.quorum()) } else { state.quorum() })
    }

    async fn read<T: Send + 'static>(
        &self,
        body: Vec<u8>,
        peer: &str,
        extract: impl FnOnce(&[u8], &Stream, &Logs) -> Result<T, Fault> + Send + 'static,
    ) -> Result<Result<T, Fault>, fetch::Error> {
        let (memory, pinned, bytes) = (self.memory.clone(), self.pinned.clone(), body.len());
        let work = move || {
            let (stream, logs) = memory.absorb(&body, &pinned)?;
            extract(&body, &stream, &logs)
        };
        self.memory.off_thread(peer, bytes, work).await
    }
}

/// Whether `log` holds the event that set the current keys of `other`.
fn has_keys_of(log: &Log, other: &Log) -> bool {
    log.said(other.state().since) == other.said(other.state().since)
}

fn no_address(state: &KeyState) -> &'static str {
    match state.witnesses.is_empty() {
        true => "it has no witnesses",
        false => "no address of its witnesses is known",
    }
}

fn unchecked(log: &Log, why: &str) -> Objection {
    Objection::new(
        Reason::RevocationUnchecked,
        format!("the log of {} is unconfirmed: {why}", log.aid()),
    )
}

#[cfg(test)]
mod tests {
    use std::path::{Path, PathBuf};

    use super::*;
    use crate::vvp::Settings;

    /// Nothing is fetched: the test only asks whose witnesses would be.
    #[tokio::test]
    #[ignore = "needs CALLGATE_CORPUS"]
    async fn gleifs_root_is_asked_unless_its_log_is_in_the_settings() {
        let folder = PathBuf::from(std::env::var_os("CALLGATE_CORPUS").unwrap()).join("vlei");
        let files = ["gleif-root-and-external-kel.cesr", "le-vlei-production.cesr"];
        let body = files.map(|name| std::fs::read(folder.join(name)).unwrap()).concat();
        for (logs, expected) in
            [(vec![], &["ED88", "EDP1", "EINm"][..]), (vec![files[0].into()], &["ED88", "EINm"])]
        {
            let policy = Policy::load(&Settings { logs, ..Settings::default() }, &folder).unwrap();
            let fetcher = Fetcher::new(&fetch::Settings::default(), Path::new("")).unwrap();
            let sources = Sources::new(Arc::new(policy), Arc::new(Memory::new()), fetcher);
            let dossier = sources.dossier(body.clone(), None, "peer").await.unwrap().unwrap();
            let behind = sources.logs_behind(&dossier);
            assert_eq!(behind.keys().map(|aid| &aid[..4]).collect::<Vec<_>>(), expected);
        }
    }
}
