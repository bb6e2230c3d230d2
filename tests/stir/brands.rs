//! The rich call data that `sign` adds, from the brands file and from a trusted peer's headers.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use callgate::number::{Number, Plan};
use callgate::sip::{Message, Name};
use callgate::stir::Reason;
use callgate::stir::rcd::{Brands, RichData};
use serde_json::{Value, json};

use crate::call_info::large_card;
use crate::lab::*;

const BRANDS: &str = "rcd.brands = 'brands.csv'";

fn from(number: &str) -> Message {
    invite(&[]).with(Name::From, &format!("\"Own name\" <tel:+{number}>;tag=1"))
}

fn rich_claims(token: &Value) -> Value {
    let rich = token
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| ["rcd", "rcdi", "crn"].contains(&name.as_str()));
    Value::Object(rich.map(|(name, value)| (name.clone(), value.clone())).collect())
}

#[test]
fn a_brand_is_signed_with_the_digest_of_all_that_it_links_to() {
    let lab = Lab::new();
    let photo = lab.web.put("/photo.png", "image/png", "photo");
    let properties =
        [json!(["url", {}, "uri", lab.web.url("/home")]), json!(["photo", {}, "uri", photo])];
    let text = serde_json::to_string_pretty(&card("Clinic", &properties)).unwrap();
    let (icon, link) =
        (lab.logo("/logo.png"), lab.web.put("/card.json", "application/json", text.clone()));
    lab.rig.write(
        "brands.csv",
        format!("number,name,reason,icon,jcard\n+{ORIG},Clinic,Visit,{icon},{link}\n"),
    );
    let edge = lab.edge(BRANDS);
    for _ in 0..2 {
        let rcdi =
            json!({"/icn": sha256(LOGO), "/jcl": sha256(&text), "/jcl/1/3/3": sha256("photo")});
        let claims = json!({"crn": "Visit", "rcd": {"nam": "Clinic", "icn": icon, "jcl": link}, "rcdi": rcdi});
        assert_eq!(rich_claims(&edge.outbound(from(ORIG)).tokens("shaken")[0]), claims);
    }
    assert_eq!(
        ["/logo.png", "/card.json", "/photo.png", "/home"].map(|path| lab.web.hits(path)),
        [1, 1, 1, 0]
    );
    assert_eq!(edge.inbound(edge.outbound(from(ORIG)).call.request).lines(Name::CallInfo).len(), 4);
}

#[test]
fn the_narrowest_entry_wins_and_only_a_proven_number_gets_its_brand() {
    let lab = Lab::new();
    lab.rig.write("card.json", card("Desk", &[]).to_string());
    lab.rig.write(
        "brands.csv",
        "number,name,reason,jcard,apn\n+1202555*,Group\n+12025550102,,Visit\n+12025550103\n\
         +12025550104,,,card.json,(800) 555-0100\n",
    );
    let edge = lab.edge(BRANDS);
    let signed = |request| rich_claims(&edge.outbound(request).tokens("shaken")[0]);
    assert_eq!(signed(from("12025550101")), json!({"rcd": {"nam": "Group"}}));
    assert_eq!(signed(from("12025550102")), json!({"crn": "Visit"}));
    let desk = json!({"nam": "", "apn": "18005550100", "jcd": card("Desk", &[])});
    assert_eq!(
        signed(from("12025550104")),
        json!({"rcd": desk, "rcdi": {"/jcd": sha256(card("Desk", &[]).to_string())}})
    );
    for unbranded in
        [from("12025550103"), from("12025550177"), from(ORIG).with(Name::Privacy, "id")]
    {
        assert_eq!(signed(unbranded), json!({}));
    }
    assert_has(&edge.outbound(from("12025550177")).evidence(), "has not shown its right");
}

