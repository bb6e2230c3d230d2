//! A dossier at a limit passes, and one beyond it is undecidable. A full cache changes no verdict.

use callgate::keri::{Keys, MAX_CREDENTIALS, MAX_DEPTH, MAX_STREAM_BYTES, Seal, SigningKey, said};
use callgate::lab::vvp::{Draft, Profile};
use callgate::vvp::{Context, Verdict, schema};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::calls::{Site, identity};
use crate::court::{Court, caller_binding, profile};
use crate::explain::explain;
use crate::support::CALLER;

/// The dossier and the five credentials that it usually cites.
const USUAL: usize = 6;

fn filler(number: usize) -> Draft {
    Draft::new(schema::QVI_VLEI, Some(schema::BRAND), json!({"number": number}))
}

fn refusal(verdict: &Verdict) -> (&str, &str) {
    (verdict.label(), verdict.objection().map_or("", |objection| &objection.detail))
}

#[test]
fn depth_is_limited_and_shared_credentials_are_judged_once() {
    let court = Court::new();
    let chain = |depth: usize| {
        court.call(&court.organization(|drafts| {
            let mut top = drafts.party.issue(&filler(0), court.now);
            for level in 2..depth {
                // Followed path by path, these would be 8 to the power of the depth.
                let mut draft = filler(level);
                (0..8).for_each(|edge| draft.cite(&format!("edge{edge}"), &top, "NI2I"));
                top = drafts.party.issue(&draft, court.now);
            }
            drafts.dossier.cite("chain", &top, "NI2I");
        }))
    };
    let deepest = chain(MAX_DEPTH);
    assert_eq!(deepest.label(), "valid");
    assert!(deepest.check().to_string().lines().count() < 300);
    assert_eq!(
        refusal(&chain(MAX_DEPTH + 1)),
        ("unsupported", "it is more than 16 credentials deep")
    );
}

#[test]
fn credentials_and_edges_are_limited() {
    let court = Court::new();
    let wide = |credentials: usize, edges_each: usize| {
        court.call(&court.organization(|drafts| {
            for number in USUAL..credentials {
                let issued = drafts.party.issue(&filler(number), court.now);
                (0..edges_each).for_each(|edge| {
                    drafts.dossier.cite(&format!("e{number}x{edge}"), &issued, "NI2I")
                });
            }
        }))
    };
    assert_eq!(wide(MAX_CREDENTIALS, 1).label(), "valid");
    assert_eq!(
        refusal(&wide(MAX_CREDENTIALS + 1, 1)),
        ("unsupported", "it has over 64 credentials")
    );
    assert_eq!(refusal(&wide(USUAL + 1, 256)), ("unsupported", "it has more than 256 edges"));
}

#[test]
fn sizes_are_limited() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    let padded = |size: usize| {
        let mut stream = clinic.dossier.stream().into_bytes();
        stream.resize(size, b'\n');
        let evd = court.world.server.put(
            &format!("/{size}/{}.cesr", clinic.dossier.said),
            "application/cesr",
            stream,
        );
        court.call_with(&clinic, json!({"evd": evd}))
    };
    assert_eq!(
        refusal(&padded(MAX_STREAM_BYTES + 1)),
        ("dossier_unavailable", "the answer is larger than 4194304 bytes")
    );
    assert_eq!(padded(MAX_STREAM_BYTES).label(), "valid");
    let long = format!("{}?{}", clinic.evd, "a".repeat(2048));
    assert_eq!(
        refusal(&court.call_with(&clinic, json!({"evd": long}))),
        ("malformed", "kid or evd is over 2048 bytes")
    );
}

#[test]
fn a_logo_over_its_limit_is_left_out_of_a_valid_card() {
    let site = Site::new();
    let clinic = site.with_logo("large", &vec![0; (1 << 20) + 1]);
    let (status, text) = explain(&site, identity(&clinic), &[]);
    assert!(status == 0 && text.contains("larger than 1048576 bytes"), "{text}");
}

#[test]
fn the_keys_that_are_tried_for_a_passport_are_limited() {
    let court = Court::new();
    for (count, label) in [(4, "valid"), (5, "unsupported")] {
        let current = (0..count).map(|_| SigningKey::generate()).collect();
        let signer_keys = Keys { current, ..Keys::generate() };
        let mut clinic = court.world.organization(&Profile { signer_keys, ..profile() });
        clinic.signer.keys.current.reverse();
        assert_eq!(court.call(&clinic).label(), label);
    }
}

