//! Reads what a caller can receive from its SDP (RFC 4566, RFC 3264).

use std::net::{IpAddr, SocketAddr};

use super::Law;

/// An offer with more is not answered, since the answer has to repeat each.
const MAX_SECTIONS: usize = 16;
/// RFC 4103 6
const DEFAULT_CHARACTERS_PER_SECOND: u32 = 30;

#[derive(Debug)]
pub struct Offer<'a> {
    session: Section<'a>,
    pub(super) sections: Vec<Section<'a>>,
}

/// One `m=` line with the lines under it, or the lines above the first.
#[derive(Debug, Default)]
pub(super) struct Section<'a> {
    pub media: &'a str,
    port: u16,
    pub protocol: &'a str,
    pub formats: Vec<&'a str>,
    connection: Option<&'a str>,
    attributes: Vec<&'a str>,
}

/// A section that we could send to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stream {
    pub(super) section: usize,
    pub destination: SocketAddr,
    pub payload_type: u8,
    pub format: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Audio(Law),
    /// With the payload type for redundancy, if that is offered.
    Text {
        red: Option<u8>,
        characters_per_second: u32,
    },
}

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Self::Audio(Law::Mu) => "PCMU",
            Self::Audio(Law::A) => "PCMA",
            Self::Text { .. } => "T.140",
        }
    }
}

impl<'a> Offer<'a> {
    pub fn parse(sdp: &'a [u8]) -> Option<Self> {
        let mut offer = Self { session: Section::default(), sections: Vec::new() };
        // A session's name may be in any character set.
        let lines = sdp.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).map(|line| {
            // Skipping a media line would give its address and formats to the section before.
            str::from_utf8(line).unwrap_or(if line.starts_with(b"m=") { "m=" } else { "" })
        });
        for (kind, value) in lines.filter_map(|line| line.split_once('=')) {
            let current = offer.sections.last_mut().unwrap_or(&mut offer.session);
            match kind {
                "c" => current.connection = value.split_ascii_whitespace().nth(2),
                "a" => current.attributes.push(value),
                "m" if offer.sections.len() == MAX_SECTIONS => return None,
                "m" => offer.sections.push(Section::begin(value)?),
                _ => {}
            }
        }
        Some(offer)
    }

    /// Audio first, and then text.
    pub fn streams(&self) -> Vec<Stream> {
        let mut streams: Vec<_> =
            (0..self.sections.len()).filter_map(|at| self.stream(at)).collect();
        streams.sort_by_key(|stream| matches!(stream.format, Format::Text { .. }));
        streams
    }

    fn stream(&self, index: usize) -> Option<Stream> {
        let section = &self.sections[index];
        let receives = section.receives().or(self.session.receives()).unwrap_or(true);
        let address: IpAddr = section.connection.or(self.session.connection)?.parse().ok()?;
        let address = address.to_canonical();
        let plain_rtp = ["RTP/AVP", "RTP/AVPF"].contains(&section.protocol);
        if !receives || !plain_rtp || section.port == 0 || address.is_unspecified() {
            return None;
        }
        let (payload_type, format) = match section.media {
            "audio" => section.audio()?,
            "text" => section.text()?,
            _ => return None,
        };
        let destination = SocketAddr::new(address, section.port);
        Some(Stream { section: index, destination, payload_type, format })
    }
}

impl<'a> Section<'a> {
    fn begin(line: &'a str) -> Option<Self> {
        let mut words = line.split_ascii_whitespace();
        let (media, port, protocol) = (words.next()?, words.next()?, words.next()?);
        let port = port.split('/').next()?.parse().ok()?;
        let formats: Vec<_> = words.collect();
        // These words are repeated in the answer.
        let is_word = |word: &str| word.len() <= 64 && word.bytes().all(|b| b.is_ascii_graphic());
        [media, protocol, formats.first()?].into_iter().all(is_word).then(|| Self {
            media,
            port,
            protocol,
            formats,
            ..Self::default()
        })
    }

    fn receives(&self) -> Option<bool> {
        self.attributes.iter().find_map(|attribute| match *attribute {
            "sendrecv" | "recvonly" => Some(true),
            "sendonly" | "inactive" => Some(false),
            _ => None,
        })
    }

    fn audio(&self) -> Option<(u8, Format)> {
        self.payload_types().find_map(|number| {
            let is = |name, fixed| match self.attribute("rtpmap", number) {
                Some(encoding) => encoding.trim_end_matches("/1").eq_ignore_ascii_case(name),
                None => number == fixed,
            };
            let law =
                is("PCMU/8000", 0).then_some(Law::Mu).or(is("PCMA/8000", 8).then_some(Law::A));
            Some((number, Format::Audio(law?)))
        })
    }

