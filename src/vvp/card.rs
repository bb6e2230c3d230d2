//! Turns a card that a dossier backs into rich call data, with its logo checked.

use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Map, Value, json};

use super::{Context, Passport};
use crate::fetch::{self, Cache, Fetcher, Loaded};
use crate::keri::said;
use crate::sip::syntax;
use crate::stir::rcd::{self, Asset, Card, Digest, RichData, jcard};

const CACHE_BYTES: u64 = 32 << 20;
const MAX_LOGO_BYTES: usize = 1 << 20;
/// A slow logo is left out sooner than keep the phone from ringing.
const LOGO_PATIENCE: Duration = Duration::from_secs(1);
const KEEP_WITH_LOGO: Duration = Duration::from_secs(3600);
const KEEP_WITHOUT_LOGO: Duration = Duration::from_secs(10);

/// What a phone may be shown.
#[derive(Debug, Clone)]
pub(super) struct Shown {
    pub data: Arc<RichData>,
    /// Or why the card's logo is left out.
    pub logo: Result<Option<Arc<Asset>>, String>,
}

pub(super) struct Cards {
    fetcher: Fetcher,
    /// By the lines of the card.
    cache: Cache<Shown>,
}

/// One unfolded vCard line (RFC 6350 3.3).
struct Line<'a> {
    /// In lower case, as are the parameters' names.
    name: String,
    parameters: Vec<(String, &'a str)>,
    value: &'a str,
}

impl Cards {
    pub fn new(fetcher: Fetcher, previous: Option<&Self>) -> Self {
        let cache = previous.map_or_else(|| Cache::new(CACHE_BYTES), |old| old.cache.clone());
        Self { fetcher, cache }
    }

    /// Only for a passport whose card has been found in its brand credential.
    pub async fn show(&self, passport: &Passport, context: &Context<'_>) -> Option<Shown> {
        if passport.card.is_empty() {
            return None;
        }
        let load = || {
            let (fetcher, peer) = (self.fetcher.clone(), context.peer.to_owned());
            let card = passport.card.clone();
            async move {
                let logo = logo(&card, &fetcher, &peer).await;
                let image = logo.iter().flatten().map(|logo| logo.body.len()).sum::<usize>();
                let bytes = image + card.iter().map(|line| 500 + 3 * line.len()).sum::<usize>();
                let keep = if logo.is_ok() { KEEP_WITH_LOGO } else { KEEP_WITHOUT_LOGO };
                Ok(Loaded::new(Shown::new(&card, logo), bytes, keep).stale_for(KEEP_WITH_LOGO))
            }
        };
        let deadline = match context.present {
            None => context.deadline.min(Instant::now() + LOGO_PATIENCE),
            Some(_) => context.deadline,
        };
        // A line cannot be told from two by its line ends alone.
        let mut key = String::with_capacity(256);
        passport.card.iter().for_each(|line| crate::jose::json::append_string(&mut key, line));
        let found = self.cache.get(&key, context.now, deadline, load).await;
        let mut shown =
            found.unwrap_or_else(|error| Shown::new(&passport.card, Err(error.to_string())));
        // Section 13.2 carries the reason over, as the signer's own word.
        if let Some(reason) = passport.call_reason.as_deref().and_then(displayable) {
            Arc::make_mut(&mut shown.data).reason = Some(reason);
        }
        Some(shown)
    }
}

