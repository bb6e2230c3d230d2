//! TCP, TLS, IPv6 and DNS, through the real binary.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;

use callgate::lab::phone::{Line, PATIENCE, Phone};
use callgate::lab::pki::WebCa;
use callgate::sip::{Frame, Framer, Message, Name, Transport};
use hickory_resolver::proto::op::{Message as Dns, OpCode};
use hickory_resolver::proto::rr::rdata::{A, NAPTR, SRV};
use hickory_resolver::proto::rr::{RData, Record, RecordType};
use socket2::{Domain, Socket, Type};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::PROXY;
use crate::support::{CALLEE, CALLER, Rig, eventually, two_peers};

pub struct Stream<S> {
    stream: S,
    framer: Framer,
    line: Line,
}

fn connect(rig: &Rig, host: u8, to: SocketAddr) -> TcpStream {
    connect_from(rig.block.address(host, 0), to)
}

fn connect_from(local: SocketAddr, to: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.bind(&local.into()).unwrap();
    socket.connect(&to.into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.into()
}

fn tcp(rig: &Rig, host: u8) -> Stream<TcpStream> {
    Stream::new(connect(rig, host, rig.sip(1)), rig.sip(host), Transport::Tcp)
}

impl<S: Read + Write> Stream<S> {
    fn new(stream: S, address: SocketAddr, transport: Transport) -> Self {
        Self { stream, framer: Framer::default(), line: Line { address, transport } }
    }

    fn send(&mut self, bytes: &[u8]) {
        // A refused connection shows in what is read next.
        let _ = self.stream.write_all(bytes);
    }

    /// The next message but 100 Trying. None once the edge has closed the connection.
    fn next(&mut self) -> Option<Message> {
        let mut chunk = [0; 4096];
        loop {
            match self.framer.next_frame() {
                Some(Frame::Message(Ok(message))) if message.status() == Some(100) => {}
                Some(Frame::Message(message)) => return Some(message.unwrap()),
                Some(other) => panic!("{other:?}"),
                None => match self.stream.read(&mut chunk) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => panic!("nothing came"),
                    Ok(0) | Err(_) => return None,
                    Ok(length) => self.framer.push(&chunk[..length]),
                },
            }
        }
    }

    fn ask(&mut self, request: &Message) -> Option<u16> {
        self.send(&request.to_bytes());
        self.next()?.status()
    }

    pub fn ping(&mut self, edge: SocketAddr) -> Option<u16> {
        self.ask(&self.line.request("OPTIONS", edge, CALLER, "ping"))
    }
}

fn sized(mut request: Message, bytes: usize) -> Message {
    request.set_body(&[b'x'; 10_000]);
    request.set_body(&vec![b'x'; 10_000 + bytes - request.wire_len()]);
    request
}

#[test]
fn a_stream_takes_keep_alives_and_64_kib_and_outlives_a_larger_message() {
    let rig = Rig::new();
    let _edge = rig.edge("edge", &two_peers("", "targets = [\"sip:NET.3\"]", PROXY));
    let listener = TcpListener::bind(rig.sip(3)).unwrap();
    let mut caller = tcp(&rig, 2);
    caller.send(b"\r\n\r\n");
    let mut pong = [0; 2];
    caller.stream.read_exact(&mut pong).unwrap();
    assert_eq!(&pong, b"\r\n");

    let message = |bytes| {
        sized(
            Line { address: rig.sip(2), transport: Transport::Tcp }.request(
                "MESSAGE",
                rig.sip(1),
                CALLER,
                CALLEE,
            ),
            bytes,
        )
    };
    assert_eq!(caller.ask(&message(65_537)), Some(513));
    let largest = message(65_536);
    caller.send(&largest.to_bytes());
    let (mut callee, source) = listener.accept().unwrap();
    assert_eq!(source.ip(), rig.ip(1));
    let mut received = Vec::new();
    while !received.ends_with(largest.body()) {
        let mut chunk = [0; 8192];
        let length = callee.read(&mut chunk).unwrap();
        assert!(length > 0);
        received.extend_from_slice(&chunk[..length]);
    }

    let broken = message(20_000).to_string().replace("Content-Length: ", "Content-Length: -");
    caller.send(broken.as_bytes());
    assert_eq!((caller.next().unwrap().status(), caller.next().is_none()), (Some(400), true));
}

#[test]
fn a_large_request_reaches_a_callee_that_has_only_udp() {
    let rig = Rig::new();
    let _edge = rig.edge("edge", &two_peers("", "targets = [\"sip:NET.3\"]", PROXY));
    let (caller, callee) = (rig.phone(2), rig.phone(3));
    let invite = sized(caller.line.invite(rig.sip(1), CALLER, CALLEE), 40_000);
    assert_eq!(
        caller.call(rig.sip(1), &invite, &callee).unwrap().received.unwrap().body(),
        invite.body()
    );
}

