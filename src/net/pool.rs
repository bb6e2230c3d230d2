//! The open TCP and TLS connections: who may have one, and the queue toward each.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::sync::mpsc;

use super::{Flow, Hop, SendError, ServerIdentity, Ticket};
use crate::mutex::lock;
use crate::sip::Transport;

/// The most bytes that may wait for one connection.
const MAX_QUEUED: usize = 8 << 20;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub connections_per_source: usize,
    /// For connecting, for a TLS handshake, and for the rest of a message that has begun.
    pub stream_timeout: Duration,
}

pub(super) struct Outgoing {
    pub wire: Vec<u8>,
    pub ticket: Option<Ticket>,
}

#[derive(Clone)]
struct Queue {
    sender: mpsc::UnboundedSender<Outgoing>,
    bytes: Arc<AtomicUsize>,
    /// On a TLS connection that we opened, what the server proves before anything is sent.
    server: Option<ServerIdentity>,
}

#[derive(Default)]
struct Tables {
    /// One address may serve several names, and each has its own connection.
    queues: HashMap<Flow, Vec<Queue>>,
    per_source: HashMap<IpAddr, usize>,
    accepted: usize,
    strangers: usize,
}

#[derive(Clone, Default)]
pub(super) struct Pool(Arc<Mutex<Tables>>);

/// A connection's place in the pool, held by its task.
pub(super) struct Membership {
    pool: Pool,
    pub flow: Flow,
    pub origin: Origin,
    queue: mpsc::UnboundedReceiver<Outgoing>,
    bytes: Arc<AtomicUsize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Dialled,
    Peer,
    Stranger,
}

impl Tables {
    fn open(&self, flow: Flow) -> impl Iterator<Item = &Queue> {
        self.queues.get(&flow).into_iter().flatten().filter(|queue| !queue.sender.is_closed())
    }
}

impl Pool {
    pub fn len(&self) -> usize {
        self.lock().queues.values().map(Vec::len).sum()
    }

    /// Admits a connection that was just accepted, unless a limit is reached.
    pub fn admit(&self, flow: Flow, origin: Origin, limits: &Limits) -> Option<Membership> {
        let mut tables = self.lock();
        let stranger = origin == Origin::Stranger;
        if tables.accepted >= limits.connections
            || (stranger && tables.strangers >= limits.connections / 2)
            || tables
                .per_source
                .get(&flow.remote.ip())
                .is_some_and(|open| *open >= limits.connections_per_source)
        {
            return None;
        }
        tables.accepted += 1;
        tables.strangers += usize::from(stranger);
        *tables.per_source.entry(flow.remote.ip()).or_default() += 1;
        Some(self.join(&mut tables, flow, origin, None).1)
    }

    /// Queues a message on the hop's connection, or else on one to where it says to dial. If that
    /// has to be dialled first, the caller gets its membership and must do so.
    pub fn send(&self, hop: &Hop, outgoing: Outgoing) -> Result<Option<Membership>, SendError> {
        let server = Some(&hop.server).filter(|_| hop.flow.transport == Transport::Tls);
        let fresh = hop.dial.map(|remote| Flow { remote, ..hop.flow });
        let mut tables = self.lock();
        let proved = |flow| tables.open(flow).find(|queue| queue.server.as_ref() == server);
        let found = proved(hop.flow)
            .or_else(|| tables.open(hop.flow).next().filter(|_| !hop.needs_proof))
            .or_else(|| proved(fresh?));
        let (queue, membership) = match found.cloned() {
            Some(queue) => (queue, None),
            None => {
                let flow = fresh.ok_or(SendError::Unreachable)?;
                let (queue, membership) =
                    self.join(&mut tables, flow, Origin::Dialled, server.cloned());
                (queue, Some(membership))
            }
        };
        drop(tables);
        if queue.bytes.load(Relaxed) > MAX_QUEUED {
            return Err(SendError::Unreachable);
        }
        queue.bytes.fetch_add(outgoing.wire.len(), Relaxed);
        queue.sender.send(outgoing).map_err(|_| SendError::Unreachable)?;
        Ok(membership)
    }

    fn join(
        &self,
        tables: &mut Tables,
        flow: Flow,
        origin: Origin,
        server: Option<ServerIdentity>,
    ) -> (Queue, Membership) {
        let (sender, receiver) = mpsc::unbounded_channel();
        let bytes = Arc::new(AtomicUsize::new(0));
        let queue = Queue { sender, bytes: bytes.clone(), server };
        let queues = tables.queues.entry(flow).or_default();
        queues.retain(|older| older.server != queue.server);
        queues.push(queue.clone());
        (queue, Membership { pool: self.clone(), flow, origin, queue: receiver, bytes })
    }

    fn lock(&self) -> MutexGuard<'_, Tables> {
        lock(&self.0)
    }
}

impl Membership {
    /// Waits for messages to send, and adds them to `batch`. False once a newer connection has
    /// taken this one's place.
    pub async fn take(&mut self, batch: &mut Vec<Outgoing>) -> bool {
        let taken = self.queue.recv_many(batch, 64).await;
        let bytes = batch[batch.len() - taken..].iter().map(|outgoing| outgoing.wire.len()).sum();
        self.bytes.fetch_sub(bytes, Relaxed);
        taken > 0
    }

    /// Takes no more messages, and returns those that were never sent.
    pub fn close(&mut self) -> impl Iterator<Item = Outgoing> {
        self.queue.close();
        std::iter::from_fn(|| self.queue.try_recv().ok())
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut tables = self.pool.lock();
        if let Entry::Occupied(mut queues) = tables.queues.entry(self.flow) {
            queues.get_mut().retain(|queue| !Arc::ptr_eq(&queue.bytes, &self.bytes));
            if queues.get().is_empty() {
                queues.remove();
            }
        }
        if self.origin == Origin::Dialled {
            return;
        }
        tables.accepted -= 1;
        tables.strangers -= usize::from(self.origin == Origin::Stranger);
        let source = self.flow.remote.ip();
        match tables.per_source.get_mut(&source) {
            Some(open @ 2..) => *open -= 1,
            _ => drop(tables.per_source.remove(&source)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits =
        Limits { connections: 6, connections_per_source: 2, stream_timeout: Duration::ZERO };

    fn flow(host: u8, port: u16) -> Flow {
        Flow { listener: 0, transport: Transport::Tcp, remote: ([127, 0, 0, host], port).into() }
    }

    #[test]
    fn strangers_cannot_take_every_connection() {
        let pool = Pool::default();
        let admit = |origin, host, port| pool.admit(flow(host, port), origin, &LIMITS);
        let strangers: Vec<_> =
            (1..10).filter_map(|host| admit(Origin::Stranger, host, 1)).collect();
        let one_peer: Vec<_> = (1..10).filter_map(|port| admit(Origin::Peer, 20, port)).collect();
        assert_eq!((strangers.len(), one_peer.len()), (3, 2));
        drop((strangers, one_peer));
        let tables = pool.lock();
        assert_eq!((tables.queues.len(), tables.per_source.len(), tables.accepted), (0, 0, 0));
    }

    #[test]
    fn a_connection_that_does_not_read_gets_a_bounded_queue() {
        let pool = Pool::default();
        let _stuck = pool.admit(flow(1, 1), Origin::Peer, &LIMITS);
        let send =
            || pool.send(&flow(1, 1).into(), Outgoing { wire: vec![0; 1 << 20], ticket: None });
        assert_eq!((0..20).take_while(|_| send().is_ok()).count(), 9);
    }
}
