//! A passport speaks for one INVITE, whatever is put beside it or made from it.

use std::process::Command;

use callgate::jose::Jws;
use callgate::lab::pki::Authority;
use callgate::sip::{Message, Name};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::calls::{Site, decoded, identity, verstat};
use crate::court::profile;
use crate::support::{CALLEE, CALLER, header};

/// Or whoever is called could have a fresh A, with the caller's brand, for any number.
#[test]
fn attestation_a_is_given_only_toward_the_passports_dest() {
    let site = Site::new();
    site.rig.write("sti.key", Authority::root("Root").unwrap().shaken("1234").unwrap().key_pem);
    let sign = "chain = [\"sign\"]\n[sign]\nkey = \"sti.key\"\nx5u = \"https://NET.41/sti.pem\"";
    let _edge = site.edge(("side = \"uni\"", ""), sign);
    let clinic = site.world.organization(&profile());
    for (to, attest, name) in [
        (format!("<tel:{CALLEE}>"), "A", json!("Example Clinic")),
        ("<sip:desk@example.net>".into(), "A", json!("Example Clinic")),
        ("<tel:+13035550188>".into(), "B", Value::Null),
        ("<urn:service:sos>".into(), "B", Value::Null),
    ] {
        let mut invite = site.invite(&[&identity(&clinic)]);
        invite.set(Name::To, &to);
        let received = site.place(&invite).received.unwrap();
        let mut tokens =
            received.headers(Name::Identity).map(|value| decoded(str::from_utf8(value).unwrap()));
        let (_, claims) = tokens.find(|(header, _)| header["ppt"] == "shaken").unwrap();
        assert_eq!((&claims["attest"], &claims["rcd"]["nam"]), (&json!(attest), &name), "{to}");
    }
}

#[test]
fn a_gateways_attestation_does_not_lower_a_valid_passport() {
    let site = Site::new();
    let ca = Authority::root("Root").unwrap();
    let gateway = ca.shaken("1234").unwrap();
    site.rig.write("sti-root.pem", ca.root_pem());
    let x5u = site.web.put("/sti.pem", "text/plain", gateway.chain_pem.clone());
    let narrow =
        "chain = [\"verify\"]\n[verify]\ntrust_anchors = [\"sti-root.pem\"]\npassed_for = [\"A\"]";
    let _edge = site.edge(("", ""), narrow);
    let clinic = site.world.organization(&profile());
    let jose = json!({"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": x5u});
    let claims = json!({
        "attest": "C", "origid": "x", "iat": Timestamp::now().as_second(),
        "orig": {"tn": CALLER}, "dest": {"tn": [CALLEE]},
    });
    let token = gateway.signing_key().unwrap().sign(&jose.to_string(), &claims.to_string());
    let shaken = format!("{};info=<{x5u}>", token.unwrap());
    assert_eq!(verstat(&site.received(&[&shaken])), "No-TN-Validation");
    let received = site.received(&[&shaken, &identity(&clinic)]);
    assert_eq!(header(&received, Name::AttestationInfo), "C");
    assert_eq!(verstat(&received), "TN-Validation-Passed");
}

#[test]
fn each_passport_has_its_own_result_in_the_api_and_in_reason() {
    let site = Site::new();
    let api = "chain = [\"verify\"]\n[api]\naddress = \"NET.1:8280\"\nclients = [\"127.0.0.0/8\"]";
    let _edge = site.edge(("", ""), api);
    let clinic = site.world.organization(&profile());
    let (good, forged) =
        (identity(&clinic), clinic.identity("+12025550188", CALLEE, Timestamp::now()));
    let request = json!({"verificationRequest": {
        "from": {"tn": CALLER}, "to": {"tn": [CALLEE]},
        "identityHeaders": [forged, good, "junk;ppt=vvp"],
    }});
    let output = Command::new("curl")
        .args(["-sS", "--noproxy", "*", "-H", "Content-Type: application/json", "-d"])
        .args([request.to_string(), site.rig.fill("http://NET.1:8280/stir/v1/verification")])
        .output();
    let answer: Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let answer = &answer["verificationResponse"];
    let statuses = [0, 1, 2].map(|at| &answer["verifyResults"][at]["verifyResult"]["status"]);
    assert_eq!(statuses, ["fail", "pass", "none"], "{answer}");
    assert_eq!(answer["verstatValue"], "TN-Validation-Passed");

    let reason = header(&site.place(&site.invite(&[&forged, &good])).response, Name::Reason);
    let is_named = |value: &str| {
        reason.contains(Jws::split(value.split(';').next().unwrap()).unwrap().signature)
    };
    assert_eq!((is_named(&forged), is_named(&good)), (true, false), "{reason}");
}

/// Its allocation is for voice, and may well be withheld for text.
#[test]
fn a_passport_verifies_no_other_request_than_an_invite() {
    let site = Site::new();
    let _edge = site.edge(("", ""), "chain = [\"verify\", \"call-info\"]");
    let invite = site.invite(&[&identity(&site.world.organization(&profile()))]);
    let text = String::from_utf8(invite.to_bytes()).unwrap().replace("INVITE", "MESSAGE");
    let (caller, callee) = (site.rig.phone(2), site.rig.phone(3));
    let message = Message::parse(text.as_bytes()).unwrap();
    let accept = |request: &Message| vec![callee.line.response(request, 200)];
    let placed = caller.transact(site.rig.sip(1), &message, &callee, accept).unwrap();
    let received = placed.received.unwrap();
    assert_eq!(verstat(&received), "No-TN-Validation");
    assert_eq!(header(&received, Name::CallInfo), "");
}

#[test]
fn no_policy_rejects_an_emergency_call() {
    let site = Site::new();
    let strict = "vvp = { absent = \"reject\", invalid = \"reject\" }";
    let _edge = site.edge((strict, ""), "chain = [\"verify\"]");
    for identities in [&[][..], &["junk;ppt=vvp"]] {
        assert!(site.place(&site.invite(identities)).received.is_none());
        let mut invite = site.invite(identities);
        invite.set_uri("sip:911@example.net");
        assert_eq!(site.place(&invite).response.status(), Some(200));
    }
}
