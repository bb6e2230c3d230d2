//! Path validation, delegation and claim constraints.

use std::sync::Arc;

use callgate::cert::{
    Chain, Constraints, Coverage, Failure, Fault, Signer, Verifier, Violation, constraints,
};
use callgate::input::pem;
use callgate::lab::pki::{Authority, Credential, Profile};
use futures_util::FutureExt;
use jiff::Timestamp;
use proptest::prelude::*;
use rcgen::{BasicConstraints, CertificateParams, CustomExtension, IsCa, KeyUsagePurpose};
use serde_json::json;

use crate::site::in_hours;
use crate::tools::Folder;

fn judge_at(roots: &str, chain: &str, now: Timestamp) -> Result<Arc<Signer>, Failure> {
    let chain = Chain::parse(chain.as_bytes()).unwrap();
    Verifier::with_anchors(roots).unwrap().judge(chain, now).now_or_never().unwrap()
}

fn judge(root: &Authority, credential: &Credential) -> Result<Arc<Signer>, Failure> {
    judge_at(root.root_pem(), &credential.chain_pem, Timestamp::now())
}

fn fault(root: &Authority, credential: &Credential) -> Fault {
    judge(root, credential).unwrap_err().fault().unwrap().clone()
}

fn root() -> Authority {
    Authority::root("Root").unwrap()
}

fn adjusted(adjust: fn(&mut CertificateParams)) -> Profile {
    Profile { adjust, ..Profile::shaken("1234") }
}

#[test]
fn served_certificates_build_the_path_in_any_order_and_never_become_anchors() {
    let (root, impostor) = (root(), root());
    let leaf = root.intermediate("A").unwrap().intermediate("B").unwrap().shaken("1234").unwrap();
    let signer = judge(&root, &leaf).unwrap();
    assert_eq!((signer.spc(), signer.is_delegate()), (Some("1234"), false));
    assert_eq!(signer.key(), leaf.signing_key().unwrap().verifying_key());

    let whole = format!("{}{}{}", leaf.chain_pem, impostor.root_pem(), root.root_pem());
    let blocks: Vec<_> = whole.split_inclusive("END CERTIFICATE-----\n").collect();
    let reversed: String = blocks.iter().rev().copied().collect();
    assert!(judge_at(root.root_pem(), &reversed, Timestamp::now()).is_ok());
    for (roots, chain) in [(impostor.root_pem(), &whole[..]), (root.root_pem(), blocks[0])] {
        let failure = judge_at(roots, chain, Timestamp::now()).unwrap_err();
        assert_eq!(failure.label(), "untrusted_root");
        assert_eq!(failure.key().as_ref(), Some(signer.key()));
    }
}

#[test]
fn cas_that_share_a_name_are_told_apart_by_their_keys() {
    let (first, second) = (root(), root());
    let nameless = adjusted(|p| p.use_authority_key_identifier_extension = false);
    let both = [first.root_pem(), second.root_pem()].concat();
    for root in [&first, &second] {
        assert!(
            judge_at(&both, &root.issue(&nameless).unwrap().chain_pem, Timestamp::now()).is_ok()
        );
    }
    assert_eq!(fault(&first, &second.issue(&nameless).unwrap()), Fault::BadSignature);
}

#[test]
fn every_certificate_of_the_path_must_be_valid_at_the_time() {
    let (root, second) = (root(), |n: i64| Timestamp::from_second(1_700_000_000 + n).unwrap());
    let brief = |profile| Profile { validity: second(0)..=second(100), ..profile };
    let brief_ca = root.subordinate(&brief(Profile::new("CA", &[]))).unwrap();
    for leaf in [root.issue(&brief(Profile::shaken("1"))), brief_ca.shaken("1")] {
        let chain = leaf.unwrap().chain_pem;
        let at = |n| judge_at(root.root_pem(), &chain, second(n)).err().map(|f| f.label());
        let expected = [Some("certificate_not_yet_valid"), None, None, Some("certificate_expired")];
        assert_eq!([at(-1), at(0), at(100), at(101)], expected);
    }
    let lasting = Profile { validity: second(0)..=in_hours(200_000), ..Profile::shaken("1") };
    let late =
        judge_at(root.root_pem(), &root.issue(&lasting).unwrap().chain_pem, in_hours(100_000));
    assert!(late.unwrap_err().to_string().starts_with("the certificate \"Root\" expired"));
}

