//! What a token's digests say of the content that it holds itself, which needs no fetch.

use serde_json::Value;

use super::{Claims, Digest, Why, data_uri, is_fetchable, jcard};
use crate::jose::json;

impl<'a> Claims<'a> {
    /// The members of `rcd` that its digests do not bear out. Linked content is not looked at.
    pub fn unbacked(&self) -> impl Iterator<Item = &'static str> {
        let icon = self.icn.map(|uri| {
            self.approved("/icn")?;
            if is_fetchable(uri) { Ok(()) } else { self.member("/icn", "icn") }
        });
        let checks = [
            ("nam", self.nam.map(|name| self.name(Some(name)))),
            ("apn", Some(self.member("/apn", "apn"))),
            ("icn", icon),
            ("jcd", self.jcd.map(|card| self.whole_card(card))),
            ("jcl", self.jcl.map(|_| self.approved("/jcl"))),
        ];
        checks.into_iter().filter(|(_, check)| matches!(check, Some(Err(_)))).map(|(key, _)| key)
    }

    fn whole_card(&self, card: &Value) -> Result<(), Why> {
        const ROOT: &str = "/jcd";
        self.approved(ROOT)?;
        self.inline(ROOT, card)?;
        if self.nam.is_none() {
            self.name(jcard::name(card))?;
        }
        for pointer in self.pointers_into(ROOT) {
            let held = card.pointer(&pointer[ROOT.len()..]);
            if let Some(held) = held.filter(|held| !held.as_str().is_some_and(is_fetchable)) {
                self.inline(pointer, held)?;
            }
        }
        jcard::links(card).try_for_each(|link| self.approved(&link.pointer(ROOT)))?;
        jcard::embedded(card).try_for_each(|media| self.approved_within(ROOT, &media.pointer(ROOT)))
    }

    fn pointers(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.rcdi.into_iter().flat_map(|rcdi| rcdi.keys()).map(String::as_str)
    }

    /// Those that name a part of `root`.
    pub(super) fn pointers_into(&self, root: &str) -> impl Iterator<Item = &'a str> {
        self.pointers().filter(move |pointer| *pointer != root && lies_in(pointer, root))
    }

    pub(super) fn digest(&self, pointer: &str) -> Result<Option<Digest>, Why> {
        let entry = self.rcdi.and_then(|rcdi| rcdi.get(pointer));
        entry
            .map(|entry| entry.as_str().and_then(Digest::parse).ok_or(Why::UnreadableDigest))
            .transpose()
    }

    /// The digest of `nam` binds a name that is taken from the card too.
    pub(super) fn name(&self, name: Option<&str>) -> Result<(), Why> {
        let Some(name) = name else { return Ok(()) };
        if self.is_fixed_by_digests {
            // To leave out the digests must not free the name from them.
            self.rcdi.ok_or(Why::NoDigest)?;
            self.inline("", &self.rcd.cloned().unwrap_or_default().into())?;
        }
        self.inline("/nam", &name.into()).map(drop)
    }

    /// Where the certificate fixes the digests, one must be of this item or of a part of it.
    pub(super) fn approved(&self, item: &str) -> Result<(), Why> {
        self.approved_by(|signed| lies_in(signed, item))
    }

    /// Likewise, one must be of this part of a card, or of what holds it.
    pub(super) fn approved_within(&self, root: &str, part: &str) -> Result<(), Why> {
        self.approved_by(|signed| lies_in(signed, root) && lies_in(part, signed))
    }

    fn approved_by(&self, counts: impl Fn(&str) -> bool) -> Result<(), Why> {
        (!self.is_fixed_by_digests || self.pointers().any(counts))
            .then_some(())
            .ok_or(Why::NoDigest)
    }

    pub(super) fn member(&self, pointer: &str, key: &str) -> Result<(), Why> {
        let value = self.rcd.and_then(|rcd| rcd.get(key));
        value.map_or(Ok(()), |value| self.inline(pointer, value).map(drop))
    }

    /// A value is hashed as JSON, so a string with its quotes. A data URI may be hashed by content.
    pub(super) fn inline(&self, pointer: &str, value: &Value) -> Result<Option<Digest>, Why> {
        let Some(signed) = self.digest(pointer)? else { return Ok(None) };
        let found = signed.of_other(json::canonical(value).as_bytes());
        // A name is shown whole, so all before its comma would be text that no digest covers.
        let uri = value.as_str().filter(|_| pointer != "/nam");
        let content = || data_uri::decode(uri?.as_bytes());
        if found == signed || content().is_some_and(|(_, content)| signed.matches(&content)) {
            return Ok(Some(signed));
        }
        Err(Why::WrongDigest { signed: signed.to_string(), found: found.to_string() })
    }
}

/// Whether a JSON pointer names `whole`, or a part of it.
fn lies_in(pointer: &str, whole: &str) -> bool {
    pointer.strip_prefix(whole).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
