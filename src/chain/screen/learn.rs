//! Learns from a callee's 607 (RFC 8197): in a response, or in the Reason of its BYE.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard};

use super::{Decision, Exemption, Screen, Screening, proof};
use crate::chain::verify::{Verdict, signalling};
use crate::chain::{Call, Dialog, Mode};
use crate::mutex::lock;
use crate::number::{Number, Plan};
use crate::redress::analytics::{Event, Kind};
use crate::redress::rule::{Proof, Standing};
use crate::redress::unwanted::Weight;
use crate::sip::{Message, Name, Uri};
use crate::stir::Token;

const SHARDS: usize = 64;
/// For each shard and generation: at least 262,144 calls are remembered, and at most twice that.
const GENERATION: usize = 4096;
const MAX_URI_BYTES: usize = 200;

/// The two ends of a call as reports name them: a number, or else a URI (RFC 8224 8.5).
pub(super) struct Parties {
    pub caller: Option<String>,
    pub callee: Option<String>,
}

impl Parties {
    pub fn of(call: &Call) -> Self {
        let from = || party(&call.request.address(Name::From)?.uri, &call.plan);
        let to = || party(&call.request.uri()?, &call.plan);
        Self {
            caller: call.calling.map(|number| number.e164()).or_else(from),
            callee: call.called.map(|number| number.e164()).or_else(to),
        }
    }

    pub fn event<'a>(&'a self, kind: Kind, call: &'a Call, call_id: &'a str) -> Event<'a> {
        Event {
            event: kind,
            time: call.now,
            call_id,
            method: call.request.method(),
            peer: &call.from.name,
            source: Some(call.source),
            caller: self.caller.as_deref(),
            callee: self.callee.as_deref(),
            proof: proof(call),
        }
    }
}

/// None for an anonymous URI, which many callers share (RFC 8197 4).
fn party(uri: &Uri<'_>, plan: &Plan) -> Option<String> {
    let user = uri.subscriber()?;
    if let Some(number) = plan.canonical(uri.user) {
        return Some(number.e164());
    }
    let name = format!("{}:{user}@{}", uri.scheme, uri.host.name).to_ascii_lowercase();
    let hidden = ["anonymous", "unavailable", "unknown", "restricted", "private", "withheld"];
    let is_shared =
        name.ends_with(".invalid") || hidden.iter().any(|h| user.eq_ignore_ascii_case(h));
    (!is_shared && name.len() <= MAX_URI_BYTES).then_some(name)
}

/// What a BYE does not repeat about its call.
#[derive(Debug, Clone, Copy)]
pub(super) struct Remembered {
    calling: Option<Number>,
    called: Option<Number>,
    verdict: Standing,
    weight: Weight,
    urgent: bool,
}

/// The calls in progress, by Call-ID. When a generation is full, the one before it is forgotten.
#[derive(Clone)]
pub struct Callers {
    hasher: RandomState,
    shards: Arc<[Mutex<Generations>]>,
}

type Generations = [HashMap<u64, Remembered>; 2];

impl Default for Callers {
    fn default() -> Self {
        Self { hasher: RandomState::new(), shards: (0..SHARDS).map(|_| Mutex::default()).collect() }
    }
}

impl Callers {
    pub(super) fn remember(&self, call: &Call) {
        // A redirect's call goes on elsewhere, and its BYE with it.
        if call.mode == Mode::Redirect {
            return;
        }
        let (calling, called) = (call.calling, call.called);
        let (verdict, weight) = (proof(call).verdict, weight(call));
        let urgent = call.findings.get::<Screening>().is_some_and(is_urgent);
        let remembered = Remembered { calling, called, verdict, weight, urgent };
        self.insert(call.request.call_id(), remembered);
    }

    pub(super) fn forget(&self, call_id: &[u8]) -> Option<Remembered> {
        let (key, mut shard) = self.shard(call_id);
        shard.iter_mut().filter_map(|calls| calls.remove(&key)).reduce(|newer, _| newer)
    }

    fn insert(&self, call_id: &[u8], call: Remembered) {
        let (key, mut shard) = self.shard(call_id);
        if shard[0].len() == GENERATION {
            shard.swap(0, 1);
            shard[0].clear();
        }
        shard[0].insert(key, call);
    }

    fn shard(&self, call_id: &[u8]) -> (u64, MutexGuard<'_, Generations>) {
        let key = self.hasher.hash_one(call_id);
        (key, lock(&self.shards[key as usize % SHARDS]))
    }
}

/// Such a call is never reported.
fn is_urgent(screening: &Screening) -> bool {
    matches!(screening.decision, Decision::Allowed(Exemption::Emergency | Exemption::PsapCallback))
}

