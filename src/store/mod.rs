//! State that outlives the process: embedded, or shared through Redis.
//!
//! A write only enters a queue in memory, which a thread empties four times a second. Every record
//! goes to the embedded file. With Redis it goes there too, and the file is the copy from which a
//! Redis that lost its data is filled again.

mod embedded;
mod queue;
mod readers;
mod record;
mod redis;
mod seen;
mod settings;
mod space;
mod writer;

pub use embedded::FILE;
pub use seen::Seen;
pub use settings::Settings;
pub use space::Space;

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use self::embedded::Embedded;
use self::queue::Queue;
use self::readers::Readers;
use self::writer::{Outlet, Writer};
use crate::input::Problem;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    #[error("the record is damaged, or was written by another version of callgate")]
    Unreadable,
}

#[derive(Clone)]
pub struct Store {
    inner: Arc<Inner>,
    seen: Arc<OnceLock<Seen>>,
}

struct Inner {
    local: Arc<Outlet>,
    shared: Option<Arc<Outlet>>,
    /// Absent in memory, where the queue is never emptied and so is the store.
    disk: Option<Disk>,
    unreadable: AtomicU64,
}

struct Disk {
    embedded: Arc<Embedded>,
    readers: Readers,
    writers: Vec<Writer>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Counters {
    pub backends: Vec<BackendCounters>,
    /// Records that were found damaged, or in another version's format.
    pub unreadable: u64,
    /// Records that were removed from the embedded file because their time was up.
    pub expired: u64,
    /// Damaged files that lie in the state directory, set aside.
    pub damaged_files: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BackendCounters {
    /// `embedded` or `redis`.
    pub name: &'static str,
    pub up: bool,
    pub queued: u64,
    pub written: u64,
    /// Writes that found the queue full.
    pub dropped: u64,
    pub errors: u64,
}

impl Store {
    /// Fails only for wrong settings. A disk or a server that does not work is logged, counted and
    /// tried again.
    pub fn open(settings: &Settings, dir: &Path, state_dir: &Path) -> Result<Self, Problem> {
        let server = settings.server(dir)?;
        let embedded = Arc::new(Embedded::new(state_dir));
        let outlet = |name| Arc::new(Outlet::new(name, Queue::new(settings.queue_bytes())));
        let local = outlet("embedded");
        let shared = server.as_ref().map(|_| outlet("redis"));

        let no_thread = |error: std::io::Error| {
            Problem::new(format!("the store cannot start: {error}"), "raise the limit on threads")
        };
        let mut writers = vec![Writer::start(local.clone(), embedded.sink()).map_err(no_thread)?];
        let remote = server.zip(shared.clone());
        if let Some((server, outlet)) = &remote {
            let sink = redis::Sink::new(server.clone(), embedded.clone());
            writers.push(Writer::start(outlet.clone(), sink).map_err(no_thread)?);
        }
        let readers = Readers::start(embedded.clone(), remote).map_err(no_thread)?;
        Ok(Self::new(local, shared, Some(Disk { embedded, readers, writers })))
    }

    /// A store that ends with the process, for `explain` and for tests.
    pub fn in_memory() -> Self {
        let queue = Queue::new(Settings::default().queue_bytes());
        Self::new(Arc::new(Outlet::new("embedded", queue)), None, None)
    }

    /// The same, for tests in which its clones stand for the nodes of a cluster.
    #[doc(hidden)]
    pub fn shared_in_memory() -> Self {
        let outlet =
            |name| Arc::new(Outlet::new(name, Queue::new(Settings::default().queue_bytes())));
        Self::new(outlet("embedded"), Some(outlet("redis")), None)
    }

    fn new(local: Arc<Outlet>, shared: Option<Arc<Outlet>>, disk: Option<Disk>) -> Self {
        let inner = Arc::new(Inner { local, shared, disk, unreadable: AtomicU64::new(0) });
        Self { inner, seen: Arc::default() }
    }

    /// The records of one kind. `version` is that of their values' format: a record of another
    /// version is counted and not handed out.
    pub fn space(&self, name: &'static str, version: u8) -> Space {
        Space::new(self.inner.clone(), name, version)
    }

    /// The tokens that calls have used. The first call reads them from disk, so make it at start-up.
    pub fn seen(&self) -> &Seen {
        self.seen.get_or_init(|| Seen::load(self))
    }

    /// Whether other nodes read and write the same records.
    pub fn is_shared(&self) -> bool {
        self.inner.shared.is_some()
    }

    /// Blocks until all that was put so far is written. False if some of it could not be.
    pub fn flush(&self, timeout: Duration) -> bool {
        let deadline = Instant::now() + timeout;
        let writers = self.inner.disk.iter().flat_map(|disk| &disk.writers);
        let receipts: Vec<_> = writers.map(Writer::flush).collect();
        let left = || deadline.saturating_duration_since(Instant::now());
        receipts.iter().filter(|receipt| receipt.recv_timeout(left()) != Ok(true)).count() == 0
    }

    pub fn counters(&self) -> Counters {
        let embedded = self.inner.disk.as_ref().map(|disk| &disk.embedded);
        Counters {
            backends: self.inner.outlets().map(Outlet::counters).collect(),
            unreadable: self.inner.unreadable.load(Relaxed),
            expired: embedded.map_or(0, |embedded| embedded.expired()),
            damaged_files: embedded.map_or(0, |embedded| embedded.damaged_files()),
        }
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").field("shared", &self.is_shared()).finish_non_exhaustive()
    }
}

impl Inner {
    fn outlets(&self) -> impl Iterator<Item = &Outlet> {
        std::iter::once(&*self.local).chain(self.shared.as_deref())
    }
}
