//! What the witnesses add: revocation, rotation, recovery and duplicity after a dossier was made.

use std::time::{Duration, Instant};

use callgate::keri::{Controller, Keys, Seal, SigningKey, location_reply};
use callgate::lab::vvp::{Issuer, Organization};
use callgate::lab::web::Reply;
use callgate::vvp::{Context, Status};
use futures_util::FutureExt;
use jiff::Timestamp;
use serde_json::json;

use crate::court::{Court, caller_binding, failed_links, verifier};
use crate::support::{CALLER, eventually};

fn revoke_delegation(court: &Court, clinic: &mut Organization) {
    clinic.allocator.revoke(&clinic.delsig, court.now);
    court.world.publish(&clinic.allocator.controller);
}

fn set_witness(court: &Court, witness: usize, aid: &str, reply: Reply) {
    court.world.server.set(&format!("/{witness}/oobi/{aid}/witness"), reply);
}

#[test]
fn the_first_use_sees_a_revocation_that_the_dossier_hides() {
    let court = Court::new();
    let (earlier, clinic) = (court.organization(|_| {}), court.organization(|_| {}));
    // The root's log has just been confirmed for another dossier.
    assert_eq!(court.call(&earlier).label(), "valid");
    court.world.roots().numbers.revoke(&clinic.tnalloc, court.now);
    court.world.publish(&court.world.roots().numbers.controller);
    let verdict = court.call(&clinic);
    assert_eq!((verdict.label(), failed_links(&verdict)), ("revoked", vec!["tnalloc".to_owned()]));
    assert_eq!(court.call(&earlier).label(), "valid");
}

#[test]
fn a_later_revocation_counts_within_the_freshness_setting() {
    let mut court = Court::new();
    let mut clinic = court.organization(|_| {});
    assert_eq!(court.call(&clinic).label(), "valid");
    revoke_delegation(&court, &mut clinic);
    court.advance(120);
    assert_eq!(court.call(&clinic).label(), "revoked");
    // Neither silence nor an old log takes it back.
    (0..3).for_each(|witness| {
        set_witness(&court, witness, clinic.allocator.aid(), Reply::status(503))
    });
    court.advance(120);
    assert_eq!(court.call(&clinic).label(), "revoked");
}

#[test]
fn a_dossier_in_use_is_refreshed_with_no_call_to_prompt_it() {
    let mut court = Court::new();
    court.configure("freshness = \"4s\"");
    let mut clinic = court.organization(|_| {});
    court.runtime.block_on(async { court.verifier.start() });
    assert_eq!(court.call(&clinic).label(), "valid");
    revoke_delegation(&court, &mut clinic);
    let path = format!("/0/oobi/{}/witness", clinic.allocator.aid());
    let asked = court.world.server.hits(&path);
    eventually("two more refreshes", || (court.world.server.hits(&path) > asked + 1).then_some(()));
    eventually("a verdict that needs no waiting", || {
        court.now = Timestamp::now();
        let (token, binding) = (court.token(&clinic, json!({})), caller_binding(CALLER));
        let _runtime = court.runtime.enter();
        let verdict = court.verifier.verify(&token, &binding, &court.context()).now_or_never()?;
        (verdict.label() == "revoked").then_some(())
    });
}

#[test]
fn an_outage_is_bridged_only_while_the_last_answer_is_fresh() {
    let mut court = Court::new();
    let clinic = court.organization(|_| {});
    assert_eq!(court.call(&clinic).label(), "valid");
    (0..3).for_each(|witness| set_witness(&court, witness, clinic.party.aid(), Reply::status(503)));
    court.advance(100);
    assert_eq!(court.call(&clinic).label(), "valid");
    court.advance(20);
    let verdict = court.call(&clinic);
    assert_eq!(
        (verdict.status(), verdict.label(), verdict.card()),
        (Status::Undecidable, "revocation_unchecked", None)
    );
    court.world.publish(&clinic.party.controller);
    court.advance(100);
    assert_eq!(court.call(&clinic).label(), "valid");
}

/// Two of the three witnesses receipt an event, so any two know of it.
#[test]
fn enough_witnesses_must_answer_with_the_log() {
    let court = Court::new();
    let other = Reply::ok("application/cesr", court.world.issuer().controller.text());
    for (replies, label) in [
        (vec![Reply::hang()], "valid"),
        (vec![Reply::status(404), Reply::status(500)], "revocation_unchecked"),
        (vec![Reply::ok("application/cesr", ""); 3], "revocation_unchecked"),
        (vec![other; 3], "revocation_unchecked"),
    ] {
        let clinic = court.organization(|_| {});
        replies
            .into_iter()
            .enumerate()
            .for_each(|(witness, reply)| set_witness(&court, witness, clinic.party.aid(), reply));
        assert_eq!(court.call(&clinic).label(), label);
    }
    let mut behind = None;
    let mut clinic = court.organization(|drafts| behind = Some(drafts.party.controller.clone()));
    let before = Reply::ok("application/cesr", clinic.allocator.controller.text());
    revoke_delegation(&court, &mut clinic);
    set_witness(&court, 0, clinic.allocator.aid(), before);
    assert_eq!(court.call(&clinic).label(), "revoked");

    let clinic = court.organization(|drafts| behind = Some(drafts.party.controller.clone()));
    court.world.publish(&behind.unwrap());
    assert_eq!(court.call(&clinic).label(), "revocation_unchecked");
}

