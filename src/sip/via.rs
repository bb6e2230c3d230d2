//! The Via header (RFC 3261 18.2, 20.42; RFC 3581).

use std::net::SocketAddr;

use super::Host;
use super::syntax::{self, Params};

#[derive(Debug, Clone, Copy)]
pub struct Via<'a> {
    pub transport: &'a str,
    pub sent_by: Host<'a>,
    pub params: Params<'a>,
    /// All before the parameters.
    head: &'a [u8],
}

impl<'a> Via<'a> {
    pub fn parse(value: &'a [u8]) -> Option<Self> {
        let (head, params) = syntax::with_params(value);
        let (_, after_name) = syntax::cut(std::str::from_utf8(head).ok()?, b'/')?;
        let last = syntax::cut(after_name, b'/')?.1.trim_ascii();
        let (transport, host) =
            last.split_at(last.bytes().position(|byte| byte.is_ascii_whitespace())?);
        Some(Self { transport, sent_by: Host::parse(host.trim_ascii())?, params, head })
    }

    pub fn branch(&self) -> &'a [u8] {
        self.params.get("branch").unwrap_or_default()
    }

    pub fn wants_rport(&self) -> bool {
        self.params.get("rport").is_some()
    }

    /// This value with where its request really came from. None if it says so already.
    pub fn stamped(&self, source: SocketAddr) -> Option<Vec<u8>> {
        let mut stamped = Vec::with_capacity(self.head.len() + self.params.0.len() + 64);
        stamped.extend_from_slice(self.head);
        let (mut rport, mut received) = (false, false);
        for param in syntax::split(self.params.0, b';').filter(|param| !param.is_empty()) {
            match syntax::name_value(param).0 {
                name if name.eq_ignore_ascii_case(b"rport") => rport = true,
                name if name.eq_ignore_ascii_case(b"received") => received = true,
                _ => {
                    stamped.push(b';');
                    stamped.extend_from_slice(param);
                }
            }
        }
        if !rport && !received && self.sent_by.ip() == Some(source.ip()) {
            return None;
        }
        stamped.extend_from_slice(b";received=");
        syntax::write_ip(source.ip(), &mut stamped);
        if rport {
            stamped.extend_from_slice(b";rport=");
            syntax::write_number(source.port().into(), &mut stamped);
        }
        Some(stamped)
    }
}
