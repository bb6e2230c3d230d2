//! Recent calls with their messages, in bounded memory and at a bounded cost.
//!
//! Calls in trouble have a shelf of their own, so that good calls do not push them out. Above
//! [`CALLS_PER_SECOND`] a shelf takes a sample: all would be gone before anyone could look.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use foldhash::HashMap;
use jiff::Timestamp;

use super::end::End;
use crate::edge::{EndedBy, Hangup, Packet, Report};
use crate::mutex::lock;
use crate::ops::refusal::RefusedCall;
use crate::sip::Transport;

const LANES: usize = 8;
pub const CALLS_PER_SECOND: usize = 200;
/// The sample, once the calls have gone beyond that for a whole second.
const SAMPLED_PER_SECOND: usize = 16;
const MAX_RUNGS: usize = 64;
/// Of all a call's messages. Beyond it, a message keeps its first line.
const MAX_LADDER_BYTES: usize = 96 << 10;
/// An estimate of what a call costs whatever its messages.
const ENTRY_BYTES: usize = 2048;

#[derive(Default)]
pub struct Recent {
    lanes: [Mutex<Lane>; LANES],
    shelf_bytes: AtomicUsize,
    skipped: AtomicU64,
}

#[derive(Clone, Default)]
pub struct Entry {
    pub key: u64,
    /// None while it rings.
    pub end: Option<End>,
    /// Empty if the call was not in the sample when it began.
    pub ladder: Vec<Arc<Rung>>,
    pub rungs_left_out: usize,
    pub ended: Option<(EndedBy, Timestamp)>,
    shelf: Shelf,
    serial: u64,
    bytes: usize,
}

pub struct Rung {
    pub at: Timestamp,
    pub inbound: bool,
    pub transport: Transport,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub wire: Box<[u8]>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Shelf {
    #[default]
    Ringing,
    Good,
    Trouble,
}

#[derive(Default)]
struct Lane {
    entries: HashMap<u64, Entry>,
    shelves: [Contents; 3],
    serial: u64,
}

#[derive(Default)]
struct Contents {
    oldest_first: BTreeMap<u64, u64>,
    bytes: usize,
    /// How many entries hold each of [`End::shared`], which counts once.
    holders: HashMap<usize, usize>,
    /// A second, and the calls taken in it.
    taken: (i64, usize),
    /// The second before had more calls than a shelf takes.
    was_flooded: bool,
}

impl Recent {
    pub fn resize(&self, bytes: usize) {
        let shelf_bytes = bytes / LANES / 3;
        self.shelf_bytes.store(shelf_bytes, Relaxed);
        self.lanes.iter().for_each(|lane| lock(lane).trim(shelf_bytes));
    }

    /// The call's lane and the size of its shelves, unless no calls are kept.
    fn lane(&self, key: u64) -> Option<(MutexGuard<'_, Lane>, usize)> {
        let limit = self.shelf_bytes.load(Relaxed);
        (limit > 0).then(|| (lock(&self.lanes[key as usize % LANES]), limit))
    }

    pub fn packet(&self, packet: &Packet<'_>) {
        let Some((mut lane, limit)) = self.lane(packet.key) else { return };
        let begins = |method: &&str| packet.inbound && packet.wire.starts_with(method.as_bytes());
        if !lane.entries.contains_key(&packet.key) {
            if !["INVITE ", "MESSAGE "].iter().any(begins)
                || !lane.admits(Shelf::Ringing, packet.at)
            {
                return;
            }
            lane.put(Entry { key: packet.key, bytes: ENTRY_BYTES, ..Entry::default() });
        }
        let Lane { entries, shelves, .. } = &mut *lane;
        if let Some(entry) = entries.get_mut(&packet.key) {
            shelves[entry.shelf as usize].bytes += entry.add(packet);
        }
        lane.trim(limit);
    }

    pub fn answered(&self, report: Report, trouble: bool) {
        let shelf = if trouble { Shelf::Trouble } else { Shelf::Good };
        self.finish(report.key, shelf, || End::Answered(Arc::new(report)));
    }

    pub fn refused(&self, call: RefusedCall) {
        // Scanners must not push out the calls of peers.
        let shelf = if call.peer.is_some() { Shelf::Trouble } else { Shelf::Ringing };
        let answered = |entry: Entry| matches!(entry.end, Some(End::Answered(_)));
        if !self.get(call.key).is_some_and(answered) {
            self.finish(call.key, shelf, || End::Refused(Arc::new(call)));
        }
    }

