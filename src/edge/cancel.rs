//! CANCEL, on both sides (RFC 3261 9, 16.10).

use super::exchange::{Alarm, Cancel, Exchange, Purpose};
use super::request::Arrival;
use super::{Core, Refusal, rewrite};
use crate::sip::transaction::Client;
use crate::sip::{self, Name};

impl Core {
    pub(super) fn on_cancel(&mut self, mut arrival: Arrival) {
        if self.exchanges.contains_key(&arrival.id) {
            self.answer_ok(&arrival);
            return self.with_exchange(arrival.id, |core, exchange| {
                rewrite::for_peer(&mut arrival.request, exchange.receiver(), false);
                if let Some(upstream) = &mut exchange.upstream
                    && core.has_room_for(&arrival.request)
                {
                    // A caller's reason goes on with its CANCEL (RFC 3326 2).
                    let echo = upstream.echo.as_mut().filter(|_| !exchange.cancelled);
                    echo.into_iter()
                        .for_each(|echo| echo.copy_from(&arrival.request, Name::Reason));
                }
                core.cancel(exchange);
            });
        }
        match arrival.peer {
            None if self.border.roaming_algorithms.is_empty() => {
                self.refuse(&arrival, Refusal::Stranger, 403, sip::phrase(403));
            }
            _ => {
                self.refuse(&arrival, Refusal::NoDialog, 481, sip::phrase(481));
                // The INVITE may have gone out before a restart, and its callee be ringing still.
                self.pass_by_route(arrival);
            }
        }
    }

    pub(super) fn cancel(&mut self, exchange: &mut Exchange) {
        if !exchange.is_pending() || std::mem::replace(&mut exchange.cancelled, true) {
            return;
        }
        exchange.alarms.clear(Alarm::Silence);
        self.cancel_branches(exchange);
        let is_chosen = exchange.concluded.is_some();
        match &exchange.purpose {
            Purpose::Setup(setup) if setup.early.is_some() => self.stop_early_media(exchange),
            // The steps have the request; they end in a 487.
            Purpose::Setup(setup) if exchange.branches.is_empty() && !is_chosen => {
                setup.waiting.iter().for_each(|waiting| waiting.abort());
            }
            // A proxy waits for the callee's answer, which may yet be a 2xx.
            Purpose::Setup(_) if exchange.bridge.is_some() => self.conclude(exchange, 487),
            _ => {}
        }
    }

    pub(super) fn cancel_branches(&mut self, exchange: &mut Exchange) {
        if exchange.invite {
            let live =
                exchange.branches.iter_mut().filter(|branch| matches!(branch.cancel, Cancel::No));
            live.for_each(|branch| branch.cancel = Cancel::Wanted);
            self.send_due_cancels(exchange);
        }
    }

    pub(super) fn send_due_cancels(&mut self, exchange: &mut Exchange) {
        let echo = exchange.upstream.as_ref().and_then(|upstream| upstream.echo.as_deref());
        for branch in &mut exchange.branches {
            let due = matches!(branch.cancel, Cancel::Wanted) && branch.transaction.is_proceeding();
            let Some(invite) = due.then(|| branch.transaction.request()).flatten() else {
                continue;
            };
            let mut cancel = invite.cancel();
            echo.into_iter().for_each(|echo| cancel.copy_from(echo, Name::Reason));
            let (wire, now) = (cancel.to_bytes(), self.now.instant);
            self.send(exchange.key, &branch.hop, &wire);
            let reliable = branch.hop.flow.transport.is_reliable();
            branch.cancel = Cancel::Sent(Box::new(Client::new(wire, reliable, now)));
            branch.transaction.expect_final(now);
        }
    }
}
