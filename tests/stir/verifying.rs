//! Which tokens pass, and the reason for each that does not.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair};
use callgate::jose::base64url;
use callgate::lab::pki::{Authority, Profile};
use callgate::sip::{Message, Name};
use callgate::stir::{Attest, Kind, MAX_TOKENS, Reason};
use jiff::Timestamp;
use serde_json::json;

use crate::lab::*;

#[test]
fn a_call_passes_with_no_date_and_the_chain_is_fetched_once() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for _ in 0..2 {
        let passed = edge.inbound(invite(&[&lab.shaken(json!({}))]));
        let verdict = passed.verdict();
        assert_eq!((verdict.reason, verdict.attest), (Reason::Valid, Some(Attest::A)));
        assert_eq!(
            (verdict.spc.as_deref(), verdict.origid.as_deref()),
            (Some("1234"), Some(ORIGID))
        );
    }
    assert_eq!(lab.web.hits("/sti.pem"), 1);
}

#[test]
fn every_spelling_of_the_header_passes() {
    let lab = Lab::new();
    let (edge, identity, x5u) = (lab.edge(""), lab.shaken(json!({})), &lab.carrier.x5u);
    let token = identity.split(';').next().unwrap();
    let (start, end) = token.split_at(50);
    for line in [
        format!("Identity: {token};info=<{x5u}>;alg=ES256;ppt=\"shaken\""),
        format!("Identity: {token};info=<{x5u}>;ppt=\"shaken\""),
        format!("Identity: {token};info=<{x5u}>"),
        format!("y: {token} ; PPT = shaken ; Info = <{x5u}> ; other=\"a,b\""),
        format!("IDENTITY:{start}\r\n {end};\r\n\tinfo=<{x5u}>;ppt=shaken"),
        format!("Identity: a.b.c;info=<{x5u}>;ppt=future, {identity}"),
    ] {
        let wire = invite(&["x"]).to_string().replace("Identity: x", &line);
        let passed = edge.inbound(Message::parse(wire.as_bytes()).unwrap());
        assert_eq!(passed.verdict().reason, Reason::Valid, "{line}");
        assert_has(&passed.call.request.to_string(), &line);
    }
}

#[test]
fn the_bytes_are_checked_as_received_whatever_their_order() {
    let lab = Lab::new();
    let header = format!(
        r#"{{ "x5u":"{}", "typ":"passport", "ppt":"shaken", "alg":"ES256" }}"#,
        lab.carrier.x5u
    );
    let payload = format!(
        r#"{{"origid":"no uuid", "orig":{{"tn":"+{ORIG}"}}, "iat":{}.5, "x":1, "dest":{{"tn":"{DEST}"}}, "attest":"C"}}"#,
        lab.now
    );
    assert_eq!(
        lab.edge("").reason(&[&lab.carrier.raw("shaken", &header, &payload)]),
        Reason::Valid
    );
}

