//! The form of `rcd`, `crn` and `rcdi` (RFC 9795 5 to 7).

use serde_json::{Map, Value};

use crate::number::Number;

/// Beyond this a token could make a call fetch without end.
pub const MAX_DIGESTS: usize = 32;

/// A token's rich call data, as it claims it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Claims<'a> {
    pub nam: Option<&'a str>,
    pub apn: Option<Number>,
    pub icn: Option<&'a str>,
    pub jcd: Option<&'a Value>,
    pub jcl: Option<&'a str>,
    pub crn: Option<&'a str>,
    /// The certificate fixes `rcdi`, so what has no digest there was never approved (6.3).
    pub is_fixed_by_digests: bool,
    pub(super) rcd: Option<&'a Map<String, Value>>,
    pub(super) rcdi: Option<&'a Map<String, Value>>,
}

impl<'a> Claims<'a> {
    /// None if there is no rich call data. An error voids the whole token (8.1).
    pub fn read(payload: &'a Map<String, Value>) -> Result<Option<Self>, String> {
        let crn = text(payload, "crn")?;
        let rcd = match payload.get("rcd") {
            Some(Value::Object(rcd)) => rcd,
            Some(_) => return Err("rcd is not an object".into()),
            None if payload.contains_key("rcdi") => return Err("there is rcdi, and no rcd".into()),
            None => return Ok(crn.map(|_| Self { crn, ..Self::default() })),
        };
        let rcdi = match payload.get("rcdi") {
            Some(Value::Object(rcdi)) if rcdi.len() > MAX_DIGESTS => {
                return Err(format!("rcdi has more than {MAX_DIGESTS} digests"));
            }
            Some(Value::Object(rcdi)) => Some(rcdi),
            // Some drafts had one digest of the whole claim, which the signature covers anyway.
            None | Some(Value::String(_)) => None,
            Some(_) => return Err("rcdi is not an object".into()),
        };
        let apn = text(rcd, "apn")?.map(|apn| Number::parse(apn).ok_or("apn is not a number"));
        let claims = Self {
            nam: text(rcd, "nam")?,
            apn: apn.transpose()?,
            icn: text(rcd, "icn")?,
            jcd: rcd.get("jcd"),
            jcl: text(rcd, "jcl")?,
            crn,
            is_fixed_by_digests: false,
            rcd: Some(rcd),
            rcdi,
        };
        match (claims.nam, claims.jcd, claims.jcl) {
            (_, Some(_), Some(_)) => Err("rcd has both jcd and jcl".into()),
            // RFC 9796 9's own example leaves the name to the card.
            (None, None, None) => Err("rcd has no nam".into()),
            _ => Ok(Some(claims)),
        }
    }
}

fn text<'a>(object: &'a Map<String, Value>, key: &str) -> Result<Option<&'a str>, String> {
    object
        .get(key)
        .map(|value| value.as_str().ok_or_else(|| format!("{key} is not text")))
        .transpose()
}
