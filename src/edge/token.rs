//! What routing a dialog needs, as it travels in Record-Route. It lets a proxied call outlive the
//! process, and move to another node.

use super::Secret;
use super::codec::{Reader, Writer};
use crate::net::Flow;
use crate::sip::{Uri, syntax};

pub const PARAMETER: &str = "cg";
const VERSION: u8 = 1;
const MAC: usize = 12;
/// With IPv6 at both ends.
const LONGEST: usize = 53 + MAC;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Token {
    pub route: u32,
    /// False for a subscription. Only the MAC records it.
    pub is_call: bool,
    pub caller: End,
    pub callee: End,
}

/// One side of a dialog: the peer, and the path by which the call reached it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct End {
    pub peer: u32,
    pub flow: Flow,
}

impl Token {
    /// In hex, as some devices change the case of URI parameters.
    pub fn seal(&self, secret: &Secret, call_id: &[u8], caller_tag: &[u8]) -> Vec<u8> {
        let mut body = Writer(Vec::with_capacity(LONGEST));
        body.fixed([VERSION]).number(self.route);
        for end in [self.caller, self.callee] {
            body.number(end.peer).flow(end.flow);
        }
        let mac: [u8; MAC] = secret.mac(purpose(self.is_call), &[&body.0, call_id, caller_tag]);
        let mut hex = Vec::with_capacity(2 * LONGEST);
        syntax::write_hex(&body.fixed(mac).0, &mut hex);
        hex
    }

    pub fn open(hex: &[u8], secret: &Secret, call_id: &[u8], caller_tag: &[u8]) -> Option<Self> {
        let mut room = [0; LONGEST];
        let sealed = syntax::read_hex_into(hex, &mut room)?;
        let (body, mac) = sealed.split_last_chunk::<MAC>()?;
        let mut reader = Reader(body.strip_prefix(&[VERSION])?);
        let route = reader.number()?;
        let mut end = || Some(End { peer: reader.number()?, flow: reader.flow()? });
        let (caller, callee) = (end()?, end()?);
        let confirms =
            |is_call: &bool| secret.confirms(mac, purpose(*is_call), &[body, call_id, caller_tag]);
        Some(Self { route, is_call: [true, false].into_iter().find(confirms)?, caller, callee })
    }

    pub fn in_uri<'a>(uri: &Uri<'a>) -> Option<&'a [u8]> {
        uri.params.get(PARAMETER)
    }
}

fn purpose(is_call: bool) -> &'static str {
    if is_call { "route" } else { "subscription route" }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Transport;

    fn token() -> Token {
        let end = |peer, transport, remote: &str| End {
            peer,
            flow: Flow { listener: 1, transport, remote: remote.parse().unwrap() },
        };
        let caller = end(2, Transport::Udp, "192.0.2.1:5060");
        Token {
            route: 1,
            is_call: true,
            caller,
            callee: end(3, Transport::Tls, "[2001:db8::1]:5061"),
        }
    }

    #[test]
    fn a_token_opens_only_unchanged_and_in_its_own_call() {
        let secret = Secret::new(b"a");
        let sealed = token().seal(&secret, b"call", b"tag");
        let open = |hex: &[u8], call: &[u8], tag: &[u8]| Token::open(hex, &secret, call, tag);
        assert_eq!(open(&sealed.to_ascii_uppercase(), b"call", b"tag"), Some(token()));
        assert_eq!(open(&sealed, b"callt", b"ag"), None);
        assert_eq!(Token::open(&sealed, &Secret::new(b"b"), b"call", b"tag"), None);
        for index in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[index] = if changed[index] == b'0' { b'1' } else { b'0' };
            assert_eq!(open(&changed, b"call", b"tag"), None);
        }
    }

    #[test]
    fn the_longest_token_opens() {
        let (secret, longest) = (Secret::new(b"a"), Token { caller: token().callee, ..token() });
        assert_eq!(
            Token::open(&longest.seal(&secret, b"c", b""), &secret, b"c", b""),
            Some(longest)
        );
    }

    #[test]
    fn a_token_of_version_1_still_opens() {
        let sealed =
            b"0100000001000000020140c000020113c400000003016220010db8000000000000000000000001\
            13c5e9df6e990fd93aa6c9bc29a6";
        assert_eq!(Token::open(sealed, &Secret::new(b"a"), b"call", b"tag"), Some(token()));
    }
}
