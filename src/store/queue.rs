//! The changes that are not written yet: the latest for each key, in bounded memory.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};

use super::record::Bytes;
use crate::mutex::lock;

const SHARDS: usize = 16;
/// What an entry costs beside its bytes: the table's slot and two allocations.
const OVERHEAD: usize = 112;

#[derive(Debug, Clone)]
pub(super) struct Change {
    /// `None` removes the key.
    pub record: Option<Bytes>,
    /// The backend has never held this key, so a removal need only forget this change.
    pub fresh: bool,
}

type Changes = HashMap<Bytes, Change>;

pub(super) struct Queue {
    shards: [Mutex<Shard>; SHARDS],
    hasher: RandomState,
    shard_bytes: usize,
}

#[derive(Default)]
struct Shard {
    waiting: Changes,
    /// What the writer has in hand. Readers still find it here.
    writing: Arc<Changes>,
    /// The cost of both.
    bytes: usize,
}

/// What [`Queue::take`] handed to the writer.
pub(super) struct Batch(Vec<Arc<Changes>>);

impl Batch {
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let changes = self.0.iter().flat_map(|changes| changes.iter());
        changes.map(|(key, change)| (&**key, change.record.as_deref()))
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|changes| changes.len()).sum()
    }
}

fn cost(key: &[u8], change: &Change) -> usize {
    OVERHEAD + key.len() + change.record.as_ref().map_or(0, |record| record.len())
}

impl Queue {
    pub fn new(bytes: usize) -> Self {
        Self { shards: Default::default(), hasher: RandomState::new(), shard_bytes: bytes / SHARDS }
    }

    fn shard(&self, key: &[u8]) -> &Mutex<Shard> {
        &self.shards[self.hasher.hash_one(key) as usize % SHARDS]
    }

    /// False if there was no room. A change that frees memory always has room.
    pub fn push(&self, key: Bytes, mut change: Change) -> bool {
        let mut shard = lock(self.shard(&key));
        let mut freed = 0;
        if let Some(earlier) = shard.waiting.get(&key) {
            freed = cost(&key, earlier);
            change.fresh = earlier.fresh;
        }
        if change.fresh && change.record.is_none() {
            shard.waiting.remove(&key);
            shard.bytes -= freed;
            return true;
        }
        let bytes = shard.bytes - freed + cost(&key, &change);
        if bytes > self.shard_bytes {
            return false;
        }
        shard.bytes = bytes;
        shard.waiting.insert(key, change);
        true
    }

    pub fn get(&self, key: &[u8]) -> Option<Change> {
        let shard = lock(self.shard(key));
        shard.waiting.get(key).or_else(|| shard.writing.get(key)).cloned()
    }

    pub fn with_prefix(&self, prefix: &[u8]) -> Changes {
        let mut found = Changes::new();
        for shard in &self.shards {
            let shard = lock(shard);
            let changes = shard.writing.iter().chain(&shard.waiting);
            let wanted = changes.filter(|(key, _)| key.starts_with(prefix));
            found.extend(wanted.map(|(key, change)| (key.clone(), change.clone())));
        }
        found
    }

    pub fn len(&self) -> usize {
        self.shards.iter().map(lock).map(|shard| shard.waiting.len() + shard.writing.len()).sum()
    }

    /// Hands what is waiting to the writer, which must then [`Self::settle`] it.
    pub fn take(&self) -> Batch {
        let take = |shard| {
            let shard: &mut Shard = &mut lock(shard);
            shard.writing = Arc::new(std::mem::take(&mut shard.waiting));
            shard.writing.clone()
        };
        Batch(self.shards.iter().map(take).collect())
    }

    /// Forgets a batch that was written, and queues one that was not behind any newer changes.
    pub fn settle(&self, batch: Batch, written: bool) {
        for (shard, changes) in self.shards.iter().zip(batch.0) {
            let mut freed = 0;
            if written {
                freed = changes.iter().map(|(key, change)| cost(key, change)).sum();
            }
            let mut shard = lock(shard);
            for (key, change) in changes.iter().filter(|_| !written) {
                if shard.waiting.contains_key(key) {
                    freed += cost(key, change);
                } else {
                    // A failed write may have arrived all the same.
                    shard.waiting.insert(key.clone(), Change { fresh: false, ..change.clone() });
                }
            }
            shard.writing = Arc::default();
            shard.bytes -= freed;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn put(value: u8, fresh: bool) -> Change {
        Change { record: Some([value; 100].into()), fresh }
    }

    const REMOVE: Change = Change { record: None, fresh: false };

    #[test]
    fn a_removal_cancels_a_new_record_that_was_not_written() {
        let queue = Queue::new(1 << 20);
        for change in [put(1, true), put(2, false), REMOVE] {
            assert!(queue.push([1].into(), change));
        }
        assert_eq!(queue.len(), 0);
    }

    #[test]
    fn a_full_queue_refuses_more_but_takes_removals() {
        let queue = Queue::new(SHARDS * 1000);
        let key = |n: u16| Bytes::from(n.to_be_bytes());
        let taken: Vec<_> = (0..2000).filter(|&n| queue.push(key(n), put(0, false))).collect();
        assert_eq!(taken.len(), SHARDS * 4);
        assert!(taken.iter().all(|&n| queue.push(key(n), REMOVE)));
    }

    proptest! {
        #[test]
        fn the_backend_ends_with_the_latest_of_each_key(
            steps in proptest::collection::vec((0..6u8, 0..4u8, any::<u8>()), 0..80)
        ) {
            let queue = Queue::new(1 << 20);
            let (mut model, mut backend) = (HashMap::new(), HashMap::new());
            let mut used = [false; 4];
            let mut in_hand = None;
            // The last four steps write whatever is left.
            for (step, key, value) in steps.into_iter().chain([(4, 0, 0); 4]) {
                match (step, in_hand.take()) {
                    (0..=2, batch) => {
                        let fresh = !std::mem::replace(&mut used[usize::from(key)], true);
                        let change = if step == 2 { REMOVE } else { put(value, fresh) };
                        model.insert(key, change.record.clone());
                        prop_assert!(queue.push([key].into(), change));
                        in_hand = batch;
                    }
                    (_, None) => in_hand = Some(queue.take()),
                    (_, Some(batch)) => {
                        // 3 fails, 4 is written, and 5 is written but seems to fail.
                        for (key, record) in batch.iter().filter(|_| step != 3) {
                            backend.insert(key[0], record.map(Bytes::from));
                        }
                        queue.settle(batch, step == 4);
                    }
                }
                for (key, record) in &model {
                    let stored = backend.get(key).cloned().flatten();
                    prop_assert_eq!(&queue.get(&[*key]).map_or(stored, |c| c.record), record);
                }
            }
            prop_assert!(queue.shards.iter().all(|shard| lock(shard).bytes == 0));
        }
    }
}
