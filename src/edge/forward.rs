//! Sends a request on, and to the next target when one fails (RFC 3261 16.6, RFC 3263 4.3).

use super::exchange::{Alarm, Attempts, Branch, Cancel, Exchange, Purpose};
use super::ids::BranchId;
use super::targets::Destination;
use super::token::{self, End, Token};
use super::{Core, Peer, Route, rewrite};
use crate::chain::Mode;
use crate::net::{Flow, Hop, SendError, Ticket};
use crate::sip::transaction::Client;
use crate::sip::{Message, Name, Transport};

/// Above this, a request should not go over UDP (RFC 3261 18.1.1).
const LARGEST_DATAGRAM: usize = 1300;
/// About the size of the Via that is still to be added.
const VIA_LENGTH: usize = 80;

impl Core {
    /// Sends a request that passed its chain to its route's targets.
    pub(super) fn forward(&mut self, exchange: &mut Exchange) {
        let key = exchange.key;
        let Some(setup) = exchange.setup() else { return };
        let Some(call) = &setup.call else { return };
        let route = setup.route.clone();
        let mut request = call.request.clone();
        rewrite::for_callee(&mut request, call, &route.to);
        let untried = route.to.destinations_of(&request, key, self.now.instant);
        let failure =
            if rewrite::is_secure(request.uri_text()) || route.to.registers() { 480 } else { 503 };
        if let Some(upstream) = &mut exchange.upstream {
            let changed = |name| {
                upstream.echo.as_ref().is_some_and(|echo| echo.header(name) != request.header(name))
            };
            upstream.parties_changed = changed(Name::From) || changed(Name::To);
        }
        if route.mode == Mode::B2bua {
            self.open_bridge(exchange, &route, &mut request);
        }
        if let Some(setup) = exchange.setup() {
            setup.attempts =
                Some(Box::new(Attempts { request: Some(request), untried, trying_tcp: false }));
        }
        self.try_next(exchange, failure);
    }

    /// Tries the targets that are left. With none, the caller gets `failure`.
    fn try_next(&mut self, exchange: &mut Exchange, mut failure: u16) {
        exchange.logins = 0;
        while let Some((request, hop, has_more)) = self.next_attempt(exchange) {
            match self.start_branch(exchange, request, hop) {
                Ok(()) if has_more => {
                    let timeout = exchange.receiver().failover_timeout();
                    return exchange.alarms.set(Alarm::Silence, self.now.instant + timeout);
                }
                Ok(()) => return,
                Err(error) => failure = status_of(error),
            }
        }
        self.conclude(exchange, failure);
    }

    fn next_attempt(&self, exchange: &mut Exchange) -> Option<(Message, Hop, bool)> {
        let caller = exchange.upstream_flow()?;
        let setup = exchange.setup()?;
        let attempts = setup.attempts.as_mut()?;
        let mut destination = attempts.untried.pop()?;
        let is_last = attempts.untried.is_empty() && !destination.may_use_tcp;
        let request = if is_last { attempts.request.take() } else { attempts.request.clone() };
        let mut request = self.addressed(request?, &setup.route, caller, &destination);
        let udp = destination.hop.flow;
        let tcp = Some(udp).filter(|_| {
            destination.may_use_tcp
                && request.wire_len() + VIA_LENGTH > LARGEST_DATAGRAM
                && destination.health.takes_tcp(self.now.instant)
        });
        let tcp = tcp.and_then(|udp| self.border.listeners.beside(udp, Transport::Tcp, udp.remote));
        attempts.trying_tcp = tcp.is_some();
        if let Some(tcp) = tcp {
            destination.may_use_tcp = false;
            attempts.untried.push(destination.clone());
            destination.hop = tcp.into();
            request = self.addressed(attempts.request.clone()?, &setup.route, caller, &destination);
        }
        Some((request, destination.hop, !attempts.untried.is_empty()))
    }

    /// The request as one destination gets it, but for our Via.
    fn addressed(
        &self,
        mut request: Message,
        route: &Route,
        caller: Flow,
        to: &Destination,
    ) -> Message {
        self.retarget(&mut request, route, to);
        if route.mode == Mode::B2bua {
            self.hide_caller(&mut request, route, to);
        } else if forms_dialog(request.method()) {
            let caller = End { peer: route.from.id, flow: caller };
            let callee = End { peer: route.to.id, flow: to.hop.flow };
            let token =
                Token { route: route.id, is_call: request.method() == "INVITE", caller, callee };
            self.record_route(&mut request, token, false);
        }
        request
    }

    /// A Request-URI that names the edge has to name the next hop instead.
    pub(super) fn retarget(&self, request: &mut Message, route: &Route, to: &Destination) {
        let Some(uri) = request.uri().filter(|uri| uri.is_sip()) else { return };
        let peer: &Peer = &route.to;
        if route.mode == Mode::B2bua
            || peer.settings.domain.is_some()
            || peer.registers()
            || self.border.listeners.are_target_of(&uri)
        {
            let host = peer.settings.domain.as_deref().unwrap_or(&to.host);
            request.set_uri(&rewrite::moved(&uri, host));
        }
    }

