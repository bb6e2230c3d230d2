//! Dialogs in the store, from where a restarted node or another one takes them up.

use std::time::Duration;

use jiff::Timestamp;

use super::dialog::{Dialog, Leg, State};
use crate::edge::codec::{Reader, Writer};
use crate::edge::io::Work;
use crate::edge::request::Arrival;
use crate::edge::token::End;
use crate::edge::{Core, Finished, Now, Refusal};
use crate::sip::Name;
use crate::store::{self, Space, Store};

const VERSION: u8 = 1;
/// The most requests of one core that wait for the store.
const MAX_RECALLING: usize = 1000;
/// How long a record outlives its dialog, so that a node can still read it to hang up.
const MARGIN: Duration = Duration::from_secs(300);
/// How long an expired session is kept while the store cannot say whether it was refreshed.
const RESPITE: Duration = Duration::from_secs(30);

pub fn space(store: &Store) -> Space {
    store.space("dialog", VERSION)
}

impl Core {
    /// Writes a group's established dialogs, off the call's path.
    pub(super) fn save(&mut self, id: u64) {
        let Some(group) = self.dialogs.groups.get_mut(&id) else { return };
        let live = || group.dialogs.iter().filter(|dialog| dialog.state == State::Confirmed);
        let ends = live().map(|dialog| self.now.wall_at(dialog.ends + MARGIN)).max();
        let mut record = Writer(Vec::with_capacity(if ends.is_some() { 640 } else { 0 }));
        live().for_each(|dialog| write(dialog, &mut record, self.now));
        let (space, key) = (&self.dialogs.space, id.to_be_bytes());
        match (ends, std::mem::replace(&mut group.is_stored, ends.is_some())) {
            (Some(ends), false) => space.create(&key, &record.0, ends),
            (Some(ends), true) => space.put(&key, &record.0, ends),
            (None, true) => space.remove(&key),
            (None, false) => {}
        }
    }

    /// Takes up every stored dialog, each on its own core. A shared store holds other nodes' calls
    /// too, so there a dialog is read only when a request asks for it.
    pub fn restore_all(cores: &mut [Self], store: &Store) -> Result<(), store::Error> {
        let Some(now) = cores.first().map(|core| core.now).filter(|_| !store.is_shared()) else {
            return Ok(());
        };
        space(store).visit(now.wall, |_, record, _| {
            let dialogs = read_all(record, now);
            if let Some(dialog) = dialogs.first() {
                let shard = cores[0].secret.call_key(&dialog.call_id) % cores.len() as u64;
                cores[shard as usize].restore(dialogs);
            }
        })
    }

    fn restore(&mut self, dialogs: Vec<Dialog>) {
        let Some(first) = dialogs.first() else { return };
        let key = self.secret.call_key(&first.call_id);
        let id = self.group_id(key, first.caller.tag());
        if !self.dialogs.of(id).is_empty() {
            return;
        }
        let peers =
            [first.caller.end.peer, first.callee.end.peer].map(|peer| self.border.peer(peer));
        let limited =
            peers.into_iter().filter(|peer| first.is_call && peer.settings.max_calls.is_some());
        let permits: Vec<_> = limited.filter_map(|peer| peer.usage.permit(u32::MAX)).collect();
        if !permits.is_empty() {
            self.hold_seat(self.seat_id(key, first.caller.tag(), first.caller.end.peer), permits);
        }
        self.change_group(id, |group| (group.dialogs, group.is_stored) = (dialogs, true));
    }

    /// Asks the store for the dialog of a request that has none here.
    pub(in crate::edge) fn recall(&mut self, arrival: Arrival) {
        let may_be_peer = arrival.peer.is_some() || !self.border.roaming_algorithms.is_empty();
        if !(self.dialogs.is_shared && self.border.has_b2bua && may_be_peer) {
            return self.on_unknown_dialog(arrival);
        }
        // Strangers get a tenth of the room.
        if self.dialogs.recalling >= MAX_RECALLING / if arrival.peer.is_some() { 1 } else { 10 } {
            return self.refuse(&arrival, Refusal::Overload, 503, "Overloaded");
        }
        self.dialogs.recalling += 1;
        let groups = [Name::From, Name::To]
            .map(|name| self.group_id(arrival.key, arrival.request.tag(name).unwrap_or_default()));
        let (space, now, arrival) = (self.dialogs.space.clone(), self.now.wall, Box::new(arrival));
        self.spawn(Box::pin(async move {
            let mut found = space.get(&groups[0].to_be_bytes(), now).await;
            if found == Ok(None) {
                found = space.get(&groups[1].to_be_bytes(), now).await;
            }
            Finished(Work::Recall { arrival, found })
        }));
    }

