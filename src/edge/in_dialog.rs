//! Requests inside a dialog. Each goes only between the two peers that the dialog is between.

use super::exchange::{Bridge, Passing, Purpose};
use super::ids::{self, BranchId};
use super::request::Arrival;
use super::token::{End, Token};
use super::{Core, EndedBy, Hangup, Refusal, rewrite};
use crate::chain::{self, Dialog, Mode};
use crate::net::Hop;
use crate::sip::{self, Address, Message, Name, Transport, syntax};

impl Core {
    pub(super) fn on_in_dialog(&mut self, mut arrival: Arrival) {
        if let Some((token, from_callee)) = self.take_token(&mut arrival) {
            return self.pass_by_token(arrival, token, from_callee);
        }
        let tag = arrival.request.tag(Name::To).unwrap_or_default();
        if let Some(exchange) = ids::tag_owner(&self.secret, tag) {
            return self.on_early_request(&arrival, exchange);
        }
        if let Some(arrival) = self.pass_by_dialog(arrival) {
            self.recall(arrival);
        }
    }

    /// Neither a token nor a dialog says where this request goes.
    pub(super) fn on_unknown_dialog(&mut self, arrival: Arrival) {
        let listeners = &self.border.listeners;
        let is_ours =
            |uri: &sip::Uri<'_>| Token::in_uri(uri).is_some() && listeners.are_target_of(uri);
        let is_forged =
            arrival.request.address(Name::Route).is_some_and(|route| is_ours(&route.uri));
        if is_forged || arrival.peer.is_none() {
            let why = if arrival.peer.is_none() { Refusal::Stranger } else { Refusal::NoDialog };
            // It may be a peer with no fixed address, whose call only a 481 ends (RFC 3261 12.2.2).
            let may_roam = !is_forged && !self.border.roaming_algorithms.is_empty();
            let status = if may_roam { 481 } else { 403 };
            return self.refuse(&arrival, why, status, sip::phrase(status));
        }
        if arrival.request.uri().is_some_and(|uri| is_ours(&uri)) {
            return self.refuse(&arrival, Refusal::NoDialog, 481, sip::phrase(481));
        }
        match arrival.request.method() {
            "ACK" | "BYE" | "PRACK" | "UPDATE" | "INFO" => self.pass_by_route(arrival),
            // A To tag must not be a way round the chain.
            _ => self.on_new_request(arrival),
        }
    }

