//! Throwaway certificate authorities: STI-CAs with delegates and CRLs, and a web CA for TLS.

use std::io;
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, CustomExtension, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose, SanType, SigningKey as _,
};
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::PrivatePkcs8KeyDer;
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::cert::{Constraints, Scope, constraints, scope};
use crate::input::{der, pem};
use crate::jose::SigningKey;

/// What goes into a certificate.
#[derive(Debug, Clone)]
pub struct Profile {
    /// The common name.
    pub name: String,
    pub organization: String,
    /// The TNAuthList, as [`Scope::from_entries`] reads it; none if empty.
    pub scope: Vec<String>,
    pub constraints: Option<Constraints>,
    pub validity: RangeInclusive<Timestamp>,
    /// Changes anything else before the certificate is signed.
    pub adjust: fn(&mut CertificateParams),
    pub extensions: Vec<CustomExtension>,
}

/// A key with its certificate.
#[derive(Clone)]
pub struct Credential {
    /// The certificate and then its issuers, without the root: what an x5u serves.
    pub chain_pem: String,
    /// PKCS#8.
    pub key_pem: String,
    pub certificate_der: Vec<u8>,
    key_der: Vec<u8>,
}

pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    credential: Credential,
    root_pem: String,
}

/// A CA for HTTPS and SIP over TLS.
pub struct WebCa(Authority);

impl Default for Profile {
    /// Valid from 2020, for tests that set the clock, until ten years from now.
    fn default() -> Self {
        let until = Timestamp::now() + SignedDuration::from_hours(10 * 365 * 24);
        Self {
            name: "SHAKEN".to_owned(),
            organization: "callgate lab".to_owned(),
            scope: Vec::new(),
            constraints: None,
            validity: Timestamp::constant(1_577_836_800, 0)..=until,
            adjust: |_| {},
            extensions: Vec::new(),
        }
    }
}

impl Profile {
    pub fn new(name: &str, scope: &[&str]) -> Self {
        let scope = scope.iter().map(|entry| (*entry).to_owned()).collect();
        Self { name: name.to_owned(), scope, ..Self::default() }
    }

    pub fn shaken(spc: &str) -> Self {
        Self::new(&format!("SHAKEN {spc}"), &[&format!("spc:{spc}")])
    }

    fn params(&self, is_ca: bool) -> io::Result<CertificateParams> {
        let time = |time: &Timestamp| {
            rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(time.as_second().unsigned_abs())
        };
        let mut params = CertificateParams::default();
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::OrganizationName, &self.organization);
        params.distinguished_name.push(DnType::CommonName, &self.name);
        params.not_before = time(self.validity.start());
        params.not_after = time(self.validity.end());
        params.use_authority_key_identifier_extension = true;
        (params.is_ca, params.key_usages) = match is_ca {
            true => (
                IsCa::Ca(BasicConstraints::Unconstrained),
                vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign],
            ),
            false => (IsCa::ExplicitNoCa, vec![KeyUsagePurpose::DigitalSignature]),
        };
        params.custom_extensions.clone_from(&self.extensions);
        let mut add = |oid, value| {
            params.custom_extensions.push(CustomExtension::from_oid_content(oid, value));
        };
        if !self.scope.is_empty() {
            add(scope::OID, Scope::from_entries(&self.scope).map_err(io::Error::other)?.to_der());
        }
        if let Some(claims) = &self.constraints {
            let plain = claims.must_exclude.is_empty();
            add(if plain { constraints::OID } else { constraints::ENHANCED_OID }, claims.to_der());
        }
        (self.adjust)(&mut params);
        Ok(params)
    }
}

impl Authority {
    pub fn root(name: &str) -> io::Result<Self> {
        let (params, key) = (Profile::new(name, &[]).params(true)?, new_key()?);
        let certificate = params.self_signed(&key).map_err(io::Error::other)?;
        let credential = Credential::new(&certificate, &key, String::new());
        Ok(Self { issuer: Issuer::new(params, key), credential, root_pem: certificate.pem() })
    }

