//! What the callee and the caller are told of a verdict.

use callgate::sip::Name;
use callgate::stir::{Attest, Reason, Verstat};
use serde_json::json;

use crate::lab::*;

const ANONYMOUS: &str = "\"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=1";

#[test]
fn verstat_stands_on_pai_which_is_made_from_from() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let (valid, stale) = (lab.shaken(json!({"attest": "C"})), lab.shaken(json!({"iat": 1})));
    for (identities, verstat, attest, origid) in [
        (&[valid.as_str()][..], "TN-Validation-Passed", "C", ORIGID),
        (&[&stale], "TN-Validation-Failed", "", ""),
        (&[], "No-TN-Validation", "", ""),
    ] {
        let from = "\"A\" <sip:2025550101;tgrp=1@example.com:5070;lr>;tag=1";
        let passed = edge
            .inbound(invite(identities).with(Name::From, from).with(Name::AttestationInfo, "A"));
        let asserted = format!(
            "\"A\" <sip:2025550101;tgrp=1;verstat={verstat}@example.com:5070;lr;user=phone>"
        );
        assert_eq!(passed.header(Name::PAssertedIdentity), asserted);
        assert_eq!(passed.header(Name::From), from);
        assert_eq!(passed.header(Name::AttestationInfo), attest);
        assert_eq!(passed.header(Name::OriginationId), origid);
    }
}

#[test]
fn passed_stands_only_on_the_number_that_was_verified() {
    let lab = Lab::new();
    let edge = lab.edge("peer.pbx.verify.verstat_in_from = true");
    let request = invite(&[&lab.shaken(json!({}))])
        .with(
            Name::PAssertedIdentity,
            "<sip:+12025550199@h;user=phone>, <tel:+12025550101>, <tel:+1303>",
        )
        .with(Name::From, "<tel:+12025550188>;tag=1");
    let passed = edge.inbound(request);
    assert_eq!(
        passed.header(Name::PAssertedIdentity),
        "<sip:+12025550199;verstat=No-TN-Validation@h;user=phone>, <tel:+12025550101;verstat=TN-Validation-Passed>"
    );
    assert_eq!(passed.header(Name::From), "<tel:+12025550188;verstat=No-TN-Validation>;tag=1");
    assert_eq!(passed.call.calling.unwrap().as_str(), ORIG);

    let look_alike = "<sip:+1800555O111@example.com>";
    let passed =
        edge.inbound(invite(&[&lab.shaken(json!({}))]).with(Name::PAssertedIdentity, look_alike));
    assert_eq!(passed.header(Name::PAssertedIdentity), look_alike);
    assert_has(&passed.header(Name::From), "+12025550101;verstat=TN-Validation-Passed@");
}

#[test]
fn a_private_call_has_its_verstat_on_from() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let private = |identities: &[&str]| {
        invite(identities).with(Name::From, ANONYMOUS).with(Name::Privacy, "id")
    };
    let marked = |verstat: &str| ANONYMOUS.replace('>', &format!(";verstat={verstat}>"));
    assert_eq!(edge.inbound(private(&[])).header(Name::From), marked("No-TN-Validation"));
    let passed = edge.inbound(
        private(&[&lab.shaken(json!({}))]).with(Name::PAssertedIdentity, "<tel:+12025550101>"),
    );
    assert_eq!(passed.header(Name::From), marked("TN-Validation-Passed"));
    assert_eq!(passed.header(Name::OriginationId), "");
}

#[test]
fn settings_give_the_narrower_mappings() {
    let lab = Lab::new();
    let verstat = |edge: &Edge, identity: &str| edge.inbound(invite(&[identity])).verdict().verstat;
    let (a, b) = (lab.shaken(json!({})), lab.shaken(json!({"attest": "B"})));
    let narrow = lab.edge("verify = { failed_for = 'forgery', passed_for = ['A'] }");
    assert_eq!(verstat(&narrow, &a), Verstat::Passed);
    assert_eq!(verstat(&narrow, &b), Verstat::NoValidation);
    assert_eq!(verstat(&narrow, &lab.token("", json!({}))), Verstat::NoValidation);
    let delegate = lab.signer("d", lab.ca.delegating("1").unwrap().delegate(&[ORIG]).unwrap());
    let own = delegate.identity("", &lab.claims(json!({})));
    assert_eq!(verstat(&narrow, &own), Verstat::Passed);
    assert_eq!(narrow.inbound(invite(&[&own, &b])).verdict().verstat, Verstat::Passed);
    assert_eq!(verstat(&narrow, &forged(&a)), Verstat::Failed);
    assert_eq!(verstat(&narrow, &lab.shaken(json!({"iat": 1}))), Verstat::NoValidation);
    let suffixed = lab.edge("peer.pbx.verify.verstat_suffix = true").inbound(invite(&[&b]));
    assert_has(&suffixed.header(Name::PAssertedIdentity), "verstat=TN-Validation-Passed-B@");
}

