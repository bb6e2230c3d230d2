//! Sets a call's two dialogs up, and carries each response to the other side.

use super::dialog::{Dialog, Leg, State};
use crate::edge::exchange::{Bridge, Exchange, Purpose};
use crate::edge::forward::forms_dialog;
use crate::edge::targets::Destination;
use crate::edge::token::End;
use crate::edge::{Core, Route, ids, rewrite, token, upstream};
use crate::net::Flow;
use crate::sip::{Message, Name, Transport};

impl Core {
    /// Starts the caller's dialog, with the callee still blank.
    pub(in crate::edge) fn open_bridge(
        &mut self,
        exchange: &mut Exchange,
        route: &Route,
        request: &mut Message,
    ) {
        let group = self.group_id(exchange.key, ids::caller_tag(request));
        let shift = self.dialogs.shifts.get(&group).map_or(0, |(shift, _)| *shift);
        if let Some((number, method)) = request.cseq().filter(|_| shift > 0) {
            request.set(Name::CSeq, format!("{} {method}", number.saturating_add(shift)));
        }
        exchange.bridge = Some(Bridge { group, masked: route.replace_call_id, shift });
        let received = exchange.echo().zip(exchange.upstream_flow());
        let Some((echo, flow)) = received.filter(|_| forms_dialog(request.method())) else {
            return;
        };
        let mut caller = Leg::of_sender(echo, End { peer: route.from.id, flow });
        if let Some(contact) = request.address(Name::Contact) {
            caller.target = contact.uri.text.into();
        }
        let dialog = Dialog {
            route: route.id,
            call_id: request.call_id().into(),
            masked: route.replace_call_id,
            is_call: exchange.invite,
            caller,
            callee: Leg::blank(End { peer: route.to.id, flow }),
            state: State::Early,
            origin: exchange.id,
            answered_at: self.now.wall,
            ends: self.now.instant + self.border.settings.max_call_age,
            expires: None,
        };
        self.change_group(group, |group| group.dialogs.push(dialog));
    }

    /// Makes the request that starts the callee's dialog.
    pub(in crate::edge) fn hide_caller(
        &self,
        request: &mut Message,
        route: &Route,
        to: &Destination,
    ) {
        let secure = rewrite::is_secure(request.uri_text());
        self.hide(request, to.hop.flow, route.replace_call_id, secure);
        if forms_dialog(request.method()) {
            self.ensure_contact(request, to.hop.flow, secure);
        }
        let host = route.to.settings.domain.as_deref().unwrap_or(&to.host);
        if let Some(callee) = request.address(Name::To).filter(|to| to.uri.is_sip()) {
            request.set(Name::To, callee.with_uri(&rewrite::moved(&callee.uri, host)));
        }
        if route.replace_call_id {
            request.set(Name::CallId, self.secret.mask(request.call_id()));
        }
    }

    /// Learns from a response, and makes it one of the sender's dialog. False if it goes no further.
    pub(in crate::edge) fn bridge_response(
        &mut self,
        exchange: &mut Exchange,
        branch: usize,
        response: &mut Message,
    ) -> bool {
        let (Some(bridge), Some(echo)) = (exchange.bridge, exchange.echo()) else { return false };
        let responder =
            End { peer: exchange.receiver().id, flow: exchange.branches[branch].hop.flow };
        let number = |message: &Message| message.cseq().map_or(0, |(number, _)| number);
        let shift = number(response).saturating_sub(number(echo));
        let status = response.status().unwrap_or_default();
        let credentials = exchange.branches[branch].credentials.clone();
        let (mut to_callee, mut makes_dialog) = (false, false);
        match &exchange.purpose {
            Purpose::InDialog(passing) => {
                to_callee = passing.from_callee;
                self.learn_in_dialog(
                    bridge.group,
                    response,
                    responder,
                    !to_callee,
                    (shift, credentials),
                )
            }
            // The caller has had its failure, so this answer crossed our CANCEL (RFC 3261 15).
            _ if exchange.concluded >= Some(300) => {
                let callee = Leg { credentials, ..Leg::of_responder(response, responder) };
                self.dismiss(exchange, response, callee);
                return false;
            }
            // An RFC 2543 callee answers with no tag (RFC 3261 12.1.2).
            _ if status / 100 == 2 || (status < 200 && response.tag(Name::To).is_some()) => {
                let callee = Leg {
                    shift,
                    invite_shift: shift,
                    credentials,
                    ..Leg::of_responder(response, responder)
                };
                self.learn_callee(bridge.group, exchange.id, callee, response);
                makes_dialog = forms_dialog(response.method());
            }
            _ => {}
        }
        let Some(flow) = exchange.upstream_flow() else { return false };
        let secure = flow.transport == Transport::Tls
            && self.dialogs.of(bridge.group).iter().any(|dialog| dialog.leg(to_callee).is_secure());
        self.hide(response, flow, false, secure);
        if makes_dialog {
            self.ensure_contact(response, flow, secure);
        }
        for name in [Name::Via, Name::CallId, Name::CSeq] {
            response.replace_from(echo, name);
        }
        upstream::restore_parties(response, echo);
        if status < 300 {
            response.copy_from(echo, Name::RecordRoute);
        }
        true
    }

    /// What makes a dialog has a Contact, whether or not the far side gave a usable one (RFC 3261
    /// 12.1).
    fn ensure_contact(&self, message: &mut Message, flow: Flow, secure: bool) {
        if message.header(Name::Contact).is_none() {
            let uri = self.border.listeners.of(flow).uri(secure, "");
            message.push(Name::Contact, format!("<{uri};{}>", token::PARAMETER));
        }
    }

    fn learn_callee(&mut self, id: u64, origin: u64, mut callee: Leg, response: &Message) {
        let (now, max_age) = (self.now, self.border.settings.max_call_age);
        let confirmed = self.change_group(id, |group| {
            let index = group.fork(origin, callee.tag(), now.instant + max_age)?;
            let dialog =
                Some(&mut group.dialogs[index]).filter(|dialog| dialog.state == State::Early)?;
            if !dialog.is_blank() {
                // A PRACK or an UPDATE may have gone since the last response.
                callee.cseq = callee.cseq.max(dialog.callee.cseq);
                callee.shift = callee.shift.max(dialog.callee.shift);
                // Only a 2xx sets the route set anew (RFC 3261 13.2.2.4), and a 180 may be bare.
                if response.status() < Some(200) && callee.routes.is_empty() {
                    callee.routes.clone_from(&dialog.callee.routes);
                }
                if response.header(Name::Contact).is_none() {
                    callee.target.clone_from(&dialog.callee.target);
                }
            }
            dialog.join(callee);
            (response.status() >= Some(200)).then(|| {
                (dialog.state, dialog.answered_at) = (State::Confirmed, now.wall);
                dialog.ends = now.instant + max_age;
                dialog.refresh(response, now.instant, max_age);
            })
        });
        if confirmed.is_some() {
            self.save(id);
        }
    }
}
