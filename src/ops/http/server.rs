//! One listener, whose routes and certificate can change while it runs.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;
use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::mutex::lock;

const MAX_CONNECTIONS: usize = 1024;
const MAX_CONNECTIONS_PER_SOURCE: usize = 256;
const MAX_HEAD_BYTES: usize = 32 << 10;
const MAX_BODY_BYTES: usize = 256 << 10;
/// For a handshake, for a request's head, for its body and answer, and between requests.
const PATIENCE: Duration = Duration::from_secs(30);
/// A connection lasts this many times as long at most, which ends one that reads no answers, and
/// has a client's certificate checked again.
const LIFETIME: u32 = 20;

/// The other end of a request, among its extensions.
#[derive(Debug, Clone, Copy)]
pub struct Caller {
    pub address: SocketAddr,
}

#[derive(Clone)]
pub struct Site {
    routes: Router,
    tls: Option<TlsAcceptor>,
    patience: Duration,
}

impl Site {
    pub fn new(routes: Router, tls: Option<TlsAcceptor>) -> Self {
        Self {
            routes: routes.layer(DefaultBodyLimit::max(MAX_BODY_BYTES)),
            tls,
            patience: PATIENCE,
        }
    }
}

/// Dropping it closes the listener and its connections.
pub struct Server {
    site: Arc<ArcSwap<Site>>,
    task: JoinHandle<()>,
}