    /// One entry for each of our sides that the call touches (RFC 5658).
    pub(super) fn record_route(&self, request: &mut Message, token: Token, from_callee: bool) {
        let (caller_name, sides) = match from_callee {
            true => (Name::To, [token.callee.flow, token.caller.flow]),
            false => (Name::From, [token.caller.flow, token.callee.flow]),
        };
        let caller_tag = request.tag(caller_name).unwrap_or_default();
        let sealed = token.seal(&self.secret, request.call_id(), caller_tag);
        let secure = rewrite::is_secure(request.uri_text());
        let listeners = &self.border.listeners;
        let sides = &sides[usize::from(sides[0].listener == sides[1].listener)..];
        for flow in sides.iter().filter_map(|flow| listeners.adopt(*flow, None)) {
            let (uri, parameter) =
                (listeners.of(flow).uri(secure, ""), token::PARAMETER.as_bytes());
            let entry = [b"<", uri.as_bytes(), b";lr;", parameter, b"=", &sealed, b">"];
            request.prepend_pieces(Name::RecordRoute, &entry);
        }
    }

    /// Adds our Via, sends the request, and starts its client transaction.
    pub(super) fn start_branch(
        &mut self,
        exchange: &mut Exchange,
        mut request: Message,
        hop: Hop,
    ) -> Result<(), SendError> {
        let attempt = exchange.branches.len() as u8;
        let branch = BranchId { exchange: exchange.id, attempt, loop_mark: exchange.loop_mark };
        self.add_via(&mut request, hop.flow, branch);
        let wire = request.to_bytes();
        let ticket = Ticket { shard: self.shard, exchange: exchange.id, branch: attempt };
        self.transmit(exchange.key, &hop, &wire, Some(ticket))?;
        let transaction = Client::new(wire, hop.flow.transport.is_reliable(), self.now.instant);
        exchange.branches.push(Branch {
            transaction,
            hop,
            cancel: Cancel::No,
            abandoned: false,
            credentials: None,
        });
        if exchange.invite {
            exchange
                .alarms
                .set(Alarm::Ringing, self.now.instant + self.border.settings.ring_timeout);
        }
        Ok(())
    }

    /// Sends a request that has one place to go.
    pub(super) fn send_to(&mut self, exchange: &mut Exchange, request: Message, hop: Hop) {
        if let Err(error) = self.start_branch(exchange, request, hop) {
            self.on_failure(exchange, status_of(error));
        }
    }

    /// Sends a request with no transaction.
    pub(super) fn send_once(
        &mut self,
        key: u64,
        mut request: Message,
        hop: &Hop,
        branch: BranchId,
    ) {
        self.add_via(&mut request, hop.flow, branch);
        self.send(key, hop, &request.to_bytes());
    }

    fn add_via(&self, request: &mut Message, flow: Flow, branch: BranchId) {
        let protocol = match flow.transport {
            Transport::Udp => "SIP/2.0/UDP ",
            Transport::Tcp => "SIP/2.0/TCP ",
            Transport::Tls => "SIP/2.0/TLS ",
        };
        let mut via = Vec::with_capacity(VIA_LENGTH + 32);
        for part in [protocol, &self.border.listeners.of(flow).advertised, ";branch="] {
            via.extend_from_slice(part.as_bytes());
        }
        branch.write(&mut via);
        via.extend_from_slice(b";rport");
        request.prepend(Name::Via, via);
        rewrite::ensure_length(request, flow.transport);
    }

    pub(super) fn on_undelivered(&mut self, exchange: &mut Exchange, index: usize) {
        let branch = exchange.branches.get_mut(index);
        let Some(branch) = branch.filter(|branch| branch.transaction.is_pending()) else { return };
        branch.transaction.terminate();
        if !branch.abandoned {
            self.on_failure(exchange, 503);
        }
    }

    /// The live branch timed out, could not be reached, or gave a 503.
    pub(super) fn on_failure(&mut self, exchange: &mut Exchange, status: u16) {
        exchange.alarms.clear(Alarm::Silence);
        if let Some(branch) = exchange.branches.last_mut() {
            branch.abandoned = true;
            branch.transaction.stop_retransmitting();
        }
        self.cancel_branches(exchange);
        if let Purpose::Probe(..) = exchange.purpose {
            return self.on_probed(exchange, false);
        }
        if exchange.cancelled || exchange.concluded.is_some() {
            return self.conclude(exchange, 487);
        }
        match exchange.setup().and_then(|setup| setup.attempts.as_ref()) {
            Some(attempts) if attempts.trying_tcp => {
                let udp = attempts.untried.last();
                udp.iter().for_each(|udp| udp.health.note_tcp_failure(self.now.instant));
            }
            Some(attempts) if !attempts.untried.is_empty() => self.counts.failovers += 1,
            _ => {}
        }
        self.try_next(exchange, status);
    }
}

pub(super) fn forms_dialog(method: &str) -> bool {
    matches!(method, "INVITE" | "SUBSCRIBE" | "REFER")
}

pub(super) fn status_of(error: SendError) -> u16 {
    match error {
        SendError::TooLarge => 513,
        SendError::Unreachable => 503,
    }
}
