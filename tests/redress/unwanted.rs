//! Learning from 607, and the operator's commands for it.

use std::process::Command;

use callgate::sip::{Message, Name};
use serde_json::Value;

use crate::lab::{Lab, More, assert_has, printed};
use crate::support::{CALLEE, CALLER, Process, await_listener, eventually};

const OTHERS: [&str; 3] = ["+12025550103", "+12025550104", "+12025550105"];

fn command(lab: &Lab, arguments: &[&str], status: i32) -> String {
    printed(
        &lab.rig.callgate(&[&["unwanted"], arguments, &["--config", "edge.toml"]].concat()),
        status,
    )
}

fn reports(lab: &Lab) -> Vec<String> {
    let listed: Vec<Value> = serde_json::from_str(&command(lab, &["list", "--json"], 0)).unwrap();
    let words = |report: &Value| {
        ["caller", "callee", "weight"].map(|key| report[key].as_str().unwrap().to_owned())
    };
    listed.iter().map(|report| words(report).join(" ")).collect()
}

/// The call is answered, and one end hangs up with a Reason of 607.
fn end_as_unwanted(lab: &Lab, invite: &Message, by_callee: bool) {
    let (caller, callee, at) = (&lab.caller, &lab.callee, lab.rig.sip(1));
    caller.send(at, invite).unwrap();
    let is_call = |m: &Message| m.method() == "INVITE" && m.call_id() == invite.call_id();
    let received = callee.expect(is_call).unwrap().0;
    let answer = callee.line.response(&received, 200);
    callee.send(at, &answer).unwrap();
    let answered = caller.expect(|m| is_call(m) && m.status() == Some(200)).unwrap().0;
    caller.send(at, &caller.line.after_answer(&answered, "ACK", 1)).unwrap();
    let (mut bye, from, to) = match by_callee {
        true => (callee.line.after_answering(&received, &answer, "BYE", 1), callee, caller),
        false => (caller.line.after_answer(&answered, "BYE", 2), caller, callee),
    };
    bye.push(Name::Reason, "SIP;cause=607;text=\"Unwanted\"");
    from.send(at, &bye).unwrap();
    let passed_on = to.expect(|m| m.method() == "BYE" && m.is_request()).unwrap().0;
    to.send(at, &to.line.response(&passed_on, 200)).unwrap();
}

#[test]
fn a_verified_caller_is_blocked_for_the_callee_until_the_report_is_removed() {
    let lab = Lab::new();
    let mut edge = lab.screening("unwanted.block_for_callee = true");
    let status = |to| lab.status(&lab.signed(CALLER, to, "A"));
    lab.refused(&lab.forged(CALLER), 607, None);
    lab.refused(&lab.signed(CALLER, CALLEE, "A"), 608, Some((Name::Reason, "SIP;cause=607")));
    assert_eq!(
        (status(CALLEE), reports(&lab)),
        (200, vec![format!("{CALLER} {CALLEE} unverified")])
    );

    lab.refused(&lab.signed(CALLER, CALLEE, "A"), 603, Some((Name::Reason, "SIP;cause=607")));
    assert_eq!((status(CALLEE), status(OTHERS[0])), (608, 200));
    edge.stop();
    let _edge = lab.screening("unwanted.block_for_callee = true");
    assert_eq!(status(CALLEE), 608);

    assert_has(&command(&lab, &["list", "--callee", CALLEE], 0), &["attested", "reports: 2"]);
    command(&lab, &["remove"], 2);
    command(&lab, &["remove", "--caller", OTHERS[0]], 1);
    assert_has(&command(&lab, &["remove", "--caller", "(202) 555-0101"], 0), &["removed: 2"]);
    assert_eq!((status(CALLEE), reports(&lab)), (200, vec![]));
}

#[test]
fn enough_different_callees_block_a_caller_for_all() {
    let lab = Lab::new();
    let _edge = lab.screening("unwanted.block_for_all_after = 2");
    let status = || lab.status(&lab.signed(CALLER, OTHERS[2], "A"));
    for (to, level) in [(CALLEE, "A"), (CALLEE, "A"), (OTHERS[0], "C")] {
        assert!(lab.refused(&lab.signed(CALLER, to, level), 607, None).received.is_some());
    }
    assert_eq!(status(), 200);
    lab.refused(&lab.signed(CALLER, OTHERS[1], "A"), 607, None);
    eventually("the block", || (status() == 608).then_some(()));
    command(&lab, &["remove", "--callee", CALLEE], 0);
    assert_eq!(status(), 200);
}