#[test]
fn each_fault_has_its_own_reason() {
    let lab = Lab::new();
    let (edge, good, by) = (lab.edge(""), lab.shaken(json!({})), &lab.carrier);
    let payload = lab.shaken_claims(json!({})).to_string();
    let header =
        |from: &str, to: &str| by.raw("shaken", &by.header("shaken").replace(from, to), &payload);
    let issued = |name, credential| {
        lab.signer(name, credential).identity("shaken", &lab.shaken_claims(json!({})))
    };
    let long_ago = Timestamp::constant(1_500_000_000, 0)..=Timestamp::constant(1_600_000_000, 0);
    let expired = lab.ca.issue(&Profile { validity: long_ago, ..Profile::shaken("1") }).unwrap();
    let unpublished =
        Signer { x5u: lab.web.url("/none.pem"), ..lab.signer("a", lab.ca.shaken("2").unwrap()) };
    let twice = payload.replace("{\"attest\"", "{\"attest\":\"C\",\"attest\"");
    let deep = "[".repeat(40) + &"]".repeat(40);
    for (identity, reason) in [
        ("\"bm90IGEgdG9rZW4=\"".to_owned(), Reason::Malformed),
        (good.split(';').next().unwrap().to_owned(), Reason::Malformed),
        (by.raw("shaken", &by.header("shaken"), &twice), Reason::Malformed),
        (
            by.raw("shaken", &by.header("shaken"), &payload.replace("\"A\"", &deep)),
            Reason::Malformed,
        ),
        (header("\"passport\"", "\"JWT\""), Reason::Malformed),
        (header("\"passport\"", "\"application/passport\""), Reason::Valid),
        (header("\"typ\"", "\"crit\":[\"b64\"],\"typ\""), Reason::Malformed),
        (header("ES256", "none"), Reason::UnsupportedAlgorithm),
        (good.replace("ppt=shaken", "ppt=rph"), Reason::HeaderMismatch),
        (good.replace("alg=ES256", "alg=RS256"), Reason::HeaderMismatch),
        (good.replace("sti.pem>", "STI.pem>"), Reason::HeaderMismatch),
        (lab.token("future", json!({})), Reason::UnsupportedType),
        (lab.shaken(json!({"attest": "D"})), Reason::BadClaim),
        (lab.shaken(json!({"origid": null})), Reason::BadClaim),
        (lab.shaken(json!({"dest": {"tn": []}})), Reason::BadClaim),
        (lab.shaken(json!({"orig": {"uri": "sip:a@example.com"}})), Reason::BadClaim),
        (lab.shaken(json!({"iat": lab.now.to_string()})), Reason::IatNotNumber),
        (lab.shaken(json!({"iat": lab.now - 60})), Reason::Valid),
        (lab.shaken(json!({"iat": lab.now - 61})), Reason::Stale),
        (lab.shaken(json!({"iat": -1e300})), Reason::Stale),
        (lab.shaken(json!({"iat": lab.now + 60})), Reason::Valid),
        (lab.shaken(json!({"iat": lab.now + 61})), Reason::FromFuture),
        (lab.shaken(json!({"iat": u64::MAX})), Reason::FromFuture),
        (lab.shaken(json!({"orig": {"tn": "12025550199"}})), Reason::OrigMismatch),
        (lab.shaken(json!({"dest": {"tn": ["12025550199"]}})), Reason::DestMismatch),
        (lab.shaken(json!({"dest": {"tn": ["12025550100", DEST]}})), Reason::Valid),
        (forged(&good), Reason::BadSignature),
        (
            unpublished.identity("shaken", &lab.shaken_claims(json!({}))),
            Reason::CertificateUnavailable,
        ),
        (
            issued("rogue", Authority::root("STI root").unwrap().shaken("1234").unwrap()),
            Reason::CertificateUntrusted,
        ),
        (issued("expired", expired), Reason::CertificateExpired),
    ] {
        assert_eq!(edge.reason(&[&identity]), reason, "{identity}");
    }
}

#[test]
fn a_der_signature_fails_with_438_and_is_named() {
    let lab = Lab::new();
    let (edge, good) = (lab.edge(""), lab.shaken(json!({})));
    let key = callgate::input::pem::private_key(&lab.rig.dir().join("sti.key")).unwrap();
    let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, key.secret_der()).unwrap();
    let input = [segment(&good, 0), segment(&good, 1)].join(".");
    let der = base64url::encode(pair.sign(&SystemRandom::new(), input.as_bytes()).unwrap());
    let mut passed = edge.inbound(invite(&[&good.replace(segment(&good, 2), &der)]));
    assert_eq!(passed.verdict().reason, Reason::DerSignature);
    let reason = edge.respond(&mut passed, 180, &[]).concat();
    assert_has(&reason, "cause=438");
    assert_has(&reason, "DER");
}

#[test]
fn a_revoked_leaf_fails_with_437_and_its_sibling_passes() {
    let lab = Lab::new();
    let revoked = lab.signer("revoked", lab.ca.shaken("9999").unwrap());
    let tomorrow = Timestamp::from_second(lab.now + 86_400).unwrap();
    lab.rig.write("sti.crl", lab.ca.crl(&[&revoked.credential], tomorrow).unwrap());
    let edge = lab.edge("verify.crls = ['sti.crl']");
    let reason = edge.reason(&[&revoked.identity("shaken", &lab.shaken_claims(json!({})))]);
    assert_eq!((reason, reason.code()), (Reason::CertificateRevoked, Some(437)));
    assert_eq!(edge.reason(&[&lab.shaken(json!({}))]), Reason::Valid);
}

#[test]
fn numbers_pass_in_any_form_that_carriers_send() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for (from, to) in [
        (
            "sip:+12025550101;tgrp=tg1;trunk-context=example.com@example.com;user=phone",
            "tel:+1-202-555-0102",
        ),
        ("sip:2025550101@example.com", "sip:12025550102;npdi;rn=+12025559999@example.net"),
        ("tel:555-0101;phone-context=+1-202", "sips:%2B1(202)555.0102@example.net"),
    ] {
        let request =
            invite(&[&lab.shaken(json!({}))]).with(Name::From, &format!("<{from}>;tag=1"));
        let passed = edge.inbound(request.with(Name::To, &format!("<{to}>")));
        assert_eq!(passed.verdict().reason, Reason::Valid, "{from} {to}");
        assert_eq!(passed.header(Name::From), format!("<{from}>;tag=1"));
    }
    let national = json!({"orig": {"tn": "2025550101"}, "dest": {"tn": ["2025550102"]}});
    assert_eq!(edge.reason(&[&lab.shaken(national)]), Reason::Valid);
}

