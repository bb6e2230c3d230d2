//! The redb file in the state directory.

use std::fs::{self, DirBuilder, OpenOptions};
use std::ops::Bound;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use redb::{ConcurrencyMode, Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::queue::Batch;
use super::record::Record;
use super::{Error, writer};
use crate::mutex::lock;

pub const FILE: &str = "store.redb";
const DAMAGED: &str = "store.redb.damaged-";
const RECORDS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records-1");
/// The kernel caches the file, so the records need no second home in this process.
const CACHE_BYTES: usize = 4 << 20;
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
const PAGE: usize = 2000;

pub(super) type Page = Vec<(Vec<u8>, Vec<u8>)>;

pub(super) struct Embedded {
    dir: PathBuf,
    database: Mutex<Option<Arc<Database>>>,
    expired: AtomicU64,
    first_look: Once,
}

impl Embedded {
    pub fn new(state_dir: &Path) -> Self {
        Self {
            dir: state_dir.to_owned(),
            database: Mutex::default(),
            expired: AtomicU64::new(0),
            first_look: Once::new(),
        }
    }

    pub fn sink(self: &Arc<Self>) -> Sink {
        let now = Instant::now();
        let started = (Timestamp::now(), now);
        Sink { embedded: self.clone(), started, next_sweep: now, cursor: Vec::new() }
    }

    pub fn expired(&self) -> u64 {
        self.expired.load(Relaxed)
    }

    pub fn damaged_files(&self) -> u64 {
        let names = fs::read_dir(&self.dir).into_iter().flatten().flatten();
        names.filter(|entry| entry.file_name().to_string_lossy().starts_with(DAMAGED)).count()
            as u64
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with(|database| {
            let table = database.begin_read()?.open_table(RECORDS)?;
            Ok(table.get(key)?.map(|record| record.value().to_vec()))
        })
    }

    /// Hands out the records under a prefix a page at a time, with no transaction open meanwhile.
    pub fn scan(
        &self,
        prefix: &[u8],
        mut each: impl FnMut(&Page) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut page = self.page(prefix, prefix)?;
        while let Some((last, _)) = page.last() {
            each(&page)?;
            page = self.page(prefix, &successor(last))?;
        }
        Ok(())
    }

    fn page(&self, prefix: &[u8], from: &[u8]) -> Result<Page, Error> {
        self.with(|database| {
            let table = database.begin_read()?.open_table(RECORDS)?;
            let mut page = Page::new();
            for entry in table.range((Bound::Included(from), Bound::Unbounded))?.take(PAGE) {
                let (key, record) = entry?;
                if !key.value().starts_with(prefix) {
                    break;
                }
                page.push((key.value().to_vec(), record.value().to_vec()));
            }
            Ok(page)
        })
    }

    pub fn write<'a>(
        &self,
        changes: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>,
    ) -> Result<(), Error> {
        self.with(|database| {
            let transaction = database.begin_write()?;
            let mut table = transaction.open_table(RECORDS)?;
            let mut changed = false;
            for (key, record) in changes {
                changed |= match record {
                    Some(record) => table.insert(key, record).map(|_| true)?,
                    None => table.remove(key)?.is_some(),
                };
            }
            drop(table);
            if changed { Ok(transaction.commit()?) } else { Ok(transaction.abort()?) }
        })
    }

    /// Runs `work`. After a failure redb has to be opened again, which also checks the file.
    fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, redb::Error>) -> Result<T, Error> {
        let outcome = self.database().and_then(|database| contained(move || work(&database)));
        outcome.map_err(|error| {
            let closed = lock(&self.database).take();
            let _ = contained(move || Ok(closed.is_some()));
            Error::Unavailable(format!("{}: {error}", self.dir.join(FILE).display()))
        })
    }

    fn database(&self) -> Result<Arc<Database>, redb::Error> {
        let mut slot = lock(&self.database);
        if let Some(database) = &*slot {
            return Ok(database.clone());
        }
        self.first_look.call_once(|| self.report_if_emptied());
        let database = match contained(|| self.open()) {
            Err(error) if is_damage(&error) => {
                let aside = self.aside();
                fs::rename(self.dir.join(FILE), &aside)?;
                tracing::error!(
                    kept_as = %aside.display(),
                    "the store's file is damaged ({error}); going on with an empty one"
                );
                self.open()?
            }
            other => other?,
        };
        Ok(slot.insert(Arc::new(database)).clone())
    }

    fn aside(&self) -> PathBuf {
        self.dir.join(format!("{DAMAGED}{}", Timestamp::now().as_millisecond()))
    }

    /// redb takes a file of no length for a new one. It stays in place, as another process may be
    /// making it just now.
    fn report_if_emptied(&self) {
        if fs::metadata(self.dir.join(FILE)).is_ok_and(|file| file.len() == 0) {
            tracing::error!("the store's file is damaged (it has no length); going on with it");
            let _ = fs::File::create(self.aside());
        }
    }

    fn open(&self) -> Result<Database, redb::Error> {
        // Records hold telephone numbers.
        DirBuilder::new().recursive(true).mode(0o750).create(&self.dir)?;
        let path = self.dir.join(FILE);
        OpenOptions::new().append(true).create(true).mode(0o600).open(&path)?;
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            // Commands such as `unwanted` work on the file while the daemon runs.
            .set_concurrency_mode(ConcurrencyMode::MultiWriter)
            .set_check_integrity_on_open(true)
            .create(path)?;
        if database.begin_read()?.open_table(RECORDS).is_err() {
            let transaction = database.begin_write()?;
            transaction.open_table(RECORDS)?;
            transaction.commit()?;
        }
        Ok(database)
    }
}

