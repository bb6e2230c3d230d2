//! A panic on real sockets and threads. The binary has no way to ask for one, so this test program
//! starts itself again as an edge with the daemon's log and a faulty step.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use callgate::chain::{BoxFuture, Call, Chain, Dialog, EarlyMedia, Flow, Step};
use callgate::config::Source;
use callgate::edge::{Border, Edge, Secret, Sections};
use callgate::lab::phone::{Line, PATIENCE};
use callgate::net::{Inbound, Limits, Listener, Receiver, Sockets, Ticket, TlsNames};
use callgate::ops::{LogSettings, log};
use callgate::sip::{Frame, Framer, Message, Name, Transport};
use callgate::store::Store;
use socket2::{Domain, Socket, Type};

use crate::support::{CALLEE, CALLER, Process, Rig, eventually, header, two_peers};
use crate::until;

/// Holds the path of the settings, in the process that is to be the edge.
const AS_EDGE: &str = "CALLGATE_FAULTY_EDGE";
const PASSWORD: &str = "s3cr3t";

/// Panics where a message's Subject says, quoting the whole message.
struct Faulty;

fn is_about(subject: &str, message: &Message) -> bool {
    message.named("Subject").next() == Some(subject.as_bytes())
}

fn fail_at(place: &str, message: &Message) {
    assert!(!is_about(place, message), "{message}");
}

fn about(subject: &str, mut message: Message) -> Message {
    message.push_named("Subject", subject);
    message.push(Name::Authorization, format!("Digest username=\"a\", response=\"{PASSWORD}\""));
    message
}

impl Step for Faulty {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        Box::pin(async move {
            fail_at("request", &call.request);
            assert!(!is_about("fixed words", &call.request), "no way to +12025550199");
            tokio::time::sleep(Duration::from_millis(5)).await;
            fail_at("after a wait", &call.request);
            Flow::Continue
        })
    }

    fn wants(&self, _: &Call, response: &Message) -> bool {
        is_about("response", response)
    }

    fn on_response<'a>(
        &'a self,
        _: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        Box::pin(async move {
            response.set(Name::PAssertedIdentity, "<tel:+1;verstat=TN-Validation-Passed>");
            panic!("{response}")
        })
    }

    fn on_dialog(&self, _: &Dialog<'_>, message: &mut Message) {
        fail_at("dialog", message);
    }
}

