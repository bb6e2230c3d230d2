//! Targets, failover, limits and rewriting.

use callgate::edge::{Event, Probe};
use callgate::lab::phone::Line;
use callgate::sip::{Message, Name, Transport};

use crate::sim::{A, B, EDGE, Sim, border, edited, invite, line, seconds};
use crate::support::{CALLEE, CALLER, header, two_peers};
use crate::{B2BUA, MODES, PROXY};

const SPARE: Line = line(4);
const TWO_TARGETS: &str =
    "sources = [\"NET.3\", \"NET.4\"]\ntargets = [\"sip:NET.3;transport=tcp\", \"sip:NET.4\"]";

#[test]
fn the_next_target_is_tried_on_503_on_silence_and_on_a_transport_error() {
    let faults: [fn(&mut Sim, crate::sim::Sent); 3] = [
        |sim, sent| drop(sim.ask(B, &B.response(&sent.message, 503), "ACK")),
        |sim, _| sim.pass(seconds(4.0)),
        |sim, sent| sim.handle(Event::Undelivered(sent.ticket.unwrap())),
    ];
    for (mode, fault) in MODES.into_iter().flat_map(|mode| faults.map(|fault| (mode, fault))) {
        let mut sim = Sim::new("", TWO_TARGETS, mode);
        sim.send(A, &invite());
        let [first] = sim.sent_to(B).try_into().unwrap();
        fault(&mut sim, first);
        let second = sim.expect(SPARE, "INVITE");
        assert!(second.uri_text().contains("@192.0.2.4"));
        let answered = sim.relay(SPARE, &SPARE.response(&second, 200), A);
        sim.round_trip(A, &A.after_answer(&answered, "BYE", 2), SPARE, 200);
        assert_eq!(sim.core.stats().failovers, 1);
        sim.ends_clean();
    }
}

#[test]
fn a_target_that_wakes_up_late_is_cancelled_or_wins() {
    for mode in MODES {
        for (status, loser) in [(180, B), (200, SPARE)] {
            let mut sim = Sim::new("", TWO_TARGETS, mode);
            let first = sim.relay(A, &invite(), B);
            sim.pass(seconds(4.0));
            sim.send(SPARE, &SPARE.response(&sim.expect(SPARE, "INVITE"), 100));
            sim.send(B, &B.response(&first, status));
            sim.expect(loser, "CANCEL");
            assert_eq!(sim.heard(A).len(), usize::from(status == 200));
        }
    }
}

#[test]
fn the_last_503_becomes_500_unless_the_caller_wants_it() {
    for (setting, status) in [("", "500"), ("pass_503 = true", "503")] {
        let mut sim = Sim::new(setting, "", PROXY);
        let received = sim.relay(A, &invite(), B);
        sim.ask(B, &B.response(&received, 503), "ACK");
        sim.expect(A, status);
    }
}

#[test]
fn calls_are_shared_by_weight_within_the_best_priority() {
    let targets = "targets = [\"sip:NET.5;priority=2\", \"sip:NET.3;priority=1;weight=3\", \"sip:NET.4;priority=1\"]";
    let mut sim = Sim::new("", targets, PROXY);
    for call in 0..800 {
        let mut invite = invite();
        invite.set(Name::CallId, call.to_string());
        sim.send(A, &invite);
    }
    let [heavy, light, backup] = [3, 4, 5].map(|host| sim.heard(line(host)).len());
    assert!((550..650).contains(&heavy) && heavy + light == 800 && backup == 0, "{heavy} {light}");
}

#[test]
fn a_target_that_fails_its_probes_is_tried_last_until_it_answers() {
    let mut sim = Sim::new("", &format!("{TWO_TARGETS}\nprobe_interval = \"5s\""), PROXY);
    let peer = sim.core.border.sender(B.address, None).unwrap().clone();
    let probe = |sim: &mut Sim, status: Option<u16>| {
        let (destination, call_id) = (peer.targets.all()[0].clone(), fastrand::u64(..).to_string());
        sim.handle(Event::Probe(Box::new(Probe { peer: peer.clone(), destination, call_id })));
        let options = sim.expect(B, "OPTIONS");
        status.into_iter().for_each(|status| sim.send(B, &B.response(&options, status)));
        sim.pass(seconds(5.0));
        peer.status().targets[0].up.unwrap()
    };
    assert_eq!([None, Some(503)].map(|status| probe(&mut sim, status)), [true, false]);
    sim.round_trip(A, &invite(), SPARE, 200);
    assert!(probe(&mut sim, Some(404)));
    sim.round_trip(A, &invite(), B, 200);
    sim.ends_clean();
}

