//! RFC 9796's profile of jCard (RFC 7095).

use serde_json::Value;

use super::is_fetchable;
use crate::jose::json;

/// The most media that one card may link to.
pub const MAX_LINKS: usize = 16;

/// Properties that may appear once at most: RFC 9796 10 has the first two, RFC 6350 6 the rest.
const SINGLE: [&str; 8] = ["n", "uid", "kind", "bday", "anniversary", "gender", "prodid", "rev"];

/// A URI in a card, whose content a phone may load.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Link<'a> {
    pub property: usize,
    pub place: usize,
    pub uri: &'a str,
}

impl Link<'_> {
    /// Its JSON pointer, in a card that lies at `root`.
    pub fn pointer(&self, root: &str) -> String {
        format!("{root}/1/{}/{}", self.property, self.place)
    }
}

pub fn parse(bytes: &[u8]) -> Result<Value, &'static str> {
    let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
    let card = json::parse(bytes).map_err(|_| "it is not JSON in UTF-8")?;
    validate(&card).map(|()| card)
}

pub fn validate(card: &Value) -> Result<(), &'static str> {
    let properties = match card.as_array().map(Vec::as_slice) {
        Some([tag, Value::Array(properties)]) if tag == "vcard" => properties,
        _ => return Err("it is not one [\"vcard\", [properties]] array"),
    };
    let well_formed = |property: &Value| match property.as_array().map(Vec::as_slice) {
        Some([Value::String(name), Value::Object(_), Value::String(_), _, ..]) => {
            !name.contains(char::is_uppercase)
        }
        _ => false,
    };
    if !properties.iter().all(well_formed) {
        return Err("a property is not [lower-case name, {parameters}, type, value]");
    }
    if !named(card, "version").map(|version| &version[3]).eq(["4.0"]) {
        return Err("it must have one version, which is 4.0");
    }
    if name(card).is_none() {
        return Err("it has no fn");
    }
    // Forms of one value in several languages share an altid, and count once (RFC 6350 5.4).
    let repeated = |name: &&str| {
        let mut altids = named(card, name).map(|property| property[1].get("altid"));
        altids.next().is_some_and(|first| altids.any(|altid| altid.is_none() || altid != first))
    };
    if SINGLE.iter().any(repeated) {
        return Err("a property that may appear once, such as n or uid, is repeated");
    }
    if links(card).count() > MAX_LINKS {
        return Err("it links to more than 16 files");
    }
    Ok(())
}

/// The first `fn`.
pub fn name(card: &Value) -> Option<&str> {
    named(card, "fn").find_map(|property| property[3].as_str())
}

/// A `url` is not among them: it is shown, and never followed (RFC 9796 10.9.5).
pub fn links(card: &Value) -> impl Iterator<Item = Link<'_>> {
    let loaded =
        |property: &Value| is_media(property) || property[2] == "uri" && property[0] != "url";
    values(card, loaded).filter(|link| is_fetchable(link.uri))
}

/// The photos, logos and sounds that are no [`links`], and so have to hold their own content.
pub fn embedded(card: &Value) -> impl Iterator<Item = Link<'_>> {
    values(card, is_media).filter(|link| !is_fetchable(link.uri))
}

fn is_media(property: &Value) -> bool {
    matches!(property[0].as_str(), Some("photo" | "logo" | "sound"))
}

/// Each value of the wanted properties. One that is not text has an empty URI.
fn values(card: &Value, wanted: fn(&Value) -> bool) -> impl Iterator<Item = Link<'_>> {
    let chosen = properties(card).iter().enumerate().filter(move |(_, fields)| wanted(fields));
    chosen.flat_map(|(property, fields)| {
        let values = fields.as_array().into_iter().flatten().enumerate().skip(3);
        values.map(move |(place, value)| Link {
            property,
            place,
            uri: value.as_str().unwrap_or_default(),
        })
    })
}

/// The card less the properties at these places.
pub fn without(card: &Value, places: &[usize]) -> Value {
    let kept = properties(card).iter().enumerate().filter(|(place, _)| !places.contains(place));
    Value::Array(vec!["vcard".into(), kept.map(|(_, property)| property.clone()).collect()])
}

fn properties(card: &Value) -> &[Value] {
    card[1].as_array().map_or(&[], Vec::as_slice)
}

fn named<'a>(card: &'a Value, name: &'a str) -> impl Iterator<Item = &'a Value> {
    properties(card).iter().filter(move |property| property[0] == name)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn card(more: &[Value]) -> Value {
        let least = [json!(["version", {}, "text", "4.0"]), json!(["fn", {}, "text", "A"])];
        let properties = [&least, more].concat();
        json!(["vcard", properties])
    }

    #[test]
    fn the_profile_is_enforced() {
        let uid = json!(["uid", {}, "uri", "urn:uuid:1"]);
        let logo = json!(["logo", {}, "uri", "https://example.com/a.png"]);
        for bad in [
            json!([card(&[]), card(&[])]),
            json!(["vcard", card(&[])[1], card(&[])[1]]),
            without(&card(&[]), &[0]),
            without(&card(&[]), &[1]),
            card(&[json!(["version", {}, "text", "4.0"])]),
            json!(["vcard", [["version", {}, "text", "3.0"], ["fn", {}, "text", "A"]]]),
            card(&[uid.clone(), uid.clone()]),
            card(&[json!(["note", "text", "x"])]),
            card(&[json!(["LOGO", {}, "text", "https://example.com/a.png"])]),
            card(&vec![logo.clone(); MAX_LINKS + 1]),
        ] {
            assert!(validate(&bad).is_err(), "{bad}");
        }
        let n = json!(["n", {"altid": "1"}, "text", ["A", "", "", "", ""]]);
        assert_eq!(validate(&card(&[uid, n.clone(), n, json!(["fn", {}, "text", "B"])])), Ok(()));
        assert_eq!(validate(&card(&vec![logo; MAX_LINKS])), Ok(()));
    }

    #[test]
    fn only_what_a_phone_loads_is_a_link() {
        let card = card(&[
            json!(["tel", {}, "uri", "tel:+12025550101"]),
            json!(["url", {}, "uri", "https://example.com/"]),
            json!(["photo", {}, "text", "https://example.com/a.png"]),
        ]);
        assert_eq!(
            links(&card).map(|link| link.pointer("/jcl")).collect::<Vec<_>>(),
            ["/jcl/1/4/3"]
        );
    }
}
