//! What only a B2BUA does.

use callgate::edge::EndedBy;
use callgate::lab::phone::Line;
use callgate::net::Flow;
use callgate::sip::{Message, Name, Transport};
use callgate::store::Store;

use crate::sim::{A, B, EDGE, Sim, edited, invite, seconds};
use crate::support::{CALLEE, CALLER, header, two_peers};
use crate::{B2BUA, MASKED};

fn head(message: &Message) -> String {
    message.to_string().split("\r\n\r\n").next().unwrap().to_owned()
}

/// Gives a message the headers in which networks leave their addresses.
fn leaky(mut message: Message, ip: &str) -> Message {
    message.prepend(Name::RecordRoute, format!("<sip:{ip};lr>"));
    for (name, value) in [
        ("P-Asserted-Identity", format!("\"{ip}\" <sip:+12025550101@{ip}>")),
        ("Diversion", format!("<sip:+12025550109@sbc.internal;maddr={ip}>;reason=unconditional")),
        ("History-Info", format!("<sip:7@{ip}:5060?Reason=SIP%3Bcause%3D302>;index=1")),
        ("P-Charging-Vector", format!("icid-value=1;icid-generated-at={ip}")),
        ("Warning", format!("399 {ip}:5060 \"x\"")),
        ("Path", format!("<sip:{ip};lr>")),
        ("X-Real-Source", ip.to_owned()),
        ("Refer-To", format!("<sip:+12025550103@{ip}>")),
    ] {
        message.push_named(name, value);
    }
    message
}

#[test]
fn no_header_shows_an_address_from_the_far_side() {
    let inside =
        "\n[[listen]]\ntransport = \"udp\"\naddress = \"10.0.0.1:5060\"\ninterface = \"inside\"";
    let b = "interface = \"inside\"\nsources = [\"10.0.0.0/8\"]\ntargets = [\"sip:10.0.0.3\"]";
    let mut sim = Sim::with(&two_peers("", b, &[MASKED, inside].concat()), &[]);
    let callee = Line { address: "10.0.0.3:5060".parse().unwrap(), ..B };
    let mut cross = |from_callee: bool, message: Message| {
        let (sender, receiver, listener, far) =
            if from_callee { (callee, A, 2, "10.0.0.") } else { (A, callee, 0, "192.0.2.") };
        let flow = Flow { listener, transport: Transport::Udp, remote: sender.address };
        let message = leaky(message, &sender.address.ip().to_string());
        sim.send_on(flow, &message.to_bytes());
        let arrived = sim.expect(receiver, &crate::sim::kind(&message));
        assert!(!head(&arrived).contains(far) && !head(&arrived).contains("internal"), "{arrived}");
        assert_eq!(arrived.body(), message.body());
        arrived
    };
    let mut invite = invite();
    invite.set(Name::CallId, "1@192.0.2.2");
    let received = cross(false, invite);
    assert!(header(&received, Name::Diversion).contains("+12025550109"));
    let answer = callee.response(&received, 200);
    let answered = cross(true, answer.clone());
    cross(false, A.after_answer(&answered, "ACK", 1));
    let refer = cross(true, callee.after_answering(&received, &answer, "REFER", 1));
    cross(false, A.response(&refer, 202));
    let bye = cross(false, A.after_answer(&answered, "BYE", 2));
    cross(true, callee.response(&bye, 200));
}

#[test]
fn call_id_and_cseq_are_kept_unless_a_setting_says_otherwise() {
    let call = Sim::new("", "", B2BUA).establish(invite());
    assert_eq!(
        (call.received.call_id(), call.received.cseq()),
        (call.invite.call_id(), call.invite.cseq())
    );
    let call = Sim::new("", "", MASKED).establish(invite());
    assert!(!head(&call.received).contains(&header(&call.invite, Name::CallId)));
}

#[test]
fn a_transfer_names_the_other_call_as_its_receiver_knows_it() {
    let mut sim = Sim::new("", "", MASKED);
    let (held, active) = (sim.establish(invite()), sim.establish(invite()));
    let refer_to = |call: &Message| format!("?Replaces={}%3Bto", header(call, Name::CallId));
    let mut refer = active.by_callee("REFER", 1);
    refer.push(Name::ReferTo, format!("<sip:7@192.0.2.3{}-tag%3D1>", refer_to(&held.received)));
    let (received, _) = sim.round_trip(B, &refer, A, 202);
    assert!(
        header(&received, Name::ReferTo)
            .starts_with(&format!("<sip:7@192.0.2.1:5060{}", refer_to(&held.invite)))
    );

    let mut replacing = invite();
    replacing.push(Name::Replaces, [held.invite.call_id(), b";to-tag=1"].concat());
    let received = sim.relay(A, &replacing, B);
    assert_eq!(
        received.header(Name::Replaces).unwrap(),
        [held.received.call_id(), b";to-tag=1"].concat()
    );
}

