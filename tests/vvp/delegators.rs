//! Signers with delegated AIDs, whose keys stand only while their delegators approve of them.

use callgate::keri::{Controller, Keys, SigningKey, location_reply, signature_checks};
use callgate::lab::vvp::Organization;
use callgate::lab::web::Reply;
use callgate::vvp::{Context, Status};
use futures_util::FutureExt;
use jiff::Timestamp;
use serde_json::json;

use crate::court::{Court, caller_binding};
use crate::support::{CALLER, eventually};

const CESR: &str = "application/cesr";

/// An organization whose signer is a delegate of `delegator`. Its `kid` serves the logs as they are
/// now, those of `above` among them, whatever the witnesses learn later.
fn delegated(court: &Court, delegator: &mut Controller, above: &str) -> Organization {
    let mut signer = court.world.controller(Keys::generate(), Some(delegator.aid()));
    delegator.approve(&mut signer, court.now);
    let mut clinic = court.organization(|drafts| drafts.delsig.issuee = Some(signer.aid().into()));
    court.world.publish(delegator);
    court.world.publish(&signer);
    let stream = [above, delegator.text(), signer.text(), &court.world.locations()].concat();
    clinic.kid = court.world.server.put(&format!("/own/{}", signer.aid()), CESR, stream);
    clinic.signer = signer;
    clinic
}

/// The owner's rotation displaces whatever a thief has sealed since.
fn recover(court: &Court, owner: &mut Controller) {
    owner.rotate(owner.keys.advanced(), court.now);
    court.world.publish(owner);
}

fn silence(court: &Court, aid: &str) {
    for witness in 0..3 {
        court.world.server.set(&format!("/{witness}/oobi/{aid}/witness"), Reply::status(503));
    }
}

#[test]
fn a_signer_falls_when_its_delegator_recovers_from_approving_it() {
    let mut court = Court::new();
    let mut owner = court.world.controller(Keys::generate(), None);
    let thief = delegated(&court, &mut owner.clone(), "");
    assert_eq!(court.call(&thief).label(), "valid");

    recover(&court, &mut owner);
    court.advance(120);
    let verdict = court.call(&thief);
    assert_eq!((verdict.label(), verdict.card()), ("retired_key", None));
    assert!(verdict.check().to_string().contains("delegator has recovered"));
    silence(&court, owner.aid());
    court.advance(120);
    assert_eq!(court.call(&thief).status(), Status::Invalid);
}

#[test]
fn a_first_call_and_an_explanation_see_a_recovery_that_the_kid_hides() {
    let mut court = Court::new();
    let mut owner = court.world.controller(Keys::generate(), None);
    let thief = delegated(&court, &mut owner.clone(), "");
    recover(&court, &mut owner);
    assert_eq!(court.call(&thief).label(), "retired_key");
    court.configure("");
    assert_eq!(court.answer(&thief, json!({})).label(), "retired_key");

    court.configure("");
    let (token, binding) = (court.token(&thief, json!({})), caller_binding(CALLER));
    let present = Some(court.now + jiff::SignedDuration::from_hours(1));
    let context = Context { present, ..court.context() };
    let verdict = court.runtime.block_on(court.verifier.verify(&token, &binding, &context));
    assert_eq!(verdict.label(), "retired_key");
}

#[test]
fn a_recovery_counts_from_any_height() {
    let court = Court::new();
    let mut top = court.world.controller(Keys::generate(), None);
    let (mut stolen, mut middle) =
        (top.clone(), court.world.controller(Keys::generate(), Some(top.aid())));
    stolen.approve(&mut middle, court.now);
    let thief = delegated(&court, &mut middle, stolen.text());
    recover(&court, &mut top);
    assert_eq!(court.call(&thief).status(), Status::Invalid);
}

#[test]
fn a_delegators_honest_rotation_and_later_approvals_are_harmless() {
    let mut court = Court::new();
    let mut delegator = court.world.controller(Keys::generate(), None);
    let first = delegated(&court, &mut delegator, "");
    assert_eq!(court.call(&first).label(), "valid");
    delegator.rotate(delegator.keys.advanced(), court.now);
    let second = delegated(&court, &mut delegator, "");
    for seconds in [0, 120] {
        court.advance(seconds);
        assert_eq!([&first, &second].map(|clinic| court.call(clinic).label()), ["valid"; 2]);
    }

    let (token, binding) = (court.token(&second, json!({})), caller_binding(CALLER));
    let before = signature_checks();
    let verdict = court.verifier.verify(&token, &binding, &court.context()).now_or_never();
    assert_eq!((verdict.unwrap().label(), signature_checks() - before), ("valid", 1));
}

#[test]
fn a_silent_delegator_is_bridged_only_while_its_last_answer_is_fresh() {
    let mut court = Court::new();
    let mut delegator = court.world.controller(Keys::generate(), None);
    let clinic = delegated(&court, &mut delegator, "");
    assert_eq!(court.call(&clinic).label(), "valid");
    silence(&court, delegator.aid());
    court.advance(100);
    assert_eq!(court.call(&clinic).label(), "valid");
    court.advance(20);
    let verdict = court.call(&clinic);
    assert_eq!((verdict.label(), verdict.card()), ("revocation_unchecked", None));
    assert!(verdict.check().to_string().contains(delegator.aid()));
    court.world.publish(&delegator);
    court.advance(100);
    assert_eq!(court.call(&clinic).label(), "valid");
}

#[test]
fn a_delegators_address_may_come_with_the_dossier_and_cannot_be_withheld() {
    let mut court = Court::new();
    let witness = SigningKey::generate();
    let mut delegator =
        Controller::incept(Keys::generate(), std::slice::from_ref(&witness), None, court.now);
    let clinic = delegated(&court, &mut delegator, "");
    let server = &court.world.server;
    server.put(
        &format!("/apart/oobi/{}/witness", delegator.aid()),
        CESR,
        delegator.text().to_owned(),
    );
    assert_eq!(court.call(&clinic).label(), "revocation_unchecked");

    let address = location_reply(&witness, &server.url("/apart/"), court.now);
    // The copy without the address is known by its SAID, as a stranger's would be.
    let path = format!("/true/{}.cesr", clinic.dossier.said);
    let evd = server.put(&path, CESR, clinic.dossier.stream() + &address);
    let clinic = Organization { evd, ..clinic };
    assert_eq!(court.call(&clinic).label(), "valid");
    court.configure("");
    assert_eq!(court.call(&clinic).label(), "valid");
}

#[test]
fn a_delegator_with_no_witnesses_is_known_by_the_kid_as_a_signer_is() {
    let court = Court::new();
    let mut delegator = Controller::incept(Keys::generate(), &[], None, court.now);
    assert_eq!(court.call(&delegated(&court, &mut delegator, "")).label(), "valid");
}

#[test]
fn a_delegator_in_use_is_asked_with_no_call_to_prompt_it() {
    let mut court = Court::new();
    court.configure("freshness = \"4s\"");
    let mut delegator = court.world.controller(Keys::generate(), None);
    let clinic = delegated(&court, &mut delegator, "");
    court.runtime.block_on(async { court.verifier.start() });
    court.now = Timestamp::now();
    assert_eq!(court.call(&clinic).label(), "valid");
    let hits = || court.world.server.hits(&format!("/0/oobi/{}/witness", delegator.aid()));
    let asked = hits();
    eventually("two more refreshes", || (hits() > asked + 1).then_some(()));
}
