//! A key event log that has been accepted, and how further events extend or recover it.

use std::collections::HashMap;
use std::sync::Arc;

use super::attachments::Attachments;
use super::event::{Event, Kind};
use super::fault::{Fault, FaultKind, require};
use super::{KeyState, Seal};

#[derive(Debug, Clone)]
pub struct Log {
    aid: String,
    /// Never empty. An event's position is its sequence number.
    events: Vec<Arc<Accepted>>,
    /// By subject: the position of each event that has a seal about it, and of the seal.
    seals: HashMap<String, Vec<(usize, usize)>>,
    /// Its delegator's log, as it was known when this one was judged.
    delegator: Option<Arc<Log>>,
}

#[derive(Debug)]
struct Accepted {
    said: String,
    establishes: bool,
    state: Arc<KeyState>,
    seals: Vec<Seal>,
}

impl Log {
    pub fn aid(&self) -> &str {
        &self.aid
    }

    /// The sequence number of the last event.
    pub fn last(&self) -> usize {
        self.events.len() - 1
    }

    pub fn state(&self) -> &Arc<KeyState> {
        &self.events[self.last()].state
    }

    /// The SAID of the event with this sequence number.
    pub fn said(&self, number: usize) -> Option<&str> {
        self.events.get(number).map(|event| event.said.as_str())
    }

    /// Each key state, newest first, with the SAID of the event that set it.
    pub fn states(&self) -> impl Iterator<Item = (&str, &KeyState)> {
        let establishing = self.events.iter().rev().filter(|event| event.establishes);
        establishing.map(|event| (event.said.as_str(), &*event.state))
    }

    /// Whether this is a later history of the AID than `other`. A recovery shortens a log, so
    /// rotations count before length.
    pub fn is_ahead_of(&self, other: &Self) -> bool {
        if std::ptr::eq(self, other) {
            return false;
        }
        let (since, other_since) = (self.state().since, other.state().since);
        let Some((ours, theirs)) = self.delegator.as_ref().zip(other.delegator.as_ref()) else {
            return (since, self.last()) > (other_since, other.last())
                && self.said(other_since) == other.said(other_since);
        };
        // A delegator takes a rotation back by recovering from its approval, or by a later one.
        let delegator = if theirs.is_ahead_of(ours) { theirs } else { ours };
        let rank = |log: &Self| {
            let approval = log.approval(log.state().since, delegator);
            (approval.is_some(), log.state().since, approval, log.last())
        };
        rank(self) > rank(other)
    }

    /// Its own log, then its delegator's, and so on.
    pub fn lineage(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Self>> {
        std::iter::successors(Some(self), |log| log.delegator.as_ref())
    }

    /// Whether `delegator`, a log of its delegator, approves of its current keys.
    pub fn is_approved_in(&self, delegator: &Self) -> bool {
        self.approval(self.state().since, delegator).is_some()
    }

    /// How many of its events still have their approval, by the `latest` log of each delegator.
    pub fn approved_events(&self, latest: &dyn Fn(&Arc<Self>) -> Arc<Self>) -> usize {
        let lapsed = self.delegator.as_ref().map(latest).and_then(|delegator| {
            let sound = delegator.approved_events(latest);
            (0..self.events.len()).find(|&number| {
                self.events[number].establishes
                    && self.approval(number, &delegator).is_none_or(|(at, _)| at >= sound)
            })
        });
        lapsed.unwrap_or(self.events.len())
    }

    fn approval(&self, number: usize, delegator: &Self) -> Option<(usize, usize)> {
        delegator.position(&self.aid, number, self.said(number)?)
    }

    /// The sequence number of the event that holds this seal.
    pub fn anchor(&self, seal: &Seal) -> Option<usize> {
        self.position(&seal.subject, seal.number, &seal.said).map(|(number, _)| number)
    }

    /// The SAID of the event that revokes a credential. The seal alone shows it, so that a
    /// withheld `rev` event hides nothing.
    pub fn revocation(&self, credential: &str) -> Option<&str> {
        let ((number, _), _) = self.seals_about(credential).find(|(_, seal)| seal.number > 0)?;
        self.said(number)
    }

    pub(super) fn seals_about(
        &self,
        subject: &str,
    ) -> impl Iterator<Item = ((usize, usize), &Seal)> {
        let places = self.seals.get(subject).into_iter().flatten();
        places.map(|&(number, index)| ((number, index), &self.events[number].seals[index]))
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        let size = |event: &Arc<Accepted>| {
            let keys = event.state.keys.iter().chain(&event.state.witnesses);
            let state: usize = keys.map(|key| 400 + 4 * key.as_str().len()).sum();
            let seals =
                event.seals.iter().map(|seal| 200 + 2 * seal.subject.len() + seal.said.len());
            160 + seals.sum::<usize>() + usize::from(event.establishes) * state
        };
        let above = self.delegator.as_ref().map_or(0, |delegator| delegator.bytes());
        above + self.events.iter().map(size).sum::<usize>()
    }

    fn position(&self, subject: &str, number: usize, said: &str) -> Option<(usize, usize)> {
        let mut seals = self.seals_about(subject);
        seals.find(|(_, seal)| seal.number == number && seal.said == said).map(|(place, _)| place)
    }
}

/// Adds events to a log, in the order of their sequence numbers.
pub(super) struct Builder<'a> {
    aid: &'a str,
    delegator: Option<&'a Arc<Log>>,
    trunk: Vec<Arc<Accepted>>,
    /// Valid events that a recovery put aside, by SAID. Their seals have lapsed.
    displaced: HashMap<String, (usize, Arc<Accepted>)>,
}

