//! One entry of a number list, as people and spreadsheets write it.

use std::borrow::Cow;
use std::fmt;

use super::canonical::E164_LENGTHS;
use super::plan::is_digits;
use super::{Number, Plan};
use crate::input::Problem;
use crate::input::table::is_date;
use crate::input::text::printable;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Entry {
    /// `+12155550101`
    Number(Number),
    /// `+1215555*`. Its digits begin with a country code, so it never covers a short code.
    Prefix(Number),
    /// `+12155550100..+12155550199`: both ends are included, and of one length.
    Range(Number, Number),
    /// `*`
    Any,
}

impl Entry {
    pub fn contains(&self, number: &Number) -> bool {
        match self {
            Self::Number(only) => only == number,
            Self::Prefix(prefix) => {
                takes_prefix(number) && number.keys().starts_with(prefix.keys())
            }
            Self::Range(first, last) => {
                number.keys().len() == first.keys().len()
                    && is_digits(number.keys())
                    && (first..=last).contains(&number)
            }
            Self::Any => true,
        }
    }
}

/// `+91*` is India, and must not catch 911. Service codes such as `*67` clash with no country.
pub(super) fn takes_prefix(number: &Number) -> bool {
    number.is_global() || !number.keys()[0].is_ascii_digit()
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => f.write_str(&number.e164()),
            Self::Prefix(prefix) if is_digits(prefix.keys()) => write!(f, "+{prefix}*"),
            Self::Prefix(prefix) => write!(f, "{prefix}*"),
            Self::Range(first, last) => write!(f, "{}..{}", first.e164(), last.e164()),
            Self::Any => f.write_str("*"),
        }
    }
}

/// What is wrong with an entry, and the remedy.
type Fault = (&'static str, &'static str);

const NOT_A_NUMBER: Fault = (
    "is not a number, a prefix or a range",
    "write one entry such as +12155550101, +1215555* or +12155550100..+12155550199",
);
const RUINED: Fault = (
    "is what a spreadsheet made of a number, and its digits are lost",
    "format the column as text, enter the numbers again and save the file",
);
const AMBIGUOUS: Fault = (
    "is neither a whole national number nor clearly an international one",
    "write it with a plus and its country code, or correct numbers.country_code",
);
const TOO_LONG: Fault = (
    "has more than the 15 digits of a telephone number",
    "write one number to a line, with no extension",
);
const BAD_RANGE: Fault = (
    "is not a range from a number to a later one of the same length",
    "write both ends in full, such as +12155550100..+12155550199",
);

impl Plan {
    /// Reads a number, a prefix or a range that an operator wrote.
    pub fn entry(&self, text: &str) -> Result<Entry, Problem> {
        self.read_entry(&plain(text)).map_err(|(fault, remedy)| {
            let shown: String = text.trim().chars().take(60).collect();
            Problem::new(format!("\"{}\" {fault}", printable(&shown)), remedy)
        })
    }

    fn read_entry(&self, text: &str) -> Result<Entry, Fault> {
        if let Some(prefix) = text.strip_suffix('*') {
            return match prefix.trim() {
                "" | "+" => Ok(Entry::Any),
                prefix => self.read_prefix(prefix).map(Entry::Prefix),
            };
        }
        let Some(dots) = text.as_bytes().windows(2).position(|pair| pair == b"..") else {
            return self.read_number(text).map(Entry::Number);
        };
        let first = self.read_number(text[..dots].trim())?;
        let last = self.read_number(text[dots + 2..].trim())?;
        let alike = first.keys().len() == last.keys().len()
            && is_digits(first.keys())
            && is_digits(last.keys());
        (alike && first <= last).then_some(Entry::Range(first, last)).ok_or(BAD_RANGE)
    }

