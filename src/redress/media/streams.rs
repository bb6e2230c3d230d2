//! Counts the announcements under way, so that the edge is no amplifier (RFC 8688 6).

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::mutex::lock;

/// The destination of each stream.
#[derive(Debug, Clone, Default)]
pub struct Streams(Arc<Mutex<Vec<IpAddr>>>);

/// One stream's place, until it is dropped.
#[derive(Debug)]
pub struct Permit(Streams, IpAddr);

impl Streams {
    pub fn admit(&self, to: IpAddr, in_all: usize, per_destination: usize) -> Option<Permit> {
        let mut streams = self.lock();
        let to_same = streams.iter().filter(|other| **other == to).count();
        (streams.len() < in_all && to_same < per_destination).then(|| {
            streams.push(to);
            Permit(self.clone(), to)
        })
    }

    pub fn under_way(&self) -> usize {
        self.lock().len()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<IpAddr>> {
        lock(&self.0)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut streams = self.0.lock();
        if let Some(index) = streams.iter().position(|to| *to == self.1) {
            streams.swap_remove(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_limits_hold_until_a_stream_ends() {
        let streams = Streams::default();
        let admit = |host: u8| streams.admit([192, 0, 2, host].into(), 3, 2);
        let (first, _second) = (admit(1).unwrap(), admit(1).unwrap());
        assert!(admit(1).is_none());
        let _third = admit(2).unwrap();
        assert!(admit(3).is_none());
        drop(first);
        assert!(admit(1).is_some());
    }
}
