//! The highest rate of verified calls at which none fails, and the INVITE's delay at half of it.

use std::time::Duration;

use super::{delays, heading};
use crate::Result;
use crate::rig::{Call, Edge, Job, Lab, sipp, udp};

const JOB: Job = Job::Verify;
const SECONDS: u32 = 5;
/// A trial whose calls took this much longer to place did not offer its rate.
pub const LATE: Duration = Duration::from_millis(250);
/// What SIPp takes to start, and to end its last call.
const SIPP_OVERHEAD: Duration = Duration::from_millis(500);

pub fn run(lab: &Lab) -> Result {
    heading(
        "Caller and callee | Edge | Calls a second | The edge's CPU | Delay at half, p50 | p99 | With no edge, p50 | p99",
    );
    let edge = Edge::start(lab, JOB)?.warm(lab, JOB)?;
    let by_sipp = highest(&edge, |rate| {
        let took = sipp::call(lab, &lab.offers(JOB, rate, SECONDS), rate, edge.address)?;
        on_time(took.saturating_sub(SIPP_OVERHEAD))
    })?;
    row(lab, &edge, "SIPp | shares both cores", by_sipp)?;
    let edge = Edge::start(lab, JOB)?.warm(lab, JOB)?;
    row(lab, &edge, "Built-in | shares both cores", highest_with_phones(lab, &edge)?)?;
    let edge = Edge::start_on_one_core(lab, JOB)?.warm(lab, JOB)?;
    row(lab, &edge, "Built-in | has one core", highest_with_phones(lab, &edge)?)
}

/// The rate, and the cores that the edge used at it.
fn highest_with_phones(lab: &Lab, edge: &Edge) -> Result<(u32, f64)> {
    highest(edge, |rate| {
        let calls = edge.call(lab, lab.offers(JOB, rate, SECONDS))?;
        Call::all_completed(&calls)?;
        on_time(calls.last().map_or(Duration::ZERO, |call| call.placed))
    })
}

fn on_time(took: Duration) -> Result {
    match took < Duration::from_secs(SECONDS.into()) + LATE {
        true => Ok(()),
        false => Err("the caller could not keep up".into()),
    }
}

/// Doubles the rate until a trial fails, and then closes in to within a twentieth.
fn highest(edge: &Edge, mut trial: impl FnMut(u32) -> Result) -> Result<(u32, f64)> {
    let (mut best, mut failed, mut rate) = ((0, 0.0), None, 2000);
    while failed.is_none_or(|failed| failed - best.0 > (best.0 / 20).max(100)) {
        let before = edge.process.cpu()?;
        match trial(rate) {
            Ok(()) => {
                best = (rate, (edge.process.cpu()? - before).as_secs_f64() / f64::from(SECONDS))
            }
            Err(error) => {
                eprintln!(
                    "{rate} a second: {}",
                    error.to_string().lines().next().unwrap_or_default()
                );
                failed = Some(rate);
            }
        }
        rate = failed.map_or(rate * 2, |failed| best.0.midpoint(failed));
    }
    if best.0 == 0 { Err("calls fail at every rate".into()) } else { Ok(best) }
}

/// SIPp's clock counts milliseconds, so the built-in phones always measure the delay.
fn row(lab: &Lab, edge: &Edge, setting: &str, (rate, cores): (u32, f64)) -> Result {
    edge.await_empty(&["pending_transactions"])?;
    let through = edge.call(lab, lab.offers(JOB, rate / 2, 2 * SECONDS))?;
    let direct = udp::call(lab.offers(Job::Relay, rate / 2, SECONDS), lab.callee, lab.callee)?;
    Call::all_completed(&through).and(Call::all_completed(&direct))?;
    let (through, direct) = (delays(through.iter()), delays(direct.iter()));
    println!("| {setting} | {rate} | {cores:.2} cores | {through} | {direct} |");
    Ok(())
}