#[test]
fn a_trusted_peers_verdict_stands_unless_there_is_a_token_to_judge() {
    let lab = Lab::new();
    let claim = "<tel:+12025550101;verstat=TN-Validation-Passed>";
    let claiming = |identities: &[&str]| {
        let request = invite(identities)
            .with(Name::PAssertedIdentity, claim)
            .with(Name::AttestationInfo, "B");
        request.with(Name::From, &format!("{claim};tag=1"))
    };
    assert_eq!(lab.edge("").inbound(claiming(&[])).verdict().verstat, Verstat::NoValidation);
    let trusting = lab.edge("peer.carrier.trusted = true");
    let believed = trusting.inbound(claiming(&[]));
    assert_eq!(
        (believed.verdict().reason, believed.verdict().attest),
        (Reason::Believed, Some(Attest::B))
    );
    assert_eq!(believed.header(Name::PAssertedIdentity), claim);
    let judged = trusting.inbound(claiming(&[&forged(&lab.shaken(json!({})))]));
    assert_eq!(judged.header(Name::PAssertedIdentity), claim.replace("Passed", "Failed"));
    assert_eq!(judged.header(Name::From), "<tel:+12025550101>;tag=1");
    assert_eq!(judged.header(Name::AttestationInfo), "");
}

#[test]
fn each_failed_token_gets_a_reason_on_the_responses() {
    let lab = Lab::new();
    let (bad, stale) = (forged(&lab.shaken(json!({}))), lab.shaken(json!({"iat": 1})));
    let edge = lab.edge("");
    let mut passed = edge.inbound(invite(&[&lab.shaken(json!({})), &bad, &stale]));
    for status in [180, 200, 486] {
        let reasons = edge.respond(&mut passed, status, &[]);
        let starts = [(438, "Invalid Identity Header", &bad), (403, "Stale Date", &stale)];
        assert_eq!(reasons.len(), 2);
        for (reason, (cause, text, identity)) in reasons.iter().zip(starts) {
            assert_has(
                reason,
                &format!("STIR;cause={cause};text=\"{text}\";ppi=\"..{}\"", segment(identity, 2)),
            );
        }
    }
    let notice = r#"SIP;cause=603;text="v=analytics1;url=https://example.com/redress";location=TN"#;
    assert_eq!(edge.respond(&mut passed, 603, &[notice]), [notice]);
    for fine in [invite(&[]), invite(&[&lab.shaken(json!({}))])] {
        assert_eq!(edge.respond(&mut edge.inbound(fine), 200, &[]), [""; 0]);
    }
    for (style, wanted) in
        [("sip", &["SIP;cause=438;text=\"Invalid Identity Header\""][..]), ("none", &[])]
    {
        let edge = lab.edge(&format!("peer.carrier.verify.reason_header = '{style}'"));
        assert_eq!(edge.respond(&mut edge.inbound(invite(&[&stale, &bad])), 180, &[]), wanted);
    }
}

#[test]
fn a_peers_calls_may_be_rejected_but_never_an_emergency_call() {
    let lab = Lab::new();
    let edge = lab.edge("peer.carrier.verify.reject = [403, 428, 436, 437, 438]");
    let claims = lab.shaken_claims(json!({}));
    let rogue = callgate::lab::pki::Authority::root("rogue").unwrap().shaken("1").unwrap();
    let rogue = lab.signer("rogue", rogue);
    let untrusted = rogue.identity("shaken", &claims);
    let unpublished = Signer { x5u: lab.web.url("/none.pem"), ..rogue }.identity("shaken", &claims);
    for (identities, line) in [
        (vec![lab.shaken(json!({"iat": 1}))], "403 Stale Date"),
        (vec![], "428 Use Identity Header"),
        (vec![unpublished], "436 Bad Identity Info"),
        (vec![untrusted], "437 Unsupported Credential"),
        (vec![forged(&lab.shaken(json!({})))], "438 Invalid Identity Header"),
    ] {
        let mut request = invite(&identities.iter().map(String::as_str).collect::<Vec<_>>());
        let answer = edge.inbound(request.clone()).passage.answer.unwrap();
        assert_eq!(answer.start_line(), format!("SIP/2.0 {line}").as_bytes());
        request.set_uri("urn:service:sos");
        assert_eq!(edge.inbound(request).status(), None);
    }
    assert_eq!(edge.inbound(invite(&[&lab.shaken(json!({}))])).status(), None);
    assert_eq!(lab.edge("peer.carrier.verify.reject = [438]").inbound(invite(&[])).status(), None);
}

#[test]
fn the_manual_has_every_reason_with_its_code() {
    let manual = include_str!("../../docs/stir.md");
    for reason in Reason::ALL {
        let code = reason.code().map(|code| format!(" {code} |")).unwrap_or_default();
        assert_has(manual, &format!("| `{}` |{code}", reason.label()));
    }
}
