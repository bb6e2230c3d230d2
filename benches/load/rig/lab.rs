//! Throwaway credentials, the servers that publish them, and calls that are signed with them.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use callgate::lab::loopback::Block;
use callgate::lab::pki::{self, Authority, WebCa};
use callgate::lab::vvp::{Organization, Profile, World};
use callgate::lab::web::Server;
use callgate::stir::rcd::Digest;
use callgate::stir::{Credential, Kind};
use jiff::Timestamp;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Job, Offer};
use crate::Result;

const CARD: &str = r#"["vcard",[["version",{},"text","4.0"],["fn",{},"text","Harbor Dental"]]]"#;
const HOLD: Duration = Duration::from_millis(200);

pub struct Lab {
    pub binary: PathBuf,
    pub caller: SocketAddr,
    /// A second peer that places calls.
    pub neighbour: SocketAddr,
    pub callee: SocketAddr,
    pub web: Server,
    pub authority: Authority,
    pub leaf: pki::Credential,
    pub signer: Credential,
    pub vvp: World,
    pub calling_firm: Organization,
    rich_claims: Value,
    /// The sections that only VVP needs.
    vvp_settings: String,
    calls: AtomicU64,
    hosts: AtomicU8,
    block: Block,
    dir: TempDir,
}

impl Lab {
    pub fn new(binary: &Path) -> Result<Self> {
        let (block, dir) = (Block::claim()?, tempfile::tempdir()?);
        let (root, web_ca) = (Authority::root("Bench Root")?, WebCa::new()?);
        let authority = root.intermediate("Bench Issuer")?;
        let leaf = authority.shaken("1234")?;
        let web = Server::https(block.address(9, 8443), &web_ca)?;
        let x5u = web.put("/sti.pem", "application/pem-certificate-chain", leaf.chain_pem.clone());
        for (name, text) in [
            ("sti-root.pem", root.root_pem()),
            ("web-root.pem", web_ca.root_pem()),
            ("sti.key", &leaf.key_pem),
            ("sti.pem", &leaf.chain_pem),
            ("numbers.csv", "+1202*\n"),
        ] {
            fs::write(dir.path().join(name), text)?;
        }

        let logo = [&b"\x89PNG\r\n\x1a\n"[..], &[0; 8000]].concat();
        let rich_claims = json!({
            "crn": "Your visit on Friday",
            "rcdi": {
                "/icn": Digest::sha256(&logo).as_str(),
                "/jcl": Digest::sha256(CARD.as_bytes()).as_str(),
            },
            "rcd": {
                "nam": "Harbor Dental",
                "icn": web.put("/logo.png", "image/png", logo.clone()),
                "jcl": web.put("/card.json", "application/json", CARD),
            },
        });

        let vvp = World::start(block.address(8, 5631))?;
        let calling_firm =
            vvp.organization(&Profile::new("Harbor Dental", "+12022000000..+12029999999"));
        let called_firm = vvp.organization(&Profile::new("Elm Bank", "+12152000000..+12159999999"));
        let vvp_settings =
            vvp.trust_settings() + &called_firm.signer_settings(dir.path(), "vvp")?;
        Ok(Self {
            binary: binary.canonicalize()?,
            caller: block.address(2, 5060),
            callee: block.address(3, 5060),
            neighbour: block.address(4, 5060),
            signer: Credential::new(leaf.signing_key()?, &x5u),
            calls: AtomicU64::new(0),
            hosts: AtomicU8::new(0),
            web,
            authority,
            leaf,
            vvp,
            calling_firm,
            rich_claims,
            vvp_settings,
            block,
            dir,
        })
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// An address for one edge, so that the last one may still be running.
    pub fn next_address(&self) -> SocketAddr {
        self.block.address(10 + self.hosts.fetch_add(1, Relaxed) % 200, 5060)
    }

    /// Writes the settings of an edge at `address`, with `more` at their end.
    pub fn settings(&self, job: Job, address: SocketAddr, more: &str) -> Result<PathBuf> {
        let sides = if job.signs() { ["uni", "nni"] } else { ["nni", "uni"] };
        let text = [
            ("EDGE", address.ip().to_string()),
            ("CALLER_SIDE", sides[0].into()),
            ("CALLEE_SIDE", sides[1].into()),
            ("CALLER", self.caller.to_string()),
            ("CALLEE", self.callee.to_string()),
            ("NEIGHBOUR", self.neighbour.to_string()),
            ("NETWORK", self.block.network()),
            ("X5U", self.signer.x5u.clone()),
            ("ROUTE", job.route()),
            ("CONSOLE", if job == Job::NoConsole { "console_megabytes = 0" } else { "" }.into()),
        ];
        let text = super::fill(include_str!("callgate.toml"), &text);
        let vvp = if job == Job::Vvp { &self.vvp_settings } else { "" };
        let path = self.dir().join(format!("{}.toml", address.ip()));
        fs::write(&path, [&text, vvp, more].join("\n"))?;
        Ok(path)
    }

    /// Calls at an even rate from now on, each with its own numbers and its own token.
    pub fn offers(&self, job: Job, rate: u32, seconds: u32) -> Vec<Offer> {
        let now = Timestamp::now();
        let sign = |mut offer: Offer| {
            self.add_token(job, &mut offer, now);
            offer
        };
        self.unsigned(job, rate, 0..seconds).map(sign).collect()
    }

    pub fn unsigned(
        &self,
        job: Job,
        rate: u32,
        seconds: std::ops::Range<u32>,
    ) -> impl Iterator<Item = Offer> {
        (seconds.start * rate..seconds.end * rate).map(move |index| {
            let serial = 2_000_000 + self.calls.fetch_add(1, Relaxed) % 8_000_000;
            Offer {
                at: Duration::from_secs(index.into()) / rate,
                from: self.caller,
                calling: format!("+1202{serial}"),
                called: format!("+1215{serial}"),
                identity: None,
                hold: Some(HOLD),
                marks: job.marks(),
            }
        })
    }

    /// `start` is when the run will begin.
    pub fn add_token(&self, job: Job, offer: &mut Offer, start: Timestamp) {
        let more = if job == Job::Rich { &self.rich_claims } else { &Value::Null };
        offer.identity = match job {
            _ if job.signs() => None,
            Job::Vvp => {
                Some(self.calling_firm.identity(&offer.calling, &offer.called, start + offer.at))
            }
            _ => Some(offer.shaken(&self.signer, start, more)),
        };
    }
}

impl Offer {
    /// An Identity value for this call, with the claims in `more` too.
    pub fn shaken(&self, signer: &Credential, start: Timestamp, more: &Value) -> String {
        let claims = json!({
            "attest": "A",
            "dest": {"tn": [self.called.trim_start_matches('+')]},
            "iat": (start + self.at).as_second(),
            "orig": {"tn": self.calling.trim_start_matches('+')},
            "origid": format!("{:08x}-0000-4000-8000-{:012x}", fastrand::u32(..), fastrand::u32(..)),
        });
        let claims =
            [&claims, more].into_iter().filter_map(Value::as_object).flat_map(Clone::clone);
        signer.identity(Kind::Shaken, claims.collect()).expect("the lab's key signs")
    }
}
