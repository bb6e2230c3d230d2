//! Certificate revocation lists, direct and indirect (RFC 5280 5).

use std::collections::HashMap;

use jiff::Timestamp;
use x509_parser::extensions::X509Extension;
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Name};

use super::Certificate;
use super::certificate::Usage;
use super::name::{Name, NameId};
use super::signed::{self, Signed};
use crate::input::der::{self, Element};

#[derive(Debug)]
pub struct Crl {
    pub issuer: Name,
    pub this_update: Timestamp,
    pub next_update: Option<Timestamp>,
    /// Its signer is not the issuer of what it lists, so its entries match by name.
    pub is_indirect: bool,
    /// Where its signer's certificate is.
    pub signer_url: Option<String>,
    /// Its signature was checked when it was loaded. If not, a direct one is checked against each
    /// path's CA, whose certificate is not known before a call brings it.
    pub is_authenticated: bool,
    /// It leaves out end entities, or some reasons, so its silence clears no signer.
    pub is_partial: bool,
    issuer_key_id: Option<Box<[u8]>>,
    /// When each was revoked, by issuer and serial number.
    revoked: HashMap<(NameId, Box<[u8]>), Timestamp>,
    signed: Signed,
}

impl Crl {
    pub fn from_der(bytes: &[u8]) -> Result<Self, String> {
        let parsed = CertificateRevocationList::from_der(bytes).ok().zip(Signed::new(bytes));
        let ((_, parsed), signed) = parsed.ok_or("the CRL is not well-formed")?;
        let mut crl = Self {
            issuer: Name::new(parsed.issuer()),
            this_update: signed::time(parsed.last_update()),
            next_update: parsed.next_update().map(signed::time),
            is_indirect: false,
            signer_url: None,
            is_authenticated: false,
            is_partial: false,
            issuer_key_id: None,
            revoked: HashMap::new(),
            signed,
        };
        parsed.extensions().iter().try_for_each(|extension| crl.read(extension))?;
        // An entry that names no issuer has that of the entry before it (RFC 5280 5.3.3).
        let mut issuer = crl.issuer.id;
        for entry in parsed.iter_revoked_certificates() {
            for extension in entry.extensions() {
                match signed::arcs(extension)[..] {
                    [2, 5, 29, 29] => {
                        let named = directory_name(extension.value);
                        issuer = named.ok_or("an entry of the CRL has an unreadable issuer")?;
                        crl.is_indirect |= issuer != crl.issuer.id;
                    }
                    // reasonCode, invalidityDate
                    [2, 5, 29, 21 | 24] => {}
                    _ => ignore(extension)?,
                }
            }
            let serial = signed::serial(entry.raw_serial());
            crl.revoked.insert((issuer, serial), signed::time(entry.revocation_date));
        }
        Ok(crl)
    }

    /// Whether the name and the key identifier say that `signer` made this.
    pub fn names(&self, signer: &Certificate) -> bool {
        let ids = self.issuer_key_id.as_ref().zip(signer.key_id.as_ref());
        self.issuer.id == signer.subject.id && ids.is_none_or(|(named, its)| named == its)
    }

    pub fn is_signed_by(&self, signer: &Certificate) -> bool {
        self.names(signer) && signer.may(Usage::CrlSign) && signer.has_signed(&self.signed).is_ok()
    }

    pub fn revoked_at(&self, certificate: &Certificate) -> Option<Timestamp> {
        self.revoked.get(&(certificate.issuer.id, certificate.serial.clone())).copied()
    }

    fn read(&mut self, extension: &X509Extension<'_>) -> Result<(), String> {
        match signed::arcs(extension)[..] {
            // issuingDistributionPoint (RFC 5280 5.2.5)
            [2, 5, 29, 28] => {
                let fields = Element::only(extension.value).and_then(Element::sequence);
                let fields = fields.ok_or("the CRL has an unreadable distribution point")?;
                let has = |tag: u8| fields.iter().any(|f| f.tag == tag && f.content != [0]);
                self.is_indirect = has(0x84);
                // onlyContainsCACerts, onlySomeReasons, onlyContainsAttributeCerts
                self.is_partial = has(0x82) || has(0x83) || has(0x85);
            }
            [2, 5, 29, 27] => return Err("it is a delta CRL, where a full one is needed".into()),
            [2, 5, 29, 35] => self.issuer_key_id = signed::authority_key_id(extension),
            [1, 3, 6, 1, 5, 5, 7, 1, 1] => {
                let urls = signed::access_urls(extension, signed::CA_ISSUERS);
                self.signer_url = urls.and_then(|urls| urls.into_iter().next());
            }
            _ => ignore(extension)?,
        }
        Ok(())
    }
}

/// A CRL with a critical extension that is not understood must not be used (RFC 5280 5.2, 5.3).
fn ignore(extension: &X509Extension<'_>) -> Result<(), String> {
    match extension.critical {
        true => Err(format!("the CRL has the unsupported critical extension {}", extension.oid)),
        false => Ok(()),
    }
}

fn directory_name(general_names: &[u8]) -> Option<NameId> {
    let names = Element::only(general_names)?.sequence()?;
    let name = names.iter().find_map(|name| name.of(der::context(4)))?;
    Some(Name::new(&X509Name::from_der(name).ok()?.1).id)
}
