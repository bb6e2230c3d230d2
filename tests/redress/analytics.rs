//! The contract with the analytics service.

use callgate::lab::web::{Reply, Server};
use callgate::sip::Name;
use serde_json::{Value, json};

use crate::lab::{BLOCKED, Lab, More, assert_has};
use crate::support::{CALLEE, CALLER, eventually, header};

fn service(lab: &Lab, more: &str) -> (Server, String) {
    let server = Server::http(lab.rig.block.address(8, 8080)).unwrap();
    let url = server.put("/v1", "application/json", r#"{"action":"allow","score":3}"#);
    lab.rig.write("token", "s3cret\r\n");
    (server, format!("[screen.analytics]\nurl = '{url}'\ntoken_file = 'token'\n{more}"))
}

#[test]
fn the_service_is_asked_about_a_call_and_told_of_a_607() {
    let lab = Lab::new();
    let (server, settings) = service(&lab, "deadline = '30s'");
    let edge = lab.screening(&settings);
    let invite = lab.signed(CALLER, CALLEE, "B");
    assert_eq!(lab.refused(&invite, 607, None).response.status(), Some(607));
    let requests =
        eventually("the report", || Some(server.received("/v1")).filter(|r| r.len() == 2));
    for (request, event) in requests.iter().zip(["screen", "unwanted"]) {
        assert_eq!(request.headers["authorization"], "Bearer s3cret");
        let body: Value = serde_json::from_slice(&request.body).unwrap();
        let time: jiff::Timestamp = body["time"].as_str().unwrap().parse().unwrap();
        let expected = json!({
            "version": 1, "event": event, "time": time, "call_id": header(&invite, Name::CallId),
            "method": "INVITE", "peer": "a", "source": lab.rig.ip(2), "caller": CALLER,
            "callee": CALLEE, "verdict": "passed", "attestation": "B", "spc": "1234",
            "origid": "123e4567-e89b-12d3-a456-426655440000",
        });
        assert_eq!(body, expected);
    }

    server.put("/v1", "application/json", r#"{"action":"block","reason":"bursts"}"#);
    let calls = [(CALLER, CALLEE), (CALLER, "911"), (BLOCKED, CALLEE)];
    assert_eq!(calls.map(|(from, to)| lab.status(&lab.invite(from, to))), [608, 200, 608]);
    assert_eq!(server.hits("/v1"), 3, "an emergency or a list needs no advice");
    assert_has(&edge.logged("analytics"), &["608"]);
    assert!(!edge.process.log().contains("s3cret"));
}

#[test]
fn a_failing_service_lets_calls_pass_unless_the_operator_chose_otherwise() {
    let lab = Lab::new();
    let (server, settings) = service(&lab, "deadline = '300ms'\n");
    let mut edge = lab.screening(&settings);
    for (choice, status) in [("", 200), ("on_failure = 'block'", 608)] {
        let screen = &format!("{settings}{choice}");
        lab.rig.settings("edge", &lab.settings(More { screen, ..More::default() }));
        assert!(edge.reload());
        let json = |body: &str| Reply::ok("application/json", body);
        let large = format!(r#"{{"action":"allow","reason":"{}"}}"#, "a".repeat(64 << 10));
        for reply in
            [Reply::hang(), Reply::status(500), json("{\"action\":\"maybe\"}"), json(&large)]
        {
            server.set("/v1", reply);
            assert_eq!(lab.status(&lab.invite(CALLER, CALLEE)), status, "{choice}");
        }
    }
}

#[test]
fn the_service_is_asked_though_a_certificate_host_used_up_the_deadline() {
    let mut lab = Lab::new();
    let (server, screen) = service(&lab, "");
    server.put("/v1", "application/json", r#"{"action":"block"}"#);
    let settings = lab.settings(More { screen: &screen, ..More::default() });
    let _edge = lab.rig.edge("edge", &settings.replace("\"30s\"", "\"300ms\""));
    // A loaded machine may miss the reserve. Each try has a new URL, as failures are remembered.
    let mut tries = 0;
    eventually("the block", || {
        tries += 1;
        lab.x5u = lab.web.set(&format!("/slow{tries}.pem"), Reply::hang());
        (lab.status(&lab.signed(CALLER, CALLEE, "A")) == 608).then_some(())
    });
}
