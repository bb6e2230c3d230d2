//! What only a proxy does.

use callgate::lab::phone::Line;
use callgate::net::Flow;
use callgate::sip::{Message, Name, Transport};

use crate::PROXY;
use crate::sim::{A, B, EDGE, Sim, edited, invite, line, seconds};
use crate::support::{CALLEE, CALLER, header, two_peers};

#[test]
fn what_the_edge_does_not_touch_is_the_same_bytes() {
    let head: &[u8] = b"v : SIP/2.0/UDP 192.0.2.2;branch=z9hG4bKa,SIP/2.0/TCP pbx.example.com;branch=z9hG4bKb\r\n\
        f:\"Andr\xe9\"<sip:+12025550101;tgrp=tg1;trunk-context=example.com@example.com;user=phone>\r\n\t;tag=1\r\n\
        T: tel:+12025550102\r\ni:x\r\nCSEQ: 0009\r\n NOVEL\r\nX-Unknown:\r\nX-Unknown:  \xff ,, \r\n\
        c: multipart/mixed;boundary=b\r\nl: 51\r\n\r\n\
        --b\r\nContent-Type: application/isup\r\n\r\n\x00\xff\r\n--b--\r\n\n";
    let mut sim = Sim::new("", "", PROXY);
    sim.send_bytes(
        A,
        &[b"NOVEL sip:b@elsewhere.example;x SIP/2.0\r\nMax-Forwards: 9\r\n", head].concat(),
    );
    let [sent] = sim.sent().try_into().unwrap();
    assert!(sent.wire.starts_with(b"NOVEL sip:b@elsewhere.example;x SIP/2.0\r\nMax-Forwards: 8\r\nVia: SIP/2.0/UDP 192.0.2.1:5060;"));
    assert!(sent.wire.ends_with(head));

    // The callee joins all the Vias in one line.
    let ours = sent.message.first(Name::Via).unwrap();
    let theirs = head.strip_prefix(b"v :").unwrap();
    sim.send_bytes(B, &[b"SIP/2.0 299 \xd0\x9e\xff k\r\nv : ", ours, b",", theirs].concat());
    assert_eq!(sim.sent()[0].wire, [b"SIP/2.0 299 \xd0\x9e\xff k\r\n", head].concat());
}

#[test]
fn an_answer_that_crosses_the_cancel_goes_to_the_caller() {
    let mut sim = Sim::new("", "", PROXY);
    let invite = invite();
    let (received, _) = sim.round_trip(A, &invite, B, 180);
    sim.ask(A, &invite.cancel(), "200");
    sim.expect(B, "CANCEL");
    sim.relay(B, &B.response(&received, 200), A);
    sim.ends_clean();
}

#[test]
fn two_transports_get_two_record_routes_and_both_are_removed() {
    let mut sim = Sim::new("", "targets = [\"sip:NET.3;transport=tcp\"]", PROXY);
    let callee = Line { transport: Transport::Tcp, ..B };
    let (received, answered) = sim.round_trip(A, &invite(), callee, 200);
    let routes: Vec<_> =
        received.addresses(Name::RecordRoute).map(|route| route.uri.transport()).collect();
    assert_eq!(routes, [Some(Transport::Tcp), None]);
    let (bye, _) = sim.round_trip(A, &A.after_answer(&answered, "BYE", 2), callee, 200);
    assert_eq!((bye.header(Name::Route), bye.top_via().unwrap().transport), (None, "TCP"));
}

#[test]
fn each_side_sees_its_own_interface_as_advertised() {
    let inside = "[[listen]]\ntransport = \"udp\"\naddress = \"[2001:db8::1]:5070\"\ninterface = \"inside\"\nadvertise = \"edge.example\"";
    let b =
        "interface = \"inside\"\nsources = [\"2001:db8::/64\"]\ntargets = [\"sip:[2001:db8::3]\"]";
    let mut sim = Sim::with(&two_peers("", b, inside), &[]);
    let callee = Line { address: "[2001:db8::3]:5060".parse().unwrap(), ..B };
    let flow = Flow { listener: 2, transport: Transport::Udp, remote: callee.address };
    let received = sim.relay(A, &invite(), callee);
    assert!(header(&received, Name::Via).starts_with("SIP/2.0/UDP edge.example:5070;"));
    let hosts: Vec<_> =
        received.addresses(Name::RecordRoute).map(|route| route.uri.host.name).collect();
    assert_eq!(hosts, ["edge.example", "192.0.2.1"]);
    let bye = callee.after_answering(&received, &callee.response(&received, 200), "BYE", 1);
    sim.send_on(flow, &bye.to_bytes());
    assert_eq!(sim.sent_to(A)[0].hop.flow.listener, 0);
}

