//! Public and private keys, as CESR writes them.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256K1_SHA256_FIXED, ED25519, Ed25519KeyPair, KeyPair,
    ParsedPublicKey, VerificationAlgorithm,
};
use fn_dsa::{DOMAIN_NONE, FN_DSA_LOGN_512, HASH_ID_RAW};
use fn_dsa::{KeyPairGenerator as _, SigningKey as _, VerifyingKey as _};

use super::{Fault, primitive};

thread_local! {
    static CHECKS: Cell<u64> = const { Cell::new(0) };
}

/// How many signatures this thread has checked: a measure of a call's cost that needs no clock.
pub fn signature_checks() -> u64 {
    CHECKS.get()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Algorithm {
    Ed25519,
    P256,
    Secp256k1,
    /// Provisional: FIPS 206 is a draft, and so are its CESR codes.
    FnDsa512,
}

impl Algorithm {
    /// The CESR code of a signature that has no index.
    pub fn signature_code(self) -> &'static str {
        match self {
            Self::Ed25519 => "0B",
            Self::P256 => "0I",
            Self::Secp256k1 => "0C",
            Self::FnDsa512 => "1AAR",
        }
    }
}

/// A public key, parsed once.
#[derive(Clone)]
pub struct Key {
    text: String,
    algorithm: Algorithm,
    parsed: Parsed,
}

#[derive(Clone)]
enum Parsed {
    Classical(ParsedPublicKey),
    Lattice(Arc<fn_dsa::VerifyingKey512>),
}

impl Key {
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let malformed = || Fault::invalid(format!("{text:?} is not a public key"));
        let (code, bytes) = primitive::decode(text).ok_or_else(malformed)?;
        let classical = |scheme: &'static dyn VerificationAlgorithm| {
            ParsedPublicKey::new(scheme, &bytes).ok().map(Parsed::Classical)
        };
        let (algorithm, parsed) = match code {
            "B" | "D" => (Algorithm::Ed25519, classical(&ED25519)),
            "1AAI" | "1AAJ" => (Algorithm::P256, classical(&ECDSA_P256_SHA256_FIXED)),
            "1AAA" | "1AAB" => (Algorithm::Secp256k1, classical(&ECDSA_P256K1_SHA256_FIXED)),
            "1AAQ" => {
                let key = fn_dsa::VerifyingKey512::decode(&bytes);
                (Algorithm::FnDsa512, key.map(|key| Parsed::Lattice(Arc::new(key))))
            }
            "1AAC" | "1AAD" => return Err(Fault::unsupported("Ed448 keys are not supported")),
            _ => return Err(malformed()),
        };
        Ok(Self { text: text.to_owned(), algorithm, parsed: parsed.ok_or_else(malformed)? })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Whether an AID that is this key can never have another.
    pub fn is_final(&self) -> bool {
        ["B", "1AAA", "1AAI"].iter().any(|code| self.text.starts_with(code))
    }

    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        CHECKS.set(CHECKS.get().wrapping_add(1));
        match &self.parsed {
            Parsed::Classical(key) => key.verify_sig(message, signature).is_ok(),
            Parsed::Lattice(key) => key.verify(signature, &DOMAIN_NONE, &HASH_ID_RAW, message),
        }
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A private key.
#[derive(Clone)]
pub struct SigningKey {
    public: String,
    secret: Arc<Secret>,
}

enum Secret {
    Ed25519(Ed25519KeyPair),
    FnDsa512(Vec<u8>),
}

impl SigningKey {
    /// A new Ed25519 key.
    pub fn generate() -> Self {
        let mut seed = [0; 32];
        fn_dsa::RngCore::fill_bytes(&mut SystemRandom, &mut seed);
        Self::ed25519(Ed25519KeyPair::from_seed_unchecked(&seed).expect("any 32 bytes are a seed"))
    }

    pub fn generate_fn_dsa() -> Self {
        let mut secret = vec![0; fn_dsa::sign_key_size(FN_DSA_LOGN_512)];
        let mut public = vec![0; fn_dsa::vrfy_key_size(FN_DSA_LOGN_512)];
        let mut generator = fn_dsa::KeyPairGenerator512::default();
        generator.keygen(FN_DSA_LOGN_512, &mut SystemRandom, &mut secret, &mut public);
        let secret = Arc::new(Secret::FnDsa512(secret));
        Self { public: primitive::encode("1AAQ", &public), secret }
    }

    /// From an Ed25519 seed in CESR: `A` and 43 characters.
    pub fn from_seed(text: &str) -> Option<Self> {
        let ("A", seed) = primitive::decode(text)? else { return None };
        Ed25519KeyPair::from_seed_unchecked(&seed).ok().map(Self::ed25519)
    }

    pub fn from_pkcs8(der: &[u8]) -> Option<Self> {
        Ed25519KeyPair::from_pkcs8(der).ok().map(Self::ed25519)
    }

    fn ed25519(pair: Ed25519KeyPair) -> Self {
        let public = primitive::encode("D", pair.public_key().as_ref());
        Self { public, secret: Arc::new(Secret::Ed25519(pair)) }
    }

    /// An Ed25519 key in PKCS#8.
    pub fn to_pkcs8(&self) -> Option<Vec<u8>> {
        let Secret::Ed25519(pair) = &*self.secret else { return None };
        Some(pair.to_pkcs8v1().ok()?.as_ref().to_vec())
    }

    /// The public key, as a log lists it.
    pub fn public(&self) -> &str {
        &self.public
    }

    /// The AID that is this key, with no log and no rotation. A witness has one.
    pub fn basic_aid(&self) -> String {
        self.public.strip_prefix('D').map_or_else(|| self.public.clone(), |data| format!("B{data}"))
    }

    pub fn algorithm(&self) -> Algorithm {
        match *self.secret {
            Secret::Ed25519(_) => Algorithm::Ed25519,
            Secret::FnDsa512(_) => Algorithm::FnDsa512,
        }
    }

    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &*self.secret {
            Secret::Ed25519(pair) => pair.sign(message).as_ref().to_vec(),
            Secret::FnDsa512(secret) => {
                let mut signature = vec![0; fn_dsa::signature_size(FN_DSA_LOGN_512)];
                fn_dsa::SigningKey512::decode(secret)
                    .and_then(|mut key| {
                        let random = &mut SystemRandom;
                        key.sign(random, &DOMAIN_NONE, &HASH_ID_RAW, message, &mut signature)
                    })
                    .expect("only the generator makes these keys");
                signature
            }
        }
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.public)
    }
}

struct SystemRandom;

impl fn_dsa::CryptoRng for SystemRandom {}

impl fn_dsa::RngCore for SystemRandom {
    fn next_u32(&mut self) -> u32 {
        self.next_u64() as u32
    }

    fn next_u64(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_bytes(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        aws_lc_rs::rand::fill(bytes).expect("AWS-LC aborts sooner than fail to give random bytes");
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), fn_dsa::RngError> {
        self.fill_bytes(bytes);
        Ok(())
    }
}