fn large(bytes: usize) -> Message {
    let mut invite = invite();
    invite.push_named("X-Padding", "x".repeat(bytes));
    invite
}

#[test]
fn a_large_request_tries_tcp_then_udp_unless_the_transport_is_stated() {
    for mode in MODES {
        let mut sim = Sim::new("", "targets = [\"sip:NET.3\"]", mode);
        let attempt = |sim: &mut Sim| {
            let [sent] = sim.sent_to(B).try_into().unwrap();
            assert_eq!(
                sent.message.top_via().unwrap().transport.to_lowercase(),
                sent.hop.flow.transport.as_str()
            );
            sim.send(B, &B.response(&sent.message, 100));
            sent.hop.flow.transport
        };
        for (bytes, transport) in [(100, Transport::Udp), (1000, Transport::Tcp)] {
            sim.send(A, &large(bytes));
            assert_eq!(attempt(&mut sim), transport);
        }
        sim.send(A, &large(1000));
        sim.handle(Event::Undelivered(sim.sent_to(B)[0].ticket.unwrap()));
        assert_eq!(attempt(&mut sim), Transport::Udp);
        for (wait, transport) in [(1.0, Transport::Udp), (60.0, Transport::Tcp)] {
            sim.pass(seconds(wait));
            sim.send(A, &large(1000));
            assert_eq!(attempt(&mut sim), transport);
        }

        let mut sim = Sim::new("", "", mode);
        sim.send(A, &large(60_000));
        assert_eq!(attempt(&mut sim), Transport::Udp);
    }
}

#[test]
fn what_is_too_large_gets_513() {
    let mut sim = Sim::new("", "", PROXY);
    let room = 65_536 - large(0).wire_len();
    // The first does not fit in a datagram once our headers are in it.
    for bytes in [room, room + 1] {
        sim.ask(A, &large(bytes), "513");
    }
    let mut many = invite();
    (0..1000).for_each(|_| many.push_named("X", "x"));
    sim.ask(A, &many, "513");
}

#[test]
fn a_peers_calls_at_once_are_limited_in_both_directions() {
    for mode in MODES {
        let mut sim = Sim::new("max_calls = 2", "", mode);
        let first = sim.establish(invite());
        let (ringing, _) = sim.round_trip(A, &invite(), B, 180);
        sim.ask(A, &invite(), "503");
        sim.ask(B, &B.invite(EDGE, CALLEE, CALLER), "503");
        sim.round_trip(A, &A.invite(EDGE, CALLER, "911"), B, 180);
        sim.round_trip(B, &first.by_callee("BYE", 1), A, 200);
        sim.relay(B, &B.response(&ringing, 486), A);
        sim.sent();
        (0..2).for_each(|_| drop(sim.establish(invite())));
        sim.ask(A, &invite(), "503");
    }
}

#[test]
fn a_call_whose_bye_never_passes_stops_counting_at_max_call_age() {
    let mut sim = Sim::new("max_calls = 1", "", &format!("{PROXY}\n[edge]\nmax_call_age = \"1h\""));
    sim.establish(invite());
    sim.pass(seconds(3599.0));
    sim.ask(A, &invite(), "503");
    sim.ends_clean();
    sim.establish(invite());
}

#[test]
fn a_peers_calls_a_second_are_limited() {
    let mut sim = Sim::new("max_calls_per_second = 10", "", PROXY);
    for _ in 0..100 {
        sim.send(A, &invite());
        sim.pass(seconds(0.025));
    }
    // A second's worth at once, and then ten a second for the 2.475 s until the last call.
    assert_eq!(sim.heard(A).len(), 100 - 10 - 24);
}

