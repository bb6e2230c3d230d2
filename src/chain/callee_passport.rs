//! `callee-passport`: adds the callee's VVP passport to the SDP of its answer.
//!
//! A description that is sent again under the same `o=` line must be the same (RFC 3264 8). So a
//! call has one passport, and each dialog remembers it for as long as that description may recur.

use std::future::ready;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::vvp::{CalleeSigning, Signing, caller_goal, has_room, is_answer};
use super::{BoxFuture, Call, Dialog, EarlyMedia, Finding, Step};
use crate::evidence::Check;
use crate::sip::{Message, Name, body};
use crate::vvp::{Signer, Signers, sdp};

const MAX_REMEMBERED_BYTES: u64 = 256 << 20;
/// The most early dialogs that are remembered for one call.
const MAX_FORKS: usize = 16;

pub struct CalleePassport {
    pub signers: Arc<Signers>,
    pub dialogs: Dialogs,
}

/// The dialogs whose callee's descriptions we have edited. It outlives a reload.
#[derive(Clone)]
pub struct Dialogs {
    edited: Cache<u64, Edited>,
    hasher: RandomState,
}

#[derive(Clone)]
struct Edited {
    token: Arc<str>,
    /// The hash of the `o=` line of the last description that was given the passport.
    origin: u64,
    is_answered: bool,
}

/// The keys of a call's early dialogs.
#[derive(Debug, Clone, Default)]
struct Forks(Vec<u64>);

impl Finding for Forks {
    fn checks(&self) -> Vec<Check> {
        Vec::new()
    }
}

impl Dialogs {
    /// A dialog whose BYE never comes is forgotten after `max_age` of silence.
    pub fn new(max_age: Duration) -> Self {
        let edited = Cache::builder()
            .max_capacity(MAX_REMEMBERED_BYTES)
            .weigher(|_, edited: &Edited| 256 + edited.token.len() as u32)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(max_age);
        Self { edited: edited.build(), hasher: RandomState::new() }
    }

    pub fn count(&self) -> u64 {
        self.edited.run_pending_tasks();
        self.edited.entry_count()
    }

    fn key(&self, call_id: &[u8], callee_tag: &[u8]) -> u64 {
        self.hasher.hash_one((call_id, callee_tag))
    }

    fn origin(&self, message: &Message) -> Option<u64> {
        body::sdp(message).map(|part| self.hasher.hash_one(sdp::origin(part.content)))
    }
}

impl Step for CalleePassport {
    fn wants(&self, call: &Call, response: &Message) -> bool {
        is_answer(call, response)
            || response.status() >= Some(300) && call.findings.get::<Forks>().is_some()
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        let key =
            self.dialogs.key(call.request.call_id(), response.tag(Name::To).unwrap_or_default());
        if is_answer(call, response) {
            self.answer(call, response, key);
        }
        if response.status() >= Some(200) {
            let forks = call.findings.get_mut::<Forks>().map(std::mem::take).unwrap_or_default();
            let ended =
                forks.0.into_iter().filter(|fork| *fork != key || response.status() >= Some(300));
            ended.for_each(|fork| self.dialogs.edited.invalidate(&fork));
        }
        Box::pin(ready(None))
    }

    fn on_dialog(&self, dialog: &Dialog<'_>, message: &mut Message) {
        let key = || self.dialogs.key(dialog.call_id, dialog.callee_tag);
        if message.is_request() && message.method() == "BYE" {
            return self.dialogs.edited.invalidate(&key());
        }
        let Some(origin) = dialog.from_callee.then(|| self.dialogs.origin(message)).flatten()
        else {
            return;
        };
        let Some(edited) = self.dialogs.edited.get(&key()) else { return };
        // After the answer, a new version goes without: the passport speaks of the first INVITE.
        if (origin == edited.origin || !edited.is_answered) && own_passport(message).is_none() {
            let _ = add(message, &edited.token);
            self.dialogs.edited.insert(key(), Edited { origin, ..edited });
        }
    }
}

impl CalleePassport {
    fn answer(&self, call: &mut Call, response: &mut Message, key: u64) {
        let is_answered = response.status() >= Some(200);
        let Some(signer) = call.called.and_then(|number| self.signers.covering(&number)) else {
            return note(call, Signing::NoSigner);
        };
        let Some(origin) = self.dialogs.origin(response) else {
            // The description came in a reliable 18x, and must not be offered again.
            if let Some(edited) = self.dialogs.edited.get(&key).filter(|_| is_answered) {
                self.dialogs.edited.insert(key, Edited { is_answered, ..edited });
            }
            return if is_answered {
                note(call, Signing::NoSdp)
            };
        };
        if let Some(token) = own_passport(response) {
            return note(call, Signing::Kept(token.to_owned()));
        }
        let token = token(call, signer);
        if let Err(why) = add(response, &token) {
            return note(call, why);
        }
        if !matches!(call.findings.get(), Some(CalleeSigning(Signing::Signed { .. }))) {
            let signed = Signing::Signed { token: token.to_string(), at: call.now };
            call.findings.insert(CalleeSigning(signed));
        }
        if call.findings.get::<Forks>().is_none() && !is_answered {
            call.findings.insert(Forks::default());
        }
        if let Some(Forks(forks)) = call.findings.get_mut().filter(|_| !is_answered) {
            match forks.contains(&key) {
                false if forks.len() == MAX_FORKS => return,
                false => forks.push(key),
                true => {}
            }
        }
        if !call.rehearsal {
            self.dialogs.edited.insert(key, Edited { token, origin, is_answered });
        }
    }
}

/// The call's one passport, made when it is first needed.
fn token(call: &Call, signer: &Signer) -> Arc<str> {
    if let Some(CalleeSigning(Signing::Signed { token, .. })) = call.findings.get() {
        return token.as_str().into();
    }
    let call_id = String::from_utf8_lossy(call.request.call_id());
    let cseq = call.request.cseq().map_or(0, |(number, _)| number);
    let goal = signer.settings.goal.as_ref().and_then(|_| caller_goal(call));
    signer.callee_passport((&call_id, cseq), goal.as_deref(), call.now).into()
}

/// A passport that was made stays on record, whatever other forks do.
fn note(call: &mut Call, signing: Signing) {
    if call.findings.get::<CalleeSigning>().is_none_or(|known| known.token().is_none()) {
        call.findings.insert(CalleeSigning(signing));
    }
}

fn own_passport(message: &Message) -> Option<&str> {
    sdp::passport(body::sdp(message)?.content)
}

fn add(message: &mut Message, token: &str) -> Result<(), Signing> {
    has_room(message, token).then_some(()).ok_or(Signing::TooLarge)?;
    sdp::add_passport(message, token).then_some(()).ok_or(Signing::NoSdp)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dialogs_that_never_end_are_forgotten_oldest_first() {
        const WEIGHT: u64 = 1 << 20;
        let dialogs = Dialogs::new(Duration::from_secs(3600));
        let token = "x".repeat(WEIGHT as usize - 256).into();
        let (edited, room) =
            (Edited { token, origin: 0, is_answered: true }, MAX_REMEMBERED_BYTES / WEIGHT);
        (0..=room).for_each(|key| dialogs.edited.insert(key, edited.clone()));
        assert_eq!(dialogs.count(), room);
        assert!(!dialogs.edited.contains_key(&0) && dialogs.edited.contains_key(&room));
    }
}
