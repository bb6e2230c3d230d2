//! The daemon's vCons, as the working group's schema and another implementation judge them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use callgate::lab::vvp::Profile;
use callgate::sip::{Message, Name};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::calls::{Site, identity};
use crate::court::profile;
use crate::support::{CALLEE, CALLER, eventually, header};

/// The library follows an earlier draft, in which every dialog has media.
const NO_MEDIA: &str = "Dialog 0 has invalid mimetype: missing";

/// A call that was placed, and what its vCon must say.
struct Call {
    invite: Message,
    by_caller: &'static str,
    by_callee: &'static str,
    disposition: Option<&'static str>,
}

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn run_python(script: &str, files: &[PathBuf]) -> Vec<Value> {
    let output = Command::new("python3").arg(project(script)).args(files).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn read_by_library(files: &[PathBuf]) -> Vec<Value> {
    run_python("tests/vvp/read_vcons.py", files)
}

/// For each file, the places that break the schema, each with the keyword that it breaks.
fn schema_faults(files: &[PathBuf]) -> Vec<Value> {
    let installed = project("target/vcon_json_schema.json");
    run_python("tests/vvp/validate_vcons.py", &[&[installed], files].concat())
}

/// A copy of a vCon with one value replaced.
fn spoil(site: &Site, good: &Path, pointer: &str, value: Value) -> PathBuf {
    let mut vcon: Value = serde_json::from_slice(&fs::read(good).unwrap()).unwrap();
    *vcon.pointer_mut(pointer).unwrap() = value;
    site.rig.write(&format!("spoiled{}", pointer.replace('/', "-")), vcon.to_string())
}

fn written(site: &Site, count: usize) -> Vec<PathBuf> {
    eventually("a vCon for each call", || {
        let entries = fs::read_dir(site.rig.dir().join("vcons")).ok()?;
        let paths = entries.map(|entry| entry.unwrap().path());
        let files: Vec<_> = paths.filter(|path| path.extension().is_some()).collect();
        (files.len() == count).then_some(files)
    })
}

/// The calls, and their vCons in no order.
fn place_each_kind_of_call(site: &Site) -> ([Call; 9], Vec<PathBuf>) {
    let [clinic, mut unreachable] = [(); 2].map(|()| site.world.organization(&profile()));
    unreachable.evd = unreachable.evd.replace("/dossiers/", "/gone/");
    let pharmacy = site.world.organization(&Profile::new("Example Pharmacy", CALLEE));
    let signer = pharmacy.signer_settings(site.rig.dir(), "pharmacy").unwrap();
    let route = "chain = ['verify', 'callee-passport']\n[vvp]\nvcon_dir = 'vcons'\n";
    let _edge = site.edge(("vvp.invalid = 'reject'", ""), &[route, &signer].concat());
    let (caller, callee, edge) = (site.rig.phone(2), site.rig.phone(3), site.rig.sip(1));
    let signed = |identity: String| site.invite(&[&identity]);
    let forged = clinic.identity("+12025550188", CALLEE, Timestamp::now());
    let mut odd = caller.line.invite(edge, "zo%C3%AB", "o'brien");
    odd.set(Name::From, &b"\"Zo\xeb \\\"\xe2\x80\xae\" <sip:zo%C3%AB@[2001:db8::1]>;tag=1"[..]);
    odd.set(Name::CallId, "\"a\\b\"{<>}");

    // The callee's status, the caller's verdict, the callee's, and the dialog's disposition.
    let calls: [(Message, u16, &str, &str, Option<&str>); 9] = [
        (signed(identity(&clinic)), 200, "valid", "signed", None),
        (signed(identity(&unreachable)), 200, "undecidable", "signed", None),
        (signed(forged), 200, "invalid", "unverified", Some("failed")),
        (caller.line.invite(edge, CALLER, "+12025550177"), 200, "absent", "unverified", None),
        (caller.line.invite(edge, CALLER, "911"), 200, "absent", "unverified", None),
        (odd, 200, "absent", "unverified", None),
        (signed(identity(&clinic)), 486, "valid", "unverified", Some("busy")),
        (site.invite(&[]), 480, "absent", "unverified", Some("no-answer")),
        (site.invite(&[]), 608, "absent", "unverified", Some("failed")),
    ];
    for (invite, status, ..) in &calls {
        let respond = |invite: &Message| vec![callee.line.response(invite, *status)];
        caller.call_with(edge, invite, &callee, respond).unwrap();
    }
    let files = written(site, calls.len());
    let calls = calls.map(|(invite, _, by_caller, by_callee, disposition)| Call {
        invite,
        by_caller,
        by_callee,
        disposition,
    });
    (calls, files)
}

#[test]
fn the_vcon_of_each_kind_of_call_validates_against_the_working_groups_schema() {
    let site = Site::new();
    let (calls, files) = place_each_kind_of_call(&site);
    assert_eq!(schema_faults(&files), vec![json!([]); calls.len()]);

    let faults = [
        ("/vcon", json!("0.3.0"), "$.vcon const"),
        ("/uuid", json!("0123"), "$.uuid format"),
        ("/created_at", json!("2026-01-02T03:04:05"), "$.created_at format"),
        ("/parties/0", json!({"stir": null}), "$.parties[0].stir type"),
        ("/dialog/0/start", Value::Null, "$.dialog[0].start type"),
        ("/dialog/0/type", json!("call"), "$.dialog[0].type enum"),
        ("/analysis/0", json!({"type": "report"}), "$.analysis[0] required"),
    ];
    let spoiled = faults.clone().map(|(pointer, value, _)| spoil(&site, &files[0], pointer, value));
    assert_eq!(schema_faults(&spoiled), faults.map(|(.., fault)| json!([fault])));
}

#[test]
fn another_implementation_accepts_and_reads_the_vcon_of_each_kind_of_call() {
    let site = Site::new();
    let (calls, files) = place_each_kind_of_call(&site);
    let vcons = read_by_library(&files);
    for (vcon, file) in vcons.iter().zip(&files) {
        assert_eq!(vcon["objections"], json!([NO_MEDIA]), "{vcon}");
        assert_eq!(vcon["uuid"].as_str(), file.file_stem().unwrap().to_str());
    }
    for Call { invite, by_caller, by_callee, disposition } in &calls {
        let call_id = header(invite, Name::CallId);
        let vcon = vcons.iter().find(|vcon| vcon["report"]["body"]["call_id"] == call_id).unwrap();
        let (body, parties, dialog) = (&vcon["report"]["body"], &vcon["parties"], &vcon["dialog"]);
        assert_eq!(
            [&body["caller"]["verdict"], &body["callee"]["verdict"]],
            [by_caller, by_callee]
        );
        let identity = header(invite, Name::Identity);
        assert_eq!(parties[0]["stir"].as_str().unwrap_or(""), identity.split(';').next().unwrap());
        assert_eq!(parties[1]["stir"].is_string(), *by_callee == "signed");
        assert!(parties[0]["tel"] == CALLER || parties[0]["sip"] == "sip:zo%C3%AB@[2001:db8::1]");
        assert_eq!(dialog[0]["disposition"].as_str(), *disposition);
        assert_eq!(dialog[0]["type"], disposition.map_or("recording", |_| "incomplete"));
    }

    // That the library objects to nothing else counts only if it can.
    let faults = [
        ("/dialog/0/start", json!("at noon or so")),
        ("/dialog/0/parties", json!([0, 2])),
        ("/analysis/0/dialog", json!(1)),
        ("/analysis/0/encoding", json!("JSON")),
        ("/analysis/0", json!({"type": "report"})),
    ];
    let spoiled = faults.map(|(pointer, value)| spoil(&site, &files[0], pointer, value));
    for vcon in read_by_library(&spoiled) {
        assert!(vcon["objections"].as_array().unwrap().len() > 1, "{vcon}");
    }
}
