//! What a dossier proves: whose it is, who may sign, for which numbers, and with which card.

use callgate::keri::{Keys, said};
use callgate::lab::vvp::{Draft, Drafts, Issued, Issuer};
use callgate::vvp::schema;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::court::{Court, caller_binding, failed_links, verifier, with};
use crate::support::CALLER;

fn hours(count: i64) -> Value {
    json!(Timestamp::now() + SignedDuration::from_hours(count))
}

fn set(draft: &mut Draft, changes: Value) {
    draft.attributes = with(draft.attributes.clone(), changes);
}

fn issue(court: &Court, issuer: &mut Issuer, draft: &Draft) -> Issued {
    let issued = issuer.issue(draft, court.now);
    court.world.publish(&issuer.controller);
    issued
}

#[test]
fn citing_anothers_credential_fails_at_that_link() {
    let court = Court::new();
    let victim = court.organization(|_| {});
    for (label, cited, reason) in [
        ("vetting", &victim.vetting, "borrowed"),
        ("bownr", &victim.brand, "borrowed"),
        ("tnalloc", &victim.tnalloc, "borrowed"),
        ("delsig", &victim.delsig, "signer_not_authorized"),
    ] {
        let thief = court.organization(|drafts| drafts.dossier.cite(label, cited, "NI2I"));
        let verdict = court.call_with(&thief, json!({"card": null}));
        assert_eq!((verdict.label(), failed_links(&verdict)), (reason, vec![label.to_owned()]));
    }
    let stranger = court.organization(|_| {});
    assert_eq!(
        court.call_with(&stranger, json!({"evd": victim.evd})).label(),
        "signer_not_authorized"
    );
}

#[test]
fn a_delegation_counts_only_from_the_party_or_its_allocator() {
    let court = Court::new();
    let label = court.label(|drafts| {
        let from_stranger = issue(&court, &mut court.world.issuer(), &drafts.delsig);
        drafts.dossier.cite("delsig", &from_stranger, "NI2I");
    });
    assert_eq!(label, "borrowed");
    let label = court.label(|drafts| {
        let from_party = issue(&court, drafts.party, &drafts.delsig);
        drafts.dossier.cite("delsig", &from_party, "NI2I");
    });
    assert_eq!(label, "valid");
    // Whoever may only buy stationery for the party cannot speak for its numbers.
    assert_eq!(
        court.label(|drafts| set(&mut drafts.alloc, json!({"c_goal": ["buy.stationery"]}))),
        "borrowed"
    );
    assert_eq!(
        court.label(|drafts| set(&mut drafts.alloc, json!({"c_before": hours(-1)}))),
        "signer_not_authorized"
    );
}

/// Nobody is asked before a credential is issued to them.
#[test]
fn naming_a_stranger_as_allocator_gains_none_of_its_numbers() {
    let court = Court::new();
    let victim = court.organization(|_| {});
    let label = court.label(|drafts| {
        let unasked = Draft::new(schema::DELEGATION, Some(victim.allocator.aid()), json!({}));
        drafts.dossier.cite("other", &issue(&court, drafts.party, &unasked), "NI2I");
        drafts.dossier.cite("tnalloc", &victim.tnalloc, "NI2I");
    });
    assert_eq!(label, "borrowed");
}

#[test]
fn one_who_may_only_sign_cannot_issue_the_partys_dossier() {
    let court = Court::new();
    for (limits, label) in [
        (json!({"c_proto": ["vvp:op,callee"]}), "borrowed"),
        (json!({"c_proto": ["ipex:issuer"]}), "valid"),
        (json!({}), "valid"),
    ] {
        assert_eq!(
            court.label(|drafts| drafts.alloc.attributes = limits.clone()),
            label,
            "{limits}"
        );
    }
}

