//! How messages find their exchange. Each id is a keyed hash, so a stranger cannot guess one, and
//! another node derives the same.

use std::net::IpAddr;

use super::{Peer, Secret};
use crate::sip::{Message, Name, Via, syntax};

const COOKIE: &[u8] = b"z9hG4bK";

/// Matches a request to its server transaction (RFC 3261 17.2.3). The parts beyond the branch serve
/// RFC 2543 senders, and keep one peer from touching another's transactions.
pub fn exchange_id(
    secret: &Secret,
    request: &Message,
    via: Option<Via<'_>>,
    (peer, source): (Option<&Peer>, IpAddr),
) -> u64 {
    let sender = match (peer, source) {
        (Some(peer), _) => u128::from(peer.id),
        (None, IpAddr::V4(ip)) => ip.to_ipv6_mapped().to_bits(),
        (None, IpAddr::V6(ip)) => ip.to_bits(),
    };
    let sent_by = via.map(|via| via.sent_by).unwrap_or_default();
    let (sequence, method) = request.cseq().unwrap_or_default();
    let method = if matches!(method, "ACK" | "CANCEL") { "INVITE" } else { method };
    let parts = [
        &sender.to_be_bytes()[..],
        via.map_or(&[], |via| via.branch()),
        sent_by.name.as_bytes(),
        &sent_by.port.unwrap_or(0).to_be_bytes(),
        request.call_id(),
        caller_tag(request),
        &sequence.to_be_bytes(),
        method.as_bytes(),
    ];
    let id = secret.number("exchange", &parts);
    if parts[1].starts_with(COOKIE) {
        return id;
    }
    // Only these tell an RFC 2543 sender's forks apart. A failure's ACK has the response's tag.
    let to_tag = request.tag(Name::To).filter(|_| method != "INVITE").unwrap_or_default();
    secret.number("old exchange", &[&id.to_be_bytes(), request.uri_text().as_bytes(), to_tag])
}

/// The From tag, which an RFC 2543 caller may lack.
pub fn caller_tag(request: &Message) -> &[u8] {
    request.tag(Name::From).unwrap_or_default()
}

/// The branch parameter of one of our Vias.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BranchId {
    pub exchange: u64,
    pub attempt: u8,
    pub loop_mark: LoopMark,
}

/// A hash of what decides a request's route (RFC 3261 16.6 step 8).
pub type LoopMark = [u8; 4];

impl BranchId {
    /// For an ACK, which has no transaction.
    pub const NO_ATTEMPT: u8 = u8::MAX;

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(COOKIE);
        for part in [&self.exchange.to_be_bytes()[..], &[self.attempt], &self.loop_mark] {
            syntax::write_hex(part, out);
        }
    }

    pub fn in_via(value: &[u8]) -> Option<Self> {
        let branch = syntax::with_params(value).1.get("branch")?;
        let (hex, mut room) = (branch.strip_prefix(COOKIE).filter(|hex| hex.len() == 26)?, [0; 13]);
        let bytes = syntax::read_hex_into(hex, &mut room)?;
        let (exchange, rest) = bytes.split_first_chunk()?;
        let loop_mark = *rest.last_chunk()?;
        Some(Self { exchange: u64::from_be_bytes(*exchange), attempt: rest[0], loop_mark })
    }
}

pub fn loop_mark(secret: &Secret, request: &Message, from: &Peer) -> LoopMark {
    let user = request.uri().map_or("", |uri| uri.user);
    let route = request.first(Name::Route).unwrap_or_default();
    secret.mac("loop", &[&from.id.to_be_bytes(), user.as_bytes(), route, request.call_id()])
}

/// The To tag of the responses that the edge makes for an exchange.
pub fn own_tag(secret: &Secret, exchange: u64) -> Vec<u8> {
    let mut tag = Vec::with_capacity(24);
    syntax::write_hex(&secret.mark, &mut tag);
    syntax::write_hex(&exchange.to_be_bytes(), &mut tag);
    tag
}

/// The exchange that [`own_tag`] made this tag for, if it did.
pub fn tag_owner(secret: &Secret, tag: &[u8]) -> Option<u64> {
    let bytes = syntax::read_hex(Some(tag).filter(|tag| tag.len() == 24)?)?;
    Some(u64::from_be_bytes(bytes.strip_prefix(&secret.mark)?.try_into().ok()?))
}
