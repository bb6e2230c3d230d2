//! Searches and tests for the short texts that headers are made of.
//!
//! memchr is faster on a whole line, but getting into it costs more than searching a few words.

const ONES: u64 = u64::from_le_bytes([1; 8]);

/// The place of the first byte that is one of `wanted`.
pub fn find<const N: usize>(text: &[u8], wanted: [u8; N]) -> Option<usize> {
    let Some(last) = text.len().checked_sub(8) else {
        return text.iter().position(|byte| wanted.iter().any(|one| one == byte));
    };
    let mut at = 0;
    loop {
        let word = u64::from_le_bytes(*text.get(at..)?.first_chunk()?);
        // A byte that is zero borrows, and so gains its top bit. Only later bytes can gain it falsely.
        let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
        let hits = wanted.iter().fold(0, |hits, one| hits | zeros(word ^ (ONES * u64::from(*one))));
        if hits != 0 {
            return Some(at + hits.trailing_zeros() as usize / 8);
        }
        if at == last {
            return None;
        }
        at = last.min(at + 8);
    }
}

/// A set of bytes of RFC 3261 25.1.
#[derive(Clone, Copy)]
pub enum Class {
    Token = 1,
    Scheme = 2,
    /// With the underscore, which real host names have.
    HostName = 4,
    /// All but white space, controls and what would end a URI.
    Uri = 8,
    Hex = 16,
}

static CLASSES: [u8; 256] = {
    let (mut classes, mut index) = ([0; 256], 0);
    while index < classes.len() {
        classes[index] = match index as u8 {
            ..=b' ' | b'<' | b'>' | b'"' | 0x7f => 0,
            b'0'..=b'9' | b'A'..=b'F' | b'a'..=b'f' => u8::MAX,
            b'G'..=b'Z' | b'g'..=b'z' | b'-' | b'.' => !(Class::Hex as u8),
            b'+' => Class::Uri as u8 | Class::Token as u8 | Class::Scheme as u8,
            b'_' => Class::Uri as u8 | Class::Token as u8 | Class::HostName as u8,
            b'!' | b'%' | b'*' | b'`' | b'\'' | b'~' => Class::Uri as u8 | Class::Token as u8,
            _ => Class::Uri as u8,
        };
        index += 1;
    }
    classes
};

impl Class {
    /// Whether `text` is one or more of these bytes.
    pub fn spells(self, text: &[u8]) -> bool {
        let shared = text.iter().fold(self as u8, |all, byte| all & CLASSES[usize::from(*byte)]);
        shared != 0 && !text.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_first_wanted_byte_is_found(
            text in proptest::collection::vec(prop_oneof![1 => 0..4u8, 1 => 126..131u8, 6 => any::<u8>()], 0..40),
            wanted in proptest::array::uniform3(prop_oneof![0..4u8, 126..131u8, any::<u8>()]),
        ) {
            prop_assert_eq!(find(&text, wanted), text.iter().position(|byte| wanted.contains(byte)));
        }
    }

    #[test]
    fn each_class_has_its_marks_beside_letters_and_digits() {
        let marks = |class: Class| -> Vec<u8> {
            (0..=255u8)
                .filter(|byte| class.spells(&[*byte]) != byte.is_ascii_alphanumeric())
                .collect()
        };
        assert_eq!(marks(Class::Token), b"!%'*+-._`~");
        assert_eq!(marks(Class::Scheme), b"+-.");
        assert_eq!(marks(Class::HostName), b"-._");
        assert!(marks(Class::Uri).starts_with(b"!#$%&'()*+,-./:;=?@[\\]^_`{|}~\x80"));
        assert!((0..=255).all(|byte| Class::Hex.spells(&[byte]) == byte.is_ascii_hexdigit()));
        assert!(!Class::Token.spells(b"") && !Class::Token.spells(b"a b"));
    }
}
