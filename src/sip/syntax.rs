//! The pieces of grammar that many headers share (RFC 3261 25.1): lists, parameters, quoting.

use std::borrow::Cow;
use std::io::Write;
use std::net::IpAddr;

use super::scan::Class;
pub use super::scan::find;

pub fn is_token(text: &[u8]) -> bool {
    Class::Token.spells(text)
}

/// `str::split_once` for an ASCII separator, which on a few bytes is several times as fast.
pub fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = find(text.as_bytes(), [separator])?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// What comes before the first `separator`, or else all of it.
pub fn before(text: &str, separator: u8) -> &str {
    find(text.as_bytes(), [separator]).and_then(|at| text.get(..at)).unwrap_or(text)
}

/// Decimal digits and nothing else; leading zeros are legal.
pub fn number<T: TryFrom<u64>>(text: &[u8]) -> Option<T> {
    if text.is_empty() {
        return None;
    }
    let value = text.iter().try_fold(0u64, |value, byte| {
        value.checked_mul(10)?.checked_add(char::from(*byte).to_digit(10)?.into())
    })?;
    T::try_from(value).ok()
}

/// The index just past the quoted string that `text` starts with, if it is closed.
pub fn end_of_quoted(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += find(text.get(at..)?, *b"\"\\")?;
        if text[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// The first `separator` that is outside quotes and angle brackets.
pub fn find_separator(text: &[u8], separator: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += find(&text[at..], [separator, b'"', b'<'])?;
        at += match text[at] {
            found if found == separator => return Some(at),
            b'"' => end_of_quoted(&text[at..])?,
            _ => find(&text[at..], *b">")? + 1,
        };
    }
}

/// Whether every quote and angle bracket is closed, so that what is appended stays outside them.
pub fn is_closed(text: &[u8]) -> bool {
    find(text, *b"\"<").is_none() || split(&[text, b","].concat(), b',').last() == Some(b"")
}

/// Splits at each `separator` outside quotes and angle brackets. Pieces are trimmed, and may be empty.
pub fn split(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> + Clone {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_separator(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim_ascii())
    })
}

/// The values of a comma-separated header.
pub fn list(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    split(text, b',').filter(|value| !value.is_empty())
}

/// Splits `value;a=b;c` into the value and its parameters.
pub fn with_params(text: &[u8]) -> (&[u8], Params<'_>) {
    let (value, params) = text.split_at(find_separator(text, b';').unwrap_or(text.len()));
    (value.trim_ascii(), Params(params))
}

/// Whether every parser finds the same parameters in `<uri>;a=b;c="d"`. A bracket or a quote
/// anywhere else hides from us what a parser that splits at each semicolon would see.
pub fn has_one_reading(text: &[u8]) -> bool {
    let is_bare = |text: &[u8]| find(text, *b"<>\"").is_none();
    let is_quoted =
        |text: &[u8]| text.starts_with(b"\"") && end_of_quoted(text) == Some(text.len());
    let (uri, params) = with_params(text);
    let is_bracketed = uri.starts_with(b"<") && find(uri, *b">") == Some(uri.len() - 1);
    (is_bracketed || is_bare(uri))
        && params.iter().all(|(name, value)| is_bare(name) && (is_bare(value) || is_quoted(value)))
}

/// Splits `name=value`. A bare name has an empty value; a quoted value keeps its quotes.
pub fn name_value(param: &[u8]) -> (&[u8], &[u8]) {
    match find(param, *b"=") {
        Some(at) => (param[..at].trim_ascii(), param[at + 1..].trim_ascii()),
        None => (param, &[]),
    }
}

/// Parameters as written, with their leading semicolon: `;a=b;c`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Params<'a>(pub &'a [u8]);

impl<'a> Params<'a> {
    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        split(self.0, b';').filter(|param| !param.is_empty()).map(name_value)
    }

    pub fn get(self, name: &str) -> Option<&'a [u8]> {
        let mut rest = self.0;
        // What follows the name shows whether it is the whole name.
        loop {
            let param = rest.strip_prefix(b";").unwrap_or(rest);
            let end = find_separator(param, b';').unwrap_or(param.len());
            if let Some((key, after)) = param[..end].trim_ascii().split_at_checked(name.len())
                && key.eq_ignore_ascii_case(name.as_bytes())
                && let value @ ([] | [b'=', ..]) = after.trim_ascii_start()
            {
                return Some(value.get(1..).unwrap_or_default().trim_ascii_start());
            }
            rest = Some(&param[end..]).filter(|rest| !rest.is_empty())?;
        }
    }

    /// Appends every parameter but those called `name`.
    pub fn write_without(self, name: &str, out: &mut Vec<u8>) {
        for param in split(self.0, b';').filter(|param| !param.is_empty()) {
            if !name_value(param).0.eq_ignore_ascii_case(name.as_bytes()) {
                out.push(b';');
                out.extend_from_slice(param);
            }
        }
    }
}

