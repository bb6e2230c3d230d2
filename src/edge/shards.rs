//! Spreads calls over one core for each worker. The thread that read a message handles it when
//! its core is free, so that a lightly loaded edge never changes threads.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::atomic::{
    AtomicBool, AtomicU64, AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::{Border, Core, Event, Now, Secret};
use crate::mutex::lock;
use crate::net::{Inbound, Receiver, Ticket, TlsNames};
use crate::sip::{Message, Name};

/// The most bytes of messages that wait for one worker.
const MAX_QUEUED: usize = 32 << 20;
/// What a waiting message takes beyond its own bytes.
const OVERHEAD: usize = 1200;
/// Timers are fired together, no more often than this: waking a thread costs more than a timer.
const TICK: Duration = Duration::from_millis(50);
/// Shorter than any timer, so that setting one never has to wake the worker.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// How many timers or messages a worker takes before it looks at the other kind.
const BATCH: usize = 256;
/// This many messages keep a worker busy for a millisecond or more.
const BEHIND: usize = 128;

pub struct Shards {
    shards: Vec<Shard>,
    pub border: ArcSwap<Border>,
    pub secret: Secret,
    dropped: AtomicU64,
    stopped: AtomicBool,
}

/// Its locks may outlive a panic: a core catches its own, and an inbox is whole between any two
/// statements.
struct Shard {
    core: Mutex<Core>,
    inbox: Mutex<Inbox>,
    arrived: Condvar,
    /// Events in the inbox or in the worker's hands. While there are any, none may overtake them.
    backlog: AtomicUsize,
}

#[derive(Default)]
struct Inbox {
    events: VecDeque<(Event, Instant, usize)>,
    bytes: usize,
    is_asleep: bool,
}

impl Shards {
    pub fn new(cores: Vec<Core>, border: Arc<Border>, secret: Secret) -> Self {
        let shard = |core| {
            let (inbox, arrived, backlog) = Default::default();
            Shard { core: Mutex::new(core), inbox, arrived, backlog }
        };
        let (shards, border) = (cores.into_iter().map(shard).collect(), ArcSwap::new(border));
        Self { shards, border, secret, dropped: AtomicU64::new(0), stopped: AtomicBool::new(false) }
    }

    pub fn cores(&self) -> impl Iterator<Item = MutexGuard<'_, Core>> {
        self.shards.iter().map(|shard| lock(&shard.core))
    }

    /// Messages that wait now, and messages lost so far.
    pub fn queued_and_dropped(&self) -> (usize, u64) {
        (
            self.shards.iter().map(|shard| shard.backlog.load(Relaxed)).sum(),
            self.dropped.load(Relaxed),
        )
    }

    pub fn shard_of(&self, key: u64) -> u16 {
        (key % self.shards.len() as u64) as u16
    }

    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// A message for which there is no room is dropped, or given back if it came over a stream.
    pub fn post(&self, shard: u16, event: Event, busy: bool) -> Option<Box<Inbound>> {
        let shard = &self.shards[usize::from(shard)];
        if self.stopped.load(Relaxed) {
            return None;
        }
        if !busy
            && shard.backlog.load(Acquire) == 0
            && let Ok(mut core) = shard.core.try_lock()
        {
            core.handle(event, Now::real());
            return None;
        }
        let (bytes, room) = match &event {
            Event::Message { inbound, .. } => room_for(inbound),
            _ => (0, usize::MAX),
        };
        let mut inbox = lock(&shard.inbox);
        if inbox.bytes > room {
            if let Event::Message { inbound, .. } = event
                && inbound.flow.transport.is_reliable()
            {
                return Some(Box::new(inbound));
            }
            self.dropped.fetch_add(1, Relaxed);
            return None;
        }
        inbox.bytes += bytes;
        inbox.events.push_back((event, Instant::now(), bytes));
        shard.backlog.fetch_add(1, Relaxed);
        if std::mem::take(&mut inbox.is_asleep) {
            shard.arrived.notify_one();
        }
        None
    }

    /// The life of one worker's thread.
    pub fn work(&self, index: usize) {
        let shard = &self.shards[index];
        let mut timers_due = Instant::now();
        while !self.stopped.load(Relaxed) {
            let batch = shard.take(timers_due);
            let mut core = lock(&shard.core);
            for (mut event, queued, _) in batch {
                let now = Now::real();
                if let Event::Message { backlog, .. } = &mut event {
                    *backlog = (now.instant - queued, shard.backlog.load(Relaxed));
                }
                core.handle(event, now);
                shard.backlog.fetch_sub(1, Release);
            }
            let now = Now::real();
            if timers_due <= now.instant {
                let fired = (0..BATCH).take_while(|_| core.fire(now)).count();
                let wait = core
                    .next_deadline()
                    .map_or(LONGEST_SLEEP, |at| at.saturating_duration_since(now.instant));
                timers_due = now.instant
                    + if fired == BATCH { Duration::ZERO } else { wait.clamp(TICK, LONGEST_SLEEP) };
            }
        }
    }
}

