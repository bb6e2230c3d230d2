//! Calls through the real binary: verdicts, policies, and the bridges to SHAKEN and rich call data.

use callgate::jose::{Jws, json};
use callgate::keri::said;
use callgate::lab::phone::Placed;
use callgate::lab::pki::{Authority, WebCa};
use callgate::lab::vvp::{Organization, Profile, World};
use callgate::lab::web::Server;
use callgate::sip::{Message, Name};
use callgate::stir::rcd::Digest;
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::court::profile;
use crate::support::{CALLEE, CALLER, Callgate, Rig, Sipp, eventually, header, two_peers};

/// Generous, so that a loaded machine changes no verdict.
pub const COMMON: &str = "[fetch]\ntimeout = \"40s\"\nallow_networks = [\"NET.0/24\"]\nextra_roots = [\"web-root.pem\"]\n\
    [edge]\ndeadline = \"20s\"\nshed_after = \"60s\"\n[numbers]\ncountry_code = \"1\"\n";
const LOGO: &[u8] = b"\x89PNG the logo";

pub struct Site {
    pub rig: Rig,
    pub world: World,
    pub web: Server,
}

impl Site {
    pub fn new() -> Self {
        let (rig, ca) = (Rig::new(), WebCa::new().unwrap());
        rig.write("web-root.pem", ca.root_pem());
        let web = Server::https(rig.block.address(41, 8443), &ca).unwrap();
        Self { world: World::start(rig.block.address(40, 5631)).unwrap(), rig, web }
    }

    /// An edge between the peers `a` and `b` that trusts the world's roots.
    pub fn edge(&self, (a, b): (&str, &str), route: &str) -> Callgate {
        self.rig
            .edge("edge", &[&two_peers(a, b, route), COMMON, &self.world.trust_settings()].concat())
    }

    pub fn invite(&self, identities: &[&str]) -> Message {
        let line = callgate::lab::phone::Line {
            address: self.rig.sip(2),
            transport: callgate::sip::Transport::Udp,
        };
        let mut invite = line.invite(self.rig.sip(1), CALLER, CALLEE);
        identities.iter().for_each(|identity| invite.push(Name::Identity, identity));
        invite
    }

    pub fn place(&self, invite: &Message) -> Placed {
        self.rig.phone(2).call(self.rig.sip(1), invite, &self.rig.phone(3)).unwrap()
    }

    pub fn received(&self, identities: &[&str]) -> Message {
        self.place(&self.invite(identities)).received.unwrap()
    }

    pub fn with_logo(&self, name: &str, served: &[u8]) -> Organization {
        let url = self.web.put(&format!("/{name}.png"), "image/png", served);
        let mut profile = profile();
        profile.card.push(format!("LOGO;HASH={};VALUE=URI:{url}", said::digest(LOGO)));
        self.world.organization(&profile)
    }
}

pub fn identity(caller: &Organization) -> String {
    caller.identity(CALLER, CALLEE, Timestamp::now())
}

/// The header and the claims of a token.
pub fn decoded(value: &str) -> (Value, Value) {
    let jws = Jws::split(value.split(';').next().unwrap()).unwrap();
    let parse = |bytes: Vec<u8>| json::parse(&bytes).unwrap();
    (parse(jws.decode_header().unwrap()), parse(jws.decode_payload().unwrap()))
}

pub fn verstat(message: &Message) -> String {
    let asserted = header(message, Name::PAssertedIdentity);
    asserted
        .split("verstat=")
        .nth(1)
        .unwrap_or_default()
        .split([';', '@', '>'])
        .next()
        .unwrap()
        .to_owned()
}

#[test]
fn a_sipp_call_through_two_edges_verifies_each_side_to_the_other() {
    for mode in ["proxy", "b2bua"] {
        let Site { rig, world, .. } = &Site::new();
        let edge = |name: &str, (own, from, to): (u8, u8, u8), chain: &str, party: Profile| {
            let signer = world.organization(&party).signer_settings(rig.dir(), name).unwrap();
            let text = format!(
                "[[listen]]\ntransport = \"udp\"\naddress = \"NET.{own}:5060\"\n\
                 [peer.in]\nside = \"uni\"\nsources = [\"NET.{from}\"]\n\
                 [peer.out]\nside = \"nni\"\nsources = [\"NET.{to}\"]\ntargets = [\"sip:NET.{to};transport=udp\"]\n\
                 [[route]]\nfrom = \"in\"\nto = \"out\"\nmode = \"{mode}\"\nchain = {chain}\n"
            );
            rig.edge(name, &[&text, COMMON, &world.trust_settings(), &signer].concat())
        };
        let _near = edge(
            "near",
            (10, 2, 20),
            r#"["sign-vvp", "verify-callee"]"#,
            Profile::new("Example Clinic", CALLER),
        );
        let _far = edge(
            "far",
            (20, 10, 3),
            r#"["verify", "call-info", "callee-passport"]"#,
            Profile::new("Example Pharmacy", CALLEE),
        );
        let callee = Sipp::callee(rig, 3, "callee", 3, &[]);
        let heard_by_caller = Sipp::caller(rig, 2, rig.sip(10), "caller", 3, &[]).finish();
        for (messages, name, number) in [
            (callee.finish(), "Example Clinic", CALLER),
            (heard_by_caller, "Example Pharmacy", CALLEE),
        ] {
            let asserted: Vec<_> =
                messages.lines().filter(|line| line.starts_with("P-Asserted-Identity")).collect();
            let is_verified = |line: &&str| {
                [name, number, "verstat=TN-Validation-Passed"]
                    .iter()
                    .all(|part| line.contains(part))
            };
            assert!(asserted.len() >= 3 && asserted.iter().all(is_verified), "{mode}: {messages}");
            assert!(messages.contains("purpose=jcard;verified=\"true\""), "{mode}: {messages}");
        }
    }
}

