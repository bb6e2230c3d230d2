//! `verify-callee`: checks the passport in an answer, and tells the caller who answered.

use std::future::ready;
use std::sync::Arc;

use jiff::Timestamp;

use super::verify::mark_answer;
use super::vvp::{CalleeVerdict, caller_goal, context, is_answer};
use super::{BoxFuture, Call, EarlyMedia, Finding, Flow, Step};
use crate::evidence::Check;
use crate::number::Number;
use crate::sip::{Address, Edit, Message, Name, body};
use crate::stir::Verstat;
use crate::stir::rcd::call_info::{self, Style};
use crate::vvp::{Binding, CalleeAction, Direction, PeerSettings, Status, Verdict, Verifier, sdp};

/// The most early dialogs whose verdicts are kept for one call.
const MAX_FORKS: usize = 16;

pub struct VerifyCallee {
    pub verifier: Arc<Verifier>,
    /// Of the peer that answers.
    pub settings: PeerSettings,
    /// Of the peer that calls.
    pub style: Style,
}

#[derive(Debug, Clone)]
struct Progress {
    invited_at: Timestamp,
    /// By To tag: a 200 may repeat an 18x's passport after its `exp`, or have no SDP at all.
    forks: Vec<(Vec<u8>, Verdict)>,
}

impl Finding for Progress {
    fn checks(&self) -> Vec<Check> {
        Vec::new()
    }
}

impl Step for VerifyCallee {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        if call.is_invite() {
            call.findings.insert(Progress { invited_at: call.now, forks: Vec::new() });
        }
        Box::pin(ready(Flow::Continue))
    }

    fn wants(&self, call: &Call, response: &Message) -> bool {
        is_answer(call, response)
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        Box::pin(async move {
            // Only what the dossier backs may be shown as the callee's brand.
            if !call.to.trusted {
                call_info::remove(response);
            }
            let verdict = self.judge(call, response).await?;
            self.mark(call, response, &verdict);
            call.findings.insert(CalleeVerdict(verdict));
            None
        })
    }
}

impl VerifyCallee {
    /// None for ringing that says nothing of who will answer.
    async fn judge(&self, call: &mut Call, response: &Message) -> Option<Verdict> {
        let tag = response.tag(Name::To).unwrap_or_default();
        let progress = call.findings.get::<Progress>()?;
        let earlier =
            progress.forks.iter().find(|(known, _)| known == tag).map(|(_, verdict)| verdict);
        let absent = || Verdict::absent(Direction::Callee, call.now);
        let token = match body::sdp(response) {
            Some(part) => sdp::passport(part.content),
            None if earlier.is_none() && response.status() < Some(200) => return None,
            None => earlier.and_then(|verdict| verdict.token.as_deref()),
        };
        let same = earlier.filter(|verdict| verdict.token.as_deref() == token);
        if let Some(settled) = same.filter(|verdict| self.verifier.still_stands(verdict, call.now))
        {
            return Some(settled.clone());
        }
        let verdict = match token {
            None => absent(),
            Some(token) => {
                let goal = caller_goal(call);
                let binding = Binding::Callee {
                    call_id: call.request.call_id(),
                    cseq: call.request.cseq().map_or(0, |(number, _)| number),
                    called: called(call),
                    invited_at: progress.invited_at,
                    caller_goal: goal.as_deref(),
                };
                let mut context = context(call, &call.to.name, &self.settings);
                context.received_at = same.map_or(call.now, |first| first.at);
                Box::pin(self.verifier.verify(token, &binding, &context)).await
            }
        };
        let forks = &mut call.findings.get_mut::<Progress>()?.forks;
        forks.retain(|(known, _)| known != tag);
        if forks.len() < MAX_FORKS {
            forks.push((tag.to_vec(), verdict.clone()));
        }
        Some(verdict)
    }

    fn mark(&self, call: &Call, response: &mut Message, verdict: &Verdict) {
        let status = verdict.status();
        let verstat = match self.settings.for_callee(status) {
            CalleeAction::Mark => status.verstat(),
            CalleeAction::Fail => Verstat::Failed,
            CalleeAction::Ignore => return,
        };
        if let Some(proven) = called(call).filter(|_| status == Status::Valid) {
            assert_only(proven, call, response);
        }
        mark_answer(response, verstat);
        if let Some(card) = verdict.card() {
            call_info::remove(response);
            call_info::write(response, card, self.style);
        }
    }
}

/// The number that the callee has to prove.
fn called(call: &Call) -> Option<Number> {
    let to = || call.request.address(Name::To).and_then(|to| call.number(&to.uri));
    call.called.filter(Number::is_global).or_else(to)
}

/// The passport proves one number, so no other may stand beside the verstat.
fn assert_only(proven: Number, call: &Call, response: &mut Message) {
    let is_proven = |address: Option<Address<'_>>| {
        address.and_then(|one| call.number(&one.uri)) == Some(proven)
    };
    response.edit_values(Name::PAssertedIdentity, |value| match is_proven(Address::parse(value)) {
        true => Edit::Keep,
        false => Edit::Remove,
    });
    if response.header(Name::PAssertedIdentity).is_none() && !is_proven(response.address(Name::To))
    {
        response.push(Name::PAssertedIdentity, format!("<tel:{}>", proven.e164()));
    }
}
