//! Which rich call data passes verification (RFC 9795), down to RFC 9796's worked examples.

use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA384, SHA512, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use callgate::lab::web::Reply;
use callgate::sip::Name;
use callgate::stir::Reason;
use serde_json::{Value, json};

use crate::lab::*;
use crate::verifying::compact;

pub const MARK: &str = "<data:>;purpose=jcard;verified=\"true\"";

pub fn verified(uri: &str, purpose: &str, integrity: &str) -> String {
    format!("<{uri}>;purpose={purpose};verified=\"true\";integrity=\"{integrity}\"")
}

fn shown(lab: &Lab, edge: &Edge, claims: Value) -> Passed {
    let passed = edge.inbound(invite(&[&lab.token("rcd", claims)]));
    assert_eq!(passed.verdict().reason, Reason::Valid);
    passed
}

#[test]
fn the_example_of_rfc_9796_section_7() {
    let lab = Lab::new();
    let icon = lab.logo("/jbond.png");
    let passed = shown(&lab, &lab.edge(""), json!({"rcd": {"nam": "James Bond", "icn": icon}}));
    assert_eq!(
        passed.lines(Name::CallInfo),
        [&format!("<{icon}>;purpose=icon;verified=\"true\""), MARK]
    );
    assert_has(&passed.header(Name::From), "\"James Bond\" <sip:");
}

#[test]
fn the_example_of_rfc_9796_section_8() {
    let lab = Lab::new();
    let icon = lab.logo("/photos/q-256x256.png");
    let rcd = json!({"nam": "Q Branch Spy Gadgets", "icn": icon});
    let claims =
        json!({"crn": "Rendezvous for Little Nellie", "rcd": rcd, "rcdi": {"/icn": sha256(LOGO)}});
    let passed = shown(&lab, &lab.edge(""), claims);
    let reason =
        "<data:>;purpose=jcard;call-reason=\"Rendezvous for Little Nellie\";verified=\"true\"";
    assert_eq!(
        passed.lines(Name::CallInfo),
        [&verified(&icon, "icon", &sha256(LOGO)), reason, MARK]
    );
    for header in [Name::From, Name::PAssertedIdentity] {
        assert_has(&passed.header(header), "\"Q Branch Spy Gadgets\" <sip:");
    }
}

/// It has no `nam`, so the name that its mark stands for is the card's.
#[test]
fn the_example_of_rfc_9796_section_9() {
    let lab = Lab::new();
    let text = card("Q Branch", &[json!(["photo", {}, "uri", lab.logo("/q.png")])]).to_string();
    let (icon, link) =
        (lab.logo("/jbond.png"), lab.web.put("/qbranch.json", "application/json", text.clone()));
    let rcdi = json!({"/jcl": sha256(&text), "/icn": sha256(LOGO)});
    let claims =
        json!({"crn": "For your ears only", "rcd": {"jcl": link, "icn": icon}, "rcdi": rcdi});
    let passed = shown(&lab, &lab.edge(""), claims);
    let reason = "<data:>;purpose=jcard;call-reason=\"For your ears only\";verified=\"true\"";
    let (icon, link) =
        (verified(&icon, "icon", &sha256(LOGO)), verified(&link, "jcard", &sha256(&text)));
    assert_eq!(passed.lines(Name::CallInfo), [&icon, &link, reason, MARK]);
    assert_has(&passed.header(Name::From), "\"Q Branch\" <sip:");
}

#[test]
fn the_claims_may_ride_in_any_callers_token_or_be_compact() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let claims = json!({"rcd": {"nam": "Example Clinic"}, "crn": "Appointment"});
    let short = compact(&lab.token("rcd", claims.clone()));
    let rebuilt = |name: &str| {
        let request = invite(&[&short]).with(Name::From, &format!("{name} <tel:+{ORIG}>;tag=1"));
        request
            .with(Name::Date, &lab.date(0))
            .with(Name::CallInfo, "<data:>;purpose=jcard;call-reason=\"Appointment\"")
    };
    for request in [
        invite(&[&lab.shaken(claims.clone())]),
        invite(&[&lab.token("", claims)]),
        rebuilt("Example Clinic"),
    ] {
        let passed = edge.inbound(request);
        let reason = "<data:>;purpose=jcard;call-reason=\"Appointment\";verified=\"true\"";
        assert_eq!(passed.lines(Name::CallInfo), [reason, MARK]);
        assert_has(&passed.header(Name::PAssertedIdentity), "Example Clinic");
    }
    let renamed = edge.inbound(rebuilt("Bank"));
    assert_eq!(
        (renamed.verdict().reason, renamed.lines(Name::CallInfo).len()),
        (Reason::BadSignature, 0)
    );
}

