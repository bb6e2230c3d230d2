//! A display name, a URI and parameters: the value of From, To, Contact, Route and their like.

use std::borrow::Cow;

use super::Uri;
use super::syntax::{self, Params};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address<'a> {
    /// As written, with any quotes, and not always UTF-8.
    pub display: &'a [u8],
    pub uri: Uri<'a>,
    pub params: Params<'a>,
    /// The value breaks the grammar in a way that [`Self::write`] mends (RFC 4475 3.1.2.13 to 15).
    pub needs_repair: bool,
}

impl<'a> Address<'a> {
    pub fn parse(value: &'a [u8]) -> Option<Self> {
        let value = value.trim_ascii();
        let quoted = if value.starts_with(b"\"") { syntax::end_of_quoted(value)? } else { 0 };
        let open = syntax::find_separator(&value[quoted..], b'<').map(|at| at + quoted);
        let (display, uri, params, needs_repair) = match open {
            Some(open) => {
                let close = open + syntax::find(&value[open..], *b">")?;
                let (display, uri) = (value[..open].trim_ascii(), &value[open + 1..close]);
                let stray = syntax::find(&display[quoted..], *b",;").is_some();
                let padded = uri.trim_ascii().len() != uri.len();
                (display, uri.trim_ascii(), value[close + 1..].trim_ascii(), stray || padded)
            }
            // Without brackets, parameters belong to the header (RFC 3261 20.10).
            None => {
                let (uri, params) = syntax::with_params(value);
                (&b""[..], uri, params.0, uri.contains(&b'?'))
            }
        };
        // A second address behind the first would be read differently by the next hop, and an open
        // quote would swallow the tag that is added after it.
        let is_plain = syntax::find(params, *b",\"<").is_none();
        let is_sound =
            || syntax::find_separator(params, b',').is_none() && syntax::is_closed(params);
        if !matches!(params, [] | [b';', ..]) || !(is_plain || is_sound()) {
            return None;
        }
        let uri = Uri::parse(std::str::from_utf8(uri).ok()?)?;
        Some(Self { display, uri, params: Params(params), needs_repair })
    }

    /// The display name without its quoting.
    pub fn name(&self) -> Cow<'a, [u8]> {
        syntax::unquote(self.display)
    }

    pub fn tag(&self) -> Option<&'a [u8]> {
        self.params.get("tag")
    }

    /// This address with another URI.
    pub fn with_uri(&self, uri: &str) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.display.len() + uri.len() + self.params.0.len() + 8);
        if self.needs_repair && !self.display.is_empty() {
            syntax::write_quoted(&self.name(), &mut out);
        } else {
            out.extend_from_slice(self.display);
        }
        self.finish(out, uri)
    }

    /// This address with another display name, given as plain text.
    pub fn with_name(&self, name: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        if !name.is_empty() {
            syntax::write_quoted(name, &mut out);
        }
        self.finish(out, self.uri.text)
    }

    /// This address with another tag, or with none.
    pub fn with_tag(&self, tag: Option<&[u8]>) -> Vec<u8> {
        let mut out = Self { params: Params::default(), ..*self }.write();
        self.params.write_without("tag", &mut out);
        if let Some(tag) = tag {
            out.extend_from_slice(b";tag=");
            out.extend_from_slice(tag);
        }
        out
    }

    pub fn write(&self) -> Vec<u8> {
        self.with_uri(self.uri.text)
    }

    fn finish(&self, mut out: Vec<u8>, uri: &str) -> Vec<u8> {
        out.extend_from_slice(if out.is_empty() { b"<" } else { b" <" });
        out.extend_from_slice(uri.as_bytes());
        out.push(b'>');
        out.extend_from_slice(self.params.0);
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_inside_a_name_are_text() {
        let address = Address::parse(b"\"<sip:a@b> \xe9\" <sip:c@d;lr> ; tag = 7").unwrap();
        assert_eq!(&*address.name(), b"<sip:a@b> \xe9");
        assert_eq!((address.uri.text, address.tag()), ("sip:c@d;lr", Some(&b"7"[..])));
    }

    #[test]
    fn common_faults_are_mended() {
        for (broken, mended) in [
            ("Bell, A. <sip:a@b>;tag=1", "\"Bell, A.\" <sip:a@b>;tag=1"),
            ("< sip:a@b >", "<sip:a@b>"),
            ("sip:a@b?x=y", "<sip:a@b?x=y>"),
        ] {
            let address = Address::parse(broken.as_bytes()).unwrap();
            assert!(address.needs_repair);
            assert_eq!(address.write(), mended.as_bytes());
        }
    }

    #[test]
    fn a_parameter_that_would_swallow_a_tag_is_refused() {
        assert_eq!(Address::parse(b"<sip:a@b>;x=\"1"), None);
        assert_eq!(Address::parse(b"<sip:a@b>;x=<1"), None);
        let closed = Address::parse(b"<sip:a@b>;+sip.instance=\"<urn:a,b>\"").unwrap();
        assert_eq!(Address::parse(&closed.with_tag(Some(b"t"))).unwrap().tag(), Some(&b"t"[..]));
    }

    #[test]
    fn two_addresses_are_not_one() {
        assert_eq!(Address::parse(b"<sip:a@b>;tag=1, <sip:c@d>"), None);
        assert_eq!(Address::parse(b"<sip:a@b> <sip:c@d>"), None);
    }
}
