//! CPU per call, with SIPp at both ends. The edges take turns, so that the
//! machine's drift falls on all of them alike.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use callgate::jose::{Jws, SigningKey};
use clap::ValueEnum;

use super::{heading, median, micros_each};
use crate::Result;
use crate::rig::{Edge, Job, Lab, rivals, sipp};

/// Until the last call's transactions have ended.
const AFTERMATH: Duration = Duration::from_secs(33);

#[derive(clap::Parser)]
pub struct Options {
    /// All of them, if none is named
    jobs: Vec<Job>,
    #[arg(long, default_value_t = 3)]
    rounds: u32,
    /// Calls a second
    #[arg(long, default_value_t = 500)]
    rate: u32,
    /// The length of one run
    #[arg(long, default_value_t = 10)]
    seconds: u32,
    /// Leave out Kamailio and the relay that reads nothing, as for a profile
    #[arg(long)]
    alone: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Subject {
    Floor,
    Kamailio(Job),
    Callgate(Job),
}

pub fn run(lab: &Lab, options: &Options) -> Result {
    let jobs = if options.jobs.is_empty() { Job::value_variants() } else { &options.jobs };
    let mut subjects = vec![Subject::Floor];
    for &job in jobs {
        subjects.push(Subject::Callgate(job));
        subjects.extend(baseline(job).is_none().then_some(Subject::Kamailio(job)));
    }
    subjects.retain(|subject| !options.alone || matches!(subject, Subject::Callgate(_)));
    let (mut runs, mut operations) = (Vec::new(), Vec::new());
    for round in 1..=options.rounds {
        for &subject in &subjects {
            eprintln!("round {round}: {subject:?}");
            match measure(lab, subject, options) {
                Ok(run) => runs.push((subject, run)),
                Err(error) => eprintln!("this run does not count: {error}"),
            }
        }
        operations.push(signature_costs()?);
    }
    let finish = |(subject, run): (_, JoinHandle<Result<f64>>)| {
        Ok((subject, run.join().map_err(|_| "a panic")??))
    };
    let costs = runs.into_iter().map(finish).collect::<Result<Vec<_>>>()?;
    print(jobs, &costs, [0, 1].map(|which| median(operations.iter().map(|costs| costs[which]))));
    match subjects.iter().find(|subject| costs.iter().all(|(other, _)| other != *subject)) {
        Some(subject) => Err(format!("no run of {subject:?} counted").into()),
        None => Ok(()),
    }
}

/// The job of callgate's own that this one is compared with, and the goal for their ratio.
fn baseline(job: Job) -> Option<(Job, &'static str)> {
    match job {
        Job::Rich => Some((Job::Verify, "1.25 or less")),
        Job::Vvp => Some((Job::Verify, "1.4 or less")),
        Job::B2bua => Some((Job::Relay, "1.5 or less")),
        Job::B2buaVerify => Some((Job::Verify, "1.5 or less")),
        Job::NoConsole => Some((Job::Verify, "1")),
        Job::Relay | Job::Sign | Job::Verify | Job::Redirect => None,
    }
}

/// The edge is left running beside the next ones, so that ending its transactions counts too.
fn measure(lab: &Lab, subject: Subject, options: &Options) -> Result<JoinHandle<Result<f64>>> {
    let (edge, job) = match subject {
        Subject::Floor => (rivals::floor(lab)?, Job::Relay),
        Subject::Kamailio(job) => (rivals::kamailio(lab, job)?, job),
        Subject::Callgate(job) => (Edge::start(lab, job)?, job),
    };
    let edge = edge.warm(lab, job)?;
    let (offers, before) = (lab.offers(job, options.rate, options.seconds), edge.process.cpu()?);
    sipp::call(lab, &offers, options.rate, edge.address)?;
    Ok(std::thread::spawn(move || {
        std::thread::sleep(AFTERMATH);
        Ok(micros_each(edge.process.cpu()? - before, offers.len()))
    }))
}

/// The µs of one ES256 signature and of one verification, in a tight loop.
fn signature_costs() -> Result<[f64; 2]> {
    const TIMES: usize = 2000;
    let (key, payload) = (SigningKey::generate()?, "x".repeat(200));
    let began = Instant::now();
    let tokens = (0..TIMES).map(|_| Ok(key.sign("{}", &payload)?)).collect::<Result<Vec<_>>>()?;
    let signing = began.elapsed();
    for token in &tokens {
        let jws = Jws::split(token)?;
        key.verifying_key().verify(jws.signing_input.as_bytes(), &jws.decode_signature()?)?;
    }
    Ok([signing, began.elapsed() - signing].map(|time| micros_each(time, TIMES)))
}

fn print(jobs: &[Job], costs: &[(Subject, f64)], [signing, verifying]: [f64; 2]) {
    let runs =
        |subject| costs.iter().filter(move |(other, _)| *other == subject).map(|(_, cost)| *cost);
    let cost = |subject| median(runs(subject));
    let cell = |subject| {
        let all: Vec<String> = runs(subject).map(|cost| format!("{cost:.0}")).collect();
        format!("{:.0} ({})", cost(subject), all.join(", "))
    };
    println!("\nµs of CPU per call: the median, and each run that counted.");
    println!("The relay that reads nothing: {}.", cell(Subject::Floor));
    println!("One signature: {signing:.0}. One verification: {verifying:.0}.");
    heading(
        "Job | callgate | Kamailio | Kamailio over callgate | Target | Floor | callgate over floor | Aim",
    );
    for (job, target, operation) in
        [(Job::Relay, 2, 0.0), (Job::Sign, 4, signing), (Job::Verify, 5, verifying)]
    {
        let (ours, theirs) = (Subject::Callgate(job), Subject::Kamailio(job));
        let floor = cost(Subject::Floor) + operation;
        let (lead, excess) = (cost(theirs) / cost(ours), cost(ours) / floor);
        if jobs.contains(&job) {
            let (ours, theirs) = (cell(ours), cell(theirs));
            println!(
                "| {job:?} | {ours} | {theirs} | {lead:.2} | {target} or more | {floor:.0} | {excess:.2} | 1.5 or less |"
            );
        }
    }
    heading("Job | callgate | Compared with | Ratio | Target");
    for (job, (base, target)) in jobs.iter().filter_map(|job| Some((*job, baseline(*job)?))) {
        let ratio = cost(Subject::Callgate(job)) / cost(Subject::Callgate(base));
        println!(
            "| {job:?} | {} | {base:?} | {ratio:.2} | {target} |",
            cell(Subject::Callgate(job))
        );
    }
}
