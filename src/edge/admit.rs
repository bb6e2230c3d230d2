//! Decides whether a request outside a dialog is let in, and on which route.

use std::sync::Arc;

use super::ids::{self, BranchId, LoopMark};
use super::request::Arrival;
use super::{Core, Peer, Refusal, Route, rewrite};
use crate::chain::{Call, Mode};
use crate::sip::{self, Message, Name, Via};

const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, NOTIFY, SUBSCRIBE, MESSAGE";

impl Core {
    pub(super) fn on_new_request(&mut self, mut arrival: Arrival) {
        self.remove_own_routes(&mut arrival.request);
        let is_ping = self.is_ping(&arrival.request);
        // An SBC's probe has no password, and its address is known.
        let peer = match arrival.peer.clone().filter(|_| is_ping) {
            None => self.authenticate(&mut arrival),
            known => known,
        };
        let Some(peer) = peer else { return };
        if is_ping {
            return self.answer_ping(&arrival, &peer);
        }
        if arrival.request.method() == "REGISTER" && peer.registers() {
            return self.register(&arrival, &peer);
        }
        let loop_mark = ids::loop_mark(&self.secret, &arrival.request, &peer);
        if self.has_looped(&arrival.request, loop_mark) {
            return self.refuse(&arrival, Refusal::Loop, 482, sip::phrase(482));
        }
        let mut call = self.read_call(&arrival, &peer);
        let route = self.border.routes.find(&peer, &call).cloned();
        // A redirect server ignores what it does not understand (RFC 3261 8.3).
        let redirects = route.as_ref().is_some_and(|route| route.mode == Mode::Redirect);
        if !(self.has_hops_left(&arrival) && (redirects || self.meets_proxy_require(&arrival))) {
            return;
        }
        let Some(route) = route else {
            return match arrival.request.tag(Name::To) {
                None => self.refuse(&arrival, Refusal::NoRoute, 404, "No Route"),
                Some(_) => self.refuse(&arrival, Refusal::NoDialog, 481, sip::phrase(481)),
            };
        };
        (call.to, call.mode) = (route.to.party.clone(), route.mode);
        if route.mode == Mode::B2bua && !self.may_bridge(&arrival) {
            return;
        }
        if call.breaks_critical_privacy() {
            return self.refuse(&arrival, Refusal::Unsupported, 500, "Privacy Failure: user");
        }
        match self.take_room(&arrival, &call, &route) {
            Ok(seat) => self.start_setup(&arrival, (call, route), seat, loop_mark),
            Err((why, phrase)) => self.refuse(&arrival, why, 503, phrase),
        }
    }

    /// The call as its route is chosen and its steps first see it.
    pub(super) fn read_call(&self, arrival: &Arrival, peer: &Peer) -> Box<Call> {
        let mut request = arrival.request.clone();
        rewrite::expand_extensions(&mut request, peer, &self.border.plan);
        let parties = (peer.party.clone(), peer.party.clone());
        let (plan, deadline) =
            (self.border.plan.clone(), self.now.instant + self.border.settings.deadline);
        let mut call = Box::new(Call::new(request, parties, plan, self.now.wall, deadline));
        call.source = arrival.source.ip();
        call
    }

    /// Returns the call's seat, if it needs one. An emergency call is never refused.
    fn take_room(
        &mut self,
        arrival: &Arrival,
        call: &Call,
        route: &Arc<Route>,
    ) -> Result<Option<u64>, (Refusal, &'static str)> {
        let settings = &self.border.settings;
        // Emergency calls have a reserve, but a flood of them must not take all memory either.
        let room = |limit| self.share_of(limit).saturating_mul(1 + usize::from(call.emergency));
        if self.exchanges.len() >= room(settings.max_transactions)
            || self.counts.table_bytes >= room(settings.table_bytes())
            || (route.mode == Mode::B2bua && self.dialogs.len() >= room(settings.max_dialogs))
        {
            return Err((Refusal::Overload, "Overloaded"));
        }
        if call.emergency {
            return Ok(None);
        }
        if self.draining {
            return Err((Refusal::Draining, "Shutting Down"));
        }
        if self.shedder.sheds(route.from.id, arrival.backlog, settings.shed_after, self.now.instant)
        {
            return Err((Refusal::Overload, "Overloaded"));
        }
        match call.is_invite() {
            true => self.take_seat(arrival, route),
            false => Ok(None),
        }
    }

    /// RFC 3261 16.4. The routes that remain go on with the request, and are never followed.
    pub(super) fn remove_own_routes(&self, request: &mut Message) {
        rewrite::remove_top_routes(request, |uri| self.border.listeners.are_target_of(uri));
    }

    fn is_ping(&self, request: &Message) -> bool {
        request.method() == "OPTIONS"
            && request.uri().is_some_and(|uri| {
                self.border.listeners.are_target_of(&uri)
                    && self.border.plan.canonical(uri.user).is_none()
            })
    }

    /// A 503 tells the peer to send its calls elsewhere (RFC 3261 11.2).
    fn answer_ping(&mut self, arrival: &Arrival, peer: &Peer) {
        let (status, phrase) = if self.draining { (503, "Shutting Down") } else { (200, "OK") };
        let mut response = Message::response_to(&arrival.request, status, phrase);
        response
            .push(Name::Allow, [ALLOW, if peer.registers() { ", REGISTER" } else { "" }].concat());
        response.push(Name::Accept, "application/sdp");
        self.answer(arrival, response);
    }

    fn may_bridge(&mut self, arrival: &Arrival) -> bool {
        if arrival.request.method() == "REGISTER" {
            let mut response = Message::response_to(&arrival.request, 405, sip::phrase(405));
            response.push(Name::Allow, ALLOW);
            self.refuse_with(arrival, Refusal::Unsupported, response);
        } else if arrival.request.tag(Name::To).is_some() {
            self.refuse(arrival, Refusal::NoDialog, 481, sip::phrase(481));
        } else if self.has_too_many_dialogs(arrival) {
            self.refuse(arrival, Refusal::Loop, 482, sip::phrase(482));
        } else {
            return true;
        }
        false
    }

    /// RFC 3261 16.3 step 4. A request that comes back changed is spiralling, which is fine.
    fn has_looped(&self, request: &Message, mark: LoopMark) -> bool {
        let marked = request
            .values(Name::Via)
            .filter(|via| BranchId::in_via(via).is_some_and(|id| id.loop_mark == mark));
        marked.filter_map(Via::parse).any(|via| self.border.listeners.are_named_by(via.sent_by))
    }
}