    fn read_number(&self, text: &str) -> Result<Number, Fault> {
        let (dialled, plus) = keys(without_decimals(text))?;
        let number = if plus { dialled } else { self.complete(dialled) };
        let keys = number.keys();
        if keys.len() > *E164_LENGTHS.end() {
            return Err(TOO_LONG);
        }
        // A prefix with a stray mark after its star would match nothing.
        if keys.ends_with(b"*") {
            return Err(NOT_A_NUMBER);
        }
        let certain = if plus {
            number.is_global()
        } else if number.is_global() {
            // Where national numbers have no set length, one that lost its 0 looks foreign. So does
            // the range 215-555-0100-99, but a spreadsheet that drops a plus leaves digits alone.
            number != dialled
                || !self.national_lengths.is_empty() && is_digits(without_decimals(text).as_bytes())
                || keys.starts_with(self.country_code.as_bytes())
        } else {
            // Short codes and extensions are written without separators; dates and prices are not.
            !is_digits(keys) || (keys.len() < *E164_LENGTHS.start() && keys == text.as_bytes())
        };
        // Without a plus, a stray digit is likelier than a North American number of another length.
        let misshapen = !plus && number.is_global() && keys[0] == b'1' && keys.len() != 11;
        // Where national numbers begin with 0, the date 02.01.2026 would pass for one.
        (certain && !misshapen && !is_date(text)).then_some(number).ok_or(AMBIGUOUS)
    }

    fn read_prefix(&self, text: &str) -> Result<Number, Fault> {
        let (dialled, plus) = keys(text)?;
        let keys = dialled.keys();
        let prefix = if plus || !keys[0].is_ascii_digit() {
            Some(dialled)
        } else if let Some(prefix) = self.without_prefix(keys) {
            Some(prefix)
        } else if keys.starts_with(self.country_code.as_bytes()) {
            Some(dialled)
        } else if let [b'2'..=b'9', _, _] | [b'2'..=b'9', _, _, b'2'..=b'9', ..] = keys {
            // An area code, and perhaps an exchange.
            self.at_home(keys).filter(|_| self.is_north_american() && keys.len() <= 10)
        } else {
            None
        };
        match prefix.filter(|prefix| prefix.keys()[0] != b'0') {
            Some(prefix) if prefix.keys().len() > *E164_LENGTHS.end() => Err(TOO_LONG),
            prefix => prefix.ok_or(AMBIGUOUS),
        }
    }
}

fn keys(text: &str) -> Result<(Number, bool), Fault> {
    // A spreadsheet takes +1-202-555-0101 for a sum, and saves -857.
    if text.starts_with('-') && text.len() > 1 {
        return Err(RUINED);
    }
    match Number::dialled(text.bytes()) {
        // A star or a hash belongs to a service code, which begins with one.
        Some((number, plus)) if is_digits(number.keys()) => Ok((number, plus)),
        Some((number, false)) if number.keys()[0] == b'*' => Ok((number, false)),
        Some((number, false)) if text.starts_with('#') && text.contains(char::is_numeric) => {
            Ok((number, false))
        }
        _ if text.starts_with('#') || is_scientific(text) => Err(RUINED),
        _ if text.len() > *E164_LENGTHS.end() && is_digits(&text.as_bytes()[1..]) => Err(TOO_LONG),
        _ => Err(NOT_A_NUMBER),
    }
}

fn is_scientific(text: &str) -> bool {
    text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok()
}

/// A column of the type "number" is saved as 12025550101.00.
fn without_decimals(text: &str) -> &str {
    let whole = text.strip_suffix('0').map(|rest| rest.strip_suffix('0').unwrap_or(rest));
    let whole = whole.and_then(|rest| rest.strip_suffix(['.', ',']));
    whole.filter(|whole| whole.len() >= 8 && is_digits(&whole.as_bytes()[1..])).unwrap_or(text)
}

/// The entry in ASCII, without what spreadsheets and word processors put in and around it.
fn plain(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+') {
        return Cow::Borrowed(text);
    }
    let ascii = text.chars().filter_map(|c| match c {
        '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' => None,
        '\u{feff}' | '\u{ad}' => None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' | '/' => Some('-'),
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(u32::from(c) - 0xfee0),
        c if c.is_whitespace() => Some(' '),
        c => Some(c),
    });
    let ascii = ascii.collect::<String>().replace('\u{2026}', "..").replace("...", "..");
    let quotes = ['"', '\'', '\u{2018}', '\u{2019}', '\u{201c}', '\u{201d}', ' '];
    let bare = ascii.trim_start_matches(['=', ' ']).trim_matches(quotes);
    let bare = bare.strip_prefix("tel:").unwrap_or(bare);
    Cow::Owned(match bare {
        // +44 (0)20 shows the prefix that is dialled at home only.
        _ if bare.starts_with('+') || bare.starts_with("00") => bare.replace("(0)", ""),
        _ if has_thousands(bare) => bare.replace(',', ""),
        _ => bare.to_owned(),
    })
}

