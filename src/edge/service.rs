//! The running edge: its sockets, workers and background tasks.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::shards::Shards;
use super::{
    Border, Core, Event, Finished, Io, Now, Observer, PeerStatus, Secret, Stats, Surroundings,
    upkeep,
};
use crate::chain::BoxFuture;
use crate::input::Problem;
use crate::mutex::lock;
use crate::net::{Hop, Receiver, SendError, Sockets, Ticket};
use crate::store::Store;

/// Stops when it is dropped.
pub struct Edge {
    shards: Arc<Shards>,
    wire: Arc<Wire>,
    upkeep: Mutex<JoinSet<()>>,
}

struct Wire {
    sockets: Sockets,
    shards: OnceLock<Weak<Shards>>,
    runtime: Handle,
}

impl Io for Wire {
    fn send(&self, hop: &Hop, wire: &[u8], ticket: Option<Ticket>) -> Result<(), SendError> {
        self.sockets.send(hop, wire, ticket)
    }

    fn spawn(&self, shard: u16, work: BoxFuture<'static, Finished>) {
        let shards = self.shards.get().cloned().unwrap_or_default();
        self.runtime.spawn(async move {
            let finished = work.await;
            if let Some(shards) = shards.upgrade() {
                shards.post(shard, Event::Finished(finished), false);
            }
        });
    }
}

impl Edge {
    /// Binds the listeners and begins to carry calls.
    pub async fn start(
        border: Arc<Border>,
        secret: Secret,
        store: &Store,
        observer: Arc<dyn Observer>,
    ) -> Result<Self, Problem> {
        let runtime = Handle::current();
        let sockets = Sockets::bind(
            border.listeners.all(),
            border.tls.clone(),
            border.limits(),
            runtime.clone(),
        )?;
        let wire = Arc::new(Wire { sockets, shards: OnceLock::new(), runtime: runtime.clone() });
        let workers = border.settings.workers();
        let surroundings = Surroundings {
            secret: secret.clone(),
            store: store.clone(),
            observer,
            io: wire.clone(),
            shards: workers,
        };
        let core = |shard| Core::new(border.clone(), surroundings.clone(), shard, Now::real());
        let mut cores: Vec<Core> = (0..workers).map(core).collect();
        if let Err(error) = Core::restore_all(&mut cores, store) {
            tracing::error!(%error, "B2BUA calls from before this start are lost");
        }
        let shards = Arc::new(Shards::new(cores, border.clone(), secret));
        wire.shards.get_or_init(|| Arc::downgrade(&shards));
        let upkeep = Mutex::new(upkeep::start(&border, &shards).await);
        let edge = Self { shards, wire, upkeep };
        edge.start_threads(workers, &runtime).map_err(|error| {
            Problem::new(
                format!("cannot start: {error}"),
                "raise the limits on threads and open files",
            )
        })?;
        Ok(edge)
    }

    fn start_threads(&self, workers: u16, runtime: &Handle) -> std::io::Result<()> {
        self.wire.sockets.start(&(self.shards.clone() as Arc<dyn Receiver>))?;
        for index in 0..usize::from(workers) {
            let (shards, runtime) = (self.shards.clone(), runtime.clone());
            std::thread::Builder::new().name(format!("sip-{index}")).spawn(move || {
                let _context = runtime.enter();
                shards.work(index);
            })?;
        }
        Ok(())
    }

    /// New requests meet the new border. Those in progress keep the route that they began on.
    pub async fn reload(&self, border: Arc<Border>) {
        let upkeep = upkeep::start(&border, &self.shards).await;
        self.wire.sockets.reload(border.tls.clone(), border.limits());
        self.shards.cores().for_each(|mut core| core.border = border.clone());
        self.shards.border.store(border);
        *lock(&self.upkeep) = upkeep;
    }

    /// Refuses new calls, and returns when those being set up are through, or time is up.
    /// Established calls need no waiting for: the next process carries them on.
    pub async fn drain(&self) {
        // Long enough for the ACK of the last answer, and for a retransmission of either.
        const QUIET: Duration = Duration::from_millis(700);
        self.shards.cores().for_each(|mut core| core.draining = true);
        let gives_up = Instant::now() + self.shards.border.load().settings.drain_timeout;
        let mut last_busy = Instant::now();
        while Instant::now() < gives_up.min(last_busy + QUIET) {
            tokio::time::sleep(Duration::from_millis(20)).await;
            if self.stats().pending > 0 {
                last_busy = Instant::now();
            }
        }
    }

    pub fn stats(&self) -> Stats {
        let (queued, dropped) = self.shards.queued_and_dropped();
        let outside = Stats {
            connections: self.wire.sockets.connections(),
            queued,
            dropped,
            ..Stats::default()
        };
        self.shards.cores().fold(outside, |total, core| {
            let one = core.stats();
            Stats {
                transactions: total.transactions + one.transactions,
                pending: total.pending + one.pending,
                dialogs: total.dialogs + one.dialogs,
                counted_calls: total.counted_calls + one.counted_calls,
                table_bytes: total.table_bytes + one.table_bytes,
                dropped: total.dropped + one.dropped,
                timers: total.timers + one.timers,
                received: total.received + one.received,
                sent: total.sent + one.sent,
                retransmitted: total.retransmitted + one.retransmitted,
                failovers: total.failovers + one.failovers,
                panics: total.panics + one.panics,
                ..total
            }
        })
    }

    /// In the order of their names.
    pub fn peers(&self) -> Vec<PeerStatus> {
        let mut peers: Vec<_> =
            self.shards.border.load().peers().map(|peer| peer.status()).collect();
        peers.sort_by(|a, b| a.name.cmp(&b.name));
        peers
    }
}

impl Drop for Edge {
    fn drop(&mut self) {
        self.shards.stop();
    }
}
