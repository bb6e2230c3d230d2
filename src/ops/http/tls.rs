//! A server's certificate, and the roots for its clients'.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::RootCertStore;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::server::WebPkiClientVerifier;

use crate::input::{Problem, pem};
use crate::net::OwnCertificate;

/// The TLS settings of one section.
pub struct Tls<'a> {
    pub section: &'static str,
    pub certificate: &'a Option<PathBuf>,
    pub key: &'a Option<PathBuf>,
    pub client_ca: &'a Option<PathBuf>,
}

impl Tls<'_> {
    /// None for plain HTTP.
    pub fn load(&self, dir: &Path) -> Result<Option<TlsAcceptor>, Problem> {
        let at = |key: &str| format!("{}.{key}", self.section);
        let (certificate, key) = match (self.certificate, self.key, self.client_ca) {
            (None, None, None) => return Ok(None),
            (Some(certificate), Some(key), _) => (dir.join(certificate), dir.join(key)),
            _ => {
                let problem =
                    Problem::new("TLS is half set up", "set both `certificate` and `key`");
                return Err(problem.at(self.section));
            }
        };
        let own = OwnCertificate::load(&certificate, &key, self.section)?;
        let provider = Arc::new(aws_lc_rs::default_provider());
        let mut verifier = WebPkiClientVerifier::no_client_auth();
        if let Some(ca) = self.client_ca {
            let bad_ca = |error: String| {
                Problem::new(error, "name a file of CA certificates").at(at("client_ca"))
            };
            let mut roots = RootCertStore::empty();
            for root in pem::certificates(&dir.join(ca)).map_err(|p| p.at(at("client_ca")))? {
                roots.add(root).map_err(|error| bad_ca(error.to_string()))?;
            }
            let built = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
            verifier = built.build().map_err(|error| bad_ca(error.to_string()))?;
        }
        Ok(Some(own.server(provider, verifier)?.into()))
    }
}