#[test]
fn what_is_compared_for_each_call_is_limited() {
    let court = Court::new();
    let calendars = |count| json!(vec!["DTSTART:20200101T000000Z"; count]);
    for (second, label) in [(16, "valid"), (17, "unsupported")] {
        let found = court.label(|drafts| {
            drafts.alloc.attributes["c_ical"] = calendars(16);
            drafts.delsig.attributes["c_ical"] = calendars(second);
        });
        assert_eq!(found, label);
    }
    for (count, label) in [(64, "valid"), (65, "unsupported")] {
        let goals = json!(vec!["inform"; count]);
        assert_eq!(court.label(|drafts| drafts.delsig.attributes["c_goal"] = goals.clone()), label);
        assert_eq!(court.label(|drafts| drafts.brand.attributes["goals"] = goals.clone()), label);
    }
    let clinic = court.organization(|_| {});
    for (size, label) in [(256, "valid"), (257, "malformed")] {
        let card = vec!["FN:Example Clinic"; size];
        assert_eq!(court.call_with(&clinic, json!({"card": card})).label(), label);
        assert_eq!(court.call_with(&clinic, json!({"goal": "g".repeat(size)})).label(), label);
    }
}

#[test]
fn more_dossiers_than_fit_in_memory_get_their_verdicts_and_a_revocation_still_counts() {
    let mut court = Court::new();
    // Each weighs over 8 MiB.
    let heavy = || {
        court.organization(|drafts| drafts.dossier.attributes["x"] = json!(vec![json!({}); 7000]))
    };
    let mut clinics = [(); 10].map(|()| heavy());
    assert_eq!(clinics.each_ref().map(|clinic| court.call(clinic).label()), ["valid"; 10]);
    let kept = court.verifier.dossier_stats();
    assert!(kept.entries < 10 && (32 << 20..=64 << 20).contains(&kept.bytes), "{kept:?}");

    for clinic in clinics.iter_mut().step_by(3) {
        clinic.allocator.revoke(&clinic.delsig, court.now);
        court.world.publish(&clinic.allocator.controller);
    }
    court.advance(121);
    for (index, clinic) in clinics.iter().enumerate() {
        assert_eq!(court.call(clinic).label(), if index % 3 == 0 { "revoked" } else { "valid" });
    }
}

#[test]
fn more_signers_than_fit_in_memory_get_their_verdicts() {
    let court = Court::new();
    let mut clinic = court.organization(|_| {});
    // The log then weighs over 1 MiB, at each URL that serves it.
    for _ in 0..10 {
        let seal = Seal { subject: "x".repeat(60_000), number: 0, said: said::digest(b"x") };
        clinic.signer.seal(&seal, court.now);
    }
    let kid = court.world.publish(&clinic.signer);
    for copy in 0..16 {
        clinic.kid = format!("{kid}?{copy}");
        assert_eq!(court.call(&clinic).label(), "valid");
    }
    let kept = court.verifier.signer_stats();
    assert!(kept.entries < 16 && (8 << 20..=16 << 20).contains(&kept.bytes), "{kept:?}");
}

#[test]
fn only_so_many_retired_keys_are_tried_in_hindsight() {
    let mut court = Court::new();
    let days_ago = |days: i64| Timestamp::now() - SignedDuration::from_hours(24 * days);
    let clinic = court.world.organization(&Profile { issued_at: days_ago(30), ..profile() });
    let mut signer = clinic.signer.clone();
    court.now = days_ago(20);
    for (rotations, label) in [(64, "valid"), (1, "bad_signature")] {
        (0..rotations).for_each(|_| signer.rotate(signer.keys.advanced(), days_ago(10)));
        court.world.publish(&signer);
        let context = Context { present: Some(Timestamp::now()), ..court.context() };
        let (token, binding) = (court.token(&clinic, json!({})), caller_binding(CALLER));
        let verdict = court.runtime.block_on(court.verifier.verify(&token, &binding, &context));
        assert_eq!(verdict.label(), label);
    }
}
