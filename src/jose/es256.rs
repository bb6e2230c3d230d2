//! ECDSA on P-256 with SHA-256, with each key parsed once (RFC 7518 section 3.4).
//!
//! This calls aws-lc-rs itself: jsonwebtoken parses a public key at every verification, and its
//! signer cannot be shared between threads.

use std::fmt;

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_ASN1, ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair, ParsedPublicKey,
};

use super::{Jws, base64url, signature};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("not an unencrypted P-256 (prime256v1) key")]
pub struct BadKey;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the cryptographic library could not make a signature")]
pub struct SigningFailed;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SignatureError {
    #[error("the signature is ASN.1 DER, where ES256 needs 64 bytes, R then S")]
    Der,
    #[error("the signature has {0} bytes, where ES256 needs 64")]
    Length(usize),
    #[error("the signature was not made over this content with this key")]
    Mismatch,
}

pub struct SigningKey {
    pair: EcdsaKeyPair,
    public: VerifyingKey,
}

impl SigningKey {
    /// Reads SEC1 or PKCS#8 DER.
    pub fn from_der(der: &[u8]) -> Result<Self, BadKey> {
        let pair = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_ASN1_SIGNING, der)
            .map_err(|_| BadKey)?;
        let public = VerifyingKey::from_bytes(pair.public_key().as_ref())?;
        Ok(Self { pair, public })
    }

    pub fn generate() -> Result<Self, SigningFailed> {
        let pair =
            EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).map_err(|_| SigningFailed)?;
        let public =
            VerifyingKey::from_bytes(pair.public_key().as_ref()).map_err(|_| SigningFailed)?;
        Ok(Self { pair, public })
    }

    pub fn verifying_key(&self) -> &VerifyingKey {
        &self.public
    }

    /// Appends `.signature`, made over `text[start..]`, which holds `header.payload`.
    pub fn append_signature(&self, text: &mut String, start: usize) -> Result<(), SigningFailed> {
        let input = text.as_bytes().get(start..).ok_or(SigningFailed)?;
        let der = self.pair.sign_digest(&digest(&SHA256, input)).map_err(|_| SigningFailed)?;
        let signature = signature::from_der(der.as_ref()).ok_or(SigningFailed)?;
        text.push('.');
        base64url::append(text, signature);
        Ok(())
    }

    /// A compact JWS over exactly these two JSON texts.
    pub fn sign(&self, header_json: &str, payload_json: &str) -> Result<String, SigningFailed> {
        let mut token = Jws::signing_input_of(header_json, payload_json);
        self.append_signature(&mut token, 0)?;
        Ok(token)
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("public", &self.public).finish_non_exhaustive()
    }
}

#[derive(Debug, Clone)]
pub struct VerifyingKey(ParsedPublicKey);

impl VerifyingKey {
    /// Reads a SubjectPublicKeyInfo in DER, or a bare SEC1 point.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, BadKey> {
        ParsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, bytes).map(Self).map_err(|_| BadKey)
    }

    /// Checks a decoded signature over `header.payload`.
    pub fn verify(&self, signing_input: &[u8], signature: &[u8]) -> Result<(), SignatureError> {
        if let Ok(pair) = signature.try_into() {
            let (digest, der) = (digest(&SHA256, signing_input), signature::to_der(pair));
            return self.0.verify_digest_sig(&digest, &der).map_err(|_| SignatureError::Mismatch);
        }
        match signature {
            [0x30, length, 0x02, ..] if usize::from(*length) == signature.len() - 2 => {
                Err(SignatureError::Der)
            }
            _ => Err(SignatureError::Length(signature.len())),
        }
    }
}

/// Compares the keys, whichever form each was read from.
impl PartialEq for VerifyingKey {
    fn eq(&self, other: &Self) -> bool {
        matches!((self.0.as_der(), other.0.as_der()), (Ok(a), Ok(b)) if a.as_ref() == b.as_ref())
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::rand::SystemRandom;
    use aws_lc_rs::signature::{
        ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING,
    };
    use jsonwebtoken::{Algorithm, DecodingKey};

    use super::*;

    #[test]
    fn another_jose_library_verifies_what_we_sign() {
        let key = SigningKey::generate().unwrap();
        let token = key.sign(r#"{"alg":"ES256"}"#, "{}").unwrap();
        let jws = Jws::split(&token).unwrap();
        let public = DecodingKey::from_ec_der(key.pair.public_key().as_ref());
        let input = jws.signing_input.as_bytes();
        assert!(
            jsonwebtoken::crypto::verify(jws.signature, input, &public, Algorithm::ES256).unwrap()
        );
        let signature = jws.decode_signature().unwrap();
        assert_eq!(key.verifying_key().verify(input, &signature), Ok(()));
        assert_eq!(key.verifying_key().verify(b"other", &signature), Err(SignatureError::Mismatch));
    }

    /// About one signature in 128 has an R or an S that begins with a zero byte.
    #[test]
    fn short_numbers_agree_with_the_librarys_own_conversion() {
        let ours = SigningKey::generate().unwrap();
        let pkcs8 = ours.pair.to_pkcs8v1().unwrap();
        let theirs = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, pkcs8.as_ref());
        let theirs = theirs.unwrap();
        let public = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, theirs.public_key()).unwrap();
        for start in [0, 32] {
            let made = std::iter::repeat_with(|| theirs.sign(&SystemRandom::new(), b"x").unwrap());
            for short in made.filter(|made| made.as_ref()[start] == 0).take(4) {
                assert_eq!(ours.public.verify(b"x", short.as_ref()), Ok(()));
            }
            let made = std::iter::repeat_with(|| ours.sign("{}", "{}").unwrap());
            let made = made.map(|token| Jws::split(&token).unwrap().decode_signature().unwrap());
            for short in made.filter(|made| made[start] == 0).take(4) {
                public.verify_sig(b"e30.e30", &short).unwrap();
            }
        }
        for extreme in [[0; 64], [0xff; 64]] {
            assert_eq!(ours.public.verify(b"x", &extreme), Err(SignatureError::Mismatch));
        }
    }

    #[test]
    fn sec1_pkcs8_and_spki_give_the_same_key_and_other_curves_none() {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
        let pkcs8 = SigningKey::from_der(pair.to_pkcs8v1().unwrap().as_ref()).unwrap();
        let sec1 = SigningKey::from_der(pair.private_key().as_der().unwrap().as_ref()).unwrap();
        let spki = VerifyingKey::from_bytes(pair.public_key().as_der().unwrap().as_ref()).unwrap();
        assert_eq!(pkcs8.verifying_key(), &spki);
        assert_eq!(sec1.verifying_key(), &spki);
        assert_ne!(SigningKey::generate().unwrap().verifying_key(), &spki);

        let p384 = EcdsaKeyPair::generate(&ECDSA_P384_SHA384_FIXED_SIGNING).unwrap();
        assert!(SigningKey::from_der(p384.to_pkcs8v1().unwrap().as_ref()).is_err());
        assert!(VerifyingKey::from_bytes(p384.public_key().as_der().unwrap().as_ref()).is_err());
    }

    #[test]
    fn a_der_signature_is_named_as_such() {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
        let der = pair.sign(&SystemRandom::new(), b"x").unwrap();
        let key = VerifyingKey::from_bytes(pair.public_key().as_ref()).unwrap();
        assert_eq!(key.verify(b"x", der.as_ref()), Err(SignatureError::Der));
        assert_eq!(key.verify(b"x", &[0; 63]), Err(SignatureError::Length(63)));
    }
}
