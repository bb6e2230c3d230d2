//! Tokens and digests that a vendor and the RFCs published. No URL in them is contacted.

use std::fs;

use callgate::input::pem::{Contents, Kind as Pem};
use callgate::jose::{Jws, VerifyingKey};
use callgate::sip::Name;
use callgate::stir::rcd::Digest;
use callgate::stir::{Identity, Passport, Reason};
use serde_json::{Value, json};

use crate::lab::*;
use crate::support::corpus;

fn read(name: &str) -> Value {
    serde_json::from_slice(&fs::read(corpus().join(name)).unwrap()).unwrap()
}

fn is_signed_by(token: &str, pem: &Value) -> bool {
    let contents = Contents::parse(pem.as_str().unwrap().as_bytes()).unwrap();
    let key = VerifyingKey::from_bytes(contents.all(Pem::PublicKey).next().unwrap()).unwrap();
    let jws = Jws::split(token).unwrap();
    jws.decode_signature()
        .is_ok_and(|bytes| key.verify(jws.signing_input.as_bytes(), &bytes).is_ok())
}

fn signers<'a>(token: &str, keys: &'a Value) -> Vec<&'a String> {
    keys.as_object()
        .unwrap()
        .iter()
        .filter(|(_, pem)| is_signed_by(token, pem))
        .map(|(name, _)| name)
        .collect()
}

#[test]
#[ignore = "needs the corpus"]
fn a_vendors_tokens_give_the_listed_results() {
    let file = read("passports/neustar-vendor-examples.json");
    let entries = file["identities"].as_array().unwrap();
    assert_eq!(entries.len(), 44);
    for (index, entry) in entries.iter().enumerate() {
        let identity = Identity::parse(entry["identity"].as_str().unwrap().as_bytes());
        let wanted = match index {
            15 | 24 | 25 | 33 | 34 | 43 => Err(Reason::HeaderMismatch),
            5 => Err(Reason::BadClaim),
            _ => Ok(entry["claims"].clone()),
        };
        let read = Passport::read(&identity).map(|passport| passport.claims().clone().into());
        assert_eq!(read.map_err(|fault| fault.reason), wanted, "entry {index}");
        assert_eq!(
            json!(signers(&identity.token, &file["recovered_public_keys"])),
            entry["verifies_with"]
        );
    }
}

#[test]
#[ignore = "needs the corpus"]
fn the_rfcs_tokens_give_the_listed_results() {
    let file = read("passports/rfc-examples.json");
    let entries = file["tokens"].as_array().unwrap();
    assert_eq!(entries.len(), 9);
    for entry in entries {
        assert_eq!(
            json!(signers(entry["token"].as_str().unwrap(), &file["public_keys"])),
            entry["verifies_with"]
        );
    }
    let first = format!(
        "{};info=<https://cert.example.org/passport.cer>",
        entries[0]["token"].as_str().unwrap()
    );
    let fault = Passport::read(&Identity::parse(first.as_bytes())).unwrap_err();
    assert_eq!(fault.reason, Reason::IatNotNumber);
}

/// The vendor's certificates are not published, so its claims are signed again under ours.
#[test]
#[ignore = "needs the corpus"]
fn a_vendors_chains_link_and_are_stale_as_listed() {
    let (lab, file) = (Lab::new(), read("passports/neustar-vendor-examples.json"));
    for (indices, target) in [(&[9, 10, 11][..], "121555551213"), (&[7, 8], "121555551212")] {
        let entries: Vec<_> = indices.iter().map(|index| &file["identities"][index]).collect();
        let again = |entry: &&Value| {
            lab.carrier.identity(entry["header"]["ppt"].as_str().unwrap(), &entry["claims"])
        };
        let tokens: Vec<_> = entries.iter().map(again).collect();
        let request =
            invite(&tokens.iter().map(String::as_str).collect::<Vec<_>>()).aimed_at(target);
        let request = request
            .with(Name::From, "<tel:+17035550001>;tag=1")
            .with(Name::To, "<tel:+15715550000>");
        let now = entries.last().unwrap()["claims"]["iat"].as_i64().unwrap();
        for (settings, reason) in
            [("", Reason::Stale), ("peer.carrier.verify.diverted_max_age = '3m'", Reason::Valid)]
        {
            assert_eq!(
                Edge { now, ..lab.edge(settings) }.inbound(request.clone()).verdict().reason,
                reason
            );
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn published_digests_give_the_listed_results() {
    let (lab, vectors) = (Lab::new(), read("rcdi/vectors.json"));
    let edge = lab.edge("");
    assert_eq!(vectors.as_array().unwrap().len(), 9);
    let shown = |pointer: &str, value: Value, digest: &Value| {
        let mut rcd = json!({"nam": ""});
        rcd[&pointer[1..]] = value;
        let passed = edge
            .inbound(invite(&[&lab.token("rcd", json!({"rcd": rcd, "rcdi": {pointer: digest}}))]));
        assert_eq!(passed.verdict().reason, Reason::Valid);
        !passed.evidence().contains("dropped")
    };
    for (index, vector) in vectors.as_array().unwrap().iter().enumerate() {
        let [pointer, input, published] =
            ["pointer", "rfc9795_hash_input", "published"].map(|key| vector[key].as_str().unwrap());
        let matches = vector["result"] == "match";
        assert_eq!(Digest::parse(published).unwrap().matches(input.as_bytes()), matches);
        let value = match pointer {
            "/jcl" => lab.web.put(&format!("/{index}.json"), "application/json", input).into(),
            _ => serde_json::from_str(input).unwrap(),
        };
        assert_eq!(shown(pointer, value, &vector["published"]), matches, "{vector}");
    }
    let printed = fs::read(corpus().join("rcdi/qbranch-8.3.as-printed.json")).unwrap();
    assert!(!Digest::parse(vectors[3]["published"].as_str().unwrap()).unwrap().matches(&printed));
    let link = lab.web.put("/printed.json", "application/json", printed);
    assert!(shown("/jcl", link.into(), &vectors[3]["published"]), "it matches once it is minified");
}
