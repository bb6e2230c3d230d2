//! The `announce` step: reads a 608's card to a caller that does not know 608 (RFC 8688 3.4).

mod finding;

pub use finding::{Announcement, Skip};

use std::future::ready;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;

use super::screen::proof;
use super::{BoxFuture, Call, EarlyMedia, Flow, Step};
use crate::evidence::Check;
use crate::fetch::is_public;
use crate::redress::media::{Format, Offer, Payloads, Sender, Speaker, Stream, Streams, t140};
use crate::redress::rule::Standing;
use crate::redress::{Contact, Examiner, headers, settings};
use crate::sip::{Message, body};

/// No media service listens below this, and others that do could be made to answer.
const LOWEST_PORT: u16 = 1024;

/// What all routes announce with.
pub struct Announcer {
    pub settings: settings::Announce,
    pub media_address: IpAddr,
    pub examiner: Examiner,
    /// The URL of our own card, and what it says.
    pub own_card: Option<(String, Contact)>,
    pub speaker: Option<Speaker>,
    pub prompt: Option<Arc<[i16]>>,
    pub streams: Streams,
}

pub struct Announce {
    pub announcer: Arc<Announcer>,
    pub verified_only: bool,
    /// Where media may go. If empty, only to where the INVITE came from.
    pub networks: Vec<IpNet>,
}

/// What a card says, once it is believed.
struct Believed {
    contact: Contact,
    is_own: bool,
    checks: Vec<Check>,
}

impl Step for Announce {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> BoxFuture<'a, Flow> {
        if call.is_invite() && !headers::knows_608(&call.request) {
            headers::add_608_capability(&mut call.request);
            call.findings.insert(Announcement::Promised);
        }
        Box::pin(ready(Flow::Continue))
    }

    fn wants(&self, call: &Call, response: &Message) -> bool {
        response.status() == Some(608)
            && !call.rehearsal
            && call.findings.get() == Some(&Announcement::Promised)
    }

    fn on_response<'a>(
        &'a self,
        call: &'a mut Call,
        response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        Box::pin(async move {
            let (finding, media) = match self.prepare(call, response).await {
                Ok((finding, media)) => (finding, Some(media)),
                Err(skip) => (Announcement::Skipped(skip), None),
            };
            call.findings.insert(finding);
            media
        })
    }
}

impl Announce {
    /// The cheap refusals come first, so that a flood of 608s costs no fetch and no speech.
    async fn prepare(
        &self,
        call: &Call,
        response: &Message,
    ) -> Result<(Announcement, EarlyMedia), Skip> {
        let Announcer { settings, media_address, streams, .. } = &*self.announcer;
        let url = headers::card_url(response).ok_or(Skip::NoCard)?;
        if self.verified_only && proof(call).verdict != Standing::Passed {
            return Err(Skip::CallerUnverified);
        }
        let offer = body::sdp(&call.request).and_then(|part| Offer::parse(part.content));
        let offer = offer.ok_or(Skip::NoUsableOffer)?;
        let stream = self.announcer.choose(&offer)?;
        let to = stream.destination;
        if !allows(&self.networks, to, call.source) {
            return Err(Skip::AddressRefused(to));
        }
        let permit = streams.admit(to.ip(), settings.max_streams, settings.max_per_destination);
        let permit = permit.ok_or(Skip::TooManyStreams)?;

        let card = self.announcer.believe(url, call).await?;
        let payloads = self.announcer.render(&card, &stream, call).await?;
        let ports = settings.media_ports.map(|[first, last]| first..=last);
        let sender = Sender::bind(*media_address, ports.as_ref());
        let sender = sender.map_err(|error| Skip::NoSocket(error.to_string()))?;
        let from =
            SocketAddr::new(settings.advertised_address.unwrap_or(*media_address), sender.port);
        let limit = settings.max_duration;
        let play = Box::pin(async move {
            sender.play(payloads, to, limit).await;
            drop(permit);
        });
        let media = EarlyMedia { sdp: offer.answer(&stream, from).into_bytes(), play };
        Ok((Announcement::Played(stream.format.name(), card.checks), media))
    }
}