#[test]
fn a_licence_does_not_shed_the_goals_of_its_brand() {
    let court = Court::new();
    let clinic = court.organization(|drafts| {
        let (mut limited, mut licence) = (drafts.brand.clone(), drafts.brand.clone());
        set(&mut limited, json!({"goals": ["inform"]}));
        licence.cite("brandauth", &issue(&court, &mut court.world.roots().brand, &limited), "I2I");
        drafts.dossier.cite("bownr", &issue(&court, drafts.party, &licence), "NI2I");
    });
    let labels =
        ["inform", "sell"].map(|goal| court.call_with(&clinic, json!({"goal": goal})).label());
    assert_eq!(labels, ["valid", "goal_not_authorized"]);
}

#[test]
fn the_party_needs_no_delegation_and_its_allocator_does() {
    let court = Court::new();
    let mut clinic = court.organization(|_| {});
    for (signer, as_caller) in
        [(clinic.party.clone(), "valid"), (clinic.allocator.clone(), "signer_not_authorized")]
    {
        clinic.kid = court.world.publish(&signer.controller);
        clinic.signer = signer.controller;
        assert_eq!(
            (court.call(&clinic).label(), court.answer(&clinic, json!({})).label()),
            (as_caller, "valid")
        );
    }
}

#[test]
fn a_delegations_limits_hold() {
    let court = Court::new();
    let daily = |from: i64| {
        let time =
            |hour| (court.now + SignedDuration::from_hours(hour - 72)).strftime("%Y%m%dT%H%M%SZ");
        json!([format!("DTSTART:{}\nDTEND:{}\nRRULE:FREQ=DAILY", time(from), time(from + 2))])
    };
    for (limits, label) in [
        (json!({"c_after": hours(-1), "c_before": hours(1), "c_human": "", "role": "x"}), "valid"),
        (json!({"c_after": hours(1)}), "signer_not_authorized"),
        (json!({"c_before": hours(-1)}), "signer_not_authorized"),
        (json!({"c_proto": ["VVP: OP"], "c_goal": ["ops.it.telco.send.sign"]}), "valid"),
        (json!({"c_proto": ["vvp:callee", "smtp:op"]}), "signer_not_authorized"),
        (json!({"c_goal": ["ops.it.telco.tnalloc"]}), "signer_not_authorized"),
        (json!({"c_goal": ["Ops.Telco.ProxyBrand"]}), "signer_not_authorized"),
        (json!({"c_goal": ["ops.it.telco.tnalloc.*"]}), "signer_not_authorized"),
        (json!({"c_ical": daily(-1)}), "valid"),
        (json!({"c_ical": daily(1)}), "signer_not_authorized"),
        (json!({"c_ical": ["RRULE:FREQ=HOURLY"]}), "unprovable_limit"),
        (json!({"c_ical": vec!["DTSTART:20200101T000000Z"; 33]}), "unsupported"),
        (json!({"c_human": "ask the board"}), "unprovable_limit"),
        (json!({"c_prove": [schema::DOSSIER]}), "unprovable_limit"),
        (json!({"c_moon": "full"}), "unprovable_limit"),
        (json!({"c_before": "soon"}), "unsupported"),
    ] {
        assert_eq!(
            court.label(|drafts| set(&mut drafts.delsig, limits.clone())),
            label,
            "{limits}"
        );
    }
    let caller_only =
        court.organization(|drafts| set(&mut drafts.delsig, json!({"c_proto": ["vvp:op"]})));
    assert_eq!(court.answer(&caller_only, json!({})).label(), "signer_not_authorized");
}

#[test]
fn settings_decide_on_places_and_frameworks() {
    let mut court = Court::new();
    let placed = court.organization(|drafts| set(&mut drafts.delsig, json!({"c_pgeo": ["FR"]})));
    let governed =
        court.organization(|drafts| set(&mut drafts.delsig, json!({"gfw": schema::BRAND})));
    let verdict = court.call(&placed);
    assert_eq!((verdict.label(), court.call(&governed).label()), ("valid", "unprovable_limit"));
    assert!(verdict.check().to_string().contains("?    limits on place"));
    court.configure(&format!("strict_places = true\nframeworks = [{:?}]", schema::BRAND));
    assert_eq!(
        (court.call(&placed).label(), court.call(&governed).label()),
        ("unprovable_limit", "valid")
    );
}

