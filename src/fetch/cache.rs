//! What was fetched, by key: one load however many calls wait, and a refresh before expiry.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::watch;

use super::Error;
use crate::mutex::lock;

/// How long a failure is answered from memory, and the pause between attempts to refresh.
const FAILURE_SECONDS: i64 = 10;
const MAX_FAILURES: u64 = 10_000;
/// An entry's cost beyond its key and value.
const OVERHEAD_BYTES: usize = 256;
/// Calls are not handled in the order of their times. Beyond this, the clock was set back.
const CLOCK_SLACK_SECONDS: i64 = 300;

/// A value, with how long it may be used.
#[derive(Debug, Clone)]
pub struct Loaded<V> {
    value: V,
    bytes: usize,
    fresh_for: Duration,
    stale_for: Duration,
    since: Option<Timestamp>,
}

impl<V> Loaded<V> {
    /// `bytes` is about how much memory the value holds.
    pub fn new(value: V, bytes: usize, fresh_for: Duration) -> Self {
        Self { value, bytes, fresh_for, stale_for: Duration::ZERO, since: None }
    }

    /// Lets the value be used for this much longer, while attempts to refresh it go on.
    #[must_use]
    pub fn stale_for(self, stale_for: Duration) -> Self {
        Self { stale_for, ..self }
    }

    /// For a value that was fetched earlier: its times count from then.
    #[must_use]
    pub fn since(self, fetched: Timestamp) -> Self {
        Self { since: Some(fetched), ..self }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stats {
    pub entries: u64,
    pub bytes: u64,
    /// Look-ups answered from memory, with a value or a remembered failure.
    pub hits: u64,
    /// Look-ups that had to wait.
    pub misses: u64,
    /// Loads that failed.
    pub failures: u64,
}

pub struct Cache<V>(Arc<Shared<V>>);

type Flight<V> = watch::Receiver<Option<Result<V, Error>>>;

struct Shared<V> {
    /// moka admits by frequency, so a flood of keys used once does not push out those in use.
    values: moka::sync::Cache<String, Arc<Entry<V>>>,
    /// Apart from the values, so that failures take none of their room.
    failed: moka::sync::Cache<String, (i64, Error)>,
    flights: Mutex<HashMap<String, Flight<V>>>,
    hits: AtomicU64,
    misses: AtomicU64,
    failures: AtomicU64,
}

/// Times are Unix seconds.
struct Entry<V> {
    value: V,
    bytes: usize,
    loaded: i64,
    refresh_at: AtomicI64,
    /// When a refresh was last begun, or else `loaded`.
    tried: AtomicI64,
    usable_until: i64,
}

impl<V: Clone + Send + Sync + 'static> Cache<V> {
    pub fn new(max_bytes: u64) -> Self {
        let weigh = |key: &String, entry: &Arc<Entry<V>>| {
            u32::try_from(key.len() + entry.bytes + OVERHEAD_BYTES).unwrap_or(u32::MAX)
        };
        let failed = moka::sync::Cache::builder()
            .max_capacity(MAX_FAILURES)
            .eviction_policy(moka::policy::EvictionPolicy::lru());
        Self(Arc::new(Shared {
            values: moka::sync::Cache::builder().max_capacity(max_bytes).weigher(weigh).build(),
            failed: failed.build(),
            flights: Mutex::default(),
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
            failures: AtomicU64::new(0),
        }))
    }

    /// The value for `key`. With a usable one in memory, this is ready when first polled.
    ///
    /// `load` runs as a task of its own, so later calls gain from it even if this one gives up.
    pub async fn get<F>(
        &self,
        key: &str,
        now: Timestamp,
        deadline: Instant,
        load: impl FnOnce() -> F,
    ) -> Result<V, Error>
    where
        F: Future<Output = Result<Loaded<V>, Error>> + Send + 'static,
    {
        if let Some(entry) = self.usable(key, now) {
            self.0.hits.fetch_add(1, Relaxed);
            if entry.claim_refresh(now.as_second()) {
                self.join(key, now, &mut Some(load));
            }
            return Ok(entry.value.clone());
        }
        if let Some(error) = self.recent_failure(key, now) {
            self.0.hits.fetch_add(1, Relaxed);
            return Err(error);
        }
        self.0.misses.fetch_add(1, Relaxed);
        let waiting = Box::pin(tokio::time::timeout_at(deadline.into(), self.wait(key, now, load)));
        waiting.await.map_err(|_| Error::Timeout)?
    }

    /// The value, if one is usable, without loading or refreshing it.
    pub fn peek(&self, key: &str, now: Timestamp) -> Option<V> {
        self.usable(key, now).map(|entry| entry.value.clone())
    }

    pub fn insert(&self, key: &str, loaded: Loaded<V>, now: Timestamp) {
        self.0.values.insert(key.to_owned(), Arc::new(Entry::new(loaded, now)));
        self.0.failed.invalidate(key);
    }

    pub fn remove(&self, key: &str) {
        self.0.values.invalidate(key);
        self.0.failed.invalidate(key);
    }

    /// Has the next look-up refresh the value, unless that was tried within `pause`.
    pub fn doubt(&self, key: &str, now: Timestamp, pause: Duration) {
        if let Some(entry) = self.0.values.get(key)
            && now.as_second() - entry.tried.load(Relaxed) >= seconds(pause)
        {
            entry.refresh_at.fetch_min(now.as_second(), Relaxed);
        }
    }

    /// Forgets every failure, and each value that `keep` does not want.
    pub fn retain(&self, mut keep: impl FnMut(&str, &V) -> bool) {
        self.0.failed.invalidate_all();
        for (key, entry) in &self.0.values {
            if !keep(&key, &entry.value) {
                self.0.values.invalidate(&*key);
            }
        }
    }

    pub fn stats(&self) -> Stats {
        self.0.values.run_pending_tasks();
        Stats {
            entries: self.0.values.entry_count(),
            bytes: self.0.values.weighted_size(),
            hits: self.0.hits.load(Relaxed),
            misses: self.0.misses.load(Relaxed),
            failures: self.0.failures.load(Relaxed),
        }
    }

    fn usable(&self, key: &str, now: Timestamp) -> Option<Arc<Entry<V>>> {
        self.0.values.get(key).filter(|entry| now.as_second() < entry.usable_until)
    }

    fn recent_failure(&self, key: &str, now: Timestamp) -> Option<Error> {
        let (failed_at, error) = self.0.failed.get(key)?;
        ((now.as_second() - failed_at).abs() < FAILURE_SECONDS).then_some(error)
    }

    async fn wait<F>(&self, key: &str, now: Timestamp, load: impl FnOnce() -> F) -> Result<V, Error>
    where
        F: Future<Output = Result<Loaded<V>, Error>> + Send + 'static,
    {
        let mut load = Some(load);
        loop {
            // A flight may have landed since the last look.
            if let Some(value) = self.peek(key, now) {
                return Ok(value);
            }
            let mut flight = self.join(key, now, &mut load).ok_or(Error::Busy)?;
            let landed = flight.wait_for(Option::is_some).await.ok().and_then(|seen| seen.clone());
            match landed {
                // It was another peer's share that had run out.
                Some(Err(Error::Busy)) if load.is_some() => {}
                Some(result) => return result,
                None => return Err(Error::Content("it could not be processed".to_owned())),
            }
        }
    }

    /// The flight for `key`. If there is none, `load` is taken to start one.
    fn join<F>(
        &self,
        key: &str,
        now: Timestamp,
        load: &mut Option<impl FnOnce() -> F>,
    ) -> Option<Flight<V>>
    where
        F: Future<Output = Result<Loaded<V>, Error>> + Send + 'static,
    {
        let (sender, flight) = watch::channel(None);
        let load = {
            let mut flights = self.0.flights();
            if let Some(under_way) = flights.get(key) {
                return Some(under_way.clone());
            }
            let load = load.take()?;
            flights.insert(key.to_owned(), flight.clone());
            load
        };
        let landing = Landing { cache: self.clone(), key: key.to_owned() };
        let loading = load();
        tokio::spawn(async move {
            let began = Instant::now();
            let result = loading.await;
            let result = landing.cache.record(&landing.key, result, now, began.elapsed());
            drop(landing);
            sender.send_replace(Some(result));
        });
        Some(flight)
    }

    fn record(
        &self,
        key: &str,
        result: Result<Loaded<V>, Error>,
        began: Timestamp,
        took: Duration,
    ) -> Result<V, Error> {
        let loaded = result.inspect_err(|error| {
            self.0.failures.fetch_add(1, Relaxed);
            if *error != Error::Busy && key.len() <= 4096 {
                let failed_at = began.as_second() + seconds(took);
                self.0.failed.insert(key.to_owned(), (failed_at, error.clone()));
            }
        })?;
        let value = loaded.value.clone();
        self.insert(key, loaded, began);
        Ok(value)
    }
}

impl<V> Clone for Cache<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> std::fmt::Debug for Cache<V> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cache").finish_non_exhaustive()
    }
}

