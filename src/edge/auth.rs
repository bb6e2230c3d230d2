//! Digest authentication of peers (RFC 3261 22), and where those with no fixed address are.

use std::sync::Arc;
use std::time::Duration;

use super::request::Arrival;
use super::targets::Destination;
use super::{Core, Peer, Refusal};
use crate::net::{Flow, Hop};
use crate::sip::digest::Digest;
use crate::sip::{self, Address, Edit, Host, Message, Name, syntax};

const NONCE_SECONDS: u64 = 60;
/// Registrations are kept in memory, so this bounds how long a restart hides a peer.
const LONGEST_REGISTRATION: u32 = 120;
pub(super) const CREDENTIALS: [Name; 2] = [Name::ProxyAuthorization, Name::Authorization];

impl Core {
    /// The peer that sent this request. None if it has been challenged or refused.
    pub(super) fn authenticate(&mut self, arrival: &mut Arrival) -> Option<Arc<Peer>> {
        match &arrival.peer {
            Some(peer) if peer.digest.is_none() => return Some(peer.clone()),
            None if self.border.roaming_algorithms.is_empty() => {
                self.refuse(arrival, Refusal::Stranger, 403, sip::phrase(403));
                return None;
            }
            _ => {}
        }
        let border = self.border.clone();
        let for_us = |value: &[u8]| {
            Digest::parse(value).filter(|digest| digest.get("realm") == border.settings.realm)
        };
        let offered =
            CREDENTIALS.into_iter().flat_map(|name| arrival.request.headers(name)).find_map(for_us);
        let Some(digest) = offered else {
            self.challenge(arrival, false);
            return None;
        };
        let claimed = arrival.peer.as_ref().or_else(|| border.roaming_peer(digest.get("username")));
        let proved = claimed.cloned().filter(|peer| {
            peer.digest.as_ref().is_some_and(|account| {
                account.username == digest.get("username")
                    && account.algorithms.contains(&digest.algorithm)
                    && digest.proves(arrival.request.method(), account.password.expose())
            })
        });
        if proved.is_none() {
            self.refuse(arrival, Refusal::BadCredentials, 403, sip::phrase(403));
        } else if !self.is_fresh(digest.get("nonce"), arrival) {
            self.challenge(arrival, true);
        } else {
            arrival.request.edit_lines(|name, _, value| {
                if CREDENTIALS.contains(&name) && for_us(value).is_some() {
                    Edit::Remove
                } else {
                    Edit::Keep
                }
            });
            arrival.peer.clone_from(&proved);
            return proved;
        }
        None
    }

    /// A peer repeats its credentials in the ACK and in later requests (RFC 3261 22.1, 22.3). From
    /// them, the far side could guess its password.
    pub(super) fn remove_credentials(&self, request: &mut Message, sender: &Peer) {
        let Some(account) = &sender.digest else { return };
        let is_for_us = |digest: Digest| {
            digest.get("realm") == self.border.settings.realm
                && digest.get("username") == account.username
        };
        request.edit_lines(|name, _, value| {
            match CREDENTIALS.contains(&name) && Digest::parse(value).is_some_and(is_for_us) {
                true => Edit::Remove,
                false => Edit::Keep,
            }
        });
    }

    fn challenge(&mut self, arrival: &Arrival, stale: bool) {
        let (status, name) = match arrival.request.method() {
            "REGISTER" => (401, Name::WwwAuthenticate),
            _ => (407, Name::ProxyAuthenticate),
        };
        let mut response = Message::response_to(&arrival.request, status, sip::phrase(status));
        let account = arrival.peer.as_ref().and_then(|peer| peer.digest.as_ref());
        let nonce = self.nonce(self.now.wall.as_second(), arrival);
        for algorithm in
            account.map_or(&self.border.roaming_algorithms, |account| &account.algorithms)
        {
            let (realm, algorithm) = (&self.border.settings.realm, algorithm.as_str());
            let stale = if stale { ", stale=true" } else { "" };
            let challenge = format!(
                "Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm={algorithm}, qop=\"auth\"{stale}"
            );
            response.push(name, challenge);
        }
        self.answer(arrival, response);
    }

    /// It holds for one address, one call and one callee, so no table of used ones is needed.
    fn nonce(&self, second: i64, arrival: &Arrival) -> String {
        let (request, source) = (&arrival.request, arrival.source.ip().to_string());
        let bound = [
            &second.to_be_bytes(),
            source.as_bytes(),
            request.call_id(),
            request.uri_text().as_bytes(),
        ];
        format!("{second:x}.{:016x}", self.secret.number("nonce", &bound))
    }

    fn is_fresh(&self, nonce: &str, arrival: &Arrival) -> bool {
        let made = nonce.split_once('.').and_then(|(hex, _)| i64::from_str_radix(hex, 16).ok());
        made.is_some_and(|second| {
            second.abs_diff(self.now.wall.as_second()) <= NONCE_SECONDS
                && nonce == self.nonce(second, arrival)
        })
    }

    /// Calls for this peer now go to where its REGISTER came from, whatever its Contact says.
    pub(super) fn register(&mut self, arrival: &Arrival, peer: &Peer) {
        let request = &arrival.request;
        let seconds = |contact: &Address<'_>| {
            let asked = contact.params.get("expires").or(request.header(Name::Expires));
            asked.and_then(syntax::number).unwrap_or(u32::MAX).min(LONGEST_REGISTRATION)
        };
        let host = |contact: &Address<'_>| match contact.uri.host {
            Host { name: "", .. } => arrival.source.to_string(),
            Host { name, port: Some(port) } => format!("{name}:{port}"),
            Host { name, port: None } => name.to_owned(),
        };
        let mut response = Message::response_to(request, 200, sip::phrase(200));
        // A device that learns its public address adds that contact, and removes its private one.
        if let Some(contact) = request.addresses(Name::Contact).find(|contact| seconds(contact) > 0)
        {
            let flow = Flow { remote: arrival.source, ..arrival.reply.flow };
            let destination =
                Destination::registered(Hop { dial: None, ..flow.into() }, &host(&contact));
            let seconds = seconds(&contact);
            let until = self.now.instant + Duration::from_secs(seconds.into());
            peer.registration.store(Some(Arc::new((destination, until))));
            response.push(Name::Contact, format!("<{}>;expires={seconds}", contact.uri.text));
        } else if let Some(bound) = peer.registered(self.now.instant)
            && (request.lists(Name::Contact, "*")
                || request.addresses(Name::Contact).any(|contact| host(&contact) == *bound.host))
        {
            peer.registration.store(None);
        }
        self.answer(arrival, response);
    }
}
