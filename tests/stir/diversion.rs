//! div tokens (RFC 8946).

use callgate::lab::pki::Profile;
use callgate::sip::{Message, Name};
use callgate::stir::{MAX_DIVERSIONS, Reason, Verstat};
use serde_json::{Value, json};

use crate::lab::*;

/// The callee after this many diversions.
fn hop(count: usize) -> String {
    (12_025_550_102 + count).to_string()
}

fn link(lab: &Lab, from: usize, mut more: Value) -> String {
    more["div"] = json!({"tn": hop(from)});
    more["dest"] = json!({"tn": [hop(from + 1)]});
    lab.token("div", more)
}

fn diverted(identities: &[String], hops: usize) -> Message {
    invite(&identities.iter().map(String::as_str).collect::<Vec<_>>()).aimed_at(&hop(hops))
}

fn chain(lab: &Lab, links: usize) -> Vec<String> {
    (0..links).rev().map(|from| link(lab, from, json!({}))).chain([lab.shaken(json!({}))]).collect()
}

#[test]
fn chains_pass_up_to_the_limit_in_any_order_and_go_on_unchanged() {
    let lab = Lab::new();
    let edge = lab.edge("");
    for (links, reason) in [
        (1, Reason::Valid),
        (5, Reason::Valid),
        (MAX_DIVERSIONS, Reason::Valid),
        (MAX_DIVERSIONS + 1, Reason::BrokenDiversion),
    ] {
        let mut tokens = chain(&lab, links);
        for _ in 0..2 {
            let passed = edge.inbound(diverted(&tokens, links));
            assert_eq!((passed.verdict().reason, &passed.lines(Name::Identity)), (reason, &tokens));
            tokens.reverse();
        }
    }
    let rewritten = diverted(&chain(&lab, 2), 2).with(Name::To, &format!("<tel:+{}>", hop(2)));
    assert_eq!(edge.inbound(rewritten).verdict().reason, Reason::Valid);
}

#[test]
fn a_missing_forged_or_foreign_link_fails() {
    let lab = Lab::new();
    let edge = lab.edge("");
    let reason = |tokens: &[String], hops| edge.inbound(diverted(tokens, hops)).verdict().reason;
    let delegate = lab.ca.delegating("1234").unwrap().delegate(&[&hop(1)]).unwrap();
    let delegate = lab.signer("delegate", delegate);
    let by_delegate = |from| delegate.identity("div", &part(&link(&lab, from, json!({})), 1));
    let whole = chain(&lab, 3);
    let with =
        |index: usize, token: String| [&whole[..index], &[token], &whole[index + 1..]].concat();
    assert_eq!(reason(&with(1, by_delegate(1)), 3), Reason::Valid);
    for tokens in [
        [&whole[..1], &whole[2..]].concat(),
        whole[1..].to_vec(),
        whole[..3].to_vec(),
        with(1, forged(&whole[1])),
        with(1, link(&lab, 1, json!({"orig": {"tn": "12025550199"}}))),
        with(1, link(&lab, 1, json!({"opt": "x"}))),
        with(0, by_delegate(2)),
    ] {
        let passed = edge.inbound(diverted(&tokens, 3));
        assert_eq!(
            (passed.verdict().reason, passed.verdict().verstat),
            (Reason::BrokenDiversion, Verstat::Failed)
        );
    }
    assert_eq!(reason(&with(3, forged(&whole[3])), 3), Reason::BadSignature);
    assert_eq!(reason(&[whole[0].clone(), whole[3].clone()], 0), Reason::Valid, "it needs no link");
}

#[test]
fn the_holder_of_a_foreign_number_cannot_divert_the_national_one_that_looks_like_it() {
    let lab = Lab::new();
    let national = &hop(0)[1..];
    let claims =
        part(&lab.token("div", json!({"div": {"tn": national}, "dest": {"tn": [hop(1)]}})), 1);
    for (held, reason) in
        [(vec![national], Reason::BrokenDiversion), (vec![national, &hop(0)], Reason::Valid)]
    {
        let delegate = lab.ca.delegating("1234").unwrap().delegate(&held).unwrap();
        let link = lab.signer(&held.len().to_string(), delegate).identity("div", &claims);
        let passed = lab.edge("").inbound(diverted(&[lab.shaken(json!({})), link], 1));
        assert_eq!(passed.verdict().reason, reason);
    }
}

