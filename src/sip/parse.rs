//! Indexes the bytes of one message (RFC 3261 7, 18.3). Header values are read only when asked for.

use super::message::{Field, Span};
use super::{Message, Name, syntax};

/// The largest message, in bytes.
pub const MAX_MESSAGE: usize = 64 * 1024;
/// The most header lines in a message.
const MAX_HEADERS: usize = 1000;
/// Room for the edge's own headers, so that adding them seldom moves the bytes.
const EDIT_ROOM: usize = 640;
/// Most messages but an INVITE are edited within this, and malloc keeps blocks of it at hand.
const SMALL_BUFFER: usize = 1024;
const BAD_HEADER: Defect = Defect::bad("Bad Header Line");

/// What is wrong with a message, as the response that it earns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{status} {phrase}")]
pub struct Defect {
    pub status: u16,
    pub phrase: &'static str,
}

impl Defect {
    pub const TOO_LARGE: Self = Self { status: 513, phrase: "Message Too Large" };

    pub const fn bad(phrase: &'static str) -> Self {
        Self { status: 400, phrase }
    }
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{defect}")]
pub struct Malformed {
    pub defect: Defect,
    /// As much as could be read: often enough to address an error response.
    pub partial: Box<Message>,
}

impl Message {
    /// Reads one datagram, or one frame of a stream. Bytes past Content-Length are ignored.
    pub fn parse(wire: &[u8]) -> Result<Self, Malformed> {
        let blank_lines = wire.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        let wire = &wire[blank_lines..];
        let (mut message, mut defect) = Self::index_head(&wire[..wire.len().min(MAX_MESSAGE)]);
        match message.content_length() {
            Ok(Some(length)) if length <= message.body().len() => {
                message.body.end = message.body.start + length as u32;
            }
            Ok(Some(_)) => {
                defect = defect.or(Some(Defect::bad("Body Shorter Than Content-Length")))
            }
            Ok(None) => {}
            Err(found) => defect = defect.or(Some(found)),
        }
        if wire.len() > MAX_MESSAGE {
            defect = Some(Defect::TOO_LARGE);
        }
        match defect {
            None => Ok(message),
            Some(defect) => Err(Malformed { defect, partial: Box::new(message) }),
        }
    }

    pub(super) fn content_length(&self) -> Result<Option<usize>, Defect> {
        let mut lengths = self.headers(Name::ContentLength).map(syntax::number::<usize>);
        match lengths.next() {
            None => Ok(None),
            Some(Some(length)) if lengths.all(|other| other == Some(length)) => Ok(Some(length)),
            Some(_) => Err(Defect::bad("Bad Content-Length")),
        }
    }

    /// Indexes up to the blank line; all that follows counts as the body.
    pub(super) fn index_head(wire: &[u8]) -> (Self, Option<Defect>) {
        let mut bytes = Vec::with_capacity(match wire.len() + EDIT_ROOM / 2 {
            ..=SMALL_BUFFER => SMALL_BUFFER,
            _ => wire.len() + EDIT_ROOM,
        });
        bytes.extend_from_slice(wire);
        let fields = Vec::with_capacity(20);
        let body = Span::new(wire.len(), wire.len());
        let mut message =
            Self { bytes, start_line: Span::default(), status: 0, fields, names: 0, body };
        let mut defect = None;
        let mut start = 0;
        while let Some((length, has_bare_cr)) = line_length(&wire[start..]) {
            // A bare LF ends a line, as it does for lenient peers; it is sent on as CRLF.
            let line = &wire[start..start + length];
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            let span = Span::new(start, start + line.len());
            start += length + 1;
            if line.is_empty() {
                message.body = Span::new(start, wire.len());
                return (message, defect);
            }
            let indexed = match span.start {
                0 => message.index_start_line(line, span),
                // A bare CR ends a line for some peers, so it could hide a header from us alone.
                _ if has_bare_cr => Err(BAD_HEADER),
                _ => message.index_header(line, span),
            };
            defect = defect.or(indexed.err());
        }
        (message, defect.or(Some(Defect::bad("Headers Do Not End"))))
    }

    fn index_start_line(&mut self, line: &[u8], span: Span) -> Result<(), Defect> {
        self.start_line = span;
        let mut words = line.split(|byte| *byte == b' ');
        let (first, second) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        let is_version =
            |word: &[u8]| word.get(..4).is_some_and(|s| s.eq_ignore_ascii_case(b"SIP/"));
        let version = if is_version(first) {
            let status = syntax::number(second)
                .filter(|code| (100..700).contains(code) && second.len() == 3);
            // A response is never answered, however bad its status.
            self.status = status.unwrap_or(u16::MAX);
            status.filter(|_| !line.contains(&b'\r')).ok_or(Defect::bad("Bad Status Line"))?;
            first
        } else {
            match (words.next(), words.next()) {
                (Some(version), None) if syntax::is_token(first) && is_version(version) => version,
                _ => return Err(Defect::bad("Bad Request Line")),
            }
        };
        match version.eq_ignore_ascii_case(b"SIP/2.0") {
            true => Ok(()),
            false => Err(Defect { status: 505, phrase: "Version Not Supported" }),
        }
    }

    fn index_header(&mut self, line: &[u8], span: Span) -> Result<(), Defect> {
        if matches!(line, [b' ' | b'\t', ..]) {
            let folded = self.fields.last_mut().filter(|last| span.start - last.line.end <= 2);
            folded.ok_or(BAD_HEADER)?.line.end = span.end;
            return Ok(());
        }
        let colon = syntax::find(line, *b":").ok_or(BAD_HEADER)?;
        let written = line[..colon].trim_ascii_end();
        let name = Name::of(written);
        if name == Name::Other && !syntax::is_token(written) {
            return Err(BAD_HEADER);
        }
        if self.fields.len() == MAX_HEADERS {
            return Err(Defect { status: 513, phrase: "Too Many Headers" });
        }
        self.names |= name.bit();
        self.fields.push(Field { name, line: span, colon: span.start + colon as u32 });
        Ok(())
    }
}

/// The place of the next LF, and whether a CR comes earlier than just before it.
fn line_length(text: &[u8]) -> Option<(usize, bool)> {
    let end = memchr::memchr2(b'\r', b'\n', text)?;
    match text[end..] {
        [b'\n', ..] => Some((end, false)),
        [_, b'\n', ..] => Some((end + 1, false)),
        _ => Some((end + memchr::memchr(b'\n', &text[end..])?, true)),
    }
}
