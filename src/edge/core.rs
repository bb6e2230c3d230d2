//! The state of one share of the calls. Events and the time go in; messages come out through
//! [`Io`]. The other files of this folder each add one job to it.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use foldhash::HashMap;

use super::b2bua::Dialogs;
use super::exchange::Exchange;
use super::io::Work;
use super::seats::Seat;
use super::shed::Shedder;
use super::{Border, Event, Finished, Io, Now, Observer, Packet, Secret, Stats};
use crate::chain::BoxFuture;
use crate::net::{Flow, Hop, Inbound, SendError, Ticket};
use crate::sip::Message;
use crate::store::Store;

/// An exchange that has panicked this often is given up.
const MAX_PANICS: u8 = 3;
/// A message up to this size is served in an established call however much the tables weigh.
const ORDINARY_MESSAGE: usize = 8192;

/// What all the cores of an edge are made with.
#[derive(Clone)]
pub struct Surroundings {
    pub secret: Secret,
    pub store: Store,
    pub observer: Arc<dyn Observer>,
    pub io: Arc<dyn Io>,
    pub shards: u16,
}

pub struct Core {
    pub border: Arc<Border>,
    /// New calls are refused.
    pub draining: bool,
    pub(super) secret: Secret,
    pub(super) observer: Arc<dyn Observer>,
    pub(super) now: Now,
    pub(super) exchanges: HashMap<u64, Box<Exchange>>,
    pub(super) seats: HashMap<u64, Seat>,
    pub(super) dialogs: Dialogs,
    pub(super) shedder: Shedder,
    pub(super) timers: BTreeSet<(Instant, Timer)>,
    pub(super) counts: Stats,
    pub(super) shard: u16,
    shards: u16,
    io: Arc<dyn Io>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    Exchange(u64),
    Dialogs(u64),
    Seat(u64),
    Shift(u64),
}

impl Core {
    pub fn new(border: Arc<Border>, surroundings: Surroundings, shard: u16, now: Now) -> Self {
        let Surroundings { secret, store, observer, io, shards } = surroundings;
        Self {
            border,
            draining: false,
            secret,
            observer,
            now,
            exchanges: HashMap::default(),
            seats: HashMap::default(),
            dialogs: Dialogs::new(&store),
            shedder: Shedder::default(),
            timers: BTreeSet::new(),
            counts: Stats::default(),
            shard,
            shards,
            io,
        }
    }

    pub fn handle(&mut self, event: Event, now: Now) {
        self.now = now;
        self.guarded(|core| match event {
            Event::Message { inbound, key, backlog } => core.on_message(inbound, key, backlog),
            Event::Undelivered(ticket) => core.with_exchange(ticket.exchange, |core, exchange| {
                core.on_undelivered(exchange, ticket.branch.into());
            }),
            Event::Finished(Finished(work)) => core.on_finished(work),
            Event::Probe(probe) => core.probe(*probe),
        });
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }

    /// Fires the earliest timer. False if none is due.
    pub fn fire(&mut self, now: Now) -> bool {
        self.now = now;
        let Some(&(at, timer)) = self.timers.first().filter(|(at, _)| *at <= now.instant) else {
            return false;
        };
        self.timers.remove(&(at, timer));
        self.guarded(|core| match timer {
            Timer::Exchange(id) => core.with_exchange(id, |core, exchange| {
                exchange.booked.0 = None;
                core.on_timer(exchange);
            }),
            Timer::Dialogs(group) => core.on_dialog_timer(group),
            Timer::Seat(seat) => core.free_seat(seat),
            Timer::Shift(group) => core.forget_shift(group),
        });
        true
    }

    pub fn stats(&self) -> Stats {
        Stats {
            transactions: self.exchanges.len(),
            dialogs: self.dialogs.len(),
            counted_calls: self.seats.len(),
            timers: self.timers.len(),
            ..self.counts
        }
    }

    fn on_message(&mut self, inbound: Inbound, key: u64, backlog: (std::time::Duration, usize)) {
        self.counts.received += 1;
        let Inbound { message, flow, names } = inbound;
        let read = message.as_ref().unwrap_or_else(|malformed| &malformed.partial);
        self.show(key, flow, read.as_received(), true);
        match message {
            Ok(response) if !response.is_request() => match self.has_room_for(&response) {
                true => self.on_response(response),
                false => self.counts.dropped += 1,
            },
            Err(malformed) if !malformed.partial.is_request() => {}
            request => self.on_request(request, (flow, names), key, backlog),
        }
    }

