//! The commands. Each exits with 0 for good, 1 for a bad thing checked, and 2 for wrong usage.

mod cert;
mod check;
mod demo;
mod explain;
mod init;
mod manual;
mod output;
mod run;
mod unwanted;
mod vvp;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use jiff::Timestamp;

use crate::input::Problem;

/// SIP edge proxy and B2BUA for STIR/SHAKEN, Rich Call Data, VVP and call blocking with redress
#[derive(Parser)]
#[command(name = "callgate", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Place calls through real edges on loopback, and show what each phone gets
    Demo(demo::Arguments),
    /// Run the edge
    Run(run::Arguments),
    /// Load everything that `run` would, and report each fault
    Check(check::Arguments),
    /// Write a working lab set-up to start from
    Init(init::Arguments),
    /// Check certificates, make keys and requests, and manage the certificate cache
    #[command(subcommand)]
    Cert(cert::Command),
    /// Create and rotate a VVP signer's AID, and check dossiers
    #[command(subcommand)]
    Vvp(vvp::Command),
    /// Show each check of a pasted INVITE, Identity value or 608, or of the calls in a capture
    Explain(explain::Arguments),
    /// List or remove the 607 reports of a running edge
    #[command(subcommand)]
    Unwanted(unwanted::Command),
    /// Write the man pages
    Manual(manual::ManualArguments),
    /// Print a shell's completion script
    Completions(manual::CompletionsArguments),
}

/// What a command ends with. Problems are printed, and the status is then 1.
type Outcome = Result<ExitCode, Problems>;

struct Problems(Vec<Problem>);

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl From<Vec<Problem>> for Problems {
    fn from(problems: Vec<Problem>) -> Self {
        Self(problems)
    }
}

/// Runs the command named by the process's arguments.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    // Another crate may have chosen already, and there is only this one to choose.
    let _ = tokio_rustls::rustls::crypto::aws_lc_rs::default_provider().install_default();
    let outcome = match runtime().build() {
        Ok(runtime) => {
            let outcome = runtime.block_on(command.run());
            runtime.shutdown_background();
            outcome
        }
        Err(error) => {
            Err(Problem::new(format!("cannot start: {error}"), "raise the process limits").into())
        }
    };
    outcome.unwrap_or_else(|Problems(problems)| {
        problems.iter().for_each(|problem| eprintln!("error: {problem}"));
        ExitCode::FAILURE
    })
}

fn runtime() -> tokio::runtime::Builder {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    // A call's fetch meets its peer's quota only once it has begun. If the fetches under way came
    // first, a flood of new URLs would queue without bound, in front of every other peer's calls.
    builder.global_queue_interval(1).enable_all();
    builder
}

impl Command {
    async fn run(self) -> Outcome {
        match self {
            Self::Demo(arguments) => demo::run(&arguments).await,
            Self::Run(arguments) => run::run(&arguments).await,
            Self::Check(arguments) => check::run(&arguments).await,
            Self::Init(arguments) => init::run(&arguments),
            Self::Cert(command) => cert::run(command).await,
            Self::Vvp(command) => vvp::run(command).await,
            Self::Explain(arguments) => explain::run(arguments).await,
            Self::Unwanted(command) => unwanted::run(&command).await,
            Self::Manual(arguments) => manual::manual(&arguments),
            Self::Completions(arguments) => manual::completions(&arguments),
        }
    }
}

/// Reads `--at`: Unix seconds or RFC 3339.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    let time = match text.parse() {
        Ok(seconds) => Timestamp::from_second(seconds),
        Err(_) => text.parse(),
    };
    time.map_err(|_| "write Unix seconds, or a time such as 2025-08-01T12:00:00Z".into())
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::sync::{Arc, mpsc};
    use std::task::Poll;
    use std::time::{Duration, Instant};

    use futures_util::FutureExt;

    use super::*;
    use crate::fetch::{Cache, Error};

    /// It counts turns and not time: the one worker is held while the flood arrives.
    #[test]
    fn a_fetch_behind_a_flood_begins_before_those_under_way_go_on() {
        const FLOOD: usize = 1000;
        let runtime = runtime().worker_threads(1).build().unwrap();
        let turns = Arc::new(AtomicUsize::new(0));
        let ((holding, held), (release, released)) = (mpsc::channel(), mpsc::channel());
        let counted = turns.clone();
        runtime.spawn(async move {
            // Handshakes, which always have more to do.
            for turns in std::iter::repeat_n(counted, 64) {
                tokio::spawn(poll_fn(move |context| {
                    turns.fetch_add(1, SeqCst);
                    context.waker().wake_by_ref();
                    Poll::<()>::Pending
                }));
            }
            holding.send(()).unwrap();
            released.recv().unwrap()
        });
        held.recv().unwrap();

        // As a SIP thread does, this one polls each call's look-up once.
        let _context = runtime.enter();
        let (cache, (begin, begun)) = (Cache::<()>::new(0), mpsc::channel());
        let deadline = Instant::now() + Duration::from_secs(600);
        for url in (0..FLOOD).map(|call| call.to_string()) {
            let (turns, begin) = (turns.clone(), begin.clone());
            let load = || async move {
                begin.send(turns.load(SeqCst)).unwrap();
                Err(Error::Busy)
            };
            assert!(cache.get(&url, Timestamp::now(), deadline, load).now_or_never().is_none());
        }
        release.send(()).unwrap();
        let turns_before: Vec<_> = begun.iter().take(FLOOD).collect();
        assert_eq!(turns_before[FLOOD - 1] - turns_before[0], 0);
    }
}
