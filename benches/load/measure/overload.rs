//! One peer offers an edge on one core twice what it can carry. Beside that flood go its own
//! established and emergency calls, and a second peer's calls.

use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;

use super::{delays, heading, median, rate};
use crate::Result;
use crate::rig::{Call, Edge, Job, Lab, Marks, Offer, Outcome};

const JOB: Job = Job::Verify;
const ROUNDS: u32 = 7;
/// In seconds of the run. Before and after these, the edge's queue fills and drains.
const STEADY: Range<u32> = 2..5;
const FLOOD: Range<u32> = 1..21;
const AFTER: Range<u32> = 22..27;
const EMERGENCY: &str = "911";
const LONG_CALL: Duration = Duration::from_secs(10);

pub fn run(lab: &Lab) -> Result {
    let peak = compare_with_peak(lab)?;
    let edge = Edge::start_on_one_core(lab, JOB)?.warm(lab, JOB)?;
    let calls = edge.call(lab, offers(lab, peak))?;

    heading("Calls | Outcomes | Delay, p50 | p99");
    let mut kinds: Vec<_> = calls.iter().map(|call| kind(lab, call)).collect();
    kinds.sort_unstable();
    kinds.dedup();
    for name in kinds {
        let calls = calls.iter().filter(|call| kind(lab, call) == name);
        println!("| {name} | {} | {} |", Call::tally(calls.clone()), delays(calls));
    }
    Ok(())
}

/// A shared machine's speed drifts by more than the target's margin, so the peak is found anew
/// before each flood. Returns the median peak.
fn compare_with_peak(lab: &Lab) -> Result<u32> {
    let edge = Edge::start_on_one_core(lab, JOB)?.warm(lab, JOB)?;
    heading("Peak, calls a second | Offered | Completed | Share of the peak");
    let mut rounds: Vec<(u32, f64)> = Vec::new();
    for _ in 0..ROUNDS {
        let peak = peak(lab, &edge, rounds.last().map_or(2000, |(peak, _)| *peak))?;
        let completed = completed(lab, &edge, 2 * peak)?;
        let share = f64::from(completed) * 100.0 / f64::from(peak);
        println!("| {peak} | {} | {completed} | {share:.0}% |", 2 * peak);
        rounds.push((peak, share));
    }
    let share = median(rounds.iter().map(|(_, share)| *share));
    println!("\nThe median share is {share:.0}%; the target is 90% or more.");
    Ok(median(rounds.iter().map(|(peak, _)| f64::from(*peak))) as u32)
}

/// What the edge completes when it is offered just more than it can carry.
fn peak(lab: &Lab, edge: &Edge, mut carried: u32) -> Result<u32> {
    loop {
        let offered = carried + carried / 8;
        carried = completed(lab, edge, offered)?;
        if carried < offered {
            return if carried == 0 { Err("no call completes".into()) } else { Ok(carried) };
        }
    }
}

/// The calls completed each second, of `rate` that are offered.
fn completed(lab: &Lab, edge: &Edge, rate: u32) -> Result<u32> {
    let calls = edge.call(lab, lab.offers(JOB, rate, STEADY.end + 1))?;
    let is_steady = |at: Duration| STEADY.contains(&(at.as_secs() as u32));
    let steady = calls.iter().filter(|call| is_steady(call.offer.at));
    if steady.clone().any(|call| call.placed > call.offer.at + rate::LATE) {
        return Err("the caller could not keep up".into());
    }
    Ok((steady.filter(|call| call.is_completed()).count() / STEADY.len()) as u32)
}

fn offers(lab: &Lab, peak: u32) -> Vec<Offer> {
    let calls = |rate, seconds| lab.unsigned(JOB, rate, seconds);
    let established =
        calls(500, 0..FLOOD.start).map(|offer| Offer { hold: Some(LONG_CALL), ..offer });
    let emergency = calls(10, FLOOD).map(|offer| Offer {
        called: EMERGENCY.into(),
        marks: Marks::default(),
        ..offer
    });
    let neighbour = calls(100, FLOOD).map(|offer| Offer { from: lab.neighbour, ..offer });
    let rest = calls(2 * peak, FLOOD).chain(calls(peak / 2, AFTER));
    let mut offers: Vec<_> = established.chain(emergency).chain(neighbour).chain(rest).collect();
    let start = Timestamp::now();
    offers.iter_mut().for_each(|offer| lab.add_token(JOB, offer, start));
    offers
}

fn kind(lab: &Lab, call: &Call) -> &'static str {
    match &call.offer {
        offer if offer.hold == Some(LONG_CALL) => "Established before the flood, and ended in it",
        offer if offer.called == EMERGENCY => "Emergency, from the flooding peer",
        offer if offer.from == lab.neighbour => "Of another peer",
        offer if offer.at.as_secs() >= AFTER.start.into() => {
            "Half the peak, from one second after the flood"
        }
        _ if call.outcome == Some(Outcome::Refused(503)) => "The flood's, shed",
        _ => "The flood's, taken",
    }
}
