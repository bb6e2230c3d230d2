//! `callgate explain` on what is pasted.

use std::process::Command;

use callgate::lab::pki::Profile;
use jiff::{Timestamp, ToSpan};
use serde_json::{Value, json};

use crate::lab::{BLOCKED, Lab, More, assert_has, printed};
use crate::support::{BINARY, CALLEE, CALLER, corpus};

const CONFIG: &[&str] = &["--config", "edge.toml"];

fn lab() -> Lab {
    let lab = Lab::new();
    lab.rig.settings("edge", &lab.settings(More::default()));
    lab
}

#[track_caller]
fn explain(lab: &Lab, pasted: impl ToString, options: &[&[&str]], status: i32) -> String {
    lab.rig.write("pasted.txt", pasted.to_string());
    printed(
        &lab.rig.callgate(&[&["explain", "pasted.txt"], &options.concat()[..]].concat()),
        status,
    )
}

#[test]
fn an_invite_from_a_log_is_judged_at_the_time_given() {
    let lab = lab();
    let invite = lab.signed(CALLER, CALLEE, "A").to_string();
    let log: String =
        invite.lines().map(|line| format!("Dec 21 10:00:01 sbc[7]:   {line}\n")).collect();
    let shown = explain(&lab, &log, &[CONFIG], 0);
    assert_has(
        &shown,
        &[
            "from \"a\" to \"b\"",
            "signature",
            "passed: TN-Validation-Passed, attestation A by 1234",
        ],
    );
    assert!(!shown.contains('\x1b') && !lab.rig.dir().join("edge-state").exists());

    let later = Timestamp::now() + 1.hour();
    for time in [later.to_string(), later.as_second().to_string()] {
        let shown = explain(&lab, &log, &[CONFIG, &["--at", &time]], 1);
        let cause =
            shown.lines().find(|line| line.ends_with("<-- fails here") && line.contains("iat:"));
        assert_has(cause.expect(&shown), &["60 s"]);
    }
    assert_has(
        &explain(&lab, lab.forged(CALLER), &[CONFIG], 1),
        &["12025550199", "12025550101", "remedy: "],
    );
    assert_has(
        &explain(&lab, lab.invite(CALLER, CALLEE), &[CONFIG], 0),
        &["unsigned: No-TN-Validation"],
    );
    assert_has(
        &explain(&lab, lab.signed(BLOCKED, CALLEE, "A"), &[CONFIG], 1),
        &["is on the block list", "answer 608"],
    );
    assert_has(&explain(&lab, &log, &[CONFIG, &["--from", "b"]], 0), &["did not run it", "Passed"]);
}

#[test]
fn with_no_settings_nothing_is_trusted_but_the_signature_is_checked() {
    let lab = lab();
    let (invite, chain) = (lab.signed(CALLER, CALLEE, "A"), &["--cert", "sti.pem"][..]);
    let shown = explain(&lab, &invite, &[chain], 1);
    assert!(
        shown.lines().any(|line| line.starts_with("ok") && line.contains("signature")),
        "{shown}"
    );
    assert_has(&shown, &["use --config or --trust"]);
    explain(&lab, &invite, &[chain, &["--trust", "sti-root.pem"]], 0);
    assert_eq!(lab.web.hits("/sti.pem"), 0);
}

#[test]
fn a_bare_identity_is_verified_but_not_compared_with_itself() {
    let lab = lab();
    let identity = lab.identity(CALLER, CALLEE, "B", Timestamp::now());
    for pasted in [format!("Identity: {identity}"), identity.split(';').next().unwrap().to_owned()]
    {
        let shown = explain(&lab, pasted, &[CONFIG], 0);
        assert_has(&shown, &["attestation B", "orig: there is no INVITE", CALLER]);
    }
    let other = lab.identity(CALLER, CALLEE, "A", Timestamp::now());
    let spliced = [
        other.split('.').take(2).collect::<Vec<_>>().join("."),
        identity.splitn(3, '.').last().unwrap().into(),
    ];
    explain(&lab, spliced.join("."), &[CONFIG], 1);
}

#[test]
fn the_json_keeps_its_shape() {
    let lab = lab();
    let (at, mut invite) = (
        Timestamp::from_second(Timestamp::now().as_second()).unwrap(),
        lab.signed(CALLER, CALLEE, "A"),
    );
    invite.set(callgate::sip::Name::CallId, "c1");
    let shown = explain(&lab, &invite, &[CONFIG, &["--json", "--at", &at.to_string()]], 0);
    let mut shown: Value = serde_json::from_str(&shown).unwrap();
    let checks = shown["calls"][0]["checks"].take();
    let call = json!({
        "number": 1, "outcome": "passed", "summary": "TN-Validation-Passed, attestation A by 1234",
        "call_id": "c1", "method": "INVITE", "time": at, "source": null, "destination": null,
        "calling": CALLER, "called": CALLEE, "verstat": "TN-Validation-Passed", "reason": "valid",
        "attestation": "A", "spc": "1234", "screening": "passed", "status": null, "card": null,
        "checks": null,
    });
    let totals = json!({"calls": 1, "passed": 1, "failed": 0, "unsigned": 0});
    assert_eq!(shown, json!({"version": 1, "calls": [call], "totals": totals, "capture": null}));
    assert_eq!((&checks[0]["name"], &checks[0]["outcome"]), (&json!("route"), &json!("note")));
}