#[test]
fn an_asset_that_cannot_be_had_is_left_out_alone() {
    let lab = Lab::new();
    let logo = json!(["logo", {}, "uri", lab.logo("/logo.png")]);
    let text =
        card("Clinic", &[json!(["photo", {}, "uri", lab.web.url("/none.png")]), logo.clone()]);
    let link = lab.web.put("/card.json", "application/json", text.to_string());
    lab.rig.write("brands.csv", format!("+{ORIG},Clinic,,{},{link}\n", lab.web.url("/none.png")));
    let signed = lab.edge(BRANDS).outbound(from(ORIG));
    let less = card("Clinic", &[logo]);
    let rcdi = json!({"/jcd": sha256(less.to_string()), "/jcd/1/2/3": sha256(LOGO)});
    assert_eq!(
        rich_claims(&signed.tokens("shaken")[0]),
        json!({"rcd": {"nam": "Clinic", "jcd": less}, "rcdi": rcdi})
    );
    assert_has(&signed.evidence(), "HTTP status 404");
}

/// RFC 9795 5.1.4.
#[test]
fn inline_media_that_loads_more_is_not_signed() {
    let lab = Lab::new();
    let svg = STANDARD.encode("<svg><image href='a.png'/></svg>");
    let uri = format!("data:image/svg+xml;base64,{svg}");
    lab.rig.write("card.json", card("Clinic", &[json!(["logo", {}, "uri", uri])]).to_string());
    lab.rig.write(
        "brands.csv",
        format!("number,name,icon,jcard\n+{ORIG},Clinic,\"{uri}\",card.json\n"),
    );
    let signed = lab.edge(BRANDS).outbound(from(ORIG));
    assert_eq!(
        signed.tokens("shaken")[0]["rcd"],
        json!({"nam": "Clinic", "jcd": card("Clinic", &[])})
    );
    assert_has(&signed.evidence(), "links to further content");
}

#[test]
fn the_claims_may_have_their_own_token_and_a_delegate_key() {
    let lab = Lab::new();
    lab.rig.write("brands.csv", "+1202555*,Clinic\n");
    let delegate =
        lab.signer("delegate", lab.ca.delegating("1234").unwrap().delegate(&[ORIG]).unwrap());
    lab.rig.write("rcd.key", &delegate.credential.key_pem);
    lab.rig.write("rcd.pem", &delegate.credential.chain_pem);
    let delegated =
        format!("rcd.key = 'rcd.key'\nrcd.certificate = 'rcd.pem'\nrcd.x5u = '{}'", delegate.x5u);
    for (settings, number, x5u) in [
        ("rcd.own_token = true", ORIG, &lab.carrier.x5u),
        (&delegated, ORIG, &delegate.x5u),
        (&delegated, "12025550105", &lab.carrier.x5u),
    ] {
        let edge = lab.edge(&format!("{BRANDS}\n{settings}\nrcd.require_matching_name = true"));
        let signed = edge.outbound(from(number));
        assert_eq!(rich_claims(&signed.tokens("shaken")[0]), json!({}));
        assert_eq!(
            signed.tokens("rcd"),
            [lab.claims(json!({"orig": {"tn": number}, "rcd": {"nam": "Clinic"}}))]
        );
        assert_has(&signed.lines(Name::Identity)[1], &format!(";info=<{x5u}>;alg=ES256;ppt=rcd"));
        let verified = edge.inbound(signed.call.request);
        assert!(verified.verdict().tokens.iter().all(|token| token.reason() == Reason::Valid));
        assert_eq!(verified.lines(Name::CallInfo).len(), 1);
    }
}

