//! The life of the process: a crash, a reload, a stop, and faults in its settings.

use callgate::sip::Message;

use crate::support::{CALLEE, CALLER, Rig, Sipp, eventually, two_peers};
use crate::{MODES, PROXY};

#[test]
fn a_proxied_call_survives_kill_9() {
    let rig = Rig::new();
    // With no route from the callee, only the Record-Route token can carry its BYE.
    let one_way = two_peers("", "", PROXY).replace("[[route]]\nfrom = \"b\"\nto = \"a\"", "");
    let mut edge = rig.edge("edge", &one_way);
    let (caller, callee, address) = (rig.phone(2), rig.phone(3), rig.sip(1));
    let ok = |request: &Message| vec![callee.line.response(request, 200)];
    let call = caller
        .transact(address, &caller.line.invite(address, CALLER, CALLEE), &callee, ok)
        .unwrap();
    edge.crash_and_restart();
    let bye = callee.line.after_answering(&call.received.unwrap(), &call.response, "BYE", 1);
    let ended = callee
        .transact(address, &bye, &caller, |bye| vec![caller.line.response(bye, 200)])
        .unwrap();
    assert_eq!((ended.received.is_some(), ended.response.status()), (true, Some(200)));
}

#[test]
fn reloads_under_load_lose_no_call() {
    for mode in MODES {
        let rig = Rig::new();
        let mut edge = rig.edge("edge", &two_peers("", "", mode));
        let callee = Sipp::callee(&rig, 3, "callee", 200, &["-t", "t1"]);
        let settings = |round: u32| {
            two_peers(
                &format!("max_calls = {}", 1000 + round),
                "targets = [\"sip:NET.3;transport=tcp\"]",
                // A busy test machine is not the overload that this test is about.
                &format!("{mode}\n[edge]\nshed_after = \"1m\""),
            )
        };
        rig.settings("edge", &settings(0));
        assert!(edge.reload());
        let mut caller = Sipp::caller(
            &rig,
            2,
            rig.sip(1),
            "caller",
            200,
            &["-r", "100", "-d", "300", "-t", "t1"],
        );
        let mut rounds = 0;
        eventually("the calls to end", || {
            rounds += 1;
            let is_good = rounds % 3 > 0;
            rig.settings("edge", &if is_good { settings(rounds) } else { "nonsense".into() });
            assert_eq!(edge.reload(), is_good);
            caller.process.has_ended().filter(|_| rounds > 3)
        });
        caller.finish();
        callee.finish();
    }
}

#[test]
fn a_reload_applies_at_once_and_a_bad_file_says_why() {
    let rig = Rig::new();
    let mut edge = rig.edge("edge", &two_peers("", "", PROXY));
    let (caller, callee) = (rig.phone(7), rig.phone(3));
    let call = || {
        caller
            .call(rig.sip(1), &caller.line.invite(rig.sip(1), CALLER, CALLEE), &callee)
            .unwrap()
            .response
            .status()
    };
    assert_eq!(call(), Some(403));
    let good = two_peers("sources = [\"NET.7\"]", "", PROXY);
    rig.settings("edge", &good);
    assert!(edge.reload());
    for (bad, complaint) in [
        (good.replace("NET.7", "seven"), "edge.toml:11: peer.a.sources"),
        (good.replace("1:5060", "1:5070"), "restart callgate"),
    ] {
        rig.settings("edge", &bad);
        assert!(!edge.reload());
        edge.logged(complaint);
        assert_eq!(call(), Some(200));
    }
}

#[test]
fn sigterm_refuses_new_calls_and_lets_a_ringing_one_be_answered() {
    let rig = Rig::new();
    let mut edge = rig.edge("edge", &two_peers("", "", "[edge]\ndrain_timeout = \"10m\""));
    let (caller, callee, address) = (rig.phone(2), rig.phone(3), rig.sip(1));
    caller.send(address, &caller.line.invite(address, CALLER, CALLEE)).unwrap();
    let (ringing, _) = callee.expect(Message::is_request).unwrap();
    callee.send(address, &callee.line.response(&ringing, 180)).unwrap();
    edge.process.signal("TERM");
    eventually("a refusal", || {
        let placed =
            caller.call(address, &caller.line.invite(address, CALLER, CALLEE), &callee).unwrap();
        (placed.response.status() == Some(503)).then_some(())
    });
    callee.send(address, &callee.line.response(&ringing, 200)).unwrap();
    caller
        .expect(|response| {
            response.status() == Some(200) && response.call_id() == ringing.call_id()
        })
        .unwrap();
    assert!(edge.process.wait().success());
}

