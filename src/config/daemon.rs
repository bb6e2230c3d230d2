//! Everything that one settings file runs: its start, its reloads and its end.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use tokio::task::block_in_place;

use super::{Config, Running, Source};
use crate::edge::{Edge, Secret};
use crate::input::Problem;
use crate::ops::Operations;
use crate::store::Store;

pub struct Daemon {
    pub config: Config,
    pub edge: Arc<Edge>,
    operations: Operations,
    store: Store,
    state_dir: PathBuf,
}

impl Daemon {
    /// Returns once calls are being carried. It needs a Tokio runtime with several threads.
    pub async fn start(path: &Path) -> Result<Self, Vec<Problem>> {
        let source = Source::read(path).map_err(|problem| vec![problem])?;
        if !source.file.is_runnable() {
            let problem = Problem::new("there is nothing to run", "add a [[listen]] or an [api]");
            return Err(vec![problem.in_file(path)]);
        }
        let state_dir = source.state_dir();
        let store = Store::open(&source.file.store, source.dir(), &state_dir);
        let store = store.map_err(|problem| vec![source.locate(problem)])?;
        let running = Running { state_dir: &state_dir, store: &store, previous: None };
        let config = block_in_place(|| Config::load(source, Some(running), Timestamp::now()))?;
        let located = |problem| vec![config.source.locate(problem)];
        let operations = Operations::start(&config.ops, store.clone()).map_err(located)?;
        let secret =
            config.border.shared_secret.clone().map_or_else(|| Secret::local(&state_dir), Ok);
        config.features.start();
        let edge = Edge::start(
            config.border.clone(),
            secret.map_err(located)?,
            &store,
            operations.observer(),
        );
        let edge = Arc::new(edge.await.map_err(located)?);
        let watched = edge.clone();
        operations.ready(move || (watched.stats(), watched.peers()));
        Ok(Self { config, edge, operations, store, state_dir })
    }

    /// Reads the file again. If it has a fault, nothing changes.
    pub async fn reload(&mut self) -> Result<(), Vec<Problem>> {
        let config =
            block_in_place(|| self.load_next()).inspect_err(|_| self.operations.reload_failed())?;
        config.features.start();
        self.edge.reload(config.border.clone()).await;
        self.config = config;
        Ok(())
    }

    fn load_next(&self) -> Result<Config, Vec<Problem>> {
        let source = Source::read(&self.config.source.path).map_err(|problem| vec![problem])?;
        if source.state_dir() != self.state_dir {
            let problem = Problem::new(
                "a reload cannot change this",
                "restart callgate, or undo this change",
            );
            return Err(vec![source.locate(problem.at("state_dir"))]);
        }
        let previous = Some(&self.config);
        let running = Running { state_dir: &self.state_dir, store: &self.store, previous };
        let config = Config::load(source, Some(running), Timestamp::now())?;
        // The last thing that can fail, so that a failure leaves everything as it was.
        self.operations
            .reload(&config.ops)
            .map_err(|problem| vec![config.source.locate(problem)])?;
        Ok(config)
    }

    /// Refuses new calls, and waits for those that are being set up.
    pub async fn drain(&self) {
        self.operations.draining();
        self.edge.drain().await;
    }

    /// Writes what is still in memory.
    pub fn stop(self) {
        block_in_place(|| self.operations.stop());
    }
}
