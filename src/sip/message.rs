//! A message: its received bytes and an index over them.

use std::fmt;

use super::{Address, Name, Uri, Via, syntax};

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// One header line with its continuations, less the final line end.
#[derive(Debug, Clone, Copy)]
pub(super) struct Field {
    pub name: Name,
    pub line: Span,
    pub colon: u32,
}

pub struct Message {
    pub(super) bytes: Vec<u8>,
    pub(super) start_line: Span,
    /// Zero in a request.
    pub(super) status: u16,
    pub(super) fields: Vec<Field>,
    /// Every name that a field has had, so that looking for another costs nothing.
    pub(super) names: u64,
    pub(super) body: Span,
}

/// A copy is made in order to be edited, so it keeps the room for that.
impl Clone for Message {
    fn clone(&self) -> Self {
        let mut bytes = Vec::with_capacity(self.bytes.capacity());
        let mut fields = Vec::with_capacity(self.fields.capacity());
        bytes.extend_from_slice(&self.bytes);
        fields.extend_from_slice(&self.fields);
        Self { bytes, fields, ..*self }
    }
}

impl Message {
    /// The status code, if this is a response.
    pub fn status(&self) -> Option<u16> {
        (self.status != 0).then_some(self.status)
    }

    pub fn is_request(&self) -> bool {
        self.status == 0
    }

    pub fn start_line(&self) -> &[u8] {
        &self.bytes[self.start_line.range()]
    }

    /// A response's reason phrase.
    pub fn phrase(&self) -> &[u8] {
        self.start_line().get("SIP/2.0 200 ".len()..).unwrap_or_default()
    }

    /// A request's method, or the method that a response answers.
    pub fn method(&self) -> &str {
        match self.is_request() {
            true => match self.start_line() {
                [b'I', b'N', b'V', b'I', b'T', b'E', b' ', ..] => "INVITE",
                [b'A', b'C', b'K', b' ', ..] => "ACK",
                [b'B', b'Y', b'E', b' ', ..] => "BYE",
                _ => self.start_word(0),
            },
            false => self.cseq().map_or("", |(_, method)| method),
        }
    }

    /// The Request-URI as written.
    pub fn uri_text(&self) -> &str {
        if self.is_request() { self.start_word(1) } else { "" }
    }

    pub fn uri(&self) -> Option<Uri<'_>> {
        Uri::parse(self.uri_text())
    }

    fn start_word(&self, index: usize) -> &str {
        let mut rest = self.start_line();
        for _ in 0..index {
            rest = syntax::find(rest, *b" ").map_or(&[], |space| &rest[space + 1..]);
        }
        let word = &rest[..syntax::find(rest, *b" ").unwrap_or(rest.len())];
        std::str::from_utf8(word).unwrap_or_default()
    }

    /// The first line of this name, trimmed. It may hold folded white space.
    pub fn header(&self, name: Name) -> Option<&[u8]> {
        self.position(name).map(|index| self.value(&self.fields[index]))
    }

    /// Each line of this name.
    pub fn headers(&self, name: Name) -> impl Iterator<Item = &[u8]> + Clone {
        let fields = if self.may_have(name) { &self.fields[..] } else { &[] };
        fields.iter().filter(move |field| field.name == name).map(|field| self.value(field))
    }

    /// Each value of a comma-separated header, over all its lines.
    pub fn values(&self, name: Name) -> impl Iterator<Item = &[u8]> + Clone {
        self.headers(name).flat_map(syntax::list)
    }

    /// The first value of a comma-separated header.
    pub fn first(&self, name: Name) -> Option<&[u8]> {
        self.values(name).next()
    }

    /// Whether a list such as Supported or Require holds `token`.
    pub fn lists(&self, name: Name, token: &str) -> bool {
        self.values(name).any(|value| value.eq_ignore_ascii_case(token.as_bytes()))
    }

    /// Every line, as its name as written and its value.
    pub fn lines(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.fields.iter().map(|field| (self.written_name(field), self.value(field)))
    }

    /// Each line of a header that [`Name`] does not list.
    pub fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
        self.lines()
            .filter(|(key, _)| key.eq_ignore_ascii_case(name.as_bytes()))
            .map(|(_, value)| value)
    }

    /// The address in From or To, or the first one in a list such as Contact.
    pub fn address(&self, name: Name) -> Option<Address<'_>> {
        match name {
            Name::From | Name::To => Address::parse(self.header(name)?),
            _ => Address::parse(self.first(name)?),
        }
    }

    /// Each readable address of a list such as P-Asserted-Identity.
    pub fn addresses(&self, name: Name) -> impl Iterator<Item = Address<'_>> {
        self.values(name).filter_map(Address::parse)
    }

    /// The tag of From or To.
    pub fn tag(&self, name: Name) -> Option<&[u8]> {
        syntax::with_params(self.header(name)?).1.get("tag")
    }

    pub fn call_id(&self) -> &[u8] {
        self.header(Name::CallId).unwrap_or_default()
    }

    pub fn cseq(&self) -> Option<(u32, &str)> {
        let value = self.header(Name::CSeq)?;
        let (number, method) = value.split_at(value.iter().position(u8::is_ascii_whitespace)?);
        Some((syntax::number(number)?, std::str::from_utf8(method.trim_ascii()).ok()?))
    }

    pub fn top_via(&self) -> Option<Via<'_>> {
        Via::parse(self.first(Name::Via)?)
    }

    pub fn body(&self) -> &[u8] {
        &self.bytes[self.body.range()]
    }

    /// The bytes that were parsed. An edit to the body spoils it.
    pub fn as_received(&self) -> &[u8] {
        &self.bytes[..self.body.end as usize]
    }

    /// The size on the wire.
    pub fn wire_len(&self) -> usize {
        let lines: usize = self.fields.iter().map(|field| field.line.range().len() + 2).sum();
        self.start_line().len() + lines + 4 + self.body().len()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut wire = Vec::with_capacity(self.wire_len());
        // Lines that still stand together are copied together.
        let mut run = self.start_line.range();
        for line in self.fields.iter().map(|field| field.line.range()) {
            if !matches!(self.bytes.get(run.end..line.start), Some(b"\r\n")) {
                wire.extend_from_slice(&self.bytes[run.clone()]);
                wire.extend_from_slice(b"\r\n");
                run.start = line.start;
            }
            run.end = line.end;
        }
        wire.extend_from_slice(&self.bytes[run]);
        wire.extend_from_slice(b"\r\n\r\n");
        wire.extend_from_slice(self.body());
        wire
    }

    pub(super) fn may_have(&self, name: Name) -> bool {
        self.names & name.bit() != 0
    }

    pub(super) fn position(&self, name: Name) -> Option<usize> {
        self.may_have(name).then(|| self.fields.iter().position(|field| field.name == name))?
    }

    pub(super) fn value(&self, field: &Field) -> &[u8] {
        self.bytes[field.colon as usize + 1..field.line.end as usize].trim_ascii()
    }

    pub(super) fn written_name(&self, field: &Field) -> &[u8] {
        self.bytes[field.line.start as usize..field.colon as usize].trim_ascii()
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.to_bytes()))
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.to_string(), f)
    }
}
