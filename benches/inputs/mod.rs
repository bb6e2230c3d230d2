//! Each main parser, with an input that can be made at any multiple of its usual size.

use callgate::cert::{Chain, Scope};
use callgate::keri::{Controller, Graph, Keys, Logs, Stream};
use callgate::lab::pki::Authority;
use callgate::lab::vvp::{Draft, Issuer};
use callgate::number::{NumberList, Plan};
use callgate::sip::{self, Framer, Message, Name, body};
use callgate::stir::rcd::jcard;
use callgate::stir::{Identity, Passport};
use callgate::{jose, vvp};
use jiff::Timestamp;
use serde_json::json;

pub struct Parser {
    pub name: &'static str,
    /// Takes the multiple.
    pub input: fn(usize) -> Vec<u8>,
    /// Whether the input was accepted.
    pub read: fn(&[u8]) -> bool,
}

pub const PARSERS: [Parser; 11] = [
    Parser { name: "SIP message", input: invite, read: read_message },
    Parser { name: "SIP stream, a byte at a time", input: invite, read: read_trickle },
    Parser { name: "multipart", input: multipart, read: read_parts },
    Parser { name: "SDP splice", input: invite, read: splice },
    Parser {
        name: "Identity",
        input: identity,
        read: |value| Passport::read(&Identity::parse(value)).is_ok(),
    },
    Parser { name: "TNAuthList", input: tn_auth_list, read: |der| Scope::from_der(der).is_ok() },
    Parser { name: "jCard", input: card, read: |text| jcard::parse(text).is_ok() },
    Parser { name: "CESR key event log", input: key_event_log, read: read_log },
    Parser { name: "dossier", input: dossier, read: read_dossier },
    Parser { name: "certificate chain", input: chain, read: |pem| Chain::parse(pem).is_ok() },
    Parser {
        name: "number list",
        input: numbers,
        read: |file| NumberList::parse(file, &Plan::default()).is_ok(),
    },
];

fn head(times: usize) -> Message {
    let mut invite = Message::request("INVITE", "sip:+12155550101@callee.example;user=phone");
    invite.push(Name::From, "\"Harbor Dental\" <sip:+12025550100@caller.example;user=phone>;tag=1");
    invite.push(Name::To, "<sip:+12155550101@callee.example;user=phone>");
    invite.push(Name::CallId, "8f3c1e5a7b9d@caller.example");
    invite.push(Name::CSeq, "1 INVITE");
    for hop in 0..3 * times {
        invite.push(
            Name::Via,
            format!("SIP/2.0/UDP 192.0.2.{hop}:5060;rport;branch=z9hG4bK{hop:016x}"),
        );
        invite.push(Name::RecordRoute, format!("<sip:192.0.2.{hop};lr>"));
        invite.push_named("X-Trace", format!("hop {hop}"));
    }
    invite
}

fn description(times: usize) -> String {
    let media =
        "m=audio 40000 RTP/AVP 0 8 101\r\na=rtpmap:101 telephone-event/8000\r\na=ptime:20\r\n";
    format!("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n{}", media.repeat(2 * times))
}

fn invite(times: usize) -> Vec<u8> {
    let mut invite = head(times);
    invite.push(Name::ContentType, "application/sdp");
    invite.set_body(description(times).as_bytes());
    invite.to_bytes()
}

fn multipart(times: usize) -> Vec<u8> {
    let part = format!("--edge\r\nContent-Type: application/sdp\r\n\r\n{}\r\n", description(2));
    let mut invite = head(1);
    invite.push(Name::ContentType, "multipart/mixed;boundary=edge");
    invite.set_body(format!("{}--edge--\r\n", part.repeat(3 * times)).as_bytes());
    invite.to_bytes()
}

