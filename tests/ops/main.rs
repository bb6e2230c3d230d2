//! The store, metrics, records, the console, and faults on the real binary.

#[path = "../support/mod.rs"]
mod support;

mod cluster;
mod console;
mod faults;
mod hep;
mod metrics;
mod panics;
mod records;
mod redis_server;
mod secrets;
mod servers;
mod site;
mod store;
mod store_redis;

/// Waits for something that another thread or process does.
#[track_caller]
fn until(what: &str, mut holds: impl FnMut() -> bool) {
    support::eventually(what, || holds().then_some(()));
}