#[test]
fn only_a_ca_issues_and_only_an_end_entity_signs() {
    let root = root();
    let under = |adjust| {
        let ca = root.subordinate(&Profile { adjust, ..Profile::new("CA", &[]) }).unwrap();
        fault(&root, &ca.intermediate("Lower").unwrap().shaken("1").unwrap())
    };
    assert_eq!(under(|p| p.is_ca = IsCa::ExplicitNoCa), Fault::NotCa);
    assert_eq!(under(|p| p.is_ca = IsCa::NoCa), Fault::NotCa);
    assert_eq!(under(|p| p.key_usages = vec![KeyUsagePurpose::CrlSign]), Fault::NotCa);
    assert_eq!(under(|p| p.is_ca = IsCa::Ca(BasicConstraints::Constrained(0))), Fault::PathTooLong);
    for profile in [
        adjusted(|p| p.is_ca = IsCa::Ca(BasicConstraints::Unconstrained)),
        adjusted(|p| p.key_usages = vec![KeyUsagePurpose::KeyAgreement]),
    ] {
        assert!(matches!(fault(&root, &root.issue(&profile).unwrap()), Fault::NotForSigning(_)));
    }
    assert_eq!(fault(&root, &root.issue(&Profile::default()).unwrap()), Fault::NoScope);
}

#[test]
fn an_extension_that_cannot_be_obeyed_is_fatal() {
    let root = root();
    let with = |extensions: &[(&[u64], Vec<u8>, bool)]| {
        let extensions = extensions.iter().map(|(oid, value, critical)| {
            let mut extension = CustomExtension::from_oid_content(oid, value.clone());
            extension.set_criticality(*critical);
            extension
        });
        let profile = Profile { extensions: extensions.collect(), ..Profile::shaken("1") };
        judge(&root, &root.issue(&profile).unwrap()).err().map(|failure| failure.to_string())
    };
    let rules = || Constraints { must_include: vec!["rcd".into()], ..Default::default() }.to_der();
    assert_eq!(with(&[(&[1, 2, 3], vec![5, 0], false), (constraints::OID, rules(), true)]), None);
    assert!(with(&[(&[1, 2, 3], vec![5, 0], true)]).unwrap().contains("critical extension 1.2.3"));
    assert!(with(&[(constraints::OID, vec![5, 0], false)]).unwrap().contains("cannot be read"));
    let both = [(constraints::OID, rules(), false), (constraints::ENHANCED_OID, rules(), false)];
    assert!(with(&both).unwrap().contains("both forms"));
    let second_list = b"\x30\x05\xa0\x03\x16\x012".to_vec();
    assert!(with(&[(callgate::cert::scope::OID, second_list, false)]).unwrap().contains("twice"));
}

#[test]
fn a_ca_whose_critical_constraints_are_not_processed_is_refused() {
    let root = root();
    let under = |arc: u64, value: &[u8], critical: bool| {
        let mut extension = CustomExtension::from_oid_content(&[2, 5, 29, arc], value.to_vec());
        extension.set_criticality(critical);
        let profile = Profile { extensions: vec![extension], ..Profile::new("CA", &[]) };
        let leaf = root.subordinate(&profile).unwrap().shaken("1").unwrap();
        judge(&root, &leaf).err().and_then(|failure| failure.fault().cloned())
    };
    // nameConstraints, policyConstraints, extendedKeyUsage and inhibitAnyPolicy.
    let constraints: [(u64, &[u8]); 4] = [
        (30, b"\x30\x07\xa0\x05\x30\x03\x82\x01x"),
        (36, b"\x30\x03\x80\x01\x00"),
        (37, b"\x30\x04\x06\x02\x2a\x03"),
        (54, b"\x02\x01\x00"),
    ];
    for (arc, value) in constraints {
        assert_eq!(
            under(arc, value, true),
            Some(Fault::CriticalExtension(format!("2.5.29.{arc}")))
        );
        assert_eq!(under(arc, value, false), None);
    }
    // certificatePolicies
    assert_eq!(under(32, b"\x30\x06\x30\x04\x06\x02\x2a\x03", true), None);
}