impl<V> Shared<V> {
    fn flights(&self) -> MutexGuard<'_, HashMap<String, Flight<V>>> {
        lock(&self.flights)
    }
}

/// Ends a flight, even one whose load panicked.
struct Landing<V> {
    cache: Cache<V>,
    key: String,
}

impl<V> Drop for Landing<V> {
    fn drop(&mut self) {
        self.cache.0.flights().remove(&self.key);
    }
}

impl<V> Entry<V> {
    fn new(loaded: Loaded<V>, now: Timestamp) -> Self {
        let since = loaded.since.unwrap_or(now).as_second();
        let fresh_for = seconds(loaded.fresh_for);
        Self {
            value: loaded.value,
            bytes: loaded.bytes,
            loaded: since,
            refresh_at: AtomicI64::new(since + fresh_for - fresh_for / 10),
            tried: AtomicI64::new(since),
            usable_until: since + fresh_for + seconds(loaded.stale_for),
        }
    }

    /// Whether a refresh is due and this caller is the one to start it.
    fn claim_refresh(&self, now: i64) -> bool {
        let refresh_at = self.refresh_at.load(Relaxed);
        let set_back = |time: i64| now < time - CLOCK_SLACK_SECONDS;
        let due = now >= refresh_at || set_back(self.loaded) && set_back(self.tried.load(Relaxed));
        let retry_at = now + FAILURE_SECONDS;
        let claimed =
            due && self.refresh_at.compare_exchange(refresh_at, retry_at, Relaxed, Relaxed).is_ok();
        if claimed {
            self.tried.store(now, Relaxed);
        }
        claimed
    }
}

/// Capped, so that sums of times cannot overflow.
fn seconds(duration: Duration) -> i64 {
    duration.as_secs().min(1 << 40) as i64
}

#[cfg(test)]
mod tests;
