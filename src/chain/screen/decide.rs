//! The order in which lists, rules, reports and the analytics service have their say.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::learn::Parties;
use super::{BlockReason, Exemption, Failure, proof};
use crate::chain::Call;
use crate::number::{Number, NumberList, Plan};
use crate::redress::analytics::{Kind, OnFailure, Service};
use crate::redress::rule::{Action, Rule};
use crate::redress::unwanted::{Objection, Reports};
use crate::sip::Name;

/// What the store and the analytics service each get, though the call's deadline is used up.
const RESERVE: Duration = Duration::from_millis(500);

/// What all routes screen by.
pub struct Policy {
    pub plan: Arc<Plan>,
    pub do_not_originate: Vec<NumberList>,
    pub allow: Vec<NumberList>,
    pub block: Vec<NumberList>,
    /// Each with its name.
    pub rules: Vec<(Arc<str>, Rule)>,
    pub reports: Reports,
    pub analytics: Option<Service>,
}

/// `Ok(None)` if nothing spoke for the request or against it.
type Ruling = Result<Option<Exemption>, BlockReason>;

impl Policy {
    pub(super) async fn decide(&self, call: &Call) -> (Ruling, Option<Failure>) {
        match self.by_lists_and_rules(call) {
            Ok(None) if self.analytics.is_some() || self.reports.settings.blocks() => {}
            ruling => return (ruling, None),
        }
        if call.rehearsal {
            return (Ok(None), Some(Failure::NotAsked));
        }
        // Boxed, so that a call that never waits does not pay for the room.
        Box::pin(self.by_asking(call)).await
    }

    fn by_lists_and_rules(&self, call: &Call) -> Ruling {
        // The callee may be shown From, though P-Asserted-Identity names the caller.
        let asserted = call.request.addresses(Name::PAssertedIdentity);
        let written = call.request.address(Name::From).into_iter().chain(asserted);
        let presented = written.filter_map(|address| call.number(&address.uri));
        let presented: Vec<Number> = call.calling.into_iter().chain(presented).collect();
        let find = |lists: &[NumberList], numbers: &[Number]| {
            numbers.iter().copied().find(|number| lists.iter().any(|list| list.contains(number)))
        };
        if let Some(number) = find(&self.do_not_originate, &presented) {
            return Err(BlockReason::DoNotOriginate(number));
        }
        if find(&self.allow, call.calling.as_slice()).is_some() {
            return Ok(Some(Exemption::AllowList));
        }
        if let Some(number) = find(&self.block, &presented) {
            return Err(BlockReason::BlockList(number));
        }
        let proof = proof(call);
        match self.rules.iter().find(|(_, rule)| rule.matches(&proof)) {
            Some((name, rule)) if rule.action == Action::Block => {
                Err(BlockReason::Rule(name.clone()))
            }
            rule => Ok(rule.map(|(name, _)| Exemption::Rule(name.clone()))),
        }
    }

    async fn by_asking(&self, call: &Call) -> (Ruling, Option<Failure>) {
        let parties = Parties::of(call);
        let failure = match self.by_reports(call, &parties).await {
            Ok(Some(Objection::ByCallee)) => return (Err(BlockReason::UnwantedByCallee), None),
            Ok(Some(Objection::ByMany(count))) => {
                return (Err(BlockReason::UnwantedByMany(count)), None);
            }
            unblocked => unblocked.err().map(Failure::Store),
        };
        let Some(service) = &self.analytics else { return (Ok(None), failure) };
        let call_id = String::from_utf8_lossy(call.request.call_id());
        match service.ask(&parties.event(Kind::Screen, call, &call_id), deadline(call)).await {
            Ok(advice) if advice.action == Action::Allow => (Ok(None), failure),
            Ok(advice) => {
                let words = advice.reason.unwrap_or_else(|| "no reason given".into());
                (Err(BlockReason::Analytics(words)), failure)
            }
            Err(error) => {
                let ruling = match service.on_failure {
                    OnFailure::Continue => Ok(None),
                    OnFailure::Block => Err(BlockReason::AnalyticsFailed),
                };
                (ruling, Some(Failure::Analytics(error.to_string())))
            }
        }
    }

    async fn by_reports(
        &self,
        call: &Call,
        parties: &Parties,
    ) -> Result<Option<Objection>, String> {
        let Some(caller) = &parties.caller else { return Ok(None) };
        let asking = self.reports.objection(caller, parties.callee.as_deref(), call.now);
        match tokio::time::timeout_at(deadline(call).into(), asking).await {
            Ok(answer) => answer.map_err(|error| error.to_string()),
            Err(_) => Err("the store did not answer in time".into()),
        }
    }
}

/// The caller chooses the hosts that `verify` waits for, and must not get past `screen` by a slow
/// one. Both reserves together end well before the edge stops a late step.
fn deadline(call: &Call) -> Instant {
    (Instant::now() + RESERVE).clamp(call.deadline, call.deadline + 2 * RESERVE)
}
