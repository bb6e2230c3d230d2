//! Finds the parts of a body (RFC 2046 5.1, RFC 5621), so that one can be read or spliced.

use std::ops::Range;

use super::{Message, Name, syntax};

/// The most parts that are looked at, over all levels.
pub const MAX_PARTS: usize = 64;
/// The deepest multipart that is looked into.
pub const MAX_DEPTH: usize = 4;

/// A body that is not multipart, or one such part of one that is.
#[derive(Debug, Clone)]
pub struct Part<'a> {
    /// Such as `application/sdp`, without parameters.
    pub media_type: &'a [u8],
    /// The part's header lines; empty when the part is the whole body.
    pub head: &'a [u8],
    pub content: &'a [u8],
    /// Where `content` lies in the message's body.
    pub range: Range<usize>,
}

impl<'a> Part<'a> {
    pub fn is(&self, media_type: &str) -> bool {
        self.media_type.eq_ignore_ascii_case(media_type.as_bytes())
    }

    pub fn header(&self, name: Name) -> Option<&'a [u8]> {
        header_range(self.head, name).map(|range| self.head[range].trim_ascii())
    }
}

/// The leaf parts of the body, in order.
pub fn parts(message: &Message) -> Vec<Part<'_>> {
    let mut found = Vec::new();
    let body = message.body();
    if let (Some(content_type), false) = (message.header(Name::ContentType), body.is_empty()) {
        collect(body, content_type, &[], 0..body.len(), MAX_DEPTH, &mut found);
    }
    found
}

/// The session description: the first SDP that is meant for the session (RFC 3261 20.11).
pub fn sdp(message: &Message) -> Option<Part<'_>> {
    parts(message).into_iter().find(|part| {
        let header =
            |name| if part.head.is_empty() { message.header(name) } else { part.header(name) };
        let is = |name, default: &str| {
            header(name).is_none_or(|value| {
                syntax::with_params(value).0.eq_ignore_ascii_case(default.as_bytes())
            })
        };
        part.is("application/sdp")
            && is(Name::ContentDisposition, "session")
            && is(Name::ContentEncoding, "identity")
    })
}

/// Replaces `range` of the body. Every length that covers it follows, and nothing else changes.
pub fn splice(message: &mut Message, range: Range<usize>, text: &[u8]) {
    let old = message.body();
    let mut body = [&old[..range.start], text, &old[range.end..]].concat();
    let inside = |part: &Part<'_>| part.range.start <= range.start && range.end <= part.range.end;
    // Some peers put a Content-Length on each part.
    if let Some(part) = parts(message).into_iter().find(inside)
        && let Some(value) = header_range(part.head, Name::ContentLength)
    {
        let head_start = part.range.start - part.head.len();
        let length = format!(" {}", part.content.len() - range.len() + text.len());
        body.splice(head_start + value.start..head_start + value.end, length.into_bytes());
    }
    message.set_body(&body);
}

/// The boundary of a multipart Content-Type.
pub fn boundary(content_type: &[u8]) -> Option<Vec<u8>> {
    let (media_type, params) = syntax::with_params(content_type);
    let media_type: mime::Mime = std::str::from_utf8(media_type).ok()?.parse().ok()?;
    let boundary = syntax::unquote(params.get("boundary")?);
    (media_type.type_() == mime::MULTIPART && !boundary.is_empty()).then(|| boundary.into_owned())
}

fn collect<'a>(
    body: &'a [u8],
    content_type: &'a [u8],
    head: &'a [u8],
    range: Range<usize>,
    depth: usize,
    found: &mut Vec<Part<'a>>,
) {
    let Some(boundary) = boundary(content_type).filter(|_| depth > 0) else {
        let media_type = syntax::with_params(content_type).0;
        return found.push(Part { media_type, head, content: &body[range.clone()], range });
    };
    let mut open: Option<usize> = None;
    let mut start = range.start;
    for line in body[range].split_inclusive(|byte| *byte == b'\n') {
        let rest = line.strip_prefix(b"--").and_then(|rest| rest.strip_prefix(&boundary[..]));
        if let Some(rest @ (b"" | b"--")) = rest.map(<[u8]>::trim_ascii_end) {
            if let Some(open) = open.filter(|_| found.len() < MAX_PARTS) {
                // The line end before a delimiter belongs to the delimiter.
                let part = &body[open..start];
                let part = part.strip_suffix(b"\r\n").or(part.strip_suffix(b"\n")).unwrap_or(part);
                let head = &part[..head_length(part)];
                let content_type = header_range(head, Name::ContentType)
                    .map_or(&b"text/plain"[..], |at| &head[at]);
                collect(
                    body,
                    content_type,
                    head,
                    open + head.len()..open + part.len(),
                    depth - 1,
                    found,
                );
            }
            if rest == b"--" {
                return;
            }
            open = Some(start + line.len());
        }
        start += line.len();
    }
}

