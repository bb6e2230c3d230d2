//! Deterministic JSON (RFC 8225 section 9), and a reader that leaves no room for two readings.

use std::fmt::{self, Write};

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::map::Entry;
use serde_json::{Map, Value};

/// The deepest nesting of arrays and objects that [`parse`] reads. A token with a jCard has 7.
pub const MAX_DEPTH: usize = 32;

/// No white space, and keys in code point order, which is how a [`Value`] keeps them.
pub fn canonical(value: &Value) -> String {
    value.to_string()
}

/// Appends `text` as a JSON string, spelled as [`canonical`] would spell it.
pub fn append_string(out: &mut String, text: &str) {
    if is_plain(text) {
        out.push('"');
        out.push_str(text);
        out.push('"');
    } else {
        // Writing to a String cannot fail.
        let _ = write!(out, "{}", Value::from(text));
    }
}

/// Whether it needs no escape in JSON.
pub fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| byte >= b' ' && byte != b'"' && byte != b'\\')
}

/// Parses signed JSON. A repeated key is refused, since another reader might keep the other value
/// (RFC 7515 section 4), and so is nesting beyond [`MAX_DEPTH`].
pub fn parse(bytes: &[u8]) -> Result<Value, serde_json::Error> {
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    let value = Strict { depth: 0 }.deserialize(&mut reader)?;
    reader.end()?;
    Ok(value)
}

#[derive(Clone, Copy)]
struct Strict {
    depth: usize,
}

impl Strict {
    fn inside<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format_args!("nested more than {MAX_DEPTH} deep")));
        }
        Ok(Self { depth: self.depth + 1 })
    }
}

impl<'de> DeserializeSeed<'de> for Strict {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, source: D) -> Result<Value, D::Error> {
        source.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let inside = self.inside()?;
        let mut items = Vec::new();
        while let Some(item) = source.next_element_seed(inside)? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let inside = self.inside()?;
        let mut members = Map::new();
        while let Some(key) = source.next_key::<String>()? {
            match members.entry(key) {
                Entry::Vacant(place) => place.insert(source.next_value_seed(inside)?),
                Entry::Occupied(known) => {
                    let key = known.key();
                    return Err(de::Error::custom(format_args!("the key {key:?} is repeated")));
                }
            };
        }
        Ok(Value::Object(members))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Fails if a dependency ever turns on serde_json's `preserve_order`.
    #[test]
    fn keys_are_sorted_at_every_depth() {
        let value = parse(r#"{ "é": 1, "b": [ {"z": null, "Z": true} ], "a": -2 }"#.as_bytes());
        assert_eq!(canonical(&value.unwrap()), r#"{"a":-2,"b":[{"Z":true,"z":null}],"é":1}"#);
    }

    #[test]
    fn repeated_keys_and_trailing_text_are_refused() {
        for bad in [r#"{"a":1,"a":2}"#, r#"[{"a":1,"\u0061":1}]"#, "{} {}"] {
            assert!(parse(bad.as_bytes()).is_err(), "{bad}");
        }
    }

    #[test]
    fn depth_is_limited() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(parse(nested(MAX_DEPTH).as_bytes()).is_ok());
        assert!(parse(nested(MAX_DEPTH + 1).as_bytes()).is_err());
    }

    proptest! {
        #[test]
        fn strings_have_one_spelling(text in any::<String>(), control in "[\\x00-\\x22]?") {
            let text = text + &control;
            let mut out = String::new();
            append_string(&mut out, &text);
            prop_assert_eq!(out, canonical(&text.into()));
        }
    }
}
