//! A certificate that is accepted, and what it may sign.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::certificate::Usage;
use super::path::{Flaw, Path};
use super::{Certificate, Coverage, Fault, Scope, Violation};
use crate::evidence::Check;
use crate::jose::VerifyingKey;

/// The TNAuthLists that a chain holds by reference, each after its URL.
pub(super) type FetchedScopes = [(String, Arc<Scope>)];

#[derive(Debug)]
pub struct Signer {
    key: VerifyingKey,
    /// From the signer to the anchor.
    path: Vec<Arc<Certificate>>,
    /// The signer's, then its parents'. Never empty.
    scopes: Vec<Arc<Scope>>,
    pub(super) revocation: Revocation,
}

/// What the CRLs could say of a path that none of them lists.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Revocation {
    NoList,
    NotListed,
    /// With what is missing or out of date.
    Doubtful(String),
}

impl Signer {
    /// Applies STIR's rules to a path that is valid by RFC 5280.
    pub(super) fn new(path: &Path, fetched: &FetchedScopes) -> Result<Self, Flaw> {
        let leaf = &path[0];
        // RFC 9060 4. One that is a trust anchor itself is the operator's own choice.
        if leaf.is_ca && path.len() > 1 {
            return Err((0, Fault::NotForSigning("it is a CA's")));
        }
        if !leaf.may(Usage::DigitalSignature) {
            return Err((0, Fault::NotForSigning("its keyUsage lacks digitalSignature")));
        }
        let scopes = scopes(path, fetched)?;
        let key = leaf.signing_key().ok_or((0, Fault::KeyType))?;
        Ok(Self { key, path: path.to_vec(), scopes, revocation: Revocation::NoList })
    }

    pub fn key(&self) -> &VerifyingKey {
        &self.key
    }

    /// The service provider code in the signer's own certificate.
    pub fn spc(&self) -> Option<&str> {
        self.scope().spc()
    }

    /// Its own code, or that of the nearest provider that delegated to it.
    pub fn provider(&self) -> Option<&str> {
        self.scopes.iter().find_map(|scope| scope.spc())
    }

    /// The subject's common name, safe to print.
    pub fn name(&self) -> Option<&str> {
        self.path[0].name()
    }

    pub fn organization(&self) -> Option<&str> {
        self.path[0].subject.organization.as_deref()
    }

    /// Whether its issuer has a TNAuthList too (RFC 9060 4).
    pub fn is_delegate(&self) -> bool {
        self.scopes.len() > 1
    }

    pub fn scope(&self) -> &Scope {
        &self.scopes[0]
    }

    /// `number` is canonical: digits with no plus.
    pub fn coverage(&self, number: &str) -> Coverage {
        self.scope().coverage(number)
    }

    pub fn has_constraints(&self) -> bool {
        self.path[0].constraints.is_some()
    }

    /// Whether the certificate lists the values that this claim may have.
    pub fn fixes_claim(&self, claim: &str) -> bool {
        let mut permitted = self.path[0].constraints.iter().flat_map(|all| &all.permitted);
        permitted.any(|(name, _)| name == claim)
    }

    /// Judges a PASSporT's payload by the certificate's claim constraints.
    pub fn check_claims(&self, claims: &Map<String, Value>) -> Result<(), Violation> {
        self.path[0].constraints.as_ref().map_or(Ok(()), |constraints| constraints.check(claims))
    }

    pub fn check(&self) -> Check {
        let anchor = self.path.len() - 1;
        let links = self.path.iter().enumerate().map(|(place, certificate)| {
            let role = match place {
                0 => "signer",
                _ if place == anchor => "trust anchor",
                _ => "issuer",
            };
            Check::passed(role, describe(certificate))
        });
        let mut parts: Vec<_> = links.collect();
        let scopes: Vec<_> = self.scopes.iter().map(ToString::to_string).collect();
        parts.push(Check::passed("TNAuthList", scopes.join(", delegated from ")));
        let constraints = self.path[0].constraints.as_ref();
        parts.extend(constraints.map(|rules| Check::note("claim constraints", rules.to_string())));
        parts.push(match &self.revocation {
            Revocation::NoList => Check::unchecked("revocation", "no full CRL is given for its CA"),
            Revocation::NotListed => Check::passed("revocation", "no CRL lists any of the path"),
            Revocation::Doubtful(why) => {
                Check::unchecked("revocation", format!("nothing of the path is listed, but {why}"))
            }
        });
        let (signer, root) = (&self.path[0].subject, &self.path[anchor].subject);
        let detail = format!("{signer} speaks for {}, under {root}", self.scope());
        Check::passed("certificate", detail).with_parts(parts)
    }
}

/// Each TNAuthList from the signer's up to the highest, each within the next (RFC 9060 4).
fn scopes(path: &Path, fetched: &FetchedScopes) -> Result<Vec<Arc<Scope>>, Flaw> {
    let highest = path.iter().rposition(|certificate| certificate.has_scope()).unwrap_or(0);
    let own = |at: usize| scope_of(&path[at], fetched).map_err(|fault| (at, fault));
    let scopes = (0..=highest).map(own).collect::<Result<Vec<_>, _>>()?;
    for at in 0..highest {
        // RFC 9060 6 and 7
        if path[at].issuer_key_id.is_none() || path[at].issuer_key_id != path[at + 1].key_id {
            return Err((at, Fault::Malformed("a delegate must name its parent's key identifier")));
        }
        if let Some(excess) = scopes[at].excess_over(&scopes[at + 1]) {
            return Err((at, Fault::ScopeExceeded(excess)));
        }
    }
    Ok(scopes)
}

fn scope_of(certificate: &Certificate, fetched: &FetchedScopes) -> Result<Arc<Scope>, Fault> {
    let Some(url) = &certificate.scope_url else {
        return certificate.scope.clone().ok_or(Fault::NoScope);
    };
    let (_, listed) = fetched.iter().find(|(at, _)| at == url).ok_or(Fault::ScopeNotFetched)?;
    Ok(match &certificate.scope {
        Some(own) => Arc::new(Scope::clone(own).union(listed)),
        None => listed.clone(),
    })
}

pub(super) fn describe(certificate: &Certificate) -> String {
    let Certificate { subject, not_before, not_after, .. } = certificate;
    let owner = subject.organization.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
    let serial: String = certificate.serial.iter().take(32).map(|b| format!("{b:02X}")).collect();
    format!("{subject}{owner}, serial {serial:0>2}, valid from {not_before} to {not_after}")
}
