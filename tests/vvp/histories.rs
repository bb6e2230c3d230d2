//! Logs that prove themselves and are not the true history, from a host that a thief controls.

use callgate::keri::{Controller, Keys, Seal, SigningKey, location_reply};
use callgate::lab::vvp::{Issuer, Organization};
use callgate::lab::web::Reply;

use crate::court::{Court, verifier};

const CESR: &str = "application/cesr";

fn serve_kid(court: &Court, clinic: &mut Organization, parts: &[&str]) {
    let path = format!("/own/{}", clinic.signer.aid());
    clinic.kid = court.world.server.put(&path, CESR, parts.concat());
}

/// Moves an AID to one new witness, which serves its log. Returns that witness's address reply.
fn move_away(court: &Court, controller: &mut Controller, keys: Keys) -> String {
    let witness = SigningKey::generate();
    controller.rotate_witnesses(keys, (3, std::slice::from_ref(&witness)), court.now);
    location_reply(&witness, &court.world.server.url("/new/"), court.now)
}

fn publish_at_new_witness(court: &Court, controller: &Controller) {
    let path = format!("/new/oobi/{}/witness", controller.aid());
    court.world.server.put(&path, CESR, controller.text());
}

/// Rotates twice, and returns the log as it was before with the key that is now retired.
fn retire_a_key(court: &Court, owner: &mut Controller) -> (Controller, Keys) {
    let before = owner.clone();
    owner.rotate(owner.keys.advanced(), court.now);
    let retired = Keys::single(owner.keys.current[0].clone(), SigningKey::generate());
    owner.rotate(owner.keys.advanced(), court.now);
    court.world.publish(owner);
    (before, retired)
}

#[test]
fn an_oobi_cannot_choose_the_one_witness_that_is_behind() {
    let court = Court::new();
    let mut clinic = court.organization(|_| {});
    let (before, mut owner) = (clinic.signer.text().to_owned(), clinic.signer.clone());
    owner.rotate(owner.keys.advanced(), court.now);
    court.world.publish(&owner);
    court.world.server.put(&format!("/0/oobi/{}/witness", owner.aid()), CESR, before.clone());
    let locations = court.world.locations();
    let first = &locations[..locations.len() / 3];
    serve_kid(&court, &mut clinic, &[&before, first]);
    let verdict = court.call(&clinic);
    assert_eq!(verdict.label(), "key_unavailable", "{}", verdict.check());
}

#[test]
fn a_retired_key_cannot_rotate_the_witnesses_away() {
    for (own_witness, with_addresses, label) in [
        (false, true, "duplicity"),
        (true, true, "duplicity"),
        (false, false, "key_unavailable"),
        (true, false, "key_unavailable"),
    ] {
        let court = Court::new();
        let mut clinic = court.organization(|_| {});
        let (mut fork, retired) = retire_a_key(&court, &mut clinic.signer);
        let mut addresses = if with_addresses { court.world.locations() } else { String::new() };
        match own_witness {
            true => addresses += &move_away(&court, &mut fork, retired),
            false => fork.rotate_witnesses(retired, (3, &[]), court.now),
        }
        publish_at_new_witness(&court, &fork);
        serve_kid(&court, &mut clinic, &[fork.text(), &addresses]);
        clinic.signer = fork;
        assert_eq!(court.call(&clinic).label(), label, "{own_witness} {with_addresses}");
    }
}

#[test]
fn a_roots_retired_key_issues_nothing() {
    let mut court = Court::new();
    let mut root = court.world.controller(Keys::generate(), None);
    let (mut fork, retired) = retire_a_key(&court, &mut root);
    let address = move_away(&court, &mut fork, retired);
    let mut fork = Issuer::new(fork);
    let mut thief = court.organization(|drafts| {
        drafts.dossier.cite("tnalloc", &fork.issue(&drafts.tnalloc, court.now), "I2I");
    });
    publish_at_new_witness(&court, &fork.controller);
    let log = thief.signer.text().to_owned();
    serve_kid(&court, &mut thief, &[&log, &court.world.locations(), &address]);
    trust_for_numbers(&mut court, root.aid());
    assert_eq!(court.call(&thief).label(), "duplicity");
}

