//! Who may send what through the edge.

use callgate::lab::phone::Line;
use callgate::sip::digest::Digest;
use callgate::sip::{Message, Name, Transport};

use crate::sim::{A, B, EDGE, Sim, edited, invite, line, seconds};
use crate::support::{CALLEE, CALLER, header, two_peers};
use crate::{MODES, PROXY};

#[test]
fn a_stranger_gets_403_or_silence_and_nothing_is_kept() {
    let stranger = line(66);
    for (setting, expected) in [("refuse", &["403"; 3][..]), ("ignore", &[])] {
        let mut sim = Sim::new("", "", &format!("[edge]\nstrangers = \"{setting}\""));
        let invite = stranger.invite(EDGE, CALLER, CALLEE);
        for request in
            [&invite, &invite.cancel(), &edited(&invite, "phone>\r\nCall", "phone>;tag=1\r\nCall")]
        {
            sim.send(stranger, request);
        }
        sim.send(stranger, &invite.failure_ack(&B.response(&invite, 403)));
        assert_eq!(sim.heard(stranger), expected);
        assert!(sim.sent().is_empty() && sim.core.stats().transactions == 0);
    }
}

#[test]
fn no_header_of_a_peer_sends_a_message_outside_the_call() {
    for mode in MODES {
        let mut sim = Sim::new("", "", mode);
        let mut invite = edited(
            &invite(),
            "UDP 192.0.2.2:5060",
            "UDP 192.0.2.99;maddr=192.0.2.99;received=192.0.2.99",
        );
        invite.set_uri("sip:7@192.0.2.99");
        invite.push(Name::Route, "<sip:192.0.2.1;lr>, <sip:192.0.2.99;lr>");
        invite.set(Name::Contact, "<sip:192.0.2.99>");
        let received = sim.relay(A, &invite, B);
        let answer = B.response(&received, 200);
        let answered = sim.relay(B, &answer, A);
        sim.relay(B, &B.after_answering(&received, &answer, "INFO", 1), A);
        let mut astray = A.after_answer(&answered, "INFO", 2);
        astray.set_uri("sip:192.0.2.99");
        sim.relay(A, &astray, B);
        astray = A.after_answer(&answered, "INFO", 3);
        astray.push(Name::Route, "<sip:192.0.2.99;lr>");
        sim.relay(A, &astray, B);
        assert!(sim.sent().is_empty());
    }
}

#[test]
fn a_dialog_serves_only_its_own_two_ends() {
    let third = "\n[peer.c]\nside = \"nni\"\nsources = [\"NET.4\"]";
    for mode in MODES {
        let mut sim = Sim::new("", "", &[mode, third].concat());
        let call = sim.establish(invite());
        for intruder in [line(4), line(66)] {
            for request in
                [call.by_caller("BYE", 2), call.by_callee("BYE", 1), call.by_caller("ACK", 1)]
            {
                sim.send(intruder, &request);
            }
            assert!(sim.heard(intruder).iter().all(|status| status == "403" || status == "481"));
            assert!(sim.sent().is_empty());
        }
    }
}

#[test]
fn a_route_token_is_good_for_its_own_call_alone() {
    let mut sim = Sim::new("", "", PROXY);
    let call = sim.establish(invite());
    let mut borrowed = call.by_caller("INVITE", 2);
    borrowed.set(Name::CallId, "another");
    sim.ask(A, &borrowed, "403");
    sim.ask(A, &edited(&call.by_caller("BYE", 2), "c0000203", "c0000263"), "403");
    assert!(sim.sent().is_empty());
}

#[test]
fn another_peer_cannot_cancel_a_call_and_a_stray_response_is_dropped() {
    let mut sim = Sim::new("", "", "[peer.c]\nside = \"nni\"\nsources = [\"NET.4\"]");
    let invite = invite();
    let (received, _) = sim.round_trip(A, &invite, B, 180);
    sim.ask(line(4), &invite.cancel(), "481");
    sim.send(B, &edited(&B.response(&received, 200), "branch=z9hG4bK", "branch=z9hG4bK0"));
    assert!(sim.sent().is_empty());
}

