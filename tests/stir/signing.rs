//! What `sign` adds to a call, and when it adds nothing.

use callgate::chain::sign::Signing;
use callgate::jose::base64url;
use callgate::lab::pki::Profile;
use callgate::sip::{MAX_MESSAGE, Message, Name};
use callgate::stir::Reason;
use jiff::Timestamp;
use serde_json::json;

use crate::lab::*;

fn outcome(passed: &Passed) -> &'static str {
    passed.call.findings.get::<Signing>().unwrap().label()
}

fn from(number: &str) -> Message {
    invite(&[]).with(Name::From, &format!("<sip:{number}@example.com>;tag=1"))
}

#[test]
fn the_token_is_canonical_and_we_verify_it() {
    let lab = Lab::new();
    let edge = lab.edge(&format!("peer.pbx.sign.origid = '{ORIGID}'"));
    let signed =
        edge.outbound(from("+1-202-555-0101").with(Name::To, "<sip:2025550102@example.net>"));
    let (identity, x5u) = (signed.header(Name::Identity), &lab.carrier.x5u);
    let text =
        |index| String::from_utf8(base64url::decode(segment(&identity, index)).unwrap()).unwrap();
    assert_eq!(
        text(0),
        format!(r#"{{"alg":"ES256","ppt":"shaken","typ":"passport","x5u":"{x5u}"}}"#)
    );
    assert_eq!(
        text(1),
        format!(
            r#"{{"attest":"A","dest":{{"tn":["{DEST}"]}},"iat":{},"orig":{{"tn":"{ORIG}"}},"origid":"{ORIGID}"}}"#,
            lab.now
        )
    );
    assert_eq!(base64url::decode(segment(&identity, 2)).unwrap().len(), 64);
    assert!(identity.ends_with(&format!(";info=<{x5u}>;alg=ES256;ppt=shaken")));
    assert_eq!(signed.header(Name::Date), lab.date(0));
    assert_eq!(edge.inbound(signed.call.request).verdict().reason, Reason::Valid);
}

#[test]
fn the_level_follows_the_list_the_side_and_the_peers_setting() {
    let lab = Lab::new();
    for (settings, other) in
        [("", "B"), ("peer.pbx.side = 'nni'", "C"), ("peer.pbx.sign.attest = 'C'", "C")]
    {
        let edge = lab.edge(settings);
        let level = |number| edge.outbound(from(number)).tokens("shaken")[0]["attest"].clone();
        assert_eq!([level("+12025550109"), level("+12025550177")], ["A", other], "{settings}");
    }
    let asserted = from("+12025550101").with(Name::PAssertedIdentity, "<tel:+12025550177>");
    let token = &lab.edge("").outbound(asserted).tokens("shaken")[0];
    assert_eq!([&token["attest"], &token["orig"]["tn"]], ["B", "12025550177"]);
}

#[test]
fn a_peer_has_a_lasting_origid_and_may_have_its_own_key() {
    let lab = Lab::new();
    let origid = |edge: &Edge, route| {
        let token = &edge.pass(route, invite(&[]), |_| {}).tokens("shaken")[0];
        token["origid"].as_str().unwrap().to_owned()
    };
    let both = "route = [{ from = 'carrier', to = 'pbx', chain = ['sign'] }, { from = 'pbx', to = 'carrier', chain = ['sign'] }]";
    let (first, second) = (lab.edge(both), lab.edge(""));
    assert_eq!(origid(&first, 1), origid(&second, 1));
    assert_ne!(origid(&first, 0), origid(&first, 1));
    assert_eq!(origid(&first, 1).split('-').map(str::len).collect::<Vec<_>>(), [8, 4, 4, 4, 12]);

    let own = lab.signer("own", lab.ca.shaken("5678").unwrap());
    lab.rig.write("own.key", &own.credential.key_pem);
    let edge = lab.edge(&format!("peer.pbx.sign = {{ key = 'own.key', x5u = '{}' }}", own.x5u));
    let verified = edge.inbound(edge.outbound(invite(&[])).call.request);
    assert_eq!(verified.verdict().spc.as_deref(), Some("5678"));
}

#[test]
fn a_shaken_token_is_kept_and_none_is_added() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for identity in [lab.shaken(json!({"attest": "C"})), "cut.short;ppt=\"shaken\"".into()] {
        let passed = edge.outbound(invite(&[&identity]));
        assert_eq!(
            (passed.lines(Name::Identity), outcome(&passed)),
            (vec![identity], "already_signed")
        );
    }
}

#[test]
fn a_call_that_leaves_unsigned_says_why() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let mut to_alice = invite(&[]).with(Name::To, "<sip:alice@example.net>");
    assert_eq!(edge.outbound(to_alice.clone()).tokens("shaken")[0]["dest"], json!({"tn": [DEST]}));
    to_alice.set_uri("sip:alice@example.net");
    let mut large = invite(&[]);
    large.set_body(&vec![b'x'; MAX_MESSAGE - 2500]);
    let stale = invite(&[]).with(Name::Date, &lab.date(-61));
    for (request, why) in [
        (from("anonymous"), "no_calling_number"),
        (from("507"), "no_calling_number"),
        (to_alice, "no_called_number"),
        (stale.clone(), "stale_date"),
        (large, "too_large"),
    ] {
        let passed = edge.outbound(request);
        assert_eq!(
            (outcome(&passed), passed.lines(Name::Identity).len(), passed.status()),
            (why, 0, None)
        );
    }
    let mended = lab.edge("peer.pbx.sign.replace_date = true").outbound(stale);
    assert_eq!((outcome(&mended), mended.header(Name::Date)), ("signed", lab.date(0)));
}

