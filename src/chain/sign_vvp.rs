//! `sign-vvp`: adds the caller's VVP passport.

use std::future::ready;
use std::sync::Arc;

use super::sign::{Complaint, complaints};
use super::vvp::{CallerSigning, Signing, callers, has_room, passport_in};
use super::{BoxFuture, Call, EarlyMedia, Finding, Flow, Step};
use crate::evidence::Check;
use crate::number::NumberList;
use crate::sip::{Message, Name};
use crate::stir::format_date;
use crate::vvp::Signers;

pub struct SignVvp {
    pub signers: Arc<Signers>,
    /// What the calling peer may present, if it has a list.
    pub numbers: Option<NumberList>,
}

/// What verifiers further on said against our passport.
#[derive(Debug, Clone, Default)]
struct Complaints(Vec<Complaint>);

impl Finding for Complaints {
    fn checks(&self) -> Vec<Check> {
        self.0.iter().map(Complaint::check).collect()
    }
}

impl Step for SignVvp {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        if call.is_invite() {
            let signing = self.sign(call);
            call.findings.insert(CallerSigning(signing));
        }
        Box::pin(ready(Flow::Continue))
    }

    fn wants(&self, _call: &Call, response: &Message) -> bool {
        response.header(Name::Reason).is_some()
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        if let Some(CallerSigning(Signing::Signed { token, .. })) = call.findings.get() {
            let signature = token.rsplit('.').next().unwrap_or_default();
            let mut heard: Complaints = call.findings.get().cloned().unwrap_or_default();
            complaints::take(response, &call.request, &[signature], &mut heard.0);
            call.findings.insert(heard);
        }
        Box::pin(ready(None))
    }
}

impl SignVvp {
    fn sign(&self, call: &mut Call) -> Signing {
        if let Some((token, _)) = passport_in(&call.request) {
            return Signing::Kept(token.to_owned());
        }
        let to = || call.request.address(Name::To).and_then(|to| call.number(&to.uri));
        let dest = call.called.filter(|number| number.is_global()).or_else(to).or(call.called);
        let Some((orig, dest)) = call.calling.zip(dest) else { return Signing::NoNumber };
        let Some(signer) = self.signers.covering(&orig) else { return Signing::NoSigner };
        if self.numbers.as_ref().is_some_and(|numbers| !numbers.contains(&orig)) {
            return Signing::NotThePeers;
        }
        if callers(call).any(|number| number != orig) {
            return Signing::TwoCallers;
        }
        let token = signer.caller_passport((orig, dest), call.now, call.is_private());
        let identity = signer.identity(&token);
        if !has_room(&call.request, &identity) {
            return Signing::TooLarge;
        }
        call.request.push(Name::Identity, identity);
        // RFC 8224 6.1 step 3.
        if call.request.header(Name::Date).is_none()
            && let Some(date) = format_date(call.now)
        {
            call.request.push(Name::Date, date);
        }
        Signing::Signed { token, at: call.now }
    }
}
