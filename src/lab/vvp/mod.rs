//! A whole VVP ecosystem on loopback: witnesses, roots, and organizations with their dossiers.
//!
//! ```text
//! let world = World::start(block.address(40, 5631))?;
//! let clinic = world.organization(&Profile::new("Example Clinic", "+12025550100..+12025550199"));
//! let settings = world.trust_settings() + &clinic.signer_settings(dir, "clinic")?;
//! ```

mod issuer;
mod organization;

pub use issuer::{Draft, Issued, Issuer};
pub use organization::{Drafts, Organization, Profile};

use std::io;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard};

use jiff::Timestamp;

use super::web::Server;
use crate::keri::{Controller, Keys, SigningKey, location_reply};
use crate::mutex::lock;

const CESR: &str = "application/cesr";

pub struct World {
    /// Plain HTTP. It is all three witnesses, under `/0`, `/1` and `/2`, and serves the dossiers.
    pub server: Server,
    witnesses: Vec<SigningKey>,
    roots: Mutex<Roots>,
}

/// One for each kind of claim.
pub struct Roots {
    pub identity: Issuer,
    pub numbers: Issuer,
    pub brand: Issuer,
}

impl World {
    /// An edge reaches it once `[fetch] allow_networks` has its address.
    pub fn start(address: SocketAddr) -> io::Result<Self> {
        let witnesses: Vec<_> = (0..3).map(|_| SigningKey::generate()).collect();
        let root = || {
            Issuer::new(Controller::incept(Keys::generate(), &witnesses, None, Timestamp::now()))
        };
        let roots = Mutex::new(Roots { identity: root(), numbers: root(), brand: root() });
        Ok(Self { server: Server::http(address)?, witnesses, roots })
    }

    pub fn roots(&self) -> MutexGuard<'_, Roots> {
        lock(&self.roots)
    }

    /// The `[vvp.trust]` section.
    pub fn trust_settings(&self) -> String {
        let roots = self.roots();
        let [identity, numbers, brand] =
            [&roots.identity, &roots.numbers, &roots.brand].map(Issuer::aid);
        format!(
            "[vvp.trust]\nidentity = [{identity:?}]\nnumbers = [{numbers:?}]\nbrand = [{brand:?}]\n"
        )
    }

    /// A new AID with this world's witnesses.
    pub fn controller(&self, keys: Keys, delegator: Option<&str>) -> Controller {
        Controller::incept(keys, &self.witnesses, delegator, Timestamp::now())
    }

    pub fn issuer(&self) -> Issuer {
        Issuer::new(self.controller(Keys::generate(), None))
    }

    /// Gives every witness the log as it is now. Returns an OOBI for it.
    pub fn publish(&self, controller: &Controller) -> String {
        let stream = [controller.text(), &self.locations()].concat();
        let paths = (0..self.witnesses.len())
            .map(|index| format!("/{index}/oobi/{}/witness", controller.aid()));
        let urls: Vec<String> =
            paths.map(|path| self.server.put(&path, CESR, stream.clone())).collect();
        urls[0].clone()
    }

    /// The replies in which the witnesses sign their addresses.
    pub fn locations(&self) -> String {
        let replies = self.witnesses.iter().enumerate().map(|(index, witness)| {
            location_reply(witness, &self.server.url(&format!("/{index}/")), Timestamp::UNIX_EPOCH)
        });
        replies.collect()
    }

    /// Serves a dossier, and returns its `evd`.
    pub fn serve(&self, dossier: &Issued) -> String {
        self.server.put(&format!("/dossiers/{}.cesr", dossier.said), CESR, dossier.stream())
    }
}
