//! Takes one side's addresses out of a message that goes to the other.

use std::net::{Ipv4Addr, Ipv6Addr};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode, percent_encode};

use crate::edge::{Core, rewrite, token};
use crate::net::{Flow, Listener};
use crate::sip::{Address, Edit, Message, Name, Uri, syntax};

/// Headers that say nothing but where things are.
const LOCATING: [&str; 7] = [
    "Path",
    "Service-Route",
    "P-Charging-Function-Addresses",
    "P-Visited-Network-ID",
    "P-Associated-URI",
    "P-Served-User",
    "P-Called-Party-ID",
];
/// Headers whose value would stop working if an address in it changed.
const OPAQUE: [&str; 4] = ["Geolocation", "In-Reply-To", "Authentication-Info", "MIME-Version"];

impl Core {
    /// `flow` is the one that the message leaves by. `masks` says that its call has two Call-IDs,
    /// and `secure` that its receiver needs a SIPS Contact.
    pub(super) fn hide(&self, message: &mut Message, flow: Flow, masks: bool, secure: bool) {
        let listeners = &self.border.listeners;
        let scrubber = Scrubber { ours: listeners.host(flow), names: host_names(message) };
        let in_dialog = message.status().is_none_or(|status| status < 300);
        let is_first = message.is_request() && message.tag(Name::To).is_none();
        let translate = |call_id: &[u8]| {
            self.secret.unmask(call_id).or_else(|| masks.then(|| self.secret.mask(call_id)))
        };
        let is_one_of = |names: &[&str], written: &[u8]| {
            names.iter().any(|name| written.eq_ignore_ascii_case(name.as_bytes()))
        };
        message.edit_lines(|name, written, value| {
            let edited = match name {
                Name::Via | Name::Route | Name::RecordRoute => return Edit::Remove,
                Name::Other if is_one_of(&LOCATING, written) => return Edit::Remove,
                Name::Other if is_one_of(&OPAQUE, written) => None,
                Name::Contact if in_dialog => {
                    return scrubber
                        .contact(value, listeners.of(flow), secure)
                        .map_or(Edit::Remove, Edit::Replace);
                }
                Name::From | Name::To if is_first => scrubber.party(value),
                // A stray display name can be read as the tag, which crosses as it is.
                Name::To if Address::parse(value).is_some_and(|to| to.needs_repair) => {
                    scrubber.party(value)
                }
                // Any other message is about to get those of its receiver's dialog.
                Name::From | Name::To => None,
                Name::Replaces | Name::TargetDialog => with_call_id(value, translate),
                Name::ReferTo | Name::Contact => {
                    let moved = |value| scrubber.next_target(value, listeners.of(flow), translate);
                    Some(syntax::list(value).map(moved).collect::<Vec<_>>().join(&b", "[..]))
                }
                // These are signed, or fetched from, or are matched byte for byte.
                Name::CallId | Name::Identity | Name::CallInfo | Name::Reason | Name::Date => None,
                Name::ContentType | Name::ContentId | Name::OriginationId => None,
                Name::Authorization | Name::ProxyAuthorization => None,
                Name::WwwAuthenticate | Name::ProxyAuthenticate => None,
                _ => scrubber.scrub(value),
            };
            edited.map_or(Edit::Keep, Edit::Replace)
        });
    }
}

/// The names that the sender's side goes by.
fn host_names(message: &Message) -> Vec<String> {
    const MOST: usize = 8;
    let vias = message.values(Name::Via).filter_map(crate::sip::Via::parse).map(|via| via.sent_by);
    let uris = message.addresses(Name::Contact).chain(message.addresses(Name::RecordRoute));
    let hosts = uris.map(|address| address.uri.host).chain(vias);
    let names = hosts.filter(|host| host.name.contains('.') && host.ip().is_none());
    names.take(MOST).map(|host| host.name.to_ascii_lowercase()).collect()
}