#[test]
fn the_order_of_pai_and_from_is_the_peers() {
    let lab = Lab::new();
    let request =
        || invite(&[&lab.shaken(json!({}))]).with(Name::PAssertedIdentity, "<tel:+12025550199>");
    assert_eq!(lab.edge("").inbound(request()).verdict().reason, Reason::OrigMismatch);
    let passed = lab.edge("peer.carrier.caller_order = 'from-first'").inbound(request());
    assert_eq!(passed.verdict().reason, Reason::Valid);
    assert_has(&passed.header(Name::From), "+12025550101;verstat=TN-Validation-Passed@");
    assert_eq!(
        passed.header(Name::PAssertedIdentity),
        "<tel:+12025550199;verstat=No-TN-Validation>"
    );
}

#[test]
fn dest_is_compared_with_to_and_by_setting_with_the_request_uri() {
    let lab = Lab::new();
    let request = || invite(&[&lab.shaken(json!({}))]).aimed_at("12025550103");
    assert_eq!(lab.edge("").inbound(request()).verdict().reason, Reason::Valid);
    let passed = lab.edge("verify.check_request_uri = true").inbound(request());
    assert_eq!(passed.verdict().reason, Reason::Retargeted);
    assert_has(&passed.header(Name::PAssertedIdentity), "No-TN-Validation");
}

#[test]
fn one_valid_token_is_enough_and_order_changes_nothing() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let gone =
        Signer { x5u: lab.web.url("/none.pem"), ..lab.signer("a", lab.ca.shaken("2").unwrap()) };
    let gone = gone.identity("shaken", &lab.shaken_claims(json!({})));
    let (bad, base, b) = (
        forged(&lab.shaken(json!({}))),
        lab.token("", json!({})),
        lab.shaken(json!({"attest": "B"})),
    );
    for (pair, reason, kind, attest) in [
        ([&bad, &b], Reason::Valid, Kind::Shaken, Some(Attest::B)),
        ([&base, &b], Reason::Valid, Kind::Shaken, Some(Attest::B)),
        ([&base, &bad], Reason::Valid, Kind::Base, None),
        ([&gone, &bad], Reason::BadSignature, Kind::Shaken, None),
    ] {
        for [first, second] in [pair, [pair[1], pair[0]]] {
            let passed = edge.inbound(invite(&[first, second]));
            let verdict = passed.verdict();
            assert_eq!(
                (verdict.reason, verdict.kind, verdict.attest),
                (reason, Some(kind), attest)
            );
        }
    }
}

#[test]
fn tokens_beyond_the_limit_are_refused_unread() {
    let lab = Lab::new();
    let (edge, identity) = (lab.edge(""), lab.shaken(json!({})));
    assert_eq!(edge.reason(&[identity.as_str(); MAX_TOKENS + 1]), Reason::TooManyTokens);
    assert_eq!(lab.web.hits("/sti.pem"), 0);
    assert_eq!(edge.reason(&[identity.as_str(); MAX_TOKENS]), Reason::Valid);
}

pub fn compact(identity: &str) -> String {
    format!("..{}", identity.splitn(3, '.').nth(2).unwrap())
}

#[test]
fn the_compact_form_is_rebuilt_from_the_request() {
    let lab = Lab::new();
    let (edge, base) = (lab.edge(""), compact(&lab.token("", json!({}))));
    let reason = |request: Message| edge.inbound(request).verdict().reason;
    let dated = |identity: &str, offset| invite(&[identity]).with(Name::Date, &lab.date(offset));
    assert_eq!(reason(dated(&base, 0)), Reason::Valid);
    assert_eq!(reason(dated(&base, 1)), Reason::BadSignature);
    assert_eq!(reason(dated(&base, -61)), Reason::Stale);
    assert_eq!(reason(dated(&base, 0).with(Name::To, "<tel:+12025550199>")), Reason::BadSignature);
    assert_eq!(reason(invite(&[&base])), Reason::Malformed);
    assert_eq!(reason(dated(&compact(&lab.shaken(json!({}))), 0)), Reason::Malformed);
    let to_uri = compact(&lab.token("", json!({"dest": {"uri": ["sip:alice@example.com"]}})));
    assert_eq!(
        reason(dated(&to_uri, 0).with(Name::To, "<sip:Alice@Example.com:5060;x>")),
        Reason::Valid
    );
}

