//! Counts each call toward its peers' limits, from its INVITE to its BYE.

use std::sync::Arc;
use std::time::Instant;

use super::core::Timer;
use super::quota::Permit;
use super::request::Arrival;
use super::{Core, Peer, Refusal, Route, ids};

pub struct Seat {
    /// One set for each INVITE: a proxy before us may fork the call.
    permits: Vec<Vec<Permit>>,
    /// A call whose BYE never passes stops counting at `max_call_age`.
    ends: Instant,
}

impl Core {
    pub(super) fn seat_id(&self, key: u64, caller_tag: &[u8], caller: u32) -> u64 {
        self.secret.number("seat", &[&key.to_be_bytes(), caller_tag, &caller.to_be_bytes()])
    }

    pub(super) fn take_seat(
        &mut self,
        arrival: &Arrival,
        route: &Route,
    ) -> Result<Option<u64>, (Refusal, &'static str)> {
        let peers = [&route.from, &route.to];
        let peers = &peers[..if route.from.id == route.to.id { 1 } else { 2 }];
        let is_new = arrival.request.tag(crate::sip::Name::To).is_none();
        let limited = peers
            .iter()
            .filter(|_| is_new)
            .filter_map(|peer| peer.settings.max_calls.map(|limit| peer.usage.permit(limit)));
        let permits: Option<Vec<Permit>> = limited.collect();
        let permits = permits.ok_or((Refusal::CallLimit, "Too Many Calls"))?;
        let within_rate = |peer: &&Arc<Peer>| {
            let limit = peer.settings.max_calls_per_second;
            limit.is_none_or(|limit| peer.usage.admits(limit, self.now.instant))
        };
        if !peers.iter().all(within_rate) {
            return Err((Refusal::CallRate, "Too Many Calls Per Second"));
        }
        Ok((!permits.is_empty()).then(|| {
            let id = self.seat_id(arrival.key, ids::caller_tag(&arrival.request), route.from.id);
            self.hold_seat(id, permits);
            id
        }))
    }

    pub(super) fn hold_seat(&mut self, id: u64, permits: Vec<Permit>) {
        let ends = self.now.instant + self.border.settings.max_call_age;
        let booked = self.seats.get(&id).map(|seat| seat.ends);
        let seat = self.seats.entry(id).or_insert(Seat { permits: Vec::with_capacity(1), ends });
        seat.permits.push(permits);
        seat.ends = ends;
        self.rebook(Timer::Seat(id), booked, Some(ends));
    }

    /// One of the call's INVITEs has failed.
    pub(super) fn leave_seat(&mut self, id: u64) {
        match self.seats.get_mut(&id) {
            Some(seat) if seat.permits.len() > 1 => drop(seat.permits.pop()),
            _ => self.free_seat(id),
        }
    }

    pub(super) fn free_seat(&mut self, id: u64) {
        let seat = self.seats.remove(&id);
        self.rebook(Timer::Seat(id), seat.map(|seat| seat.ends), None);
    }

    pub(super) fn free_seat_of(&mut self, key: u64, caller_tag: &[u8], caller: u32) {
        if !self.seats.is_empty() {
            self.free_seat(self.seat_id(key, caller_tag, caller));
        }
    }
}
