//! TLS for SIP: our certificates, and the roots that a peer's must lead to.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::client::danger::ServerCertVerifier;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore, ServerConfig};

use super::identity::SipDomainVerifier;
use super::{ClientCertificates, ListenSettings, OwnCertificate};
use crate::input::{Problem, pem};
use crate::sip::Transport;

/// The TLS settings of each listener that has them, by the listener's index.
#[derive(Default, Clone)]
pub struct TlsContexts(Vec<Option<Context>>);

#[derive(Clone)]
pub(super) struct Context {
    pub server: Arc<ServerConfig>,
    pub client: Arc<ClientConfig>,
    /// For a server that has to prove a SIP domain.
    pub strict_client: Arc<ClientConfig>,
}

impl TlsContexts {
    pub fn load(listeners: &[ListenSettings], dir: &Path) -> Result<Self, Problem> {
        let load = |(index, settings): (usize, &ListenSettings)| match settings.transport {
            Transport::Tls => Context::load(settings, dir, index).map(Some),
            _ if settings.certificate.is_some()
                || settings.key.is_some()
                || settings.ca.is_some() =>
            {
                let remedy = "set transport = \"tls\", or remove certificate, key and ca";
                Err(Problem::new("this listener is not encrypted", remedy)
                    .at(format!("listen.{index}.transport")))
            }
            _ => Ok(None),
        };
        listeners.iter().enumerate().map(load).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn get(&self, listener: u8) -> Option<&Context> {
        self.0.get(usize::from(listener))?.as_ref()
    }
}

impl Context {
    fn load(settings: &ListenSettings, dir: &Path, index: usize) -> Result<Self, Problem> {
        let section = format!("listen.{index}");
        let at = |key: &str| format!("{section}.{key}");
        let (Some(certificate), Some(key)) = (&settings.certificate, &settings.key) else {
            return Err(Problem::new("TLS needs a certificate", "set `certificate` and `key`")
                .at(at("transport")));
        };
        let own = OwnCertificate::load(&dir.join(certificate), &dir.join(key), &section)?;
        let read = |ca: &Path| pem::certificates(&dir.join(ca)).map_err(|p| p.at(at("ca")));
        let bad_ca = |error: String| {
            Problem::new(error, "set `ca` to a file of CA certificates").at(at("ca"))
        };
        let mut roots = RootCertStore::empty();
        for root in settings.ca.as_deref().map_or(Ok(Vec::new()), read)? {
            roots.add(root).map_err(|error| bad_ca(error.to_string()))?;
        }
        let roots = Arc::new(roots);

        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let verifier = match (settings.client_certificates, roots.is_empty()) {
            (Some(ClientCertificates::Off), _) | (None, true) => {
                Ok(WebPkiClientVerifier::no_client_auth())
            }
            (Some(ClientCertificates::Required), _) => verifier.build(),
            (Some(ClientCertificates::Optional) | None, _) => {
                verifier.allow_unauthenticated().build()
            }
        };
        let verifier = verifier
            .map_err(|error| bad_ca(format!("client certificates cannot be checked: {error}")))?;
        let server = own.server(provider.clone(), verifier)?;

        let web: Arc<dyn ServerCertVerifier> = match roots.is_empty() {
            true => {
                let system = rustls_platform_verifier::Verifier::new(provider.clone());
                Arc::new(system.map_err(|error| bad_ca(error.to_string()))?)
            }
            false => WebPkiServerVerifier::builder_with_provider(roots.clone(), provider.clone())
                .build()
                .map_err(|error| bad_ca(error.to_string()))?,
        };
        let algorithms = provider.signature_verification_algorithms;
        let strict = Arc::new(SipDomainVerifier { web: web.clone(), roots, algorithms });
        let client = |verifier| {
            let client = ClientConfig::builder_with_provider(provider.clone());
            let client = client.with_safe_default_protocol_versions()?;
            let client = client.dangerous().with_custom_certificate_verifier(verifier);
            client.with_client_auth_cert(own.chain.clone(), own.key.clone_key()).map(Arc::new)
        };
        Ok(Self {
            server,
            client: client(web).map_err(|error| own.unusable(error))?,
            strict_client: client(strict).map_err(|error| own.unusable(error))?,
        })
    }
}
