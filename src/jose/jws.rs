//! The compact serialization of a JWS (RFC 7515 section 7.1).

use super::base64url;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum JwsError {
    #[error("it is not three parts joined by dots")]
    NotThreeParts,
    #[error("its {0} is not unpadded base64url")]
    NotBase64url(&'static str),
}

/// A token split at its dots. The parts stay as received, because that is what was signed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Jws<'a> {
    pub header: &'a str,
    pub payload: &'a str,
    pub signature: &'a str,
    /// `header.payload`
    pub signing_input: &'a str,
}

impl<'a> Jws<'a> {
    pub fn split(token: &'a str) -> Result<Self, JwsError> {
        let mut dots = memchr::memchr_iter(b'.', token.as_bytes());
        let (Some(first), Some(second), None) = (dots.next(), dots.next(), dots.next()) else {
            return Err(JwsError::NotThreeParts);
        };
        Ok(Self {
            header: &token[..first],
            payload: &token[first + 1..second],
            signature: &token[second + 1..],
            signing_input: &token[..second],
        })
    }

    /// The `header.payload` that a signature over these two JSON texts covers.
    pub fn signing_input_of(header_json: &str, payload_json: &str) -> String {
        let mut input = base64url::encode(header_json);
        input.push('.');
        base64url::append(&mut input, payload_json);
        input
    }

    pub fn decode_header(&self) -> Result<Vec<u8>, JwsError> {
        base64url::decode(self.header).ok_or(JwsError::NotBase64url("header"))
    }

    pub fn decode_payload(&self) -> Result<Vec<u8>, JwsError> {
        base64url::decode(self.payload).ok_or(JwsError::NotBase64url("payload"))
    }

    pub fn decode_signature(&self) -> Result<Vec<u8>, JwsError> {
        base64url::decode(self.signature).ok_or(JwsError::NotBase64url("signature"))
    }
}

/// Whether a `typ` names `application/{subtype}`. It may omit the prefix, and have any case
/// (RFC 7515 4.1.9).
pub fn is_type(typ: &str, subtype: &str) -> bool {
    let (kind, named) = typ.split_once('/').unwrap_or(("application", typ));
    kind.eq_ignore_ascii_case("application") && named.eq_ignore_ascii_case(subtype)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_may_have_its_prefix_and_any_case() {
        for same in ["passport", "PASSporT", "application/passport", "Application/Passport"] {
            assert!(is_type(same, "passport"), "{same}");
        }
        for other in ["", "JWT", "/passport", "text/passport", "application/application/passport"] {
            assert!(!is_type(other, "passport"), "{other}");
        }
    }

    #[test]
    fn a_token_has_exactly_three_parts() {
        let jws = Jws::split("e30.W10.AQ").unwrap();
        assert_eq!(jws.signing_input, Jws::signing_input_of("{}", "[]"));
        assert_eq!(jws.decode_payload().unwrap(), b"[]");
        assert_eq!(jws.decode_signature().unwrap(), [1]);
        assert_eq!(Jws::split("..AQ").unwrap().header, "");
        for bad in ["", "a.b", "a.b.c.d"] {
            assert_eq!(Jws::split(bad), Err(JwsError::NotThreeParts));
        }
    }
}
