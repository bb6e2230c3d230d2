//! The verdicts on callers in each of the last sixty minutes.

use std::collections::BTreeMap;
use std::sync::Mutex;

use jiff::Timestamp;

use crate::mutex::lock;
use crate::ops::summary::{Summary, Verdict};

pub const MINUTES: usize = 60;

pub type Minute = BTreeMap<(Verdict, Option<&'static str>), u64>;

/// Each slot is used again an hour later, so a clock that jumps cannot make it grow.
pub struct Hour(Mutex<[(i64, Minute); MINUTES]>);

impl Default for Hour {
    fn default() -> Self {
        Self(Mutex::new(std::array::from_fn(|_| Default::default())))
    }
}

fn place(time: Timestamp, minutes_earlier: usize) -> (i64, usize) {
    let minute = time.as_second().div_euclid(60) - minutes_earlier as i64;
    (minute, minute.rem_euclid(MINUTES as i64) as usize)
}

impl Hour {
    pub fn count(&self, summary: &Summary<'_>) {
        if let Some(judged) = summary.headline() {
            self.add(summary.time, judged.verdict, judged.reason);
        }
    }

    fn add(&self, time: Timestamp, verdict: Verdict, reason: Option<&'static str>) {
        let (minute, slot) = place(time, 0);
        let slot = &mut lock(&self.0)[slot];
        if slot.0 != minute {
            *slot = (minute, Minute::new());
        }
        *slot.1.entry((verdict, reason)).or_default() += 1;
    }

    /// Oldest first.
    pub fn minutes(&self, now: Timestamp) -> Vec<Minute> {
        let slots = lock(&self.0);
        let places = (0..MINUTES).rev().map(|earlier| place(now, earlier));
        let counts = |(minute, slot): (i64, usize)| match &slots[slot] {
            (found, counts) if *found == minute => counts.clone(),
            _ => Minute::new(),
        };
        places.map(counts).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_is_shown_for_an_hour() {
        let at = |minute: i64| Timestamp::from_second(1_800_000_000 + minute * 60).unwrap();
        let hour = Hour::default();
        [0, 0, 1, 59].into_iter().for_each(|minute| hour.add(at(minute), Verdict::Passed, None));
        let totals = |now| -> Vec<u64> {
            hour.minutes(at(now)).iter().map(|minute| minute.values().sum()).collect()
        };
        assert_eq!((&totals(59)[..3], totals(59)[59]), (&[2, 1, 0][..], 1));
        assert_eq!(totals(60).iter().sum::<u64>(), 2);
        assert_eq!(totals(-500).iter().sum::<u64>(), 0);
    }
}
