//! One core on a network that exists only in memory, with a clock that jumps.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use callgate::chain::{BoxFuture, Chain, Step};
use callgate::config::Source;
use callgate::edge::{
    Border, Core, EndedBy, Event, Finished, Hangup, Io, Now, Observer, Report, Secret, Sections,
    Surroundings,
};
use callgate::lab::phone::Line;
use callgate::net::{Flow, Hop, Inbound, SendError, Ticket};
use callgate::number::Plan;
use callgate::sip::{Message, Name, Transport};
use callgate::store::Store;

use crate::support::{CALLEE, CALLER, two_peers};

pub const EDGE: SocketAddr = host(1);
pub const A: Line = line(2);
pub const B: Line = line(3);

pub const fn host(last: u8) -> SocketAddr {
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, last)), 5060)
}

pub const fn line(last: u8) -> Line {
    Line { address: host(last), transport: Transport::Udp }
}

pub fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub fn invite() -> Message {
    A.invite(EDGE, CALLER, CALLEE)
}

#[derive(Debug, Clone)]
pub struct Sent {
    pub hop: Hop,
    pub wire: Vec<u8>,
    pub message: Message,
    pub ticket: Option<Ticket>,
}

#[derive(Default)]
pub struct World {
    sent: Mutex<Vec<Sent>>,
    tasks: Mutex<Vec<BoxFuture<'static, Finished>>>,
    pub reports: Mutex<Vec<u16>>,
    pub hangups: Mutex<Vec<EndedBy>>,
}

impl Io for World {
    fn send(&self, hop: &Hop, wire: &[u8], ticket: Option<Ticket>) -> Result<(), SendError> {
        if hop.flow.transport == Transport::Udp && wire.len() > 65_507 {
            return Err(SendError::TooLarge);
        }
        let message = Message::parse(wire).unwrap_or_else(|malformed| *malformed.partial);
        self.sent.lock().unwrap().push(Sent {
            hop: hop.clone(),
            wire: wire.to_vec(),
            message,
            ticket,
        });
        Ok(())
    }

    fn spawn(&self, _shard: u16, work: BoxFuture<'static, Finished>) {
        self.tasks.lock().unwrap().push(work);
    }
}

impl Observer for World {
    fn answered(&self, report: Report) {
        self.reports.lock().unwrap().push(report.status);
    }

    fn hung_up(&self, hangup: &Hangup<'_>) {
        self.hangups.lock().unwrap().push(hangup.by);
    }
}

pub struct Sim {
    pub core: Core,
    pub world: Arc<World>,
    pub now: Now,
    /// How long each message seems to have waited, and how many wait behind it.
    pub backlog: (Duration, usize),
    surroundings: Surroundings,
}

/// A call that is up, as each end saw it.
pub struct Established {
    pub invite: Message,
    pub received: Message,
    pub answer: Message,
    pub answered: Message,
}

impl Established {
    pub fn by_caller(&self, method: &str, cseq: u32) -> Message {
        A.after_answer(&self.answered, method, cseq)
    }

    pub fn by_callee(&self, method: &str, cseq: u32) -> Message {
        B.after_answering(&self.received, &self.answer, method, cseq)
    }
}

/// Every route gets `steps`.
pub fn border(settings: &str, steps: &[Arc<dyn Step>], previous: Option<&Border>) -> Arc<Border> {
    let file =
        Source::parse(Path::new("sim.toml"), settings.replace("NET.", "192.0.2.")).unwrap().file;
    let sections = Sections {
        listen: &file.listen,
        edge: &file.edge,
        cluster: &file.cluster,
        dns: &file.dns,
        peers: &file.peer,
        routes: &file.route,
        dir: Path::new(""),
    };
    let chains = vec![Chain::new(steps.to_vec()); file.route.len()];
    Arc::new(
        Border::new(sections, Arc::new(Plan::new(&file.numbers).unwrap()), &chains, previous)
            .unwrap(),
    )
}

impl Sim {
    /// See [`two_peers`].
    pub fn new(a: &str, b: &str, route: &str) -> Self {
        Self::with(&two_peers(a, b, route), &[])
    }

    pub fn with(settings: &str, steps: &[Arc<dyn Step>]) -> Self {
        Self::on(Store::in_memory(), settings, steps)
    }

    pub fn on(store: Store, settings: &str, steps: &[Arc<dyn Step>]) -> Self {
        let world = Arc::new(World::default());
        let surroundings = Surroundings {
            secret: Secret::new(b"simulated"),
            store,
            observer: world.clone(),
            io: world.clone(),
            shards: 1,
        };
        let now = Now::real();
        let core = Core::new(border(settings, steps, None), surroundings.clone(), 0, now);
        Self { core, world, now, backlog: Default::default(), surroundings }
    }

    /// Loses all but the secret and the store.
    pub fn restart(&mut self) {
        self.core = Core::new(self.core.border.clone(), self.surroundings.clone(), 0, self.now);
        Core::restore_all(std::slice::from_mut(&mut self.core), &self.surroundings.store).unwrap();
    }

    pub fn send(&mut self, from: Line, message: &Message) {
        self.send_bytes(from, &message.to_bytes());
    }

