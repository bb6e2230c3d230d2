//! One request at the edge: its server transaction, and a client transaction for each try.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::AbortHandle;
use jiff::Timestamp;

use super::b2bua::Credentials;
use super::early::Early;
use super::ids::LoopMark;
use super::targets::{Destination, Health};
use super::{Peer, Route};
use crate::chain::Call;
use crate::net::{Flow, Hop};
use crate::sip::Message;
use crate::sip::transaction::{Client, Server};

pub struct Exchange {
    pub id: u64,
    /// The call's key.
    pub key: u64,
    pub invite: bool,
    /// None for a request that the edge itself sends.
    pub upstream: Option<Upstream>,
    /// The last one is the live one, unless it was abandoned too.
    pub branches: Vec<Branch>,
    pub purpose: Purpose,
    /// Set in B2BUA mode.
    pub bridge: Option<Bridge>,
    /// The status of the final response, from when it was chosen.
    pub concluded: Option<u16>,
    pub cancelled: bool,
    pub alarms: Alarms,
    pub loop_mark: LoopMark,
    /// Challenges of the present target that the edge has answered.
    pub logins: u8,
    pub panics: u8,
    /// What the core's tables hold for it.
    pub booked: (Option<Instant>, bool),
    pub booked_weight: usize,
}

pub struct Upstream {
    pub transaction: Server,
    pub hop: Hop,
    /// The headers that a response repeats, while they may be needed.
    pub echo: Option<Box<Message>>,
    /// From or To went on changed, so responses need them put back.
    pub parties_changed: bool,
}

pub struct Branch {
    pub transaction: Client,
    pub hop: Hop,
    pub cancel: Cancel,
    /// Only a 2xx from it still counts.
    pub abandoned: bool,
    /// Those of an INVITE that answers a challenge.
    pub credentials: Option<Credentials>,
}

pub enum Cancel {
    No,
    /// A CANCEL has to wait for a provisional response (RFC 3261 9.1).
    Wanted,
    Sent(Box<Client>),
}

pub enum Purpose {
    Setup(Box<Setup>),
    InDialog(Passing),
    /// A BYE of the edge's own, to this peer.
    Release(Arc<Peer>),
    Probe(Arc<Peer>, Arc<Health>),
}

/// A request that goes through a route's chain.
pub struct Setup {
    pub route: Arc<Route>,
    /// None while the steps have it, and once it is reported and they want no more.
    pub call: Option<Box<Call>>,
    /// The weight of the call's request as it came, which stands for it while the steps have it.
    pub lent_weight: usize,
    pub passed: usize,
    pub keeps_call: bool,
    /// Stops the steps, or the media, that the responses are waiting for.
    pub waiting: Option<AbortHandle>,
    pub responses: VecDeque<Message>,
    pub attempts: Option<Box<Attempts>>,
    pub early: Option<Box<Early>>,
    /// In redirect mode, the request before the chain.
    pub original: Option<Box<Message>>,
    /// Its place among the calls that count toward `max_calls`.
    pub seat: Option<u64>,
    pub started: Timestamp,
    pub arrived: Instant,
    pub delay: Duration,
}

/// What is needed to try the next target.
pub struct Attempts {
    /// The last try takes it.
    pub request: Option<Message>,
    /// The best is last.
    pub untried: Vec<Destination>,
    /// The last of `untried` is the live branch's own address, over UDP.
    pub trying_tcp: bool,
}

/// A request on its way through a dialog.
pub struct Passing {
    /// None if the settings no longer have it.
    pub route: Option<Arc<Route>>,
    pub sender: Arc<Peer>,
    pub receiver: Arc<Peer>,
    pub from_callee: bool,
}

/// Ties an exchange to the B2BUA's dialogs.
#[derive(Debug, Clone, Copy)]
pub struct Bridge {
    pub group: u64,
    pub masked: bool,
    /// How far the CSeq of a request outside a dialog has run ahead of its sender's.
    pub shift: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Alarm {
    /// The steps have overrun their deadline.
    Steps,
    /// The target has said nothing, and there is another to try or this is a probe.
    Silence,
    /// Timer C.
    Ringing,
    /// A slow request other than INVITE gets its 100 (RFC 4320 4.1).
    Trying,
}

#[derive(Default)]
pub struct Alarms([Option<Instant>; 4]);

impl Alarms {
    pub fn set(&mut self, alarm: Alarm, at: Instant) {
        self.0[alarm as usize] = Some(at);
    }

    pub fn clear(&mut self, alarm: Alarm) {
        self.0[alarm as usize] = None;
    }