#[test]
fn an_allocation_covers_a_number_for_voice_and_for_a_time() {
    let court = Court::new();
    for (change, label) in [
        (
            json!({"numbers": {"tn": [CALLER]}, "startDate": hours(-1), "endDate": hours(1)}),
            "valid",
        ),
        (json!({"numbers": {"tn": ["+12025550188"]}}), "number_not_allocated"),
        (json!({"channel": "sms"}), "number_not_allocated"),
        (json!({"startDate": hours(1)}), "number_not_allocated"),
        (json!({"endDate": hours(-1)}), "number_not_allocated"),
        (json!({"doNotOriginate": "no"}), "bad_evidence"),
    ] {
        assert_eq!(
            court.label(|drafts| set(&mut drafts.tnalloc, change.clone())),
            label,
            "{change}"
        );
    }
    let inbound =
        court.organization(|drafts| set(&mut drafts.tnalloc, json!({"doNotOriginate": true})));
    assert_eq!(
        (court.call(&inbound).label(), court.answer(&inbound, json!({})).label()),
        ("do_not_originate", "valid")
    );
    let only_caller =
        court.organization(|drafts| set(&mut drafts.tnalloc, json!({"numbers": {"tn": [CALLER]}})));
    assert_eq!(court.answer(&only_caller, json!({})).label(), "number_not_allocated");
    // A signer may use a number of its own.
    let label = court.label(|drafts| {
        drafts.tnalloc.issuee = drafts.delsig.issuee.clone();
        let own = issue(&court, &mut court.world.roots().numbers, &drafts.tnalloc);
        drafts.dossier.cite("tnalloc", &own, "NI2I");
    });
    assert_eq!(label, "valid");
}

#[test]
fn every_level_of_an_allocation_chain_counts() {
    let court = Court::new();
    let through_carrier = |change: Value, to_carrier: bool| {
        court.label(|drafts| {
            let mut carrier = court.world.issuer();
            let mut block = drafts.tnalloc.clone();
            block.issuee =
                Some(if to_carrier { carrier.aid() } else { drafts.party.aid() }.to_owned());
            set(&mut block, change);
            let block = issue(&court, &mut court.world.roots().numbers, &block);
            let mut own = drafts.tnalloc.clone();
            own.cite("tnalloc", &block, "NI2I");
            drafts.dossier.cite("tnalloc", &issue(&court, &mut carrier, &own), "I2I");
        })
    };
    // The second block is the party's own, and is cited only as a parent.
    let range = |last| json!({"numbers": {"rangeStart": "+12025550000", "rangeEnd": last}});
    assert_eq!(through_carrier(range("+12025559999"), true), "valid");
    assert_eq!(through_carrier(range("+12025559999"), false), "untrusted_root");
    assert_eq!(through_carrier(range("+12025550150"), true), "number_not_allocated");
    assert_eq!(through_carrier(json!({"endDate": hours(-1)}), true), "number_not_allocated");
    assert_eq!(through_carrier(json!({"doNotOriginate": true}), true), "do_not_originate");
}

