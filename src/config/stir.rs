//! Builds `verify`, `call-info`, `sign` and the REST API from the settings.

mod keys;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::task::JoinSet;

use super::certs::Certs;
use super::{Ends, Loader};
use crate::chain::call_info::CallInfo;
use crate::chain::sign::{Branding, Sign};
use crate::chain::verify::{RichCheck, Verify, VvpVerifier};
use crate::chain::{Side, Step, StepName};
use crate::edge::PeerSettings;
use crate::fetch::Fetcher;
use crate::input::Problem;
use crate::mutex::lock;
use crate::number::NumberList;
use crate::ops::api::Api;
use crate::sip::syntax;
use crate::stir::rcd::{Assets, Brands, Checker, Source};
use crate::stir::settings::{PeerVerify, Replays};
use crate::stir::{Attest, Credential, ThirdParty, Verifier};
use keys::Keys;

const REJECTIONS: [u16; 5] = [403, 428, 436, 437, 438];

pub struct Steps {
    verifier: Verifier,
    vvp: Option<Arc<dyn VvpVerifier>>,
    rich: RichCheck,
    branding: Branding,
    keys: Keys,
    /// By peer.
    numbers: BTreeMap<String, Arc<NumberList>>,
    fetcher: Fetcher,
    tasks: Mutex<JoinSet<()>>,
}

impl Steps {
    pub fn load(
        loader: &mut Loader<'_>,
        certs: &Certs,
        vvp: &super::vvp::Steps,
    ) -> Result<Self, Problem> {
        let (file, fetcher) = (loader.file, certs.fetcher.clone());
        let verifier = verifier(loader, certs)?;
        let keys = Keys::load(loader)?;
        let previous = loader.previous.map(|config| &config.features.stir.branding.assets);
        let assets = Assets::new(fetcher.clone(), previous);
        let source = file.rcd.source.as_ref();
        let source = source.map(|source| Source::load(source, loader.dir, fetcher.clone()));
        let source = source.transpose()?.map(Arc::new);
        let inbound = file.rcd.source.as_ref().is_some_and(|source| source.inbound);
        let rich = RichCheck {
            checker: Checker { assets: assets.clone(), digests: file.rcd.digests },
            require_matching_name: file.rcd.require_matching_name,
            source: source.clone().filter(|_| inbound),
        };
        let branding = Branding {
            brands: brands(loader)?,
            assets: assets.clone(),
            own_token: file.rcd.own_token || keys.rcd.is_some(),
            credential: keys.rcd.clone(),
            source,
            verifier: verifier.clone(),
        };
        loader.ops.cache("rich_call_data", move || assets.stats());
        let numbers = peer_numbers(loader)?;
        let (vvp, tasks) = (vvp.verifier(), Mutex::default());
        let steps = Self { verifier, vvp, rich, branding, keys, numbers, fetcher, tasks };
        steps.serve_api(loader)?;
        Ok(steps)
    }

    pub fn start(&self) {
        let mut tasks = lock(&self.tasks);
        if let Some(brands) = self.branding.brands.clone() {
            let assets = self.branding.assets.clone();
            tasks.spawn(async move { brands.keep_warm(&assets).await });
        }
        for credential in self.keys.without_certificate() {
            let fetcher = self.fetcher.clone();
            tasks.spawn(async move { credential.watch(&fetcher).await });
        }
    }

    /// `[sign]`'s key and x5u.
    pub fn credential(&self) -> Option<&Arc<Credential>> {
        self.keys.main.as_ref()
    }

