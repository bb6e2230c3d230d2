//! The passport itself: its form, its times, its binding and its signature.

use std::time::Duration;

use callgate::jose::base64url;
use callgate::keri::{Keys, SigningKey, primitive, signature_checks};
use callgate::lab::vvp::Profile;
use callgate::vvp::{Binding, Context, Status};
use futures_util::FutureExt;
use serde_json::json;

use crate::court::{Court, caller_binding, number, profile, with};
use crate::support::{CALLEE, CALLER, eventually};

#[test]
fn a_warm_call_waits_for_nothing_and_fetches_nothing() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    assert_eq!(court.call(&clinic).label(), "valid");
    let (token, binding) =
        (court.token(&clinic, json!({"jti": "another"})), caller_binding(CALLER));
    // Outside a runtime, any fetch, timer or task would panic.
    let verdict = court.verifier.verify(&token, &binding, &court.context()).now_or_never().unwrap();
    assert_eq!(verdict.card().unwrap().name.as_deref(), Some("Example Clinic"));

    let elsewhere =
        court.world.server.url(&format!("/v1/public/{}/dossier.cesr", clinic.dossier.said));
    assert_eq!(court.call_with(&clinic, json!({"evd": elsewhere})).label(), "valid");
    assert_eq!(court.world.server.hits("/dossiers/*") + court.world.server.hits("/v1/*"), 1);
}

#[test]
fn a_warm_call_costs_one_signature_check_in_either_direction() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    let before = signature_checks();
    assert_eq!(court.call(&clinic).label(), "valid");
    assert_eq!(signature_checks() - before, 1, "a dossier is validated off the call's thread");

    for (token, binding) in [
        (court.token(&clinic, json!({"jti": "another"})), caller_binding(CALLER)),
        (court.callee_token(&clinic, json!({})), court.callee_binding(None)),
    ] {
        let before = signature_checks();
        // Outside a runtime, no check can be handed to another thread.
        let verdict = court.verifier.verify(&token, &binding, &court.context()).now_or_never();
        assert_eq!((verdict.unwrap().label(), signature_checks() - before), ("valid", 1));
    }
}

#[test]
fn the_spellings_of_the_field_are_read() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    for claims in [
        json!({"orig": {"tn": "12025550101"}, "dest": {"tn": "12025550102"}}),
        json!({"orig": {"tn": ["12025550101"]}, "dest": {"tn": ["+12025550188", "12025550102"]}}),
        json!({"goal": null, "card": null, "call_reason": null, "origId": "", "request_id": [1]}),
    ] {
        assert_eq!(court.call_with(&clinic, claims.clone()).label(), "valid", "{claims}");
    }
    let token = court.token(&clinic, json!({}));
    let (signed, plain) = token.rsplit_once('.').unwrap();
    for signature in
        [primitive::encode("0B", &base64url::decode(plain).unwrap()), format!("0B{plain}")]
    {
        assert_eq!(
            court.verify(&format!("{signed}.{signature}"), &caller_binding(CALLER)).label(),
            "valid"
        );
    }
}

#[test]
fn a_wrong_header_or_claim_is_invalid() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    let claims = clinic.caller_claims(CALLER, CALLEE, court.now);
    for (change, label) in [
        (json!({"alg": "ES256"}), "forbidden_algorithm"),
        (json!({"alg": "RS256"}), "forbidden_algorithm"),
        (json!({"alg": "HS256"}), "forbidden_algorithm"),
        (json!({"alg": "none"}), "forbidden_algorithm"),
        (json!({"alg": "FN-DSA-512"}), "malformed"),
        (json!({"typ": "JWT"}), "malformed"),
        (json!({"typ": "application/PASSporT"}), "valid"),
        (json!({"ppt": "shaken"}), "malformed"),
        (json!({"crit": ["b64"]}), "malformed"),
        (json!({"kid": court.world.server.url("/oobi/nobody")}), "malformed"),
        (json!({"x5u": "https://certs.example.net/a.pem", "other": 1}), "valid"),
    ] {
        let token = clinic.sign(&with(clinic.header(), change.clone()), &claims);
        assert_eq!(court.verify(&token, &caller_binding(CALLER)).label(), label, "{change}");
    }
    for change in [
        json!({"exp": null}),
        json!({"iat": "1700000000"}),
        json!({"evd": court.world.server.url("/dossier.cesr")}),
        json!({"orig": {"tn": [CALLER, "+12025550188"]}}),
        json!({"dest": {"tn": []}}),
        json!({"card": {"FN": "Example Clinic"}}),
        json!({"goal": 1}),
    ] {
        assert_eq!(court.call_with(&clinic, change.clone()).label(), "malformed", "{change}");
    }
}