fn has_thousands(text: &str) -> bool {
    let whole = text.strip_suffix(".00").unwrap_or(text);
    whole.split_once(',').is_some_and(|(first, rest)| {
        (1..=3).contains(&first.len()) && rest.split(',').all(|group| group.len() == 3)
    })
}

#[cfg(test)]
mod tests {
    use super::super::plan::tests::plan;

    #[test]
    fn every_way_of_typing_a_number_gives_the_same_entry() {
        for text in [
            "+12025550101",
            " +1 202 555 0101 ",
            "+1\u{a0}202\u{202f}555\u{2011}0101",
            "(202) 555\u{2013}0101",
            "202.555.0101",
            "202/555-0101",
            "1-202-555-0101",
            "=\"+12025550101\"",
            "'+12025550101",
            "\u{202a}+1 (202) 555-0101\u{202c}",
            "12025550101.0",
            "12025550101,00",
            "12,025,550,101",
            "tel:+1-202-555-0101",
            "＋１２０２５５５０１０１",
        ] {
            assert_eq!(plan("1").entry(text).unwrap().to_string(), "+12025550101", "{text}");
        }
    }

    #[test]
    fn prefixes_ranges_and_short_codes() {
        for (code, text, expected) in [
            ("1", "+1215555*", "+1215555*"),
            ("1", "(215) 555-*", "+1215555*"),
            ("1", "1 215 *", "+1215*"),
            ("1", "011 44*", "+44*"),
            ("44", "020 7946*", "+44207946*"),
            ("44", "+44 (0)20 7946 0000", "+442079460000"),
            ("33", "01.99.00.12.00", "+33199001200"),
            ("1", "215.555.0100 .. 215.555.0199", "+12155550100..+12155550199"),
            ("1", "+12155550100\u{2026}+12155550199", "+12155550100..+12155550199"),
            ("1", "442079460000", "+442079460000"),
            ("1", "911", "911"),
            ("1", "*67*", "*67*"),
            ("1", "*", "*"),
        ] {
            assert_eq!(plan(code).entry(text).unwrap().to_string(), expected, "{text}");
        }
    }

    #[test]
    fn what_is_ruined_or_ambiguous_is_refused_with_its_value() {
        for (code, text, fault) in [
            ("1", "1.20256E+10", "digits are lost"),
            ("1", "1,20256E+10", "digits are lost"),
            ("1", "-857", "digits are lost"),
            ("1", "#NAME?", "digits are lost"),
            ("1", "###########", "digits are lost"),
            ("1", "555-0101", "neither"),
            ("1", "120255501011", "neither"),
            ("1", "2026-01-02", "neither"),
            ("1", "215-555-0100-0199", "neither"),
            ("1", "1.50", "neither"),
            ("1", "44*", "neither"),
            ("1", "+0123456789", "neither"),
            ("49", "3012345678", "neither"),
            ("49", "02.01.2026", "neither"),
            ("1", "+12025550101 x12", "not a number"),
            ("1", "+1202*5550101", "not a number"),
            ("1", "", "not a number"),
            ("1", "*-", "not a number"),
            ("1", "*67*.", "not a number"),
            ("1", "2025550101 2025550102", "15 digits"),
            ("1", "+12155550199..+12155550100", "not a range"),
            ("1", "+12155550100..199", "not a range"),
        ] {
            let message = plan(code).entry(text).unwrap_err().message;
            assert!(message.contains(fault) && message.contains(text), "{text}: {message}");
        }
    }

    #[test]
    fn a_country_prefix_does_not_catch_a_short_code() {
        let india = plan("1").entry("+91*").unwrap();
        assert!(india.contains(&plan("1").canonical("+911123456789").unwrap()));
        assert!(!india.contains(&plan("1").canonical("911").unwrap()));
    }
}
