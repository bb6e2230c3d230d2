//! One edition of a CRL file or a trust list, and the check of who signed it.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::cert::crl::Crl;
use crate::cert::trust_list::TrustList;
use crate::cert::{Certificate, chain, path};
use crate::input::pem::{self, Contents};
use crate::input::{Problem, text};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Crl,
    TrustList,
}

/// A list as text, with the certificates that were fetched to check it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Document {
    body: String,
    pub signer_pem: String,
}

pub struct Edition {
    pub document: Document,
    pub anchors: Vec<Arc<Certificate>>,
    pub crls: Vec<Arc<Crl>>,
    /// Grows from one edition to the next.
    pub order: i64,
    pub expires: Option<Timestamp>,
    pub warning: Option<String>,
}

impl Edition {
    pub fn has_the_issuers_of(&self, earlier: &Self) -> bool {
        earlier.crls.iter().all(|old| self.crls.iter().any(|new| new.issuer.id == old.issuer.id))
    }
}

/// Who may sign a list.
pub struct Authorities<'a> {
    pub anchors: &'a [Arc<Certificate>],
    pub policy_roots: &'a [Arc<Certificate>],
    /// It came from a file or over HTTPS, so nobody but its publisher chose its content.
    pub source_is_secure: bool,
}

pub struct Refusal {
    pub why: String,
    /// Where to fetch the certificate that may remove the objection.
    pub signer_url: Option<String>,
}

impl From<String> for Refusal {
    fn from(why: String) -> Self {
        Self { why, signer_url: None }
    }
}

impl Document {
    pub fn new(kind: Kind, bytes: &[u8]) -> Result<Self, Problem> {
        if kind == Kind::TrustList {
            return Ok(Self { body: text::decode(bytes).into_owned(), signer_pem: String::new() });
        }
        let contents = Contents::parse(bytes)?;
        let crls = contents.require(pem::Kind::Crl)?;
        let signers = contents.all(pem::Kind::Certificate);
        Ok(Self {
            body: crls.iter().map(|der| pem::encode("X509 CRL", der)).collect(),
            signer_pem: signers.map(|der| pem::encode("CERTIFICATE", der)).collect(),
        })
    }

    #[must_use]
    pub fn signed_by(self, signer_pem: String) -> Self {
        Self { signer_pem, ..self }
    }

    pub fn has_same_body(&self, other: &Self) -> bool {
        self.body == other.body
    }

    pub fn open(
        self,
        kind: Kind,
        by: &Authorities<'_>,
        now: Timestamp,
    ) -> Result<Edition, Refusal> {
        let contents = Contents::parse(self.signer_pem.as_bytes());
        let offered = contents.and_then(|found| chain::certificates(&found)).unwrap_or_default();
        match kind {
            Kind::Crl => self.open_crls(&offered, by, now),
            Kind::TrustList => self.open_trust_list(&offered, by, now),
        }
    }

    fn open_trust_list(
        self,
        offered: &[Arc<Certificate>],
        by: &Authorities<'_>,
        now: Timestamp,
    ) -> Result<Edition, Refusal> {
        let list = TrustList::parse(self.body.as_bytes())?;
        let at = now.min(list.expires);
        if let Err(why) = vouch(offered, by.policy_roots, at, |signer| list.is_signed_by(signer)) {
            return Err(Refusal { why, signer_url: list.signer_url });
        }
        let warning = (list.unreadable > 0)
            .then(|| format!("{} of its entries are not certificates", list.unreadable));
        let (order, expires) = (list.sequence, Some(list.expires));
        Ok(Edition { document: self, anchors: list.anchors, crls: vec![], order, expires, warning })
    }

    fn open_crls(
        self,
        offered: &[Arc<Certificate>],
        by: &Authorities<'_>,
        now: Timestamp,
    ) -> Result<Edition, Refusal> {
        let contents = Contents::parse(self.body.as_bytes()).map_err(|problem| problem.message)?;
        let (mut crls, mut warning) = (Vec::new(), None);
        for der in contents.all(pem::Kind::Crl) {
            let mut crl = Crl::from_der(der)?;
            let signer = authenticate(&crl, offered, by, now)
                .map_err(|why| Refusal { why, signer_url: crl.signer_url.clone() })?;
            crl.is_authenticated = signer.is_some();
            // A CA may keep a key of its own for CRLs (RFC 5280 5.1.1.3), which no path holds.
            crl.is_indirect |= signer.is_some_and(|signer| !signer.is_ca);
            if crl.is_indirect && !crl.is_authenticated {
                let issuer = &crl.issuer;
                warning = Some(format!("it is used, but the signature of {issuer} is not checked"));
            }
            crls.push(Arc::new(crl));
        }
        let order = crls.iter().map(|crl| crl.this_update.as_second()).max().unwrap_or(0);
        let expires = crls.iter().filter_map(|crl| crl.next_update).min();
        Ok(Edition { document: self, anchors: Vec::new(), crls, order, expires, warning })
    }
}

/// The signer, if it is known. A CRL whose signer is not known is taken on the word of a
/// secure source: it can only revoke, and to drop it would pass the certificates that it lists.
fn authenticate(
    crl: &Crl,
    offered: &[Arc<Certificate>],
    by: &Authorities<'_>,
    now: Timestamp,
) -> Result<Option<Arc<Certificate>>, String> {
    let pinned = crl.is_indirect && !by.policy_roots.is_empty();
    let roots = [by.policy_roots, if pinned { &[] } else { by.anchors }].concat();
    let at = now.max(crl.this_update).min(crl.next_update.unwrap_or(Timestamp::MAX));
    let why = match vouch(offered, &roots, at, |signer| crl.is_signed_by(signer)) {
        Ok(signer) => return Ok(Some(signer)),
        Err(why) => why,
    };
    let known = || offered.iter().chain(&roots);
    let is_damaged = known().any(|c| crl.names(c)) && !known().any(|c| crl.is_signed_by(c));
    if pinned || is_damaged || !by.source_is_secure { Err(why) } else { Ok(None) }
}

/// Looks for a certificate that `signed` the list and is valid under one of `roots`.
fn vouch(
    offered: &[Arc<Certificate>],
    roots: &[Arc<Certificate>],
    at: Timestamp,
    signed: impl Fn(&Certificate) -> bool,
) -> Result<Arc<Certificate>, String> {
    let mut why = "no trusted certificate has signed it".to_owned();
    for signer in offered.iter().chain(roots).filter(|certificate| signed(certificate)) {
        match path::find(signer, offered, roots, at, |_| Ok(())) {
            Ok(()) => return Ok(signer.clone()),
            Err(rejection) => why = format!("its signer is not accepted: {rejection}"),
        }
    }
    Err(why)
}
