//! Reports as text. Whatever came from a call goes through `printable`.

use std::fmt::Write;

use super::report::{Conclusion, Report};
use crate::evidence::{Check, Outcome};
use crate::input::text::printable;

const GREEN: &str = "32";
const RED: &str = "1;31";
const YELLOW: &str = "33";
const DIM: &str = "2";

#[derive(Debug, Clone, Copy)]
pub struct Style {
    pub colour: bool,
}

impl Style {
    pub fn line(self, report: &Report) -> String {
        let party =
            |number: &Option<String>| printable(number.as_deref().unwrap_or("-")).into_owned();
        format!(
            "{:>4}  {:.0}  {:>13} -> {:<13}  {:>3}  {}  {}  {}\n",
            report.number,
            report.time,
            party(&report.calling),
            party(&report.called),
            report.status.map_or("-".into(), |status| status.to_string()),
            self.conclusion(report.outcome, 8),
            printable(&report.summary),
            self.paint(DIM, &printable(report.call_id.as_deref().unwrap_or_default())),
        )
    }

    pub fn details(self, report: &Report) -> String {
        let pair = |from: Option<String>, to: Option<String>| {
            let any = from.is_some() || to.is_some();
            any.then(|| [from, to].map(|end| end.unwrap_or("-".into())).join(" -> "))
        };
        let ends = [report.source, report.destination].map(|end| end.map(|end| end.to_string()));
        let [source, destination] = ends;
        let facts = [
            ("call", pair(report.calling.clone(), report.called.clone())),
            ("Call-ID", report.call_id.clone()),
            ("hop", pair(source, destination)),
            ("judged at", Some(format!("{:.0}", report.time))),
        ];
        let mut text = String::new();
        for (name, value) in facts.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)))
        {
            let _ = writeln!(text, "{name:<10} {}", printable(value));
        }
        text.push('\n');
        for (index, check) in report.checks.iter().enumerate() {
            // A verdict only sums up the failure above it.
            let earlier = &report.checks[..index];
            match check.remedy.as_ref().is_some_and(|remedy| repeats(earlier, remedy)) {
                true if check.parts.is_empty() => text += &(self.heading(check, "") + "\n"),
                _ => self.tree(check, ("", ""), &mut text),
            }
        }
        let (outcome, summary) = (self.conclusion(report.outcome, 0), printable(&report.summary));
        text + &format!("\n{outcome}: {summary}\n")
    }

    fn heading(self, check: &Check, rail: &str) -> String {
        let (colour, mark) = match check.outcome {
            Outcome::Passed => (GREEN, "ok  "),
            Outcome::Failed => (RED, "FAIL"),
            Outcome::Unchecked => (YELLOW, "?   "),
            Outcome::Note => (DIM, "-   "),
        };
        let (name, detail) = (printable(&check.name), printable(&check.detail));
        let colon = if detail.is_empty() { "" } else { ": " };
        format!("{} {rail}{name}{colon}{detail}", self.paint(colour, mark))
    }

    /// `rails` are what stands before this check's own line, and before the lines under it.
    fn tree(self, check: &Check, rails: (&str, &str), text: &mut String) {
        let is_cause = check.has_failed() && !check.any_part(&Check::has_failed);
        let pointer = if is_cause { self.paint(RED, "  <-- fails here") } else { String::new() };
        let _ = writeln!(text, "{}{pointer}", self.heading(check, rails.0));
        if let Some(remedy) = check.remedy.as_ref().filter(|remedy| !repeats(&check.parts, remedy))
        {
            let rail = if check.parts.is_empty() { " " } else { "│" };
            let _ = writeln!(text, "     {}{rail} remedy: {}", rails.1, printable(remedy));
        }
        for (index, part) in check.parts.iter().enumerate() {
            let (own, under) =
                if index + 1 == check.parts.len() { ("└ ", "  ") } else { ("├ ", "│ ") };
            self.tree(part, (&[rails.1, own].concat(), &[rails.1, under].concat()), text);
        }
    }

    fn conclusion(self, outcome: Conclusion, width: usize) -> String {
        let (colour, word) = match outcome {
            Conclusion::Passed => (GREEN, "passed"),
            Conclusion::Failed => (RED, "FAILED"),
            Conclusion::Unsigned => (YELLOW, "unsigned"),
        };
        self.paint(colour, &format!("{word:width$}"))
    }

    fn paint(self, colour: &str, text: &str) -> String {
        if self.colour { format!("\x1b[{colour}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

/// A remedy is shown once, at the deepest check that has it.
fn repeats(parts: &[Check], remedy: &str) -> bool {
    let has_it = |check: &Check| check.remedy.as_deref() == Some(remedy);
    parts.iter().any(|part| has_it(part) || part.any_part(&has_it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deepest_failure_is_marked_and_a_strangers_text_stays_text() {
        let link = Check::failed("leaf", "expired\n\x1b[2J", "renew it");
        let chain = Check::failed("chain", "broken", "renew it").with_parts(vec![link]);
        let token = Check::note("token", "").with_parts(vec![chain, Check::passed("iat", "1 s")]);
        let report = Report { checks: vec![token], ..Report::default() };
        let expected = "-    token\n\
                        FAIL ├ chain: broken\n\
                        FAIL │ └ leaf: expired\\n\\u{1b}[2J  <-- fails here\n     \
                             │     remedy: renew it\n\
                        ok   └ iat: 1 s\n";
        let plain = Style { colour: false }.details(&report);
        assert!(plain.contains(expected) && !plain.contains('\x1b'), "{plain}");
        assert!(Style { colour: true }.details(&report).contains("\x1b[1;31mFAIL\x1b[0m"));
    }

    #[test]
    fn a_failure_under_a_part_that_passed_is_the_only_one_marked() {
        let brand = Check::failed("brand", "borrowed", "issue it anew");
        let dossier = Check::passed("dossier", "").with_parts(vec![brand]);
        let passport = Check::new(Outcome::Failed, "passport", "").with_parts(vec![dossier]);
        let report = Report { checks: vec![passport], ..Report::default() };
        let text = Style { colour: false }.details(&report);
        let marked: Vec<_> = text.lines().filter(|line| line.ends_with("fails here")).collect();
        assert_eq!(marked, ["FAIL   └ brand: borrowed  <-- fails here"]);
    }
}
