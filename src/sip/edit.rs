//! Makes and edits messages.
//!
//! An edit appends to the bytes and points the index there, so that what is not edited is sent on
//! exactly as it came.

use super::message::{Field, Span};
use super::{Message, Name, syntax};

/// What to do with a header, or with one value of a list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Edit {
    Keep,
    Remove,
    Replace(Vec<u8>),
}

impl Message {
    /// A request with no headers yet.
    pub fn request(method: &str, uri: &str) -> Self {
        Self::starting(&[method.as_bytes(), b" ", uri.as_bytes(), b" SIP/2.0"], 0)
    }

    /// A response with no headers yet; see also [`Self::response_to`].
    pub fn response(status: u16, phrase: &str) -> Self {
        let digits = [status / 100, status / 10, status].map(|digit| b'0' + (digit % 10) as u8);
        Self::starting(&[b"SIP/2.0 ", &digits, b" ", phrase.as_bytes()], status)
    }

    fn starting(line: &[&[u8]], status: u16) -> Self {
        let mut message = Self {
            bytes: Vec::with_capacity(512),
            start_line: Span::default(),
            status,
            fields: Vec::with_capacity(12),
            names: 0,
            body: Span::default(),
        };
        message.start_line = message.append_line(line);
        message
    }

    pub fn set_uri(&mut self, uri: &str) {
        let (start, method) = (self.bytes.len(), self.start_line.start as usize);
        self.bytes.extend_from_within(method..method + self.method().len());
        self.append_line(&[b" ", uri.as_bytes(), b" SIP/2.0"]);
        self.start_line = Span::new(start, self.bytes.len());
    }

    /// Replaces the body, and Content-Length with it.
    pub fn set_body(&mut self, body: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(body);
        self.body = Span::new(start, self.bytes.len());
        self.set(Name::ContentLength, body.len().to_string());
    }

    /// Adds a line after the others. Here and in every edit, a CR or LF in `value` becomes a space.
    pub fn push(&mut self, name: Name, value: impl AsRef<[u8]>) {
        self.push_field(name, name.as_str(), value.as_ref());
    }

    /// [`Self::push`] for any name, which must be a token.
    pub fn push_named(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.push_field(Name::of(name.as_bytes()), name, value.as_ref());
    }

    fn push_field(&mut self, name: Name, written: &str, value: &[u8]) {
        let field = self.append_field(name, written, value);
        // Content-Length conventionally stays last, and some peers stop reading there.
        let before_length = self.fields.last().is_some_and(|last| last.name == Name::ContentLength);
        self.fields.insert(self.fields.len() - usize::from(before_length), field);
    }

    /// Adds a line before the others of its name, or at the top.
    pub fn prepend(&mut self, name: Name, value: impl AsRef<[u8]>) {
        self.prepend_pieces(name, &[value.as_ref()]);
    }

    /// [`Self::prepend`] for a value that is these pieces, joined.
    pub fn prepend_pieces(&mut self, name: Name, pieces: &[&[u8]]) {
        let mut field = self.append_field(name, name.as_str(), b"");
        field.line.end = self.append_line(pieces).end;
        self.fields.insert(self.position(name).unwrap_or(0), field);
    }

    /// Makes this the only line of its name, in the place of the first.
    pub fn set(&mut self, name: Name, value: impl AsRef<[u8]>) {
        self.set_bytes(name, value.as_ref());
    }

    fn set_bytes(&mut self, name: Name, value: &[u8]) {
        let Some(index) = self.position(name) else { return self.push(name, value) };
        let field = self.append_field(name, name.as_str(), value);
        self.fields[index] = field;
        self.fields.retain(|other| other.name != name || other.colon == field.colon);
    }

    pub fn remove(&mut self, name: Name) {
        if self.may_have(name) {
            self.fields.retain(|field| field.name != name);
        }
    }

    /// Replaces or removes the first value of a list, and leaves the rest of its line as it is.
    pub fn replace_first(&mut self, name: Name, value: Option<&[u8]>) {
        let Some(index) = self.position(name) else { return };
        let old = self.fields[index];
        let tail = old.colon as usize + 1..old.line.end as usize;
        let comma =
            syntax::find_separator(&self.bytes[tail.clone()], b',').map(|at| tail.start + at);
        if value.is_none() && comma.is_none() {
            self.fields.remove(index);
            return;
        }
        let start = self.bytes.len();
        self.bytes.extend_from_within(old.line.start as usize..tail.start);
        let colon = self.bytes.len() as u32 - 1;
        if let Some(value) = value {
            self.append_line(&[b" ", value]);
        }
        if let Some(comma) = comma {
            self.bytes.extend_from_within(comma + usize::from(value.is_none())..tail.end);
        }
        self.fields[index] = Field { name, line: Span::new(start, self.bytes.len()), colon };
    }

    /// Removes the last value of a list, and returns it.
    pub fn remove_last(&mut self, name: Name) -> Option<Vec<u8>> {
        let (last, mut left) = (self.values(name).last()?.to_vec(), self.values(name).count());
        self.edit_values(name, |_| {
            left -= 1;
            if left == 0 { Edit::Remove } else { Edit::Keep }
        });
        Some(last)
    }

