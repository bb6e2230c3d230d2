//! The record of who called whom and was told 607 (RFC 8197).
//!
//! Each report is a record of its own, so nodes that write at once lose none. A second record for
//! each caller lists the callees that count toward a block for all; a call reads just these two.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::rule::{Proof, Standing};
use crate::input::{self, Problem};
use crate::mutex::lock;
use crate::store::{Error, Space, Store};

/// The most callees that are counted for one caller.
const MAX_COUNTED: usize = 1000;
/// Reports that may wait for the store, to be counted.
const MAX_WAITING: usize = 10_000;
/// Reports that are stored in an hour: unverified ones, which anyone can cause, and the others.
const MAX_HOURLY: [usize; 2] = [10_000, 100_000];

/// `[screen.unwanted]`
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    pub block_for_callee: bool,
    pub block_for_all_after: Option<usize>,
    #[serde(deserialize_with = "input::duration")]
    pub keep_for: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        let keep_for = Duration::from_secs(30 * 86_400);
        Self { block_for_callee: false, block_for_all_after: None, keep_for }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), Problem> {
        match self.block_for_all_after {
            Some(count) if !(1..=MAX_COUNTED).contains(&count) => {
                let remedy = format!("write 1 to {MAX_COUNTED}, or leave it out for no such block");
                Err(Problem::new(format!("{count} is out of range"), remedy)
                    .at("screen.unwanted.block_for_all_after"))
            }
            _ => Ok(()),
        }
    }

    pub fn blocks(&self) -> bool {
        self.block_for_callee || self.block_for_all_after.is_some()
    }
}

/// How sure it is that the caller had the number. A report about a forged one must not harm its
/// owner (RFC 8197 6).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Weight {
    /// It blocks nothing.
    Unverified,
    /// Signed, by a carrier that did not vouch for the number. It counts for this callee only.
    Verified,
    /// It counts for all.
    Attested,
}