    pub(in crate::edge) fn on_recalled(
        &mut self,
        arrival: Arrival,
        found: Result<Option<Vec<u8>>, store::Error>,
    ) {
        self.dialogs.recalling -= 1;
        if let Ok(Some(record)) = &found {
            self.restore(read_all(record, self.now));
        }
        // A retransmission may have been quicker.
        if arrival.request.method() != "ACK" && self.exchanges.contains_key(&arrival.id) {
            return;
        }
        match self.pass_by_dialog(arrival) {
            // A 481 would end a call that may be there when the store is back.
            Some(arrival)
                if matches!(found, Err(store::Error::Unavailable(_))) && arrival.peer.is_some() =>
            {
                self.refuse(&arrival, Refusal::NoDialog, 500, "Dialog Store Unavailable");
            }
            Some(arrival) => self.on_unknown_dialog(arrival),
            None => {}
        }
    }

    /// Before a call is hung up for its age: another node may have refreshed it, or ended it.
    pub(super) fn reread(&mut self, group: u64) {
        let (space, now) = (self.dialogs.space.clone(), self.now.wall);
        self.spawn(Box::pin(async move {
            Finished(Work::Reread { group, stored: space.get(&group.to_be_bytes(), now).await })
        }));
    }

    pub(in crate::edge) fn on_reread(
        &mut self,
        id: u64,
        stored: Result<Option<Vec<u8>>, store::Error>,
    ) {
        let now = self.now;
        let latest = stored.map(|record| read_all(&record.unwrap_or_default(), now));
        let gone = self.change_group(id, |group| {
            let mut gone = Vec::new();
            // One that was refreshed while the store was read is newer than its record.
            for dialog in group.dialogs.iter_mut().filter(|dialog| dialog.is_due(now.instant)) {
                let Ok(latest) = &latest else {
                    dialog.expires = dialog.expires.map(|at| at.max(now.instant + RESPITE));
                    continue;
                };
                let is_same = |other: &&Dialog| {
                    (other.route, other.callee.tag()) == (dialog.route, dialog.callee.tag())
                };
                match latest.iter().find(is_same) {
                    Some(latest) => *dialog = latest.clone(),
                    None => {
                        dialog.end(now.instant);
                        gone.push(dialog.clone());
                    }
                }
            }
            gone
        });
        for dialog in gone {
            self.free_seat_of(
                self.secret.call_key(&dialog.call_id),
                dialog.caller.tag(),
                dialog.caller.end.peer,
            );
        }
        self.expire(id);
    }
}

fn write(dialog: &Dialog, out: &mut Writer, now: Now) {
    let time = |time: Timestamp| time.as_millisecond().to_be_bytes();
    out.number(dialog.route).bytes(&dialog.call_id);
    out.fixed([dialog.masked, dialog.is_call, dialog.expires.is_some()].map(u8::from));
    out.fixed(time(dialog.answered_at)).fixed(time(now.wall_at(dialog.ends)));
    out.fixed(time(now.wall_at(dialog.expires.unwrap_or(dialog.ends))));
    for leg in [&dialog.caller, &dialog.callee] {
        out.number(leg.end.peer).flow(leg.end.flow);
        out.bytes(&leg.local).bytes(&leg.remote).bytes(leg.target.as_bytes()).bytes(&leg.routes);
        out.number(leg.cseq).number(leg.shift).number(leg.invite_shift);
    }
}

fn read_all(record: &[u8], now: Now) -> Vec<Dialog> {
    let mut reader = Reader(record);
    std::iter::from_fn(|| read(&mut reader, now)).collect()
}