#[test]
fn a_root_is_trusted_for_one_kind_of_claim() {
    let mut court = Court::new();
    let clinic = court.organization(|_| {});
    let [identity, numbers, brand] = {
        let roots = court.world.roots();
        [&roots.identity, &roots.numbers, &roots.brand].map(|root| root.aid().to_owned())
    };
    for (roots, link) in [
        ([&numbers, &numbers, &brand], "vetting"),
        ([&identity, &identity, &brand], "tnalloc"),
        ([&identity, &numbers, &identity], "bownr"),
    ] {
        let trust = format!(
            "[vvp.trust]\nidentity = {:?}\nnumbers = {:?}\nbrand = {:?}",
            roots[0], roots[1], roots[2]
        );
        court.verifier = verifier(&court.rig, &trust, Some(&court.verifier));
        let verdict = court.call(&clinic);
        assert_eq!(
            (verdict.label(), failed_links(&verdict)),
            ("untrusted_root", vec![link.to_owned()])
        );
        assert!(verdict.card().is_none());
    }
    assert_eq!(court.call_with(&clinic, json!({"card": null})).label(), "valid");
}

/// GLEIF's layout: the root delegates to an AID, which accredits a QVI, which vets.
#[test]
fn a_vetter_needs_its_accreditation() {
    let court = Court::new();
    let delegate_of = |delegator: &mut Issuer| {
        let mut controller = court.world.controller(Keys::generate(), Some(delegator.aid()));
        delegator.controller.approve(&mut controller, court.now);
        Issuer::new(controller)
    };
    let mut external = delegate_of(&mut court.world.roots().identity);
    let mut qvi = delegate_of(&mut external);
    let to_qvi = |schema| Draft::new(schema, Some(qvi.aid()), json!({"LEI": "1"}));
    let (accreditation, vetting) = (to_qvi(schema::QVI_VLEI), to_qvi(schema::VETTING));
    let self_made = issue(&court, &mut qvi, &accreditation);
    let (accreditation, vetting) =
        (issue(&court, &mut external, &accreditation), issue(&court, &mut external, &vetting));
    court.rig.write(
        "gleif.cesr",
        [court.world.roots().identity.controller.text(), external.controller.text()].concat(),
    );
    let mut court = court;
    court.configure("logs = [\"gleif.cesr\"]");
    for (parent, label) in [
        (Some(&accreditation), "valid"),
        (Some(&self_made), "untrusted_root"),
        (Some(&vetting), "untrusted_root"),
        (None, "untrusted_root"),
    ] {
        let vetted = |drafts: &mut Drafts<'_>| {
            let mut entity = Draft::new(
                schema::LEGAL_ENTITY_VLEI,
                Some(drafts.party.aid()),
                json!({"LEI": "2"}),
            );
            parent.into_iter().for_each(|parent| entity.cite("qvi", parent, "I2I"));
            drafts.dossier.cite("vetting", &issue(&court, &mut qvi, &entity), "NI2I");
        };
        assert_eq!(court.label(vetted), label);
    }
}

#[test]
fn a_card_is_made_of_the_brands_own_lines() {
    let court = Court::new();
    let lines = json!({"vcard": ["FN:Example Clinic", "URL:https://clinic.example"]});
    let clinic = court.organization(|drafts| set(&mut drafts.brand, lines));
    let verdict = court.call_with(&clinic, json!({"call-reason": "Your results"}));
    assert_eq!(verdict.card().unwrap().reason.as_deref(), Some("Your results"));
    assert_eq!(court.call(&clinic).card().unwrap().reason, None);
    for card in
        [json!(["FN:Example Bank"]), json!(["FN:Example"]), json!(["FN:Example Clinic", "TEL:+1"])]
    {
        let verdict = court.call_with(&clinic, json!({"card": card}));
        assert_eq!((verdict.label(), verdict.card()), ("card_not_backed", None));
    }
    let unbranded = court.organization(|drafts| drafts.dossier.edges = json!({"bownr": {}}));
    assert_eq!(court.call(&unbranded).label(), "card_not_backed");
}