#[test]
fn an_answer_that_crosses_the_cancel_gets_ack_and_bye() {
    let mut sim = Sim::new("", "", MASKED);
    let invite = invite();
    let (received, _) = sim.round_trip(A, &invite, B, 180);
    sim.send(A, &invite.cancel());
    let [_, terminated] = sim.expect_all(A, ["200", "487"]);
    sim.send(A, &invite.failure_ack(&terminated));
    let answer = B.response(&received, 200);
    sim.send(B, &answer);
    let [_, ack, bye] = sim.expect_all(B, ["CANCEL", "ACK", "BYE"]);
    for request in [&ack, &bye] {
        assert_eq!(
            (request.call_id(), request.header(Name::To)),
            (received.call_id(), answer.header(Name::To))
        );
    }
    assert!(ack.cseq() == Some((1, "ACK")) && bye.cseq().unwrap().0 > 1);
    sim.ask(B, &answer, "ACK");
    sim.send(B, &B.response(&bye, 200));
    sim.ends_clean();
    assert!(sim.heard(A).is_empty());
}

#[test]
fn a_session_that_is_not_refreshed_is_hung_up_on_both_sides() {
    let mut sim = Sim::new("", "", B2BUA);
    let call = sim.establish(invite());
    for cseq in 2..5 {
        let update = sim.relay(A, &call.by_caller("UPDATE", cseq), B);
        let mut refreshed = B.response(&update, 200);
        refreshed.push(Name::SessionExpires, "120;refresher=uac");
        sim.relay(B, &refreshed, A);
        sim.pass(seconds(119.0));
    }
    sim.restart();
    assert!(sim.sent().is_empty());
    sim.pass(seconds(1.1));
    let (to_caller, to_callee) = (sim.expect(A, "BYE"), sim.expect(B, "BYE"));
    assert_eq!(
        (to_caller.header(Name::To), to_caller.header(Name::From)),
        (call.invite.header(Name::From), call.answered.header(Name::To))
    );
    assert_eq!(to_callee.cseq(), Some((5, "BYE")));
    assert_eq!(*sim.world.hangups.lock().unwrap(), [EndedBy::SessionTimer]);
    sim.ends_clean();
}

#[test]
fn no_dialog_outlives_max_call_age_and_a_jump_of_the_clock_ends_none() {
    let mut sim = Sim::new("max_calls = 1", "", &format!("{B2BUA}\n[edge]\nmax_call_age = \"1h\""));
    sim.establish(invite());
    sim.now.wall += seconds(86_400.0);
    sim.pass(seconds(3599.0));
    assert!(sim.sent().is_empty());
    sim.pass(seconds(1.0));
    assert_eq!([A, B].map(|end| sim.heard(end)), [["BYE"], ["BYE"]]);
    sim.ends_clean();
}

#[test]
fn a_new_contact_is_followed() {
    let mut sim = Sim::new("", "", B2BUA);
    let call = sim.establish(invite());
    sim.round_trip(
        B,
        &edited(&call.by_callee("UPDATE", 1), "phone@192.0.2.3:5060", "other@192.0.2.3:5080"),
        A,
        200,
    );
    sim.restart();
    sim.send(A, &call.by_caller("BYE", 2));
    let [bye] = sim.sent().try_into().unwrap();
    assert_eq!(
        (bye.message.uri_text(), bye.hop.flow.remote.port()),
        ("sip:other@192.0.2.3:5080", 5080)
    );
}

#[test]
fn a_call_that_comes_back_through_the_edge_has_two_dialogs() {
    let mut sim = Sim::with(
        &two_peers("", "", B2BUA).replace("to = \"a\"", &format!("to = \"a\"\n{B2BUA}")),
        &[],
    );
    // B is a proxy that sends the call back, and so is a hop between the two dialogs.
    let bounce = |sim: &mut Sim, mut message: Message, to| {
        match message.is_request() {
            true => message.prepend(
                Name::Via,
                format!("SIP/2.0/UDP 192.0.2.3;branch=z9hG4bK{}", message.method()),
            ),
            false => message.replace_first(Name::Via, None),
        }
        sim.relay(B, &message, to)
    };
    let at_b = sim.relay(A, &invite(), B);
    let at_a = bounce(&mut sim, at_b, A);
    let at_b = sim.relay(A, &A.response(&at_a, 200), B);
    let answered = bounce(&mut sim, at_b, A);
    assert_eq!(sim.core.stats().dialogs, 2);
    let at_b = sim.relay(A, &A.after_answer(&answered, "BYE", 2), B);
    bounce(&mut sim, at_b, A);
    sim.ends_clean();
}

