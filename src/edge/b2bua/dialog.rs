//! One call's two dialogs (RFC 3261 12).

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Credentials;
use crate::edge::rewrite;
use crate::edge::token::End;
use crate::sip::{Address, Message, Name, syntax};

/// How long a dialog that has ended still carries late requests, such as a transfer's last NOTIFY.
pub const LINGER: Duration = crate::sip::transaction::TIMEOUT;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Early,
    Confirmed,
    Ended,
}

#[derive(Debug, Clone)]
pub struct Dialog {
    pub route: u32,
    /// The caller's.
    pub call_id: Box<[u8]>,
    pub masked: bool,
    /// False for a subscription, which needs no BYE.
    pub is_call: bool,
    pub caller: Leg,
    /// Its `remote` is empty until the callee has given a tag.
    pub callee: Leg,
    pub state: State,
    /// The exchange that set it up.
    pub origin: u64,
    pub answered_at: Timestamp,
    /// When it is too old, or has lingered enough.
    pub ends: Instant,
    /// When its session, or its subscription, runs out unless it is refreshed.
    pub expires: Option<Instant>,
}

/// The edge's dialog with one side.
#[derive(Debug, Clone)]
pub struct Leg {
    pub end: End,
    /// From and To of the requests that we send it, with their tags.
    pub local: Box<[u8]>,
    pub remote: Box<[u8]>,
    pub target: Box<str>,
    /// The route set, as the value of one Route header.
    pub routes: Box<[u8]>,
    /// The highest CSeq that we have sent it.
    pub cseq: u32,
    /// How far our CSeq runs ahead of the other side's, for the challenges that we answered.
    pub shift: u32,
    /// The shift of the last INVITE, which its ACK and PRACKs refer to.
    pub invite_shift: u32,
    /// Those of the last INVITE that it accepted. They are not stored.
    pub credentials: Option<Credentials>,
}

impl Dialog {
    pub fn leg(&self, callee: bool) -> &Leg {
        if callee { &self.callee } else { &self.caller }
    }

    pub fn leg_mut(&mut self, callee: bool) -> &mut Leg {
        if callee { &mut self.callee } else { &mut self.caller }
    }

    pub fn is_blank(&self) -> bool {
        self.callee.remote.is_empty()
    }

    /// Gives it the callee that answered.
    pub fn join(&mut self, callee: Leg) {
        let local = Address::parse(&self.caller.local);
        let tag = Some(callee.tag()).filter(|tag| !tag.is_empty());
        if let Some(local) = local.map(|local| local.with_tag(tag)) {
            self.caller.local = local.into();
        }
        self.callee = callee;
    }

    pub fn end(&mut self, now: Instant) {
        (self.state, self.ends, self.expires) = (State::Ended, now + LINGER, None);
    }

    /// Each 2xx to a refresh sets the timer anew, or turns it off (RFC 4028 7.2, RFC 6665 4.1.2).
    /// False if this one is not to a refresh.
    pub fn refresh(&mut self, response: &Message, now: Instant, max_age: Duration) -> bool {
        let seconds = |name| {
            let seconds: u32 = syntax::number(syntax::with_params(response.header(name)?).0)?;
            Some(now + Duration::from_secs(seconds.into()))
        };
        match (self.is_call, response.method()) {
            // RFC 4028 4 allows no less than 90 s, and a zero must not end the call.
            (true, "INVITE" | "UPDATE") => {
                self.expires =
                    seconds(Name::SessionExpires).map(|at| at.max(now + Duration::from_secs(90)));
            }
            (false, "SUBSCRIBE") => {
                self.expires = seconds(Name::Expires).map(|at| at + LINGER);
                self.ends = now + max_age;
            }
            _ => return false,
        }
        true
    }

    /// Whether it is established, and its time is up.
    pub fn is_due(&self, now: Instant) -> bool {
        self.state == State::Confirmed && self.deadline() <= now
    }

    /// The bytes of the headers that it keeps.
    pub fn weight(&self) -> usize {
        let of = |leg: &Leg| {
            let credentials = leg.credentials.as_ref().map_or(0, Credentials::weight);
            leg.local.len() + leg.remote.len() + leg.target.len() + leg.routes.len() + credentials
        };
        self.call_id.len() + of(&self.caller) + of(&self.callee)
    }

    pub fn deadline(&self) -> Instant {
        self.expires.map_or(self.ends, |expires| expires.min(self.ends))
    }
}

impl Leg {
    pub fn blank(end: End) -> Self {
        let (local, remote, target, routes) = Default::default();
        Self {
            end,
            local,
            remote,
            target,
            routes,
            cseq: 0,
            shift: 0,
            invite_shift: 0,
            credentials: None,
        }
    }

    /// The side that sent this request (RFC 3261 12.1.1).
    pub fn of_sender(request: &Message, end: End) -> Self {
        let routes: Vec<&[u8]> = request.values(Name::RecordRoute).collect();
        Self::new(request, (Name::To, Name::From), &routes, end)
    }

    /// The side that sent this response (RFC 3261 12.1.2).
    pub fn of_responder(response: &Message, end: End) -> Self {
        let mut routes: Vec<&[u8]> = response.values(Name::RecordRoute).collect();
        routes.reverse();
        let cseq = response.cseq().map_or(0, |(number, _)| number);
        Self { cseq, ..Self::new(response, (Name::From, Name::To), &routes, end) }
    }

    fn new(message: &Message, (local, remote): (Name, Name), routes: &[&[u8]], end: End) -> Self {
        let value = |name| message.header(name).unwrap_or_default().into();
        let target = message.address(Name::Contact).or_else(|| message.address(remote));
        Self {
            local: value(local),
            remote: value(remote),
            target: target.map_or("", |target| target.uri.text).into(),
            routes: routes.join(&b", "[..]).into(),
            ..Self::blank(end)
        }
    }

    /// The tag that this side chose.
    pub fn tag(&self) -> &[u8] {
        syntax::with_params(&self.remote).1.get("tag").unwrap_or_default()
    }

    /// Whether it is reached at a SIPS URI, so that ours has to be one too (RFC 3261 12.1.1).
    pub fn is_secure(&self) -> bool {
        let route = syntax::list(&self.routes).next().and_then(Address::parse);
        rewrite::is_secure(route.map_or(&self.target, |route| route.uri.text))
    }

    /// RFC 3261 12.2.
    pub fn refresh_target(&mut self, message: &Message) {
        if matches!(message.method(), "INVITE" | "UPDATE" | "SUBSCRIBE" | "NOTIFY")
            && let Some(contact) = message.address(Name::Contact)
        {
            self.target = contact.uri.text.into();
        }
    }

    /// Makes a request one of this dialog (RFC 3261 12.2.1.1).
    pub fn address(&self, request: &mut Message, call_id: &[u8], cseq: u32) {
        rewrite::set_target(request, &self.target);
        if !self.routes.is_empty() {
            request.prepend(Name::Route, &self.routes);
        }
        request.set(Name::From, &self.local);
        request.set(Name::To, &self.remote);
        request.set(Name::CallId, call_id);
        request.set(Name::CSeq, format!("{cseq} {}", request.method()));
        if let Some(credentials) = self.credentials.as_ref().filter(|_| request.method() == "ACK") {
            credentials.add_to(request);
        }
    }
}