#[test]
fn a_base_token_binds_the_media_keys() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let keyed = json!({"mky": [{"alg": "sha-256", "dig": "4AAD"}]});
    let reason = |identity: &str, fingerprint: &str| {
        let mut request = invite(&[identity]).with(Name::Date, &lab.date(0));
        request.set_body(format!("{SDP}a=fingerprint:sha-256 {fingerprint}\r\n").as_bytes());
        edge.inbound(request).verdict().reason
    };
    let base = lab.token("", keyed.clone());
    assert_eq!(reason(&base, "4A:AD"), Reason::Valid);
    assert_eq!(reason(&compact(&base), "4A:AD"), Reason::Valid);
    assert_eq!(reason(&base, "4A:AE"), Reason::MediaKeyMismatch);
    assert_eq!(reason(&lab.shaken(keyed), "4A:AE"), Reason::Valid);
}

#[test]
fn a_token_seen_again_is_recorded_and_fails_only_by_setting() {
    let lab = Lab::new();
    for (setting, reason) in [("", Reason::Valid), ("verify.replays = 'fail'", Reason::Replayed)] {
        let (edge, identity) = (lab.edge(setting), lab.shaken(json!({})));
        let first = invite(&[&identity]);
        for same_call in [first.clone(), first] {
            assert!(!edge.inbound(same_call).verdict().replayed);
        }
        for copy in [identity.clone(), with_other_s(&identity)] {
            let again = edge.inbound(invite(&[&copy]));
            assert_eq!((again.verdict().replayed, again.verdict().reason), (true, reason));
        }
        assert!(!edge.inbound(invite(&[&lab.shaken(json!({}))])).verdict().replayed);
    }
}

/// (R, n - S) is as valid as (R, S).
fn with_other_s(identity: &str) -> String {
    const ORDER: [u128; 2] =
        [0xffffffff00000000ffffffffffffffff, 0xbce6faada7179e84f3b9cac2fc632551];
    let signature = base64url::decode(segment(identity, 2)).unwrap();
    let half = |at: usize| u128::from_be_bytes(signature[at..at + 16].try_into().unwrap());
    let (low, borrow) = ORDER[1].overflowing_sub(half(48));
    let high = ORDER[0] - half(32) - u128::from(borrow);
    let other = [&signature[..32], &high.to_be_bytes(), &low.to_be_bytes()].concat();
    identity.replace(segment(identity, 2), &base64url::encode(other))
}

#[test]
fn a_call_that_is_only_explained_shows_every_check() {
    let lab = Lab::new();
    let (edge, stale) = (lab.edge(""), forged(&lab.shaken(json!({"iat": lab.now - 100}))));
    assert_eq!(edge.reason(&[&stale]), Reason::Stale);
    assert_eq!(lab.web.hits("/sti.pem"), 0);
    let evidence = edge.pass(0, invite(&[&stale]), |call| call.rehearsal = true).evidence();
    assert_has(&evidence, "is 100 s before the call, and 60 s are allowed");
    assert_has(&evidence, "the signature was not made over this content with this key");
}

#[test]
fn a_token_with_too_many_callees_is_refused() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let reason = |count| edge.reason(&[&lab.shaken(json!({"dest": {"tn": vec![DEST; count]}}))]);
    assert_eq!([reason(64), reason(65)], [Reason::Valid, Reason::BadClaim]);
}

#[test]
fn a_tokens_long_text_is_not_repeated_whole() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for (bytes, echoed) in [(256, 256), (257, 0)] {
        let passed = edge.inbound(invite(&[&lab.shaken(json!({"origid": "x".repeat(bytes)}))]));
        assert_eq!(passed.verdict().reason, Reason::Valid);
        assert_eq!(passed.header(Name::OriginationId).len(), echoed);
    }
    let unsigned = lab.shaken(json!({}));
    let unsigned = unsigned.replace(segment(&unsigned, 2), &"A".repeat(4000));
    let reason = edge.respond(&mut edge.inbound(invite(&[&unsigned])), 180, &[]).concat();
    assert!(reason.contains("cause=438") && !reason.contains("ppi"), "{reason}");
    let long = "é".repeat(4000);
    assert_eq!(callgate::stir::Fault::new(Reason::BadClaim, &long).detail.len(), 600);
    assert_eq!(callgate::keri::Fault::invalid(long).text.len(), 500);
}
