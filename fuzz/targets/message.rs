//! SIP messages, as one datagram and as a stream that is cut at various places.
#![no_main]

use callgate::sip::{self, Frame, Framer, Message, Name};
use callgate_fuzz::{assert_survives_the_wire, samples, sow};

libfuzzer_sys::fuzz_target!(init: sow(seeds()), |input: &[u8]| {
    datagram(input);
    let whole = frames(input, usize::MAX);
    assert_eq!(frames(input, 1 + input.len() % 7), whole);
    assert_eq!(frames(input, 1 + input.len() / 2), whole);
});

fn seeds() -> [Vec<u8>; 3] {
    let invite = samples::invite(b"application/sdp", b"v=0\r\n");
    let ringing = Message::response_to(&invite, 180, "Ringing").to_bytes();
    let stream = [&ringing[..], b"\r\n\r\n", &invite.cancel().to_bytes()].concat();
    [invite.to_bytes(), ringing, stream]
}

fn datagram(input: &[u8]) {
    let mut message = match Message::parse(input) {
        Ok(message) => message,
        // What could be read of it goes back in the refusal.
        Err(malformed) => {
            return assert_survives_the_wire(&Message::response_to(&malformed.partial, 400, "Bad"));
        }
    };
    assert_survives_the_wire(&message);
    let head = &message.as_received()[..message.as_received().len() - message.body().len()];
    if head.split_inclusive(|byte| *byte == b'\n').all(|line| line.ends_with(b"\r\n")) {
        assert_eq!(message.to_bytes(), message.as_received(), "an untouched message changed");
    }
    if sip::validate(&mut message).is_err() {
        return;
    }
    assert_eq!(sip::validate(&mut message), Ok(()), "mending it broke it");
    if message.is_request() {
        let source = "192.0.2.7:5070".parse().unwrap();
        let vias = message.values(Name::Via).count();
        if let Some(stamped) = message.top_via().and_then(|via| via.stamped(source)) {
            message.replace_first(Name::Via, Some(&stamped));
        }
        assert_eq!(message.values(Name::Via).count(), vias);
        assert_survives_the_wire(&message.cancel());
    }
    let vias: Vec<Vec<u8>> = message.values(Name::Via).map(Vec::from).collect();
    message.replace_first(Name::Via, None);
    assert!(message.values(Name::Via).eq(vias[1..].iter().map(Vec::as_slice)));
    assert_survives_the_wire(&message);
}

/// What a connection makes of the input when it comes in pieces of this size.
fn frames(input: &[u8], size: usize) -> Vec<Result<Vec<u8>, u16>> {
    let (mut framer, mut found) = (Framer::default(), Vec::new());
    for piece in input.chunks(size) {
        framer.push(piece);
        while let Some(frame) = framer.next_frame() {
            match frame {
                Frame::Ping => found.push(Ok(Vec::new())),
                Frame::Message(Ok(message)) => found.push(Ok(message.to_bytes())),
                Frame::Message(Err(malformed)) => found.push(Err(malformed.defect.status)),
                Frame::Broken(malformed) => {
                    found.push(Err(malformed.defect.status));
                    return found;
                }
            }
        }
    }
    found
}
