//! Rich Call Data: in a PASSporT (RFC 9795), and in Call-Info (RFC 9796).

mod assets;
mod brands;
pub mod call_info;
mod check;
mod claims;
mod compose;
pub mod data_uri;
mod digest;
mod dropped;
mod inline;
pub mod jcard;
mod multipart;
mod source;

pub use assets::{Asset, Assets, links_out};
pub use brands::Brands;
pub use check::{Checked, Checker};
pub use claims::Claims;
pub use compose::compose;
pub use digest::Digest;
pub use dropped::{Dropped, Why};
pub use source::Source;

use serde_json::Value;

use crate::number::Number;

/// Of a name or a reason. RFC 9796 6 suggests 64 characters.
pub const MAX_TEXT_BYTES: usize = 512;
/// Of an inline card or icon that is signed, which then travels in a header.
pub const MAX_INLINE_BYTES: usize = 16 << 10;

/// What a phone may show of a caller. Its text comes from a stranger: escape it where it is shown.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RichData {
    pub name: Option<String>,
    /// The number to show in place of the caller's own.
    pub number: Option<Number>,
    pub reason: Option<String>,
    /// An https or data URI.
    pub icon: Option<String>,
    pub card: Option<Card>,
    /// URIs of the icon, the card and the card's properties, each with the digest of its content.
    pub digests: Vec<(String, Digest)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Card {
    /// An https URI.
    Linked(String),
    /// A jCard.
    Inline(Value),
}

impl RichData {
    /// Stands for the URI of an inline card in `digests`.
    pub const INLINE_CARD: &str = "";

    pub fn is_empty(&self) -> bool {
        self.name.is_none()
            && self.number.is_none()
            && self.reason.is_none()
            && self.icon.is_none()
            && self.card.is_none()
    }

    pub fn digest(&self, uri: &str) -> Option<&Digest> {
        self.digests.iter().find(|(known, _)| known == uri).map(|(_, digest)| digest)
    }
}

/// Whether the text can stand between the angle brackets of a header.
fn is_plain_uri(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>\"\\".contains(&byte))
}

fn has_scheme(uri: &str, scheme: &str) -> bool {
    uri.split_once(':').is_some_and(|(found, _)| found.eq_ignore_ascii_case(scheme))
}

fn is_https(uri: &str) -> bool {
    uri.get(..8).is_some_and(|start| start.eq_ignore_ascii_case("https://")) && is_plain_uri(uri)
}

fn is_fetchable(uri: &str) -> bool {
    has_scheme(uri, "https") || has_scheme(uri, "http")
}

fn is_inline_image(uri: &str) -> bool {
    let image = |(media_type, _): (&str, _)| media_type.to_ascii_lowercase().starts_with("image/");
    is_plain_uri(uri) && data_uri::decode(uri.as_bytes()).is_some_and(image)
}
