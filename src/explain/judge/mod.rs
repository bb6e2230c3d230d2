//! Judges a case with the edge's own steps, in a rehearsal that records nothing.

mod answer;
mod refusal;
mod request;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tokio::sync::OnceCell;

use super::report::Conclusion;
use super::{Case, Report};
use crate::cert;
use crate::chain::StepName;
use crate::config::{Config, Source};
use crate::edge::{PeerSettings, RouteSettings};
use crate::evidence::Check;
use crate::input::Problem;
use crate::jose::VerifyingKey;
use crate::redress::Examined;
use crate::sip::{Message, Name};

/// The peer that is added to the settings, with a route that only verifies.
const ANYONE: &str = "(anyone)";
const MAX_CARDS_KEPT: u64 = 1000;

#[derive(Debug, Clone, Default)]
pub struct Choices {
    pub config: Option<PathBuf>,
    /// Trust anchors, beside those of the settings.
    pub trust: Vec<PathBuf>,
    /// A chain that stands for whatever an x5u serves; for a card, a public key will do.
    pub certificate: Option<PathBuf>,
    /// The peer that the calls came from.
    pub from: Option<String>,
    pub at: Option<Timestamp>,
}

pub struct Judge {
    pub config: Config,
    from: Option<String>,
    at: Option<Timestamp>,
    stand_in: Option<StandIn>,
    /// By URL, since a capture may hold thousands of 608s with one card.
    cards: moka::sync::Cache<String, Arc<OnceCell<Examined>>>,
}

/// What is used in place of an x5u's content.
enum StandIn {
    Chain(cert::Chain),
    Key(VerifyingKey),
}

impl Judge {
    /// Call it inside a Tokio runtime.
    pub fn load(choices: &Choices) -> Result<Self, Vec<Problem>> {
        let source = settings(choices).map_err(|problem| vec![problem])?;
        let stand_in = choices.certificate.as_deref().map(StandIn::read).transpose();
        Ok(Self {
            config: Config::load(source, None, choices.at.unwrap_or_else(Timestamp::now))?,
            from: choices.from.clone(),
            at: choices.at,
            stand_in: stand_in.map_err(|problem| vec![problem])?,
            cards: moka::sync::Cache::new(MAX_CARDS_KEPT),
        })
    }

    pub async fn judge(&self, case: &Case) -> Report {
        let first = case.first();
        let message = &first.message;
        let text =
            |bytes: &[u8]| (!bytes.is_empty()).then(|| String::from_utf8_lossy(bytes).into());
        let mut report = Report {
            number: case.number,
            call_id: text(message.call_id()),
            method: text(message.method().as_bytes()).filter(|_| !first.invented),
            time: self.at.or(first.time).unwrap_or_else(Timestamp::now),
            source: first.hop.map(|hop| hop.0),
            destination: first.hop.map(|hop| hop.1),
            calling: self.party(message, Name::From),
            called: self.party(message, Name::To),
            status: case.response.as_ref().and_then(|response| response.message.status()),
            checks: first.remarks.clone(),
            ..Report::default()
        };
        let is_malformed = first.remarks.iter().any(Check::has_failed);
        match &case.request {
            _ if is_malformed => report.conclude(Conclusion::Failed, "the message is malformed"),
            Some(request) => self.request(request, &mut report).await,
            None => {}
        }
        if let Some(response) = &case.response {
            self.response(&response.message, &mut report).await;
            if let Some(request) = case.request.as_ref().filter(|_| !is_malformed) {
                self.answer(request, response, &mut report).await;
            }
        }
        report
    }

    /// Whether `--call` means this case: by its number in the file, its Call-ID or a party.
    pub fn is_meant(&self, case: &Case, wanted: &str) -> bool {
        let message = &case.first().message;
        let number = self.config.plan.canonical(wanted).filter(|number| number.is_global());
        let named = [Name::From, Name::PAssertedIdentity, Name::To].map(|n| self.party(message, n));
        wanted.parse() == Ok(case.number)
            || message.call_id() == wanted.as_bytes()
            || number.is_some_and(|number| named.contains(&Some(number.e164())))
    }

    fn party(&self, message: &Message, name: Name) -> Option<String> {
        let uri = message.address(name)?.uri;
        Some(self.config.plan.canonical(uri.user).map_or_else(|| uri.text.into(), |n| n.e164()))
    }

    fn deadline(&self) -> Instant {
        // No caller is waiting, so a slow host gets all the time that a fetch may take.
        Instant::now() + self.config.source.file.fetch.timeout
    }

    fn stand_in_for(&self, x5u: &str, now: Timestamp) {
        if let Some(StandIn::Chain(chain)) = &self.stand_in {
            self.config.features.certs.verifier.preload(x5u, chain, now);
        }
    }
}

impl StandIn {
    fn read(path: &Path) -> Result<Self, Problem> {
        cert::Chain::read(path).map(Self::Chain).or_else(|problem| {
            use crate::input::pem::{Contents, Kind};
            let contents = Contents::read(path)?;
            let key =
                contents.all(Kind::PublicKey).find_map(|key| VerifyingKey::from_bytes(key).ok());
            key.map(Self::Key).ok_or(problem)
        })
    }
}

/// The operator's settings without the servers, whose keys are not needed here.
fn settings(choices: &Choices) -> Result<Source, Problem> {
    let mut source = match &choices.config {
        Some(path) => Source::read(path)?,
        None => Source::parse(Path::new("(no settings)"), String::new())?,
    };
    let file = &mut source.file;
    if let Some(name) = choices.from.as_ref().filter(|name| !file.peer.contains_key(*name)) {
        let known = file.peer.keys().cloned().collect::<Vec<_>>().join(", ");
        return Err(Problem::new(
            format!("there is no peer {name:?}"),
            format!("name one of: {known}"),
        ));
    }
    file.listen.clear();
    (file.api, file.admin) = (None, None);
    let absolute = |path: &PathBuf| std::path::absolute(path).unwrap_or_else(|_| path.clone());
    file.verify.trust_anchors.extend(choices.trust.iter().map(absolute));
    let lifetime = choices.from.as_ref().map(|name| file.peer[name].vvp.max_lifetime);
    let mut anyone = PeerSettings::default();
    anyone.vvp.max_lifetime = lifetime.unwrap_or(anyone.vvp.max_lifetime);
    file.peer.insert(ANYONE.into(), anyone);
    file.route.push(RouteSettings {
        from: ANYONE.into(),
        to: Some(ANYONE.into()),
        chain: vec![StepName::Verify],
        ..RouteSettings::default()
    });
    Ok(source)
}