impl Shown {
    fn new(card: &[String], logo: Result<Option<Arc<Asset>>, String>) -> Self {
        let lines: Vec<Line<'_>> = card.iter().filter_map(|line| Line::parse(line)).collect();
        let first = |name: &str| {
            let line = lines.iter().find(|line| line.name == name)?;
            displayable(&components(line.value, if name == "org" { ';' } else { '\n' })[0])
        };
        let name = ["fn", "nickname", "org"].into_iter().find_map(first);
        let checked = logo.iter().flatten().next().zip(lines.iter().find(|line| line.is_logo()));
        let icon = checked.map(|(_, line)| line.value.to_owned());
        let digests = checked.filter(|(_, line)| !line.is_inline());
        let digests = digests.map(|(logo, line)| (line.value.to_owned(), logo.digest.clone()));
        let card = name.as_ref().and_then(|name| {
            let mut properties =
                vec![json!(["version", {}, "text", "4.0"]), json!(["fn", {}, "text", name])];
            properties.extend(lines.iter().filter_map(Line::property));
            properties.extend(digests.iter().map(|(uri, _)| json!(["logo", {}, "uri", uri])));
            let card = json!(["vcard", properties]);
            jcard::validate(&card).is_ok().then_some(Card::Inline(card))
        });
        let digests = digests.into_iter().collect();
        Self { data: Arc::new(RichData { name, icon, card, digests, ..RichData::default() }), logo }
    }
}

impl<'a> Line<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let mut quoted = false;
        let colon = line.find(|c| {
            quoted ^= c == '"';
            c == ':' && !quoted
        })?;
        let mut head = line[..colon].split(';');
        let name = head.next()?.rsplit('.').next()?.to_ascii_lowercase();
        let parameters = head.filter_map(|parameter| parameter.split_once('='));
        let parameters =
            parameters.map(|(name, value)| (name.to_ascii_lowercase(), value.trim_matches('"')));
        Some(Self { name, parameters: parameters.collect(), value: &line[colon + 1..] })
    }

    fn parameter(&self, name: &str) -> Option<&'a str> {
        self.parameters.iter().find(|(found, _)| found == name).map(|(_, value)| *value)
    }

    fn is_logo(&self) -> bool {
        self.name == "logo" && !self.value.is_empty()
    }

    fn is_inline(&self) -> bool {
        self.value.starts_with("data:")
    }

    /// As jCard (RFC 7095 3.3). Media are left out, as only the logo's content is checked.
    fn property(&self) -> Option<Value> {
        let (kind, value) = match self.name.as_str() {
            _ if self.value.is_empty() => return None,
            "url" => ("uri", json!(self.value)),
            "tel" if self.value.starts_with("tel:") => ("uri", json!(self.value)),
            "lang" => ("language-tag", json!(self.value)),
            "adr" | "n" | "org" => match &components(self.value, ';')[..] {
                [only] => ("text", json!(only)),
                several => ("text", json!(several)),
            },
            "nickname" | "tel" | "email" | "note" | "title" | "role" | "tz" | "categories" => {
                ("text", json!(components(self.value, '\n').join(" ")))
            }
            _ => return None,
        };
        let kept = self
            .parameters
            .iter()
            .filter(|(name, _)| ["type", "pref", "language"].contains(&name.as_str()));
        let parameters: Map<_, _> =
            kept.map(|(name, value)| (name.clone(), json!(value))).collect();
        Some(json!([self.name, parameters, kind, value]))
    }
}

async fn logo(
    card: &[String],
    fetcher: &Fetcher,
    peer: &str,
) -> Result<Option<Arc<Asset>>, String> {
    let Some(line) = card.iter().filter_map(|line| Line::parse(line)).find(Line::is_logo) else {
        return Ok(None);
    };
    let (content_type, body) = if line.is_inline() {
        let decoded =
            rcd::data_uri::decode(line.value.as_bytes()).ok_or("its data URI is malformed")?;
        (Some(decoded.0.to_owned()), decoded.1)
    } else {
        let rules = fetch::Policy::ASSET.max_bytes(MAX_LOGO_BYTES);
        let response =
            fetcher.get(line.value, rules, peer).await.map_err(|error| error.to_string())?;
        (response.content_type, response.body)
    };
    if line.parameter("hash").is_some_and(|hash| !is_hash_of(hash, &body)) {
        return Err("its content does not have the hash that the brand credential gives".into());
    }
    if rcd::links_out(&body) {
        return Err("it would make a phone load further files".into());
    }
    Ok(Some(Arc::new(Asset {
        digest: Digest::sha256(&body),
        content_type,
        body,
        card: Value::Null,
    })))
}