#[test]
fn silent_witnesses_hold_a_call_until_its_deadline_only() {
    let court = Court::new();
    let clinic = court.organization(|_| {});
    (0..3).for_each(|witness| set_witness(&court, witness, clinic.party.aid(), Reply::hang()));
    let (token, binding) = (court.token(&clinic, json!({})), caller_binding(CALLER));
    eventually("the call to get as far as the witnesses", || {
        let hurried =
            Context { deadline: Instant::now() + Duration::from_millis(200), ..court.context() };
        let verdict = court.runtime.block_on(court.verifier.verify(&token, &binding, &hurried));
        assert_eq!(verdict.status(), Status::Undecidable);
        (verdict.label() == "revocation_unchecked").then_some(())
    });
}

#[test]
fn addresses_come_from_the_oobi_or_the_settings() {
    let mut court = Court::new();
    let mut lone = Issuer::new(Controller::incept(Keys::generate(), &[], None, court.now));
    let clinic = court.organization(|drafts| {
        let extra = lone.issue(&drafts.delsig, court.now);
        drafts.dossier.cite("extra", &extra, "NI2I");
    });
    court.world.publish(&lone.controller);
    assert!(court.call(&clinic).objection().unwrap().detail.contains("it has no witnesses"));
    let for_lone = format!("[vvp.witnesses]\n{:?} = \"http://NET.40:5631/1\"\n", lone.aid());
    court.configure(&for_lone);
    assert_eq!(court.call(&clinic).label(), "valid");

    let mut clinic = clinic;
    clinic.kid = court.world.server.put(
        &format!("/bare/{}", clinic.signer.aid()),
        "application/cesr",
        clinic.signer.text(),
    );
    court.configure(&for_lone);
    assert_eq!(court.call(&clinic).label(), "key_unavailable");
    let witness = clinic.signer.text().split_once(r#""b":[""#).unwrap().1[..44].to_owned();
    court.configure(&format!("{for_lone}{witness:?} = \"http://NET.40:5631/0/\""));
    assert_eq!(court.call(&clinic).label(), "valid");
}

#[test]
fn a_rotation_takes_effect_at_once_and_for_good() {
    let mut court = Court::new();
    let mut clinic = court.organization(|_| {});
    assert_eq!(court.call(&clinic).label(), "valid");
    let before = clinic.signer.clone();
    clinic.signer.rotate(clinic.signer.keys.advanced(), court.now);
    court.world.publish(&clinic.signer);
    assert_eq!(court.call(&clinic).label(), "valid");

    // Whoever kept the old key serves the old log, at an address of their own.
    let stream = [before.text(), &court.world.locations()].concat();
    clinic.kid =
        court.world.server.put(&format!("/thief/{}", before.aid()), "application/cesr", stream);
    clinic.signer = before;
    assert_eq!(court.call(&clinic).label(), "retired_key");
    court.configure("");
    assert_eq!(court.call(&clinic).label(), "retired_key");
}

#[test]
fn an_issuers_rotation_is_harmless_and_its_recovery_is_not() {
    let court = Court::new();
    let mut clinic = court.organization(|_| {});
    clinic.party.controller.rotate(clinic.party.controller.keys.advanced(), court.now);
    court.world.publish(&clinic.party.controller);
    assert_eq!(court.call(&clinic).label(), "valid");

    let mut owner = None;
    let stolen = court.organization(|drafts| owner = Some(drafts.party.controller.clone()));
    let mut owner = owner.unwrap();
    owner.rotate(owner.keys.advanced(), court.now);
    court.world.publish(&owner);
    let verdict = court.call(&stolen);
    assert!(verdict.objection().unwrap().detail.contains("recovered"), "{}", verdict.check());
    assert_eq!(verdict.status(), Status::Invalid);
}

#[test]
fn a_history_that_the_witnesses_contradict_is_duplicity() {
    let court = Court::new();
    let mut fork = None;
    let clinic = court.organization(|drafts| fork = Some(drafts.party.controller.clone()));
    let mut fork = fork.unwrap();
    fork.seal(&Seal { subject: "other".into(), number: 0, said: "other".into() }, court.now);
    court.world.publish(&fork);
    assert_eq!(court.call(&clinic).label(), "duplicity");
}

#[test]
fn a_reload_keeps_what_is_known() {
    let mut court = Court::new();
    let clinic = court.organization(|_| {});
    assert_eq!(court.call(&clinic).label(), "valid");
    court.verifier = verifier(&court.rig, &court.world.trust_settings(), Some(&court.verifier));
    assert_eq!((court.call(&clinic).label(), court.world.server.hits("/dossiers/*")), ("valid", 1));
}

#[test]
fn a_strangers_copy_of_a_dossier_cannot_hide_where_its_witnesses_are() {
    let mut court = Court::new();
    let witness = SigningKey::generate();
    let witnesses = std::slice::from_ref(&witness);
    let mut far = Issuer::new(Controller::incept(Keys::generate(), witnesses, None, court.now));
    let clinic = court.organization(|drafts| {
        drafts.dossier.cite("extra", &far.issue(&drafts.delsig, court.now), "NI2I");
    });
    court.world.publish(&far.controller);
    let serve = |folder: &str, addresses: String| {
        let path = format!("/{folder}/{}.cesr", clinic.dossier.said);
        court.world.server.put(&path, "application/cesr", clinic.dossier.stream() + &addresses)
    };
    let copy = serve("copies", String::new());
    serve("dossiers", location_reply(&witness, &court.world.server.url("/1"), court.now));
    let stranger = court.organization(|_| {});
    assert_eq!(court.call_with(&stranger, json!({"evd": copy})).label(), "signer_not_authorized");
    assert_eq!(court.call(&clinic).label(), "valid");

    // Nor is a witness lost that has moved since the dossier was read.
    set_witness(&court, 1, far.aid(), Reply::status(404));
    let later = court.now + jiff::SignedDuration::from_secs(1);
    serve("dossiers", location_reply(&witness, &court.world.server.url("/2"), later));
    court.advance(120);
    assert_eq!(court.call(&clinic).label(), "valid");
}
