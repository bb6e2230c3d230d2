//! A call's record: one line of JSON. Add fields freely, and change none without a new version.
//!
//! It is written piece by piece, as serde would check each name and format each time anew.

use std::net::SocketAddr;

use jiff::fmt::temporal::DateTimePrinter;

use super::summary::{Judged, Summary};
use crate::number::Number;
use crate::sip::syntax;

const VERSION: &str = "1";

pub fn of(call: &Summary<'_>) -> Vec<u8> {
    let mut line = Line(Vec::with_capacity(768));
    line.raw("{\"version\":").raw(VERSION).name("time").raw("\"");
    // Writing to a Vec cannot fail, here and below.
    let _ = DateTimePrinter::new().print_timestamp(&call.time, &mut line.0);
    line.raw("\"").text("call_id", &call.call_id).text("method", call.method);
    line.text("mode", call.mode.as_str()).text("from", call.from).name("source").raw("\"");
    syntax::write_ip(call.source, &mut line.0);
    line.raw("\"").text("to", call.to).name("target");
    match call.target {
        Some(SocketAddr::V4(target)) => {
            syntax::write_ip((*target.ip()).into(), &mut line.raw("\"").0);
            line.raw(":").digits(target.port().into()).raw("\"")
        }
        Some(target) => line.raw("\"").raw(&target.to_string()).raw("\""),
        None => line.raw("null"),
    };
    line.number("calling", call.calling).number("called", call.called);
    line.flag("private", call.private).flag("emergency", call.emergency);
    line.name("status").digits(call.status.into()).name("delay_ms");
    let _ = serde_json::to_writer(&mut line.0, &call.delay_ms);
    line.name("elapsed_ms").digits(call.elapsed_ms);
    line.judged("verify", &call.verify).judged("vvp", &call.vvp).judged("callee", &call.callee);
    if let Some(sign) = &call.sign {
        line.name("sign").raw("{").text("outcome", sign.outcome);
        line.any("attestation", sign.attestation).any("origid", sign.origid).raw("}");
    }
    line.any("sign_vvp", call.sign_vvp).any("callee_passport", call.callee_passport);
    if let Some(screen) = &call.screen {
        line.name("screen").raw("{").text("outcome", screen.outcome).any("reason", screen.reason);
        line.any("redress_id", screen.redress_id).any("unavailable", screen.unavailable).raw("}");
    }
    line.any("announce", call.announce).raw("}\n");
    line.0
}

struct Line(Vec<u8>);

impl Line {
    fn raw(&mut self, json: &str) -> &mut Self {
        self.0.extend_from_slice(json.as_bytes());
        self
    }

    fn digits(&mut self, number: u64) -> &mut Self {
        syntax::write_number(number, &mut self.0);
        self
    }

    fn name(&mut self, name: &'static str) -> &mut Self {
        let open = if self.0.ends_with(b"{") { "\"" } else { ",\"" };
        self.raw(open).raw(name).raw("\":")
    }

    fn text(&mut self, name: &'static str, text: &str) -> &mut Self {
        self.name(name);
        if crate::jose::json::is_plain(text) {
            return self.raw("\"").raw(text).raw("\"");
        }
        let _ = serde_json::to_writer(&mut self.0, text);
        self
    }

    /// A field that is left out where it has no value.
    fn any(&mut self, name: &'static str, text: Option<&str>) -> &mut Self {
        match text {
            Some(text) => self.text(name, text),
            None => self,
        }
    }

    fn flag(&mut self, name: &'static str, is_set: bool) -> &mut Self {
        self.name(name).raw(if is_set { "true" } else { "false" })
    }

    fn number(&mut self, name: &'static str, number: Option<Number>) -> &mut Self {
        match number {
            Some(number) => self.text(name, &number.e164()),
            None => self.name(name).raw("null"),
        }
    }

    fn judged(&mut self, name: &'static str, judged: &Option<Judged<'_>>) -> &mut Self {
        let Some(judged) = judged else { return self };
        self.name(name).raw("{").text("verdict", judged.verdict.as_str());
        self.any("reason", judged.reason).any("verstat", judged.verstat);
        self.any("attestation", judged.attestation).any("origid", judged.origid);
        self.any("signer", judged.signer).any("evidence", judged.evidence);
        if judged.replayed {
            self.flag("replayed", true);
        }
        self.raw("}")
    }
}
