//! A call in a few words, for its record, its log line, the metrics and the console's list.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};

use jiff::Timestamp;

use crate::chain::announce::Announcement;
use crate::chain::screen::Screening;
use crate::chain::sign::Signing;
use crate::chain::vvp::{CalleeSigning, CalleeVerdict, CallerSigning, CallerVerdict};
use crate::chain::{Findings, Mode, verify};
use crate::edge::Report;
use crate::number::Number;
use crate::stir::{Attest, Reason, Verstat};
use crate::vvp;

/// The longest text of a stranger's that a record repeats.
const MAX_TEXT_BYTES: usize = 512;

#[derive(Debug)]
pub struct Summary<'a> {
    pub time: Timestamp,
    pub call_id: Cow<'a, str>,
    pub method: &'a str,
    pub mode: Mode,
    pub from: &'a str,
    pub source: IpAddr,
    pub to: &'a str,
    pub target: Option<SocketAddr>,
    pub calling: Option<Number>,
    pub called: Option<Number>,
    pub private: bool,
    pub emergency: bool,
    pub status: u16,
    pub delay_ms: f64,
    pub elapsed_ms: u64,
    pub verify: Option<Judged<'a>>,
    pub vvp: Option<Judged<'a>>,
    pub callee: Option<Judged<'a>>,
    pub sign: Option<Signed<'a>>,
    pub sign_vvp: Option<&'static str>,
    pub callee_passport: Option<&'static str>,
    pub screen: Option<Screened<'a>>,
    pub announce: Option<&'static str>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Passed,
    Failed,
    /// What was needed to judge it could not be had.
    Undecided,
    /// There was no token.
    #[default]
    Absent,
}

/// A token that we checked. Only one that passed has an attestation, an origid and a signer.
#[derive(Debug, Default)]
pub struct Judged<'a> {
    pub verdict: Verdict,
    pub reason: Option<&'static str>,
    pub verstat: Option<&'static str>,
    pub attestation: Option<&'static str>,
    pub origid: Option<&'a str>,
    /// A service provider code, or a KERI identifier.
    pub signer: Option<&'a str>,
    /// Its certificate's URL, or its dossier's identifier.
    pub evidence: Option<&'a str>,
    pub replayed: bool,
}

#[derive(Debug)]
pub struct Signed<'a> {
    /// `signed`, or why not.
    pub outcome: &'static str,
    pub attestation: Option<&'static str>,
    pub origid: Option<&'a str>,
}

#[derive(Debug)]
pub struct Screened<'a> {
    pub outcome: &'static str,
    pub reason: Option<&'static str>,
    pub redress_id: Option<&'a str>,
    /// The service that was asked and gave no answer.
    pub unavailable: Option<&'static str>,
}

impl<'a> Summary<'a> {
    pub fn of(report: &'a Report) -> Self {
        let call = &report.call;
        let findings = &call.findings;
        Self {
            time: report.started,
            call_id: excerpt(call.request.call_id()),
            method: call.request.method(),
            mode: call.mode,
            from: &call.from.name,
            source: call.source,
            to: &call.to.name,
            target: report.target,
            calling: call.calling,
            called: call.called,
            private: call.is_private(),
            emergency: call.emergency,
            status: report.status,
            delay_ms: report.delay.as_micros() as f64 / 1000.0,
            elapsed_ms: report.elapsed.max(report.delay).as_millis() as u64,
            verify: verified(findings),
            vvp: findings.get::<CallerVerdict>().map(|found| by_vvp(found)),
            callee: findings.get::<CalleeVerdict>().map(|found| by_vvp(found)),
            sign: findings.get::<Signing>().map(signed),
            sign_vvp: findings.get::<CallerSigning>().map(|found| found.label()),
            callee_passport: findings.get::<CalleeSigning>().map(|found| found.label()),
            screen: screened(findings),
            announce: findings.get::<Announcement>().and_then(Announcement::label),
        }
    }

    /// Not a keep-alive, a registration or a subscription.
    pub fn is_call(&self) -> bool {
        matches!(self.method, "INVITE" | "MESSAGE")
    }

    /// Each verdict, with what it is about.
    pub fn verdicts(&self) -> impl Iterator<Item = (&'static str, &Judged<'a>)> {
        let all = [("stir", &self.verify), ("vvp", &self.vvp), ("callee", &self.callee)];
        all.into_iter().filter_map(|(kind, judged)| Some((kind, judged.as_ref()?)))
    }

