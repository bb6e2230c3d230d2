//! Icons, cards and the media that cards link to: fetched, hashed and remembered.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::{Digest, Why, data_uri, jcard};
use crate::fetch::{self, Cache, Fetcher, Loaded, Policy, Response, Stats};
use crate::jose::json;
use crate::stir::Occasion;

pub const MAX_MEDIA_BYTES: usize = 1 << 20;
pub const MAX_CARD_BYTES: usize = 128 << 10;
const CACHE_BYTES: u64 = 64 << 20;
/// A larger image is hashed and not kept.
const MAX_KEPT_BYTES: usize = 128 << 10;
/// How soon a change at a URL is noticed.
const REFRESH: Duration = Duration::from_secs(300);
/// How long a digest that nothing has contradicted outlives its host.
const KEEP_WHILE_DOWN: Duration = Duration::from_secs(3600);
/// Short, so that a logo that was published late is soon seen.
const REMEMBER_FAULT: Duration = Duration::from_secs(10);

pub struct Asset {
    /// Of the bytes that were served.
    pub digest: Digest,
    pub content_type: Option<String>,
    /// Kept for the console, and so only of a small image that a call was verified with.
    pub body: Vec<u8>,
    /// Null unless a card was asked for.
    pub card: Value,
}

impl std::fmt::Debug for Asset {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Asset").field("digest", &self.digest).finish_non_exhaustive()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Card,
    Media,
    /// A web page, which may link where it likes.
    Page,
}

#[derive(Clone)]
pub struct Assets {
    fetcher: Fetcher,
    cache: Cache<Result<Arc<Asset>, Why>>,
}

impl Assets {
    pub fn new(fetcher: Fetcher, previous: Option<&Self>) -> Self {
        let cache = previous.map_or_else(|| Cache::new(CACHE_BYTES), |old| old.cache.clone());
        Self { fetcher, cache }
    }

    pub fn stats(&self) -> Stats {
        self.cache.stats()
    }

    /// The content at `url`, which must have the `expected` digest if there is one.
    ///
    /// The URL is part of the key: a digest that one host has earned says nothing of another.
    pub(super) async fn get(
        &self,
        url: &str,
        expected: Option<&Digest>,
        role: Role,
        occasion: Occasion<'_>,
    ) -> Result<Arc<Asset>, Why> {
        let (tag, max_bytes) = match role {
            Role::Card => ("c", MAX_CARD_BYTES),
            Role::Media => ("m", MAX_MEDIA_BYTES),
            Role::Page => ("p", MAX_MEDIA_BYTES),
        };
        // With no digest to hold it to, content is only as good as the way it came by.
        let policy = if expected.is_some() { Policy::OPEN } else { Policy::ASSET };
        let policy = policy.max_bytes(max_bytes);
        let key = [tag, expected.map_or("", Digest::as_str), " ", url].concat();
        let load = || {
            let (fetcher, url, peer) =
                (self.fetcher.clone(), url.to_owned(), occasion.peer.to_owned());
            let expected = expected.cloned();
            async move {
                let response = fetcher.get(&url, policy, &peer).await?;
                // A parsed card takes many times the room of its text.
                let card_bytes = if role == Role::Card { response.body.len() * 16 } else { 0 };
                Ok::<_, fetch::Error>(match examine(response, expected.as_ref(), role) {
                    Ok(asset) => {
                        let bytes = card_bytes + asset.body.len();
                        Loaded::new(Ok(Arc::new(asset)), bytes, REFRESH).stale_for(KEEP_WHILE_DOWN)
                    }
                    Err(why) => Loaded::new(Err(why), 0, REMEMBER_FAULT),
                })
            }
        };
        self.cache.get(&key, occasion.now, occasion.deadline, load).await.map_err(Why::Fetch)?
    }
}

fn examine(response: Response, expected: Option<&Digest>, role: Role) -> Result<Asset, Why> {
    let Response { mut body, content_type, .. } = response;
    let digest = expected.map_or_else(|| Digest::sha256(&body), |signed| signed.of_other(&body));
    let card = if role == Role::Card { jcard::parse(&body) } else { Ok(Value::Null) };
    // RFC 9795 6.1 hashes the bytes served, and its examples the card without white space.
    let minified = |signed: &Digest| {
        role == Role::Card
            && card.as_ref().is_ok_and(|card| signed.matches(json::canonical(card).as_bytes()))
    };
    if let Some(signed) = expected.filter(|signed| **signed != digest && !minified(signed)) {
        return Err(Why::WrongDigest { signed: signed.to_string(), found: digest.to_string() });
    }
    if role == Role::Media && links_out(&body) {
        return Err(Why::LinksOut);
    }
    if role != Role::Media || expected.is_none() || body.len() > MAX_KEPT_BYTES {
        body = Vec::new();
    }
    // The signer's own spelling, where it is right.
    let digest = expected.filter(|signed| **signed == digest).cloned().unwrap_or(digest);
    Ok(Asset { digest, content_type, body, card: card.map_err(Why::BadCard)? })
}

