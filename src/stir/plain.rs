//! The token that nearly every call has: shaken, one number at each end, no other claim, and
//! RFC 8225's deterministic JSON. Spelling it out costs a fraction of going through a JSON tree.

use serde_json::{Map, Value};

use super::{Attest, Identifier, base_claims};
use crate::jose::json;
use crate::number::Number;

/// What stands round attest, dest, iat, orig and origid.
const FRAME: [&str; 6] = [
    r#"{"attest":""#,
    r#"","dest":{"tn":[""#,
    r#""]},"iat":"#,
    r#","orig":{"tn":""#,
    r#""},"origid":""#,
    r#""}"#,
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PlainShaken<'a> {
    pub attest: Attest,
    pub dest: Number,
    pub iat: i64,
    pub orig: Number,
    pub origid: &'a str,
}

impl<'a> PlainShaken<'a> {
    /// None for any other claim or spelling, which is then for the JSON reader to judge.
    pub(super) fn read(payload: &'a [u8]) -> Option<Self> {
        let mut rest = std::str::from_utf8(payload).ok()?;
        let mut after = |frame: &str, is_in_value: fn(&u8) -> bool| {
            let text = rest.strip_prefix(frame)?;
            let value;
            (value, rest) = text.split_at_checked(text.bytes().take_while(is_in_value).count())?;
            Some(value)
        };
        let attest = Attest::parse(after(FRAME[0], u8::is_ascii_uppercase)?.as_bytes())?;
        let dest = Number::parse(after(FRAME[1], u8::is_ascii_digit)?)?;
        // JSON has no leading zeros, and ten digits are exact in any reader.
        let iat = after(FRAME[2], u8::is_ascii_digit)?;
        let iat = Some(iat).filter(|iat| iat.len() == 10 && !iat.starts_with('0'))?.parse().ok()?;
        let orig = Number::parse(after(FRAME[3], u8::is_ascii_digit)?)?;
        let origid = rest.strip_prefix(FRAME[4])?.strip_suffix(FRAME[5])?;
        json::is_plain(origid).then_some(Self { attest, dest, iat, orig, origid })
    }

    pub fn payload(&self) -> String {
        if !json::is_plain(self.origid) {
            return json::canonical(&self.claims().into());
        }
        let (attest, iat) = (self.attest.as_str(), self.iat.to_string());
        let values = [attest, self.dest.as_str(), &iat, self.orig.as_str(), self.origid, ""];
        let mut payload = String::with_capacity(160 + self.origid.len());
        for (frame, value) in FRAME.into_iter().zip(values) {
            payload.push_str(frame);
            payload.push_str(value);
        }
        payload
    }

    pub fn claims(&self) -> Map<String, Value> {
        let [orig, dest] = [self.orig, self.dest].map(Identifier::Number);
        let mut claims = base_claims(&orig, &[dest], self.iat);
        claims.insert("attest".into(), self.attest.as_str().into());
        claims.insert("origid".into(), self.origid.into());
        claims
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2000))]

        #[test]
        fn it_is_written_and_read_as_json_would_be(
            attest in proptest::sample::select(&Attest::ALL[..]),
            (orig, dest) in ("[0-9]{1,16}", "[0-9]{1,16}"),
            iat in 1_000_000_000..10_000_000_000i64,
            origid in "[a-z\"\\\\é\n}-]{0,6}|[0-9a-f-]{36}",
            (place, slip) in (any::<proptest::sample::Index>(), "[0-9A-D\"\\\\ ,.e+{}\\[\\]:-]{0,2}"),
            replaces: bool,
        ) {
            let [orig, dest] = [orig, dest].map(|number| Number::parse(&number).unwrap());
            let token = PlainShaken { attest, dest, iat, orig, origid: &origid };
            let mut payload = token.payload().into_bytes();
            prop_assert_eq!(token.payload(), json::canonical(&token.claims().into()));
            prop_assert_eq!(PlainShaken::read(&payload), json::is_plain(&origid).then_some(token));

            let at = place.index(payload.len());
            payload.splice(at..at + usize::from(replaces), slip.bytes());
            if let Some(read) = PlainShaken::read(&payload) {
                prop_assert_eq!(json::parse(&payload).ok(), Some(read.claims().into()));
            }
        }
    }
}
