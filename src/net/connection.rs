//! The life of one TCP or TLS connection.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_rustls::rustls::CommonState;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::pool::{Membership, Origin, Outgoing};
use super::{Flow, Inbound, Receiver, ServerIdentity, TlsNames, contained, identity, tls};
use crate::sip::{Frame, Framer, Malformed, Message};

/// How long a connection that we opened may be quiet before we send a keep-alive (RFC 5626 4.4.1).
const KEEP_ALIVE: Duration = Duration::from_secs(100);
/// How long a connection from an address that is no peer's may be quiet.
const STRANGER_IDLE: Duration = Duration::from_secs(600);
/// How long the answer to a message that broke the stream has to get out.
const LAST_WORD: Duration = Duration::from_millis(500);
/// How long a message that found no room waits before it is offered again.
const FULL_PAUSE: Duration = Duration::from_millis(10);
const READ_SIZE: usize = 8192;

pub(super) struct Connection {
    pub membership: Membership,
    pub receiver: Arc<dyn Receiver>,
    pub tls: Option<tls::Context>,
    pub timeout: Duration,
}

impl Connection {
    pub async fn accept(mut self, stream: TcpStream) {
        let mut unsent = Vec::new();
        let outcome = async {
            tune(&stream)?;
            let Some(tls) = &self.tls else { return self.carry(stream, None, &mut unsent).await };
            let stream =
                timeout(self.timeout, TlsAcceptor::from(tls.server.clone()).accept(stream))
                    .await??;
            let names = proved_names(stream.get_ref().1);
            self.carry(stream, names, &mut unsent).await
        };
        let outcome = outcome.await;
        self.finish(outcome, unsent);
    }

    pub async fn dial(mut self, local: IpAddr, server: ServerIdentity) {
        let remote = self.membership.flow.remote;
        let mut unsent = Vec::new();
        let outcome = async {
            let socket = if remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            // Peers know us by our source address.
            socket.bind(SocketAddr::new(local, 0))?;
            let stream = timeout(self.timeout, socket.connect(remote)).await??;
            tune(&stream)?;
            let Some(tls) = &self.tls else { return self.carry(stream, None, &mut unsent).await };
            let name = match &server.name {
                Some(name) => ServerName::try_from(name.to_string()).map_err(io::Error::other)?,
                None => ServerName::from(remote.ip()),
            };
            let client = if server.strict { &tls.strict_client } else { &tls.client };
            let handshake = TlsConnector::from(client.clone()).connect(name, stream);
            let stream = timeout(self.timeout, handshake).await??;
            let names = proved_names(stream.get_ref().1);
            self.carry(stream, names, &mut unsent).await
        };
        let outcome = outcome.await;
        self.finish(outcome, unsent);
    }

    async fn carry(
        &mut self,
        stream: impl AsyncRead + AsyncWrite,
        names: Option<TlsNames>,
        unsent: &mut Vec<Outgoing>,
    ) -> io::Result<()> {
        let (input, output) = tokio::io::split(stream);
        let pinged = Notify::new();
        let reader = Reader {
            flow: self.membership.flow,
            idle: self.idle_limit(names.as_ref()),
            names,
            receiver: &*self.receiver,
            timeout: self.timeout,
        };
        tokio::select! {
            outcome = reader.run(input, &pinged) => outcome,
            outcome = write(output, &mut self.membership, &pinged, self.timeout, unsent) => outcome,
        }
    }

    /// A peer that only its certificate names may be quiet for a whole call, and needs its BYE.
    fn idle_limit(&self, names: Option<&TlsNames>) -> Option<Duration> {
        let Membership { origin, flow, .. } = self.membership;
        (origin == Origin::Stranger && !self.receiver.knows(flow.remote, names))
            .then_some(STRANGER_IDLE)
    }

    fn finish(mut self, outcome: io::Result<()>, unsent: Vec<Outgoing>) {
        let Flow { transport, remote, .. } = self.membership.flow;
        match outcome {
            // Only TLS faults are worth a warning: nothing else tells the operator of them.
            Err(error)
                if error.kind() == io::ErrorKind::InvalidData
                    && self.membership.origin != Origin::Stranger =>
            {
                tracing::warn!(%remote, %error, "TLS failed");
            }
            Err(error) => tracing::debug!(%transport, %remote, %error, "connection ended"),
            Ok(()) => {}
        }
        for ticket in
            unsent.into_iter().chain(self.membership.close()).filter_map(|outgoing| outgoing.ticket)
        {
            self.receiver.undelivered(ticket);
        }
    }
}

fn proved_names(session: &CommonState) -> Option<TlsNames> {
    identity::names(session.peer_certificates()?.first()?)
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    socket2::SockRef::from(stream)
        .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(KEEP_ALIVE))
}

struct Reader<'a> {
    flow: Flow,
    names: Option<TlsNames>,
    receiver: &'a dyn Receiver,
    idle: Option<Duration>,
    timeout: Duration,
}

