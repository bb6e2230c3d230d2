//! `callgate cert key` and `callgate cert request`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cert::request::{self, Subject};
use crate::cli::Outcome;
use crate::cli::output::{self, Access};
use crate::input::{Problem, pem};

#[derive(clap::Args)]
pub struct KeyArguments {
    /// Where to write it, in PKCS#8 PEM; an existing file is never replaced
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct RequestArguments {
    /// The signing key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Your service provider code, as the policy administrator knows it
    #[arg(long, value_name = "CODE", required_unless_present = "number")]
    spc: Option<String>,
    /// For a delegate certificate: +12025550100, or +12025550100..+12025550199; may be repeated
    #[arg(long, value_name = "NUMBER")]
    number: Vec<String>,
    /// Your legal name
    #[arg(long, value_name = "NAME")]
    organization: String,
    /// Two letters
    #[arg(long, value_name = "CODE", default_value = "US")]
    country: String,
    /// The common name [default: SHAKEN and the SPC, or Delegate cert]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// Where to write the request, in place of standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn key(arguments: &KeyArguments) -> Outcome {
    output::create(&arguments.file, &request::new_key()?, Access::Owner)?;
    let file = arguments.file.display();
    println!(
        "wrote {file}; next: callgate cert request --key {file} --spc CODE --organization NAME"
    );
    Ok(ExitCode::SUCCESS)
}

pub fn request(arguments: &RequestArguments) -> Outcome {
    let key = request::signing_key(&pem::private_key(&arguments.key)?).ok_or_else(|| {
        Problem::new("is not a P-256 key", "make one with `callgate cert key`")
            .in_file(&arguments.key)
    })?;
    let subject = Subject {
        spc: arguments.spc.as_deref(),
        numbers: &arguments.number,
        organization: &arguments.organization,
        country: &arguments.country,
        name: arguments.name.as_deref(),
    };
    let request = subject.request(&key)?;
    match &arguments.out {
        Some(file) => {
            output::create(file, &request, Access::Everyone)?;
            println!("wrote {}; next: send it to your STI-CA", file.display());
        }
        None => print!("{request}"),
    }
    Ok(ExitCode::SUCCESS)
}
