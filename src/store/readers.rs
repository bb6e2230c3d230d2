//! The threads that wait for the disk or for Redis, so that no call does.

use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;

use tokio::sync::oneshot;

use super::Error;
use super::embedded::{Embedded, Page};
use super::redis::{Link, Server};
use super::writer::Outlet;
use crate::mutex::lock;

const WAITING_READS: usize = 4096;
const REDIS_CONNECTIONS: usize = 4;

type Answer = Result<Option<Vec<u8>>, Error>;
type Request = (Vec<u8>, oneshot::Sender<Answer>);

pub(super) struct Readers {
    requests: SyncSender<Request>,
    embedded: Arc<Embedded>,
    remote: Option<(Server, Arc<Outlet>)>,
}

impl Readers {
    pub fn start(
        embedded: Arc<Embedded>,
        remote: Option<(Server, Arc<Outlet>)>,
    ) -> io::Result<Self> {
        let (requests, waiting) = mpsc::sync_channel(WAITING_READS);
        let waiting = Arc::new(Mutex::new(waiting));
        for _ in 0..if remote.is_some() { REDIS_CONNECTIONS } else { 1 } {
            let (waiting, embedded) = (waiting.clone(), embedded.clone());
            let remote = remote.clone().map(|(server, outlet)| (Link::new(server), outlet));
            let thread = thread::Builder::new().name("store-read".into());
            thread.spawn(move || serve(&waiting, &embedded, remote))?;
        }
        Ok(Self { requests, embedded, remote })
    }

    pub async fn get(&self, key: Vec<u8>) -> Answer {
        let busy = || Error::Unavailable("too many reads are waiting".into());
        let (reply, answer) = oneshot::channel();
        self.requests.try_send((key, reply)).map_err(|_| busy())?;
        answer.await.map_err(|_| busy())?
    }

    /// Blocks. Unlike a single read, it does not settle for this node's copy while Redis is away:
    /// a partial list would pass for the whole.
    pub fn scan(&self, prefix: &[u8], mut each: impl FnMut(&Page)) -> Result<(), Error> {
        match &self.remote {
            Some((server, _)) => Link::new(server.clone()).scan(prefix, each),
            None => self.embedded.scan(prefix, |page| {
                each(page);
                Ok(())
            }),
        }
    }
}

fn serve(
    waiting: &Mutex<Receiver<Request>>,
    embedded: &Embedded,
    mut remote: Option<(Link, Arc<Outlet>)>,
) {
    let next = || lock(waiting).recv();
    while let Ok((key, reply)) = next() {
        if reply.is_closed() {
            continue;
        }
        let answer = match &mut remote {
            None => embedded.get(&key),
            Some((link, outlet)) => {
                let away = || Err(Error::Unavailable("Redis does not answer".into()));
                let shared = if outlet.is_up() { link.get(&key) } else { away() };
                // That this node has no copy says nothing about the other nodes' records.
                shared.or_else(|error| embedded.get(&key).ok().flatten().map(Some).ok_or(error))
            }
        };
        let _ = reply.send(answer);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_read_that_cannot_wait_fails_at_once() {
        let (requests, waiting) = mpsc::sync_channel(WAITING_READS);
        let embedded = Arc::new(Embedded::new("".as_ref()));
        let stalled = Readers { requests, embedded, remote: None };
        let read = || stalled.get(Vec::new()).now_or_never();
        assert!((0..WAITING_READS).all(|_| read().is_none()));
        assert!(matches!(read(), Some(Err(Error::Unavailable(_)))));
        drop(waiting.recv());
        assert!(read().is_none());
    }
}
