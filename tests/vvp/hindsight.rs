//! Passports judged as of a past time.

use callgate::lab::vvp::{Organization, Profile};
use callgate::vvp::{Context, Verdict};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::court::{Court, caller_binding, profile};
use crate::support::CALLER;

fn days_ago(days: i64) -> Timestamp {
    Timestamp::now() - SignedDuration::from_hours(24 * days)
}

fn call_of(court: &mut Court, clinic: &Organization, days: i64) -> Verdict {
    court.now = days_ago(days);
    let context = Context { present: Some(Timestamp::now()), ..court.context() };
    let (token, binding) = (court.token(clinic, json!({})), caller_binding(CALLER));
    court.runtime.block_on(court.verifier.verify(&token, &binding, &context))
}

/// As a server would give it that keeps no first-seen times.
fn undated(log: &str) -> String {
    let mut parts = log.split("-EAB0AAAAAAAAAAAAAAAAAAAAA");
    let first = parts.next().unwrap().to_owned();
    parts.fold(first, |text, part| text + &part[38..])
}

#[test]
fn a_credential_counts_from_its_issuance_to_its_revocation() {
    let mut court = Court::new();
    let mut clinic = court.world.organization(&Profile { issued_at: days_ago(30), ..profile() });
    clinic.allocator.revoke(&clinic.delsig, days_ago(10));
    court.world.publish(&clinic.allocator.controller);
    let labels = [40, 20, 5].map(|days| call_of(&mut court, &clinic, days).label());
    assert_eq!(labels, ["bad_evidence", "valid", "revoked"]);
    let text = call_of(&mut court, &clinic, 20).check().to_string();
    assert!(text.contains("revoked: later, at") && text.contains("cannot prove when"), "{text}");

    for witness in 0..3 {
        let path = format!("/{witness}/oobi/{}/witness", clinic.allocator.aid());
        court.world.server.put(
            &path,
            "application/cesr",
            undated(clinic.allocator.controller.text()),
        );
    }
    assert_eq!(
        [20, 0].map(|days| call_of(&mut court, &clinic, days).label()),
        ["time_unknown", "revoked"]
    );
}

#[test]
fn a_key_counts_until_its_rotation() {
    let mut court = Court::new();
    let clinic = court.world.organization(&Profile { issued_at: days_ago(30), ..profile() });
    let mut signer = clinic.signer.clone();
    signer.rotate(signer.keys.advanced(), days_ago(10));
    signer.rotate(signer.keys.advanced(), days_ago(2));
    court.world.publish(&signer);
    assert_eq!(
        [20, 5].map(|days| call_of(&mut court, &clinic, days).label()),
        ["valid", "retired_key"]
    );
}

#[test]
fn a_later_revocation_does_not_redeem_what_a_thief_issued() {
    let mut court = Court::new();
    let mut owner = None;
    let profile = Profile { issued_at: days_ago(30), ..profile() };
    let clinic = court.world.organization_with(&profile, |drafts| {
        owner = Some(drafts.allocator.clone());
    });
    let mut owner = owner.unwrap();
    owner.controller.rotate(owner.controller.keys.advanced(), days_ago(10));
    for stolen in [&clinic.delsig, &clinic.dossier] {
        owner.revoke(stolen, days_ago(10));
    }
    court.world.publish(&owner.controller);
    assert_eq!(call_of(&mut court, &clinic, 20).label(), "revoked");
}

#[test]
fn a_key_does_not_count_before_its_rotation() {
    let mut court = Court::new();
    let mut clinic = court.world.organization(&Profile { issued_at: days_ago(30), ..profile() });
    clinic.signer.rotate(clinic.signer.keys.advanced(), days_ago(10));
    court.world.publish(&clinic.signer);
    let labels = [20, 5].map(|days| call_of(&mut court, &clinic, days).label());
    assert_eq!(labels, ["time_unknown", "valid"]);
}