/// The schema asks for a CESR digest; issuers also write `sha256-` and hexadecimal or base64.
fn is_hash_of(hash: &str, content: &[u8]) -> bool {
    let in_hex = hash
        .strip_prefix("sha256-")
        .and_then(|hex| syntax::read_hex(hex.to_ascii_lowercase().as_bytes()));
    said::is_digest_of(hash, content) == Ok(true)
        || in_hex.is_some_and(|bytes| bytes == digest(&SHA256, content).as_ref())
        || Digest::parse(hash).is_some_and(|digest| digest.matches(content))
}

/// Splits at `separator`, and undoes the escapes of RFC 6350 3.4. Never empty.
fn components(value: &str, separator: char) -> Vec<String> {
    let (mut parts, mut current, mut characters) = (Vec::new(), String::new(), value.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => current
                .extend(characters.next().map(|c| if matches!(c, 'n' | 'N') { ' ' } else { c })),
            _ if character == separator => parts.push(std::mem::take(&mut current)),
            _ => current.push(character),
        }
    }
    parts.push(current);
    parts
}

fn displayable(text: &str) -> Option<String> {
    let fits = text.len() <= rcd::MAX_TEXT_BYTES && !text.contains(char::is_control);
    Some(text.trim().to_owned()).filter(|text| fits && !text.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_lines_become_a_jcard_without_unchecked_media() {
        let lines = [
            r"ORG:Example\, Ltd;Sales",
            "CATEGORIES:",
            "NOTE;LEI:984500983AD71E4FBC41",
            "item1.TEL;TYPE=\"a:b\":+445555555555",
            "PHOTO:https://example.com/a.png",
            "LOGO;VALUE=URI:https://example.com/b.png",
            "no colon",
        ];
        let shown = Shown::new(&lines.map(String::from), Err("it is down".into()));
        let expected = json!(["vcard", [
            ["version", {}, "text", "4.0"],
            ["fn", {}, "text", "Example, Ltd"],
            ["org", {}, "text", ["Example, Ltd", "Sales"]],
            ["note", {}, "text", "984500983AD71E4FBC41"],
            ["tel", {"type": "a:b"}, "text", "+445555555555"],
        ]]);
        assert_eq!((&shown.data.card, &shown.data.icon), (&Some(Card::Inline(expected)), &None));
    }

    /// The digest of "abc" is FIPS 180's example.
    #[test]
    fn a_hash_has_three_spellings() {
        let hex = "sha256-BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD";
        for hash in [hex, &said::digest(b"abc"), Digest::sha256(b"abc").as_str()] {
            assert!(is_hash_of(hash, b"abc") && !is_hash_of(hash, b"abd"), "{hash}");
        }
        assert!(!is_hash_of("sha256-", b"abc"));
    }

    #[tokio::test]
    async fn a_flood_of_cards_stays_within_the_size_and_each_is_shown() {
        let fetcher = Fetcher::new(&fetch::Settings::default(), "".as_ref()).unwrap();
        let cards = Cards::new(fetcher, None);
        let deadline = Instant::now() + Duration::from_secs(600);
        let context = Context::live(jiff::Timestamp::now(), deadline, "peer");
        for number in 0..200 {
            let mut card = vec![format!("X-NOTE:{}", "x".repeat(200)); 255];
            card.push(format!("FN:{number}"));
            let passport = Passport {
                algorithm: crate::keri::Algorithm::Ed25519,
                kid: String::new(),
                signer: String::new(),
                evd: String::new(),
                dossier: String::new(),
                iat: 0,
                exp: None,
                orig: None,
                dest: Vec::new(),
                call_id: None,
                cseq: None,
                card,
                goal: None,
                call_reason: None,
                signatures: Vec::new(),
            };
            let shown = cards.show(&passport, &context).await.unwrap();
            assert_eq!(shown.data.name, Some(number.to_string()));
        }
        let kept = cards.cache.stats();
        assert!(kept.entries < 200 && (CACHE_BYTES / 2..=CACHE_BYTES).contains(&kept.bytes));
    }
}