impl Shard {
    /// The oldest events, for which it waits until `latest`.
    fn take(&self, latest: Instant) -> Vec<(Event, Instant, usize)> {
        let mut inbox = lock(&self.inbox);
        if inbox.events.is_empty() {
            inbox.events.shrink_to(BATCH);
            inbox.is_asleep = true;
            let wait = latest.saturating_duration_since(Instant::now());
            inbox =
                self.arrived.wait_timeout(inbox, wait).unwrap_or_else(PoisonError::into_inner).0;
            inbox.is_asleep = false;
        }
        let count = inbox.events.len().min(BATCH);
        let batch: Vec<_> = inbox.events.drain(..count).collect();
        inbox.bytes -= batch.iter().map(|(.., bytes)| bytes).sum::<usize>();
        batch
    }
}

/// A message's weight, and how full the queue may be for it. Some is kept for calls in progress.
fn room_for(inbound: &Inbound) -> (usize, usize) {
    let message = readable(inbound);
    let is_new = inbound.message.is_err()
        || (message.is_request()
            && message.tag(Name::To).is_none()
            && message.method() != "CANCEL");
    let room = match (is_new, inbound.flow.transport.is_reliable()) {
        (false, _) => MAX_QUEUED,
        // A stream's calls wait behind its new request, which must not wait out a flood over UDP.
        (true, true) => MAX_QUEUED / 4 * 3,
        (true, false) => MAX_QUEUED / 2,
    };
    (message.as_received().len() + OVERHEAD, room)
}

fn readable(inbound: &Inbound) -> &Message {
    inbound.message.as_ref().unwrap_or_else(|malformed| &malformed.partial)
}

impl Receiver for Shards {
    fn receive(&self, inbound: Inbound, busy: bool) -> Option<Box<Inbound>> {
        let key = self.secret.call_key(readable(&inbound).call_id());
        let event = Event::Message { inbound, key, backlog: (Duration::ZERO, 0) };
        self.post(self.shard_of(key), event, busy)
    }

    fn undelivered(&self, ticket: Ticket) {
        self.post(ticket.shard, Event::Undelivered(ticket), false);
    }

    fn knows(&self, remote: SocketAddr, names: Option<&TlsNames>) -> bool {
        self.border.load().sender(remote, names).is_some()
    }

    fn panicked(&self) {
        lock(&self.shards[0].core).counts.panics += 1;
    }

