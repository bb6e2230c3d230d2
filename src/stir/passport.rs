//! A PASSporT's header and claims, read and checked for form (RFC 8225).

use std::sync::OnceLock;

use serde_json::{Map, Value};

use super::credential::header_json;
use super::{Attest, Fault, Identifier, Identity, Kind, PlainShaken, Reason, priority, rcd};
use crate::jose::{Jws, is_type, json};

/// Nothing here is known to be true until the token's signature is checked.
#[derive(Debug, Clone)]
pub struct Passport {
    pub kind: Kind,
    pub x5u: String,
    pub orig: Identifier,
    pub dest: Vec<Identifier>,
    pub iat: i64,
    /// Of a shaken token.
    pub attest: Option<Attest>,
    /// Of a div token.
    pub div: Option<Identifier>,
    /// Of a shaken token.
    origid: Option<String>,
    /// A [`PlainShaken`] has them only once they are asked for.
    claims: OnceLock<Map<String, Value>>,
}

/// The JOSE header of a token in full form.
pub(super) enum Header {
    /// Byte for byte the one that we would write for the Identity value's parameters.
    Implied(Kind),
    Other(Map<String, Value>),
}

impl Header {
    pub fn read(jws: &Jws<'_>, identity: &Identity<'_>) -> Result<Self, Fault> {
        let bytes = jws.decode_header()?;
        if let (Some(kind), Some(info)) = (Kind::from_ppt(identity.ppt.as_deref()), &identity.info)
            && identity.alg.as_deref().is_none_or(|alg| alg == "ES256")
            && bytes == header_json(kind, info).as_bytes()
        {
            return Ok(Self::Implied(kind));
        }
        object("header", &bytes).map(Self::Other)
    }

    pub fn kind(&self) -> Option<Kind> {
        let members = match self {
            Self::Implied(kind) => return Some(*kind),
            Self::Other(members) => members,
        };
        match members.get("ppt") {
            None => Some(Kind::Base),
            Some(ppt) => Kind::from_ppt(Some(ppt.as_str()?)),
        }
    }

    /// Compares it with the parameters of its Identity value (RFC 8224 4.1), and gives the x5u.
    pub fn into_x5u(self, identity: &Identity<'_>) -> Result<String, Fault> {
        let Self::Other(mut members) = self else {
            return identity.info.as_deref().map(str::to_owned).ok_or_else(no_info);
        };
        let text = |name| members.get(name).and_then(Value::as_str).unwrap_or_default();
        if text("alg") != "ES256" {
            return Err(Fault::new(
                Reason::UnsupportedAlgorithm,
                format!("alg is {:?}", text("alg")),
            ));
        }
        if !is_type(text("typ"), "passport") {
            return Err(Fault::malformed(format!("typ is {:?}, not \"passport\"", text("typ"))));
        }
        // RFC 7515 4.1.11.
        let understood =
            |crit: &Value| crit.as_array().is_some_and(|all| all.iter().all(|name| name == "ppt"));
        if !members.get("crit").is_none_or(understood) {
            return Err(Fault::malformed("crit names an extension that is not supported"));
        }
        let info = identity.info.as_deref().ok_or_else(no_info)?;
        let differs = |given: &str, name| !given.eq_ignore_ascii_case(text(name));
        let contradiction = [
            Some(("info", info, "x5u")).filter(|_| info != text("x5u")),
            identity
                .alg
                .as_deref()
                .filter(|alg| differs(alg, "alg"))
                .map(|alg| ("alg", alg, "alg")),
            identity
                .ppt
                .as_deref()
                .filter(|ppt| differs(ppt, "ppt"))
                .map(|ppt| ("ppt", ppt, "ppt")),
        ];
        if let Some((param, given, name)) = contradiction.into_iter().flatten().next() {
            let detail =
                format!("{param} is {given:?}, and the token's {name} is {:?}", text(name));
            return Err(Fault::new(Reason::HeaderMismatch, detail));
        }
        match members.remove("x5u") {
            Some(Value::String(x5u)) => Ok(x5u),
            _ => Err(Fault::malformed("the token has no x5u")),
        }
    }
}

impl Passport {
    /// Reads a value in full form, and checks nothing against the call or a certificate.
    pub fn read(identity: &Identity<'_>) -> Result<Self, Fault> {
        let jws = Jws::split(&identity.token)?;
        let header = Header::read(&jws, identity)?;
        let kind = header.kind().ok_or_else(unsupported_type)?;
        Self::decode(kind, header.into_x5u(identity)?, &jws)
    }