/// RFC 9795 9 and 12.2.
#[test]
fn a_compact_token_is_rebuilt_with_an_inline_card_and_never_with_a_link() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let (inline, link) = (card("A", &[]), lab.web.url("/card.json"));
    let data = format!("data:application/json;base64,{}", STANDARD.encode(inline.to_string()));
    for (claims, uri, reason, lines) in [
        (json!({"rcd": {"nam": ""}}), "data:", Reason::Valid, 0),
        (json!({"crn": "Visit"}), "data:", Reason::Valid, 1),
        (
            json!({"crn": "Visit", "rcd": {"jcd": inline, "nam": ""}}),
            data.as_str(),
            Reason::Valid,
            2,
        ),
        (
            json!({"crn": "Visit", "rcd": {"jcl": link, "nam": ""}}),
            link.as_str(),
            Reason::BadSignature,
            0,
        ),
    ] {
        let request = invite(&[&compact(&lab.token("rcd", claims.clone()))])
            .with(Name::Date, &lab.date(0))
            .with(Name::CallInfo, &format!("<{uri}>;purpose=jcard;call-reason=\"Visit\""));
        let passed = edge.inbound(request);
        assert_eq!(
            (passed.verdict().reason, passed.lines(Name::CallInfo).len()),
            (reason, lines),
            "{claims}"
        );
    }
}

#[test]
fn tokens_in_the_drafts_shape_are_accepted() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let link = lab.web.url("/james_bond.json");
    let passed = shown(
        &lab,
        &edge,
        json!({"dest": {"tn": DEST}, "rcd": {"nam": "James Bond", "jcl": link}}),
    );
    assert_eq!(
        passed.lines(Name::CallInfo),
        [&format!("<{link}>;purpose=jcard;verified=\"true\""), MARK]
    );
    let whole = shown(&lab, &edge, json!({"rcd": {"nam": "Alice"}, "rcdi": sha256("any")}));
    assert_eq!(whole.lines(Name::CallInfo), [MARK]);

    let text = card("Alice", &[]).to_string();
    for (rcdi, cards) in
        [(json!({"/jcl": sha256(&text)}), 1), (json!({}), 0), (json!({"/jcl": sha256("")}), 0)]
    {
        let token = lab.token("rcd", json!({"rcd": {"nam": "", "jcl": "cid:a@b"}, "rcdi": rcdi}));
        let mut request = invite(&[&token])
            .with(Name::ContentType, "application/json")
            .with(Name::ContentId, "<a@b>");
        request.set_body(text.as_bytes());
        assert_eq!(edge.inbound(request).lines(Name::CallInfo).len(), cards);
    }
}

#[test]
fn malformed_claims_void_the_token() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let many: serde_json::Map<_, _> =
        (0..33).map(|index| (format!("/{index}"), sha256("").into())).collect();
    for claims in [
        json!({}),
        json!({"rcd": "Clinic"}),
        json!({"rcd": {"nam": 1}}),
        json!({"rcd": {"icn": "https://example.com/a.png"}}),
        json!({"rcd": {"nam": "A", "apn": "main desk"}}),
        json!({"rcd": {"nam": "A", "jcd": card("A", &[]), "jcl": "https://example.com/a.json"}}),
        json!({"crn": ["Visit"]}),
        json!({"crn": "Visit", "rcdi": {}}),
        json!({"rcd": {"nam": "A"}, "rcdi": many}),
    ] {
        let passed = edge.inbound(invite(&[&lab.token("rcd", claims.clone())]));
        assert_eq!(
            (passed.verdict().reason, passed.lines(Name::CallInfo).len()),
            (Reason::BadClaim, 0),
            "{claims}"
        );
    }
}

