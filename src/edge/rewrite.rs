//! The edits that a peer's settings ask for.

use super::{Peer, token};
use crate::chain::{self, Call};
use crate::number::{Format, Plan};
use crate::sip::{Address, Edit, Message, Name, Transport, Uri, syntax};

const CALLER: [Name; 3] = [Name::From, Name::PAssertedIdentity, Name::PPreferredIdentity];

/// Comes before the chain, so that the number that is signed is the one that is sent.
pub fn expand_extensions(request: &mut Message, peer: &Peer, plan: &Plan) {
    let extensions = &peer.settings.extensions;
    if !extensions.is_empty() {
        edit_uris(request, &CALLER, |uri| {
            Some(uri.with_user(&plan.canonical(extensions.get(uri.subscriber()?)?)?.e164()))
        });
    }
}

/// The last edits to a request that passed its chain.
pub fn for_callee(request: &mut Message, call: &Call, callee: &Peer) {
    if let Some(format) = callee.settings.number_format {
        let formatted = |uri: &Uri<'_>| {
            let number = call.number(uri).filter(|number| number.is_global())?;
            // A tel URI's number needs its plus (RFC 3966 5.1.4).
            let format = if uri.is_sip() { format } else { Format::E164 };
            let mut user = call.plan.format(&number, format).into_bytes();
            uri.user_params().write_without("phone-context", &mut user);
            Some(uri.with_user(&String::from_utf8_lossy(&user))).filter(|text| text != uri.text)
        };
        if let Some(uri) = request.uri().as_ref().and_then(formatted).filter(|_| !call.emergency) {
            request.set_uri(&uri);
        }
        edit_uris(request, &CALLER, formatted);
        edit_uris(request, &[Name::To], formatted);
    }
    for_peer(request, callee, call.withholds_identity());
    count_hop(request);
}

/// What every message to this peer gets.
pub fn for_peer(message: &mut Message, peer: &Peer, withholds_identity: bool) {
    if withholds_identity {
        chain::withhold_private_identity(message);
    }
    let patterns = &peer.settings.strip_headers;
    if !patterns.is_empty() {
        message.edit_lines(|name, written, _| {
            let written = match (name, written) {
                // The one compact form of RFC 3261 that `Name` has no use for.
                (Name::Other, b"s" | b"S") => b"Subject",
                (Name::Other, _) => written,
                _ => name.as_str().as_bytes(),
            };
            match patterns.iter().any(|pattern| is_named(pattern, written)) {
                true => Edit::Remove,
                false => Edit::Keep,
            }
        });
    }
}

/// Whether a `strip_headers` entry, which may end in `*`, covers this header.
pub fn is_named(pattern: &str, name: &[u8]) -> bool {
    match pattern.strip_suffix('*') {
        Some(prefix) => name
            .get(..prefix.len())
            .is_some_and(|head| head.eq_ignore_ascii_case(prefix.as_bytes())),
        None => name.eq_ignore_ascii_case(pattern.as_bytes()),
    }
}

/// RFC 3261 16.6 step 3. A B2BUA does the same, or loops through it would not end (RFC 7332).
pub fn count_hop(request: &mut Message) {
    let hops = hops_left(request);
    let mut left = Vec::new();
    syntax::write_number(hops.map_or(70, |hops| hops.saturating_sub(1)).into(), &mut left);
    request.set(Name::MaxForwards, left);
}

pub fn hops_left(request: &Message) -> Option<u32> {
    request.header(Name::MaxForwards).and_then(syntax::number)
}

/// Whether this is a SIPS URI.
pub fn is_secure(uri: &str) -> bool {
    uri.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sips:"))
}

/// Makes a Contact's or a Route's URI the Request-URI, without the headers and the method that it
/// cannot hold there (RFC 3261 19.1.1, 19.1.5).
pub fn set_target(request: &mut Message, target: &str) {
    let is_plain = !target.contains('?') && !target.contains('=');
    let Some(uri) = (!is_plain).then(|| Uri::parse(target)).flatten() else {
        return request.set_uri(target);
    };
    let bare = &target[..target.len() - uri.headers.map_or(0, |headers| headers.len() + 1)];
    match uri.params.get("method").and_then(|_| Uri::parse(bare)) {
        Some(uri) => request.set_uri(&uri.without_param("method")),
        None => request.set_uri(bare),
    }
}

/// Removes our entries from the top of the route set.
pub fn remove_top_routes(request: &mut Message, is_ours: impl Fn(&Uri<'_>) -> bool) {
    // We write two at most (RFC 5658), and each removal copies the rest of its line.
    const MOST: usize = 4;
    let routes = request.values(Name::Route).take(MOST).map_while(Address::parse);
    for _ in 0..routes.take_while(|route| is_ours(&route.uri)).count() {
        request.replace_first(Name::Route, None);
    }
}

/// RFC 3261 16.6 step 9.
pub fn ensure_length(message: &mut Message, transport: Transport) {
    if transport.is_reliable() && message.header(Name::ContentLength).is_none() {
        message.push(Name::ContentLength, message.body().len().to_string());
    }
}

/// A SIP URI on another host, without the parameters that said how to reach the old one.
pub fn moved(uri: &Uri<'_>, host: &str) -> String {
    let routing = ["transport", "maddr", token::PARAMETER]
        .into_iter()
        .filter(|name| uri.params.get(name).is_some());
    routing.fold(uri.with_host(host), |text, name| {
        Uri::parse(&text).map(|uri| uri.without_param(name)).unwrap_or(text)
    })
}

fn edit_uris(message: &mut Message, names: &[Name], edit: impl Fn(&Uri<'_>) -> Option<String>) {
    for name in names {
        message.edit_values(*name, |value| {
            let edited = Address::parse(value)
                .and_then(|address| Some(address.with_uri(&edit(&address.uri)?)));
            edited.map_or(Edit::Keep, Edit::Replace)
        });
    }
}