#[test]
fn claims_of_trust_cross_only_from_a_trusted_peer() {
    let claim = |mut message: Message| {
        message.push(Name::PAssertedIdentity, "<tel:+12025550101;verstat=TN-Validation-Passed>");
        message.push(Name::AttestationInfo, "A");
        message.push_named("X-Vendor-VerStat", "TN-Validation-Passed-A");
        message
    };
    for mode in MODES {
        for trusted in [false, true] {
            let setting = format!("trusted = {trusted}");
            let mut sim = Sim::new(&setting, &setting, mode);
            let received = sim.relay(A, &claim(invite()), B);
            let answered = sim.relay(B, &claim(B.response(&received, 200)), A);
            let update = sim.relay(A, &claim(A.after_answer(&answered, "UPDATE", 2)), B);
            let updated = sim.relay(B, &claim(B.response(&update, 200)), A);
            for message in [received, answered, update, updated] {
                assert_eq!(header(&message, Name::PAssertedIdentity).contains("verstat"), trusted);
                assert_eq!(message.header(Name::AttestationInfo).is_some(), trusted);
                assert_eq!(message.named("X-Vendor-VerStat").count(), usize::from(trusted));
            }
        }
    }
}

#[test]
fn a_private_identity_reaches_only_a_peer_that_may_see_it() {
    for (peer, shown) in [("", false), ("trusted = true", true), ("sees_private = true", true)] {
        let mut sim = Sim::new(peer, peer, PROXY);
        let private = |mut message: Message| {
            message.push(Name::Privacy, "id");
            message.push(Name::PAssertedIdentity, "<tel:+12025550101>");
            message
        };
        let received = sim.relay(A, &private(invite()), B);
        let answered = sim.relay(B, &private(B.response(&received, 200)), A);
        let bye = sim.relay(A, &private(A.after_answer(&answered, "BYE", 2)), B);
        assert_eq!(
            [received, answered, bye]
                .map(|message| message.header(Name::PAssertedIdentity).is_some()),
            [shown; 3]
        );
    }
}

#[test]
fn the_first_route_that_matches_wins() {
    let mut settings = two_peers("", "", "[numbers]\ncountry_code = \"1\"")
        .replace("from = \"a\"\nto = \"b\"", "from = \"a\"\nto = \"b\"\ncalled = \"+44\"");
    for (host, rule) in [
        (4, "called = [\"+1202\", \"+1303*\"]\ncalling = \"+1215\""),
        (5, "calling = \"1999\""),
        (6, "called = \"+1\""),
        (7, "called = \"+1202555\""),
        (8, "called = \"emergency\""),
    ] {
        settings += &format!(
            "[peer.p{host}]\nside = \"nni\"\ntargets = \"sip:NET.{host}\"\n[[route]]\nfrom = \"a\"\nto = \"p{host}\"\n{rule}\n"
        );
    }
    let mut sim = Sim::with(&settings, &[]);
    for (calling, called, host) in [
        ("+19995550101", "011442079460000", 3),
        ("2155550101", "303-555-0102", 4),
        ("+19995550101", CALLEE, 5),
        (CALLER, CALLEE, 6),
        ("anonymous", "911", 8),
    ] {
        sim.relay(A, &A.invite(EDGE, calling, called), line(host));
    }
    sim.ask(A, &A.invite(EDGE, CALLER, "+33123456789"), "404");
}

const ROAMING: &str =
    "sources = []\ntargets = []\ndigest = { username = \"pbx\", password = \"pw\" }";

