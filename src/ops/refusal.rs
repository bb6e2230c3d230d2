//! Calls that were refused before they had a route, and so have no findings.

use std::net::SocketAddr;
use std::sync::Mutex;

use jiff::Timestamp;

use super::summary::excerpt;
use crate::edge::{Refusal, Refused};
use crate::evidence::Check;
use crate::mutex::lock;
use crate::sip::{Name, Uri};

/// How many are logged and kept each second, of peers and of strangers each.
const PER_SECOND: u32 = 20;

#[derive(Default)]
pub struct Allowance(Mutex<[(i64, u32); 2]>);

impl Allowance {
    pub fn admits(&self, refused: &Refused<'_>) -> bool {
        let now = refused.at.as_second();
        let (second, count) = &mut lock(&self.0)[usize::from(refused.peer.is_some())];
        *count = if std::mem::replace(second, now) == now { count.saturating_add(1) } else { 1 };
        *count <= PER_SECOND
    }
}

pub struct RefusedCall {
    pub key: u64,
    pub at: Timestamp,
    pub peer: Option<String>,
    pub source: SocketAddr,
    pub why: Refusal,
    pub status: Option<u16>,
    /// These three are as the request wrote them.
    pub calling: String,
    pub called: String,
    pub call_id: String,
}

impl RefusedCall {
    pub fn is_call(refused: &Refused<'_>) -> bool {
        let request = refused.request;
        request.is_request() && request.method() == "INVITE" && request.tag(Name::To).is_none()
    }

    pub fn of(refused: &Refused<'_>) -> Self {
        let Refused { key, at, peer, source, why, status, request } = *refused;
        let user = |uri: Option<Uri<'_>>| {
            // What follows a colon is a password.
            let user = uri.and_then(|uri| uri.user.split([';', ':']).next());
            excerpt(user.unwrap_or_default().as_bytes()).into_owned()
        };
        Self {
            key,
            at,
            peer: peer.map(str::to_owned),
            source,
            why,
            status,
            calling: user(request.address(Name::From).map(|from| from.uri)),
            called: user(request.uri()),
            call_id: excerpt(request.call_id()).into_owned(),
        }
    }

    pub fn log(&self) {
        tracing::info!(
            from = self.peer.as_deref(),
            source = %self.source,
            calling = self.calling.as_str(),
            called = self.called.as_str(),
            status = self.status,
            reason = self.why.as_str(),
            call_id = self.call_id.as_str(),
            "refused"
        );
    }

    pub fn check(&self) -> Check {
        let peer = self.peer.as_deref().unwrap_or("NAME");
        let (detail, remedy): (String, String) = match self.why {
            Refusal::Malformed => (
                "the request breaks SIP's rules".into(),
                "the response in the ladder names the fault; the sender must correct it".into(),
            ),
            Refusal::Stranger => (
                format!("{} is not a source of any peer", self.source),
                "if it should be, add it to that peer's `sources`".into(),
            ),
            Refusal::BadCredentials => (
                "the user name or the password is wrong".into(),
                format!("compare the sender's with [peer.{peer}.digest]"),
            ),
            Refusal::NoRoute => (
                format!("no route takes a call from {peer} to {}", self.called),
                format!("add a [[route]] with from = \"{peer}\", or widen `calling` or `called`"),
            ),
            Refusal::NoDialog => (
                "it belongs to no call that the edge set up".into(),
                "give every node the same [cluster] secret_file".into(),
            ),
            Refusal::Loop => (
                "it has been here before, or has no hops left".into(),
                "look for a peer whose target leads back to this edge".into(),
            ),
            Refusal::Unsupported => (
                "it requires something that the edge does not do".into(),
                "the response in the ladder names it; the sender must do without".into(),
            ),
            Refusal::CallRate => (
                format!("{peer} is placing calls faster than it may"),
                format!("raise [peer.{peer}] max_calls_per_second"),
            ),
            Refusal::CallLimit => {
                ("a peer has as many calls as it may".into(), "raise that peer's max_calls".into())
            }
            Refusal::Overload => {
                ("the edge is overloaded".into(), "add cores or another node".into())
            }
            Refusal::Draining => (
                "the edge is stopping".into(),
                "the sender should try another node after a 503".into(),
            ),
        };
        Check::failed(self.why.as_str().replace('_', " "), detail, remedy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Message;

    #[test]
    fn a_strangers_flood_leaves_the_peers_their_allowance() {
        let (allowance, request) = (Allowance::default(), &Message::request("INVITE", "sip:a@b"));
        let admitted = |peer, second| {
            let (at, source) =
                (Timestamp::from_second(second).unwrap(), ([127, 0, 0, 2], 1).into());
            let why = Refusal::Overload;
            let refused = Refused { key: 0, at, peer, source, why, status: None, request };
            (0..1000).filter(|_| allowance.admits(&refused)).count() as u32
        };
        assert_eq!([admitted(None, 5), admitted(Some("a"), 5), admitted(None, 6)], [PER_SECOND; 3]);
    }
}
