//! Checks the rich call data of a valid token, item by item (RFC 9795 8.2).

use std::borrow::Cow;
use std::sync::Arc;

use futures_util::future::{join, join_all};
use serde_json::Value;

use super::assets::{Role, check_embedded, links_out};
use super::{
    Asset, Assets, Card, Claims, Digest, Dropped, MAX_TEXT_BYTES, RichData, Why, data_uri,
    has_scheme, is_fetchable, is_https, is_inline_image, jcard, multipart,
};
use crate::jose::json;
use crate::sip::Message;
use crate::stir::Occasion;
use crate::stir::settings::Digests;

#[derive(Clone)]
pub struct Checker {
    pub assets: Assets,
    pub digests: Digests,
}

#[derive(Debug, Clone, Default)]
pub struct Checked {
    pub data: RichData,
    pub dropped: Vec<Dropped>,
    /// The icon's content, if it was fetched.
    pub logo: Option<Arc<Asset>>,
}

/// One token's check.
struct Pass<'a> {
    checker: &'a Checker,
    claims: Claims<'a>,
    occasion: Occasion<'a>,
}

/// A card that passed, less any properties that did not.
#[derive(Default)]
struct CheckedCard {
    card: Option<Card>,
    name: Option<String>,
    digests: Vec<(String, Digest)>,
    dropped: Vec<Dropped>,
}

impl Checker {
    /// `request` holds the card of a token whose `jcl` is a `cid:` URI.
    pub async fn check(
        &self,
        claims: Claims<'_>,
        request: &Message,
        occasion: Occasion<'_>,
    ) -> Checked {
        let pass = Pass { checker: self, claims, occasion };
        let (icon, card) = join(pass.icon(), pass.card(request)).await;
        let mut checked = Checked::default();
        let Checked { data, dropped, logo } = &mut checked;
        let mut note = |item: &str, why| dropped.push(Dropped::new(item, why));

        let root = if claims.jcl.is_some() { "/jcl" } else { "/jcd" };
        let card = card.unwrap_or_else(|why| {
            note(root, why);
            CheckedCard::default()
        });
        let name = claims.nam.or(card.name.as_deref());
        let name = claims.name(name).and_then(|()| shown(name));
        data.name = name.map_err(|why| note("/nam", why)).ok().flatten();
        data.reason = shown(claims.crn).map_err(|why| note("crn", why)).ok().flatten();
        let number = claims.member("/apn", "apn").map_err(|why| note("/apn", why));
        data.number = number.ok().and(claims.apn);
        (data.card, data.digests) = (card.card, card.digests);
        if let (Some(uri), Ok((digest, asset))) =
            (claims.icn, icon.map_err(|why| note("/icn", why)))
        {
            data.icon = Some(uri.to_owned());
            data.digests.extend(digest.map(|digest| (uri.to_owned(), digest)));
            *logo = asset;
        }
        dropped.extend(card.dropped);
        checked
    }
}

type Linked = (Option<Digest>, Option<Arc<Asset>>);

