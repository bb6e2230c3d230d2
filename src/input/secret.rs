//! Passwords and tokens in the settings.

use std::fmt;
use std::path::Path;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use serde::{Deserialize, Deserializer, de};

use super::{Problem, text};

/// Text that must not reach a log or an error: it has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// The value of an Authorization header, from a file that holds a token.
    pub fn bearer(path: &Path) -> Result<Self, Problem> {
        match text::read(path)?.trim() {
            token if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Ok(Self(format!("Bearer {token}")))
            }
            _ => {
                Err(Problem::new("holds no token", "put the token alone on one line").in_file(path))
            }
        }
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares in a time that tells nothing about the secret's content.
    pub fn matches(&self, offered: &[u8]) -> bool {
        let (ours, theirs) = (blake3::hash(self.0.as_bytes()), blake3::hash(offered));
        verify_slices_are_equal(ours.as_bytes(), theirs.as_bytes()).is_ok()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        // serde's own error would quote a password that was typed without quotes.
        let text = String::deserialize(source);
        text.map(Self).map_err(|_| de::Error::custom("expected text in quotes"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_compared_but_never_shown() {
        let secret = Secret::new("hunter2");
        assert!(secret.matches(b"hunter2") && !secret.matches(b"hunter") && !secret.matches(b""));
        assert_eq!(format!("{secret:?}"), "<secret>");
        let unquoted = serde_json::from_str::<Secret>("987654").unwrap_err();
        assert!(!unquoted.to_string().contains("987654"));
    }
}
