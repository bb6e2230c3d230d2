//! A response's way back: through the chain in reverse, in order, and to the sender.

use super::exchange::{Alarm, Exchange, Purpose};
use super::io::Work;
use super::{Core, Finished, Report, ids, rewrite};
use crate::chain::{self, Dialog};
use crate::sip::{self, Message, Name};

/// The most responses that wait for one exchange's steps. Those beyond are repeats, or soon will be.
const MAX_WAITING: usize = 32;

impl Core {
    /// Ends the request with a response of the edge's own, unless it has one already.
    pub(super) fn conclude(&mut self, exchange: &mut Exchange, status: u16) {
        // The sender would take a 503 to be about the edge, and shun it (RFC 3261 16.7 step 6).
        let hides_503 = exchange.sender().is_some_and(|sender| !sender.settings.pass_503);
        let (status, phrase) = match status {
            503 if hides_503 => (500, "Next Hop Unavailable"),
            _ => (status, sip::phrase(status)),
        };
        if let Some(echo) = exchange.echo() {
            self.conclude_with(exchange, Message::response_to(echo, status, phrase));
        }
    }

    pub(super) fn conclude_with(&mut self, exchange: &mut Exchange, mut response: Message) {
        if let (Some(echo), None) = (exchange.echo(), exchange.concluded) {
            restore_parties(&mut response, echo);
            response.ensure_to_tag(&ids::own_tag(&self.secret, exchange.id));
            self.pass_upstream(exchange, response);
        }
    }

    pub(super) fn pass_upstream(&mut self, exchange: &mut Exchange, mut response: Message) {
        let is_first_final = exchange.concluded.is_none() && response.status() >= Some(200);
        if is_first_final {
            exchange.concluded = response.status();
            [Alarm::Silence, Alarm::Ringing]
                .into_iter()
                .for_each(|alarm| exchange.alarms.clear(alarm));
        }
        match &mut exchange.purpose {
            Purpose::Setup(setup) if setup.lets_by(&response) => {
                self.send_upstream(exchange, response)
            }
            Purpose::Setup(setup) => {
                if is_first_final || setup.responses.len() < MAX_WAITING {
                    setup.responses.push_back(response);
                }
                self.advance(exchange);
            }
            Purpose::InDialog(passing) => {
                if let Some(route) = passing.route.as_ref().filter(|route| !route.chain.is_empty())
                {
                    let callee = if passing.from_callee { Name::From } else { Name::To };
                    let callee_tag = response.tag(callee).unwrap_or_default().to_vec();
                    let call_id =
                        self.callers_call_id(&response, exchange.bridge, passing.from_callee);
                    let (from_callee, now) = (!passing.from_callee, self.now.wall);
                    let dialog =
                        Dialog { call_id: &call_id, callee_tag: &callee_tag, from_callee, now };
                    route.chain.dialog(&dialog, &mut response);
                }
                self.send_upstream(exchange, response);
            }
            Purpose::Release(_) | Purpose::Probe(..) => {}
        }
    }

    /// Takes the waiting responses through the steps, until one of them has to wait.
    pub(super) fn advance(&mut self, exchange: &mut Exchange) {
        let id = exchange.id;
        while let Some(setup) =
            exchange.setup().filter(|setup| setup.waiting.is_none() && setup.early.is_none())
        {
            let Some(response) = setup.responses.pop_front() else {
                return setup.responses.shrink_to_fit();
            };
            let (chain, passed) = (&setup.route.chain, setup.passed);
            let Some(mut call) = setup.call.take_if(|call| chain.wants(passed, call, &response))
            else {
                self.send_upstream(exchange, response);
                continue;
            };
            setup.keeps_call |=
                call.is_invite() && response.status().is_some_and(|status| status / 100 == 2);
            (call.now, call.deadline) =
                (self.now.wall, self.now.instant + self.border.settings.deadline);
            let (chain, stoppable) = (chain.clone(), self.await_steps(exchange));
            let work = async move {
                let mut response = Box::new(response);
                let media = stoppable.run(chain.response(passed, &mut call, &mut response)).await;
                let (failed, media) = (media.is_none(), media.flatten());
                if failed {
                    chain::remove_claims(&mut response);
                }
                Finished(Work::Response { exchange: id, call, response, media, failed })
            };
            if let Some(work) = self.begin(Box::pin(work)) {
                self.resume(exchange, work);
            }
        }
    }

    pub(super) fn send_upstream(&mut self, exchange: &mut Exchange, mut response: Message) {
        let status = response.status().unwrap_or_default();
        let Some(sender) = exchange.sender() else { return };
        rewrite::for_peer(&mut response, sender, !sender.party.sees_private);
        let Some(upstream) = &mut exchange.upstream else { return };
        // Every 2xx to an INVITE has to reach the caller (RFC 3261 16.7 step 5).
        if !(upstream.transaction.accepts(status) || (exchange.invite && status / 100 == 2)) {
            return;
        }
        let is_first_final = status >= 200 && !upstream.transaction.has_answered();
        rewrite::ensure_length(&mut response, upstream.hop.flow.transport);
        // The sender has given up by now, so a 408 would only add load (RFC 4320 4.2).
        let is_useless = status == 408 && !exchange.invite;
        let wire = if is_useless { Vec::new() } else { response.to_bytes() };
        if !is_useless {
            self.send(exchange.key, &upstream.hop, &wire);
        }
        upstream.transaction.sent(status, wire, self.now.instant);
        if is_first_final {
            if !(exchange.invite && (exchange.bridge.is_some() || upstream.parties_changed)) {
                upstream.echo = None;
            }
            self.finish(exchange, status);
        }
    }

    /// Frees what only a pending request needs, and reports it.
    fn finish(&mut self, exchange: &mut Exchange, status: u16) {
        exchange.alarms.clear(Alarm::Trying);
        if status >= 300 {
            self.drop_early_dialogs(exchange);
        }
        if status >= 300 || !exchange.invite {
            self.remember_shift(exchange);
        }
        let (key, target) =
            (exchange.key, exchange.branches.last().map(|branch| branch.hop.flow.remote));
        let Some(setup) = exchange.setup() else { return };
        setup.attempts = None;
        if let Some(seat) = setup.seat.filter(|_| status >= 300) {
            self.leave_seat(seat);
        }
        let call = if setup.keeps_call { setup.call.clone() } else { setup.call.take() };
        if let Some(call) = call {
            let (started, delay, elapsed) =
                (setup.started, setup.delay, self.now.instant - setup.arrived);
            self.observer.answered(Report { key, call, started, status, target, delay, elapsed });
        }
    }
}

/// Gives a response the From and To that its request came with (RFC 3261 8.2.6.2).
pub(super) fn restore_parties(response: &mut Message, echo: &Message) {
    let tag = response.tag(Name::To).map(<[u8]>::to_vec);
    response.replace_from(echo, Name::From);
    response.replace_from(echo, Name::To);
    if let Some(tag) = tag {
        response.ensure_to_tag(&tag);
    }
}