fn identity(times: usize) -> Vec<u8> {
    const X5U: &str = "https://certs.example/sti.pem";
    let header = json!({"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": X5U});
    let card: serde_json::Value = serde_json::from_slice(&card(times)).expect("it is JSON");
    let claims = json!({
        "attest": "A", "dest": {"tn": ["12155550101"]}, "iat": 1_700_000_000,
        "orig": {"tn": "12025550100"}, "origid": "1", "rcd": {"nam": "Harbor Dental", "jcd": card},
    });
    let key = jose::SigningKey::generate().expect("there are random numbers");
    let token = key.sign(&header.to_string(), &claims.to_string()).expect("the key signs");
    format!("{token};info=<{X5U}>;alg=ES256;ppt=shaken").into_bytes()
}

fn tn_auth_list(times: usize) -> Vec<u8> {
    let entries: Vec<_> =
        (0..100 * times).map(|index| format!("1202{:07}+50", index * 100)).collect();
    Scope::from_entries(&entries).expect("the ranges are valid").to_der()
}

fn card(times: usize) -> Vec<u8> {
    let phone = r#",["tel",{"type":"work"},"uri","tel:+12025550100"]"#.repeat(8 * times);
    format!(
        r#"["vcard",[["version",{{}},"text","4.0"],["fn",{{}},"text","Harbor Dental"]{phone}]]"#
    )
    .into_bytes()
}

fn key_event_log(times: usize) -> Vec<u8> {
    let mut controller = Controller::incept(Keys::generate(), &[], None, Timestamp::UNIX_EPOCH);
    for _ in 1..20 * times {
        controller.rotate(controller.keys.advanced(), Timestamp::UNIX_EPOCH);
    }
    controller.text().into()
}

fn dossier(times: usize) -> Vec<u8> {
    let issue = |draft: &Draft| {
        let controller = Controller::incept(Keys::generate(), &[], None, Timestamp::UNIX_EPOCH);
        Issuer::new(controller).issue(draft, Timestamp::UNIX_EPOCH)
    };
    let blank = || Draft::new(vvp::schema::BRAND, None, json!({}));
    let mut dossier = blank();
    for index in 1..6 * times {
        dossier.cite(&format!("e{index}"), &issue(&blank()), "NI2I");
    }
    issue(&dossier).stream().into()
}

fn chain(times: usize) -> Vec<u8> {
    let root = Authority::root("Root").expect("there are random numbers");
    let issuer = (1..times).try_fold(root, |ca, index| ca.intermediate(&format!("CA {index}")));
    issuer.and_then(|ca| ca.shaken("1234")).expect("the names are valid").chain_pem.into()
}

fn numbers(times: usize) -> Vec<u8> {
    let rows = (0..10_000 * times).map(|index| format!("+1202{},spam\r\n", 2_000_000 + index * 7));
    format!("number,note\r\n{}", rows.collect::<String>()).into_bytes()
}

fn read_message(wire: &[u8]) -> bool {
    Message::parse(wire).is_ok_and(|mut message| sip::validate(&mut message).is_ok())
}

fn read_trickle(wire: &[u8]) -> bool {
    let mut framer = Framer::default();
    wire.chunks(1).any(|byte| {
        framer.push(byte);
        matches!(framer.next_frame(), Some(sip::Frame::Message(Ok(_))))
    })
}

fn read_parts(wire: &[u8]) -> bool {
    Message::parse(wire).is_ok_and(|message| body::parts(&message).len() > 1)
}

fn splice(wire: &[u8]) -> bool {
    Message::parse(wire).is_ok_and(|mut message| vvp::sdp::add_passport(&mut message, "token"))
}

fn read_log(text: &[u8]) -> bool {
    Stream::parse(text).is_ok_and(|stream| Logs::judge(&stream, &|_| None).accepted().count() == 1)
}

fn read_dossier(text: &[u8]) -> bool {
    let Ok(stream) = Stream::parse(text) else { return false };
    let logs = Logs::judge(&stream, &|_| None);
    let graph = stream.roots().first().and_then(|root| Graph::build(root, &stream, &logs).ok());
    graph.is_some_and(|graph| graph.judge(|_| Ok(())).outcome.is_ok())
}
