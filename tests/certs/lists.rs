//! CRLs, and the policy administrator's trust list.

use std::time::{Duration, Instant};

use callgate::cert::Verifier;
use callgate::evidence::{Check, Outcome};
use callgate::input::pem::{self, Contents};
use callgate::lab::pki::{Authority, Credential, Profile};
use callgate::lab::web::{Reply, Server};
use jiff::Timestamp;
use serde_json::json;

use crate::site::{Site, in_hours, until, verdict, verdict_at};

const PINNED: &str = "policy_roots = ['pa.pem']\nrefresh = '1s'\n";

/// A policy administrator, whose root is then in `pa.pem`.
fn administrator(site: &Site) -> Authority {
    let administrator = Authority::root("STI-PA").unwrap();
    site.folder.write("pa.pem", administrator.root_pem());
    administrator
}

async fn revocation(verifier: &Verifier, x5u: &str, now: Timestamp) -> Check {
    let signer = verifier.signer(x5u, "", now, Instant::now() + Duration::from_secs(60)).await;
    signer.unwrap().check().parts.pop().unwrap()
}

/// Waits until an answer that `path` gave from now on has been dealt with.
async fn after_a_refresh(site: &Site, path: &str) {
    let before = site.host.hits(path);
    until(async || site.host.hits(path) >= before + 2).await;
}

fn damaged(crl: &str) -> String {
    let mut der =
        Contents::parse(crl.as_bytes()).unwrap().require(pem::Kind::Crl).unwrap().remove(0);
    *der.last_mut().unwrap() ^= 1;
    pem::encode("X509 CRL", &der)
}

#[tokio::test]
async fn a_reload_with_a_new_crl_fails_the_listed_signer_at_once_and_no_other() {
    let site = Site::new();
    let ((listed, first), (_, second)) = (site.signer("1"), site.signer("2"));
    let signer = administrator(&site).crl_signer("STI-PA CRL").unwrap();
    let indirect = signer.crl(&[&listed], in_hours(24), None).unwrap();
    for (crl, settings, warnings) in [
        (site.ca.crl(&[&listed], in_hours(24)).unwrap(), "", 0),
        (indirect.clone() + &signer.chain_pem, PINNED, 0),
        (indirect, "", 1),
    ] {
        let before = site.verifier(&[], "");
        assert_eq!(verdict(&before, &first).await, "accepted");
        site.folder.write("sti.crl", crl);
        let (after, warned) = site.load(&["sti.crl"], settings, Some(&before)).unwrap();
        assert_eq!(verdict(&after, &first).await, "certificate_revoked");
        assert_eq!(revocation(&after, &second, Timestamp::now()).await.outcome, Outcome::Passed);
        assert_eq!(warned.len(), warnings);
    }
}

#[tokio::test]
async fn an_entry_is_an_issuer_with_a_serial_and_may_be_a_ca() {
    let site = Site::new();
    let signer = administrator(&site).crl_signer("STI-PA CRL").unwrap();
    let serial_7 = Profile { adjust: |p| p.serial_number = Some(7.into()), ..Profile::shaken("1") };
    let (twin, other) =
        (site.root.intermediate("CA").unwrap(), site.root.intermediate("B").unwrap());
    let x5u = site.serve("/a", &site.ca.issue(&serial_7).unwrap());
    let with = async |crl: std::io::Result<String>| {
        site.folder.write("sti.crl", crl.unwrap());
        verdict(&site.verifier(&["sti.crl"], ""), &x5u).await
    };
    let end = in_hours(24);
    assert_eq!(with(signer.crl(&[&other.issue(&serial_7).unwrap()], end, None)).await, "accepted");
    assert_eq!(with(twin.crl(&[&twin.issue(&serial_7).unwrap()], end)).await, "accepted");
    assert_eq!(with(signer.crl(&[site.ca.credential()], end, None)).await, "certificate_revoked");
    let ca_crl_key = site.root.crl_signer("CA").unwrap();
    let by_crl_key = ca_crl_key.crl(&[&site.ca.issue(&serial_7).unwrap()], end, None);
    assert_eq!(
        with(by_crl_key.map(|crl| crl + &ca_crl_key.chain_pem)).await,
        "certificate_revoked"
    );
    assert_eq!(with(site.root.crl(&[site.ca.credential()], end)).await, "certificate_revoked");
}

