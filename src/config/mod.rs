//! Assembles the settings of every part, and checks them.

mod daemon;
mod file;
mod loader;
mod ops;
mod writable;

pub mod certs;
pub mod redress;
pub mod stir;
pub mod vvp;

pub use daemon::Daemon;
pub use file::{File, Source};
pub use loader::{Ends, Loader};

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use crate::chain::{Chain, Step, StepName};
use crate::edge::{Border, Sections};
use crate::input::Problem;
use crate::number::Plan;
use crate::store::Store;

/// Everything that one reading of the file gives.
pub struct Config {
    pub source: Source,
    pub plan: Arc<Plan>,
    pub features: Features,
    /// Of each route, in order.
    pub chains: Vec<Chain>,
    pub border: Arc<Border>,
    pub ops: crate::ops::Setup,
    pub warnings: Vec<Problem>,
}

pub struct Features {
    pub certs: certs::Certs,
    pub vvp: vvp::Steps,
    pub stir: stir::Steps,
    pub redress: redress::Steps,
}

/// What a daemon has, and a check of the file does not.
#[derive(Clone, Copy)]
pub struct Running<'a> {
    pub state_dir: &'a Path,
    pub store: &'a Store,
    pub previous: Option<&'a Config>,
}

impl Config {
    /// Loads a file as `run` would, and writes nothing. Call it inside a Tokio runtime.
    pub fn check(path: &Path, now: Timestamp) -> Result<Self, Vec<Problem>> {
        Self::load(Source::read(path).map_err(|problem| vec![problem])?, None, now)
    }

    pub fn load(
        source: Source,
        running: Option<Running<'_>>,
        now: Timestamp,
    ) -> Result<Self, Vec<Problem>> {
        let located = |problems: Vec<Problem>| -> Vec<Problem> {
            problems.into_iter().map(|problem| source.locate(problem)).collect()
        };
        let plan = Arc::new(Plan::new(&source.file.numbers).map_err(|p| located(vec![p]))?);
        let mut loader = Loader {
            file: &source.file,
            dir: source.dir(),
            state_dir: running.map(|running| running.state_dir),
            previous: running.and_then(|running| running.previous),
            store: running.map_or_else(Store::in_memory, |running| running.store.clone()),
            ops: Default::default(),
            plan: plan.clone(),
            now,
            warnings: Vec::new(),
        };
        let features = Features::load(&mut loader).map_err(|problem| located(vec![problem]))?;
        let chains = features.chains(&mut loader).map_err(located)?;
        let border = Arc::new(border(&mut loader, &chains).map_err(located)?);
        let ops = ops::load(&mut loader).map_err(|problem| located(vec![problem]))?;
        let warnings = located(loader.warnings);
        Ok(Self { source, plan, features, chains, border, ops, warnings })
    }
}

fn border(loader: &mut Loader<'_>, chains: &[Chain]) -> Result<Border, Vec<Problem>> {
    let file = loader.file;
    let sections = Sections {
        listen: &file.listen,
        edge: &file.edge,
        cluster: &file.cluster,
        dns: &file.dns,
        peers: &file.peer,
        routes: &file.route,
        dir: loader.dir,
    };
    let previous = loader.previous.map(|config| &*config.border);
    let border = Border::new(sections, loader.plan.clone(), chains, previous)?;
    loader.warnings.extend(border.warnings());
    Ok(border)
}

impl Features {
    fn load(loader: &mut Loader<'_>) -> Result<Self, Problem> {
        let certs = certs::Certs::load(loader)?;
        let vvp = vvp::Steps::load(loader, &certs)?;
        let stir = stir::Steps::load(loader, &certs, &vvp)?;
        let redress = redress::Steps::load(loader, &certs, &stir)?;
        Ok(Self { certs, vvp, stir, redress })
    }

    /// Starts the background work, which ends when this value is dropped.
    pub fn start(&self) {
        self.certs.start();
        self.vvp.start();
        self.stir.start();
        self.redress.start();
    }

    fn chains(&self, loader: &mut Loader<'_>) -> Result<Vec<Chain>, Vec<Problem>> {
        let mut problems = Vec::new();
        let mut chains = Vec::new();
        for index in 0..loader.file.route.len() {
            match self.chain(loader, index) {
                Ok(chain) => chains.push(chain),
                Err(problem) => problems.push(problem.at(format!("route.{index}.chain"))),
            }
        }
        problems.dedup();
        if problems.is_empty() { Ok(chains) } else { Err(problems) }
    }

    fn chain(&self, loader: &mut Loader<'_>, index: usize) -> Result<Chain, Problem> {
        let file = loader.file;
        let route = &file.route[index];
        let peer = |name: &str, key: &str| match file.peer.get_key_value(name) {
            Some((name, settings)) => Ok((name.as_str(), settings)),
            None => {
                let known = file.peer.keys().cloned().collect::<Vec<_>>().join(", ");
                let remedy = format!("add [peer.{name}], or name one of these: {known}");
                Err(Problem::new(format!("there is no peer {name:?}"), remedy)
                    .at(format!("route.{index}.{key}")))
            }
        };
        let ends =
            Ends { route, from: peer(&route.from, "from")?, to: peer(route.callee(), "to")? };
        if (1..route.chain.len()).any(|at| route.chain[..at].contains(&route.chain[at])) {
            return Err(Problem::new("a step is named twice", "name each step once"));
        }
        let steps = route.chain.iter().map(|name| self.step(*name, ends, loader));
        Ok(Chain::new(steps.collect::<Result<_, _>>()?))
    }

    fn step(
        &self,
        name: StepName,
        ends: Ends<'_>,
        loader: &mut Loader<'_>,
    ) -> Result<Arc<dyn Step>, Problem> {
        match name {
            StepName::Verify | StepName::CallInfo | StepName::Sign => {
                self.stir.step(name, ends, loader)
            }
            StepName::Screen | StepName::Announce => self.redress.step(name, ends, loader),
            StepName::SignVvp | StepName::CalleePassport | StepName::VerifyCallee => {
                self.vvp.step(name, ends, loader)
            }
        }
    }
}
