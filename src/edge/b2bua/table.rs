//! A core's dialogs, grouped by call and caller's tag: forks and spirals share a group.

use std::time::Instant;

use foldhash::HashMap;

use super::dialog::{Dialog, State};
use super::stored;
use crate::edge::core::Timer;
use crate::edge::exchange::{Exchange, Purpose};
use crate::edge::request::Arrival;
use crate::edge::{Core, ids};
use crate::store::{Space, Store};

const MAX_FORKS: usize = 32;

pub struct Dialogs {
    pub(super) groups: HashMap<u64, Group>,
    count: usize,
    pub(super) space: Space,
    /// Other nodes may hold and change the same dialogs.
    pub(super) is_shared: bool,
    /// Requests that wait for the store.
    pub(super) recalling: usize,
    /// By group, the CSeq shift of a request that made no dialog, and until when it is kept.
    pub(super) shifts: HashMap<u64, (u32, Instant)>,
}

#[derive(Default)]
pub struct Group {
    pub dialogs: Vec<Dialog>,
    pub is_stored: bool,
    booked: Option<Instant>,
    weight: usize,
}

impl Group {
    /// The place of this request's dialog with this callee. A new one is added, to last until `ends`.
    pub fn fork(&mut self, origin: u64, tag: &[u8], ends: Instant) -> Option<usize> {
        let dialogs = &mut self.dialogs;
        let mut own = dialogs.iter().enumerate().filter(|(_, dialog)| dialog.origin == origin);
        let (_, sibling) = own.clone().next()?;
        if let Some((index, _)) =
            own.find(|(_, dialog)| dialog.is_blank() || dialog.callee.tag() == tag)
        {
            return Some(index);
        }
        let mut dialog = Dialog { state: State::Early, ends, expires: None, ..sibling.clone() };
        (dialog.callee.remote, dialog.caller.cseq) = Default::default();
        if dialogs.len() >= MAX_FORKS {
            // The oldest fork that has not answered is the least likely to.
            dialogs.remove(dialogs.iter().position(|dialog| dialog.state != State::Confirmed)?);
        }
        dialogs.push(dialog);
        Some(dialogs.len() - 1)
    }
}

impl Dialogs {
    pub fn new(store: &Store) -> Self {
        let (space, is_shared) = (stored::space(store), store.is_shared());
        Self {
            groups: HashMap::default(),
            count: 0,
            space,
            is_shared,
            recalling: 0,
            shifts: HashMap::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub(super) fn of(&self, group: u64) -> &[Dialog] {
        self.groups.get(&group).map_or(&[], |group| &group.dialogs)
    }
}

impl Core {
    pub(super) fn group_id(&self, key: u64, caller_tag: &[u8]) -> u64 {
        self.secret.number("dialogs", &[&key.to_be_bytes(), caller_tag])
    }

    /// Every change to a group goes through here, which keeps its timer and the counts right.
    pub(super) fn change_group<T>(&mut self, id: u64, change: impl FnOnce(&mut Group) -> T) -> T {
        let group = self.dialogs.groups.entry(id).or_default();
        let before = group.dialogs.len();
        let outcome = change(group);
        group.dialogs.shrink_to_fit();
        self.dialogs.count = self.dialogs.count + group.dialogs.len() - before;
        let weight = group.dialogs.iter().map(Dialog::weight).sum();
        self.counts.table_bytes =
            self.counts.table_bytes + weight - std::mem::replace(&mut group.weight, weight);
        let deadline = group.dialogs.iter().map(Dialog::deadline).min();
        let booked = std::mem::replace(&mut group.booked, deadline);
        if deadline.is_none() {
            self.dialogs.groups.remove(&id);
        }
        self.rebook(Timer::Dialogs(id), booked, deadline);
        outcome
    }

    /// Takes a group off its timer, which has fired or is to wait for the store.
    pub(super) fn unbook_group(&mut self, id: u64) {
        let booked = self.dialogs.groups.get_mut(&id).and_then(|group| group.booked.take());
        self.rebook(Timer::Dialogs(id), booked, None);
    }

    pub(in crate::edge) fn has_too_many_dialogs(&self, arrival: &Arrival) -> bool {
        let group = self.group_id(arrival.key, ids::caller_tag(&arrival.request));
        self.dialogs.of(group).len() >= MAX_FORKS
    }

    /// Early dialogs end with the request that made them (RFC 3261 12.3, 13.2.2.4).
    pub(in crate::edge) fn drop_early_dialogs(&mut self, exchange: &Exchange) {
        if let (Some(bridge), Purpose::Setup(_)) = (exchange.bridge, &exchange.purpose) {
            self.change_group(bridge.group, |group| {
                group
                    .dialogs
                    .retain(|dialog| dialog.origin != exchange.id || dialog.state != State::Early);
            });
        }
    }
}