#[test]
fn an_honest_change_of_witnesses_is_accepted() {
    let mut court = Court::new();
    let mut clinic = court.organization(|_| {});
    let keys = clinic.signer.keys.advanced();
    let address = move_away(&court, &mut clinic.signer, keys);
    publish_at_new_witness(&court, &clinic.signer);
    let log = clinic.signer.text().to_owned();
    serve_kid(&court, &mut clinic, &[&log, &court.world.locations(), &address]);
    assert_eq!(court.call(&clinic).label(), "valid");

    for witness in 0..3 {
        let path = format!("/{witness}/oobi/{}/witness", clinic.signer.aid());
        court.world.server.set(&path, Reply::status(404));
    }
    court.configure("");
    assert_eq!(court.call(&clinic).label(), "key_unavailable");
    court.rig.write("signer.cesr", log);
    court.configure("logs = [\"signer.cesr\"]");
    assert_eq!(court.call(&clinic).label(), "valid");
}

fn trust_for_numbers(court: &mut Court, root: &str) {
    let usual = court.world.roots().numbers.aid().to_owned();
    let settings = court.world.trust_settings().replace(&usual, root);
    court.verifier = verifier(&court.rig, &settings, None);
}

#[test]
fn a_delegate_falls_when_its_root_recovers_from_approving_it() {
    let mut court = Court::new();
    let mut root = court.world.controller(Keys::generate(), None);
    let mut stolen = root.clone();
    let mut delegate = court.world.controller(Keys::generate(), Some(root.aid()));
    stolen.approve(&mut delegate, court.now);
    let mut delegate = Issuer::new(delegate);
    let thief = court.organization(|drafts| {
        drafts.dossier.cite("tnalloc", &delegate.issue(&drafts.tnalloc, court.now), "I2I");
    });
    court.world.publish(&delegate.controller);
    court.world.publish(&stolen);
    let path = format!("/dossiers/{}.cesr", thief.dossier.said);
    court.world.server.put(&path, CESR, thief.dossier.stream() + stolen.text());
    trust_for_numbers(&mut court, root.aid());
    assert_eq!(court.call(&thief).label(), "valid");

    root.rotate(root.keys.advanced(), court.now);
    court.world.publish(&root);
    court.advance(120);
    assert_eq!(court.call(&thief).label(), "revoked");
    trust_for_numbers(&mut court, root.aid());
    assert_eq!(court.call(&thief).label(), "revoked");
}

#[test]
fn a_delegated_recovery_outranks_a_longer_stolen_history() {
    let mut court = Court::new();
    let mut delegator = court.world.controller(Keys::generate(), None);
    let mut owner = court.world.controller(Keys::generate(), Some(delegator.aid()));
    delegator.approve(&mut owner, court.now);
    let mut clinic = court.organization(|drafts| drafts.delsig.issuee = Some(owner.aid().into()));
    let mut thief = owner.clone();
    thief.rotate(thief.keys.advanced(), court.now);
    delegator.approve(&mut thief, court.now);
    thief.seal(&Seal { subject: "any".into(), number: 0, said: "any".into() }, court.now);
    court.world.publish(&delegator);
    court.world.publish(&thief);
    clinic.signer = thief.clone();
    serve_kid(&court, &mut clinic, &[delegator.text(), thief.text(), &court.world.locations()]);
    assert_eq!(court.call(&clinic).label(), "valid");

    // After the recovery the stolen key is no longer enough to sign.
    let committed = owner.keys.advanced();
    let current = vec![committed.current[0].clone(), SigningKey::generate()];
    let threshold = serde_json::json!(["1/2", "1/2"]);
    let next = vec![SigningKey::generate(), SigningKey::generate()];
    owner.rotate(Keys { current, next, threshold }, court.now);
    delegator.approve(&mut owner, court.now);
    for witness in 0..3 {
        let path = format!("/{witness}/oobi/{}/witness", owner.aid());
        court.world.server.put(&path, CESR, [delegator.text(), owner.text()].concat());
    }
    court.advance(120);
    assert_eq!(court.call(&clinic).label(), "not_single_signature");
    court.advance(120);
    assert_eq!(court.call(&clinic).label(), "not_single_signature");
}

#[test]
fn former_witnesses_are_asked_within_a_limit() {
    for (changes, label) in [(3, "valid"), (4, "key_unavailable")] {
        let court = Court::new();
        let mut clinic = court.organization(|_| {});
        let mut addresses = court.world.locations();
        for change in 0..changes {
            let (witness, keys) = (SigningKey::generate(), clinic.signer.keys.advanced());
            addresses += &location_reply(&witness, &court.world.server.url("/new/"), court.now);
            let cut = if change == 0 { 3 } else { 1 };
            clinic.signer.rotate_witnesses(keys, (cut, &[witness]), court.now);
        }
        publish_at_new_witness(&court, &clinic.signer);
        let log = clinic.signer.text().to_owned();
        serve_kid(&court, &mut clinic, &[&log, &addresses]);
        assert_eq!(court.call(&clinic).label(), label);
    }
}