    fn is_behind(&self) -> bool {
        self.shards.iter().all(|shard| shard.backlog.load(Relaxed) >= BEHIND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::BoxFuture;
    use crate::edge::{Finished, Io, Sections, Surroundings};
    use crate::net::{Flow, Hop, SendError};
    use crate::number::Plan;
    use crate::sip::Transport;
    use crate::store::Store;

    struct Nowhere;

    impl Io for Nowhere {
        fn send(&self, _: &Hop, _: &[u8], _: Option<Ticket>) -> Result<(), SendError> {
            Ok(())
        }

        fn spawn(&self, _: u16, _: BoxFuture<'static, Finished>) {}
    }

    fn without_workers(count: u16) -> Shards {
        let sections = Sections {
            listen: &[],
            edge: &Default::default(),
            cluster: &Default::default(),
            dns: &Default::default(),
            peers: &Default::default(),
            routes: &[],
            dir: "".as_ref(),
        };
        let plan = Arc::new(Plan::new(&Default::default()).unwrap());
        let border = Arc::new(Border::new(sections, plan, &[], None).unwrap());
        let secret = Secret::new(b"a");
        let surroundings = Surroundings {
            secret: secret.clone(),
            store: Store::in_memory(),
            observer: Arc::new(()),
            io: Arc::new(Nowhere),
            shards: count,
        };
        let core = |shard| Core::new(border.clone(), surroundings.clone(), shard, Now::real());
        Shards::new((0..count).map(core).collect(), border, secret)
    }

    #[test]
    fn the_edge_is_behind_only_while_every_worker_is() {
        let shards = without_workers(2);
        let queue = |shard, count| {
            let ticket = Ticket { shard, exchange: 0, branch: 0 };
            (0..count).for_each(|_| drop(shards.post(shard, Event::Undelivered(ticket), true)));
            shards.is_behind()
        };
        assert_eq!([queue(0, 2 * BEHIND), queue(1, BEHIND - 1), queue(1, 1)], [false, false, true]);
    }

    #[test]
    fn a_full_queue_drops_new_requests_first() {
        const WEIGHT: usize = 1 << 16;
        let shards = without_workers(1);
        let is_queued = |head: &str| {
            let mut wire = format!("{head}\r\n\r\n").into_bytes();
            wire.resize(WEIGHT - OVERHEAD, b'x');
            let flow =
                Flow { listener: 0, transport: Transport::Udp, remote: ([192, 0, 2, 1], 1).into() };
            let (before, _) = shards.queued_and_dropped();
            shards.receive(Inbound { message: Message::parse(&wire), flow, names: None }, true);
            shards.queued_and_dropped().0 > before
        };
        let fill = |head| (0..MAX_QUEUED / WEIGHT).take_while(|_| is_queued(head)).count();
        let (invite, bye) = ("INVITE sip:a SIP/2.0", "BYE sip:a SIP/2.0\r\nTo: <sip:a>;tag=1");
        let half = MAX_QUEUED / WEIGHT / 2;

        assert_eq!(fill(invite), half + 1);
        assert!(!is_queued("malformed"));
        assert!(is_queued("CANCEL sip:a SIP/2.0") && is_queued("SIP/2.0 200 OK"));
        assert_eq!(fill(bye), half - 2);
        // What the edge tells itself is never dropped.
        shards.undelivered(Ticket { shard: 0, exchange: 0, branch: 0 });
        assert_eq!(shards.queued_and_dropped(), (2 * half + 2, 3));

        shards.shards[0].take(Instant::now());
        assert!(is_queued(bye) && !is_queued(invite));
    }

    #[test]
    fn a_full_queue_gives_a_streams_message_back() {
        const WEIGHT: usize = 1 << 16;
        let shards = without_workers(1);
        let mut wire = b"INVITE sip:a SIP/2.0\r\n\r\n".to_vec();
        wire.resize(WEIGHT - OVERHEAD, b'x');
        let flow =
            Flow { listener: 0, transport: Transport::Tcp, remote: ([192, 0, 2, 1], 1).into() };
        let offer =
            || shards.receive(Inbound { message: Message::parse(&wire), flow, names: None }, true);
        let returned = (0..MAX_QUEUED / WEIGHT).find_map(|_| offer()).unwrap();
        assert_eq!(shards.queued_and_dropped(), (MAX_QUEUED / WEIGHT / 4 * 3 + 1, 0));
        shards.shards[0].take(Instant::now());
        assert!(shards.receive(*returned, true).is_none());
    }
}