#[test]
fn full_tables_refuse_new_calls_and_serve_established_and_emergency_ones() {
    for limit in ["max_transactions = 3", "max_dialogs = 3"] {
        let mut sim = Sim::new("", "", &format!("{B2BUA}\n[edge]\n{limit}"));
        let calls = [(); 3].map(|()| sim.establish(invite()));
        sim.ask(A, &invite(), "503");
        sim.relay(A, &A.invite(EDGE, CALLER, "911"), B);
        sim.round_trip(A, &calls[0].by_caller("BYE", 2), B, 200);
    }
}

#[test]
fn under_overload_the_flooding_peer_is_shed_first() {
    let mut sim = Sim::new("", "", PROXY);
    let call = sim.establish(invite());
    sim.backlog = (seconds(0.2), 1000);
    // A backlog has to last before anything is refused.
    sim.establish(invite());
    sim.pass(seconds(0.1));
    for _ in 0..50 {
        assert_eq!(sim.ask(A, &invite(), "503").header(Name::RetryAfter), None);
    }
    sim.round_trip(B, &B.invite(EDGE, CALLEE, CALLER), A, 200);
    sim.backlog = (seconds(1.0), 1000);
    sim.ask(B, &B.invite(EDGE, CALLEE, CALLER), "503");
    sim.round_trip(A, &A.invite(EDGE, CALLER, "911"), B, 200);
    sim.round_trip(A, &call.by_caller("BYE", 2), B, 200);
    // A pause of the machine is no overload.
    sim.backlog = (seconds(1.0), 3);
    sim.establish(invite());
}

/// Its Via comes back as it was, which tells it that the edge takes no part (RFC 7339 5.1).
#[test]
fn an_offer_of_overload_control_is_neither_taken_up_nor_made() {
    for mode in MODES {
        let mut sim = Sim::new("", "", mode);
        let offer = edited(&invite(), ";branch=", ";oc;oc-algo=\"loss,rate\";branch=");
        let (received, answered) = sim.round_trip(A, &offer, B, 200);
        assert_eq!(received.top_via().unwrap().params.get("oc"), None);
        assert_eq!(header(&answered, Name::Via), header(&offer, Name::Via));
    }
}

#[test]
fn numbers_and_headers_leave_as_the_peer_wants_them() {
    let b = "number_format = \"national\"\ndomain = \"b.example\"\nstrip_headers = [\"x-*\", \"Supported\"]";
    let mut sim =
        Sim::new("extensions = { 507 = \"+12025550101\" }", b, "[numbers]\ncountry_code = \"1\"");
    let mut invite = edited(
        &A.invite(EDGE, "507", "+442079460000;npdi"),
        "CSeq",
        "k: timer\r\nX-Cost: 1\r\nCSeq",
    );
    invite.push(Name::PAssertedIdentity, "<sip:507@a.example>, <tel:+1-202-555-0101>");
    let (received, answered) = sim.round_trip(A, &invite, B, 200);
    assert_eq!(received.uri_text(), "sip:011442079460000;npdi@b.example;user=phone");
    assert_eq!(
        header(&received, Name::PAssertedIdentity),
        "<sip:2025550101@a.example>, <tel:+12025550101>"
    );
    assert!(header(&received, Name::From).starts_with("<sip:2025550101@"));
    assert!(
        received.header(Name::Supported).is_none() && received.named("X-Cost").next().is_none()
    );
    assert!(answered.header(Name::To).unwrap().starts_with(invite.header(Name::To).unwrap()));
}

#[test]
fn a_sips_request_never_leaves_in_clear() {
    let mut sim = Sim::new("", "", PROXY);
    sim.ask(A, &edited(&invite(), "INVITE sip:", "INVITE sips:"), "480");
    // These have no transaction or dialog here, and would go where a new call does.
    for method in ["CANCEL", "BYE"] {
        let request = A.request(method, EDGE, CALLER, CALLEE);
        sim.ask(A, &edited(&request, &format!("{method} sip:"), &format!("{method} sips:")), "481");
    }
    assert!(sim.heard(B).is_empty());
}