impl Server {
    /// It answers 404 until it has a site.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let site = Arc::new(ArcSwap::from_pointee(Site::new(Router::new(), None)));
        let task = tokio::spawn(accept(socket.listen(1024)?, site.clone()));
        Ok(Self { site, task })
    }

    /// Open connections get the new routes with their next request.
    pub fn serve(&self, site: Site) {
        self.site.store(Arc::new(site));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

type Sources = Arc<Mutex<HashMap<IpAddr, usize>>>;

/// One of a source's connections.
struct Seat(Sources, IpAddr);

impl Seat {
    fn take(sources: &Sources, source: IpAddr) -> Option<Self> {
        let mut open = lock(sources);
        let count = open.entry(source).or_default();
        (*count < MAX_CONNECTIONS_PER_SOURCE).then(|| {
            *count += 1;
            Self(sources.clone(), source)
        })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut open = lock(&self.0);
        if let Some(count @ 2..) = open.remove(&self.1) {
            open.insert(self.1, count - 1);
        }
    }
}

async fn accept(listener: TcpListener, site: Arc<ArcSwap<Site>>) {
    let mut connections = JoinSet::new();
    let sources = Sources::default();
    loop {
        let Ok((stream, remote)) = listener.accept().await else {
            // Out of file descriptors, as a rule.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        let address = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        if connections.len() < MAX_CONNECTIONS
            && let Some(seat) = Seat::take(&sources, address.ip())
        {
            connections.spawn(greet(stream, Caller { address }, site.clone(), seat));
        }
    }
}

async fn greet(stream: TcpStream, caller: Caller, site: Arc<ArcSwap<Site>>, _seat: Seat) {
    let _ = stream.set_nodelay(true);
    let (tls, patience) = (site.load().tls.clone(), site.load().patience);
    match tls {
        None => converse(stream, caller, site, None).await,
        Some(tls) => {
            if let Ok(Ok(stream)) = timeout(patience, tls.accept(stream)).await {
                converse(stream, caller, site, Some(tls)).await;
            }
        }
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    caller: Caller,
    site: Arc<ArcSwap<Site>>,
    admitted_by: Option<TlsAcceptor>,
) {
    let patience = site.load().patience;
    let terms = |tls: &Option<TlsAcceptor>| tls.as_ref().map(|tls| Arc::as_ptr(tls.config()));
    let service = service_fn(|mut request: hyper::Request<Incoming>| {
        request.extensions_mut().insert(caller);
        let site = site.load();
        // A reload may have withdrawn the CA that this client came in by.
        let outdated = terms(&site.tls) != terms(&admitted_by);
        let answer = TowerToHyperService::new(site.routes.clone()).call(request);
        async move {
            let mut response = match timeout(patience, answer).await {
                Ok(Ok(response)) => response,
                Err(_) => StatusCode::REQUEST_TIMEOUT.into_response(),
            };
            if outdated {
                let close = axum::http::HeaderValue::from_static("close");
                response.headers_mut().insert(axum::http::header::CONNECTION, close);
            }
            Ok::<_, Infallible>(response)
        }
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(MAX_HEAD_BYTES);
    let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
    if timeout(patience * LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(patience, connection).await;
    }
}

#[cfg(test)]
mod tests {
    use axum::routing::post;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;
    use crate::lab::loopback::Block;

    fn start(block: &Block, patience: Duration) -> Server {
        let routes = Router::new().route("/", post(async |body: String| body.len().to_string()));
        let server = Server::bind(block.address(1, 8180)).unwrap();
        server.serve(Site { patience, ..Site::new(routes, None) });
        server
    }

    async fn connect(block: &Block, host: u8) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(block.address(host, 0)).unwrap();
        socket.connect(block.address(1, 8180)).await.unwrap()
    }

    /// All that the server says before it closes the connection.
    async fn exchange(mut stream: TcpStream, request: &str) -> String {
        let _ = stream.write_all(request.as_bytes()).await;
        let mut answer = Vec::new();
        let _ = timeout(PATIENCE * 2, stream.read_to_end(&mut answer)).await.unwrap();
        String::from_utf8(answer).unwrap()
    }

    fn request(padding: usize, length: usize) -> String {
        let (padding, body) = ("p".repeat(padding), "b".repeat(length));
        format!(
            "POST / HTTP/1.1\r\nConnection: close\r\nX: {padding}\r\n\
             Content-Length: {length}\r\n\r\n{body}"
        )
    }

    #[tokio::test]
    async fn oversized_requests_are_refused() {
        let block = Block::claim().unwrap();
        let _server = start(&block, PATIENCE);
        for (head, body, status) in
            [(1, MAX_BODY_BYTES, 200), (1, MAX_BODY_BYTES + 1, 413), (MAX_HEAD_BYTES * 2, 0, 431)]
        {
            let answer = exchange(connect(&block, 2).await, &request(head, body)).await;
            assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
        }
    }

    #[tokio::test]
    async fn half_sent_requests_are_ended() {
        let block = Block::claim().unwrap();
        let _server = start(&block, Duration::from_millis(200));
        for part in ["", "POST / HT", "POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\nhalf"] {
            let answer = exchange(connect(&block, 2).await, part).await;
            assert!(answer.is_empty() || answer.starts_with("HTTP/1.1 408"), "{answer}");
        }
    }

    #[tokio::test]
    async fn one_source_cannot_take_every_connection() {
        let block = Block::claim().unwrap();
        let _server = start(&block, PATIENCE * 10);
        let mut held = Vec::new();
        for _ in 0..MAX_CONNECTIONS_PER_SOURCE {
            held.push(connect(&block, 2).await);
        }
        assert_eq!(exchange(connect(&block, 2).await, &request(1, 1)).await, "");
        assert!(exchange(connect(&block, 3).await, &request(1, 1)).await.contains("200 OK"));
    }

    #[tokio::test]
    async fn many_sources_cannot_open_more_than_the_total() {
        // Both ends of each connection are in this process, and a shell's usual limit is 1,024.
        let mut raise = std::process::Command::new("prlimit");
        raise.args(["--nofile=4096:", "--pid", &std::process::id().to_string()]);
        assert!(raise.status().unwrap().success());
        let block = Block::claim().unwrap();
        let _server = start(&block, PATIENCE * 10);
        let mut held = Vec::new();
        for host in (2..10).cycle().take(MAX_CONNECTIONS) {
            held.push(connect(&block, host).await);
        }
        let newcomer = async || exchange(connect(&block, 10).await, &request(1, 1)).await;
        assert_eq!(newcomer().await, "");
        assert!(exchange(held.pop().unwrap(), &request(1, 1)).await.contains("200 OK"));
        let served = async { while !newcomer().await.contains("200 OK") {} };
        timeout(PATIENCE, served).await.expect("the place is free again");
    }

    #[tokio::test]
    async fn a_connection_that_is_never_idle_ends_too() {
        let block = Block::claim().unwrap();
        let _server = start(&block, Duration::from_millis(100));
        let (mut stream, mut answer) = (connect(&block, 2).await, [0; 1024]);
        let busy = async {
            while stream.write_all(b"POST / HTTP/1.1\r\nContent-Length: 0\r\n\r\n").await.is_ok()
                && stream.read(&mut answer).await.is_ok_and(|length| length > 0)
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(PATIENCE, busy).await.expect("the server closes it");
    }
}
