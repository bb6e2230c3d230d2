//! The names in a peer's TLS certificate, and what a server has to prove (RFC 5922 7).

use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use tokio_rustls::rustls::crypto::WebPkiSupportedAlgorithms;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use crate::sip::Uri;

pub type TlsNames = Arc<[TlsName]>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsName {
    /// In lower case.
    pub name: String,
    /// False for a DNS name beside a `sip:` URI, which RFC 5922 7.1 does not count.
    pub is_sip_domain: bool,
}

/// What a TLS server has to prove.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ServerIdentity {
    /// Without one it has to prove its address.
    pub name: Option<Arc<str>>,
    /// The name has to be one of its SIP domains. Otherwise it is checked as on the web.
    pub strict: bool,
}

pub(super) fn names(leaf: &CertificateDer<'_>) -> Option<TlsNames> {
    let (_, leaf) = X509Certificate::from_der(leaf).ok()?;
    let named =
        |name: &str, is_sip_domain| TlsName { name: name.to_ascii_lowercase(), is_sip_domain };
    let Some(extension) = leaf.subject_alternative_name().ok()? else {
        let common = leaf.subject().iter_common_name().filter_map(|name| name.as_str().ok());
        return Some(common.map(|name| named(name, true)).collect());
    };
    let all = &extension.value.general_names;
    let has_uri = all.iter().any(|name| sip_domain(name).is_some());
    let names = all.iter().filter_map(|name| match name {
        GeneralName::DNSName(name) => Some(named(name, !has_uri)),
        _ => Some(named(sip_domain(name)?, true)),
    });
    Some(names.collect())
}

fn sip_domain<'a>(name: &GeneralName<'a>) -> Option<&'a str> {
    let GeneralName::URI(uri) = name else { return None };
    let uri = Uri::parse(uri).filter(|uri| uri.has_scheme("sip") && !uri.text.contains('@'))?;
    Some(uri.host.name)
}

/// Accepts a server only under one of its SIP domains, compared whole (RFC 5922 7.2, 7.3).
#[derive(Debug)]
pub(super) struct SipDomainVerifier {
    pub web: Arc<dyn ServerCertVerifier>,
    /// Empty where `web` uses the system's.
    pub roots: Arc<RootCertStore>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for SipDomainVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let as_on_the_web = || self.web.verify_server_cert(leaf, intermediates, server, ocsp, now);
        let ServerName::DnsName(wanted) = server else { return as_on_the_web() };
        let wanted = wanted.as_ref().trim_end_matches('.');
        let is_wanted =
            |found: &TlsName| found.is_sip_domain && found.name.eq_ignore_ascii_case(wanted);
        if !names(leaf).is_some_and(|names| names.iter().any(is_wanted)) {
            return Err(CertificateError::NotValidForName.into());
        }
        // The web's CAs vouch for DNS names alone, so under their roots it has to be one too.
        if self.roots.is_empty() {
            return as_on_the_web();
        }
        let (leaf, algorithms) = (ParsedCertificate::try_from(leaf)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(
            &leaf,
            &self.roots,
            intermediates,
            now,
            algorithms,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.web.verify_tls12_signature(message, leaf, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.web.verify_tls13_signature(message, leaf, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.web.supported_verify_schemes()
    }
}
