//! What holds for any input.

use callgate::sip::{Frame, Framer, Message, Name};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::sim::{A, B, Sim, invite};
use crate::{MODES, PROXY};

fn config() -> ProptestConfig {
    ProptestConfig { failure_persistence: None, ..ProptestConfig::default() }
}

/// An unknown header, with any bytes, any spacing and any folds.
fn header_line() -> impl Strategy<Value = Vec<u8>> {
    let text = || vec(any::<u8>().prop_filter("a line end", |byte| !b"\r\n".contains(byte)), 0..30);
    ("X-[A-Za-z0-9.!%*_+`'~-]{1,12}[ \t]{0,2}:", vec(text(), 1..4))
        .prop_map(|(name, folds)| [name.as_bytes(), &folds.join(&b"\r\n\t"[..]), b"\r\n"].concat())
}

/// The message with these lines after its own, and this body. Also returns what was added.
fn extended(mut message: Message, lines: &[Vec<u8>], body: &[u8]) -> (Vec<u8>, Vec<u8>) {
    message.set_body(body);
    let wire = message.to_bytes();
    let tail = [&lines.concat(), &b"\r\n"[..], body].concat();
    ([&wire[..wire.len() - body.len() - 2], &tail].concat(), tail)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn what_is_untouched_is_forwarded_byte_for_byte(lines in vec(header_line(), 0..8), body in vec(any::<u8>(), 0..300)) {
        let mut sim = Sim::new("", "", PROXY);
        let (wire, tail) = extended(invite(), &lines, &body);
        sim.send_bytes(A, &wire);
        let [forwarded] = sim.sent_to(B).try_into().unwrap();
        prop_assert!(forwarded.wire.ends_with(&tail));
        let (wire, tail) = extended(B.response(&forwarded.message, 200), &lines, &body);
        sim.send_bytes(B, &wire);
        prop_assert!(sim.sent_to(A)[0].wire.ends_with(&tail));
    }

    #[test]
    fn a_stream_cut_anywhere_gives_the_same_messages(
        parts in vec((vec(header_line(), 0..3), vec(any::<u8>(), 0..50), 0..4usize), 1..5),
        cuts in vec(any::<Index>(), 0..40),
    ) {
        let wires: Vec<_> = parts.iter().map(|(lines, body, _)| extended(invite(), lines, body).0).collect();
        let stream: Vec<u8> = wires.iter().zip(&parts).flat_map(|(wire, part)| [b"\r\n".repeat(part.2), wire.clone()].concat()).collect();
        let mut cuts: Vec<_> = cuts.iter().map(|cut| cut.index(stream.len())).chain([0, stream.len()]).collect();
        cuts.sort_unstable();
        let (mut framer, mut framed, mut pings) = (Framer::default(), Vec::new(), 0);
        for piece in cuts.windows(2) {
            framer.push(&stream[piece[0]..piece[1]]);
            while let Some(frame) = framer.next_frame() {
                match frame {
                    Frame::Message(message) => framed.push(message.unwrap().to_bytes()),
                    Frame::Ping => pings += 1,
                    Frame::Broken(malformed) => panic!("{malformed}"),
                }
            }
        }
        prop_assert_eq!((framed, pings), (wires, parts.iter().map(|part| part.2 / 2).sum::<usize>()));
    }

    #[test]
    fn a_damaged_call_leaves_nothing_behind_and_sends_only_whole_messages(
        mode in 0..MODES.len(),
        damage in vec((0..4usize, any::<Index>(), prop::sample::select(b"\r\n\0\"<>;:,@= \\%0a\xff".to_vec())), 1..6),
    ) {
        let mut sim = Sim::new("", "", &format!("{}\n[edge]\nmax_call_age = \"200s\"", MODES[mode]));
        let mut last = [invite(), invite()];
        for step in 0..4 {
            let (from, to) = if step % 2 == 0 { (A, B) } else { (B, A) };
            let message = match step {
                0 => invite(),
                2 => A.after_answer(&last[1], "BYE", 2),
                _ => B.response(&last[0], 200),
            };
            let mut wire = message.to_bytes();
            for (_, at, byte) in damage.iter().filter(|damage| damage.0 == step) {
                *at.get_mut(&mut wire) = *byte;
            }
            sim.send_bytes(from, &wire);
            for sent in sim.sent_to(to) {
                prop_assert!(Message::parse(&sent.wire).is_ok() && sent.message.header(Name::CallId).is_some(), "{}", sent.message);
                last[step % 2] = sent.message;
            }
            sim.sent();
        }
        sim.ends_clean();
    }
}

#[test]
fn sdp_beside_binary_isup_crosses_unchanged_in_every_mode() {
    let isup: Vec<u8> = (0..=255).collect();
    let with_isup = |mut message: Message| {
        let sdp = [b"--b\r\nContent-Type: application/sdp\r\n\r\n", message.body()].concat();
        let head = b"\r\n--b\r\nContent-Type: application/isup;version=itu-t92+\r\n\r\n";
        message.set(Name::ContentType, "multipart/mixed;boundary=b");
        message.set_body(&[&sdp[..], head, &isup, b"\r\n--b--\r\n"].concat());
        message
    };
    let content = |message: &Message| {
        let lines = [Name::ContentType, Name::ContentLength].map(|name| message.header(name));
        (lines.map(|line| line.unwrap().to_vec()), message.body().to_vec())
    };
    for mode in MODES {
        let mut sim = Sim::new("", "", mode);
        let offer = with_isup(invite());
        let received = sim.relay(A, &offer, B);
        assert_eq!(content(&received), content(&offer));
        let answer = with_isup(B.response(&received, 200));
        assert_eq!(content(&sim.relay(B, &answer, A)), content(&answer));
    }
}
