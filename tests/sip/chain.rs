//! How the edge runs steps: ones that wait, answer, play media, or fail.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::Poll;

use callgate::chain::{BoxFuture, Call, EarlyMedia, Flow, Step};
use callgate::sip::{Message, Name};

use crate::sim::{A, B, EDGE, Sim, edited, invite, seconds};
use crate::support::{CALLEE, CALLER, header, two_peers};
use crate::{MODES, PROXY};

/// Does what the request's Subject says, and then waits until it is let go.
#[derive(Default)]
struct Puppet {
    holds: AtomicBool,
    /// Has one more reference for each media future that is alive.
    media: Arc<AtomicUsize>,
}

fn subject(call: &Call) -> &[u8] {
    call.request.named("Subject").next().unwrap_or_default()
}

impl Puppet {
    async fn wait(&self) {
        poll_fn(|_| if self.holds.load(Relaxed) { Poll::Pending } else { Poll::Ready(()) }).await;
    }
}

impl Step for Puppet {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        Box::pin(async move {
            if subject(call) != b"idle" {
                call.request.push(Name::Identity, "a.b.c;info=<https://x/?a&b>");
                call.request.set(Name::PAssertedIdentity, "<tel:+1;verstat=TN-Validation-Passed>");
            }
            assert!(subject(call) != b"panic", "as the test asked");
            self.wait().await;
            if subject(call) == b"block" {
                Flow::Answer(call.response(608, "Rejected"))
            } else {
                Flow::Continue
            }
        })
    }

    fn wants(&self, _: &Call, _: &Message) -> bool {
        true
    }

    fn on_response<'a>(
        &'a self,
        _: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        Box::pin(async move {
            self.wait().await;
            response.push_named("Seen", "yes");
            let polls = self.media.clone();
            let play = poll_fn(move |_| {
                if polls.fetch_add(1, Relaxed) < 1000 { Poll::Pending } else { Poll::Ready(()) }
            });
            (response.status() == Some(608))
                .then(|| EarlyMedia { sdp: b"v=0\r\n".to_vec(), play: Box::pin(play) })
        })
    }
}

fn start(a: &str, mode: &str) -> (Sim, Arc<Puppet>) {
    let puppet = Arc::new(Puppet::default());
    (Sim::with(&two_peers(a, "", mode), &[puppet.clone() as Arc<dyn Step>]), puppet)
}

fn about(subject: &str, mut request: Message) -> Message {
    request.push_named("Subject", subject);
    request
}

#[test]
fn a_step_that_waits_holds_up_its_own_call_and_keeps_its_responses_in_order() {
    for mode in MODES {
        let (mut sim, puppet) = start("", mode);
        let other = sim.establish(invite());
        puppet.holds.store(true, Relaxed);
        sim.send(A, &invite());
        sim.round_trip(A, &other.by_caller("BYE", 2), B, 200);
        puppet.holds.store(false, Relaxed);
        sim.poll_tasks();
        let received = sim.expect(B, "INVITE");

        puppet.holds.store(true, Relaxed);
        [180, 183, 200, 200]
            .into_iter()
            .for_each(|status| sim.send(B, &B.response(&received, status)));
        assert!(sim.heard(A).is_empty());
        puppet.holds.store(false, Relaxed);
        sim.poll_tasks();
        let responses = sim.expect_all(A, ["180", "183", "200", "200"]);
        assert!(responses.iter().all(|response| response.named("Seen").count() == 1));
    }
}

#[test]
fn a_cancel_ends_the_wait_at_once() {
    let (mut sim, puppet) = start("", PROXY);
    puppet.holds.store(true, Relaxed);
    let invite = invite();
    sim.send(A, &invite);
    sim.send(A, &invite.cancel());
    sim.expect_all(A, ["200", "487"]);
    sim.ends_clean();
    assert_eq!((sim.heard(B).len(), sim.world.reports.lock().unwrap().clone()), (0, vec![487]));
}

#[test]
fn a_step_that_panics_or_hangs_costs_one_call_and_never_an_emergency_call() {
    let (mut sim, puppet) = start("", PROXY);
    let other = sim.establish(invite());
    sim.ask(A, &about("panic", invite()), "500");
    let received = sim.relay(A, &about("panic", A.invite(EDGE, CALLER, "911")), B);
    assert_eq!(header(&received, Name::PAssertedIdentity), "<tel:+1>");
    sim.round_trip(A, &other.by_caller("BYE", 2), B, 200);
    sim.ends_clean();
    sim.sent();

    puppet.holds.store(true, Relaxed);
    sim.send(A, &invite());
    sim.pass(seconds(5.0));
    sim.expect(A, "500");
    assert_eq!(sim.core.stats().panics, 3);
    sim.restart();
}

#[test]
fn a_to_tag_is_no_way_round_the_chain() {
    let (mut sim, _) = start("", PROXY);
    sim.ask(A, &about("block", edited(&invite(), "phone>\r\nCall", "phone>;tag=1\r\nCall")), "608");
}

/// Places a call that the callee rejects, and returns its INVITE and the edge's 183.
fn rejected(sim: &mut Sim, invite: Message) -> (Message, Message) {
    let received = sim.relay(A, &invite, B);
    sim.ask(B, &B.response(&received, 608), "ACK");
    let progress = sim.expect(A, "183");
    assert_eq!(progress.body(), b"v=0\r\n");
    (invite, progress)
}