impl Pass<'_> {
    async fn linked(&self, pointer: &str, uri: &str, role: Role) -> Result<Linked, Why> {
        match (self.claims.digest(pointer)?, self.checker.digests) {
            (None, Digests::Require) => Err(Why::NoDigest),
            (None, _) if self.claims.is_fixed_by_digests => Err(Why::NoDigest),
            (digest @ None, _) | (digest, Digests::Pass) => Ok((digest, None)),
            (Some(signed), _) => {
                let asset =
                    self.checker.assets.get(uri, Some(&signed), role, self.occasion).await?;
                Ok((Some(asset.digest.clone()), Some(asset)))
            }
        }
    }

    async fn icon(&self) -> Result<Linked, Why> {
        match self.claims.icn {
            None => Ok((None, None)),
            Some(uri) if is_https(uri) => self.linked("/icn", uri, Role::Media).await,
            Some(uri) if is_inline_image(uri) => {
                self.claims.approved("/icn")?;
                self.claims.member("/icn", "icn")?;
                let (media_type, body) = data_uri::decode(uri.as_bytes()).unwrap_or_default();
                if links_out(&body) {
                    return Err(Why::LinksOut);
                }
                let integrity = self.claims.digest("/icn")?.map(|signed| signed.of_other(&body));
                let (digest, content_type) = (Digest::sha256(&body), Some(media_type.to_owned()));
                let asset = Asset { digest, content_type, body, card: Value::Null };
                Ok((integrity, Some(Arc::new(asset))))
            }
            Some(_) => Err(Why::BadUri("https, or a data URI of an image")),
        }
    }

    async fn card(&self, request: &Message) -> Result<CheckedCard, Why> {
        match (self.claims.jcd, self.claims.jcl) {
            (Some(card), _) => {
                self.claims.approved("/jcd")?;
                let digest = self.claims.inline("/jcd", card)?;
                jcard::validate(card).map_err(Why::BadCard)?;
                self.properties("/jcd", card, None, digest).await
            }
            (None, Some(uri)) if is_https(uri) => match self.linked("/jcl", uri, Role::Card).await?
            {
                (digest, Some(asset)) => {
                    self.properties("/jcl", &asset.card, Some(uri), digest).await
                }
                (digest, None) => Ok(CheckedCard {
                    card: Some(Card::Linked(uri.to_owned())),
                    digests: digest.map(|digest| (uri.to_owned(), digest)).into_iter().collect(),
                    ..CheckedCard::default()
                }),
            },
            // As signers of the drafts' time did. Only its digest ties the body to the signature.
            (None, Some(uri)) if has_scheme(uri, "cid") => {
                let signed = self.claims.digest("/jcl")?.ok_or(Why::NoDigest)?;
                let part = multipart::find(request, uri.as_bytes());
                let content = part.ok_or(Why::BadUri("that of a part of the body"))?.content;
                let card = jcard::parse(content).map_err(Why::BadCard)?;
                if !signed.matches(content) {
                    self.claims.inline("/jcl", &card)?;
                }
                let digest = signed.of_other(json::canonical(&card).as_bytes());
                self.properties("/jcl", &card, None, Some(digest)).await
            }
            (None, Some(_)) => Err(Why::BadUri("https")),
            (None, None) => Ok(CheckedCard::default()),
        }
    }

    /// Checks each pointer into a card. A linked card that loses a property goes on inline.
    async fn properties(
        &self,
        root: &str,
        card: &Value,
        uri: Option<&str>,
        digest: Option<Digest>,
    ) -> Result<CheckedCard, Why> {
        let links: Vec<_> = jcard::links(card).map(|link| (link.pointer(root), link)).collect();
        let mut pointers: Vec<&str> = links.iter().map(|(pointer, _)| pointer.as_str()).collect();
        let signed = self.claims.pointers_into(root);
        pointers.extend(signed.filter(|pointer| !links.iter().any(|(known, _)| known == pointer)));
        let parts = pointers.iter().enumerate().map(|(index, pointer)| {
            self.part(pointer, card.pointer(&pointer[root.len()..]), index < links.len())
        });
        let results = join_all(parts).await;

        let mut checked = CheckedCard::default();
        let mut spoiled = Vec::new();
        for (pointer, result) in pointers.iter().zip(results) {
            match result {
                Ok(digest) => checked.digests.extend(digest),
                Err(why) => {
                    let place = pointer[root.len()..].strip_prefix("/1/");
                    let place =
                        place.and_then(|rest| rest.split('/').next()?.parse::<usize>().ok());
                    spoiled.push(place.ok_or_else(|| why.clone())?);
                    checked.dropped.push(Dropped::new(*pointer, why));
                }
            }
        }
        for media in jcard::embedded(card) {
            let pointer = media.pointer(root);
            let approved = self.claims.approved_within(root, &pointer);
            if let Err(why) = approved.and_then(|()| check_embedded(media.uri)) {
                spoiled.push(media.property);
                checked.dropped.push(Dropped::new(pointer, why));
            }
        }
        let (card, uri, digest) = match spoiled.is_empty() {
            true => (Cow::Borrowed(card), uri, digest),
            false => (Cow::Owned(jcard::without(card, &spoiled)), None, None),
        };
        if let (Cow::Owned(_), Err(why)) = (&card, jcard::validate(&card)) {
            checked.dropped.push(Dropped::new(root, Why::BadCard(why)));
            return Ok(CheckedCard { dropped: checked.dropped, ..CheckedCard::default() });
        }
        if self.claims.nam.is_none() {
            checked.name = jcard::name(&card).map(str::to_owned);
        }
        let key = uri.unwrap_or(RichData::INLINE_CARD);
        checked.digests.extend(digest.map(|digest| (key.to_owned(), digest)));
        checked.card = Some(match uri {
            Some(uri) => Card::Linked(uri.to_owned()),
            None => Card::Inline(card.into_owned()),
        });
        Ok(checked)
    }

    /// Gives a link with its digest. A pointer to nothing covers nothing.
    async fn part(
        &self,
        pointer: &str,
        value: Option<&Value>,
        is_link: bool,
    ) -> Result<Option<(String, Digest)>, Why> {
        let Some(value) = value else { return Ok(None) };
        let uri = value.as_str().filter(|uri| is_fetchable(uri));
        match (uri, is_link) {
            (Some(uri), true) => {
                let (digest, _) = self.linked(pointer, uri, Role::Media).await?;
                Ok(digest.map(|digest| (uri.to_owned(), digest)))
            }
            // A web page's digest may be of its address or of its content.
            (Some(uri), false) if self.claims.inline(pointer, value).is_err() => {
                self.linked(pointer, uri, Role::Page).await.map(|_| None)
            }
            _ => self.claims.inline(pointer, value).map(|_| None),
        }
    }
}

/// Blank text is no name and no reason.
fn shown(text: Option<&str>) -> Result<Option<String>, Why> {
    match text.filter(|text| !text.trim().is_empty()) {
        Some(text) if text.len() > MAX_TEXT_BYTES => Err(Why::TooLong(MAX_TEXT_BYTES)),
        text => Ok(text.map(str::to_owned)),
    }
}