#[test]
fn a_self_issued_ca_does_not_count_toward_the_path_length() {
    let root = root();
    let adjust = |p: &mut CertificateParams| p.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    let ca = root.subordinate(&Profile { adjust, ..Profile::new("CA", &[]) }).unwrap();
    assert!(judge(&root, &ca.shaken("1").unwrap()).is_ok());
    assert!(judge(&root, &ca.intermediate("CA").unwrap().shaken("1").unwrap()).is_ok());
}

#[test]
fn each_delegates_scope_lies_within_its_parents() {
    let root = root();
    let carrier = root.delegating("1234").unwrap();
    let reseller = carrier.subordinate(&Profile::new("Reseller", &["12125551000+1000"])).unwrap();
    let signer = judge(&root, &reseller.delegate(&["12125551500+100"]).unwrap()).unwrap();
    assert_eq!((signer.is_delegate(), signer.spc(), signer.provider()), (true, None, Some("1234")));
    assert_eq!(signer.coverage("12125551599"), Coverage::Listed);
    assert_eq!(signer.coverage("12125551600"), Coverage::Outside);

    let exceeded = |excess: &str| Fault::ScopeExceeded(excess.to_owned());
    let refused = |leaf: std::io::Result<Credential>| fault(&root, &leaf.unwrap());
    assert_eq!(refused(reseller.delegate(&["12125552000"])), exceeded("12125552000"));
    assert_eq!(refused(reseller.shaken("1234")), exceeded("SPC 1234"));
    assert_eq!(refused(carrier.shaken("9999")), exceeded("SPC 9999"));
    let greedy = reseller.subordinate(&Profile::new("Greedy", &["12125551000+1001"])).unwrap();
    assert_eq!(refused(greedy.delegate(&["12125551000"])), exceeded("12125551000..12125552000"));
    // A CA with no list of its own must not lift its parent's.
    assert_eq!(refused(reseller.intermediate("Plain").unwrap().shaken("9999")), Fault::NoScope);
    let unlinked = carrier.issue(&adjusted(|p| p.use_authority_key_identifier_extension = false));
    assert!(matches!(refused(unlinked), Fault::Malformed(_)));
}

#[test]
fn claim_constraints_bind_unless_they_exclude_a_baseline_claim() {
    let root = root();
    let check = |excluded: &[&str], claims: serde_json::Value| {
        let must_exclude = excluded.iter().map(|claim| (*claim).to_owned()).collect();
        let rules =
            Constraints { must_include: vec!["rcd".into()], must_exclude, permitted: vec![] };
        let leaf = root.issue(&Profile { constraints: Some(rules), ..Profile::shaken("1") });
        judge(&root, &leaf.unwrap()).unwrap().check_claims(claims.as_object().unwrap())
    };
    assert_eq!(check(&[], json!({"rcd": {}})), Ok(()));
    assert_eq!(check(&[], json!({})), Err(Violation::Missing("rcd".into())));
    assert_eq!(
        check(&["crn"], json!({"rcd": {}, "crn": ""})),
        Err(Violation::Excluded("crn".into()))
    );
    assert_eq!(check(&["crn", "iat"], json!({"crn": ""})), Ok(()));
}

#[test]
fn a_chain_has_ten_certificates_at_most_and_a_maze_of_them_is_given_up() {
    let root = root();
    let chain = |length: usize, name: fn(usize) -> String| {
        let adjust = |p: &mut CertificateParams| p.use_authority_key_identifier_extension = false;
        let below = |ca: &Authority, n| {
            ca.subordinate(&Profile { adjust, ..Profile::new(&name(n), &[]) }).unwrap()
        };
        let ca = (2..length).fold(below(&root, 1), |ca, n| below(&ca, n));
        ca.issue(&Profile { adjust, ..Profile::shaken("1") }).unwrap()
    };
    assert!(judge(&root, &chain(10, |n| n.to_string())).is_ok());
    let too_long = Chain::parse(chain(11, |n| n.to_string()).chain_pem.as_bytes());
    assert_eq!(too_long.unwrap_err().message, "holds more than 10 certificates");
    // Nine CAs with one name can be put in 362,880 orders, and the right one is late among them.
    let maze = chain(10, |_| "CA".to_owned()).chain_pem;
    let reversed: String = maze
        .split_inclusive("END CERTIFICATE-----\n")
        .collect::<Vec<_>>()
        .into_iter()
        .rev()
        .collect();
    assert!(judge_at(root.root_pem(), &reversed, Timestamp::now()).is_err());
}