#[test]
fn content_is_fetched_once_for_each_url_and_digest() {
    let lab = Lab::new();
    let (edge, icon) = (lab.edge(""), lab.logo("/logo.png"));
    let with = |icon: &str, digest: &str| {
        shown(&lab, &edge, json!({"rcd": {"nam": "", "icn": icon}, "rcdi": {"/icn": digest}}))
    };
    let padded = |name, algorithm| format!("{name}-{}", STANDARD.encode(digest(algorithm, LOGO)));
    let digests =
        [sha256(LOGO), sha256(LOGO) + "=", padded("sha384", &SHA384), padded("sha512", &SHA512)];
    for digest in digests.iter().chain(&digests) {
        assert_eq!(with(&icon, digest).lines(Name::CallInfo), [verified(&icon, "icon", digest)]);
    }
    assert_eq!(lab.web.hits("/logo.png"), digests.len());
    let impostor = lab.web.put("/other.png", "image/png", "other");
    assert_eq!(with(&impostor, &digests[0]).header(Name::CallInfo), "");
    lab.web.put("/logo.png", "image/png", "new");
    assert_eq!(with(&icon, &sha256("new")).lines(Name::CallInfo).len(), 1);
}

#[test]
fn a_bad_icon_is_dropped_alone_and_explained() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let svg = r#"<svg><image href="https://example.com/a.png"/></svg>"#;
    let large = vec![0; (1 << 20) + 1];
    for (icon, digest, why) in [
        (lab.logo("/a.png"), sha256("other"), "and the token has sha256-"),
        (lab.logo("/a.png"), "md5-AAAA".into(), "is not a sha256"),
        (lab.web.url("/none.png"), sha256(LOGO), "HTTP status 404"),
        (lab.web.put("/b.svg", "image/svg+xml", svg), sha256(svg), "links to further content"),
        (
            lab.web.put("/c.png", "image/png", large.clone()),
            sha256(large),
            "larger than 1048576 bytes",
        ),
        (lab.logo("/a.png").replace("https", "http"), sha256(LOGO), "its URI is not https"),
        (lab.web.url("/a.png>;verified=true"), sha256(LOGO), "its URI is not https"),
        ("data:text/html,x".into(), sha256("x"), "a data URI of an image"),
    ] {
        let passed =
            shown(&lab, &edge, json!({"rcd": {"nam": "A", "icn": icon}, "rcdi": {"/icn": digest}}));
        assert_eq!(passed.lines(Name::CallInfo), [MARK], "{icon}");
        assert_has(&passed.evidence(), why);
    }
}

#[test]
fn a_slow_host_costs_its_item_and_not_the_call() {
    let lab = Lab::new();
    let edge = lab.edge("");
    assert_eq!(edge.reason(&[&lab.shaken(json!({}))]), Reason::Valid);
    let rcd = json!({"nam": "A", "icn": lab.web.set("/slow.png", Reply::hang())});
    let request = invite(&[&lab.shaken(json!({"rcd": rcd, "rcdi": {"/icn": sha256(LOGO)}}))]);
    let passed =
        edge.pass(0, request, |call| call.deadline = Instant::now() + Duration::from_millis(50));
    assert_eq!(passed.lines(Name::CallInfo), [MARK]);
    assert_has(&passed.evidence(), "did not answer in time");
}

#[test]
fn a_pointer_into_a_card_drops_its_own_property() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let logo = json!(["logo", {}, "uri", lab.logo("/logo.png")]);
    let (photo, note) =
        (json!(["photo", {}, "uri", lab.logo("/photo.png")]), json!(["note", {}, "text", "N"]));
    let whole =
        card("A", &[photo, logo.clone(), note.clone(), json!(["tel", {}, "uri", "tel:+1"])]);
    let link = lab.web.put("/card.json", "application/json", whole.to_string());
    for (key, value) in [("jcd", whole.clone()), ("jcl", link.into())] {
        let call = |spoiled: &[&str]| {
            let digests = [
                ("", sha256(whole.to_string())),
                ("/1/1/3", sha256("\"A\"")),
                ("/1/2/3", sha256(LOGO)),
                ("/1/3/3", sha256(LOGO)),
                ("/1/5/3", sha256("\"tel:+1\"")),
            ];
            let entry = |(at, digest): (&str, String)| {
                (
                    format!("/{key}{at}"),
                    Value::from(if spoiled.contains(&at) { sha256("") } else { digest }),
                )
            };
            let rcdi: serde_json::Map<_, _> = digests.into_iter().map(entry).collect();
            shown(&lab, &edge, json!({"rcd": {"nam": "", key: value}, "rcdi": rcdi}))
                .header(Name::CallInfo)
        };
        assert_has(
            &call(&[]),
            &format!(";verified=\"true\";integrity=\"{}\"", sha256(whole.to_string())),
        );
        let less = call(&["/1/2/3", "/1/5/3"]);
        assert_eq!(card_in(&less), card("A", &[logo.clone(), note.clone()]));
        assert!(!less.contains("integrity"));
        assert_eq!([call(&[""]), call(&["/1/1/3"])], ["", ""]);
    }
}

