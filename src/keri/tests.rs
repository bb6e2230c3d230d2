//! Key event logs, made by [`Controller`] and then bent.

use std::sync::Arc;

use jiff::Timestamp;
use serde_json::json;

use super::event::{MAX_EVENT_BYTES, MAX_KEYS};
use super::logs::MAX_DELEGATION_DEPTH;
use super::*;

const NOW: Timestamp = Timestamp::UNIX_EPOCH;

fn plain() -> Controller {
    Controller::incept(Keys::generate(), &[], None, NOW)
}

fn delegate_of(delegator: &mut Controller) -> Controller {
    let mut delegate = Controller::incept(Keys::generate(), &[], Some(delegator.aid()), NOW);
    delegator.approve(&mut delegate, NOW);
    delegate
}

fn rotated(controller: &Controller) -> Controller {
    let mut controller = controller.clone();
    controller.rotate(controller.keys.advanced(), NOW);
    controller
}

fn seal(name: &str) -> Seal {
    Seal { subject: name.to_owned(), number: 0, said: said::digest(name.as_bytes()) }
}

fn sealing(controller: &Controller, name: &str) -> Controller {
    let mut controller = controller.clone();
    controller.seal(&seal(name), NOW);
    controller
}

fn keys(count: usize) -> Vec<SigningKey> {
    (0..count).map(|_| SigningKey::generate()).collect()
}

fn judge_on(known: &[&Arc<Log>], aid: &str, texts: &[&str]) -> Result<Arc<Log>, Fault> {
    let known = |aid: &str| known.iter().find(|log| log.aid() == aid).map(|log| Arc::clone(log));
    Logs::judge(&Stream::parse(texts.concat().as_bytes())?, &known).get(aid).cloned()
}

fn judge(aid: &str, texts: &[&str]) -> Result<Arc<Log>, Fault> {
    judge_on(&[], aid, texts)
}

fn refusal(aid: &str, texts: &[&str]) -> (FaultKind, String) {
    let fault = judge(aid, texts).unwrap_err();
    (fault.kind, fault.text)
}

