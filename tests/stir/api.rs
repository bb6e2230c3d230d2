//! The REST API of the real binary, through curl. Each body is held to the OpenAPI description.

use std::process::Command;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::lab::*;
use crate::support::Callgate;

const JSON: &str = "Content-Type: application/json";

struct Api {
    lab: Lab,
    edge: Callgate,
    prefix: &'static str,
}

struct Answer {
    status: u16,
    head: String,
    body: Value,
}

fn conforms(schema: &Value, value: &Value) -> bool {
    let mut document: Value =
        serde_json::from_str(include_str!("../../docs/openapi.json")).unwrap();
    document["allOf"] = json!([schema]);
    jsonschema::is_valid(&document, value)
}

fn schema(operation: &str, place: &str) -> Value {
    json!({"$ref": format!("#/paths/~1stir~1v1~1{operation}/post/{place}/content/application~1json/schema")})
}

impl Api {
    fn start(more: &str) -> Self {
        let lab = Lab::new();
        lab.rig.write("brands.csv", "+12025550105,Clinic\n");
        let api = "api.address = 'NET.1:8280'\napi.clients = ['NET.2']\nrcd.brands = 'brands.csv'";
        let edge =
            lab.rig.edge("edge", &lab.settings(&format!("{api}\nverify.max_age = '10m'\n{more}")));
        Self { lab, edge, prefix: "/stir/v1" }
    }

    fn curl(&self, host: u8, path: &str, arguments: &[&str]) -> Answer {
        let rig = &self.lab.rig;
        let mut curl = Command::new("curl");
        curl.args(["-sSi", "--noproxy", "*", "--interface", &rig.ip(host).to_string()]);
        let output = curl
            .args(arguments)
            .arg(rig.fill(&format!("http://NET.1:8280{}/{path}", self.prefix)))
            .output();
        let text = String::from_utf8(output.unwrap().stdout).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        let (status, body) =
            (head[9..12].parse().unwrap(), serde_json::from_str(body).unwrap_or_default());
        Answer { status, head: head.to_lowercase(), body }
    }

    fn post(&self, operation: &str, fields: Value) -> Answer {
        let request = json!({format!("{operation}Request"): fields});
        let mut answer = self.curl(2, operation, &["-H", JSON, "-d", &request.to_string()]);
        let place = if answer.status == 200 { "responses/200" } else { "responses/default" };
        assert!(conforms(&schema(operation, place), &answer.body), "{}", answer.body);
        if answer.status == 200 {
            assert!(conforms(&schema(operation, "requestBody"), &request), "{request}");
            answer.body = answer.body[format!("{operation}Response")].take();
        }
        answer
    }

    fn sign(&self, mut more: Value) -> Answer {
        more.as_object_mut().unwrap().entry("iat").or_insert(Timestamp::now().as_second().into());
        self.post("signing", self.lab.shaken_claims(more))
    }

    fn verify(&self, mut fields: Value) -> Value {
        let members = fields.as_object_mut().unwrap();
        members.entry("from").or_insert(json!({"tn": ORIG}));
        members
            .extend([("to".into(), json!({"tn": [DEST]})), ("time".into(), self.lab.now.into())]);
        self.post("verification", fields).body
    }
}

#[test]
fn the_atis_dialect_signs_and_verifies() {
    let api = Api::start("");
    let iat = Timestamp::now().as_second();
    let signed = api
        .sign(json!({"iat": iat, "ppt": "shaken", "orig": {"tn": "+1-202-555-0101"}, "vendor": 1}));
    let identity = signed.body["identity"].as_str().unwrap();
    assert_eq!(part(identity, 1), api.lab.shaken_claims(json!({"iat": iat})));
    for _ in 0..2 {
        assert_eq!(
            api.verify(json!({"identity": identity})),
            json!({"verstat": "TN-Validation-Passed"})
        );
    }
    for (fields, verstat, code, text) in [
        (
            json!({"identity": forged(identity)}),
            "TN-Validation-Failed",
            438,
            "Invalid Identity Header",
        ),
        (
            json!({"identity": identity, "from": {"tn": DEST}}),
            "TN-Validation-Failed",
            438,
            "Invalid Identity Header",
        ),
        (
            json!({"identity": api.lab.shaken(json!({"iat": 1}))}),
            "TN-Validation-Failed",
            403,
            "Stale Date",
        ),
        (json!({}), "No-TN-Validation", 428, "Use Identity Header"),
    ] {
        let answer = api.verify(fields);
        assert_eq!(
            json!([answer["verstat"], answer["reasoncode"], answer["reasontext"]]),
            json!([verstat, code, text])
        );
    }
    assert_has(&api.edge.logged("bad_signature"), "api");

    let branded = |attest| api.sign(json!({"attest": attest, "orig": {"tn": "12025550105"}})).body;
    let rcd = |attest| part(branded(attest)["identity"].as_str().unwrap(), 1)["rcd"].clone();
    assert_eq!([rcd("A"), rcd("B")], [json!({"nam": "Clinic"}), Value::Null]);
    assert_eq!(
        api.verify(json!({"identityHeader": identity}))["verstatValue"],
        "TN-Validation-Passed"
    );
}