#[test]
fn what_needs_a_dialog_and_has_none_is_refused() {
    let mut sim = Sim::new("", "", B2BUA);
    let call = sim.establish(invite());
    for method in ["BYE", "INVITE"] {
        sim.ask(A, &edited(&call.by_caller(method, 2), "tag=callee", "tag=other"), "481");
    }
    // The route from the callee is a proxy's, which must not carry this instead.
    sim.ask(B, &edited(&call.by_callee("INVITE", 1), "tag=callee", "tag=other"), "481");
    sim.ask(A, &A.request("REGISTER", EDGE, CALLER, CALLEE), "405");
    assert!(sim.heard(B).is_empty());
}

#[test]
fn endless_forks_take_bounded_room_and_the_answer_still_works() {
    let mut sim = Sim::new("", "", B2BUA);
    let received = sim.relay(A, &invite(), B);
    for fork in 0..100 {
        sim.relay(
            B,
            &edited(&B.response(&received, 180), "tag=callee", &format!("tag={fork}.")),
            A,
        );
    }
    assert_eq!(sim.core.stats().dialogs, 32);
    let answered = sim.relay(B, &B.response(&received, 200), A);
    sim.round_trip(A, &A.after_answer(&answered, "BYE", 2), B, 200);
    sim.ends_clean();
}

#[test]
fn no_address_hides_in_a_transfer_or_behind_an_escape() {
    let mut sim = Sim::new("", "", B2BUA);
    let call = sim.establish(invite());
    for (cseq, target) in (1..).zip([
        "\"10.0.0.3\" <sip:7%4010.0.0.3@10.0.0.3;x-node=10.0.0.3?Subject=10.0.0.3>;at=10.0.0.3",
        "<tel:7;phone-context=10.0.0.3>",
    ]) {
        let mut refer = call.by_callee("REFER", cseq);
        refer.push(Name::ReferTo, target);
        refer.push(Name::HistoryInfo, "<sip:7%4010.0.0.3@h?Reason=at%2010.0.0.3>;index=1");
        let (received, _) = sim.round_trip(B, &refer, A, 202);
        assert!(!head(&received).contains("10.0.0.3"), "{received}");
        assert!(received.address(Name::ReferTo).is_some());
    }
}

#[test]
fn no_address_hides_behind_a_display_name_that_looks_like_a_tag() {
    let mut sim = Sim::new("", "", B2BUA);
    sim.send(A, &invite());
    let mut ringing = B.response(&sim.expect(B, "INVITE"), 180);
    ringing.set(Name::To, "x;tag=1 <sip:b@10.0.0.3>;tag=2");
    sim.send(B, &ringing);
    let received = sim.expect(A, "180");
    assert!(!head(&received).contains("10.0.0.3"), "{received}");
}

#[test]
fn a_redirection_leads_back_to_the_listener_that_the_caller_uses() {
    let mut sim = Sim::with(&two_peers("", "", B2BUA).replace("NET.1:5060", "NET.1:5080"), &[]);
    let caller = Line { transport: Transport::Tcp, ..A };
    let received = sim.relay(caller, &caller.invite(EDGE, CALLER, CALLEE), B);
    let mut moved = B.response(&received, 302);
    moved.push(Name::Contact, "<sip:7@10.0.0.3:5070;transport=udp;user=phone>;q=1, <tel:+18>");
    assert_eq!(
        header(&sim.relay(B, &moved, A), Name::Contact),
        "<sip:7@192.0.2.1:5080;transport=tcp;user=phone>;q=1, <tel:+18>"
    );
}

#[test]
fn a_bare_180_leaves_the_early_dialog_its_target_and_routes() {
    let mut sim = Sim::new("", "", B2BUA);
    let received = sim.relay(A, &invite(), B);
    let mut progress = B.response(&received, 183);
    progress.push(Name::RecordRoute, "<sip:192.0.2.3:5070;lr>");
    let early = sim.relay(B, &progress, A);
    let mut ringing = B.response(&received, 180);
    ringing.remove(Name::Contact);
    sim.relay(B, &ringing, A);
    let prack = sim.relay(A, &A.after_answer(&early, "PRACK", 2), B);
    assert_eq!(
        (prack.uri_text(), header(&prack, Name::Route)),
        ("sip:phone@192.0.2.3:5060", "<sip:192.0.2.3:5070;lr>".into())
    );
}