/// The content of a quoted string; anything else is returned as it is.
pub fn unquote(text: &[u8]) -> Cow<'_, [u8]> {
    let [b'"', inner @ .., b'"'] = text else { return Cow::Borrowed(text) };
    if find(inner, *b"\\").is_none() {
        return Cow::Borrowed(inner);
    }
    let mut plain = Vec::with_capacity(inner.len());
    let mut bytes = inner.iter().copied();
    while let Some(byte) = bytes.next() {
        plain.extend(if byte == b'\\' { bytes.next() } else { Some(byte) });
    }
    Cow::Owned(plain)
}

/// Appends `text` as a quoted string. Controls become spaces: CR and LF cannot be escaped at all,
/// and peers mishandle the rest.
pub fn write_quoted(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    for &byte in text {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            _ if byte.is_ascii_control() => out.push(b' '),
            _ => out.push(byte),
        }
    }
    out.push(b'"');
}

pub fn write_number(number: u64, out: &mut Vec<u8>) {
    if number > 9 {
        write_number(number / 10, out);
    }
    out.push(b'0' + (number % 10) as u8);
}

/// As `Display` writes it, at a fraction of the cost.
pub fn write_ip(ip: IpAddr, out: &mut Vec<u8>) {
    match ip {
        IpAddr::V4(ip) => {
            for octet in ip.octets() {
                write_number(octet.into(), out);
                out.push(b'.');
            }
            out.pop();
        }
        // Writing to a Vec cannot fail.
        IpAddr::V6(ip) => drop(write!(out, "{ip}")),
    }
}

pub fn write_hex(bytes: &[u8], out: &mut Vec<u8>) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    for byte in bytes {
        out.extend_from_slice(&[byte >> 4, byte & 15].map(|half| DIGITS[usize::from(half)]));
    }
}

pub fn read_hex(text: &[u8]) -> Option<Vec<u8>> {
    read_hex_into(text, &mut vec![0; text.len() / 2]).map(<[u8]>::to_vec)
}

/// The part of `room` that the bytes took. None too if they do not fit.
pub fn read_hex_into<'a>(text: &[u8], room: &'a mut [u8]) -> Option<&'a [u8]> {
    let (pairs, []) = text.as_chunks::<2>() else { return None };
    let bytes =
        room.get_mut(..pairs.len()).filter(|_| text.is_empty() || Class::Hex.spells(text))?;
    // Only letters have bit 6, and their low bits count from 1.
    let value = |digit: u8| (digit & 15) + 9 * (digit >> 6);
    for (byte, [high, low]) in bytes.iter_mut().zip(pairs) {
        *byte = value(*high) << 4 | value(*low);
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_inside_quotes_and_brackets_do_not_split() {
        let values: Vec<_> = list(br#""a, \" b" <sip:x,y@h>;p="1,2" , <data:,>,,z"#).collect();
        assert_eq!(values, [&br#""a, \" b" <sip:x,y@h>;p="1,2""#[..], b"<data:,>", b"z"]);
    }

    #[test]
    fn parameters_ignore_case_and_white_space() {
        let (value, params) = with_params(b"SIP ;Cause = 603\r\n ;text=\"a;b=c\";lr");
        assert_eq!(value, b"SIP");
        assert_eq!(params.get("cause"), Some(&b"603"[..]));
        assert_eq!(params.get("text"), Some(&b"\"a;b=c\""[..]));
        assert_eq!(params.get("lr"), Some(&b""[..]));
        assert_eq!(params.get("b"), None);
    }

    proptest::proptest! {
        #[test]
        fn a_parameter_is_found_as_a_walk_over_all_finds_it(text in "([;= \"<>\\\\x]|[tT]a|g){0,14}") {
            let params = Params(text.as_bytes());
            let walked = params.iter().find(|(name, _)| name.eq_ignore_ascii_case(b"ta"));
            assert_eq!(params.get("ta"), walked.map(|(_, value)| value));
        }

        #[test]
        fn numbers_addresses_and_hex_are_written_as_usual(number: u64, ip: IpAddr, bytes: [u8; 8]) {
            let mut out = Vec::new();
            write_number(number, &mut out);
            write_ip(ip, &mut out);
            write_hex(&bytes, &mut out);
            let hex = format!("{:016x}", u64::from_be_bytes(bytes));
            assert_eq!(out, format!("{number}{ip}{hex}").as_bytes());
            assert_eq!(read_hex_into(hex.to_uppercase().as_bytes(), &mut [0; 9]), Some(&bytes[..]));
            assert_eq!(read_hex_into(hex.as_bytes(), &mut [0; 7]), None);
        }
    }

    #[test]
    fn quoting_keeps_text_on_its_line() {
        let mut quoted = Vec::new();
        write_quoted(b"a\"\\\r\nVia: b", &mut quoted);
        assert_eq!(end_of_quoted(&quoted), Some(quoted.len()));
        assert_eq!(&*unquote(&quoted), b"a\"\\  Via: b");
    }
}