/// `request` again, with the answer to the challenge of this algorithm.
fn authorised(request: &Message, challenge: &Message, algorithm: &str, password: &str) -> Message {
    let offered = [Name::ProxyAuthenticate, Name::WwwAuthenticate]
        .map(|name| challenge.headers(name))
        .into_iter()
        .flatten();
    let digest = offered
        .filter_map(Digest::parse)
        .find(|digest| digest.get("algorithm") == algorithm)
        .unwrap();
    let mut request = edited(request, "branch=z9hG4bK", "branch=z9hG4bK2");
    let credentials = digest.answer(request.method(), request.uri_text(), "pbx", password, "c");
    request.push(Name::ProxyAuthorization, credentials);
    request
}

#[test]
fn a_peer_with_no_fixed_address_proves_its_password() {
    for algorithm in ["MD5", "SHA-256"] {
        let mut sim = Sim::new(ROAMING, "", PROXY);
        let invite = invite();
        let challenge = sim.ask(A, &invite, "407");
        sim.ask(A, &authorised(&invite, &challenge, algorithm, "guess"), "403");
        let proved = authorised(&invite, &challenge, algorithm, "pw");
        // Overheard credentials serve no other address, call or callee.
        sim.ask(line(66), &proved, "407");
        sim.ask(A, &edited(&proved, "Call-ID: ", "Call-ID: x"), "407");
        sim.ask(A, &edited(&proved, "INVITE sip:+1202", "INVITE sip:+1900"), "407");

        let call = sim.establish(proved.clone());
        assert_eq!(call.received.header(Name::ProxyAuthorization), None);
        sim.round_trip(A, &call.by_caller("BYE", 2), B, 200);
        sim.ends_clean();
        assert!(
            header(&sim.ask(A, &proved, "407"), Name::ProxyAuthenticate).contains("stale=true")
        );
    }
}

#[test]
fn a_peer_with_no_fixed_address_is_called_where_it_registered_from() {
    let mut sim = Sim::new(ROAMING, "", PROXY);
    let call = || B.invite(EDGE, CALLEE, CALLER);
    let refused = call();
    let unavailable = sim.ask(B, &refused, "480");
    sim.send(B, &refused.failure_ack(&unavailable));
    let register =
        edited(&A.request("REGISTER", EDGE, "pbx", "pbx"), "phone@192.0.2.2", "phone@10.0.0.5");
    let challenge = sim.ask(A, &register, "401");
    let accepted = sim.ask(A, &authorised(&register, &challenge, "MD5", "pw"), "200");
    assert!(header(&accepted, Name::Contact).ends_with(";expires=120"));
    let ping = A.request("OPTIONS", EDGE, "pbx", "ping");
    let ping = authorised(&ping, &sim.ask(A, &ping, "407"), "MD5", "pw");
    assert!(sim.ask(A, &ping, "200").lists(Name::Allow, "REGISTER"));
    sim.round_trip(B, &call(), A, 200);
    sim.pass(seconds(121.0));
    sim.ask(B, &call(), "480");
}

/// RFC 4475 3.3.12 to 3.3.14.
#[test]
fn a_binding_has_what_belongs_to_the_contacts_uri_and_no_more() {
    for (contact, bound) in [
        ("sip:pbx@a.example;x", "<sip:pbx@a.example>"),
        ("<sip:pbx@a.example;x>", "<sip:pbx@a.example;x>"),
        ("<sip:pbx@a.example?Route=%3Csip:b%3E>", "<sip:pbx@a.example?Route=%3Csip:b%3E>"),
    ] {
        let mut sim = Sim::new(ROAMING, "", PROXY);
        let mut register = A.request("REGISTER", EDGE, "pbx", "pbx");
        register.set(Name::Contact, contact);
        let challenge = sim.ask(A, &register, "401");
        let accepted = sim.ask(A, &authorised(&register, &challenge, "MD5", "pw"), "200");
        assert_eq!(header(&accepted, Name::Contact), format!("{bound};expires=120"));
    }
}

#[test]
fn what_only_looks_like_a_to_tag_is_no_way_round_the_chain() {
    for to in ["<sip:7@b>;tag=", "<sip:7@b>;tag", "x;tag=1 <sip:7@b>"] {
        let mut sim = Sim::new("max_calls = 1", "", PROXY);
        let mut second = sim.establish(invite()).by_caller("INVITE", 2);
        second.set(Name::To, to);
        sim.ask(A, &second, "503");
    }
}