    /// The verdict that says most about the caller.
    pub fn headline(&self) -> Option<&Judged<'a>> {
        let both = || self.verify.iter().chain(&self.vvp);
        both().find(|judged| judged.verdict != Verdict::Absent).or_else(|| both().next())
    }

    pub fn signer(&self) -> Option<&'a str> {
        self.verify.iter().chain(&self.vvp).find_map(|judged| judged.signer)
    }

    pub fn origid(&self) -> Option<&'a str> {
        self.verify.as_ref().and_then(|verify| verify.origid).or_else(|| self.sign.as_ref()?.origid)
    }

    pub fn block(&self) -> Option<&Screened<'a>> {
        self.screen.as_ref().filter(|screened| screened.redress_id.is_some())
    }

    /// Busy, unanswered, cancelled and challenged calls are as normal as answered ones.
    pub fn is_normal(status: u16) -> bool {
        status < 400 || matches!(status, 401 | 407 | 480 | 486 | 487 | 600)
    }

    /// Whether an operator may come looking for it.
    pub fn is_trouble(&self) -> bool {
        let bad =
            |judged: &Judged<'_>| matches!(judged.verdict, Verdict::Failed | Verdict::Undecided);
        let normal = Self::is_normal(self.status)
            || (self.mode == Mode::Redirect && self.status < 600 && self.status != 403);
        !normal
            || self.block().is_some()
            || self.sign.as_ref().is_some_and(Signed::is_missing)
            || self.verdicts().any(|(_, judged)| bad(judged))
    }

    pub fn log(&self) {
        let verdict = |judged: &Option<Judged<'_>>| judged.as_ref().map(|j| j.verdict.as_str());
        let (verify, sign) = (self.verify.as_ref(), self.sign.as_ref());
        tracing::info!(
            message = "call",
            from = self.from,
            to = self.to,
            calling = self.calling.as_ref().map(Number::e164),
            called = self.called.as_ref().map(Number::e164),
            status = self.status,
            verdict = verdict(&self.verify),
            reason = verify.and_then(|verify| verify.reason),
            attestation = verify.and_then(|verify| verify.attestation),
            signer = self.signer(),
            vvp = verdict(&self.vvp),
            vvp_reason = self.vvp.as_ref().and_then(|vvp| vvp.reason),
            callee = verdict(&self.callee),
            sign = sign.map(|sign| sign.attestation.unwrap_or(sign.outcome)),
            screen = self.screen.as_ref().map(|screen| screen.outcome),
            block = self.block().and_then(|block| block.reason),
            redress_id = self.block().and_then(|block| block.redress_id),
            delay_ms = self.delay_ms,
            call_id = &*self.call_id,
        );
    }
}

impl Signed<'_> {
    /// The call left with no token of ours or anyone's.
    pub fn is_missing(&self) -> bool {
        !matches!(self.outcome, "signed" | "already_signed")
    }
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Passed, Self::Failed, Self::Undecided, Self::Absent];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::Undecided => "undecided",
            Self::Absent => "absent",
        }
    }
}

fn verified(findings: &Findings) -> Option<Judged<'_>> {
    let found = findings.get::<verify::Verdict>()?;
    // Settings may narrow the verstat that the callee gets, but not what was found.
    let verdict = match (found.verstat, found.reason) {
        (Verstat::Failed, _) => Verdict::Failed,
        (Verstat::Passed, _) | (_, Reason::Valid) => Verdict::Passed,
        (_, Reason::UnsupportedType | Reason::VvpUnavailable) => Verdict::Undecided,
        (_, reason) if reason.is_failure() => Verdict::Failed,
        _ => Verdict::Absent,
    };
    Some(Judged {
        verdict,
        reason: Some(found.reason.label()),
        verstat: Some(found.verstat.as_str()),
        attestation: found.attest.map(Attest::as_str),
        origid: found.origid.as_deref().map(short),
        signer: found.spc.as_deref().map(short),
        evidence: found.x5u.as_deref().map(short),
        replayed: found.replayed,
    })
}

fn by_vvp(found: &vvp::Verdict) -> Judged<'_> {
    let verdict = match found.status() {
        vvp::Status::Valid => Verdict::Passed,
        vvp::Status::Invalid => Verdict::Failed,
        vvp::Status::Undecidable => Verdict::Undecided,
        vvp::Status::Absent => Verdict::Absent,
    };
    Judged {
        verdict,
        reason: Some(found.label()),
        signer: found.signer().filter(|_| verdict == Verdict::Passed).map(short),
        evidence: found.dossier().map(short),
        ..Judged::default()
    }
}

fn signed(signing: &Signing) -> Signed<'_> {
    let attestation = signing.attest.map(Attest::as_str);
    Signed { outcome: signing.label(), attestation, origid: signing.origid.as_deref().map(short) }
}

pub fn excerpt(text: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT_BYTES)])
}

fn short(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT_BYTES)]
}

fn screened(findings: &Findings) -> Option<Screened<'_>> {
    let screening = findings.get::<Screening>()?;
    Some(Screened {
        outcome: screening.label(),
        reason: screening.block().map(|block| block.reason.label()),
        redress_id: screening.block().map(|block| block.redress_id.as_str()),
        unavailable: screening.failure.as_ref().map(|failure| failure.label()),
    })
}
