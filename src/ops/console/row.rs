//! What the list of calls and a call's own page both say about it.

use jiff::Timestamp;

use super::end::End;
use super::page::Page;
use crate::chain::Mode;
use crate::edge::Report;
use crate::evidence::{Check, Outcome};
use crate::number::Number;
use crate::ops::summary::{Summary, Verdict};
use crate::sip::{self, Name};

pub struct Row<'a> {
    pub end: &'a End,
    pub key: u64,
    pub at: Timestamp,
    pub calling: String,
    pub called: String,
    pub from: String,
    pub to: &'a str,
    pub status: Option<u16>,
    pub call_id: String,
    pub trouble: bool,
    /// None for a call that had no route.
    pub summary: Option<Summary<'a>>,
}

impl<'a> Row<'a> {
    pub fn of(end: &'a End) -> Self {
        match end {
            End::Refused(call) => Self {
                end,
                key: call.key,
                at: call.at,
                calling: call.calling.clone(),
                called: call.called.clone(),
                from: call.peer.clone().unwrap_or_else(|| call.source.ip().to_string()),
                to: "nowhere",
                status: call.status,
                call_id: call.call_id.clone(),
                trouble: true,
                summary: None,
            },
            End::Answered(report) => {
                let (summary, request) = (Summary::of(report), &report.call.request);
                let shown = |number: Option<Number>, uri: Option<sip::Uri<'_>>| match number {
                    Some(number) => number.e164(),
                    None => uri.and_then(|uri| uri.user.split(';').next()).unwrap_or("").into(),
                };
                Self {
                    end,
                    key: report.key,
                    at: report.started,
                    calling: shown(summary.calling, request.address(Name::From).map(|a| a.uri)),
                    called: shown(summary.called, request.uri()),
                    from: summary.from.to_owned(),
                    to: summary.to,
                    status: Some(report.status),
                    call_id: summary.call_id.to_string(),
                    trouble: summary.is_trouble(),
                    summary: Some(summary),
                }
            }
        }
    }

    /// A number matches however it is punctuated; anything else matches in any case.
    pub fn matches(&self, query: &str) -> bool {
        let digits = |text: &str| text.chars().filter(char::is_ascii_digit).collect::<String>();
        let in_number = |number: &&String| digits(number).contains(&digits(query));
        let is_number = query.chars().all(|c| c.is_ascii_digit() || "+-.() \u{a0}".contains(c));
        let summary = self.summary.as_ref();
        let redress_id = summary.and_then(|summary| summary.block()?.redress_id);
        let origid = summary.and_then(Summary::origid);
        let texts = [&self.call_id, &self.calling, &self.called].map(String::as_str).into_iter();
        let mut texts = texts.chain(redress_id).chain(origid);
        let query = query.to_lowercase();
        (is_number && [&self.calling, &self.called].iter().any(in_number))
            || texts.any(|text| text.to_lowercase().contains(&query))
    }

    pub fn status_text(&self) -> String {
        let screen = self.summary.as_ref().and_then(Summary::block);
        match self.status {
            None => "ignored".into(),
            Some(603) if screen.is_some_and(|screen| screen.outcome == "blocked") => {
                "603 Network Blocked".into()
            }
            Some(status) => format!("{status} {}", sip::phrase(status)),
        }
    }

    pub fn badges(&self, page: &mut Page) {
        let Some(summary) = &self.summary else { return page.badge("bad", "refused") };
        if let Some(judged) = summary.headline() {
            let level = judged.attestation.map(|level| format!(" {level}")).unwrap_or_default();
            page.badge(tone(judged.verdict), format_args!("{}{level}", word(judged.verdict)));
        }
        if summary.vvp.as_ref().is_some_and(|vvp| vvp.verdict == Verdict::Passed) {
            page.badge("good", "VVP");
        }
        if let Some(block) = summary.block() {
            page.badge("bad", block.outcome.replace('_', " "));
        }
        match summary.sign.as_ref().map(|sign| (sign.attestation, sign.is_missing())) {
            Some((Some(level), _)) => page.badge("info", format_args!("signed {level}")),
            Some((None, true)) => page.badge("warn", "unsigned"),
            Some((None, false)) | None => {}
        }
        if summary.sign_vvp == Some("signed") {
            page.badge("info", "VVP signed");
        }
        if let Some(callee) = summary.callee.as_ref().filter(|j| j.verdict != Verdict::Absent) {
            page.badge(tone(callee.verdict), format_args!("callee {}", word(callee.verdict)));
        }
        if summary.emergency {
            page.badge("warn", "emergency");
        }
    }

    pub fn checks(&self) -> Vec<Check> {
        match self.end {
            End::Refused(call) => vec![call.check()],
            End::Answered(report) => {
                report.call.findings.checks().into_iter().chain(delivery(report)).collect()
            }
        }
    }

    /// The checks at the root of this call's trouble.
    pub fn causes(&self) -> Vec<Check> {
        let mut causes = Vec::new();
        let checks = if self.trouble { self.checks() } else { Vec::new() };
        // An undecided verdict has no failed check.
        for outcome in [Outcome::Failed, Outcome::Unchecked] {
            if causes.is_empty() {
                for check in checks.iter().filter(|check| check.outcome == outcome) {
                    collect_causes(check, outcome, &mut causes);
                }
            }
        }
        causes
    }
}

/// The deepest checks with this outcome. A verdict that only repeats one of them is left out.
fn collect_causes(check: &Check, outcome: Outcome, causes: &mut Vec<Check>) {
    let before = causes.len();
    // Under a part that passed, a check with no remedy is only a remark, such as a missing CRL.
    let is_fault = |part: &Check| part.outcome == outcome && part.remedy.is_some();
    for part in &check.parts {
        if part.outcome == outcome || part.any_part(&is_fault) {
            collect_causes(part, outcome, causes);
        }
    }
    let repeats = check.remedy.is_some() && causes.iter().any(|cause| cause.remedy == check.remedy);
    if check.outcome == outcome && causes.len() == before && !repeats {
        causes.push(check.clone());
    }
}

/// What happened after the steps.
fn delivery(report: &Report) -> Option<Check> {
    let (status, peer) = (report.status, &report.call.to.name);
    let ending = format!("{status} {}", sip::phrase(status));
    let reach = format!("check [peer.{peer}] targets, and the ladder for what came back");
    match report.target {
        Some(target) if Summary::is_normal(status) => {
            Some(Check::note("delivery", format!("sent to {peer} at {target}: {ending}")))
        }
        Some(target) => {
            let detail = format!("sent to {peer} at {target}, where it ended with {ending}");
            let remedy = match status {
                603 | 607 | 608 => "the far side turned it away; a 608's Call-Info or a 603's \
                                    Reason, in the ladder, says where to appeal"
                    .into(),
                _ => reach,
            };
            Some(Check::failed("delivery", detail, remedy))
        }
        None if report.call.mode != Mode::Redirect && matches!(status, 480 | 500..=599) => {
            Some(Check::failed("delivery", format!("no target of {peer} could be tried"), reach))
        }
        None => None,
    }
}

pub fn tone(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Passed => "good",
        Verdict::Failed => "bad",
        Verdict::Undecided => "warn",
        Verdict::Absent => "plain",
    }
}

pub fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Passed => "verified",
        Verdict::Absent => "no token",
        other => other.as_str(),
    }
}