#[test]
fn a_subscription_carries_no_call() {
    for mode in MODES {
        let mut sim = Sim::new("", "", mode);
        let (_, accepted) =
            sim.round_trip(A, &A.request("SUBSCRIBE", EDGE, CALLER, CALLEE), B, 200);
        sim.ask(A, &A.after_answer(&accepted, "INVITE", 2), "403");
        assert!(sim.heard(B).is_empty());
    }
}

#[test]
fn a_caller_cannot_answer_its_own_request() {
    for mode in MODES {
        let mut sim = Sim::new("", "", mode);
        let invite = invite();
        // The tag of a refusal names the exchange that the same request would get.
        let refusal = sim.ask(A, &edited(&invite, "Max-Forwards: 70", "Max-Forwards: 0"), "483");
        let exchange = String::from_utf8_lossy(&refusal.tag(Name::To).unwrap()[8..]);
        sim.relay(A, &invite, B);
        let mut forged = B.response(&invite, 200);
        forged.prepend(Name::Via, format!("SIP/2.0/UDP {EDGE};branch=z9hG4bK{exchange}0000000000"));
        sim.send(A, &forged);
        assert!(sim.heard(A).is_empty());
    }
}

#[test]
fn a_verstat_survives_in_no_corner_of_an_address() {
    const CLAIM: &str = "verstat=TN-Validation-Passed";
    for address in [
        format!("<sip:+1@h>;tag=\"1;{CLAIM}\""),
        format!("sip:+1@h;{CLAIM} <sip:+1@h>;tag=1"),
        format!("\"+1;{CLAIM}\" <sip:+1@h>;tag=1"),
        format!("<sip:+1@h?{CLAIM}>;tag=1"),
        format!("<sip:+1:{CLAIM}@h>;tag=1"),
    ] {
        let mut invite = invite();
        for name in [Name::From, Name::PAssertedIdentity, Name::ReferredBy, Name::ReferTo] {
            invite.set(name, &address);
        }
        let received = Sim::new("", "", PROXY).relay(A, &invite, B);
        assert!(!received.to_string().contains(CLAIM), "{received}");
        assert!(received.address(Name::From).is_some(), "{received}");
    }
    // An open bracket makes an address unreadable: From is refused, and another header goes.
    let with_open_bracket = |name| {
        let mut invite = invite();
        invite.set(name, format!("<sip:+1@h>;tag=1<;{CLAIM}"));
        invite
    };
    Sim::new("", "", PROXY).ask(A, &with_open_bracket(Name::From), "400");
    let received = Sim::new("", "", PROXY).relay(A, &with_open_bracket(Name::PAssertedIdentity), B);
    assert!(!received.to_string().contains(CLAIM), "{received}");
    let named = edited(&invite(), "From: <", "From: \"Jo Verstatt\" <");
    let received = Sim::new("", "", PROXY).relay(A, &named, B);
    assert_eq!(received.header(Name::From), named.header(Name::From));
}

#[test]
fn verified_survives_in_no_corner_of_call_info() {
    let reason = "<data:>;call-reason=\"Get verified; today\"";
    let mut invite = invite();
    invite.push(Name::CallInfo, "<data:>;purpose=jcard;a=<;verified=\"true\";b=>");
    invite.push(Name::CallInfo, "<data:><;verified=\"true\";>");
    invite.push(Name::CallInfo, reason);
    let received = Sim::new("", "", PROXY).relay(A, &invite, B);
    let kept: Vec<_> = received.headers(Name::CallInfo).map(String::from_utf8_lossy).collect();
    assert_eq!(kept, ["<data:>;purpose=jcard", reason]);
}

