//! A request's first stop: is it well formed, is it new, and who deals with it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::exchange::{Alarm, Exchange, Purpose, Upstream};
use super::settings::Strangers;
use super::{Core, Peer, Refusal, Refused, ids, rewrite};
use crate::net::{Flow, Hop, TlsNames};
use crate::sip::transaction::{Server, T1};
use crate::sip::{self, Defect, Malformed, Message, Name, Via};

/// When a client's Timer E has grown to T2.
const SLOW: Duration = T1.saturating_mul(7);

/// A request that has no exchange yet.
pub(super) struct Arrival {
    pub request: Message,
    pub source: SocketAddr,
    /// Where its responses go.
    pub reply: Hop,
    /// The peer that its address or its TLS name belongs to.
    pub peer: Option<Arc<Peer>>,
    pub key: u64,
    pub id: u64,
    pub backlog: (Duration, usize),
}

impl Core {
    pub(super) fn on_request(
        &mut self,
        request: Result<Message, Malformed>,
        (flow, names): (Flow, Option<TlsNames>),
        key: u64,
        backlog: (Duration, usize),
    ) {
        let (mut request, defect) = match request {
            Ok(mut request) => {
                let defect = sip::validate(&mut request).err();
                (request, defect)
            }
            Err(malformed) => (*malformed.partial, Some(malformed.defect)),
        };
        let source = flow.remote;
        let peer = self.border.sender(source, names.as_ref()).cloned();
        let via = request.top_via();
        let id = ids::exchange_id(&self.secret, &request, via, (peer.as_deref(), source.ip()));
        let reply = reply_hop(via, flow, peer.as_deref());
        if let Some(stamped) = via.and_then(|via| via.stamped(source)) {
            request.replace_first(Name::Via, Some(&stamped));
        }
        let arrival = Arrival { request, source, reply, peer, key, id, backlog };
        if let Some(Defect { status, phrase }) = defect {
            return self.refuse(&arrival, Refusal::Malformed, status, phrase);
        }
        match arrival.request.method() {
            "CANCEL" => self.on_cancel(arrival),
            "ACK" => self.on_ack(arrival),
            _ if self.exchanges.contains_key(&id) => self.on_retransmission(arrival),
            // These mean nothing outside a dialog, and an RFC 2543 end has no tag (RFC 3261 12.1).
            "BYE" | "INFO" | "PRACK" | "UPDATE" => self.on_in_dialog(arrival),
            _ if arrival.request.tag(Name::To).is_some() => self.on_in_dialog(arrival),
            _ => self.on_new_request(arrival),
        }
    }

    fn on_retransmission(&mut self, arrival: Arrival) {
        self.with_exchange(arrival.id, |core, exchange| {
            let Some(upstream) = &mut exchange.upstream else { return };
            // It may have had to connect again, or its NAT may have chosen another port.
            if upstream.hop.flow.is_like(arrival.reply.flow) {
                upstream.hop = arrival.reply.clone();
            }
            if let Some(wire) = upstream.transaction.on_retransmission() {
                core.resend(exchange.key, &arrival.reply, wire);
            }
        });
    }

    fn on_ack(&mut self, arrival: Arrival) {
        let answered_by_us =
            arrival.request.tag(Name::To).and_then(|tag| ids::tag_owner(&self.secret, tag));
        let mut is_for_2xx = answered_by_us.is_none();
        // Some callers give a failure's ACK a branch of its own.
        let id = answered_by_us.filter(|_| !self.exchanges.contains_key(&arrival.id));
        self.with_exchange(id.unwrap_or(arrival.id), |core, exchange| {
            let Some(upstream) = exchange.upstream.as_mut().filter(|_| exchange.key == arrival.key)
            else {
                return;
            };
            is_for_2xx &= upstream.transaction.on_ack(core.now.instant);
            // The caller took a stateless refusal, while its retransmission was let in.
            if answered_by_us == Some(arrival.id) && exchange.concluded.is_none() {
                core.cancel(exchange);
            }
        });
        if is_for_2xx {
            self.on_in_dialog(arrival);
        }
    }

    /// RFC 3261 16.3 step 3. False if the request was refused.
    pub(super) fn has_hops_left(&mut self, arrival: &Arrival) -> bool {
        let is_spent = rewrite::hops_left(&arrival.request) == Some(0);
        if is_spent {
            self.refuse(arrival, Refusal::Loop, 483, sip::phrase(483));
        }
        !is_spent
    }

