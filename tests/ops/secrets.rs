//! No key, password or token reaches a log, a metric, a page, a record or an error.

use callgate::sip::Name;
use serde_json::json;

use crate::redis_server::RedisServer;
use crate::site::{Site, curl};
use crate::support::CALLER;

/// Every secret of these tests has it, but for the key.
const MARK: &str = "s3cr3t";

fn settings(site: &Site) -> String {
    site.rig.write("cluster.secret", MARK.repeat(8));
    let sections = format!(
        "mode = 'b2bua'\nchain = ['verify', 'screen', 'sign']\n{}\
         [log]\nlevel = 'debug'\n[cluster]\nsecret_file = 'cluster.secret'\n\
         [store]\nredis = 'redis://user:{MARK}@NET.8'\n\
         [hep]\naddress = 'NET.8:9060'\npassword = '{MARK}'\n\
         [api]\naddress = 'NET.1:8280'\nclients = ['127.0.0.0/8']\ntoken = '{MARK}'\n\
         [screen]\nresponse = '603+'\n[screen.analytics]\nurl = 'http://u:{MARK}@NET.9:1/?key={MARK}'\n\
         [redress]\nname = 'Desk'\nurl = 'https://example.net/redress'\n\
         [[rcd.third_party]]\niss = 'SHAKEN 1234'\ncertificate = 'sti.pem'\n\
         [rcd.source]\nurl = 'https://NET.9:1/{{orig}}?key={MARK}'\n\
         [peer.b.login]\nusername = 'edge'\npassword = '{MARK}'\n\
         [peer.c]\nside = 'uni'\n[peer.c.digest]\nusername = 'c'\npassword = '{MARK}'\n",
        site.sign_section()
    );
    site.settings(&sections)
        .replace("[admin]", &format!("[admin]\ntoken = '{MARK}'"))
        .replace("[verify]", &format!("[verify]\ncrls = ['https://NET.9:1/crl?key={MARK}']"))
}

#[track_caller]
fn assert_clean(site: &Site, text: &str) {
    let key = site.signer.key_pem.lines().filter(|line| !line.starts_with("-----"));
    for secret in key.filter(|line| line.len() > 16).chain([MARK]) {
        let leak = text.lines().find(|line| line.contains(secret));
        assert_eq!(leak, None);
    }
}

#[test]
fn a_running_edge_whose_services_all_fail_tells_no_secret() {
    let site = Site::new();
    // One that knows no AUTH quotes the command back.
    let _redis = RedisServer::start(site.rig.block.address(8, 6379), "rename-command AUTH \"\"");
    let mut edge = site.rig.edge("edge", &settings(&site));
    let mut invite = site.signed(CALLER, json!({}));
    invite.push(Name::Authorization, format!("Digest username=\"x\", response=\"{MARK}\""));
    site.recorded_call(&invite);
    site.plain_call();
    let api = format!("http://{}:8280/stir/v1/signing", site.rig.ip(1));
    let (status, mut told) = curl(&["--oauth2-bearer", &format!("{MARK}-wrong"), "-d", "{}", &api]);
    assert_eq!(status, 401);
    edge.logged("backend=redis");

    let get = |path: &str| {
        let (status, body) = curl(&["--oauth2-bearer", MARK, &(site.admin().0 + path)]);
        assert_eq!(status, 200, "{path}");
        body
    };
    let front = get("/");
    let calls: Vec<_> = front.match_indices("/calls/").map(|(at, _)| &front[at..at + 23]).collect();
    assert_eq!(calls.len(), 2);
    told.extend(calls.into_iter().chain(["/", "/metrics"]).map(get));
    assert!(told.contains("Authorization: (hidden)"));
    assert!(edge.reload());
    edge.stop();
    assert_clean(&site, &format!("{told}{}{:?}", edge.process.log(), site.records("calls.jsonl")));
}

#[test]
fn a_mistyped_secret_is_not_quoted_in_the_complaint() {
    let site = Site::new();
    let good = settings(&site);
    let check = |text: &str| {
        site.rig.settings("edge", text);
        let output = site.rig.callgate(&["check", "--config", "edge.toml"]);
        assert_clean(&site, &String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
        output.status.success()
    };
    assert!(check(&good));
    for line in good.lines().filter(|line| line.contains(MARK)) {
        let (key, value) = line.split_once(" = ").unwrap();
        let unquoted = value.replace('\'', "");
        for slip in [unquoted, format!("[[{value}]]"), format!("{value} x"), value[1..].to_owned()]
        {
            assert!(!check(&good.replace(line, &format!("{key} = {slip}"))), "{key} = {slip}");
        }
        check(&good.replace(line, &line.replace("://", ":/ /")));
    }
    let (key, cut) = (&site.signer.key_pem, site.signer.key_pem.len() - 60);
    assert!(!check(&good.replace("'sti.key'", &format!("'''{key}'''"))));
    assert!(!check(&good.replace("'sti.pem'", "'sti.key'")));
    site.rig.write("sti.key", &key[..cut]);
    assert!(!check(&good));
}

#[test]
fn a_secret_in_place_of_its_files_name_is_not_quoted() {
    const SEED: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8g";
    let site = Site::new();
    let aid = SEED.replace("AAEC", "EAAA").replace("Hh8g", "AAAA");
    let signer = format!(
        "[[vvp.signer]]\nnumbers = ['{CALLER}']\nkid = 'http://NET.9/oobi/{aid}'\n\
         evd = 'http://NET.9/{aid}.cesr'\nkey"
    );
    let bare_key: String =
        site.signer.key_pem.lines().filter(|line| !line.starts_with("-----")).collect();
    let complaint = |setting: &str, value: &str| {
        site.rig.settings("edge", &site.settings(&format!("{setting} = '{value}'")));
        let output = site.rig.callgate(&["check", "--config", "edge.toml"]);
        String::from_utf8(output.stderr).unwrap()
    };
    for (setting, secret) in [
        (signer.as_str(), SEED),
        ("chain = ['sign']\n[sign]\nx5u = 'https://NET.9/a'\nkey", &bare_key),
        ("[cluster]\nsecret_file", &"0123456789abcdef".repeat(4)),
    ] {
        let text = complaint(setting, secret);
        assert!(text.contains("(not a file's name)") && !text.contains(secret), "{text}");
        let name = "the-name-of-a-file-that-is-not-there";
        assert!(complaint(setting, name).contains(name));
    }
}