#[test]
fn each_fork_of_one_call_counts_until_it_fails() {
    for mode in MODES {
        let mut sim = Sim::new("max_calls = 2", "", mode);
        let first = invite();
        let fork = |name: &str| edited(&first, "z9hG4bK", &format!("z9hG4bK{name}"));
        let [lost, won] = ["a", "b"].map(|name| sim.round_trip(A, &fork(name), B, 180).0);
        sim.ask(A, &fork("c"), "503");
        let answered = sim.relay(B, &B.response(&won, 200), A);
        sim.send(B, &B.response(&lost, 487));
        sim.sent();
        let calls = |sim: &Sim| sim.core.border.sender(A.address, None).unwrap().usage.calls();
        assert_eq!(calls(&sim), 1);
        sim.round_trip(A, &A.after_answer(&answered, "BYE", 2), B, 200);
        assert_eq!(calls(&sim), 0);
    }
}

#[test]
fn a_target_that_was_down_is_used_again_once_probes_are_turned_off() {
    let mut sim = Sim::new("", &format!("{TWO_TARGETS}\nprobe_interval = \"5s\""), PROXY);
    let health = sim.core.border.sender(B.address, None).unwrap().targets.all()[0].health.clone();
    while !health.probed(false) {}
    sim.round_trip(A, &invite(), SPARE, 200);
    sim.core.border = border(&two_peers("", TWO_TARGETS, PROXY), &[], Some(&sim.core.border));
    sim.round_trip(A, &invite(), B, 200);
}

#[test]
fn a_header_is_stripped_in_its_compact_form_and_from_a_cancel() {
    let mut sim = Sim::new("", "strip_headers = [\"Subject\", \"Reason\"]", PROXY);
    let invite = edited(&invite(), "CSeq", "S: lunch\r\nCSeq");
    let (received, _) = sim.round_trip(A, &invite, B, 180);
    assert_eq!(received.named("s").next(), None);
    let mut cancel = invite.cancel();
    cancel.push(Name::Reason, "Q.850;cause=16");
    assert_eq!(sim.relay(A, &cancel, B).header(Name::Reason), None);
}

const ONE_MEGABYTE: &str = "\n[edge]\ntable_megabytes = 1";

#[test]
fn large_messages_fill_the_tables_by_their_weight() {
    for mode in MODES {
        let mut sim = Sim::new("", "", &[mode, ONE_MEGABYTE].concat());
        let call = sim.establish(invite());
        let ringing = sim.relay(A, &invite(), B);
        let mut admitted = |number: &str| {
            let padded = |_| edited(&large(58_500), CALLEE, number);
            (0..100).map(padded).for_each(|invite| sim.send(A, &invite));
            let (admitted, refusals) = (sim.heard(B).len(), sim.heard(A));
            assert_eq!(refusals, vec!["503"; 100 - admitted]);
            admitted
        };
        // Each pending request is held twice, and emergency calls have as much again.
        assert_eq!([CALLEE, "911"].map(&mut admitted), [9, 9]);
        assert!(sim.core.stats().table_bytes < 2_300_000);

        let mut info = call.by_caller("INFO", 2);
        let mut progress = B.response(&ringing, 183);
        for message in [&mut info, &mut progress] {
            message.set_body(&[b'x'; 10_000]);
        }
        sim.ask(A, &info, "503");
        sim.send(B, &progress);
        assert_eq!((sim.heard(A).len(), sim.core.stats().dropped), (0, 1));
        sim.relay(B, &B.response(&ringing, 180), A);
        sim.round_trip(A, &call.by_caller("BYE", 3), B, 200);
        sim.ends_clean();
        sim.sent();
        sim.relay(A, &large(60_000), B);
    }
}

#[test]
fn b2bua_calls_count_by_the_headers_that_they_keep() {
    let mut sim = Sim::new("", "", &[B2BUA, ONE_MEGABYTE].concat());
    let long = || edited(&invite(), "From: <", &format!("From: {} <", "x".repeat(50_000)));
    // Each side's dialog has this From.
    for _ in 0..11 {
        sim.establish(long());
        sim.pass(seconds(40.0));
    }
    assert_eq!(sim.core.stats().transactions, 0);
    sim.ask(A, &invite(), "503");
}