#[test]
fn the_3gpp_dialect_has_div_and_rph_too() {
    let api = Api { prefix: "/ms", ..Api::start("api.dialect = '3gpp'\napi.prefix = '/ms/'") };
    let sign = |fields| api.sign(fields).body["identityHeader"].as_str().unwrap().to_owned();
    let shaken = sign(json!({}));
    let div = sign(
        json!({"ppt": "div", "div": {"tn": DEST, "hi": "1.1"}, "dest": {"tn": ["12025550103"]}}),
    );
    let rph = sign(json!({"ppt": "rph", "rph": {"auth": ["esnet.0"]}, "sph": "psap-callback"}));
    assert_eq!(
        (&part(&div, 1)["div"], part(&div, 1).get("attest")),
        (&json!({"tn": DEST, "hi": "1.1"}), None)
    );
    let verify = |div: &str, priority: &str| {
        let headers = [format!("Resource-Priority:{priority}"), "Priority: psap-callback".into()];
        let dest = json!({"tn": "12025550103"});
        api.verify(json!({"identityHeader": shaken, "identityHeaders": [div, rph], "dest": dest, "protectedHeaders": headers, "requestId": "7"}))
    };
    let good = verify(&div, "esnet.0");
    let passed = |ppt, identity: &str| json!({"verifyResult": {"ppt": ppt, "status": "pass", "validClaims": part(identity, 1)}});
    let wanted = json!({
        "requestId": "7",
        "verstatValue": "TN-Validation-Passed",
        "verstatPriority": "RPH-Validation-Passed",
        "divResult": [{"div": {"tn": DEST}, "verstatValue": "TN-Validation-Passed"}],
        "verifyResults": [passed("shaken", &shaken), passed("div", &div), passed("rph", &rph)],
    });
    assert_eq!(good, wanted);
    assert_eq!(verify(&div, "esnet.0, ets.0")["verstatPriority"], "RPH-Validation-Failed");
    let bad = verify(&forged(&div), "esnet.0");
    assert_eq!(
        [&bad["verstatValue"], &bad["divResult"][0]["verstatValue"]],
        ["TN-Validation-Failed"; 2]
    );
    assert_eq!(bad["verifyResults"][1]["verifyResult"]["reasonCode"], 438);
    assert_eq!(
        api.sign(json!({"ppt": "div"})).body,
        json!({"error": "Missing mandatory parameter 'div'"})
    );
    assert!(api.curl(2, "openapi.json", &[]).body["paths"]["/ms/signing"].is_object());
}

#[test]
fn a_wrong_request_gets_its_status_and_message() {
    let api = Api::start("");
    let id = |answer: Answer| {
        assert!(conforms(&schema("signing", "responses/default"), &answer.body), "{}", answer.body);
        let exception = answer.body["requestError"].as_object().unwrap().values().next().unwrap();
        (answer.status, exception["messageId"].as_str().unwrap().to_owned())
    };
    for (answer, status, wanted) in [
        (api.curl(2, "signing", &["-H", JSON, "-d", ""]), 400, "SVC4000"),
        (api.curl(2, "signing", &["-H", JSON, "-d", "[]"]), 400, "SVC4001"),
        (api.sign(json!({"origid": null})), 400, "SVC4001"),
        (
            api.curl(2, "signing", &["-H", JSON, "-H", "Accept: text/html", "-d", "{}"]),
            406,
            "SVC4002",
        ),
        (api.curl(2, "other", &["-H", JSON, "-d", "{}"]), 404, "SVC4003"),
        (api.curl(2, "signing", &["-d", "{}"]), 415, "SVC4004"),
        (api.sign(json!({"attest": "D"})), 400, "SVC4005"),
        (api.sign(json!({"iat": api.lab.now - 61})), 400, "SVC4005"),
        (api.sign(json!({"orig": {"tn": "alice"}})), 400, "SVC4005"),
        (api.sign(json!({"dest": {"tn": vec![DEST; 33]}})), 400, "SVC4005"),
        (api.sign(json!({"origid": "x".repeat(257)})), 400, "SVC4005"),
        (api.sign(json!({"dest": {"uri": [format!("sip:{:x<1019}@a", "")]}})), 400, "SVC4005"),
        (api.curl(2, "verification", &["-H", JSON, "-d", "{"]), 400, "SVC4006"),
        (api.curl(2, "signing", &[]), 405, "POL4050"),
    ] {
        assert_eq!(id(answer), (status, wanted.to_owned()));
    }
    assert_has(
        &api.curl(2, "signing", &["-H", "X-RequestID: abc", "-d", ""]).head,
        "x-requestid: abc",
    );
    assert_has(&api.sign(json!({})).head, "x-requestid: ");
    let dest = json!({"tn": [DEST], "uri": [format!("sip:{:x<1018}@a", "")]});
    assert_eq!(api.sign(json!({"origid": "x".repeat(256), "dest": dest})).status, 200);
}

