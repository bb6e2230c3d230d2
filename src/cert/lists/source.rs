//! The file or URL of one list, and the edition of it that is in force.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use jiff::Timestamp;
use url::Url;

use super::edition::{Authorities, Document, Edition, Kind, Refusal};
use super::{ListStatus, Lists};
use crate::cert::Chain;
use crate::fetch::{Fetcher, Policy};
use crate::input::{Problem, text};

/// Lists have a share of the fetches that no peer's calls can use up.
const SHARE: &str = "(lists)";
const ADD_ROOT: &str = "get the list again from its publisher, and give the root that it is signed \
    under as [certificates] policy_roots (--policy-root)";

#[derive(PartialEq)]
enum Place {
    File(PathBuf),
    Url(Url),
}

pub struct Source {
    pub kind: Kind,
    place: Place,
    edition: ArcSwapOption<Edition>,
    /// A file's content, while its signer's certificate is still to be fetched.
    waiting: ArcSwapOption<Document>,
}

impl Source {
    pub fn new(kind: Kind, place: &str, dir: &Path) -> Result<Self, Problem> {
        let place = match place.contains("://") {
            true => Place::Url(Policy::CONFIGURED.parse(place.trim()).map_err(|error| {
                Problem::new(error.to_string(), "give a file, or an https URL").at(setting(kind))
            })?),
            false => Place::File(dir.join(place)),
        };
        Ok(Self { kind, place, edition: None.into(), waiting: None.into() })
    }

    pub fn edition(&self) -> Option<Arc<Edition>> {
        self.edition.load_full()
    }

    /// The document in force, if `other` is the same list.
    pub fn copy_for(&self, other: &Self) -> Option<Document> {
        let same = (self.kind, &self.place) == (other.kind, &other.place);
        Some(self.edition().filter(|_| same)?.document.clone())
    }

    pub fn needs_fetching(&self) -> bool {
        matches!(self.place, Place::Url(_)) || self.waiting.load().is_some()
    }

    pub fn status(&self) -> ListStatus {
        let edition = self.edition();
        ListStatus {
            kind: if self.kind == Kind::Crl { "crl" } else { "trust_list" },
            name: match &self.place {
                Place::File(path) => path.display().to_string(),
                Place::Url(url) => url.origin().ascii_serialization() + url.path(),
            },
            loaded: edition.is_some(),
            expires: edition.and_then(|edition| edition.expires),
        }
    }

    /// Takes what can be had without the network. `kept` was in force before a reload.
    pub fn load(
        &self,
        lists: &Lists,
        kept: Option<Document>,
        now: Timestamp,
        warnings: &mut Vec<Problem>,
    ) -> Result<(), Problem> {
        let kept = kept.or_else(|| lists.saved.as_ref()?.read(self.key()));
        let reopen = |document| self.open(lists, document, now).ok().map(Arc::new);
        let Place::File(path) = &self.place else {
            self.edition.store(kept.and_then(reopen));
            return Ok(());
        };
        let locate = |problem: Problem| problem.in_file(path).at(setting(self.kind));
        let read = text::read_bytes(path).and_then(|bytes| Document::new(self.kind, &bytes));
        let document = read.map_err(locate)?;
        let edition = match self.open(lists, document.clone(), now) {
            Ok(edition) => Some(Arc::new(edition)),
            Err(Refusal { signer_url: Some(_), .. }) if document.signer_pem.is_empty() => {
                // The last edition's signer has most likely signed this one too.
                let signer_pem = kept.as_ref().map(|d| d.signer_pem.clone()).unwrap_or_default();
                reopen(document.clone().signed_by(signer_pem)).or_else(|| {
                    self.waiting.store(Some(Arc::new(document)));
                    kept.and_then(reopen)
                })
            }
            Err(refusal) => return Err(locate(Problem::new(refusal.why, ADD_ROOT))),
        };
        let mut warn = |message, remedy| warnings.push(locate(Problem::new(message, remedy)));
        if self.waiting.load().is_some() {
            let remedy = "to check it now, add that certificate to [certificates] policy_roots";
            warn("it counts once its signer's certificate is fetched".to_owned(), remedy);
        } else if let Some(edition) = &edition {
            if let Some(expiry) = edition.expires.filter(|expiry| *expiry < now) {
                let remedy = "replace the file and reload, or give the list's URL";
                warn(format!("it has been out of date since {expiry}"), remedy);
            }
            edition.warning.iter().for_each(|warning| warn(warning.clone(), ADD_ROOT));
        }
        self.edition.store(edition);
        Ok(())
    }