#[test]
fn a_subscription_that_is_not_refreshed_ends_at_max_call_age() {
    let mut sim = Sim::new("", "", &format!("{B2BUA}\n[edge]\nmax_call_age = \"1h\""));
    let received = sim.relay(A, &A.request("SUBSCRIBE", EDGE, CALLER, CALLEE), B);
    let mut accepted = B.response(&received, 200);
    accepted.push(Name::Expires, u32::MAX.to_string());
    sim.relay(B, &accepted, A);
    sim.pass(seconds(3600.0));
    sim.ends_clean();
}

#[test]
fn a_node_with_an_old_copy_of_a_call_does_not_undo_anothers_refresh() {
    let store = Store::shared_in_memory();
    let [mut one, mut other] =
        [(); 2].map(|()| Sim::on(store.clone(), &two_peers("", "", B2BUA), &[]));
    let call = one.establish(invite());
    let refresh = |node: &mut Sim, cseq| {
        let update = node.relay(A, &call.by_caller("UPDATE", cseq), B);
        let mut refreshed = B.response(&update, 200);
        refreshed.push(Name::SessionExpires, "120;refresher=uac");
        node.relay(B, &refreshed, A);
    };
    refresh(&mut one, 2);
    one.pass(seconds(60.0));
    other.pass(seconds(60.0));
    refresh(&mut other, 3);
    one.round_trip(B, &call.by_callee("INFO", 1), A, 200);
    one.pass(seconds(119.0));
    assert!(one.sent().is_empty());
    one.pass(seconds(10.0));
    assert!(
        one.heard(B).contains(&"BYE".into()) && one.sent_to(A)[0].message.cseq() > Some((1, "BYE"))
    );
}

#[test]
fn each_side_gets_our_contact_though_the_other_gave_none() {
    let mut sim = Sim::new("", "", B2BUA);
    let mut invite = invite();
    invite.remove(Name::Contact);
    let received = sim.relay(A, &invite, B);
    let mut answer = B.response(&received, 200);
    answer.set(Name::Contact, "<sip:not a uri>");
    let answered = sim.relay(B, &answer, A);
    for message in [&received, &answered] {
        assert_eq!(header(message, Name::Contact), "<sip:192.0.2.1:5060;cg>");
    }
    sim.round_trip(A, &A.after_answer(&answered, "BYE", 2), B, 200);
}

#[test]
fn a_secure_dialog_gets_a_sips_contact_whatever_the_other_side_has() {
    let rig = crate::support::Rig::new();
    let (_, listener) = crate::streams::tls_listener(&rig);
    let files = ["edge.pem", "edge.key", "ca.pem"];
    let listener = files.iter().fold(listener, |text, file| {
        text.replace(file, &rig.dir().join(file).display().to_string())
    });
    let mut sim = Sim::new("", "", &[B2BUA, "\n", &listener].concat());
    let caller = Line { transport: Transport::Tls, ..A };
    let mut invite = caller.invite(EDGE, CALLER, CALLEE);
    invite.set(Name::Contact, "<sips:phone@192.0.2.2>");
    let flow = Flow { listener: 2, transport: Transport::Tls, remote: A.address };
    sim.send_on(flow, &invite.to_bytes());
    let received = sim.expect(B, "INVITE");
    let answer = B.response(&received, 200);
    let answered = sim.relay(B, &answer, A);
    let update = sim.relay(B, &B.after_answering(&received, &answer, "UPDATE", 1), A);
    assert_eq!(header(&received, Name::Contact), "<sip:phone@192.0.2.1:5060;cg>");
    for message in [answered, update] {
        assert_eq!(header(&message, Name::Contact), "<sips:phone@192.0.2.1:5061;cg>");
    }
}

#[test]
fn a_request_uri_gets_only_what_it_may_hold_of_a_contact_or_a_route() {
    for (name, value, uri) in [
        (Name::Contact, "<sip:b@192.0.2.3;method=INVITE;x?Subject=a>", "sip:b@192.0.2.3;x"),
        (Name::RecordRoute, "<sip:strict@192.0.2.3?Subject=a>", "sip:strict@192.0.2.3"),
    ] {
        let mut sim = Sim::new("", "", B2BUA);
        let mut answer = B.response(&sim.relay(A, &invite(), B), 200);
        answer.set(name, value);
        let answered = sim.relay(B, &answer, A);
        assert_eq!(sim.relay(A, &A.after_answer(&answered, "ACK", 1), B).uri_text(), uri);
    }
}