impl<'a> Builder<'a> {
    pub fn new(aid: &'a str, known: Option<&Log>, delegator: Option<&'a Arc<Log>>) -> Self {
        let trunk = known.map(|log| log.events.clone()).unwrap_or_default();
        let mut builder = Self { aid, delegator, trunk, displaced: HashMap::new() };
        // The delegator may since have recovered from the event that gave an approval.
        let lapsed = builder.trunk.iter().enumerate().position(|(number, event)| {
            delegator.is_some() && event.establishes && builder.approval(number, event).is_none()
        });
        builder.trunk.truncate(lapsed.unwrap_or(usize::MAX));
        builder
    }

    pub fn add(&mut self, event: &Event, attachments: &Attachments) -> Result<(), Fault> {
        let number = event.number;
        let known = self.trunk.get(number).is_some_and(|known| known.said == event.said);
        if known || self.displaced.contains_key(&event.said) {
            return Ok(());
        }
        let on_trunk = number.checked_sub(1).and_then(|prior| self.trunk.get(prior));
        let on_trunk = on_trunk.filter(|prior| prior.said == event.prior);
        let aside = self.displaced.get(&event.prior).filter(|(prior, _)| prior + 1 == number);
        let prior = on_trunk.or(aside.map(|(_, prior)| prior));
        if prior.is_none() && event.kind != Kind::Inception {
            return Err(match number > self.trunk.len() {
                true => Fault::missing(format!("event {} is missing", self.trunk.len())),
                false => Fault::invalid("it does not follow the event before it"),
            });
        }
        let accepted = Arc::new(Accepted {
            said: event.said.clone(),
            establishes: event.kind != Kind::Interaction,
            state: event.apply(prior.map(|prior| &prior.state), attachments)?,
            seals: event.seals.clone(),
        });
        if accepted.establishes && accepted.state.delegator.is_some() {
            let allowed = self.delegator.is_some_and(|log| log.state().may_delegate);
            require(allowed, "its delegator does not delegate")?;
            require(
                self.approval(number, &accepted).is_some(),
                "its delegator has not approved it",
            )?;
        }
        let follows_trunk = on_trunk.is_some() || number == 0;
        self.place(number, accepted, follows_trunk)
    }

    pub fn finish(self) -> Result<Log, Fault> {
        require(!self.trunk.is_empty(), "its delegator has withdrawn its approval")?;
        let mut seals: HashMap<String, Vec<_>> = HashMap::new();
        for (number, event) in self.trunk.iter().enumerate() {
            for (index, seal) in event.seals.iter().enumerate() {
                seals.entry(seal.subject.clone()).or_default().push((number, index));
            }
        }
        Ok(Log {
            aid: self.aid.to_owned(),
            events: self.trunk,
            seals,
            delegator: self.delegator.cloned(),
        })
    }

    /// KERI's superseding rules: a rotation displaces interactions since the last rotation, and a
    /// delegated rotation displaces the last one if it was approved later. All else is duplicity.
    fn place(
        &mut self,
        number: usize,
        event: Arc<Accepted>,
        follows_trunk: bool,
    ) -> Result<(), Fault> {
        if follows_trunk && number == self.trunk.len() {
            self.trunk.push(event);
            return Ok(());
        }
        let latest = self.trunk.last().map_or(0, |last| last.state.since);
        let approvals =
            self.approval(number, &event).zip(self.approval(latest, &self.trunk[latest]));
        let approvals = approvals.filter(|_| number > 0 && latest > 0);
        let recovers = follows_trunk
            && event.establishes
            && (number > latest
                || number == latest && approvals.is_some_and(|(new, old)| new > old));
        let was_recovered = match event.establishes {
            true => approvals.is_some_and(|(new, old)| new < old),
            false => !follows_trunk || self.trunk[number].establishes,
        };
        if recovers {
            let lapsed = (number..).zip(self.trunk.split_off(number));
            self.displaced.extend(lapsed.map(|(at, event)| (event.said.clone(), (at, event))));
            self.trunk.push(event);
        } else if was_recovered {
            self.displaced.insert(event.said.clone(), (number, event));
        } else {
            return Err(Fault::new(FaultKind::Duplicity, "another signed event conflicts with it"));
        }
        Ok(())
    }

    /// Where the delegator's log seals this event.
    fn approval(&self, number: usize, event: &Accepted) -> Option<(usize, usize)> {
        self.delegator?.position(self.aid, number, &event.said)
    }
}