#[test]
fn a_strict_router_upstream_is_understood() {
    let mut sim = Sim::new("", "", PROXY);
    let call = sim.establish(invite());
    let mut bye = call.by_caller("BYE", 2);
    let (ours, target) =
        (bye.address(Name::Route).unwrap().uri.text.to_owned(), format!("<{}>", bye.uri_text()));
    bye.set(Name::Route, target);
    bye.set_uri(&ours);
    let (received, _) = sim.round_trip(A, &bye, B, 200);
    assert_eq!(
        (received.uri_text(), received.header(Name::Route)),
        ("sip:phone@192.0.2.3:5060", None)
    );
}

#[test]
fn a_loop_is_refused_and_a_spiral_is_not() {
    let mut sim = Sim::new("", "", PROXY);
    let returned = |request: &Message, by: Line| {
        let mut request = request.clone();
        request.prepend(
            Name::Via,
            format!("SIP/2.0/UDP {};branch=z9hG4bK{}", by.address, request.wire_len()),
        );
        request
    };
    let at_b = sim.relay(A, &invite(), B);
    let at_a = sim.relay(B, &returned(&at_b, B), A);
    sim.ask(A, &returned(&at_a, A), "482");
    sim.relay(
        A,
        &edited(&returned(&at_a, A), &format!("INVITE sip:{CALLEE}"), "INVITE sip:+12025550103"),
        B,
    );
    sim.ask(A, &edited(&invite(), "Max-Forwards: 70", "Max-Forwards: 0"), "483");
}

#[test]
fn a_cancel_after_a_restart_still_stops_the_ringing() {
    let mut sim = Sim::new("", "", PROXY);
    let invite = invite();
    let (received, _) = sim.round_trip(A, &invite, B, 180);
    sim.restart();
    sim.ask(A, &invite.cancel(), "481");
    let cancel = sim.expect(B, "CANCEL");
    assert_eq!(
        (cancel.uri_text(), cancel.first(Name::Via)),
        (received.uri_text(), received.first(Name::Via))
    );
}

#[test]
fn options_to_the_edge_is_answered_and_options_to_a_number_is_not() {
    let mut sim = Sim::new("", "", PROXY);
    let to_number = A.request("OPTIONS", EDGE, CALLER, CALLEE);
    let mut ping = edited(&to_number, "Max-Forwards: 70", "Max-Forwards: 0");
    for uri in ["sip:192.0.2.1", "sip:ping@192.0.2.1:5060"] {
        ping.set_uri(uri);
        assert!(sim.ask(A, &ping, "200").lists(Name::Allow, "INVITE"));
    }
    sim.ask(line(66), &ping, "403");
    sim.core.draining = true;
    sim.ask(A, &ping, "503");
    sim.core.draining = false;
    sim.relay(A, &to_number, B);
}

#[test]
fn a_late_ack_for_a_refusal_cancels_the_retransmission_that_got_in() {
    let mut sim = Sim::new("max_calls_per_second = 1", "", PROXY);
    sim.round_trip(A, &invite(), B, 180);
    let second = invite();
    let refusal = sim.ask(A, &second, "503");
    sim.pass(seconds(1.5));
    sim.round_trip(A, &second, B, 180);
    sim.send(A, &second.failure_ack(&refusal));
    sim.expect(B, "CANCEL");
}

#[test]
fn a_request_that_returns_with_another_route_is_spiralling() {
    let mut sim = Sim::new("", "", PROXY);
    let mut request = invite();
    for service in ["first", "second"] {
        request.set(Name::Route, format!("<sip:{service}@192.0.2.3;lr>"));
        request.prepend(Name::Via, format!("SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK{service}"));
        request = sim.relay(A, &request, B);
    }
}

#[test]
fn only_a_few_routes_that_name_the_edge_are_removed() {
    // Each removal copies the rest of its line, so thousands would take 100 MB.
    let mut invite = invite();
    invite.push(Name::Route, ["<sip:192.0.2.1>"; 3000].join(","));
    let received = Sim::new("", "", PROXY).relay(A, &invite, B);
    assert_eq!(received.values(Name::Route).count(), 2996);
}

#[test]
fn requests_with_no_branch_are_told_apart_by_their_uri_and_to_tag() {
    let mut sim = Sim::new("", "", PROXY);
    let unbranched = |mut request: Message| {
        request.set(Name::Via, "SIP/2.0/UDP 192.0.2.2");
        request
    };
    let first = unbranched(invite());
    sim.round_trip(A, &first, B, 180);
    sim.ask(A, &first, "180");
    let second = edited(&first, "INVITE sip:+1202", "INVITE sip:+1303");
    let (_, answered) = sim.round_trip(A, &second, B, 200);
    sim.ask(A, &first.cancel(), "200");
    sim.expect(B, "CANCEL");
    let bye = unbranched(A.after_answer(&answered, "BYE", 2));
    sim.round_trip(A, &bye, B, 200);
    sim.ask(A, &bye, "200");
    sim.round_trip(A, &edited(&bye, "tag=callee", "tag=fork"), B, 200);
}