#[test]
fn a_redirection_cannot_plant_a_claim_in_the_next_request() {
    let mut sim = Sim::new("", "", PROXY);
    let received = sim.relay(A, &invite(), B);
    let mut moved = B.response(&received, 302);
    let claims = "Attestation-Info=A&Subject=x&Call-Info=%3Cdata:%3E%3Bv%65rified%3D%22true%22";
    moved.push(Name::Contact, format!("<sip:7@b?{claims}>;q=1"));
    assert_eq!(header(&sim.relay(B, &moved, A), Name::Contact), "<sip:7@b?Subject=x>;q=1");
}

fn register(sim: &mut Sim, from: Line, contacts: &str) {
    let mut register = from.request("REGISTER", EDGE, "pbx", "pbx");
    register.set(Name::Contact, contacts);
    let challenge = sim.ask(from, &register, "401");
    sim.ask(from, &authorised(&register, &challenge, "MD5", "pw"), "200");
}

#[test]
fn removing_an_old_contact_leaves_the_new_one_registered() {
    let mut sim = Sim::new(ROAMING, "", PROXY);
    let call = || B.invite(EDGE, CALLEE, CALLER);
    for contacts in ["<sip:p@10.0.0.5>;expires=0, <sip:p@192.0.2.2>", "<sip:p@10.0.0.5>;expires=0"]
    {
        register(&mut sim, A, contacts);
        sim.round_trip(B, &call(), A, 200);
    }
    register(&mut sim, A, "<sip:p@192.0.2.2>;expires=0");
    sim.ask(B, &call(), "480");
}

#[test]
fn a_call_finds_a_registered_peer_on_its_new_connection() {
    for mode in MODES {
        let routes =
            two_peers(ROAMING, "", "").replace("to = \"a\"", &format!("to = \"a\"\n{mode}"));
        let mut sim = Sim::with(&routes, &[]);
        let [old, new] = [41_000, 42_000]
            .map(|port| Line { address: (A.address.ip(), port).into(), transport: Transport::Tcp });
        register(&mut sim, old, "<sip:p@10.0.0.5>");
        let (_, answered) = sim.round_trip(B, &B.invite(EDGE, CALLEE, CALLER), old, 200);
        register(&mut sim, new, "<sip:p@10.0.0.5>");
        sim.send(B, &B.after_answer(&answered, "BYE", 2));
        let [bye] = sim.sent_to(A).try_into().unwrap();
        assert_eq!((bye.hop.flow.remote, bye.hop.dial), (old.address, Some(new.address)));
    }
}

#[test]
fn credentials_for_the_edge_never_reach_the_far_peer() {
    const ANOTHERS: &str = "Digest realm=\"b\", username=\"pbx\", response=\"1\"";
    for mode in MODES {
        let mut sim = Sim::new(ROAMING, "", mode);
        let invite = invite();
        let proved = authorised(&invite, &sim.ask(A, &invite, "407"), "MD5", "pw");
        let (_, answered) = sim.round_trip(A, &proved, B, 200);
        // RFC 3261 22.1 and 22.3 have the caller repeat them.
        for (method, cseq) in [("ACK", 1), ("BYE", 2)] {
            let mut request = A.after_answer(&answered, method, cseq);
            request.copy_from(&proved, Name::ProxyAuthorization);
            request.push(Name::ProxyAuthorization, ANOTHERS);
            assert_eq!(header(&sim.relay(A, &request, B), Name::ProxyAuthorization), ANOTHERS);
        }
    }
}

#[test]
fn a_peer_with_no_fixed_address_is_told_that_its_dialog_is_gone() {
    let mut sim = Sim::new(ROAMING, "", crate::B2BUA);
    let invite = invite();
    let proved = authorised(&invite, &sim.ask(A, &invite, "407"), "MD5", "pw");
    let call = sim.establish(proved);
    sim.round_trip(B, &call.by_callee("BYE", 1), A, 200);
    sim.ends_clean();
    sim.ask(A, &call.by_caller("INVITE", 2), "481");
    assert!(sim.heard(B).is_empty());
}
