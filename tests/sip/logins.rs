//! A B2BUA answers a carrier's challenges in the caller's place.

use callgate::sip::digest::Digest;
use callgate::sip::{Message, Name};

use crate::sim::{A, B, Sim, edited, invite};
use crate::support::header;
use crate::{B2BUA, MASKED};

fn challenge(request: &Message, nonce: &str) -> Message {
    let mut response = B.response(request, 407);
    for algorithm in ["MD5", "SHA-256", "SHA-512-256"] {
        response.push(
            Name::ProxyAuthenticate,
            format!("Digest realm=\"b\", nonce=\"{nonce}\", qop=\"auth\", algorithm={algorithm}"),
        );
    }
    response
}

#[test]
fn a_carriers_challenge_is_answered_and_the_caller_sees_none_of_it() {
    let mut sim = Sim::new("", "login = { username = \"us\", password = \"pw\" }", B2BUA);
    let first = sim.relay(A, &invite(), B);
    sim.send(B, &challenge(&first, "n"));
    let [_, second] = sim.expect_all(B, ["ACK", "INVITE"]);
    let credentials = Digest::parse(second.header(Name::ProxyAuthorization).unwrap()).unwrap();
    assert!(credentials.proves("INVITE", "pw") && credentials.get("algorithm") == "SHA-256");
    assert_eq!((second.cseq(), second.body()), (Some((2, "INVITE")), first.body()));

    let early = sim.relay(B, &B.response(&second, 183), A);
    let mut prack = A.after_answer(&early, "PRACK", 2);
    prack.push(Name::RAck, "1 1 INVITE");
    let (received, _) = sim.round_trip(A, &prack, B, 200);
    assert_eq!(
        (received.cseq(), header(&received, Name::RAck)),
        (Some((3, "PRACK")), "1 2 INVITE".into())
    );
    let answered = sim.relay(B, &B.response(&second, 200), A);
    assert_eq!(answered.cseq(), Some((1, "INVITE")));
    assert_eq!(sim.relay(A, &A.after_answer(&answered, "ACK", 1), B).cseq(), Some((2, "ACK")));

    let bye = sim.relay(A, &A.after_answer(&answered, "BYE", 3), B);
    let again = sim.ask(B, &challenge(&bye, "m"), "BYE");
    assert_eq!((bye.cseq(), again.cseq()), (Some((4, "BYE")), Some((5, "BYE"))));
    assert_eq!(sim.relay(B, &B.response(&again, 200), A).cseq(), Some((3, "BYE")));
    sim.ends_clean();
}

#[test]
fn a_wrong_login_is_tried_once() {
    let mut sim = Sim::new("", "login = { username = \"us\", password = \"pw\" }", B2BUA);
    let first = sim.relay(A, &invite(), B);
    sim.send(B, &challenge(&first, "n"));
    let [_, second] = sim.expect_all(B, ["ACK", "INVITE"]);
    sim.ask(B, &challenge(&second, "m"), "ACK");
    sim.expect(A, "403");
    sim.ends_clean();
}

#[test]
fn no_cseq_is_used_twice_around_a_challenge() {
    let mut sim = Sim::new("", "login = { username = \"us\", password = \"pw\" }", B2BUA);
    let call = sim.establish(invite());
    let [first, second] = [2, 3].map(|cseq| sim.relay(A, &call.by_caller("INFO", cseq), B));
    let again = sim.ask(B, &challenge(&first, "n"), "INFO");
    let bye = sim.relay(A, &call.by_caller("BYE", 4), B);
    assert_eq!([first, second, again, bye].map(|sent| sent.cseq().unwrap().0), [2, 3, 4, 5]);
}

#[test]
fn each_target_in_turn_gets_its_own_login() {
    let targets = "targets = [\"sip:NET.3:5061\", \"sip:NET.3:5062\", \"sip:NET.3:5063\"]";
    let login = "\nlogin = { username = \"us\", password = \"pw\" }";
    let mut sim = Sim::new("", &[targets, login].concat(), B2BUA);
    let mut received = sim.relay(A, &invite(), B);
    for status in [407, 503, 407, 503, 407] {
        let response =
            if status == 407 { challenge(&received, "n") } else { B.response(&received, status) };
        sim.send(B, &response);
        [_, received] = sim.expect_all(B, ["ACK", "INVITE"]);
    }
    sim.relay(B, &B.response(&received, 200), A);
}

