//! What one request can make the edge try, keep or look up.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;

use callgate::chain::{self, BoxFuture, Call, Chain, EarlyMedia, Step};
use callgate::config::Config;
use callgate::edge::Event;
use callgate::lab::phone::PATIENCE;
use callgate::lab::pki::Authority;
use callgate::net::dns::{Locator, Settings};
use callgate::net::{Flow, Inbound};
use callgate::sip::{Message, Name, Transport, Uri};
use callgate::store::Store;
use hickory_resolver::proto::op::{Message as Dns, OpCode};
use hickory_resolver::proto::rr::rdata::{A as Address, SRV};
use hickory_resolver::proto::rr::{RData, Record, RecordType};

use crate::sim::{A, B, Sim, edited, invite, line, seconds};
use crate::support::{Rig, header, two_peers};
use crate::{B2BUA, PROXY};

#[test]
fn a_request_is_tried_at_sixteen_addresses() {
    let targets: Vec<_> = (100..120).map(|host| format!("sip:NET.{host}")).collect();
    let mut sim = Sim::new("", &format!("targets = {targets:?}"), PROXY);
    sim.send(A, &invite());
    for target in (100..116).map(line) {
        let received = sim.expect(target, "INVITE");
        sim.ask(target, &target.response(&received, 503), "ACK");
    }
    sim.expect(A, "500");
    assert!(sim.sent().is_empty());
    sim.ends_clean();
}

#[test]
fn a_message_may_have_a_thousand_header_lines() {
    let mut message = Message::parse(&invite().to_bytes()).unwrap();
    for _ in message.lines().count()..1000 {
        message.push_named("X", "x");
    }
    assert!(Message::parse(&message.to_bytes()).is_ok());
    message.push_named("X", "x");
    assert!(Message::parse(&message.to_bytes()).is_err());
}

#[test]
fn a_carrier_that_calls_every_nonce_stale_gets_two_logins() {
    let mut sim = Sim::new("", "login = { username = 'us', password = 'pw' }", B2BUA);
    let mut received = sim.relay(A, &invite(), B);
    for nonce in 0..3 {
        let mut challenge = B.response(&received, 407);
        challenge.push(
            Name::ProxyAuthenticate,
            format!("Digest realm=\"b\", nonce=\"{nonce}\", qop=\"auth\", stale=true"),
        );
        sim.send(B, &challenge);
        if nonce < 2 {
            [_, received] = sim.expect_all(B, ["ACK", "INVITE"]);
        }
    }
    sim.expect(B, "ACK");
    sim.expect(A, "403");
    sim.ends_clean();
}

/// Holds each response until it is let go.
#[derive(Default)]
struct Gate(AtomicBool);

impl Step for Gate {
    fn wants(&self, _: &Call, _: &Message) -> bool {
        true
    }

    fn on_response<'a>(
        &'a self,
        _: &'a mut Call,
        _: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        Box::pin(std::future::poll_fn(|_| match self.0.load(Relaxed) {
            true => Poll::Ready(None),
            false => Poll::Pending,
        }))
    }
}

#[test]
fn only_so_many_responses_wait_for_a_step_and_the_final_one_always_does() {
    let gate = Arc::new(Gate::default());
    let mut sim = Sim::with(&two_peers("", "", PROXY), &[gate.clone() as Arc<dyn Step>]);
    let received = sim.relay(A, &invite(), B);
    (0..100).for_each(|_| sim.send(B, &B.response(&received, 180)));
    sim.send(B, &B.response(&received, 200));
    gate.0.store(true, Relaxed);
    sim.poll_tasks();
    // The step had one in hand.
    assert_eq!(sim.heard(A), [vec!["180"; 1 + 32], vec!["200"]].concat());
}

#[test]
fn only_so_many_requests_wait_for_the_shared_store() {
    let mut sim = Sim::on(Store::shared_in_memory(), &two_peers("", "", B2BUA), &[]);
    let call = sim.establish(invite());
    let unknown = || {
        let mut bye = call.by_caller("BYE", 2);
        bye.set(Name::CallId, fastrand::u64(..).to_string());
        bye
    };
    // The store answers only once the simulation polls its tasks.
    let flow = Flow { listener: 0, transport: Transport::Udp, remote: A.address };
    for key in 0..=1000 {
        assert!(sim.sent().is_empty());
        let inbound = Inbound { message: Message::parse(&unknown().to_bytes()), flow, names: None };
        sim.core.handle(Event::Message { inbound, key, backlog: sim.backlog }, sim.now);
    }
    sim.expect(A, "503");
    sim.poll_tasks();
    assert_eq!(sim.heard(A), ["481"; 1000]);
    sim.ask(A, &unknown(), "481");
}