#[test]
fn times_follow_section_7() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    let times = |iat: i64, exp: i64| json!({"iat": court.now.as_second() + iat, "exp": court.now.as_second() + exp});
    for (iat, exp, label) in [
        (-30, 1, "valid"),
        (30, 90, "valid"),
        (-15, 0, "stale"),
        (-31, 20, "stale"),
        (31, 40, "stale"),
        (5, 5, "lifetime"),
        (0, 61, "lifetime"),
    ] {
        assert_eq!(court.call_with(&clinic, times(iat, exp)).label(), label, "{iat} {exp}");
    }
    let lenient = Context { max_lifetime: Duration::from_secs(300), ..court.context() };
    for (exp, label) in [(300, "valid"), (301, "lifetime")] {
        let (token, binding) = (court.token(&clinic, times(0, exp)), caller_binding(CALLER));
        assert_eq!(
            court.runtime.block_on(court.verifier.verify(&token, &binding, &lenient)).label(),
            label
        );
    }
}

#[test]
fn orig_and_dest_are_those_of_the_call() {
    const OTHER: &str = "+12025550188";
    let court = Court::new();
    let token = court.token(&court.organization(|_| {}), json!({}));
    for (callers, to, target, label) in [
        (&[CALLER, CALLER][..], CALLEE, CALLEE, "valid"),
        (&[CALLER], CALLEE, "507", "valid"),
        (&[CALLER, OTHER], CALLEE, CALLEE, "wrong_call"),
        (&[OTHER, CALLER], CALLEE, CALLEE, "wrong_call"),
        (&[], CALLEE, CALLEE, "wrong_call"),
        (&[CALLER], OTHER, OTHER, "wrong_call"),
        (&[CALLER], CALLEE, OTHER, "retargeted"),
    ] {
        let callers = callers.iter().map(|text| number(text)).collect();
        let binding =
            Binding::Caller { callers, to: Some(number(to)), target: Some(number(target)) };
        assert_eq!(court.verify(&token, &binding).label(), label, "{binding:?}");
    }
}

#[test]
fn a_callee_passport_is_bound_to_its_invite() {
    let mut court = Court::new();
    let clinic = court.organization(|_| {});
    let now = court.now.as_second();
    for (change, label) in [
        (json!({}), "valid"),
        (json!({"cseq": "7 INVITE", "exp": now + 60}), "valid"),
        (json!({"cseq": "7"}), "valid"),
        (json!({"cseq": 8}), "wrong_call"),
        (json!({"cseq": "7 BYE"}), "malformed"),
        (json!({"call-id": "another"}), "wrong_call"),
        (json!({"iat": now - 31}), "stale"),
        (json!({"exp": now + 61}), "lifetime"),
    ] {
        assert_eq!(court.answer(&clinic, change.clone()).label(), label, "{change}");
    }
    // Neither kind of passport can stand for the other.
    let (ringing, binding) = (court.callee_token(&clinic, json!({})), court.callee_binding(None));
    assert_eq!(court.verify(&ringing, &caller_binding(CALLER)).label(), "malformed");
    assert_eq!(court.verify(&court.token(&clinic, json!({})), &binding).label(), "malformed");
    court.advance(170);
    assert_eq!(court.verify(&ringing, &binding).label(), "valid");
}