    pub(super) fn decode(kind: Kind, x5u: String, jws: &Jws<'_>) -> Result<Self, Fault> {
        let payload = jws.decode_payload()?;
        let Some(plain) = PlainShaken::read(&payload).filter(|_| kind == Kind::Shaken) else {
            return Self::new(kind, x5u, object("payload", &payload)?);
        };
        Ok(Self {
            kind,
            x5u,
            orig: Identifier::Number(plain.orig),
            dest: vec![Identifier::Number(plain.dest)],
            iat: plain.iat,
            attest: Some(plain.attest),
            div: None,
            origid: Some(plain.origid.to_owned()),
            claims: OnceLock::new(),
        })
    }

    pub fn new(kind: Kind, x5u: String, claims: Map<String, Value>) -> Result<Self, Fault> {
        let iat = match claims.get("iat") {
            Some(Value::String(text)) => {
                return Err(Fault::new(Reason::IatNotNumber, format!("iat is the text {text:?}")));
            }
            // RFC 7519's NumericDate may have a fraction. The conversion saturates.
            _ => claim(&claims, "iat", "a number", |iat| Some(iat.as_f64()? as i64))?,
        };
        let orig = claim(&claims, "orig", "one tn or uri", Identifier::only_in)?;
        let dest = claim(&claims, "dest", "a list of 1 to 64 tn or uri", Identifier::all_in)?;
        let (mut attest, mut div, mut origid) = (None, None, None);
        match kind {
            Kind::Shaken => {
                let level = |level: &Value| Attest::parse(level.as_str()?.as_bytes());
                attest = Some(claim(&claims, "attest", "A, B or C", level)?);
                origid =
                    Some(claim(&claims, "origid", "text", |id| id.as_str().map(str::to_owned))?);
                claim(&claims, "orig", "a tn", |_| orig.number())?;
            }
            Kind::Div if claims.contains_key("opt") => {
                return Err(Fault::new(Reason::BadClaim, "a div token may not have opt"));
            }
            Kind::Div => div = Some(claim(&claims, "div", "one tn or uri", Identifier::only_in)?),
            Kind::Rph => priority::check_claims(&claims)?,
            Kind::Base | Kind::Rcd | Kind::Vvp => {}
        }
        let rich = rcd::Claims::read(&claims).map_err(|why| Fault::new(Reason::BadClaim, why))?;
        if kind == Kind::Rcd && rich.is_none() {
            return Err(Fault::new(Reason::BadClaim, "an rcd token needs rcd or crn"));
        }
        Ok(Self { kind, x5u, orig, dest, iat, attest, div, origid, claims: claims.into() })
    }

    pub fn claims(&self) -> &Map<String, Value> {
        self.claims.get_or_init(|| self.plain().map(|plain| plain.claims()).unwrap_or_default())
    }

    /// A claim other than attest, dest, iat, orig and origid.
    pub fn extension(&self, name: &str) -> Option<&Value> {
        self.claims.get()?.get(name)
    }

    fn plain(&self) -> Option<PlainShaken<'_>> {
        let (orig, dest) = (self.orig.number()?, self.dest.first()?.number()?);
        Some(PlainShaken {
            attest: self.attest?,
            dest,
            iat: self.iat,
            orig,
            origid: self.origid()?,
        })
    }

    pub fn origid(&self) -> Option<&str> {
        self.origid.as_deref()
    }

    /// Who says that the rich call data is theirs, and not the caller's (RFC 9795 10.1).
    pub fn issuer(&self) -> Option<&str> {
        self.extension("iss").map(|iss| iss.as_str().unwrap_or_default())
    }

    /// It speaks about the number, and proves nothing of the call.
    pub fn is_third_party(&self) -> bool {
        matches!(self.kind, Kind::Rcd | Kind::Base) && self.issuer().is_some()
    }
}

pub(super) fn no_info() -> Fault {
    Fault::malformed("it has no info parameter")
}

pub(super) fn unsupported_type() -> Fault {
    Fault::new(Reason::UnsupportedType, "its ppt is not shaken, div, rph, rcd or vvp")
}

fn object(part: &str, bytes: &[u8]) -> Result<Map<String, Value>, Fault> {
    match json::parse(bytes) {
        Ok(Value::Object(members)) => Ok(members),
        Ok(_) => Err(Fault::malformed(format!("its {part} is not a JSON object"))),
        Err(error) => Err(Fault::malformed(format!("its {part} is not JSON: {error}"))),
    }
}

fn claim<T>(
    claims: &Map<String, Value>,
    name: &str,
    form: &str,
    read: impl FnOnce(&Value) -> Option<T>,
) -> Result<T, Fault> {
    let bad = |detail| Fault::new(Reason::BadClaim, detail);
    let value = claims.get(name).ok_or_else(|| bad(format!("{name} is missing")))?;
    read(value).ok_or_else(|| bad(format!("{name} is {value}, where it must be {form}")))
}