#[test]
fn eight_of_a_senders_names_are_hidden_outside_uris_too() {
    let mut sim = Sim::new("", "", B2BUA);
    let names: Vec<_> = (1..=9).map(|hop| format!("hop{hop}.internal")).collect();
    let mut request = edited(&invite(), "CSeq", &format!("X-Path: {}\r\nCSeq", names.join(" ")));
    names.iter().for_each(|name| request.push(Name::RecordRoute, format!("<sip:{name};lr>")));
    let received = sim.relay(A, &request, B);
    assert_eq!(header(&received, Name::RecordRoute), "");
    assert_eq!(received.to_string().matches(".internal").count(), 1);
}

/// A real route's steps, on the simulated network.
struct Steps(Chain);

impl Step for Steps {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, chain::Flow> {
        Box::pin(async {
            self.0.request(call).await.answer.map_or(chain::Flow::Continue, chain::Flow::Answer)
        })
    }
}

/// `CALLGATE_CALLS=100000` runs it long.
#[test]
fn the_memory_of_a_redirect_server_that_signs_is_flat() {
    let calls = std::env::var("CALLGATE_CALLS").map_or(2000, |calls| calls.parse().unwrap());
    let (rig, signer) = (Rig::new(), Authority::root("Root").unwrap().shaken("1234").unwrap());
    rig.write("sti.key", signer.key_pem);
    rig.write("sti.pem", signer.chain_pem);
    let route = "mode = 'redirect'\nchain = ['sign']\n\
                 [sign]\nkey = 'sti.key'\ncertificate = 'sti.pem'\nx5u = 'https://NET.9/sti.pem'";
    let settings = two_peers("side = 'uni'", "", route);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let _context = runtime.enter();
    let config = Config::check(&rig.settings("edge", &settings), jiff::Timestamp::now()).unwrap();
    let mut sim = Sim::with(&settings, &[Arc::new(Steps(config.chains[1].clone()))]);
    let mut place = |calls: usize| {
        for _ in 0..calls {
            let invite = invite();
            let redirect = sim.ask(A, &invite, "302");
            assert!(redirect.header(Name::Identity).and(redirect.header(Name::Contact)).is_some());
            assert_eq!(sim.ask(A, &invite, "302").to_bytes(), redirect.to_bytes());
            sim.send(A, &invite.failure_ack(&redirect));
            sim.pass(seconds(0.05));
            sim.sent();
            sim.world.reports.lock().unwrap().clear();
        }
    };
    place(500);
    // A hash table may still double once, but eight bytes that each call left would show.
    let grown = allocation_counter::measure(|| place(calls)).bytes_current;
    assert!(grown < 16_000, "{grown} bytes");
    sim.ends_clean();
}

#[tokio::test]
async fn of_many_srv_records_the_best_are_followed() {
    let rig = Rig::new();
    let socket = UdpSocket::bind(rig.block.address(53, 5353)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let locator = Locator::new(&Settings { servers: vec![socket.local_addr().unwrap()] }).unwrap();
    std::thread::spawn(move || {
        let mut datagram = [0; 1500];
        while let Ok((length, client)) = socket.recv_from(&mut datagram) {
            let request = Dns::from_vec(&datagram[..length]).unwrap();
            let query = request.queries[0].clone();
            let server = |priority| RData::SRV(SRV::new(priority, 1, 5060, "h.".parse().unwrap()));
            let records = match query.query_type() {
                RecordType::SRV => (0..40).rev().map(server).collect(),
                RecordType::A => vec![RData::A(Address::new(127, 0, 0, 1))],
                _ => Vec::new(),
            };
            let mut response = Dns::response(request.metadata.id, OpCode::Query);
            response.add_answers(
                records.into_iter().map(|data| Record::from_rdata(query.name().clone(), 60, data)),
            );
            socket.send_to(&response.add_query(query).to_vec().unwrap(), client).unwrap();
        }
    });
    let uri = Uri::parse("sip:b.example;transport=udp").unwrap();
    let found = locator.locate(&uri, &[Transport::Udp]).await.unwrap();
    assert!(found.servers.iter().map(|server| server.priority).eq(0..32), "{found:?}");
}
