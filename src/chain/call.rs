//! What the steps know about one call, and what they found.

use std::any::Any;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::evidence::Check;
use crate::number::{Number, Plan, is_emergency_urn};
use crate::sip::{Message, Name, Uri, syntax};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// Another carrier.
    #[default]
    Nni,
    /// A customer.
    Uni,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Proxy,
    B2bua,
    Redirect,
}

impl Mode {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Proxy => "proxy",
            Self::B2bua => "b2bua",
            Self::Redirect => "redirect",
        }
    }
}

/// Which header names the caller when both do.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallerOrder {
    #[default]
    PaiFirst,
    FromFirst,
}

/// A peer, as far as every step needs to know it.
#[derive(Debug, Clone, Default)]
pub struct Party {
    pub name: String,
    pub side: Side,
    /// Its verstat, `verified`, Attestation-Info and Origination-Id are believed.
    pub trusted: bool,
    /// It is given the identity behind `Privacy: id` (RFC 3325 5).
    pub sees_private: bool,
    pub caller_order: CallerOrder,
}

#[derive(Debug, Clone)]
pub struct Call {
    /// The request as the steps so far have left it.
    pub request: Message,
    pub from: Arc<Party>,
    pub to: Arc<Party>,
    pub mode: Mode,
    /// Where the request came from.
    pub source: IpAddr,
    pub plan: Arc<Plan>,
    /// The calling number, by the peer's [`CallerOrder`].
    pub calling: Option<Number>,
    /// The number in the Request-URI.
    pub called: Option<Number>,
    /// A call to an emergency service, which nothing may block.
    pub emergency: bool,
    /// When the request, or the response in hand, arrived.
    pub now: Timestamp,
    /// When waiting for the network has to end, for the request or the response in hand.
    pub deadline: Instant,
    /// The call is only being explained: record nothing, and tell no other service of it.
    pub rehearsal: bool,
    pub findings: Findings,
}

impl Call {
    /// A call in proxy mode from loopback; the edge sets `mode` and `source` for a real one.
    pub fn new(
        request: Message,
        (from, to): (Arc<Party>, Arc<Party>),
        plan: Arc<Plan>,
        now: Timestamp,
        deadline: Instant,
    ) -> Self {
        let mut call = Self {
            request,
            from,
            to,
            mode: Mode::Proxy,
            source: std::net::Ipv4Addr::LOCALHOST.into(),
            plan,
            calling: None,
            called: None,
            emergency: false,
            now,
            deadline,
            rehearsal: false,
            findings: Findings::default(),
        };
        call.read_numbers();
        call
    }

    /// Sets `calling`, `called` and `emergency` from the request.
    pub fn read_numbers(&mut self) {
        let in_header =
            |name| self.request.addresses(name).find_map(|address| self.number(&address.uri));
        let (first, second) = match self.from.caller_order {
            CallerOrder::PaiFirst => (Name::PAssertedIdentity, Name::From),
            CallerOrder::FromFirst => (Name::From, Name::PAssertedIdentity),
        };
        self.calling = in_header(first).or_else(|| in_header(second));
        let uri = self.request.uri();
        self.called = uri.and_then(|uri| self.number(&uri));
        self.emergency = is_emergency_urn(self.request.uri_text())
            || self.called.is_some_and(|number| self.plan.is_emergency(&number));
    }

    /// The canonical number in a SIP or tel URI, with or without `user=phone` (RFC 8224 8.1).
    pub fn number(&self, uri: &Uri<'_>) -> Option<Number> {
        uri.subscriber().and_then(|_| self.plan.canonical(uri.user))
    }

    pub fn is_invite(&self) -> bool {
        self.request.method() == "INVITE"
    }

    /// Whether the caller asked to stay unknown to the callee.
    pub fn is_private(&self) -> bool {
        asks_privacy(&self.request)
    }

    /// Whether P-Asserted-Identity and Identity will be removed as the request leaves.
    pub fn withholds_identity(&self) -> bool {
        // A redirect goes back to the peer that sent the identity.
        !self.to.sees_private && !self.emergency && self.mode != Mode::Redirect && self.is_private()
    }

    /// Whether the caller would have the call fail rather than show a number that From holds
    /// (RFC 3323 5). A carrier may yet hide it; beyond a customer, nobody will.
    pub fn breaks_critical_privacy(&self) -> bool {
        self.to.side == Side::Uni
            && ["critical", "user"].iter().all(|level| asks_for(&self.request, &[level]))
            && self.withholds_identity()
            && self.request.address(Name::From).is_some_and(|from| self.number(&from.uri).is_some())
    }

    /// A response to the request, for [`super::Flow::Answer`]. The edge adds the To tag.
    pub fn response(&self, status: u16, phrase: &str) -> Box<Message> {
        Box::new(Message::response_to(&self.request, status, phrase))
    }
}

/// `id` is RFC 3325's request for privacy; `header` and `user` (RFC 3323 4.2) would be pointless
/// with the number still there.
pub(super) fn asks_privacy(message: &Message) -> bool {
    asks_for(message, &["id", "header", "user"])
}

/// Whether the Privacy header has one of these values.
pub(super) fn asks_for(message: &Message, levels: &[&str]) -> bool {
    let mut values = message.values(Name::Privacy).flat_map(|value| syntax::split(value, b';'));
    values.any(|value| levels.iter().any(|level| value.eq_ignore_ascii_case(level.as_bytes())))
}

/// What a step found. Logs, metrics, records, `explain` and the console are all made from these.
pub trait Finding: Any + Send + Sync + std::fmt::Debug {
    fn checks(&self) -> Vec<Check>;
}

/// At most one finding of each type, in the order in which they were first made.
#[derive(Debug, Clone, Default)]
pub struct Findings(Vec<Arc<dyn Finding>>);

impl Findings {
    pub fn get<T: Finding>(&self) -> Option<&T> {
        self.0.iter().find_map(|finding| (&**finding as &dyn Any).downcast_ref())
    }

    pub fn insert<T: Finding>(&mut self, finding: T) {
        match self.position::<T>() {
            Some(index) => self.0[index] = Arc::new(finding),
            None => self.0.push(Arc::new(finding)),
        }
    }

    pub fn get_mut<T: Finding + Clone>(&mut self) -> Option<&mut T> {
        let index = self.position::<T>()?;
        // The call's report may share it.
        if Arc::get_mut(&mut self.0[index]).is_none() {
            self.0[index] = Arc::new(self.get::<T>()?.clone());
        }
        (Arc::get_mut(&mut self.0[index])? as &mut dyn Any).downcast_mut()
    }

    pub fn checks(&self) -> Vec<Check> {
        self.0.iter().flat_map(|finding| finding.checks()).collect()
    }

    fn position<T: Finding>(&self) -> Option<usize> {
        self.0.iter().position(|finding| (&**finding as &dyn Any).is::<T>())
    }
}
