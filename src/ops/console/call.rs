//! The page of one call: why it failed first, then all the evidence.

use std::fmt::Display;

use super::end::End;
use super::page::Page;
use super::recent::Entry;
use super::row::Row;
use super::{ladder, phone};
use crate::chain::Mode;
use crate::edge::EndedBy;
use crate::evidence::{Check, Outcome};

pub fn render(page: &mut Page, entry: &Entry, end: &End) {
    let row = Row::of(end);
    html!(page, "<h1><bdi>{}</bdi> → <bdi>{}</bdi> ", row.calling, row.called);
    row.badges(page);
    html!(page, "</h1>");
    for cause in row.causes() {
        html!(page, r#"<p class="cause"><b>{}</b>: <bdi>{}</bdi>"#, cause.name, cause.detail);
        remedy(page, &cause);
        html!(page, "</p>");
    }
    html!(page, r#"<div class="call"><div><section><h2>Checks</h2>"#);
    checks(page, &row.checks(), 0);
    html!(page, "</section>");
    ladder::render(page, entry, &row);
    html!(page, "</div><aside>");
    if let End::Answered(report) = end {
        phone::render(page, report);
    }
    facts(page, entry, &row);
    html!(page, "</aside></div>");
}

/// A tree, open at the top and along the way to each failure.
fn checks(page: &mut Page, list: &[Check], depth: usize) {
    html!(page, r#"<ul class="checks">"#);
    for check in list {
        let (tone, mark, label) = match check.outcome {
            Outcome::Passed => ("good", "✓", "passed"),
            Outcome::Failed => ("bad", "✕", "failed"),
            Outcome::Unchecked => ("warn", "?", "not checked"),
            Outcome::Note => ("plain", "i", "note"),
        };
        html!(page, "<li>");
        let is_open = depth < 2 || check.has_failed() || check.any_part(&Check::has_failed);
        match (check.parts.is_empty(), is_open) {
            (true, _) => html!(page, "<div>"),
            (false, true) => html!(page, "<details open><summary>"),
            (false, false) => html!(page, "<details><summary>"),
        }
        html!(page, r#"<i class="mark {}" role="img" aria-label="{}">{}</i>"#, tone, label, mark);
        html!(page, "<span><b>{}</b> <bdi>{}</bdi>", check.name, check.detail);
        if check.parts.is_empty() {
            remedy(page, check);
            html!(page, "</span></div>");
        } else {
            html!(page, "</span></summary>");
            checks(page, &check.parts, depth + 1);
            html!(page, "</details>");
        }
    }
    html!(page, "</ul>");
}

fn remedy(page: &mut Page, check: &Check) {
    if let Some(remedy) = check.remedy.as_ref().filter(|remedy| !remedy.is_empty()) {
        html!(page, r#"<span class="remedy">Remedy: {}</span>"#, remedy);
    }
}

fn facts(page: &mut Page, entry: &Entry, row: &Row<'_>) {
    html!(page, "<section><h2>Details</h2><dl>");
    let mut fact = |name: &str, value: &dyn Display| {
        html!(page, "<dt>{}<dd><bdi>{}</bdi>", name, value);
    };
    fact("Began", &row.at.strftime("%F %T%.3f"));
    fact("Route", &format_args!("{} → {}", row.from, row.to));
    fact("Answer", &row.status_text());
    if let Some(summary) = &row.summary {
        let mode = match summary.mode {
            Mode::Proxy => "proxy",
            Mode::B2bua => "B2BUA",
            Mode::Redirect => "redirect",
        };
        fact("Mode", &mode);
        fact("Steps took", &format_args!("{} ms", summary.delay_ms));
        let more = [
            ("Signer", summary.signer()),
            ("origid", summary.origid()),
            ("Redress id", summary.block().and_then(|block| block.redress_id)),
        ];
        for (name, value) in more {
            value.inspect(|value| fact(name, value));
        }
    }
    if let Some((by, at)) = entry.ended {
        let by = match by {
            EndedBy::Caller => "the caller",
            EndedBy::Callee => "the callee",
            EndedBy::SessionTimer => "the session timer",
            EndedBy::MaxAge => "max_call_age",
        };
        fact("Ended", &format_args!("{} by {by}", at.strftime("%T")));
    }
    fact("Call-ID", &row.call_id);
    html!(page, "</dl></section>");
}
