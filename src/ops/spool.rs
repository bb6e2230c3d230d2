//! Carries log lines, records and packets from the SIP threads to a thread that may wait.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::mutex::lock;

/// How long items gather, so that one system call serves many.
const GATHER: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_millis(500);
const SPARE_BYTES: usize = 256 << 10;

pub trait Destination: Send + 'static {
    /// Takes whole items from the front of `items`, and tells `tally` how many. What is left after
    /// an error is offered again.
    fn deliver(&mut self, items: &mut Vec<u8>, tally: &Tally) -> io::Result<()>;
}

/// Outlives a spool, so that the metrics go on rising across a reload.
#[derive(Debug, Default)]
pub struct Tally {
    pub written: AtomicU64,
    pub dropped: AtomicU64,
    pub failing: AtomicBool,
}

/// When it is dropped, its thread delivers what is left and ends.
pub struct Spool(Arc<Shared>);

struct Shared {
    name: &'static str,
    limit: usize,
    tally: Arc<Tally>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: Vec<u8>,
    /// The bytes in the thread's hands.
    taken: usize,
    /// The items in both.
    items: u64,
    asleep: bool,
    closed: bool,
}

impl Spool {
    /// At most `limit` bytes wait; further items are dropped and counted.
    pub fn start(
        name: &'static str,
        limit: usize,
        tally: Arc<Tally>,
        destination: impl Destination,
    ) -> io::Result<Self> {
        let (state, changed) = Default::default();
        let shared = Arc::new(Shared { name, limit, tally, state, changed });
        let theirs = shared.clone();
        std::thread::Builder::new().name(name.into()).spawn(move || theirs.run(destination))?;
        Ok(Self(shared))
    }

    /// Adds one item, given in pieces. It never waits for the destination.
    pub fn push(&self, pieces: &[&[u8]]) {
        let length: usize = pieces.iter().map(|piece| piece.len()).sum();
        let mut state = lock(&self.0.state);
        if state.waiting.len() + state.taken + length > self.0.limit {
            self.0.tally.dropped.fetch_add(1, Relaxed);
            return;
        }
        pieces.iter().for_each(|piece| state.waiting.extend_from_slice(piece));
        state.items += 1;
        if std::mem::take(&mut state.asleep) {
            drop(state);
            self.0.changed.notify_all();
        }
    }

    /// Waits for everything to be delivered, and returns how many items were not.
    pub fn flush(&self, patience: Duration) -> u64 {
        let busy = |state: &mut State| state.items > 0;
        let waited = self.0.changed.wait_timeout_while(lock(&self.0.state), patience, busy);
        waited.unwrap_or_else(PoisonError::into_inner).0.items
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        lock(&self.0.state).closed = true;
        self.0.changed.notify_all();
    }
}

impl Shared {
    fn run(&self, mut destination: impl Destination) {
        let mut items = Vec::new();
        let mut failing = false;
        let mut reported = self.tally.dropped.load(Relaxed);
        loop {
            let closed = self.take(&mut items, if failing { RETRY } else { GATHER });
            let round = Tally::default();
            let outcome =
                if items.is_empty() { Ok(()) } else { destination.deliver(&mut items, &round) };
            let (written, mut dropped) = (round.written.into_inner(), round.dropped.into_inner());
            let mut state = lock(&self.state);
            if closed {
                dropped = state.items - written;
            }
            self.tally.written.fetch_add(written, Relaxed);
            let lost = self.tally.dropped.fetch_add(dropped, Relaxed) + dropped;
            self.tally.failing.store(outcome.is_err() && !closed, Relaxed);
            state.items -= written + dropped;
            state.taken = items.len();
            drop(state);
            self.changed.notify_all();

            let output = self.name;
            match (std::mem::replace(&mut failing, outcome.is_err()), outcome) {
                (false, Err(error)) => tracing::error!(output, "cannot be written: {error}"),
                (true, Ok(())) => tracing::info!(output, "is written again"),
                _ => {}
            }
            // One line when losses begin, and one each time that their number has doubled.
            if lost > reported * 2 {
                tracing::error!(output, lost, "items are being lost");
                reported = lost;
            }
            if closed {
                return;
            }
        }
    }

    /// Waits for items and adds them to `items`. True if no more will come.
    fn take(&self, items: &mut Vec<u8>, pause: Duration) -> bool {
        let idle = |state: &mut State| {
            state.asleep = state.items == 0 && !state.closed;
            state.asleep
        };
        drop(self.changed.wait_while(lock(&self.state), idle));
        std::thread::sleep(pause);
        items.shrink_to(SPARE_BYTES.max(items.len()));
        let mut state = lock(&self.state);
        if items.is_empty() {
            std::mem::swap(items, &mut state.waiting);
        } else {
            items.append(&mut state.waiting);
        }
        state.taken = items.len();
        state.closed
    }
}

/// Writes lines, and removes what was written from `lines` even if an error follows. A line that was
/// cut short goes on from there the next time.
pub fn write_lines(to: &mut impl io::Write, lines: &mut Vec<u8>, tally: &Tally) -> io::Result<()> {
    while !lines.is_empty() {
        let length = match to.write(lines) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
            outcome => outcome?,
        };
        let whole = memchr::memchr_iter(b'\n', &lines[..length]).count();
        tally.written.fetch_add(whole as u64, Relaxed);
        lines.drain(..length);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes nothing until it is given a buffer.
    struct Disk(Arc<Mutex<Option<Vec<u8>>>>);

    impl Destination for Disk {
        fn deliver(&mut self, items: &mut Vec<u8>, tally: &Tally) -> io::Result<()> {
            let mut disk = lock(&self.0);
            write_lines(disk.as_mut().ok_or(io::ErrorKind::StorageFull)?, items, tally)
        }
    }

    #[test]
    fn items_wait_for_a_failing_destination_and_the_excess_is_counted() {
        let (disk, tally) = (Arc::new(Mutex::new(None)), Arc::new(Tally::default()));
        let spool = Spool::start("test", 30, tally.clone(), Disk(disk.clone())).unwrap();
        (10..50).for_each(|n| spool.push(&[n.to_string().as_bytes(), b"\n"]));
        assert_eq!(spool.flush(GATHER * 3), 10);
        *lock(&disk) = Some(Vec::new());
        assert_eq!(spool.flush(Duration::from_secs(60)), 0);
        assert_eq!(lock(&disk).take().unwrap(), b"10\n11\n12\n13\n14\n15\n16\n17\n18\n19\n");
        assert_eq!((tally.written.load(Relaxed), tally.dropped.load(Relaxed)), (10, 30));
    }
}