#[test]
fn a_replayed_token_earns_its_owner_no_block() {
    let lab = Lab::new();
    let _edge = lab.screening("unwanted.block_for_callee = true");
    let mut replay = lab.invite(CALLER, CALLEE);
    let genuine = lab.signed(CALLER, CALLEE, "A");
    replay.copy_from(&genuine, Name::Identity);
    assert_eq!(lab.status(&genuine), 200);
    lab.refused(&replay, 607, None);
    assert_eq!(reports(&lab), [format!("{CALLER} {CALLEE} unverified")]);
}

#[test]
fn a_token_counts_for_all_only_at_the_callee_that_it_names() {
    let lab = Lab::new();
    let _edge = lab.screening("unwanted.block_for_all_after = 2");
    for (target, signed_for, to) in [(OTHERS[0], CALLEE, CALLEE), (OTHERS[1], OTHERS[1], "alice")] {
        let mut invite = lab.signed(CALLER, signed_for, "A");
        invite.set_uri(&format!("sip:{target}@{};user=phone", lab.rig.sip(1)));
        invite.set(Name::To, format!("<sip:{to}@example.net>"));
        lab.refused(&invite, 607, None);
    }
    let wanted =
        [format!("{CALLER} {} verified", OTHERS[0]), format!("{CALLER} {} attested", OTHERS[1])];
    assert_eq!(reports(&lab), wanted);
}

#[test]
fn a_trusted_peers_verstat_counts_for_all_only_with_attestation_a() {
    let lab = Lab::new();
    let _edge =
        lab.rig.edge("edge", &lab.settings(More { peer: "trusted = true", ..More::default() }));
    for (to, attest) in [(CALLEE, None), (OTHERS[0], Some("A"))] {
        let mut invite = lab.invite(CALLER, to);
        invite.set(Name::PAssertedIdentity, format!("<tel:{CALLER};verstat=TN-Validation-Passed>"));
        attest.iter().for_each(|level| invite.push(Name::AttestationInfo, level));
        lab.refused(&invite, 607, None);
    }
    let wanted =
        [format!("{CALLER} {CALLEE} verified"), format!("{CALLER} {} attested", OTHERS[0])];
    assert_eq!(reports(&lab), wanted);
}

#[test]
fn another_node_knows_the_report_and_serves_the_card() {
    let lab = Lab::new();
    let mut redis = Command::new("redis-server");
    redis.args(["--bind", &lab.rig.fill("NET.8"), "--protected-mode", "no", "--save", ""]);
    let _redis = Process::spawn(redis.current_dir(lab.rig.dir()), &lab.rig.dir().join("redis.log"));
    await_listener(lab.rig.block.address(8, 6379));
    let screen = "unwanted.block_for_callee = true\n[store]\nredis = 'redis://NET.8:6379'";
    let settings = lab.settings(More { screen, ..More::default() });
    let _first = lab.rig.edge("edge", &settings);
    let _second =
        lab.rig.edge("second", &settings.replace("address = \"NET.1", "address = \"NET.11"));
    lab.refused(&lab.signed(CALLER, CALLEE, "A"), 607, None);
    eventually("the block", || {
        let placed =
            lab.caller.call(lab.rig.sip(11), &lab.signed(CALLER, CALLEE, "A"), &lab.callee);
        (placed.unwrap().response.status() == Some(608)).then_some(())
    });
    lab.rig.write("card.jws", lab.get("http://NET.11:8180/redress/card"));
    let shown = printed(&lab.rig.callgate(&["explain", "card.jws", "--config", "edge.toml"]), 0);
    assert_has(&shown, &["appeal to: Example Call Desk"]);
}

#[test]
fn a_607_in_a_bye_counts_only_from_the_callee() {
    for route in ["mode = 'proxy'", "mode = 'b2bua'"] {
        let lab = Lab::new();
        let screen = "unwanted.block_for_callee = true";
        let _edge = lab.edge(More { route, screen, ..More::default() });
        for (by_callee, next_status) in [(false, 200), (true, 608)] {
            // The BYE will not show the number of a private caller.
            let mut invite = lab.signed(CALLER, CALLEE, "A");
            invite.set(Name::From, format!("<sip:anonymous@anonymous.invalid>;tag={by_callee}"));
            invite.push(Name::PAssertedIdentity, format!("<tel:{CALLER}>"));
            end_as_unwanted(&lab, &invite, by_callee);
            assert_eq!(lab.status(&lab.signed(CALLER, CALLEE, "A")), next_status, "{route}");
        }
    }
}

#[test]
fn a_psap_callback_is_reported_neither_by_a_response_nor_by_a_bye() {
    let lab = Lab::new();
    let _edge = lab.screening("");
    let callback = || {
        let mut invite = lab.invite(CALLER, CALLEE);
        invite.push(Name::Priority, "psap-callback");
        invite
    };
    lab.refused(&callback(), 607, None);
    end_as_unwanted(&lab, &callback(), true);
    assert_eq!(reports(&lab), Vec::<String>::new());
}
