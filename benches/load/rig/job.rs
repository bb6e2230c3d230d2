//! The jobs that an edge is measured at: the route for each, and the proof that it was done.

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Job {
    Relay,
    Sign,
    Verify,
    /// Verify with rich call data, and write Call-Info
    Rich,
    /// Verify a VVP passport, and add a callee passport
    Vvp,
    /// Relay in B2BUA mode
    B2bua,
    /// Verify in B2BUA mode
    B2buaVerify,
    /// Verify, with a console that keeps no calls
    NoConsole,
    /// Sign, and answer with a 302
    #[value(skip)]
    Redirect,
}

/// Text without which a call counts as failed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Marks {
    /// In the INVITE that the callee gets.
    pub invite: &'static [&'static str],
    /// In the final response that the caller gets.
    pub answer: &'static [&'static str],
}

const PASSED: &str = "verstat=TN-Validation-Passed";
const SIGNED: &str = "Identity: eyJ";

impl Job {
    pub fn signs(self) -> bool {
        matches!(self, Self::Sign | Self::Redirect)
    }

    /// The lines of its `[[route]]`.
    pub fn route(self) -> String {
        let (mode, chain): (_, &[&str]) = match self {
            Self::Relay => ("proxy", &[]),
            Self::Sign => ("proxy", &["sign"]),
            Self::Verify | Self::NoConsole => ("proxy", &["verify"]),
            Self::Rich => ("proxy", &["verify", "call-info"]),
            Self::Vvp => ("proxy", &["verify", "callee-passport"]),
            Self::B2bua => ("b2bua", &[]),
            Self::B2buaVerify => ("b2bua", &["verify"]),
            Self::Redirect => ("redirect", &["sign"]),
        };
        format!("mode = {mode:?}\nchain = {chain:?}")
    }

    pub fn marks(self) -> Marks {
        let (invite, answer): (&[&str], &[&str]) = match self {
            Self::Relay | Self::B2bua | Self::Sign => (&[SIGNED], &[]),
            Self::Verify | Self::B2buaVerify | Self::NoConsole => (&[PASSED], &[]),
            Self::Rich => {
                (&[PASSED, "purpose=icon;verified", "purpose=jcard;verified", "call-reason="], &[])
            }
            Self::Vvp => (&[PASSED], &["a=callee-passport:"]),
            Self::Redirect => (&[], &[SIGNED]),
        };
        Marks { invite, answer }
    }
}
