//! JWS (RFC 7515) with ES256, and the deterministic JSON of RFC 8225 section 9.

pub mod base64url;
mod es256;
pub mod json;
mod jws;
mod signature;

pub use es256::{BadKey, SignatureError, SigningFailed, SigningKey, VerifyingKey};
pub use jws::{Jws, JwsError, is_type};