#[test]
fn only_a_listed_client_with_the_token_may_sign() {
    let api = Api::start("api.token = 'a-token-of-some-length'");
    let request = json!({"signingRequest": api.lab.shaken_claims(json!({"iat": Timestamp::now().as_second()}))}).to_string();
    let status = |host, token: &str| {
        api.curl(
            host,
            "signing",
            &["-H", JSON, "-H", &format!("Authorization: Bearer {token}"), "-d", &request],
        )
        .status
    };
    assert_eq!(
        [
            status(2, "a-token-of-some-length"),
            status(2, "another"),
            status(3, "a-token-of-some-length")
        ],
        [200, 401, 403]
    );
}

#[test]
fn valid_claims_hold_only_what_the_signer_may_say() {
    let api = Api::start("rcd.third_party = [{ iss = 'Zorin' }]");
    let lab = &api.lab;
    let claims_of = |tokens: &[&str]| {
        let mut answer = api.verify(json!({"identityHeaders": tokens}));
        answer["verifyResults"][0]["verifyResult"]["validClaims"].take()
    };
    let delegate = lab.signer("d", lab.ca.delegating("1").unwrap().delegate(&[ORIG]).unwrap());
    let attesting = delegate.identity("shaken", &lab.shaken_claims(json!({})));
    assert_eq!(claims_of(&[&attesting]), lab.claims(json!({"origid": ORIGID})));
    let others = json!({"rph": {"auth": ["esnet.0"]}, "sph": "psap-callback", "div": {"tn": DEST}});
    let posing = delegate.identity("", &lab.claims(others));
    assert_eq!(claims_of(&[&posing]), lab.claims(json!({})));

    let zorin = lab.ca.issue(&callgate::lab::pki::Profile::new("Zorin", &["spc:7777"])).unwrap();
    let rich = json!({"iss": "Zorin", "rcd": {"nam": "Bank"}});
    let about = lab.signer("zorin", zorin).identity("rcd", &lab.claims(rich.clone()));
    let (a, c) = (lab.shaken(json!({})), lab.shaken(json!({"attest": "C"})));
    assert_eq!(claims_of(&[&about, &a])["rcd"], rich["rcd"]);
    for tokens in [&[about.as_str()][..], &[&about, &c], &[&lab.shaken(rich)]] {
        let claims = claims_of(tokens);
        assert_eq!(json!([claims["orig"]["tn"], claims["rcd"]]), json!([ORIG, null]));
    }
}

#[test]
fn valid_claims_lack_what_their_digests_do_not_bear_out() {
    use callgate::cert::Constraints;
    use callgate::lab::pki::Profile;

    let api = Api::start("");
    let lab = &api.lab;
    let fixed = json!({"/nam": sha256("\"Clinic\""), "/jcd/1/2/3": sha256(LOGO)});
    let permitted = vec![("rcdi".into(), vec![fixed.to_string()])];
    let constraints = Some(Constraints { permitted, ..Constraints::default() });
    let profile = Profile { constraints, ..Profile::new("Clinic", &[ORIG]) };
    let delegate = lab.signer("d", lab.ca.delegating("1").unwrap().issue(&profile).unwrap());
    let proven = |rich: Value| {
        let token = delegate.identity("rcd", &lab.claims(rich));
        let mut answer = api.verify(json!({"identityHeaders": [token]}));
        answer["verifyResults"][0]["verifyResult"]["validClaims"]["rcd"].take()
    };
    let url = "https://clinic.example/logo.png";
    let logo = |uri: &str| json!(["logo", {}, "uri", uri]);
    let honest = json!({"nam": "Clinic", "jcd": card("Clinic", &[logo(url)])});
    assert_eq!(proven(json!({"rcd": honest, "rcdi": fixed})), honest);
    assert_eq!(proven(json!({"rcd": {"nam": "Bank"}})), json!({}));
    for rcd in [
        json!({"nam": "Bank", "icn": url, "jcl": url}),
        json!({"jcd": card("Bank", &[logo(url)])}),
        json!({"jcd": card("Clinic", &[logo(url), logo(url)])}),
        json!({"jcd": card("Clinic", &[logo("data:image/png;base64,AAAA")])}),
    ] {
        assert_eq!(proven(json!({"rcd": rcd, "rcdi": fixed})), json!({}), "{rcd}");
    }
}