    pub fn intermediate(&self, name: &str) -> io::Result<Self> {
        self.subordinate(&Profile::new(name, &[]))
    }

    /// A carrier's own CA, which issues delegate certificates (RFC 9060).
    pub fn delegating(&self, spc: &str) -> io::Result<Self> {
        self.subordinate(&Profile { name: format!("Delegating CA {spc}"), ..Profile::shaken(spc) })
    }

    pub fn subordinate(&self, profile: &Profile) -> io::Result<Self> {
        let params = profile.params(true)?;
        let (credential, key) = self.sign(&params)?;
        Ok(Self { issuer: Issuer::new(params, key), credential, root_pem: self.root_pem.clone() })
    }

    pub fn shaken(&self, spc: &str) -> io::Result<Credential> {
        self.issue(&Profile::shaken(spc))
    }

    /// A certificate for numbers and `START+COUNT` ranges.
    pub fn delegate(&self, numbers: &[&str]) -> io::Result<Credential> {
        self.issue(&Profile::new("Delegate", numbers))
    }

    pub fn issue(&self, profile: &Profile) -> io::Result<Credential> {
        Ok(self.sign(&profile.params(false)?)?.0)
    }

    /// A certificate that signs CRLs only, as the STI-PA has.
    pub fn crl_signer(&self, name: &str) -> io::Result<Credential> {
        let adjust = |p: &mut CertificateParams| p.key_usages = vec![KeyUsagePurpose::CrlSign];
        self.issue(&Profile { adjust, ..Profile::new(name, &[]) })
    }

    /// The trust anchor that this CA is, or is under.
    pub fn root_pem(&self) -> &str {
        &self.root_pem
    }

    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// See [`Credential::crl`].
    pub fn crl(&self, revoked: &[&Credential], next_update: Timestamp) -> io::Result<String> {
        self.credential.crl(revoked, next_update, None)
    }

    fn sign(&self, params: &CertificateParams) -> io::Result<(Credential, KeyPair)> {
        let key = new_key()?;
        let certificate = params.signed_by(&key, &self.issuer).map_err(io::Error::other)?;
        let chain = certificate.pem() + &self.credential.chain_pem;
        Ok((Credential::new(&certificate, &key, chain), key))
    }
}

impl Credential {
    fn new(certificate: &rcgen::Certificate, key: &KeyPair, chain_pem: String) -> Self {
        Self {
            chain_pem,
            key_pem: key.serialize_pem(),
            certificate_der: certificate.der().to_vec(),
            key_der: key.serialize_der(),
        }
    }

    pub fn signing_key(&self) -> io::Result<SigningKey> {
        SigningKey::from_der(&self.key_der).map_err(io::Error::other)
    }

    pub fn tls_server(&self) -> io::Result<ServerConfig> {
        let key = PrivatePkcs8KeyDer::from(self.key_der.clone());
        let builder = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions().map_err(io::Error::other)?;
        let chain = vec![self.certificate_der.clone().into()];
        builder.with_no_client_auth().with_single_cert(chain, key.into()).map_err(io::Error::other)
    }