#[test]
fn early_media_plays_after_its_prack_and_before_the_failure() {
    for mode in MODES {
        let (mut sim, puppet) = start("", mode);
        let mut reliable = invite();
        reliable.push(Name::Supported, "timer, 100rel");
        let (_, progress) = rejected(&mut sim, reliable);
        sim.pass(seconds(0.5));
        sim.expect(A, "183");
        assert_eq!(puppet.media.load(Relaxed), 0);
        for (rseq, status) in [("9".into(), "481"), (header(&progress, Name::RSeq), "200")] {
            let mut prack = A.after_answer(&progress, "PRACK", 2);
            prack.push(Name::RAck, format!("{rseq} 1 INVITE"));
            sim.ask(A, &prack, status);
        }
        sim.pass(seconds(20.0));
        assert!(puppet.media.swap(1000, Relaxed) > 0 && sim.heard(A).is_empty());
        sim.poll_tasks();
        sim.expect(A, "608");
        sim.ends_clean();
    }
}

#[test]
fn early_media_stops_on_cancel_or_bye_and_is_skipped_with_no_prack() {
    let (mut sim, puppet) = start("", PROXY);
    for by_bye in [false, true] {
        let (invite, progress) = rejected(&mut sim, invite());
        sim.send(A, &if by_bye { A.after_answer(&progress, "BYE", 2) } else { invite.cancel() });
        let [_, terminated] = sim.expect_all(A, ["200", "487"]);
        sim.send(A, &invite.failure_ack(&terminated));
        assert_eq!(Arc::strong_count(&puppet.media), 1);
    }
    rejected(&mut sim, edited(&invite(), "CSeq", "Require: 100rel\r\nCSeq"));
    sim.pass(seconds(8.0));
    assert_eq!(sim.heard(A), ["183", "183", "183", "183", "608"]);
    sim.ends_clean();
}

#[test]
fn a_redirect_returns_what_the_chain_added_and_repeats_itself() {
    let (mut sim, _) = start("", "mode = \"redirect\"");
    let mut invite = invite();
    invite.push(Name::Identity, "x.y.z");
    let redirect = sim.ask(A, &invite, "302");
    assert_eq!(header(&redirect, Name::Contact), format!("<sip:{CALLEE}@192.0.2.3;user=phone>"));
    assert_eq!(header(&redirect, Name::Identity), "a.b.c;info=<https://x/?a&b>");
    assert!(header(&redirect, Name::PAssertedIdentity).contains("verstat"));
    assert_eq!(sim.ask(A, &invite, "302").to_bytes(), redirect.to_bytes());
    sim.send(A, &invite.failure_ack(&redirect));
    assert_eq!(
        sim.ask(A, &about("idle", crate::sim::invite()), "503").header(Name::RetryAfter),
        None
    );
    sim.ask(A, &about("block", crate::sim::invite()), "608");
    sim.ends_clean();
    assert!(sim.heard(B).is_empty());
}

#[test]
fn a_redirect_can_carry_its_headers_inside_contact() {
    let (mut sim, _) = start(
        "redirect = { in_contact = true, status = 300, nothing_to_add = 404 }",
        "mode = \"redirect\"",
    );
    let redirect = sim.ask(A, &invite(), "300");
    assert_eq!(
        redirect.address(Name::Contact).unwrap().uri.headers.unwrap(),
        "Identity=a.b.c%3Binfo%3D%3Chttps%3A%2F%2Fx%2F%3Fa%26b%3E&\
         P-Asserted-Identity=%3Ctel%3A%2B1%3Bverstat%3DTN-Validation-Passed%3E"
    );
    assert_eq!(redirect.header(Name::Identity), None);
    sim.ask(A, &about("idle", invite()), "404");
}

#[test]
fn the_tables_of_a_redirect_server_stay_level_and_drain() {
    let (mut sim, _) = start("", "mode = \"redirect\"");
    for _ in 0..2000 {
        let invite = invite();
        let redirect = sim.ask(A, &invite, "302");
        sim.send(A, &invite.failure_ack(&redirect));
        sim.pass(seconds(0.05));
        // Each lingers for T4, which is the time of 100 calls.
        assert!(sim.core.stats().transactions <= 100);
    }
    sim.ends_clean();
}

#[test]
fn a_redirect_server_ignores_the_extensions_that_a_proxy_has_to_refuse() {
    let mut invite = invite();
    invite.push(Name::Require, "precondition");
    invite.push(Name::ProxyRequire, "sec-agree");
    start("", "mode = \"redirect\"").0.ask(A, &invite, "302");
    let refusal = start("", PROXY).0.ask(A, &invite, "420");
    assert_eq!(header(&refusal, Name::Unsupported), "sec-agree");
}

#[test]
fn a_request_with_a_to_tag_gets_no_early_media() {
    let (mut sim, _) = start("", PROXY);
    let tagged = edited(&invite(), "phone>\r\nCall", "phone>;tag=1\r\nSupported: 100rel\r\nCall");
    sim.round_trip(A, &tagged, B, 608);
}
