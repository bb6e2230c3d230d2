//! The core without sockets: parsing, transactions, the chain, metrics and records.

use std::time::{Duration, Instant};

use clap::ValueEnum;
use jiff::Timestamp;

use super::{heading, micros_each};
use crate::Result;
use crate::rig::{InProcess, Job, Lab};

/// On the simulated clock, for each thread.
const RATE: u32 = 5000;
const SECONDS: u32 = 6;
const CALLS: usize = (RATE * SECONDS) as usize;

pub fn run(lab: &Lab) -> Result {
    println!("\nThe rates include the phones' work, on the same threads; the µs per call do not.");
    heading("Job | One thread, µs | Calls a second | Two threads, µs | Calls a second");
    for &job in Job::value_variants().iter().filter(|job| **job != Job::NoConsole) {
        println!("| {job:?} | {} | {} |", measure(lab, job, 1)?, measure(lab, job, 2)?);
    }
    Ok(())
}

fn measure(lab: &Lab, job: Job, threads: usize) -> Result<String> {
    let (edge, start) = (&InProcess::start(lab, job, "")?, Timestamp::now());
    edge.call(lab.offers(job, 20, 1), start)?;
    let shares: Vec<_> = (0..threads).map(|_| lab.offers(job, RATE, SECONDS)).collect();
    let began = Instant::now();
    let busy = std::thread::scope(|scope| {
        let runs = shares.into_iter().map(|offers| scope.spawn(move || edge.call(offers, start)));
        let runs: Vec<_> = runs.collect();
        runs.into_iter().map(|run| run.join().map_err(|_| "a panic")?).sum::<Result<Duration>>()
    })?;
    let rate = (CALLS * threads) as f64 / began.elapsed().as_secs_f64();
    Ok(format!("{:.1} | {rate:.0}", micros_each(busy, CALLS * threads)))
}
