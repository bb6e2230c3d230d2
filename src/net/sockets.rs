//! The bound listeners: reads from them, and sends through them.

use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, UdpSocket};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::runtime::Handle;

use super::connection::Connection;
use super::pool::{Membership, Origin, Outgoing, Pool};
use super::{Flow, Hop, Inbound, Limits, Listener, Receiver, SendError, Ticket, TlsContexts};
use crate::input::Problem;
use crate::sip::{MAX_MESSAGE, Message, Transport};

/// Asked of the kernel, which grants up to net.core.rmem_max and wmem_max.
const UDP_BUFFER: usize = 8 << 20;

enum Bound {
    Datagram(Arc<UdpSocket>),
    Stream(TcpListener),
}

pub struct Sockets {
    bound: Vec<(SocketAddr, Bound)>,
    pool: Pool,
    settings: Arc<ArcSwap<(TlsContexts, Limits)>>,
    receiver: OnceLock<Weak<dyn Receiver>>,
    runtime: Handle,
}

impl Sockets {
    pub fn bind(
        listeners: &[Listener],
        tls: TlsContexts,
        limits: Limits,
        runtime: Handle,
    ) -> Result<Self, Problem> {
        let bind = |(index, listener): (usize, &Listener)| match bind(listener) {
            Ok(bound) => Ok((listener.address, bound)),
            Err(error) => {
                let message = format!(
                    "cannot listen on {} {}: {error}",
                    listener.transport, listener.address
                );
                let remedy = "use an address of this machine, and a port that nothing else has";
                Err(Problem::new(message, remedy).at(format!("listen.{index}.address")))
            }
        };
        Ok(Self {
            bound: listeners.iter().enumerate().map(bind).collect::<Result<_, _>>()?,
            pool: Pool::default(),
            settings: Arc::new(ArcSwap::from_pointee((tls, limits))),
            receiver: OnceLock::new(),
            runtime,
        })
    }

    /// Applies to the connections that are made from now on.
    pub fn reload(&self, tls: TlsContexts, limits: Limits) {
        self.settings.store(Arc::new((tls, limits)));
    }

    pub fn connections(&self) -> usize {
        self.pool.len()
    }

    /// Starts reading. It ends when this value is dropped, or the runtime is.
    pub fn start(&self, receiver: &Arc<dyn Receiver>) -> io::Result<()> {
        let receiver = self.receiver.get_or_init(|| Arc::downgrade(receiver));
        let _context = self.runtime.enter();
        for (listener, (_, bound)) in (0..).zip(&self.bound) {
            let receiver = receiver.clone();
            match bound {
                Bound::Datagram(socket) => {
                    let (socket, runtime) = (socket.clone(), self.runtime.clone());
                    std::thread::Builder::new().name(format!("udp-{listener}")).spawn(
                        move || {
                            let _context = runtime.enter();
                            read_datagrams(&socket, listener, &receiver);
                        },
                    )?;
                }
                Bound::Stream(socket) => {
                    let socket = tokio::net::TcpListener::from_std(socket.try_clone()?)?;
                    tokio::spawn(accept(
                        socket,
                        listener,
                        self.pool.clone(),
                        self.settings.clone(),
                        receiver,
                    ));
                }
            }
        }
        Ok(())
    }

    /// Never blocks. A stream that fails later reports `ticket` to the receiver.
    pub fn send(&self, hop: &Hop, wire: &[u8], ticket: Option<Ticket>) -> Result<(), SendError> {
        let (local, bound) =
            self.bound.get(usize::from(hop.flow.listener)).ok_or(SendError::Unreachable)?;
        if hop.flow.transport == Transport::Udp {
            let Bound::Datagram(socket) = bound else { return Err(SendError::Unreachable) };
            return match SockRef::from(socket).send_to_with_flags(
                wire,
                &hop.flow.remote.into(),
                libc::MSG_DONTWAIT,
            ) {
                Err(error) if error.raw_os_error() == Some(libc::EMSGSIZE) => {
                    Err(SendError::TooLarge)
                }
                // A full buffer is packet loss, which retransmission mends.
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => {
                    Err(SendError::Unreachable)
                }
                _ => Ok(()),
            };
        }
        if let Some(membership) = self.pool.send(hop, Outgoing { wire: wire.to_vec(), ticket })? {
            let receiver =
                self.receiver.get().and_then(Weak::upgrade).ok_or(SendError::Unreachable)?;
            let connection = connection(membership, receiver, &self.settings.load());
            // A TLS flow must never fall back to clear text.
            if connection.tls.is_some() != (hop.flow.transport == Transport::Tls) {
                return Err(SendError::Unreachable);
            }
            self.runtime.spawn(connection.dial(local.ip(), hop.server.clone()));
        }
        Ok(())
    }
}

