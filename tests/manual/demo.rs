//! The README's first command.

use std::process::Command;

use crate::support::{BINARY, Process, Rig, eventually};

#[test]
fn the_demo_needs_nothing_and_leaves_nothing() {
    let rig = Rig::new();
    let mut demo = Command::new(BINARY);
    let output = demo
        .arg("demo")
        .current_dir(rig.dir())
        .env_clear()
        .env("TMPDIR", rig.dir())
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{said}");
    for part in [
        "verstat=TN-Validation-Passed",
        "TN-Validation-Failed",
        "purpose=icon",
        "608 Rejected",
        "callee-passport",
    ] {
        assert!(said.contains(part), "{part} is not in {said}");
    }
    assert_eq!(std::fs::read_dir(rig.dir()).unwrap().count(), 0);
}

#[test]
fn the_served_demo_takes_the_sipp_command_that_it_prints_and_shows_the_call() {
    let rig = Rig::new();
    let mut command = Command::new(BINARY);
    let mut demo = Process::spawn(
        command.args(["demo", "--serve"]).env("TMPDIR", rig.dir()),
        &rig.dir().join("demo.log"),
    );
    let said =
        eventually("the demo to serve", || Some(demo.log()).filter(|said| said.contains("Ctrl-C")));
    let words: Vec<_> =
        said.lines().find(|line| line.starts_with("  sipp ")).unwrap().split_whitespace().collect();
    let mut sipp = Command::new(words[0]);
    let mut sipp =
        Process::spawn(sipp.args(&words[1..]).current_dir(rig.dir()), &rig.dir().join("sipp.log"));
    assert!(sipp.wait().success());
    assert!(demo.log()[said.len()..].contains("verstat=TN-Validation-Passed"));

    let console =
        said.lines().rfind(|line| line.contains("console: ")).unwrap().rsplit(' ').next().unwrap();
    let call_id = format!("1-{}@", sipp.id());
    let search = |query: &str| {
        let url = format!("{console}calls?q={query}");
        let page = Command::new("curl").args(["-sSL", "--noproxy", "*", &url]).output().unwrap();
        String::from_utf8(page.stdout).unwrap()
    };
    eventually("the call in the console", || {
        search(&call_id).contains("href=\"/calls/").then_some(())
    });
    // The impostor's dossier is sound, and the fault lies in a credential under it.
    let impostor = search("5550143");
    assert!(impostor.contains("…: the brand is that of "), "{impostor}");
    demo.signal("INT");
    assert!(demo.wait().success());
}