    pub fn step(
        &self,
        name: StepName,
        ends: Ends<'_>,
        loader: &mut Loader<'_>,
    ) -> Result<Arc<dyn Step>, Problem> {
        let (from, to, chain) = (ends.from.1, ends.to.1, &ends.route.chain);
        let place = |step| chain.iter().position(|found| *found == step);
        match name {
            StepName::Sign => Ok(Arc::new(self.sign(ends.from, loader)?)),
            StepName::CallInfo if place(StepName::Verify) > place(StepName::CallInfo) => {
                Err(Problem::new("call-info shows what verify has found", "put verify first"))
            }
            StepName::CallInfo => Ok(Arc::new(CallInfo { from: from.call_info, to: to.call_info })),
            // `explain` has no listener, and can say much of a token without trusting it.
            _ if !self.can_verify() && !loader.file.listen.is_empty() => {
                let remedy = "name the STI-CAs' root certificates in [verify] trust_anchors";
                Err(Problem::new("verify has no trust anchors, so every token would fail", remedy))
            }
            _ => {
                let shows_rich_data = chain.contains(&StepName::CallInfo);
                Ok(Arc::new(Verify {
                    shows_rich_data,
                    ignore_emergency_marks: from.screen.ignore_emergency_marks,
                    ..self.verify(&from.verify, &to.verify, loader)
                }))
            }
        }
    }

    fn can_verify(&self) -> bool {
        self.verifier.certificates.has_anchors() || self.vvp.is_some()
    }

    fn verify(&self, from: &PeerVerify, to: &PeerVerify, loader: &Loader<'_>) -> Verify {
        let diverted_max_age = from.diverted_max_age.unwrap_or(self.verifier.max_age);
        // Read from disk now, and not by the first call.
        loader.store.seen();
        Verify {
            verifier: Verifier { diverted_max_age, ..self.verifier.clone() },
            settings: loader.file.verify.clone(),
            from: from.clone(),
            to: to.clone(),
            vvp: self.vvp.clone(),
            store: loader.store.clone(),
            rich: self.rich.clone(),
            shows_rich_data: false,
            ignore_emergency_marks: false,
        }
    }

    fn sign(
        &self,
        (name, peer): (&str, &PeerSettings),
        loader: &Loader<'_>,
    ) -> Result<Sign, Problem> {
        let credential =
            self.keys.peers.get(name).or(self.credential()).cloned().ok_or_else(|| {
                let remedy = format!("set key and x5u in [sign], or in [peer.{name}.sign]");
                Problem::new("sign has no key, so every call would leave unsigned", remedy)
            })?;
        let usual = if peer.side == Side::Uni { Attest::B } else { Attest::C };
        Ok(Sign {
            priority_credential: self.keys.rph.as_ref().unwrap_or(&credential).clone(),
            numbers: self.numbers.get(name).cloned(),
            fallback: peer.sign.attest.unwrap_or(usual),
            origid: peer.sign.origid.clone().unwrap_or_else(|| origid(name, &credential)),
            settings: peer.sign.clone(),
            branding: self.branding.clone(),
            verify: self.can_verify().then(|| self.verify(&peer.verify, &peer.verify, loader)),
            credential,
        })
    }

    fn serve_api(&self, loader: &mut Loader<'_>) -> Result<(), Problem> {
        let Some(settings) = &loader.file.api else { return Ok(()) };
        if !self.can_verify() && self.keys.main.is_none() {
            let remedy = "set [sign] key and x5u, [verify] trust_anchors, or both";
            return Err(Problem::new("the API could neither sign nor verify", remedy).at("api"));
        }
        let no_peer = PeerVerify::default();
        let mut verify = self.can_verify().then(|| self.verify(&no_peer, &no_peer, loader));
        // A request has no Call-ID to tell a retry from a replay by.
        verify.iter_mut().for_each(|verify| verify.settings.replays = Replays::Ignore);
        let api = Api {
            dialect: settings.dialect,
            plan: loader.plan.clone(),
            deadline: loader.file.edge.deadline,
            verify,
            credential: self.keys.main.clone(),
            priority_credential: self.keys.rph.clone(),
            branding: self.branding.clone(),
        };
        loader.ops.api(api.routes(settings.prefix.as_deref())?);
        Ok(())
    }
}