impl Reader<'_> {
    async fn run(self, mut input: impl AsyncRead + Unpin, pinged: &Notify) -> io::Result<()> {
        let mut framer = Framer::default();
        let mut chunk = vec![0; READ_SIZE];
        let mut message_began: Option<Instant> = None;
        loop {
            let limit = message_began
                .map(|began| began + self.timeout)
                .or(self.idle.map(|idle| Instant::now() + idle));
            let length = match limit {
                Some(limit) => timeout_at(limit, input.read(&mut chunk)).await??,
                None => input.read(&mut chunk).await?,
            };
            if length == 0 {
                return Ok(());
            }
            framer.push(&chunk[..length]);
            // After a panic in the framer, nobody knows where the next message begins.
            while let Some(frame) =
                contained(self.receiver, || framer.next_frame()).ok_or(io::ErrorKind::Other)?
            {
                message_began = None;
                let busy = length == READ_SIZE;
                match frame {
                    Frame::Message(message) => self.deliver(message, busy).await,
                    Frame::Ping => pinged.notify_one(),
                    Frame::Broken(malformed) => {
                        self.deliver(Err(malformed), busy).await;
                        // Closing with unread input would reset the connection and lose the answer.
                        let _ =
                            timeout(LAST_WORD, tokio::io::copy(&mut input, &mut tokio::io::sink()))
                                .await;
                        return Ok(());
                    }
                }
            }
            if framer.is_mid_message() {
                message_began.get_or_insert_with(Instant::now);
            }
        }
    }

    /// Nothing more is read until the message is taken, so TCP slows its sender down.
    async fn deliver(&self, message: Result<Message, Malformed>, busy: bool) {
        let offer =
            |inbound| contained(self.receiver, || self.receiver.receive(inbound, busy)).flatten();
        let mut returned = offer(Inbound { message, flow: self.flow, names: self.names.clone() });
        while let Some(inbound) = returned {
            tokio::time::sleep(FULL_PAUSE).await;
            returned = offer(*inbound);
        }
    }
}

/// Sends what is queued. Whatever is in `batch` when this ends may not have arrived.
async fn write(
    mut output: impl AsyncWrite + Unpin,
    membership: &mut Membership,
    pinged: &Notify,
    limit: Duration,
    batch: &mut Vec<Outgoing>,
) -> io::Result<()> {
    let dialled = membership.origin == Origin::Dialled;
    loop {
        let wire = tokio::select! {
            open = membership.take(batch) => match open {
                true => batch.iter().map(|outgoing| &outgoing.wire[..]).collect::<Vec<_>>().concat(),
                false => return Ok(()),
            },
            () = pinged.notified() => b"\r\n".to_vec(),
            () = tokio::time::sleep(KEEP_ALIVE), if dialled => b"\r\n\r\n".to_vec(),
        };
        timeout(limit, output.write_all(&wire)).await??;
        timeout(limit, output.flush()).await??;
        batch.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::super::pool::Pool;
    use super::super::{Limits, Ticket, TlsName};
    use super::*;
    use crate::sip::Transport;

    struct KnowsNames;

    impl Receiver for KnowsNames {
        fn receive(&self, _: Inbound, _: bool) -> Option<Box<Inbound>> {
            None
        }

        fn undelivered(&self, _: Ticket) {}

        fn knows(&self, _: SocketAddr, names: Option<&TlsNames>) -> bool {
            names.is_some()
        }
    }

    #[test]
    fn a_peer_that_is_known_by_its_certificate_may_stay_quiet() {
        let timeout = Duration::ZERO;
        let limits = Limits { connections: 2, connections_per_source: 1, stream_timeout: timeout };
        let flow =
            Flow { listener: 0, transport: Transport::Tls, remote: ([192, 0, 2, 1], 1).into() };
        let membership = Pool::default().admit(flow, Origin::Stranger, &limits).unwrap();
        let connection =
            Connection { membership, receiver: Arc::new(KnowsNames), tls: None, timeout };
        assert_eq!(connection.idle_limit(None), Some(STRANGER_IDLE));
        let name = TlsName { name: "sbc.example".into(), is_sip_domain: true };
        assert_eq!(connection.idle_limit(Some(&[name].into())), None);
    }

    /// Has room for every third message that it is offered.
    #[derive(Default)]
    struct Crowded(std::sync::Mutex<Vec<String>>);

    impl Receiver for Crowded {
        fn receive(&self, inbound: Inbound, _: bool) -> Option<Box<Inbound>> {
            let mut offers = self.0.lock().unwrap();
            offers.push(inbound.message.as_ref().unwrap().method().to_owned());
            (!offers.len().is_multiple_of(3)).then(|| Box::new(inbound))
        }

        fn undelivered(&self, _: Ticket) {}

        fn knows(&self, _: SocketAddr, _: Option<&TlsNames>) -> bool {
            true
        }
    }

    #[tokio::test]
    async fn a_message_that_finds_no_room_is_offered_again_before_the_next() {
        let receiver = Crowded::default();
        let flow =
            Flow { listener: 0, transport: Transport::Tcp, remote: ([192, 0, 2, 1], 1).into() };
        let reader =
            Reader { flow, names: None, receiver: &receiver, idle: None, timeout: Duration::ZERO };
        let stream = b"INVITE sip:a SIP/2.0\r\n\r\nBYE sip:a SIP/2.0\r\n\r\n";
        reader.run(&stream[..], &Notify::new()).await.unwrap();
        assert_eq!(*receiver.0.lock().unwrap(), [["INVITE"; 3], ["BYE"; 3]].concat());
    }
}
