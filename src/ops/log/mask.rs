//! Hides telephone numbers wherever they stand: in a field, a URI, a Call-ID or a sentence.

use std::borrow::Cow;
use std::net::Ipv4Addr;

/// Enough for the country and the area, which tell a wrong route from a right one.
const DIGITS_SHOWN: usize = 4;
const SPACES: [char; 2] = [' ', '\u{a0}'];

pub fn mask_numbers(text: &str) -> Cow<'_, str> {
    let mut masked = Cow::Borrowed(text);
    let mut at = 0;
    while let Some(offset) = text[at..].find(|c: char| c.is_ascii_digit()) {
        let start = at + offset;
        let global = text[..start].ends_with('+');
        let tight = run(&text[start..], &[]);
        let is_seconds = text[..start].ends_with(':') && tight.find('.') == Some(2);
        let is_other = (is_seconds && text[start + tight.len()..].starts_with('Z'))
            || tight.parse::<Ipv4Addr>().is_ok()
            || is_date(tight);
        let run = if global {
            run(&text[start..], &SPACES)
        } else {
            groups(&text[start..]).unwrap_or(tight)
        };
        at = start + run.len();
        let digits = run.match_indices(|c: char| c.is_ascii_digit()).map(|(at, _)| start + at);
        if digits.clone().count() >= 7 && (global || !is_other) {
            digits.skip(DIGITS_SHOWN).for_each(|at| masked.to_mut().replace_range(at..=at, "x"));
        }
    }
    masked
}

/// The digits that `text` begins with, and RFC 3966's visual separators and `spaces` among them.
fn run<'a>(text: &'a str, spaces: &[char]) -> &'a str {
    let within = |c: char| c.is_ascii_digit() || "-.()".contains(c) || spaces.contains(&c);
    let length = text.find(|c| !within(c)).unwrap_or(text.len());
    text[..length].trim_end_matches(|c: char| !c.is_ascii_digit())
}

/// The groups of digits that `text` begins with, up to one that is likelier an address or a date.
fn groups(text: &str) -> Option<&str> {
    let (mut taken, mut rest) = (None, text);
    while rest.starts_with(|c: char| c.is_ascii_digit()) {
        let group = run(rest, &[]);
        if group.parse::<Ipv4Addr>().is_ok() || is_date(group) {
            break;
        }
        rest = &rest[group.len()..];
        taken = Some(&text[..text.len() - rest.len()]);
        rest = rest.trim_start_matches(|c: char| SPACES.contains(&c) || "-()/".contains(c));
    }
    taken
}

fn is_date(digits: &str) -> bool {
    digits.contains('-') && digits.parse::<jiff::civil::Date>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_hidden_in_every_spelling() {
        for (text, masked) in [
            ("+12025550101", "+1202xxxxxxx"),
            ("sip:2025550101@192.168.100.200:5060", "sip:2025xxxxxx@192.168.100.200:5060"),
            ("tel:+1-202-555-0101;é", "tel:+1-202-xxx-xxxx;é"),
            ("+1 (202) 555 0101 or 202.555.0102.", "+1 (202) xxx xxxx or 202.5xx.xxxx."),
            ("202 555 0101, (202)\u{a0}555-0102.", "202 5xx xxxx, (202)\u{a0}5xx-xxxx."),
            ("(202) 555.0101, 202/555-0102", "(202) 5xx.xxxx, 202/5xx-xxxx"),
            ("202 555 0101 10.0.0.1", "202 5xx xxxx 10.0.0.1"),
            ("202 555 0101. 486 2026-12-21", "202 5xx xxxx. 486 2026-12-21"),
            ("a12025550101b-7@pbx", "a1202xxxxxxxb-7@pbx"),
        ] {
            assert_eq!(mask_numbers(text), masked);
        }
        let others = "911 at 2026-12-21T14:48:50.123456Z got 486 from 127.100.200.3 5060, 2026-12-21 14:48, 486 10.0.0.1";
        assert_eq!(mask_numbers(others), others);
    }
}