    /// A CRL in PEM, issued a day before `next_update`. It is an indirect one (RFC 5280 5.3.3),
    /// which rcgen cannot write, if it lists another's certificate, or none and this is no CA.
    pub fn crl(
        &self,
        revoked: &[&Credential],
        next_update: Timestamp,
        signer_url: Option<&str>,
    ) -> io::Result<String> {
        const ECDSA_WITH_SHA256: &[u8] = b"\x2a\x86\x48\xce\x3d\x04\x03\x02";
        let time = |time: Timestamp| der::write(0x17, time.strftime("%y%m%d%H%M%SZ").to_string());
        let issued = time((next_update - SignedDuration::from_hours(24)).min(Timestamp::now()));
        let signer = self.parsed()?;
        let revoked = revoked.iter().map(|c| c.parsed()).collect::<io::Result<Vec<_>>>()?;
        let indirect = revoked.iter().any(|c| c.issuer() != signer.subject())
            || revoked.is_empty() && !signer.is_ca();
        let entries = revoked.iter().map(|certificate| {
            let issuer =
                der::sequence([der::write(der::context(4), certificate.issuer().as_raw())]);
            let extensions =
                indirect.then(|| der::sequence([extension(b"\x55\x1d\x1d", true, issuer)]));
            let serial = der::write(der::INTEGER, certificate.raw_serial());
            der::sequence([serial, issued.clone()].into_iter().chain(extensions))
        });
        let extensions = [
            Some(extension(b"\x55\x1d\x14", false, der::integer(1))),
            indirect
                .then(|| extension(b"\x55\x1d\x1c", true, der::sequence([vec![0x84, 1, 0xff]]))),
            signer_url
                .map(|url| extension(b"\x2b\x06\x01\x05\x05\x07\x01\x01", false, access(2, url))),
        ];
        let algorithm = der::sequence([der::write(der::OID, ECDSA_WITH_SHA256)]);
        let signed = der::sequence([
            der::integer(1),
            algorithm.clone(),
            signer.subject().as_raw().to_vec(),
            issued.clone(),
            time(next_update),
            if revoked.is_empty() { Vec::new() } else { der::sequence(entries) },
            der::write(der::context(0), der::sequence(extensions.into_iter().flatten())),
        ]);
        let signature = KeyPair::try_from(&self.key_der[..]).and_then(|key| key.sign(&signed));
        let bits = [vec![0], signature.map_err(io::Error::other)?].concat();
        let crl = der::sequence([signed, algorithm, der::write(der::BIT_STRING, bits)]);
        Ok(pem::encode("X509 CRL", &crl))
    }

    fn parsed(&self) -> io::Result<X509Certificate<'_>> {
        Ok(X509Certificate::from_der(&self.certificate_der).map_err(io::Error::other)?.1)
    }
}

impl WebCa {
    pub fn new() -> io::Result<Self> {
        Authority::root("callgate lab web CA").map(Self)
    }

    pub fn root_pem(&self) -> &str {
        self.0.root_pem()
    }

    /// A certificate for TLS servers and clients, for these host names, addresses and `sip:` URIs.
    pub fn issue(&self, names: &[&str]) -> io::Result<Credential> {
        let mut params = Profile::new(names.first().unwrap_or(&"server"), &[]).params(false)?;
        let (uris, hosts): (Vec<_>, Vec<_>) =
            names.iter().map(|name| (*name).to_owned()).partition(|name| name.starts_with("sip:"));
        params.subject_alt_names =
            CertificateParams::new(hosts).map_err(io::Error::other)?.subject_alt_names;
        for uri in uris {
            params.subject_alt_names.push(SanType::URI(uri.try_into().map_err(io::Error::other)?));
        }
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        Ok(self.0.sign(&params)?.0)
    }
}

/// The extension that gives a certificate's TNAuthList by reference (RFC 8226 10.1).
pub fn scope_by_reference(url: &str) -> CustomExtension {
    CustomExtension::from_oid_content(&[1, 3, 6, 1, 5, 5, 7, 1, 1], access(14, url))
}

/// An authorityInfoAccess with one method of the id-ad arc.
fn access(method: u8, url: &str) -> Vec<u8> {
    let method = der::write(der::OID, [0x2b, 6, 1, 5, 5, 7, 0x30, method]);
    der::sequence([der::sequence([method, der::write(0x86, url)])])
}

fn extension(oid: &[u8], critical: bool, value: Vec<u8>) -> Vec<u8> {
    let critical = if critical { der::write(der::BOOLEAN, [0xff]) } else { Vec::new() };
    der::sequence([der::write(der::OID, oid), critical, der::write(der::OCTET_STRING, value)])
}

fn new_key() -> io::Result<KeyPair> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(io::Error::other)
}
