//! `sign-vvp`: adds the caller's VVP passport.

use std::future::ready;
use std::sync::Arc;

use super::vvp::{CallerSigning, Signing, callers, has_room, passport_in};
use super::{BoxFuture, Call, Flow, Step};
use crate::number::NumberList;
use crate::sip::Name;
use crate::stir::format_date;
use crate::vvp::Signers;

pub struct SignVvp {
    pub signers: Arc<Signers>,
    /// What the calling peer may present, if it has a list.
    pub numbers: Option<NumberList>,
}

impl Step for SignVvp {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        if call.is_invite() {
            let signing = self.sign(call);
            call.findings.insert(CallerSigning(signing));
        }
        Box::pin(ready(Flow::Continue))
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
