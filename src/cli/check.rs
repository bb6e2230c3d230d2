//! `callgate check`.

use std::path::PathBuf;
use std::process::ExitCode;

use jiff::Timestamp;

use super::Outcome;
use crate::config::Config;

#[derive(clap::Args)]
pub struct Arguments {
    /// The settings file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub async fn run(arguments: &Arguments) -> Outcome {
    let config = Config::check(&arguments.config, Timestamp::now())?;
    config.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let audited = config.features.vvp.audit(Timestamp::now()).await;
    for warning in config.source.unwritable().into_iter().chain(audited) {
        eprintln!("warning: {}", config.source.locate(warning));
    }
    let file = &config.source.file;
    println!(
        "{} is good (listeners: {}, peers: {}, routes: {})",
        arguments.config.display(),
        file.listen.len(),
        file.peer.len(),
        file.route.len()
    );
    if !file.is_runnable() {
        println!("It serves `explain` only: `run` needs a [[listen]] or an [api].");
    }
    Ok(ExitCode::SUCCESS)
}
