use serde_json::json;

use super::*;
use crate::fetch::Fetcher;
use crate::lab::loopback::Block;
use crate::lab::vvp::{Profile, World};
use crate::vvp::memory::Memory;
use crate::vvp::{Policy, Settings};

async fn heavy_dossier() -> Arc<Dossier> {
    let block = Block::claim().unwrap();
    let world = World::start(block.address(1, 5631)).unwrap();
    let clinic = world.organization_with(&Profile::new("A", "+12025550101"), |drafts| {
        drafts.dossier.attributes["x"] = json!(vec![json!({}); 1000]);
    });
    let policy = Policy::load(&Settings::default(), "".as_ref()).unwrap();
    let fetcher = Fetcher::new(&fetch::Settings::default(), "".as_ref()).unwrap();
    let sources = Sources::new(Arc::new(policy), Arc::new(Memory::new()), fetcher);
    sources.dossier(clinic.dossier.stream().into(), None, "peer").await.unwrap().unwrap()
}

/// Offers twice as many as there should be `room` for.
#[track_caller]
fn assert_holds<V: Clone + Send + Sync + 'static>(cache: &Plain<V>, value: &V, room: u64) {
    (0..2 * room).for_each(|key| cache.insert(key.to_string(), value.clone()));
    cache.run_pending_tasks();
    assert_eq!(cache.entry_count(), room);
}

#[track_caller]
fn assert_megabytes<V: Clone + Send + Sync + 'static>(cache: &Cache<Result<V, Fault>>, most: u64) {
    for key in 0..2 * most {
        let flawed = Loaded::new(Err(Fault::missing("")), 1 << 20, FLAW_MEMORY);
        cache.insert(&key.to_string(), flawed, Timestamp::now());
    }
    // Each takes a little more than its megabyte.
    assert_eq!(cache.stats().entries, most - 1);
}

#[tokio::test]
async fn each_cache_stops_at_its_size() {
    let (caches, dossier) = (Caches::new(), heavy_dossier().await);
    let log = dossier.issuer_logs().next().unwrap().clone();
    let (dossiers, logs) = ((64 << 20) / dossier.bytes as u64, (16 << 20) / log.bytes() as u64);
    assert_holds(&caches.dossiers, &dossier, dossiers);
    assert_holds(&caches.warm_dossiers, &Arc::new((dossier, String::new())), dossiers);
    assert_holds(&caches.confirmed, &(log, Timestamp::now()), logs);
    assert_holds(&caches.warm_signers, &Arc::default(), 10_000);
    assert_megabytes(&caches.second_looks, 16);
    assert_megabytes(&caches.delegators, 16);
    assert_megabytes(&caches.downloads, 16);
}
