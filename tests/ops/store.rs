//! The embedded store on a real disk.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use callgate::store::{Error, Space, Store};
use jiff::{SignedDuration, Timestamp};
use tempfile::TempDir;

use crate::until;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn open(dir: &Path, settings: &str) -> Store {
    Store::open(&toml::from_str(settings).unwrap(), dir, &dir.join("state")).unwrap()
}

pub fn later() -> Timestamp {
    Timestamp::now() + SignedDuration::from_hours(1)
}

pub async fn get(space: &Space, key: &str) -> Result<Option<String>, Error> {
    let value = space.get(key.as_bytes(), Timestamp::now()).await?;
    Ok(value.map(|value| String::from_utf8(value).unwrap()))
}

pub fn all(space: &Space) -> BTreeMap<String, String> {
    let mut found = BTreeMap::new();
    let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
    let each =
        |key: &[u8], value: &[u8], _| assert!(found.insert(text(key), text(value)).is_none());
    space.visit(Timestamp::now(), each).unwrap();
    found
}

/// How many of a thousand tokens are replays in this call.
async fn replays(store: &Store, call: &[u8]) -> usize {
    let mut count = 0;
    for token in (0..1000u16).map(u16::to_be_bytes) {
        let seen = store.seen().is_replay(&token, call, Timestamp::now(), later(), Instant::now());
        count += usize::from(seen.await);
    }
    count
}

#[tokio::test]
async fn records_outlive_the_process_in_their_latest_form() {
    let dir = TempDir::new().unwrap();
    let store = open(dir.path(), "");
    let space = store.space("a", 1);
    for n in 0..4500 {
        space.create(n.to_string().as_bytes(), b"first", later());
    }
    store.space("ab", 1).put(b"1", b"another kind", later());
    assert!(store.flush(PATIENCE));
    space.put(b"1", b"second", later());
    space.remove(b"2");
    let before = all(&space);
    assert_eq!(replays(&store, b"first").await, 0);
    drop((store, space));

    let store = open(dir.path(), "");
    let space = store.space("a", 1);
    assert_eq!(get(&space, "1").await, Ok(Some("second".into())));
    assert_eq!(get(&space, "2").await, Ok(None));
    assert_eq!((all(&space), before.len()), (before, 4499));
    assert_eq!((replays(&store, b"first").await, replays(&store, b"second").await), (0, 1000));
}

#[tokio::test]
async fn a_command_works_on_the_file_beside_the_daemon() {
    let dir = TempDir::new().unwrap();
    let daemon = open(dir.path(), "");
    daemon.space("a", 1).put(b"k", b"v", later());
    assert!(daemon.flush(PATIENCE));
    let command = open(dir.path(), "");
    assert_eq!(all(&command.space("a", 1)).len(), 1);
    command.space("a", 1).remove(b"k");
    assert!(command.flush(PATIENCE));
    assert_eq!(get(&daemon.space("a", 1), "k").await, Ok(None));
}

#[tokio::test]
async fn expired_records_are_hidden_and_then_removed() {
    let dir = TempDir::new().unwrap();
    let store = open(dir.path(), "");
    assert!(store.flush(PATIENCE));
    store.space("a", 1).put(b"old", b"v", Timestamp::now());
    store.space("a", 1).put(b"new", b"v", later());
    assert_eq!(get(&store.space("a", 1), "old").await, Ok(None));
    drop(store);
    let store = open(dir.path(), "");
    until("the sweep", || store.counters().expired == 1);
    assert_eq!(all(&store.space("a", 1)).len(), 1);
}

#[tokio::test]
async fn a_record_of_another_version_is_counted_and_kept() {
    let store = Store::in_memory();
    store.space("a", 2).put(b"k", b"v", later());
    assert_eq!(get(&store.space("a", 1), "k").await, Err(Error::Unreadable));
    assert_eq!(store.counters().unreadable, 1);
    assert_eq!(get(&store.space("a", 2), "k").await, Ok(Some("v".into())));
}

#[test]
fn a_damaged_file_is_set_aside_and_never_believed() {
    let damages: [fn(&mut Vec<u8>); 5] = [
        Vec::clear,
        |file| file.fill(0x5a),
        |file| file.truncate(file.len() / 2 + 7),
        |file| file.truncate(100),
        |file| {
            let copies: Vec<_> = memchr::memmem::find_iter(file, b"precious").collect();
            copies.into_iter().for_each(|at| file[at] ^= 1);
        },
    ];
    for (index, damage) in damages.into_iter().enumerate() {
        let dir = TempDir::new().unwrap();
        open(dir.path(), "").space("a", 1).put(b"k", b"precious", later());
        let path = dir.path().join("state/store.redb");
        let mut file = fs::read(&path).unwrap();
        damage(&mut file);
        fs::write(&path, &file).unwrap();

        let store = open(dir.path(), "");
        store.space("a", 1).put(b"new", b"v", later());
        assert!(store.flush(PATIENCE), "damage {index}");
        assert_eq!(all(&store.space("a", 1)).into_keys().collect::<Vec<_>>(), ["new"]);
        assert_eq!(store.counters().damaged_files, 1, "damage {index}");
    }
}

#[tokio::test]
async fn writes_wait_for_an_unusable_directory_and_the_excess_is_counted() {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("state"), "a file is in the way").unwrap();
    let store = open(dir.path(), "queue_megabytes = 1");
    let space = store.space("a", 1);
    for n in 0..3000 {
        space.put(n.to_string().as_bytes(), &[b'v'; 1000], later());
    }
    assert!(!store.flush(PATIENCE));
    let waiting = store.counters().backends.remove(0);
    assert!(!waiting.up && waiting.queued < 1049);
    assert_eq!(waiting.queued + waiting.dropped, 3000);
    assert!(get(&space, "0").await.unwrap().is_some());

    fs::remove_file(dir.path().join("state")).unwrap();
    assert!(store.flush(PATIENCE));
    assert_eq!(all(&space).len() as u64, waiting.queued);
    assert_eq!(store.counters().backends[0].queued, 0);
}