/// RFC 9796 10.1. A phone would trim the space, and fetch a file that nothing has checked.
#[test]
fn a_cards_media_is_a_link_or_holds_all_of_its_content() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let inert = json!(["logo", {}, "uri", "data:image/png;base64,AAAA"]);
    for (uri, why) in [
        (json!("data:image/svg+xml,<svg><image href='a.png'/></svg>"), "links to further content"),
        (json!(format!(" {}", lab.web.url("/a.png"))), "its URI is not https"),
        (json!([lab.web.url("/a.png")]), "its URI is not https"),
        (json!("cid:a@b"), "its URI is not https"),
    ] {
        let properties = [inert.clone(), json!(["photo", {}, "uri", uri])];
        let passed = shown(&lab, &edge, json!({"rcd": {"nam": "", "jcd": card("A", &properties)}}));
        assert_eq!(card_in(&passed.header(Name::CallInfo)), card("A", &properties[..1]), "{uri}");
        assert_has(&passed.evidence(), why);
    }
}

#[test]
fn a_card_outside_the_profile_is_dropped_alone() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let no_fn = json!(["vcard", [["version", {}, "text", "4.0"]]]);
    let large = card("A", &[json!(["note", {}, "text", "x".repeat(128 << 10)])]).to_string();
    let linked = |path, text: String| json!({"rcd": {"nam": "A", "jcl": lab.web.put(path, "application/json", text.clone())}, "rcdi": {"/jcl": sha256(text)}});
    for (claims, why) in [
        (json!({"rcd": {"nam": "A", "jcd": no_fn}}), "it has no fn"),
        (linked("/a.json", no_fn.to_string()), "it has no fn"),
        (linked("/b.json", "<html>".into()), "it is not JSON"),
        (linked("/c.json", large), "larger than 131072 bytes"),
    ] {
        let passed = shown(&lab, &edge, claims);
        assert_eq!(passed.lines(Name::CallInfo), [MARK]);
        assert_has(&passed.evidence(), why);
    }
}

#[test]
fn settings_pass_digests_on_or_require_them() {
    let lab = Lab::new();
    let (icon, wrong) = (lab.logo("/logo.png"), sha256("other"));
    let claims = json!({"rcd": {"nam": "", "icn": icon}, "rcdi": {"/icn": wrong}});
    let passed = shown(&lab, &lab.edge("rcd.digests = 'pass'"), claims.clone());
    assert_eq!(passed.lines(Name::CallInfo), [verified(&icon, "icon", &wrong)]);
    shown(
        &lab,
        &lab.edge("route = [{ from = 'carrier', to = 'pbx', chain = ['verify'] }]"),
        claims,
    );
    let bare = shown(
        &lab,
        &lab.edge("rcd.digests = 'require'"),
        json!({"rcd": {"nam": "A", "icn": icon}}),
    );
    assert_eq!(bare.lines(Name::CallInfo), [MARK]);
    assert_eq!(lab.web.hits("/logo.png"), 0);
}

#[test]
fn one_set_is_shown_by_the_order_of_sources() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let shaken = lab.shaken(json!({"rcd": {"nam": "Carrier's"}, "crn": "Not mixed in"}));
    let own = lab.token("rcd", json!({"rcd": {"nam": "Own"}}));
    for pair in [[&shaken, &own], [&own, &shaken]] {
        let passed = edge.inbound(invite(&pair.map(String::as_str)));
        assert_eq!(passed.lines(Name::CallInfo), [MARK]);
        assert_has(&passed.header(Name::From), "\"Own\"");
    }
    assert_has(
        &edge.inbound(invite(&[&forged(&own), &shaken])).header(Name::From),
        "\"Carrier's\"",
    );
}

#[test]
fn only_three_sets_of_one_call_are_checked() {
    let lab = Lab::new();
    let missing = lab.web.set("/gone/*", Reply::status(404));
    let tokens = [0, 1, 2, 3, 4].map(|n| {
        let icon = format!("{}{n}", missing.trim_end_matches('*'));
        lab.token("rcd", json!({"rcd": {"nam": "", "icn": icon}, "rcdi": {"/icn": sha256(LOGO)}}))
    });
    let passed = lab.edge("").inbound(invite(&tokens.each_ref().map(String::as_str)));
    assert_eq!((passed.verdict().reason, lab.web.hits("/gone/*")), (Reason::Valid, 3));
}