#[test]
fn each_verdict_has_its_verstat_and_its_own_policy() {
    let site = Site::new();
    let (clinic, mut unreachable) =
        (site.world.organization(&profile()), site.world.organization(&profile()));
    unreachable.evd = unreachable.evd.replace("/dossiers/", "/gone/");
    let forged = || clinic.identity("+12025550188", CALLEE, Timestamp::now());
    let mut edge = site.edge(("", ""), "chain = [\"verify\"]");
    let bare = identity(&clinic).split(';').next().unwrap().to_owned();
    for (identities, expected) in [
        (vec![identity(&clinic)], "TN-Validation-Passed"),
        (vec![format!("{bare};info=<{}>;alg=EdDSA;ppt=vvp", clinic.kid)], "TN-Validation-Passed"),
        (vec![bare], "TN-Validation-Passed"),
        (vec![forged(), identity(&clinic)], "TN-Validation-Passed"),
        ([vec![forged(); 4], vec![identity(&clinic)]].concat(), "TN-Validation-Failed"),
        (vec![forged()], "TN-Validation-Failed"),
        (vec![identity(&unreachable)], "No-TN-Validation"),
        (vec![], "No-TN-Validation"),
    ] {
        let identities: Vec<&str> = identities.iter().map(String::as_str).collect();
        assert_eq!(verstat(&site.received(&identities)), expected, "{identities:?}");
    }
    let mut two_faced = site.invite(&[&identity(&clinic)]);
    two_faced.push(Name::PAssertedIdentity, "<tel:+12025550188>");
    assert_eq!(verstat(&site.place(&two_faced).received.unwrap()), "TN-Validation-Failed");

    for (policy, statuses) in [
        ("absent", [428, 200, 200]),
        ("invalid", [200, 438, 200]),
        ("undecidable", [200, 200, 436]),
    ] {
        edge.stop();
        edge = site.edge((&format!("vvp.{policy} = \"reject\""), ""), "chain = [\"verify\"]");
        let calls =
            [site.invite(&[]), site.invite(&[&forged()]), site.invite(&[&identity(&unreachable)])];
        assert_eq!(
            calls.map(|invite| site.place(&invite).response.status().unwrap()),
            statuses,
            "{policy}"
        );
    }
}

#[test]
fn a_peer_may_be_allowed_longer_lifetimes() {
    let site = Site::new();
    let clinic = site.world.organization(&profile());
    for (setting, expected) in
        [("", "TN-Validation-Failed"), ("vvp.max_lifetime = \"300s\"", "TN-Validation-Passed")]
    {
        let _edge = site.edge((setting, ""), "chain = [\"verify\"]");
        let mut claims = clinic.caller_claims(CALLER, CALLEE, Timestamp::now());
        claims["exp"] = json!(claims["iat"].as_i64().unwrap() + 300);
        assert_eq!(verstat(&site.received(&[&clinic.sign(&clinic.header(), &claims)])), expected);
    }
}