/// redb may panic on a file that was altered behind its back.
fn contained<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T, redb::Error> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(redb::Error::Corrupted("its structure is broken".into())))
}

fn is_damage(error: &redb::Error) -> bool {
    use std::io::ErrorKind::{InvalidData, UnexpectedEof};
    match error {
        redb::Error::Io(error) => matches!(error.kind(), InvalidData | UnexpectedEof),
        other => matches!(other, redb::Error::Corrupted(_)),
    }
}

fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

pub(super) struct Sink {
    embedded: Arc<Embedded>,
    started: (Timestamp, Instant),
    next_sweep: Instant,
    /// The key at which the search for expired records goes on.
    cursor: Vec<u8>,
}

impl Sink {
    /// Removes expired records, page by page for as long as that is fruitful.
    fn sweep(&mut self) -> Result<(), Error> {
        // A wall clock that jumps ahead must not wipe the file.
        let steady = self.started.0.checked_add(self.started.1.elapsed());
        let now = steady.unwrap_or(Timestamp::MAX).min(Timestamp::now());
        let until = Instant::now() + Duration::from_millis(100);
        loop {
            let page = self.embedded.page(b"", &self.cursor)?;
            let is_over = |record: &[u8]| Record::decode(record).is_some_and(|r| r.expires <= now);
            let over = page.iter().filter(|(_, record)| is_over(record));
            let over: Vec<_> = over.map(|(key, _)| (&key[..], None)).collect();
            if !over.is_empty() {
                self.embedded.write(over.iter().copied())?;
                self.embedded.expired.fetch_add(over.len() as u64, Relaxed);
            }
            self.cursor = page.get(PAGE - 1).map_or_else(Vec::new, |(key, _)| successor(key));
            if self.cursor.is_empty() {
                self.next_sweep = Instant::now() + SWEEP_INTERVAL;
                return Ok(());
            }
            if over.is_empty() || Instant::now() > until {
                return Ok(());
            }
        }
    }
}

impl writer::Sink for Sink {
    fn connect(&mut self) -> Result<(), Error> {
        self.embedded.with(|_| Ok(()))
    }

    fn write(&mut self, batch: &Batch, _dropped: u64) -> Result<(), Error> {
        if batch.len() > 0 {
            self.embedded.write(batch.iter())?;
        }
        if Instant::now() >= self.next_sweep {
            self.sweep()?;
        }
        Ok(())
    }
}
