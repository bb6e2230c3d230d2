//! The anchors and CRLs that are in force at one moment, and their verdict on a chain.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::Timestamp;

use super::crl::Crl;
use super::path::{self, Flaw, Path};
use super::signer::{FetchedScopes, Revocation};
use super::{Certificate, Chain, Fault, ListStatus, Rejection, Signer, StaleLists};

pub struct Trust {
    /// Differs from that of every other value in this process, so that verdicts can be kept.
    pub edition: u64,
    pub anchors: Vec<Arc<Certificate>>,
    pub lists: Vec<ListStatus>,
    crls: Vec<Arc<Crl>>,
    stale_lists: StaleLists,
}

impl Trust {
    pub fn new(
        anchors: Vec<Arc<Certificate>>,
        crls: Vec<Arc<Crl>>,
        lists: Vec<ListStatus>,
        stale_lists: StaleLists,
    ) -> Self {
        static EDITIONS: AtomicU64 = AtomicU64::new(0);
        let edition = EDITIONS.fetch_add(1, Ordering::Relaxed);
        Self { edition, anchors, lists, crls, stale_lists }
    }

    pub fn judge(
        &self,
        chain: &Chain,
        fetched: &FetchedScopes,
        now: Timestamp,
    ) -> Result<Signer, Rejection> {
        path::find(chain.leaf(), chain.certificates(), &self.anchors, now, |path| {
            let revocation = self.revocation(path, now)?;
            let mut signer = Signer::new(path, fetched)?;
            signer.revocation = revocation;
            Ok(signer)
        })
    }

    /// The Unix seconds around `now` in which nothing that [`Self::judge`] reads begins or ends.
    pub fn steady_span(&self, chain: &Chain, now: Timestamp) -> Range<i64> {
        let certificates = chain.certificates().iter().chain(&self.anchors);
        let edges = certificates
            .flat_map(|c| [c.not_before.as_second(), c.not_after.as_second() + 1])
            .chain(self.lists.iter().filter_map(|list| Some(list.expires?.as_second() + 1)));
        edges.fold(i64::MIN..i64::MAX, |span, edge| match edge <= now.as_second() {
            true => span.start.max(edge)..span.end,
            false => span.start..span.end.min(edge),
        })
    }

    fn revocation(&self, path: &Path, now: Timestamp) -> Result<Revocation, Flaw> {
        let mut doubt = self.lists.iter().find_map(|list| list.fault(now));
        let mut covered = false;
        for (at, certificate) in path.iter().enumerate() {
            let issuer = path.get(at + 1).or_else(|| self.anchor_above(certificate));
            for crl in &self.crls {
                // Two CAs may share a name, so only the key tells whose list a direct one is.
                match issuer.filter(|issuer| crl.names(issuer)) {
                    _ if crl.is_indirect => {}
                    Some(issuer) if crl.is_signed_by(issuer) => {}
                    Some(_) if !crl.is_authenticated => {
                        doubt = Some(format!("the CRL of {} is not signed by that CA", crl.issuer));
                        continue;
                    }
                    _ => continue,
                }
                covered |= at == 0 && !crl.is_partial;
                if let Some(since) = crl.revoked_at(certificate) {
                    return Err((at, Fault::Revoked { at: since, by: crl.issuer.to_string() }));
                }
            }
        }
        match doubt {
            Some(why) if self.stale_lists == StaleLists::Fail => Err((0, Fault::StaleList(why))),
            Some(why) => Ok(Revocation::Doubtful(why)),
            None if covered => Ok(Revocation::NotListed),
            None => Ok(Revocation::NoList),
        }
    }

    /// A path ends at an intermediate that is an anchor, but the root above can still revoke it.
    fn anchor_above(&self, anchor: &Certificate) -> Option<&Arc<Certificate>> {
        if anchor.subject.id == anchor.issuer.id {
            return None;
        }
        let mut named = self.anchors.iter().filter(|above| above.is_named_by(anchor));
        named.find(|above| above.has_signed(&anchor.signed).is_ok())
    }
}