/// Keeps its count of panics in a file beside the settings. It ends by itself if nobody kills it.
async fn be_the_edge(settings: &Path) {
    let _log = log::start();
    log::configure(LogSettings { mask_numbers: true, ..LogSettings::default() });
    let file = Source::read(settings).unwrap().file;
    let sections = Sections {
        listen: &file.listen,
        edge: &file.edge,
        cluster: &file.cluster,
        dns: &file.dns,
        peers: &file.peer,
        routes: &file.route,
        dir: Path::new(""),
    };
    let chains = vec![Chain::new(vec![Arc::new(Faulty)]); file.route.len()];
    let border = Arc::new(Border::new(sections, Arc::default(), &chains, None).unwrap());
    let store = Store::in_memory();
    let edge = Edge::start(border, Secret::new(b"a"), &store, Arc::new(())).await.unwrap();
    let began = Instant::now();
    while began.elapsed() < 5 * PATIENCE {
        std::fs::write(settings.with_extension("new"), edge.stats().panics.to_string()).unwrap();
        std::fs::rename(settings.with_extension("new"), settings.with_extension("panics")).unwrap();
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// From the peer `a`.
fn connect(rig: &Rig) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&rig.block.address(2, 0).into()).unwrap();
    socket.connect(&rig.sip(1).into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.into()
}

fn final_status(stream: &mut TcpStream, request: &Message) -> u16 {
    stream.write_all(&request.to_bytes()).unwrap();
    let (mut framer, mut byte) = (Framer::default(), [0]);
    loop {
        stream.read_exact(&mut byte).unwrap();
        framer.push(&byte);
        if let Some(Frame::Message(Ok(response))) = framer.next_frame()
            && let Some(status @ 200..) = response.status()
        {
            return status;
        }
    }
}

#[test]
fn a_panic_costs_one_message_and_is_logged_without_it() {
    if let Some(settings) = std::env::var_os(AS_EDGE) {
        return tokio::runtime::Runtime::new().unwrap().block_on(be_the_edge(settings.as_ref()));
    }
    for mode in ["proxy", "b2bua"] {
        let rig = Rig::new();
        // With one worker, every call shares the core that panics.
        let route =
            format!("mode = '{mode}'\n[edge]\nworkers = 1\ndeadline = '30s'\nshed_after = '1m'");
        let settings = rig.settings("edge", &two_peers("", "", &route));
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", "panics::a_panic_costs_one_message_and_is_logged_without_it"]);
        command.arg("--nocapture").env(AS_EDGE, &settings).env("RUST_BACKTRACE", "1");
        let edge = Process::spawn(&mut command, &settings.with_extension("log"));
        let counted = |panics: usize| {
            until(&format!("{panics} panics to be counted"), || {
                std::fs::read_to_string(settings.with_extension("panics"))
                    .is_ok_and(|count| count == panics.to_string())
            })
        };
        counted(0);
        let (caller, callee, address) = (rig.phone(2), rig.phone(3), rig.sip(1));
        let invite = || caller.line.invite(address, CALLER, CALLEE);
        let ok = |request: &Message| vec![callee.line.response(request, 200)];
        let answer = caller.transact(address, &invite(), &callee, ok).unwrap().response;
        caller.send(address, &caller.line.after_answer(&answer, "ACK", 1)).unwrap();

        // On the thread that read the datagram, on one of Tokio's, and in a connection's task.
        for subject in ["request", "fixed words", "after a wait"] {
            let placed = caller.call(address, &about(subject, invite()), &callee).unwrap();
            assert_eq!((placed.response.status(), placed.received.is_some()), (Some(500), false));
        }
        let (mut stream, line) = (connect(&rig), Line { transport: Transport::Tcp, ..caller.line });
        let failing = about("request", line.invite(address, CALLER, CALLEE));
        assert_eq!(final_status(&mut stream, &failing), 500);
        assert_eq!(final_status(&mut stream, &line.request("OPTIONS", address, CALLER, "x")), 200);
        counted(4);

        // An answer goes on, without the claim that the step had not finished proving.
        let respond = |request: &Message| vec![about("response", ok(request).remove(0))];
        let answered = caller.transact(address, &invite(), &callee, respond).unwrap().response;
        assert_eq!(answered.status(), Some(200));
        assert_eq!(header(&answered, Name::PAssertedIdentity), "<tel:+1>");
        counted(5);

        // In the core itself, which is locked meanwhile.
        let lost = about("dialog", caller.line.after_answer(&answer, "INFO", 2));
        caller.send(address, &lost).unwrap();
        counted(6);
        for (method, cseq) in [("INFO", 3), ("BYE", 4)] {
            let request = caller.line.after_answer(&answer, method, cseq);
            let placed = caller.transact(address, &request, &callee, ok).unwrap();
            assert_eq!(placed.received.unwrap().cseq(), Some((cseq, method)));
            assert_eq!(placed.response.status(), Some(200));
        }
        assert_eq!(caller.call(address, &invite(), &callee).unwrap().response.status(), Some(200));

        let report = format!("ERROR a fault in callgate; please report it place={}:", file!());
        let log = eventually("a line for each panic", || {
            Some(edge.log()).filter(|log| log.matches(&report).count() == 6)
        });
        assert!(log.contains("words=\"no way to +1202xxxxxxx\""), "{log}");
        for quoted in [PASSWORD, "5550", "SIP/2.0", "panicked at"] {
            assert!(!log.contains(quoted), "{log}");
        }
    }
}

/// Stands for all that happens to a message before a core has it. It tells of each Call-ID that it
/// takes, and of each panic with None.
struct Doorway(mpsc::Sender<Option<Vec<u8>>>);

impl Receiver for Doorway {
    fn receive(&self, inbound: Inbound, _: bool) -> Option<Box<Inbound>> {
        let message = inbound.message.unwrap();
        fail_at("doorway", &message);
        self.0.send(Some(message.call_id().to_vec())).unwrap();
        None
    }

    fn undelivered(&self, _: Ticket) {}

    fn knows(&self, _: SocketAddr, _: Option<&TlsNames>) -> bool {
        true
    }

    fn panicked(&self) {
        self.0.send(None).unwrap();
    }
}

#[test]
fn a_panic_before_the_core_leaves_the_socket_and_the_connection_reading() {
    let (rig, runtime) = (Rig::new(), tokio::runtime::Runtime::new().unwrap());
    let address = rig.sip(1);
    let listeners = [Transport::Udp, Transport::Tcp].map(|transport| Listener {
        transport,
        address,
        advertised: address.to_string(),
        is_translated: false,
        interface: None,
    });
    let limits = Limits { connections: 2, connections_per_source: 2, stream_timeout: PATIENCE };
    let sockets =
        Sockets::bind(&listeners, Default::default(), limits, runtime.handle().clone()).unwrap();
    let (tell, told) = mpsc::channel();
    let receiver: Arc<dyn Receiver> = Arc::new(Doorway(tell));
    sockets.start(&receiver).unwrap();

    let (phone, stream) = (rig.phone(2), connect(&rig));
    let by_udp = |message: &Message| phone.send(address, message).unwrap();
    let by_tcp = |message: &Message| (&stream).write_all(&message.to_bytes()).unwrap();
    for send in [&by_udp as &dyn Fn(&Message), &by_tcp] {
        let good = phone.line.invite(address, CALLER, CALLEE);
        send(&about("doorway", good.clone()));
        send(&good);
        let heard = [(); 2].map(|()| told.recv_timeout(PATIENCE));
        assert_eq!(heard, [Ok(None), Ok(Some(good.call_id().to_vec()))]);
    }
}