fn read(from: &mut Reader<'_>, now: Now) -> Option<Dialog> {
    let (route, call_id) = (from.number()?, from.bytes()?.into());
    let [masked, is_call, expires] = from.fixed()?.map(|flag| flag != 0);
    let mut time = || Timestamp::from_millisecond(i64::from_be_bytes(from.fixed()?)).ok();
    let (answered_at, ends) = (time()?, now.instant_at(time()?));
    let expires = Some(now.instant_at(time()?)).filter(|_| expires);
    let mut leg = || {
        Some(Leg {
            end: End { peer: from.number()?, flow: from.flow()? },
            local: from.bytes()?.into(),
            remote: from.bytes()?.into(),
            target: std::str::from_utf8(from.bytes()?).ok()?.into(),
            routes: from.bytes()?.into(),
            cseq: from.number()?,
            shift: from.number()?,
            invite_shift: from.number()?,
            credentials: None,
        })
    };
    let (caller, callee, state) = (leg()?, leg()?, State::Confirmed);
    Some(Dialog {
        route,
        call_id,
        masked,
        is_call,
        caller,
        callee,
        state,
        origin: 0,
        answered_at,
        ends,
        expires,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Flow;
    use crate::sip::Transport;

    /// Route, Call-ID, three flags and three times; then for each side its peer, flow, From, To,
    /// target, routes, CSeq and two shifts.
    const VERSION_1: &[u8] = b"\0\0\0\x07\0\0\0\x04call\x01\x01\x01\
        \0\0\0\0\0\0\x03\xe8\0\0\0\0\0\x01\x86\xa0\0\0\0\0\0\0\xc3\x50\
        \0\0\0\x02\0\x40\xc0\0\x02\x02\x13\xc4\
        \0\0\0\x0d<sip:b>;tag=2\0\0\0\x0d<sip:a>;tag=1\0\0\0\x05sip:x\0\0\0\0\
        \0\0\0\x09\0\0\0\0\0\0\0\0\
        \0\0\0\x03\x01\x62\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x03\x13\xc5\
        \0\0\0\x0d<sip:c>;tag=1\0\0\0\x0d<sip:d>;tag=2\0\0\0\x05sip:y\0\0\0\x0a<sip:r;lr>\
        \0\0\0\x06\0\0\0\x02\0\0\0\x01";

    #[test]
    fn a_record_of_version_1_still_opens() {
        let second = |second| Timestamp::from_second(second).unwrap();
        let now = Now { wall: second(10), ..Now::real() };
        let [dialog, _fork] = read_all(&VERSION_1.repeat(2), now).try_into().unwrap();
        assert_eq!((VERSION, dialog.route, &*dialog.call_id), (1, 7, &b"call"[..]));
        assert!(dialog.masked && dialog.is_call && dialog.answered_at == second(1));
        let left = [dialog.ends, dialog.expires.unwrap()].map(|at| (at - now.instant).as_secs());
        assert_eq!(left, [90, 40]);

        let end = |peer, listener, transport, remote: &str| End {
            peer,
            flow: Flow { listener, transport, remote: remote.parse().unwrap() },
        };
        assert_eq!(dialog.caller.end, end(2, 0, Transport::Udp, "192.0.2.2:5060"));
        assert_eq!(dialog.callee.end, end(3, 1, Transport::Tls, "[2001:db8::3]:5061"));
        let shown = |leg: &Leg| {
            let texts = [&*leg.local, &leg.remote, leg.target.as_bytes(), &leg.routes].join(&b' ');
            (String::from_utf8(texts).unwrap(), [leg.cseq, leg.shift, leg.invite_shift])
        };
        assert_eq!(shown(&dialog.caller), ("<sip:b>;tag=2 <sip:a>;tag=1 sip:x ".into(), [9, 0, 0]));
        assert_eq!(
            shown(&dialog.callee),
            ("<sip:c>;tag=1 <sip:d>;tag=2 sip:y <sip:r;lr>".into(), [6, 2, 1])
        );

        let mut written = Writer::default();
        write(&dialog, &mut written, now);
        assert_eq!(written.0, VERSION_1);
        assert!((0..VERSION_1.len()).all(|cut| read_all(&VERSION_1[..cut], now).is_empty()));
    }
}