pub(super) fn from_response(screen: &Screen, call: &mut Call) {
    let Some(screening) = call.findings.get_mut::<Screening>() else { return };
    let repeated = std::mem::replace(&mut screening.unwanted, true);
    if !repeated && !is_urgent(screening) && !call.rehearsal {
        let (parties, call_id) =
            (Parties::of(call), String::from_utf8_lossy(call.request.call_id()));
        report(screen, &parties.event(Kind::Unwanted, call, &call_id), weight(call));
    }
}

/// A call that this node does not remember is known by the BYE's To and From, as unverified.
pub(super) fn from_bye(
    screen: &Screen,
    dialog: &Dialog<'_>,
    bye: &Message,
    call: Option<Remembered>,
) {
    if call.is_some_and(|call| call.urgent) {
        return;
    }
    let named = |number: Option<Number>, name| {
        let written = || party(&bye.address(name)?.uri, &screen.policy.plan);
        number.map(|number| number.e164()).or_else(written)
    };
    let caller = named(call.and_then(|call| call.calling), Name::To);
    let callee = named(call.and_then(|call| call.called), Name::From);
    let verdict = call.map(|call| call.verdict).unwrap_or_default();
    let event = Event {
        event: Kind::Unwanted,
        time: dialog.now,
        call_id: &String::from_utf8_lossy(dialog.call_id),
        method: "BYE",
        peer: &screen.peer,
        source: None,
        caller: caller.as_deref(),
        callee: callee.as_deref(),
        proof: Proof { verdict, ..Proof::default() },
    };
    report(screen, &event, call.map_or(Weight::Unverified, |call| call.weight));
}

/// Whoever got hold of one token could otherwise send it to callee after callee in its owner's name.
fn weight(call: &Call) -> Weight {
    let counts_for_all =
        |verdict: &Verdict| verdict.vouches_for_number() && is_for_callee(call, verdict);
    match call.findings.get::<Verdict>() {
        Some(verdict) if verdict.replayed => Weight::Unverified,
        verdict => match Weight::of(&proof(call)) {
            // A trusted peer's bare verstat may stand for any attestation.
            Weight::Attested if !verdict.is_some_and(counts_for_all) => Weight::Verified,
            weight => weight,
        },
    }
}

/// Whether the proof is about the Request-URI, by which callees are counted. A token is compared
/// with To, and a copy that keeps the Call-ID and the From tag is no replay wherever it is sent.
fn is_for_callee(call: &Call, verdict: &Verdict) -> bool {
    let to = call.request.address(Name::To).and_then(|to| call.number(&to.uri));
    if to.is_some() && to == call.called {
        return true;
    }
    let signalling = signalling(call);
    let mut valid = verdict.tokens.iter().filter_map(Token::valid);
    valid.any(|passport| signalling.is_target(&passport.dest))
}

fn report(screen: &Screen, event: &Event<'_>, weight: Weight) {
    if let Some((caller, callee)) = event.caller.zip(event.callee) {
        screen.policy.reports.record(caller, callee, weight, event.time);
    }
    screen.policy.analytics.iter().for_each(|service| service.tell(event));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_that_never_end_are_forgotten_oldest_first() {
        let callers = Callers::default();
        let (verdict, weight) = (Standing::Passed, Weight::Attested);
        let call = Remembered { calling: None, called: None, verdict, weight, urgent: false };
        let ids = (0u32..)
            .map(u32::to_be_bytes)
            .filter(|id| callers.shard(id).0.is_multiple_of(SHARDS as u64));
        let ids: Vec<_> = ids.take(2 * GENERATION + 1).collect();
        ids.iter().for_each(|id| callers.insert(id, call));
        let known =
            [GENERATION - 1, GENERATION, GENERATION].map(|n| callers.forget(&ids[n]).is_some());
        assert_eq!(known, [false, true, false]);
    }

    #[test]
    fn a_party_is_its_number_or_its_uri_and_never_anonymous() {
        let long = format!("sip:{}@a.net", "b".repeat(MAX_URI_BYTES));
        let named = |uri| party(&Uri::parse(uri).unwrap(), &Plan::default());
        assert_eq!(named("sip:(202)555-0101;npdi@a.net").unwrap(), "+12025550101");
        assert_eq!(named("sip:Bob:secret@A.net:5060;x").unwrap(), "sip:bob@a.net");
        assert_eq!((named("sip:Anonymous@a.net"), named("sip:x@anonymous.invalid")), (None, None));
        assert_eq!((named("sip:Withheld@a.net"), named(&long)), (None, None));
    }
}
