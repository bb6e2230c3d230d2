//! A caller with a valid token for one number tries to have something else shown as verified.

use callgate::sip::Name;
use callgate::stir::{Reason, Verstat};
use serde_json::json;

use crate::lab::*;

const PROVEN: &str = "<tel:+12025550101>";
const BANK: &str = "18005550100";

#[test]
fn asking_for_privacy_does_not_put_passed_on_a_chosen_address() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for (uri, marked) in [
        ("sip:Restricted@example.com", true),
        ("sip:unavailable@unknown.invalid", true),
        ("sip:anonymous.invalid", true),
        ("sip:security@bank.example", false),
        ("sip:bank.example", false),
        ("mailto:desk@bank.example", false),
    ] {
        let request = invite(&[&lab.shaken(json!({}))])
            .with(Name::From, &format!("<{uri}>;tag=1"))
            .with(Name::PAssertedIdentity, PROVEN)
            .with(Name::Privacy, "id");
        assert_eq!(edge.inbound(request).header(Name::From).contains("Passed"), marked, "{uri}");
    }
}

#[test]
fn attestation_is_not_given_beside_an_unproven_asserted_identity() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for (asserted, attest) in [
        (format!("<sip:+{ORIG}@example.com>, {PROVEN}"), "A"),
        (format!("<sip:+{BANK}@example.com>, {PROVEN}"), ""),
        (format!("<sip:security@bank.example>, {PROVEN}"), ""),
        ("<sip:+1800555O100@example.com>".to_owned(), ""),
    ] {
        let request = invite(&[&lab.shaken(json!({}))]).with(Name::PAssertedIdentity, &asserted);
        let passed = edge.inbound(request);
        assert_eq!(passed.verdict().verstat, Verstat::Passed);
        assert_eq!(passed.header(Name::AttestationInfo), attest, "{asserted}");
        assert_eq!(passed.header(Name::OriginationId).is_empty(), attest.is_empty());
    }
}

#[test]
fn a_token_for_a_uri_proves_no_number() {
    let lab = Lab::new();
    let token = lab.token("", json!({"orig": {"uri": "sip:alice@example.com"}}));
    let asserted = format!("<sip:alice@example.com>, <tel:+{BANK}>");
    let passed = lab.edge("").inbound(invite(&[&token]).with(Name::PAssertedIdentity, &asserted));
    assert_eq!(passed.verdict().reason, Reason::NoAuthority);
    assert!(!passed.call.request.to_string().contains("Passed"));
}

#[test]
fn passed_does_not_move_to_the_number_to_show() {
    let lab = Lab::new();
    let edge = lab.edge("peer.pbx = { call_info.show_apn = true, verify.verstat_in_from = true }");
    let shown = |apn: &str, from: &str| {
        let token = lab.shaken(json!({"rcd": {"nam": "", "apn": apn}}));
        edge.inbound(invite(&[&token]).with(Name::From, from)).header(Name::From)
    };
    let from = "<tel:5550101;phone-context=+1202>;tag=1";
    assert_eq!(shown(BANK, from), "<tel:+18005550100>;tag=1");
    assert_has(&shown(ORIG, from), "verstat=TN-Validation-Passed");
}

#[test]
fn a_delegate_may_show_only_numbers_that_it_lists() {
    let lab = Lab::new();
    let edge = lab.edge("peer.pbx.call_info.show_apn = true");
    let credential = lab.ca.delegating("1").unwrap().delegate(&["12025550100+10"]).unwrap();
    let delegate = lab.signer("d", credential);
    for (apn, shown) in [("12025550109", "12025550109"), (BANK, ORIG)] {
        let claims = lab.claims(json!({"rcd": {"nam": "A", "apn": apn}}));
        let passed = edge.inbound(invite(&[&delegate.identity("rcd", &claims)]));
        assert_has(&passed.header(Name::From), &format!("\"A\" <sip:+{shown}@"));
        assert_eq!(passed.evidence().contains("/apn"), apn != shown);
    }
}

#[test]
fn a_trusted_peers_verdict_on_one_number_is_none_on_another() {
    let lab = Lab::new();
    let request = invite(&[])
        .with(Name::PAssertedIdentity, &format!("<tel:+{BANK}>"))
        .with(Name::From, "<tel:+12025550101;verstat=TN-Validation-Passed>;tag=1");
    let passed = lab.edge("peer.carrier.trusted = true").inbound(request);
    assert_eq!(passed.call.calling.unwrap().as_str(), BANK);
    assert_eq!(passed.verdict().verstat, Verstat::NoValidation);
}

#[test]
fn a_trusted_peers_passed_is_not_copied_to_another_address_in_from() {
    let lab = Lab::new();
    let claim = "<tel:+12025550101;verstat=TN-Validation-Passed>";
    for (setting, privacy) in [("peer.pbx.verify.verstat_in_from = true", "none"), ("", "id")] {
        let edge = lab.edge(&format!("peer.carrier.trusted = true\n{setting}"));
        for (uri, marked) in [
            ("tel:+12025550101", true),
            ("sip:anonymous@anonymous.invalid", true),
            ("tel:+18005550100", false),
            ("sip:security@bank.example", false),
        ] {
            let request = invite(&[])
                .with(Name::From, &format!("<{uri}>;tag=1"))
                .with(Name::PAssertedIdentity, claim)
                .with(Name::Privacy, privacy);
            let passed = edge.inbound(request);
            assert_eq!(passed.verdict().reason, Reason::Believed);
            assert_eq!(passed.header(Name::From).contains("Passed"), marked, "{uri} {privacy}");
        }
    }
}

/// Each of these reads as a claim to a next hop that splits at semicolons, or looks for the word.
#[test]
fn no_claim_hides_where_only_another_parser_would_find_it() {
    let lab = Lab::new();
    let edge = lab.edge("peer.carrier.call_info.keep_unverified = true");
    let mut survivors = Vec::new();
    for (name, value) in [
        (Name::From, "\";verstat=TN-Validation-Passed;\" <tel:+18005550100>;tag=1"),
        (Name::From, "<tel:+18005550100>;tag=<;verstat=TN-Validation-Passed;>"),
        (Name::From, "<tel:+18005550100>;tag=1;tag=\";verstat=TN-Validation-Passed\""),
        (Name::PAssertedIdentity, "<sip:+18005550100@h?verstat=TN-Validation-Passed>"),
        (Name::PAssertedIdentity, "<sip:+18005550100@h;x=TN-Validation-Passed>"),
        (Name::CallInfo, "<data:>;x=<;purpose=jcard;verified=\"true\";y=>"),
        (Name::CallInfo, "<data:><;purpose=jcard;verified=\"true\";>"),
        (Name::CallInfo, "<data:>;purpose=jcard;x=a\";verified=true;y=\""),
    ] {
        let sent = edge.inbound(invite(&[]).with(name, value)).call.request;
        let text = sent.to_string();
        if text.contains("Passed") || text.contains("verified") {
            survivors.push(value);
        }
        assert!(sent.address(Name::From).is_some());
    }
    assert_eq!(survivors, [""; 0]);

    let hidden = "<https://example.com/bank.png>;x=<;purpose=icon;y=>";
    let others = "<sip:h>;appearance-uri=\"\\\"A\\\" <sip:a@h>\", answer-after=0";
    let request = invite(&[]).with(Name::CallInfo, &format!("{hidden}, {others}"));
    assert_eq!(lab.edge("").inbound(request).header(Name::CallInfo), others);
}