    fn finish(&self, key: u64, shelf: Shelf, end: impl FnOnce() -> End) {
        let Some((mut lane, limit)) = self.lane(key) else { return };
        let entry = match lane.take(key) {
            Some(entry) => entry,
            // Reports come a ring time after their start, and so not in its order.
            None if lane.admits(shelf, Timestamp::now()) => {
                Entry { key, bytes: ENTRY_BYTES, ..Entry::default() }
            }
            None => {
                self.skipped.fetch_add(1, Relaxed);
                return;
            }
        };
        let end = end();
        let bytes = entry.bytes + end.bytes() - entry.end.as_ref().map_or(0, End::bytes);
        lane.put(Entry { shelf, bytes, end: Some(end), ..entry });
        lane.trim(limit);
    }

    pub fn hung_up(&self, hangup: &Hangup<'_>) {
        if let Some((mut lane, _)) = self.lane(hangup.key)
            && let Some(entry) = lane.entries.get_mut(&hangup.key)
        {
            entry.ended = Some((hangup.by, hangup.at));
        }
    }

    pub fn get(&self, key: u64) -> Option<Entry> {
        self.lane(key)?.0.entries.get(&key).cloned()
    }

    /// The calls that have had their final response, newest first.
    pub fn ends(&self) -> Vec<End> {
        let mut ends = Vec::new();
        for lane in &self.lanes {
            ends.extend(lock(lane).entries.values().filter_map(|entry| entry.end.clone()));
        }
        ends.sort_by_key(|end| std::cmp::Reverse(end.started()));
        ends
    }

    /// How many calls were never in the sample.
    pub fn skipped(&self) -> u64 {
        self.skipped.load(Relaxed)
    }
}

impl Lane {
    fn admits(&mut self, shelf: Shelf, now: Timestamp) -> bool {
        let (second, most) = (now.as_second(), CALLS_PER_SECOND / LANES);
        let Contents { taken, was_flooded, .. } = &mut self.shelves[shelf as usize];
        if taken.0 != second {
            *was_flooded = taken.0 == second - 1 && taken.1 > most;
            *taken = (second, 0);
        }
        taken.1 += 1;
        // Ladders are what the console costs, and a sample need not be large.
        let is_sample = shelf == Shelf::Ringing && *was_flooded;
        let has_room = taken.1 <= if is_sample { SAMPLED_PER_SECOND / LANES } else { most };
        // Good calls without their ladders would only push out those that have one.
        let ringing = &self.shelves[Shelf::Ringing as usize];
        let sampling =
            ringing.taken.0 >= second - 1 && (ringing.was_flooded || ringing.taken.1 > most);
        has_room && !(shelf == Shelf::Good && sampling)
    }

    fn put(&mut self, mut entry: Entry) {
        self.serial += 1;
        entry.serial = self.serial;
        let shelf = &mut self.shelves[entry.shelf as usize];
        shelf.oldest_first.insert(entry.serial, entry.key);
        shelf.bytes += entry.bytes;
        for (address, bytes) in entry.end.iter().flat_map(End::shared) {
            let holders = shelf.holders.entry(address).or_default();
            shelf.bytes += if *holders == 0 { bytes } else { 0 };
            *holders += 1;
        }
        self.entries.insert(entry.key, entry);
    }

    fn take(&mut self, key: u64) -> Option<Entry> {
        let entry = self.entries.remove(&key)?;
        let shelf = &mut self.shelves[entry.shelf as usize];
        shelf.oldest_first.remove(&entry.serial);
        shelf.bytes -= entry.bytes;
        for (address, bytes) in entry.end.iter().flat_map(End::shared) {
            match shelf.holders.remove(&address) {
                Some(holders @ 2..) => drop(shelf.holders.insert(address, holders - 1)),
                _ => shelf.bytes -= bytes,
            }
        }
        Some(entry)
    }