#[test]
fn a_trusted_peers_name_and_call_info_are_signed_in_every_form() {
    let lab = Lab::new();
    let (edge, icon, inline) =
        (lab.edge("peer.pbx.trusted = true"), lab.logo("/logo.png"), card("Q; a, b", &[]));
    let (text, link) =
        (inline.to_string(), lab.web.put("/card.json", "application/json", inline.to_string()));
    let escaped = percent_encoding::utf8_percent_encode(&text, percent_encoding::NON_ALPHANUMERIC);
    let offering = |uri: &str, purpose: &str| {
        let mut request = from(ORIG).with(Name::ContentType, "multipart/mixed;boundary=b");
        request.set_body(format!("--b\r\nContent-Type: application/json\r\nContent-ID: <a@b>\r\n\r\n{text}\r\n--b--\r\n").as_bytes());
        request.with(
            Name::CallInfo,
            &format!(
                "<{uri}>;purpose={purpose}, <{icon}>;purpose=icon;call-reason=\"A \\\"b\\\"\""
            ),
        )
    };
    for (uri, key, value) in [
        (link.clone(), "jcl", &Value::from(link.clone())),
        (format!("data:application/json,{text}\\"), "jcd", &inline),
        (format!("data:application/json,{escaped}"), "jcd", &inline),
        (format!("data:application/json;base64,{}", STANDARD.encode(&text)), "jcd", &inline),
        ("cid:a%40b".into(), "jcd", &inline),
    ] {
        for purpose in ["jcard", "rcd-jcard"] {
            let rcdi = json!({"/icn": sha256(LOGO), format!("/{key}"): sha256(&text)});
            let claims = json!({"crn": "A \"b\"", "rcd": {"nam": "Own name", "icn": icon, key: value}, "rcdi": rcdi});
            assert_eq!(
                rich_claims(&edge.outbound(offering(&uri, purpose)).tokens("shaken")[0]),
                claims,
                "{uri}"
            );
        }
    }
    let oversize =
        format!("data:application/json;base64,{}", STANDARD.encode(large_card(17_000).to_string()));
    assert_has(&edge.outbound(offering(&oversize, "jcard")).evidence(), "longer than 16384 bytes");
    assert_eq!(
        rich_claims(&lab.edge("").outbound(offering(&link, "jcard")).tokens("shaken")[0]),
        json!({})
    );
}

#[test]
fn a_brand_that_does_not_fit_does_not_cost_the_signature() {
    let lab = Lab::new();
    lab.rig.write("card.json", large_card(10_000).to_string());
    lab.rig.write("brands.csv", format!("+{ORIG},Clinic,,,card.json\n"));
    let mut request = from(ORIG);
    request.set_body(&vec![b'x'; 55_000]);
    for own_token in [false, true] {
        let edge = lab.edge(&format!("{BRANDS}\nrcd.own_token = {own_token}"));
        let signed = edge.outbound(request.clone());
        assert_eq!(signed.lines(Name::Identity).len(), 1);
        assert_eq!(rich_claims(&signed.tokens("shaken")[0]), json!({}));
        assert_has(&signed.evidence(), "no room for it");
    }
}

fn load(content: impl AsRef<[u8]>) -> Result<RichData, String> {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("brands.csv"), content).unwrap();
    let brands = Brands::load(&dir.path().join("brands.csv"), &Plan::default())
        .map_err(|problem| problem.to_string())?;
    Ok(RichData::clone(brands.get(&Number::parse(ORIG).unwrap()).unwrap()))
}