    fn on_finished(&mut self, work: Work) {
        match work {
            Work::Request { exchange: id, .. }
            | Work::Response { exchange: id, .. }
            | Work::Media { exchange: id } => self.with_exchange(id, |core, exchange| {
                core.resume(exchange, work);
                core.advance(exchange);
            }),
            Work::Recall { arrival, found } => self.on_recalled(*arrival, found),
            Work::Reread { group, stored } => self.on_reread(group, stored),
        }
    }

    /// Polls `work` here, so that what need not wait never changes threads.
    pub(super) fn begin(&self, mut work: BoxFuture<'static, Finished>) -> Option<Work> {
        match work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(Finished(work)) => Some(work),
            Poll::Pending => {
                self.spawn(work);
                None
            }
        }
    }

    pub(super) fn spawn(&self, work: BoxFuture<'static, Finished>) {
        self.io.spawn(self.shard, work);
    }

    pub(super) fn with_exchange(&mut self, id: u64, act: impl FnOnce(&mut Self, &mut Exchange)) {
        if let Some(exchange) = self.exchanges.remove(&id) {
            self.run_exchange(exchange, act);
        }
    }

    /// Acts on an exchange that is not in the table, and then puts it there unless it is over.
    pub(super) fn run_exchange(
        &mut self,
        mut exchange: Box<Exchange>,
        act: impl FnOnce(&mut Self, &mut Exchange),
    ) {
        if !self.guarded(|core| act(core, &mut exchange)) {
            exchange.panics += 1;
        }
        let deadline = exchange.deadline();
        // Only a panic leaves one with no timer; nothing else would end it.
        let stuck = exchange.panics >= MAX_PANICS || (exchange.panics > 0 && deadline.is_none());
        let over = stuck || exchange.is_over();
        let booking = if over { (None, false) } else { (deadline, exchange.is_pending()) };
        let (booked_for, was_pending) = std::mem::replace(&mut exchange.booked, booking);
        self.rebook(Timer::Exchange(exchange.id), booked_for, booking.0);
        self.counts.pending =
            self.counts.pending + usize::from(booking.1) - usize::from(was_pending);
        let weight = if over { 0 } else { exchange.weight() };
        self.counts.table_bytes = self.counts.table_bytes + weight
            - std::mem::replace(&mut exchange.booked_weight, weight);
        if over {
            self.drop_early_dialogs(&exchange);
        } else {
            self.exchanges.insert(exchange.id, exchange);
        }
    }

    pub(super) fn rebook(&mut self, timer: Timer, from: Option<Instant>, to: Option<Instant>) {
        if from != to {
            if let Some(at) = from {
                self.timers.remove(&(at, timer));
            }
            self.timers.extend(to.map(|at| (at, timer)));
        }
    }

    /// This core's part of a limit on the whole edge.
    pub(super) fn share_of(&self, limit: usize) -> usize {
        limit.div_ceil(self.shards.into())
    }

    /// Whether a message of a call that was let in may add to the tables. Small ones always may,
    /// so that calls can end; `max_transactions` bounds those.
    pub(super) fn has_room_for(&self, message: &Message) -> bool {
        self.counts.table_bytes / 2 < self.share_of(self.border.settings.table_bytes())
            || message.as_received().len() <= ORDINARY_MESSAGE
    }

    pub(super) fn transmit(
        &mut self,
        key: u64,
        hop: &Hop,
        wire: &[u8],
        ticket: Option<Ticket>,
    ) -> Result<(), SendError> {
        self.io.send(hop, wire, ticket)?;
        self.counts.sent += 1;
        self.show(key, hop.flow, wire, false);
        Ok(())
    }

    /// For a message whose loss the other side's timers deal with.
    pub(super) fn send(&mut self, key: u64, hop: &Hop, wire: &[u8]) {
        if let Err(error) = self.transmit(key, hop, wire, None) {
            tracing::debug!(remote = %hop.flow.remote, %error, "not sent");
        }
    }

    pub(super) fn resend(&mut self, key: u64, hop: &Hop, wire: &[u8]) {
        self.counts.retransmitted += 1;
        self.send(key, hop, wire);
    }

    fn show(&self, key: u64, flow: Flow, wire: &[u8], inbound: bool) {
        let (at, local) = (self.now.wall, self.border.listeners.of(flow).address);
        let Flow { transport, remote, .. } = flow;
        self.observer.packet(&Packet { key, at, inbound, transport, local, remote, wire });
    }

    /// A panic costs the event in hand, and no other. False if there was one.
    fn guarded(&mut self, act: impl FnOnce(&mut Self)) -> bool {
        let finished = catch_unwind(AssertUnwindSafe(|| act(self))).is_ok();
        self.counts.panics += u64::from(!finished);
        finished
    }
}
