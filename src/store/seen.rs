//! Which call used a token first, so that a copy of it in another call is known for a replay.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Instant;

use foldhash::HashMap;
use jiff::Timestamp;

use super::{Space, Store};
use crate::mutex::lock;

const SHARDS: usize = 16;
/// A minute's tokens at 16,000 calls a second. Beyond it the oldest are forgotten early.
const CAPACITY: usize = 1 << 20;

const BUNDLE: usize = 24;

type Digest = [u8; 16];

pub struct Seen {
    space: Space,
    shared: bool,
    shards: [Mutex<Shard>; SHARDS],
}

#[derive(Default)]
struct Shard {
    calls: HashMap<Digest, Digest>,
    oldest_first: VecDeque<(Digest, Timestamp)>,
    bundle: Bundle,
}

/// Tokens and their calls that share one record, under a key that starts with a time. A record for
/// each token, under its digest, would cost the embedded file a page for every call.
#[derive(Default)]
struct Bundle {
    key: Vec<u8>,
    pairs: Vec<[Digest; 2]>,
    expires: Timestamp,
}

impl Bundle {
    fn add(&mut self, pair: [Digest; 2], expires: Timestamp, space: &Space) {
        if self.pairs.len().is_multiple_of(BUNDLE) {
            self.key = [&expires.as_second().to_be_bytes()[..], &pair[0]].concat();
            self.pairs.clear();
            self.expires = expires;
        }
        self.pairs.push(pair);
        self.expires = self.expires.max(expires);
        space.put(&self.key, self.pairs.as_flattened().as_flattened(), self.expires);
    }
}

impl Shard {
    fn forget(&mut self, now: Timestamp) {
        while let Some((token, _)) = self.oldest_first.pop_front_if(|(_, expires)| *expires <= now)
        {
            self.calls.remove(&token);
        }
    }

    /// The call that used the token before, if any did.
    fn record(&mut self, token: Digest, call: Digest, expires: Timestamp) -> Option<Digest> {
        if let Some(first) = self.calls.get(&token) {
            return Some(*first);
        }
        if self.calls.len() >= CAPACITY / SHARDS
            && let Some((oldest, _)) = self.oldest_first.pop_front()
        {
            self.calls.remove(&oldest);
        }
        self.oldest_first.push_back((token, expires));
        self.calls.insert(token, call)
    }
}

fn digest(bytes: &[u8]) -> Digest {
    let hash = blake3::hash(bytes);
    std::array::from_fn(|index| hash.as_bytes()[index])
}

impl Seen {
    pub(super) fn load(store: &Store) -> Self {
        let shared = store.is_shared();
        let space = if shared {
            store.space("seen", 1).without_copy()
        } else {
            store.space("seen-bundle", 1)
        };
        let seen = Self { space, shared, shards: Default::default() };
        // A shared store is asked about each token anyway. A failure is the writer's to report.
        if !shared {
            let _ = seen.space.visit(Timestamp::now(), |_, bundle, expires| {
                for [token, call] in bundle.as_chunks().0.as_chunks().0 {
                    lock(seen.shard(*token)).record(*token, *call, expires);
                }
            });
        }
        seen
    }

    fn shard(&self, token: Digest) -> &Mutex<Shard> {
        &self.shards[usize::from(token[0]) % SHARDS]
    }

    /// Whether a call other than `call` has used `token`; if none has, this one now has.
    ///
    /// Only a shared store is waited for, until `deadline`. One that fails has seen nothing.
    pub async fn is_replay(
        &self,
        token: &[u8],
        call: &[u8],
        now: Timestamp,
        expires: Timestamp,
        deadline: Instant,
    ) -> bool {
        let (token, call) = (digest(token), digest(call));
        {
            let mut shard = lock(self.shard(token));
            shard.forget(now);
            if let Some(first) = shard.record(token, call, expires) {
                return first != call;
            }
            if !self.shared {
                shard.bundle.add([token, call], expires, &self.space);
                return false;
            }
        }
        let elsewhere = tokio::time::timeout_at(deadline.into(), self.space.get(&token, now));
        if let Ok(Ok(Some(first))) = elsewhere.await
            && let Ok(first) = Digest::try_from(first)
        {
            lock(self.shard(token)).calls.entry(token).and_modify(|known| *known = first);
            return first != call;
        }
        self.space.create(&token, &call, expires);
        false
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;

    #[tokio::test]
    async fn a_token_belongs_to_its_first_call_until_it_expires() {
        let store = Store::in_memory();
        let at = |second| Timestamp::UNIX_EPOCH + SignedDuration::from_secs(second);
        let replay = async |token: &[u8], call: &[u8], now| {
            store.seen().is_replay(token, call, at(now), at(now + 60), Instant::now()).await
        };
        assert!(!replay(b"token", b"first", 0).await);
        assert!(!replay(b"token", b"first", 1).await);
        assert!(replay(b"token", b"second", 59).await);
        assert!(!replay(b"other", b"second", 59).await);
        assert!(!replay(b"token", b"second", 60).await);
    }

    #[test]
    fn the_oldest_tokens_make_room() {
        let mut shard = Shard::default();
        for n in 0..=(CAPACITY / SHARDS) as u128 {
            shard.record(n.to_be_bytes(), [0; 16], Timestamp::MAX);
        }
        assert_eq!(shard.calls.len(), CAPACITY / SHARDS);
        assert!(!shard.calls.contains_key(&[0; 16]));
    }
}