#[test]
fn check_gives_the_file_the_line_and_a_remedy() {
    let rig = Rig::new();
    let good = two_peers("max_calls = 5", "", PROXY);
    rig.settings("good", &good);
    assert!(rig.callgate(&["check", "--config", "good.toml"]).status.success());
    assert!(!rig.dir().join("good-state").exists());
    for (from, to, complaint) in [
        ("max_calls = 5", "max_cals = 5", "unknown field `max_cals`"),
        ("max_calls = 5", "max_calls = “5”", "plain quotes"),
        ("max_calls = 5", "probe_interval = 5", "with its unit"),
        ("max_calls = 5", "strip_headers = [\"C*\"]", "cannot be stripped"),
        ("max_calls = 5", "digest = { username = \"u\", password = 987654 }", "text in quotes"),
        ("max_calls = 5", "interface = \"inside\"", "no listener has interface"),
        ("[\"NET.3\"]", "[\"NET.2/32\"]", "belongs to peer \"a\" too"),
        ("sip:NET.3;transport=udp", "NET.3:5060", "is not a SIP URI"),
        ("sip:NET.3;transport=udp", "sips:NET.3", "no listener can send"),
        ("to = \"b\"", "to = \"c\"", "there is no peer \"c\""),
        (PROXY, "called = \"London\"", "is not a prefix"),
        (PROXY, "chain = [\"sing\"]", "unknown variant `sing`"),
        (PROXY, "replace_call_id = true", "only a B2BUA"),
    ] {
        let text = std::fs::read_to_string(rig.settings("bad", &good.replace(from, to))).unwrap();
        let line = 1 + text.lines().position(|line| line.contains(&rig.fill(to))).unwrap();
        let output = rig.callgate(&["check", "--config", "bad.toml"]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{to}");
        let is_clear = [&format!("bad.toml:{line}: "), complaint, "remedy: "]
            .iter()
            .all(|part| said.contains(part));
        assert!(is_clear && !said.contains("987654"), "{to}: {said}");
    }
    assert_eq!(rig.callgate(&["check"]).status.code(), Some(2));
}

#[test]
fn settings_are_read_as_windows_saves_them_and_an_empty_file_is_refused() {
    let rig = Rig::new();
    let text =
        format!("\u{feff}# Zoë's\n{}", rig.fill(&two_peers("", "", PROXY))).replace('\n', "\r\n");
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let cr = text.replace('\n', "");
    for (bytes, is_good) in
        [(text.as_bytes(), true), (&utf16, true), (cr.as_bytes(), true), (b"\r\n", false)]
    {
        rig.write("saved.toml", bytes);
        let said = rig.callgate(&["check", "--config", "saved.toml"]).stdout;
        assert_eq!(String::from_utf8_lossy(&said).contains("peers: 2, routes: 2"), is_good);
    }
}

#[test]
fn a_setting_in_another_code_page_is_refused_and_a_comment_is_not() {
    let rig = Rig::new();
    let check = |name: &str, encoding: &'static encoding_rs::Encoding| {
        let desk = format!("# {name}\n[redress]\nemail = 'desk@example.net'\nname = '{name}'\n");
        let text = desk + &rig.fill(&two_peers("", "", PROXY));
        [text.replace(&format!("'{name}'"), "'Desk'"), text].map(|text| {
            rig.write("saved.toml", encoding.encode(&text).0);
            String::from_utf8(rig.callgate(&["check", "--config", "saved.toml"]).stderr).unwrap()
        })
    };
    assert!(!check("Zoë’s Café", encoding_rs::WINDOWS_1252).concat().contains("error"));
    let [in_comment, in_value] = check("Клиника", encoding_rs::WINDOWS_1251);
    assert!(!in_comment.contains("error"), "{in_comment}");
    assert!(in_value.contains("saved.toml:4: this value is garbled"), "{in_value}");

    rig.write("marked.toml", b"\xef\xbb\xbf[redress]\nname = 'Caf\xe9'\n");
    let marked = String::from_utf8(rig.callgate(&["check", "--config", "marked.toml"]).stderr);
    assert!(marked.unwrap().contains("marked.toml:2: this value is garbled"));
}
