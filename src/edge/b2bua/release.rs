//! Ending dialogs, and the BYEs that the edge itself sends.

use super::dialog::{Leg, State};
use crate::edge::exchange::{Bridge, Exchange, Purpose};
use crate::edge::ids::BranchId;
use crate::edge::{Core, EndedBy, Hangup};
use crate::net::Hop;
use crate::sip::{Message, Name};

/// Added to a BYE's CSeq where requests that this node does not know of may have taken numbers.
const CSEQ_GAP: u32 = 1000;

impl Core {
    pub(super) fn end_dialog(&mut self, id: u64, index: usize, by: EndedBy) {
        let dialog = &self.dialogs.of(id)[index];
        let (was, now) = (dialog.state, self.now);
        if dialog.is_call && was != State::Ended {
            let key = self.secret.call_key(&dialog.call_id);
            if was == State::Confirmed {
                let (call_id, answered_at) = (&dialog.call_id[..], Some(dialog.answered_at));
                self.observer.hung_up(&Hangup { key, call_id, by, at: now.wall, answered_at });
            }
            let (tag, caller) = (dialog.caller.tag().to_vec(), dialog.caller.end.peer);
            let live = self.dialogs.of(id).iter().filter(|other| other.state == State::Confirmed);
            if live.filter(|other| other.caller.end.peer == caller).count()
                == usize::from(was == State::Confirmed)
            {
                self.free_seat_of(key, &tag, caller);
            }
        }
        if was != State::Ended {
            self.change_group(id, |group| group.dialogs[index].end(now.instant));
            self.save(id);
        }
    }

    pub(in crate::edge) fn on_dialog_timer(&mut self, id: u64) {
        self.unbook_group(id);
        let now = self.now.instant;

        match self.dialogs.is_shared && self.dialogs.of(id).iter().any(|dialog| dialog.is_due(now))
        {
            true => self.reread(id),
            false => self.expire(id),
        }
    }

    /// Hangs up the calls whose time is up, and forgets the dialogs that have lingered.
    pub(super) fn expire(&mut self, id: u64) {
        let now = self.now.instant;
        for index in 0..self.dialogs.of(id).len() {
            let dialog = &self.dialogs.of(id)[index];
            if dialog.is_due(now) {
                let (by, reason) = match dialog.ends <= now {
                    true => (EndedBy::MaxAge, "SIP;cause=408;text=\"Call too long\""),
                    false => (EndedBy::SessionTimer, "SIP;cause=408;text=\"Session expired\""),
                };
                let mut dialog = dialog.clone();
                for leg in [&mut dialog.caller, &mut dialog.callee]
                    .into_iter()
                    .filter(|_| self.dialogs.is_shared)
                {
                    leg.cseq = leg.cseq.saturating_add(CSEQ_GAP);
                }
                for callee in [false, true].into_iter().filter(|_| dialog.is_call) {
                    self.send_bye(
                        dialog.leg(callee),
                        &self.call_id_of(&dialog, callee),
                        id,
                        reason,
                    );
                }
                self.end_dialog(id, index, by);
            } else if dialog.state == State::Ended
                && self.exchanges.get(&dialog.origin).is_some_and(|origin| origin.is_pending())
            {
                // Another fork may yet answer, and its dialog is made from this one.
                self.change_group(id, |group| group.dialogs[index].end(now));
            }
        }
        self.change_group(id, |group| group.dialogs.retain(|dialog| dialog.deadline() > now));
    }

    /// Acknowledges and hangs up an answer that the caller no longer waits for.
    pub(in crate::edge) fn dismiss(&mut self, exchange: &Exchange, answer: &Message, leg: Leg) {
        if let Some((ack, hop)) = self.own_request("ACK", &leg, answer.call_id(), leg.cseq) {
            let id = self.secret.number("ack", &[&exchange.id.to_be_bytes(), leg.tag()]);
            let branch =
                BranchId { exchange: id, attempt: BranchId::NO_ATTEMPT, loop_mark: [0; 4] };
            self.send_once(exchange.key, ack, &hop, branch);
        }
        // The caller's PRACKs and UPDATEs took numbers in a dialog that is gone by now.
        let leg = Leg { cseq: leg.cseq.saturating_add(CSEQ_GAP), ..leg };
        let group = exchange.bridge.map_or(0, |bridge| bridge.group);
        self.send_bye(&leg, answer.call_id(), group, "SIP;cause=487;text=\"Call cancelled\"");
    }

    fn send_bye(&mut self, leg: &Leg, call_id: &[u8], group: u64, reason: &str) {
        let id = self.secret.number("bye", &[call_id, &leg.local, &leg.remote]);
        let request = self.own_request("BYE", leg, call_id, leg.cseq.saturating_add(1));
        let Some((mut bye, hop)) = request.filter(|_| !self.exchanges.contains_key(&id)) else {
            return;
        };
        bye.push(Name::Reason, reason);
        let purpose = Purpose::Release(self.border.peer(leg.end.peer).clone());
        let mut exchange = Exchange::new(id, self.secret.call_key(call_id), purpose);
        exchange.bridge = Some(Bridge { group, masked: false, shift: 0 });
        self.run_exchange(exchange, |core, exchange| core.send_to(exchange, bye, hop));
    }

    fn own_request(
        &self,
        method: &str,
        leg: &Leg,
        call_id: &[u8],
        cseq: u32,
    ) -> Option<(Message, Hop)> {
        let mut request = Message::request(method, &leg.target);
        request.push(Name::MaxForwards, "70");
        leg.address(&mut request, call_id, cseq);
        request.push(Name::ContentLength, "0");
        let hop = self.next_hop(&mut request, self.border.peer(leg.end.peer), leg.end.flow)?;
        Some((request, hop))
    }
}