    /// RFC 3261 16.3 step 5. False if the request was refused.
    pub(super) fn meets_proxy_require(&mut self, arrival: &Arrival) -> bool {
        let request = &arrival.request;
        if request.header(Name::ProxyRequire).is_none() {
            return true;
        }
        // Phones ask for `privacy` beside `Privacy: id`, which the edge does honour (RFC 3323 4.2).
        let unknown =
            request.values(Name::ProxyRequire).filter(|tag| !tag.eq_ignore_ascii_case(b"privacy"));
        let unknown: Vec<&[u8]> = unknown.collect();
        if unknown.is_empty() || request.method() == "ACK" {
            return true;
        }
        let mut response = Message::response_to(request, 420, sip::phrase(420));
        response.push(Name::Unsupported, unknown.join(&b", "[..]));
        self.refuse_with(arrival, Refusal::Unsupported, response);
        false
    }

    /// Opens the server transaction of a request that the edge takes on.
    pub(super) fn open_exchange(&mut self, arrival: &Arrival, purpose: Purpose) -> Box<Exchange> {
        let request = &arrival.request;
        let mut exchange = Exchange::new(arrival.id, arrival.key, purpose);
        exchange.invite = request.method() == "INVITE";
        let mut echo = Message::response_to(request, 100, sip::phrase(100));
        echo.copy_from(request, Name::RecordRoute);
        exchange.upstream = Some(Upstream {
            transaction: Server::new(exchange.invite, arrival.reply.flow.transport.is_reliable()),
            hop: arrival.reply.clone(),
            echo: Some(Box::new(echo)),
            parties_changed: false,
        });
        match exchange.invite {
            true => self.send_trying(&mut exchange),
            false => exchange.alarms.set(Alarm::Trying, self.now.instant + SLOW),
        }
        exchange
    }

    pub(super) fn send_trying(&mut self, exchange: &mut Exchange) {
        let Some(upstream) = &mut exchange.upstream else { return };
        let Some(echo) = upstream.echo.as_ref().filter(|_| upstream.transaction.accepts(100))
        else {
            return;
        };
        let wire = match echo.header(Name::RecordRoute) {
            None => echo.to_bytes(),
            Some(_) => Message::response_to(echo, 100, sip::phrase(100)).to_bytes(),
        };
        self.send(exchange.key, &upstream.hop, &wire);
        upstream.transaction.sent(100, wire, self.now.instant);
    }

    pub(super) fn refuse(&mut self, arrival: &Arrival, why: Refusal, status: u16, phrase: &str) {
        self.refuse_with(arrival, why, Message::response_to(&arrival.request, status, phrase));
    }

    pub(super) fn refuse_with(&mut self, arrival: &Arrival, why: Refusal, response: Message) {
        let request = &arrival.request;
        if request.method() == "ACK" {
            return;
        }
        let of_stranger = arrival.peer.is_none()
            && matches!(why, Refusal::Stranger | Refusal::Malformed | Refusal::NoDialog);
        let silent = request.header(Name::Via).is_none()
            || (of_stranger && self.border.settings.strangers == Strangers::Ignore);
        self.observer.refused(&Refused {
            key: arrival.key,
            at: self.now.wall,
            peer: arrival.peer.as_ref().map(|peer| peer.name()),
            source: arrival.source,
            why,
            status: response.status().filter(|_| !silent),
            request,
        });
        if !silent {
            self.answer(arrival, response);
        }
    }

    /// Answers and keeps nothing: a retransmission gets the same answer anew (RFC 3261 8.2.7).
    pub(super) fn answer(&mut self, arrival: &Arrival, mut response: Message) {
        response.ensure_to_tag(&ids::own_tag(&self.secret, arrival.id));
        let hop = Hop { dial: None, ..arrival.reply.clone() };
        self.send(arrival.key, &hop, &response.to_bytes());
    }

    pub(super) fn answer_ok(&mut self, arrival: &Arrival) {
        self.answer(arrival, Message::response_to(&arrival.request, 200, sip::phrase(200)));
    }
}

/// Responses go to the address that the request came from, never to one that it names
/// (RFC 3261 18.2.2, RFC 3581 4).
fn reply_hop(via: Option<Via<'_>>, flow: Flow, peer: Option<&Peer>) -> Hop {
    let port = via.map(|via| via.sent_by.port.unwrap_or(flow.transport.default_port()));
    let stated = SocketAddr::new(flow.remote.ip(), port.unwrap_or(flow.remote.port()));
    let nat = peer.is_some_and(|peer| peer.settings.nat);
    if flow.transport.is_reliable() {
        let server = peer.map(|peer| peer.server_identity(flow)).unwrap_or_default();
        Hop { flow, dial: (peer.is_some() && !nat).then_some(stated), server, needs_proof: false }
    } else if nat || via.is_some_and(|via| via.wants_rport()) {
        flow.into()
    } else {
        Flow { remote: stated, ..flow }.into()
    }
}