    /// Whether it is due; if so, it is cleared.
    pub fn fires(&mut self, alarm: Alarm, now: Instant) -> bool {
        self.0[alarm as usize].take_if(|at| *at <= now).is_some()
    }
}

impl Setup {
    /// Whether a response has neither others nor a step to wait for.
    pub fn lets_by(&self, response: &Message) -> bool {
        let wants = |call: &Call| self.route.chain.wants(self.passed, call, response);
        self.waiting.is_none()
            && self.early.is_none()
            && self.responses.is_empty()
            && !self.call.as_deref().is_some_and(wants)
    }

    fn weight(&self) -> usize {
        let lent = if self.call.is_none() && self.waiting.is_some() { self.lent_weight } else { 0 };
        let kept = [
            self.call.as_ref().map(|call| &call.request),
            self.attempts.as_ref().and_then(|attempts| attempts.request.as_ref()),
            self.early.as_ref().map(|early| &early.held),
            self.original.as_deref(),
        ];
        lent + kept.into_iter().flatten().chain(&self.responses).map(Message::weight).sum::<usize>()
    }
}

impl Exchange {
    pub fn new(id: u64, key: u64, purpose: Purpose) -> Box<Self> {
        Box::new(Self {
            id,
            key,
            invite: false,
            upstream: None,
            branches: Vec::with_capacity(1),
            purpose,
            bridge: None,
            concluded: None,
            cancelled: false,
            alarms: Alarms::default(),
            loop_mark: LoopMark::default(),
            logins: 0,
            panics: 0,
            booked: (None, false),
            booked_weight: 0,
        })
    }

    pub fn setup(&mut self) -> Option<&mut Setup> {
        match &mut self.purpose {
            Purpose::Setup(setup) => Some(setup),
            _ => None,
        }
    }

    /// The peer that the request came from.
    pub fn sender(&self) -> Option<&Arc<Peer>> {
        match &self.purpose {
            Purpose::Setup(setup) => Some(&setup.route.from),
            Purpose::InDialog(passing) => Some(&passing.sender),
            Purpose::Release(_) | Purpose::Probe(..) => None,
        }
    }

    pub fn receiver(&self) -> &Arc<Peer> {
        match &self.purpose {
            Purpose::Setup(setup) => &setup.route.to,
            Purpose::InDialog(passing) => &passing.receiver,
            Purpose::Release(peer) | Purpose::Probe(peer, _) => peer,
        }
    }

    pub fn echo(&self) -> Option<&Message> {
        self.upstream.as_ref()?.echo.as_deref()
    }

    pub fn upstream_flow(&self) -> Option<Flow> {
        self.upstream.as_ref().map(|upstream| upstream.hop.flow)
    }

    /// Whether its sender still waits for a final response.
    pub fn is_pending(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| !upstream.transaction.has_answered())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let branches = self.branches.iter().flat_map(|branch| {
            let cancel = match &branch.cancel {
                Cancel::Sent(cancel) => cancel.deadline(),
                Cancel::No | Cancel::Wanted => None,
            };
            [branch.transaction.deadline(), cancel]
        });
        let upstream = self.upstream.as_ref().and_then(|upstream| upstream.transaction.deadline());
        let early = match &self.purpose {
            Purpose::Setup(setup) => setup.early.as_ref().and_then(|early| early.deadline()),
            _ => None,
        };
        branches.chain(self.alarms.0).chain([upstream, early]).flatten().min()
    }

    /// The bytes of the messages that it keeps.
    pub fn weight(&self) -> usize {
        let branches = self.branches.iter().map(|branch| {
            let cancel = match &branch.cancel {
                Cancel::Sent(cancel) => cancel.weight(),
                Cancel::No | Cancel::Wanted => 0,
            };
            branch.transaction.weight()
                + cancel
                + branch.credentials.as_ref().map_or(0, Credentials::weight)
        });
        let response = self.upstream.as_ref().map_or(0, |upstream| upstream.transaction.weight());
        let setup = match &self.purpose {
            Purpose::Setup(setup) => setup.weight(),
            _ => 0,
        };
        branches.sum::<usize>() + response + self.echo().map_or(0, Message::weight) + setup
    }

    /// Whether nothing more can happen to it.
    pub fn is_over(&self) -> bool {
        let waits = matches!(&self.purpose, Purpose::Setup(setup) if setup.waiting.is_some());
        !waits
            && self.upstream.as_ref().is_none_or(|upstream| upstream.transaction.is_terminated())
            && self.branches.iter().all(|branch| branch.transaction.is_terminated())
    }
}