#[test]
fn openssl_and_we_agree_on_its_chains_but_for_weak_ones() {
    let folder = Folder::new();
    let extensions = "1.3.6.1.5.5.7.1.26=DER:30:08:a0:06:16:04:31:32:33:34";
    folder.write("leaf.ext", extensions);
    let label = |root_key: &str, hash: &str, leaf_curve: &str| {
        folder.openssl(&format!(
            "req -x509 -newkey {root_key} -nodes -keyout ca.key -subj /CN=CA -out ca.pem"
        ));
        let key = format!("ec -pkeyopt ec_paramgen_curve:{leaf_curve}");
        folder.openssl(&format!(
            "req -newkey {key} -nodes -keyout leaf.key -subj /CN=leaf -out leaf.csr"
        ));
        let issue =
            "x509 -req -in leaf.csr -CA ca.pem -CAkey ca.key -extfile leaf.ext -out leaf.pem";
        folder.openssl(&format!("{issue} -{hash}"));
        folder.openssl("verify -CAfile ca.pem leaf.pem");
        let judged = judge_at(&folder.read("ca.pem"), &folder.read("leaf.pem"), in_hours(1));
        judged.map_or_else(|failure| failure.label(), |_| "accepted")
    };
    for hash in ["sha256", "sha384", "sha512"] {
        assert_eq!(label("rsa:2048", hash, "P-256"), "accepted");
        for curve in ["P-256", "P-384", "P-521"] {
            let key = format!("ec -pkeyopt ec_paramgen_curve:{curve}");
            assert_eq!(label(&key, hash, "P-256"), "accepted", "{curve} {hash}");
        }
    }
    assert_eq!(label("rsa:2048", "sha1", "P-256"), "certificate_algorithm");
    assert_eq!(label("rsa:1024", "sha256", "P-256"), "certificate_signature");
    assert_eq!(label("rsa:2048", "sha256", "P-384"), "certificate_algorithm");
}

/// A delegate's chain, which is tried with changes to one of its certificates.
struct Original {
    verifier: Verifier,
    certificates: Vec<Vec<u8>>,
}

impl Original {
    fn new() -> Self {
        let root = root();
        let leaf = root.delegating("1234").unwrap().delegate(&["12025550100+100"]).unwrap();
        let contents = pem::Contents::parse(leaf.chain_pem.as_bytes()).unwrap();
        let certificates = contents.require(pem::Kind::Certificate).unwrap();
        let original =
            Self { verifier: Verifier::with_anchors(root.root_pem()).unwrap(), certificates };
        assert!(original.verifies_with(0, &original.certificates[0]));
        original
    }

    fn verifies_with(&self, place: usize, changed: &[u8]) -> bool {
        let mut certificates: Vec<_> = self.certificates.iter().map(Vec::as_slice).collect();
        certificates[place] = changed;
        let served: String =
            certificates.iter().map(|der| pem::encode("CERTIFICATE", der)).collect();
        Chain::parse(served.as_bytes()).is_ok_and(|chain| {
            self.verifier.judge(chain, Timestamp::now()).now_or_never().unwrap().is_ok()
        })
    }
}

#[test]
fn no_flipped_bit_of_a_certificate_verifies() {
    let original = Original::new();
    for (place, der) in original.certificates.iter().enumerate() {
        for bit in 0..der.len() * 8 {
            let mut changed = der.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(!original.verifies_with(place, &changed), "bit {bit} of certificate {place}");
        }
    }
}

#[test]
fn no_splice_in_a_certificate_verifies() {
    let original = Original::new();
    let bytes = prop::collection::vec(any::<u8>(), 0..6);
    proptest!(|(place in 0..2usize, at: prop::sample::Index, cut in 0..6usize, put in bytes)| {
        let der = &original.certificates[place];
        let at = at.index(der.len());
        let changed = [&der[..at], &put, &der[der.len().min(at + cut)..]].concat();
        // White space after a certificate is not part of it.
        prop_assume!(!changed.starts_with(der));
        prop_assert!(!original.verifies_with(place, &changed));
    });
}
