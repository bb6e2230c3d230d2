//! What a party that asks for privacy keeps from the other (RFC 3323, RFC 3325).

use callgate::sip::{Message, Name};

use crate::sim::{A, B, EDGE, Sim, edited, invite};
use crate::support::{CALLER, header};
use crate::{MODES, PROXY};

fn private(mut message: Message, levels: &str) -> Message {
    message.push(Name::Privacy, levels);
    message.push(Name::PAssertedIdentity, "<tel:+12025550101>");
    message
}

#[test]
fn a_cancel_with_no_transaction_is_edited_like_any_request() {
    let mut sim = Sim::new("", "strip_headers = [\"X-*\"]", PROXY);
    let mut cancel = private(invite().cancel(), "id");
    cancel.push(Name::AttestationInfo, "A");
    cancel.push_named("X-Account", "7");
    // RFC 3261 8.2.2.3 has this ignored.
    cancel.push(Name::ProxyRequire, "sec-agree");
    sim.ask(A, &cancel, "481");
    let received = sim.expect(B, "CANCEL");
    for name in ["P-Asserted-Identity", "Attestation-Info", "X-Account"] {
        assert_eq!(received.named(name).next(), None, "{name}");
    }
}

#[test]
fn what_else_names_a_private_caller_goes_with_its_identity() {
    const RICH: &str =
        "<https://h/a>;purpose=icon, <data:>;purpose=jcard, <cid:a>;purpose=rcd-jcard";
    const OTHER: &str = "<sip:h>;answer-after=0";
    const TELLING: [&str; 6] =
        ["Subject", "s", "Organization", "User-Agent", "Reply-To", "In-Reply-To"];
    for mode in MODES {
        for (callee, levels, call_info, others) in [
            ("", "none", &*format!("{RICH}, {OTHER}"), 6),
            ("sees_private = true", "user;id", &format!("{RICH}, {OTHER}"), 6),
            ("", "id", "<sip:h>;answer-after=0", 6),
            ("", "User", "", 0),
        ] {
            let mut invite = private(invite(), levels);
            invite.push(Name::CallInfo, format!("{RICH}, {OTHER}"));
            invite.push(Name::OriginationId, "customer-7");
            TELLING.into_iter().for_each(|name| invite.push_named(name, "Jo"));
            let received = Sim::new("trusted = true", callee, mode).relay(A, &invite, B);
            assert_eq!(header(&received, Name::CallInfo), call_info, "{levels}");
            assert_eq!(TELLING.iter().flat_map(|name| received.named(name)).count(), others);
            for name in [Name::PAssertedIdentity, Name::OriginationId] {
                assert_eq!(received.header(name).is_some(), call_info.starts_with(RICH));
            }
            assert_eq!(header(&received, Name::Privacy), levels);
        }
    }
}

#[test]
fn a_call_that_insists_on_privacy_fails_rather_than_show_a_customer_its_number() {
    const CUSTOMER: &str = "side = \"uni\"";
    const INSISTS: &str = "user;critical;id";
    let anonymous = || edited(&invite(), &format!("<sip:{CALLER}@"), "<sip:anonymous@");
    for mode in MODES {
        let mut sim = Sim::new("", CUSTOMER, mode);
        sim.ask(A, &private(invite(), INSISTS), "500");
        assert!(sim.heard(B).is_empty());
        for (callee, invite) in [
            (CUSTOMER, private(anonymous(), INSISTS)),
            (CUSTOMER, private(invite(), "user")),
            (CUSTOMER, private(invite(), "id;critical")),
            (CUSTOMER, private(A.invite(EDGE, CALLER, "911"), INSISTS)),
            ("side = \"uni\"\nsees_private = true", private(invite(), INSISTS)),
            ("side = \"nni\"", private(invite(), INSISTS)),
        ] {
            Sim::new("", callee, mode).relay(A, &invite, B);
        }
    }
}