#[test]
fn a_valid_caller_earns_attestation_a_and_its_card_becomes_rcd_claims() {
    let site = Site::new();
    site.rig.write("sti.key", Authority::root("Root").unwrap().shaken("1234").unwrap().key_pem);
    let sign = format!(
        "chain = [\"verify\", \"sign\"]\n[sign]\nkey = \"sti.key\"\nx5u = {:?}",
        site.web.url("/sti.pem")
    );
    let _edge = site.edge(("side = \"uni\"", ""), &sign);
    let signed = |identity: &str| {
        let received = site.received(&[identity]);
        let tokens =
            received.headers(Name::Identity).map(|value| decoded(&String::from_utf8_lossy(value)));
        let ours = tokens.filter(|(header, _)| header["ppt"] != "vvp");
        Value::Object(ours.flat_map(|(_, claims)| claims.as_object().unwrap().clone()).collect())
    };
    let mut clinic = site.with_logo("good", LOGO);
    // The first call may go without a logo that is slow to come.
    let claims = eventually("the logo", || {
        Some(signed(&identity(&clinic))).filter(|claims| claims["rcd"]["icn"].is_string())
    });
    assert_eq!((&claims["attest"], &claims["rcd"]["nam"]), (&json!("A"), &json!("Example Clinic")));
    assert!(Digest::parse(claims["rcdi"]["/icn"].as_str().unwrap()).unwrap().matches(LOGO));

    clinic.profile.card = vec!["FN:Example Bank".into()];
    let claims = signed(&identity(&clinic));
    assert!(claims["attest"] != "A" && claims["rcd"].is_null(), "{claims}");
}

#[test]
fn only_a_backed_card_and_a_logo_with_its_hash_are_shown() {
    let site = Site::new();
    let _edge = site.edge(("", ""), "chain = [\"verify\", \"call-info\"]");
    let (mut clinic, swapped) =
        (site.with_logo("good", LOGO), site.with_logo("swapped", b"\x89PNG another"));
    let icon =
        format!("good.png>;purpose=icon;verified=\"true\";integrity=\"{}\"", Digest::sha256(LOGO));
    eventually("the logo", || {
        header(&site.received(&[&identity(&clinic)]), Name::CallInfo).contains(&icon).then_some(())
    });
    assert_eq!(site.web.hits("/good.png"), 1);

    site.received(&[&identity(&swapped)]);
    eventually("the fetch", || (site.web.hits("/swapped.png") > 0).then_some(()));
    let received = site.received(&[&identity(&swapped)]);
    assert!(header(&received, Name::From).contains("Example Clinic"));
    assert!(!header(&received, Name::CallInfo).contains("purpose=icon"));

    clinic.profile.card = vec!["FN:Example Bank".into()];
    let received = site.received(&[&identity(&clinic)]);
    assert_eq!(header(&received, Name::CallInfo), "");
    assert!(!header(&received, Name::From).contains("Example"));
}

#[test]
fn sign_vvp_signs_what_a_signer_covers_and_the_peer_may_present() {
    let site = Site::new();
    let clinic = site.world.organization(&profile());
    site.rig.write("numbers.csv", "+12025550101\n+12025550103\n+13035550101\n");
    let signer = clinic.signer_settings(site.rig.dir(), "clinic").unwrap();
    let more = "goal = \"negotiate\"\ncall_reason = \"Results\"\nx5u = \"https://certs.example.net/op.pem\"\n";
    let route = format!("chain = [\"sign-vvp\"]\n{signer}{more}");
    let mut edge =
        site.edge(("side = \"uni\"\nnumbers = \"numbers.csv\"", "sees_private = true"), &route);
    let received = site.received(&[]);
    let value = header(&received, Name::Identity);
    assert!(value.ends_with(&format!(";info=<{}>;alg=es256;ppt=vvp", clinic.kid)), "{value}");
    assert!(received.header(Name::Date).is_some());
    let (jose, claims) = decoded(&value);
    let x5u = "https://certs.example.net/op.pem";
    assert_eq!(
        jose,
        json!({"alg": "EdDSA", "typ": "passport", "ppt": "vvp", "kid": clinic.kid, "x5u": x5u})
    );
    let expected = json!({
        "orig": {"tn": "12025550101"}, "dest": {"tn": ["12025550102"]}, "evd": clinic.evd,
        "card": ["FN:Example Clinic"], "goal": "negotiate", "call-reason": "Results",
        "iat": claims["iat"], "exp": claims["iat"].as_i64().unwrap() + 15, "jti": claims["jti"],
    });
    assert!(
        value.starts_with(&Jws::signing_input_of(&jose.to_string(), &expected.to_string())),
        "{claims}"
    );

    let tokens = |name, value: &str| {
        let mut invite = site.invite(&[]);
        invite.set(name, value);
        header(&site.place(&invite).received.unwrap(), Name::Identity)
    };
    for not_signed in ["+12025550177", "+13035550101"] {
        assert_eq!(tokens(Name::From, &format!("<tel:{not_signed}>;tag=1")), "");
    }
    assert_eq!(tokens(Name::PAssertedIdentity, "<tel:+12025550103>"), "");
    assert_eq!(tokens(Name::Identity, &value), value);
    assert!(decoded(&tokens(Name::Privacy, "id")).1["card"].is_null());

    edge.stop();
    let _edge = site.edge(("side = \"uni\"", ""), &(route + "number_form = \"list\""));
    assert_eq!(
        decoded(&header(&site.received(&[]), Name::Identity)).1["orig"],
        json!({"tn": [CALLER]})
    );
}