#[test]
fn one_sides_goal_must_contain_the_others() {
    let court = Court::new();
    let token =
        court.callee_token(&court.organization(|_| {}), json!({"goal": "negotiate.schedule"}));
    for (caller_goal, label) in [
        ("negotiate", "valid"),
        ("negotiate.schedule.move", "valid"),
        ("negotiate.price", "goal_conflict"),
    ] {
        assert_eq!(court.verify(&token, &court.callee_binding(Some(caller_goal))).label(), label);
    }
}

#[test]
fn only_the_signers_own_single_key_signs() {
    let court = Court::new();
    let (clinic, stranger) = (court.organization(|_| {}), court.organization(|_| {}));
    let forged = stranger.sign(&clinic.header(), &clinic.caller_claims(CALLER, CALLEE, court.now));
    assert_eq!(court.verify(&forged, &caller_binding(CALLER)).label(), "bad_signature");
    assert_eq!(court.world.server.hits("/dossiers/*"), 0);

    let pair = || vec![SigningKey::generate(), SigningKey::generate()];
    let signer_keys = Keys { current: pair(), next: pair(), threshold: json!("2") };
    let committee = court.world.organization(&Profile { signer_keys, ..profile() });
    assert_eq!(court.call(&committee).label(), "not_single_signature");
}

#[test]
fn fn_dsa_passes_and_is_labelled_provisional() {
    let court = Court::new();
    let signer_keys = Keys::single(SigningKey::generate_fn_dsa(), SigningKey::generate());
    let clinic = court.world.organization(&Profile { signer_keys, ..profile() });
    let verdict = court.call(&clinic);
    assert_eq!(verdict.status(), Status::Valid, "{}", verdict.check());
    assert!(verdict.check().to_string().contains("FN-DSA-512 (provisional"));

    let (token, other) =
        (court.token(&clinic, json!({})), court.token(&clinic, json!({"jti": "x"})));
    let swapped = [token.rsplit_once('.').unwrap().0, other.rsplit_once('.').unwrap().1].join(".");
    assert_eq!(court.verify(&swapped, &caller_binding(CALLER)).label(), "bad_signature");
}

#[test]
fn an_aid_that_is_a_key_needs_no_log() {
    let mut court = Court::new();
    for key in [SigningKey::generate(), SigningKey::generate_fn_dsa()] {
        let (aid, signer_keys) = (key.basic_aid(), Keys::single(key, SigningKey::generate()));
        let mut clinic =
            court.world.organization_with(&Profile { signer_keys, ..profile() }, |drafts| {
                drafts.delsig.issuee = Some(aid.clone());
            });
        clinic.kid = court.world.server.put(
            &format!("/oobi/{aid}"),
            "application/cesr",
            court.world.locations(),
        );
        // Such a kid is waited for only briefly, as it gives no more than addresses.
        eventually("a valid verdict", || {
            court.advance(200);
            (court.call(&clinic).label() == "valid").then_some(())
        });
    }
}

#[test]
fn what_cannot_be_fetched_is_undecidable() {
    let court = Court::new();
    let mut clinic = court.organization(|_| {});
    let (said, server) = (&clinic.dossier.said, &court.world.server);
    for (evd, label) in [
        (server.url(&format!("/gone/{said}.cesr")), "dossier_unavailable"),
        (server.put(&format!("/page/{said}.cesr"), "text/html", "<html>"), "missing_evidence"),
        (
            server.put(
                &format!("/v2/{said}.cesr"),
                "application/cesr",
                r#"{"v":"KERICAAJSONAAEq."}"#,
            ),
            "unsupported",
        ),
    ] {
        let verdict = court.call_with(&clinic, json!({"evd": evd}));
        assert_eq!((verdict.status(), verdict.label()), (Status::Undecidable, label));
    }
    clinic.kid = server.url(&format!("/gone/{}", clinic.signer.aid()));
    assert_eq!(court.call(&clinic).label(), "key_unavailable");
}

#[test]
fn the_address_guard_applies_to_an_oobi() {
    let (court, elsewhere) = (Court::new(), Court::new());
    let verdict = court.call(&elsewhere.organization(|_| {}));
    assert!(
        verdict.objection().unwrap().detail.contains("not a public address"),
        "{}",
        verdict.check()
    );
    assert_eq!(elsewhere.world.server.hits("/*"), 0);
}
