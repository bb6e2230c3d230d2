//! URIs (RFC 3261 19.1, RFC 3966), read in place.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::scan::Class;
use super::syntax::{self, Params};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

impl Transport {
    pub const ALL: [Self; 3] = [Self::Udp, Self::Tcp, Self::Tls];

    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|known| text.eq_ignore_ascii_case(known.as_str().as_bytes()))
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        }
    }

    pub fn is_reliable(self) -> bool {
        self != Self::Udp
    }

    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A host and its optional port. An IPv6 address keeps its brackets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Host<'a> {
    pub name: &'a str,
    pub port: Option<u16>,
}

impl<'a> Host<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let end = match text.starts_with('[') {
            true => text.find(']')? + 1,
            false => syntax::before(text, b':').len(),
        };
        let port = match text[end..].trim_ascii() {
            "" => None,
            rest => Some(syntax::number(rest.strip_prefix(':')?.trim_ascii().as_bytes())?),
        };
        let host = Self { name: text[..end].trim_ascii(), port };
        let valid = match text.starts_with('[') {
            true => host.ip().is_some(),
            false => Class::HostName.spells(host.name.as_bytes()),
        };
        valid.then_some(host)
    }

    pub fn ip(&self) -> Option<IpAddr> {
        let Some(inner) = self.name.strip_prefix('[') else {
            return ipv4(self.name).map(IpAddr::V4);
        };
        // RFC 5118 4.10: RFC 3261's grammar lets a third colon stand before an IPv4 tail.
        let address: Ipv6Addr = inner.strip_suffix(']')?.replacen(":::", "::", 1).parse().ok()?;
        Some(address.to_canonical())
    }

    pub fn address(&self, transport: Transport) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.ip()?, self.port.unwrap_or(transport.default_port())))
    }
}

/// Most hosts that are not addresses show it by their last character.
fn ipv4(name: &str) -> Option<Ipv4Addr> {
    name.as_bytes().last().filter(|last| last.is_ascii_digit()).and_then(|_| name.parse().ok())
}

/// A URI of any scheme. For one that is not SIP, `user` is everything after the colon.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Uri<'a> {
    /// The whole URI as written.
    pub text: &'a str,
    pub scheme: &'a str,
    /// Still escaped, and with any telephone parameters or password: `+1202555;npdi`.
    pub user: &'a str,
    /// Empty unless the scheme is SIP.
    pub host: Host<'a>,
    /// The parameters after the host.
    pub params: Params<'a>,
    /// What follows the `?`.
    pub headers: Option<&'a str>,
    host_span: (usize, usize),
}

impl<'a> Uri<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = syntax::cut(text, b':')?;
        if !scheme.as_bytes().first()?.is_ascii_alphabetic()
            || !Class::Scheme.spells(scheme.as_bytes())
            || !Class::Uri.spells(rest.as_bytes())
        {
            return None;
        }
        let mut uri = Self {
            text,
            scheme,
            user: rest,
            host: Host::default(),
            params: Params::default(),
            headers: None,
            host_span: (text.len(), text.len()),
        };
        if uri.is_sip() {
            // The user part may hold `;` and `?`, so it is cut off first.
            let (user, tail) = syntax::cut(rest, b'@').unwrap_or(("", rest));
            let start = text.len() - tail.len();
            let (tail, headers) =
                syntax::cut(tail, b'?').map_or((tail, None), |(a, b)| (a, Some(b)));
            let (host, params) = tail.split_at(syntax::before(tail, b';').len());
            uri.user = user;
            uri.host = Host::parse(host)?;
            uri.params = Params(params.as_bytes());
            uri.headers = headers;
            uri.host_span = (start, start + host.len());
        }
        Some(uri)
    }

    #[inline]
    pub fn has_scheme(&self, scheme: &str) -> bool {
        self.scheme.eq_ignore_ascii_case(scheme)
    }

    pub fn is_sip(&self) -> bool {
        self.has_scheme("sip") || self.has_scheme("sips")
    }

    /// What may be a telephone number: a tel URI's, or a SIP URI's user, up to the first `;`.
    pub fn subscriber(&self) -> Option<&'a str> {
        let end = syntax::find(self.user.as_bytes(), *b";:").unwrap_or(self.user.len());
        let number = self.user.get(..end)?;
        ((self.is_sip() || self.has_scheme("tel")) && !number.is_empty()).then_some(number)
    }

    /// The parameters of a tel URI, or those before the `@` of a SIP URI.
    pub fn user_params(&self) -> Params<'a> {
        Params(&self.user.as_bytes()[syntax::before(self.user, b';').len()..])
    }

    /// The transport that the URI asks for, if it does (RFC 3263 4.1).
    pub fn transport(&self) -> Option<Transport> {
        if self.has_scheme("sips") {
            return Some(Transport::Tls);
        }
        Transport::parse(self.params.get("transport")?)
    }

    /// This URI with another user part.
    pub fn with_user(&self, user: &str) -> String {
        let at = if self.is_sip() && !user.is_empty() { "@" } else { "" };
        [self.scheme, ":", user, at, &self.text[self.host_span.0..]].concat()
    }

    /// This SIP URI with another host and port.
    pub fn with_host(&self, host: &str) -> String {
        [&self.text[..self.host_span.0], host, &self.text[self.host_span.1..]].concat()
    }

    /// This URI without the parameter `name`, whether it stands before or after the host.
    pub fn without_param(&self, name: &str) -> String {
        let text = self.text.as_bytes();
        let user_end = self.scheme.len() + 1 + self.user.len();
        let mut out = text[..user_end - self.user_params().0.len()].to_vec();
        self.user_params().write_without(name, &mut out);
        out.extend_from_slice(&text[user_end..self.host_span.1]);
        self.params.write_without(name, &mut out);
        out.extend_from_slice(&text[self.host_span.1 + self.params.0.len()..]);
        String::from_utf8_lossy(&out).into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_number_ends_at_the_first_semicolon() {
        let uri = Uri::parse(
            "sip:+12025550101;tgrp=tg1;trunk-context=example.com@example.com:5070;user=phone",
        )
        .unwrap();
        assert_eq!(uri.subscriber(), Some("+12025550101"));
        assert_eq!(uri.user_params().get("tgrp"), Some(&b"tg1"[..]));
        assert_eq!(uri.host, Host { name: "example.com", port: Some(5070) });
        assert_eq!(uri.with_user("7"), "sip:7@example.com:5070;user=phone");
    }

    #[test]
    fn a_parameter_is_removed_from_both_sides_of_the_host() {
        let without = |text| Uri::parse(text).unwrap().without_param("verstat");
        assert_eq!(without("sip:+1;VerStat=x;npdi@h;verstat=y;lr?a=b"), "sip:+1;npdi@h;lr?a=b");
        assert_eq!(without("tel:+1;verstat=x"), "tel:+1");
        assert_eq!(without("sip:h;verstat=x"), "sip:h");
    }

    #[test]
    fn ipv6_needs_its_brackets() {
        assert_eq!(Uri::parse("sip:2001:db8::10"), None);
        assert_eq!(Uri::parse("sip:[2001:db8::10:5070]").unwrap().host.port, None);
        assert_eq!(Uri::parse("sip:[2001:db8::10]:5070").unwrap().host.port, Some(5070));
    }
}