    /// Offers every line to `edit`, as its name, its name as written, and its value.
    pub fn edit_lines(&mut self, mut edit: impl FnMut(Name, &[u8], &[u8]) -> Edit) {
        let mut index = 0;
        while let Some(&field) = self.fields.get(index) {
            match edit(field.name, self.written_name(&field), self.value(&field)) {
                Edit::Keep => {}
                Edit::Remove => {
                    self.fields.remove(index);
                    continue;
                }
                Edit::Replace(value) => {
                    let (start, name) = (self.bytes.len(), field.line.start as usize);
                    self.bytes.extend_from_within(name..name + self.written_name(&field).len());
                    let colon = self.append_line(&[b": ", &value]).start;
                    let line = Span::new(start, self.bytes.len());
                    self.fields[index] = Field { line, colon, ..field };
                }
            }
            index += 1;
        }
    }

    /// Offers each value of a list to `edit`. A line whose values are all kept is not touched.
    pub fn edit_values(&mut self, name: Name, mut edit: impl FnMut(&[u8]) -> Edit) {
        if self.position(name).is_none() {
            return;
        }
        self.edit_lines(|found, _, line| {
            if found != name {
                return Edit::Keep;
            }
            let mut changed = false;
            let mut kept: Vec<std::borrow::Cow<'_, [u8]>> = Vec::new();
            for value in syntax::list(line) {
                let outcome = edit(value);
                changed |= outcome != Edit::Keep;
                match outcome {
                    Edit::Keep => kept.push(value.into()),
                    Edit::Replace(value) => kept.push(value.into()),
                    Edit::Remove => {}
                }
            }
            match (changed, kept.is_empty()) {
                (false, _) => Edit::Keep,
                (true, true) => Edit::Remove,
                (true, false) => Edit::Replace(kept.join(&b", "[..])),
            }
        });
    }

    /// Appends `other`'s lines of this name, byte for byte.
    pub fn copy_from(&mut self, other: &Self, name: Name) {
        let at = self.position(Name::ContentLength).unwrap_or(self.fields.len());
        self.insert_from(other, name, at);
    }

    fn insert_from(&mut self, other: &Self, name: Name, at: usize) {
        if !other.may_have(name) {
            return;
        }
        self.names |= name.bit();
        for (offset, field) in other.fields.iter().filter(|field| field.name == name).enumerate() {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(&other.bytes[field.line.range()]);
            let colon = start as u32 + (field.colon - field.line.start);
            self.fields.insert(
                at + offset,
                Field { name, line: Span::new(start, self.bytes.len()), colon },
            );
        }
    }

    /// Puts `other`'s lines of this name in the place of ours, or at the top.
    pub fn replace_from(&mut self, other: &Self, name: Name) {
        let at = self.position(name).unwrap_or(0);
        self.remove(name);
        self.insert_from(other, name, at);
    }

    fn append_field(&mut self, name: Name, written: &str, value: &[u8]) -> Field {
        self.names |= name.bit();
        let line = self.append_line(&[written.as_bytes(), b": ", value]);
        Field { name, line, colon: line.start + written.len() as u32 }
    }

    fn append_line(&mut self, pieces: &[&[u8]]) -> Span {
        let start = self.bytes.len();
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece));
        let line = &mut self.bytes[start..];
        if syntax::find(line, *b"\r\n").is_some() {
            line.iter_mut()
                .filter(|byte| matches!(byte, b'\r' | b'\n'))
                .for_each(|byte| *byte = b' ');
        }
        Span::new(start, self.bytes.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIRE: &[u8] =
        b"INVITE sip:a@b SIP/2.0\r\nv : SIP/2.0/UDP e;branch=a,\r\n SIP/2.0/TCP p;branch=b\r\n\
        X-Odd:\xe9 \r\nl: 3\r\n\r\n\x00\xff\n";

    #[test]
    fn an_unedited_message_is_its_own_bytes() {
        let message = Message::parse(WIRE).unwrap();
        assert_eq!(message.to_bytes(), WIRE);
        assert_eq!(message.wire_len(), WIRE.len());
    }

    #[test]
    fn only_the_first_via_of_a_line_is_removed() {
        let mut message = Message::parse(WIRE).unwrap();
        assert_eq!(message.top_via().unwrap().branch(), b"a");
        message.replace_first(Name::Via, None);
        assert_eq!(message.values(Name::Via).collect::<Vec<_>>(), [b"SIP/2.0/TCP p;branch=b"]);
        message.replace_first(Name::Via, None);
        assert_eq!(message.header(Name::Via), None);
    }

    #[test]
    fn a_value_cannot_start_a_new_header() {
        let mut message = Message::parse(WIRE).unwrap();
        message.push(Name::Reason, "x\r\nIdentity: y");
        let reread = Message::parse(&message.to_bytes()).unwrap();
        assert_eq!(reread.header(Name::Identity), None);
        assert_eq!(reread.header(Name::Reason), Some(&b"x  Identity: y"[..]));
    }
}