#[test]
fn nothing_is_signed_beyond_our_certificate() {
    let lab = Lab::new();
    let long_ago = Timestamp::constant(1_500_000_000, 0)..=Timestamp::constant(1_600_000_000, 0);
    for (profile, why, warnings) in [
        (Profile { validity: long_ago, ..Profile::shaken("1") }, "certificate_expired", 1),
        (Profile::new("Other numbers", &["13035550100+10"]), "no_authority", 0),
    ] {
        let credential = lab.ca.issue(&profile).unwrap();
        lab.rig.write("own.key", credential.key_pem);
        lab.rig.write("own.pem", credential.chain_pem);
        let edge = lab.edge("sign = { key = 'own.key', certificate = 'own.pem' }");
        assert_eq!(outcome(&edge.outbound(invite(&[]))), why);
        let about_it =
            edge.config.warnings.iter().filter(|found| found.message.contains("expired"));
        assert_eq!(about_it.count(), warnings);
    }
}

#[test]
fn emergency_calls_and_media_keys_are_signed() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let mut sos = invite(&[]).with(Name::To, "<urn:service:sos>");
    sos.set_uri("urn:service:sos");
    sos.set_body(
        format!("{SDP}a=fingerprint:sha-256 BB:01\r\na=fingerprint:sha-256 AA:02\r\n").as_bytes(),
    );
    let signed = edge.outbound(sos);
    let token = &signed.tokens("shaken")[0];
    assert_eq!(token["dest"], json!({"uri": ["urn:service:sos"]}));
    assert_eq!(
        token["mky"],
        json!([{"alg": "sha-256", "dig": "AA02"}, {"alg": "sha-256", "dig": "BB01"}])
    );
    let dialled = signed.call.request.with(Name::To, "<tel:911>");
    assert_eq!(edge.inbound(dialled).verdict().reason, Reason::Valid);
}

#[test]
fn reasons_about_our_own_token_are_noted_and_removed() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let mut signed = edge.outbound(invite(&[]));
    let identity = signed.header(Name::Identity);
    let ours =
        format!("STIR ;cause=436 ;text=\"Bad Identity Info\" ;ppi=\"..{}\"", segment(&identity, 2));
    let others =
        ["STIR;cause=438;ppi=\"..AAAA\"", "Q.850;cause=16", "SIP;cause=603;text=\"v=analytics1\""];
    let all = [&ours, others[0], "SIP;cause=437", others[1], others[2]];
    for _ in 0..2 {
        assert_eq!(edge.respond(&mut signed, 180, &all), others);
    }
    let complaints = &signed.call.findings.get::<Signing>().unwrap().complaints;
    assert_eq!(complaints.iter().map(|complaint| complaint.cause).collect::<Vec<_>>(), [436, 437]);
}

#[test]
fn settings_that_could_not_work_are_refused_with_the_reason() {
    let lab = Lab::new();
    lab.rig.write("other.pem", lab.ca.shaken("1").unwrap().chain_pem);
    for (settings, wanted) in [
        ("sign.key = 'absent.key'", "absent.key: cannot be read"),
        ("sign.key = 'sti-root.pem'", "sign.key"),
        ("sign.x5u = 'https://example.com/a b>'", "is not a plain URL"),
        ("sign.certificate = 'other.pem'", "not this key's certificate"),
        ("rcd.key = 'sti.key'", "x5u is missing"),
        ("verify.trust_anchors = []", "no trust anchors"),
        ("verify.max_age = '0s'", "every token would be stale"),
        ("peer.pbx.verify.reject = [404]", "404 is not a code"),
        ("peer.pbx.sign.origid = 'a b'", "is not an origid"),
        ("rcd.source.url = 'https://example.com/{orig}'", "[[rcd.third_party]]"),
        (
            "route = [{ from = 'pbx', to = 'carrier', chain = ['call-info', 'verify'] }]",
            "put verify first",
        ),
    ] {
        assert_has(&lab.try_edge(settings).err().unwrap(), wanted);
    }
    let mut keyless: toml::Table = lab.settings("").parse().unwrap();
    keyless.remove("sign");
    let path = lab.rig.settings("keyless", &keyless.to_string());
    let output = lab.rig.callgate(&["check", "--config", path.to_str().unwrap()]);
    assert_eq!(output.status.code(), Some(1));
    assert_has(
        &String::from_utf8_lossy(&[output.stdout, output.stderr].concat()),
        "sign has no key",
    );
}

#[test]
fn only_so_many_reasons_are_noted_and_each_is_cut() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let mut signed = edge.outbound(invite(&[]));
    let reasons: Vec<_> = (0..20).map(|n| format!("STIR;cause=438;text=\"{n:x<500}\"")).collect();
    let reasons: Vec<_> = reasons.iter().map(String::as_str).collect();
    assert_eq!(edge.respond(&mut signed, 180, &reasons), [""; 0]);
    let complaints = &signed.call.findings.get::<Signing>().unwrap().complaints;
    assert_eq!(complaints.iter().map(|one| one.text.len()).collect::<Vec<_>>(), [200; 8]);
}
