//! Carries the requests inside a dialog to its other side, and learns from them and their responses.

use super::Credentials;
use super::dialog::{Dialog, Leg, State};
use crate::edge::exchange::Bridge;
use crate::edge::request::Arrival;
use crate::edge::token::End;
use crate::edge::{Core, EndedBy, Refusal, ids};
use crate::sip::{Message, Name, syntax};

impl Core {
    pub(super) fn learn_in_dialog(
        &mut self,
        id: u64,
        response: &Message,
        responder: End,
        is_callee: bool,
        (shift, credentials): (u32, Option<Credentials>),
    ) {
        let Some(index) = self.place_of(id, response, responder.peer, is_callee) else { return };
        let (now, max_age) = (self.now.instant, self.border.settings.max_call_age);
        let (status, method) = (response.status().unwrap_or_default(), response.method());
        let dialog = &self.dialogs.of(id)[index];
        let is_live = dialog.state == State::Confirmed;
        // The far side has lost the dialog (RFC 3261 12.2.1.2); the sender's BYE can still pass.
        // A subscription inside a call is lost alone (RFC 5057 5.1).
        let usage: &[&str] = if dialog.is_call { &["INVITE", "UPDATE"] } else { &["SUBSCRIBE"] };
        if is_live && status == 481 && usage.contains(&method) {
            let by = if is_callee { EndedBy::Callee } else { EndedBy::Caller };
            return self.end_dialog(id, index, by);
        }
        // Another node may have seen a later refresh, and this node's older timer would undo it.
        let is_latest = !self.dialogs.is_shared || !dialog.is_call;
        let refreshed = self.change_group(id, |group| {
            let dialog = &mut group.dialogs[index];
            let leg = dialog.leg_mut(is_callee);
            if method == "INVITE" {
                leg.invite_shift = leg.invite_shift.max(shift);
                if status / 100 == 2 {
                    leg.credentials = credentials;
                }
            }
            if status / 100 == 2 {
                leg.refresh_target(response);
            }
            is_live && status / 100 == 2 && dialog.refresh(response, now, max_age)
        });
        if refreshed || (is_live && status >= 200 && is_latest) {
            self.save(id);
        }
    }

    /// The dialog of a request that we sent to `peer`, or of its response.
    pub(super) fn place_of(
        &self,
        id: u64,
        message: &Message,
        peer: u32,
        is_callee: bool,
    ) -> Option<usize> {
        let callee_tag =
            message.tag(if is_callee { Name::To } else { Name::From }).unwrap_or_default();
        self.dialogs.of(id).iter().position(|dialog| {
            dialog.callee.tag() == callee_tag && dialog.leg(is_callee).end.peer == peer
        })
    }

    /// Passes a request through its dialog. Gives it back if it has none here.
    pub(in crate::edge) fn pass_by_dialog(&mut self, arrival: Arrival) -> Option<Arrival> {
        let Some((id, index, from_callee)) = self.find_dialog(&arrival) else {
            return Some(arrival);
        };
        let (received, method) = (&arrival.request, arrival.request.method());
        let dialog = &self.dialogs.of(id)[index];
        if method == "INVITE" && !dialog.is_call {
            self.refuse_call_in_subscription(&arrival);
            return None;
        }
        let (near, far) = (dialog.leg(from_callee), dialog.leg(!from_callee));
        let passing = self.passing(dialog.route, (near.end.peer, far.end.peer), from_callee);
        let number = received.cseq().map_or(0, |(number, _)| number);
        let cseq =
            number.saturating_add(if method == "ACK" { far.invite_shift } else { far.shift });
        let bridge = Bridge { group: id, masked: dialog.masked, shift: 0 };
        let mut request = received.clone();
        let interface = passing.receiver.settings.interface.as_deref();
        let hop = self.border.listeners.adopt(far.end.flow, interface).and_then(|flow| {
            self.hide(&mut request, flow, dialog.masked, far.is_secure());
            far.address(&mut request, &self.call_id_of(dialog, !from_callee), cseq);
            shift_rack(&mut request, far.invite_shift);
            shift_refer_id(&mut request, near.shift, far.shift);
            self.next_hop(&mut request, &passing.receiver, flow)
        });
        let Some(hop) = hop else {
            self.refuse(&arrival, Refusal::NoRoute, 500, "Next Hop Unavailable");
            return None;
        };
        if self.pass(&arrival, request, hop, passing, Some(bridge)) && method != "ACK" {
            self.learn_from_request((id, index, from_callee), &arrival, cseq);
        }
        None
    }

