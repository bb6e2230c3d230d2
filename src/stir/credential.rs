//! A signing key with its certificate's URL, and the Identity values that it makes.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use jiff::Timestamp;
use serde_json::{Map, Value};
use tokio::sync::Notify;

use super::{Identifier, Kind};
use crate::cert::{Chain, Coverage};
use crate::fetch::{Fetcher, Policy};
use crate::input::{Problem, pem};
use crate::jose::{SigningFailed, SigningKey, base64url, json};
use crate::number::Number;

const RECHECK: Duration = Duration::from_secs(60);
const RECHECK_WHILE_VALID: Duration = Duration::from_secs(3600);

pub struct Credential {
    pub key: SigningKey,
    pub x5u: String,
    /// From the file that the settings name, or else as [`Self::watch`] last found it at the x5u.
    chain: ArcSwapOption<Chain>,
    wanted: Notify,
}

impl Credential {
    /// `section` is where the three settings are, such as `sign`.
    pub fn load(
        dir: &Path,
        key: &Path,
        x5u: &str,
        certificate: Option<&Path>,
        section: &str,
    ) -> Result<Self, Problem> {
        let at =
            |name: &'static str| move |problem: Problem| problem.at(format!("{section}.{name}"));
        let path = dir.join(key);
        let der = pem::private_key(&path).map_err(at("key"))?;
        let key = SigningKey::from_der(der.secret_der()).map_err(|error| {
            let remedy = "make one with: openssl ecparam -name prime256v1 -genkey -noout";
            at("key")(Problem::new(error.to_string(), remedy).in_file(&path))
        })?;
        let plain = x5u.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>\"".contains(&byte));
        if !plain || Policy::OPEN.parse(x5u).is_err() {
            let remedy = "write the https URL at which your certificate is published";
            return Err(at("x5u")(Problem::new(format!("{x5u:?} is not a plain URL"), remedy)));
        }
        let chain = certificate.map(|file| Chain::read(&dir.join(file)));
        let chain = chain.transpose().map_err(at("certificate"))?;
        let is_ours =
            |chain: &Chain| chain.leaf().signing_key().as_ref() == Some(key.verifying_key());
        if !chain.as_ref().is_none_or(is_ours) {
            let remedy = "give the certificate that was issued for this key";
            return Err(at("certificate")(Problem::new(
                "it is not this key's certificate",
                remedy,
            )));
        }
        Ok(Self { chain: chain.map(Arc::new).into(), ..Self::new(key, x5u) })
    }

    pub fn new(key: SigningKey, x5u: &str) -> Self {
        Self { key, x5u: x5u.to_owned(), chain: ArcSwapOption::empty(), wanted: Notify::new() }
    }

    pub fn chain(&self) -> Option<Arc<Chain>> {
        self.chain.load_full()
    }

    /// When the certificate expires. Asking hastens the first look at the x5u.
    pub fn expires(&self) -> Option<Timestamp> {
        self.wanted.notify_one();
        self.chain().map(|chain| chain.leaf().not_after)
    }

    /// Learns the certificate from the x5u, as verifiers do, and follows its renewals. Never ends.
    pub async fn watch(&self, fetcher: &Fetcher) {
        // Signing does not depend on it, and the x5u may be served by this very process.
        let _ = tokio::time::timeout(RECHECK, self.wanted.notified()).await;
        let mut last_fault = None;
        loop {
            let fault = self.fetch_chain(fetcher).await.err();
            if let Some(fault) = fault.as_ref().filter(|_| fault != last_fault) {
                tracing::warn!("our certificate at {} is unusable from here: {fault}", self.x5u);
            }
            let lasts = self.is_valid_at(Timestamp::now() + RECHECK_WHILE_VALID);
            let pause = if fault.is_none() && lasts { RECHECK_WHILE_VALID } else { RECHECK };
            last_fault = fault;
            tokio::time::sleep(pause).await;
        }
    }

    async fn fetch_chain(&self, fetcher: &Fetcher) -> Result<(), String> {
        let policy = Policy::CONFIGURED.max_bytes(64 << 10);
        let response =
            fetcher.get(&self.x5u, policy, "").await.map_err(|error| error.to_string())?;
        let chain = Chain::parse(&response.body).map_err(|problem| problem.message)?;
        if chain.leaf().signing_key().as_ref() != Some(self.key.verifying_key()) {
            return Err("it is not this key's certificate".into());
        }
        let not_after = chain.leaf().not_after;
        self.chain.store(Some(Arc::new(chain)));
        if not_after < Timestamp::now() {
            Err(format!("it expired at {not_after}"))
        } else {
            Ok(())
        }
    }

    /// True unless the certificate is known, and is expired or not yet valid (RFC 8224 6.1).
    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        let chain = self.chain.load();
        let leaf = chain.as_deref().map(Chain::leaf);
        leaf.is_none_or(|leaf| (leaf.not_before..=leaf.not_after).contains(&now))
    }

    /// True unless the certificate is known, and lists other numbers only.
    pub fn may_sign_for(&self, number: &Number) -> bool {
        let chain = self.chain.load();
        let scope = chain.as_deref().and_then(|chain| chain.leaf().scope.as_ref());
        scope.is_none_or(|scope| scope.coverage(number.as_str()) != Coverage::Outside)
    }

    /// The Identity value for these claims, in full form.
    pub fn identity(
        &self,
        kind: Kind,
        claims: Map<String, Value>,
    ) -> Result<String, SigningFailed> {
        let payload = serde_json::to_vec(&claims).map_err(|_| SigningFailed)?;
        self.identity_of(kind, &payload)
    }

    /// [`Self::identity`] for claims that are JSON already.
    pub fn identity_of(&self, kind: Kind, payload: &[u8]) -> Result<String, SigningFailed> {
        let mut value = String::with_capacity(payload.len() * 4 / 3 + self.x5u.len() * 3 + 224);
        base64url::append(&mut value, header_json(kind, &self.x5u));
        value.push('.');
        base64url::append(&mut value, payload);
        self.key.append_signature(&mut value, 0)?;
        value.extend([";info=<", &self.x5u, ">;alg=ES256"]);
        if kind != Kind::Base {
            value.extend([";ppt=", kind.as_str()]);
        }
        Ok(value)
    }
}

impl std::fmt::Debug for Credential {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Credential").field("x5u", &self.x5u).finish_non_exhaustive()
    }
}

/// The claims that every PASSporT has.
pub fn base_claims(orig: &Identifier, dest: &[Identifier], iat: i64) -> Map<String, Value> {
    let claims =
        [("dest", Identifier::list_claim(dest)), ("iat", iat.into()), ("orig", orig.to_claim())];
    claims.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

/// The JOSE header in its deterministic form (RFC 8225 9).
pub(super) fn header_json(kind: Kind, x5u: &str) -> String {
    let mut header = String::with_capacity(x5u.len() + 64);
    header.push_str(r#"{"alg":"ES256","#);
    if kind != Kind::Base {
        header.extend([r#""ppt":""#, kind.as_str(), r#"","#]);
    }
    header.push_str(r#""typ":"passport","x5u":"#);
    json::append_string(&mut header, x5u);
    header.push('}');
    header
}