/// RFC 8946 4.2, steps 1 and 4. The API and `explain` report each link by itself.
#[test]
fn no_link_passes_in_a_chain_that_is_stale_or_leads_elsewhere() {
    let lab = Lab::new();
    let edge = lab.edge("peer.carrier.verify.diverted_max_age = '3h'");
    for (age, hops, passes) in [(0, 1, true), (0, 2, false), (600, 1, false)] {
        let tokens = [lab.shaken(json!({})), link(&lab, 0, json!({"iat": lab.now - age}))];
        let passed = edge.inbound(diverted(&tokens, hops));
        assert_eq!(passed.verdict().tokens[1].valid().is_some(), passes, "{age} {hops}");
    }
}

#[test]
fn a_chain_from_a_token_of_an_unknown_type_is_ignored() {
    let lab = Lab::new();
    let tokens = [lab.token("future", json!({})), link(&lab, 0, json!({}))];
    let passed = lab.edge("").inbound(diverted(&tokens, 1));
    assert_eq!(passed.verdict().verstat, Verstat::NoValidation);
    assert_eq!(passed.verdict().failures().count(), 0);
}

#[test]
fn only_earlier_tokens_may_be_older_and_only_by_setting() {
    let lab = Lab::new();
    let old = json!({"iat": lab.now - 600});
    let (old_first, old_last) = (
        [lab.shaken(old.clone()), link(&lab, 0, json!({}))],
        [lab.shaken(old.clone()), link(&lab, 0, old)],
    );
    let reason = |edge: &Edge, tokens: &[String], hops| {
        edge.inbound(diverted(tokens, hops)).verdict().reason
    };
    assert_eq!(reason(&lab.edge(""), &old_first, 1), Reason::Stale);
    let patient = lab.edge("peer.carrier.verify.diverted_max_age = '3h'");
    assert_eq!(reason(&patient, &old_first, 1), Reason::Valid);
    assert_eq!(reason(&patient, &old_last, 1), Reason::Stale);
    assert_eq!(reason(&patient, &old_first, 0), Reason::Stale);
    assert_eq!(reason(&patient, &old_first[..1], 0), Reason::Stale);
}

#[test]
fn a_retargeted_call_gets_one_link_each_time_and_is_no_replay() {
    let lab = Lab::new();
    let edge = lab.edge("verify.replays = 'fail'");
    let mut request = invite(&[&lab.shaken(json!({"iat": lab.now - 5, "crn": "Not copied"}))]);
    assert_eq!(edge.inbound(request.clone()).verdict().reason, Reason::Valid);
    assert_eq!(edge.outbound(request.clone()).tokens("div").len(), 0);
    for hops in 1..=2 {
        let signed = edge.outbound(request.aimed_at(&hop(hops)).with(Name::CallId, &hop(hops)));
        let claims =
            json!({"div": {"tn": hop(hops - 1)}, "dest": {"tn": [hop(hops)]}, "iat": lab.now - 5});
        assert_eq!(signed.tokens("div")[hops - 1..], [lab.claims(claims)]);
        request = signed.call.request;
        assert_eq!(edge.inbound(request.clone()).verdict().reason, Reason::Valid);
        assert_eq!(edge.outbound(request.clone()).tokens("div").len(), hops);
    }
    let unsigned = edge.outbound(invite(&[]).aimed_at(&hop(1)));
    assert_eq!((unsigned.tokens("shaken").len(), unsigned.tokens("div").len()), (1, 1));
}

#[test]
fn a_peer_may_divert_only_its_own_numbers_unless_it_is_set_to() {
    let lab = Lab::new();
    let request = invite(&[&lab.shaken(json!({"dest": {"tn": ["13035550100"]}}))]);
    let refused = lab.edge("").outbound(request.clone());
    assert_eq!(refused.tokens("div").len(), 0);
    assert_has(&refused.evidence(), "does not hold the number");
    for settings in ["peer.pbx.trusted = true", "peer.pbx.sign.diversions = 'any'"] {
        assert_eq!(lab.edge(settings).outbound(request.clone()).tokens("div").len(), 1);
    }
}

/// RFC 9795 10.2.
#[test]
fn a_third_partys_token_may_be_older_only_in_a_call_that_was_diverted() {
    let lab = Lab::new();
    let edge = lab
        .edge("peer.carrier.verify.diverted_max_age = '3h'\nrcd.third_party = [{ iss = 'Zorin' }]");
    let zorin = lab.signer("zorin", lab.ca.issue(&Profile::new("Zorin", &["spc:7777"])).unwrap());
    let old = lab.claims(json!({"iat": lab.now - 600, "iss": "Zorin", "rcd": {"nam": "Bank"}}));
    let good = link(&lab, 0, json!({}));
    for (link, hops, reason) in [(forged(&good), 0, Reason::Stale), (good, 1, Reason::Valid)] {
        let tokens = [zorin.identity("rcd", &old), lab.shaken(json!({})), link];
        assert_eq!(edge.inbound(diverted(&tokens, hops)).verdict().tokens[0].reason(), reason);
    }
}