impl Weight {
    pub fn of(proof: &Proof<'_>) -> Self {
        match (proof.verdict, proof.attestation) {
            (Standing::Passed, Some("A") | None) => Self::Attested,
            (Standing::Passed, _) => Self::Verified,
            _ => Self::Unverified,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub caller: String,
    pub callee: String,
    pub weight: Weight,
    pub reported: Timestamp,
    pub expires: Timestamp,
}

/// Which reports are meant. A number may lack its plus, which a query string turns into a space.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub caller: Option<String>,
    pub callee: Option<String>,
}

impl Filter {
    fn takes(&self, report: &Report) -> bool {
        let is = |wanted: &Option<String>, found: &str| {
            let bare = |party: &str| party.trim_start_matches([' ', '+']).to_ascii_lowercase();
            wanted.as_ref().is_none_or(|wanted| bare(wanted) == bare(found))
        };
        is(&self.caller, &report.caller) && is(&self.callee, &report.callee)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Objection {
    ByCallee,
    ByMany(usize),
}

/// When each callee's report expires.
type Tally = BTreeMap<String, Timestamp>;

#[derive(Debug, Clone)]
pub struct Reports {
    pub settings: Settings,
    reports: Space,
    tallies: Space,
    /// Held while a tally is read, changed and written.
    counting: Arc<tokio::sync::Mutex<()>>,
    waiting: Arc<tokio::sync::Semaphore>,
    /// An hour since the epoch, and the reports of each kind that came in it.
    hourly: Arc<Mutex<(i64, [usize; 2])>>,
}

impl Reports {
    pub fn new(settings: Settings, store: &Store) -> Self {
        Self {
            settings,
            reports: store.space("unwanted", 1),
            tallies: store.space("unwanted-tally", 1),
            counting: Arc::default(),
            waiting: Arc::new(tokio::sync::Semaphore::new(MAX_WAITING)),
            hourly: Arc::default(),
        }
    }

    /// Stores a report at once, and counts it in the background.
    pub fn record(&self, caller: &str, callee: &str, weight: Weight, now: Timestamp) {
        if !self.has_room(weight, now) {
            return;
        }
        let expires = now.saturating_add(self.settings.keep_for).unwrap_or(Timestamp::MAX);
        let report =
            Report { caller: caller.into(), callee: callee.into(), weight, reported: now, expires };
        self.reports.put(&report.key(), &encode(&report), expires);
        if weight != Weight::Attested {
            return;
        }
        let (reports, place) = (self.clone(), self.waiting.clone().try_acquire_owned());
        tokio::spawn(async move {
            let count = |tally: &mut Tally| {
                if tally.len() < MAX_COUNTED || tally.contains_key(&report.callee) {
                    tally.insert(report.callee.clone(), expires);
                }
            };
            if place.is_err() || reports.change_tally(&report.caller, now, count).await.is_err() {
                tracing::warn!("a 607 was not counted toward a block for all: the store is behind");
            }
        });
    }

    fn has_room(&self, weight: Weight, now: Timestamp) -> bool {
        let (hour, kind) = (now.as_second() / 3600, usize::from(weight != Weight::Unverified));
        let mut hourly = lock(&self.hourly);
        if hourly.0 != hour {
            *hourly = (hour, [0; 2]);
        }
        let (count, most) = (&mut hourly.1[kind], MAX_HOURLY[kind]);
        *count += 1;
        if *count == most + 1 {
            tracing::warn!(?weight, "over {most} 607 reports this hour; no more are stored in it");
        }
        *count <= most
    }

    /// What speaks against a call, under the settings.
    pub async fn objection(
        &self,
        caller: &str,
        callee: Option<&str>,
        now: Timestamp,
    ) -> Result<Option<Objection>, Error> {
        if let Some(callee) = callee.filter(|_| self.settings.block_for_callee)
            && self.reports.get(&key(caller, callee, true), now).await?.is_some()
        {
            return Ok(Some(Objection::ByCallee));
        }
        let Some(enough) = self.settings.block_for_all_after else { return Ok(None) };
        let count = self.tally(caller, now).await?.len();
        Ok((count >= enough).then_some(Objection::ByMany(count)))
    }

    /// It blocks.
    pub fn list(&self, filter: &Filter, now: Timestamp) -> Result<Vec<Report>, Error> {
        let mut found: Vec<Report> = Vec::new();
        self.reports.visit(now, |_, value, _| {
            found.extend(serde_json::from_slice(value).ok().filter(|report| filter.takes(report)));
        })?;
        found.sort_by_cached_key(Report::key);
        Ok(found)
    }

    pub async fn remove(&self, report: &Report, now: Timestamp) -> Result<(), Error> {
        let uncount = |tally: &mut Tally| _ = tally.remove(&report.callee);
        self.change_tally(&report.caller, now, uncount).await?;
        self.reports.remove(&report.key());
        Ok(())
    }

    async fn tally(&self, caller: &str, now: Timestamp) -> Result<Tally, Error> {
        let stored = self.tallies.get(caller.as_bytes(), now).await?;
        let Some(stored) = stored else { return Ok(Tally::new()) };
        let mut tally: Tally = serde_json::from_slice(&stored).map_err(|_| Error::Unreadable)?;
        tally.retain(|_, expires| *expires > now);
        Ok(tally)
    }

    async fn change_tally(
        &self,
        caller: &str,
        now: Timestamp,
        change: impl FnOnce(&mut Tally),
    ) -> Result<(), Error> {
        let _alone = self.counting.lock().await;
        let mut tally = match self.tally(caller, now).await {
            Err(Error::Unreadable) => Tally::new(),
            other => other?,
        };
        change(&mut tally);
        match tally.values().max() {
            Some(last) => self.tallies.put(caller.as_bytes(), &encode(&tally), *last),
            None => self.tallies.remove(caller.as_bytes()),
        }
        Ok(())
    }
}

impl Report {
    fn key(&self) -> Vec<u8> {
        key(&self.caller, &self.callee, self.weight != Weight::Unverified)
    }
}

/// Unverified reports have their own keys, so that a forged call cannot replace a verified one's.
fn key(caller: &str, callee: &str, verified: bool) -> Vec<u8> {
    [caller, callee, if verified { "v" } else { "u" }].join(" ").into_bytes()
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("its keys are text, and memory takes any write")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(day: i64) -> Timestamp {
        Timestamp::from_second(1_700_000_000 + day * 86_400).unwrap()
    }

    fn reports(settings: &str) -> Reports {
        Reports::new(toml::from_str(settings).unwrap(), &Store::in_memory())
    }

    async fn counted(reports: &Reports) {
        while reports.waiting.available_permits() < MAX_WAITING {
            tokio::task::yield_now().await;
        }
    }

    #[tokio::test]
    async fn only_a_verified_call_earns_a_block_and_it_ends() {
        let reports = reports("block_for_callee = true");
        reports.record("+1", "+2", Weight::Unverified, day(0));
        assert_eq!(reports.objection("+1", Some("+2"), day(0)).await, Ok(None));
        reports.record("+1", "+2", Weight::Verified, day(0));
        reports.record("+1", "+2", Weight::Unverified, day(1));
        assert_eq!(
            reports.objection("+1", Some("+2"), day(29)).await,
            Ok(Some(Objection::ByCallee))
        );
        assert_eq!(reports.objection("+1", Some("+3"), day(29)).await, Ok(None));
        assert_eq!(reports.objection("+1", Some("+2"), day(30)).await, Ok(None));
    }

    #[tokio::test]
    async fn a_block_for_all_needs_different_callees_and_attested_calls() {
        let reports = reports("block_for_all_after = 2");
        let for_all = async |now| reports.objection("+1", Some("+9"), day(now)).await.unwrap();
        reports.record("+1", "+2", Weight::Attested, day(0));
        reports.record("+1", "+2", Weight::Attested, day(0));
        reports.record("+1", "+3", Weight::Verified, day(0));
        counted(&reports).await;
        assert_eq!(for_all(5).await, None);
        reports.record("+1", "+4", Weight::Attested, day(5));
        counted(&reports).await;
        assert_eq!((for_all(5).await, for_all(30).await), (Some(Objection::ByMany(2)), None));

        let listed =
            reports.list(&Filter { caller: None, callee: Some("4".into()) }, day(5)).unwrap();
        reports.remove(&listed[0], day(5)).await.unwrap();
        assert_eq!(
            (for_all(5).await, reports.list(&Filter::default(), day(5)).unwrap().len()),
            (None, 2)
        );
    }

    #[test]
    fn a_flood_of_unverified_reports_is_cut_off_and_keeps_no_verified_one_out() {
        let reports = reports("");
        let stored = || reports.list(&Filter::default(), day(1)).unwrap().len();
        for caller in 0..MAX_HOURLY[0] + 5 {
            reports.record(&format!("+{caller}"), "+2", Weight::Unverified, day(0));
        }
        assert_eq!(stored(), MAX_HOURLY[0]);
        reports.record("+1", "+3", Weight::Verified, day(0));
        reports.record("+1", "+4", Weight::Unverified, day(1));
        assert_eq!(stored(), MAX_HOURLY[0] + 2);
        assert!((0..MAX_HOURLY[1]).all(|_| reports.has_room(Weight::Attested, day(1))));
        assert!(!reports.has_room(Weight::Verified, day(1)));
    }

    #[tokio::test]
    async fn a_report_that_cannot_wait_is_stored_but_not_counted() {
        let reports = reports("block_for_all_after = 1");
        let full = reports.waiting.try_acquire_many(MAX_WAITING as u32).unwrap();
        reports.record("+1", "+2", Weight::Attested, day(0));
        drop(full);
        tokio::task::yield_now().await;
        assert_eq!(reports.objection("+1", None, day(0)).await, Ok(None));
        assert_eq!(reports.list(&Filter::default(), day(0)).unwrap().len(), 1);
    }

    #[tokio::test]
    async fn a_tally_stops_growing_at_its_limit() {
        let reports = reports("block_for_all_after = 1000");
        let fill =
            |tally: &mut Tally| tally.extend((0..MAX_COUNTED).map(|n| (n.to_string(), day(9))));
        reports.change_tally("+1", day(0), fill).await.unwrap();
        reports.record("+1", "+2", Weight::Attested, day(0));
        counted(&reports).await;
        assert_eq!(reports.objection("+1", None, day(0)).await, Ok(Some(Objection::ByMany(1000))));
    }
}
