//! A third party that is asked for an rcd token about a calling number (RFC 9795 10).

use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::fetch::{self, Fetcher, Policy, Request};
use crate::input::{Problem, Secret};
use crate::jose::{Jws, json};
use crate::number::Number;
use crate::stir::{Occasion, settings};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
const POLICY: Policy = Policy::CONFIGURED.max_bytes(24 << 10);

pub struct Source {
    fetcher: Fetcher,
    url: Secret,
    authorization: Option<Secret>,
    timeout: Duration,
}

impl Source {
    pub fn load(
        settings: &settings::Source,
        dir: &Path,
        fetcher: Fetcher,
    ) -> Result<Self, Problem> {
        let url = settings.url.expose();
        let secure = POLICY.parse(url).is_ok_and(|url| url.scheme() == "https");
        if !secure || !url.contains("{orig}") {
            let remedy = "write it like https://rcd.example.net/v1/{orig}?dest={dest}";
            let message = "it is not an https URL with {orig} in it";
            return Err(Problem::new(message, remedy).at("rcd.source.url"));
        }
        let token = settings.token_file.as_ref().map(|file| Secret::bearer(&dir.join(file)));
        let token = token.transpose().map_err(|problem| problem.at("rcd.source.token_file"))?;
        Ok(Self {
            fetcher,
            url: settings.url.clone(),
            authorization: token,
            timeout: settings.timeout.unwrap_or(DEFAULT_TIMEOUT),
        })
    }

    /// An Identity value that is still to be verified, or None if the source has nothing to say.
    pub async fn ask(
        &self,
        orig: Number,
        dest: Option<Number>,
        occasion: Occasion<'_>,
    ) -> Result<Option<String>, fetch::Error> {
        let digits = |number: Option<Number>| {
            number.map(|number| number.as_str().replace('#', "%23")).unwrap_or_default()
        };
        let url = self.url.expose().replace("{orig}", &digits(Some(orig)));
        let url = url.replace("{dest}", &digits(dest));
        let left = occasion.deadline.saturating_duration_since(Instant::now());
        let mut request =
            Request::get(&url, POLICY).by(occasion.peer).timeout(self.timeout.min(left));
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization.expose());
        }
        match self.fetcher.send(request).await {
            Ok(response) if response.body.trim_ascii().is_empty() => Ok(None),
            Ok(response) => identity_in(&response.body).map(Some).ok_or_else(|| {
                fetch::Error::Content(
                    "it is not a token, an Identity value or JSON with one".into(),
                )
            }),
            Err(fetch::Error::Status(404)) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// The value is written afresh around the token, so that nothing unsigned goes into the call.
fn identity_in(body: &[u8]) -> Option<String> {
    let wrapped = json::parse(body).unwrap_or_default();
    let text = wrapped["identity"].as_str().or(std::str::from_utf8(body).ok())?;
    let token = text.split(';').next()?.trim();
    let header: Value = json::parse(&Jws::split(token).ok()?.decode_header().ok()?).ok()?;
    let x5u = header["x5u"].as_str().filter(|x5u| super::is_plain_uri(x5u))?;
    Some(format!("{token};info=<{x5u}>;alg=ES256;ppt=rcd"))
}
