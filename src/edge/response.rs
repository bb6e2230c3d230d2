//! A response from downstream: its transaction, and whether it goes back (RFC 3261 16.7).

use super::exchange::{Alarm, Cancel, Exchange, Purpose};
use super::ids::BranchId;
use super::{Core, upstream};
use crate::chain;
use crate::sip::{self, Message, Name};

impl Core {
    /// One that matches no transaction is dropped (RFC 6026 7.3).
    pub(super) fn on_response(&mut self, mut response: Message) {
        if sip::validate(&mut response).is_ok()
            && let Some(branch) = response.first(Name::Via).and_then(BranchId::in_via)
        {
            self.with_exchange(branch.exchange, |core, exchange| {
                // Our own tags show the sender its exchange, but only the next hop knows the mark.
                if branch.loop_mark == exchange.loop_mark {
                    core.on_branch_response(exchange, branch.attempt.into(), response);
                }
            });
        }
    }

    fn on_branch_response(&mut self, exchange: &mut Exchange, index: usize, response: Message) {
        let (now, status) = (self.now.instant, response.status().unwrap_or_default());
        let answers_challenge = self.answers_challenge(exchange, status);
        let Some(branch) = exchange.branches.get_mut(index) else { return };
        match (response.method(), &mut branch.cancel) {
            ("CANCEL", Cancel::Sent(cancel)) => {
                cancel.on_response(&response, now);
                return;
            }
            ("CANCEL", _) => return,
            (method, _) if (method == "INVITE") != exchange.invite => return,
            _ => {}
        }
        let challenged = answers_challenge.then(|| branch.transaction.request()).flatten();
        let received = branch.transaction.on_response(&response, now);
        let is_news = received.deliver;
        if let Some(ack) = received.ack {
            self.send(exchange.key, &branch.hop, ack);
        }
        let is_live = !branch.abandoned;
        self.send_due_cancels(exchange);
        if !is_news || !(is_live || (exchange.invite && status / 100 == 2)) {
            return;
        }
        if is_live {
            self.note_life(exchange, status);
        }
        if let Some(request) = challenged {
            return self.log_in(exchange, request, &response);
        }
        match (status, &exchange.purpose) {
            // Only an INVITE gets progress responses (RFC 4320 4.1).
            (..200, _) if status == 100 || !exchange.invite => {}
            (_, Purpose::Probe(..)) => self.on_probed(exchange, status != 503),
            (503, _) if has_other_target(exchange) => self.on_failure(exchange, 503),
            _ => self.relay(exchange, index, response),
        }
    }

    fn note_life(&self, exchange: &mut Exchange, status: u16) {
        if !matches!(exchange.purpose, Purpose::Probe(..)) {
            exchange.alarms.clear(Alarm::Silence);
        }
        if exchange.invite && (101..200).contains(&status) && exchange.concluded.is_none() {
            exchange
                .alarms
                .set(Alarm::Ringing, self.now.instant + self.border.settings.ring_timeout);
        }
        // TCP reached this target, so there is no need to try it over UDP too.
        if let Some(attempts) = exchange.setup().and_then(|setup| setup.attempts.as_mut())
            && std::mem::take(&mut attempts.trying_tcp)
        {
            attempts.untried.pop();
        }
    }

    fn relay(&mut self, exchange: &mut Exchange, index: usize, mut response: Message) {
        let status = response.status().unwrap_or_default();
        let is_answer = exchange.invite && status / 100 == 2;
        let Some(sender) = exchange.sender().cloned() else { return };
        if exchange.concluded.is_some() && !is_answer {
            return;
        }
        if status == 503 && !sender.settings.pass_503 {
            return self.conclude(exchange, 503);
        }
        if is_answer {
            exchange.branches.iter_mut().for_each(|branch| branch.abandoned = true);
            self.cancel_branches(exchange);
        }
        if !exchange.receiver().party.trusted {
            chain::remove_claims(&mut response);
        }
        if exchange.bridge.is_some() {
            if !self.bridge_response(exchange, index, &mut response) {
                return;
            }
        } else if let Some(upstream) = &exchange.upstream {
            response.replace_first(Name::Via, None);
            if let Some(echo) = &upstream.echo {
                // Some callees give a 487 the one Via of our CANCEL.
                if response.header(Name::Via).is_none() {
                    response.replace_from(echo, Name::Via);
                }
                if upstream.parties_changed {
                    upstream::restore_parties(&mut response, echo);
                }
            }
        }
        self.pass_upstream(exchange, response);
    }
}

fn has_other_target(exchange: &Exchange) -> bool {
    let Purpose::Setup(setup) = &exchange.purpose else { return false };
    setup.attempts.as_ref().is_some_and(|attempts| !attempts.untried.is_empty())
}
