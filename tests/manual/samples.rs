//! Each sample loads, given the files that it names.

use std::fs;

use callgate::lab::pki::{Authority, WebCa};
use jiff::{SignedDuration, Timestamp};

use crate::files;
use crate::support::{Rig, two_peers};

#[test]
fn every_sample_passes_check_with_no_warning() {
    let rig = Rig::new();
    let (root, web) = (Authority::root("Root").unwrap(), WebCa::new().unwrap());
    let (signer, tls) = (root.shaken("1234").unwrap(), web.issue(&["edge.example.net"]).unwrap());
    let crl = root.crl(&[], Timestamp::now() + SignedDuration::from_hours(24)).unwrap();
    for (name, content) in [
        ("sti-roots.pem", root.root_pem()),
        ("sti.key", &signer.key_pem),
        ("sti.crl", &crl),
        ("carrier-ca.pem", web.root_pem()),
        ("tls.pem", &tls.chain_pem),
        ("tls.key", &tls.key_pem),
        ("our-numbers.csv", "+120255501*"),
        ("blocked.csv", "+12025550166"),
        ("brands.csv", "number,name\n+12025550101,Example Clinic"),
        ("bakery.password", "open sesame"),
        ("api.token", "0123456789abcdef0123456789abcdef"),
    ] {
        rig.write(name, content);
    }
    let samples = [files("conf", ".toml"), files("scripts", ".toml")].concat();
    assert!(samples.len() >= 5);
    for sample in samples {
        let text = fs::read_to_string(&sample).unwrap();
        assert!(text.contains("state_dir = \"/var/lib/callgate\""), "{}", sample.display());
        // `check` warns of folders and of a media address that this machine does not have.
        let text = text.replace("\"/var/", "\"var/");
        rig.write("sample.toml", text.replace("media_address = \"10.", "media_address = \"127."));
        let output = rig.callgate(&["check", "--config", "sample.toml"]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.is_empty(), "{}: {said}", sample.display());
    }
}

#[test]
fn check_warns_of_each_place_that_cannot_be_written_and_leaves_nothing() {
    let rig = Rig::new();
    let warnings = |folder: &str| {
        let outputs = format!("[records]\npath = '{folder}/log/calls.jsonl'");
        let settings = two_peers("", "", &outputs);
        rig.settings("edge", &format!("state_dir = '{folder}/state'\n{settings}"));
        let output = rig.callgate(&["check", "--config", "edge.toml"]);
        assert!(output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert_eq!(warnings("new"), "");
    assert_eq!(fs::read_dir(rig.dir()).unwrap().count(), 1);
    // Not even root can make a folder in a file.
    let said = warnings("edge.toml");
    assert!(said.starts_with("warning: edge.toml:1: state_dir: this user cannot write"), "{said}");
    assert!(said.contains("records.path: this user cannot write"), "{said}");
    assert_eq!(said.matches("warning:").count(), 2, "{said}");
}