#[test]
fn a_licensed_brand_stays_within_its_owners() {
    let court = Court::new();
    for (owned, label) in [("FN:Example Clinic", "valid"), ("FN:Example Shop", "card_not_backed")] {
        let licensed = |drafts: &mut Drafts<'_>| {
            let (mut owner, mut licence) = (court.world.issuer(), drafts.brand.clone());
            let brand = Draft::new(schema::BRAND, Some(owner.aid()), json!({"vcard": [owned]}));
            licence.cite(
                "brandauth",
                &issue(&court, &mut court.world.roots().brand, &brand),
                "I2I",
            );
            drafts.dossier.cite("bownr", &issue(&court, &mut owner, &licence), "NI2I");
        };
        assert_eq!(court.label(licensed), label);
    }
}

#[test]
fn a_brand_proxy_can_be_required() {
    let mut court = Court::new();
    court.configure("require_brand_proxy = true");
    let clinic = court.organization(|_| {});
    assert_eq!(court.call(&clinic).label(), "card_not_backed");
    assert_eq!(court.call_with(&clinic, json!({"card": null})).label(), "valid");
    for (goal, from_party, label) in [
        ("ops.telco.*.proxybrand", true, "valid"),
        ("ops.telco.*.proxybrand", false, "card_not_backed"),
        ("ops.telco.send.sign", true, "card_not_backed"),
    ] {
        let proxied = |drafts: &mut Drafts<'_>| {
            let proxy = Draft::new(
                schema::DELEGATION,
                drafts.delsig.issuee.as_deref(),
                json!({"c_goal": [goal]}),
            );
            let proxy =
                issue(&court, if from_party { drafts.party } else { drafts.allocator }, &proxy);
            drafts.dossier.cite("bproxy", &proxy, "NI2I");
        };
        assert_eq!(court.label(proxied), label, "{goal} {from_party}");
    }
}

#[test]
fn a_goal_needs_the_delegation_and_with_a_card_the_brand() {
    let court = Court::new();
    let clinic = court.organization(|drafts| {
        set(&mut drafts.delsig, json!({"c_goal": ["negotiate", "inform"]}));
        set(&mut drafts.brand, json!({"goals": ["negotiate.schedule", "sell"]}));
    });
    for (claims, label) in [
        (json!({"goal": "negotiate.schedule"}), "valid"),
        (json!({"goal": "sell"}), "goal_not_authorized"),
        (json!({"goal": "inform"}), "goal_not_authorized"),
        (json!({"goal": "inform", "card": null}), "valid"),
    ] {
        assert_eq!(
            court.verify(&court.token(&clinic, claims.clone()), &caller_binding(CALLER)).label(),
            label,
            "{claims}"
        );
    }
}

#[test]
fn a_schema_is_unsupported_until_it_has_a_role_and_validated_once_it_is_at_hand() {
    let mut court = Court::new();
    let text = r#"{"$id":"@","type":"object","properties":{"a":{"required":["loa"],"description":"é \" x"}}}"#;
    let (text, own) = said::fill(&text.replace('@', said::BLANK));
    let vetted = |court: &Court, attributes: Value| {
        court.organization(|drafts| {
            (drafts.vetting.schema, drafts.vetting.attributes) = (own.clone(), attributes)
        })
    };
    let (complete, lacking) = (vetted(&court, json!({"loa": 3})), vetted(&court, json!({})));
    assert_eq!(court.call(&complete).label(), "unsupported");
    let roles = format!("[vvp.schemas]\n{own:?} = \"vetting\"");
    court.configure(&roles);
    assert_eq!((court.call(&complete).label(), court.call(&lacking).label()), ("valid", "valid"));

    std::fs::create_dir(court.rig.dir().join("schemas")).unwrap();
    court.rig.write("schemas/own.json", text.replace(",\"", ",\r\n  \"").replace('é', "\\u00e9"));
    court.configure(&format!("schema_dir = \"schemas\"\n{roles}"));
    let verdict = court.call(&lacking);
    assert_eq!((court.call(&complete).label(), verdict.label()), ("valid", "bad_evidence"));
    assert_eq!(failed_links(&verdict), ["vetting"]);
}