fn verifier(loader: &Loader<'_>, certs: &Certs) -> Result<Verifier, Problem> {
    let file = loader.file;
    if file.verify.max_age.as_secs() == 0 {
        let remedy = r#"allow a second or more; "60s" is usual"#;
        return Err(Problem::new("every token would be stale", remedy).at("verify.max_age"));
    }
    if file.rcd.source.is_some() && file.rcd.third_party.is_empty() {
        let remedy = "add a [[rcd.third_party]] with the iss of its tokens";
        return Err(Problem::new("none of its tokens would be trusted", remedy).at("rcd.source"));
    }
    let third_party = |(index, settings)| {
        ThirdParty::load(settings, loader.dir).map_err(|p| p.at(format!("rcd.third_party.{index}")))
    };
    Ok(Verifier {
        certificates: certs.verifier.clone(),
        max_age: file.verify.max_age,
        diverted_max_age: file.verify.max_age,
        check_request_uri: file.verify.check_request_uri,
        priority_signers: file.verify.priority_signers.clone(),
        third_parties: file
            .rcd
            .third_party
            .iter()
            .enumerate()
            .map(third_party)
            .collect::<Result<_, _>>()?,
    })
}

fn brands(loader: &mut Loader<'_>) -> Result<Option<Arc<Brands>>, Problem> {
    let Some(path) = &loader.file.rcd.brands else { return Ok(None) };
    let path = loader.dir.join(path);
    let brands = Brands::load(&path, &loader.plan);
    let brands = Arc::new(brands.map_err(|problem| problem.at("rcd.brands"))?);
    if brands.is_empty() {
        loader.warnings.push(Problem::no_entries(&path).at("rcd.brands"));
    }
    let earns_a =
        |peer: &PeerSettings| peer.numbers.is_some() || peer.sign.attest == Some(Attest::A);
    if !loader.file.peer.values().any(earns_a) && loader.file.api.is_none() {
        let message =
            "a brand is signed only with attestation A, and no peer has a list of numbers";
        loader.warnings.push(Problem::new(message, "set [peer.NAME] numbers").at("rcd.brands"));
    }
    let watched = brands.clone();
    let help = "Icons, cards and their files that brands are signed without";
    loader.ops.gauge("brand_assets_missing", help, move || watched.missing());
    Ok(Some(brands))
}

/// Checks each peer's settings, and reads its list.
fn peer_numbers(loader: &mut Loader<'_>) -> Result<BTreeMap<String, Arc<NumberList>>, Problem> {
    let mut lists = BTreeMap::new();
    for (name, peer) in &loader.file.peer {
        let at = |key: &str, problem: Problem| problem.at(format!("peer.{name}.{key}"));
        if let Some(code) = peer.verify.reject.iter().find(|code| !REJECTIONS.contains(code)) {
            let message = format!("{code} is not a code that verification ends in");
            return Err(at(
                "verify.reject",
                Problem::new(message, format!("choose from {REJECTIONS:?}")),
            ));
        }
        if let Some(origid) =
            peer.sign.origid.as_ref().filter(|id| !syntax::is_token(id.as_bytes()))
        {
            let remedy = "write a UUID, as uuidgen prints one";
            return Err(at(
                "sign.origid",
                Problem::new(format!("{origid:?} is not an origid"), remedy),
            ));
        }
        if let Some(grant) =
            peer.sign.priority.iter().find(|grant| !syntax::is_token(grant.as_bytes()))
        {
            let message = format!("{grant:?} is not a namespace or a priority");
            return Err(at(
                "sign.priority",
                Problem::new(message, r#"write them like ["ets", "wps.2"]"#),
            ));
        }
        if let Some(path) = &peer.numbers {
            let path = loader.dir.join(path);
            let list = NumberList::load(&path, &loader.plan).map_err(|p| at("numbers", p))?;
            if list.is_empty() {
                loader.warnings.push(at("numbers", Problem::no_entries(&path)));
            }
            lists.insert(name.clone(), Arc::new(list));
        }
    }
    Ok(lists)
}

/// A UUID for the peer that every node gives it, for as long as the certificates' host stays.
fn origid(peer: &str, credential: &Credential) -> String {
    let host = credential.x5u.split('/').nth(2).unwrap_or_default();
    let hash = blake3::derive_key("callgate origid 1", [host, " ", peer].concat().as_bytes());
    let mut bytes: [u8; 16] = std::array::from_fn(|index| hash[index]);
    // RFC 9562 5.4.
    (bytes[6], bytes[8]) = (bytes[6] & 0x0f | 0x40, bytes[8] & 0x3f | 0x80);
    let hex = format!("{:032x}", u128::from_be_bytes(bytes));
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}