#[test]
fn half_sent_messages_idle_handshakes_and_surplus_connections_are_closed() {
    let rig = Rig::new();
    let limits = "[edge]\nstream_timeout = \"2s\"\nmax_connections_per_source = 2\n";
    let (_, tls) = tls_listener(&rig);
    let _edge = rig.edge("edge", &two_peers("", "", &[limits, &tls].concat()));
    let mut open = [tcp(&rig, 2), tcp(&rig, 2)];
    assert_eq!(open.each_mut().map(|stream| stream.ping(rig.sip(1))), [Some(200); 2]);
    assert_eq!(tcp(&rig, 2).ping(rig.sip(1)), None);
    assert_eq!(tcp(&rig, 3).ping(rig.sip(1)), Some(200));

    open[0].send(b"INVITE sip:a SIP/2.0\r\nVia:");
    let mut silent =
        Stream::new(connect(&rig, 66, rig.block.address(1, 5061)), rig.sip(66), Transport::Tls);
    assert!(open[0].next().is_none() && silent.next().is_none());
    assert_eq!(open[1].ping(rig.sip(1)), Some(200));
    eventually("the place to be free", || tcp(&rig, 2).ping(rig.sip(1)));

    let mut endless = tcp(&rig, 3);
    endless.send(&b"X: y\r\n".repeat(20_000));
    assert!(endless.next().is_none());
}

/// Writes the edge's TLS files, and returns their authority and the `[[listen]]` entry.
pub fn tls_listener(rig: &Rig) -> (WebCa, String) {
    let ca = WebCa::new().unwrap();
    let edge = ca.issue(&["edge.example", &rig.ip(1).to_string()]).unwrap();
    for (name, content) in
        [("ca.pem", ca.root_pem()), ("edge.pem", &edge.chain_pem), ("edge.key", &edge.key_pem)]
    {
        rig.write(name, content);
    }
    let files = "certificate = \"edge.pem\"\nkey = \"edge.key\"\nca = \"ca.pem\"";
    (ca, format!("[[listen]]\ntransport = \"tls\"\naddress = \"NET.1:5061\"\n{files}\n"))
}

/// Connects from an address that is no peer's. An identity's names are separated by spaces.
pub fn tls(
    rig: &Rig,
    trusted: &WebCa,
    identity: Option<(&WebCa, &str)>,
) -> Stream<impl Read + Write + use<>> {
    tls_from(rig, rig.block.address(66, 0), trusted, identity)
}

pub fn tls_from(
    rig: &Rig,
    local: SocketAddr,
    trusted: &WebCa,
    identity: Option<(&WebCa, &str)>,
) -> Stream<impl Read + Write + use<>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(trusted.root_pem().as_bytes()).unwrap()).unwrap();
    let config = ClientConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ));
    let config =
        config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let config =
        match identity.map(|(ca, names)| ca.issue(&Vec::from_iter(names.split(' '))).unwrap()) {
            Some(ours) => {
                let key = PrivateKeyDer::from_pem_slice(ours.key_pem.as_bytes()).unwrap();
                config.with_client_auth_cert(vec![ours.certificate_der.into()], key).unwrap()
            }
            None => config.with_no_client_auth(),
        };
    let connection =
        ClientConnection::new(Arc::new(config), "edge.example".try_into().unwrap()).unwrap();
    let stream = StreamOwned::new(connection, connect_from(local, rig.block.address(1, 5061)));
    Stream::new(stream, (local.ip(), 5061).into(), Transport::Tls)
}

#[test]
fn a_peer_is_known_by_its_tls_name_and_a_reload_takes_a_new_certificate() {
    let rig = Rig::new();
    let (ca, listener) = tls_listener(&rig);
    let mut edge = rig.edge("edge", &two_peers("tls_names = [\"SBC.a.example\"]", "", &listener));
    let other_ca = WebCa::new().unwrap();
    let ping = |trusted, identity| tls(&rig, trusted, identity).ping(rig.sip(1));
    assert_eq!(ping(&ca, Some((&ca, "sbc.a.example"))), Some(200));
    assert_eq!(ping(&ca, Some((&ca, "sbc.b.example"))), Some(403));
    assert_eq!(ping(&ca, None), Some(403));
    assert_ne!(ping(&ca, Some((&other_ca, "sbc.a.example"))), Some(200));

    let (mut caller, callee) = (tls(&rig, &ca, Some((&ca, "sbc.a.example"))), rig.phone(3));
    caller.send(&caller.line.invite(rig.sip(1), CALLER, CALLEE).to_bytes());
    let (invite, source) = callee.expect(Message::is_request).unwrap();
    let answer = callee.line.response(&invite, 200);
    callee.send(source, &answer).unwrap();
    assert_eq!(caller.next().unwrap().status(), Some(200));

    let (new_ca, _) = tls_listener(&rig);
    assert!(edge.reload());
    assert_eq!((ping(&new_ca, None), ping(&ca, None)), (Some(403), None));
    callee.send(source, &callee.line.after_answering(&invite, &answer, "BYE", 1)).unwrap();
    assert_eq!(caller.next().unwrap().method(), "BYE");
}