    /// A call that is larger than its whole shelf stays until the next one comes.
    fn trim(&mut self, limit: usize) {
        for shelf in 0..self.shelves.len() {
            while self.shelves[shelf].bytes > limit
                && self.shelves[shelf].oldest_first.len() > usize::from(limit > 0)
                && let Some((_, key)) = self.shelves[shelf].oldest_first.pop_first()
            {
                self.take(key);
            }
        }
    }
}

impl Entry {
    /// Returns the bytes that it grew by.
    fn add(&mut self, packet: &Packet<'_>) -> usize {
        // A ladder that lacks its beginning would mislead.
        if self.ladder.is_empty() && self.end.is_some() {
            return 0;
        }
        if self.ladder.len() == MAX_RUNGS {
            self.rungs_left_out += 1;
            return 0;
        }
        let Packet { at, inbound, transport, local, remote, mut wire, .. } = *packet;
        if self.bytes + wire.len() > MAX_LADDER_BYTES {
            wire = &wire[..memchr::memchr(b'\r', wire).unwrap_or(wire.len()).min(200)];
        }
        self.ladder.push(Arc::new(Rung {
            at,
            inbound,
            transport,
            local,
            remote,
            wire: wire.into(),
        }));
        let grown = size_of::<Rung>() + 48 + wire.len();
        self.bytes += grown;
        grown
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::chain::Call;
    use crate::chain::verify::VerifiedRichData;
    use crate::number::Plan;
    use crate::sip::Message;
    use crate::stir::rcd::{Asset, Digest};

    fn send(recent: &Recent, key: u64, second: i64, wire: &[u8]) {
        let (local, remote) = (([127, 0, 0, 1], 5060).into(), ([127, 0, 0, 2], 5060).into());
        let (at, transport) = (Timestamp::from_second(second).unwrap(), Transport::Udp);
        recent.packet(&Packet { key, at, inbound: true, transport, local, remote, wire });
    }

    fn kept(recent: &Recent) -> (usize, usize) {
        let lanes = recent.lanes.iter().map(lock);
        let entries: Vec<_> = lanes.flat_map(|lane| lane.entries.clone().into_values()).collect();
        let rungs = entries.iter().flat_map(|entry| &entry.ladder);
        (entries.len(), rungs.map(|rung| rung.wire.len()).sum())
    }

    #[test]
    fn memory_is_bounded_and_the_newest_calls_stay() {
        let recent = Recent::default();
        recent.resize(8 << 20);
        let large = [&b"INVITE sip:a@b SIP/2.0\r\n"[..], &[b'x'; 60_000]].concat();
        for key in 0..500 {
            (0..100).for_each(|_| send(&recent, key, key as i64, &large));
        }
        assert!(kept(&recent).1 < 8 << 20 && recent.get(0).is_none());
        let last = recent.get(499).unwrap();
        assert_eq!((last.ladder.len(), last.rungs_left_out), (MAX_RUNGS, 100 - MAX_RUNGS));
        assert_eq!(&*last.ladder[1].wire, b"INVITE sip:a@b SIP/2.0");
        recent.resize(0);
        assert_eq!(kept(&recent), (0, 0));
    }

    #[test]
    fn a_logo_counts_once_however_many_calls_hold_it() {
        let logo = || {
            let (digest, body) = (Digest::sha256(b""), vec![0; 100_000]);
            Arc::new(Asset { digest, content_type: None, body, card: ().into() })
        };
        let kept_with = |logo: &dyn Fn() -> Arc<Asset>| {
            let recent = Recent::default();
            recent.resize(LANES * 3 * 350_000);
            for key in (0..20).map(|call| call * LANES as u64) {
                let (request, started) = (Message::request("INVITE", "sip:a@b"), Timestamp::now());
                let plan = Arc::new(Plan::new(&Default::default()).unwrap());
                let mut call =
                    Call::new(request, Default::default(), plan, started, Instant::now());
                call.findings.insert(VerifiedRichData { logo: Some(logo()), ..Default::default() });
                let (call, (target, delay, elapsed)) = (Box::new(call), Default::default());
                recent.answered(
                    Report { key, call, started, status: 200, target, delay, elapsed },
                    false,
                );
            }
            recent.ends().len()
        };
        let same = logo();
        assert_eq!((kept_with(&|| same.clone()), kept_with(&logo)), (20, 3));
    }

    #[test]
    fn a_flood_is_sampled_and_only_calls_are_traced() {
        let recent = Recent::default();
        recent.resize(64 << 20);
        (0..5000).for_each(|key| send(&recent, key, 7, b"OPTIONS sip:a@b SIP/2.0\r\n"));
        assert_eq!(kept(&recent).0, 0);
        (0..5000).for_each(|key| send(&recent, key, 7, b"INVITE sip:a@b SIP/2.0\r\n"));
        assert_eq!(kept(&recent).0, CALLS_PER_SECOND);
        (5000..9000).for_each(|key| send(&recent, key, 8, b"INVITE sip:a@b SIP/2.0\r\n"));
        assert_eq!(kept(&recent).0, CALLS_PER_SECOND + SAMPLED_PER_SECOND);
        (9000..9100).for_each(|key| send(&recent, key, 10, b"INVITE sip:a@b SIP/2.0\r\n"));
        assert_eq!(kept(&recent).0, CALLS_PER_SECOND + SAMPLED_PER_SECOND + 100);
    }
}
