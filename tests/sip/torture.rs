//! The messages of RFC 4475 and RFC 5118, from the corpus.

use std::collections::BTreeSet;
use std::fs;

use callgate::sip::{Frame, Framer, Message, Name, validate};

use crate::sim::{A, B, Sim};
use crate::support::{corpus, header};
use crate::{B2BUA, PROXY};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Treatment {
    Forward,
    /// Forwarded, with this text in the place of the defect.
    Repair(&'static str),
    Status(u16),
    Drop,
}
use Treatment::{Drop, Forward, Repair, Status};

const RFC_4475: &[(&str, Treatment)] = &[
    (
        "wsinv intmeth esc01 escnull esc02 lwsdisp longreq dblreq semiuri transports mpart01",
        Forward,
    ),
    ("baddate badbranch unksm2 invut regaut01 cparam01 cparam02 regescrt sdp01 inv2543", Forward),
    ("regbadct", Repair("<sip:user@example.com?Route=%3Csip:sip.example.com%3E>")),
    ("badaspec", Repair("<sip:t.watson@example.org>")),
    (
        "badinv01 clerr ncl scalar02 quotbal ltgtruri lwsruri lwsstart trws escruri baddn",
        Status(400),
    ),
    ("mismatch01 mismatch02 insuf multi01 mcl01", Status(400)),
    ("unkscm novelsc", Status(416)),
    ("bext01", Status(420)),
    ("zeromf", Status(483)),
    ("badvers", Status(505)),
    ("unreason noreason scalarlg bigcode bcast test", Drop),
];

fn read(name: &str) -> Vec<u8> {
    fs::read(corpus().join(format!("rfc4475/{name}.dat"))).unwrap()
}

fn names_in(folder: &str) -> BTreeSet<String> {
    let files = fs::read_dir(corpus().join(folder)).unwrap();
    let stems =
        files.map(|file| file.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned());
    stems.filter(|stem| stem != "EXPECTED").collect()
}

#[track_caller]
fn check(name: &str, wire: &[u8], expected: Treatment, mode: &str) {
    let mut sim = Sim::new("", "", mode);
    sim.send_bytes(A, wire);
    let (forwarded, answers) = (sim.sent_to(B), sim.sent_to(A));
    let statuses: Vec<_> = answers.iter().filter_map(|sent| sent.message.status()).collect();
    let seen = (forwarded.len(), &statuses[..]);
    match expected {
        Forward | Repair(_) => assert_eq!(seen, (1, &[][..]), "{name}"),
        Status(status) => assert_eq!(seen, (0, &[status][..]), "{name}"),
        Drop => assert_eq!(seen, (0, &[][..]), "{name}"),
    }
    if let ([sent], Ok(original), PROXY) = (&forwarded[..], Message::parse(wire), mode) {
        assert_eq!(
            (sent.message.start_line(), sent.message.body()),
            (original.start_line(), original.body()),
            "{name}"
        );
        let is_ours = |name: &[u8]| {
            matches!(Name::of(name), Name::Via | Name::MaxForwards | Name::RecordRoute)
        };
        let lines = |message: &Message| -> Vec<Vec<u8>> {
            message
                .lines()
                .filter(|(name, _)| !is_ours(name))
                .map(|(name, value)| [name, value].concat())
                .collect()
        };
        match expected {
            Repair(mended) => assert!(sent.message.to_string().contains(mended), "{name}"),
            _ => assert_eq!(lines(&sent.message), lines(&original), "{name}"),
        }
    }
    if expected == Status(420) {
        assert_eq!(
            header(&answers[0].message, Name::Unsupported),
            "noProxiesSupportThis, norDoAnyProxiesSupportThis"
        );
    }
    sim.ends_clean();
}

#[test]
#[ignore = "reads the corpus"]
fn each_message_of_rfc_4475_gets_its_treatment() {
    let mut unlisted = names_in("rfc4475");
    for (name, expected) in RFC_4475
        .iter()
        .flat_map(|(names, expected)| names.split(' ').map(move |name| (name, *expected)))
    {
        assert!(unlisted.remove(name), "{name}");
        let wire = read(name);
        check(name, &wire, expected, PROXY);
        let bridged = match expected {
            Forward | Repair(_) if wire.starts_with(b"REGISTER ") => Status(405),
            // It has a To tag, and the B2BUA has no such dialog.
            Forward if name == "wsinv" => Status(481),
            _ => expected,
        };
        check(name, &wire, bridged, B2BUA);
    }
    assert_eq!(unlisted, BTreeSet::new());
}

/// The archive's copy lacks its blank line, and is refused for that alone.
#[test]
#[ignore = "reads the corpus"]
fn the_unquoted_names_of_rfc_4475_are_quoted() {
    let wire = [read("baddn"), b"\r\n".to_vec()].concat();
    check("baddn", &wire, Repair("\"Watson, Thomas\" <sip:t.watson@example.org>"), PROXY);
}

#[test]
#[ignore = "reads the corpus"]
fn the_odd_responses_of_rfc_4475_are_valid_and_the_overflowing_ones_are_not() {
    for (name, is_valid) in
        [("unreason", true), ("noreason", true), ("scalarlg", false), ("bigcode", false)]
    {
        assert_eq!(
            Message::parse(&read(name)).is_ok_and(|mut response| validate(&mut response).is_ok()),
            is_valid,
            "{name}"
        );
    }
}

#[test]
#[ignore = "reads the corpus"]
fn on_a_stream_a_bad_length_breaks_it_and_a_long_one_waits() {
    for (name, breaks) in [("ncl", true), ("mcl01", true), ("clerr", false)] {
        let mut framer = Framer::default();
        framer.push(&read(name));
        assert_eq!(
            framer.next_frame().map(|frame| matches!(frame, Frame::Broken(_))),
            breaks.then_some(true),
            "{name}"
        );
    }
}

#[test]
#[ignore = "reads the corpus"]
fn each_message_of_rfc_5118_gets_its_treatment() {
    let names = names_in("rfc5118");
    assert_eq!(names.len(), 12);
    for name in names {
        // The archive has bare line feeds, wrong lengths and missing blank lines.
        let text =
            fs::read_to_string(corpus().join("rfc5118").join(&name)).unwrap().replace('\n', "\r\n");
        let (head, body) = text.split_once("\r\n\r\n").unwrap_or((text.trim_end(), ""));
        let lines = head.lines().filter(|line| !line.starts_with("Content-Length"));
        let head: String = lines.flat_map(|line| [line, "\r\n"]).collect();
        let wire = format!("{head}Content-Length: {}\r\n\r\n{body}", body.len());
        check(
            &name,
            wire.as_bytes(),
            if name == "ipv6-bad" { Status(400) } else { Forward },
            PROXY,
        );
    }
}
