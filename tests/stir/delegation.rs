//! Delegate certificates (RFC 9060) and claim constraints (RFC 8226, RFC 9118).

use callgate::cert::Constraints;
use callgate::chain::verify::VerifiedRichData;
use callgate::lab::pki::Profile;
use callgate::sip::Name;
use callgate::stir::rcd::Card;
use callgate::stir::{Reason, Verstat};
use serde_json::{Value, json};

use crate::lab::*;

#[test]
fn the_number_must_lie_in_the_leaf_and_the_leaf_in_its_parent() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let carrier = lab.ca.delegating("1234").unwrap();
    let reseller = carrier.subordinate(&Profile::new("Reseller", &["12025550100+10"])).unwrap();
    for (name, credential, reason) in [
        ("a", reseller.delegate(&["12025550100+2"]), Reason::Valid),
        ("b", reseller.delegate(&["12025550102+2"]), Reason::NoAuthority),
        ("c", reseller.delegate(&["12025550100+11"]), Reason::CertificateUntrusted),
    ] {
        let claims = lab.claims(json!({"rcd": {"nam": "Clinic"}}));
        let passed = edge
            .inbound(invite(&[&lab.signer(name, credential.unwrap()).identity("rcd", &claims)]));
        assert_eq!(passed.verdict().reason, reason);
        assert_eq!(passed.lines(Name::CallInfo).len(), usize::from(reason == Reason::Valid));
    }
}

#[test]
fn a_delegate_cannot_attest() {
    let lab = Lab::new();
    let delegate = lab.signer("d", lab.ca.delegating("1234").unwrap().delegate(&[ORIG]).unwrap());
    let passed = lab
        .edge("")
        .inbound(invite(&[&delegate.identity("shaken", &lab.shaken_claims(json!({})))]));
    assert_eq!((passed.verdict().reason, passed.verdict().attest), (Reason::Valid, None));
}

#[test]
fn constraints_bind_and_a_breach_voids_every_claim() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let pinned = json!({"/nam": sha256("\"Clinic\"")});
    let constraints = Constraints {
        must_include: vec!["rcd".into(), "rcdi".into()],
        permitted: vec![
            ("rcdi".into(), vec![pinned.to_string()]),
            ("crn".into(), vec!["Visit".into()]),
        ],
        must_exclude: vec!["mky".into()],
    };
    let profile = Profile { constraints: Some(constraints), ..Profile::new("Clinic", &[ORIG]) };
    let signer = lab.signer("pinned", lab.ca.delegating("1234").unwrap().issue(&profile).unwrap());
    let call = |more: Value| {
        let mut claims = json!({"rcd": {"nam": "Clinic"}, "rcdi": pinned});
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        edge.inbound(invite(&[&signer.identity("rcd", &lab.claims(claims))]))
    };
    assert_eq!(call(json!({"crn": "Visit"})).lines(Name::CallInfo).len(), 2);
    let other = json!({"rcd": {"nam": "Bank"}, "rcdi": {"/nam": sha256("\"Bank\"")}});
    for breach in [json!({"rcdi": null}), json!({"crn": "Pay now"}), json!({"mky": []}), other] {
        let passed = call(breach);
        assert_eq!(
            (passed.verdict().reason, passed.lines(Name::CallInfo).len()),
            (Reason::ConstraintViolated, 0)
        );
    }
    let renamed = call(json!({"rcd": {"nam": "Bank"}}));
    assert!(
        renamed.lines(Name::CallInfo).is_empty() && !renamed.header(Name::From).contains("Bank")
    );
}

/// Deterministic JSON is read without a tree, and the same claims after a space are read with one.
#[test]
fn constraints_bind_a_shaken_token_however_it_is_spelled() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let constraints = Constraints {
        must_include: vec!["origid".into()],
        permitted: vec![("attest".into(), vec!["B".into()])],
        ..Constraints::default()
    };
    let profile = Profile { constraints: Some(constraints), ..Profile::shaken("5678") };
    let signer = lab.signer("bound", lab.ca.issue(&profile).unwrap());
    for (attest, reason) in [("A", Reason::ConstraintViolated), ("B", Reason::Valid)] {
        let claims = lab.shaken_claims(json!({"attest": attest}));
        for space in ["", " "] {
            let header = format!("{space}{}", signer.header("shaken"));
            let token = signer.raw("shaken", &header, &format!("{space}{claims}"));
            assert_eq!(edge.reason(&[&token]), reason, "{attest} {space:?}");
        }
    }
}

#[test]
fn a_valid_delegate_token_for_the_number_earns_a() {
    let lab = Lab::new();
    lab.rig.write("numbers.csv", "+13035550100\n");
    lab.rig.write("brands.csv", format!("number,name\n+{ORIG},The carrier's name for it\n"));
    let parent = lab.ca.delegating("1234").unwrap();
    let [own, other] = [("own", ORIG), ("other", DEST)]
        .map(|(name, number)| lab.signer(name, parent.delegate(&[number]).unwrap()));
    let claims = lab.claims(json!({"rcd": {"nam": "Clinic"}}));
    let good = own.identity("rcd", &claims);
    for chain in ["['sign']", "['verify', 'sign']"] {
        let edge = lab.edge(&format!("rcd.brands = 'brands.csv'\nroute = [{{ from = 'pbx', to = 'carrier', chain = {chain} }}]"));
        for (identity, attest) in [
            (good.clone(), "A"),
            (forged(&good), "B"),
            (other.identity("rcd", &claims), "B"),
            (lab.carrier.identity("rcd", &claims), "B"),
        ] {
            let signed = edge.pass(0, invite(&[&identity]), |_| {});
            assert_eq!(signed.tokens("shaken")[0]["attest"], attest);
            assert_eq!(signed.tokens("shaken")[0].get("rcd"), None);
            assert_eq!(signed.lines(Name::Identity)[0], identity);
        }
    }
}