#[test]
fn a_call_is_not_sent_to_a_tls_server_with_another_name() {
    let rig = Rig::new();
    let (ca, listener) = tls_listener(&rig);
    let edge = rig.edge("edge", &two_peers("", "targets = [\"sips:NET.3\"]", &listener));
    let (server, impostor) = (
        TcpListener::bind(rig.block.address(3, 5061)).unwrap(),
        ca.issue(&["other.example"]).unwrap(),
    );
    let config = Arc::new(impostor.tls_server().unwrap());
    let server = std::thread::spawn(move || {
        let connection = rustls::ServerConnection::new(config).unwrap();
        StreamOwned::new(connection, server.accept().unwrap().0).read(&mut [0; 100]).is_err()
    });
    let mut caller = tcp(&rig, 2);
    assert_eq!(caller.ask(&caller.line.invite(rig.sip(1), CALLER, CALLEE)), Some(500));
    assert!(server.join().unwrap());
    edge.logged("TLS failed");
}

#[test]
fn a_call_crosses_from_ipv4_to_ipv6() {
    let rig = Rig::new();
    let callee = Phone::bind("[::1]:0".parse().unwrap()).unwrap();
    // IPv6 has one loopback address, so this takes a free port below the ephemeral ones.
    let port = (0..)
        .map(|_| fastrand::u16(10_000..30_000))
        .find(|port| UdpSocket::bind(("::1", *port)).is_ok())
        .unwrap();
    let b = format!("sources = [\"{0}\"]\ntargets = [\"sip:{0}\"]", callee.line.address);
    let _edge = rig.edge(
        "edge",
        &two_peers("", &b, &format!("[[listen]]\ntransport = \"udp\"\naddress = \"[::1]:{port}\"")),
    );
    let caller = rig.phone(2);
    let placed =
        caller.call(rig.sip(1), &caller.line.invite(rig.sip(1), CALLER, CALLEE), &callee).unwrap();
    assert_eq!(placed.received.unwrap().values(Name::RecordRoute).count(), 2);
}

/// Serves `b.example`: NAPTR names an SRV set whose best host is NET.4, and whose second is NET.3.
fn serve_dns(rig: &Rig) {
    let socket = UdpSocket::bind(rig.block.address(53, 5353)).unwrap();
    let addresses = [4, 3].map(|host| rig.ip(host).to_string().parse().unwrap());
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    std::thread::spawn(move || {
        let (name, mut datagram) = (|text: &str| text.parse().unwrap(), [0; 1500]);
        while let Ok((length, client)) = socket.recv_from(&mut datagram) {
            let request = Dns::from_vec(&datagram[..length]).unwrap();
            let query = request.queries[0].clone();
            let bytes = |text: &str| text.as_bytes().into();
            let records =
                match (query.name().to_ascii().to_lowercase().as_str(), query.query_type()) {
                    ("b.example.", RecordType::NAPTR) => {
                        vec![RData::NAPTR(NAPTR::new(
                            1,
                            1,
                            bytes("s"),
                            bytes("SIP+D2U"),
                            bytes(""),
                            name("pool.b.example."),
                        ))]
                    }
                    ("pool.b.example.", RecordType::SRV) => {
                        [(2, "second.b.example."), (1, "first.b.example.")]
                            .map(|(priority, host)| {
                                RData::SRV(SRV::new(priority, 1, 5070, name(host)))
                            })
                            .into()
                    }
                    ("first.b.example.", RecordType::A) => vec![RData::A(A(addresses[0]))],
                    ("second.b.example.", RecordType::A) => vec![RData::A(A(addresses[1]))],
                    _ => vec![],
                };
            let mut response = Dns::response(request.metadata.id, OpCode::Query);
            response.add_answers(
                records.into_iter().map(|data| Record::from_rdata(query.name().clone(), 60, data)),
            );
            socket.send_to(&response.add_query(query).to_vec().unwrap(), client).unwrap();
        }
    });
}

#[test]
fn a_named_target_is_found_in_dns_probed_and_failed_over() {
    let rig = Rig::new();
    serve_dns(&rig);
    let b = "targets = [\"sip:b.example\"]\nprobe_interval = \"200ms\"\nfailover_timeout = \"20s\"";
    let edge = rig.edge("edge", &two_peers("", b, "[dns]\nservers = [\"NET.53:5353\"]"));
    let [first, second] = [4, 3].map(|host| Phone::bind(rig.block.address(host, 5070)).unwrap());
    let caller = rig.phone(2);
    caller.send(rig.sip(1), &caller.line.invite(rig.sip(1), CALLER, CALLEE)).unwrap();
    let is_invite = |message: &Message| message.method() == "INVITE";
    let (invite, source) = first.expect(is_invite).unwrap();
    assert!(invite.uri_text().contains("@b.example"));
    first.send(source, &first.line.response(&invite, 503)).unwrap();
    second.expect(is_invite).unwrap();
    for _ in 0..2 {
        let (probe, source) = first.expect(|message| message.method() == "OPTIONS").unwrap();
        first.send(source, &first.line.response(&probe, 503)).unwrap();
    }
    edge.logged("a target is down");
}
