//! Turns rich call data into `rcd`, `crn` and `rcdi` (RFC 9795 5 to 7).

use futures_util::future::{join, join_all};
use serde_json::{Map, Value};

use super::assets::{Role, check_embedded};
use super::{
    Assets, Card, Digest, Dropped, MAX_INLINE_BYTES, MAX_TEXT_BYTES, RichData, Why, is_https,
    is_inline_image, jcard,
};
use crate::jose::json;
use crate::stir::Occasion;

/// The key of `rcd` that holds a card, its value, and the digests that go with it.
struct SignedCard {
    key: &'static str,
    value: Value,
    digests: Vec<(String, Digest)>,
    dropped: Vec<Dropped>,
}

/// The claims, and what was left out of them. A link is signed only with its content's digest.
pub async fn compose(
    data: &RichData,
    assets: &Assets,
    occasion: Occasion<'_>,
) -> (Map<String, Value>, Vec<Dropped>) {
    let (icon, card) = join(icon(data, assets, occasion), card(data, assets, occasion)).await;
    let (mut claims, mut rcd, mut rcdi) = (Map::new(), Map::new(), Map::new());
    let mut dropped = Vec::new();
    for (item, text) in [("/nam", &data.name), ("crn", &data.reason)] {
        match (text, item.strip_prefix('/')) {
            (None, _) => {}
            (Some(text), _) if text.len() > MAX_TEXT_BYTES => {
                dropped.push(Dropped::new(item, Why::TooLong(MAX_TEXT_BYTES)));
            }
            (Some(text), Some(key)) => rcd.extend([(key.to_owned(), text.as_str().into())]),
            (Some(text), None) => claims.extend([(item.to_owned(), text.as_str().into())]),
        }
    }
    rcd.extend(data.number.map(|number| ("apn".to_owned(), number.as_str().into())));
    match (icon, &data.icon) {
        (Ok(digest), Some(uri)) => {
            rcd.insert("icn".into(), uri.as_str().into());
            rcdi.extend(digest.map(|digest| ("/icn".to_owned(), digest.as_str().into())));
        }
        (Ok(_), None) => {}
        (Err(why), _) => dropped.push(Dropped::new("/icn", why)),
    }
    match card {
        Ok(Some(card)) => {
            rcd.insert(card.key.into(), card.value);
            rcdi.extend(card.digests.into_iter().map(|(at, digest)| (at, digest.as_str().into())));
            dropped.extend(card.dropped);
        }
        Ok(None) => {}
        Err(why) => {
            let linked = matches!(data.card, Some(Card::Linked(_)));
            dropped.push(Dropped::new(if linked { "/jcl" } else { "/jcd" }, why));
        }
    }
    if !rcd.is_empty() {
        rcd.entry("nam").or_insert("".into());
        claims.insert("rcd".into(), rcd.into());
    }
    if !rcdi.is_empty() {
        claims.insert("rcdi".into(), rcdi.into());
    }
    (claims, dropped)
}

async fn icon(
    data: &RichData,
    assets: &Assets,
    occasion: Occasion<'_>,
) -> Result<Option<Digest>, Why> {
    match data.icon.as_deref() {
        None => Ok(None),
        Some(uri) if is_https(uri) => media(uri, data, assets, occasion).await.map(Some),
        Some(uri) if uri.len() > MAX_INLINE_BYTES => Err(Why::TooLong(MAX_INLINE_BYTES)),
        Some(uri) if is_inline_image(uri) => check_embedded(uri).map(|()| None),
        Some(_) => Err(Why::BadUri("https, or a data URI of an image")),
    }
}

async fn media(
    uri: &str,
    data: &RichData,
    assets: &Assets,
    occasion: Occasion<'_>,
) -> Result<Digest, Why> {
    match data.digest(uri) {
        Some(known) => Ok(known.clone()),
        None => Ok(assets.get(uri, None, Role::Media, occasion).await?.digest.clone()),
    }
}

async fn card(
    data: &RichData,
    assets: &Assets,
    occasion: Occasion<'_>,
) -> Result<Option<SignedCard>, Why> {
    let fetched;
    let (card, link) = match &data.card {
        None => return Ok(None),
        Some(Card::Inline(card)) => {
            (jcard::validate(card).map(|()| card).map_err(Why::BadCard)?, None)
        }
        Some(Card::Linked(uri)) if is_https(uri) => {
            fetched = assets.get(uri, data.digest(uri), Role::Card, occasion).await?;
            (&fetched.card, Some((uri, &fetched.digest)))
        }
        Some(Card::Linked(_)) => return Err(Why::BadUri("https")),
    };
    let links: Vec<_> = jcard::links(card).collect();
    let results = join_all(links.iter().map(|link| media(link.uri, data, assets, occasion))).await;
    let root = if link.is_some() { "/jcl" } else { "/jcd" };
    let (mut spoiled, mut dropped, mut hashed) = (Vec::new(), Vec::new(), Vec::new());
    for (link, result) in links.iter().zip(results) {
        match result {
            Ok(digest) => hashed.push((link.uri, digest)),
            Err(why) => {
                spoiled.push(link.property);
                dropped.push(Dropped::new(link.pointer(root), why));
            }
        }
    }
    for held in jcard::embedded(card) {
        if let Err(why) = check_embedded(held.uri) {
            spoiled.push(held.property);
            dropped.push(Dropped::new(held.pointer(root), why));
        }
    }
    let digests_of = |card: &Value, root: &str, whole: Digest| {
        let of_link = |link: jcard::Link<'_>| {
            let (_, digest) = hashed.iter().find(|(uri, _)| *uri == link.uri)?;
            Some((link.pointer(root), digest.clone()))
        };
        jcard::links(card).filter_map(of_link).chain([(root.to_owned(), whole)]).collect()
    };
    if let Some((uri, digest)) = link.filter(|_| spoiled.is_empty()) {
        let digests = digests_of(card, "/jcl", digest.clone());
        return Ok(Some(SignedCard { key: "jcl", value: uri.as_str().into(), digests, dropped }));
    }
    // A linked card that loses a property is signed inline.
    let value = jcard::without(card, &spoiled);
    let text = json::canonical(&value);
    if text.len() > MAX_INLINE_BYTES {
        return Err(Why::TooLong(MAX_INLINE_BYTES));
    }
    let digests = digests_of(&value, "/jcd", Digest::sha256(text.as_bytes()));
    Ok(Some(SignedCard { key: "jcd", value, digests, dropped }))
}
