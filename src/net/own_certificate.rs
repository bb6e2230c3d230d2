//! The certificate and key that we present in TLS, for SIP and for HTTP.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{self, ServerConfig};

use crate::input::{Problem, pem};

pub struct OwnCertificate {
    pub(super) chain: Vec<CertificateDer<'static>>,
    pub(super) key: PrivateKeyDer<'static>,
    key_setting: String,
}

impl OwnCertificate {
    /// Reads the files that `certificate` and `key` name in `section` of the settings.
    pub fn load(certificate: &Path, key: &Path, section: &str) -> Result<Self, Problem> {
        let at = |name: &str| format!("{section}.{name}");
        let chain = pem::certificates(certificate).map_err(|p| p.at(at("certificate")))?;
        let key = pem::private_key(key).map_err(|p| p.at(at("key")))?;
        Ok(Self { chain, key, key_setting: at("key") })
    }

    pub fn server(
        &self,
        provider: Arc<CryptoProvider>,
        clients: Arc<dyn ClientCertVerifier>,
    ) -> Result<Arc<ServerConfig>, Problem> {
        let unusable = |error: rustls::Error| self.unusable(error);
        let server = ServerConfig::builder_with_provider(provider);
        let server = server.with_safe_default_protocol_versions().map_err(unusable)?;
        let server = server.with_client_cert_verifier(clients);
        let server = server.with_single_cert(self.chain.clone(), self.key.clone_key());
        server.map(Arc::new).map_err(unusable)
    }

    pub(super) fn unusable(&self, error: rustls::Error) -> Problem {
        let remedy = "give the key that belongs to the first certificate in the file";
        Problem::new(format!("TLS cannot be set up: {error}"), remedy).at(self.key_setting.clone())
    }
}
