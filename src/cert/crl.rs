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

#[cfg(test)]
mod tests {
    use super::*;

    fn name(common: &str) -> Vec<u8> {
        let pair = [der::write(der::OID, [0x55, 4, 3]), der::write(der::UTF8_STRING, common)];
        der::sequence([der::write(0x31, der::sequence(pair))])
    }

    /// One of the id-ce arc.
    fn extension(arc: u8, critical: bool, value: Vec<u8>) -> Vec<u8> {
        let critical = if critical { der::write(der::BOOLEAN, [0xff]) } else { Vec::new() };
        let oid = der::write(der::OID, [0x55, 0x1d, arc]);
        der::sequence([oid, critical, der::write(der::OCTET_STRING, value)])
    }

    fn entry(serial: u64, extension: Option<Vec<u8>>) -> Vec<u8> {
        let extensions = extension.map(|one| der::sequence([one])).unwrap_or_default();
        der::sequence([der::integer(serial), der::write(0x17, "240101000000Z"), extensions])
    }

    /// Of version 1, unless it has an extension. Its signature is not looked at.
    fn crl(entries: Vec<Vec<u8>>, extension: Option<Vec<u8>>) -> Result<Crl, String> {
        let algorithm = der::sequence([der::write(der::OID, b"\x2a\x86\x48\xce\x3d\x04\x03\x02")]);
        let body = der::sequence([
            if extension.is_some() { der::integer(1) } else { Vec::new() },
            algorithm.clone(),
            name("CA"),
            der::write(0x17, "240101000000Z"),
            der::write(0x18, "20500101000000Z"),
            der::sequence(entries),
            extension
                .map(|one| der::write(der::context(0), der::sequence([one])))
                .unwrap_or_default(),
        ]);
        Crl::from_der(&der::sequence([body, algorithm, der::write(der::BIT_STRING, [0, 1])]))
    }

    fn longest_number() -> Option<Vec<u8>> {
        Some(extension(20, false, der::write(der::INTEGER, [0x7f; 20])))
    }

    #[test]
    fn both_versions_and_both_forms_of_time_are_read() {
        for number in [None, longest_number()] {
            let read = crl(vec![entry(1, None)], number).unwrap();
            assert_eq!(read.this_update.to_string(), "2024-01-01T00:00:00Z");
            assert_eq!(read.next_update.unwrap().to_string(), "2050-01-01T00:00:00Z");
            assert_eq!(read.revoked.len(), 1);
        }
    }

    #[test]
    fn an_entry_has_the_issuer_of_the_one_before_it() {
        let other = der::sequence([der::write(der::context(4), name("Other"))]);
        let other_id = directory_name(&other).unwrap();
        let entries =
            vec![entry(1, None), entry(2, Some(extension(29, true, other))), entry(3, None)];
        let read = crl(entries, longest_number()).unwrap();
        for (issuer, serial) in [(read.issuer.id, 1), (other_id, 2), (other_id, 3)] {
            assert!(read.revoked.contains_key(&(issuer, signed::serial(&[serial]))), "{serial}");
        }
        assert!(read.is_indirect);
    }

    #[test]
    fn an_unknown_extension_spoils_the_list_only_if_it_is_critical() {
        for critical in [false, true] {
            let unknown = || Some(extension(99, critical, vec![5, 0]));
            assert_eq!(crl(vec![entry(1, None)], unknown()).is_err(), critical);
            assert_eq!(crl(vec![entry(1, unknown())], longest_number()).is_err(), critical);
        }
    }
}
