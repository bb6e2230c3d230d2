//! Media that a step plays to the caller before a failure: the 183, its PRACK (RFC 3262), its end.

use std::time::{Duration, Instant};

use super::exchange::Exchange;
use super::io::Work;
use super::request::Arrival;
use super::setup::Stoppable;
use super::{Core, Finished, Refusal, ids};
use crate::chain::{BoxFuture, EarlyMedia};
use crate::sip::transaction::Backoff;
use crate::sip::{self, Message, Name, syntax};

/// How long a caller that sends no PRACK is kept from its final response.
const PRACK_TIMEOUT: Duration = Duration::from_secs(8);
const RSEQ: &str = "1";

pub struct Early {
    /// The final response, which follows the media.
    pub held: Message,
    unacknowledged: Option<Unacknowledged>,
}

struct Unacknowledged {
    play: BoxFuture<'static, ()>,
    repeat: Backoff,
    gives_up: Instant,
}

impl Early {
    pub fn deadline(&self) -> Option<Instant> {
        self.unacknowledged.as_ref().map(|offer| offer.repeat.at.min(offer.gives_up))
    }
}

impl Core {
    pub(super) fn offer_early_media(
        &mut self,
        exchange: &mut Exchange,
        media: EarlyMedia,
        held: Message,
    ) {
        let is_wanted = exchange.invite && !exchange.cancelled && held.status() >= Some(300);
        let Some(progress) = self.progress(exchange, &media.sdp).filter(|_| is_wanted) else {
            return self.send_upstream(exchange, held);
        };
        let is_reliable = progress.header(Name::RSeq).is_some();
        self.send_upstream(exchange, progress);
        let Some(setup) = exchange.setup() else { return };
        let early = setup.early.insert(Box::new(Early { held, unacknowledged: None }));
        if is_reliable {
            let (repeat, gives_up) =
                (Backoff::start(self.now.instant), self.now.instant + PRACK_TIMEOUT);
            early.unacknowledged = Some(Unacknowledged { play: media.play, repeat, gives_up });
        } else {
            self.play(exchange, media.play);
        }
    }

    fn progress(&self, exchange: &mut Exchange, sdp: &[u8]) -> Option<Message> {
        let (echo, flow) = (exchange.echo()?, exchange.upstream_flow()?);
        // Its PRACK could not find us by a tag that is not ours (RFC 3262 3).
        if echo.tag(Name::To).is_some() {
            return None;
        }
        let mut progress = Message::response_to(echo, 183, sip::phrase(183));
        progress.ensure_to_tag(&ids::own_tag(&self.secret, exchange.id));
        progress.copy_from(echo, Name::RecordRoute);
        let request = &exchange.setup()?.call.as_ref()?.request;
        let secure = request.uri().is_some_and(|uri| uri.has_scheme("sips"));
        progress
            .push(Name::Contact, format!("<{}>", self.border.listeners.of(flow).uri(secure, "")));
        if request.lists(Name::Supported, "100rel") || request.lists(Name::Require, "100rel") {
            progress.push(Name::Require, "100rel");
            progress.push(Name::RSeq, RSEQ);
        }
        // IMS networks block early media that is not announced (RFC 5009 8).
        if request.named("P-Early-Media").next().is_some() {
            progress.push_named("P-Early-Media", "sendonly");
        }
        progress.push(Name::ContentType, "application/sdp");
        progress.set_body(sdp);
        Some(progress)
    }

    fn play(&mut self, exchange: &mut Exchange, play: BoxFuture<'static, ()>) {
        let (id, stoppable) = (exchange.id, Stoppable::new(exchange));
        self.spawn(Box::pin(async move {
            stoppable.run(play).await;
            Finished(Work::Media { exchange: id })
        }));
    }

    pub(super) fn repeat_early_offer(&mut self, exchange: &mut Exchange) {
        let early = exchange.setup().and_then(|setup| setup.early.as_mut());
        let Some(offer) = early.and_then(|early| early.unacknowledged.as_mut()) else { return };
        if offer.gives_up <= self.now.instant {
            self.stop_early_media(exchange);
        } else if offer.repeat.fire(self.now.instant, Duration::MAX)
            && let Some(upstream) = &exchange.upstream
            && let Some(wire) = upstream.transaction.on_retransmission()
        {
            self.resend(exchange.key, &upstream.hop, wire);
        }
    }

    pub(super) fn stop_early_media(&mut self, exchange: &mut Exchange) {
        match exchange.setup().and_then(|setup| setup.waiting.as_ref()) {
            Some(playing) => playing.abort(),
            None => {
                self.end_early_media(exchange);
                self.advance(exchange);
            }
        }
    }

    pub(super) fn end_early_media(&mut self, exchange: &mut Exchange) {
        let Some(early) = exchange.setup().and_then(|setup| setup.early.take()) else { return };
        let terminated = exchange.echo().filter(|_| exchange.cancelled).map(|echo| {
            let mut response = Message::response_to(echo, 487, sip::phrase(487));
            response.ensure_to_tag(&ids::own_tag(&self.secret, exchange.id));
            response
        });
        self.send_upstream(exchange, terminated.unwrap_or(early.held));
    }

    /// A request in the early dialog that our 183 made. Its tag, which only the caller was told,
    /// names the exchange.
    pub(super) fn on_early_request(&mut self, arrival: &Arrival, id: u64) {
        let request = &arrival.request;
        let exchange = self.exchanges.get(&id).filter(|exchange| exchange.key == arrival.key);
        let mut rack =
            request.header(Name::RAck).unwrap_or_default().split(u8::is_ascii_whitespace);
        let acknowledges = rack.next().and_then(syntax::number) == RSEQ.parse::<u32>().ok();
        match (exchange, request.method()) {
            (Some(_), "PRACK") if acknowledges => {
                self.answer_ok(arrival);
                self.with_exchange(id, |core, exchange| {
                    let early = exchange.setup().and_then(|setup| setup.early.as_mut());
                    if let Some(offer) = early.and_then(|early| early.unacknowledged.take()) {
                        core.play(exchange, offer.play);
                    }
                });
            }
            (Some(_), "BYE") => {
                self.answer_ok(arrival);
                self.with_exchange(id, Self::cancel);
            }
            (None, _) | (_, "PRACK") => {
                self.refuse(arrival, Refusal::NoDialog, 481, sip::phrase(481))
            }
            _ => {
                let mut response = Message::response_to(request, 405, sip::phrase(405));
                response.push(Name::Allow, "PRACK, BYE, CANCEL, ACK");
                self.refuse_with(arrival, Refusal::Unsupported, response);
            }
        }
    }
}
