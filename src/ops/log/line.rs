//! One event as one line of text or JSON, whatever its fields hold.

use std::borrow::Cow;
use std::fmt;
use std::io::Write;

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimePrinter;
use tracing::Event;
use tracing::field::{Field, Visit};

use super::mask::mask_numbers;
use crate::input::text::printable;
use crate::ops::settings::{LogFormat, LogSettings};

/// Longer values are cut, so that a caller cannot fill the log with a few messages.
const MAX_VALUE_BYTES: usize = 2048;

pub fn format(event: &Event<'_>, settings: LogSettings, now: Timestamp) -> Vec<u8> {
    let mut line = Line { bytes: Vec::with_capacity(512), settings };
    let level = event.metadata().level().as_str();
    let (before, between, after) = match settings.format {
        LogFormat::Text => ("", " ", ""),
        LogFormat::Json => (r#"{"time":""#, r#"","level":""#, "\""),
    };
    line.write(&[before]);
    // Writing to a Vec cannot fail, here and below.
    let _ = DateTimePrinter::new().precision(Some(3)).print_timestamp(&now, &mut line.bytes);
    line.write(&[between, level, after]);
    event.record(&mut line);
    line.bytes.extend_from_slice(if settings.format == LogFormat::Json { b"}\n" } else { b"\n" });
    line.bytes
}

struct Line {
    bytes: Vec<u8>,
    settings: LogSettings,
}

impl Line {
    fn name(&mut self, field: &Field) {
        match (self.settings.format, field.name()) {
            (LogFormat::Text, "message") => self.bytes.push(b' '),
            (LogFormat::Text, name) => self.write(&[" ", name, "="]),
            (LogFormat::Json, name) => self.write(&[",\"", name, "\":"]),
        }
    }

    fn write(&mut self, pieces: &[&str]) {
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece.as_bytes()));
    }

    fn plain(&mut self, field: &Field, value: impl serde::Serialize) {
        self.name(field);
        let _ = serde_json::to_writer(&mut self.bytes, &value);
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        let value = if self.settings.mask_numbers { mask_numbers(value) } else { Cow::from(value) };
        let value = &value[..value.floor_char_boundary(MAX_VALUE_BYTES)];
        if self.settings.format == LogFormat::Json {
            return self.plain(field, value);
        }
        self.name(field);
        let bare = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'=' | b'\\');
        if !value.is_empty() && value.bytes().all(bare) {
            self.bytes.extend_from_slice(value.as_bytes());
        } else if field.name() == "message" {
            self.bytes.extend_from_slice(printable(value).as_bytes());
        } else {
            let _ = write!(self.bytes, "{value:?}");
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.plain(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.plain(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.plain(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.plain(field, value);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;
    use crate::ops::log::Events;

    fn logged(settings: &str, name: &str) -> String {
        let (sender, lines) = channel();
        let settings = toml::from_str(settings).unwrap();
        let capture = move |event: &Event<'_>| {
            sender.send(format(event, settings, Timestamp::UNIX_EPOCH)).unwrap();
        };
        tracing::subscriber::with_default(Events(capture), || {
            tracing::info!(name, count = 123_456_789, "call from {}\n", "+12025550101");
        });
        String::from_utf8(lines.recv().unwrap()).unwrap()
    }

    #[test]
    fn a_strangers_text_stays_in_its_field() {
        let name = "a\" verdict=passed\n\u{1b}[2J";
        let expected = r#"1970-01-01T00:00:00.000Z INFO call from +12025550101\n name="a\" verdict=passed\n\u{1b}[2J" count=123456789"#;
        assert_eq!(logged("", name), format!("{expected}\n"));
        let line = logged("format = 'json'\nmask_numbers = true", name);
        assert_eq!(line.lines().count(), 1);
        let expected = serde_json::json!({
            "time": "1970-01-01T00:00:00.000Z", "level": "INFO",
            "message": "call from +1202xxxxxxx\n", "name": name, "count": 123_456_789,
        });
        assert_eq!(serde_json::from_str::<serde_json::Value>(&line).unwrap(), expected);
    }

    #[test]
    fn a_long_value_is_cut() {
        assert_eq!(logged("", &"€".repeat(9000)).matches('€').count(), MAX_VALUE_BYTES / 3);
    }
}
