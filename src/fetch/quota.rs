//! Each peer's share of the fetches under way.
//!
//! There is no pool that peers share, so none can use up another's. The total is bounded because
//! the peers are those of the configuration.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

use super::Error;
use crate::mutex::lock;

pub(super) struct Quota {
    per_peer: usize,
    /// By peer, then by host.
    under_way: Mutex<HashMap<String, HashMap<String, usize>>>,
}

pub(super) struct Permit<'a> {
    quota: &'a Quota,
    peer: &'a str,
    host: String,
}

impl Quota {
    pub fn new(per_peer: usize) -> Self {
        Self { per_peer, under_way: Mutex::default() }
    }

    pub fn take<'a>(&'a self, peer: &'a str, host: &str) -> Result<Permit<'a>, Error> {
        let mut peers = self.lock();
        let hosts = peers.entry(peer.to_owned()).or_default();
        // One slow host must leave room for the same peer's other calls.
        let host_is_full = hosts.get(host).is_some_and(|n| *n >= self.per_peer.div_ceil(4));
        if host_is_full || hosts.values().sum::<usize>() >= self.per_peer {
            return Err(Error::Busy);
        }
        *hosts.entry(host.to_owned()).or_default() += 1;
        Ok(Permit { quota: self, peer, host: host.to_owned() })
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, HashMap<String, usize>>> {
        lock(&self.under_way)
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        if let Some(hosts) = self.quota.lock().get_mut(self.peer) {
            match hosts.get_mut(&self.host) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(hosts.remove(&self.host)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_has_a_quarter_of_its_peers_share_and_peers_share_nothing() {
        let quota = Quota::new(8);
        let take = |host: &str| quota.take("flood", host).ok();
        let mut held: Vec<_> = ["a"; 5].into_iter().filter_map(take).collect();
        assert_eq!(held.len(), 2);
        held.extend((0..20).filter_map(|n| take(&n.to_string())));
        assert_eq!(held.len(), 8);
        assert!(quota.take("other", "a").is_ok());
        held.clear();
        assert!(quota.lock().values().all(HashMap::is_empty));
    }
}