#[tokio::test]
async fn a_root_revokes_its_intermediate_though_that_is_an_anchor_too() {
    let site = Site::new();
    let (x5u, ca) = (site.signer("1").1, site.ca.credential());
    let namesake = Authority::root("Root").unwrap();
    let anchors = [namesake.root_pem(), site.root.root_pem(), ca.chain_pem.as_str()];
    site.folder.write("root.pem", anchors.concat());
    for (root, expected) in [(&namesake, "accepted"), (&site.root, "certificate_revoked")] {
        site.folder.write("sti.crl", root.crl(&[ca], in_hours(24)).unwrap());
        assert_eq!(verdict(&site.verifier(&["sti.crl"], ""), &x5u).await, expected);
    }
}

#[tokio::test]
async fn a_crl_that_its_signer_did_not_make_is_refused() {
    let site = Site::new();
    let (administrator, (leaf, x5u)) = (administrator(&site), site.signer("1"));
    let crl_by =
        |signer: Credential| signer.crl(&[&leaf], in_hours(24), None).unwrap() + &signer.chain_pem;
    for (crl, settings) in [
        (damaged(&site.root.crl(&[], in_hours(24)).unwrap()), ""),
        (crl_by(Authority::root("STI-PA").unwrap().crl_signer("STI-PA CRL").unwrap()), PINNED),
        (crl_by(site.ca.crl_signer("STI-PA CRL").unwrap()), PINNED),
        (crl_by(administrator.issue(&Profile::new("No cRLSign", &[])).unwrap()), PINNED),
    ] {
        site.folder.write("sti.crl", crl);
        let problem = site.load(&["sti.crl"], settings, None).unwrap_err();
        assert!(problem.message.contains("sign") && problem.file.is_some(), "{problem}");
    }
    // An intermediate's own CRL can be checked only when a call brings that intermediate.
    site.folder.write("sti.crl", damaged(&site.ca.crl(&[&leaf], in_hours(24)).unwrap()));
    let check = revocation(&site.verifier(&["sti.crl"], ""), &x5u, Timestamp::now()).await;
    assert!(check.outcome == Outcome::Unchecked && check.detail.contains("not signed"), "{check}");
}

#[tokio::test]
async fn a_stale_crl_still_revokes_and_fails_the_rest_only_by_setting() {
    let site = Site::new();
    let ((listed, first), (_, second)) = (site.signer("1"), site.signer("2"));
    site.folder.write("sti.crl", site.ca.crl(&[&listed], in_hours(2)).unwrap());
    let (usual, strict) =
        (site.verifier(&["sti.crl"], ""), site.verifier(&["sti.crl"], "stale_lists = 'fail'"));
    assert_eq!(revocation(&usual, &second, in_hours(1)).await.outcome, Outcome::Passed);
    assert!(revocation(&usual, &second, in_hours(3)).await.detail.contains("out of date"));
    assert_eq!(verdict_at(&usual, &first, in_hours(3)).await, "certificate_revoked");
    assert_eq!(verdict_at(&strict, &second, in_hours(1)).await, "accepted");
    assert_eq!(verdict_at(&strict, &second, in_hours(3)).await, "stale_list");

    site.folder.write("sti.crl", site.ca.crl(&[], in_hours(-1)).unwrap());
    assert!(site.load(&["sti.crl"], "", None).unwrap().1[0].message.contains("out of date"));
    let missing = site.host.url("/none?key=secret");
    let check = revocation(&site.verifier(&[&missing], ""), &second, Timestamp::now()).await;
    assert!(check.detail.ends_with("/none has not been loaded"), "{check}");
    let strict = site.verifier(&[&missing], "stale_lists = 'fail'");
    assert_eq!(verdict(&strict, &second).await, "stale_list");
}

#[tokio::test]
async fn a_crl_at_a_url_is_awaited_refreshed_never_rolled_back_and_kept_over_a_restart() {
    let site = Site::new();
    let ((one, first), (two, second)) = (site.signer("1"), site.signer("2"));
    let signer = administrator(&site).crl_signer("STI-PA CRL").unwrap();
    let signer_url = site.serve("/signer", &signer);
    let crl = |revoked: &[&Credential], hours| {
        Reply::ok("a/b", signer.crl(revoked, in_hours(hours), Some(&signer_url)).unwrap())
    };
    let url = site.host.set("/crl", crl(&[&one], 10).after(Duration::from_millis(300)));
    let verifier = site.verifier(&[&url], PINNED);
    assert_eq!(verdict(&verifier, &first).await, "certificate_revoked");
    assert_eq!(verdict(&verifier, &second).await, "accepted");

    site.host.set("/crl", crl(&[&one, &two], 20));
    until(async || verdict(&verifier, &second).await == "certificate_revoked").await;
    site.host.set("/crl", crl(&[], 15));
    after_a_refresh(&site, "/crl").await;
    assert_eq!(verdict(&verifier, &second).await, "certificate_revoked");

    drop(verifier);
    site.host.set("/crl", Reply::status(503));
    assert_eq!(verdict(&site.verifier(&[&url], PINNED), &second).await, "certificate_revoked");
}

