//! Rich call data from a third party (RFC 9795 10).

use callgate::lab::pki::{Authority, Profile};
use callgate::lab::web::Reply;
use callgate::sip::Name;
use callgate::stir::{Reason, Verstat};
use serde_json::{Value, json};

use crate::lab::*;

const PINNED: &str = "rcd.third_party = [{ iss = 'Zorin', certificate = 'zorin.pem' }]";

/// Its certificate is no STI-CA's, and has no TNAuthList.
fn zorin(lab: &Lab) -> Signer {
    let credential = Authority::root("Any CA").unwrap().issue(&Profile::new("Zorin", &[])).unwrap();
    lab.rig.write("zorin.pem", &credential.chain_pem);
    lab.signer("zorin", credential)
}

fn about(lab: &Lab, signer: &Signer, mut more: Value) -> String {
    more["rcd"] = json!({"nam": "Smythe"});
    more.as_object_mut().unwrap().entry("iss").or_insert("Zorin".into());
    signer.identity("rcd", &lab.claims(more))
}

fn is_named(passed: &Passed) -> bool {
    let named = passed.header(Name::From).contains("Smythe");
    assert_eq!(passed.lines(Name::CallInfo).len(), usize::from(named));
    named
}

#[test]
fn it_counts_only_beside_a_valid_first_party_token() {
    let lab = Lab::new();
    let (signer, shaken) = (zorin(&lab), lab.shaken(json!({})));
    let (edge, token) = (lab.edge(PINNED), about(&lab, &signer, json!({})));
    assert!(is_named(&edge.inbound(invite(&[&token, &shaken]))));
    let alone = edge.inbound(invite(&[&token]));
    assert!(!is_named(&alone) && alone.verdict().verstat == Verstat::NoValidation);
    assert_has(&alone.evidence(), "no first-party token vouches");
    assert!(!is_named(&edge.inbound(invite(&[&token, &forged(&shaken)]))));
    assert!(!is_named(&lab.edge("").inbound(invite(&[&token, &shaken]))));
    for bad in [
        forged(&token),
        about(&lab, &lab.carrier, json!({})),
        about(&lab, &signer, json!({"iss": "Other"})),
        about(&lab, &signer, json!({"iat": lab.now - 61})),
        about(&lab, &signer, json!({"orig": {"tn": "12025550199"}})),
    ] {
        let passed = edge.inbound(invite(&[&bad, &shaken]));
        assert!(!is_named(&passed) && passed.verdict().reason == Reason::Valid);
    }
    let own = edge.inbound(invite(&[&token, &lab.shaken(json!({"rcd": {"nam": "Own"}}))]));
    assert_has(&own.header(Name::From), "\"Own\"");
}

#[test]
fn with_no_file_its_certificate_must_be_an_sti_cas_in_its_name() {
    let lab = Lab::new();
    let edge = lab.edge("rcd.third_party = [{ iss = 'Zorin' }]");
    let named = |scope| Profile { organization: "Zorin".into(), ..Profile::new("Any", &[scope]) };
    for (name, credential, trusted) in [
        ("a", lab.ca.issue(&named("spc:7777")), true),
        ("b", lab.ca.shaken("7777"), false),
        ("c", lab.ca.delegating("1").unwrap().issue(&named(ORIG)), false),
    ] {
        let signer = lab.signer(name, credential.unwrap());
        let beside =
            edge.inbound(invite(&[&about(&lab, &signer, json!({})), &lab.shaken(json!({}))]));
        let within = lab.shaken_claims(json!({"iss": "Zorin", "rcd": {"nam": "Smythe"}}));
        let within = edge.inbound(invite(&[&signer.identity("shaken", &within)]));
        assert_eq!([is_named(&beside), is_named(&within)], [trusted; 2], "{name}");
    }
}

