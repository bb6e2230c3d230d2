//! The logs and witness addresses seen so far, and the reading of streams that adds to them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use tokio::sync::Semaphore;

use crate::fetch;
use crate::keri::{Fault, Location, Log, Logs, Stream};
use crate::mutex::lock;

const LOG_BYTES: u64 = 64 << 20;
const LOCATIONS: u64 = 10_000;
/// Of streams that wait to be read for one peer's calls.
pub(super) const WAITING_BYTES: usize = 32 << 20;

/// All of it proves itself, so it is shared by every peer and outlives a reload.
pub(super) struct Memory {
    logs: Cache<String, Arc<Log>>,
    locations: Cache<String, Location>,
    shares: Mutex<HashMap<String, Arc<Share>>>,
}

/// One stream at a time is read for a peer, so that its flood takes one thread at most.
struct Share {
    turn: Arc<Semaphore>,
    room: Semaphore,
}

impl Memory {
    pub fn new() -> Self {
        let weigh = |_: &String, log: &Arc<Log>| u32::try_from(log.bytes()).unwrap_or(u32::MAX);
        // By frequency, one stranger's stream could fill this for good. A lost address is learnt
        // again from the OOBI or the dossier that needs it, so the newest must always get in.
        let locations = Cache::builder().eviction_policy(EvictionPolicy::lru());
        Self {
            logs: Cache::builder().max_capacity(LOG_BYTES).weigher(weigh).build(),
            locations: locations.max_capacity(LOCATIONS).build(),
            shares: Mutex::default(),
        }
    }

    pub fn log(&self, aid: &str) -> Option<Arc<Log>> {
        self.logs.get(aid)
    }

    /// `log`, or a later history of its AID if one is known.
    pub fn latest(&self, log: &Arc<Log>) -> Arc<Log> {
        self.log(log.aid()).filter(|known| known.is_ahead_of(log)).unwrap_or_else(|| log.clone())
    }

    pub fn location(&self, witness: &str) -> Option<String> {
        self.locations.get(witness).map(|location| location.url)
    }

    /// Judges a stream's logs on top of those that are remembered or `pinned`, and remembers them.
    pub fn absorb(&self, body: &[u8], pinned: &Logs) -> Result<(Stream, Logs), Fault> {
        let stream = Stream::parse(body)?;
        let known = |aid: &str| {
            pinned.get(aid).map_or_else(|_| self.log(aid), |log| Some(self.latest(log)))
        };
        let logs = Logs::judge(&stream, &known);
        for log in logs.accepted() {
            let entry = self.logs.entry_by_ref(log.aid());
            entry.and_upsert_with(|known| {
                let known = known.map(moka::Entry::into_value);
                known.filter(|known| known.is_ahead_of(log)).unwrap_or_else(|| log.clone())
            });
        }
        stream.locations.iter().for_each(|location| self.learn(location));
        Ok((stream, logs))
    }

    fn learn(&self, location: &Location) {
        let known = self.locations.get(&location.witness);
        if known.is_none_or(|known| known.signed_at < location.signed_at) {
            self.locations.insert(location.witness.clone(), location.clone());
        }
    }

    /// Runs `work` on `bytes` of input away from the call threads, in the peer's turn.
    pub async fn off_thread<T: Send + 'static>(
        &self,
        peer: &str,
        bytes: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, fetch::Error> {
        let share = self.share(peer);
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        let _room = share.room.try_acquire_many(bytes).map_err(|_| fetch::Error::Busy)?;
        let turn = share.turn.clone().acquire_owned().await.map_err(|_| fetch::Error::Busy)?;
        let done = tokio::task::spawn_blocking(move || (work(), turn).0).await;
        done.map_err(|_| fetch::Error::Content("it could not be processed".into()))
    }

    fn share(&self, peer: &str) -> Arc<Share> {
        let new =
            || Share { turn: Arc::new(Semaphore::new(1)), room: Semaphore::new(WAITING_BYTES) };
        let mut shares = lock(&self.shares);
        shares.entry(peer.to_owned()).or_insert_with(|| Arc::new(new())).clone()
    }
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use crate::keri::{Controller, Keys};

    #[test]
    fn a_flood_of_addresses_is_not_remembered_whole_and_keeps_no_new_one_out() {
        let memory = Memory::new();
        let learn = |witness: String| {
            let url = "http://127.0.0.1:1/".into();
            memory.learn(&Location { witness, url, signed_at: Timestamp::UNIX_EPOCH });
        };
        for _ in 0..3 {
            (0..LOCATIONS + 100).for_each(|stranger| learn(stranger.to_string()));
        }
        learn("new".into());
        memory.locations.run_pending_tasks();
        assert_eq!(memory.locations.entry_count(), LOCATIONS);
        assert!(memory.location("new").is_some());
    }

    #[test]
    fn a_flood_of_logs_stays_within_the_size_and_spares_the_one_in_use() {
        let (memory, now) = (Memory::new(), Timestamp::UNIX_EPOCH);
        let mut signer = Controller::incept(Keys::generate(), &[], None, now);
        let absorb = |text: &str| memory.absorb(text.as_bytes(), &Logs::default()).unwrap().1;
        let retired = absorb(signer.text()).get(signer.aid()).unwrap().clone();
        signer.rotate(signer.keys.advanced(), now);
        absorb(signer.text());
        let room = LOG_BYTES / retired.bytes() as u64;
        for stranger in 0..room + 1000 {
            memory.logs.insert(stranger.to_string(), retired.clone());
            if stranger % 100 == 0 {
                assert!(memory.latest(&retired).is_ahead_of(&retired));
            }
        }
        memory.logs.run_pending_tasks();
        assert!((room - 10..=room).contains(&memory.logs.entry_count()));
        assert!(memory.latest(&retired).is_ahead_of(&retired));
    }

    #[tokio::test]
    async fn one_peers_backlog_is_limited_and_holds_up_no_other() {
        let memory = Memory::new();
        let (release, held) = std::sync::mpsc::channel::<()>();
        let flood = memory.off_thread("flood", WAITING_BYTES, move || held.recv().is_ok());
        let others = async {
            let outcomes = (
                memory.off_thread("flood", 1, || ()).await,
                memory.off_thread("calm", 1, || ()).await,
            );
            release.send(()).unwrap();
            outcomes
        };
        assert_eq!(
            tokio::join!(biased; flood, others),
            (Ok(true), (Err(fetch::Error::Busy), Ok(())))
        );
    }
}
