//! The VVP steps with no sockets, where a test sets the clock and the size of a message.

use std::sync::Arc;
use std::time::Instant;

use callgate::chain::callee_passport::{CalleePassport, Dialogs};
use callgate::chain::sign_vvp::SignVvp;
use callgate::chain::verify_callee::VerifyCallee;
use callgate::chain::vvp::{CalleeSigning, CalleeVerdict, CallerSigning};
use callgate::chain::{Call, Chain, Step};
use callgate::lab::phone::PATIENCE;
use callgate::lab::vvp::Organization;
use callgate::lab::web::Reply;
use callgate::number::Plan;
use callgate::sip::{MAX_MESSAGE, Message, Name};
use callgate::vvp::{Settings, Signers, sdp};
use serde_json::json;

use crate::court::{CALL_ID, Court};
use crate::support::{CALLEE, CALLER, header};

const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\nm=audio 6000 RTP/AVP 0\r\n";

/// An INVITE that has passed through one step.
struct Ringing {
    chain: Chain,
    call: Call,
}

impl Ringing {
    fn through(court: &Court, step: impl Step + 'static, body: &[u8]) -> Self {
        let mut invite = Message::request("INVITE", &format!("tel:{CALLEE}"));
        invite.push(Name::From, format!("<tel:{CALLER}>;tag=1"));
        invite.push(Name::To, format!("<tel:{CALLEE}>"));
        invite.push(Name::CallId, CALL_ID);
        invite.push(Name::CSeq, "7 INVITE");
        invite.set_body(body);
        let deadline = Instant::now() + PATIENCE;
        let mut call = Call::new(invite, Default::default(), Arc::default(), court.now, deadline);
        let chain = Chain::new(vec![Arc::new(step)]);
        court.runtime.block_on(chain.request(&mut call));
        Self { chain, call }
    }

    fn verifying(court: &Court) -> Self {
        let (verifier, settings) = (court.verifier.clone(), Default::default());
        Self::through(court, VerifyCallee { verifier, settings, style: Default::default() }, b"")
    }

    fn response(&self, status: u16, sdp: &str) -> Message {
        let mut response = Message::response_to(&self.call.request, status, "Any");
        response.set(Name::To, format!("<tel:{CALLEE}>;tag=2"));
        response.push(Name::ContentType, "application/sdp");
        response.set_body(sdp.as_bytes());
        response
    }

    fn pass(&mut self, court: &Court, response: &mut Message) {
        (self.call.now, self.call.deadline) = (court.now, Instant::now() + PATIENCE);
        court.runtime.block_on(self.chain.response(1, &mut self.call, response));
    }

    fn verdict(&mut self, court: &Court, status: u16, token: &str) -> &'static str {
        let mut response = self.response(status, SDP);
        sdp::add_passport(&mut response, token);
        self.pass(court, &mut response);
        self.call.findings.get::<CalleeVerdict>().unwrap().label()
    }
}

fn signers(court: &Court, party: &Organization) -> Arc<Signers> {
    let text = party.signer_settings(court.rig.dir(), "party").unwrap();
    let settings: Settings = toml::from_str(&text.replace("[vvp.", "[")).unwrap();
    Arc::new(Signers::load(&settings.signer, court.rig.dir(), &Plan::default()).unwrap())
}

#[test]
fn long_ringing_outlasts_a_passports_exp_and_not_its_revocation() {
    let mut court = Court::new();
    let mut pharmacy = court.organization(|_| {});
    let token = court.callee_token(&pharmacy, json!({"exp": court.now.as_second() + 15}));
    let mut ringing = Ringing::verifying(&court);
    assert_eq!(ringing.verdict(&court, 183, &token), "valid");
    court.advance(120);
    assert_eq!(ringing.verdict(&court, 183, &token), "valid");
    pharmacy.allocator.revoke(&pharmacy.delsig, court.now);
    court.world.publish(&pharmacy.allocator.controller);
    court.advance(120);
    assert_eq!(ringing.verdict(&court, 200, &token), "revoked");
}

#[test]
fn a_host_that_was_down_for_the_183_is_asked_again_for_the_200() {
    let mut court = Court::new();
    let pharmacy = court.organization(|_| {});
    let path = format!("/dossiers/{}.cesr", pharmacy.dossier.said);
    court.world.server.set(&path, Reply::status(503));
    let token = court.callee_token(&pharmacy, json!({"exp": court.now.as_second() + 15}));
    let mut ringing = Ringing::verifying(&court);
    assert_eq!(ringing.verdict(&court, 183, &token), "dossier_unavailable");
    court.world.serve(&pharmacy.dossier);
    court.advance(60);
    assert_eq!(ringing.verdict(&court, 200, &token), "valid");
}

#[test]
fn a_request_with_no_room_for_a_passport_goes_on_without() {
    let court = Court::new();
    let step = SignVvp { signers: signers(&court, &court.organization(|_| {})), numbers: None };
    let Ringing { call, .. } = Ringing::through(&court, step, &vec![b'x'; MAX_MESSAGE - 400]);
    assert!(Message::parse(&call.request.to_bytes()).is_ok());
    assert_eq!(call.findings.get::<CallerSigning>().unwrap().label(), "too_large");
}

/// RFC 9410 7.
#[test]
fn a_reason_about_our_own_passport_is_noted_and_removed() {
    let court = Court::new();
    let step = SignVvp { signers: signers(&court, &court.organization(|_| {})), numbers: None };
    let mut ringing = Ringing::through(&court, step, b"");
    let ours = ringing.call.findings.get::<CallerSigning>().unwrap().token().unwrap();
    let others = "STIR;cause=438;ppi=\"..other\"";
    let mut response = ringing.response(183, SDP);
    response.push(Name::Reason, format!("STIR;cause=437;text=\"No root\";ppi=\"{ours}\""));
    response.push(Name::Reason, others);
    ringing.pass(&court, &mut response);
    assert_eq!(header(&response, Name::Reason), others);
    let checks = ringing.call.findings.checks();
    assert!(checks.iter().any(|check| check.detail == "437 No root"), "{checks:?}");
}

#[test]
fn an_answer_that_got_no_passport_is_not_recorded_as_signed() {
    let court = Court::new();
    let signers = signers(&court, &court.organization(|_| {}));
    let large = format!("{SDP}a={}\r\n", "x".repeat(MAX_MESSAGE - 1000));
    for (body, label) in [(SDP, "signed"), (&large, "too_large"), ("m=audio 1\r\n", "no_sdp")] {
        let step = CalleePassport { signers: signers.clone(), dialogs: Dialogs::new(PATIENCE) };
        let mut ringing = Ringing::through(&court, step, b"");
        let mut answer = ringing.response(200, body);
        ringing.pass(&court, &mut answer);
        let signing = ringing.call.findings.get::<CalleeSigning>().unwrap();
        assert_eq!((signing.label(), signing.token()), (label, sdp::passport(answer.body())));
    }
}
