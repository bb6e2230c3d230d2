//! Answers a carrier's digest challenge with the peer's `login` (RFC 3261 22.2).

use std::sync::Arc;

use crate::edge::Core;
use crate::edge::auth::CREDENTIALS;
use crate::edge::core::Timer;
use crate::edge::exchange::{Exchange, Purpose};
use crate::edge::forward::status_of;
use crate::sip::digest::Digest;
use crate::sip::transaction::TIMEOUT;
use crate::sip::{self, Message, Name};

/// The second is for a stale nonce, or for a second realm on the way.
const MAX_LOGINS: u8 = 2;

/// The credentials of an INVITE, which the ACK of its 2xx repeats (RFC 3261 13.2.2.4).
#[derive(Debug, Clone)]
pub struct Credentials(Arc<Message>);

impl Credentials {
    fn of(invite: &Message) -> Self {
        let mut lines = Message::request("ACK", "");
        CREDENTIALS.into_iter().for_each(|name| lines.copy_from(invite, name));
        Self(Arc::new(lines))
    }

    pub fn add_to(&self, ack: &mut Message) {
        for name in CREDENTIALS {
            ack.remove(name);
            ack.copy_from(&self.0, name);
        }
    }

    pub fn weight(&self) -> usize {
        self.0.weight()
    }
}

impl Core {
    pub(in crate::edge) fn answers_challenge(&self, exchange: &Exchange, status: u16) -> bool {
        matches!(status, 401 | 407)
            && exchange.bridge.is_some()
            && exchange.receiver().login.is_some()
    }

    /// Sends `request` again with credentials. If that is no use, the sender gets a 403: the
    /// challenge is not one that it could answer.
    pub(in crate::edge) fn log_in(
        &mut self,
        exchange: &mut Exchange,
        mut request: Message,
        challenge: &Message,
    ) {
        let (asked, answered) = match challenge.status() {
            Some(401) => (Name::WwwAuthenticate, Name::Authorization),
            _ => (Name::ProxyAuthenticate, Name::ProxyAuthorization),
        };
        let peer = exchange.receiver().clone();
        let Some((account, branch)) = peer.login.as_ref().zip(exchange.branches.last()) else {
            return;
        };
        let usable = challenge.headers(asked).filter_map(Digest::parse);
        let best = usable
            .filter(|digest| account.algorithms.contains(&digest.algorithm))
            .max_by_key(|digest| digest.algorithm);
        // Sending a wrong password again could lock the account.
        let is_new = |digest: &Digest| {
            let mut sent = request.headers(answered).filter_map(Digest::parse);
            exchange.logins == 0
                || digest.get("stale").eq_ignore_ascii_case("true")
                || !sent.any(|sent| sent.get("realm") == digest.get("realm"))
        };
        let hop = branch.hop.clone();
        if exchange.cancelled || exchange.concluded.is_some() {
            return self.conclude(exchange, 487);
        }
        let Some(digest) = best.filter(|digest| exchange.logins < MAX_LOGINS && is_new(digest))
        else {
            tracing::warn!(peer = peer.name(), "the peer did not accept our login");
            return self.conclude(exchange, 403);
        };
        exchange.logins += 1;
        let cnonce = format!(
            "{:x}",
            self.secret.number(
                "cnonce",
                &[&exchange.id.to_be_bytes(), &exchange.branches.len().to_be_bytes()]
            )
        );
        let (method, password) = (request.method().to_owned(), account.password.expose());
        let credentials =
            digest.answer(&method, request.uri_text(), &account.username, password, &cnonce);
        request.edit_lines(|name, _, value| {
            let is_replaced = name == answered
                && Digest::parse(value).is_some_and(|old| old.get("realm") == digest.get("realm"));
            if is_replaced { sip::Edit::Remove } else { sip::Edit::Keep }
        });
        request.push(answered, credentials);
        let cseq = self.take_cseq(exchange, &request);
        let cseq = cseq.unwrap_or(request.cseq().map_or(0, |(number, _)| number).saturating_add(1));
        request.set(Name::CSeq, format!("{cseq} {method}"));
        request.remove(Name::Via);
        let senders = exchange.echo().and_then(Message::cseq).map_or(cseq, |(number, _)| number);
        if let (Some(bridge), Purpose::Setup(_)) = (&mut exchange.bridge, &exchange.purpose) {
            bridge.shift = bridge.shift.max(cseq.saturating_sub(senders));
        }
        let credentials = exchange.invite.then(|| Credentials::of(&request));
        match (self.start_branch(exchange, request, hop), exchange.branches.last_mut()) {
            (Err(error), _) => self.on_failure(exchange, status_of(error)),
            (Ok(()), branch) => {
                branch.into_iter().for_each(|branch| branch.credentials.clone_from(&credentials))
            }
        }
    }

    /// After a failure such as 422 the sender tries again with its next CSeq (RFC 3261 8.1.3.5),
    /// which our login has used. The callee would refuse that as a merged request (8.2.2.2).
    pub(in crate::edge) fn remember_shift(&mut self, exchange: &Exchange) {
        let has_room =
            || self.dialogs.shifts.len() < self.share_of(self.border.settings.max_transactions);
        if let Some(bridge) = exchange.bridge.filter(|bridge| bridge.shift > 0 && has_room()) {
            let ends = self.now.instant + TIMEOUT;
            let earlier = self.dialogs.shifts.insert(bridge.group, (bridge.shift, ends));
            self.rebook(Timer::Shift(bridge.group), earlier.map(|(_, ends)| ends), Some(ends));
        }
    }

    pub(in crate::edge) fn forget_shift(&mut self, group: u64) {
        self.dialogs.shifts.remove(&group);
    }

    /// The next number in this request's dialog, which the sender's later requests then skip.
    fn take_cseq(&mut self, exchange: &Exchange, request: &Message) -> Option<u32> {
        let Purpose::InDialog(passing) = &exchange.purpose else { return None };
        let (id, to_callee) = (exchange.bridge?.group, !passing.from_callee);
        let index = self.place_of(id, request, passing.receiver.id, to_callee)?;
        self.change_group(id, |group| {
            let leg = group.dialogs[index].leg_mut(to_callee);
            (leg.cseq, leg.shift) = (leg.cseq.saturating_add(1), leg.shift.saturating_add(1));
            Some(leg.cseq)
        })
    }
}