#[tokio::test]
async fn a_crl_over_plain_http_counts_only_with_its_signature() {
    let site = Site::new();
    let (leaf, x5u) = site.signer("1");
    let signer = administrator(&site).crl_signer("STI-PA CRL").unwrap();
    let crl = signer.crl(&[&leaf], in_hours(24), Some(&site.serve("/signer", &signer))).unwrap();
    let plain = Server::http(site.block.address(2, 8080)).unwrap();
    let url = plain.put("/crl", "a/b", crl);
    let unpinned = site.verifier(&[&url], "");
    assert_eq!((verdict(&unpinned, &x5u).await, unpinned.lists()[0].loaded), ("accepted", false));
    assert_eq!(verdict(&site.verifier(&[&url], PINNED), &x5u).await, "certificate_revoked");
}

#[tokio::test]
async fn over_plain_http_another_issuers_crl_does_not_replace_the_one_in_force() {
    let site = Site::new();
    let (leaf, x5u) = site.signer("1");
    let (administrator, plain) =
        (administrator(&site), Server::http(site.block.address(2, 8080)).unwrap());
    let publish = |name: &str, revoked: &[&Credential], hours| {
        let signer = administrator.crl_signer(name).unwrap();
        let signer_url = site.serve(&format!("/{name}"), &signer);
        plain.put("/crl", "a/b", signer.crl(revoked, in_hours(hours), Some(&signer_url)).unwrap())
    };
    let verifier = site.verifier(&[&publish("first", &[&leaf], 10)], PINNED);
    assert_eq!(verdict(&verifier, &x5u).await, "certificate_revoked");
    publish("other", &[], 20);
    let before = plain.hits("/crl");
    until(async || plain.hits("/crl") >= before + 2).await;
    assert_eq!(verdict(&verifier, &x5u).await, "certificate_revoked");
    publish("first", &[], 20);
    until(async || verdict(&verifier, &x5u).await == "accepted").await;
}

#[tokio::test]
async fn a_roots_crl_does_not_clear_a_signer_under_an_intermediate() {
    let site = Site::new();
    let x5u = site.signer("1").1;
    for (ca, expected) in [(&site.root, Outcome::Unchecked), (&site.ca, Outcome::Passed)] {
        site.folder.write("sti.crl", ca.crl(&[], in_hours(24)).unwrap());
        let check = revocation(&site.verifier(&["sti.crl"], ""), &x5u, Timestamp::now()).await;
        assert_eq!(check.outcome, expected);
    }
}

#[tokio::test]
async fn openssls_own_crl_is_read_and_a_delta_is_refused() {
    let site = Site::new();
    let ((listed, first), (_, second)) = (site.signer("1"), site.signer("2"));
    let folder = &site.folder;
    folder.write("ca.pem", &site.ca.credential().chain_pem);
    folder.write("ca.key", &site.ca.credential().key_pem);
    folder.write("leaf.pem", listed.chain_pem);
    folder.write("index", "");
    let settings = "[ca]\ndefault_ca=x\n[x]\ndatabase=index\ncertificate=ca.pem\nprivate_key=ca.key\n\
        default_md=sha256\ndefault_crl_days=1\n[delta]\n2.5.29.27=critical,ASN1:INTEGER:1\n\
        [partial]\n2.5.29.28=critical,DER:30:04:83:02:06:40\n";
    folder.write("ca.cnf", settings);
    folder.openssl("ca -config ca.cnf -revoke leaf.pem -crl_reason keyCompromise");
    folder.openssl("ca -config ca.cnf -gencrl -out crl.pem");
    folder.openssl("crl -in crl.pem -outform DER -out crl.der");
    for file in ["crl.pem", "crl.der"] {
        let verifier = site.verifier(&[file], "");
        assert_eq!(verdict(&verifier, &first).await, "certificate_revoked");
        assert_eq!(verdict(&verifier, &second).await, "accepted");
    }
    // It holds compromised keys only, so it revokes one and cannot clear the other.
    folder.openssl("ca -config ca.cnf -gencrl -crlexts partial -out crl.pem");
    let verifier = site.verifier(&["crl.pem"], "");
    assert_eq!(verdict(&verifier, &first).await, "certificate_revoked");
    assert_eq!(revocation(&verifier, &second, Timestamp::now()).await.outcome, Outcome::Unchecked);
    folder.openssl("ca -config ca.cnf -gencrl -crlexts delta -out crl.pem");
    assert!(site.load(&["crl.pem"], "", None).unwrap_err().message.contains("delta"));
}