fn allows(networks: &[IpNet], to: SocketAddr, source: IpAddr) -> bool {
    let is_source = to.ip() == source;
    // A peer that calls from anywhere must not have us send into our own network.
    let holds = |network: &IpNet| {
        network.contains(&to.ip()) && (network.prefix_len() > 0 || is_source || is_public(to.ip()))
    };
    let listed = if networks.is_empty() { is_source } else { networks.iter().any(holds) };
    listed && !to.ip().is_multicast() && to.port() >= LOWEST_PORT
}

impl Announcer {
    fn choose(&self, offer: &Offer<'_>) -> Result<Stream, Skip> {
        let mut streams = offer.streams();
        streams.retain(|stream| stream.destination.is_ipv4() == self.media_address.is_ipv4());
        let has_voice = self.speaker.is_some() || self.prompt.is_some();
        match streams.iter().find(|s| has_voice || matches!(s.format, Format::Text { .. })) {
            Some(stream) => Ok(*stream),
            None if streams.is_empty() => Err(Skip::NoUsableOffer),
            None => Err(Skip::NoSpeech("there is neither a speech_program nor a prompt".into())),
        }
    }

    async fn believe(&self, url: &str, call: &Call) -> Result<Believed, Skip> {
        // Our own card is made from these settings, so there is nothing between us to check.
        if let Some((_, contact)) = self.own_card.as_ref().filter(|(own, _)| own == url) {
            let checks = vec![Check::note("card", "our own, from [redress]")];
            return Ok(Believed { contact: contact.clone(), is_own: true, checks });
        }
        let examined = self.examiner.check_url(url, &call.to.name, call.now, call.deadline).await;
        match examined.verified().cloned() {
            Some(contact) => Ok(Believed { contact, is_own: false, checks: examined.checks }),
            None => Err(Skip::BadCard(examined.checks)),
        }
    }

    async fn render(
        &self,
        card: &Believed,
        stream: &Stream,
        call: &Call,
    ) -> Result<Payloads, Skip> {
        match stream.format {
            Format::Text { red, characters_per_second } => {
                let text = card.contact.written(&self.settings.text);
                Ok(t140::announcement(&text, stream.payload_type, red, characters_per_second))
            }
            Format::Audio(law) => {
                Ok(law.announcement(stream.payload_type, self.speak(card, call).await?))
            }
        }
    }

    /// A recording cannot name another's contact, so for another's card it is the last resort.
    async fn speak(&self, card: &Believed, call: &Call) -> Result<Arc<[i16]>, Skip> {
        let speaker = self.speaker.as_ref().filter(|_| !card.is_own || self.prompt.is_none());
        let text = card.contact.spoken(&self.settings.text);
        let spoken = match speaker {
            Some(speaker) => speaker.say(&text, call.now, call.deadline).await,
            None => Err("there is no speech_program".into()),
        };
        spoken.or_else(|why| self.prompt.clone().ok_or(Skip::NoSpeech(why)))
    }

    /// Has our own card spoken before any call waits for it.
    pub async fn warm_up(&self) {
        if let (Some(speaker), Some((_, contact)), None) =
            (&self.speaker, &self.own_card, &self.prompt)
        {
            let text = contact.spoken(&self.settings.text);
            // The synthesis goes on though nobody waits for it.
            drop(speaker.say(&text, jiff::Timestamp::now(), std::time::Instant::now()).await);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_of_every_address_holds_no_private_one_but_the_callers() {
        let allowed = |network: &str, to: &str| {
            allows(&[network.parse().unwrap()], to.parse().unwrap(), [10, 0, 0, 1].into())
        };
        assert!(allowed("0.0.0.0/0", "11.0.0.1:4000") && allowed("0.0.0.0/0", "10.0.0.1:4000"));
        assert!(!allowed("0.0.0.0/0", "10.0.0.2:4000") && !allowed("0.0.0.0/0", "127.0.0.1:4000"));
        assert!(allowed("10.0.0.0/8", "10.0.0.2:4000") && !allowed("10.0.0.0/8", "11.0.0.1:4000"));
    }
}
