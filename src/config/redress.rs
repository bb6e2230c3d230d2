//! Builds `screen` and `announce` from the settings.

mod announce;
mod screen;

use std::sync::{Arc, Mutex};

use tokio::task::JoinSet;

use super::certs::Certs;
use super::{Ends, Loader};
use crate::chain::announce::Announcer;
use crate::chain::screen::{Callers, Policy};
use crate::chain::{Step, StepName};
use crate::input::Problem;
use crate::mutex::lock;
use crate::redress::media::Streams;
use crate::redress::{CARD_PATH, Contact, Examiner, Issuer, routes};
use crate::stir::Credential;

pub struct Steps {
    pub examiner: Examiner,
    desk: Option<Desk>,
    policy: Option<Arc<Policy>>,
    announcer: Option<Arc<Announcer>>,
    /// These two know of calls in progress, so they outlive a reload.
    callers: Callers,
    streams: Streams,
    tasks: Mutex<JoinSet<()>>,
}

/// Our redress desk.
struct Desk {
    contact: Contact,
    /// Its key, unless that is `[sign]`'s.
    own: Option<Arc<Credential>>,
    /// Where its card is served, or what is missing for that.
    card_url: Result<String, Problem>,
}

impl Steps {
    pub fn load(
        loader: &mut Loader<'_>,
        certs: &Certs,
        stir: &super::stir::Steps,
    ) -> Result<Self, Problem> {
        let previous = loader.previous.map(|config| &config.features.redress);
        let mut steps = Self {
            examiner: Examiner {
                fetcher: certs.fetcher.clone(),
                verifier: certs.verifier.clone(),
                max_age: loader.file.announce.max_card_age,
            },
            desk: Desk::load(loader, stir)?,
            policy: None,
            announcer: None,
            callers: previous.map(|steps| steps.callers.clone()).unwrap_or_default(),
            streams: previous.map(|steps| steps.streams.clone()).unwrap_or_default(),
            tasks: Mutex::default(),
        };
        if loader.file.uses(StepName::Screen) {
            steps.policy = Some(Arc::new(screen::policy(loader)?));
        }
        if loader.file.uses(StepName::Announce) {
            steps.announcer = Some(Arc::new(announce::announcer(&steps, loader)?));
        }
        Ok(steps)
    }

    pub fn start(&self) {
        if let Some(credential) = self.desk.as_ref().and_then(|desk| desk.own.clone()) {
            let fetcher = self.examiner.fetcher.clone();
            let mut tasks = lock(&self.tasks);
            tasks.spawn(async move { credential.watch(&fetcher).await });
        }
        if let Some(announcer) = self.announcer.clone() {
            tokio::spawn(async move { announcer.warm_up().await });
        }
    }

    pub fn step(
        &self,
        name: StepName,
        ends: Ends<'_>,
        loader: &mut Loader<'_>,
    ) -> Result<Arc<dyn Step>, Problem> {
        const LOADED: &str = "it is loaded whenever a route has the step";
        Ok(match name {
            StepName::Screen => {
                Arc::new(screen::step(self, self.policy.clone().expect(LOADED), ends, loader)?)
            }
            _ => Arc::new(announce::step(self.announcer.clone().expect(LOADED), ends, loader)?),
        })
    }
}

impl Desk {
    fn load(loader: &mut Loader<'_>, stir: &super::stir::Steps) -> Result<Option<Self>, Problem> {
        let Some(settings) = &loader.file.redress else { return Ok(None) };
        let contact = Contact::from_settings(settings, &loader.plan)?;
        let credential = match (&settings.key, &settings.x5u) {
            (Some(key), Some(x5u)) => {
                Some(Arc::new(Credential::load(loader.dir, key, x5u, None, "redress")?))
            }
            (None, None) => stir.credential().cloned(),
            _ => {
                let remedy = "set both, or neither to sign with those of [sign]";
                return Err(Problem::new("key and x5u belong together", remedy).at("redress"));
            }
        };
        let own = credential.clone().filter(|_| settings.key.is_some());
        if let Some(watched) = own.clone() {
            loader.ops.fetched_certificate("redress", move || watched.expires());
        }
        let card_url = match (credential, loader.public_url()) {
            (Some(credential), Some(base)) => {
                loader.ops.public(routes::public(Issuer::new(credential, &contact)));
                Ok(format!("{base}{CARD_PATH}"))
            }
            (None, _) => Err(Problem::new(
                "there is no key to sign a 608's card with",
                "set key and x5u in [redress] or in [sign]",
            )),
            (_, None) => Err(Problem::new(
                "there is no server for a 608's card",
                "add [http] with an address and a public_url",
            )),
        };
        Ok(Some(Self { contact, own, card_url: card_url.map_err(|problem| problem.at("redress")) }))
    }
}

/// Whether a route has both steps, in this order.
fn precedes(ends: Ends<'_>, first: StepName, second: StepName) -> bool {
    ends.route.chain.iter().skip_while(|step| **step != first).any(|step| *step == second)
}

/// Several routes may have the same fault.
fn warn(loader: &mut Loader<'_>, warning: Problem) {
    if !loader.warnings.contains(&warning) {
        loader.warnings.push(warning);
    }
}
