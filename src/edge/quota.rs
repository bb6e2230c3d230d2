//! A peer's limits on calls at once and calls a second.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::mutex::lock;

/// What a peer is using. It carries over a reload.
#[derive(Debug, Default)]
pub struct Usage {
    calls: AtomicU32,
    /// When the calls admitted so far would end, if each took its share of a second.
    busy_until: Mutex<Option<Instant>>,
}

/// One of a peer's `max_calls`, until it is dropped.
#[derive(Debug)]
pub struct Permit(Arc<Usage>);

impl Usage {
    pub fn calls(&self) -> u32 {
        self.calls.load(Relaxed)
    }

    pub fn permit(self: &Arc<Self>, limit: u32) -> Option<Permit> {
        let taken =
            self.calls.fetch_update(Relaxed, Relaxed, |calls| (calls < limit).then(|| calls + 1));
        taken.ok().map(|_| Permit(self.clone()))
    }

    /// Admits `per_second` calls a second, and as many in one burst.
    pub fn admits(&self, per_second: u32, now: Instant) -> bool {
        const SECOND: Duration = Duration::from_secs(1);
        let Some(share) = SECOND.checked_div(per_second) else { return false };
        let mut busy_until = lock(&self.busy_until);
        let next = busy_until.map_or(now, |until| until.max(now)) + share;
        let admitted = next <= now + SECOND;
        if admitted {
            *busy_until = Some(next);
        }
        admitted
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, Relaxed);
    }
}
