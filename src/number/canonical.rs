//! A number in the one form in which numbers are compared.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

/// Room for an E.164 number behind a carrier's routing prefix.
const CAPACITY: usize = 30;
/// The digits of an E.164 number, its country code included.
pub(super) const E164_LENGTHS: std::ops::RangeInclusive<usize> = 7..=15;

/// RFC 8224 8.3's number string: digits, `#` and `*`, with the country code if one is known.
///
/// Numbers are equal when their strings are.
#[derive(Clone, Copy)]
pub struct Number {
    keys: [u8; CAPACITY],
    length: u8,
    global: bool,
}

impl Number {
    /// Reads a number that has its country code already, or needs none, as a PASSporT's does.
    /// A plus and visual separators are dropped. [`super::Plan::canonical`] reads national forms.
    pub fn parse(text: &str) -> Option<Self> {
        Self::dialled(text.bytes()).map(|(number, _)| number)
    }

    pub fn as_str(&self) -> &str {
        std::str::from_utf8(self.keys()).expect("only ASCII keys are stored")
    }

    /// Whether this is a whole E.164 number, and not a short code, an extension or a dial string.
    pub fn is_global(&self) -> bool {
        self.global
    }

    /// The number with its plus. One that is not global has none, as that would make it another.
    pub fn e164(&self) -> String {
        let mut text = String::with_capacity(CAPACITY + 1);
        text.push_str(if self.global { "+" } else { "" });
        text + self.as_str()
    }

    /// The usual spelling, which needs no decoding: a plus and digits.
    pub(super) fn plain(text: &str) -> Option<Self> {
        let digits = text.as_bytes().strip_prefix(b"+")?;
        digits.iter().all(u8::is_ascii_digit).then(|| Self::join(b"", digits))?
    }

    /// The keys of a dial string, and whether a plus came before them.
    pub(super) fn dialled(text: impl Iterator<Item = u8>) -> Option<(Self, bool)> {
        let (mut keys, mut length, mut plus) = ([0; CAPACITY], 0, false);
        for byte in text {
            match byte {
                b'0'..=b'9' | b'#' | b'*' => {
                    *keys.get_mut(length)? = byte;
                    length += 1;
                }
                b'+' if length == 0 && !plus => plus = true,
                b'-' | b'.' | b'(' | b')' | b' ' => {}
                // Dropping letters would turn the user `alice2` into the number 2.
                _ => return None,
            }
        }
        Some((Self::join(b"", &keys[..length])?, plus))
    }

    pub(super) fn join(head: &[u8], tail: &[u8]) -> Option<Self> {
        let (mut keys, length) = ([0; CAPACITY], head.len() + tail.len());
        let (start, end) = keys.get_mut(..length)?.split_at_mut(head.len());
        start.copy_from_slice(head);
        end.copy_from_slice(tail);
        let global = E164_LENGTHS.contains(&length)
            && keys[0] != b'0'
            && keys[..length].iter().all(u8::is_ascii_digit);
        (length > 0).then_some(Self { keys, length: length as u8, global })
    }

    /// The same keys, known not to begin with a country code.
    pub(super) fn local(self) -> Self {
        Self { global: false, ..self }
    }

    pub(super) fn keys(&self) -> &[u8] {
        &self.keys[..usize::from(self.length)]
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.keys == other.keys
    }
}

impl Eq for Number {}

impl Hash for Number {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.keys().hash(state);
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        self.keys.cmp(&other.keys)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The canonical string, with no plus.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.e164())
    }
}

impl serde::Serialize for Number {
    fn serialize<S: serde::Serializer>(&self, target: S) -> Result<S::Ok, S::Error> {
        target.serialize_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_keys_are_kept() {
        let number = Number::parse("+1 (202) 555-01.01").unwrap();
        assert_eq!((number.as_str(), number.e164().as_str()), ("12025550101", "+12025550101"));
        assert_eq!(Number::parse("*67#").unwrap().e164(), "*67#");
        assert_eq!(Number::parse("911").unwrap().e164(), "911");
    }

    #[test]
    fn names_and_endless_strings_are_not_numbers() {
        for text in ["", "+", "-", "alice2", "1+2", "++1", "１２", &"1".repeat(31)] {
            assert_eq!(Number::parse(text), None, "{text}");
        }
    }
}
