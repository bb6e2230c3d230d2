//! The metrics that are read from their owners at each scrape.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use jiff::Timestamp;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use crate::edge::{PeerStatus, Stats};
use crate::ops::Exports;
use crate::ops::monitor::Monitor;
use crate::{fetch, store};

type Labels = Vec<(&'static str, String)>;

struct Page<'a>(&'a mut Registry);

pub fn register(monitor: &Monitor, now: Timestamp, registry: &mut Registry) {
    let mut page = Page(registry);
    let (stats, peers) = monitor.edge_status();
    page.process(monitor);
    page.edge(&stats);
    page.peers(&peers);
    page.exports(&monitor.outputs.load().exports, now);
    page.store(&monitor.store.counters());
    page.outputs(monitor);
}

fn label(name: &'static str, value: &str) -> Labels {
    vec![(name, value.to_owned())]
}

impl Page<'_> {
    fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstGauge::new(value as f64));
    }

    fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstCounter::new(value));
    }

    fn gauges(&mut self, name: &str, help: &str, values: impl Iterator<Item = (Labels, f64)>) {
        let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).set(value);
        }
        self.0.register(name, help, family);
    }

    fn counters(&mut self, name: &str, help: &str, values: impl Iterator<Item = (Labels, f64)>) {
        let family = Family::<Labels, Counter<f64, AtomicU64>>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).inc_by(value);
        }
        self.0.register(name, help, family);
    }

    fn process(&mut self, monitor: &Monitor) {
        let version = (label("version", env!("CARGO_PKG_VERSION")), 1.0);
        self.gauges("build_info", "Always 1", [version].into_iter());
        let started = monitor.started.as_second().unsigned_abs();
        self.gauge("start_time_seconds", "When this process started", started);
        self.gauge("ready", "1 while new calls are taken", monitor.unready().is_none().into());
        let failed = monitor.reload_failed.load(Relaxed).into();
        self.gauge("reload_failed", "1 if the last reload left the old settings running", failed);
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        if let Some(Ok(kib)) =
            resident.map(|text| text.trim_end_matches("kB").trim().parse::<u64>())
        {
            self.gauge("resident_memory_bytes", "Memory in use", kib << 10);
        }
    }

    fn edge(&mut self, stats: &Stats) {
        for (name, help, value) in [
            (
                "transactions",
                "Transactions, with those that wait out their timers",
                stats.transactions,
            ),
            ("pending_transactions", "Transactions with no final response yet", stats.pending),
            ("dialogs", "Calls in B2BUA mode", stats.dialogs),
            ("counted_calls", "Calls that count toward a peer's max_calls", stats.counted_calls),
            (
                "table_bytes",
                "What transactions and B2BUA calls keep of messages",
                stats.table_bytes,
            ),
            ("timers", "Timers that are set", stats.timers),
            ("connections", "TCP and TLS connections for SIP", stats.connections),
            ("queued_messages", "Messages that wait for a worker", stats.queued),
        ] {
            self.gauge(name, help, value as u64);
        }
        for (name, help, value) in [
            ("messages_received", "SIP messages received", stats.received),
            ("messages_sent", "SIP messages sent", stats.sent),
            ("messages_dropped", "SIP messages lost to a full queue or table", stats.dropped),
            ("retransmissions", "SIP messages sent again", stats.retransmitted),
            ("failovers", "Requests that went on to another target", stats.failovers),
            ("panics", "Messages that were lost to a fault in callgate", stats.panics),
        ] {
            self.counter(name, help, value);
        }
    }

    fn peers(&mut self, peers: &[PeerStatus]) {
        let calls = |peer: &PeerStatus| Some((label("peer", &peer.name), f64::from(peer.calls?)));
        let help = "Calls in progress, for a peer with max_calls";
        self.gauges("peer_calls", help, peers.iter().filter_map(calls));
        let targets = peers.iter().flat_map(|peer| {
            peer.targets.iter().filter_map(|target| {
                let name = format!("{}:{}", target.transport, target.address);
                Some((vec![("peer", peer.name.clone()), ("target", name)], f64::from(target.up?)))
            })
        });
        self.gauges("target_up", "1 if a probed target answers", targets);
    }

    fn exports(&mut self, exports: &Exports, now: Timestamp) {
        let days = |at: Timestamp| at.duration_since(now).as_secs_f64() / 86_400.0;
        let expiries = exports.expiries().map(|(name, at)| (label("certificate", name), days(at)));
        self.gauges("certificate_days_left", "Days until our certificate expires", expiries);

        let caches: Vec<_> = exports.caches.iter().map(|(name, read)| (*name, read())).collect();
        let each = |value: fn(&fetch::Stats) -> u64| {
            caches.iter().map(move |(name, stats)| (label("cache", name), value(stats) as f64))
        };
        self.gauges("cache_entries", "Entries in a cache", each(|cache| cache.entries));
        self.gauges("cache_bytes", "Size of a cache", each(|cache| cache.bytes));
        self.counters("cache_hits", "Look-ups that a cache answered", each(|cache| cache.hits));
        self.counters("cache_misses", "Look-ups that it could not", each(|cache| cache.misses));
        self.counters("cache_failures", "Fetches that failed", each(|cache| cache.failures));

        let lists = exports.list_statuses().into_iter().map(|list| {
            let current = f64::from(list.fault(now).is_none());
            (vec![("kind", list.kind.to_owned()), ("list", list.name)], current)
        });
        self.gauges("list_current", "1 if a CRL or trust list is loaded and in date", lists);

        for figure in &exports.figures {
            let register = if figure.only_rises { Self::counter } else { Self::gauge };
            register(self, figure.name, figure.help, (figure.read)());
        }
    }

    fn store(&mut self, store: &store::Counters) {
        let each = |value: fn(&store::BackendCounters) -> u64| {
            store.backends.iter().map(move |one| (label("backend", one.name), value(one) as f64))
        };
        self.gauges("store_up", "1 if the last write worked", each(|one| one.up.into()));
        self.gauges("store_queued", "Changes that wait in memory", each(|one| one.queued));
        self.counters("store_written", "Changes written", each(|one| one.written));
        self.counters("store_dropped", "Changes lost to a full queue", each(|one| one.dropped));
        self.counters("store_errors", "Attempts to write that failed", each(|one| one.errors));
        self.counter("store_unreadable", "Records found damaged or unknown", store.unreadable);
        self.counter("store_expired", "Records removed when their time was up", store.expired);
        self.gauge("store_damaged_files", "Damaged files set aside", store.damaged_files);
    }

    fn outputs(&mut self, monitor: &Monitor) {
        let tallies = monitor.tallies();
        let each = |value: fn(&crate::ops::spool::Tally) -> u64| {
            tallies.iter().map(move |(name, tally)| (label("output", name), value(tally) as f64))
        };
        let up = each(|tally| (!tally.failing.load(Relaxed)).into());
        self.gauges("output_up", "1 if the log, the record file or Homer takes what we send", up);
        let written = each(|tally| tally.written.load(Relaxed));
        self.counters("output_written", "Log lines, records or packets written", written);
        let dropped = each(|tally| tally.dropped.load(Relaxed));
        self.counters("output_dropped", "Log lines, records or packets lost", dropped);
    }
}