    fn text(&self) -> Option<(u8, Format)> {
        let find = |name| {
            self.payload_types().find(|number| {
                self.attribute("rtpmap", *number).is_some_and(|e| e.eq_ignore_ascii_case(name))
            })
        };
        let t140 = find("t140/1000")?;
        let parameters = self.attribute("fmtp", t140).unwrap_or_default().split(';');
        let rate = parameters.filter_map(|p| p.trim().strip_prefix("cps=")?.parse().ok()).next();
        let characters_per_second = rate.unwrap_or(DEFAULT_CHARACTERS_PER_SECOND).clamp(1, 100);
        Some((t140, Format::Text { red: find("red/1000"), characters_per_second }))
    }

    /// In the caller's order of preference. There are only 128, however many an offer lists.
    fn payload_types(&self) -> impl Iterator<Item = u8> {
        let numbers = self.formats.iter().take(128).filter_map(|format| format.parse().ok());
        numbers.filter(|number| *number < 128)
    }

    /// The value of `a=NAME:NUMBER value`.
    fn attribute(&self, name: &str, number: u8) -> Option<&'a str> {
        self.attributes.iter().find_map(|attribute| {
            let (found, value) =
                attribute.strip_prefix(name)?.strip_prefix(':')?.split_once(' ')?;
            (found.parse() == Ok(number)).then(|| value.trim())
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn best(sections: &str) -> Option<(String, u8, &'static str)> {
        let sdp = format!("v=0\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n{sections}");
        let stream = *Offer::parse(sdp.as_bytes())?.streams().first()?;
        Some((stream.destination.to_string(), stream.payload_type, stream.format.name()))
    }

    #[test]
    fn the_callers_first_g711_is_taken_and_text_only_without_one() {
        let text = "m=text 6000 RTP/AVP 98\na=rtpmap:98 T140/1000\n";
        for (sections, address, number, name) in [
            ("m=audio 4000 RTP/AVP 9 8 0", "192.0.2.1:4000", 8, "PCMA"),
            ("m=audio 4000/2 RTP/AVP 0\nc=IN IP6 2001:db8::1", "[2001:db8::1]:4000", 0, "PCMU"),
            ("a=inactive\nm=audio 4000 RTP/AVP 0\na=recvonly", "192.0.2.1:4000", 0, "PCMU"),
            ("m=audio 4000 RTP/AVP 97\na=rtpmap:97 pcmu/8000/1", "192.0.2.1:4000", 97, "PCMU"),
            (&format!("{text}m=audio 4000 RTP/AVP 0"), "192.0.2.1:4000", 0, "PCMU"),
            (&format!("m=audio 4000 RTP/AVP 18\n{text}"), "192.0.2.1:6000", 98, "T.140"),
        ] {
            assert_eq!(best(sections), Some((address.into(), number, name)), "{sections}");
        }
    }

    #[test]
    fn an_unreadable_media_line_is_not_skipped() {
        let sdp = b"v=0\r\ns=\xe9\r\nc=IN IP4 192.0.2.1\r\nm=audio 6000 RTP/AVP 0\r\n";
        assert_eq!(Offer::parse(sdp).unwrap().streams().len(), 1);
        let second = b"m=text \xc8 RTP/AVP 98\r\nc=IN IP4 192.0.2.2\r\n";
        assert!(Offer::parse(&[&sdp[..], second].concat()).is_none());
    }

    #[test]
    fn what_cannot_be_sent_to_is_no_stream() {
        for sections in [
            "m=audio 0 RTP/AVP 0",
            "m=audio 4000 RTP/SAVP 0",
            "m=audio 4000 RTP/AVP 0\na=sendonly",
            "a=inactive\nm=audio 4000 RTP/AVP 0",
            "m=audio 4000 RTP/AVP 0\nc=IN IP4 0.0.0.0",
            "m=audio 4000 RTP/AVP 0\nc=IN IP6 ::ffff:0.0.0.0",
            "m=audio 4000 RTP/AVP 0\nc=IN IP4 media.example.net",
            "m=audio 4000 RTP/AVP 0\na=rtpmap:0 opus/48000/2",
            "m=video 4000 RTP/AVP 0",
            &"m=audio 4000 RTP/AVP 0\n".repeat(MAX_SECTIONS + 1),
        ] {
            assert_eq!(best(sections), None, "{sections}");
        }
    }

    proptest! {
        #[test]
        fn any_offer_is_answered_in_whole_lines(
            rest in "(m=|a=|c=|audio |text |RTP/AVP |rtpmap:|[0-9]{1,6} |[\r\n/:é\u{1} ]){0,40}",
        ) {
            let sdp = format!("c=IN IP4 192.0.2.1\nm=audio 4000 RTP/AVP 0\n{rest}");
            if let Some(offer) = Offer::parse(sdp.as_bytes()) && let Some(stream) = offer.streams().first() {
                let answer = offer.answer(stream, "192.0.2.9:9000".parse().unwrap());
                prop_assert!(!answer.replace("\r\n", "").contains(char::is_control));
                prop_assert_eq!(answer.matches("\r\nm=").count(), offer.sections.len());
            }
        }
    }
}
