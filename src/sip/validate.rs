//! The syntax check of RFC 3261 16.3: only what the edge relies on has to be well formed.

use super::{Address, Defect, Edit, Message, Name, Via, syntax};

/// Checks a parsed message, and mends the slips in addresses that have one clear meaning.
pub fn validate(message: &mut Message) -> Result<(), Defect> {
    for (name, phrase) in [
        (Name::CallId, "Need One Call-ID"),
        (Name::CSeq, "Need One CSeq"),
        (Name::From, "Need One From"),
        (Name::To, "Need One To"),
    ] {
        let mut lines = message.headers(name);
        if lines.next().is_none_or(<[u8]>::is_empty) || lines.next().is_some() {
            return Err(Defect::bad(phrase));
        }
    }
    let (_, method) = message.cseq().ok_or(Defect::bad("Bad CSeq"))?;
    if !is_sound_via(message.header(Name::Via).unwrap_or_default()) {
        return Err(Defect::bad("Bad Via"));
    }
    if !message.is_request() {
        return Ok(());
    }
    if method != message.method() {
        return Err(Defect::bad("CSeq Method Differs"));
    }
    check_uri(message)?;
    let hops = message.header(Name::MaxForwards).map(syntax::number::<u32>);
    if hops == Some(None) || message.headers(Name::MaxForwards).count() > 1 {
        return Err(Defect::bad("Bad Max-Forwards"));
    }
    for (name, phrase) in [(Name::From, "Bad From"), (Name::To, "Bad To")] {
        let address = message.address(name).ok_or(Defect::bad(phrase))?;
        // An empty tag would put the request in a dialog for us, and outside one for the next hop.
        if name == Name::To && address.tag() == Some(b"") {
            message.set(name, address.with_tag(None));
        } else if address.needs_repair {
            message.set(name, address.write());
        }
    }
    if message.headers(Name::Contact).any(|line| syntax::find(line, *b"?").is_some()) {
        message.edit_values(Name::Contact, |value| match Address::parse(value) {
            Some(address) if address.needs_repair => Edit::Replace(address.write()),
            _ => Edit::Keep,
        });
    }
    Ok(())
}

fn is_sound_via(top_line: &[u8]) -> bool {
    let mut values = syntax::split(top_line, b',');
    values.next().and_then(Via::parse).is_some() && !values.any(<[u8]>::is_empty)
}

fn check_uri(request: &Message) -> Result<(), Defect> {
    // Headers are not allowed in a Request-URI (RFC 3261 19.1.1).
    let uri =
        request.uri().filter(|uri| uri.headers.is_none()).ok_or(Defect::bad("Bad Request-URI"))?;
    // urn: carries emergency calls (RFC 5031).
    match uri.is_sip() || uri.has_scheme("tel") || uri.has_scheme("urn") {
        true => Ok(()),
        false => Err(Defect { status: 416, phrase: "Unsupported URI Scheme" }),
    }
}