/// Edits the Call-ID that a Replaces or Target-Dialog value begins with.
fn with_call_id(value: &[u8], translate: impl Fn(&[u8]) -> Option<Vec<u8>>) -> Option<Vec<u8>> {
    let (call_id, params) = value.split_at(memchr::memchr(b';', value).unwrap_or(value.len()));
    Some([&translate(call_id.trim_ascii())?, params].concat())
}

struct Scrubber<'a> {
    ours: &'a str,
    names: Vec<String>,
}

impl Scrubber<'_> {
    /// Our own Contact, with the user and the feature tags of the sender's. Its parameter keeps a
    /// request that outlives its dialog from being proxied, with nothing hidden.
    fn contact(&self, line: &[u8], listener: &Listener, secure: bool) -> Option<Vec<u8>> {
        let scrubbed = self.scrub(line);
        let contact = Address::parse(syntax::list(scrubbed.as_deref().unwrap_or(line)).next()?)?;
        let user = if contact.uri.is_sip() { contact.uri.user } else { "" };
        let uri = listener.uri(secure || contact.uri.has_scheme("sips"), user);
        Some(contact.with_uri(&[&uri, ";", token::PARAMETER].concat()))
    }

    /// From or To, whose tag has to stay as it is.
    fn party(&self, value: &[u8]) -> Option<Vec<u8>> {
        let address = Address::parse(value)?;
        Some(Address::parse(&self.scrub(&address.with_tag(None))?)?.with_tag(address.tag()))
    }

    /// A transferred or redirected call has to come to us, and its Replaces has to name a dialog
    /// (RFC 3891).
    fn next_target(
        &self,
        value: &[u8],
        listener: &Listener,
        translate: impl Fn(&[u8]) -> Option<Vec<u8>>,
    ) -> Vec<u8> {
        let scrubbed = self.scrub(value).unwrap_or_else(|| value.to_vec());
        let both = Address::parse(value).zip(Address::parse(&scrubbed));
        let Some((address, hidden)) = both.filter(|(address, _)| address.uri.is_sip()) else {
            return scrubbed;
        };
        let mut uri = listener.uri(address.uri.has_scheme("sips"), hidden.uri.user);
        let moved = rewrite::moved(&hidden.uri, self.ours);
        uri.extend(Uri::parse(&moved).map(|moved| String::from_utf8_lossy(moved.params.0)));
        for (index, header) in
            address.uri.headers.into_iter().flat_map(|all| all.split('&')).enumerate()
        {
            let (name, escaped) = header.split_once('=').unwrap_or((header, ""));
            let value: Vec<u8> = percent_decode(escaped.as_bytes()).collect();
            let edited = match Name::of(name.as_bytes()) {
                Name::Replaces | Name::TargetDialog => with_call_id(&value, &translate),
                Name::Identity | Name::CallInfo => None,
                _ => self.scrub(&value),
            };
            let edited = edited.map(|value| percent_encode(&value, NON_ALPHANUMERIC).to_string());
            uri += &[
                if index == 0 { "?" } else { "&" },
                name,
                "=",
                edited.as_deref().unwrap_or(escaped),
            ]
            .concat();
        }
        hidden.with_uri(&uri)
    }

    /// The value with our host for each SIP URI's, for each IP address, and for each of the
    /// sender's names. None if it has none of these.
    fn scrub(&self, value: &[u8]) -> Option<Vec<u8>> {
        syntax::find(value, *b".:")?;
        let mut out = Vec::with_capacity(value.len() + self.ours.len());
        let mut rest = value;
        while !rest.is_empty() {
            let length = match is_word(rest[0]) {
                true => self
                    .write_uri(rest, &mut out)
                    .unwrap_or_else(|| self.write_word(rest, &mut out)),
                false => {
                    // The digits of an escape are no part of the address that follows it.
                    let escape = matches!(rest, [b'%', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
                    let length = if escape { 3 } else { 1 };
                    out.extend_from_slice(&rest[..length]);
                    length
                }
            };
            rest = &rest[length..];
        }
        (out != value).then_some(out)
    }

    /// If `text` begins with a SIP URI, writes it as far as its host and returns that length.
    fn write_uri(&self, text: &[u8], out: &mut Vec<u8>) -> Option<usize> {
        // No real user part is longer; the bound keeps this linear.
        const LONGEST: usize = 512;
        let has = |scheme: &&str| {
            text.get(..scheme.len())
                .is_some_and(|head| head.eq_ignore_ascii_case(scheme.as_bytes()))
        };
        let scheme = ["sip:", "sips:"].into_iter().find(has)?.len();
        let is_in_uri = |byte: &&u8| !matches!(byte, b'>' | b'"' | b'?' | ..=b' ');
        let uri = &text[..text.iter().take(LONGEST).take_while(is_in_uri).count()];
        let start = memchr::memchr(b'@', uri).map_or(scheme, |at| at + 1);
        let host =
            &text[start..start + text[start..].iter().take_while(|byte| is_word(**byte)).count()];
        out.extend_from_slice(&text[..scheme]);
        let user = &text[scheme..start];
        out.extend_from_slice(self.scrub(user).as_deref().unwrap_or(user));
        // RFC 3323 4.1.1.3: the anonymous URI names no host.
        out.extend_from_slice(if host.ends_with(b".invalid") {
            host
        } else {
            self.ours.as_bytes()
        });
        Some(start + host.len())
    }

    /// Writes the word that `text` begins with, and returns its length.
    fn write_word(&self, text: &[u8], out: &mut Vec<u8>) -> usize {
        let length = text.iter().take_while(|byte| is_word(**byte)).count();
        if syntax::find(&text[..length], *b".:").is_none() {
            out.extend_from_slice(&text[..length]);
            return length;
        }
        let word = String::from_utf8_lossy(&text[..length]);
        let bare =
            word.strip_prefix('[').and_then(|inner| inner.split(']').next()).unwrap_or(&word);
        if bare.len() > 2 && bare.parse::<Ipv6Addr>().is_ok() {
            out.extend_from_slice(self.ours.as_bytes());
            return length;
        }
        for piece in word.split_inclusive(':') {
            let host = piece.trim_end_matches([':', '.']);
            match self.names.iter().any(|name| host.eq_ignore_ascii_case(name)) {
                true => {
                    out.extend_from_slice([self.ours, &piece[host.len()..]].concat().as_bytes())
                }
                false => self.write_without_ipv4(piece, out),
            }
        }
        length
    }

    /// Identifiers often have an address inside: `icid-10.0.0.1-77`.
    fn write_without_ipv4(&self, text: &str, out: &mut Vec<u8>) {
        let is_numeric = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
        for run in text.as_bytes().chunk_by(|a, b| is_numeric(a) == is_numeric(b)) {
            let is_address = run.len() >= 7
                && String::from_utf8_lossy(run).trim_matches('.').parse::<Ipv4Addr>().is_ok();
            out.extend_from_slice(if is_address { self.ours.as_bytes() } else { run });
        }
    }
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_' | b':' | b'[' | b']')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_go_in_every_form_and_other_text_stays() {
        let scrubber = Scrubber { ours: "edge", names: vec!["sbc.inside.example".into()] };
        let scrub =
            |text: &str| scrubber.scrub(text.as_bytes()).map(|out| String::from_utf8(out).unwrap());
        for (value, hidden) in [
            (
                "\"A\" <SIP:+1;npdi@pbx.example:5070;user=phone>",
                "\"A\" <SIP:+1;npdi@edge;user=phone>",
            ),
            (
                "<sip:[2001:db8::1]:5060;maddr=10.0.0.1>, sip:b@c",
                "<sip:edge;maddr=edge>, sip:b@edge",
            ),
            ("399 SBC.inside.example:5060 \"no\"", "399 edge:5060 \"no\""),
            ("icid-value=a-10.0.0.1-7;at=2001:db8::1", "icid-value=a-edge-7;at=edge"),
        ] {
            assert_eq!(scrub(value).as_deref(), Some(hidden));
        }
        for kept in
            ["<sip:anonymous@anonymous.invalid>", "<tel:+1.202.555.0101>", "PBX/1.2.3 at 12:30:45"]
        {
            assert_eq!(scrub(kept), None);
        }
    }
}