    fn learn_from_request(
        &mut self,
        (id, index, from_callee): (u64, usize, bool),
        arrival: &Arrival,
        cseq: u32,
    ) {
        let request = &arrival.request;
        let is_over = self.change_group(id, |group| {
            let dialog = &mut group.dialogs[index];
            let near = dialog.leg_mut(from_callee);
            near.refresh_target(request);
            // It may have had to connect again, or its NAT may have chosen another port.
            if near.end.flow.is_like(arrival.reply.flow) {
                near.end.flow = arrival.reply.flow;
            }
            let far = dialog.leg_mut(!from_callee);
            far.cseq = far.cseq.max(cseq);
            if request.method() == "INVITE" {
                far.invite_shift = far.shift;
            }
            let state =
                request.header(Name::SubscriptionState).map(|state| syntax::with_params(state).0);
            let is_terminated =
                state.is_some_and(|state| state.eq_ignore_ascii_case(b"terminated"));
            request.method() == "BYE" || (is_terminated && !dialog.is_call)
        });
        if is_over {
            self.end_dialog(id, index, if from_callee { EndedBy::Callee } else { EndedBy::Caller });
        }
    }

    /// The request's group, its dialog's place there, and whether the callee sent it.
    fn find_dialog(&mut self, arrival: &Arrival) -> Option<(u64, usize, bool)> {
        if self.dialogs.len() == 0 {
            return None;
        }
        let request = &arrival.request;
        let (from, to) = (ids::caller_tag(request), request.tag(Name::To).unwrap_or_default());
        let found = [(from, to, false), (to, from, true)].into_iter().find_map(
            |(caller_tag, callee_tag, from_callee)| {
                let id = self.group_id(arrival.key, caller_tag);
                let index = self.dialogs.of(id).iter().position(|dialog| {
                    !dialog.is_blank()
                        && dialog.callee.tag() == callee_tag
                        && self.is_sender(arrival, dialog.leg(from_callee).end)
                        && self.call_id_of(dialog, from_callee) == request.call_id()
                })?;
                Some((id, index, from_callee))
            },
        );
        found.or_else(|| self.open_subscription(arrival))
    }

    /// A NOTIFY may overtake the answer to its SUBSCRIBE (RFC 6665 4.1.2.4).
    fn open_subscription(&mut self, arrival: &Arrival) -> Option<(u64, usize, bool)> {
        let request = Some(&arrival.request).filter(|request| request.method() == "NOTIFY")?;
        let end = End { peer: arrival.peer.as_ref()?.id, flow: arrival.reply.flow };
        let id = self.group_id(arrival.key, request.tag(Name::To)?);
        let mut known = self.dialogs.of(id).iter();
        let origin =
            known.find(|dialog| !dialog.is_call && dialog.callee.end.peer == end.peer)?.origin;
        self.exchanges.get(&origin)?;
        let ends = self.now.instant + self.border.settings.max_call_age;
        self.change_group(id, |group| {
            let index = group.fork(origin, ids::caller_tag(request), ends)?;
            group.dialogs[index].join(Leg::of_sender(request, end));
            group.dialogs[index].state = State::Confirmed;
            Some((id, index, true))
        })
    }

    pub(super) fn call_id_of(&self, dialog: &Dialog, callee_side: bool) -> Vec<u8> {
        match dialog.masked && callee_side {
            true => self.secret.mask(&dialog.call_id),
            false => dialog.call_id.to_vec(),
        }
    }
}

/// RAck names the INVITE by its CSeq (RFC 3262 7.2).
fn shift_rack(request: &mut Message, shift: u32) {
    let rack = request.header(Name::RAck).filter(|_| shift > 0).map(String::from_utf8_lossy);
    if let Some(rack) = rack
        && let [rseq, cseq, method] = rack.split_ascii_whitespace().collect::<Vec<_>>()[..]
        && let Ok(cseq) = cseq.parse::<u32>()
    {
        request.set(Name::RAck, format!("{rseq} {} {method}", cseq.saturating_add(shift)));
    }
}

/// A transfer's subscription is named by the CSeq of its REFER (RFC 3515 2.4.6).
fn shift_refer_id(request: &mut Message, near_shift: u32, far_shift: u32) {
    let event = request.header(Name::Event).map(syntax::with_params);
    if let Some((package @ b"refer", params)) = event
        && let Some(id) = params.get("id").and_then(syntax::number::<u32>)
    {
        let shifted = match request.method() {
            "NOTIFY" => id.saturating_sub(near_shift),
            _ => id.saturating_add(far_shift),
        };
        if shifted != id {
            let mut event = [package, format!(";id={shifted}").as_bytes()].concat();
            params.write_without("id", &mut event);
            request.set(Name::Event, event);
        }
    }
}
