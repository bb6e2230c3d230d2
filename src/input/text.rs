//! Text files in the encodings that editors and spreadsheets save.

use std::borrow::Cow;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Problem;

/// Reads a whole file.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Problem> {
    std::fs::read(path).map_err(|error| {
        let remedy = "check the path, and that the user who runs callgate may read it";
        Problem::new(format!("cannot be read: {error}"), remedy).in_file(path)
    })
}

/// Reads a whole file as text; see [`decode`].
pub fn read(path: &Path) -> Result<String, Problem> {
    Ok(decode(&read_bytes(path)?).into_owned())
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and anything else as Windows-1252.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let wide = match bytes {
        [1..=0xff, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=0xff, 0, _, ..] => Some(UTF_16BE),
        _ => None,
    };
    match (marked.or(wide), std::str::from_utf8(bytes)) {
        (Some(encoding), _) => encoding.decode(bytes).0,
        (None, Ok(text)) => Cow::Borrowed(text),
        (None, Err(_)) => WINDOWS_1252.decode(bytes).0,
    }
}

/// Whether [`decode`] has to fall back on Windows-1252.
pub fn is_guessed(bytes: &[u8]) -> bool {
    std::str::from_utf8(bytes).is_err()
        && decode(bytes) == WINDOWS_1252.decode_without_bom_handling(bytes).0
}

/// What is wrong with text for which [`is_garbled`] holds.
pub const GARBLED: &str = "is garbled: the file is neither all UTF-8 nor all Windows-1252";

/// Whether words that were read as Windows-1252, [by a guess](is_guessed), were something else.
pub fn is_garbled(words: &str) -> bool {
    let bytes = WINDOWS_1252.encode(words).0;
    let was_utf8 = !bytes.is_ascii() && std::str::from_utf8(&bytes).is_ok();
    // Among other accents, a pair such as É’ is UTF-8 by chance. It then gives no Western letter.
    let is_western = |c: char| !c.is_ascii() && !WINDOWS_1252.encode(c.encode_utf8(&mut [0; 4])).2;
    let was_partly_utf8 = bytes.utf8_chunks().any(|chunk| chunk.valid().contains(is_western));
    let is_other_script = bytes.windows(4).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    was_utf8 || was_partly_utf8 || is_other_script
}

/// Text that someone else chose, made safe for one line of a terminal or a log.
pub fn printable(text: &str) -> Cow<'_, str> {
    // Besides controls: line separators, and the marks that reverse the direction of what follows.
    let hidden =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(hidden) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if hidden(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    Cow::Owned(safe)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_saved_form_gives_the_same_text() {
        let forms: [&[u8]; 6] = [
            b"n\xc3\xa9",
            b"\xef\xbb\xbfn\xc3\xa9",
            b"n\xe9",
            b"\xff\xfen\0\xe9\0",
            b"n\0\xe9\0",
            b"\0n\0\xe9",
        ];
        for form in forms {
            assert_eq!(decode(form), "né", "{form:?}");
        }
    }

    #[test]
    fn controls_are_shown_and_not_obeyed() {
        assert_eq!(printable("a\r\n\u{1b}[2J\u{202e}é"), r"a\r\n\u{1b}[2J\u{202e}é");
    }

    #[test]
    fn a_wrong_guess_is_told_from_a_right_one() {
        let cyrillic = encoding_rs::WINDOWS_1251.encode("Клиника").0;
        for wrong in [b"Caf\xc3\xa9", &b"Zo\xeb Caf\xc3\xa9"[..], b"\xe9\xe2\x80\x99s", &cyrillic] {
            assert!(is_garbled(&WINDOWS_1252.decode(wrong).0), "{wrong:?}");
        }
        for right in ["plain", "Zoë’s Café", "CAFÉ’S Crème", "«\u{a0}Santé\u{a0}»", "São João"]
        {
            assert!(!is_garbled(right), "{right}");
        }
    }
}