/// The list as the STI-PA serves it. Its signer's chain is served too.
fn trust_list(
    site: &Site,
    signer: &Credential,
    sequence: u32,
    hours: i64,
    root: &Authority,
) -> String {
    let x5u = site.serve(&format!("/signer{sequence}"), signer);
    let header = json!({"alg": "ES256", "typ": "JWT", "x5u": x5u});
    let entries = [root.root_pem().replace('\n', "\n\n"), "no certificate".to_owned()];
    let exp = in_hours(hours).as_second();
    let claims = json!({"version": "1.0", "sequence": sequence, "exp": exp, "trustList": entries});
    let token = signer.signing_key().unwrap().sign(&header.to_string(), &claims.to_string());
    json!({"status": "success", "caList": token.unwrap()}).to_string()
}

#[tokio::test]
async fn the_trust_list_gives_anchors_and_only_a_later_genuine_edition_changes_them() {
    let site = Site::new();
    let administrator = administrator(&site);
    let signer = administrator.issue(&Profile::new("STI-PA CA List", &[])).unwrap();
    let (old, new) = (Authority::root("Old").unwrap(), Authority::root("New").unwrap());
    let under_old = site.serve("/old", &old.shaken("1").unwrap());
    let under_new = site.serve("/new", &new.shaken("2").unwrap());
    let publish = |signer, sequence, hours, root| {
        site.host.put("/list", "application/json", trust_list(&site, signer, sequence, hours, root))
    };
    let settings = format!("{PINNED}trust_list = '{}'", publish(&signer, 10, 24, &old));
    let verifier = site.verifier(&[], &settings);
    assert_eq!(verdict(&verifier, &under_old).await, "accepted");
    assert_eq!(verdict(&verifier, &under_new).await, "untrusted_root");
    assert_eq!(verdict(&verifier, &site.signer("3").1).await, "accepted");

    let stranger = site.ca.issue(&Profile::new("STI-PA CA List", &[])).unwrap();
    let carrier = administrator.shaken("4").unwrap();
    for (signer, sequence, hours) in
        [(&stranger, 11, 24), (&carrier, 11, 24), (&signer, 9, 24), (&signer, 12, -1)]
    {
        publish(signer, sequence, hours, &new);
        after_a_refresh(&site, "/list").await;
        assert_eq!(verdict(&verifier, &under_new).await, "untrusted_root", "{sequence}");
    }
    publish(&signer, 13, 24, &new);
    until(async || verdict(&verifier, &under_new).await == "accepted").await;
    assert_eq!(verdict(&verifier, &under_old).await, "untrusted_root");

    drop(verifier);
    site.host.set("/list", Reply::status(503));
    assert_eq!(verdict(&site.verifier(&[], &settings), &under_new).await, "accepted");
}

#[tokio::test]
async fn a_trust_list_in_a_file_needs_its_root_and_its_signer() {
    let site = Site::new();
    let signer = administrator(&site).issue(&Profile::new("STI-PA CA List", &[])).unwrap();
    let root = Authority::root("Listed").unwrap();
    let x5u = site.serve("/a", &root.shaken("1").unwrap());
    site.folder.write("list.json", trust_list(&site, &signer, 1, 24, &root));
    let unpinned = site.load(&[], "trust_list = 'list.json'", None).unwrap_err();
    assert!(unpinned.remedy.contains("policy_roots"), "{unpinned}");
    let settings = format!("{PINNED}trust_list = 'list.json'");
    for _restart in 0..2 {
        assert_eq!(verdict(&site.verifier(&[], &settings), &x5u).await, "accepted");
    }
    assert_eq!(site.host.hits("/signer1"), 1);
    site.folder.write("list.json", "<html>");
    assert!(
        site.load(&[], &settings, None).unwrap_err().message.contains("not a signed trust list")
    );
}