/// The length of a part's headers with the blank line after them.
fn head_length(part: &[u8]) -> usize {
    let mut length = 0;
    for line in part.split_inclusive(|byte| *byte == b'\n') {
        length += line.len();
        if matches!(line, b"\r\n" | b"\n") {
            break;
        }
    }
    length
}

fn header_range(head: &[u8], name: Name) -> Option<Range<usize>> {
    let mut value: Option<Range<usize>> = None;
    let mut start = 0;
    for line in head.split_inclusive(|byte| *byte == b'\n') {
        let end = start + line.trim_ascii_end().len();
        match (&mut value, memchr::memchr(b':', line)) {
            (Some(value), _) if matches!(line, [b' ' | b'\t', ..]) => value.end = end,
            (Some(_), _) => break,
            (None, Some(colon)) if Name::of(line[..colon].trim_ascii()) == name => {
                value = Some(start + colon + 1..end);
            }
            (None, _) => {}
        }
        start += line.len();
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_body(content_type: &str, body: &[u8]) -> Message {
        let mut message = Message::response(200, "OK");
        message.push(Name::ContentType, content_type);
        message.set_body(body);
        message
    }

    #[test]
    fn white_space_before_a_parameter_is_legal() {
        let message = with_body("Application/SDP ; charset=x", b"v=0\r\n");
        assert_eq!(sdp(&message).unwrap().content, b"v=0\r\n");
    }

    #[test]
    fn a_splice_leaves_the_other_parts_alone() {
        let body = |length: u8, extra: &str| {
            let text = format!(
                "--a b\r\nContent-Type: multipart/alternative;\r\n boundary=in\r\n\r\n\
                 --in\r\nContent-Length: {length}\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n{extra}\r\n--in--\r\n\
                 --a b\r\nContent-Type: application/isup\r\n\r\n"
            );
            [text.as_bytes(), b"\x00\xff\r\n--a bc\r\n--a b--\r\n"].concat()
        };
        let mut message = with_body("multipart/mixed; boundary=\"a b\"", &body(5, ""));
        assert_eq!(parts(&message)[1].content, b"\x00\xff\r\n--a bc");
        let end = sdp(&message).unwrap().range.end;
        splice(&mut message, end..end, b"a=x:y\r\n");
        assert_eq!(message.body(), body(12, "a=x:y\r\n"));
        assert_eq!(Message::parse(&message.to_bytes()).unwrap().body(), message.body());
    }

    #[test]
    fn parts_beyond_the_limit_are_not_looked_at() {
        let body = "--b\r\n\r\nx\r\n".repeat(MAX_PARTS * 10) + "--b--";
        assert_eq!(
            parts(&with_body("multipart/mixed;boundary=b", body.as_bytes())).len(),
            MAX_PARTS
        );
    }

    #[test]
    fn a_multipart_that_lies_too_deep_is_one_part() {
        let nested = |depth: usize| {
            let innermost = ("application/sdp".to_owned(), "v=0".to_owned());
            let (content_type, body) = (0..depth).fold(innermost, |(content_type, body), level| {
                let part = format!("Content-Type: {content_type}\r\n\r\n{body}");
                let body = format!("--b{level}\r\n{part}\r\n--b{level}--");
                (format!("multipart/mixed;boundary=b{level}"), body)
            });
            with_body(&content_type, body.as_bytes())
        };
        assert!(parts(&nested(MAX_DEPTH))[0].is("application/sdp"));
        assert!(parts(&nested(MAX_DEPTH + 1))[0].is("multipart/mixed"));
    }
}
