//! The `screen` step: decides whether a request may pass, and answers 608 or 603+ if not.

mod decide;
mod finding;
mod learn;

pub use decide::Policy;
pub use finding::{Block, BlockReason, Decision, Exemption, Failure, Screening};
pub use learn::Callers;

use std::future::ready;
use std::sync::Arc;

use super::emergency::{Urgency, urgency};
use super::verify::Verdict;
use super::{BoxFuture, Call, Dialog, EarlyMedia, Flow, Step};
use crate::redress::rule::{Proof, Standing};
use crate::redress::settings::CardFor;
use crate::redress::{headers, notice};
use crate::sip::{Message, Name};
use crate::stir::Verstat;

pub struct Screen {
    pub policy: Arc<Policy>,
    pub callers: Callers,
    /// The name of the peer that the route's requests come from.
    pub peer: String,
    pub refusal: Refusal,
    pub dry_run: bool,
    pub ignore_emergency_marks: bool,
}

/// How a blocked caller is answered.
pub enum Refusal {
    /// With the value of Call-Info, unless nobody gets the card.
    Rejected(Option<String>, CardFor),
    NetworkBlocked(notice::Template),
}

impl Screen {
    fn refuse(&self, call: &Call, reason: BlockReason) -> (Block, Box<Message>) {
        let redress_id = notice::new_id();
        let (status, phrase, contact) = match &self.refusal {
            Refusal::Rejected(call_info, card_for) => {
                let earned = match card_for {
                    CardFor::AllButFailed => proof(call).verdict != Standing::Failed,
                    CardFor::Verified => proof(call).verdict == Standing::Passed,
                    CardFor::None => false,
                };
                let call_info = call_info.clone().filter(|_| earned);
                (608, "Rejected", call_info.map(|value| (Name::CallInfo, value)))
            }
            Refusal::NetworkBlocked(template) => {
                (603, notice::PHRASE, Some((Name::Reason, template.reason(&redress_id))))
            }
        };
        let mut response = call.response(status, phrase);
        contact.iter().for_each(|(name, value)| response.push(*name, value));
        let with_contact = contact.is_some();
        (Block { reason, redress_id, status, with_contact, dry_run: self.dry_run }, response)
    }
}

impl Step for Screen {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        Box::pin(async move {
            if let Some(urgency) = urgency(call, call.findings.get(), self.ignore_emergency_marks) {
                let exemption = match urgency {
                    Urgency::Emergency => Exemption::Emergency,
                    Urgency::PsapCallback => Exemption::PsapCallback,
                };
                call.findings.insert(Screening::new(Decision::Allowed(exemption), None));
                if call.is_invite() {
                    self.callers.remember(call);
                }
                return Flow::Continue;
            }
            let (ruling, failure) = self.policy.decide(call).await;
            let (decision, answer) = match ruling {
                Ok(exemption) => (exemption.map_or(Decision::Passed, Decision::Allowed), None),
                Err(reason) => {
                    let (block, answer) = self.refuse(call, reason);
                    (Decision::Blocked(block), Some(answer).filter(|_| !self.dry_run))
                }
            };
            call.findings.insert(Screening::new(decision, failure));
            if answer.is_none() && call.is_invite() {
                self.callers.remember(call);
            }
            answer.map_or(Flow::Continue, Flow::Answer)
        })
    }

    fn wants(&self, _call: &Call, response: &Message) -> bool {
        response.status() >= Some(300)
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        self.callers.forget(call.request.call_id());
        if headers::says_unwanted(response) {
            learn::from_response(self, call);
        }
        Box::pin(ready(None))
    }

    fn on_dialog(&self, dialog: &Dialog<'_>, message: &mut Message) {
        if !message.is_request() || message.method() != "BYE" {
            return;
        }
        let parties = self.callers.forget(dialog.call_id);
        // A caller cannot speak for the callee.
        if dialog.from_callee && headers::says_unwanted(message) {
            learn::from_bye(self, dialog, message, parties);
        }
    }
}

/// What `verify` found, whatever verstat the peer's settings made of it.
pub(super) fn proof(call: &Call) -> Proof<'_> {
    match call.findings.get::<Verdict>() {
        Some(found) if found.reason.is_failure() || found.verstat == Verstat::Failed => {
            Proof { verdict: Standing::Failed, ..Proof::default() }
        }
        Some(found) if found.verstat == Verstat::Passed || found.spc.is_some() => Proof {
            verdict: Standing::Passed,
            attestation: found.attest.map(|level| level.as_str()),
            spc: found.spc.as_deref(),
            origid: found.origid.as_deref(),
        },
        _ => Proof::default(),
    }
}
