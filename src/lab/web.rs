//! A throwaway web server, which can also misbehave. It has a thread of its own, so it serves
//! synchronous and asynchronous labs alike, and it stops when it is dropped.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{HeaderMap, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio_rustls::TlsAcceptor;

use super::pki::WebCa;
use crate::mutex::lock;

const MAX_REQUEST_BYTES: usize = 1 << 20;
/// `demo --serve` may run for days.
const MAX_REQUESTS_KEPT: usize = 1000;

pub struct Server {
    address: SocketAddr,
    scheme: &'static str,
    site: Arc<Site>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

#[derive(Debug, Clone)]
pub struct Received {
    pub method: String,
    pub path: String,
    pub query: Option<String>,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct Reply {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
    delay: Duration,
    /// The body is sent again and again, with this pause.
    repeat: Option<Duration>,
}

type Handler = Arc<dyn Fn(&Received) -> Reply + Send + Sync>;

#[derive(Default)]
struct Site(Mutex<Pages>);

#[derive(Default)]
struct Pages {
    handlers: HashMap<String, Handler>,
    received: Vec<Received>,
}

impl Reply {
    pub fn ok(content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::status(200) }.header("content-type", content_type)
    }

    pub fn status(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new(), delay: Duration::ZERO, repeat: None }
    }

    pub fn redirect(location: &str) -> Self {
        Self::status(302).header("location", location)
    }

    /// Takes the request and never answers.
    pub fn hang() -> Self {
        Self::status(200).after(Duration::from_secs(86_400))
    }

    /// A body with no end: `chunk` after each `pause`.
    pub fn endless(chunk: impl Into<Vec<u8>>, pause: Duration) -> Self {
        Self { body: chunk.into(), repeat: Some(pause), ..Self::status(200) }
    }

    #[must_use]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    #[must_use]
    pub fn after(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    async fn send(self) -> Result<Response<Body>, hyper::http::Error> {
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        let mut response = Response::builder().status(self.status);
        for (name, value) in self.headers {
            response = response.header(name, value);
        }
        let Some(pause) = self.repeat else { return response.body(self.body.into()) };
        response.body(Body::from_stream(futures_util::stream::unfold(
            self.body,
            move |chunk| async move {
                tokio::time::sleep(pause).await;
                Some((Ok::<_, Infallible>(chunk.clone()), chunk))
            },
        )))
    }
}

impl Server {
    pub fn http(address: SocketAddr) -> io::Result<Self> {
        Self::start(address, None)
    }

    /// With a certificate from `ca` for the address and for `localhost`.
    pub fn https(address: SocketAddr, ca: &WebCa) -> io::Result<Self> {
        let credential = ca.issue(&[&address.ip().to_string(), "localhost"])?;
        Self::start(address, Some(Arc::new(credential.tls_server()?).into()))
    }

    fn start(address: SocketAddr, tls: Option<TlsAcceptor>) -> io::Result<Self> {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            TcpListener::from_std(listener)?
        };
        let scheme = if tls.is_some() { "https" } else { "http" };
        let site = Arc::new(Site::default());
        runtime.spawn(accept(listener, tls, site.clone()));
        let (stop, stopped) = oneshot::channel::<()>();
        let thread = std::thread::Builder::new().spawn(move || drop(runtime.block_on(stopped)))?;
        Ok(Self { address, scheme, site, running: Some((stop, thread)) })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// `path` starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}://{}{path}", self.scheme, self.address)
    }

    /// Serves a file, and gives its URL.
    pub fn put(&self, path: &str, content_type: &str, body: impl Into<Vec<u8>>) -> String {
        self.set(path, Reply::ok(content_type, body))
    }

    pub fn set(&self, path: &str, reply: Reply) -> String {
        self.handle(path, move |_| reply.clone())
    }

    /// A `path` that ends in `*` stands for all that begin with the rest of it.
    pub fn handle(
        &self,
        path: &str,
        handler: impl Fn(&Received) -> Reply + Send + Sync + 'static,
    ) -> String {
        self.site.pages().handlers.insert(path.to_owned(), Arc::new(handler));
        self.url(path.trim_end_matches('*'))
    }

    /// The requests for `path` so far, among the server's first thousand.
    pub fn received(&self, path: &str) -> Vec<Received> {
        let pages = self.site.pages();
        pages.received.iter().filter(|request| matches(path, &request.path)).cloned().collect()
    }

    pub fn hits(&self, path: &str) -> usize {
        self.received(path).len()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            drop(thread.join());
        }
    }
}

impl Site {
    fn pages(&self) -> MutexGuard<'_, Pages> {
        lock(&self.0)
    }

    async fn answer(&self, request: Request<Incoming>) -> Reply {
        let (head, body) = request.into_parts();
        let Ok(body) = to_bytes(Body::new(body), MAX_REQUEST_BYTES).await else {
            return Reply::status(StatusCode::PAYLOAD_TOO_LARGE.as_u16());
        };
        let received = Received {
            method: head.method.to_string(),
            path: head.uri.path().to_owned(),
            query: head.uri.query().map(str::to_owned),
            headers: head.headers,
            body: body.into(),
        };
        let handler = {
            let mut pages = self.pages();
            if pages.received.len() < MAX_REQUESTS_KEPT {
                pages.received.push(received.clone());
            }
            let fitting = pages.handlers.iter().filter(|(path, _)| matches(path, &received.path));
            let best = fitting.max_by_key(|(path, _)| (!path.ends_with('*'), path.len()));
            best.map(|(_, handler)| handler.clone())
        };
        handler.map_or_else(|| Reply::status(404), |handler| handler(&received))
    }
}

fn matches(pattern: &str, path: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == path, |start| path.starts_with(start))
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, site: Arc<Site>) {
    while let Ok((stream, _)) = listener.accept().await {
        let (tls, site) = (tls.clone(), site.clone());
        tokio::spawn(async move {
            stream.set_nodelay(true)?;
            match tls {
                Some(tls) => serve(tls.accept(stream).await?, &site).await,
                None => serve(stream, &site).await,
            }
        });
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, site: &Site) -> io::Result<()> {
    let service = service_fn(|request| async move { site.answer(request).await.send().await });
    let served = http1::Builder::new().serve_connection(TokioIo::new(stream), service).await;
    served.map_err(io::Error::other)
}