#[test]
fn a_challenged_transfer_is_reported_under_the_number_that_its_sender_gave_it() {
    let mut sim = Sim::new("", "login = { username = \"us\", password = \"pw\" }", B2BUA);
    let call = sim.establish(invite());
    let refer = sim.relay(A, &call.by_caller("REFER", 2), B);
    let again = sim.ask(B, &challenge(&refer, "n"), "REFER");
    sim.relay(B, &B.response(&again, 202), A);
    let mut notify = call.by_callee("NOTIFY", 1);
    notify.push(Name::Event, format!("refer;id={}", again.cseq().unwrap().0));
    assert_eq!(header(&sim.relay(B, &notify, A), Name::Event), "refer;id=2");
    let mut subscribe = call.by_caller("SUBSCRIBE", 3);
    subscribe.push(Name::Event, "refer;id=2");
    assert_eq!(sim.relay(A, &subscribe, B).header(Name::Event), notify.header(Name::Event));
}

const LOGIN: &str = "login = { username = \"us\", password = \"pw\" }";

/// Sends an INVITE that B challenges, and returns it as B gets it before and after.
fn challenged(sim: &mut Sim, invite: &Message) -> [Message; 2] {
    let first = sim.relay(A, invite, B);
    sim.send(B, &challenge(&first, &header(&first, Name::CSeq)));
    let [_, second] = sim.expect_all(B, ["ACK", "INVITE"]);
    [first, second]
}

#[test]
fn an_ack_has_the_credentials_of_its_invite() {
    let mut sim = Sim::new("", LOGIN, B2BUA);
    let credentials = |request: &Message| header(request, Name::ProxyAuthorization);
    let mut request = invite();
    for cseq in 1..=3 {
        let received = match cseq {
            3 => sim.relay(A, &request, B),
            _ => challenged(&mut sim, &request)[1].clone(),
        };
        let answered = sim.relay(B, &B.response(&received, 200), A);
        let ack = sim.relay(A, &A.after_answer(&answered, "ACK", cseq), B);
        assert_eq!(credentials(&ack), credentials(&received));
        assert_eq!(credentials(&ack).is_empty(), cseq == 3);
        request = A.after_answer(&answered, "INVITE", cseq + 1);
    }

    let cancelled = invite();
    let [_, received] = challenged(&mut sim, &cancelled);
    sim.send(A, &cancelled.cancel());
    sim.send(B, &B.response(&received, 200));
    let [ack, _] = sim.expect_all(B, ["ACK", "BYE"]);
    assert_eq!(credentials(&ack), credentials(&received));
}

#[test]
fn a_call_that_is_tried_again_does_not_repeat_the_cseq_of_its_login() {
    for mode in [B2BUA, MASKED] {
        let mut sim = Sim::new("", LOGIN, mode);
        let first = invite();
        let attempt = |cseq: u32| {
            let mut invite = edited(&first, "z9hG4bK", &format!("z9hG4bK{cseq}"));
            invite.set(Name::CSeq, format!("{cseq} INVITE"));
            invite
        };
        let mut numbers = Vec::new();
        for cseq in 1..=2 {
            let [bare, proved] = challenged(&mut sim, &attempt(cseq));
            numbers.extend([&bare, &proved].map(|sent| sent.cseq().unwrap().0));
            // The session interval is too small (RFC 4028 7.3).
            sim.ask(B, &B.response(&proved, 422), "ACK");
            sim.send(A, &attempt(cseq).failure_ack(&sim.expect(A, "422")));
        }
        let (received, answered) = sim.round_trip(A, &attempt(3), B, 200);
        let ack = sim.relay(A, &A.after_answer(&answered, "ACK", 3), B);
        let (bye, _) = sim.round_trip(A, &A.after_answer(&answered, "BYE", 4), B, 200);
        numbers.extend([received, ack, bye].map(|sent| sent.cseq().unwrap().0));
        assert_eq!(numbers, [1, 2, 3, 4, 5, 5, 6]);
        sim.ends_clean();
    }
}