#[test]
fn a_source_is_asked_by_number_and_only_a_valid_token_is_added() {
    let lab = Lab::new();
    let signer = zorin(&lab);
    lab.rig.write("source.token", "s3cret\n");
    let source = "url = 'https://NET.9:8443/rcd/{orig}?dest={dest}', token_file = 'source.token', timeout = '30s'";
    let edge = lab.edge(&format!("{PINNED}\nrcd.source = {{ {source}, inbound = true }}"));
    let (path, good) = (format!("/rcd/{ORIG}"), about(&lab, &signer, json!({})));
    let text = |body: &str| Reply::ok("text/plain", body);
    for (reply, added) in [
        (text(&good), true),
        (text(good.split(';').next().unwrap()), true),
        (text(&json!({"identity": good}).to_string()), true),
        (text(&forged(&good)), false),
        (text(&lab.token("rcd", json!({"rcd": {"nam": "Smythe"}}))), false),
        (text("<html>"), false),
        (text(&(good.clone() + &" ".repeat(24 << 10))), false),
        (Reply::status(404), false),
        (Reply::status(500), false),
    ] {
        lab.web.set(&path, reply);
        let signed = edge.outbound(invite(&[]));
        assert_eq!(signed.lines(Name::Identity)[1..], [good.as_str()][..usize::from(added)]);
        assert_eq!(is_named(&edge.inbound(invite(&[&lab.shaken(json!({}))]))), added);
    }
    let asked = lab.web.received(&path);
    assert_eq!(asked[0].query, Some(format!("dest={DEST}")));
    assert_eq!(asked[0].headers["authorization"], "Bearer s3cret");
    edge.inbound(invite(&[]));
    edge.outbound(invite(&[]).with(Name::Privacy, "id"));
    edge.outbound(invite(&[]).with(Name::From, "<tel:+12025550177>;tag=1"));
    assert_eq!(lab.web.hits("/rcd/*"), asked.len());
}

#[test]
fn a_source_that_hangs_does_not_cost_the_signature() {
    let lab = Lab::new();
    zorin(&lab);
    lab.web.set("/rcd/*", Reply::hang());
    let edge = lab.edge(&format!(
        "{PINNED}\nrcd.source = {{ url = 'https://NET.9:8443/rcd/{{orig}}', timeout = '50ms' }}"
    ));
    let signed = edge.outbound(invite(&[]));
    assert_eq!(signed.tokens("shaken").len(), 1);
    assert_has(&signed.evidence(), "did not answer in time");
}

/// Whoever forges a number at a gateway gets attestation C, and must not get its owner's name.
#[test]
fn it_does_not_count_where_the_carrier_did_not_vouch_for_the_number() {
    let lab = Lab::new();
    let token = about(&lab, &zorin(&lab), json!({}));
    lab.web.set("/rcd/*", Reply::ok("text/plain", token.as_str()));
    let source = "url = 'https://NET.9:8443/rcd/{orig}', timeout = '30s', inbound = true";
    let edge = lab.edge(&format!("{PINNED}\nrcd.source = {{ {source} }}"));
    let delegate = lab.signer("d", lab.ca.delegating("1").unwrap().delegate(&[ORIG]).unwrap());
    let proof = delegate.identity("", &lab.claims(json!({})));
    for level in ["B", "C"] {
        let shaken = lab.shaken(json!({"attest": level}));
        assert!(!is_named(&edge.inbound(invite(&[&shaken]))));
        assert!(!is_named(&edge.inbound(invite(&[&shaken, &token]))));
        assert!(is_named(&edge.inbound(invite(&[&shaken, &token, &proof]))));
    }
    assert_eq!(lab.web.hits("/rcd/*"), 0);
}

#[test]
fn a_sources_token_file_must_hold_one_token() {
    let lab = Lab::new();
    let settings = "rcd.third_party = [{ iss = 'SHAKEN 1234' }]\n\
                    rcd.source = { url = 'https://NET.9:8443/{orig}', token_file = 'token' }";
    for (content, is_good) in [("\u{feff}abc\r\n", true), ("\n", false), ("# ours\nabc", false)] {
        lab.rig.write("token", content);
        let refusal = lab.try_edge(settings).err();
        assert_eq!(refusal.map(|text| text.contains("holds no token")), (!is_good).then_some(true));
    }
}
