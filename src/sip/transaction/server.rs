//! Server transactions: INVITE (RFC 3261 17.2.1, RFC 6026 7.1) and non-INVITE (17.2.2).

use std::time::Instant;

use super::{Backoff, Due, T2, T4, TIMEOUT, earlier, linger};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Also the non-INVITE Trying state, which is this one with nothing sent yet.
    Proceeding,
    Accepted,
    Completed,
    Confirmed,
    Terminated,
}

#[derive(Debug)]
pub struct Server {
    state: State,
    invite: bool,
    reliable: bool,
    last_response: Box<[u8]>,
    /// Timer G.
    retransmit: Option<Backoff>,
    /// Timer H, I, J or L.
    ends: Option<Instant>,
}

impl Server {
    pub fn new(invite: bool, reliable: bool) -> Self {
        let last_response = Box::default();
        Self {
            state: State::Proceeding,
            invite,
            reliable,
            last_response,
            retransmit: None,
            ends: None,
        }
    }

    /// Whether a response with this status may still be sent.
    pub fn accepts(&self, status: u16) -> bool {
        self.state == State::Proceeding || (self.state == State::Accepted && status / 100 == 2)
    }

    /// Notes that a response which [`Self::accepts`] allowed was sent.
    pub fn sent(&mut self, status: u16, wire: Vec<u8>, now: Instant) {
        if self.state != State::Proceeding {
            return;
        }
        self.last_response = wire.into();
        match (status, self.invite) {
            (..200, _) => {}
            (200..300, true) => self.enter(State::Accepted, now + TIMEOUT),
            (_, true) => {
                self.enter(State::Completed, now + TIMEOUT);
                self.retransmit = (!self.reliable).then(|| Backoff::start(now));
            }
            (_, false) => self.enter(State::Completed, now + linger(self.reliable, TIMEOUT)),
        }
    }

    /// The request came again: what to send again, if anything.
    pub fn on_retransmission(&self) -> Option<&[u8]> {
        (!self.last_response.is_empty()).then_some(&self.last_response)
    }

    /// An ACK matched. Returns whether it is for a 2xx, and so has to be passed on.
    pub fn on_ack(&mut self, now: Instant) -> bool {
        if self.invite && self.state == State::Completed {
            self.enter(State::Confirmed, now + linger(self.reliable, T4));
        }
        self.state == State::Accepted
    }

    pub fn on_timer(&mut self, now: Instant) -> Due<'_> {
        if self.ends.is_some_and(|ends| ends <= now) {
            let unacknowledged = self.invite && self.state == State::Completed;
            (self.state, self.ends, self.retransmit) = (State::Terminated, None, None);
            return if unacknowledged { Due::TimedOut } else { Due::Nothing };
        }
        match self.retransmit.as_mut().is_some_and(|timer| timer.fire(now, T2)) {
            true => Due::Retransmit(&self.last_response),
            false => Due::Nothing,
        }
    }

    /// The bytes that it keeps to send again.
    pub fn weight(&self) -> usize {
        self.last_response.len()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earlier(self.ends, self.retransmit.map(|timer| timer.at))
    }

    pub fn has_answered(&self) -> bool {
        self.state != State::Proceeding
    }

    pub fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }

    fn enter(&mut self, state: State, ends: Instant) {
        (self.state, self.ends, self.retransmit) = (state, Some(ends), None);
        if state != State::Completed {
            self.last_response = Box::default();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_is_repeated_until_timer_h() {
        let (start, mut server) = (Instant::now(), Server::new(true, false));
        server.sent(486, b"486".to_vec(), start);
        let mut repeats = Vec::new();
        while let Some(now) = server.deadline() {
            match server.on_timer(now) {
                Due::Retransmit(_) => repeats.push((now - start).as_millis()),
                due => assert_eq!((due, now - start), (Due::TimedOut, TIMEOUT)),
            }
        }
        assert_eq!(repeats, [500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500]);
    }

    #[test]
    fn an_accepted_invite_absorbs_itself_and_passes_ack_and_2xx() {
        let (now, mut server) = (Instant::now(), Server::new(true, false));
        server.sent(180, b"180".to_vec(), now);
        assert_eq!(server.on_retransmission(), Some(&b"180"[..]));
        server.sent(200, b"200".to_vec(), now);
        assert_eq!(server.on_retransmission(), None);
        assert!(server.on_ack(now) && server.accepts(200) && !server.accepts(487));
    }
}
