//! Listens to the edge, and passes what it hears to the log, metrics, records, HEP and console.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;

use super::console::{Hour, Recent};
use super::exports::{Exports, Reading};
use super::hep::Hep;
use super::metrics::Counts;
use super::refusal::{Allowance, RefusedCall};
use super::spool::{Spool, Tally};
use super::summary::Summary;
use crate::edge::{Hangup, Observer, Packet, PeerStatus, Refused, Report, Stats};
use crate::mutex::lock;
use crate::store::Store;

type EdgeStatus = (Stats, Vec<PeerStatus>);

pub struct Monitor {
    pub store: Store,
    pub outputs: ArcSwap<Outputs>,
    pub counts: Counts,
    pub hour: Hour,
    pub recent: Recent,
    refusals: Allowance,
    pub records: Arc<Tally>,
    pub vcons: Arc<Tally>,
    pub hep: Arc<Tally>,
    /// None until the edge takes calls.
    pub edge: Mutex<Option<Reading<EdgeStatus>>>,
    pub draining: AtomicBool,
    pub reload_failed: AtomicBool,
    pub started: jiff::Timestamp,
}

pub type FileOutput = (PathBuf, Arc<Spool>);

/// What a reload replaces.
#[derive(Default)]
pub struct Outputs {
    pub records: Option<FileOutput>,
    pub vcons: Option<FileOutput>,
    pub hep: Option<Arc<Hep>>,
    pub exports: Exports,
}

impl Monitor {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            outputs: ArcSwap::default(),
            counts: Counts::default(),
            hour: Hour::default(),
            recent: Recent::default(),
            refusals: Allowance::default(),
            records: Arc::default(),
            vcons: Arc::default(),
            hep: Arc::default(),
            edge: Mutex::default(),
            draining: AtomicBool::new(false),
            reload_failed: AtomicBool::new(false),
            started: jiff::Timestamp::now(),
        }
    }

    pub fn edge_status(&self) -> EdgeStatus {
        let read = lock(&self.edge).clone();
        read.map(|read| read()).unwrap_or_default()
    }

    /// Why no new call should be sent here, if there is a reason.
    pub fn unready(&self) -> Option<&'static str> {
        match self.draining.load(Relaxed) {
            true => Some("draining"),
            false => lock(&self.edge).is_none().then_some("starting"),
        }
    }

    /// The outputs that are in use, by name.
    pub fn tallies(&self) -> Vec<(&'static str, &Tally)> {
        let outputs = self.outputs.load();
        let records = outputs.records.as_ref().map(|_| ("records", &*self.records));
        let vcons = outputs.vcons.as_ref().map(|_| ("vcons", &*self.vcons));
        let hep = outputs.hep.as_ref().map(|_| ("hep", &*self.hep));
        [Some(("log", &**super::log::TALLY)), records, vcons, hep].into_iter().flatten().collect()
    }
}

impl Observer for Monitor {
    fn answered(&self, report: Report) {
        let summary = Summary::of(&report);
        self.counts.answered(&report, &summary);
        if !summary.is_call() {
            let Summary { method, from, status, .. } = summary;
            return tracing::debug!(method, from, status, "request");
        }
        summary.log();
        let outputs = self.outputs.load();
        if let Some((_, records)) = &outputs.records {
            records.push(&[&super::record::of(&summary)]);
        }
        if let Some((_, vcons)) = &outputs.vcons {
            super::vcons::push(vcons, &report);
        }
        self.hour.count(&summary);
        let trouble = summary.is_trouble();
        self.recent.answered(report, trouble);
    }

    fn refused(&self, refused: &Refused<'_>) {
        self.counts.refused(refused.peer, refused.why);
        // Under a flood, the metrics alone have to do.
        if RefusedCall::is_call(refused) && self.refusals.admits(refused) {
            let call = RefusedCall::of(refused);
            call.log();
            self.recent.refused(call);
        }
    }

    fn hung_up(&self, hangup: &Hangup<'_>) {
        self.counts.hung_up(hangup);
        self.recent.hung_up(hangup);
    }

    fn packet(&self, packet: &Packet<'_>) {
        self.recent.packet(packet);
        if let Some(hep) = &self.outputs.load().hep {
            hep.mirror(packet);
        }
    }
}