    pub fn send_bytes(&mut self, from: Line, wire: &[u8]) {
        let listener = u8::from(from.transport != Transport::Udp);
        self.send_on(Flow { listener, transport: from.transport, remote: from.address }, wire);
    }

    pub fn send_on(&mut self, flow: Flow, wire: &[u8]) {
        let message = Message::parse(wire);
        let call_id = message.as_ref().unwrap_or_else(|malformed| &malformed.partial).call_id();
        let key = self.surroundings.secret.call_key(call_id);
        let inbound = Inbound { message, flow, names: None };
        self.handle(Event::Message { inbound, key, backlog: self.backlog });
    }

    pub fn handle(&mut self, event: Event) {
        self.core.handle(event, self.now);
        self.poll_tasks();
    }

    pub fn poll_tasks(&mut self) {
        let tasks = std::mem::take(&mut *self.world.tasks.lock().unwrap());
        for mut task in tasks {
            match task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(finished) => self.handle(Event::Finished(finished)),
                Poll::Pending => self.world.tasks.lock().unwrap().push(task),
            }
        }
    }

    pub fn pass(&mut self, time: Duration) {
        self.pass_until(self.now.instant + time);
    }

    pub fn pass_until(&mut self, end: Instant) {
        loop {
            let next =
                self.core.next_deadline().map_or(end, |next| next.clamp(self.now.instant, end));
            self.now = Now { instant: next, wall: self.now.wall + (next - self.now.instant) };
            if !self.core.fire(self.now) {
                return;
            }
            self.poll_tasks();
        }
    }

    /// Takes everything that the edge has sent.
    pub fn sent(&self) -> Vec<Sent> {
        std::mem::take(&mut self.world.sent.lock().unwrap())
    }

    /// Takes what was sent to one host, but for 100 Trying.
    pub fn sent_to(&self, to: Line) -> Vec<Sent> {
        let mut all = self.world.sent.lock().unwrap();
        let taken = all.extract_if(.., |sent| sent.hop.flow.remote.ip() == to.address.ip());
        taken.filter(|sent| sent.message.status() != Some(100)).collect()
    }

    /// The same, as methods and status codes.
    pub fn heard(&self, by: Line) -> Vec<String> {
        self.sent_to(by).iter().map(|sent| kind(&sent.message)).collect()
    }

    /// Takes exactly these messages.
    #[track_caller]
    pub fn expect_all<const N: usize>(&self, to: Line, kinds: [&str; N]) -> [Message; N] {
        let sent: Vec<_> = self.sent_to(to).into_iter().map(|sent| sent.message).collect();
        assert_eq!(sent.iter().map(kind).collect::<Vec<_>>(), kinds, "{sent:#?}");
        sent.try_into().unwrap()
    }

    #[track_caller]
    pub fn expect(&self, to: Line, kind: &str) -> Message {
        let [message] = self.expect_all(to, [kind]);
        message
    }

    /// Sends a message from one end, and returns it as the other got it.
    #[track_caller]
    pub fn relay(&mut self, from: Line, message: &Message, to: Line) -> Message {
        self.send(from, message);
        self.expect(to, &kind(message))
    }

    /// Sends a message, and returns what its sender gets for it.
    #[track_caller]
    pub fn ask(&mut self, from: Line, message: &Message, kind: &str) -> Message {
        self.send(from, message);
        self.expect(from, kind)
    }

    /// A request and its response, there and back. Returns each as it arrived.
    #[track_caller]
    pub fn round_trip(
        &mut self,
        from: Line,
        request: &Message,
        to: Line,
        status: u16,
    ) -> (Message, Message) {
        let received = self.relay(from, request, to);
        let answered = self.relay(to, &to.response(&received, status), from);
        for name in [Name::Via, Name::From, Name::CallId, Name::CSeq] {
            assert_eq!(answered.header(name), request.header(name));
        }
        (received, answered)
    }

    #[track_caller]
    pub fn establish(&mut self, invite: Message) -> Established {
        let (received, answered) = self.round_trip(A, &invite, B, 200);
        let call = Established { invite, answer: B.response(&received, 200), received, answered };
        self.relay(A, &call.by_caller("ACK", 1), B);
        call
    }

    /// Lets every timer run out, and checks that nothing is left.
    #[track_caller]
    pub fn ends_clean(&mut self) {
        self.pass(seconds(300.0));
        let stats = self.core.stats();
        let left =
            (stats.transactions, stats.pending, stats.dialogs, stats.counted_calls, stats.timers);
        assert_eq!((left, self.world.tasks.lock().unwrap().len()), ((0, 0, 0, 0, 0), 0));
        assert_eq!(stats.table_bytes, 0);
    }
}

impl Drop for Sim {
    fn drop(&mut self) {
        // The core catches panics, so no test would see them otherwise.
        assert!(std::thread::panicking() || self.core.stats().panics == 0, "the core panicked");
    }
}

pub fn kind(message: &Message) -> String {
    message.status().map_or_else(|| message.method().to_owned(), |status| status.to_string())
}

/// The same message with one piece of text replaced.
#[track_caller]
pub fn edited(message: &Message, from: &str, to: &str) -> Message {
    let text = message.to_string();
    assert!(text.contains(from), "{from} is not in {text}");
    Message::parse(text.replace(from, to).as_bytes()).unwrap()
}