impl Drop for Sockets {
    fn drop(&mut self) {
        for (_, bound) in &self.bound {
            // This wakes a blocked reader, even where it reports that the socket is not connected.
            let _ = match bound {
                Bound::Datagram(socket) => SockRef::from(socket).shutdown(Shutdown::Read),
                Bound::Stream(socket) => SockRef::from(socket).shutdown(Shutdown::Read),
            };
        }
    }
}

fn bind(listener: &Listener) -> io::Result<Bound> {
    let datagram = listener.transport == Transport::Udp;
    let kind = if datagram { Type::DGRAM } else { Type::STREAM };
    let socket = Socket::new(Domain::for_address(listener.address), kind, None)?;
    if listener.address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(!datagram)?;
    socket.bind(&listener.address.into())?;
    if datagram {
        socket.set_recv_buffer_size(UDP_BUFFER)?;
        socket.set_send_buffer_size(UDP_BUFFER)?;
        return Ok(Bound::Datagram(Arc::new(socket.into())));
    }
    socket.listen(1024)?;
    socket.set_nonblocking(true)?;
    Ok(Bound::Stream(socket.into()))
}

fn read_datagrams(socket: &UdpSocket, listener: u8, receiver: &Weak<dyn Receiver>) {
    // A blocking read returns faster than this only when the datagram was already waiting.
    const NO_WAIT: Duration = Duration::from_micros(15);
    // So many in a row mean that this thread is falling behind, and not just that a burst came.
    const BACKLOG: u32 = 32;
    // Even Linux's default buffer holds all that this thread could have read in this time.
    const PAUSE: Duration = Duration::from_micros(500);
    let mut datagram = vec![0; MAX_MESSAGE];
    let mut waiting_in_a_row = 0u32;
    loop {
        let asked = Instant::now();
        let received = socket.recv_from(&mut datagram);
        waiting_in_a_row =
            if asked.elapsed() < NO_WAIT { waiting_in_a_row.saturating_add(1) } else { 0 };
        let Some(receiver) = receiver.upgrade() else { return };
        let Ok((length, remote)) = received else { continue };
        // Blank datagrams keep NAT bindings open.
        if !datagram[..length].trim_ascii_start().is_empty() {
            let flow = Flow { listener, transport: Transport::Udp, remote };
            super::contained(&*receiver, || {
                let inbound =
                    Inbound { message: Message::parse(&datagram[..length]), flow, names: None };
                receiver.receive(inbound, waiting_in_a_row >= BACKLOG);
            });
        }
        // Waking for each datagram takes the core from the workers, only to lengthen their queues.
        if waiting_in_a_row == 0 && receiver.is_behind() {
            std::thread::sleep(PAUSE);
        }
    }
}

async fn accept(
    socket: tokio::net::TcpListener,
    listener: u8,
    pool: Pool,
    settings: Arc<ArcSwap<(TlsContexts, Limits)>>,
    receiver: Weak<dyn Receiver>,
) {
    loop {
        let accepted = socket.accept().await;
        if receiver.strong_count() == 0 {
            return;
        }
        let (Ok((stream, remote)), Some(receiver)) = (accepted, receiver.upgrade()) else {
            // Out of file descriptors, most likely: trying again at once would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let settings = settings.load();
        let transport =
            if settings.0.get(listener).is_some() { Transport::Tls } else { Transport::Tcp };
        let origin = if receiver.knows(remote, None) { Origin::Peer } else { Origin::Stranger };
        match pool.admit(Flow { listener, transport, remote }, origin, &settings.1) {
            Some(membership) => {
                drop(tokio::spawn(connection(membership, receiver, &settings).accept(stream)))
            }
            None => tracing::debug!(%remote, "too many connections"),
        }
    }
}

fn connection(
    membership: Membership,
    receiver: Arc<dyn Receiver>,
    (tls, limits): &(TlsContexts, Limits),
) -> Connection {
    let tls = tls.get(membership.flow.listener).cloned();
    Connection { membership, receiver, tls, timeout: limits.stream_timeout }
}
