//! The operator's analytics service. docs/blocking.md has the contract.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::rule::{Action, Proof};
use crate::fetch::{self, Fetcher, Policy, Request};
use crate::input::{self, Problem, Secret};

const CONTRACT_VERSION: u8 = 1;
const POLICY: Policy = Policy::CONFIGURED.max_bytes(64 << 10);
/// Requests under way for the calls of one peer.
const MAX_PER_PEER: usize = 512;
const MAX_REASON_CHARS: usize = 200;

/// `[screen.analytics]`
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// It may hold a password or a key.
    pub url: Secret,
    /// Holds a bearer token.
    pub token_file: Option<PathBuf>,
    #[serde(default, deserialize_with = "input::optional_duration")]
    pub deadline: Option<Duration>,
    #[serde(default)]
    pub on_failure: OnFailure,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    #[default]
    Continue,
    Block,
}

/// What the service is told about a request.
#[derive(Debug, Serialize)]
pub struct Event<'a> {
    pub event: Kind,
    pub time: Timestamp,
    pub call_id: &'a str,
    pub method: &'a str,
    pub peer: &'a str,
    pub source: Option<IpAddr>,
    pub caller: Option<&'a str>,
    pub callee: Option<&'a str>,
    #[serde(flatten)]
    pub proof: Proof<'a>,
}

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Screen,
    Unwanted,
}

#[derive(Debug, Deserialize)]
pub struct Advice {
    pub action: Action,
    #[serde(default)]
    pub reason: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Service {
    /// Its own, so that a flood of certificate fetches cannot take this service's share.
    fetcher: Fetcher,
    url: Secret,
    authorization: Option<Secret>,
    deadline: Duration,
    pub on_failure: OnFailure,
}

impl Service {
    pub fn new(settings: &Settings, fetch: &fetch::Settings, dir: &Path) -> Result<Self, Problem> {
        // One host gets a quarter of a peer's share.
        let fetch = fetch::Settings { max_per_peer: 4 * MAX_PER_PEER, ..fetch.clone() };
        let fetcher = Fetcher::new(&fetch, dir)?;
        fetcher.check(settings.url.expose(), POLICY).map_err(|error| {
            Problem::new(error.to_string(), "write it as in \"https://analytics.example.net/v1\"")
                .at("screen.analytics.url")
        })?;
        let token = settings.token_file.as_ref().map(|path| Secret::bearer(&dir.join(path)));
        let deadline = settings.deadline.unwrap_or(Duration::from_millis(500));
        if deadline.is_zero() {
            let problem = Problem::new("no answer could come in time", "set it above zero");
            return Err(problem.at("screen.analytics.deadline"));
        }
        Ok(Self {
            fetcher,
            url: settings.url.clone(),
            authorization: token.transpose().map_err(|p| p.at("screen.analytics.token_file"))?,
            deadline,
            on_failure: settings.on_failure,
        })
    }

    /// Waits until the service's own deadline, or the call's if that is sooner.
    pub async fn ask(&self, event: &Event<'_>, deadline: Instant) -> Result<Advice, fetch::Error> {
        let timeout = self.deadline.min(deadline.saturating_duration_since(Instant::now()));
        let response =
            self.fetcher.send(self.request(event.to_json(), event.peer).timeout(timeout));
        let mut advice: Advice = serde_json::from_slice(&response.await?.body).map_err(|_| {
            fetch::Error::Content(r#"it is not JSON with an "action" of "allow" or "block""#.into())
        })?;
        advice.reason = advice.reason.map(|reason| reason.chars().take(MAX_REASON_CHARS).collect());
        Ok(advice)
    }

    /// Sends it once, and holds nobody up.
    pub fn tell(&self, event: &Event<'_>) {
        let (service, body, peer) = (self.clone(), event.to_json(), event.peer.to_owned());
        tokio::spawn(async move {
            if let Err(error) = service.fetcher.send(service.request(body, &peer)).await {
                tracing::warn!(peer, "a 607 did not reach the analytics service: {error}");
            }
        });
    }

    fn request<'a>(&'a self, body: Vec<u8>, peer: &'a str) -> Request<'a> {
        let request = Request::post(self.url.expose(), POLICY, "application/json", body).by(peer);
        match &self.authorization {
            Some(value) => request.header("authorization", value.expose()),
            None => request,
        }
    }
}

impl Event<'_> {
    fn to_json(&self) -> Vec<u8> {
        #[derive(Serialize)]
        struct Versioned<'a> {
            version: u8,
            #[serde(flatten)]
            event: &'a Event<'a>,
        }
        serde_json::to_vec(&Versioned { version: CONTRACT_VERSION, event: self })
            .expect("its keys are text, and memory takes any write")
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_peer_has_only_so_many_requests_under_way() {
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let settings = format!("url = 'http://{}'", silent.local_addr().unwrap());
        let service =
            Service::new(&toml::from_str(&settings).unwrap(), &Default::default(), "".as_ref());
        let service = service.unwrap();
        let send = |peer| Box::pin(service.fetcher.send(service.request(Vec::new(), peer)));
        let mut waiting: Vec<_> = (0..MAX_PER_PEER).map(|_| send("a")).collect();
        assert!(waiting.iter_mut().all(|request| request.now_or_never().is_none()));
        assert_eq!(send("a").now_or_never(), Some(Err(fetch::Error::Busy)));
        assert_eq!(send("b").now_or_never(), None);
    }

    #[tokio::test]
    async fn a_long_reason_is_cut() {
        let server = crate::lab::web::Server::http(([127, 0, 0, 1], 0).into()).unwrap();
        let answer = serde_json::json!({"action": "block", "reason": "é".repeat(1000)});
        let url = server.put("/", "application/json", answer.to_string());
        let settings = toml::from_str(&format!("url = '{url}'\ndeadline = '1m'")).unwrap();
        let service = Service::new(&settings, &Default::default(), "".as_ref()).unwrap();
        let event = Event {
            event: Kind::Screen,
            time: Timestamp::UNIX_EPOCH,
            call_id: "1",
            method: "INVITE",
            peer: "a",
            source: None,
            caller: None,
            callee: None,
            proof: Proof::default(),
        };
        let advice = service.ask(&event, Instant::now() + Duration::from_secs(60)).await.unwrap();
        assert_eq!(advice.reason, Some("é".repeat(MAX_REASON_CHARS)));
    }
}
