//! Starts, changes and stops everything in this folder.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Extension;

use super::hep::Hep;
use super::http::{Server, Site};
use super::monitor::{FileOutput, Monitor, Outputs};
use super::records::{self, RecordFile};
use super::setup::{Endpoint, Role};
use super::spool::Spool;
use super::{Setup, admin, log, vcons};
use crate::edge::{Observer, PeerStatus, Stats};
use crate::input::Problem;
use crate::mutex::lock;
use crate::store::Store;

const FLUSH_PATIENCE: Duration = Duration::from_secs(3);

/// Dropping it closes the HTTP servers.
pub struct Operations {
    monitor: Arc<Monitor>,
    servers: Mutex<HashMap<SocketAddr, Server>>,
}

impl Operations {
    /// Call it inside a Tokio runtime. `/readyz` fails until [`Self::ready`].
    pub fn start(setup: &Setup, store: Store) -> Result<Self, Problem> {
        let operations = Self { monitor: Arc::new(Monitor::new(store)), servers: Mutex::default() };
        operations.reload(setup)?;
        Ok(operations)
    }

    pub fn observer(&self) -> Arc<dyn Observer> {
        self.monitor.clone()
    }

    /// The edge takes calls now, and `status` tells how it is doing.
    pub fn ready(&self, status: impl Fn() -> (Stats, Vec<PeerStatus>) + Send + Sync + 'static) {
        *lock(&self.monitor.edge) = Some(Arc::new(status));
    }

    /// Takes new settings. If it fails, nothing has changed.
    pub fn reload(&self, setup: &Setup) -> Result<(), Problem> {
        let mut servers = lock(&self.servers);
        let mut opened = Vec::new();
        for endpoint in setup.endpoints.iter().filter(|new| !servers.contains_key(&new.address)) {
            opened.push((endpoint.address, listen(endpoint)?));
        }
        let outputs = self.outputs(setup).map_err(|error| {
            Problem::new(format!("a thread cannot start: {error}"), "raise the limit on threads")
        })?;

        log::configure(setup.log);
        self.monitor.outputs.store(Arc::new(outputs));
        self.monitor.recent.resize(setup.console_bytes);
        self.monitor.reload_failed.store(false, Relaxed);
        let mut before = std::mem::take(&mut *servers);
        before.extend(opened);
        for endpoint in &setup.endpoints {
            if let Some(server) = before.remove(&endpoint.address) {
                server.serve(self.site(endpoint, setup));
                servers.insert(endpoint.address, server);
            }
        }
        Ok(())
    }

    /// The file was bad, and the old settings stay.
    pub fn reload_failed(&self) {
        self.monitor.reload_failed.store(true, Relaxed);
    }

    /// `/readyz` fails from now on, so that a balancer sends calls elsewhere.
    pub fn draining(&self) {
        self.monitor.draining.store(true, Relaxed);
    }

    /// Blocks for some seconds at most, to write what is waiting. What is lost is logged.
    pub fn stop(&self) {
        let outputs = self.monitor.outputs.load();
        for (what, output) in [("call records", &outputs.records), ("vCons", &outputs.vcons)] {
            let lost = output.as_ref().map_or(0, |(_, spool)| spool.flush(FLUSH_PATIENCE));
            if lost > 0 {
                tracing::error!(lost, "stopping with {what} that could not be written");
            }
        }
        outputs.hep.as_ref().map(|hep| hep.flush(FLUSH_PATIENCE));
        if !self.monitor.store.flush(FLUSH_PATIENCE) {
            for backend in self.monitor.store.counters().backends.iter().filter(|b| b.queued > 0) {
                let (backend, lost) = (backend.name, backend.queued);
                tracing::error!(backend, lost, "stopping with changes that could not be stored");
            }
        }
    }

    /// An output whose settings are the same is kept, with what waits in it.
    fn outputs(&self, setup: &Setup) -> io::Result<Outputs> {
        let old = self.monitor.outputs.load();
        let records = kept_or_new(&setup.records, &old.records, |path| {
            let tally = self.monitor.records.clone();
            Spool::start("records", records::WAITING_BYTES, tally, RecordFile::new(path))
        })?;
        let vcons = kept_or_new(&setup.exports.vcons, &old.vcons, |path| {
            let tally = self.monitor.vcons.clone();
            Spool::start("vcons", vcons::WAITING_BYTES, tally, vcons::Folder(path))
        })?;
        let hep = match (&setup.hep, &old.hep) {
            (None, _) => None,
            (Some(settings), Some(kept)) if kept.settings == *settings => Some(kept.clone()),
            (Some(settings), _) => Some(Arc::new(Hep::start(settings, self.monitor.hep.clone())?)),
        };
        Ok(Outputs { records, vcons, hep, exports: setup.exports.clone() })
    }

    fn site(&self, endpoint: &Endpoint, setup: &Setup) -> Site {
        let exports = &setup.exports;
        let routes = match endpoint.role {
            Role::Admin => admin::routes(&self.monitor, exports.admin.clone(), &endpoint.access),
            Role::Public => exports.public.clone(),
            Role::Api => {
                endpoint.access.guard(exports.api.clone().layer(Extension(self.observer())))
            }
        };
        Site::new(routes, endpoint.tls.clone())
    }
}

impl Drop for Operations {
    /// The edge holds the monitor too, so the monitor must let go of the edge.
    fn drop(&mut self) {
        lock(&self.monitor.edge).take();
    }
}

fn kept_or_new(
    path: &Option<PathBuf>,
    old: &Option<FileOutput>,
    start: impl FnOnce(PathBuf) -> io::Result<Spool>,
) -> io::Result<Option<FileOutput>> {
    Ok(match (path, old) {
        (None, _) => None,
        (Some(path), Some(kept)) if kept.0 == *path => Some(kept.clone()),
        (Some(path), _) => Some((path.clone(), Arc::new(start(path.clone())?))),
    })
}

fn listen(endpoint: &Endpoint) -> Result<Server, Problem> {
    Server::bind(endpoint.address).map_err(|error| {
        let remedy = "use an address of this machine, and a port that nothing else has";
        Problem::new(format!("cannot listen on {}: {error}", endpoint.address), remedy)
            .at(endpoint.setting())
    })
}
