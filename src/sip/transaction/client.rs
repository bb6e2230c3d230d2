//! Client transactions: INVITE (RFC 3261 17.1.1, RFC 6026 7.2) and non-INVITE (17.1.2).

use std::time::{Duration, Instant};

use super::{Backoff, Due, T2, T4, TIMEOUT, earlier, linger};
use crate::sip::Message;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Calling, for an INVITE.
    Trying,
    Proceeding,
    Accepted,
    Completed,
    Terminated,
}

/// What to do about a response.
#[derive(Debug, PartialEq, Eq)]
pub struct Received<'a> {
    /// False for a retransmission that the transaction absorbs.
    pub deliver: bool,
    pub ack: Option<&'a [u8]>,
}

#[derive(Debug)]
pub struct Client {
    state: State,
    invite: bool,
    reliable: bool,
    /// The request until its final response; after an INVITE's failure, the ACK.
    wire: Box<[u8]>,
    /// Timer A or E.
    retransmit: Option<Backoff>,
    /// Timer B, D, F, K or M.
    ends: Option<Instant>,
}

impl Client {
    /// Starts a transaction for a request that was just sent.
    pub fn new(wire: Vec<u8>, reliable: bool, now: Instant) -> Self {
        Self {
            state: State::Trying,
            invite: wire.starts_with(b"INVITE "),
            reliable,
            wire: wire.into(),
            retransmit: (!reliable).then(|| Backoff::start(now)),
            ends: Some(now + TIMEOUT),
        }
    }

    /// The request, while it has no final response.
    pub fn request(&self) -> Option<Message> {
        self.is_pending().then(|| Message::index_head(&self.wire).0)
    }

    pub fn on_response(&mut self, response: &Message, now: Instant) -> Received<'_> {
        let status = response.status().unwrap_or_default();
        let deliver = self.is_pending() || (self.state == State::Accepted && status / 100 == 2);
        if self.is_pending() {
            match (status, self.invite) {
                // A later provisional must not undo the limit that `expect_final` set.
                (..200, true) if self.state == State::Proceeding => {}
                (..200, true) => {
                    (self.state, self.retransmit, self.ends) = (State::Proceeding, None, None)
                }
                (..200, false) => {
                    self.state = State::Proceeding;
                    self.retransmit.iter_mut().for_each(|timer| timer.interval = T2);
                }
                (200..300, true) => self.enter(State::Accepted, Some(now + TIMEOUT)),
                (_, true) => {
                    let ack = self.request().map(|invite| invite.failure_ack(response).to_bytes());
                    self.enter(State::Completed, Some(now + linger(self.reliable, TIMEOUT)));
                    self.wire = ack.unwrap_or_default().into();
                }
                (_, false) => self.enter(State::Completed, Some(now + linger(self.reliable, T4))),
            }
        }
        let needs_ack = self.invite && self.state == State::Completed && status >= 300;
        Received { deliver, ack: needs_ack.then_some(&self.wire) }
    }

    pub fn on_timer(&mut self, now: Instant) -> Due<'_> {
        if self.ends.is_some_and(|ends| ends <= now) {
            let unanswered = self.is_pending();
            self.terminate();
            return if unanswered { Due::TimedOut } else { Due::Nothing };
        }
        let longest = if self.invite { Duration::MAX } else { T2 };
        match self.retransmit.as_mut().is_some_and(|timer| timer.fire(now, longest)) {
            true => Due::Retransmit(&self.wire),
            false => Due::Nothing,
        }
    }

    /// A CANCEL was sent, so the INVITE has 64 * T1 to end (RFC 3261 9.1).
    pub fn expect_final(&mut self, now: Instant) {
        self.ends = earlier(self.ends, Some(now + TIMEOUT));
    }

    /// Stops repeating a request that is no longer wanted, and still listens for its responses.
    pub fn stop_retransmitting(&mut self) {
        self.retransmit = None;
    }

    /// Ends the transaction, as after a transport error (RFC 3261 17.1.4).
    pub fn terminate(&mut self) {
        self.enter(State::Terminated, None);
    }

    /// The bytes that it keeps to send again.
    pub fn weight(&self) -> usize {
        self.wire.len()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earlier(self.ends, self.retransmit.map(|timer| timer.at))
    }

    /// Whether a final response is still awaited.
    pub fn is_pending(&self) -> bool {
        matches!(self.state, State::Trying | State::Proceeding)
    }

    /// Whether a provisional response came, and no final one.
    pub fn is_proceeding(&self) -> bool {
        self.state == State::Proceeding
    }

    pub fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }

    fn enter(&mut self, state: State, ends: Option<Instant>) {
        (self.state, self.ends, self.retransmit, self.wire) = (state, ends, None, Box::default());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn repeats(method: &str, reliable: bool) -> Vec<u128> {
        let start = Instant::now();
        let mut client = Client::new(Message::request(method, "sip:a").to_bytes(), reliable, start);
        let mut repeats = Vec::new();
        while let Some(now) = client.deadline() {
            match client.on_timer(now) {
                Due::Retransmit(_) => repeats.push((now - start).as_millis()),
                due => assert_eq!((due, now - start), (Due::TimedOut, TIMEOUT)),
            }
        }
        repeats
    }

    #[test]
    fn requests_are_repeated_on_the_rfc_schedule() {
        assert_eq!(repeats("INVITE", false), [500, 1500, 3500, 7500, 15500, 31500]);
        assert_eq!(repeats("BYE", false)[..5], [500, 1500, 3500, 7500, 11500]);
        assert!(repeats("INVITE", true).is_empty());
    }

    #[test]
    fn a_repeated_failure_is_acknowledged_again_and_delivered_once() {
        let now = Instant::now();
        let mut client = Client::new(Message::request("INVITE", "sip:a").to_bytes(), false, now);
        for first in [true, false] {
            let received = client.on_response(&Message::response(486, "Busy"), now);
            assert_eq!(received.deliver, first);
            assert!(received.ack.unwrap().starts_with(b"ACK sip:a SIP/2.0"));
        }
    }
}
