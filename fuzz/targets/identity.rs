//! Identity values and their PASSporTs, as they come and with any header and claims.
#![no_main]

use std::sync::LazyLock;

use callgate::evidence::Outcome;
use callgate::jose::{Jws, SigningKey, base64url, json};
use callgate::stir::{Credential, Identity, Kind, Passport};
use callgate::{redress, vvp};
use callgate_fuzz::{samples, sow};

const X5U: &str = "https://certs.invalid/sti.pem";
const SAID: &str = "EAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
const CLAIMS: &str = r#""dest":{"tn":["12155550101"],"uri":["sip:b@b.invalid"]},"iat":1700000000,"orig":{"tn":"12025550100"}"#;

static SIGNER: LazyLock<Credential> =
    LazyLock::new(|| Credential::new(SigningKey::generate().unwrap(), X5U));

libfuzzer_sys::fuzz_target!(init: sow(seeds()), |input: &[u8]| {
    // Base64 hides the JSON from the fuzzer, so it may also give a header and claims in the clear.
    let (header, claims) = samples::first_line(input);
    let token = [header, claims, &[0; 64]].map(base64url::encode).join(".");
    read(format!("{token};info=<{X5U}>").as_bytes());
    read(input);
    read_other_tokens(&token);
    if let Ok(value) = json::parse(claims) {
        assert_eq!(serde_json::from_slice(claims).ok(), Some(value));
    }
});

fn seeds() -> Vec<String> {
    let token = |ppt: &str, more: &str| {
        let header = format!(r#"{{"alg":"ES256","ppt":"{ppt}","typ":"passport","x5u":"{X5U}"}}"#);
        format!("{header}\n{{{CLAIMS},{}", more.trim_start_matches('{'))
    };
    let claims = serde_json::from_str(&format!("{{{CLAIMS}}}")).unwrap();
    vec![
        token("shaken", r#"{"attest":"A","origid":"1"}"#),
        token("rcd", samples::RICH_CLAIMS),
        token("div", r#"{"div":{"tn":"12155550102"}}"#),
        token("rph", r#"{"rph":{"auth":["ets.0"]},"sph":"psap-callback"}"#),
        format!(
            r#"{{"alg":"EdDSA","kid":"http://a.invalid/oobi/{SAID}","ppt":"vvp","typ":"passport"}}
            {{{CLAIMS},"call-id":"1","card":["FN:A"],"cseq":1,"evd":"http://a.invalid/{SAID}.cesr","exp":1700000015}}"#
        ),
        format!(
            r#"{{"alg":"ES256","typ":"vcard+json","x5u":"{X5U}"}}
            {{"iat":1700000000,"jcard":{}}}"#,
            samples::CARD
        ),
        SIGNER.identity(Kind::Base, claims).unwrap(),
        format!("..c2ln ; info=\"<{X5U}>\";ppt=\"shaken\";\r\n alg=ES256"),
    ]
}

fn read(value: &[u8]) {
    let identity = Identity::parse(value);
    let Ok(passport) = Passport::read(&identity) else { return };
    assert_eq!(Some(passport.x5u.as_str()), identity.info.as_deref());
    assert_eq!(passport.attest.is_some(), passport.kind == Kind::Shaken);
    assert!(!passport.dest.is_empty());
    // Each part has one spelling, so that a changed token is never the same token.
    let jws = Jws::split(&identity.token).unwrap();
    assert_eq!(base64url::encode(jws.decode_payload().unwrap()), jws.payload);

    let signed = SIGNER.identity(passport.kind, passport.claims().clone()).unwrap();
    let again = Passport::read(&Identity::parse(signed.as_bytes())).expect("our own token");
    assert_eq!((again.kind, again.orig, again.dest), (passport.kind, passport.orig, passport.dest));
}

/// VVP passports and redress cards come in the same envelope.
fn read_other_tokens(token: &str) {
    for direction in [vvp::Direction::Caller, vvp::Direction::Callee] {
        if let Ok(passport) = vvp::Passport::parse(token, direction) {
            assert!(!passport.signer.is_empty() && !passport.dossier.is_empty());
        }
    }
    if let Ok(card) = redress::Card::parse(token.as_bytes()) {
        assert_eq!(card.check_signature(SIGNER.key.verifying_key()).outcome, Outcome::Failed);
    }
}