/// Media that is not fetched must be a data URI. A phone might load any other, unchecked.
pub(super) fn check_embedded(uri: &str) -> Result<(), Why> {
    match data_uri::decode(uri.as_bytes()) {
        Some((_, content)) if links_out(&content) => Err(Why::LinksOut),
        Some(_) => Ok(()),
        None => Err(Why::BadUri("https, or a data URI")),
    }
}

/// Whether this is a document that would make a phone load something more (RFC 9796 10.1).
/// The URLs in a bitmap's metadata and in XML namespaces are never loaded.
pub fn links_out(content: &[u8]) -> bool {
    let content = content.strip_prefix(b"\xef\xbb\xbf").unwrap_or(content).trim_ascii_start();
    let text = || String::from_utf8_lossy(content).to_ascii_lowercase();
    match content {
        [b'<', ..] => {
            let text = text();
            let leads_out = |marker: &str| {
                text.split(marker).skip(1).any(|rest| {
                    let rest = if marker == "url(" {
                        Some(rest)
                    } else {
                        rest.trim_start().strip_prefix('=')
                    };
                    let target = rest
                        .map(|rest| rest.trim_start_matches([' ', '\t', '\r', '\n', '"', '\'']));
                    target.is_some_and(|target| {
                        !target.starts_with('#') && !target.starts_with("data:")
                    })
                })
            };
            // Drawing programs declare entities for their namespaces, but no external ones.
            let is_external = |entity: &str| {
                let declaration = entity.split(['"', '\'']).next().unwrap_or_default();
                declaration.split_whitespace().any(|word| matches!(word, "system" | "public"))
            };
            ["href", "src", "srcset", "url("].into_iter().any(leads_out)
                || ["@import", "<object"].iter().any(|marker| text.contains(marker))
                || text.split("<!entity").skip(1).any(is_external)
        }
        [b'[' | b'{', ..] => text().replace("\\/", "/").contains("://"),
        _ if content.get(..11).is_some_and(|start| start.eq_ignore_ascii_case(b"BEGIN:VCARD")) => {
            text().contains("://")
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn documents_that_load_more_are_told_from_images() {
        for inert in [
            &b"\x89PNG\r\n http://ns.adobe.com/xap/1.0/"[..],
            br##"<svg xmlns="http://www.w3.org/2000/svg"><use href="#a" fill="url(#b)"/></svg>"##,
            br#"<svg><image xlink:href = 'data:image/png;base64,AA'/></svg>"#,
            br#"<!DOCTYPE svg [<!ENTITY ns "http://example.com/a public b">]><svg/>"#,
        ] {
            assert!(!links_out(inert), "{}", String::from_utf8_lossy(inert));
        }
        for linking in [
            r#" <svg><image HREF ="https://example.com/a.png"/></svg>"#,
            r#"<svg><style>a{fill:url( "b.svg")}</style></svg>"#,
            r#"["vcard",[["logo",{},"uri","https:\/\/example.com/a.png"]]]"#,
            r#"<svg><foreignObject><img srcset="a.png 2x"/></foreignObject></svg>"#,
            r#"<svg><foreignObject><object data="a.png"/></foreignObject></svg>"#,
            r#"<!DOCTYPE svg [<!ENTITY a SYSTEM "a.xml">]><svg>&a;</svg>"#,
            "begin:vcard\r\nPHOTO:https://example.com/a.png",
        ] {
            assert!(links_out(linking.as_bytes()), "{linking}");
        }
    }

    #[tokio::test]
    async fn a_flood_of_cards_stays_within_the_size_and_each_is_read() {
        let block = crate::lab::loopback::Block::claim().unwrap();
        let server = crate::lab::web::Server::http(block.address(1, 8080)).unwrap();
        let mut card = br#"["vcard",[["version",{},"text","4.0"],["fn",{},"text","A"]]]"#.to_vec();
        card.resize(MAX_CARD_BYTES, b' ');
        let digest = Digest::sha256(&card);
        let allow_networks = vec![block.network().parse().unwrap()];
        let timeout = Duration::from_secs(60);
        let settings = fetch::Settings { allow_networks, timeout, ..Default::default() };
        let assets = Assets::new(Fetcher::new(&settings, "".as_ref()).unwrap(), None);
        for number in 0..40 {
            let url = server.put(&format!("/{number}"), "application/json", card.clone());
            let (now, deadline) = (jiff::Timestamp::now(), std::time::Instant::now() + timeout);
            let occasion = Occasion { peer: "peer", now, deadline, thorough: false };
            assert!(assets.get(&url, Some(&digest), Role::Card, occasion).await.is_ok());
        }
        let kept = assets.stats();
        assert!(kept.entries < 40 && (CACHE_BYTES / 2..=CACHE_BYTES).contains(&kept.bytes));
    }
}
