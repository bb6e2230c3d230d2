//! Where a request in a dialog is sent. A peer's headers never choose an address outside the call.

use super::{Core, Peer, rewrite};
use crate::net::{Flow, Hop};
use crate::sip::{Message, Name, Transport};

impl Core {
    /// Follows the request's route set (RFC 3261 16.6 steps 6 and 7), but only to an address that
    /// is `peer`'s. For any other, it goes by the flow that the call was set up on.
    pub(super) fn next_hop(
        &self,
        request: &mut Message,
        peer: &Peer,
        recorded: Flow,
    ) -> Option<Hop> {
        let listeners = &self.border.listeners;
        let recorded = listeners.adopt(recorded, peer.settings.interface.as_deref())?;
        let route = request.address(Name::Route).map(|route| route.uri);
        let next = route.or_else(|| request.uri()).filter(|uri| !listeners.are_target_of(uri));
        let stated = next.filter(|_| !peer.settings.nat).and_then(|uri| {
            let transport = uri.transport().unwrap_or(recorded.transport);
            let address = uri
                .host
                .address(transport)
                .filter(|address| self.border.belongs_to(*address, peer))?;
            let is_downgrade = recorded.transport == Transport::Tls && transport != Transport::Tls;
            listeners.beside(recorded, transport, address).filter(|_| !is_downgrade)
        });
        if let Some(strict) = route.filter(|uri| uri.params.get("lr").is_none()) {
            let (router, target) = (strict.text.to_owned(), format!("<{}>", request.uri_text()));
            request.replace_first(Name::Route, None);
            request.push(Name::Route, target);
            rewrite::set_target(request, &router);
        }
        // A connection that is open serves better than a new one, which NAT may not let in.
        let reuses = |flow: &Flow| recorded.transport.is_reliable() && flow.is_like(recorded);
        let (flow, dial) = match stated {
            Some(stated) if reuses(&stated) => (recorded, Some(stated.remote)),
            Some(stated) => (stated, Some(stated.remote)),
            None if recorded.transport.is_reliable() => {
                let hop = peer.targets.on_host_of(recorded).or_else(|| {
                    let registered = peer.registered(self.now.instant)?.hop;
                    registered.flow.is_like(recorded).then_some(registered)
                });
                (recorded, hop.map(|hop| hop.flow.remote))
            }
            None => (recorded, None),
        };
        let needs_proof =
            flow.transport == Transport::Tls && !peer.settings.nat && peer.targets.has(flow.remote);
        Some(Hop { flow, dial, server: peer.server_identity(flow), needs_proof })
    }
}