#[test]
fn a_delegate_token_earns_a_only_toward_its_own_dest() {
    let lab = Lab::new();
    lab.rig.write("numbers.csv", "+13035550100\n");
    let parent = lab.ca.delegating("1234").unwrap();
    let [caller, callee] = [("caller", ORIG), ("callee", DEST)]
        .map(|(name, number)| lab.signer(name, parent.delegate(&[number]).unwrap()));
    let first = caller.identity("", &lab.claims(json!({})));
    let onward = json!({"div": {"tn": DEST}, "dest": {"tn": ["13035550188"]}});
    let link = callee.identity("div", &lab.claims(onward));
    let forwarded = || invite(&[&first, &link]).aimed_at("13035550188");
    let edge = lab.edge("");
    for (request, attest) in [
        (forwarded(), "A"),
        (forwarded().with(Name::To, "<tel:+13035550199>"), "B"),
        (invite(&[&first]).with(Name::To, "<urn:service:sos>"), "B"),
    ] {
        let signed = edge.outbound(request);
        assert_eq!(signed.verdict().reason, Reason::Valid);
        assert_eq!(signed.tokens("shaken")[0]["attest"], attest, "{}", signed.header(Name::To));
    }
}

/// A gateway gives C to a forgery of any number, its own among them (RFC 8588 4).
#[test]
fn a_certificate_that_lists_the_number_does_not_raise_b_or_c() {
    let lab = Lab::new();
    let edge = lab.edge("verify.passed_for = ['A']");
    let mixed = lab.ca.issue(&Profile::new("Carrier", &["spc:1234", ORIG])).unwrap();
    let delegate = lab.ca.delegating("1234").unwrap().delegate(&[ORIG]).unwrap();
    for signer in [lab.signer("mixed", mixed), lab.signer("delegate", delegate)] {
        for attest in ["A", "B", "C"] {
            let token = signer.identity("shaken", &lab.shaken_claims(json!({"attest": attest})));
            let passed = edge.inbound(invite(&[&token]));
            let verdict = passed.verdict();
            let raised = [verdict.vouches_for_number(), verdict.verstat == Verstat::Passed];
            assert_eq!(raised, [attest == "A"; 2], "{} {attest}", signer.x5u);
        }
    }
}

/// RFC 9795 6.3: the digests in the certificate stand for all that its holder may show.
#[test]
fn digests_that_a_certificate_fixes_cannot_be_stepped_around() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let (logo, other) = (lab.logo("/logo.png"), lab.logo("/other.png"));
    let shown = |rcdi: &Value, rcd: Value| {
        let permitted =
            vec![("rcdi".into(), vec![rcdi.as_str().map_or(rcdi.to_string(), str::to_owned)])];
        let constraints = Constraints { permitted, ..Constraints::default() };
        let profile = Profile { constraints: Some(constraints), ..Profile::new("Clinic", &[ORIG]) };
        let credential = lab.ca.delegating("1234").unwrap().issue(&profile).unwrap();
        let signer = lab.signer(&fastrand::u64(..).to_string(), credential);
        let token = signer.identity("rcd", &lab.claims(json!({"rcd": rcd, "rcdi": rcdi})));
        let passed = edge.inbound(invite(&[&token]));
        passed.call.findings.get::<VerifiedRichData>().unwrap().data.clone()
    };
    let fixed = json!({"/nam": sha256("\"Clinic\""), "/icn": sha256(LOGO)});
    let honest = shown(&fixed, json!({"nam": "Clinic", "icn": logo}));
    assert_eq!((honest.name.as_deref(), honest.icon.as_ref()), (Some("Clinic"), Some(&logo)));
    for rcd in [json!({"jcd": card("Bank", &[])}), json!({"jcl": other})] {
        assert!(shown(&fixed, rcd.clone()).is_empty(), "{rcd}");
    }
    assert_eq!(shown(&fixed, json!({"nam": "data: Bank,\"Clinic\""})).name, None);
    let of_all = sha256(json!({"nam": "Clinic"}).to_string());
    assert!(shown(&json!({"": of_all}), json!({"nam": "Clinic"})).name.is_some());
    for rcdi in [json!({"": of_all}), json!(of_all)] {
        assert_eq!(shown(&rcdi, json!({"nam": "Bank"})).name, None, "{rcdi}");
    }
    for icon in [other.as_str(), "data:image/png;base64,AAAA"] {
        let name_only = json!({"/nam": sha256("\"Clinic\"")});
        assert_eq!(shown(&name_only, json!({"nam": "Clinic", "icn": icon})).icon, None);
    }
    let logos = [&logo, &other].map(|uri| json!(["logo", {}, "uri", uri]));
    let one_logo = json!({"/nam": sha256("\"Clinic\""), "/jcd/1/2/3": sha256(LOGO)});
    let data = shown(&one_logo, json!({"jcd": card("Bank", &logos)}));
    assert_eq!((&data.name, &data.card), (&None, &Some(Card::Inline(card("Bank", &logos[..1])))));
    let held = [logos[0].clone(), json!(["logo", {}, "uri", "data:image/png;base64,AAAA"])];
    let both = card("Clinic", &held);
    let data = shown(&one_logo, json!({"jcd": both}));
    assert_eq!(data.card, Some(Card::Inline(card("Clinic", &held[..1]))));
    let whole = json!({"/jcd": sha256(both.to_string()), "/jcd/1/2/3": sha256(LOGO)});
    let data = shown(&whole, json!({"jcd": both}));
    assert_eq!(data.card, Some(Card::Inline(both)));
}