    /// The edition in force stays so unless a good, later one arrives.
    pub async fn refresh(
        &self,
        lists: &Lists,
        fetcher: &Fetcher,
        now: Timestamp,
    ) -> Result<(), String> {
        let document = match (&self.place, self.waiting.load_full()) {
            (Place::Url(url), _) => {
                let answer = fetcher.get(url.as_str(), Policy::CONFIGURED, SHARE).await;
                let body = answer.map_err(|error| error.to_string())?.body;
                Document::new(self.kind, &body).map_err(|p| format!("the answer: {}", p.message))?
            }
            (Place::File(_), Some(waiting)) => Document::clone(&waiting),
            (Place::File(_), None) => return Ok(()),
        };
        let held = self.edition();
        if held.as_ref().is_some_and(|held| held.document.has_same_body(&document)) {
            return Ok(());
        }
        let edition = self.authenticate(lists, fetcher, document, now).await?;
        if matches!(self.place, Place::Url(_)) {
            // Either would let a replay bring back a CA or a certificate that was struck off.
            if held.as_ref().is_some_and(|held| edition.order < held.order) {
                return Err("the answer is older than the edition in force".to_owned());
            }
            // Someone on the way could hand us another CA's CRL, which is just as well signed.
            if !self.is_secure() && held.is_some_and(|held| !edition.has_the_issuers_of(&held)) {
                return Err(
                    "the answer is another issuer's; give it by https or as a file".to_owned()
                );
            }
            if self.kind == Kind::TrustList && edition.expires.is_some_and(|end| end < now) {
                return Err("the answer has expired".to_owned());
            }
        }
        self.adopt(lists, edition);
        Ok(())
    }

    async fn authenticate(
        &self,
        lists: &Lists,
        fetcher: &Fetcher,
        document: Document,
        now: Timestamp,
    ) -> Result<Edition, String> {
        let url = match self.open(lists, document.clone(), now) {
            Ok(edition) => return Ok(edition),
            Err(Refusal { signer_url: Some(url), .. }) => url,
            Err(refusal) => return Err(refusal.why),
        };
        // Nobody has vouched for this URL yet, so off the list's own origin it is a stranger's.
        let same_origin = matches!((&self.place, Url::parse(&url)),
            (Place::Url(own), Ok(named)) if own.origin() == named.origin());
        let policy = if same_origin { Policy::CONFIGURED } else { Policy::OPEN };
        let answer = fetcher.get(&url, policy.max_bytes(64 << 10), SHARE).await;
        let signer = answer.map_err(|error| error.to_string());
        let signer = signer.and_then(|answer| Chain::parse(&answer.body).map_err(|p| p.message));
        let signer = signer.map_err(|why| format!("its signer's certificate: {why}"))?;
        self.open(lists, document.signed_by(signer.to_pem()), now).map_err(|refusal| refusal.why)
    }

    fn adopt(&self, lists: &Lists, edition: Edition) {
        let (edition, list) = (Arc::new(edition), self.status().name);
        self.edition.store(Some(edition.clone()));
        self.waiting.store(None);
        lists.publish();
        if let Some(warning) = &edition.warning {
            tracing::warn!(list, "{warning}; see [certificates] policy_roots");
        }
        if let Some(saved) = lists.saved.as_ref().filter(|_| lists.saves)
            && let Err(error) = saved.write(self.key(), &edition.document)
        {
            tracing::warn!(list, "not saved in {}: {error}", saved.dir().display());
        }
    }

    fn open(&self, lists: &Lists, document: Document, now: Timestamp) -> Result<Edition, Refusal> {
        let trust = lists.trust();
        let authorities = Authorities {
            anchors: &trust.anchors,
            policy_roots: &lists.policy_roots,
            source_is_secure: self.is_secure(),
        };
        document.open(self.kind, &authorities, now)
    }

    fn is_secure(&self) -> bool {
        !matches!(&self.place, Place::Url(url) if url.scheme() == "http")
    }

    fn key(&self) -> &str {
        match &self.place {
            Place::File(path) => path.to_str().unwrap_or_default(),
            Place::Url(url) => url.as_str(),
        }
    }
}

fn setting(kind: Kind) -> &'static str {
    match kind {
        Kind::Crl => "verify.crls",
        Kind::TrustList => "certificates.trust_list",
    }
}