/// Each message with its attachments.
fn messages(text: &str) -> Vec<String> {
    text.split(r#"{"v":"#).skip(1).map(|rest| format!(r#"{{"v":{rest}"#)).collect()
}

#[test]
fn order_and_repeats_mean_nothing() {
    let mut root = plain();
    let mut child = delegate_of(&mut root);
    child = rotated(&sealing(&child, "a"));
    root.approve(&mut child, NOW);
    let mut all = messages(&[root.text(), child.text(), child.text()].concat());
    for seed in 0..10 {
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        let log = judge(child.aid(), &[&all.concat()]).unwrap();
        assert_eq!((log.last(), log.anchor(&seal("a"))), (2, Some(1)));
        assert_eq!(log.state().keys[0].as_str(), child.keys.current[0].public());
    }
}

#[test]
fn a_rotation_needs_the_keys_that_were_committed_to() {
    let mut thief = plain();
    thief.rotate(Keys::single(thief.keys.current[0].clone(), SigningKey::generate()), NOW);
    assert!(refusal(thief.aid(), &[thief.text()]).1.contains("committed to"));
}

#[test]
fn a_repeated_signature_counts_once() {
    let weighted =
        Keys { current: keys(3), next: keys(3), threshold: json!(["1/2", "1/2", "1/2"]) };
    let group = Controller::incept(weighted, &[], None, NOW);
    let (body, attached) = group.text().split_once("}-AAD").unwrap();
    let (first, second) = (&attached[..88], &attached[88..176]);
    let log = judge(group.aid(), &[body, "}-AAC", first, second]).unwrap();
    assert_eq!(log.state().sole_signers().count(), 0);
    assert!(refusal(group.aid(), &[body, "}-AAC", first, first]).1.contains("threshold"));
    // Two copies of an event pool their signatures.
    assert!(judge(group.aid(), &[body, "}-AAB", first, body, "}-AAB", second]).is_ok());
}

#[test]
fn an_event_needs_its_witnesses() {
    let witnessed = Controller::incept(Keys::generate(), &keys(3), None, NOW);
    let (signed, receipts) = witnessed.text().rsplit_once("-BAD").unwrap();
    assert!(judge(witnessed.aid(), &[signed, "-BAC", &receipts[..176]]).is_ok());
    let (_, text) = refusal(witnessed.aid(), &[signed, "-BAB", &receipts[..88]]);
    assert!(text.contains("1 of 2 witness receipts"), "{text}");
}

#[test]
fn a_delegate_needs_its_delegator() {
    let mut root = plain();
    let before = root.clone();
    let child = delegate_of(&mut root);
    assert!(judge(child.aid(), &[child.text(), root.text()]).is_ok());
    assert_eq!(refusal(child.aid(), &[child.text()]).0, FaultKind::Missing);
    assert!(refusal(child.aid(), &[child.text(), before.text()]).1.contains("not approved"));
    let unapproved = rotated(&child);
    assert!(refusal(child.aid(), &[unapproved.text(), root.text()]).1.contains("not approved"));
}

#[test]
fn a_recovery_displaces_interactions_and_their_seals() {
    let start = plain();
    let (stolen, recovered) = (sealing(&sealing(&start, "a"), "b"), rotated(&start));
    let (aid, stolen, recovered) = (start.aid(), stolen.text(), recovered.text());
    let (before, after) = (judge(aid, &[stolen]).unwrap(), judge(aid, &[recovered]).unwrap());
    assert!(after.is_ahead_of(&before));
    for log in [
        judge(aid, &[stolen, recovered]),
        judge_on(&[&before], aid, &[recovered]),
        judge_on(&[&after], aid, &[stolen]),
    ] {
        let log = log.unwrap();
        assert_eq!((log.last(), log.state().since, log.anchor(&seal("a"))), (1, 1, None));
    }
}

#[test]
fn two_histories_are_duplicity() {
    let start = plain();
    let late_rotation = rotated(&sealing(&start, "a"));
    for (one, other) in [
        (sealing(&start, "a"), sealing(&start, "b")),
        (rotated(&start), rotated(&start)),
        (late_rotation, rotated(&start)),
    ] {
        let (aid, one, other) = (start.aid(), one.text(), other.text());
        assert_eq!(refusal(aid, &[one, other]).0, FaultKind::Duplicity);
        let first = judge(aid, &[one]).unwrap();
        assert_eq!(judge_on(&[&first], aid, &[other]).unwrap_err().kind, FaultKind::Duplicity);
    }
}

#[test]
fn a_delegated_rotation_yields_to_one_approved_later() {
    let mut root = plain();
    let child = delegate_of(&mut root);
    let (mut first, mut second) = (rotated(&child), rotated(&child));
    root.approve(&mut first, NOW);
    root.approve(&mut second, NOW);
    let known = judge(child.aid(), &[root.text(), first.text()]).unwrap();
    let settled = judge(child.aid(), &[root.text(), second.text()]).unwrap();
    for log in [
        judge(child.aid(), &[root.text(), first.text(), second.text()]),
        judge_on(&[&known], child.aid(), &[root.text(), second.text()]),
        judge_on(&[&settled], child.aid(), &[root.text(), first.text()]),
    ] {
        assert_eq!(log.unwrap().said(1), settled.said(1));
    }
}

#[test]
fn an_approval_lapses_when_the_delegator_recovers() {
    let mut root = plain();
    let recovered = rotated(&root);
    let child = delegate_of(&mut root);
    let known = judge(child.aid(), &[root.text(), child.text()]).unwrap();
    assert!(judge_on(&[&known], child.aid(), &[recovered.text(), child.text()]).is_err());
}

#[test]
fn a_known_log_never_gets_shorter() {
    let start = plain();
    let known = judge(start.aid(), &[rotated(&start).text()]).unwrap();
    assert_eq!(judge_on(&[&known], start.aid(), &[start.text()]).unwrap().last(), 1);
}

#[test]
fn a_gap_is_missing_evidence() {
    let controller = sealing(&sealing(&plain(), "a"), "b");
    let all = messages(controller.text());
    assert_eq!(refusal(controller.aid(), &[&all[0], &all[2]]).0, FaultKind::Missing);
}

#[test]
fn a_log_may_use_fn_dsa() {
    let next = SigningKey::generate_fn_dsa();
    let start = Controller::incept(Keys::single(SigningKey::generate(), next), &[], None, NOW);
    let log = judge(start.aid(), &[sealing(&rotated(&start), "a").text()]).unwrap();
    assert_eq!(log.state().keys[0].algorithm(), Algorithm::FnDsa512);
}

#[test]
fn only_a_witness_says_where_it_is() {
    let (witness, stranger) = (SigningKey::generate(), SigningKey::generate());
    let reply = location_reply(&witness, "http://127.0.0.1:1/", NOW);
    assert_eq!(Stream::parse(reply.as_bytes()).unwrap().locations[0].url, "http://127.0.0.1:1/");
    for forged in
        [reply.replace(":1/", ":2/"), reply.replace(&witness.basic_aid(), &stranger.basic_aid())]
    {
        assert_eq!(Stream::parse(forged.as_bytes()).unwrap().locations, []);
    }
}

#[test]
fn another_version_or_encoding_is_unsupported_even_beside_a_sound_log() {
    let sound = plain().text().as_bytes().to_vec();
    let version_2 = br#"{"v":"KERICAACAAJSONAAAa."}"#;
    let streams = [
        version_2.to_vec(),
        [&sound, &version_2[..]].concat(),
        [b"-_AAACAA", &sound[..]].concat(),
        b"\xad\x61vqKERI10CBOR000000_".to_vec(),
        [&sound, &b"\xf8\x00\x01"[..]].concat(),
    ];
    for stream in streams {
        assert_eq!(Stream::parse(&stream).unwrap_err().kind, FaultKind::Unsupported);
    }
}

#[test]
fn what_is_beyond_a_limit_is_unsupported() {
    let mut chain = vec![plain()];
    for level in 0..=MAX_DELEGATION_DEPTH {
        let next = delegate_of(&mut chain[level]);
        chain.push(next);
    }
    let texts: Vec<&str> = chain.iter().map(Controller::text).collect();
    assert!(judge(chain[MAX_DELEGATION_DEPTH].aid(), &texts[..=MAX_DELEGATION_DEPTH]).is_ok());
    assert_eq!(refusal(chain[MAX_DELEGATION_DEPTH + 1].aid(), &texts).0, FaultKind::Unsupported);

    let many = Keys { next: keys(MAX_KEYS + 1), ..Keys::generate() };
    let many = Controller::incept(many, &[], None, NOW);
    let large = sealing(&plain(), &"a".repeat(MAX_EVENT_BYTES));
    let long = plain().text().repeat(MAX_STREAM_BYTES / 400);
    for (aid, text) in [(many.aid(), many.text()), (large.aid(), large.text()), ("", &long)] {
        assert_eq!(refusal(aid, &[text]).0, FaultKind::Unsupported);
    }
}
