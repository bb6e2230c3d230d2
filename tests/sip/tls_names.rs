//! Which certificates prove a peer's name (RFC 5922), through the real binary.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;

use callgate::lab::phone::{PATIENCE, Phone};
use callgate::lab::pki::{Credential, WebCa};
use callgate::sip::{Frame, Framer, Message};
use hickory_resolver::proto::op::{Message as Dns, OpCode};
use hickory_resolver::proto::rr::rdata::A;
use hickory_resolver::proto::rr::{RData, Record, RecordType};
use tokio_rustls::rustls::{ServerConnection, StreamOwned};

use crate::streams::{tls, tls_from, tls_listener};
use crate::support::{CALLER, Rig, two_peers};

/// Gives every name the address NET.3, and returns the settings that use it.
fn serve_dns(rig: &Rig) -> &'static str {
    let socket = UdpSocket::bind(rig.block.address(53, 5353)).unwrap();
    let address = rig.ip(3).to_string().parse().unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    std::thread::spawn(move || {
        let mut datagram = [0; 1500];
        while let Ok((length, client)) = socket.recv_from(&mut datagram) {
            let request = Dns::from_vec(&datagram[..length]).unwrap();
            let query = request.queries[0].clone();
            let mut response = Dns::response(request.metadata.id, OpCode::Query);
            let record = Record::from_rdata(query.name().clone(), 60, RData::A(A(address)));
            response.add_answers((query.query_type() == RecordType::A).then_some(record));
            socket.send_to(&response.add_query(query).to_vec().unwrap(), client).unwrap();
        }
    });
    "[dns]\nservers = [\"NET.53:5353\"]\n"
}

/// Answers 200 to every request.
fn serve_tls(address: SocketAddr, credential: &Credential) {
    let (listener, config) =
        (TcpListener::bind(address).unwrap(), Arc::new(credential.tls_server().unwrap()));
    let answer = |mut stream: StreamOwned<ServerConnection, _>| {
        let (mut framer, mut chunk) = (Framer::default(), [0; 4096]);
        while let Ok(length @ 1..) = stream.read(&mut chunk) {
            framer.push(&chunk[..length]);
            while let Some(Frame::Message(Ok(request))) = framer.next_frame() {
                let _ = stream.write_all(&Message::response_to(&request, 200, "OK").to_bytes());
            }
        }
    };
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let stream = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket);
            std::thread::spawn(move || answer(stream));
        }
    });
}

/// A peer that gets the requests for the numbers that begin with `+{prefix}`.
fn callee(prefix: usize, target: &str, more: &str) -> String {
    format!(
        "[peer.p{prefix}]\nside = \"nni\"\ntargets = \"sips:{target}\"\n{more}\n\
         [[route]]\nfrom = \"a\"\nto = \"p{prefix}\"\ncalled = \"+{prefix}\"\n"
    )
}

fn settings(rig: &Rig, listener: &str, callees: &str) -> String {
    two_peers("", "", &["called = \"+1\"\n", listener, serve_dns(rig), callees].concat())
}

fn status(rig: &Rig, caller: &Phone, prefix: usize) -> u16 {
    let request = caller.line.request("MESSAGE", rig.sip(1), CALLER, &format!("+{prefix}5550100"));
    caller.send(rig.sip(1), &request).unwrap();
    let is_final = |response: &Message| {
        response.call_id() == request.call_id() && response.status() > Some(100)
    };
    caller.expect(is_final).unwrap().0.status().unwrap()
}

#[test]
fn a_server_proves_its_name_as_on_the_web_or_with_strict_names_as_a_sip_domain() {
    let rig = Rig::new();
    let (ca, listener) = tls_listener(&rig);
    let other_ca = WebCa::new().unwrap();
    let cases = [
        (&ca, &["SBC.b.example"][..], [200, 200]),
        (&ca, &["*.b.example"], [200, 500]),
        (&ca, &["b.example"], [500, 500]),
        (&ca, &["sip:sbc.b.example"], [500, 200]),
        (&ca, &["sip:jo@sbc.b.example"], [500, 500]),
        (&ca, &["sip:c.example", "sbc.b.example"], [200, 500]),
        (&other_ca, &["sip:sbc.b.example"], [500, 500]),
        (&other_ca, &["sbc.b.example"], [500, 500]),
    ];
    let mut callees = String::new();
    for (index, (ca, names, _)) in cases.iter().enumerate() {
        let port = 5061 + index as u16;
        serve_tls(rig.block.address(3, port), &ca.issue(names).unwrap());
        for (first, more) in [(440, ""), (490, "strict_tls_names = true")] {
            callees += &callee(first + index, &format!("sbc.b.example:{port}"), more);
        }
    }
    let _edge = rig.edge("edge", &settings(&rig, &listener, &callees));
    let caller = rig.phone(2);
    for (index, (_, names, expected)) in cases.into_iter().enumerate() {
        let statuses = [440, 490].map(|first| status(&rig, &caller, first + index));
        assert_eq!(statuses, expected, "{names:?}");
    }
}

#[test]
fn a_connection_carries_requests_only_for_the_name_that_it_proved() {
    let rig = Rig::new();
    let (ca, listener) = tls_listener(&rig);
    serve_tls(rig.block.address(3, 5061), &ca.issue(&["b.example"]).unwrap());
    let callees = [(44, "b.example:5061"), (49, "c.example:5061"), (33, "b.example:5071")]
        .map(|(prefix, target)| callee(prefix, target, ""));
    let _edge = rig.edge("edge", &settings(&rig, &listener, &callees.concat()));
    let caller = rig.phone(2);
    assert_eq!([44, 49, 44].map(|prefix| status(&rig, &caller, prefix)), [200, 500, 200]);

    // A client with no certificate, at the address and port of a target that is down.
    let mut client = tls_from(&rig, rig.block.address(3, 5071), &ca, None);
    assert_eq!(client.ping(rig.sip(1)), Some(200));
    assert_eq!(status(&rig, &caller, 33), 500);
    assert_eq!(client.ping(rig.sip(1)), Some(200));
}

#[test]
fn with_strict_names_a_clients_dns_name_counts_only_without_a_sip_uri() {
    let rig = Rig::new();
    let (ca, listener) = tls_listener(&rig);
    let strict = "tls_names = \"a.example\"\nstrict_tls_names = true";
    let _edge = rig.edge("edge", &two_peers(strict, "tls_names = \"b.example\"", &listener));
    for (names, status) in [
        ("a.example", 200),
        ("sip:a.example", 200),
        ("sip:c.example a.example", 403),
        ("sip:c.example b.example", 200),
        ("*.example", 403),
    ] {
        assert_eq!(tls(&rig, &ca, Some((&ca, names))).ping(rig.sip(1)), Some(status), "{names}");
    }
}