#[test]
fn a_spreadsheets_file_gives_the_same_brand_as_a_clean_one() {
    let clean = "number,name,reason,icon\n+12025550101,\"Café, Inc.\",Your visit,https://example.com/a.png\n";
    let wanted = load(clean).unwrap();
    assert_eq!(
        [&wanted.name, &wanted.reason].map(Option::as_deref),
        [Some("Café, Inc."), Some("Your visit")]
    );
    let utf16: Vec<u8> =
        "\u{feff}".encode_utf16().chain(clean.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for saved in [
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
        utf16,
        b"Phone Number;Name;Reason;Logo\r\n202.555.0101;Caf\xe9, Inc.;Your visit;https://example.com/a.png\r\n;;;\r\n".into(),
        "Brands for May\n\nICON\tAccount\tReason\tName\tNumber\n# new\nhttps://example.com/a.png\t7\t\"Your\nvisit\"\t Café, Inc. \t(202)\u{a0}555-0101\n".into(),
        "\"=\"\"+12025550101\"\"\",\"=\"\"Café, Inc.\"\"\",Your visit,https://example.com/a.png".into(),
    ] {
        assert_eq!(load(&saved), Ok(wanted.clone()), "{}", String::from_utf8_lossy(&saved));
    }
}

#[test]
fn a_ruined_row_is_refused_with_its_line_value_and_remedy() {
    let oversize =
        format!("+{ORIG},A,,,\"{}\"", large_card(17_000).to_string().replace('"', "\"\""));
    for (row, wanted) in [
        ("1.20256E+10,A", "\"1.20256E+10\""),
        ("+12025550101,#WERT!", "the name \"#WERT!\" was ruined"),
        ("+12025550101,#NAME?", "the name \"#NAME?\" was ruined"),
        ("+12025550101,Clinic, Inc.,Visit", "the icon \"Visit\" is not an https URL"),
        ("+12025550101,\u{1b}[32mA", "has a control character"),
        ("+12025550101,https://example.com/a.png", "is a URL"),
        ("+12025550101,A,,http://example.com/a.png", "the icon \"http://example.com/a.png\""),
        ("+12025550101,A,,,absent.json", "the jcard \"absent.json\" cannot be read"),
        ("+12025550101,A,,,[]", "is no card"),
        (&format!("+{ORIG},{}", "x".repeat(513)), "is longer than 512 bytes"),
        (&oversize, "is larger than the 16384 bytes"),
        ("+12025550100,B", "is also on line 2"),
    ] {
        let problem =
            load(format!("number,name,reason,icon,jcard\n+12025550100,A\n{row}\n")).unwrap_err();
        ["brands.csv:3: ", wanted, "remedy: "].iter().for_each(|part| assert_has(&problem, part));
    }
}

#[test]
fn a_name_in_another_code_page_is_refused_and_not_signed_garbled() {
    let row = |name: &[u8], reason: &[u8]| [b"+12025550101,", name, b",", reason].concat();
    for file in [
        row(&encoding_rs::GBK.encode("诊所").0, b""),
        row(&encoding_rs::WINDOWS_1251.encode("Клиника").0, b""),
        row("Café".as_bytes(), b"\x92"),
        row(b"Zo\xeb Caf\xc3\xa9", b""),
    ] {
        assert_has(&load(file).unwrap_err(), "save the file as CSV UTF-8");
    }
    assert_eq!(load(row("诊所\0".as_bytes(), b"")).unwrap().name.unwrap(), "诊所");
}

#[test]
fn a_cards_file_that_is_garbled_or_is_no_json_is_refused() {
    let lab = Lab::new();
    lab.rig.write("brands.csv", format!("number,name,jcard\n+{ORIG},A,card.json\n"));
    let refusal = |content: &[u8]| {
        lab.rig.write("card.json", content);
        lab.try_edge(BRANDS).err()
    };
    let text = |name| card(name, &[]).to_string();
    assert_eq!(refusal(&encoding_rs::WINDOWS_1252.encode(&text("Café")).0), None);
    assert_has(&refusal(&encoding_rs::WINDOWS_1251.encode(&text("Клиника")).0).unwrap(), "garbled");
    assert_has(&refusal(b"[\"vcard\",\n[],]").unwrap(), "is not JSON: trailing comma at line 2");
}

#[test]
fn a_failed_export_of_brands_or_of_a_peers_numbers_is_warned_of() {
    let lab = Lab::new();
    let warnings =
        || -> String { lab.edge(BRANDS).config.warnings.iter().map(ToString::to_string).collect() };
    lab.rig.write("brands.csv", format!("number,name\n+{ORIG},A\n"));
    assert!(!warnings().contains("no entries"));
    for file in ["brands.csv", "numbers.csv"] {
        lab.rig.write(file, "number\r\n");
        assert_has(&warnings(), &format!("{file}: has no entries"));
    }
}