    /// Removes our entries from the route set, if they are good and the sender is theirs. Returns
    /// the token, and whether the callee is sending.
    fn take_token(&self, arrival: &mut Arrival) -> Option<(Token, bool)> {
        let request = &arrival.request;
        let open = |uri: sip::Uri<'_>| {
            let sealed = Token::in_uri(&uri)?;
            [(Name::From, false), (Name::To, true)].into_iter().find_map(|(name, from_callee)| {
                let caller_tag = request.tag(name).unwrap_or_default();
                let token = Token::open(sealed, &self.secret, request.call_id(), caller_tag)?;
                let sender = if from_callee { token.callee } else { token.caller };
                self.is_sender(arrival, sender).then(|| (token, from_callee, sealed.to_vec()))
            })
        };
        // A strict router puts our entry in the Request-URI (RFC 3261 16.4).
        let has_params = syntax::find(request.start_line(), *b"=").is_some();
        let strict = has_params.then(|| request.uri().and_then(open)).flatten();
        let is_strict = strict.is_some();
        let (token, from_callee, sealed) =
            strict.or_else(|| open(request.address(Name::Route)?.uri))?;
        let request = &mut arrival.request;
        if !is_strict && request.values(Name::Route).nth(1).is_none() {
            request.remove(Name::Route);
        } else if is_strict && let Some(target) = request.remove_last(Name::Route) {
            request.set_uri(Address::parse(&target)?.uri.text);
        }
        rewrite::remove_top_routes(request, |uri| {
            Token::in_uri(uri).is_some_and(|found| found.eq_ignore_ascii_case(&sealed))
        });
        Some((token, from_callee))
    }

    pub(super) fn is_sender(&self, arrival: &Arrival, end: End) -> bool {
        if arrival.peer.as_ref().is_some_and(|peer| peer.id == end.peer) {
            return true;
        }
        // A peer may be known by password, or be gone from the settings; its calls go on.
        let is_downgrade =
            end.flow.transport == Transport::Tls && arrival.reply.flow.transport != Transport::Tls;
        arrival.source.ip() == end.flow.remote.ip() && !is_downgrade
    }

    fn pass_by_token(&mut self, mut arrival: Arrival, token: Token, from_callee: bool) {
        if arrival.request.method() == "INVITE" && !token.is_call {
            return self.refuse_call_in_subscription(&arrival);
        }
        let (near, far) =
            if from_callee { (token.callee, token.caller) } else { (token.caller, token.callee) };
        let passing = self.passing(token.route, (near.peer, far.peer), from_callee);
        let Some(hop) = self.next_hop(&mut arrival.request, &passing.receiver, far.flow) else {
            return self.refuse(&arrival, Refusal::NoRoute, 500, "Next Hop Unavailable");
        };
        let mut request = arrival.request.clone();
        // The subscriber takes its route set from the first NOTIFY (RFC 6665 4.3).
        if request.method() == "NOTIFY" {
            self.record_route(&mut request, token, from_callee);
        }
        self.pass(&arrival, request, hop, passing, None);
    }

    /// The chain saw a SUBSCRIBE or a REFER, and has yet to judge a call.
    pub(super) fn refuse_call_in_subscription(&mut self, arrival: &Arrival) {
        self.refuse(arrival, Refusal::NoDialog, 403, "A Call Needs Its Own Dialog");
    }

    /// Serves senders that ignore Record-Route, as SIPp's own scenarios do: the request goes where
    /// a new call to the same number would.
    pub(super) fn pass_by_route(&mut self, mut arrival: Arrival) {
        self.remove_own_routes(&mut arrival.request);
        let peer = arrival.peer.clone().filter(|peer| peer.digest.is_none());
        let route = peer.and_then(|peer| {
            self.border.routes.find(&peer, &self.read_call(&arrival, &peer)).cloned()
        });
        let found = route.filter(|route| route.mode == Mode::Proxy).and_then(|route| {
            let best =
                route.to.destinations_of(&arrival.request, arrival.key, self.now.instant).pop();
            Some((best?, route))
        });
        let is_cancel = arrival.request.method() == "CANCEL";
        let Some((destination, route)) = found else {
            if !is_cancel {
                self.refuse(&arrival, Refusal::NoDialog, 481, sip::phrase(481));
            }
            return;
        };
        let mut request = arrival.request.clone();
        self.retarget(&mut request, &route, &destination);
        let passing = self.passing(route.id, (route.from.id, route.to.id), false);
        if is_cancel {
            let loop_mark = ids::loop_mark(&self.secret, &arrival.request, &route.from);
            let branch = BranchId { exchange: arrival.id, attempt: 0, loop_mark };
            // It has had its answer, and its Proxy-Require does not count (RFC 3261 8.2.2.3).
            if rewrite::hops_left(&request) != Some(0) {
                self.edit_in_dialog(
                    &arrival.request,
                    &mut request,
                    &Passing { route: None, ..passing },
                    None,
                );
                self.send_once(arrival.key, request, &destination.hop, branch);
            }
            return;
        }
        self.pass(&arrival, request, destination.hop, passing, None);
    }

    pub(super) fn passing(
        &self,
        route: u32,
        (sender, receiver): (u32, u32),
        from_callee: bool,
    ) -> Passing {
        Passing {
            route: self.border.routes.get(route).cloned(),
            sender: self.border.peer(sender).clone(),
            receiver: self.border.peer(receiver).clone(),
            from_callee,
        }
    }

    /// Sends `request`, which is the arrival's as it is to leave. False if it was refused.
    pub(super) fn pass(
        &mut self,
        arrival: &Arrival,
        mut request: Message,
        hop: Hop,
        passing: Passing,
        bridge: Option<Bridge>,
    ) -> bool {
        if !(self.has_hops_left(arrival) && self.meets_proxy_require(arrival)) {
            return false;
        }
        let is_ack = request.method() == "ACK";
        // Established calls have a reserve above the limit that new ones meet.
        let is_full =
            self.exchanges.len() / 2 >= self.share_of(self.border.settings.max_transactions);
        if !is_ack && (is_full || !self.has_room_for(&arrival.request)) {
            self.refuse(arrival, Refusal::Overload, 503, "Overloaded");
            return false;
        }
        self.edit_in_dialog(&arrival.request, &mut request, &passing, bridge);
        if request.method() == "BYE" && bridge.is_none() {
            self.note_proxied_hangup(arrival, &passing);
        }
        if is_ack {
            let branch =
                BranchId { exchange: arrival.id, attempt: BranchId::NO_ATTEMPT, loop_mark: [0; 4] };
            self.send_once(arrival.key, request, &hop, branch);
            return true;
        }
        let mut exchange = self.open_exchange(arrival, Purpose::InDialog(passing));
        exchange.bridge = bridge;
        exchange.loop_mark = self.secret.mac("branch", &[&arrival.id.to_be_bytes()]);
        self.run_exchange(exchange, |core, exchange| core.send_to(exchange, request, hop));
        true
    }

    fn edit_in_dialog(
        &self,
        received: &Message,
        request: &mut Message,
        passing: &Passing,
        bridge: Option<Bridge>,
    ) {
        let from_callee = passing.from_callee;
        if !passing.sender.party.trusted {
            chain::remove_claims(request);
        }
        self.remove_credentials(request, &passing.sender);
        if let Some(route) = passing.route.as_ref().filter(|route| !route.chain.is_empty()) {
            let callee_tag =
                received.tag(if from_callee { Name::From } else { Name::To }).unwrap_or_default();
            let call_id = self.callers_call_id(received, bridge, from_callee);
            route.chain.dialog(
                &Dialog { call_id: &call_id, callee_tag, from_callee, now: self.now.wall },
                request,
            );
        }
        rewrite::for_peer(request, &passing.receiver, !passing.receiver.party.sees_private);
        rewrite::count_hop(request);
    }

    /// The Call-ID that the caller knows, for a message on the callee's side or on the caller's.
    pub(super) fn callers_call_id(
        &self,
        message: &Message,
        bridge: Option<Bridge>,
        callee_side: bool,
    ) -> Vec<u8> {
        let is_masked = callee_side && bridge.is_some_and(|bridge| bridge.masked);
        let original = is_masked.then(|| self.secret.unmask(message.call_id())).flatten();
        original.unwrap_or_else(|| message.call_id().to_vec())
    }

    fn note_proxied_hangup(&mut self, arrival: &Arrival, passing: &Passing) {
        let (by, caller, caller_name) = match passing.from_callee {
            true => (EndedBy::Callee, &passing.receiver, Name::To),
            false => (EndedBy::Caller, &passing.sender, Name::From),
        };
        let (key, request) = (arrival.key, &arrival.request);
        self.free_seat_of(key, request.tag(caller_name).unwrap_or_default(), caller.id);
        let hangup =
            Hangup { key, call_id: request.call_id(), by, at: self.now.wall, answered_at: None };
        self.observer.hung_up(&hangup);
    }
}