#[test]
fn a_608_shows_its_card_and_a_603_its_notice() {
    let lab = lab();
    let _edge = lab.screening("");
    let rejected = lab.place(&lab.invite(BLOCKED, CALLEE)).response;
    let shown = explain(&lab, &rejected, &[CONFIG], 0);
    assert_has(&shown, &["appeal to: Example Call Desk", "tel: +18005550199", "card is verified"]);

    let url = lab.web.put(
        "/card",
        "text/plain",
        lab.card(&lab.ca.shaken("1234").unwrap(), Timestamp::now()),
    );
    let forged = format!("SIP/2.0 608 Rejected\nCall-Info: <{url}>;purpose=jwscard\n");
    assert_has(&explain(&lab, &forged, &[CONFIG], 1), &["badly signed", "not to be relied on"]);
    assert_has(&explain(&lab, &forged, &[CONFIG, &["--json"]], 1), &["\"card\":null"]);

    let notice = "SIP/2.0 603 Network Blocked\nReason: Q.850;cause=21;text=\"v=analytics1;id=X1\";location=TN";
    assert_has(&explain(&lab, notice, &[], 0), &["id: X1", "location: TN"]);
}

/// A card claims no number (RFC 8688 3.2.1), and its JSON may be laid out in any way (4.1).
#[test]
fn a_pretty_printed_card_needs_a_trusted_signer_and_no_tn_auth_list() {
    let (lab, other) = (lab(), Lab::new());
    for (path, ca, status, wanted) in [
        ("/known.pem", &lab.ca, 0, "card is verified"),
        ("/unknown.pem", &other.ca, 1, "not to be relied on"),
    ] {
        let signer = ca.issue(&Profile::default()).unwrap();
        let x5u = lab.web.put(path, "text/plain", &*signer.chain_pem);
        let header = json!({"alg": "ES256", "typ": "vcard+json", "x5u": x5u});
        let jcard = json!(["vcard", [["email", {}, "text", "desk@far.example"]]]);
        let claims = json!({"iat": Timestamp::now().as_second(), "jcard": jcard});
        let card =
            signer.signing_key().unwrap().sign(&format!("{header:#}"), &format!("{claims:#}"));
        let url = lab.web.put("/card", "text/plain", card.unwrap());
        let pasted = format!("SIP/2.0 608 Rejected\nCall-Info: <{url}>;purpose=jwscard\n");
        assert_has(&explain(&lab, &pasted, &[CONFIG], status), &[wanted]);
    }
}

#[test]
fn colour_is_for_a_terminal_alone() {
    let lab = lab();
    lab.rig.write("pasted.txt", lab.invite(CALLER, CALLEE).to_bytes());
    let has_colour = |no_color: &str| {
        let mut script = Command::new("script");
        script
            .args(["-qec", "\"$CALLGATE\" explain - < pasted.txt", "/dev/null"])
            .current_dir(lab.rig.dir());
        script.envs([("CALLGATE", BINARY), ("TERM", "xterm"), ("NO_COLOR", no_color)]);
        printed(&script.output().unwrap(), 0).contains("\x1b[")
    };
    assert_eq!(["", "1"].map(has_colour), [true, false]);
}

#[test]
fn a_file_with_nothing_to_explain_says_so() {
    let lab = lab();
    for (content, said) in [
        (&b""[..], "holds no SIP message"),
        (b"\x1f\x8b\x08", "is compressed"),
        (b"\xd4\xc3\xb2\xa1\x02", "cut off"),
        (b"BYE sip:a@b SIP/2.0\nCall-ID: 1\n", "holds no INVITE"),
    ] {
        lab.rig.write("file", content);
        let output = lab.rig.callgate(&["explain", "file"]);
        assert_eq!(output.status.code(), Some(1));
        assert_has(&String::from_utf8_lossy(&output.stderr), &["file: ", said, "remedy: "]);
    }
}

/// `--cert` stands in for the example's x5u, which is not fetched.
#[test]
#[ignore = "needs CALLGATE_CORPUS"]
fn the_example_of_rfc_8688_parses_and_is_badly_signed() {
    for key in ["printed-public-key.pem", "public-half-of-printed-private-key.pem"] {
        let mut command = Command::new(BINARY);
        command.args(["explain", "example.jws", "--at", "1546008698", "--cert", key]);
        let shown = printed(&command.current_dir(corpus().join("rfc8688")).output().unwrap(), 1);
        let said = [
            "badly signed",
            "Robocall Adjudication",
            "remediation@blocker.example.net",
            "is 0 s before",
        ];
        assert_has(&shown, &said);
    }
}
